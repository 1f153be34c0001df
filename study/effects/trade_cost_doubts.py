"""Reasons to think that an estimate's coefficients are not partial effects on a model's flows."""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from ...data_schemas.core.errors import InputError
from ...data_schemas.core.expressions import quote
from ...data_schemas.tables.grid import matching_rows
from ...estimation.core.estimate import Estimate
from ...estimation.core.outcome_scale import OutcomeScale, scale_beside, scale_of
from ...model.core.contract import PAIRS, Model


def doubts_about(name: str, estimate: Estimate, model: Model) -> Iterator[str]:
    """Warnings for any scenario that moves a covariate of the `trade_costs` estimate `name`."""
    if estimate.data is not None and estimate.expressions:
        yield from _scale_doubts(name, estimate, model)
    if estimate.family and not estimate.fixed_effects and not _has_dummies_by_region(estimate):
        yield (
            f"{name} has no fixed effects. Without those for origins and destinations, its "
            "coefficients mix trade costs with size and multilateral resistance."
        )


def _scale_doubts(name: str, estimate: Estimate, model: Model) -> Iterator[str]:
    exponential, outcome = estimate.family in ("poisson", "gamma"), estimate.outcome
    if estimate.data is None or (estimate.in_logs and not exponential):
        return
    scale = _beside_the_model(estimate, model)
    if scale.kind == "unknown" and not estimate.in_logs:
        scale = scale_of(estimate.data, outcome)
    verdict = estimate.in_logs if scale.kind == "unknown" else scale.gives_log_effects(exponential)
    if verdict or (verdict is None and exponential):
        return
    opening = f"The coefficients of {name} are read as effects on the natural log of flows"
    if verdict is None:
        yield (
            f"{opening}, and it is not known whether its outcome, {outcome}, is such a log. If it "
            "is not, these effects are wrong. To settle it, put log(...) of the flow on the left."
        )
    elif exponential:
        yield (
            f"{opening}, but its outcome, {outcome}, is already a log, and the estimator takes "
            "levels. These effects are wrong: put the flow itself on the left."
        )
    elif scale.kind == "near log" and abs(scale.factor - 1) < 0.01:
        yield (
            f"{opening}, but its outcome, {outcome}, is such a log only for large flows, so the "
            "coefficients depend on the unit of the flows. PPML keeps zeros without that fault."
        )
    else:
        what = f"{scale.factor:.3g} times such a log" if scale.logged else "not such a log"
        yield (
            f"{opening}, but its outcome, {outcome}, is {what}. These effects are wrong: estimate "
            "by PPML, or put log(...) of the flow on the left."
        )


def _beside_the_model(estimate: Estimate, model: Model) -> OutcomeScale:
    """What the outcome is, if it is the model's own flows or their log."""
    data, outcome = estimate.data, estimate.outcome
    grid = next((grid for grid in model.grids.values() if set(PAIRS) <= set(grid.axes)), None)
    if grid is not None and data is not None:
        with suppress(InputError):
            at = matching_rows(grid, data)
            flows = grid.table.numbers("value", missing=True)[at >= 0]
            text = quote(outcome) if outcome in data.frame else outcome
            if (values := data.take(at[at >= 0]).evaluate(text)).dtype != object:
                return scale_beside(values, [np.asarray(flows)], flows)
    return OutcomeScale("unknown")


def _has_dummies_by_region(estimate: Estimate) -> bool:
    """Whether the formula has its origins' and destinations' effects as terms."""
    if (data := estimate.data) is None:
        return False
    with suppress(InputError):
        read = [data.ingredients(text) for text in estimate.expressions.values()]
        ends = [{data.role(end)} for end in PAIRS]
        return all(read.count(end) >= len(data.codes(*end)[1]) - 2 > 0 for end in ends)
    return False
