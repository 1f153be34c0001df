"""Remove any number of fixed effects from columns, by weighted least squares.

The effect with the most groups is eliminated exactly. Conjugate gradients solve for the others,
and turn to a sparse factorisation when the groups are too poorly connected for that to be quick.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array, Positions
from ...data_schemas.core.errors import ComputationError

PATIENCE = 400
MAX_STEPS = 10_000
MAX_FACTORED = 20_000
CELLS_AT_ONCE = 4_000_000


def indicators(effects: Sequence[Positions]) -> Any:
    """The sparse dummy matrix (rows, groups) of some effects, side by side."""
    from scipy.sparse import csr_array

    starts = np.cumsum([0, *(codes.max() + 1 for codes in effects)])
    rows, width = len(effects[0]), len(effects)
    index = np.int32 if rows * width < 2**31 else np.int64
    columns = np.empty((rows, width), dtype=index)
    for at, codes in enumerate(effects):
        columns[:, at] = codes + starts[at]
    ends = np.arange(0, columns.size + 1, width, dtype=index)
    return csr_array((np.ones(columns.size), columns.ravel(), ends), shape=(rows, starts[-1]))


def components(first: Positions, *others: Positions) -> tuple[int, Positions]:
    """The sets of rows that shared groups link: how many there are, and each row's."""
    from scipy.sparse import csr_array
    from scipy.sparse.csgraph import connected_components

    count, labels = int(first.max()) + 1, first
    for codes in others:
        home = np.zeros(codes.max() + 1, dtype=np.intp)
        home[codes] = labels
        links = pd.unique(labels * count + home[codes])
        graph = csr_array((np.ones(len(links)), np.divmod(links, count)), shape=(count, count))
        count, merged = connected_components(graph, directed=False)
        labels = merged.astype(np.intp)[labels]
    return count, labels


def is_nested(inner: Positions, outer: Positions) -> bool:
    """Whether every group of `inner` lies within one group of `outer`."""
    home = np.empty(inner.max() + 1, dtype=outer.dtype)
    home[inner] = outer
    return bool((home[inner] == outer).all())


def absorbed_parameters(effects: Sequence[Positions], clusters: Sequence[Positions] = ()) -> int:
    """The degrees of freedom that fixed effects use, counted as Stata's reghdfe counts them.

    Effects nested in a cluster cost nothing but the constant. The count is exact for two effects,
    and can be a little high for more.
    """
    free = [codes for codes in effects if not any(is_nested(codes, each) for each in clusters)]
    total = 0
    for at, codes in enumerate(free):
        redundant = max((components(codes, earlier)[0] for earlier in free[:at]), default=0)
        total += int(codes.max()) + 1 - redundant
    return max(total, 1) if effects else 0


def sum_by(codes: Positions, values: Array, count: int = 0) -> Array:
    """Each group's total of `values`, for at least `count` groups."""
    return np.asarray(np.bincount(codes, values, count), dtype=float)


def reciprocal(totals: Array) -> Array:
    """1 / totals, and 0 for a group with no weight."""
    return np.divide(1.0, totals, out=np.zeros_like(totals), where=totals > 1e-300)


