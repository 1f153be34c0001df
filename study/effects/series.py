"""One outcome of one scenario: its cells, their point values and their draws."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...data_schemas.core.arrays import Array, Mask
from ...data_schemas.core.expressions import Values
from ...model.core.contract import INDUSTRIES, Outcome
from . import bands

MONEY = ("baseline", "change", "change_low", "change_high")


@dataclass(frozen=True, eq=False)
class Uncertainty:
    """How a scenario's draws are read.

    `band` is "quantile", "set", or empty when nothing is uncertain. `inputs` holds the draws of
    each uncertain thing that the scenario reads, by name. `noisy` says that the flows are too.
    `scope` says in sentences whether the band is for an average effect or a particular one.
    """

    band: str
    kept: Mask
    inputs: Mapping[str, Array]
    caveats: tuple[str, ...] = ()
    noisy: bool = False
    scope: tuple[str, ...] = ()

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
            self.noisy or other.noisy,
        )


@dataclass(frozen=True, eq=False)
class Series:
    """`point` is (cells,) and `draws` (cells, draws); cells run over `axes` in order.

    `weights` average the outcome over a group of regions, and `money` is its baseline value. Each
    is (cells, 1) at the point and (cells, draws or 1) in the draws. A difference has its `sides`.
    `written` holds bands that were read from a folder and cannot be made again from its draws.
    """

    scenario: str
    outcome: Outcome
    axes: Mapping[str, Sequence[str]]
    point: Array
    draws: Array | None
    uncertainty: Uncertainty
    weights: tuple[Array, Array] | None = None
    money: tuple[Array, Array] | None = None
    grouped: bool = False
    sides: "tuple[Series, Series] | None" = None
    written: Mapping[str, Array] | None = None

    @property
    def name(self) -> str:
        return self.outcome.reported_as or self.outcome.name

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(len(labels) for labels in self.axes.values())

    @property
    def by_region(self) -> bool:
        return next(iter(self.axes), None) == "region" and not self.grouped

    @property
    def lacks_draws(self) -> bool:
        """Whether it has a band, but not the draws behind it."""
        return self.draws is None and bool(self.uncertainty.band)

    def weighted(self, sizes: Array) -> "Series":
        """The outcome with other weights for its regions, which then have no money value."""
        if not self.by_region:
            return self
        weights = sizes.repeat(len(self.point) // len(sizes))[:, None]
        return replace(self, weights=(weights, weights), money=None, sides=None)

    def keys(self) -> dict[str, Values]:
        """The scenario, outcome, region and sector of each cell."""
        same = {"scenario": self.scenario, "outcome": self.name, "region": "", "sector": ""}
        columns = {key: np.full(len(self.point), text, dtype=object) for key, text in same.items()}
        places = np.indices(self.shape).reshape(len(self.axes), len(self.point))
        for k, (axis, labels) in enumerate(self.axes.items()):
            key = "sector" if k or axis in INDUSTRIES else "region"
            columns[key] = np.array(labels, dtype=object)[places[k]]
        return columns

    def _change_in_money(self) -> tuple[Array, Array | None] | None:
        """At the point and in the draws; None for an outcome that has no value in money."""
        if self.outcome.unit == "value":
            return self.point, self.draws
        if self.money is None:
            return None
        if self.sides is not None:
            first, second = (side._change_in_money() for side in self.sides)
            return _difference(first, second) if first and second else None
        point, drawn = self.money
        return point[
            :, 0
        ] * self.point / 100, None if self.draws is None else drawn * self.draws / 100

    def _money_columns(self, read: Mapping[str, Array], level: float) -> dict[str, Array]:
        """The baseline and the change in money, given the bands `read` in the outcome's unit."""
        absent = np.full(len(self.point), np.nan)
        baseline = absent if self.money is None else self.money[0][:, 0]
        if self.outcome.unit == "percent" and (self.money is None or self.money[1].shape[1] == 1):
            read = {key: read[key] * baseline / 100 for key in ("point", "low", "high")}
        elif self.outcome.unit != "value":
            point, draws = self._change_in_money() or (absent, None)
            read = self.uncertainty.read(point, draws, level, 0)
        return dict(zip(MONEY, (baseline, read["point"], read["low"], read["high"]), strict=True))

    def columns(self, level: float) -> dict[str, Values]:
        """The keys, point and bands of the cells in which the outcome is defined."""
        families = int(np.prod(self.shape[1:])) if self.by_region else 0
        if self.written is None:
            read = self.uncertainty.read(self.point, self.draws, level, families)
        else:
            read = {"point": self.point, **self.written}
        found = self.keys() | read | self._money_columns(read, level)
        found["unit"] = np.full(len(self.point), self.outcome.unit, dtype=object)
        found["band"] = np.full(len(self.point), self.uncertainty.band, dtype=object)
        return {name: values[~np.isnan(self.point)] for name, values in found.items()}

    def variance_shares(self) -> dict[str, Array]:
        """Each uncertain input's share of each cell's variance."""
        inputs, kept = self.uncertainty.inputs, self.uncertainty.kept
        if self.draws is None or kept.sum() <= 2 * len(inputs) + self.uncertainty.noisy:
            return {}
        table, found = np.column_stack([np.empty((len(kept), 0)), *inputs.values()]), {}
        if inputs:
            found = dict(zip(inputs, bands.variance_shares(table, self.draws, kept).T, strict=True))
        if self.uncertainty.noisy:
            noise = bands.unexplained_shares(table, self.draws, kept)
            room = np.minimum(1, (1 - noise) / np.maximum(sum(found.values()), 1e-300))
            found = {name: share * room for name, share in found.items()}
            found["noise in the flows"] = noise
        return found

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

        if self.sides is not None:
            first, second = (side.over(members, additive) for side in self.sides)
            return first.minus(second, self.scenario) if first and second else None
        at_point, drawn = self.weights or (None, None)
        return replace(
            self,
            axes={**self.axes, "region": list(members)},
            point=combine(self.point[:, None], at_point)[:, 0],
            draws=None if self.draws is None else combine(self.draws, drawn),
            weights=None,
            money=self.money and (combine(self.money[0], None), combine(self.money[1], None)),
            grouped=True,
            written=None,
        )

    def minus(self, other: "Series", name: str) -> "Series":
        """The difference from another scenario, draw by draw."""
        point, draws = _difference((self.point, self.draws), (other.point, other.draws))
        unit = "percentage points" if self.outcome.unit == "percent" else self.outcome.unit
        return replace(
            self,
            scenario=name,
            outcome=replace(self.outcome, unit=unit),
            point=point,
            draws=draws,
            uncertainty=self.uncertainty.joined(other.uncertainty),
            sides=(self, other),
            written=None,
        )


def _difference(
    first: tuple[Array, Array | None], second: tuple[Array, Array | None]
) -> tuple[Array, Array | None]:
    """Of two things that each have a point and perhaps draws."""
    sides = [point[:, None] if draws is None else draws for point, draws in (first, second)]
    return first[0] - second[0], None if first[1] is None and second[1] is None else sides[
        0
    ] - sides[1]
