"""Coordinates in which a posterior with long tails or steep walls is near a standard normal.

NUTS takes steps of one size, so it diverges at a wall and crawls along a tail. Each axis is
therefore mapped through its own approximate marginal distribution, found on a grid. The map's
Jacobian is exact, so a poor approximation slows the sampler and cannot bias it.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import ComputationError

LogDensity = Callable[[Array], tuple[float, Array]]
REACH, POINTS = 18.0, 160
"""The grid is sinh(t), for so many values of t at most this far from zero."""
NEGLIGIBLE = 30.0
"""The fall in log density beyond which the grid ends."""
PROBES = 5
MOST_MISFIT = 10.0
"""Caps the gradient in the gap between two modes, where the map is nearly a jump."""


@dataclass(frozen=True, eq=False)
class _Axis:
    """A piecewise linear map from normal `scores` to `values`, at which a marginal's log density
    has these `slopes`."""

    scores: Array
    values: Array
    slopes: Array

    @classmethod
    def of(cls, values: Array, logs: Array) -> "_Axis":
        from scipy.special import ndtri

        logs = np.maximum(logs - logs.max(), -NEGLIGIBLE)
        mass = np.exp((logs[1:] + logs[:-1]) / 2) * np.diff(values)
        below, above = np.cumsum(mass)[:-1], np.cumsum(mass[::-1])[-2::-1]
        scores = np.sign(below - above) * -ndtri(np.minimum(below, above) / mass.sum())
        rising = np.diff(scores, prepend=-np.inf) > 1e-9
        return cls(scores[rising], values[1:-1][rising], np.gradient(logs, values)[1:-1][rising])

    def __call__(self, score: float) -> tuple[float, float, float]:
        """The value, the map's derivative, and the marginal's slope. Both ends go on straight."""
        at = min(max(int(self.scores.searchsorted(score)), 1), len(self.scores) - 1)
        rate = (self.values[at] - self.values[at - 1]) / (self.scores[at] - self.scores[at - 1])
        value = self.values[at] + rate * (score - self.scores[at])
        return value, rate, np.interp(value, self.values, self.slopes)


def _marginal(density: LogDensity, at: int, probes: Array, weights: Array) -> _Axis:
    """Along one axis, with the others at each of the `probes` under these log `weights`."""

    def logs_at(steps: Array) -> Array:
        points = np.repeat(probes[None], len(steps), axis=0)
        points[..., at] = np.sinh(steps)[:, None]
        logs = np.array([[density(point)[0] for point in row] for row in points])
        logs = np.where(np.isfinite(logs), logs + weights, -np.inf)
        return np.asarray(np.logaddexp.reduce(logs, axis=1))

    steps = np.linspace(-REACH, REACH, 73)
    logs = logs_at(steps)
    if not len(inside := np.flatnonzero(logs > logs.max() - NEGLIGIBLE)):
        raise ComputationError("The posterior is nowhere finite. Check the priors.")
    steps = np.linspace(steps[inside[0]] - 0.5, steps[inside[-1]] + 0.5, POINTS)
    return _Axis.of(np.sinh(steps), logs_at(steps))


@dataclass(frozen=True, eq=False)
class Flattened:
    """A log density in the normal scores of its axes."""

    density: LogDensity
    axes: Sequence[_Axis]

    @classmethod
    def of(cls, density: LogDensity, size: int) -> "Flattened":
        """Slices through the origin come first, and then guide the average over other axes."""
        origin = np.zeros((1, size))
        sliced = cls(density, [_marginal(density, at, origin, np.zeros(1)) for at in range(size)])
        scores = np.linspace(-2.5, 2.5, PROBES)
        probes, rates, _ = np.stack([sliced.mapped(np.full(size, z)) for z in scores], axis=1)
        logs = np.log(rates)
        weights = logs.sum(axis=1, keepdims=True) - logs + (size - 2) * scores[:, None] ** 2 / 2
        return cls(density, [_marginal(density, at, probes, weights[:, at]) for at in range(size)])

    def mapped(self, scores: Array) -> Array:
        """Rows of the values, the maps' derivatives and the marginals' slopes."""
        return np.array([axis(score) for axis, score in zip(self.axes, scores, strict=True)]).T

    def __call__(self, scores: Array) -> tuple[float, Array]:
        values, rates, slopes = self.mapped(scores)
        total, gradient = self.density(values)
        # The gradient is that of the smooth map. NUTS stays exact, since it judges by the value.
        misfit = ((gradient - slopes) * rates).clip(-MOST_MISFIT, MOST_MISFIT)
        return total + float(np.log(rates).sum()), misfit - scores
