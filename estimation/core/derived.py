"""Estimates that are functions of other estimates, and so must be drawn with them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from .drawable import Drawable

Function: TypeAlias = Callable[[Array], Array]
"""Maps coefficients (points, coefficients) to (points, terms)."""


def slopes_of(function: Function, centre: Array, scale: Array | float) -> Array:
    """The derivative (coefficients, terms). `scale` is a change that matters in each."""
    steps = np.diag(1e-6 * (np.abs(centre) + scale) + 1e-100)
    return (function(centre + steps) - function(centre - steps)) / (2 * np.diag(steps)[:, None])


@dataclass(frozen=True, eq=False)
class Derived:
    """The sampler of an estimate that is a function of the coefficients of its `parts`.

    `at` maps those coefficients, side by side (draws, all their terms), to (draws, terms), and
    must pickle. A part named "" is drawn just as it would be in the derived estimate's place.
    """

    parts: Mapping[str, Drawable]
    at: Function


def _are_equal(first: Drawable, second: Drawable) -> bool:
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
            if not any(_are_equal(part, other) for other in found.values()):
                found[f"{name}: {key}" if key else name] = part
    return found


def source_draws(
    derived: Derived, estimates: Mapping[str, Drawable], drawn: Mapping[str, pd.DataFrame]
) -> Array:
    """The draws of one estimate's parts, side by side, given those of all the `primitives`."""
    known, parts = sorted(primitives(estimates).items()), derived.parts.values()
    sources = [next(n for n, other in known if _are_equal(part, other)) for part in parts]
    return np.hstack([drawn[name].to_numpy() for name in sources])


def complete_draws(
    estimates: Mapping[str, Drawable], drawn: Mapping[str, pd.DataFrame]
) -> dict[str, pd.DataFrame]:
    """Each estimate's draws, given those of the `primitives`."""
    frames = {}
    for name, each in sorted(estimates.items()):
        if isinstance(each.sampler, Derived):
            values = each.sampler.at(source_draws(each.sampler, estimates, drawn))
            frames[name] = pd.DataFrame(values, columns=each.terms).rename_axis("draw")
        else:
            frames[name] = drawn[name]
    return frames
