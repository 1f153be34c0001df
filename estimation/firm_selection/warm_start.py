"""Near-exact starts for the bootstrap of constrained least squares.

The constraints do not involve the flows, so wages and fitted log flows are the same smooth
functions of the coefficients in every replicate. Polynomials fitted to a few exact solutions stand
in for them. Each start is then checked against the exact system, and improved if it must be.
"""

import itertools
import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...data_schemas.core.arrays import Array, Positions
from ...model.core.distributions import stream
from ...model.core.inputs import Inputs
from ...model.core.solver import solve_block
from ...model.firm_selection.equations import BaselineWages
from .iteration import Round

MOST_TERMS = 56
MOST_DEGREE = 9
REACH = 4.0
"""The standard errors out to which the polynomials are fitted."""


def _monomials(points: Array, powers: Positions) -> Array:
    table = np.polynomial.polynomial.polyvander(points.T, powers.max())
    return math.prod(
        (own[:, at] for own, at in zip(table, powers.T, strict=True)), start=np.ones(1)
    )


@dataclass(frozen=True, eq=False)
class Prediction:
    """Polynomials in the change of the covariates' coefficients times `whiten`.

    `wages` is (monomials, regions). `scores` is (rows, coefficients × (monomials + free columns)):
    each row's score for a unit of each monomial and of a change in each free coefficient.
    """

    powers: Positions
    whiten: Array
    wages: Array
    scores: Array

    @classmethod
    def of(cls, fit: Round, covariance: Array) -> "Prediction | None":
        """None where polynomials would not help, or would take too much memory."""
        problem, count = fit.problem, len(fit.given)
        degrees = [d for d in range(2, MOST_DEGREE + 1) if math.comb(count + d, d) <= MOST_TERMS]
        values, vectors = np.linalg.eigh(covariance[:count, :count])
        large = problem.space.covariates[0].size * len(covariance) > 200_000
        if problem.poisson or not degrees or large or values.min() <= 0:
            return None
        picks = itertools.combinations_with_replacement(range(count + 1), degrees[-1])
        powers = np.array([np.bincount(pick, minlength=count + 1)[1:] for pick in picks])
        points = stream(0, "nodes").standard_normal((2 * len(powers), count))
        radii = np.sin(np.linspace(0, np.pi / 2, len(points)))
        points *= (radii / np.linalg.norm(points, axis=1))[:, None]
        root = REACH * (vectors * np.sqrt(values)).T
        changes = points @ root
        given = {
            "coefficients": fit.given + changes,
            "pareto_shape": np.full(len(points), fit.shape),
        }
        inputs, zero = Inputs(len(points), given), np.zeros((1, fit.system.unknowns))
        build = partial(BaselineWages, problem.space, fit.system.log_wage)
        system, inverse = build(inputs), fit.system.preconditioner(zero) or np.asarray
        with np.errstate(all="ignore"):
            x, reached = solve_block(build, system, inputs, changes @ fit.wage_slopes.T, inverse)
        if np.isnan(reached).any():
            return None
        x = x - inverse(system.residuals(x))  # a digit beyond the solver's, which the fit loses
        coefficients = np.tile(fit.coefficients, (len(x), 1))
        coefficients[:, :count] = inputs["coefficients"]
        errors = problem.log_flows - problem.regional(system, x) - coefficients @ problem.columns.T
        solver = np.linalg.pinv(_monomials(points, powers))
        by_row = np.hstack([(solver @ errors).T, -problem.free])
        scores = (fit.regressors[:, :, None] * by_row[:, None]).reshape(len(by_row), -1)
        return cls(powers, np.linalg.inv(root), solver @ x, scores)

    def refine(self, changes: Array, weights: Array, inverse: Array) -> tuple[Array, Array]:
        """From first-order changes in the coefficients to changes in log wages and in them.

        `inverse` holds each draw's inverse Hessian. A draw far beyond the fit's reach is NaN.
        """
        count = len(self.whiten)
        steps = inverse @ (weights @ self.scores).reshape(*changes.shape, -1)
        for _ in range(10):
            points = changes[:, :count] @ self.whiten
            points[~(np.linalg.norm(points, axis=1) < 1.5)] = np.nan
            monomials = _monomials(points, self.powers)
            step = (steps @ np.hstack([monomials, changes[:, count:]])[..., None])[..., 0]
            changes = changes + step
            if not (np.abs(step) > 1e-12).any():
                break
        return _monomials(changes[:, :count] @ self.whiten, self.powers) @ self.wages, changes
