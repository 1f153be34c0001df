"""A start for each draw, from a polynomial fitted to the solutions of a few pilot draws."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from ...data_schemas.core.arrays import Array, Positions
from .inputs import Quantity

MOST_TERMS = 130
MOST_DEGREE = 14


@dataclass(frozen=True, eq=False)
class Basis:
    """Products of Chebyshev polynomials in the uncertain inputs, each scaled to [−1, 1].

    `features` is (1 + draws, inputs) and `powers` is (terms, inputs).
    """

    features: Array
    powers: Positions

    @classmethod
    def of(cls, quantities: Iterable[Quantity]) -> "Basis | None":
        """None when the draws are too few to repay a pilot."""
        raw = np.column_stack([each.values for each in quantities if each.uncertain])
        raw = np.where(np.isfinite(raw), raw, raw[:1])
        raw = raw[:, np.ptp(raw, axis=0) > 0]
        raw = raw[:, np.sort(np.unique(raw[:16], axis=1, return_index=True)[1])]
        positive = (raw > 0).all(axis=0)
        skewed = positive & (np.abs(raw.mean(axis=0) - raw[0]) > 0.05 * raw.std(axis=0))
        raw[:, skewed] = np.log(raw[:, skewed])
        count, budget = raw.shape[1], min(MOST_TERMS, len(raw) // 12)
        degrees = [d for d in range(1, MOST_DEGREE + 1) if math.comb(count + d, d) <= budget]
        # A straight line saves only a step or two a draw, so its pilot must be a small share.
        if not count or not degrees or (degrees == [1] and len(raw) < 60 * (count + 1)):
            return None
        picks = itertools.combinations_with_replacement(range(count + 1), degrees[-1])
        powers = np.array([np.bincount(pick, minlength=count + 1)[1:] for pick in picks])
        return cls(2 * (raw - raw.min(axis=0)) / np.ptp(raw, axis=0) - 1, powers)

    def pilot(self) -> Positions:
        """Rows that cover the cloud of draws out to its edge, so that nothing is extrapolated."""
        cloud = self.features[1:]
        radius = (((cloud - cloud.mean(axis=0)) / cloud.std(axis=0).clip(1e-300)) ** 2).sum(axis=1)
        order = np.argsort(-radius, kind="stable")
        spacing = np.linspace(0, 1, 3 * len(self.powers)) ** 4 * (len(order) - 1)
        ranks = np.maximum(spacing.astype(np.intp), np.arange(len(spacing)))
        return np.unique(order[ranks]) + 1

    def at(self, rows: Positions) -> Array:
        """The terms for these rows, (rows, terms)."""
        table = np.polynomial.chebyshev.chebvander(self.features[rows].T, self.powers.max())
        terms = table[0][:, self.powers[:, 0]]
        for values, powers in zip(table[1:], self.powers.T[1:], strict=True):
            terms = terms * values[:, powers]
        return np.asarray(terms)

    def fit(self, rows: Positions, solutions: Array, centre: Array) -> Array | None:
        """Coefficients (terms, unknowns) for the gap to `centre`, if they predict it well."""
        good = np.isfinite(solutions).all(axis=1)
        if good.sum() < 2 * len(self.powers):
            return None
        terms, gaps = self.at(rows[good]), solutions[good] - centre
        weights = np.linalg.lstsq(terms, gaps, rcond=1e-12)[0]
        return weights if np.abs(terms @ weights - gaps).max() <= np.abs(gaps).max() / 2 else None
