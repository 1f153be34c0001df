"""Fixed effects: how they are given, how many parameters they use, and how to remove them.

An `Effect` is an array that numbers each row's group from 0, or a `Sloped` when its groups have
slopes of their own. In fixest's notation:

    pair          codes
    pair[year]    Sloped(codes, year[:, None])
    pair[[year]]  Sloped(codes, year[:, None], intercept=False)
    pair[t, t2]   Sloped(codes, np.column_stack([t, t2]))

A design's `Groups` carry `slopes` and `intercept`, and `Design.effect_codes` turns them into these.
Fits, projections, separation, errors and predictions then take them at any number of groups.

Parameters: a group counts one for each slope that varies in it apart from its intercept and its
earlier slopes. Singletons: a row alone in its group is one only if the effect has an intercept.
A group with as many rows as parameters is fitted exactly, but stays, as it does in fixest.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import permutations
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array, Mask, Positions
from ..kernels.choice import kernels_for
from ..kernels.layout import Codes, SortedEffects
from .projection import Couples, Projection, find_couples


@dataclass(frozen=True, eq=False)
class Sloped:
    """An effect whose groups each have a coefficient on every column of `slopes` (rows, slopes)."""

    codes: Positions
    slopes: Array
    intercept: bool = True

    @cached_property
    def count(self) -> int:
        return int(self.codes.max()) + 1

    @property
    def width(self) -> int:
        """The coefficients of each group."""
        return int(self.intercept + self.slopes.shape[1])

    def take(self, rows: Codes) -> "Sloped":
        return Sloped(self.codes.take(rows), self.slopes[rows], self.intercept)

    def orthonormal(self, weights: Array) -> Array:
        """Columns (width, rows) with the same span in each group, and orthogonal there.

        Each has a weighted mean square of one in the group, or is zero if it adds nothing.
        """
        codes, columns = self.codes, np.ones((self.width, len(self.codes)))
        if self.width == self.intercept:
            return columns
        columns[int(self.intercept) :] = self.slopes.T
        shares = weights * reciprocal(sum_by(codes, weights))[codes]
        for at in range(self.intercept, self.width):
            column = columns[at]
            column /= np.abs(column).max() or 1.0
            before = sum_by(codes, shares * column**2)
            for earlier in [*columns[:at]] * 2:  # twice, lest a large mean leave rounding behind
                column -= earlier * sum_by(codes, shares * earlier * column)[codes]
            after = sum_by(codes, shares * column**2)
            column *= np.sqrt(reciprocal(after * (after > 1e-24 * before)))[codes]
        return columns


Effect: TypeAlias = Positions | Sloped


def as_sloped(effect: Effect) -> Sloped:
    return effect if isinstance(effect, Sloped) else Sloped(effect, np.empty((len(effect), 0)))


def intercepts(effects: Sequence[Effect]) -> list[Positions]:
    """The group numbers of those effects that give each group a constant."""
    return [effect.codes for effect in map(as_sloped, effects) if effect.intercept]


def merge_effects(effects: Sequence[Effect]) -> list[Sloped]:
    """The effects, largest first. Those on the same groups become one: pair + pair[[year]]."""
    found: list[Sloped] = []
    for effect in map(as_sloped, effects):
        for at, other in enumerate(found):
            sloped = effect.slopes.size or other.slopes.size
            if sloped and all(
                is_nested(a.codes, b.codes) for a, b in permutations((effect, other))
            ):
                slopes = np.hstack([other.slopes, effect.slopes])
                found[at] = Sloped(other.codes, slopes, effect.intercept or other.intercept)
                break
        else:
            found.append(effect)
    return sorted(found, key=lambda effect: -effect.width * effect.count)


def indicators(effects: Sequence[Positions]) -> Any:
    """The sparse dummy matrix (rows, groups) of some effects, side by side."""
    from scipy.sparse import csr_array

    starts = np.cumsum([0, *(codes.max() + 1 for codes in effects)])
    rows, width = len(effects[0]), len(effects)
    index = np.int32 if rows * width < 2**31 else np.int64
    columns = np.empty((rows, width), dtype=index)
    for at, codes in enumerate(effects):
        columns[:, at] = codes + starts[at]
    ends = np.arange(0, columns.size + 1, width, dtype=index)
    return csr_array((np.ones(columns.size), columns.ravel(), ends), shape=(rows, starts[-1]))


def components(first: Positions, *others: Positions) -> tuple[int, Positions]:
    """The sets of rows that shared groups link: how many there are, and each row's."""
    labels, *rest = sorted((first, *others), key=np.max)  # few groups are soon all linked
    count = int(labels.max()) + 1
    for codes in rest:
        if count > 1:
            sets = renumbered(kernels_for(len(first)).link(labels, codes, count), count)
            count = int(sets.max()) + 1
            labels = sets.take(labels) if count > 1 else np.zeros(len(labels), dtype=np.intp)
    return count, labels


def renumbered(keys: Positions, count: int) -> Positions:
    """The groups that `keys` below `count` make, numbered from 0 with no gaps."""
    if count > 8 * len(keys):
        return pd.factorize(keys)[0]
    used = np.zeros(count, dtype=bool)
    used[keys] = True
    return keys if used.all() else (np.cumsum(used) - 1).take(keys)


def cross_groups(first: Positions, second: Positions) -> Positions:
    """The groups that two sets of groups make together, numbered from 0 with no gaps."""
    width = int(second.max()) + 1
    keys = first * width
    keys += second
    return renumbered(keys, (int(first.max()) + 1) * width)


