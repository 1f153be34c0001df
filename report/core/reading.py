"""Effects as tables, charts and the page all read them: picked, sorted and put into words."""

import math
import re
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import product
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ...data_schemas.core.caveats import finding_of
from ...data_schemas.core.errors import InputError, require_choice
from ...data_schemas.core.names import resolve
from . import digits
from .labels import Labels
from .money import Money

if TYPE_CHECKING:
    from ...model.core.contract import Outcome
    from ..core.results import EffectsView

_UNITS = {"percent": "% change"}
_SPELLINGS = {"gini": "Gini", "gdp": "GDP", "non employment": "non-employment"}


class Effect(NamedTuple):
    """One row of `Effects.frame`, or one by pair: from `region` to `partner`."""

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
    baseline: float = math.nan
    change: float = math.nan
    change_low: float = math.nan
    change_high: float = math.nan
    partner: str = ""

    @property
    def key(self) -> tuple[str, str, str]:
        return self.region, self.partner, self.sector

    def name(self, labels: Labels) -> str:
        place = " → ".join(labels.region(part) for part in (self.region, self.partner) if part)
        return ", ".join(filter(None, (place, self.sector and labels.of(self.sector))))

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
    money: Money = field(default_factory=Money)

    @cached_property
    def totals(self) -> list[Effect]:
        """The rows for all sectors together or, when there are none, every row."""
        return [row for row in self.rows if not row.sector] or list(self.rows)

    @cached_property
    def by_region(self) -> dict[str, Effect]:
        """The total of each group and region."""
        return {
            row.region: row for row in (*self.groups, *self.rows) if row.region and not row.sector
        }

    @cached_property
    def sectors(self) -> dict[str, list[Effect]]:
        """The rows by sector of each group and region."""
        found: dict[str, list[Effect]] = {}
        for row in (*self.groups, *self.rows):
            if row.sector and row.region:
                found.setdefault(row.region, []).append(row)
        return found

    def leading(self, focus: Sequence[str]) -> list[Effect]:
        """The totals of the focus, in its order."""
        return [self.by_region[name] for name in focus if name in self.by_region]

    @property
    def single(self) -> bool:
        """Whether the outcome is one number for the whole economy."""
        return len(self.rows) == 1 and not any(self.rows[0].key)

    @cached_property
    def moves(self) -> bool:
        return any(row.moves for row in self.totals)

    @property
    def change(self) -> bool:
        """Whether the figures are known to be changes, so that their sign says rise or fall."""
        return self.unit.startswith("percent")

    @property
    def unit_words(self) -> str:
        """The unit as a heading."""
        if self.unit == "value":
            return self.money.heading(self.multiple)
        return f"{self.multiple}s, " * bool(self.multiple) + _UNITS.get(self.unit, self.unit)

    @property
    def suffix(self) -> str:
        """The unit as it follows a number."""
        if self.unit.startswith("%") or self.unit == "percent":
            return self.unit.replace("percent", "%")
        named = {"count": "", "ratio": "", "value": self.money.currency or "in the data's units"}
        unit = named.get(self.unit, self.unit)
        return "".join(f" {word}" for word in (self.multiple, unit) if word)

    @property
    def band_name(self) -> str:
        level = digits.percent(self.level)
        return {"quantile": f"{level} band", "set": "range", "": ""}[self.band]

    @property
    def band_meaning(self) -> str:
        return band_meaning(self.band, self.level)

    def decimals(self, rows: Sequence[Effect]) -> int:
        """The decimals for these rows: none for whole counts."""
        if self.unit == "count" and all(float(row.point).is_integer() for row in rows):
            return 0
        return digits.effect_decimals(row.point for row in rows)

    def title(self, labels: Labels) -> str:
        return labels.given.get(self.name) or words(self.name)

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
        order = {name: k for k, name in enumerate(dict.fromkeys([*regions, ""]))}
        return sorted((row for row in rows if row.region in order), key=lambda r: order[r.region])


def band_meaning(band: str, level: float) -> str:
    return {
        "quantile": f"the central {digits.percent(level)} of the draws",
        "set": f"the span of results over a {digits.percent(level)} confidence set",
        "": "",
    }[band]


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


