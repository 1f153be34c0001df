"""Sums over trading partners in many markets at once, for a batch of draws.

A market is a sector, or a pair of selling and buying sectors. Cells that a scenario leaves alone
go through one matrix product for the whole batch, and only the others are kept draw by draw.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...data_schemas.core.arrays import Array, Positions
from ..core.inputs import Inputs, Shift
from ..core.pair_block import PairBlock


def moving_cells(inputs: Inputs, names: Iterable[str]) -> tuple[Positions, dict[str, Shift]]:
    """The cells that any of these shocks moves, and the shocks that move, cut down to them."""
    shifts = {name: inputs.shifts[name] for name in names if len(inputs.shifts[name].cells)}
    moved = {name: (each.values != each.old).any(axis=0) for name, each in shifts.items()}
    shifts = {name: each for name, each in shifts.items() if moved[name].any()}
    if not shifts:
        return np.zeros(0, dtype=np.intp), {}
    kept, cells = np.any([*moved.values()], axis=0), next(iter(shifts.values())).cells
    if kept.all():
        return cells, shifts
    cells = cells[kept]
    return cells, {name: Shift(s.baseline, cells, s.values[:, kept]) for name, s in shifts.items()}


@dataclass(frozen=True, eq=False)
class _Split:
    """The changed cells' baseline values and their places in a flat (market, region) array."""

    cells: Positions
    old: Array
    origins: Positions
    destinations: Positions
    home: Positions
    rest: Array


class Markets:
    """A baseline array (market, origin, destination). It takes over the array that it is given."""

    def __init__(self, values: Array) -> None:
        self.own = np.einsum("mii->mi", values).copy()
        np.einsum("mii->mi", values)[:] = 0
        self.foreign = values
        self._last: _Split | None = None

    def within(self, block: PairBlock) -> Array:
        """The block's part, own flows included, as (origins, destinations, markets)."""
        values = block.of(self.foreign.transpose(1, 2, 0))
        home = np.nonzero(block.origins[:, None] == block.destinations)
        values[home] = self.own[:, block.origins[home[0]]].T
        return values

    def split(self, cells: Positions, width: int) -> _Split:
        """Set apart the `cells` of a shock by origin, destination and groups of `width` markets."""
        last = self._last
        if last is not None and (last.cells is cells or np.array_equal(last.cells, cells)):
            return last
        count, size = self.own.shape
        markets = (np.arange(width) + (cells * width % count)[:, None]).reshape(-1)
        origins, destinations = np.divmod((cells * width // count).repeat(width), size)
        rest = self.foreign.copy() if len(cells) else self.foreign
        old, home = rest[markets, origins, destinations], np.flatnonzero(origins == destinations)
        old[home] = self.own[markets[home], origins[home]]
        rest[markets, origins, destinations] = 0
        ends = ((markets * size + end).astype(np.int32) for end in (origins, destinations))
        split = _Split(cells, old, next(ends), next(ends), home, rest)
        self._last = split if len(cells) else last
        return split


class Shocked:
    """Markets with some cells multiplied by `factors`, (draws or 1, cells, width).

    Weights and sums are (draws, market, region). The sums leave out the diagonal, `own`.
    """

    def __init__(self, markets: Markets, cells: Positions, factors: Array) -> None:
        split = markets.split(cells, factors.shape[2])
        self._split, self.own = split, markets.own[None]
        self._new = factors.reshape(len(factors), -1) * split.old
        self._sparse: Any = None
        if len(split.home):
            self.own = self.own.repeat(len(factors), axis=0)
            flat = self.own.reshape(len(factors), -1)
            flat[:, split.origins[split.home]] = self._new[:, split.home]
            self._new[:, split.home] = 0
        if len(cells):
            from scipy.sparse import coo_array

            size = self.own[0].size
            starts = np.arange(len(factors), dtype=np.int32)[:, None] * size
            at = tuple((starts + end).reshape(-1) for end in (split.origins, split.destinations))
            shape = (len(factors) * size,) * 2
            self._sparse = coo_array((self._new.reshape(-1), at), shape=shape)
            self._transposed = self._sparse.T

    def _sum(self, weights: Array, rest: Array, sparse: Any) -> Array:
        sums = np.empty(weights.shape)
        np.matmul(weights.swapaxes(0, 1), rest, out=sums.swapaxes(0, 1))
        if sparse is not None and len(self._new) == len(weights):
            sums += (sparse @ weights.reshape(-1)).reshape(weights.shape)
        elif sparse is not None:
            sums += (sparse @ weights.reshape(len(weights), -1).T).T.reshape(weights.shape)
        return sums

    def over_origins(self, weights: Array) -> Array:
        sparse = None if self._sparse is None else self._transposed
        return self._sum(weights, self._split.rest, sparse)

    def over_destinations(self, weights: Array) -> Array:
        return self._sum(weights, self._split.rest.swapaxes(1, 2), self._sparse)


def by_pair(
    markets: Markets, cells: Positions, factors: Array, ends: tuple[Array, Array], origins: slice
) -> Array:
    """New flows from some origins, summed over markets: (draws, origins, destinations).

    `ends` are the seller's and the buyer's factors. `cells` lie among these origins.
    """
    (seller, buyer), (count, size) = ends, markets.own.shape
    here = np.arange(size)[origins]
    base = markets.foreign[:, origins].transpose(1, 2, 0).copy()
    base[np.arange(len(here)), here] = markets.own[:, origins].T
    grouped = base.reshape(-1, factors.shape[2])
    local = cells - here[0] * size * count // factors.shape[2]
    flows = np.empty((len(seller), len(here), size))
    old = grouped[local]
    for draw in range(len(seller)):
        grouped[local] = old * factors[draw % len(factors)]
        flows[draw] = np.einsum("odm,mo,md->od", base, seller[draw][:, origins], buyer[draw])
    return flows
