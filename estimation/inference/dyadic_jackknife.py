"""Errors that allow for both leverage and dependence between the pairs of a region.

Each region is left out in turn, as exporter and as importer. The squared changes count every
foreign pair's own noise twice, once for each end, so it is subtracted once. A few large regions
usually carry a term, so its factor and its t distribution use their effective number. No
variance falls below the one clustered by pair.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array, Mask, Positions
from ...data_schemas.core.caveats import with_remedy
from ...data_schemas.core.errors import listing
from ...model.runtime.workers import Workers
from ..regression.design import Design
from ..regression.fixed_effects import crossed, reciprocal
from ..regression.poisson import Fit
from .jackknife import ON_REQUEST
from .leave_out import Absence, LeaveOut
from .leverage import column_shares, deletions
from .sandwich import Covariance, one_way, own_noise, region_sums, regions

WORK = 3e9  # regions left out × rows × terms: about a minute
ALWAYS_LEFT_OUT = 20
FEW_EFFECTIVE = 3
LARGE = 50_000  # rows, past which threads pay and so does a looser tolerance
# Of the fixed effects' part in a change, which is small; for large data, times the region's weight.
TOLERANCE, WEIGHTED_TOLERANCE = 1e-8, 1e-4
_OTHERWISE = (
    'If shocks common to the pairs of a region are no concern, errors = "jackknife" with clusters '
    "by pair gives a narrower interval."
)


@dataclass(frozen=True, eq=False)
class _Absences:
    """What each region's absence does to each term. All arrays are (regions, terms).

    `rises` is the rise in the term's variance, were each row's variance as the fit's weights
    assume. Only `exact` regions were left out; the others' entries ignore their leverage.
    """

    changes: Array
    rises: Array
    lone: Mask
    exact: int


def _absences(
    design: Design, fit: Fit, origin: Positions, destination: Positions, workers: Workers
) -> _Absences:
    changes = region_sums(fit.influence, origin, destination)
    rises = region_sums(fit.sensitivity**2 * fit.curvature[:, None], origin, destination)
    weight = (column_shares(changes**2) + column_shares(rises)).max(axis=1)
    chosen = np.argsort(-weight)[: max(ALWAYS_LEFT_OUT, int(WORK / fit.within.size))].tolist()
    absorber, lone = design.absorber, np.zeros(changes.shape, dtype=bool)
    without, small = LeaveOut(fit, absorber), np.min_scalar_type(len(weight))
    tolerances = np.full(len(weight), TOLERANCE)
    if len(design) > LARGE:
        tolerances = np.minimum(WEIGHTED_TOLERANCE * reciprocal(weight), 0.03)
    sellers, buyers = (absorber.sort(end).astype(small) for end in (origin, destination))

    def leave(region: int) -> Absence:
        rows = np.flatnonzero((sellers == region) | (buyers == region))
        return without(rows, tolerances[region])

    steps: Iterator[Absence] = map(leave, chosen)
    if len(design) > LARGE:
        steps = workers.map(leave, chosen, "Leaving out regions")
    for region, step in zip(chosen, steps, strict=True):
        changes[region], rises[region], lone[region] = step
    return _Absences(changes, rises, lone, len(chosen))


def _caveats(design: Design, labels: pd.Index, lone: Mask, effective: Array) -> tuple[str, ...]:
    names = np.array(design.regressors.names, dtype=object)
    single, notes = lone.any(axis=0), []
    if single.any():
        needed = labels[np.flatnonzero(lone.any(axis=1))]
        notes.append(
            f"{listing(map(repr, names[single]))} cannot be estimated once any of these regions "
            f"is left out: {listing(needed, 4)}. One region's own shocks cannot be measured, so "
            f"its error is unreliable and has one degree of freedom."
        )
    if (few := (effective < FEW_EFFECTIVE) & ~single).any():
        notes.append(
            f"In effect fewer than {FEW_EFFECTIVE} regions carry the estimate of "
            f"{listing(map(repr, names[few]))}, so its interval is very wide."
        )
    return tuple(with_remedy(note, _OTHERWISE) for note in notes)


def dyadic_jackknife(
    design: Design, fit: Fit, threads: int | None = 1
) -> tuple[Covariance, tuple[str, ...]]:
    """The covariance with each term's degrees of freedom, and any caveats.

    Regions are left out on so many `threads`, or on all cores with None.
    """
    origin, destination, labels = regions(design.rows)
    found = _absences(design, fit, origin, destination, Workers(threads))
    squares, foreign = one_way(found.changes), own_noise(fit.influence, origin, destination)
    by_pair = foreign + one_way(fit.influence * (origin == destination)[:, None], origin)
    # A pair whose other end cannot be left out was counted only once.
    lone = found.lone.any(axis=0)
    net = np.diag(squares) - np.diag(foreign) * ~lone
    effective = reciprocal((column_shares(found.rises) ** 2).sum(axis=0))
    effective = np.where(lone, 2, effective.clip(2, len(labels)))
    variances = np.maximum((1 - 1 / effective) * net, np.diag(by_pair))
    if lone.any():  # their noise shows only when a pair is left out
        pairs = crossed(origin, destination)
        changes = deletions(fit, design.effect_codes, pairs, ON_REQUEST).changes * lone
        variances = np.maximum(variances, (changes**2).sum(axis=0))
        squares += one_way(changes)
    total = squares + by_pair  # it lends its correlations, and unlike `net` is never indefinite
    scale = np.sqrt(variances * reciprocal(np.diag(total)))

    freedom = effective - 1
    span = " to ".join(dict.fromkeys(f"{each:.1f}" for each in (freedom.min(), freedom.max())))
    note = f"Standard errors are from the dyadic jackknife, with {span} degrees of freedom."
    warnings: tuple[str, ...] = ()
    if found.exact < len(labels):
        warnings = (
            f"The design is too large to leave out all {len(labels):,} regions, so only the "
            f"{found.exact:,} weightiest had their leverage counted. The errors may be a little "
            "small.",
        )
    by_term = dict(zip(design.regressors.names, freedom.tolist(), strict=True))
    covariance = Covariance(total * np.outer(scale, scale), note, freedom.min(), warnings, by_term)
    return covariance, _caveats(design, labels, found.lone, effective)
