"""Some origins by some destinations: the part of a table of flows that is looked at."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ...data_schemas.core.arrays import Array, Positions
from .inputs import STOPPED, Inputs, Shift


@dataclass(frozen=True, eq=False)
class PairBlock:
    """`origins` and `destinations` are sorted positions among the model's regions."""

    origins: Positions
    destinations: Positions
    _cuts: dict[tuple[int, ...], tuple[Positions, Positions]] = field(default_factory=dict)

    def of(self, values: Array) -> Array:
        """The block's part of an array (origin, destination, ...)."""
        return values[np.ix_(self.origins, self.destinations)]

    def _cut(self, shift: Shift) -> Shift:
        baseline = self.of(shift.baseline)
        if not len(shift.cells):
            return Shift.none(baseline)
        shape = shift.baseline.shape
        if shape not in self._cuts:  # a scenario's shocks of one shape touch the same cells
            width, pairs = (
                shift.baseline[0, 0].size,
                np.add.outer(self.origins * shape[1], self.destinations),
            )
            wanted = np.add.outer(pairs * width, np.arange(width)).reshape(-1)
            at = np.searchsorted(shift.cells, wanted).clip(max=len(shift.cells) - 1)
            touched = np.flatnonzero(shift.cells[at] == wanted)
            self._cuts[shape] = touched, at[touched]
        cells, at = self._cuts[shape]
        return Shift(
            baseline, cells, shift.distinct[:, at if shift.kinds is None else shift.kinds.codes[at]]
        )

    def cut(self, inputs: Inputs, names: Iterable[str]) -> Inputs:
        """The inputs with these shocks cut down to the block's cells, numbered within it."""
        return replace(
            inputs, shifts={**inputs.shifts, **{n: self._cut(inputs.shifts[n]) for n in names}}
        )

    def flows(
        self,
        baseline: Array,
        ends: Sequence[Array] | Array,
        shocked: tuple[Positions, Array] | None = None,
    ) -> Array:
        """Baseline × friction × seller × buyer, as (draws, origins, destinations, markets).

        `baseline` is the block's, ([draws,] origins, destinations, markets). The two `ends` are
        (draws or 1, markets, all regions). `shocked` has the block's cells that change, and their
        factors as (draws or 1, cells, markets in a cell).
        """
        seller = ends[0][:, :, self.origins].swapaxes(1, 2)[:, :, None]
        buyer = ends[1][:, :, self.destinations].swapaxes(1, 2)[:, None]
        cells, factors = shocked or (self.origins[:0], np.ones((1, 0, 1)))
        flows = np.empty(
            (max(len(seller), len(buyer), len(factors), *baseline.shape[:-3]), *baseline.shape[-3:])
        )
        np.multiply(seller * baseline, buyer, out=flows)
        if len(cells):
            flows.reshape(len(flows), -1, factors.shape[2])[:, cells] *= factors * (
                factors > 1e10 * STOPPED
            )
        return flows
