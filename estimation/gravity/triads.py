"""Sector trade elasticities from tariffs around triangles of regions (Caliendo and Parro 2015)."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from ...data_schemas.checks.review import review
from ...data_schemas.core.arrays import Array, Keys, Mask, Positions
from ...data_schemas.core.caveats import with_remedy
from ...data_schemas.core.errors import InputError, counted, listing, warn
from ...data_schemas.tables.grid import Grid, distinct_labels
from ...data_schemas.tables.intake import Data, as_table
from ...data_schemas.tables.table import Table
from ...data_schemas.tables.tidy import columns_for
from ...model.core.distributions import Distribution
from ...model.runtime.workers import Workers
from ..core.drawable import Influence
from ..core.estimate import Estimate
from ..inference.bootstrap import Bootstrap, Resampling
from ..inference.error_model import Measured, covariance_fields
from ..inference.options import Inference, Uncertainty
from ..inference.region_changes import from_region_changes
from ..inference.sandwich import FEW_CLUSTERS, Covariance, one_way, repair_covariance
from .triangles import FlowTriangles, ListedTriangles, Triangles, one_market

TriadErrors = Literal["robust", "jackknife", "dyadic", "dyadic_jackknife"]
_UNVARIED = "its tariffs do not differ around any triangle of regions that all trade both ways"
_NAME_REGIONS = 'Name each triangle\'s three regions, as in regions = ["first", "second", "third"].'


@dataclass(frozen=True, eq=False)
class _Slopes:
    """`found` holds each sector's slope and every row's influence on it.

    `triangles` is None when ready-made ratios do not name their `regions`.
    """

    found: dict[str, tuple[float, Array]]
    reasons: dict[str, Mask]
    triangles: Triangles | None = None
    regions: Sequence[str] = ()
    clusters: Keys | None = None
    notes: Sequence[str] = ()
    pairs: int = 0


def _keys(regions: Sequence[str]) -> Keys:
    return pd.util.hash_array(np.array(regions, dtype=object))


def _without_each_region(slopes: _Slopes, triangles: Triangles, influence: Array) -> Covariance:
    terms, everyone = list(slopes.found), np.ones(len(slopes.regions))
    whole = triangles.sums(everyone)
    squares, products = np.stack([triangles.sums(1 - own) for own in np.diag(everyone)], axis=1)
    if len(needed := np.argwhere(squares < 1e-9 * whole[0])):
        raise InputError(
            f"All the triangles that tell of {terms[needed[0, 1]]} pass through "
            f"{slopes.regions[needed[0, 0]]}, which therefore cannot be left out. Leave that "
            'sector out with where, or use errors = "jackknife".'
        )
    rises = (1 / squares - 1 / whole[0])[:, :, None] * np.eye(len(terms))
    by_region, bound = triangles.by_region(influence)
    by_pair = repair_covariance(*triangles.by_pair(influence))[0]
    changes = whole[1] / whole[0] - products / squares
    return from_region_changes(terms, changes, rises, bound - by_region, by_pair)


def _covariance(slopes: _Slopes, influence: Array, inference: Inference) -> Measured:
    triangles, kind, count = slopes.triangles, inference.kind, len(slopes.regions)
    how = "from the linearised jackknife, " * kind.leverage
    if triangles is None:
        caveat = with_remedy(
            "Triangles that share a pair err together, which ready-made ratios do not show, so "
            "these errors are too small.",
            _NAME_REGIONS,
        )
        note = f"Standard errors are {how}robust to heteroskedasticity, with triangles as "
        return Covariance(one_way(influence), f"{note}independent."), (caveat,)
    if not kind.by_region:
        matrix, repairs = repair_covariance(*triangles.by_pair(influence))
        corrected = " and corrected for leverage" * (bool(slopes.pairs) and not how)
        note = f"Standard errors are {how}clustered by pair of regions{corrected}."
        return Covariance(matrix, note, None, repairs), ()
    if kind.leverage:
        return _without_each_region(slopes, triangles, influence), ()
    matrix, repairs = repair_covariance(*triangles.by_region(influence))
    note = "Standard errors are dyadic, by region."
    return Covariance(matrix * count / (count - 1), note, count - 1, repairs), ()


def _estimate(
    table: Table, slopes: _Slopes, sectors: Sequence[str], inference: Inference
) -> Estimate:
    found, reasons = slopes.found, slopes.reasons
    if not found:
        raise InputError(f"{table.source} gives no elasticity: in every sector, {_UNVARIED}.")
    terms, influence = list(found), np.column_stack([each[1] for each in found.values()])
    by_region = inference.by_region or inference.uncertainty == "bootstrap"
    if by_region and len(slopes.regions) < 4:
        raise InputError("Errors or a bootstrap by region need at least four regions. Add some.")
    covariance, caveats = _covariance(slopes, influence, inference)
    why = np.select(list(reasons.values()), list(reasons), "")
    omitted = {sector: _UNVARIED for sector in sectors if sector not in found}
    rates = columns_for(table, ("tariff",))
    doubts = review(table, np.flatnonzero(~reasons["outside the condition"]), amounts=rates)
    notes = [*doubts, *table.notes, *slopes.notes]
    notes += covariance.warnings if inference.uncertainty != "bootstrap" else ()
    if by_region and len(slopes.regions) < FEW_CLUSTERS:
        count = len(slopes.regions)
        notes.append(f"The errors rest on only {count} regions, so intervals may be too narrow.")
    notes += [f"There is no estimate for {listing(omitted)}: {_UNVARIED}."] if omitted else []
    if rising := [term for term in terms if found[term][0] >= 0]:
        notes.append(f"Trade does not fall with the tariff in {listing(rising)}. Consider pooling.")
    return Estimate(
        method="Triads",
        in_logs=True,
        coefficients=pd.Series([each[0] for each in found.values()], index=terms),
        **covariance_fields(covariance, terms),
        n=int((why == "").sum()),
        outcome="ratio of flows around a triangle",
        level=inference.level,
        clusters={"pair of regions": slopes.pairs} if slopes.pairs else {},
        data=table,
        dropped=pd.DataFrame({"row": table.frame.index[why != ""], "reason": why[why != ""]}),
        omitted=omitted,
        warnings=tuple(notes),
        caveats=caveats,
        influence=Influence(influence, table.row_keys(), slopes.clusters),
    )


def _corners(table: Table, columns: Sequence[str], rows: Mask) -> tuple[Positions, list[str]]:
    """The regions (3, rows) of these triangles in rising order, and their names."""
    if isinstance(columns, str) or len(set(columns)) != 3 or len(columns) != 3:
        raise InputError(f"regions must list three different columns. {_NAME_REGIONS}")
    labels = np.array([table.labels(table.column(name)) for name in columns])
    if (twice := rows & (labels == np.roll(labels, 1, axis=0)).any(axis=0)).any():
        problem = "a triangle needs three different regions"
        raise table.error(table.column(columns[0]), twice, problem, "Correct the row.")
    codes, names = pd.factorize(labels[:, rows].ravel(), sort=True)
    return np.sort(codes.reshape(3, -1), axis=0), list(names)


def _from_ratios(
    table: Table,
    codes: Positions,
    sectors: list[str],
    kept: Mask,
    columns: Sequence[str] | None,
    jackknife: bool,
) -> _Slopes:
    x, y = (table.numbers(role, missing=True) for role in "xy")
    usable, found = kept & ~np.isnan(x + y), {}
    for at, sector in enumerate(sectors):
        own = usable & (codes == at)
        xs, ys, count = np.where(own, x, 0.0), np.where(own, y, 0.0), own.sum()
        if count > 1 and xs.any():
            slope, free = xs @ ys / (xs @ xs), np.maximum(1 - xs**2 / (xs @ xs), 1e-3)
            factor = (1 - 1 / count) ** 0.5 / free if jackknife else (1 - 1 / count) ** -0.5
            found[sector] = slope, xs * (ys - slope * xs) / (xs @ xs) * factor
    term = pd.Index(list(found)).get_indexer(pd.Index(sectors))[codes]
    reasons = {"outside the condition": ~kept, "missing x or y": ~usable, _UNVARIED: term < 0}
    if columns is None:
        return _Slopes(found, reasons)
    used = usable & (term >= 0)
    corners, regions = _corners(table, columns, used)
    products = np.array([x * x, x * y])[:, used]
    triangles = ListedTriangles(products, corners, term[used], np.flatnonzero(used))
    return _Slopes(found, reasons, triangles, regions)


def _from_flows(
    table: Table,
    codes: Positions,
    sectors: list[str],
    kept: Mask,
    net_of_tariffs: bool,
    jackknife: bool,
) -> _Slopes:
    regions = distinct_labels(table, "origin", "destination")
    markets = {
        role: distinct_labels(table, role) for role in ("sector", "period") if table.find(role)
    }
    grid, size = Grid.of(table, **markets, origin=regions, destination=regions), len(regions)
    values = table.numbers("value", at_least=0, missing=True)
    x = np.where(kept, np.log1p(table.fractions("tariff", missing=True)), np.nan)
    y = np.log(np.where(values > 0, values, np.nan)) + net_of_tariffs * x
    xs, ys = (grid.array(each, fill=np.nan).reshape(-1, size, size) for each in (x, y))
    solved = [one_market(*each) for each in zip(xs, ys, strict=True)]
    weights, gaps, within = (np.stack(each, axis=-3) for each in zip(*solved, strict=True))
    by_market, edges = gaps, 1.0 * (within[2] > 0)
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
            free = np.maximum(1 - within[2] - 2 * share, 1e-3) ** (1 if jackknife else 0.5)
            found[sector] = slope, own * (within[1] - slope * within[0]) / mass / free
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
    names, periods = _keys(regions), len(xs) // len(sectors)
    belongs = np.eye(len(sectors))[:, [each in found for each in sectors]].repeat(periods, axis=0)
    active = np.flatnonzero(edges[belongs.any(axis=1)].any(axis=(0, 1)))
    by_market, edges = (each[..., active[:, None], active] for each in (by_market, edges))
    triangles = FlowTriangles(by_market, edges, belongs, origin, destination)
    clusters, count = names[origin] + names[destination], len(np.unique(pairs[used]))
    return _Slopes(found, reasons, triangles, [regions[k] for k in active], clusters, notes, count)


def triads(
    data: Data,
    *,
    where: str | None = None,
    net_of_tariffs: bool = True,
    regions: Sequence[str] | None = None,
    errors: TriadErrors = "robust",
    uncertainty: Uncertainty = "normal",
    replicates: int = 1000,
    priors: Mapping[str, Distribution] | None = None,
    level: float = 0.95,
    seed: int = 0,
    workers: Workers | int | None = None,
) -> Estimate:
    """Minus each sector's trade elasticity, from tariffs around triangles of regions.

    The method is that of Caliendo and Parro (2015). The terms are the sectors, and triangles of
    several periods are pooled.

    Args:
        data: Origin, destination, value and tariff, and optionally sector and period. Or, with no
            origin, ready-made log ratios in the columns y and x.
        where: A condition that keeps rows.
        net_of_tariffs: Whether values leave the tariff out, as the models' flows do.
        regions: For ready-made ratios, the three columns that name a triangle's regions.
        errors: "robust" and "jackknife" cluster by pair of regions, since each pair is in many
            triangles. "dyadic" and "dyadic_jackknife" let all that shares a region err together.
        uncertainty: Where draws come from: "normal", "posterior", or "bootstrap", which gives
            each region a random weight and each triangle the product of its three.
        replicates, priors, level, seed, workers: As for `ppml`.
    """
    inference = Inference(errors, uncertainty, replicates, priors, level, seed, workers)
    inference.check_choices("triads")
    table = as_table(data)
    kept = np.ones(len(table), dtype=bool) if where is None else table.condition(where) == 1
    table = table if where is None else table.noting(*table.strangers(where))
    codes, sectors = np.zeros(len(table), dtype=np.intp), ["all"]
    if table.find("sector"):
        sectors = distinct_labels(table, "sector")
        codes = pd.Index(sectors).get_indexer(pd.Index(table.labels("sector")))
    jackknife = inference.kind.leverage and not inference.by_region
    if regions is None and not (table.find("origin") is None and table.find("x")):
        slopes = _from_flows(table, codes, sectors, kept, net_of_tariffs, jackknife)
    elif not table.find("x"):
        raise InputError("regions is for ready-made ratios, in columns y and x. Remove it.")
    elif regions is None and (inference.by_region or uncertainty == "bootstrap"):
        raise InputError(f"Dyadic errors and the bootstrap go by region. {_NAME_REGIONS}")
    else:
        slopes = _from_ratios(table, codes, sectors, kept, regions, jackknife)
    estimate = _estimate(table, slopes, sectors, inference)
    if uncertainty == "bootstrap" and slopes.triangles is not None:
        resampling = Resampling.by_keys(_keys(slopes.regions), "region")
        sampler = Bootstrap(slopes.triangles, resampling, len(estimate.terms))
        estimate = inference.bootstrapped(estimate, sampler)
    if uncertainty == "posterior":
        estimate = inference.posterior(estimate)
    warn((*estimate.warnings, *estimate.caveats))
    return estimate
