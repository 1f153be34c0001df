"""The cluster jackknife covariance, and the warning for fits that need it."""

from dataclasses import replace

import numpy as np

from ...data_schemas.checks.keyed import spread
from ...data_schemas.core.arrays import Array, Mask, Positions
from ...data_schemas.core.caveats import with_remedy
from ...data_schemas.core.errors import InputError, listing
from ..regression.design import Design
from ..regression.fixed_effects import reciprocal
from ..regression.poisson import Fit
from .leverage import Deletions, Effort, deletions
from .quick_leverage import quick_deletions
from .sandwich import Covariance, independent_units, multiway, repair_covariance, require_no_hub

ON_REQUEST = Effort(cells=1e8, projections=500)
AS_A_CHECK = Effort(cells=5e6, projections=5, negligible=0.02)
NOTABLY_WIDER = 1.1
MOST_CHECKED_IN_FULL = 30_000  # rows


def _within_one_cluster(regressors: Array, clusters: Positions) -> Mask:
    """The terms that are zero outside a single cluster."""
    found = np.zeros(regressors.shape[1], dtype=bool)
    for at, column in enumerate(regressors.T):
        used = column != 0
        found[at] = not (used & (clusters != clusters[used.argmax()])).any()
    return found


def _deletions(design: Design, fit: Fit, clusters: Positions, effort: Effort) -> Deletions:
    found = None
    if effort.negligible and len(design) > MOST_CHECKED_IN_FULL:
        found = quick_deletions(fit, design.effect_codes, clusters, effort)
    found = found or deletions(fit, design.effect_codes, clusters, effort)
    if not found.shortcut:
        return found
    return replace(found, lone=found.lone | _within_one_cluster(design.regressors.values, clusters))


def _measure(
    design: Design, fit: Fit, effort: Effort, earlier: Fit | None
) -> tuple[Array, Array, list[str], str]:
    """The covariance, its conservative bound, the lone terms, and any shortcut taken."""
    found: list[Deletions] = []

    def piece(codes: Positions) -> Array:
        found.append(_deletions(design, fit, codes, effort))
        changes = found[-1].changes
        if earlier is not None:
            changes = changes + _deletions(design, earlier, codes, effort).changes
        return (1 - 1 / len(changes)) * changes.T @ changes

    matrix, bound = multiway(piece, design.cluster_codes or [np.arange(len(design))])
    names = enumerate(design.regressors.names)
    lone = [name for at, name in names if any(each.lone[at] for each in found)]
    return matrix, bound, lone, max(each.shortcut for each in found)


def _lone_warning(design: Design, lone: list[str]) -> tuple[str, ...]:
    text = (
        f"The estimate of {listing(map(repr, lone))} rests on a single "
        f"{'cluster' if design.clusters else 'row'}, whose own noise cannot be measured. "
        "Its standard error and every band that uses it are too narrow."
    )
    return (text,) if lone else ()


def jackknife(
    design: Design, fit: Fit, linear: bool, earlier: Fit | None = None
) -> tuple[Covariance, tuple[str, ...]]:
    """(G-1)/G times the sum of squared leave-one-cluster-out changes, and any caveat."""
    count, words, notes = independent_units(design)
    matrix, bound, lone, shortcut = _measure(design, fit, ON_REQUEST, earlier)
    matrix, repairs = repair_covariance(matrix, bound)
    if shortcut:
        notes += (
            f"The design is too large for the full jackknife, so it was made by {shortcut}. "
            "The errors may be a little small.",
        )
    note = f"Standard errors are from the linearised jackknife, {words}."
    freedom = count - 1 if linear or design.clusters else None
    return Covariance(matrix, note, freedom, notes + repairs), _lone_warning(design, lone)


def _remedy(design: Design) -> str:
    """The errors that the manual recommends: by region, wherever the rows allow them."""
    some = replace(design, positions=design.positions[spread(len(design), 2000)])  # enough to tell
    try:
        independent_units(some, by_region=True)
        require_no_hub(some)
    except InputError:
        return 'Set errors = "jackknife" to use it.'
    return 'Set errors = "dyadic_jackknife", which also allows for shocks to a region\'s pairs.'


def leverage_caveats(
    design: Design, fit: Fit, covariance: Array, compare: bool, earlier: Fit | None = None
) -> tuple[str, ...]:
    """Say how much wider the jackknife is, when concentrated leverage makes it notably so.

    Without `compare` only terms that rest on a single cluster are reported.
    """
    matrix, bound, lone, shortcut = _measure(design, fit, AS_A_CHECK, earlier)
    ratios = np.sqrt(np.diag(repair_covariance(matrix, bound)[0]) * reciprocal(np.diag(covariance)))
    if shortcut:  # clusters in several ways subtract a part, and with it most of a rough figure
        ratios[np.diag(matrix) < np.diag(bound) / 2] = 0
    wider = [
        f"{ratio - 1:.0%} wider for {name}"
        for name, ratio in zip(design.regressors.names, ratios, strict=True)
        if compare and ratio >= NOTABLY_WIDER and name not in {*lone, *design.background}
    ]
    text = with_remedy(
        f"A few {'clusters' if design.clusters else 'rows'} carry much of the information, which "
        f"makes the usual errors too small. The jackknife band is about {listing(wider, 4)}"
        f"{f' ({shortcut})' if shortcut else ''}.",
        _remedy(design) if wider else "",
    )
    return _lone_warning(design, lone) + ((text,) if wider else ())
