"""Effects as tables, charts and the page all read them: picked, sorted and put into words."""

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from ...data_schemas.core.caveats import finding_of
from ...data_schemas.core.errors import InputError, require_choice
from ...data_schemas.core.names import resolve
from . import digits

if TYPE_CHECKING:
    from ...model.core.contract import Outcome
    from ..core.results import EffectsView

_UNITS = {"percent": "% change", "value": "in the data's units"}
_MULTIPLES = ((1e12, "trillion"), (1e9, "billion"), (1e6, "million"))
_SPELLINGS = {"gini": "Gini", "gdp": "GDP", "non employment": "non-employment"}


class Effect(NamedTuple):
    """One row of `Effects.frame`."""

    region: str
    sector: str
    point: float
    low: float
    high: float
    positive: float
    joint_low: float
    joint_high: float
    low_error: float
    high_error: float

    def name(self, labels: Mapping[str, str]) -> str:
        return ", ".join(labels.get(part, part) for part in (self.region, self.sector) if part)

    @property
    def moves(self) -> bool:
        return any(abs(value) > digits.NOISE for value in (self.point, self.low, self.high))

    @property
    def unsure(self) -> bool:
        """Whether the band includes zero."""
        return self.low <= 0 <= self.high

    def band(self, decimals: int) -> str:
        return "" if math.isnan(self.low) else digits.interval([(self.low, self.high)], decimals)


@dataclass(frozen=True)
class Reading:
    """One outcome of one scenario. `rows` are the regions' own and `groups` those of groups."""

    scenario: str
    name: str
    outcome: "Outcome"
    unit: str
    band: str
    level: float
    caveats: tuple[str, ...]
    rows: Sequence[Effect]
    groups: Sequence[Effect]
    multiple: str = ""
    """Such as "million", when the rows' amounts are counted in those."""

    @cached_property
    def totals(self) -> list[Effect]:
        """The rows for all sectors together or, when there are none, every row."""
        return [row for row in self.rows if not row.sector] or list(self.rows)

    @property
    def single(self) -> bool:
        """Whether the outcome is one number for the whole economy."""
        return len(self.rows) == 1 and not self.rows[0].name({})

    @property
    def moves(self) -> bool:
        return any(row.moves for row in self.totals)

    @property
    def change(self) -> bool:
        """Whether the figures are known to be changes, so that their sign says rise or fall."""
        return self.unit.startswith("percent")

    @property
    def unit_words(self) -> str:
        """The unit as a heading."""
        return f"{self.multiple}s, " * bool(self.multiple) + _UNITS.get(self.unit, self.unit)

    @property
    def suffix(self) -> str:
        """The unit as it follows a number."""
        if self.unit.startswith("%") or self.unit == "percent":
            return self.unit.replace("percent", "%")
        unit = "" if self.unit in ("count", "ratio") else _UNITS.get(self.unit, self.unit)
        return "".join(f" {word}" for word in (self.multiple, unit) if word)

    @property
    def band_name(self) -> str:
        level = digits.percent(self.level)
        return {"quantile": f"{level} band", "set": "range", "": ""}[self.band]

    @property
    def band_meaning(self) -> str:
        level = digits.percent(self.level)
        return {
            "quantile": f"the central {level} of the draws",
            "set": f"the span of results over a {level} confidence set",
            "": "",
        }[self.band]

    def decimals(self, rows: Sequence[Effect]) -> int:
        """The decimals for these rows: none for whole counts."""
        if self.unit == "count" and all(float(row.point).is_integer() for row in rows):
            return 0
        return digits.effect_decimals(row.point for row in rows)

    def title(self, labels: Mapping[str, str]) -> str:
        return labels.get(self.name) or words(self.name)

    def picked(
        self, regions: Sequence[str] | None = None, sectors: Sequence[str] | None = None
    ) -> list[Effect]:
        """Groups and then regions: their totals, or these sectors."""
        rows = [*self.groups, *self.rows]
        if sectors is not None and any(row.sector for row in rows):
            rows = [row for row in rows if row.sector in sectors]
        else:
            rows = [row for row in rows if not row.sector] or rows
        if regions is None:
            return rows
        order = {name: k for k, name in enumerate([*regions, ""])}
        return sorted((row for row in rows if row.region in order), key=lambda r: order[r.region])


def is_part(scenario: str, scenarios: Collection[str]) -> bool:
    """Whether this is one shock of another scenario, solved alone to show its contribution."""
    return scenario.endswith(" alone") and scenario.rpartition(": ")[0] in scenarios


def words(name: str) -> str:
    """A name from the code or the study file, as a heading. Any other text stays as it is."""
    if not re.fullmatch(r"[a-z][a-z0-9_ :-]*", name):
        return name
    known = rf"\b({'|'.join(_SPELLINGS)})\b"
    spaced = re.sub(known, lambda word: _SPELLINGS[word[0]], name.replace("_", " "))
    return spaced[0].upper() + spaced[1:]


