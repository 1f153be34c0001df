"""The compiled loops behind `fast.py`. Importing this module loads numba.

They allocate nothing and call no NumPy function, which keeps their compilation short. A loop is
compiled apart for each number of effects, since `bounds` is a tuple, and for effects with slopes.
"""

import math
from typing import Any

from ...data_schemas.core.arrays import Array, Positions
from ...model.runtime.kernels import compiled
from .lanes import larger, load, load_column, splat, store, store_column
from .layout import Codes


@compiled
def sort_rows(codes: Positions, starts: Codes, order: Codes, places: Codes) -> None:
    """`starts` is zeros, two more than the groups. All but its last become the groups' bounds."""
    for row in range(len(codes)):
        starts[codes[row] + 2] += 1
    for group in range(2, len(starts)):
        starts[group] += starts[group - 1]
    for row in range(len(codes)):
        group = codes[row] + 1
        places[row] = starts[group]
        starts[group] += 1
    for row in range(len(codes)):
        order[places[row]] = row


@compiled
def gather(values: Array, order: Codes, out: Array) -> None:
    for row in range(len(order)):
        out[row] = values[order[row]]


@compiled
def renumber(codes: Codes, order: Codes, numbers: Any, start: int, out: Codes) -> int:
    """`numbers` is -1 for each group."""
    for row in range(len(order)):  # alone in its loop, many of these loads are under way at once
        out[row] = codes[order[row]]
    for row in range(len(order)):
        if numbers[out[row]] < 0:
            numbers[out[row]] = start
            start += 1
        out[row] = numbers[out[row]]
    return start


@compiled
def weigh(
    starts: Codes, codes: Codes, bounds: tuple[int, ...], weights: Array, first: Array, both: Array
) -> None:
    for group in range(len(first)):
        total = 0.0
        for row in range(starts[group], starts[group + 1]):
            total += weights[row]
        first[group] = total
        scale = 1 / total if total > 1e-300 else 0.0
        for row in range(starts[group], starts[group + 1]):
            weight = weights[row]
            left = weight * (1 - weight * scale)
            for part in range(len(bounds) - 1):
                both[codes[part, row], 0] += weight
                both[codes[part, row], 1] += left


@compiled
def sweep(
    starts: Codes,
    codes: Codes,
    bounds: tuple[int, ...],
    basis: Array | None,
    loads: Array | None,
    weights: Array,
    scales: Array,
    adding: bool,
    coefficients: Array,
    columns: Any,
    summing: bool,
    totals: Array,
    sizes: Array,
    table: Array,
    sums: Array,
    held: Array,
) -> None:
    """Take `columns` or zeros, add the other effects if `adding`, and remove the first effect.

    With `summing` it fills `totals` and `sizes`. `table`, `sums` and `held` are room for lanes:
    by other group, and by row of one group of the first effect.
    """
    zero = squares = peak = splat(0.0)
    for other in range(len(table)):
        store(table, other, load_column(coefficients, other))
        store(sums, other, zero)
    for group in range(len(scales)):
        start, end, scale, mean = starts[group], starts[group + 1], splat(scales[group]), zero
        for row in range(start, end):
            value = zero if columns is None else load_column(columns, row)
            if columns is None or adding:
                for part in range(len(bounds) - 1):
                    added = load(table, codes[part, row])
                    value = value + (added if loads is None else added * splat(loads[part, row]))
            store(held, row - start, value)
            mean = mean + splat(weights[row]) * value
        mean = mean * scale
        if basis is not None:
            mean = zero
            for turn in range(len(basis) * (1 if adding else 2)):
                own, slope = turn % len(basis), zero
                for row in range(start, end):
                    slope = slope + splat(weights[row] * basis[own, row]) * load(held, row - start)
                slope = slope * scale
                for row in range(start, end):
                    value = load(held, row - start) - slope * splat(basis[own, row])
                    store(held, row - start, value)
        elif columns is not None and not adding:
            again = zero
            for row in range(start, end):
                value = load(held, row - start) - mean
                store(held, row - start, value)
                again = again + splat(weights[row]) * value
            mean = again * scale
        if columns is not None and not summing:
            for row in range(start, end):
                store_column(columns, row, load(held, row - start) - mean)
            continue
        for row in range(start, end):
            value = load(held, row - start) - mean
            weighted = splat(weights[row]) * value
            for part in range(len(bounds) - 1):
                added = weighted if loads is None else weighted * splat(loads[part, row])
                other = codes[part, row]
                store(sums, other, load(sums, other) + added)
            if columns is not None:
                store_column(columns, row, value)
                squares = squares + weighted * value
                peak = larger(peak, splat(weights[row] > 0) * value * value)
    for other in range(len(table)):
        store_column(totals, other, load(sums, other))
    store(sizes, 0, squares)
    store(sizes, 1, peak)


@compiled
def balance(
    starts: Codes,
    codes: Codes,
    bounds: tuple[int, ...],
    first: Array,
    others: Array,
    expected: Array,
    index: Array,
    room: Array,
) -> float:
    """`room` is zeros (other groups, 2), for each group's total and then its factor and move."""
    largest, parts = 0.0, len(bounds) - 1
    for group in range(len(first)):
        total = 0.0
        for row in range(starts[group], starts[group + 1]):
            total += expected[row]
        ratio = 1.0 if math.isnan(first[group]) else first[group] / total
        move = math.log(ratio)
        largest = largest if abs(move) <= largest else abs(move)
        for row in range(starts[group], starts[group + 1]):
            expected[row] *= ratio
            index[row] += move
            if parts:
                room[codes[0, row], 0] += expected[row]
    for part in range(parts):
        for other in range(bounds[part], bounds[part + 1]):
            ratio = 1.0 if math.isnan(others[other]) else others[other] / room[other, 0]
            move = math.log(ratio)
            room[other, 0], room[other, 1] = ratio, move
            largest = largest if abs(move) <= largest else abs(move)
        for row in range(len(index)):
            value = expected[row] * room[codes[part, row], 0]
            expected[row] = value
            index[row] += room[codes[part, row], 1]
            if part + 1 < parts:
                room[codes[part + 1, row], 0] += value
    return largest


@compiled
def heaviest_rows(codes: Codes, weights: Array, most: Array, rows: Positions) -> None:
    for row in range(len(codes)):
        if weights[row] > most[codes[row]]:
            most[codes[row]], rows[codes[row]] = weights[row], row


@compiled
def link(first: Positions, second: Positions, home: Positions, roots: Positions) -> None:
    """`home` is -1 for each group of `second`, and `roots` counts those of `first`."""
    count = len(roots)
    for row in range(len(first)):
        if count == 1:
            break
        own, other = roots[first[row]], home[second[row]]
        if other >= 0 and other != own:
            while roots[own] != own:
                roots[own] = roots[roots[own]]
                own = roots[own]
            while roots[other] != other:
                roots[other] = roots[roots[other]]
                other = roots[other]
            count -= other != own
            if other < own:
                own, other = other, own
            roots[other] = roots[first[row]] = own
        home[second[row]] = own
    for group in range(len(roots)):
        roots[group] = roots[roots[group]]
