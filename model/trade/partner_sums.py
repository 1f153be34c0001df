"""Sums over trading partners in one market or many, for a batch of draws.

A market is all trade, a sector, or a pair of selling and buying sectors. Cells that a scenario
leaves alone go through one matrix product for the whole batch. Those that it changes are held in
the cheapest of three forms: a fixed array for each kind of change, a whole array for each draw, or
a sparse matrix.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from ...data_schemas.core.arrays import Array, Positions
from ..core.inputs import Inputs, Kinds, Shift
from ..core.pair_block import PairBlock

DENSE = 1 / 8
"""The share of changed cells above which a whole array for each draw beats a sparse matrix."""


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


def is_grouped(size: int, kinds: Kinds | None) -> bool:
    """Whether a matrix product for each kind is cheaper than visiting each changed cell."""
    held = 0 if kinds is None else len(kinds.examples) * size * size
    return kinds is not None and held <= min(40_000_000, 24 * len(kinds.codes))


class SplitMarkets:
    """Markets with the cells that change set apart from the `rest`.

    `places` are those cells in the flat (market, origin, destination) array, `old` their baseline
    values, and `home` the positions among them of sales to oneself. Many cells of few `kinds`
    become one fixed array for each kind, in `parts`.
    """

    def __init__(
        self, markets: "Markets", cells: Positions, width: int, kinds: Kinds | None
    ) -> None:
        self.size = size = markets.own.shape[-1]
        self.cells, self.kinds, self.places = cells, kinds, cells
        self.rest = markets.foreign.reshape(-1, size, size)
        if len(self.rest) > 1:
            pairs, first = np.divmod(cells * width, len(self.rest))
            self.places = ((first[:, None] + np.arange(width)) * size**2 + pairs[:, None]).ravel()
        self.old = self.rest.take(self.places)
        if len(cells):
            self.rest = self.rest.copy()
            self.rest.put(self.places, 0)
        self.has_rest = bool(self.rest.any())
        self.parts: Array | None = None
        if kinds is not None and is_grouped(size, kinds):
            self.parts = np.zeros((len(kinds.examples), *self.rest.shape))
            self.parts.reshape(len(self.parts), -1)[kinds.codes, self.places] = self.old
        self.home = np.flatnonzero(self.places % size**2 % (size + 1) == 0)
        self.homes = self.places[self.home] // size
        self.old[self.home] = markets.own.take(self.homes)

    @cached_property
    def origins(self) -> Positions:
        """Each place's seller, in a flat (market, region) array."""
        return np.asarray(self.places // self.size, np.int32)

    @cached_property
    def destinations(self) -> Positions:
        """Each place's buyer, in a flat (market, region) array."""
        market, buyer = self.places // self.size**2, self.places % self.size
        return np.asarray(market * self.size + buyer, np.int32)


class Markets:
    """A baseline array (market, origin, destination), or (origin, destination) for one market.

    It takes over the array that it is given.
    """

    def __init__(self, values: Array) -> None:
        self.foreign = np.ascontiguousarray(values)
        diagonal = np.einsum("...ii->...i", self.foreign)
        self.own = diagonal.copy()
        diagonal[:] = 0
        self._splits: dict[bool, SplitMarkets] = {}

    def within(self, block: PairBlock) -> Array:
        """The block's part, own flows included, as (origins, destinations, markets)."""
        values = block.of(self.foreign.transpose(1, 2, 0))
        home = np.nonzero(block.origins[:, None] == block.destinations)
        values[home] = self.own[:, block.origins[home[0]]].T
        return values

    def split(self, cells: Positions, width: int, kinds: Kinds | None = None) -> SplitMarkets:
        """Set apart the `cells` of a shock by origin, destination and groups of `width` markets.

        The last split is kept for the scenario's other blocks, and so is that of its baseline.
        """
        last = self._splits.get(not len(cells))
        same = last is not None and (last.cells is cells or np.array_equal(last.cells, cells))
        if last is None or not same or last.kinds is not kinds:
            last = self._splits[not len(cells)] = SplitMarkets(self, cells, width, kinds)
        return last


def _product(weights: Array, flows: Array) -> Array:
    """Weights (draws, market, region) times one matrix for each market."""
    sums = np.empty(weights.shape)
    np.matmul(weights.swapaxes(0, 1), flows, out=sums.swapaxes(0, 1))
    return sums


class Shocked:
    """Markets with some cells multiplied by `factors`, (draws or 1, cells, width).

    A width of one needs no axis, and then `factors` may have a column for each of the `kinds`.
    Weights and sums are (draws, market, region), or (draws, region) for one market. The sums leave
    out the diagonal, `own`: near autarky, subtracting it afterwards would lose every digit of the
    trade that is left.
    """

    def __init__(
        self, markets: Markets, cells: Positions, factors: Array, kinds: Kinds | None = None
    ) -> None:
        width = factors.shape[2] if factors.ndim == 3 else 1
        self._split = split = markets.split(cells, width, kinds)
        factors, self.own = factors.reshape(len(factors), -1), markets.own[None]
        self._whole: Array | None = None
        self._sparse: Any = None
        if len(split.home):
            columns = split.home if kinds is None else kinds.codes[split.home]
            self.own = self.own.repeat(len(factors), axis=0)
            self.own.reshape(len(factors), -1)[:, split.homes] *= factors[:, columns]
        if split.parts is not None:
            self._by_kind = factors.T[:, :, None, None]
        elif len(cells):
            new = split.old * (factors if kinds is None else factors.take(kinds.codes, axis=1))
            new[:, split.home] = 0
            if len(split.places) > DENSE * split.rest.size:
                self._whole = self._filled_in(new)
            else:
                self._sparse = self._as_sparse(new)

    def _filled_in(self, new: Array) -> Array:
        whole = np.tile(self._split.rest.reshape(1, -1), (len(new), 1))
        whole[:, self._split.places] = new
        return whole.reshape(-1, *self._split.rest.shape)

    def _as_sparse(self, new: Array) -> Any:
        """The matrices that sum over origins and over destinations, with a block for each draw."""
        from scipy.sparse import coo_array

        split, size = self._split, self.own[0].size
        starts = np.arange(len(new), dtype=np.int32)[:, None] * size
        at = tuple((starts + end).reshape(-1) for end in (split.destinations, split.origins))
        matrix = coo_array((new.reshape(-1), at), shape=(len(new) * size,) * 2)
        return matrix, matrix.T

    def _sum(self, given: Array, turned: bool) -> Array:
        split, whole = self._split, self._whole
        weights = given.reshape(len(given), -1, split.size)
        sums: Array
        if whole is not None and len(whole) > 1:
            sums = whole @ weights[..., None] if turned else weights[:, :, None] @ whole
        elif whole is not None or split.has_rest:
            shared = split.rest if whole is None else whole[0]
            sums = _product(weights, shared.mT if turned else shared)
        else:
            sums = np.zeros(weights.shape)
        if split.parts is not None:
            for factor, part in zip(self._by_kind, split.parts, strict=True):
                moved = _product(weights, part.mT if turned else part)
                sums += np.multiply(moved, factor, out=moved)
        elif self._sparse is not None:
            matrix = self._sparse[turned]
            # One draw's matrix serves any number of rows of weights.
            stacked = weights.reshape(-1, matrix.shape[1])
            moved = matrix @ stacked[0] if len(stacked) == 1 else (matrix @ stacked.T).T
            sums += moved.reshape(sums.shape)
        return sums.reshape(given.shape)

    def over_origins(self, weights: Array) -> Array:
        """For each destination, the weighted sum over other origins."""
        return self._sum(weights, turned=False)

    def over_destinations(self, weights: Array) -> Array:
        """For each origin, the weighted sum over other destinations."""
        return self._sum(weights, turned=True)


class ShockedByDraw:
    """One market in which each draw has flows of its own: `markets` has a matrix for each."""

    def __init__(
        self, markets: Markets, cells: Positions, factors: Array, kinds: Kinds | None = None
    ) -> None:
        self._foreign, self.own = markets.foreign, markets.own
        if len(cells):
            factors = factors if kinds is None else factors.take(kinds.codes, axis=1)
            self._foreign, self.own = self._foreign.copy(), self.own.copy()
            self._foreign.reshape(len(self.own), -1)[:, cells] *= factors
            region, apart = np.divmod(cells, self.own.shape[1] + 1)
            self.own[:, region[apart == 0]] *= factors[:, apart == 0]

    def over_origins(self, weights: Array) -> Array:
        return np.asarray((weights[:, None] @ self._foreign)[:, 0])

    def over_destinations(self, weights: Array) -> Array:
        return np.asarray((self._foreign @ weights[..., None])[..., 0])


def flows_by_pair(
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
