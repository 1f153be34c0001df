"""The iteration between the equilibrium constraints and the gravity regression.

In logs the flow is c + x_rs·β + log a_r + log b_s, where a and b come from the constraints and so
depend on β. The paper's regression holds wages and technologies fixed, which leaves the regressor
z_rs = x_rs − (k+1)/k · x_ss. At its fixed point the residuals are orthogonal to z. The errors of
that estimating equation need g, the whole derivative of the log flow in β, where the regression's
own errors would put z.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...data_schemas.core.arrays import Array, Positions
from ...data_schemas.core.errors import ComputationError, counted, listing
from ...model.firm_selection.equations import BaselineWages, Space, solve_baseline
from ..regression.poisson import fit_poisson, inverse_root

TOLERANCE = 1e-10
"""For a round's change in any coefficient, times the standard deviation of its covariate."""


@dataclass(frozen=True, eq=False)
class Problem:
    """The flows of some `cells`, and how to fit them.

    Coefficients run over the covariates and then over the `free` columns (rows, columns), which
    are not trade costs: the constant, and a dummy for zeros if there is one.
    """

    space: Space
    cells: Positions
    flows: Array
    free: Array
    poisson: bool
    most_rounds: int

    @cached_property
    def origin(self) -> Positions:
        return self.cells // len(self.space.regions)

    @cached_property
    def destination(self) -> Positions:
        return self.cells % len(self.space.regions)

    @cached_property
    def log_flows(self) -> Array:
        """A zero counts as one unit. Its dummy absorbs that choice."""
        return np.log(np.where(self.flows > 0, self.flows, 1.0))

    @cached_property
    def columns(self) -> Array:
        """The covariates, centred as the constraints have them, and the free columns."""
        covariates = self.space.covariates.reshape(len(self.space.terms), -1)[:, self.cells]
        return np.column_stack([covariates.T - self.space.centre, self.free])

    @cached_property
    def own(self) -> Array:
        """The destination's own covariates, in the shape of `columns`."""
        own = self.space.own.T[self.destination] - self.space.centre
        return np.column_stack([own, np.zeros_like(self.free)])

    @cached_property
    def spread(self) -> Array:
        return np.asarray(self.space.covariates.std(axis=(1, 2)))

    def regressors(self, shape: float) -> Array:
        return self.columns - (shape + 1) / shape * self.own

    def regional(self, system: BaselineWages, x: Array) -> Array:
        """Each row's log a + log b, (draws, rows)."""
        now = system.trade(x)
        seller, buyer = np.log(now.seller), np.log(now.buyer)
        return np.asarray(seller.take(self.origin, axis=1) + buyer.take(self.destination, axis=1))


@dataclass(frozen=True, eq=False)
class Round:
    """The constraints solved at `given`, and the regression that follows.

    `curvature` is each row's weight in the Hessian and `scores` its weighted residual.
    """

    problem: Problem
    shape: float
    given: Array
    system: BaselineWages
    regressors: Array
    offset: Array
    coefficients: Array
    curvature: Array
    scores: Array

    @property
    def change(self) -> Array:
        return np.asarray(self.coefficients[: len(self.given)] - self.given)

    @property
    def gap(self) -> float:
        return float(np.abs(self.change * self.problem.spread).max())

    @cached_property
    def derivatives(self) -> tuple[Array, Array, Array]:
        return self.system.derivatives(np.zeros((1, self.system.unknowns)))

    @cached_property
    def wage_slopes(self) -> Array:
        """The derivative of log wages in the covariates' coefficients, (regions, terms)."""
        residuals, count = self.derivatives[2], self.system.unknowns
        return np.asarray(-np.linalg.solve(residuals[:, :count], residuals[:, count:]), float)

    @cached_property
    def gradient(self) -> Array:
        """g, (rows, coefficients)."""
        problem, terms = self.problem, len(self.given)
        moves = np.vstack([self.wage_slopes, np.eye(terms)])
        seller, buyer = (each @ moves for each in self.derivatives[:2])
        total = problem.columns.copy()
        total[:, :terms] += seller[problem.origin] + buyer[problem.destination]
        return total

    @cached_property
    def hessian(self) -> Array:
        return (self.regressors.T * self.curvature) @ self.gradient

    @cached_property
    def newton(self) -> Array:
        """The change that would reach the fixed point if the rounds were linear in β."""
        push = (
            self.regressors[:, : len(self.given)] @ self.change * self.curvature
        ) @ self.regressors
        return np.asarray(np.linalg.solve(self.hessian, push)[: len(self.given)], float)

    @property
    def attracting(self) -> bool:
        """Whether short rounds near here draw together. Newton's method alone would also find the
        fixed points that they flee, where trade costs have the wrong sign."""
        plain = (self.regressors.T * self.curvature) @ self.regressors
        return bool(np.linalg.eigvals(np.linalg.solve(plain, self.hessian)).real.min() > 0)

    @property
    def influence(self) -> Array:
        """Each row's share of the whole system's estimation error, (rows, coefficients)."""
        return np.asarray(np.linalg.solve(self.hessian, self.regressors.T * self.scores).T, float)


