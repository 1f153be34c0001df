"""Find every problem in a study and its data without estimating anything."""

import operator
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, NoReturn

import numpy as np
import pandas as pd
from pydantic import ValidationError

from ...data_schemas.core.errors import HatbandError, HatbandWarning, InputError, suggestion
from ...data_schemas.core.expressions import parse
from ...data_schemas.core.paths import as_path
from ...data_schemas.tables.table import Table
from ...estimation.after.combinations import Extended
from ...estimation.core.estimate import Estimate
from ...estimation.regression.design import build_design
from ...model.core.contract import Model, TradeCostEstimate
from ...model.core.inputs import Quantity
from ...model.runtime.workers import Workers
from ...model.scenarios.change import VERBS
from ...model.scenarios.groups import Regions
from ...model.scenarios.plans import Plan
from ...model.scenarios.scenario import Scenario
from ...model.scenarios.solve_draws import check_point, check_range
from ..effects.counterfactual import check_settings
from ..effects.scenario_parameters import check_parameters, overridden_names
from ..parameters.quantities import Quantities, Value, names_in, spread_along
from ..spec import registry
from ..spec.binding import at, keys_of, problems
from ..spec.sections import Spec, change_of, read_study, sections_of
from .after_fit import AfterFit
from .cache import Cache
from .run import check_output, plans_of, presentation_of, regions_of
from .study import Study


class _NeedsEstimate(Exception):
    """This part cannot be checked before something is estimated."""


@dataclass(frozen=True)
class _Unestimated:
    """What a formula and its table say of an estimate before it is made."""

    data: Table | None
    expressions: Mapping[str, str]
    fixed_effects: Mapping[str, int]
    dropped: pd.DataFrame
    omitted: Mapping[str, str] = field(default_factory=dict)
    details: Mapping[str, Any] = field(default_factory=dict)

    def _unknown(self) -> NoReturn:
        raise _NeedsEstimate

    coefficients = fitted = property(_unknown)


class _Checked(Study):
    def parts(self, name: str) -> Estimate | Mapping[str, Estimate]:
        self.method(name)
        raise _NeedsEstimate

    def covariates(self, name: str) -> TradeCostEstimate:
        kind, _ = self.model_class()
        if "[model]" in self._open and keys_of(kind)["trade_costs"][1] is not None:
            raise _NeedsEstimate  # the model is built from the estimate
        return self.unestimated(name)

    def unestimated(self, name: str) -> TradeCostEstimate:
        return self._once(f"[estimate.{name}]", lambda: self._formula(name))

    def _formula(self, name: str) -> _Unestimated:
        (function, keys), place = self.method(name), f"[estimate.{name}]"
        given = self.arguments(function, keys, place)
        if not isinstance(given.get("formula"), str) or not isinstance(given.get("data"), Table):
            raise _NeedsEstimate
        options: dict[str, Any] = {
            k: given.get(k) for k in ("where", "cluster", "weights", "offset")
        }
        with at(place):
            if by := self.spec.estimate[name].get("split"):
                given["data"].role(by)
            design = build_design(given["formula"], given["data"], **options)
            if validate := registry.METHODS[self.spec.estimate[name]["method"]].check:
                registry.load(validate)(**given)
        if registry.METHODS[self.spec.estimate[name]["method"]].adds_covariates:
            raise _NeedsEstimate
        made, details = design.fields(), {"offset": options["offset"]}
        data = given["data"].noting(*made["warnings"])
        return _Unestimated(
            data, design.expressions, made["fixed_effects"], made["dropped"], {}, details
        )


@dataclass
class _Findings:
    errors: list[str] = field(default_factory=list)
    results: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    @contextmanager
    def trying(self, place: str) -> Iterator[None]:
        try:
            with at(place):
                yield
        except HatbandError as error:
            self.errors += str(error).split("\n") if "\n[" in str(error) else [str(error)]
        except _NeedsEstimate:
            self.notes.append(f"{place} rests on an estimate, so only a run checks all of it.")


