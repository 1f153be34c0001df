"""Join estimates, parameters and scenarios to a model."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import HatbandError, InputError, warn
from ...data_schemas.core.expressions import parse
from ...data_schemas.core.limits import check_draws
from ...estimation.core.estimate import Estimate
from ...estimation.core.joint_draws import JointDraws, draw_jointly
from ...model.core.contract import Model
from ...model.runtime.workers import Workers, as_workers
from ...model.scenarios.change import Change
from ...model.scenarios.scenario import Scenario
from ...model.scenarios.solve_draws import Solved, check_point, solve_scenario
from ..parameters.quantities import (
    Estimates,
    Quantities,
    Value,
    check_names,
    flatten_estimates,
    names_in,
    unused_parameter_warnings,
)
from . import bands
from .bilateral import PairBands
from .effects import Effects
from .series import Series, Uncertainty
from .trade_cost_doubts import doubts_about

Changes: TypeAlias = Change | Sequence[Change]
Scenarios: TypeAlias = Mapping[str, Sequence[Change]]
FEW_DRAWS = 5
"""Draws beyond each end of a band below which the band is too rough to pass without a warning."""


def counterfactual(
    model: Model,
    changes: Changes | Mapping[str, Changes],
    *,
    trade_costs: Estimate | None = None,
    estimates: Estimates | None = None,
    draws: int = 2000,
    seed: int = 0,
    level: float = 0.95,
    contributions: bool = False,
    workers: Workers | int | None = None,
    **parameters: Value,
) -> Effects:
    """Solve scenarios at the point estimates and for each draw.

    Args:
        model: The baseline, such as `Armington(flows)`.
        changes: One `Change`, a list of them, or several scenarios by name.
        trade_costs: The estimate that turns a change in a covariate into a change in flows.
            Expressions name its terms `trade_costs.term`.
        estimates: Further estimates, by the names that expressions use.
        draws: How many draws make the bands; 0 gives points only.
        contributions: Also solve each covariate or shock of a scenario alone.
        workers: A number of threads, or `Workers`. Results do not depend on it.
        parameters: The model's parameters, and any others that expressions use. Each is a number,
            an expression, a distribution, `Samples`, or values by sector or region.
    """
    if not isinstance(model, Model):
        raise InputError("The first argument must be a model, such as hatband.Armington(flows).")
    named = changes if isinstance(changes, Mapping) else {"scenario": changes}
    scenarios = {name: [own] if isinstance(own, Change) else own for name, own in named.items()}
    if not scenarios or not all(
        isinstance(own, Sequence) and all(isinstance(each, Change) for each in own)
        for own in scenarios.values()
    ):
        raise InputError("changes must be a hatband.Change, a list of them, or such lists by name.")
    if trade_costs is not None and model.coefficients and trade_costs is not model.trade_costs:
        raise InputError("The model was built from another estimate. Leave trade_costs out here.")
    given, costs = dict(estimates or {}), trade_costs or model.trade_costs
    name = next((key for key, each in given.items() if each is costs), None)
    if costs is not None and name is None:
        if not isinstance(costs, Estimate):
            raise InputError("trade_costs must be one estimate, such as that of hatband.ppml.")
        name = "trade_costs"
        given[name] = costs
    check_settings(draws, seed, level)
    check_names(parameters, model, names_read(scenarios))
    needed = worth_drawing(given, parameters, scenarios)
    joint = draw_jointly(needed, draws, seed, workers)
    quantities = draw_parameters(given, joint, parameters, model, draws, seed)
    scenarios = dict(with_contributions(scenarios)) if contributions else scenarios
    effects = solve_scenarios(model, scenarios, quantities, name, level, as_workers(workers))
    warn(effects.warnings)
    return effects


def check_settings(draws: int, seed: int, level: float) -> None:
    for name, value in (("draws", draws), ("seed", seed)):
        if not isinstance(value, int | np.integer) or value < 0:
            raise InputError(f"{name} must be a whole number, zero or more, not {value!r}.")
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level}.")
    check_draws(draws)


def names_read(scenarios: Scenarios) -> list[str]:
    """The names in the values of the scenarios' changes."""
    values = [v for own in scenarios.values() for c in own for v in {**c.set, **c.scale}.values()]
    return [name for value in values if isinstance(value, str) for name in parse(value).names]


def with_contributions(scenarios: Scenarios) -> Iterator[tuple[str, Sequence[Change]]]:
    """Each scenario, then one for each thing that it changes, unless that is there already."""
    seen = [list(changes) for changes in scenarios.values()]
    for name, changes in scenarios.items():
        yield name, changes
        targets = dict.fromkeys(key for each in changes for key in (*each.set, *each.scale))
        for target in targets if len(targets) > 1 else ():
            alone = [
                replace(
                    each,
                    description=None,
                    set={key: value for key, value in each.set.items() if key == target},
                    scale={key: value for key, value in each.scale.items() if key == target},
                )
                for each in changes
                if target in (*each.set, *each.scale)
            ]
            if alone not in seen:
                seen.append(alone)
                yield f"{name}: {target} alone", alone


def worth_drawing(
    estimates: Estimates, parameters: Mapping[str, Value], scenarios: Scenarios
) -> dict[str, Estimate]:
    """All estimates, except confidence sets that nothing reads: those may be empty or unbounded."""
    names = [*names_read(scenarios), *(n for value in parameters.values() for n in names_in(value))]
    read = flatten_estimates(
        {k: v for k, v in estimates.items() if k in {n.split(".")[0] for n in names}}
    )
    return {
        k: v for k, v in flatten_estimates(estimates).items() if v.uncertainty != "set" or k in read
    }


