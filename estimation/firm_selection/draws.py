"""Errors and draws for the whole system of constrained gravity.

Draws are solved a block at a time. Each one's wages and coefficients are the unknowns of a single
system, whose Jacobian is nearly that of the point estimate.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from ...data_schemas.core.arrays import Array, Positions
from ...data_schemas.core.errors import ComputationError, InputError
from ...model.core.contract import System
from ...model.core.distributions import Distribution, stream
from ...model.core.inputs import Inputs
from ...model.core.solver import Product, solve_block
from ...model.firm_selection.equations import BaselineWages
from ...model.runtime.workers import Workers
from ..core.contrasts import combined_errors
from ..inference.bootstrap import Bootstrap
from ..inference.error_model import ErrorModel, Influenced, Measured
from ..inference.region_changes import from_region_changes
from ..inference.sandwich import (
    Covariance,
    group_sums,
    independent_units,
    multiway,
    one_way,
    own_noise,
    region_sums,
    regions,
    repair_covariance,
    require_no_hub,
    residual_freedom,
)
from ..regression.design import Design
from .iteration import Round, iterate
from .results import Terms
from .warm_start import Prediction

KNOTS = np.linspace(-3, 3, 13)
"""The normal scores of an uncertain Pareto shape at which the system is first solved."""
NEARBY_ROUNDS = 20
"""The rounds allowed from a neighbour's solution, where a handful is usual."""


def _products(first: Array, second: Array) -> Array:
    """Each row's outer product, flattened."""
    return (first[:, :, None] * second[:, None]).reshape(len(first), -1)


def _without(fit: Round, totals: Callable[[Array], Array], refusal: str) -> tuple[Array, Array]:
    """The change from one Newton step without each group, and the Hessian that is left.

    `totals` sums the rows of an array within the groups.
    """
    size = len(fit.coefficients)
    parts = _products(fit.regressors * fit.curvature[:, None], fit.gradient)
    rest = fit.hessian - totals(parts).reshape(-1, size, size)
    if np.abs(np.linalg.det(np.linalg.solve(fit.hessian, rest))).min() < 1e-9:
        raise InputError(refusal)
    scores = totals(fit.regressors * fit.scores[:, None])
    return np.linalg.solve(rest, scores[..., None])[..., 0], rest


def _dyadic_jackknife(design: Design, fit: Round) -> Covariance:
    """A region that is left out stays in the constraints, as one with no observed flow does."""
    origin, destination, _ = regions(design.rows)
    totals, influence = partial(region_sums, origin=origin, destination=destination), fit.influence
    changes, rest = _without(
        fit,
        totals,
        "A term rests on the flows of a single region, which the dyadic jackknife cannot leave "
        'out. Remove the term, or use errors = "jackknife".',
    )
    parts = _products(fit.regressors * fit.curvature[:, None], fit.regressors)
    spread = parts.sum(axis=0).reshape(fit.hessian.shape)
    before, after = np.linalg.inv(fit.hessian), np.linalg.inv(rest)
    rises = after @ (spread - totals(parts).reshape(rest.shape)) @ after.mT
    rises -= before @ spread @ before.T
    foreign = own_noise(influence, origin, destination)
    by_pair = foreign + one_way(influence * (origin == destination)[:, None], origin)
    return from_region_changes(Terms(fit.problem, False).free, changes, rises, foreign, by_pair)


def _jackknife(design: Design, fit: Round) -> Covariance:
    refusal = (
        "A term rests on a single row or cluster, which the jackknife cannot leave out. "
        'Remove the term, or use errors = "robust".'
    )

    def piece(codes: Positions) -> Array:
        changes = _without(fit, partial(group_sums, codes=codes), refusal)[0]
        return np.asarray((1 - 1 / len(changes)) * changes.T @ changes)

    count, words, few = independent_units(design)
    matrix, notes = repair_covariance(
        *multiway(piece, design.cluster_codes or [np.arange(len(design))])
    )
    note = f"Standard errors are from the linearised jackknife, {words}."
    freedom = count - 1 if design.clusters or not fit.problem.poisson else None
    return Covariance(matrix, note, freedom, few + notes)


