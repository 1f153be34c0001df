"""Estimates that are functions of other estimates, and so must be drawn with them."""

from abc import ABC, abstractmethod
from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from .drawable import Drawable


class Derived(ABC):
    """The sampler of an estimate that is a function of the coefficients of its `parts`."""

    parts: Mapping[str, Drawable]

    @abstractmethod
    def at(self, coefficients: Array) -> Array:
        """Map the parts' coefficients, side by side (draws, all their terms), to (draws, terms)."""


def _same(first: Drawable, second: Drawable) -> bool:
    """By value, since an estimate that comes from the cache is a copy."""
    return (
        first.uncertainty == second.uncertainty
        and first.coefficients.equals(second.coefficients)
        and first.covariance.equals(second.covariance)
    )


def primitives(estimates: Mapping[str, Drawable]) -> dict[str, Drawable]:
    """The estimates with each derived one replaced by those of its parts that are not there."""
    found = {n: each for n, each in estimates.items() if not isinstance(each.sampler, Derived)}
    for name, each in sorted(estimates.items()):
        if not isinstance(each.sampler, Derived):
            continue
        for key, part in each.sampler.parts.items():
            if not any(_same(part, other) for other in found.values()):
                found[f"{name}: {key}"] = part
    return found


def complete_draws(
    estimates: Mapping[str, Drawable], drawn: Mapping[str, pd.DataFrame]
) -> dict[str, pd.DataFrame]:
    """Each estimate's draws, given those of the `primitives`."""
    known, frames = sorted(primitives(estimates).items()), {}
    for name, each in sorted(estimates.items()):
        if isinstance(each.sampler, Derived):
            parts = each.sampler.parts.values()
            sources = [next(n for n, other in known if _same(part, other)) for part in parts]
            values = each.sampler.at(np.hstack([drawn[n].to_numpy() for n in sources]))
            frames[name] = pd.DataFrame(values, columns=each.terms).rename_axis("draw")
        else:
            frames[name] = drawn[name]
    return frames
