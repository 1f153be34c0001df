"""Tell a shock's effect from the deficit rule's, by solving the scenario without deficits too.

A deficit is a transfer that no model here explains. When a shock leaves a region too little trade
to carry its own, wages move by whatever it takes, and the result says more about the rule than
about the shock. Only a rule under which the scenario was actually solved is ever recommended.
"""

from collections.abc import Callable, Mapping
from functools import reduce

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from ...data_schemas.core.arrays import Array, Mask, Positions
from ...data_schemas.core.errors import ComputationError, counted
from ...data_schemas.core.exhibits import Exhibit
from ..core import solver
from ..core.contract import Model, SystemT
from ..core.inputs import Inputs
from .edits import POINT
from .scenario import Scenario

REAL = ("welfare", "real_spending")
"""The outcomes by region that are compared, where a model has them."""
SLIGHT, MATERIAL = 0.2, 1.0
"""Gaps between the two figures, in percentage points. docs/deficits.md gives their grounds."""
MOST_LISTED = 100


def _solve(name: str, build: Callable[[Inputs], SystemT], inputs: Inputs) -> tuple[SystemT, Array]:
    x = solver.solve_one(build, inputs)
    if x is None:
        raise ComputationError(f"No equilibrium was found for the {name}.")
    return build(inputs), x


def _effects_under(model: Model, rule: str, inputs: Inputs) -> dict[str, Array] | None:
    """One draw's real outcomes under a rule, in percent, or None if it has no equilibrium."""
    twin = model.under_deficit_rule(rule).for_draws(inputs)
    with np.errstate(all="ignore"), threadpool_limits(1):
        if any(np.any(broken) for broken in twin.impossible(inputs).values()):
            return None
        try:
            results = twin.evaluate(inputs, _solve)
        except ComputationError:
            return None
    return {name: 100 * (results[name][0] - 1) for name in REAL if name in results}


def is_driven(ruled: Array, purged: Array, size: Array) -> Mask:
    """The regions whose effect, in percent, the rule changes enough to change its reading.

    Either it reverses, doubles or halves the effect, by an amount that matters beside the largest
    one, or it moves the effect by a quarter, and does as much to the world weighted by `size`.
    """
    gap, smaller = np.abs(ruled - purged), np.minimum(np.abs(ruled), np.abs(purged))
    matters = np.clip(np.nanmax(np.abs(purged)) / 2, SLIGHT, MATERIAL)
    widespread = np.nansum(size * gap) > np.nansum(size * np.abs(purged)) / 4
    moved = widespread & (gap > np.maximum(smaller / 4, MATERIAL))
    return np.asarray(moved | (gap > np.maximum(smaller, matters)))


def _driven_effects(
    model: Model, ruled: Mapping[str, Array], purged: Mapping[str, Array]
) -> pd.DataFrame | None:
    """The first outcome that the rule drives anywhere, with the largest gaps in money first."""
    for name, without in purged.items():
        size = ruled.get(f"_weight_{name}", model.weights.get(name, np.ones(1)))
        if len(at := np.flatnonzero(is_driven(ruled[name], without, size))):
            at = at[np.argsort(-(np.abs(ruled[name] - without) * size)[at], kind="stable")]
            keys = {"region": np.array(model.axes["region"], dtype=object)[at], "outcome": name}
            figures = {f"{model.deficit_rule}, %": ruled[name][at], "purged, %": without[at]}
            return pd.DataFrame(keys | figures)
    return None


def _in_words(driven: pd.DataFrame, rule: str) -> str:
    examples = "; ".join(
        f"{region} {ruled:+.2f}% against {purged:+.2f}%"
        for region, _, ruled, purged in driven.head(3).itertuples(index=False)
    )
    return (
        f"{driven['outcome'].iloc[0]} in {counted(len(driven), 'region')}. With deficits = "
        f'"{rule}" against deficits = "purged": {examples}.'
    )


def _far_draw(draws: Array) -> int:
    """A draw near the outer edge of the bands: its largest effect exceeds 95% of the draws'."""
    largest = reduce(np.fmax, map(np.abs, draws))
    solved = np.flatnonzero(np.isfinite(largest))
    return int(solved[np.argsort(largest[solved], kind="stable")[int(0.95 * len(solved))]])


def review_deficits(
    scenario: Scenario, point: Mapping[str, Array], draws: Mapping[str, Array]
) -> tuple[list[str], list[Exhibit]]:
    """A warning and a table, if the rule drives a scenario's results or the edge of its bands.

    The results are in their reported units, with NaN for draws that failed.
    """
    model, rule, inputs = scenario.model, scenario.model.deficit_rule, scenario.inputs(POINT)
    if rule is None or rule == "purged" or not inputs.changes(*inputs.shifts):
        return [], []
    if (purged := _effects_under(model, "purged", inputs)) is None:
        unchecked = (
            f'The result may owe much to deficits = "{rule}", and there is no figure to compare it '
            "with: no equilibrium was found without deficits. Look for a region whose trade runs "
            "almost all one way."
        )
        return [unchecked], []
    if (driven := _driven_effects(model, point, purged)) is not None:
        warning = (
            f"The deficit rule, and not the shock alone, drives {_in_words(driven, rule)} "
            "The model does not explain deficits, so report the purged figures, or both."
        )
        note = "At the point estimates. Purged: measured from the same world without deficits."
        title = "Effects that depend on the deficit rule"
        return [warning], [Exhibit("deficit_rule", title, driven.head(MOST_LISTED), note)]
    # A draw costs another solve, so it is tried only if three times the gap would be reported.
    tripled = {name: each + 3 * (point[name] - each) for name, each in purged.items()}
    if not draws or _driven_effects(model, {**point, **tripled}, purged) is None:
        return [], []
    draw = _far_draw(draws[next(iter(purged))])
    if (purged := _effects_under(model, "purged", scenario.inputs(POINT + draw + 1))) is not None:
        ruled = {**point, **{name: draws[name][:, draw] for name in purged}}
        if (driven := _driven_effects(model, ruled, purged)) is not None:
            edge = "In a draw near the edge of the bands, though not at the point estimates"
            return [f"{edge}, the deficit rule drives {_in_words(driven, rule)}"], []
    return [], []


def deficit_advice(scenario: Scenario, draw: Positions) -> str:
    """What another rule does for a draw that has no equilibrium, to end an error's message."""
    model, rule = scenario.model, scenario.model.deficit_rule
    if rule is None:
        return ""
    other = "additive" if rule == "purged" else "purged"
    found = _effects_under(model, other, scenario.inputs(draw))
    if found is None:
        return f' It fails with deficits = "{other}" too, so the deficit rule is not the remedy.'
    figures = ""
    for name, effects in list(found.items())[:1]:
        low, high = (
            f"{effects[at]:+.2f}% in {model.axes['region'][at]}"
            for at in (int(np.nanargmin(effects)), int(np.nanargmax(effects)))
        )
        figures = f", where {name} runs from {low} to {high}"
    cause = (
        "some region's trade cannot be brought into balance"
        if rule == "purged"
        else "some region is left too little trade to carry its deficit or surplus"
    )
    return f' The deficit rule is the cause: {cause}. It solves with deficits = "{other}"{figures}.'
