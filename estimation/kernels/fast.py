"""The kernels of `plain.py`, compiled. Importing this module loads numba."""

from typing import Any

import numpy as np

from ...data_schemas.core.arrays import Array, Positions
from . import loops
from .lanes import WIDTH
from .layout import Codes, SortedEffects


def _read_only(values: Any, kind: type = np.intp) -> Any:
    """numba would compile a loop again for an array that can be written, or has another type."""
    view: Any = np.ascontiguousarray(values, dtype=kind).view()
    view.flags.writeable = False
    return view


def sort_rows(codes: Positions, count: int) -> tuple[Codes, Codes, Codes]:
    order, places = np.empty((2, len(codes)), dtype=np.uint32)
    starts = np.zeros(count + 2, dtype=np.uint32)
    loops.sort_rows(_read_only(codes), starts, order, places)
    return order, places, starts[:-1]


def gather(values: Array, order: Codes, out: Array) -> None:
    loops.gather(_read_only(values, np.float64), order, out)


def renumber(codes: Positions, count: int, order: Codes, start: int, out: Codes) -> int:
    return loops.renumber(codes.astype(np.uint32), order, np.full(count, -1, np.int32), start, out)


def weigh(effects: SortedEffects, weights: Array) -> tuple[Array, Array, Array]:
    first, both = np.empty(len(effects.starts) - 1), np.zeros((effects.bounds[-1], 2))
    loops.weigh(*effects[:3], weights, first, both)
    return first, both[:, 0], both[:, 1]


def _lanes(count: int) -> Array:
    """Room for `count` rows of lanes, none of which straddles two lines of the cache."""
    room = np.empty((count + 1) * WIDTH)
    start = -room.__array_interface__["data"][0] // room.itemsize % WIDTH
    return room[start : start + count * WIDTH].reshape(count, WIDTH)


def _sweep(
    effects: SortedEffects,
    weights: Array,
    scales: Array,
    coefficients: Array | None,
    columns: Array | None,
) -> tuple[Array, Array]:
    """One loop serves `centre`, `add` and `product`, a few columns at a time."""
    given = [array for array in (coefficients, columns) if array is not None]
    assert all(array.flags.c_contiguous for array in given)
    count, groups = len(given[0]), effects.bounds[-1]
    totals, sizes = np.empty((count, groups)), np.empty((-(-count // WIDTH), 2, WIDTH))
    longest = int((effects.starts[1:] - effects.starts[:-1]).max())
    room = _lanes(2 * groups + longest)
    parts = room[:groups], room[groups : 2 * groups], room[2 * groups :]
    adding, summing = coefficients is not None, len(given) == 1
    for start, size in zip(range(0, count, WIDTH), sizes, strict=True):
        own = slice(start, start + WIDTH)
        added = (totals if coefficients is None else coefficients)[own]
        block = None if columns is None else columns[own]
        loops.sweep(
            *effects, weights, scales, adding, added, block, summing, totals[own], size, *parts
        )
    return totals, sizes.swapaxes(0, 1).reshape(2, -1)[:, :count]


def centre(
    effects: SortedEffects, weights: Array, scales: Array, columns: Array
) -> tuple[Array, Array]:
    return _sweep(effects, weights, scales, None, columns)


def add(
    effects: SortedEffects, weights: Array, scales: Array, coefficients: Array, columns: Array
) -> None:
    _sweep(effects, weights, scales, coefficients, columns)


def product(effects: SortedEffects, weights: Array, scales: Array, coefficients: Array) -> Array:
    return _sweep(effects, weights, scales, coefficients, None)[0]


def balance(
    effects: SortedEffects, first: Array, others: Array, expected: Array, index: Array
) -> float:
    return loops.balance(*effects[:3], first, others, expected, index, np.zeros((len(others), 2)))


def heaviest_rows(codes: Codes, weights: Array, count: int) -> Positions:
    rows = np.full(count, -1)
    loops.heaviest_rows(codes, weights, np.zeros(count), rows)
    return rows


def link(first: Positions, second: Positions, count: int) -> Positions:
    roots, home = np.arange(count), np.full(second.max() + 1, -1)
    loops.link(_read_only(first), _read_only(second), home, roots)
    return roots
