"""The covariances behind first stages and tests, under the errors chosen for the coefficients."""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from ...data_schemas.core.arrays import Array, Positions
from ...model.runtime.workers import Workers
from ..core.contrasts import Sums
from ..inference.dyadic_jackknife import absences
from ..inference.error_model import ErrorModel, Linearised
from ..inference.jackknife import ON_REQUEST
from ..inference.leverage import deletions
from ..inference.sandwich import multiway, one_way, own_noise, regions
from ..regression.combined_fit import CombinedFit
from ..regression.design import Design
from ..regression.poisson import Fit


class Spreads(NamedTuple):
    """A covariance, which may be indefinite, and a bound that is not.

    `freedom` is given when the errors have fewer degrees of freedom than their units suggest.
    """

    matrix: Array
    bound: Array
    freedom: float | None = None


def projection_fit(basis: Array, residuals: Array, weights: Array) -> Fit:
    """A regression on an orthonormal basis. It and the residuals carry the weights' roots."""
    mass = weights / weights.max()
    root = np.sqrt(mass)
    return Fit(np.zeros(basis.shape[1]), mass, basis / root[:, None], mass, root * residuals)


@dataclass(frozen=True, eq=False)
class Projections(Linearised[Spreads]):
    """The slopes of regressions on an orthonormal basis, from its `first` column.

    The basis and the residuals carry root weights. Slopes are flattened (equation, column).
    """

    basis: Array
    first: int
    residuals: Array

    def sandwich(self, model: ErrorModel) -> Spreads:
        kept, factor = self.basis[:, self.first :], model.factor(self.basis.shape[1])
        matrix, bound = model.spreads(np.hstack([kept * e[:, None] for e in self.residuals.T]))
        return Spreads(factor * matrix, factor * bound)

    def classical(self, model: ErrorModel) -> Spreads:
        rows, columns = self.basis.shape
        matrix = np.kron(self.residuals.T @ self.residuals, np.eye(columns - self.first)) / rows
        return Spreads(model.factor(columns) * matrix, model.factor(columns) * matrix)

    def jackknife(self, model: ErrorModel) -> Spreads:
        groups = model.design.cluster_codes or [np.arange(len(self.basis))]
        return Spreads(*multiway(partial(self._deleting, model.design), groups))

    def dyadic_jackknife(self, model: ErrorModel) -> Spreads:
        design, picks = model.design, np.eye(self.basis.shape[1])[self.first :]
        origin, destination, _ = regions(design.rows)
        fits = [CombinedFit.of(each, picks) for each in self._fits(design)]
        found = [absences(design, each, origin, destination, Workers(1)) for each in fits]
        influence = np.hstack([each.influence for each in fits])
        foreign = own_noise(influence, origin, destination)
        by_pair = foreign + one_way(influence * (origin == destination)[:, None], origin)
        sums = Sums(
            one_way(np.hstack([each.changes for each in found])), foreign, by_pair, 0 * foreign
        )
        lone = np.hstack([each.lone.any(axis=0) for each in found])
        rises = np.hstack([each.rises for each in found])
        matrix, freedom = sums.measure(rises, lone, np.where(lone, 1, np.inf))
        return Spreads(matrix, matrix, float(freedom.min()))

    def _fits(self, design: Design) -> list[Fit]:
        return [projection_fit(self.basis, each, design.weights) for each in self.residuals.T]

    def _deleting(self, design: Design, codes: Positions) -> Array:
        found = (
            deletions(fit, design.effect_codes, codes, ON_REQUEST) for fit in self._fits(design)
        )
        changes = np.hstack([each.changes[:, self.first :] for each in found])
        return (1 - 1 / len(changes)) * changes.T @ changes
