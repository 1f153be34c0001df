"""The rows under review, as a code along each of the columns that identify them."""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Array, Mask, Positions
from ..core.names import label
from ..core.roles import REGION_ROLES, SECTOR_ROLES
from ..tables.coding import column_codes
from ..tables.table import Table
from ..tables.tidy import columns_for

MOST_LABELS = 20_000
"""A column with more labels holds identifiers, whose spelling is not looked at."""

_PRIME = 2**61 - 1
_LARGEST = 1e250  # sums of smaller amounts cannot overflow


@dataclass(frozen=True, eq=False)
class KeyColumn:
    """A column that identifies rows. `role` is "" if it has none. An empty cell has code 0."""

    role: str
    name: str
    codes: Positions
    distinct: pd.Index
    every_row: bool

    @property
    def size(self) -> int:
        return len(self.distinct) + 1

    @cached_property
    def labels(self) -> list[str]:
        return ["", *map(label, self.distinct)]

    @cached_property
    def counts(self) -> Positions:
        return np.bincount(self.codes, minlength=self.size)

    @cached_property
    def present(self) -> Positions:
        """The codes of the labels that some row under review has."""
        return np.arange(1, self.size) if self.every_row else np.flatnonzero(self.counts[1:]) + 1

    @property
    def noun(self) -> str:
        if self.role in REGION_ROLES:
            return "region"
        return "sector" if self.role in SECTOR_ROLES else self.role or "label"


class KeyedRows:
    """Some rows of a table, with their keys and the amounts that they hold.

    The keys are the columns with a role, then those of `groups` that tell more rows apart.
    `cells` is equal for rows with the same keys. `amounts` is the column `value`, with 0 for NaN.
    """

    def __init__(
        self,
        table: Table,
        rows: Positions | None = None,
        value: str | None = None,
        groups: Iterable[str] = (),
    ) -> None:
        self.table, self.value = table, value
        self.rows = slice(None) if rows is None or len(rows) == len(table) else rows
        self.size = len(table) if rows is None else len(rows)
        self.keys: list[KeyColumn] = []
        self.cells: Positions = np.zeros(self.size, dtype=np.int32)
        self._strides: dict[str, int] = {}
        self._space = 1
        groups = list(dict.fromkeys(groups))
        for role, name in _roles(table, groups).items():
            if name not in self._strides and name != value:
                self._add(self._column(role, name))
        self.distinct = self._count(self.cells, self._space)
        for name in groups:
            if self.distinct < self.size and name not in self._strides and name != value:
                key = self._column("", name)
                finer = self._count(self._extended(key), self._space * key.size)
                if finer > self.distinct:
                    self._add(key)
                    self.distinct = finer

    def _column(self, role: str, name: str) -> KeyColumn:
        codes, distinct = column_codes(self.table.frame, name)
        # Narrow numbers make every pass over the rows several times quicker.
        kind: Any = np.int16 if len(distinct) < 30_000 else np.int64
        narrow = codes.astype(kind)[self.rows]
        narrow += 1
        return KeyColumn(role, name, narrow, distinct, isinstance(self.rows, slice))

    def _extended(self, key: KeyColumn) -> Positions:
        # Past 61 bits the cells wrap around, and serve as a hash.
        kind = np.int32 if self._space * key.size < 2**31 else np.int64
        cells: Positions = key.codes * kind(self._space % _PRIME)
        cells += self.cells
        return cells

    def _add(self, key: KeyColumn) -> None:
        self.cells, self._strides[key.name] = self._extended(key), self._space % _PRIME
        self._space *= key.size
        self.keys.append(key)

    def _is_dense(self, space: int) -> bool:
        return space <= 20 * self.size + 1000

    def _count(self, cells: Positions, space: int) -> int:
        if not self._is_dense(space):
            return int(np.count_nonzero(np.diff(np.sort(cells)))) + 1
        seen = np.zeros(space, dtype=bool)
        seen[cells] = True
        return int(np.count_nonzero(seen))

    def key(self, role: str) -> KeyColumn | None:
        return next((key for key in self.keys if key.role == role), None)

    @property
    def named(self) -> list[KeyColumn]:
        """The keys whose labels are few enough to be names."""
        return [key for key in self.keys if key.size <= MOST_LABELS]

    @cached_property
    def amounts(self) -> Array | None:
        if self.value is None or (values := self.table.values(self.value)).dtype == object:
            return None
        values = values[self.rows]
        if len(values) and values.min() > -_LARGEST and values.max() < _LARGEST:
            return values
        return np.where(np.abs(values) < _LARGEST, values, 0.0)

    @cached_property
    def ends(self) -> tuple[KeyColumn, KeyColumn, Positions] | None:
        """Origin, destination, and each origin's code as a destination, or -1."""
        origin, destination = self.key("origin"), self.key("destination")
        if origin not in self.named or destination not in self.named:
            return None
        assert origin is not None and destination is not None
        at = {text: code for code, text in enumerate(destination.labels) if code}
        return origin, destination, np.array([at.get(text, -1) for text in origin.labels])

    def own(self, rows: Positions | slice = slice(None)) -> Mask:
        """Which of these rows are flows of a region to itself."""
        if self.ends is None:
            return np.zeros(self.size, dtype=bool)[rows]
        origin, destination, same = self.ends
        return np.asarray(same[origin.codes[rows]] == destination.codes[rows])

    @cached_property
    def among_regions(self) -> tuple[Array, list[str]]:
        """The amounts, over all other keys, among the regions that both sell and buy."""
        if self.ends is None or self.amounts is None or self.ends[0].size * self.ends[1].size > 3e7:
            return np.zeros((0, 0)), []
        origin, destination, same = self.ends
        pairs, size = origin.codes * np.intp(destination.size), destination.size
        pairs += destination.codes
        sums = np.bincount(pairs, self.amounts, origin.size * size).reshape(-1, size)
        both = origin.present[np.isin(same[origin.present], destination.present)]
        return sums[np.ix_(both, same[both])].clip(0), [origin.labels[at] for at in both]

    def contexts(self, key: KeyColumn, rows: Positions | slice = slice(None)) -> Positions:
        """A number that is equal for rows that agree in every key but this one."""
        contexts = key.codes[rows] * np.intp(-self._strides[key.name])
        contexts += self.cells[rows]
        return contexts

    def beside(self, key: KeyColumn, seeds: Positions, most: int) -> tuple[Positions, Positions]:
        """The rows in up to `most` of the seeds' contexts, and their contexts counted from 0."""
        chosen = pd.unique(self.contexts(key, seeds))[:most]
        if self._is_dense(self._space):
            wanted = np.zeros(self._space, dtype=bool)
            wanted[chosen[:, None] + self._strides[key.name] * np.arange(key.size)] = True
            rows = np.flatnonzero(wanted.take(self.cells))
        else:
            rows = positions_of(chosen, self.contexts(key))
        return rows, pd.Index(chosen).get_indexer(pd.Index(self.contexts(key, rows)))

    def row_name(self, at: int) -> object:
        """A row's number in its file."""
        return self.table.frame.index[at if isinstance(self.rows, slice) else self.rows[at]]

    def place(self, name: str) -> str:
        return f"{self.table.source}, column '{name}'"


