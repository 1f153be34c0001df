"""What a confidence set that replaces a regression's intervals means for bands."""

from dataclasses import dataclass, replace

import numpy as np

from ...data_schemas.core.arrays import Array
from ...model.runtime.workers import Workers
from .derived import Derived
from .estimate import Estimate


def allows_no_band(estimate: Estimate) -> bool:
    """Whether the estimate, or one behind it, has a confidence set that is empty or unbounded.

    A posterior still gives a band, since its prior bounds it.
    """
    if estimate.uncertainty == "posterior":
        return False
    if not all(len(own) and np.isfinite(own).all() for own in estimate.intervals.values()):
        return True
    parts = estimate.sampler.parts.values() if isinstance(estimate.sampler, Derived) else ()
    return any(allows_no_band(part) for part in parts if isinstance(part, Estimate))


def correlated_normals(covariance: Array, count: int, random: np.random.Generator) -> Array:
    """Standard normals (count, terms) with this covariance's correlations."""
    se = np.sqrt(np.diag(covariance).clip(1e-300))
    return random.multivariate_normal(
        0 * se, covariance / np.outer(se, se), count, method="eigh", check_valid="ignore"
    )


@dataclass(frozen=True, eq=False)
class _TwoPiece:
    """Normal draws with one standard deviation `below` the centre and another `above` it."""

    centre: Array
    covariance: Array
    below: Array
    above: Array

    def __call__(self, count: int, seed: int, workers: Workers) -> Array:
        scores = correlated_normals(self.covariance, count, np.random.default_rng(seed))
        return self.centre + scores * np.where(scores < 0, self.below, self.above)


def as_distribution(estimate: Estimate) -> Estimate:
    """For a function of several estimates: in place of a regression's set, draws whose
    equal-tailed quantiles are the set's ends. Any other estimate is returned as it is."""
    from scipy.special import ndtri

    if estimate.uncertainty != "set" or not estimate.intervals or estimate.se.isna().any():
        return estimate
    low, value, high = estimate.summary()[["low", "value", "high"]].to_numpy().T
    centre, reach = value.clip(low, high), ndtri((1 + estimate.level) / 2)
    below, above = (centre - low) / reach, (high - centre) / reach
    sampler = _TwoPiece(centre, estimate.covariance.to_numpy(), below, above)
    return replace(estimate, uncertainty="normal", sampler=sampler)
