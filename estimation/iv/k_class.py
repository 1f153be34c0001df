"""Linear IV on absorbed data: 2SLS, LIML and two-step GMM.

One QR factorisation reduces any number of rows to a small triangle with the same cross products.
linearmodels solves on that triangle, so its cost does not grow with the rows.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Literal, TypeAlias

import numpy as np

from ...data_schemas.core.arrays import Array, Positions
from ...data_schemas.core.errors import ComputationError
from ..regression.collinearity import magnitudes
from ..regression.design import Design
from ..regression.poisson import Fit

Estimator: TypeAlias = Literal["2sls", "liml", "gmm"]


def stack_columns(design: Design) -> Array:
    """Controls, instruments, endogenous regressors and outcome, side by side."""
    blocks = (design.regressors, design.instruments, design.endogenous)
    return np.column_stack([*(block.values for block in blocks), design.outcome])


@dataclass(frozen=True, eq=False)
class IVData:
    """The columns of `stacked`, absorbed, times root weights, over `scale`; `triangle` is their R.

    Coefficients are on this scale and ordered as controls, then endogenous regressors, until
    multiplied by `units`.
    """

    columns: Array
    scale: Array
    triangle: Array
    controls: int
    instruments: int

    @classmethod
    def of(cls, absorbed: Array, weights: Array, controls: int, instruments: int) -> "IVData":
        columns = np.multiply(absorbed, np.sqrt(weights / weights.max())[:, None], order="F")
        scale = magnitudes(columns)
        columns /= scale
        triangle = np.zeros((len(scale), len(scale)))
        triangle[: len(columns)] = np.linalg.qr(columns, mode="r")
        return cls(columns, scale, triangle, controls, instruments)

    @classmethod
    def of_design(cls, design: Design) -> "IVData":
        counts = len(design.regressors.names), len(design.instruments.names)
        return cls.of(design.demean(stack_columns(design)), design.weights, *counts)

    @property
    def exogenous(self) -> int:
        """The number of controls and instruments."""
        return self.controls + self.instruments

    @property
    def regressors(self) -> Positions:
        """The columns that have a coefficient."""
        return np.delete(np.arange(len(self.scale) - 1), slice(self.controls, self.exogenous))

    @property
    def units(self) -> Array:
        return np.asarray(self.scale[-1] / self.scale[self.regressors])

    @cached_property
    def basis(self) -> Array:
        """Orthonormal columns that span the controls, then what the instruments add."""
        at = slice(self.exogenous)
        return self.columns[:, at] @ np.linalg.inv(self.triangle[at, at])

    @cached_property
    def reduced_residuals(self) -> Array:
        """The endogenous regressors and the outcome, less their fit on the exogenous columns."""
        split = self.exogenous
        return self.columns[:, split:] - self.basis @ self.triangle[:split, split:]

    def residuals(self, coefficients: Array) -> Array:
        return np.asarray(self.columns[:, -1] - self.columns[:, self.regressors] @ coefficients)

    def liml_kappa(self) -> float:
        """The least ratio of residual variances, without and with the instruments."""
        split = self.exogenous
        directions = np.linalg.qr(self.triangle[self.controls :, split:])[0]
        return float(np.linalg.norm(directions[self.instruments :], 2) ** -2)


@dataclass(frozen=True, eq=False)
class IVFit:
    """`bread` is the inverse Hessian; `loading` turns moments into the coefficients' error."""

    coefficients: Array
    bread: Array
    loading: Array


def solve(
    system: IVData, estimator: Estimator = "2sls", spread: Callable[[Array], Array] | None = None
) -> IVFit:
    """Fit the system. GMM weights by the inverse of `spread`, the covariance of summed scores."""
    from linearmodels.iv import IVGMM, IVLIML

    x, back = np.linalg.qr(system.triangle[:, system.regressors])
    y, z = system.triangle[:, -1:], np.eye(len(x))[:, : system.exogenous]
    fitted = x[: system.exogenous]
    if not np.isfinite(x).all() or np.linalg.svd(fitted, compute_uv=False).min() < 1e-7:
        raise ComputationError(
            "The instruments explain none of an endogenous regressor, or of a mix of them, so "
            "its coefficient is not identified. Use an instrument that moves each one."
        )
    back = np.linalg.inv(back)
    kappa = system.liml_kappa() if estimator == "liml" else 1.0
    found = IVLIML.estimate_parameters(x, y, z, kappa)[:, 0]
    hessian, tilted = (1 - kappa) * np.eye(len(back)) + kappa * fitted.T @ fitted, fitted
    if estimator == "gmm" and spread is not None and fitted.shape[0] > fitted.shape[1]:
        moments = spread(system.basis * system.residuals(back @ found)[:, None])
        if not is_definite(moments):
            raise ComputationError(
                "GMM cannot weight its moments, whose covariance is singular: there are too few "
                'clusters, or a dummy marks only one. Use estimator = "2sls".'
            )
        weight = np.linalg.inv(moments / np.trace(moments))
        found = IVGMM.estimate_parameters(x, y, z, weight)[:, 0]
        tilted = weight @ fitted
        hessian = fitted.T @ tilted
    bread = back @ np.linalg.inv(hessian)
    return IVFit(back @ found, bread @ back.T, bread @ tilted.T)


def as_regression(system: IVData, fit: IVFit, weights: Array, mean: Array) -> Fit:
    """The weighted regression with the same influence, in the data's units.

    For 2SLS it is the second stage with the structural residuals.
    """
    mass = weights / weights.max()
    root = np.sqrt(mass)
    within = system.basis @ np.linalg.pinv(fit.loading, rcond=0) * system.scale[system.regressors]
    scores = root * system.residuals(fit.coefficients) * system.scale[-1]
    return Fit(fit.coefficients * system.units, mean, within / root[:, None], mass, scores)


def is_definite(matrix: Array) -> bool:
    """Whether a covariance can be inverted, whatever the units of its variables."""
    variances = np.diag(matrix)
    if not (variances > 0).all():
        return False
    return bool(np.linalg.eigvalsh(matrix / np.sqrt(np.outer(variances, variances)))[0] > 1e-10)
