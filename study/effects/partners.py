"""A focus's flows by partner and sector, with bands. Only their sums are kept for every draw."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array, Positions
from ...data_schemas.core.limits import check_draws
from ...model.core.pair_block import PairBlock
from ...model.runtime.workers import Workers
from ...model.scenarios.edits import POINT
from ...model.scenarios.groups import Regions
from ...model.scenarios.solve_draws import Solved
from .series import MONEY, Uncertainty

KEYS = ["scenario", "outcome", "origin", "destination", "sector"]
COLUMNS = [*KEYS, "point", "low", "high", "unit", "band", *MONEY]
_VALUES = 2_000_000
"""Draws × pairs × sectors held at once, or those of one draw if that is more."""


def _world(regions: Regions) -> str:
    """The name for all partners together, which no region or group has."""
    name = "World"
    while name in regions.names or name in regions.groups:
        name += " (all partners)"
    return name


@dataclass(frozen=True, eq=False)
class _Side:
    """The flows from a focus, or to it. Maps draws to the old and new (cells, draws) of each flow.

    Cells run over partners (regions, groups, the world) and then over the total and the sectors.
    """

    solved: Solved
    regions: Regions
    focus: str
    outward: bool
    members: Positions
    block: PairBlock

    @property
    def partners(self) -> list[str]:
        return [*self.regions.names, *self.regions.groups, _world(self.regions)]

    @property
    def sectors(self) -> list[str]:
        return ["", *self.solved.scenario.model.axes.get("sector", ())]

    def _sums(self, flows: Array) -> Array:
        flows = flows if self.outward else flows.swapaxes(1, 2)
        home = np.arange(len(self.members)), self.members
        own = flows[:, home[0], home[1]]
        flows[:, home[0], home[1]] = 0
        by_region = flows.sum(axis=1)
        outsiders = np.setdiff1d(np.arange(len(self.regions.names)), self.members)
        sets = [*self.regions.groups.values(), outsiders]
        totals = np.stack([by_region[:, at].sum(axis=1) for at in sets], axis=1)
        if self.focus not in self.regions.groups:
            by_region[:, self.members] = own
        sums = np.concatenate([by_region, totals], axis=1)
        if len(self.sectors) > 1:
            sums = np.concatenate([sums.sum(axis=2, keepdims=True), sums], axis=2)
        return sums.reshape(len(sums), -1).T

    def __call__(self, rows: Positions) -> dict[str, tuple[Array, Array]]:
        model, inputs = self.solved.scenario.model, self.solved.scenario.inputs(rows)
        with np.errstate(all="ignore"):
            found = model.for_draws(inputs).flows_in(self.block, inputs, self.solved.state(rows))
        return {name: (self._sums(old), self._sums(new)) for name, (old, new) in found.items()}


def _change(old: Array, new: Array) -> tuple[Array, Array]:
    """In percent and in money. Rounding is no change, and a flow of zero stays as it is."""
    money = np.where(np.abs(new - old) <= 1e-13 * old, 0.0, new - old)
    return 100 * money / np.where(old > 0, old, 1), money


def _side_frames(
    side: _Side, reading: Uncertainty, level: float, workers: Workers, label: str
) -> Iterator[pd.DataFrame]:
    solved, points = side.solved, side(POINT)
    rows = np.flatnonzero(solved.kept) + 1 if points else POINT[:0]
    cells = len(side.partners) * len(side.sectors)
    check_draws(len(rows), 2 * cells * len(points))
    drawn: Mapping[str, Array] = {name: np.empty((2, cells, len(rows))) for name in points}
    model = solved.scenario.model
    size = _VALUES // (len(side.members) * len(side.regions.names) * model.markets)
    size = int(np.clip(size, 1, model.block_size(solved.scenario.inputs(POINT))))
    blocks = [rows[first : first + size] for first in range(0, len(rows), size)]
    for number, block in enumerate(workers.map(side, blocks, label)):
        for name, (old, new) in block.items():
            for kept, values in zip(drawn[name], _change(old, new), strict=True):
                kept[:, number * size : (number + 1) * size] = values
    reading = Uncertainty(reading.band, reading.kept[solved.kept], {})
    partners = np.array(side.partners, dtype=object).repeat(len(side.sectors))
    for name, (old, new) in points.items():
        percent, money = (
            reading.read(point[:, 0], draws if len(rows) else None, level, 0)
            for point, draws in zip(_change(old, new), drawn[name], strict=True)
        )
        yield pd.DataFrame(
            {
                "outcome": name,
                "origin": side.focus if side.outward else partners,
                "destination": partners if side.outward else side.focus,
                "sector": np.resize(np.array(side.sectors, dtype=object), cells),
                **{key: percent[key] for key in ("point", "low", "high")},
                "unit": "percent",
                "band": reading.band,
                "baseline": old[:, 0],
                "change": money["point"],
                "change_low": money["low"],
                "change_high": money["high"],
            }
        )


def partner_frames(
    name: str,
    solved: Solved,
    reading: Uncertainty,
    level: float,
    regions: Regions,
    focus: str,
    workers: Workers,
) -> Iterator[pd.DataFrame]:
    """One scenario's flows from a region or group, and then those to it."""
    members, everyone = np.array(regions.positions([focus])), np.arange(len(regions.names))
    for outward in (True, False):
        block = PairBlock(members, everyone) if outward else PairBlock(everyone, members)
        side = _Side(solved, regions, focus, outward, members, block)
        for frame in _side_frames(side, reading, level, workers, f"{name}: partners of {focus}"):
            yield frame.assign(scenario=name)[COLUMNS]
