"""Errors of measurement in the baseline flows, which give each draw a baseline of its own.

A draw multiplies each flow by exp(s·z − s²/2), with z standard normal, so zeros stay zero and the
mean stays as it is. Treating flows as noisy measurements follows Sanders, "Measurement Error and
Counterfactuals in Quantitative Trade and Spatial Models".
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import TypeAlias

import numpy as np

from ...data_schemas.core.arrays import Array, Mask
from ...data_schemas.core.errors import InputError, counted
from ...data_schemas.core.expressions import Values, parse, quote
from ...data_schemas.tables.grid import Grid
from ...data_schemas.tables.table import Table, has_column

Noise: TypeAlias = float | str | Mapping[str, str] | None
NOISE = "(noise in the flows)"
"""The input that holds each draw's seed for the noise. The point's is 0, which means none."""
FILLED = "fill_noise"
"""The column in which `fill_from_fit` gives the standard deviation of the flows that it filled."""
MOST = 3.0
_CLASSES, _IN_A_CLASS = 10, 20


@dataclass(frozen=True, eq=False)
class FlowNoise:
    """The standard deviation in logs of each cell, for each of a model's tables of flows."""

    deviations: Sequence[Array]
    words: str

    def factors(self, seeds: Array) -> list[Array]:
        """For each table, the factors on its flows, (draws, *cells)."""
        found: list[Array] = [np.empty((len(seeds), *each.shape)) for each in self.deviations]
        for at, seed in enumerate(seeds):
            random = np.random.default_rng(int(seed))
            for normal in found:
                random.standard_normal(out=normal[at])
        for normal, deviation in zip(found, self.deviations, strict=True):
            normal -= deviation / 2
            normal *= deviation
            np.exp(normal, out=normal)
        return found


def mean_by_size(values: Array, sizes: Array, own: Mask, wanted: Array, wanted_own: Mask) -> Array:
    """For each `wanted` size, the mean of the values in its decile; own flows are a class apart.

    Few values make fewer classes. A kind of flow with no values gets NaN.
    """
    found = np.full(len(wanted), np.nan)
    if own.any():
        found[wanted_own] = values[own].mean()
    if (~own).any():
        count = int(np.clip((~own).sum() // _IN_A_CLASS, 1, _CLASSES))
        edges = np.unique(np.quantile(sizes[~own], np.arange(1, count) / count, method="lower"))
        edges = edges[edges < sizes[~own].max()]
        classes = np.searchsorted(edges, sizes[~own])
        means = np.bincount(classes, values[~own]) / np.bincount(classes)
        found[~wanted_own] = means[np.searchsorted(edges, wanted[~wanted_own])]
    return found


def _from_mirror(table: Table, column: str, flows: Array, own: Mask, notes: list[str]) -> Array:
    """Half the mean squared gap between two reports of a flow is the variance of each."""
    second = table.numbers(column, at_least=0, missing=True)
    both = (flows > 0) & (second > 0)
    if (both & ~own).sum() < 5:
        raise InputError(
            f"{table.source} has a positive flow and a positive '{column}' for only "
            f"{counted(int((both & ~own).sum()), 'pair')}, too few to measure the noise. Give "
            "flow_noise as a number."
        )
    gaps = np.log(flows[both] / second[both])
    if abs(typical := np.median(gaps)) > np.log(2):
        raise InputError(
            f"In {table.source} the flows are typically {np.exp(typical):.3g} times '{column}', so "
            "the two are not reports of the same flows. Put them in one unit."
        )
    sizes = np.sqrt(flows[both] * second[both])
    variance = np.nan_to_num(mean_by_size(gaps**2 / 2, sizes, own[both], np.nan_to_num(flows), own))
    if not variance[own].any():
        notes.append(
            f"'{column}' has no second, differing report of own flows, so the bands take those as "
            "exact. If they are not, give flow_noise as a column."
        )
    return np.sqrt(variance)


def _from_expression(grid: Grid, text: str) -> Array:
    table = grid.table

    def read(name: str) -> Values:
        is_role = name in grid.axes and not has_column(table, name)
        return table.labels(name) if is_role else table.values(name)

    found = parse(quote(text) if text in table.frame else text).evaluate(read)
    if found.dtype == object:
        raise InputError(f"flow_noise must give numbers, and '{text}' holds text.")
    return found


def _deviations(grid: Grid, given: Noise, notes: list[str]) -> Array:
    """One for each row of the grid's table."""
    table, flows = grid.table, grid.table.numbers("value", missing=True)
    origin, destination, *_ = np.unravel_index(grid.cells, grid.shape)
    found: Array
    if isinstance(given, str):
        found = np.where(flows == 0, 0.0, _from_expression(grid, given))
    elif isinstance(given, Mapping) and list(given) == ["mirror"]:
        found = _from_mirror(table, given["mirror"], flows, origin == destination, notes)
    elif given is None or (isinstance(given, Real) and not isinstance(given, bool)):
        found = np.full(len(table), given or 0.0, dtype=float)
    else:
        forms = 'a number, a column or { mirror = "column" }'
        raise InputError(f"flow_noise must be {forms}, not {given!r}.")
    if has_column(table, FILLED):
        filled = np.nan_to_num(table.numbers(FILLED, missing=True))
        found = np.where(filled > 0, np.minimum(filled, MOST), found)
    if (bad := ~((found >= 0) & (found <= MOST))).any():
        raise InputError(
            f"flow_noise is a standard deviation in logs, from 0 to {MOST:g}, but it is "
            f"{found[bad][0]:g} at {grid.name(int(grid.cells[bad][0]))}. Write 0.3 for errors of "
            "about 30%, and 0 for a flow that is exact."
        )
    return found


def read_noise(given: Noise, notes: list[str], *grids: Grid) -> FlowNoise | None:
    """The noise in tables of flows, as the user gave it and as filling them left it, if any."""
    if given is None and not any(has_column(grid.table, FILLED) for grid in grids):
        return None
    rows = [_deviations(grid, given, notes) for grid in grids]
    if not any(own.any() for own in rows):
        return None
    low, high = min(own.min() for own in rows), max(own.max() for own in rows)
    size = f"{high:.2g}" if low == high else f"{low:.2g} to {high:.2g}"
    basis = ", measured from two reports of each flow" * isinstance(given, Mapping)
    arrays = [grid.array(own, fill=0.0) for grid, own in zip(grids, rows, strict=True)]
    return FlowNoise(arrays, f"standard deviation {size} in logs{basis}")
