"""Inequality across regions. Values are (draws, regions) and weights (regions,)."""

import numpy as np

from ...data_schemas.core.arrays import Array


def gini(values: Array, weights: Array) -> Array:
    """Half the mean absolute gap between two people's regions, over the mean."""
    order = np.argsort(values, axis=1)
    mass = (weights / weights.sum())[order]
    held = mass * np.take_along_axis(values, order, axis=1)
    rank = 2 * mass.cumsum(axis=1) - mass - 1
    with np.errstate(invalid="ignore"):
        return np.asarray((held * rank).sum(axis=1) / held.sum(axis=1))


def dispersion(values: Array, weights: Array) -> Array:
    """The weighted standard deviation."""
    mass = weights / weights.sum()
    return np.asarray(np.sqrt((values - (values @ mass)[:, None]) ** 2 @ mass))