def check(path: str | Path) -> list[str]:
    """Validate a study and its data. Returns warnings, or raises one error with every problem."""
    path, found = as_path(path), _Findings()
    sections, _ = read_study(path)
    try:
        spec = Spec.model_validate(sections)
    except ValidationError as failure:
        wrong = problems(Spec, failure, path.name)
        found.errors += wrong.values()
        spec = Spec.model_validate({k: v for k, v in sections.items() if k not in wrong})
    with warnings.catch_warnings(action="ignore", category=HatbandWarning):
        _check(_Checked(path, spec, Cache(None, Workers())), found)
    if errors := list(dict.fromkeys(found.errors)):
        numbered = [f"{number}. {text}" for number, text in enumerate(errors, 1)]
        many = "\n".join([f"{path.name} has {len(errors)} problems.", *numbered])
        raise InputError(many if len(errors) > 1 else errors[0])
    return list(dict.fromkeys(found.results + found.notes))


def _check(study: _Checked, found: _Findings) -> None:
    spec = study.spec
    with found.trying("draws"):
        check_settings(spec.draws, spec.seed, spec.level)
    for name in spec.data:
        with found.trying(f"[data.{name}]"):
            tables = study.section_tables(name).values()
            found.notes += [note for table in tables for note in table.notes]
    terms: dict[str, list[str]] = {}
    for name, section in spec.estimate.items():
        with found.trying(f"[estimate.{name}]"):
            try:
                covariates = study.unestimated(name)
            except _NeedsEstimate:
                continue
            found.notes += covariates.data.notes if covariates.data else ()
            if registry.METHODS[section["method"]].formula_terms:
                listed, further = [*covariates.expressions, "Intercept"], AfterFit.of(section, "")
                terms[name] = [*listed, *further.combine]
                Extended.of(listed, {}, further.combine)
    scenarios: dict[str, Plan] = {}
    for name in spec.scenario:
        changes = []
        for section in sections_of(spec, name):
            with found.trying(f"[[scenario.{name}]]"):
                changes.append(change_of(name, section, study.value_of))
        layers = tuple(each.parameters for each in changes if each.parameters)
        scenarios[name] = Plan(tuple(each for each in changes if each.assignments), layers)
    names = list(scenarios)
    with found.trying("[scenario]"):
        plans = plans_of(study)
        names, scenarios = list(plans), {name: plans[name] for name in scenarios}
    given: dict[str, Value] = {}
    for name in spec.parameters:
        with found.trying("[parameters]"):
            given[name] = study.parameter(name)
    model = regions = None
    if spec.model is not None:
        with found.trying("[model]"):
            model = study.model()
            found.notes += model.warnings
            regions = regions_of(spec, model)
            check_output(spec, model, regions)
    with found.trying("[table]"):
        presentation = presentation_of(study, names)
        if model is not None or spec.model is None:
            found.notes += presentation.check({}, model, list(spec.groups))
    if model is not None and len(given) == len(spec.parameters):
        with found.trying("[parameters]"):
            check_parameters(given, model, scenarios)
    known = _known_parameters(study, given, terms, model, regions, found)
    for name, plan in scenarios.items() if model and regions else ():
        assert model is not None and regions is not None
        place, count = f"[[scenario.{name}]]", len(found.errors)
        own = plan.changes[plan.inherited :]
        for change in own if len(plan.changes) > 1 else ():  # each alone, to find all their faults
            with found.trying(place):
                _scenario(study, model, regions, Plan((change,), plan.parameters), known, terms)
        with found.trying(place):
            if len(found.errors) == count:
                said = _scenario(study, model, regions, plan, known, terms)
                found.results += [f"Scenario '{name}': {text}" for text in said]


def _is_estimated(study: Study, name: str, terms: Mapping[str, list[str]]) -> bool:
    """Whether a name is an estimate or one of its terms; an error if that estimate lacks it."""
    estimate, _, term = name.partition(".")
    if (
        term
        and estimate in terms
        and term.replace(" ", "") not in (own.replace(" ", "") for own in terms[estimate])
    ):
        raise InputError(f"'{estimate}' has no term '{term}'. {suggestion(term, terms[estimate])}")
    return estimate in study.spec.estimate and name not in study.spec.parameters


