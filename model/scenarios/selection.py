"""The columns that a scenario can read for the cells of one shock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...data_schemas.core.errors import InputError, listing, suggestion
from ...data_schemas.core.expressions import Values, parse
from ...data_schemas.tables.grid import Grid
from ...data_schemas.tables.table import Mask, Positions, Table
from ..core.contract import PAIRS, Model, Shock
from .change import Change, selected


def has(table: Table | None, name: str) -> bool:
    return table is not None and name.casefold() in (str(own).casefold() for own in table.frame)


def _completed(grid: Grid) -> Grid:
    """The grid with a row for each absent cell, in which all but the keys are missing."""
    absent = np.setdiff1d(np.arange(np.prod(grid.shape)), grid.cells)
    table, keys = grid.table, {}
    for (role, labels), at in zip(
        grid.axes.items(), np.unravel_index(absent, grid.shape), strict=True
    ):
        added, column = pd.Series(np.array(labels, dtype=object)[at]), table.role(role)
        numbers = pd.to_numeric(added, errors="coerce")
        is_coded = pd.api.types.is_numeric_dtype(table.frame[column]) and numbers.notna().all()
        keys[column] = numbers if is_coded else added
    frame = pd.concat([table.frame, pd.DataFrame(keys)], ignore_index=True)
    return Grid(replace(table, frame=frame), grid.axes, np.concatenate([grid.cells, absent]))


def grid_of(model: Model, shock: Shock) -> Grid:
    """The rows that a change chooses from. Only a table of flows may leave cells out."""
    if (grid := model.grids.get(shock.name)) is not None:
        flows = shock.by[:2] == PAIRS and grid.table.find("value") is not None
        return grid if flows or len(grid.cells) == np.prod(grid.shape) else _completed(grid)
    if not shock.by:
        return Grid(Table(pd.DataFrame(index=[1]), "the model"), {}, np.zeros(1, dtype=np.intp))
    return Grid.full(**{role: model.labels(role) for role in shock.by})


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


@dataclass(frozen=True)
class Cells:
    """A shock's grid. Columns come from its table, or else from the estimate's by the keys."""

    grid: Grid
    fallback: Table | None

    def knows(self, name: str) -> bool:
        return has(self.grid.table, name) or name in self.grid.axes or has(self.fallback, name)

    def read(self, name: str) -> Values:
        table = self.grid.table
        if has(table, name):
            return table.values(name)
        if name in self.grid.axes:
            return table.labels(name)
        if self.fallback is None or not has(self.fallback, name):
            raise InputError(
                f"{table.source} has no column '{name}'. {suggestion(name, table.frame)}"
            )
        values = self.fallback.values(name)
        absent = np.array([None if values.dtype == object else np.nan], dtype=values.dtype)
        return np.asarray(np.concatenate([values, absent])[matching_rows(self.grid, self.fallback)])

    def level_column(self, shock: Shock) -> str | None:
        """The column that holds a shock's baseline: only the tariff has one."""
        return self.grid.table.find("tariff") if shock.name == "tariff" else None

    def _strangers(self, condition: str) -> list[str]:
        """Warnings about quoted names that no row has."""
        sought = {name for name, _ in parse(condition).sought()}
        columns = {name: self.read(name) for name in sought}
        return Table(pd.DataFrame(columns), self.grid.table.source).strangers(condition)

    def select(self, change: Change, target: str, notes: list[str]) -> Mask:
        """The rows that a change selects; never none."""
        keep = selected(change, target, self.grid)
        strangers = [] if change.where is None else self._strangers(change.where)
        notes += strangers
        if change.where is not None:
            held = np.broadcast_to(parse(change.where).evaluate(self.read), keep.shape)
            if held.dtype == object or not np.isin(held[~np.isnan(held)], (0, 1)).all():
                raise InputError(f"where = '{change.where}' must be true or false for each row.")
            if unknown := int((keep & np.isnan(held)).sum()):
                notes.append(
                    f"A missing value leaves '{change.where}' undecided in {unknown:,} of the rows "
                    f"of {self.grid.table.source}; they do not change."
                )
            keep &= held == 1
        if not keep.any():
            raise InputError(
                f"The change '{change}' selects no row of {self.grid.table.source}. "
                f"{' '.join(strangers) or 'Check its lists and its where.'}"
            )
        return keep

    def spread(self, name: str, labels: Sequence[str], rows: Positions) -> Positions:
        """For some rows, the position of each one's sector or region among a parameter's labels."""
        axes: Mapping[str, Sequence[str]] = self.grid.axes
        for role in ("sector", "region"):
            if role in axes and set(axes[role]) & set(labels):
                at = pd.Index(labels).get_indexer(pd.Index(self.grid.table.labels(role)[rows]))
                if (at >= 0).all():
                    return at
        raise InputError(
            f"'{name}' has values for {listing(labels)}, which do not cover the sector or region "
            "of each row that changes. Give it a value for each, or use a column."
        )