class _WholeSystem(Influenced):
    def __init__(self, fit: Round) -> None:
        super().__init__(fit.influence, linear=not fit.problem.poisson)
        self.fit = fit

    def squares_times_bread(self, model: ErrorModel) -> Array:
        sensitivity = np.linalg.solve(self.fit.hessian, self.fit.regressors.T)
        return np.asarray(self.fit.scores @ self.fit.scores * sensitivity @ sensitivity.T)

    def jackknife(self, model: ErrorModel) -> Measured:
        return _jackknife(model.design, self.fit), ()

    def dyadic_jackknife(self, model: ErrorModel) -> Measured:
        require_no_hub(model.design)
        return _dyadic_jackknife(model.design, self.fit), ()


def system_covariance(model: ErrorModel, fit: Round) -> Covariance:
    """The covariance of the coefficients, allowing for the response of wages and technologies."""
    residual_freedom(model.design, len(fit.coefficients))  # refuses too few rows
    return model.measure(_WholeSystem(fit))[0]


def reported_covariance(found: Covariance, terms: Terms, slopes: Array) -> Covariance:
    """The same for the reported terms, each of which is a multiple of one coefficient."""
    by_term: dict[str, float] = {}
    if found.freedom_by_term:
        freedom = combined_errors(terms.free, found.matrix, found.freedom_by_term, slopes)[1]
        by_term = dict(zip(terms.names, freedom.tolist(), strict=True))
    note = f"{found.note} They allow for the response of wages and technologies."
    return replace(
        found, matrix=slopes.T @ found.matrix @ slopes, note=note, freedom_by_term=by_term
    )


def covariance_of_draws(model: ErrorModel, level: float, fit: Round) -> Array:
    """For normal draws, which must reach as far as each term's own t does."""
    from scipy.special import ndtri, stdtrit

    found, top = system_covariance(model, fit), (1 + level) / 2
    if not found.freedom_by_term:
        return found.matrix
    wider = stdtrit([*found.freedom_by_term.values()], top) / ndtri(top)
    return np.asarray(found.matrix * np.outer(wider, wider))


class _Joint(System):
    """The constraints and the estimating equations, in log wages and scaled coefficients.

    Unknowns are changes from the anchor. The inputs hold `pareto_shape`, the rows' `weights`, and
    `inverse`: each draw's inverse Hessian, which turns its scores into a move in the unknowns.
    """

    def __init__(self, anchor: "_SolvedSystem", inputs: Inputs) -> None:
        self.anchor, self.inputs = anchor, inputs
        self.unknowns = anchor.fit.system.unknowns + len(anchor.scale)

    def residuals(self, x: Array) -> Array:
        fit, shape = self.anchor.fit, self.inputs["pareto_shape"]
        problem, count = fit.problem, fit.system.unknowns
        wages, coefficients = x[:, :count], fit.coefficients + x[:, count:] / self.anchor.scale
        given = {"coefficients": coefficients[:, : len(fit.given)], "pareto_shape": shape}
        system = BaselineWages(problem.space, fit.system.log_wage, Inputs(len(x), given))
        errors = problem.regional(system, wages)
        errors += coefficients @ problem.columns.T
        if problem.poisson:
            errors = (np.exp(errors) - problem.flows) * self.anchor.unit
        else:
            errors -= problem.log_flows
        errors *= self.inputs["weights"]
        scores = errors @ problem.columns - (1 + 1 / shape[:, None]) * (errors @ problem.own)
        moves = (self.inputs["inverse"] @ scores[..., None])[..., 0]
        return np.hstack([system.residuals(wages), moves])

    def redundant_condition(self, x: Array) -> Array:
        return np.zeros(len(x))


