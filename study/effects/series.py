"""One outcome of one scenario: its cells, their point values and their draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...data_schemas.core.arrays import Array, Mask
from ...data_schemas.core.expressions import Values
from ...model.core.contract import INDUSTRIES, Outcome
from . import bands


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """How a scenario's draws are read.

    `band` is "quantile", "set", or empty when nothing is uncertain. `inputs` holds the draws of
    each uncertain thing that the scenario reads, by name.
    """

    band: str
    kept: Mask
    inputs: Mapping[str, Array]
    caveats: tuple[str, ...] = ()

    def read(
        self, point: Array, draws: Array | None, level: float, families: int
    ) -> dict[str, Array]:
        """The point and all band columns of some cells."""
        found: dict[str, Array] = {}
        if draws is not None and self.band == "set":
            found = bands.range_bands(point, draws, self.kept)
        elif draws is not None:
            found = bands.quantile_bands(draws, self.kept, level, families)
        absent = np.full(len(point), np.nan)
        return {"point": point, **{name: found.get(name, absent) for name in bands.COLUMNS}}

    def joined(self, other: "Uncertainty") -> "Uncertainty":
        """The reading for something made from two scenarios."""
        drawn = [each for each in (self, other) if each.band]
        if len(drawn) < 2:
            return drawn[0] if drawn else self
        return Uncertainty(
            max(self.band, other.band),
            self.kept & other.kept,
            {**self.inputs, **other.inputs},
            tuple(dict.fromkeys(self.caveats + other.caveats)),
        )


@dataclass(frozen=True, eq=False)
class Series:
    """`point` is (cells,) and `draws` (cells, draws); cells run over `axes` in order.

    `weights` (cells, draws or 1) average the outcome over a group of regions.
    """

    scenario: str
    outcome: Outcome
    axes: Mapping[str, Sequence[str]]
    point: Array
    draws: Array | None
    uncertainty: Uncertainty
    weights: tuple[Array, Array] | None = None
    grouped: bool = False

    @property
    def name(self) -> str:
        return self.outcome.reported_as or self.outcome.name

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.axes.values())

    @property
    def by_region(self) -> bool:
        return next(iter(self.axes), None) == "region" and not self.grouped

    def keys(self) -> dict[str, Values]:
        """The scenario, outcome, region and sector of each cell."""
        same = {"scenario": self.scenario, "outcome": self.name, "region": "", "sector": ""}
        columns = {key: np.full(len(self.point), text, dtype=object) for key, text in same.items()}
        places = np.indices(self.shape).reshape(len(self.axes), len(self.point))
        for k, (axis, labels) in enumerate(self.axes.items()):
            key = "sector" if k or axis in INDUSTRIES else "region"
            columns[key] = np.array(labels, dtype=object)[places[k]]
        return columns

    def columns(self, level: float) -> dict[str, Values]:
        """The keys, point and bands of the cells in which the outcome is defined."""
        families = int(np.prod(self.shape[1:])) if self.by_region else 0
        found = self.keys() | self.uncertainty.read(self.point, self.draws, level, families)
        found["unit"] = np.full(len(self.point), self.outcome.unit, dtype=object)
        found["band"] = np.full(len(self.point), self.uncertainty.band, dtype=object)
        return {name: values[~np.isnan(self.point)] for name, values in found.items()}

    def over(self, members: Mapping[str, list[int]], additive: bool) -> "Series | None":
        """The outcome for groups of regions, or None when it has no meaning for a group."""
        if not self.by_region or (self.weights is None and not additive):
            return None

        def combine(values: Array, weights: Array | None) -> Array:
            values = values.reshape(self.shape[0], -1, values.shape[-1])
            if weights is None:
                return np.concatenate([values[at].sum(axis=0) for at in members.values()])
            weights = weights.reshape(self.shape[0], -1, weights.shape[-1])
            with np.errstate(invalid="ignore"):
                means = [
                    np.where(weights[at] == 0, 0, values[at] * weights[at]).sum(0)
                    / weights[at].sum(0)
                    for at in members.values()
                ]
            return np.concatenate(means)

        at_point, drawn = self.weights or (None, None)
        return replace(
            self,
            axes={**self.axes, "region": list(members)},
            point=combine(self.point[:, None], at_point)[:, 0],
            draws=None if self.draws is None else combine(self.draws, drawn),
            weights=None,
            grouped=True,
        )

    def minus(self, other: "Series", name: str) -> "Series":
        """The difference from another scenario, draw by draw."""
        first, second = (s.point[:, None] if s.draws is None else s.draws for s in (self, other))
        unit = "percentage points" if self.outcome.unit == "percent" else self.outcome.unit
        return replace(
            self,
            scenario=name,
            outcome=replace(self.outcome, unit=unit),
            point=self.point - other.point,
            draws=None if self.draws is None and other.draws is None else first - second,
            uncertainty=self.uncertainty.joined(other.uncertainty),
        )
