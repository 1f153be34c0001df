"""Poisson pseudo-maximum likelihood on arrays, with any fixed effects.

The rows must be free of separation and the columns of collinearity. Nothing here depends on the
units of the outcome or of a regressor.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array, Positions
from ...data_schemas.core.errors import ComputationError
from .collinearity import magnitudes
from .fixed_effects import Absorber, sum_by

TOLERANCE = 1e-10
MAX_STEPS = 200


@dataclass(frozen=True, eq=False)
class Fit:
    """A fitted regression in its linearised form, from which every covariance follows.

    `curvature` is each row's weight in the Hessian, `within` the regressors (rows, terms) net of
    the fixed effects under that weight, and `scores` the weighted residuals.
    """

    coefficients: Array
    mean: Array
    within: Array
    curvature: Array
    scores: Array

    @cached_property
    def root(self) -> Array:
        """A matrix R with RR' the inverse Hessian."""
        return inverse_root(self.within, self.curvature)

    @cached_property
    def sensitivity(self) -> Array:
        """How far a unit of each row's score moves each coefficient, (rows, terms)."""
        return self.within @ self.root @ self.root.T

    @property
    def influence(self) -> Array:
        return self.sensitivity * self.scores[:, None]


def inverse_root(columns: Array, weights: Array) -> Array:
    """R with RR' = inv(X'WX), without squaring the condition number."""
    return np.linalg.inv(np.linalg.qr(np.sqrt(weights)[:, None] * columns, mode="r"))


def _not_converged() -> ComputationError:
    return ComputationError(
        "PPML did not converge. Look for a regressor or an offset with extreme values (one that "
        "belongs in logs), or a term that varies almost only where the outcome is zero."
    )


class Poisson:
    """An outcome and its fixed effects, ready to be fitted under any regressors and weights."""

    def __init__(self, outcome: Array, effects: Sequence[Positions]) -> None:
        self.outcome, self.absorber = outcome, Absorber(effects)

    def _balance(self, index: Array, weights: Array, totals: list[Array]) -> tuple[Array, float]:
        """Match each effect's totals, changing `index`. Returns the mean and the largest move."""
        mean, largest = np.exp(index), 0.0
        for codes, total in zip(self.absorber.effects, totals, strict=True):
            ratio = total / np.bincount(codes, weights * mean)
            move = np.log(ratio)
            index += move[codes]
            mean *= ratio[codes]
            largest = max(largest, np.abs(move).max())
        if not np.isfinite(mean).all():
            raise _not_converged()
        return mean, largest

    def start(self, regressors: Array, weights: Array, offset: Array) -> tuple[Array, Array]:
        """Coefficients and log means from one regression on the outcome shrunk away from zero."""
        rough = np.full(len(weights), weights @ self.outcome / weights.sum())
        for codes in self.absorber.effects:
            rough *= (
                np.bincount(codes, weights * self.outcome) / np.bincount(codes, weights * rough)
            )[codes]
        mean = 0.9 * self.outcome + 0.1 * rough
        working = np.log(mean) + self.outcome / mean - 1
        mass = weights * np.sqrt(mean) * np.sqrt(rough)
        within = self.absorber.demean(regressors, mass, 1e-4)
        left = self.absorber.demean(working - offset, mass, 1e-4)
        root = inverse_root(within, mass)
        coefficients = root @ (root.T @ (within.T @ (mass * left)))
        return coefficients, working - left + within @ coefficients

    def fit(self, regressors: Array, weights: Array, coefficients: Array, index: Array) -> Fit:
        """Newton's method from `coefficients` and the log means `index` that go with them."""
        try:
            with np.errstate(all="ignore"):
                return self._newton(regressors, weights, coefficients, index.copy())
        except np.linalg.LinAlgError:
            raise _not_converged() from None

    def _newton(self, within: Array, weights: Array, coefficients: Array, index: Array) -> Fit:
        observed, size = weights * self.outcome, 1.0
        totals = [sum_by(codes, observed) for codes in self.absorber.effects]
        for _ in range(MAX_STEPS):
            mean, imbalance = self._balance(index, weights, totals)
            curvature = weights * mean
            scores = observed - curvature
            # Early steps need only be roughly right, and each projection starts from the last.
            rough = float(np.clip(0.01 * size, 1e-8, 0.01))
            within = self.absorber.demean(within, curvature, rough)
            change = self.absorber.fit(scores, curvature, max(rough * imbalance, 1e-13))
            root = inverse_root(within, curvature)
            step = root @ (root.T @ (within.T @ (scores - curvature * change)))
            slope = within @ step
            change += slope
            size = max(imbalance, np.abs(slope).max() / (1 + np.abs(index).max()))
            length = 1.0
            while size > 1e-6 and length > 1e-12:
                move = length * change
                if observed @ move - curvature @ np.expm1(move) >= -1e-13 * observed.sum():
                    break
                length /= 2
            index += length * change
            coefficients = coefficients + length * step
            if size < 1000 * TOLERANCE:  # this step squares the error
                mean, imbalance = self._balance(index, weights, totals)
                if imbalance < TOLERANCE and np.abs(slope).max() < 1e-5:
                    curvature = weights * mean
                    within = self.absorber.demean(within, curvature)
                    return Fit(coefficients, mean, within, curvature, observed - curvature)
        raise _not_converged()


def _by_pyfixest(
    outcome: Array, regressors: Array, effects: Sequence[Positions], weights: Array, offset: Array
) -> tuple[Array, Array] | None:
    """Coefficients and log means from pyfixest, or None where it fails.

    It sees only rescaled numbers under names of ours, and no row that it would drop.
    """
    from pyfixest import fepois

    unit, scale = outcome.mean(), magnitudes(regressors)
    terms = {f"x{at}": column for at, column in enumerate((regressors / scale).T)}
    groups = {f"f{at}": codes for at, codes in enumerate(effects)}
    frame = pd.DataFrame(
        {"y": outcome / unit, "w": weights, "o": offset - offset.mean(), **terms, **groups}
    )
    formula = f"y ~ {' + '.join(terms)} | {' + '.join(groups)}"
    try:
        with warnings.catch_warnings(action="ignore"):
            fit = fepois(
                formula, frame, weights="w", offset="o", fixef_rm="none", separation_check=[]
            )
            coefficients, mean = fit.coef().to_numpy(), fit.predict(type="response")
    except Exception:  # it has no error class of its own for numerical failure
        return None
    whole = len(coefficients) == len(terms) and len(mean) == len(outcome)
    if not (whole and fit.convergence and np.isfinite(mean).all() and mean.min() > 0):
        return None
    return coefficients / scale, np.log(mean * unit)


def fit_poisson(
    outcome: Array,
    regressors: Array,
    effects: Sequence[Positions] = (),
    weights: Array | None = None,
    offset: Array | None = None,
    *,
    use_pyfixest: bool = False,
) -> Fit:
    """Fit E[outcome] = exp(regressors · coefficients + effects + offset).

    Newton's method has the last word even with `use_pyfixest`: a fit is accepted only once its
    first-order conditions hold. Scores and curvature are relative to the mean weighted outcome.
    """
    weights = np.ones(len(outcome)) if weights is None else weights / weights.mean()
    offset = np.zeros(len(outcome)) if offset is None else offset
    start = None
    if use_pyfixest and effects and regressors.shape[1]:
        start = _by_pyfixest(outcome, regressors, effects, weights, offset)
    problem, weights = Poisson(outcome, effects), weights / np.mean(weights * outcome)
    return problem.fit(regressors, weights, *(start or problem.start(regressors, weights, offset)))
