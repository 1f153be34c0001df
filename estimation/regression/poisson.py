"""Poisson pseudo-maximum likelihood on arrays, with any fixed effects.

The rows must be free of separation and the columns of collinearity. Nothing here depends on the
units of the outcome or of a regressor.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...data_schemas.core.arrays import Array, Mask, Positions
from ...data_schemas.core.errors import ComputationError
from ..kernels.choice import kernels_for
from .fixed_effects import Absorber, Effect, intercepts
from .projection import Couples

TOLERANCE = 1e-10
PROJECTED = 1e-8
MAX_STEPS = 200
MANY_DUMMIES = 8
LARGEST_RESIDUAL = 1e5
CELLS_AT_ONCE = 65_536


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

    @property
    def whitened(self) -> Array:
        """The regressors (rows, terms) in the basis in which the Hessian is the identity."""
        return np.asarray(np.dot(self.root.T, self.within.T).T)

    @property
    def sensitivity(self) -> Array:
        """How far a unit of each row's score moves each coefficient, (rows, terms)."""
        return np.asarray(np.dot(self.root @ self.root.T, self.within.T).T)

    @cached_property
    def influence(self) -> Array:
        values = self.sensitivity
        values *= self.scores[:, None]
        return values


@dataclass(frozen=True)
class Family:
    """A quasi-likelihood of the form Σ observed·t − exposure·exp(t), with t = sign × log mean.

    `sides` gives `observed` and `exposure` from the outcome and the weights.
    """

    name: str
    sign: int
    sides: Callable[[Array, Array], tuple[Array, Array]]


def _poisson_sides(outcome: Array, weights: Array) -> tuple[Array, Array]:
    return weights * outcome, weights


def _gamma_sides(outcome: Array, weights: Array) -> tuple[Array, Array]:
    return weights, weights * outcome


POISSON = Family("PPML", 1, _poisson_sides)
GAMMA = Family("Gamma PML", -1, _gamma_sides)


