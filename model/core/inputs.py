"""What a model is given: the parameters and shocks of a batch of draws."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from ...data_schemas.core.arrays import Array, Positions

STOPPED = 1e-100
"""The factor on a flow that an embargo stops. With zero, an isolated region would have no wage."""


def log_effect(power: Array | float, factors: Array) -> Array:
    """The log of factors to a power. A cost of infinity, to a negative power, gives `STOPPED`."""
    logs = np.log(factors)
    if logs.max(initial=0) < np.inf:
        return np.asarray(power * logs)
    stopped = np.isposinf(logs)
    return np.where(stopped, np.log(STOPPED) * (power < 0), power * np.where(stopped, 0, logs))


@dataclass(frozen=True, eq=False)
class Kinds:
    """Touched cells that move alike: each cell's kind, and the position of one cell of each."""

    codes: Positions
    examples: Positions


@dataclass(frozen=True, eq=False)
class Shift:
    """A shock's new values in the cells that a scenario touches.

    `baseline` has the shock's full shape (ones for a factor). `cells` are sorted flat positions,
    and are one and the same array for all of a scenario's shocks that have the same axes.
    So are their `kinds`. `distinct` has the new values, a column for each kind, or for each cell
    when there are no kinds; it has one row when all draws agree.
    """

    baseline: Array
    cells: Positions
    distinct: Array
    kinds: Kinds | None = None

    @classmethod
    def none(cls, baseline: Array) -> "Shift":
        return cls(baseline, np.zeros(0, dtype=np.intp), np.zeros((1, 0)))

    @property
    def values(self) -> Array:
        """The new values, (draws or 1, cells)."""
        return self.distinct if self.kinds is None else self.distinct.take(self.kinds.codes, axis=1)

    @property
    def distinct_old(self) -> Array:
        """The baseline under each column of `distinct`."""
        cells = self.cells if self.kinds is None else self.cells[self.kinds.examples]
        return np.asarray(self.baseline.flat[cells])

    @property
    def old(self) -> Array:
        """The baseline in the touched cells, (cells,)."""
        return np.asarray(self.baseline.flat[self.cells])

    def dense(self) -> Array:
        """The new value of every cell, (draws or 1, *shape). Do not write to it."""
        if not len(self.cells):
            return self.baseline[None]
        full = np.tile(self.baseline.reshape(1, -1), (len(self.distinct), 1))
        full[:, self.cells] = self.values
        return full.reshape(len(full), *self.baseline.shape)

    def take(self, rows: Positions) -> "Shift":
        return self if len(self.distinct) == 1 else replace(self, distinct=self.distinct[rows])

    def toward(self, part: float) -> "Shift":
        """The shift taken only `part` of the way: in logs where both ends are positive."""
        old, new = self.distinct_old, self.distinct
        with np.errstate(all="ignore"):
            straight = old + part * (new - old)
            bent = np.where((old > 0) & (new > 0), old * (new / old) ** part, np.nan)
            bent = np.where(np.isinf(new), old / (1 - part), bent)
        return replace(self, distinct=np.where(np.isnan(bent), straight, bent))


@dataclass(frozen=True, eq=False)
class Inputs:
    """A batch of `size` draws. `inputs[name]` is a parameter, (size,) or (size, labels).

    `shifts` has an entry for every shock of the model, touched or not. `coefficients` holds the
    terms of the trade-cost estimate that the model asked for, each (size,).
    """

    size: int
    values: Mapping[str, Array]
    shifts: Mapping[str, Shift] = field(default_factory=dict)
    coefficients: Mapping[str, Array] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Array:
        return self.values[name]

    @property
    def cells(self) -> int:
        """The most cells that any shock touches, and at least 1."""
        return max([1, *(len(shift.cells) for shift in self.shifts.values())])

    def shock(self, name: str) -> Array:
        """A shock's new value in every cell, (size or 1, *shape)."""
        return self.shifts[name].dense()

    def changes(self, *names: str) -> bool:
        """Whether the scenario moves any of these shocks."""
        shifts = (self.shifts[name] for name in names)
        return any((shift.distinct != shift.distinct_old).any() for shift in shifts)

    def take(self, rows: Positions) -> "Inputs":
        """Some of the draws; a position may repeat."""
        return Inputs(
            len(rows),
            {name: values[rows] for name, values in self.values.items()},
            {name: shift.take(rows) for name, shift in self.shifts.items()},
            {name: values[rows] for name, values in self.coefficients.items()},
        )

    def toward(self, part: float) -> "Inputs":
        """The same draws with every shock taken only `part` of the way."""
        return replace(self, shifts={n: shift.toward(part) for n, shift in self.shifts.items()})

    def without_shocks(self) -> "Inputs":
        return replace(self, shifts={n: Shift.none(s.baseline) for n, s in self.shifts.items()})

    def with_shifts(self, **shifts: Shift) -> "Inputs":
        return replace(self, shifts={**self.shifts, **shifts})

    def with_values(self, **values: Array) -> "Inputs":
        """Replace parameters, or add any arrays (size, ...) that must follow their draws."""
        return replace(self, values={**self.values, **values})


@dataclass(frozen=True, eq=False)
class Quantity:
    """A parameter or coefficient over a whole run.

    Row 0 of `values` is the point and the other rows are the draws; a certain quantity has only
    row 0. With `labels` there is a second axis, by sector or region.
    """

    values: Array
    labels: tuple[str, ...] | None = None

    @property
    def uncertain(self) -> bool:
        return len(self.values) > 1

    def at(self, rows: Positions) -> Array:
        """These rows, or the single row of a certain quantity."""
        return self.values[rows] if self.uncertain else self.values
