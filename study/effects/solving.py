"""Bind each scenario to the model and the run's draws, solve it, and gather the effects."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import asdict, replace
from functools import cache

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import HatbandError, InputError, listing
from ...estimation.after.spread import spread_across_pairs
from ...estimation.core.confidence_sets import allows_no_band
from ...estimation.core.joint_draws import JointDraws
from ...model.core.contract import Model
from ...model.core.flow_noise import NOISE
from ...model.runtime.workers import Workers
from ...model.scenarios.groups import Regions
from ...model.scenarios.plans import Plan
from ...model.scenarios.scenario import Scenario
from ...model.scenarios.solve_draws import Solved, check_point, solve_scenario
from ..parameters.quantities import (
    Estimates,
    Quantities,
    Value,
    unused_parameter_warnings,
)
from . import bands
from .bilateral import PairBands
from .effects import CHANGES, Effects
from .particular import draw_own_effects
from .scenario_parameters import altered_names, describe_parameters, unread_warnings
from .series import Series, Uncertainty
from .trade_cost_doubts import doubts_about, elasticity_doubts

FEW_DRAWS = 5
"""Draws beyond each end of a band below which the band is too rough to pass without a warning."""


def draw_parameters(
    estimates: Estimates,
    joint: JointDraws,
    parameters: Mapping[str, Value],
    model: Model | None,
    regions: Regions | None,
    count: int,
    seed: int,
) -> Quantities:
    """Draw the parameters, given the estimates' draws."""
    axes, groups = model.axes if model else {}, regions.members() if regions else {}
    quantities = Quantities(estimates, joint.draws, parameters, axes, count, seed, groups)
    quantities.warnings += joint.warnings
    return quantities


@contextmanager
def _blame_scenario(scenario: str) -> Iterator[None]:
    try:
        yield
    except HatbandError as error:
        raise type(error)(f"Scenario '{scenario}': {error}") from None


def _bind(
    model: Model, plan: Plan, quantities: Quantities, costs: str | None, regions: Regions
) -> Scenario:
    """A scenario checked against the model, with nothing solved yet."""
    known = quantities.for_model(model)
    estimate = None if costs is None else quantities.estimates[costs]
    doubts = [] if estimate is None else list(doubts_about(str(costs), estimate, model))
    try:
        scenario = Scenario(model, plan, known, estimate, f"{costs}.", regions)
    except InputError as error:
        raise InputError(" ".join([str(error), *doubts])) from None
    check_point(scenario)
    if costs is not None:
        means = {term: move.mean for term, move in scenario.term_moves.items()}
        scenario.known |= quantities.along(costs, means)
    scenario.warnings += doubts if scenario.moves_covariates else []
    if (theta := scenario.known.get("trade_elasticity")) is not None and not plan.inherited:
        sources = quantities.estimates_behind(["trade_elasticity"])
        scenario.warnings += elasticity_doubts(sources, model, theta.values[0])
    scenario.warnings += unread_warnings(plan, quantities, scenario.names)
    if costs not in quantities.estimates_behind(scenario.names):
        scenario.warnings += [
            f"'{target}' is a shock of the model and a covariate too. It acts once, as the shock, "
            "and its coefficient is not used."
            for target in dict.fromkeys(scenario.shadowed)
        ]
    return scenario


def _withhold_band(scenario: Scenario, quantities: Quantities) -> None:
    """Leave a scenario only its point if it rests on a confidence set that bounds nothing."""
    behind = quantities.estimates_behind(scenario.names)
    if quantities.count and (names := [k for k, each in behind.items() if allows_no_band(each)]):
        scenario.known = {k: replace(q, values=q.values[:1]) for k, q in scenario.known.items()}
        scenario.warnings.append(
            f"It has no band, because the confidence set of {listing(names)} is empty or unbounded."
        )


def _unmoved_warnings(found: Solved, plan: Plan) -> list[str]:
    """A last net, for a change that the model takes in and that still moves no outcome."""
    if found.scenario.warnings or plan.inherited == len(plan.changes):
        return []
    changes = [each.name for each in found.scenario.model.outcomes if each.unit == "percent"]
    for results in (found.point, found.draws):
        if any((np.abs(results[name]) > 1e-9).any() for name in changes if name in results):
            return []
    return ["No outcome moves. In this model and baseline, nothing depends on what it changes."]


