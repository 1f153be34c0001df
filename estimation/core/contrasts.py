"""The dyadic jackknife's variance and degrees of freedom, for any linear combination of terms.

Neither follows from those of the terms, so an estimate keeps the sums behind them.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...data_schemas.core.arrays import Array, Mask, Positions

LEAST_FREEDOM = 4
"""With fewer, a small bloc's interval is far wider than placebo agreements show it need be."""
LONE_SHARE = 1 / 9
"""Of a combination's variance, past which the loss of that part leaves it without an estimate."""


def _shares(top: Array, bottom: Array) -> Array:
    return np.asarray(np.divide(top, bottom, out=np.zeros(np.shape(top)), where=bottom > 0))


def effective_regions(rises: Array) -> Array:
    """How many regions in effect carry each column of `rises` (regions, columns); at least 2."""
    return _shares(rises.sum(axis=0) ** 2, (rises**2).sum(axis=0)).clip(2, max(2, len(rises)))


@dataclass(frozen=True, eq=False)
class Sums:
    """Sums of outer products, each (terms, terms).

    Attributes:
        squares: Of the changes from leaving out each region.
        foreign, by_pair: Of each pair's influence: over foreign pairs, and over all.
        alone: Of the changes from leaving out each directed pair. Zero unless some term cannot
            do without a region, since only such a term needs it.
    """

    squares: Array
    foreign: Array
    by_pair: Array
    alone: Array

    def along(self, weights: Array) -> "Sums":
        """The same for the combinations `weights` (terms, combinations)."""
        return Sums(*(weights.T @ each @ weights for each in vars(self).values()))

    def measure(self, rises: Array, lone: Mask, most: Array) -> tuple[Array, Array]:
        """The covariance, and each term's degrees of freedom, which are at `most` so many.

        `rises` is (regions, terms). `lone` marks the terms that cannot do without some region.
        """
        effective = np.minimum(effective_regions(rises), most + 1)
        # A pair whose other end cannot be left out was counted only once.
        net = self.squares - self.foreign * np.outer(~lone, ~lone)
        alone = self.alone * np.outer(lone, lone)
        floors = np.maximum(np.diag(self.by_pair), np.diag(alone))
        variances = np.maximum((1 - 1 / effective) * np.diag(net), floors)
        freedom = np.maximum(effective - 1, min(LEAST_FREEDOM, len(rises) - 1))
        larger = _larger(np.mean(1 - 1 / effective) * net, self.by_pair + alone, variances)
        return larger, np.minimum(freedom, most)


def _larger(first: Array, second: Array, variances: Array) -> Array:
    """A covariance with these `variances` and the correlations of the larger of two matrices.

    In the basis that makes both diagonal, the larger takes the greater entry in each direction.
    `second` is positive semi-definite, and so the result is.
    """
    from scipy.linalg import eigh

    if not (np.isfinite(first).all() and np.isfinite(second).all()):
        return np.full(first.shape, np.nan)
    se = np.sqrt(variances)
    first, second = (_shares(each, np.outer(se, se)) for each in (first, second))
    second += 1e-10 * np.eye(len(se))
    values, vectors = eigh(first, second)
    root = second @ vectors * np.sqrt(np.maximum(values, 1))
    root *= (se / np.linalg.norm(root, axis=1))[:, None]
    return np.asarray(root @ root.T)


@dataclass(frozen=True, eq=False)
class Contrasts:
    """What the errors of combinations of some `terms` rest on.

    Attributes:
        rises: The rise in the inverse Hessian when each region leaves, (regions, terms, terms).
        bread: The inverse Hessian.
        lost, lost_with: The parts of the inverse Hessian's root (parts, terms) that cannot be
            estimated without some region, and that region for each.
    """

    terms: Sequence[str]
    sums: Sums
    rises: Array
    bread: Array
    lost: Array
    lost_with: Positions

    def measure(self, weights: Array) -> tuple[Array, Array]:
        """The covariance and degrees of freedom of the combinations (terms, combinations).

        A part that needs one region has one degree of freedom, and counts by its share of the
        variance, as in Welch's formula.
        """
        lost = np.zeros((len(self.rises), weights.shape[1]))
        np.add.at(lost, self.lost_with, (self.lost @ weights) ** 2)
        shares = _shares(lost, (self.bread @ weights * weights).sum(axis=0))
        most = 1 / (shares**2).sum(axis=0).clip(1e-12, 1)
        rises = (self.rises @ weights * weights).sum(axis=1)
        return self.sums.along(weights).measure(rises, shares.max(axis=0) > LONE_SHARE, most)


class Freedom(dict[str, float]):
    """Degrees of freedom by term, with the `contrasts` that give those of their combinations."""

    def __init__(self, by_term: Mapping[str, float], contrasts: Contrasts | None = None) -> None:
        super().__init__(by_term)
        self.contrasts = contrasts


def contrasts_of(freedom: Mapping[str, float]) -> Contrasts | None:
    return freedom.contrasts if isinstance(freedom, Freedom) else None


def combined_errors(
    terms: Sequence[str], covariance: Array, freedom: Mapping[str, float], weights: Array
) -> tuple[Array, Array]:
    """The covariance and degrees of freedom of combinations (terms, combinations) of terms that
    each have their own `freedom`.

    A multiple of one term has that term's. So has any combination the fewest among its parts,
    when the sums behind them are not known.
    """
    matrix, sizes = weights.T @ covariance @ weights, np.sqrt(np.diag(covariance))[:, None]
    read = np.abs(weights) * sizes > 1e-7 * (np.abs(weights) * sizes).max(axis=0)
    own = np.array([freedom[term] for term in terms])
    fewest = np.where(read, own[:, None], own.max()).min(axis=0)
    contrasts, single = contrasts_of(freedom), read.sum(axis=0) <= 1
    if contrasts is None or single.all() or list(contrasts.terms) != list(terms):
        return matrix, fewest
    found, degrees = contrasts.measure(weights)
    scale = np.where(single, np.sqrt(_shares(np.diag(matrix), np.diag(found))), 1.0)
    return found * np.outer(scale, scale), np.where(single, fewest, degrees)
