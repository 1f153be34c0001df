"""The rules by which trade deficits move."""

import numpy as np

from ...data_schemas.core.arrays import Array


def deficits(rule: str, old: Array, growth: Array, income: Array, world: Array) -> Array:
    """New deficits, (draws, regions), given income and its growth."""
    if rule != "multiplicative":
        return old * (world * (rule != "purged"))
    grown = old * growth
    excess = grown.sum(axis=1, keepdims=True)
    return np.asarray(grown - (income + grown) * excess / (income.sum(axis=1)[:, None] + excess))
