"""Weighted least squares on fixed effects, for rows sorted by the first of them.

The first effect is eliminated exactly. Conjugate gradients solve for the others, and turn to a
sparse factorisation when the groups are too poorly connected for that to be quick. Columns are
held as (columns, rows).
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...data_schemas.core.arrays import Array, Positions
from ...data_schemas.core.errors import ComputationError
from ..kernels.choice import kernels_for
from ..kernels.layout import SortedEffects
from ..kernels.plain import first_fit, other_totals

PATIENCE = 400
FEW_STEPS = 40
MAX_STEPS = 10_000
MAX_FACTORED = 20_000
CELLS_AT_ONCE = 200_000  # of the other effects' coefficients, which should stay in the cache
RIDGE = 1e-6


def _quotient(top: Array | float, bottom: Array) -> Array:
    return np.asarray(np.divide(top, bottom, out=np.zeros(bottom.shape), where=bottom > 1e-300))


@dataclass(frozen=True, eq=False)
class Couples:
    """Groups of the second and third effects whose heaviest rows they share, and their `rows`.

    In gravity these are a region's exporter and importer effects in one period, which its flow to
    itself ties so closely that they are best solved together. `partner` is each group's other half,
    or itself. `homes` are the rows' groups in the first effect.
    """

    partner: Positions
    rows: Positions
    homes: Positions


def find_couples(effects: SortedEffects, weights: Array) -> Couples | None:
    if len(effects.codes) < 2:
        return None
    (left, right), count = effects.codes[:2], effects.bounds[-1]
    kernels = kernels_for(len(weights))
    own, others = (kernels.heaviest_rows(codes, weights, count) for codes in (left, right))
    own = own[own >= 0]
    own = own[left[others[right[own]]] == left[own]]
    partner = np.arange(count)
    partner[left[own]], partner[right[own]] = right[own], left[own]
    rows = np.flatnonzero(partner.astype(np.uint32).take(left) == right)
    return Couples(partner, rows, np.searchsorted(effects.starts, rows, side="right") - 1)


class Projection:
    """The normal equations of the fixed effects under one set of weights."""

    def __init__(
        self,
        effects: SortedEffects,
        weights: Array,
        couples: Couples | None,
        sums: tuple[Array, Array, Array] | None = None,
    ) -> None:
        self.effects, self.weights, self.couples = effects, weights, couples
        first, totals, left = self.sums = sums or kernels_for(len(weights)).weigh(effects, weights)
        self.total, self.first_scale = first.sum(), _quotient(1.0, first)
        self.scale, diagonal = _quotient(1.0, totals), left + RIDGE * totals
        self.factored: Callable[[Array], Array] | None = None
        self.inverse = _quotient(1.0, diagonal)
        if couples is not None:  # invert each couple's 2 × 2 block
            own = weights[couples.rows]
            own = own * (1 - own * self.first_scale[couples.homes])
            shared = np.bincount(effects.codes[0, couples.rows], own, len(totals))
            shared = shared + shared[couples.partner]
            shared = np.minimum(shared, np.minimum(left, left[couples.partner]))
            self.pull = shared * self.inverse[couples.partner]
            self.inverse = _quotient(1.0, diagonal - shared * self.pull)

    def updated(
        self, weights: Array, near: SortedEffects, groups: Positions, rows: Positions
    ) -> "Projection":
        """Nearly the projection under `weights` that are lower in a part, as `around` gives it.

        A group with under a billionth of its weight left counts as empty. There must be no slopes.
        """
        weigh, (first, totals, left) = kernels_for(len(weights)).weigh, self.sums
        before, after = (weigh(near, each[rows]) for each in (self.weights, weights))
        first, remaining = first.copy(), totals - before[1] + after[1]
        first[groups], used = after[0], remaining > 1e-9 * totals
        sums = first, used * remaining, used * np.maximum(left - before[2] + after[2], 0)
        return Projection(self.effects, weights, self.couples, sums)

    def add(self, coefficients: Array, columns: Array) -> None:
        """Add the other effects, at `coefficients`, to `columns`, and remove the first effect."""
        kernels = kernels_for(len(self.weights), len(columns))
        kernels.add(self.effects, self.weights, self.first_scale, coefficients, columns)

    def remove(self, columns: Array, tolerance: Array | float, goal: Array | float = 0.0) -> None:
        """Replace contiguous `columns` by their residuals.

        It stops when every group's weighted mean is within `goal` of zero, or within `tolerance`
        relative to the column's spread. Each may be given by column.
        """
        count, groups = len(columns), len(self.scale)
        tolerances, goals = np.broadcast_to(tolerance, count), np.broadcast_to(goal, count)
        width = 4 * max(1, CELLS_AT_ONCE // max(4 * groups, len(self.weights) // 2))
        for start in range(0, count, width):
            own = slice(start, start + width)
            block = columns[own]
            centre = kernels_for(len(self.weights), len(block)).centre
            rounding = 1e-15 * np.maximum(block.max(axis=1), -block.min(axis=1))
            totals, (squares, peaks) = centre(self.effects, self.weights, self.first_scale, block)
            if groups:
                relative = tolerances[own] * np.sqrt(squares / self.total)
                limits = np.max([goals[own], relative, 1e-14 * np.sqrt(peaks)], axis=0)
                # Where the first effect leaves only rounding, the others have nothing to solve for.
                limits[np.sqrt(peaks) <= rounding] = np.inf
                if found := self._iterate(-totals, self._largest_means, limits, PATIENCE):
                    coefficients = found[0]
                else:
                    # Rounding in a large group's total can exceed the limit. What a rough fit
                    # leaves has far smaller totals, and so far less rounding.
                    rough = np.maximum(limits, 1e-9 * self._largest_means(totals))
                    self.add(self.solve(-totals, rough), block)
                    totals = centre(self.effects, self.weights, self.first_scale, block)[0]
                    coefficients = self.solve(-totals, limits)
                if coefficients.any():
                    self.add(coefficients, block)

    def fit(self, scores: Array, goal: float) -> Array:
        """The effects' fit to `scores / weights`, without dividing by tiny weights.

        It stops when no group's weighted mean residual exceeds `goal`.
        """
        fitted = first_fit(self.effects, self.first_scale, scores)
        if len(self.scale):
            totals = other_totals(self.effects, scores - self.weights * fitted, self.effects.loads)
            others = np.zeros((1, len(scores)))
            self.add(self.solve(totals[None], np.array([goal])), others)
            fitted += others[0]
        return fitted

    def solve(self, right: Array, goals: Array) -> Array:
        """The other effects' coefficients that give the totals `right`, (columns, groups)."""
        for steps in (PATIENCE, MAX_STEPS):
            if found := self._iterate(right, self._largest_means, goals, steps):
                return found[0]
            if self.factored is None and len(self.scale) <= MAX_FACTORED:
                self.factored = self._factor()
        raise ComputationError(
            "The fixed effects could not be removed to full precision: too few rows link their "
            "groups, or the weights span too many orders of magnitude. Use fewer fixed effects."
        )

    def explained(self, right: Array, tolerance: float) -> Array | None:
        """The weighted products of the other effects' fits to columns with the totals `right`.

        Their error is the square of the fits' own, so a few steps bring it within `tolerance` of
        their size. Returns None if a few steps do not.
        """
        goals = tolerance * self._energies(right)
        if not (found := self._iterate(right, self._energies, goals, FEW_STEPS)):
            return None
        solution, residual = found
        return np.asarray(
            solution @ right.T + residual @ (solution + self._precondition(residual)).T
        )

    def _largest_means(self, residual: Array) -> Array:
        return np.asarray(np.abs(self.scale * residual).max(axis=1))

    def _energies(self, residual: Array) -> Array:
        return np.asarray(np.einsum("kg,kg->k", residual, self._precondition(residual)))

    def _precondition(self, residual: Array) -> Array:
        if self.factored is not None:
            return self.factored(residual)
        if self.couples is not None:
            residual = residual - self.pull * residual.take(self.couples.partner, axis=1)
        return self.inverse * residual

    def _iterate(
        self, right: Array, measure: Callable[[Array], Array], goals: Array, steps: int
    ) -> tuple[Array, Array] | None:
        """Preconditioned conjugate gradients, a column at a time but side by side.

        Returns the solution and what it leaves of `right`, once that measures within the goals.
        """
        found, left, active = np.zeros(right.shape), right.copy(), np.arange(len(right))
        residual, solution, direction = right.copy(), found.copy(), found.copy()
        previous, product = np.zeros(len(right)), kernels_for(len(self.weights), len(right)).product
        for _ in range(steps):
            going = measure(residual) > goals
            if not going.all():
                found[active], left[active] = solution, residual
                if not going.any():
                    return found, left
                active, goals, previous = active[going], goals[going], previous[going]
                residual, solution, direction = residual[going], solution[going], direction[going]
            guess = self._precondition(residual)
            size = np.einsum("kg,kg->k", residual, guess)
            direction *= _quotient(size, previous)[:, None]
            direction += guess
            image = product(self.effects, self.weights, self.first_scale, direction)
            step = _quotient(size, np.einsum("kg,kg->k", direction, image))[:, None]
            solution += step * direction
            residual -= step * image
            previous = size
        return None

    def _factor(self) -> Callable[[Array], Array]:
        from scipy.sparse import eye_array
        from scipy.sparse.linalg import splu

        first, others = sparse_columns(self.effects, self.weights, self.first_scale, self.scale)
        across = first.T @ others
        ridged = others.T @ others - across.T @ across + 1e-9 * eye_array(len(self.scale))
        factors = splu(ridged.tocsc(), permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0)
        root = np.sqrt(self.scale)
        return lambda residual: root * factors.solve((root * residual).T).T


def sparse_columns(
    effects: SortedEffects, weights: Array, first_scale: Array, scale: Array
) -> tuple[Any, Any]:
    """The weighted columns of the first effect and of the others, each of length one or zero."""
    from scipy.sparse import csr_array

    def matrix(codes: Any, loads: Array | None, scales: Array) -> Any:
        values = np.sqrt(weights * scales[codes]) * (1 if loads is None else loads)
        ends = np.arange(0, codes.size + 1, len(codes))
        return csr_array((values.T.ravel(), codes.T.ravel(), ends), (len(weights), len(scales)))

    count, width = len(first_scale), 1 if effects.basis is None else len(effects.basis)
    homes = np.repeat(np.arange(count), np.diff(effects.starts)) + count * np.arange(width)[:, None]
    first = matrix(homes, effects.basis, np.tile(first_scale, width))
    return first, matrix(effects.codes.astype(np.intp), effects.loads, scale)
