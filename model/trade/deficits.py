"""The rules by which trade deficits move."""

import numpy as np

from ...data_schemas.core.arrays import Array


def rule_in_force(rule: str, deficit: Array, income: Array) -> str | None:
    """The rule, or None when trade is balanced and every rule comes to the same."""
    return rule if (np.abs(deficit) > 1e-11 * income).any() else None


def deficits(rule: str, old: Array, growth: Array, income: Array, world: Array) -> Array:
    """New deficits, (draws, regions), given income and its growth."""
    if rule != "multiplicative":
        return old * (world * (rule != "purged"))
    grown = old * growth
    excess = grown.sum(axis=1, keepdims=True)
    return np.asarray(grown - (income + grown) * excess / (income.sum(axis=1)[:, None] + excess))