def gram(columns: Array, weights: Array) -> Array:
    """X'WX for X (rows, columns), a few rows at a time so that no copy of X is made."""
    total = np.zeros((columns.shape[1], columns.shape[1]))
    step = max(1024, CELLS_AT_ONCE // max(len(total), 1))
    for start in range(0, len(columns), step):
        part, mass = columns[start : start + step].T, weights[start : start + step]
        if len(total) < 16:
            total += (part * mass) @ part.T
        else:  # BLAS does half the work for a matrix times its own transpose
            part = part * np.sqrt(mass)
            total += part @ part.T
    return total


def triangle(columns: Array, weights: Array, products: Array | None = None) -> Array:
    """An upper triangular T with T'T = X'WX, which may be given as `products`.

    Cholesky's factor is quick, but squares the condition number. Where that would cost more than
    a few digits, the factor comes from a QR decomposition instead.
    """
    with np.errstate(all="ignore"):
        products = gram(columns, weights) if products is None else products
        sizes = np.sqrt(np.diag(products))
        scaled = products / sizes / sizes[:, None]
    usable = np.isfinite(scaled).all() and sizes.min(initial=1) > 1e-140
    if usable and np.linalg.eigvalsh(scaled).min(initial=1) > 1e-5:
        return np.asarray(np.linalg.cholesky(scaled).T * sizes)
    return np.asarray(np.linalg.qr(np.sqrt(weights)[:, None] * columns, mode="r"))


def inverse_root(columns: Array, weights: Array, products: Array | None = None) -> Array:
    """R with RR' = inv(X'WX), without squaring a large condition number."""
    return np.linalg.inv(triangle(columns, weights, products))


def regress(columns: Array, weights: Array) -> Array:
    """The weighted least-squares coefficients of the first of (columns, rows) on the others."""
    products = gram(columns.T, weights)
    root = inverse_root(columns[1:].T, weights, products[1:, 1:])
    return np.asarray(root @ (root.T @ products[1:, 0]))


def _largest(values: Array) -> float:
    return float(np.maximum(values.max(), -values.min()))


class _Newton:
    """One fit in progress, on sorted rows and in the terms of `Family`.

    `columns` holds the working residual and then the regressors. These stay net of the effects, so
    that each projection starts from the last, and all of them together cost about as much as one.
    """

    def __init__(self, problem: "Poisson", regressors: Array, weights: Array) -> None:
        self.family, self.absorber = problem.family, problem.absorber
        sort = self.absorber.sort
        self.observed, self.exposure = self.family.sides(sort(problem.outcome), sort(weights))
        self.columns = np.empty((1 + regressors.shape[1], len(weights)))
        sort(regressors.T, self.columns[1:])
        self.kernels = kernels_for(len(weights))
        self.couples: Couples | None = None
        self.projected = PROJECTED
        if self.absorber.effects:
            first, *others = self.absorber.effects
            layout = self.absorber.layout
            own, rest, _ = self.kernels.weigh(layout, self.observed)
            constant = [at < each.intercept for each in others for at in range(each.width)]
            self.totals = (
                np.where(first.intercept, own, np.nan),
                np.where(np.repeat(constant, np.diff(layout.bounds)), rest, np.nan),
            )
            self.couples = self.absorber.couples(self.observed)

    def not_converged(self) -> ComputationError:
        return ComputationError(
            f"{self.family.name} did not converge. Look for a regressor or an offset with extreme "
            "values (one that belongs in logs), or a term that varies almost only where the "
            "outcome is zero."
        )

    def balance(self, index: Array) -> tuple[Array, float]:
        """Match each effect's totals, changing `index`. Returns the curvature and largest move."""
        expected, largest = np.exp(index), 0.0
        expected *= self.exposure
        if self.absorber.effects:
            largest = self.kernels.balance(self.absorber.layout, *self.totals, expected, index)
        if not np.isfinite(largest + expected.sum()):
            raise self.not_converged()
        return expected, largest

    def project(self, weights: Array, tolerance: float, goal: float) -> None:
        """Remove the effects: from the regressors to `tolerance`, from the residual to `goal`."""
        if self.absorber.effects:
            residual = np.arange(len(self.columns)) == 0
            projection = self.absorber.project(weights, self.couples)
            projection.remove(self.columns, tolerance * ~residual, goal * residual)

    def start(self, offset: Array) -> tuple[Array, Array]:
        """Coefficients and index from one regression on the outcome shrunk away from zero."""
        outcome, weights = self.observed, self.exposure
        index = np.full(len(offset), np.log(outcome.sum() / weights.sum()))
        mass = self.balance(index)[0]
        if self.family.sign > 0:
            shrunk = np.add(0.9 * outcome / mass, 0.1, out=self.columns[0])
            index += np.log(shrunk)
            index += (1 - np.reciprocal(shrunk)) / 9  # which makes it the working outcome
            mass *= np.sqrt(shrunk, out=shrunk)
        else:
            index -= np.log(0.9 * mass / outcome + 0.1)
            mass = outcome
        self.columns[0] = index
        if offset.any():
            self.columns[0] -= self.family.sign * self.absorber.sort(offset)
        self.project(mass, 0.03, 0.03)
        coefficients = regress(self.columns, mass)
        index += np.dot(np.append(-1, coefficients), self.columns)
        return coefficients, index

    def step(self, expected: Array, tolerance: float, goal: float) -> tuple[Array, Array]:
        """Newton's step in the coefficients, and in the index."""
        change = self.observed - expected
        change /= expected
        if not change.max() < LARGEST_RESIDUAL:
            return self.careful_step(expected, tolerance, goal)
        self.columns[0] = change
        self.project(expected, tolerance, goal)
        step = regress(self.columns, expected)
        change += np.dot(np.append(-1, step), self.columns)
        return step, change

    def careful_step(self, expected: Array, tolerance: float, goal: float) -> tuple[Array, Array]:
        """The same step where some mean is so small that dividing by it would swamp all digits."""
        self.projected = 1e-11  # the errors then lean on rows with next to no weight
        scores, within = self.observed - expected, self.columns[1:]
        change: Array = np.zeros(len(expected))
        if self.absorber.effects:
            projection = self.absorber.project(expected, self.couples)
            projection.remove(within, tolerance)
            change = projection.fit(scores, goal)
        root = inverse_root(within.T, expected)
        step = root @ (root.T @ (within @ (scores - expected * change)))
        return step, change + np.dot(step, within)

    def length(self, expected: Array, change: Array, reach: float) -> float:
        """The share of a step to take, so that the objective rises. A short step always does."""
        length = 1.0
        while length * reach > 0.5 and length > 1e-12:
            move = length * change
            if self.observed @ move - expected @ np.expm1(move) >= -1e-13 * self.observed.sum():
                break
            length /= 2
        return length

    def solve(self, coefficients: Array, index: Array) -> Fit:
        size = 1.0
        for _ in range(MAX_STEPS):
            expected, imbalance = self.balance(index)
            if imbalance < TOLERANCE and size < 1e-5:
                return self.finish(coefficients, index, expected)
            # Early steps need only be roughly right.
            error = max(imbalance, min(size, 1) ** 2 / 10)
            rough, goal = np.clip(error / 3, PROJECTED / 3, 0.03), TOLERANCE / 4
            step, change = self.step(expected, rough, max(rough * error, goal))
            size = _largest(change)
            length = self.length(expected, change, size)
            index += change if length == 1 else length * change
            coefficients = coefficients + length * step
            del expected, change  # at ten million rows, each array counts
        raise self.not_converged()

    def finish(self, coefficients: Array, index: Array, curvature: Array) -> Fit:
        sign, unsort, within = self.family.sign, self.absorber.unsort, self.columns[1:]
        if self.absorber.effects:
            self.absorber.project(curvature, self.couples).remove(within, self.projected)
        scores = np.subtract(self.observed, curvature, out=self.columns[0])
        scores *= sign
        mean = np.exp(np.multiply(index, sign, out=index), out=index)
        mean, within, curvature, scores = map(unsort, (mean, within, curvature, scores))
        return Fit(sign * coefficients, mean, within.T, curvature, scores)


class Poisson:
    """An outcome and its fixed effects, ready to be fitted under any regressors and weights.

    With `family=GAMMA` it is Gamma PML, and a fit's curvature is that of the observed Hessian.
    """

    def __init__(
        self, outcome: Array, effects: Sequence[Effect] | Absorber, family: Family = POISSON
    ) -> None:
        self.outcome, self.family = outcome, family
        self.absorber = effects if isinstance(effects, Absorber) else Absorber(effects)

    def fit(
        self, regressors: Array, weights: Array, coefficients: Array | None, index: Array
    ) -> Fit:
        """Newton's method from `coefficients` and the log means `index` that go with them.

        With no coefficients it finds its own start, and `index` is the offset.
        """
        sign = self.family.sign
        with np.errstate(all="ignore"):
            newton = _Newton(self, regressors, weights)
            try:
                if coefficients is None:
                    return newton.solve(*newton.start(index))
                return newton.solve(sign * coefficients, sign * self.absorber.sort(index))
            except np.linalg.LinAlgError:
                raise newton.not_converged() from None


def _exclusive_dummies(regressors: Array) -> tuple[Mask, Positions]:
    """Some 0/1 columns of which no row has two, and which of them each row has, counted from 1."""
    chosen = np.zeros(regressors.shape[1], dtype=bool)
    codes, dummies = np.zeros(len(regressors), dtype=np.intp), {}
    for at, column in enumerate(regressors.T):
        ones = column == 1
        if 0 < np.count_nonzero(ones) == np.count_nonzero(column != 0) < len(column):
            dummies[at] = np.flatnonzero(ones)
    for at, rows in sorted(dummies.items(), key=lambda each: len(each[1])):
        if not codes[rows].any():
            chosen[at] = True
            codes[rows] = chosen.sum()
    return chosen, codes


def _fit_absorbing_dummies(
    problem: Poisson, regressors: Array, weights: Array, offset: Array
) -> Fit | None:
    """A fit in which many exclusive dummies, if there are any, act as one more fixed effect.

    They are then projected just once, at the solution, where the log means give their coefficients.
    """
    absorber = problem.absorber
    if regressors.shape[1] < MANY_DUMMIES or not intercepts(absorber.effects):
        return None
    dummies, codes = _exclusive_dummies(regressors)
    if dummies.sum() < MANY_DUMMIES or codes.all():
        return None
    wider = Poisson(problem.outcome, [*absorber.effects, codes], problem.family)
    solved = wider.fit(regressors[:, ~dummies], weights, None, offset)
    if not solved.mean.min() > 1e-300:
        return None
    within = absorber.demean(regressors, solved.curvature, PROJECTED)
    index = absorber.demean(np.log(solved.mean) - offset, solved.curvature, 1e-5)
    fit = Fit(np.empty(len(dummies)), solved.mean, within, solved.curvature, solved.scores)
    fit.coefficients[:] = fit.root @ (fit.root.T @ (within.T @ (fit.curvature * index)))
    return fit


def fit_poisson(
    outcome: Array,
    regressors: Array,
    effects: Sequence[Effect] | Absorber = (),
    weights: Array | None = None,
    offset: Array | None = None,
    family: Family = POISSON,
) -> Fit:
    """Fit E[outcome] = exp(regressors · coefficients + effects + offset).

    A fit is accepted only once its first-order conditions hold. Scores and curvature are relative
    to the mean curvature.
    """
    weights = np.ones(len(outcome)) if weights is None else weights / weights.mean()
    weights /= family.sides(outcome, weights)[0].mean()
    offset = np.zeros(len(outcome)) if offset is None else offset
    problem = Poisson(outcome, effects, family)
    fit = _fit_absorbing_dummies(problem, regressors, weights, offset)
    return fit or problem.fit(regressors, weights, None, offset)
