"""Points of a bounded Anderson-Rubin set, over which a band takes its range."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...data_schemas.core.arrays import Array
from ...model.runtime.workers import Workers
from ..core.confidence_sets import correlated_normals
from ..core.estimate import Estimate, Interval
from .k_class import IVData


def _points_of(pieces: Interval, count: int, random: np.random.Generator) -> Array:
    """Half lie at the pieces' ends, where outcomes usually peak, and the rest between them."""
    low, high = np.array(pieces)[random.integers(len(pieces), size=count)].T
    share = random.uniform(-0.5, 1.5, count).clip(0, 1)
    points = (1 - share) * low + share * high
    points[:2] = [pieces[0][0], pieces[-1][1]][:count]
    return np.asarray(points)


@dataclass(frozen=True, eq=False)
class SetPoints:
    """A sampler. Each endogenous coefficient ranges over its own set, whatever the others' values.

    Given those, the controls move by `slopes` (endogenous, controls), and range over their own
    intervals. These reach so many standard errors, and grow with the residuals, whose norm is
    that of `triangle` times (−β, 1).
    """

    sets: Sequence[Interval]
    centre: Array
    slopes: Array
    covariance: Array
    reach: Array
    triangle: Array

    @classmethod
    def of(cls, estimate: Estimate, sets: Sequence[Interval], system: IVData) -> "SetPoints":
        count, matrix, table = system.controls, estimate.covariance.to_numpy(), estimate.summary()
        # Given β the controls are a regression of y − Xβ, whose slopes on X the triangle holds.
        own, after = system.triangle[:count], slice(system.exogenous, None)
        slopes = -np.linalg.solve(own[:, :count], own[:, after][:, :-1]).T
        slopes *= system.units[:count] / system.units[count:, None]
        net = np.vstack([np.eye(count), -slopes])
        reach = np.nan_to_num(((table["high"] - table["value"]) / table["se"]).to_numpy()[:count])
        triangle = system.triangle[count:, after] * system.scale[after] / system.scale[-1]
        centre = estimate.coefficients.to_numpy()
        return cls(sets, centre, slopes, net.T @ matrix @ net, reach, triangle)

    def _residual_size(self, beta: Array) -> Array:
        return np.asarray(
            np.linalg.norm(self.triangle[:, -1] - beta @ self.triangle.T[:-1], axis=1)
        )

    def __call__(self, count: int, seed: int, workers: Workers) -> Array:
        random, (controls, point) = (
            np.random.default_rng(seed),
            np.split(self.centre, [-len(self.sets)]),
        )
        beta = np.column_stack([_points_of(pieces, count, random) for pieces in self.sets])
        if not len(controls):
            return beta
        scores = correlated_normals(self.covariance, count, random)
        scores /= (np.abs(scores) / self.reach.clip(1e-9)).max(axis=1, keepdims=True).clip(1)
        growth = self._residual_size(beta) / self._residual_size(point[None])
        errors = scores * np.sqrt(np.diag(self.covariance).clip(0)) * growth[:, None]
        return np.hstack([controls + (beta - point) @ self.slopes + errors, beta])