def _known_parameters(
    study: Study,
    given: Mapping[str, Value],
    terms: Mapping[str, list[str]],
    model: Model | None,
    regions: Regions | None,
    found: _Findings,
) -> dict[str, Quantity]:
    """The parameters that need no estimate and are valid."""
    known: dict[str, Quantity] = {}
    declared = {each.name: each for each in model.parameters} if model else {}
    for name in given:
        with found.trying("[parameters]"):
            needed = [name]
            for own in needed:
                needed += [new for new in names_in(given.get(own)) if new not in needed]
            estimated = [own for own in needed if _is_estimated(study, own, terms)]
            if estimated or any(n in study.spec.parameters and n not in given for n in needed):
                continue
            values = {own: given[own] for own in needed if own in given}
            axes, groups = model.axes if model else {}, regions.members() if regions else {}
            quantity = Quantities({}, {}, values, axes, 0, 0, groups).known[name]
            if model and (parameter := declared.get(name)):
                if parameter.per:
                    quantity = spread_along(quantity, name, model.axes[parameter.per])
                check_range(parameter, quantity)
            known[name] = quantity
    return known


def _scenario(
    study: _Checked,
    model: Model,
    regions: Regions,
    plan: Plan,
    known: Mapping[str, Quantity],
    terms: Mapping[str, list[str]],
) -> list[str]:
    """Bind changes to the model, with a neutral stand-in for whatever an estimate will give."""
    later = {*study.spec.parameters, *overridden_names(plan)}
    valid = {name: each for name, each in known.items() if name not in overridden_names(plan)}
    read = {n for layer in plan.parameters for value in layer.values() for n in names_in(value)}
    if plan.parameters and not any(_is_estimated(study, name, terms) for name in read):
        given = {name: study.parameter(name) for name in known}
        if read <= {*given, *overridden_names(plan)} or not read & later:
            shared = Quantities({}, {}, given, model.axes, 0, 0, regions.members())
            valid = shared.under(plan.parameters, model).known
            for each in (each for each in model.parameters if each.per and each.name in valid):
                valid[each.name] = spread_along(
                    valid[each.name], each.name, model.axes[str(each.per)]
                )

    def is_pending(amount: float | str) -> bool:
        names = parse(amount).names if isinstance(amount, str) else ()
        pending = [(n in later and n not in valid) or _is_estimated(study, n, terms) for n in names]
        return any(pending)  # of a list, so that every name is checked

    neutral = []
    for change in plan.changes:
        pending = {
            own.target: 1.0 for own in change.assignments if any(map(is_pending, own.amounts))
        }
        kept: dict[str, Any] = {
            verb: {k: v for k, v in getattr(change, verb).items() if k not in pending}
            for verb in VERBS
        }
        neutral.append(
            replace(change, **kept | {"scale": kept["scale"] | pending}) if pending else change
        )
    exact = all(map(operator.is_, neutral, plan.changes))
    known, complete = dict(valid), exact
    for each in (each for each in model.parameters if each.name not in valid):
        default = None if each.name in later else each.default
        complete &= default is not None
        quantity = Quantity(np.array([np.nan if default is None else default], dtype=float))
        known[each.name] = (
            spread_along(quantity, "", model.axes[each.per]) if each.per else quantity
        )
    costs = None if study.trade_costs is None else study.unestimated(study.trade_costs)
    for term in (*model.coefficients, *(costs.expressions if costs else ())):
        known[f"{study.trade_costs}.{term}"] = Quantity(np.array([1e-9]))
    scenario = Scenario(
        model, replace(plan, changes=tuple(neutral)), known, costs, f"{study.trade_costs}.", regions
    )
    if complete:
        check_point(scenario)
    return scenario.warnings if exact else []
