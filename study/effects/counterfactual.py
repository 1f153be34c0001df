"""The call that joins estimates, parameters and scenarios to a model."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

import numpy as np

from ...data_schemas.core.errors import InputError, warn
from ...data_schemas.core.limits import check_draws
from ...estimation.core.estimate import Estimate
from ...estimation.core.joint_draws import draw_jointly
from ...model.core.contract import Model
from ...model.runtime.workers import Workers, as_workers
from ...model.scenarios.change import Change, Names, as_labels
from ...model.scenarios.groups import Regions
from ...model.scenarios.plans import Plan, make_plans, with_contributions
from ..parameters.quantities import Estimates, Value, names_in
from .effects import Effects
from .scenario_parameters import check_parameters, names_read, worth_drawing
from .solving import draw_parameters, solve_scenarios

Changes: TypeAlias = Change | Sequence[Change]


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
    groups: Mapping[str, Names] | None = None,
    focus: Names = None,
    money: str | None = None,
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
        seed: The same seed gives the same draws.
        level: The share of the draws that a band holds.
        contributions: Also solve each covariate or shock of a scenario alone.
        workers: A number of threads, or `Workers`. Results do not depend on it.
        groups: Named lists of regions. A name stands for its regions in changes, and gets rows of
            its own in the results.
        focus: The regions or groups that the question is about. They lead the summary, and
            `partners` gives their flows.
        money: The unit of the baseline's values, such as "US$ million", for changes in money.
        parameters: The model's parameters, and any others that expressions use. Each is a number,
            an expression, a distribution, `Samples`, or values by sector or region. If an
            expression reads `groups`, `focus` or `money`, that keyword is a parameter too.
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
    plans = make_plans(scenarios)
    options: dict[str, Any] = {"groups": groups, "focus": focus, "money": money}
    for key in _parameters_among(options, parameters, given, plans, model):
        parameters[key] = options.pop(key)
    regions = Regions(model.axes["region"]).with_groups(options.get("groups") or {})
    leading = spell_focus(options.get("focus"), regions)
    if not isinstance(unit := options.get("money") or "", str):
        raise InputError(
            f'money names the unit of the values, such as "US$ million", not {unit!r}.'
        )
    check_parameters(parameters, model, plans)
    joint = draw_jointly(worth_drawing(given, parameters, plans), draws, seed, workers)
    quantities = draw_parameters(given, joint, parameters, model, regions, draws, seed)
    plans = dict(with_contributions(plans)) if contributions else plans
    effects = solve_scenarios(model, plans, quantities, name, regions, level, as_workers(workers))
    warn(effects.warnings)
    return replace(effects, focus=leading, money=unit)


def _parameters_among(
    options: Mapping[str, Any],
    parameters: Mapping[str, Value],
    estimates: Estimates,
    plans: Mapping[str, Plan],
    model: Model,
) -> list[str]:
    """The keywords that the caller means as parameters of their own, as any name may be.

    Such a parameter is read by an expression, or is itself an expression in other parameters.
    """
    known = {*parameters, *estimates, *(each.name for each in model.parameters)}
    reads: dict[str, list[str]] = {}
    for key, value in options.items():
        try:
            reads[key] = names_in(value)
        except InputError:  # a name or a unit need not be an expression
            reads[key] = []
    stems = {key: {name.split(".")[0] for name in names} for key, names in reads.items()}
    derived = [key for key, names in stems.items() if names and names <= {*known, *options} - {key}]
    read = {*names_read(plans.values()), *(n for v in parameters.values() for n in names_in(v))}
    read |= {each.name for each in model.parameters} | {n for key in derived for n in reads[key]}
    return [k for k, value in options.items() if value is not None and (k in read or k in derived)]


def spell_focus(focus: Names, regions: Regions) -> tuple[str, ...]:
    """The focus as the model and the groups spell it."""
    try:
        return () if focus is None else tuple(dict.fromkeys(regions.spell(as_labels(focus))))
    except InputError as error:
        raise InputError(f"focus: {error}") from None


def check_settings(draws: int, seed: int, level: float) -> None:
    for name, value in (("draws", draws), ("seed", seed)):
        if not isinstance(value, int | np.integer) or value < 0:
            raise InputError(f"{name} must be a whole number, zero or more, not {value!r}.")
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level}.")
    check_draws(draws)