def _in_multiples(rows: list[Effect], unit: str) -> tuple[list[Effect], str]:
    """Large amounts in millions or billions, and the word for it."""
    top = max((abs(row.point) for row in rows if math.isfinite(row.point)), default=0)
    for size, word in _MULTIPLES * (not unit.startswith("percent")):
        if top >= size:
            amounts = [field for field in Effect._fields[2:] if field != "positive"]
            return [
                row._replace(**{field: getattr(row, field) / size for field in amounts})
                for row in rows
            ], word
    return rows, ""


def readings(
    effects: "EffectsView", outcomes: Iterable[str] | None = None
) -> dict[tuple[str, str], Reading]:
    """By scenario and outcome, in the order of both."""
    columns = {name: own.to_numpy() for name, own in effects.frame.items()}
    caveats, found = effects.caveats, {}
    names = list(effects.outcomes if outcomes is None else outcomes)
    for name in names:
        chosen = np.flatnonzero(columns["outcome"] == name)
        rows = list(map(Effect, *(columns[field][chosen].tolist() for field in Effect._fields)))
        rows, multiple = _in_multiples(rows, effects.outcomes[name].unit)
        for scenario in effects.scenarios:
            if len(at := np.flatnonzero(columns["scenario"][chosen] == scenario)):
                own, first = [rows[k] for k in at.tolist()], chosen[at[0]]
                found[scenario, name] = Reading(
                    scenario,
                    name,
                    effects.outcomes[name],
                    columns["unit"][first],
                    columns["band"][first],
                    effects.level,
                    tuple(map(finding_of, caveats[scenario])),
                    [row for row in own if row.region not in effects.groups],
                    [row for row in own if row.region in effects.groups],
                    multiple,
                )
    return {key: found[key] for key in product(effects.scenarios, names) if key in found}


def scenarios_of(
    effects: "EffectsView", outcome: str | None, scenario: str | None
) -> list[Reading]:
    """One outcome, by default the headline, in one scenario or in all that have it."""
    outcome = outcome or next(iter(effects.outcomes))
    require_choice("outcome", outcome, effects.outcomes)
    if scenario is not None:
        require_choice("scenario", scenario, effects.scenarios)
    found = [r for r in readings(effects, [outcome]).values() if scenario in (None, r.scenario)]
    if not found:
        raise InputError(f"'{outcome}' has no value in this scenario. Choose another outcome.")
    return found


def respell(names: Sequence[str] | None, found: Iterable[Reading], key: str) -> list[str] | None:
    """The user's regions or sectors, as the effects spell them."""
    if names is None:
        return None
    known = dict.fromkeys(getattr(row, key) for r in found for row in (*r.groups, *r.rows))
    return resolve([names] if isinstance(names, str) else names, filter(None, known), key)


def largest(rows: Sequence[Effect], most: int | None) -> tuple[list[Effect], list[Effect]]:
    """The `most` largest effects in size and the rest, each sorted from the side of the largest."""
    by_size = sorted(rows, key=lambda row: -abs(row.point))
    cut = len(rows) if most is None else most
    first, rest = (
        sorted(part, key=lambda row: row.point, reverse=bool(part) and part[0].point > 0)
        for part in (by_size[:cut], by_size[cut:])
    )
    return first, rest


def drivers_of(
    effects: "EffectsView", reading: Reading, rows: Sequence[Effect], most: int
) -> dict[str, list[float]]:
    """Each source's share of these rows' variance. Past `most`, the smallest are added up."""
    frame = effects.drivers(reading.name, reading.scenario)
    places = {row[:2]: k for k, row in enumerate(rows)}
    frame = frame[frame["region"].isin([row.region for row in rows])]
    shares: dict[str, list[float]] = {}
    for region, sector, source, share in zip(
        *(frame[key].tolist() for key in ("region", "sector", "source", "share")), strict=True
    ):
        if (region, sector) in places:
            shares.setdefault(source, [0.0] * len(rows))[places[region, sector]] = share
    ranked = sorted(shares.items(), key=lambda item: -sum(item[1]))
    if len(ranked) <= most:
        return dict(ranked)
    rest = [sum(each) for each in zip(*(own for _, own in ranked[most - 1 :]), strict=True)]
    return dict(ranked[: most - 1]) | {f"{len(ranked) - most + 1} others": rest}


def cautions(found: Sequence[Reading], labels: Mapping[str, str]) -> list[str]:
    """The notes of these outcomes and the caveats of these scenarios, each said once."""
    notes: dict[str, dict[str, None]] = {}
    caveats: dict[str, dict[str, None]] = {}
    for each in found:
        if each.outcome.note:
            notes.setdefault(each.outcome.note, {})[each.title(labels)] = None
        for text in each.caveats:
            caveats.setdefault(text, {})[labels.get(each.scenario, each.scenario)] = None
    count = len({each.scenario for each in found})
    return [
        *(f"{', '.join(own)}: {text}" for text, own in notes.items()),
        *(t if len(own) == count else f"{', '.join(own)}: {t}" for t, own in caveats.items()),
    ]
