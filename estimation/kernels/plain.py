"""The kernels in NumPy, for data too small to repay loading a compiler.

This module says what each kernel does. `fast.py` has those that are worth compiling, with the same
results up to rounding. Columns are held as (columns, rows).
"""

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array, Positions
from .layout import Codes, SortedEffects


def sort_rows(codes: Positions, count: int) -> tuple[Codes, Codes, Codes]:
    """The rows' stable order by group, each row's place in it, and the groups' bounds."""
    order, ends = np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes, minlength=count))
    places = np.empty(len(codes), dtype=np.uint32)
    places[order] = np.arange(len(codes))
    return order.astype(np.uint32), places, np.append(0, ends).astype(np.uint32)


def gather(values: Array, order: Codes, out: Array) -> None:
    """Put `values` (rows,) in `out`, in another order."""
    out[:] = values.take(order)


def renumber(codes: Positions, count: int, order: Codes, start: int, out: Codes) -> int:
    """Put the codes in `out`, in that order and numbered anew from `start` as they first appear.

    Groups that a sweep meets together then lie together in memory. Returns the next free number.
    """
    found, groups = pd.factorize(codes[order])
    out[:] = found + start
    return start + len(groups)


def _first_totals(effects: SortedEffects, values: Array) -> Array:
    return np.add.reduceat(values, effects.starts[:-1], axis=-1)


def _to_rows(effects: SortedEffects, values: Array) -> Array:
    return np.repeat(values, effects.starts[1:] - effects.starts[:-1], axis=-1)


def other_totals(effects: SortedEffects, values: Array, loads: Array | None = None) -> Array:
    """The total of `values` (rows,) in each group of the other effects."""
    totals = np.zeros(effects.bounds[-1])
    for part, codes in enumerate(effects.codes):
        totals += np.bincount(codes, values if loads is None else values * loads[part], len(totals))
    return totals


def weigh(effects: SortedEffects, weights: Array) -> tuple[Array, Array, Array]:
    """The weight of each of the first effect's groups, and of each other group.

    The third result counts, of each row's weight, only the share that the other rows have in its
    group of the first effect. That is about what is left once the first effect is removed.
    """
    first = _first_totals(effects, weights)
    left = weights * (1 - weights / _to_rows(effects, np.maximum(first, 1e-300)))
    return first, other_totals(effects, weights), other_totals(effects, left)


def first_fit(effects: SortedEffects, scales: Array, weighted: Array) -> Array:
    """The first effect's fit to a column, given as its values times their weights."""
    basis = np.ones((1, 1)) if effects.basis is None else effects.basis
    slopes = scales * _first_totals(effects, basis * weighted)
    return np.asarray((basis * _to_rows(effects, slopes)).sum(axis=0))


def _remove_first(effects: SortedEffects, weights: Array, scales: Array, columns: Array) -> None:
    if effects.basis is None:
        columns -= _to_rows(effects, scales * _first_totals(effects, weights * columns))
        return
    for own in effects.basis:
        columns -= own * _to_rows(effects, scales * _first_totals(effects, weights * own * columns))


def centre(
    effects: SortedEffects, weights: Array, scales: Array, columns: Array
) -> tuple[Array, Array]:
    """Remove the first effect from `columns`, in place. `scales` is one over its groups' weights.

    Returns their weighted totals in the other effects' groups, and their sizes (2, columns): the
    weighted sum of squares, and the largest square that has any weight.
    """
    for _ in range(2):  # twice, lest a large mean leave rounding behind
        _remove_first(effects, weights, scales, columns)
    totals = np.array([other_totals(effects, weights * own, effects.loads) for own in columns])
    squares = columns**2
    return totals, np.array([squares @ weights, (squares * (weights > 0)).max(axis=1)])


def add(
    effects: SortedEffects, weights: Array, scales: Array, coefficients: Array, columns: Array
) -> None:
    """Add the other effects, at `coefficients`, to `columns`, and then remove the first effect."""
    for part, codes in enumerate(effects.codes):
        added = coefficients.take(codes, axis=1)
        columns += added if effects.loads is None else added * effects.loads[part]
    _remove_first(effects, weights, scales, columns)


def product(effects: SortedEffects, weights: Array, scales: Array, coefficients: Array) -> Array:
    """The other effects' Hessian, net of the first effect, times each row of `coefficients`."""
    columns = np.zeros((len(coefficients), len(weights)))
    add(effects, weights, scales, coefficients, columns)
    return np.array([other_totals(effects, weights * own, effects.loads) for own in columns])


def balance(
    effects: SortedEffects, first: Array, others: Array, expected: Array, index: Array
) -> float:
    """Scale `expected` to the totals `first` and then to `others`, an effect at a time.

    `index` takes the logs of the factors, and the largest of them in size is returned. A group
    whose total is NaN is left as it is.
    """
    ratios = np.where(np.isnan(first), 1.0, first / _first_totals(effects, expected))
    expected *= _to_rows(effects, ratios)
    index += _to_rows(effects, moves := np.log(ratios))
    largest = np.abs(moves).max()
    for part, codes in enumerate(effects.codes):
        own = slice(*effects.bounds[part : part + 2])
        ratios = np.where(np.isnan(others), 1.0, others / np.bincount(codes, expected, len(others)))
        expected *= ratios.take(codes)
        index += (moves := np.log(ratios)).take(codes)
        largest = np.maximum(largest, np.abs(moves[own]).max())
    return float(largest)


def heaviest_rows(codes: Codes, weights: Array, count: int) -> Positions:
    """The first of the heaviest rows in each of `count` groups, or -1 where none has weight."""
    most, rows = np.zeros(count), np.full(count, -1)
    np.maximum.at(most, codes, weights)
    found = np.flatnonzero((weights == most[codes]) & (weights > 0))[::-1]
    rows[codes[found]] = found
    return rows


def link(first: Positions, second: Positions, count: int) -> Positions:
    """For each of the `count` groups of `first`, the least that groups of `second` join it to."""
    home = np.zeros(second.max() + 1, dtype=np.intp)
    home[second] = first
    ends, roots = np.array([first, home[second]]), np.arange(count)
    while (apart := ends[0] != ends[1]).any():
        ends = ends[:, apart]
        np.minimum.at(roots, ends.max(axis=0), ends.min(axis=0))
        while (roots != (higher := roots[roots])).any():
            roots = higher
        ends = roots[ends]
    return roots
