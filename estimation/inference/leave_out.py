"""One Newton step on a fit less some of its rows, with the fixed effects projected out anew."""

from typing import NamedTuple

import numpy as np

from ...data_schemas.core.arrays import Array, Mask, Positions
from ..kernels.choice import kernels_for
from ..kernels.plain import other_totals
from ..regression.combined_fit import CombinedFit
from ..regression.fixed_effects import Absorber, reciprocal
from ..regression.poisson import Fit, gram
from ..regression.projection import Projection

LONE = 1e-6
WEAKENED = 0.05


class Absence(NamedTuple):
    """What the loss of some rows does.

    Attributes:
        change: For each term, the estimate less the new one.
        rise: A matrix R (terms, any) with RR' the rise in the inverse Hessian.
        lone: Whether each term is no longer identified.
        lost: The parts of the inverse Hessian's root (parts, terms) that no longer are.
    """

    change: Array
    rise: Array
    lone: Mask
    lost: Array


def affected_terms(fit: Fit, directions: Array) -> Mask:
    """The terms that move along some directions (count, terms) of the whitened coefficients."""
    moves = np.abs(directions @ fit.root.T) / np.linalg.norm(fit.root, axis=1)
    # A mean survives the loss of parts that hold up to about a tenth of its variance.
    limit = np.where(fit.pooled, 1 / 3, 0.01) if isinstance(fit, CombinedFit) else 0.01
    return np.asarray((moves > limit).any(axis=0))


class LeaveOut:
    """A fit, ready to lose any rows. They are given by their places in the absorber's order.

    The step needs only the weighted products of the working residual and the whitened terms, net
    of the effects. These are updated from the rows that go, to a relative `tolerance`. Where
    little is left of some term the update would lose digits, so the columns are projected in full.
    """

    def __init__(self, fit: Fit, absorber: Absorber) -> None:
        self.fit, self.absorber = fit, absorber
        self.weights = absorber.sort(fit.curvature)
        self.couples = absorber.couples(self.weights)
        self.columns = np.empty((1 + fit.root.shape[1], len(self.weights)))
        absorber.sort(fit.scores * reciprocal(fit.curvature), self.columns[0])
        absorber.sort(fit.whitened.T, self.columns[1:])
        self.products = gram(self.columns.T, self.weights)
        self.whole = absorber.project(self.weights, self.couples) if absorber.effects else None

    def __call__(self, rows: Positions, tolerance: float) -> Absence:
        weights = self.weights.copy()
        weights[rows] = 0
        if self.whole is None:
            return self._step(gram(self.columns.T, weights))
        products = self._updated(self.whole, weights, rows, tolerance)
        if products is None or not np.linalg.eigvalsh(products[1:, 1:])[0] > WEAKENED:
            columns = self.columns.copy()
            self.absorber.project(weights, self.couples).remove(columns[1:], 1e-7)
            products = gram(columns.T, weights)
        return self._step(products)

    def _updated(
        self, whole: Projection, weights: Array, rows: Positions, tolerance: float
    ) -> Array | None:
        if whole.effects.basis is None and whole.effects.loads is None:
            near, groups, rows = whole.effects.around(rows)
            projection = whole.updated(weights, near, groups, rows)
        else:
            projection = self.absorber.project(weights, self.couples)
            near, groups, rows = projection.effects.around(rows)
        columns, before = self.columns.take(rows, axis=1), self.weights[rows]
        products = self.products - gram(columns.T, before)
        # Every group's total was zero, so what it is now follows from the nearby rows alone.
        totals = -np.array([other_totals(near, before * own, near.loads) for own in columns])
        if (after := weights[rows]).any():
            centre = kernels_for(len(rows), len(columns)).centre
            totals += centre(near, after, projection.first_scale[groups], columns)[0]
            products += gram(columns.T, after)
        explained = projection.explained(totals, tolerance)
        return None if explained is None else products - explained

    def _step(self, products: Array) -> Absence:
        root = self.fit.root
        values, vectors = np.linalg.eigh(products[1:, 1:])
        free, left = vectors[:, values > LONE], values[values > LONE]
        step = free @ (free.T @ products[1:, 0] / left)
        rise = root @ free * np.sqrt(np.maximum(1 / left - 1, 0))
        lost = vectors[:, values <= LONE].T
        return Absence(-root @ step, rise, affected_terms(self.fit, lost), lost @ root.T)