@dataclass(frozen=True, eq=False)
class _SolvedSystem:
    """A solved system, from which those with other weights or a nearby shape are found."""

    fit: Round
    prediction: Prediction | None

    @cached_property
    def scale(self) -> Array:
        problem = self.fit.problem
        return np.append(problem.spread, np.ones(problem.free.shape[1]))

    @cached_property
    def unit(self) -> float:
        """Puts Poisson scores on the scale of the fit's curvature."""
        return float(self.fit.curvature.sum() / self.fit.problem.flows.sum())

    @cached_property
    def _hessians(self) -> Array:
        return _products(self.fit.regressors * self.fit.curvature[:, None], self.fit.gradient)

    @cached_property
    def _inverse(self) -> Product:
        fit, problem = self.fit, self.fit.problem
        seller, buyer, constraints = fit.derivatives
        count, free = len(seller), problem.free.shape[1]
        weighted = fit.regressors * fit.curvature[:, None]
        scores: Array = group_sums(weighted, problem.origin, count).T @ seller
        scores += group_sums(weighted, problem.destination, count).T @ buyer
        scores, constraints = (np.pad(each, ((0, 0), (0, free))) for each in (scores, constraints))
        scores[:, count:] += weighted.T @ problem.columns
        moves = self.scale[:, None] * np.linalg.solve(fit.hessian, scores)
        jacobian = np.vstack([constraints, moves]) / np.append(np.ones(count), self.scale)
        return Product(np.linalg.inv(jacobian).T)

    def solve(self, shapes: Array, weights: Array) -> Array:
        """The coefficients for each shape and row of weights; NaN where there are none."""
        fit, size = self.fit, len(self.scale)
        hessians = (weights @ self._hessians).reshape(-1, size, size)
        inverse = np.linalg.inv(hessians)
        first = (inverse @ ((weights * fit.scores) @ fit.regressors)[..., None])[..., 0]
        x: Array = np.hstack([first[:, : len(fit.given)] @ fit.wage_slopes.T, first * self.scale])
        if self.prediction is not None:
            wages, changes = self.prediction.refine(first, weights, inverse)
            closer = np.hstack([wages, changes * self.scale])
            x = np.where(np.isnan(closer).any(axis=1, keepdims=True), x, closer)
        given = {
            "pareto_shape": shapes,
            "weights": weights,
            "inverse": self.scale[:, None] * inverse,
        }
        inputs, build = Inputs(len(shapes), given), partial(_Joint, self)
        with np.errstate(all="ignore"):
            x, reached = solve_block(build, build(inputs), inputs, x, self._inverse)
        coefficients: Array = fit.coefficients + x[:, -size:] / self.scale
        hurried = replace(fit.problem, most_rounds=NEARBY_ROUNDS)
        for row in np.flatnonzero(np.isnan(reached)):
            try:
                alone = iterate(hurried, shapes[row], fit.given, weights[row])[0]
                coefficients[row] = alone.coefficients
            except ComputationError:
                coefficients[row] = np.nan
        return coefficients