def _with_amounts(row: Effect, amounts: Sequence[float], size: float) -> Effect:
    """The row with these, over `size`, as its point, its band, its joint band and their errors."""
    scaled = [amount / size for amount in amounts]
    return Effect._make((*row[:2], *scaled[:3], row.positive, *scaled[3:], *row[10:]))


def _in_multiples(rows: list[Effect], unit: str, money: Money) -> tuple[list[Effect], str]:
    """Large amounts in millions or billions, and the word for it."""
    top = max((abs(row.point) for row in rows if math.isfinite(row.point)), default=0)
    size, word = (money if unit == "value" else Money()).multiple(top)
    if unit.startswith("percent") or size == 1:
        return rows, "" if unit.startswith("percent") else word
    return [_with_amounts(row, [*row[2:5], *row[6:10]], size) for row in rows], word


def in_money(found: Sequence[Reading]) -> list[Reading]:
    """The same effects as changes in money, those of each outcome in one multiple."""

    def amounts(rows: Sequence[Effect], size: float) -> list[Effect]:
        return [
            _with_amounts(row, [row.change, row.change_low, row.change_high, *[math.nan] * 4], size)
            for row in rows
            if not math.isnan(row.change)
        ]

    made = []
    for each in found:
        if each.unit == "value":
            made.append(each)
            continue
        alike = (
            row for r in found if r.name == each.name for row in amounts([*r.groups, *r.rows], 1)
        )
        size, word = each.money.multiple(max((abs(row.point) for row in alike), default=0))
        rows, groups = amounts(each.rows, size), amounts(each.groups, size)
        if not (rows or groups):
            raise InputError(f"'{each.name}' has no value in money. Choose another outcome.")
        made.append(replace(each, unit="value", rows=rows, groups=groups, multiple=word))
    return made


def readings(
    effects: "EffectsView", outcomes: Iterable[str] | None = None
) -> dict[tuple[str, str], Reading]:
    """By scenario and outcome, in the order of both."""
    names = effects.outcomes if outcomes is None else outcomes
    return readings_in(effects, effects.frame, {name: effects.outcomes[name] for name in names})


def readings_in(
    effects: "EffectsView", frame: pd.DataFrame, outcomes: Mapping[str, "Outcome"]
) -> dict[tuple[str, str], Reading]:
    """The readings of a frame like `Effects.frame`. Pairs keep their order, groups or not."""
    columns = {name: own.to_numpy() for name, own in frame.items()}
    groups = () if "partner" in columns else effects.groups
    columns.setdefault("partner", np.full(len(frame), ""))
    absent, found = np.full(len(frame), math.nan), {}
    caveats, money = effects.caveats, Money.named(effects.money)
    for name, outcome in outcomes.items():
        chosen = np.flatnonzero(columns["outcome"] == name)
        values = (columns.get(at, absent)[chosen].tolist() for at in Effect._fields)
        rows, multiple = _in_multiples(list(map(Effect, *values)), outcome.unit, money)
        for scenario in effects.scenarios:
            if len(at := np.flatnonzero(columns["scenario"][chosen] == scenario)):
                own, first = [rows[k] for k in at.tolist()], chosen[at[0]]
                found[scenario, name] = Reading(
                    scenario,
                    name,
                    outcome,
                    columns["unit"][first],
                    columns["band"][first],
                    effects.level,
                    tuple(map(finding_of, caveats[scenario])),
                    [row for row in own if row.region not in groups],
                    [row for row in own if row.region in groups],
                    multiple,
                    money,
                )
    return {key: found[key] for key in product(effects.scenarios, outcomes) if key in found}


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


def largest_effects(rows: Sequence[Effect], most: int | None) -> tuple[list[Effect], list[Effect]]:
    """The `most` largest effects in size and the rest, each sorted from the side of the largest."""
    by_size = sorted(rows, key=lambda row: -abs(row.point))
    cut = len(rows) if most is None else most
    first, rest = (
        sorted(part, key=lambda row: row.point, reverse=bool(part) and part[0].point > 0)
        for part in (by_size[:cut], by_size[cut:])
    )
    return first, rest


