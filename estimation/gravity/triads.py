"""Sector trade elasticities from tariffs around triangles of regions (Caliendo and Parro 2015).

Going round a triangle one way, over going round it the other, cancels everything that belongs to
an exporter, an importer or a pair in both directions. What is left is y = −θ·x + error, with y
that ratio of flows and x that of one plus the tariff, in logs. The sums over all triangles are
matrix products, so none is ever listed.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...data_schemas.checks.review import review
from ...data_schemas.core.arrays import Array, Mask
from ...data_schemas.core.caveats import with_remedy
from ...data_schemas.core.errors import InputError, counted, listing, warn
from ...data_schemas.tables.grid import Grid, distinct
from ...data_schemas.tables.intake import Data, as_table
from ...data_schemas.tables.table import Table
from ...data_schemas.tables.tidy import columns_for
from ..core.drawable import Influence
from ..core.estimate import Estimate
from ..inference.sandwich import FEW_CLUSTERS, one_way

_UNVARIED = "its tariffs do not differ around any triangle of regions that all trade both ways"


def _one_market(x: Array, y: Array) -> tuple[Array, Array, Array]:
    """From logs by pair, NaN where unusable: each pair's weight in the sum over triangles of x
    times anything, its gaps between the two directions (x, y), and those net of region effects
    followed by its leverage through those effects."""
    gaps = np.stack([x - x.T, y - y.T])
    linked = np.isfinite(gaps).all(axis=0) & ~np.eye(len(x), dtype=bool)
    linked &= linked.astype(float) @ linked > 0
    gaps, edges = np.where(linked, gaps, 0.0), linked.astype(float)
    weights = edges * (gaps[0] * (edges @ edges) + (gaps[0] @ edges + edges @ gaps[0]).T)
    inverse = np.linalg.pinv(np.diag(edges.sum(axis=1)) - edges, rcond=1e-10, hermitian=True)
    effects = gaps.sum(axis=2) @ inverse
    leverage = edges * (np.diag(inverse)[:, None] + np.diag(inverse) - 2 * inverse)
    within = edges * (gaps - (effects[:, :, None] - effects[:, None]))
    return weights, gaps, np.concatenate([within, leverage[None]])


def _estimate(
    table: Table,
    found: dict[str, tuple[float, Array]],
    sectors: Sequence[str],
    reasons: dict[str, Mask],
    clusters: np.ndarray | None,
    errors: str,
    notes: list[str],
) -> Estimate:
    """`found` holds each sector's slope and every row's influence on it."""
    if not found:
        raise InputError(f"{table.source} gives no elasticity: in every sector, {_UNVARIED}.")
    terms, influence = list(found), np.column_stack([each[1] for each in found.values()])
    codes = None if clusters is None else pd.factorize(clusters)[0]
    why = np.select(list(reasons.values()), list(reasons), "")
    omitted = {sector: _UNVARIED for sector in sectors if sector not in found}
    rates = columns_for(table, ("tariff",))
    doubts = review(table, np.flatnonzero(~reasons["outside the condition"]), amounts=rates)
    notes = [*doubts, *table.notes, *notes]
    notes += [f"There is no estimate for {listing(omitted)}: {_UNVARIED}."] if omitted else []
    if rising := [term for term in terms if found[term][0] >= 0]:
        notes.append(f"Trade does not fall with the tariff in {listing(rising)}. Consider pooling.")
    warn(notes)
    return Estimate(
        method="Triads",
        in_logs=True,
        coefficients=pd.Series([each[0] for each in found.values()], index=terms),
        covariance=pd.DataFrame(one_way(influence, codes), index=terms, columns=terms),
        n=int((why == "").sum()),
        outcome="ratio of flows around a triangle",
        errors=errors,
        data=table,
        dropped=pd.DataFrame({"row": table.frame.index[why != ""], "reason": why[why != ""]}),
        omitted=omitted,
        warnings=tuple(notes),
        influence=Influence(influence, table.row_keys(), clusters),
    )


def _from_triangles(table: Table, codes: np.ndarray, sectors: list[str], kept: Mask) -> Estimate:
    x, y = (table.numbers(role, missing=True) for role in "xy")
    usable, found = kept & ~np.isnan(x + y), {}
    for at, sector in enumerate(sectors):
        own = usable & (codes == at)
        xs, ys, count = np.where(own, x, 0.0), np.where(own, y, 0.0), own.sum()
        if count > 1 and xs.any():
            slope = xs @ ys / (xs @ xs)
            found[sector] = slope, xs * (ys - slope * xs) / (xs @ xs) * (count / (count - 1)) ** 0.5
    reasons = {"outside the condition": ~kept, "missing x or y": ~usable}
    reasons[_UNVARIED] = ~np.isin(codes, [sectors.index(sector) for sector in found])
    note = with_remedy(
        "Triangles that share a pair err together, which ready-made ratios do not show, so these "
        "errors are too small.",
        "Give the flows and tariffs themselves if you have them.",
    )
    errors = "Standard errors are robust to heteroskedasticity, with triangles as independent."
    fit = _estimate(table, found, sectors, reasons, None, errors, [])
    warn([note])
    return replace(fit, caveats=(note,))


def triads(
    data: Data, *, where: str | None = None, net_of_tariffs: bool = True, level: float = 0.95
) -> Estimate:
    """Minus each sector's trade elasticity, from tariffs around triangles of regions.

    The terms are the sectors. Errors are clustered by pair of regions, since each pair is in many
    triangles, and are corrected for leverage. Triangles of several periods are pooled.

    Args:
        data: Origin, destination, value and tariff, and optionally sector and period. Or, with no
            origin, ready-made log ratios in the columns y and x.
        where: A condition that keeps rows.
        net_of_tariffs: Whether values leave the tariff out, as the models' flows do.
    """
    table = as_table(data)
    kept = np.ones(len(table), dtype=bool) if where is None else table.condition(where) == 1
    table = table if where is None else table.noting(*table.strangers(where))
    codes, sectors = np.zeros(len(table), dtype=np.intp), ["all"]
    if table.find("sector"):
        sectors = distinct(table, "sector")
        codes = pd.Index(sectors).get_indexer(pd.Index(table.labels("sector")))
    if table.find("origin") is None and table.find("x"):
        return replace(_from_triangles(table, codes, sectors, kept), level=level)

    regions = distinct(table, "origin", "destination")
    markets = {role: distinct(table, role) for role in ("sector", "period") if table.find(role)}
    grid, size = Grid.of(table, **markets, origin=regions, destination=regions), len(regions)
    values = table.numbers("value", at_least=0, missing=True)
    x = np.where(kept, np.log1p(table.fractions("tariff", missing=True)), np.nan)
    y = np.log(np.where(values > 0, values, np.nan)) + net_of_tariffs * x
    xs, ys = (grid.array(each, fill=np.nan).reshape(-1, size, size) for each in (x, y))
    solved = [_one_market(*each) for each in zip(xs, ys, strict=True)]
    weights, gaps, within = (np.stack(each, axis=-3) for each in zip(*solved, strict=True))
    weights, gaps, within = (
        each.reshape(*each.shape[:-3], -1)[..., grid.cells] for each in (weights, gaps, within)
    )
    origin, destination = np.divmod(grid.cells % size**2, size)
    pairs = np.minimum(origin, destination) * size + np.maximum(origin, destination)

    found, thin, used = {}, [], np.zeros(len(table), dtype=bool)
    for at, sector in enumerate(sectors):
        own = np.where(codes == at, weights, 0.0)
        mass = own @ gaps[0]
        if mass > 1e-12 * np.abs(gaps[0, codes == at]).sum() + 1e-20:
            slope, share = own @ gaps[1] / mass, own * within[0] / mass
            # Each pair has two rows, which hold half its leverage through the slope each.
            free = np.maximum(1 - within[2] - 2 * share, 1e-3)
            found[sector] = slope, own * (within[1] - slope * within[0]) / mass / np.sqrt(free)
            used |= (codes == at) & (within[2] > 0)
            carried = np.bincount(pairs, own**2)
            thin += [sector] * bool(carried.sum() ** 2 < FEW_CLUSTERS / 3 * (carried**2).sum())
    notes = []
    if thin:
        notes.append(
            f"In {counted(len(thin), 'sector')} a few pairs of regions carry the estimate, so the "
            f"intervals may be too narrow: {listing(thin)}."
        )
    reasons = {
        "outside the condition": ~kept,
        "a region's flow to itself": origin == destination,
        "zero or missing flow, or missing tariff": np.isnan(y),
        "in no usable triangle": ~used,
    }
    names = pd.util.hash_array(np.array(regions, dtype=object))
    errors = "Standard errors are clustered by pair of regions and corrected for leverage."
    fit = _estimate(
        table, found, sectors, reasons, names[origin] + names[destination], errors, notes
    )
    return replace(fit, level=level, clusters={"pair of regions": len(np.unique(pairs[used]))})
