"""Tables by sector as arrays, with an account of whatever had to be assumed about them."""

from collections.abc import Mapping, Sequence

import numpy as np

from ...data_schemas.core.arrays import Array, Mask
from ...data_schemas.core.errors import counted, listing
from ...data_schemas.tables.grid import Grid

SLIGHT = 0.05
"""The share of its total up to which a negative cell passes as a statistical adjustment."""


def cells_named(bad: Mask, axes: Mapping[str, Sequence[str]], most: int = 3) -> str:
    """The first few marked cells of an array, as in "(sector Mining, region Chile) and 2 more"."""
    found = np.flatnonzero(bad)
    places = zip(*np.unravel_index(found[:most], bad.shape), strict=True)
    names = (zip(axes.items(), place, strict=True) for place in places)
    shown = listing(f"({', '.join(f'{r} {own[i]}' for (r, own), i in each)})" for each in names)
    return shown + (f" and {len(found) - most:,} more" if len(found) > most else "")


def values_of(grid: Grid, notes: list[str], *, at_least: float | None = None) -> Array:
    """A table's values as an array. Cells without a row are zero, and are reported."""
    values = grid.array(grid.table.numbers("value", at_least=at_least), fill=0.0)
    notes.extend(note for note in grid.table.notes if note not in notes)
    if len(grid.cells) < values.size:
        absent = np.ones(values.size, dtype=bool)
        absent[grid.cells] = False
        notes.append(
            f"{grid.table.source} has no row for {counted(int(absent.sum()), 'cell')}, taken as "
            f"zero: {cells_named(absent.reshape(values.shape), grid.axes)}."
        )
    return values


def review_negatives(
    grid: Grid,
    values: Array,
    totals: Array,
    of: str,
    notes: list[str],
    fate: str = "kept unchanged",
) -> None:
    """Report slightly negative cells, and refuse those that are large beside their totals."""
    if (large := (values < 0) & (values < -SLIGHT * totals)).any():
        rows = large.reshape(-1)[grid.cells]
        raise grid.table.error(
            grid.table.role("value"),
            rows,
            f"{grid.name(int(grid.cells[rows][0]))} is negative by over {SLIGHT:.0%} of {of}, "
            "which makes an impossible share",
            "Correct the cell, or merge the sector with another.",
        )
    if (negative := values < 0).any():
        notes.append(
            f"{grid.table.source} has {counted(int(negative.sum()), 'slightly negative cell')}, "
            f"{fate}: {cells_named(negative, grid.axes)}."
        )


def shares(parts: Array, totals: Array) -> Array:
    """Parts over totals, and zero where the total is."""
    return np.asarray(parts / np.where(totals == 0, np.inf, totals))