class Absorber:
    """Fixed effects, each given as its rows' group numbers. Build once and use with any weights."""

    def __init__(self, effects: Sequence[Positions]) -> None:
        self.effects = sorted(effects, key=lambda codes: -codes.max())
        self._first = indicators(self.effects[:1]) if effects else None
        self._others = indicators(self.effects[1:]) if len(effects) > 1 else None

    def demean(
        self, values: Array, weights: Array | None = None, tolerance: float = 1e-11
    ) -> Array:
        """The residuals of `values`, (rows,) or (rows, columns), on the fixed effects.

        It stops when every group's weighted mean is within `tolerance` of zero, relative to the
        column's spread. A row with no weight gets its residual from the others' fit.
        """
        result = np.array(values, dtype=float, order="F")
        if not self.effects or not result.size:
            return result
        weights = np.ones(len(result)) if weights is None else weights
        columns = result.reshape(len(result), -1, order="F")
        system = _System(self._first, self._others, weights)
        # Sparse products are quickest on one column or on many.
        width = max(1, CELLS_AT_ONCE // len(result)) if columns.shape[1] > 3 else 1
        for start in range(0, columns.shape[1], width):
            chunk = columns[:, start : start + width]
            chunk[:] = system.residuals(np.array(chunk, order="C"), tolerance)
        return result

    def fit(self, scores: Array, weights: Array, goal: float) -> Array:
        """The fixed effects' fit to `scores / weights`, without dividing by tiny weights.

        It stops when no group's weighted mean residual exceeds `goal`.
        """
        fitted = np.zeros((len(scores), 1))
        if self._first is None:
            return fitted[:, 0]
        system = _System(self._first, self._others, weights)
        fitted += self._first @ (system.first_scale * (self._first.T @ scores[:, None]))
        if self._others is not None:
            left = self._others.T @ scores[:, None] - system.sums @ fitted
            fitted += system.within(self._others @ system.solve(left, np.array([goal])))
        return fitted[:, 0]


def demean(values: Array, effects: Sequence[Positions], weights: Array | None = None) -> Array:
    """The weighted residuals of `values` on fixed effects; a copy when there are none."""
    return Absorber(effects).demean(values, weights)


def _weighted_sums(dummies: Any, weights: Array) -> Any:
    data = np.repeat(weights, dummies.nnz // len(weights))
    return type(dummies)((data, dummies.indices, dummies.indptr), shape=dummies.shape).T


class _System:
    """The normal equations of the other effects, once the first is eliminated."""

    def __init__(self, first: Any, others: Any, weights: Array) -> None:
        self.first, self.others, self.weights = first, others, weights
        self.first_sums = _weighted_sums(first, weights)
        self.first_scale = reciprocal(first.T @ weights)[:, None]
        self.factored: Callable[[Array], Array] | None = None
        if others is not None:
            self.sums = _weighted_sums(others, weights)
            self.scale = reciprocal(others.T @ weights)[:, None]

    def within(self, values: Array) -> Array:
        values -= self.first @ (self.first_scale * (self.first_sums @ values))
        return values

    def residuals(self, values: Array, tolerance: float) -> Array:
        values = self.within(self.within(values))  # twice, lest a large mean leave rounding behind
        if self.others is None:
            return values
        spread = np.sqrt(self.weights @ values**2 / self.weights.sum())
        goal = np.maximum(tolerance * spread, 1e-14 * np.abs(values[self.weights > 0]).max(axis=0))
        values -= self.within(self.others @ self.solve(self.sums @ values, goal))
        return values

    def solve(self, right: Array, goal: Array) -> Array:
        for steps in (PATIENCE, MAX_STEPS):
            effects, solved = self.iterate(right.copy(), goal, steps)
            if solved:
                return effects
            if self.factored is None and len(self.scale) <= MAX_FACTORED:
                self.factored = self.factor()
        raise ComputationError(
            "The fixed effects could not be removed to full precision: too few rows link their "
            "groups, or the weights span too many orders of magnitude. Use fewer fixed effects."
        )

    def factor(self) -> Callable[[Array], Array]:
        from scipy.sparse import diags_array, eye_array
        from scipy.sparse.linalg import splu

        across = self.first_sums @ self.others
        matrix = self.sums @ self.others - across.T @ diags_array(self.first_scale[:, 0]) @ across
        root = np.sqrt(self.scale)
        matrix = diags_array(root[:, 0]) @ matrix @ diags_array(root[:, 0])
        ridged = (matrix + 1e-9 * eye_array(len(root))).tocsc()
        factors = splu(ridged, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
        return lambda residual: root * factors.solve(root * residual)

    def iterate(self, residual: Array, goal: Array, steps: int) -> tuple[Array, bool]:
        """Preconditioned conjugate gradients, a column at a time but side by side."""
        solution, direction = np.zeros_like(residual), np.zeros_like(residual)
        previous = np.zeros(residual.shape[1])
        for _ in range(steps):
            means = self.scale * residual
            active = np.abs(means).max(axis=0) > goal
            if not active.any():
                return solution, True
            guess = self.factored(residual) if self.factored else means
            size = np.einsum("gk,gk->k", residual, guess)
            direction = guess + size * reciprocal(previous) * direction
            image = self.sums @ self.within(self.others @ direction)
            step = active * size * reciprocal(np.einsum("gk,gk->k", direction, image))
            solution += step * direction
            residual -= step * image
            previous = size * active
        return solution, False
