"""Parameters bounded by linear moment inequalities: the identified set and a confidence region.

The region inverts the test of Andrews and Soares (2010): the largest studentised violation against
a normal critical value, simulated without the moments that are slack by over √(ln n) errors.
"""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...data_schemas.core.arrays import Array, Mask
from ...data_schemas.core.errors import ComputationError
from ...model.core.distributions import stream
from ...model.runtime.workers import Workers

SIMULATIONS = 2000
LADDER = 2.0 ** np.arange(-8, 13, 0.5)
"""Distances tried along a ray, in units of the region's size."""
HALVINGS = 8


@dataclass(frozen=True, eq=False)
class Inequalities:
    """Moments y − x·θ ≥ 0.

    Attributes:
        means: (moment, 1 + parameter): y, then x.
        errors: (source, moment, 1 + parameter): independent sources of error in the means, so that
            the sum of their outer products is the covariance.
        units: n, the number of independent observations.
        limits: (parameter, 2): what is known beforehand; may be infinite.
    """

    means: Array
    errors: Array
    units: int
    limits: Array
    level: float = 0.95
    seed: int = 0

    @cached_property
    def _covariances(self) -> Array:
        return np.asarray(np.einsum("ska,skb->abk", self.errors, self.errors))

    @cached_property
    def _noise(self) -> Array:
        """(moment, 1 + parameter, simulation), in opposite pairs."""
        normal = stream(self.seed, "moments").standard_normal((len(self.errors), SIMULATIONS // 2))
        half = np.einsum("ska,sr->kar", self.errors, normal, optimize=True)
        return np.concatenate([half, -half], axis=2).astype(np.float32)

    @cached_property
    def scale(self) -> Array:
        """A natural size for each parameter."""
        size = np.linalg.norm(self.means, axis=0)
        return np.asarray((size[0] or 1.0) / np.where(size[1:] > 0, size[1:], 1.0))

    def _studentised(self, points: Array) -> tuple[Array, Array, Array]:
        """Weights (point, 1 + parameter), and the moments' errors and t-values (point, moment)."""
        weights = np.c_[np.ones(len(points)), -points]
        squares = (weights[:, :, None] * weights[:, None]).reshape(len(points), -1)
        variance = squares @ self._covariances.reshape(squares.shape[1], -1)
        error = np.sqrt(np.maximum(variance, 1e-24 * (weights**2 @ self.means.T**2) + 1e-60))
        return weights, error, weights @ self.means.T / error

    def accepts(self, points: Array) -> Mask:
        """Whether each point, a row, lies in the confidence region."""
        from scipy.special import ndtri

        points = np.atleast_2d(np.asarray(points, dtype=float))
        weights, error, t = self._studentised(points)
        violation, binding = -t.min(axis=1), t <= np.sqrt(np.log(self.units))
        # The critical value lies between that of one moment and Bonferroni's.
        highest = ndtri(1 - (1 - self.level) / np.arange(1, t.shape[1] + 1))
        accepted = violation <= max(highest[0], 0)
        unsure = np.flatnonzero(~accepted & (violation <= highest[binding.sum(axis=1) - 1]))
        for first in range(0, len(unsure), 64):
            rows = unsure[first : first + 64]
            beyond = np.zeros((len(rows), SIMULATIONS), dtype=bool)
            for moment in np.flatnonzero(binding[rows].any(axis=0)):
                factor = binding[rows, moment] / (error[rows, moment] * violation[rows])
                scaled = (weights[rows] * factor[:, None]).astype(np.float32)
                beyond |= scaled @ self._noise[moment] >= 1
            accepted[rows] = np.count_nonzero(beyond, axis=1) >= (1 - self.level) * SIMULATIONS
        inside = (points >= self.limits[:, 0]) & (points <= self.limits[:, 1])
        return np.asarray(accepted & inside.all(axis=1))

    def _program(self, cost: Array, slack: Array | None = None) -> Array | None:
        """Minimise over θ, and over a last variable that relaxes each moment by `slack` if given.

        None means unbounded.
        """
        from scipy.optimize import linprog

        rows = np.c_[self.means[:, 0], self.means[:, 1:] * self.scale]
        size = np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-300)
        left, limits = rows[:, 1:], self.limits / self.scale[:, None]
        if slack is not None:
            left, limits = np.c_[left, -slack], np.r_[limits, [[0, np.inf]]]
        found = linprog(
            cost, left / size, rows[:, 0] / size[:, 0], bounds=limits, options={"presolve": False}
        )
        if found.status == 3:
            return None
        if not found.success:
            raise ComputationError(f"The bounds could not be computed: {found.message}")
        point = found.x[: len(self.scale)] * self.scale
        return np.asarray(point.clip(*self.limits.T))

    def _least_violating(self) -> Array:
        point = np.zeros(len(self.scale)).clip(*self.limits.T)
        for _ in range(5):  # the errors depend on the point
            error = self._studentised(point[None])[1][0]
            found = self._program(np.eye(len(point) + 1)[-1], error)
            point = point if found is None else found
            if self._holds(point):
                break
        return point

    def _holds(self, point: Array) -> bool:
        weights = np.r_[1, -point]
        return bool((self.means @ weights >= -1e-6 * (np.abs(self.means) @ np.abs(weights))).all())

    def identified(self) -> tuple[Array, Array | None]:
        """A point estimate, and each parameter's range (parameter, 2) where all moments hold.

        The point is the mean of the set's extreme points. If the bounds cross there is no range,
        and the point is the one whose worst violation is the fewest standard errors.
        """
        point = self._least_violating()
        if not self._holds(point):
            return point, None
        ends, corners = np.tile([-np.inf, np.inf], (len(point), 1)), []
        for at, side in itertools.product(range(len(point)), range(2)):
            corner = self._program((1 - 2 * side) * np.eye(len(point))[at])
            if corner is not None:
                ends[at, side] = corner[at]
                corners.append(corner)
        return np.mean(corners or [point], axis=0), ends

    def _reach(self, centre: Array, directions: Array) -> tuple[Array, Mask]:
        """The farthest accepted point on each ray, and whether it lies at the ladder's end.

        A ray that meets a limit slides along it.
        """

        def along(distance: Array) -> Array:
            points = centre + distance[..., None] * directions
            return np.asarray(points.clip(*self.limits.T).reshape(-1, len(centre)))

        rungs = np.r_[0, LADDER, LADDER[-1]]
        accepted = self.accepts(along(rungs[:-1, None])).reshape(-1, len(directions))
        last = len(accepted) - 1 - accepted[::-1].argmax(axis=0)
        near, far = rungs[last], rungs[last + 1]
        for _ in range(HALVINGS):
            middle = (near + far) / 2
            inside = self.accepts(along(middle))
            near, far = np.where(inside, middle, near), np.where(inside, far, middle)
        points = along(near)
        return points, (near == LADDER[-1]) & (points != along(near / 2)).any(axis=1)

    def region(self, start: Array) -> "Region":
        """Trace the confidence region along rays from an accepted point at or near `start`."""
        random, size = stream(self.seed, "region"), len(start)
        shape: Array = np.diag(self.scale)
        if not self.accepts(start[None])[0]:
            cloud = random.standard_normal((20_000, size)) * 10 ** random.uniform(
                -3, 2, (20_000, 1)
            )
            cloud = (start + cloud @ shape).clip(*self.limits.T)
            if not (inside := self.accepts(cloud)).any():
                return Region(self, start, shape, np.zeros((0, size)), np.zeros((0, 2)))
            start = cloud[inside][np.abs((cloud[inside] - start) / self.scale).sum(axis=1).argmin()]
        points: Array = start[None]
        endless = np.zeros(1, dtype=bool)

        def shoot(directions: Array) -> None:
            nonlocal points, endless
            found, unending = self._reach(start, directions)
            points, endless = np.r_[points, found], np.r_[endless, unending]

        for _ in range(2):
            shoot(_sphere(random, 60 * size, size) @ shape)
            offsets = (points[~endless] - start) / self.scale
            spread = offsets.T @ offsets / len(offsets)
            spread += np.eye(size) * (1e-4 * np.trace(spread) or 1)
            shape = np.linalg.cholesky(spread).T * self.scale
        for width in 0.5 ** np.arange(1, 7):  # close in on each parameter's two ends
            best: Array = points[np.r_[points.argmin(axis=0), points.argmax(axis=0)]] - start
            best = np.linalg.solve(shape.T, best.T).T.repeat(10, axis=0)
            best /= np.maximum(np.linalg.norm(best, axis=1, keepdims=True), 1e-300)
            shoot((best + width * _sphere(random, len(best), size)) @ shape)

        ends = np.c_[points.min(axis=0), points.max(axis=0)]
        runs = (points[endless] - start) / self.scale
        runs /= np.abs(runs).max(axis=1, keepdims=True, initial=1e-300)
        runs_off = np.c_[(runs < -0.01).any(axis=0), (runs > 0.01).any(axis=0)]
        ends = np.where(runs_off & np.isinf(self.limits), self.limits, ends)
        signs = sorted(itertools.product((1, -1, 0), repeat=size), key=np.count_nonzero)[1:]
        heights = points / np.maximum(np.ptp(points, axis=0), 1e-300) @ np.array(signs).T
        return Region(self, start, shape, points[list(dict.fromkeys(heights.argmax(axis=0)))], ends)


def _sphere(random: np.random.Generator, count: int, size: int) -> Array:
    normal = random.standard_normal((count, size))
    return np.asarray(normal / np.linalg.norm(normal, axis=1, keepdims=True))


@dataclass(frozen=True, eq=False)
class Region:
    """A confidence region, and the sampler of its points.

    `outline` holds its extreme points: those of each parameter first, then those of their sums and
    differences. `ends` is each parameter's range (parameter, 2). An empty region has neither.
    """

    moments: Inequalities
    centre: Array
    shape: Array
    outline: Array
    ends: Array

    def __call__(self, count: int, seed: int, workers: Workers) -> Array:
        """The outline, then points of the boundary, every fourth drawn inward."""
        if not len(self.outline):
            raise ComputationError(
                "The confidence region is empty: the bounds cross by more than sampling error "
                "explains, so no band can be made from it. Revisit the margin and the other "
                "assumptions, or give these costs as numbers."
            )
        if not np.isfinite(self.ends).all():
            raise ComputationError(
                "The confidence region is unbounded, so a band from it would be too. State what "
                "is known about the costs with limits, or use a longer rollout."
            )
        random, found = np.random.default_rng(seed), [self.outline]
        while sum(map(len, found)) < count:
            directions = _sphere(random, 128, len(self.centre)) @ self.shape
            points = self.moments._reach(self.centre, directions)[0]
            inner = self.centre + random.random((32, 1)) * (points[::4] - self.centre)
            points[::4] = np.where(self.moments.accepts(inner)[:, None], inner, points[::4])
            found.append(points)
        return np.concatenate(found)[:count]
