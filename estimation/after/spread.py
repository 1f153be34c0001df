"""How much a term's effect differs from one pair of regions to another.

A pair in which the term changes over time shows its own effect in its residuals, but with noise.
Pairs of the same size in which it never changes show that noise, trends included, when they are
given the same timing. The spread is what is left of the variance.
"""

from dataclasses import dataclass

import numpy as np

from ...data_schemas.core.arrays import Array, Positions
from ...data_schemas.core.errors import InputError, counted
from ..core.estimate import Estimate
from ..inference.sandwich import regions
from ..regression.fixed_effects import cross_groups, reciprocal, sum_by
from .refitting import Finished

FEWEST_PAIRS = 20
MATCHES = 6
PAIRS_A_CLASS, MOST_CLASSES = 30, 10


@dataclass(frozen=True)
class Spread:
    """The estimated `variance` of the effect across so many `pairs`, and its standard `error`."""

    variance: float
    error: float
    pairs: int

    def quantiles(self, shares: Array) -> Array:
        """Of the standard deviation, under a flat prior on it. It is never exactly zero."""
        grid = np.linspace(0, np.sqrt(max(self.variance, 0) + 5 * self.error), 2001)
        logs = -(((grid**2 - self.variance) / max(self.error, 1e-100)) ** 2) / 2
        mass = np.exp(logs - logs.max()).cumsum()
        return np.asarray(np.interp(shares, mass / mass[-1], grid))

    @property
    def typical(self) -> float:
        return float(self.quantiles(np.array(0.5)))

    def deviations(self, count: int, random: np.random.Generator) -> Array:
        """Draws of one more agreement's effect less the average."""
        return self.quantiles(random.random(count)) * random.standard_normal(count)


@dataclass(frozen=True, eq=False)
class _Pairs:
    """Foreign pairs, with both directions as one, in arrays (pairs, periods).

    `sizes` has each pair's mean fitted value, in logs and without the term's effect.
    """

    term: Array
    residuals: Array
    weights: Array
    sizes: Array

    @classmethod
    def of(cls, finished: Finished, term: str) -> "_Pairs":
        design, mean = finished.design, finished.mean
        origin, destination, _ = regions(design.rows)
        period = design.rows.codes("period")[0]
        weights = design.weights * (mean if finished.power == 1 else 1.0)
        residuals = (design.outcome - mean) / (mean if finished.power else 1.0)
        for end in (origin, destination):  # a large flow hides part of its residual in the effects
            own = cross_groups(end, period)
            residuals = residuals / np.maximum(1 - weights / sum_by(own, weights)[own], 0.1)
        pair = cross_groups(np.minimum(origin, destination), np.maximum(origin, destination))
        shape, weights = (pair.max() + 1, period.max() + 1), weights * (origin != destination)

        def total(values: Array | float) -> Array:
            cells = np.ravel_multi_index((pair, period), shape)
            sums = np.bincount(cells, weights * values, shape[0] * shape[1])
            return sums.astype(float).reshape(shape)

        mass = total(1.0)
        column = design.regressors.values[:, design.regressors.names.index(term)]
        values, left = (total(each) * reciprocal(mass) for each in (column, residuals))
        effect = finished.estimate.coefficients[term] * column
        sizes = (np.log(mean) if finished.power else mean) - effect
        return cls(values, left, mass, total(sizes).sum(axis=1) * reciprocal(mass.sum(axis=1)))

    def slopes(self, pairs: Positions, timed_as: Positions) -> Array:
        """The slope of the pairs' residuals on other pairs' term; NaN where that has no change."""
        term, weights = self.term[timed_as], self.weights[pairs] * (self.weights[timed_as] > 0)
        weights = weights * reciprocal(weights.sum(axis=-1, keepdims=True))
        centred = term - (weights * term).sum(axis=-1, keepdims=True)
        variance = (weights * centred**2).sum(axis=-1)
        varies = variance > 1e-12 * (weights * term**2).sum(axis=-1)
        products = (weights * centred * self.residuals[pairs]).sum(axis=-1)
        return np.asarray(products / np.where(varies, variance, np.nan))


def spread_across_pairs(fit: Estimate, term: str) -> Spread:
    """The spread of the effect of one of a panel regression's terms."""
    finished = Finished.of(fit, "A band for a particular agreement")
    if not {"origin", "destination", "period"} <= {*finished.data.key_columns()}:
        raise InputError(
            "A band for a particular agreement needs an estimate from a panel, with an origin, a "
            "destination and a period in each row."
        )
    pairs = _Pairs.of(finished, term)
    order = np.argsort(pairs.sizes)
    order = order[(pairs.weights[order] > 0).sum(axis=1) > 1]
    changes = np.isfinite(pairs.slopes(order, order))
    changing, steady = order[changes], order[~changes]
    if min(len(changing), len(steady)) < FEWEST_PAIRS:
        raise InputError(
            f"'{term}' changes over time for {counted(len(changing), 'pair')} and stays the same "
            f"for {len(steady):,}. The spread of its effect needs {FEWEST_PAIRS} of each. If it "
            "is one agreement's own term, its band is that agreement's already: remove particular."
        )
    nearest = np.searchsorted(pairs.sizes[steady], pairs.sizes[changing]) - MATCHES // 2
    matches = steady[nearest.clip(0, len(steady) - MATCHES)[:, None] + np.arange(MATCHES)]
    noise = np.ma.masked_invalid(pairs.slopes(matches, changing[:, None]) ** 2).mean(axis=1)
    if (matched := ~np.ma.getmaskarray(noise)).sum() < FEWEST_PAIRS:
        raise InputError(
            f"Too few pairs without a change in '{term}' are seen in the same periods as those "
            "with one, so the spread of its effect cannot be told from noise. Remove particular."
        )
    return _pooled(pairs.slopes(changing, changing)[matched] ** 2, np.asarray(noise)[matched])


def _pooled(squares: Array, noise: Array) -> Spread:
    """The mean excess of squares over noise. Pairs come by size, and noisy classes count less."""
    count, excess = len(squares), squares - noise
    classes = np.arange(count) * min(max(count // PAIRS_A_CLASS, 1), MOST_CLASSES) // count
    usual, variance = (np.bincount(classes, noise) / np.bincount(classes))[classes], 0.0
    for _ in range(4):
        weights = (usual + max(variance, 1e-30)) ** -2
        weights /= weights.sum()
        variance = float(weights @ excess)
    return Spread(variance, float(np.linalg.norm(weights * (excess - variance))), count)
