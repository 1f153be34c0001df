"""Re-estimate PPML from a nearby solution: the bootstrap's and the posterior's inner loop.

Under gravity's structure the flows fill an array, and the fixed effects are scalings of its rows
and columns. A sweep profiles out the pair effects, rescales exporters and importers, and takes a
Newton step in the coefficients. Anderson acceleration combines the last sweeps. Any other design,
and any run of sweeps that stalls, goes to Newton's method.
"""

from collections.abc import Callable

import numpy as np

from ...data_schemas.core.arrays import Array
from .gravity_structure import GravityStructure
from .poisson import Fit, Poisson

TOLERANCE = 1e-7
MAX_SWEEPS = 400
MEMORY = 24
RESCALINGS = 4


def accelerate(sweep: Callable[[Array], Array], size: int, tolerance: float) -> Array | None:
    """The point, near zero, where the step `sweep` vanishes; None when it is not found."""
    point: Array = np.zeros(size)
    moves, changes = np.zeros((MEMORY, size)), np.zeros((MEMORY, size))
    products, ridge = np.zeros((MEMORY, MEMORY)), 1e-10 * np.eye(MEMORY)
    last_step = last_image = point
    held, best = -1, np.inf
    for _ in range(MAX_SWEEPS):
        step = sweep(point)
        error = np.abs(step).max()
        if error < tolerance:
            return point + step
        if not error < 10 * best and held != -1:  # extrapolation overshot: forget it
            point, held, best = last_image, -1, np.inf
            continue
        if not np.isfinite(error):
            return None
        image, best = point + step, min(best, error)
        point = image
        if held >= 0:
            at, used = held % MEMORY, min(held + 1, MEMORY)
            change = step - last_step
            norm = np.sqrt(change @ change) + 1e-300
            changes[at], moves[at] = change / norm, (image - last_image) / norm
            products[at] = products[:, at] = changes @ changes[at]
            system = products[:used, :used] + ridge[:used, :used]
            point = image - np.linalg.solve(system, changes[:used] @ step) @ moves[:used]
        last_step, last_image, held = step, image, held + 1
    return None


class Scaling:
    """A solved gravity model laid out in dense arrays, with zeros in the cells that have no row."""

    def __init__(self, layout: GravityStructure, fit: Fit) -> None:
        self.shape, self.cells = layout.shape, layout.cells
        markets, _, origins, destinations = self.shape
        self.fitted = self.spread(fit.curvature)
        self.observed = self.spread(fit.curvature + fit.scores)
        # In this basis the Hessian is the total flow times the identity.
        self.basis = fit.root * np.sqrt(fit.curvature.sum())
        self.regressors = np.array([self.spread(x).ravel() for x in (fit.within @ self.basis).T])
        self.pairs = None
        if layout.pair is not None:
            market, _, origin, destination = np.unravel_index(self.cells, self.shape)
            self.pairs = np.full(markets * origins * destinations, layout.pair.max() + 1)
            self.pairs[(market * origins + origin) * destinations + destination] = layout.pair

    def spread(self, values: Array) -> Array:
        dense = np.zeros(np.prod(self.shape))
        dense[self.cells] = values
        return dense.reshape(self.shape)

    def solve(
        self, weights: Array | None, shift: Array | None = None
    ) -> tuple[Array, Array] | None:
        """The coefficients' change and the weighted means, or None if the sweeps stall.

        With `shift` the change is held at that value and only the fixed effects move.
        """
        markets, periods, origins, destinations = self.shape
        x, pairs, observed, base = self.regressors, self.pairs, self.observed, self.fitted
        if weights is not None:
            dense = self.spread(weights)
            observed, base = observed * dense, base * dense
        if shift is not None:
            base = base * np.exp(np.linalg.solve(self.basis, shift) @ x).reshape(self.shape)
            x = x[:0]
        across, down, over = np.ones(destinations), np.ones(origins), np.ones(periods)
        sales, spending, target = observed @ across, down @ observed, x @ observed.ravel()
        no_sales, no_spending = sales == 0, spending == 0  # empty rows keep a scale of one
        sales, spending = sales + no_sales, spending + no_spending
        if pairs is not None:
            pair_totals = np.bincount(pairs, observed.sum(axis=1).ravel())
        first, second = sales.size, sales.size + spending.size
        flows = np.empty(self.shape)
        flat, by_pair = flows.reshape(-1), flows.reshape(markets, periods, -1)
        inverse, sweeps = np.zeros((len(x), len(x))), 0

        def sweep(point: Array) -> Array:
            nonlocal inverse, sweeps
            scales = np.exp(point[:second])
            exporters = scales[:first].reshape(sales.shape)
            importers = scales[first:].reshape(spending.shape)
            np.einsum("mti,mtj->mtij", exporters, importers, out=flows)
            np.multiply(flows, base, out=flows)
            if len(x) and sweeps:
                index = np.dot(point[second:], x)
                np.multiply(flat, np.exp(index, out=index), out=flat)
            if pairs is not None:
                ratio = pair_totals / (np.bincount(pairs, (over @ by_pair).ravel()) + 1e-300)
                np.multiply(by_pair, ratio.take(pairs).reshape(markets, 1, -1), out=by_pair)
            columns = np.ones(spending.shape)
            for _ in range(1 if pairs is None else RESCALINGS):  # cheap beside building the flows
                rows = sales / ((flows @ columns[..., None])[..., 0] + no_sales)
                columns = spending / ((rows[:, :, None] @ flows)[:, :, 0] + no_spending)
            if len(x) and sweeps == 0:
                inverse = np.linalg.inv((x * flat) @ x.T)
            sweeps += 1
            slopes = inverse @ (target - x @ flat)
            return np.concatenate([np.log(rows).ravel(), np.log(columns).ravel(), slopes])

        with np.errstate(all="ignore"):
            point = accelerate(sweep, second + len(x), TOLERANCE)
        if point is None:
            return None
        return (self.basis @ point[second:] if shift is None else shift), flat.take(self.cells)


class Refit:
    """A solved PPML model that can be solved again under other weights or coefficients."""

    def __init__(
        self, problem: Poisson, fit: Fit, weights: Array, layout: GravityStructure | None
    ) -> None:
        self.problem, self.fit = problem, fit
        self.weights = weights / np.mean(weights * problem.outcome)
        self.index = np.log(np.maximum(fit.mean, 1e-300))
        self.scaling = None if layout is None else Scaling(layout, fit)

    def __call__(self, weights: Array) -> Array:
        """The coefficients when each row's weight is multiplied by `weights`."""
        fit = self.fit
        if self.scaling is not None and (solved := self.scaling.solve(weights)):
            return fit.coefficients + solved[0]
        again = self.problem.fit(fit.within, self.weights * weights, fit.coefficients, self.index)
        return again.coefficients

    def means(self, shift: Array) -> Array:
        """The fitted means with the coefficients moved by `shift` and the effects re-estimated."""
        if self.scaling is not None and (solved := self.scaling.solve(None, shift)):
            return solved[1] / self.weights
        within = self.fit.within
        return self.problem.fit(
            within[:, :0], self.weights, shift[:0], self.index + within @ shift
        ).mean

    def profile(self, shift: Array) -> tuple[float, Array]:
        """The profiled log quasi-likelihood, zero at the estimate, and its gradient."""
        fit, mean = self.fit, self.means(shift)
        observed, fitted = self.weights * self.problem.outcome, self.weights * mean
        change = np.log(np.maximum(mean, 1e-300)) - self.index
        value = observed @ change - (fitted - fit.curvature).sum()
        return float(value), fit.within.T @ (observed - fitted)
