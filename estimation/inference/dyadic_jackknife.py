"""Errors that allow for both leverage and dependence between the pairs of a region.

Each region is left out in turn, as exporter and as importer. The squared changes count every
foreign pair's own noise twice, once for each end, so it is subtracted once. A few large regions
usually carry a term, so its factor and its t distribution use their effective number. No
variance falls below the one clustered by pair. The formula is in `core.contrasts`.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array, Mask, Positions
from ...data_schemas.core.caveats import with_remedy
from ...data_schemas.core.errors import listing
from ...model.runtime.workers import Workers
from ..core.contrasts import Contrasts, Freedom, Sums, effective_regions
from ..regression.design import Design
from ..regression.fixed_effects import cross_groups, reciprocal
from ..regression.poisson import Fit
from .jackknife import ON_REQUEST
from .leave_out import Absence, LeaveOut
from .leverage import column_shares, deletions
from .sandwich import Covariance, one_way, own_noise, region_sums, regions

WORK = 3e9  # regions left out × rows × terms: about a minute
ALWAYS_LEFT_OUT = 20
FEW_EFFECTIVE = 3
MOST_KEPT = 5_000_000  # regions × terms², past which combinations go without errors of their own
LARGE = 50_000  # rows, past which threads pay and so does a looser tolerance
# Of the fixed effects' part in a change, which is small; for large data, times a weight squared.
TOLERANCE, WEIGHTED_TOLERANCE = 1e-8, 1e-6
_OTHERWISE = (
    'If shocks common to the pairs of a region are no concern, errors = "jackknife" with clusters '
    "by pair gives a narrower interval."
)


@dataclass(frozen=True, eq=False)
class _Absences:
    """What each region's absence does to each term, in arrays (regions, terms).

    `rises` is the rise in the term's variance, were each row's variance as the fit's weights
    assume. Only `exact` regions were left out; the others' entries ignore their leverage.
    `matrices` (regions, terms, terms) has the rises in covariances too, unless it is too large.
    """

    changes: Array
    rises: Array
    lone: Mask
    exact: int
    matrices: Array | None
    lost: dict[int, Array]


def absences(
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
        tolerances = np.minimum(WEIGHTED_TOLERANCE * reciprocal(weight**2), 0.03)
    sellers, buyers = (absorber.sort(end).astype(small) for end in (origin, destination))

    def leave(region: int) -> Absence:
        rows = np.flatnonzero((sellers == region) | (buyers == region))
        return without(rows, tolerances[region])

    steps: Iterator[Absence] = map(leave, chosen)
    if len(design) > LARGE:
        steps = workers.map(leave, chosen, "Leaving out regions")
    matrices, lost = _rough_matrices(fit, rises), {}
    for region, step in zip(chosen, steps, strict=True):
        changes[region], lone[region], lost[region] = step.change, step.lone, step.lost
        rises[region] = (step.rise**2).sum(axis=1)
        if matrices is not None:
            matrices[region] = step.rise @ step.rise.T
    return _Absences(changes, rises, lone, len(chosen), matrices, lost)


def _rough_matrices(fit: Fit, rises: Array) -> Array | None:
    """Rises with the inverse Hessian's correlations, for regions too light to be left out."""
    if rises.size * rises.shape[1] > MOST_KEPT:
        return None
    bread = fit.root @ fit.root.T
    scale = np.sqrt(rises * reciprocal(np.diag(bread)))
    return np.asarray(scale[:, :, None] * bread * scale[:, None])


def _contrasts(names: list[str], fit: Fit, sums: Sums, found: _Absences) -> Contrasts | None:
    if found.matrices is None:
        return None
    lost_with = np.repeat([*found.lost], [len(each) for each in found.lost.values()])
    lost = np.vstack([*found.lost.values()])
    return Contrasts(names, sums, found.matrices, fit.root @ fit.root.T, lost, lost_with)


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
            f"{listing(map(repr, names[few]))}, so its interval is wide and rough."
        )
    return tuple(with_remedy(note, _OTHERWISE) for note in notes)


def dyadic_note(freedom: Array) -> str:
    span = " to ".join(dict.fromkeys(f"{each:.1f}" for each in (freedom.min(), freedom.max())))
    return f"Standard errors are from the dyadic jackknife, with {span} degrees of freedom."


def dyadic_jackknife(
    design: Design, fit: Fit, threads: int | None = 1, earlier: Fit | None = None
) -> tuple[Covariance, tuple[str, ...]]:
    """The covariance with each term's degrees of freedom, and any caveats.

    Regions are left out on so many `threads`, or on all cores with None. They leave an
    `earlier` step too, whose changes add to the fit's own.
    """
    origin, destination, labels = regions(design.rows)
    found = absences(design, fit, origin, destination, Workers(threads))
    changes, influence = found.changes, fit.influence
    if earlier is not None:
        changes = changes + absences(design, earlier, origin, destination, Workers(threads)).changes
        influence = influence + earlier.influence
    foreign = own_noise(influence, origin, destination)
    by_pair = foreign + one_way(influence * (origin == destination)[:, None], origin)
    lone, alone = np.asarray(found.lone.any(axis=0)), np.zeros_like(foreign)
    if lone.any():  # their noise shows only when a pair is left out
        pairs = cross_groups(origin, destination)
        alone = one_way(deletions(fit, design.effect_codes, pairs, ON_REQUEST).changes)
    sums = Sums(one_way(changes), foreign, by_pair, alone)
    matrix, freedom = sums.measure(found.rises, lone, np.where(lone, 1, np.inf))

    warnings: tuple[str, ...] = ()
    if found.exact < len(labels):
        warnings = (
            f"The design is too large to leave out all {len(labels):,} regions, so only the "
            f"{found.exact:,} weightiest had their leverage counted. The errors may be a little "
            "small.",
        )
    names = list(design.regressors.names)
    by_term = dict(zip(names, freedom.tolist(), strict=True))
    by_term = Freedom(by_term, _contrasts(names, fit, sums, found))
    covariance = Covariance(matrix, dyadic_note(freedom), freedom.min(), warnings, by_term)
    return covariance, _caveats(design, labels, found.lone, effective_regions(found.rises))