def draw_parameters(
    estimates: Estimates,
    joint: JointDraws,
    parameters: Mapping[str, Value],
    model: Model | None,
    count: int,
    seed: int,
) -> Quantities:
    """Draw the parameters, given the estimates' draws."""
    axes = model.axes if model else {}
    quantities = Quantities(estimates, joint.draws, parameters, axes, count, seed)
    quantities.warnings += joint.warnings
    return quantities


@contextmanager
def _within(scenario: str) -> Iterator[None]:
    try:
        yield
    except HatbandError as error:
        raise type(error)(f"Scenario '{scenario}': {error}") from None


def bind_scenario(
    model: Model, name: str, changes: Sequence[Change], quantities: Quantities, costs: str | None
) -> Scenario:
    """A scenario checked against the model, with nothing solved yet."""
    known = quantities.for_model(model)
    if costs is not None and costs not in quantities.estimates:
        raise InputError(f"trade_costs must be one estimate, and '{costs}' is split into several.")
    estimate = None if costs is None else quantities.estimates[costs]
    doubts = [] if estimate is None else list(doubts_about(str(costs), estimate, model))
    with _within(name):
        try:
            scenario = Scenario(model, changes, known, estimate, f"{costs}.")
        except InputError as error:
            raise InputError(" ".join([str(error), *doubts])) from None
        check_point(scenario)
    scenario.warnings += doubts if scenario.moves_covariates else []
    if costs not in quantities.estimates_behind(scenario.names):
        scenario.warnings += [
            f"'{target}' is a shock of the model and a covariate too. It acts once, as the shock, "
            "and its coefficient is not used."
            for target in dict.fromkeys(scenario.shadowed)
        ]
    return scenario


def solve_scenarios(
    model: Model,
    scenarios: Scenarios,
    quantities: Quantities,
    costs: str | None,
    level: float,
    workers: Workers,
) -> Effects:
    """Check every scenario, and then solve each."""
    ready = {
        name: bind_scenario(model, name, own, quantities, costs) for name, own in scenarios.items()
    }
    series: list[Series] = []
    warnings, exhibits = [*model.warnings, *quantities.warnings], list(model.exhibits)
    warnings += unused_parameter_warnings(quantities.parameters, model)
    pairs, diagnostics = {}, {}
    for name, scenario in ready.items():
        with _within(name):
            found = solve_scenario(scenario, name, workers)
        reading = _reading(found, quantities, level)
        series += _series(name, found, reading)
        pairs[name], diagnostics[name] = PairBands(found, reading, level), found.diagnostics
        warnings += [f"Scenario '{name}': {text}" for text in found.warnings]
        exhibits += [
            replace(each, name=f"{name}_{each.name}", title=f"{each.title} ({name})")
            for each in found.exhibits
        ]
    if any(s.uncertainty.band for s in series) and quantities.count * (1 - level) / 2 < FEW_DRAWS:
        warnings.append(
            f"With {quantities.count:,} draws the ends of a {100 * level:g}% band are rough. "
            "Take 2,000 for figures that you publish."
        )
    described = {name: tuple(map(str, own)) for name, own in scenarios.items()}
    return Effects(
        model,
        level,
        described,
        {},
        tuple(warnings),
        diagnostics,
        tuple(exhibits),
        tuple(series),
        pairs,
        quantities,
    )


def _columns(quantities: Quantities, names: Sequence[str]) -> dict[str, Array]:
    """The draws of each of these quantities that varies, a vector's by label."""
    columns = {}
    for name in names:
        quantity = quantities.known.get(name)
        if quantity is not None and quantity.uncertain:
            table = quantity.values[1:].reshape(quantities.count, -1)
            for own, column in zip(quantity.labels or [""], table.T, strict=True):
                if (column != column[0]).any():
                    columns[f"{name} ({own})" if own else name] = column
    return columns


def _reading(found: Solved, quantities: Quantities, level: float) -> Uncertainty:
    names = found.scenario.names
    behind = quantities.estimates_behind(names)
    caveats = [f"{own}: {text}" for own, each in behind.items() for text in each.caveats]
    if not found.draws:
        return Uncertainty("", found.kept, {}, tuple(caveats))
    if not quantities.from_sets(names):
        return Uncertainty("quantile", found.kept, _columns(quantities, names), tuple(caveats))
    kept = found.kept
    note = "The band is the range over a whole confidence region, not a probability interval."
    others = [name for name in quantities.behind(names) if not quantities.from_sets([name])]
    if columns := _columns(quantities, others):
        kept = kept & bands.central(np.column_stack([*columns.values()]), level)
        note += f" The other uncertain inputs range over their joint central {100 * level:g}%."
    return Uncertainty("set", kept, _columns(quantities, names), (*caveats, note))


def _series(name: str, found: Solved, reading: Uncertainty) -> Iterator[Series]:
    model = found.scenario.model
    for outcome in model.outcomes:
        if outcome.name not in found.point:
            continue
        weights, own = None, f"_weight_{outcome.name}"
        if (fixed := found.point.get(own, model.weights.get(outcome.name))) is not None:
            weights = fixed.reshape(-1, 1), found.draws.get(own, fixed.reshape(-1, 1))
        axes = {axis: model.labels(axis) for axis in outcome.by}
        point = found.point[outcome.name].reshape(-1)
        yield Series(name, outcome, axes, point, found.draws.get(outcome.name), reading, weights)