def _round(
    problem: Problem, shape: float, given: Array, weights: Array, log_wage: Array | None
) -> Round | None:
    """Steps 2 and 3; None when either has no solution at these coefficients."""
    system = solve_baseline(problem.space, given, shape, log_wage)
    if system is None:
        return None
    regressors, terms = problem.regressors(shape), len(given)
    offset = problem.regional(system, np.zeros((1, system.unknowns)))[0]
    offset += (problem.columns - regressors)[:, :terms] @ given
    if problem.poisson:
        try:
            fit = fit_poisson(problem.flows, regressors, (), weights, offset)
        except ComputationError:
            return None
        found = fit.coefficients, fit.curvature, fit.scores
    else:
        root, outcome = inverse_root(regressors, weights), problem.log_flows - offset
        coefficients, left = np.zeros(len(root)), outcome
        for _ in range(2):  # the second pass recovers the digits that near collinearity costs
            coefficients = coefficients + root @ (root.T @ ((weights * left) @ regressors))
            left = outcome - regressors @ coefficients
        found = coefficients, weights, weights * left
    if not np.isfinite(found[0]).all():
        return None
    return Round(problem, shape, given, system, regressors, offset, *found)


def _next_round(now: Round, weights: Array) -> Round | None:
    """Step 4. A short Newton step that narrows the gap stands in for many rounds of the paper's."""
    problem, log_wage = now.problem, now.system.log_wage
    if now.attracting and np.abs(now.newton * problem.spread).max() < 0.5:
        start = log_wage + now.wage_slopes @ now.newton
        trial = _round(problem, now.shape, now.given + now.newton, weights, start)
        if trial is not None and trial.gap < now.gap:
            return trial
    for halvings in range(4):
        trial = _round(problem, now.shape, now.given + now.change / 2**halvings, weights, None)
        if trial is not None:
            return trial
    return None


@np.errstate(all="ignore")
def iterate(
    problem: Problem, shape: float, start: Array, weights: Array | None = None
) -> tuple[Round, Array]:
    """The last round, and the covariates' coefficients at the start of each (rounds, terms)."""
    weights = np.ones(len(problem.cells)) if weights is None else weights
    now, path = _round(problem, shape, start, weights, None), [start]
    try:
        while now is not None:
            if now.gap <= TOLERANCE and np.abs(now.newton * problem.spread).max() <= TOLERANCE:
                return now, np.array(path)
            if len(path) >= problem.most_rounds:
                break
            now = _next_round(now, weights)
            path += [] if now is None else [now.given]
    except np.linalg.LinAlgError:
        now = None
    why = (
        "the constraints or the regression have no solution there"
        if now is None
        else f"the next would move a coefficient by {np.abs(now.change).max():.2g}"
    )
    last = listing(
        f"{term} = {x:.4g}" for term, x in zip(problem.space.terms, path[-1], strict=True)
    )
    raise ComputationError(
        f"The iteration did not settle at pareto_shape = {shape:g}. After "
        f"{counted(len(path), 'round')} it stood at {last}, and {why}. Check the own distances and "
        "that population and productivity are in levels; or try a larger pareto_shape, another "
        "start, or more max_iterations."
    )
