"""The covariances behind first stages and tests, under the errors chosen for the coefficients."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from ...data_schemas.core.arrays import Array, Positions
from ..inference.error_model import ErrorModel, Linearised
from ..inference.jackknife import ON_REQUEST
from ..inference.leverage import deletions
from ..inference.sandwich import multiway
from ..regression.design import Design
from ..regression.poisson import Fit


@dataclass(frozen=True, eq=False)
class Projections(Linearised[tuple[Array, Array]]):
    """The slopes of regressions on an orthonormal basis, from its `first` column.

    The basis and the residuals carry root weights. Slopes are flattened (equation, column). Each
    measure is their covariance, which may be indefinite, and a bound that is not.
    """

    basis: Array
    first: int
    residuals: Array

    def sandwich(self, model: ErrorModel) -> tuple[Array, Array]:
        kept, factor = self.basis[:, self.first :], model.factor(self.basis.shape[1])
        matrix, bound = model.spreads(np.hstack([kept * e[:, None] for e in self.residuals.T]))
        return factor * matrix, factor * bound

    def classical(self, model: ErrorModel) -> tuple[Array, Array]:
        rows, columns = self.basis.shape
        matrix = np.kron(self.residuals.T @ self.residuals, np.eye(columns - self.first)) / rows
        return (model.factor(columns) * matrix,) * 2

    def jackknife(self, model: ErrorModel) -> tuple[Array, Array]:
        groups = model.design.cluster_codes or [np.arange(len(self.basis))]
        return multiway(partial(self._deleting, model.design), groups)

    def _deleting(self, design: Design, codes: Positions) -> Array:
        mass = design.weights / design.weights.max()
        root = np.sqrt(mass)
        within, slopes = self.basis / root[:, None], np.zeros(self.basis.shape[1])
        fits = (Fit(slopes, mass, within, mass, root * each) for each in self.residuals.T)
        found = (deletions(fit, design.effect_codes, codes, ON_REQUEST) for fit in fits)
        changes = np.hstack([each.changes[:, self.first :] for each in found])
        return (1 - 1 / len(changes)) * changes.T @ changes
