"""The covariances behind first stages and tests, under the errors chosen for the coefficients."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ...data_schemas.core.arrays import Array, Positions
from ..inference import sandwich
from ..inference.jackknife import ON_REQUEST
from ..inference.leverage import deletions
from ..inference.options import Errors
from ..regression.design import Design
from ..regression.poisson import Fit


@dataclass(frozen=True, eq=False)
class IVCovariance:
    """How the rows of a design err: alike and independently, or freely within some groups."""

    design: Design
    kind: Errors

    @property
    def grouped(self) -> bool:
        return self.kind == "dyadic" or bool(self.design.clusters)

    @cached_property
    def units(self) -> int:
        """The number of independent rows, clusters or regions."""
        return sandwich.independent_units(self.design, self.kind == "dyadic")[0]

    @cached_property
    def rows_left(self) -> int:
        """Rows less the fixed effects that no cluster nests."""
        return sandwich.residual_freedom(self.design, 0, self.design.cluster_codes)

    def freedom(self, terms: int) -> int:
        """The degrees of freedom of t and F tests in a regression with so many terms."""
        return self.units - 1 if self.grouped else self.rows_left - terms

    def factor(self, terms: int) -> float:
        """The small-sample factor of reghdfe, which without clusters is that of HC1."""
        if self.rows_left <= terms:
            sandwich.residual_freedom(self.design, terms, self.design.cluster_codes)  # raises
        return self.units / (self.units - 1) * (len(self.design) - 1) / (self.rows_left - terms)

    def spreads(self, scores: Array) -> tuple[Array, Array]:
        """The covariance of the scores' sum, which may be indefinite, and a bound that is not."""
        if self.kind == "dyadic":
            return sandwich.dyadic(scores, *sandwich.regions(self.design.rows)[:2])
        if self.design.clusters:
            codes = self.design.cluster_codes
            return sandwich.multiway(lambda each: sandwich.one_way(scores, each), codes)
        return (sandwich.one_way(scores),) * 2

    def spread(self, scores: Array) -> Array:
        return definite_or_bound(*self.spreads(scores))

    def of_projections(self, basis: Array, first: int, residuals: Array) -> tuple[Array, Array]:
        """`spreads` of the slopes of regressions on an orthonormal basis, from its `first` column.

        The basis and the residuals carry root weights. Slopes are flattened (equation, column).
        """
        kept = basis[:, first:]
        if self.kind == "jackknife":
            groups = self.design.cluster_codes or [np.arange(len(basis))]
            return sandwich.multiway(partial(self._jackknife, basis, first, residuals), groups)
        if self.kind == "iid":
            matrix = bound = np.kron(residuals.T @ residuals, np.eye(kept.shape[1])) / len(kept)
        else:
            matrix, bound = self.spreads(np.hstack([kept * each[:, None] for each in residuals.T]))
        factor = self.factor(basis.shape[1])
        return factor * matrix, factor * bound

    def _jackknife(self, basis: Array, first: int, residuals: Array, codes: Positions) -> Array:
        mass = self.design.weights / self.design.weights.max()
        root, effects = np.sqrt(mass), self.design.effect_codes
        within, slopes = basis / root[:, None], np.zeros(basis.shape[1])
        fits = (Fit(slopes, mass, within, mass, root * each) for each in residuals.T)
        found = (deletions(fit, effects, codes, ON_REQUEST) for fit in fits)
        changes = np.hstack([each.changes[:, first:] for each in found])
        return (1 - 1 / len(changes)) * changes.T @ changes


def definite_or_bound(matrix: Array, bound: Array) -> Array:
    """The matrix, or its bound when it is indefinite.

    Tests invert their covariance, so an eigenvalue clipped to zero would make them reject.
    """
    scale = np.sqrt(np.where(np.diag(bound) > 0, np.diag(bound), 1.0))
    return matrix if np.linalg.eigvalsh(matrix / np.outer(scale, scale))[0] > -1e-10 else bound
