"""The columns that a scenario can read for the cells of one shock."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Mask, Positions
from ...data_schemas.core.errors import InputError, listing, suggestion
from ...data_schemas.core.expressions import Values, parse
from ...data_schemas.tables.grid import Grid, matching_rows
from ...data_schemas.tables.table import Table, has_column
from ..core.contract import PAIRS, Model, Shock
from .change import Change, select_rows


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


@dataclass(frozen=True)
class ShockCells:
    """A shock's grid. Columns come from its table, or else from the estimate's by the keys."""

    grid: Grid
    fallback: Table | None

    def knows(self, name: str) -> bool:
        return (
            has_column(self.grid.table, name)
            or name in self.grid.axes
            or has_column(self.fallback, name)
        )

    def read(self, name: str) -> Values:
        table = self.grid.table
        if has_column(table, name):
            return table.values(name)
        if name in self.grid.axes:
            return table.labels(name)
        if self.fallback is None or not has_column(self.fallback, name):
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
        keep = select_rows(change, target, self.grid)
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