def weightiest_effects(rows: Sequence[Effect], most: int) -> list[Effect]:
    """Those that move most, in money where they have it: a tiny flow may double and not matter."""
    moving = [row for row in rows if row.moves]
    priced = not any(math.isnan(row.change) for row in moving)
    return sorted(moving, key=lambda row: -abs(row.change if priced else row.point))[:most]


def usual_by_sector(sectoral: Sequence[Reading]) -> Reading:
    """The outcome whose sectors are shown beside one that has none: the first in money, if any."""
    priced = (r for r in sectoral if not math.isnan(next(iter(r.sectors.values()))[0].change))
    return next(priced, sectoral[0])


def drivers_of(
    effects: "EffectsView", reading: Reading, rows: Sequence[Effect], most: int
) -> dict[str, list[float]]:
    """Each source's share of these rows' variance. Past `most`, the smallest are added up."""
    frame = effects.drivers(
        reading.name, reading.scenario, by_sector=any(row.sector for row in rows)
    )
    places = {row[:2]: k for k, row in enumerate(rows)}
    frame = frame[frame["region"].isin([row.region for row in rows])]
    shares: dict[str, list[float]] = {}
    for region, sector, source, share in zip(
        *(frame[key].tolist() for key in ("region", "sector", "source", "share")), strict=True
    ):
        if (region, sector) in places:
            shares.setdefault(source, [0.0] * len(rows))[places[region, sector]] = share
    pooled: dict[str, list[float]] = {}
    for source, name in pool_sources({s: sum(own) / len(own) for s, own in shares.items()}).items():
        pooled[name] = np.add(pooled.get(name, 0.0), shares[source]).tolist()
    ranked = sorted(pooled.items(), key=lambda item: -sum(item[1]))
    if len(ranked) <= most:
        return dict(ranked)
    rest = [sum(each) for each in zip(*(own for _, own in ranked[most - 1 :]), strict=True)]
    return dict(ranked[: most - 1]) | {f"{len(ranked) - most + 1} others": rest}


def pool_sources(shares: Mapping[str, float]) -> dict[str, str]:
    """What to count each source under. The many values of one parameter count together, but for
    any that stands out: when they move as one, each has a small share and none is the driver."""
    families: dict[str, list[str]] = {}
    for source in shares:
        families.setdefault(source.partition(" (")[0], []).append(source)
    found = {source: source for source in shares}
    for name, own in families.items():
        bar = max(2 * sum(shares[source] for source in own) / len(own), 0.1)
        minor = [source for source in own if shares[source] < bar]
        if len(minor) > 3:
            which = "all" if len(minor) == len(own) else "the other"
            found |= dict.fromkeys(minor, f"{name} ({which} {len(minor):,} values)")
    return found


def source_name(source: str, labels: Labels) -> str:
    """An uncertain input in words: a parameter, one of its values, or a coefficient."""
    if source in labels.given:
        return labels.given[source]
    estimate, _, term = source.partition(".")
    if term and "(" not in estimate:
        return f"Coefficient on {labels.term(term)} ({labels.part(estimate)})"
    name, _, own = source.partition(" (")
    return labels.given.get(name, words(name)) + f": {labels.of(own[:-1])}" * bool(own)


def overall_reading(reading: Reading, own: Sequence[Reading]) -> list[Reading]:
    """The same outcome for the whole economy, such as world welfare, if it is among these."""
    names = [f"{word}_{reading.name}" for word in ("world", "total", "national", "aggregate")]
    notes = ("", reading.outcome.note)
    return [r for r in own if r.single and r.name in names and r.outcome.note in notes][:1]


def cautions(found: Sequence[Reading], labels: Labels) -> list[str]:
    """The notes of these outcomes and the caveats of these scenarios, each said once."""
    notes: dict[str, dict[str, None]] = {}
    caveats: dict[str, dict[str, None]] = {}
    for each in found:
        if each.outcome.note:
            notes.setdefault(each.outcome.note, {})[each.title(labels)] = None
        for text in each.caveats:
            caveats.setdefault(labels.inside(text), {})[labels.of(each.scenario)] = None
    count = len({each.scenario for each in found})
    return [
        *(f"{', '.join(own)}: {text}" for text, own in notes.items()),
        *(t if len(own) == count else f"{', '.join(own)}: {t}" for t, own in caveats.items()),
    ]