def is_nested(inner: Positions, outer: Positions) -> bool:
    """Whether every group of `inner` lies within one group of `outer`."""
    if np.array_equal(inner[:100], outer[:100]) and np.array_equal(inner, outer):
        return True
    home = np.empty(inner.max() + 1, dtype=outer.dtype)
    for rows in (slice(None, None, len(inner) // 5000 + 1), slice(None)):  # a sample often tells
        home[inner[rows]] = outer[rows]
        if not (home.take(inner[rows]) == outer[rows]).all():
            return False
    return True


def absorbed_parameters(effects: Sequence[Effect], clusters: Sequence[Positions] = ()) -> int:
    """The degrees of freedom that fixed effects use, counted as Stata's reghdfe counts them.

    Intercepts nested in a cluster cost nothing but the constant; slopes always count. The count is
    exact for two effects without slopes, and can be a little high for more.
    """
    constants = intercepts(effects)
    free = [codes for codes in constants if not any(is_nested(codes, each) for each in clusters)]
    total = 0
    for at, codes in enumerate(free):
        redundant = max((components(codes, earlier)[0] for earlier in free[:at]), default=0)
        total += int(codes.max()) + 1 - redundant
    total = max(total, 1) if constants else 0
    for effect in merge_effects(effects):
        if effect.slopes.size:
            slopes = effect.orthonormal(np.ones(len(effect.codes)))[int(effect.intercept) :]
            total += sum(int(np.count_nonzero(sum_by(effect.codes, own**2))) for own in slopes)
    return total


def sum_by(codes: Positions, values: Array, count: int = 0) -> Array:
    """Each group's total of `values`, for at least `count` groups."""
    return np.asarray(np.bincount(codes, values, count), dtype=float)


def reciprocal(totals: Array) -> Array:
    """1 / totals, and 0 for a group with no weight."""
    return np.divide(1.0, totals, out=np.zeros_like(totals), where=totals > 1e-300)


class Absorber:
    """Fixed effects, ready to be removed. Build once and use with any weights.

    `demean` takes rows in the data's order. A caller that projects many times can `sort` its
    arrays once, and use `project`. Sorted columns are held as (columns, rows).
    """

    def __init__(self, effects: Sequence[Effect]) -> None:
        self.effects = merge_effects(effects)
        self.order: Codes | None = None
        self._sloped: list[Sloped] = []
        if not self.effects:
            return
        first, *others = self.effects
        kernels, bounds = kernels_for(len(first.codes)), [0]
        order, self._places, starts = kernels.sort_rows(first.codes, first.count)
        parts = [(effect.codes, effect.count) for effect in others for _ in range(effect.width)]
        codes = np.empty((len(parts), len(order)), dtype=np.uint32)
        for part, own in zip(parts, codes, strict=True):
            bounds.append(kernels.renumber(*part, order, bounds[-1], own))
        starts = starts[np.append(starts[1:] > starts[:-1], True)]
        self.order, self.layout = order, SortedEffects(starts, codes, tuple(bounds))
        if any(effect.slopes.size for effect in self.effects):
            self._sloped = [effect.take(order) for effect in self.effects]

    def sort(self, values: Array | Mask | Positions, out: Array | None = None) -> Array:
        """`values`, (rows,) or (columns, rows), as floats in the order that `project` needs."""
        out = np.empty(values.shape) if out is None else out
        if self.order is None:
            out[:] = values
            return out
        for own, target in zip(np.atleast_2d(values), np.atleast_2d(out), strict=True):
            kernels_for(len(own)).gather(own, self.order, target)
        return out

    def unsort(self, values: Array) -> Array:
        """Put sorted `values` back in the data's order, in place."""
        if self.order is not None:
            room = np.empty(len(self.order))
            for own in np.atleast_2d(values):
                kernels_for(len(own)).gather(own, self._places, room)
                own[:] = room
        return values

    def couples(self, weights: Array) -> Couples | None:
        """What speeds up `project` under these sorted weights, and under any like them."""
        plain = not any(effect.slopes.size for effect in self.effects[1:])
        return find_couples(self.layout, weights) if self.effects and plain else None

    def project(self, weights: Array, couples: Couples | None = None) -> Projection:
        """The projection under sorted weights. There must be an effect."""
        layout = self.layout
        if self._sloped:
            first, *others = self._sloped
            if first.slopes.size:
                layout = layout._replace(basis=first.orthonormal(weights))
            if any(effect.slopes.size for effect in others):
                loads = np.vstack([effect.orthonormal(weights) for effect in others])
                layout = layout._replace(loads=loads)
        return Projection(layout, weights, couples)

    def demean(
        self, values: Array, weights: Array | None = None, tolerance: float = 1e-11
    ) -> Array:
        """The residuals of `values`, (rows,) or (rows, columns), on the fixed effects.

        It stops when every group's weighted mean is within `tolerance` of zero, relative to the
        column's spread. A row with no weight gets its residual from the others' fit.
        """
        columns = self.sort(np.asarray(values).T)
        if self.effects and columns.size:
            even = weights is None or weights.min() == weights.max() > 0
            mass = np.ones(len(values)) if weights is None or even else self.sort(weights)
            projection = self.project(mass, None if even else self.couples(mass))
            projection.remove(np.atleast_2d(columns), tolerance)
        return self.unsort(columns).T


def demean(values: Array, effects: Sequence[Effect], weights: Array | None = None) -> Array:
    """The weighted residuals of `values` on fixed effects; a copy when there are none."""
    return Absorber(effects).demean(values, weights)
