"""The rows of one shock that a change selects, and the columns that it can read there."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Mask, Positions
from ...data_schemas.core.errors import InputError, listing, suggestion
from ...data_schemas.core.expressions import Values, parse
from ...data_schemas.core.names import label, positions
from ...data_schemas.core.roles import REGION_ROLES
from ...data_schemas.tables.grid import Grid, matching_rows
from ...data_schemas.tables.table import Table, has_column
from ..core.contract import PAIRS, Model, Shock
from .change import Amount, Assignment, ByLabel, Change
from .groups import Regions


def _complete_grid(grid: Grid) -> Grid:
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
        return grid if flows or len(grid.cells) == np.prod(grid.shape) else _complete_grid(grid)
    if not shock.by:
        return Grid(Table(pd.DataFrame(index=[1]), "the model"), {}, np.zeros(1, dtype=np.intp))
    return Grid.full(**{role: model.labels(role) for role in shock.by})


def level_column(grid: Grid, shock: Shock) -> str | None:
    """The column that holds a shock's baseline: only the tariff has one."""
    return grid.table.find("tariff") if shock.name == "tariff" else None


@dataclass(frozen=True)
class ShockCells:
    """A shock's grid. Columns come from its table, or else from the estimate's by the keys."""

    grid: Grid
    fallback: Table | None
    regions: Regions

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

    def ungrouped(self, text: str) -> str:
        """An expression with each group's name, where it is tested against a region, spelt out."""
        roles = [role for role in self.grid.axes if role in REGION_ROLES]
        if not self.regions.groups or not roles:
            return text
        columns = {*roles, *(self.grid.table.role(role) for role in roles)}
        return parse(text).with_members(columns, self.regions.members(), self.regions.names)

    def strangers(self, text: str) -> list[str]:
        """Warnings about the names in an expression that no row has."""
        text = self.ungrouped(text)
        sought = {name for name, _ in parse(text).sought()}
        blank = np.zeros(len(self.grid.cells))  # for a parameter, which has no rows
        columns = {name: self.read(name) if self.knows(name) else blank for name in sought}
        return Table(pd.DataFrame(columns), self.grid.table.source).strangers(text)

    def along(self, role: str) -> Positions:
        """Each row's position on one axis."""
        axis, shape = list(self.grid.axes).index(role), self.grid.shape
        return np.asarray(self.grid.cells // int(np.prod(shape[axis + 1 :])) % shape[axis])

    @property
    def own(self) -> Mask:
        """The rows of a region with itself."""
        if "origin" not in self.grid.axes:
            return np.zeros(len(self.grid.cells), dtype=bool)
        return np.asarray(self.along("origin") == self.along("destination"))

    def _positions(self, role: str, names: Sequence[str]) -> list[int]:
        if role in REGION_ROLES:
            return self.regions.positions(names)
        return positions(names, self.grid.axes[role], "sector")

    def listed(self, change: Change, target: str) -> Mask:
        """The rows that a change's lists of labels keep."""
        roles, lists = list(self.grid.axes), change.lists

        def among(role: str, key: str) -> Mask:
            if role not in roles:
                paired = ["between", "region with partners"] if "origin" in roles else []
                used = "partners" if "partners" in lists and key == "region" else key
                raise InputError(
                    f"'{target}' varies by {' and '.join(roles) or 'nothing'}, so {used} cannot "
                    f"choose its rows. Use {listing([*roles, *paired, 'where'])}."
                )
            return np.isin(self.along(role), self._positions(role, lists[key]))

        def both_ways(first: str, second: str) -> Mask:
            out = among("origin", first) & among("destination", second)
            return (out | (among("origin", second) & among("destination", first))) & ~self.own

        keep = np.ones(len(self.grid.cells), dtype=bool)
        for key in lists:
            if key == "between":
                keep &= both_ways(key, key)
                if len(self.regions.positions(lists[key])) < 2:
                    raise InputError(
                        "between needs two regions or more. For one, use origin or region."
                    )
            elif key == "partners":
                keep &= both_ways("region", key)
            elif key != "region" or "partners" not in lists:
                keep &= among(key, key)
        return keep

    def select(self, change: Change, target: str, notes: list[str]) -> Mask:
        """The rows that a change selects; never none."""
        keep = self.listed(change, target)
        strangers = [] if change.where is None else self.strangers(change.where)
        notes += strangers
        if change.where is not None:
            held = np.broadcast_to(
                parse(self.ungrouped(change.where)).evaluate(self.read), keep.shape
            )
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

    def _labelled(self, by: str, names: Sequence[str], target: str) -> dict[str, Mask]:
        """The rows under each label of a role or a column."""
        table, axes = self.grid.table, self.grid.axes
        role = next((own for own in axes if by in (own, table.role(own))), None)
        if role is not None:
            codes, labels = self.along(role), list(axes[role])
            members = {name: self._positions(role, [name]) for name in names}
        elif self.knows(by):
            codes, found = pd.factorize(self.read(by))
            labels = [label(value) for value in found]
            members = {name: positions([name], labels, f"{by} called") for name in names}
        else:
            raise InputError(
                f"'{target}' cannot be given by '{by}', which is neither a column nor something "
                f"that it varies by. {suggestion(by, [*axes, *table.frame])}"
            )
        owners: dict[int, str] = {}
        for name, at in members.items():
            for position in at:
                if (other := owners.setdefault(position, name)) != name:
                    raise InputError(
                        f"The values of '{target}' overlap: {labels[position]} is under both "
                        f"'{other}' and '{name}'. Give it one, or its own in a later change."
                    )
        return {name: np.isin(codes, at) for name, at in members.items()}

    def divide(
        self, assignment: Assignment, rows: Mask, notes: list[str]
    ) -> list[tuple[Amount, Mask]]:
        """Each of an assignment's amounts, with the selected rows that get it."""
        value, target = assignment.value, assignment.target
        for amount in assignment.amounts:
            notes += self.strangers(amount) if isinstance(amount, str) else []
        if not isinstance(value, ByLabel):
            return [(value, rows)]
        masks = self._labelled(value.by, list(value.each), target)
        parts = [(value.each[name], rows & mask) for name, mask in masks.items()]
        if unused := [name for name, mask in masks.items() if not (rows & mask).any()]:
            notes.append(
                f"'{target}' has a value for {listing(unused)}, but the change selects no row "
                f"with that {value.by}."
            )
        if value.otherwise is not None:
            parts.append((value.otherwise, rows & ~np.any([*masks.values()], axis=0)))
        if not any(mask.any() for _, mask in parts):
            raise InputError(f"{notes.pop()} Check its lists and its where.")
        return [(amount, mask) for amount, mask in parts if mask.any()]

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