def _roles(table: Table, groups: list[str]) -> dict[str, str]:
    wanted = ("origin", "destination", *SECTOR_ROLES, "period")
    found = {role: name for role in wanted for name in columns_for(table, (role,))}
    if "origin" not in found and "destination" not in found:
        found |= _pair_among(table, [name for name in groups if name not in found.values()])
    if "origin" not in found or "destination" not in found:
        found |= dict(zip(["region"], columns_for(table, ("region",)), strict=False))
    return found


def _pair_among(table: Table, groups: list[str]) -> dict[str, str]:
    """Two columns of text with much the same names are the ends of flows, whatever their names."""
    texts = [name for name in groups if not pd.api.types.is_numeric_dtype(table.frame[name])]
    names = {name: column_codes(table.frame, name).distinct for name in texts}
    sets = {name: set(each) for name, each in names.items() if len(each) <= MOST_LABELS}
    for first, second in combinations(sets, 2):
        if 2 * len(sets[first] & sets[second]) > len(sets[first] | sets[second]):
            return {"origin": first, "destination": second}
    return {}


def positions_of(wanted: Positions, numbers: Positions) -> Positions:
    """Where `numbers` hold any of a few `wanted` ones. Their last bits rule out most at once."""
    possible = np.zeros(2**20, dtype=bool)
    possible[wanted & 2**20 - 1] = True
    found = np.flatnonzero(possible.take(numbers & 2**20 - 1))
    return found[pd.Index(numbers[found]).isin(wanted)]


def spread(count: int, most: int) -> Positions:
    """Up to `most` rising positions below `count`, in no pattern that a table's order shares."""
    if count <= most:
        return np.arange(count)
    return ((np.arange(most) + np.random.default_rng(0).random(most)) * (count / most)).astype(int)
