"""A long table laid onto the dense arrays that models use."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..core.arrays import Array, Positions
from ..core.errors import InputError, counted, listing, suggestion
from ..core.limits import check_cells, check_regions
from ..core.names import positions_among
from .table import Table


def distinct_labels(table: Table, *roles: str) -> list[str]:
    """The labels found under any of the roles, sorted, so that row order never matters."""
    names = sorted({name for role in roles for name in table.codes(role)[1]})
    if {"origin", "destination"} & set(roles):
        check_regions(len(names), table.source)
    return names


def row_positions(table: Table, role: str, known: Sequence[str], where: str) -> Positions:
    """Each row's position among labels that another table fixes."""
    codes, found = table.codes(role)
    at = positions_among(found, known)[codes]
    if (unknown := at < 0).any():
        advice = suggestion(found[codes[unknown][0]], known)
        raise table.error(table.role(role), unknown, f"this {role} is not in {where}", advice)
    return at


@dataclass(frozen=True, eq=False)
class Grid:
    """A table with at most one row for each cell of an array.

    `axes` maps each role to its labels, in the array's order. `cells` is each row's flat position.
    """

    table: Table
    axes: Mapping[str, Sequence[str]]
    cells: Positions

    @classmethod
    def of(cls, table: Table, **axes: Sequence[str]) -> "Grid":
        """Place each row, refusing unknown labels and repeated cells."""
        check_cells(math.prod(map(len, axes.values())), f"The array made from {table.source}")
        cells = np.zeros(len(table), dtype=np.intp)
        for role, labels in axes.items():
            cells = cells * len(labels) + row_positions(
                table, role, labels, "the model's other tables"
            )
        grid = cls(table, axes, cells)
        if len(cells) and np.bincount(cells).max() > 1:
            again = pd.Series(cells).duplicated().to_numpy()
            cell = int(cells[again][0])
            first = table.frame.index[np.flatnonzero(cells == cell)[0]]
            raise table.error(
                table.role(next(iter(axes))),
                again,
                f"{grid.name(cell)} already has a row, row {first}",
                f"Keep one row for each {' and '.join(axes)}: add them up, or filter with where.",
            )
        return grid

    @classmethod
    def full(cls, **axes: Sequence[str]) -> "Grid":
        """Every cell, for an array that no table of the user's stands behind."""
        index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
        table = Table(index.to_frame(index=False), f"the list of each {' and '.join(axes)}")
        return cls(table, axes, np.arange(len(table)))

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.axes.values())

    def name(self, cell: int) -> str:
        """A cell in words, such as "origin CAN, destination USA"."""
        at = np.unravel_index(cell, self.shape)
        named = zip(self.axes.items(), at, strict=True)
        return ", ".join(f"{role} {labels[int(i)]}" for (role, labels), i in named)

    def array(self, values: Array, *, fill: float | None = None, remedy: str = "") -> Array:
        """One value a row as a dense array. A cell with no row is an error unless `fill` is set."""
        size = int(np.prod(self.shape))
        if fill is None and len(self.cells) < size:
            absent = np.ones(size, dtype=bool)
            absent[self.cells] = False
            cells = np.flatnonzero(absent)
            shown = listing((f"({self.name(int(cell))})" for cell in cells[:8]), 8)
            raise InputError(
                f"{self.table.source} lacks {counted(len(cells), 'row')}: {shown}"
                f"{' and more' if len(cells) > 8 else ''}. "
                f"{remedy or 'A missing row is not a zero. Add the rows, with 0 where that is so.'}"
            )
        dense = np.full(size, fill or 0.0)
        dense[self.cells] = values
        return dense.reshape(self.shape)


def matching_rows(grid: Grid, other: Table) -> Positions:
    """For each row of the grid, the position of the row of `other` with its keys, or -1."""
    if other.frame is grid.table.frame:
        return np.arange(len(other))
    roles = [role for role in (*grid.axes, "period") if other.find(role) and grid.table.find(role)]
    ours = grid.table.hashes([grid.table.role(role) for role in roles])
    theirs = other.hashes([other.role(role) for role in roles])
    relevant = np.flatnonzero(np.isin(theirs, ours))
    index = pd.Index(theirs[relevant])
    if not roles or not index.is_unique:
        raise InputError(
            f"{other.source} has several rows for one {' and '.join(roles) or 'cell'} of "
            f"{grid.table.source}, so the model cannot take covariates from it. Put those columns "
            "in the model's table, or give both tables a period."
        )
    return np.asarray(np.append(relevant, -1)[index.get_indexer(pd.Index(ours))])
