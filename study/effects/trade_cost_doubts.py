"""Reasons to think that an estimate's coefficients are not partial effects on a model's flows."""

from collections.abc import Iterator, Mapping
from contextlib import suppress

import numpy as np

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError, listing
from ...data_schemas.core.expressions import Values, quote
from ...data_schemas.tables.grid import matching_rows
from ...data_schemas.tables.table import Table
from ...estimation.core.estimate import Estimate
from ...estimation.core.outcome_scale import scale_beside, scale_of
from ...model.core.contract import PAIRS, Model


def doubts_about(name: str, estimate: Estimate, model: Model) -> Iterator[str]:
    """Warnings for any scenario that moves a covariate of the `trade_costs` estimate `name`."""
    if estimate.data is not None and estimate.expressions:
        yield from _scale_doubts(name, estimate, model)
        yield from _direction_doubts(name, estimate, model)
        yield from _home_bias_doubts(name, estimate)
    if estimate.family and not _controls_for_regions(estimate):
        has = f"only the fixed effects {listing(estimate.fixed_effects)}"
        yield (
            f"{name} has {has if estimate.fixed_effects else 'no fixed effects'}. Without those "
            "for origins and destinations, its coefficients mix trade costs with size and "
            "multilateral resistance."
        )


def elasticity_doubts(
    estimates: Mapping[str, Estimate], model: Model, theta: Array
) -> Iterator[str]:
    """Warn when θ is minus the coefficient of tariffs on the model's own, net, flows: that is σ."""
    for name, estimate in estimates.items():
        data = estimate.data
        if data is None or not data.find("tariff"):
            continue
        for term, text in estimate.expressions.items():
            slope = estimate.coefficients.get(term, np.nan)
            if not np.isclose(theta, -slope, rtol=1e-9).any():
                continue
            rates = data.numbers("tariff", missing=True)
            with np.errstate(all="ignore"):
                forms, values = (np.log1p(rates), np.log1p(rates / 100)), data.evaluate(text)
            is_tariff = any(np.allclose(values, form, atol=1e-6, equal_nan=True) for form in forms)
            if is_tariff and _explains_the_flows(estimate, model):
                yield (
                    f"trade_elasticity is minus the coefficient of {term} in {name}, {-slope:.3g}. "
                    "On flows net of tariffs, as the model takes them, that is θ + 1. Subtract 1, "
                    "unless you mean to keep the convention that treats tariffs as iceberg costs."
                )


def _outcome(estimate: Estimate, data: Table) -> Values:
    text = estimate.outcome
    return data.evaluate(quote(text) if text in data.frame else text)


def _paired(estimate: Estimate, model: Model, mirrored: bool = False) -> tuple[Array, Array]:
    """The outcome, and the model's flows or those going the other way, in the rows of both."""
    data = estimate.data
    grid = next((grid for grid in model.grids.values() if set(PAIRS) <= set(grid.axes)), None)
    if grid is not None and data is not None:
        with suppress(InputError):
            at = matching_rows(grid, data)
            flows = grid.table.numbers("value", missing=True)
            if mirrored:
                flows = grid.array(flows, fill=np.nan).swapaxes(0, 1).reshape(-1)[grid.cells]
            if (values := _outcome(estimate, data.take(at[at >= 0]))).dtype != object:
                return values, np.asarray(flows[at >= 0])
    return np.zeros(0), np.zeros(0)


def _explains_the_flows(estimate: Estimate, model: Model, mirrored: bool = False) -> bool:
    """Whether the outcome is those very flows, or their log, in any unit."""
    values, flows = _paired(estimate, model, mirrored)
    with np.errstate(all="ignore"):
        for logs in (np.log(values), values):
            gaps = logs - np.log(flows)
            gaps = gaps[np.isfinite(gaps)]
            if len(gaps) > 5 and (np.abs(gaps - np.median(gaps)) < 1e-3).mean() > 0.9:
                return True
    return False


def _direction_doubts(name: str, estimate: Estimate, model: Model) -> Iterator[str]:
    """The estimate explains the model's flows, but with their two ends exchanged."""
    if not _explains_the_flows(estimate, model) and _explains_the_flows(estimate, model, True):
        yield (
            f"The flow from one region to another in {name} is the flow the other way in the "
            "model. Origin and destination are swapped in one of the two tables; the origin is "
            "the seller."
        )


def _home_bias_doubts(name: str, estimate: Estimate) -> Iterator[str]:
    """Own flows in a fit that has nothing to explain why they are so large."""
    data, fitted = estimate.data, estimate.fitted
    exponential = estimate.family in ("poisson", "gamma")
    if data is None or fitted is None or not (estimate.fixed_effects and estimate.family):
        return
    with suppress(InputError), np.errstate(all="ignore"):
        rows = data.take(data.frame.index.isin(fitted.index))
        (codes, origins), (ends, destinations) = (rows.codes(end) for end in PAIRS)
        own = codes == origins.get_indexer(destinations)[ends]
        if own.all() or not own.any() or not (exponential or estimate.in_logs):
            return
        seen, means = _outcome(estimate, rows), fitted.loc[rows.frame.index].to_numpy()
        if exponential:  # each origin's sales at home over those abroad, against the fit's
            home, away = (
                np.bincount(codes, seen * side) / np.bincount(codes, means * side)
                for side in (own, ~own)
            )
            ratios = (home / away)[np.isfinite(home / away)]
            misses_total = means[~own].sum() > 1.05 * seen[~own].sum()
            is_odd = misses_total and len(ratios) > 0 and np.median(ratios) > 2
        else:
            is_odd = np.median((seen - means)[own]) > np.log(3)
        if is_odd:
            yield (
                f"{name} includes own flows, and fits them far too low beside the others, so its "
                "coefficients take up home bias. Add a border dummy or pair effects."
            )


def _scale_doubts(name: str, estimate: Estimate, model: Model) -> Iterator[str]:
    exponential, outcome = estimate.family in ("poisson", "gamma"), estimate.outcome
    if estimate.data is None or (estimate.in_logs and not exponential):
        return
    values, flows = _paired(estimate, model)
    scale = scale_beside(values, [flows], flows)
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


def _controls_for_regions(estimate: Estimate) -> bool:
    """Whether fixed effects or dummies may stand for regions. Those of periods do not."""
    others: set[str] = set()
    if (data := estimate.data) is not None:
        others = {column for role in ("period", "sector") if (column := data.find(role))}
    regional = (name for name in estimate.fixed_effects if not set(name.split("^")) <= others)
    return any(regional) or _has_dummies_by_region(estimate)


def _has_dummies_by_region(estimate: Estimate) -> bool:
    """Whether the formula has its origins' and destinations' effects as terms."""
    if (data := estimate.data) is None:
        return False
    with suppress(InputError):
        read = [data.ingredients(text) for text in estimate.expressions.values()]
        ends = [{data.role(end)} for end in PAIRS]
        return all(read.count(end) >= len(data.codes(*end)[1]) - 2 > 0 for end in ends)
    return False