class SystemRefit:
    """Re-estimates the system under other weights, and under other Pareto shapes with a `prior`.

    `terms` maps coefficients and shapes to the reported terms. `covariance` gives a fit's errors.
    """

    def __init__(
        self,
        fit: Round,
        prior: Distribution | None,
        terms: Callable[[Array, Array], Array],
        covariance: Callable[[Round], Array],
    ) -> None:
        self.point, self.prior, self.terms = fit, prior, terms
        fits, self.limits = (
            ([fit], (0.0, np.inf)) if prior is None else _fit_across_prior(prior, fit)
        )
        matrices = [covariance(each) for each in fits]
        prediction = Prediction.of(fit, matrices[0]) if prior is None else None
        self.anchors = [_SolvedSystem(each, prediction) for each in fits]
        self.shapes = np.array([each.shape for each in fits])
        self.roots = np.array([_root(matrix) for matrix in matrices])

    def _solve(self, shapes: Array, weights: Array) -> Array:
        coefficients = np.full((len(shapes), len(self.point.coefficients)), np.nan)
        nearest = np.abs(shapes[:, None] - self.shapes).argmin(axis=1)
        possible = (self.limits[0] < shapes) & (shapes < self.limits[1])
        for at, anchor in enumerate(self.anchors):
            if (rows := (nearest == at) & possible).any():
                coefficients[rows] = anchor.solve(shapes[rows], weights[rows])
        return coefficients

    def __call__(self, weights: Array) -> Array:
        shape = np.array([self.point.shape])
        return np.asarray(self.terms(self._solve(shape, weights[None]), shape)[0])

    def block(self, shapes: Array, weights: Array | None, normals: Array) -> Array:
        """Terms under bootstrap weights; or without them, plus a normal error for that shape."""
        if weights is not None:
            return self.terms(self._solve(shapes, weights), shapes)
        shares = np.array([np.interp(shapes, self.shapes, row) for row in np.eye(len(self.shapes))])
        errors = np.einsum("kd,kij,dj->di", shares, self.roots, normals)
        ones = np.ones((len(shapes), len(self.point.scores)))
        return self.terms(self._solve(shapes, ones) + errors, shapes)


def _root(covariance: Array) -> Array:
    """A square root that moves smoothly with the matrix, even a singular one."""
    scale = np.sqrt(np.diag(covariance)).clip(1e-150)
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    return np.asarray(scale[:, None] * (vectors * np.sqrt(values.clip(0))) @ vectors.T)


def _fit_across_prior(prior: Distribution, point: Round) -> tuple[list[Round], tuple[float, float]]:
    """Fits over the prior's range, in order, and the first shape on each side that has none.

    Draws beyond those shapes count as failed without being tried, since failing is slow.
    """
    from scipy.special import ndtr

    shapes, middle = prior.quantile(ndtr(KNOTS)), len(KNOTS) // 2
    hurried = replace(point.problem, most_rounds=NEARBY_ROUNDS)
    fits, limits = [point], [0.0, np.inf]
    for end, side in enumerate((shapes[:middle][::-1], shapes[middle + 1 :])):
        last = point
        for shape in side:
            try:
                last = iterate(hurried, shape, last.given)[0]
            except ComputationError:
                limits[end] = shape
                break
            fits.append(last)
    return sorted(fits, key=lambda each: each.shape), (limits[0], limits[1])


@dataclass(frozen=True, eq=False)
class Replicates(Bootstrap):
    """A bootstrap that solves its replicates in blocks. With `normal`, only the shape is redrawn
    and each draw gets a normal error."""

    refit: SystemRefit
    normal: bool = False

    def _block(self, seed: int, task: tuple[Positions, Array, Array]) -> Array:
        numbers, shapes, normals = task
        weights = None if self.normal else self.resampling.weights_block(seed, numbers.tolist())
        return self.refit.block(shapes, weights, normals)

    def replicates(self, count: int, seed: int, workers: Workers) -> Array:
        done: Array = np.empty((0, self.terms))
        if self.known is not None and seed == self.known_seed:
            done = self.known[:count]
        point, prior = self.refit.point, self.refit.prior
        shapes = np.full(count, point.shape)
        if prior is not None:
            shapes = prior.sample(count, stream(seed, "pareto_shape"))
        normals = stream(seed, "errors").standard_normal((count, len(point.coefficients)))
        size = max(1, min(256, 250_000 // point.problem.space.covariates[0].size))
        # Neighbouring shapes share an anchor, so they are solved together.
        order = len(done) + np.argsort(shapes[len(done) :], kind="stable")
        blocks = [order[at : at + size] for at in range(0, len(order), size)]
        tasks = [(rows, shapes[rows], normals[rows]) for rows in blocks]
        draws = np.vstack([done, *workers.map(partial(self._block, seed), tasks, "Replicates")])
        draws[order] = draws[len(done) :].copy()
        return draws
