"""The dyadic jackknife of an estimator that can leave a region out by its own means."""

from collections.abc import Sequence

import numpy as np

from ...data_schemas.core.arrays import Array
from ..core.contrasts import Contrasts, Freedom, Sums
from .dyadic_jackknife import dyadic_note
from .sandwich import Covariance, one_way


def from_region_changes(
    terms: Sequence[str], changes: Array, rises: Array, repeated: Array, by_pair: Array
) -> Covariance:
    """The covariance, with each term's degrees of freedom.

    Args:
        changes: From leaving out each region, (regions, terms). No term may need any one.
        rises: Of the covariance under equal variances, (regions, terms, terms).
        repeated: The noise that the squared changes count more than once.
        by_pair: The covariance were pairs independent, which is the floor.
    """
    count = len(terms)
    sums = Sums(one_way(changes), repeated, by_pair, np.zeros((count, count)))
    own, lone = np.diagonal(rises, axis1=1, axis2=2).clip(0), np.zeros(count, dtype=bool)
    matrix, freedom = sums.measure(own, lone, np.full(count, np.inf))
    contrasts = Contrasts(terms, sums, rises, matrix, changes[:0], np.zeros(0, dtype=np.intp))
    by_term = Freedom(dict(zip(terms, freedom.tolist(), strict=True)), contrasts)
    return Covariance(matrix, dyadic_note(freedom), float(freedom.min()), (), by_term)