def solve_scenarios(
    model: Model,
    plans: Mapping[str, Plan],
    quantities: Quantities,
    costs: str | None,
    regions: Regions,
    level: float,
    workers: Workers,
) -> Effects:
    """Check every scenario, and then solve each."""
    if costs is not None and costs not in quantities.estimates:
        raise InputError(f"trade_costs must be one estimate, and '{costs}' is split into several.")
    ready, scopes = {}, {}
    spread_of = cache(lambda term: spread_across_pairs(quantities.estimates[str(costs)], term))
    for name, plan in plans.items():
        with _blame_scenario(name):
            own = quantities.under(plan.parameters, model)
            ready[name] = _bind(model, plan, own, costs, regions), own
            _withhold_band(ready[name][0], own)
            scopes[name] = draw_own_effects(ready[name][0], plan, own, costs, spread_of)
    notes = unused_parameter_warnings(quantities.parameters, model)
    series: list[Series] = []
    warnings: list[str] = []
    exhibits, accounts = list(model.exhibits), []
    pairs, diagnostics, exact, plain = {}, {}, {}, {}
    for name, (scenario, own) in ready.items():
        plan = plans[name]
        with _blame_scenario(name):
            found = solve_scenario(scenario, name, workers)
        reading, scope = _uncertainty_of(found, own, level), scopes[name]
        inputs = {**reading.inputs, **scope.inputs}
        reading = replace(reading, inputs=inputs, scope=tuple(scope.sentences))
        series += _series(name, found, reading)
        pairs[name], diagnostics[name] = PairBands(found, reading, level), found.diagnostics
        said = [*found.warnings, *_unmoved_warnings(found, plan)]
        warnings += [f"Scenario '{name}': {text}" for text in said]
        notes += own.warnings
        exhibits += [
            replace(each, name=f"{name}_{each.name}", title=f"{each.title} ({name})")
            for each in found.exhibits
        ]
        accounts += [{"scenario": name, **asdict(each)} for each in scenario.accounts]
        values, sentences = describe_parameters(plan, own)
        remarks = [f"{text.rstrip('.')}." for text in plan.remarks]
        values += [f"for a particular agreement's effect of {term}" for term in plan.particular]
        exact[name] = (*map(str, plan.changes), *values)
        plain[name] = (*scenario.words, *(remarks or sentences), *scope.sentences)
        for parameter in altered_names(plan, quantities, own):
            quantities.record(f"{parameter} in {name}", own, parameter)
    if any(s.uncertainty.band for s in series) and quantities.count * (1 - level) / 2 < FEW_DRAWS:
        notes.append(
            f"With {quantities.count:,} draws the ends of a {100 * level:g}% band are rough. "
            "Take 2,000 for figures that you publish."
        )
    if level < 0.5 and any(s.uncertainty.band for s in series):
        notes.append(
            f"level is the share of the draws inside a band, so these are {100 * level:g}% bands. "
            f"For {100 * (1 - level):g}% bands, write {1 - level:g}."
        )
    return Effects(
        model=model,
        level=level,
        scenarios=exact,
        in_words=plain,
        changes=pd.DataFrame(accounts, columns=CHANGES),
        warnings=tuple(dict.fromkeys([*warnings, *quantities.warnings, *notes, *model.warnings])),
        diagnostics=diagnostics,
        exhibits=tuple(exhibits),
        _series=tuple(series),
        _pairs=pairs,
        _quantities=quantities,
    ).with_groups(regions.members())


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


def _uncertainty_of(found: Solved, quantities: Quantities, level: float) -> Uncertainty:
    names = found.scenario.names
    behind = quantities.estimates_behind(names)
    caveats = [f"{own}: {text}" for own, each in behind.items() for text in each.caveats]
    if not found.draws:
        return Uncertainty("", found.kept, {}, tuple(caveats))
    if not quantities.from_sets(names):
        inputs = _columns(quantities, names)
        return Uncertainty("quantile", found.kept, inputs, tuple(caveats), NOISE in names)
    kept = found.kept
    note = "The band is the range over a whole confidence region, not a probability interval."
    others = [name for name in quantities.behind(names) if not quantities.from_sets([name])]
    if columns := _columns(quantities, others):
        kept = kept & bands.central_draws(np.column_stack([*columns.values()]), level)
        note += f" The other uncertain inputs range over their joint central {100 * level:g}%."
    return Uncertainty("set", kept, _columns(quantities, names), (*caveats, note), NOISE in names)


def _by_draw(found: Solved, key: str, fixed: Array | None) -> tuple[Array, Array] | None:
    """A baseline array as (cells, 1) at the point, and as (cells, draws or 1) in the draws."""
    point = found.point.get(key, fixed)
    if point is None:
        return None
    point = point.reshape(-1, 1)
    drawn = found.draws.get(key, point)
    return point, point if (drawn == point).all() else drawn


def _series(name: str, found: Solved, reading: Uncertainty) -> Iterator[Series]:
    model = found.scenario.model
    for outcome in (each for each in model.outcomes if each.name in found.point):
        key = outcome.name
        money = _by_draw(found, f"_money_{key}", model.money.get(key))
        weights = _by_draw(found, f"_weight_{key}", model.weights.get(key))
        weights = weights or (money if outcome.unit == "percent" else None)
        axes = {axis: model.labels(axis) for axis in outcome.by}
        point, draws = found.point[key].reshape(-1), found.draws.get(key)
        yield Series(name, outcome, axes, point, draws, reading, weights, money)
