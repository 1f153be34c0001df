"""The page's first screen, for each region, scenario and outcome that a reader may choose.

The screen is made of slots. What fills a slot is found by the most exact key that it has, so that
what several choices share is made once.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from ..core import digits
from ..core.labels import Labels
from ..core.reading import (
    Effect,
    Reading,
    overall_reading,
    usual_by_sector,
)
from . import rankings, sentences
from .partners import FocusTrade
from .rankings import Ranking, Span

if TYPE_CHECKING:
    from ..core.results import EffectsView

SLOTS = ("scenario", "effect", "sectors", "partners", "regions", "drivers")
_MOST_BARS, _BARS_IN_ALL = 120, 20_000
"""The flows that unfold beneath the first few: in one list, and in those of all regions."""
_MOST_REGIONS, _MOST_VIEWS = 250, 8_000
"""The regions that can be chosen, and their combinations with scenarios and outcomes."""


class Choice(NamedTuple):
    """An empty outcome or region stands for any. As the reader's choice, it is all regions."""

    scenario: str
    outcome: str = ""
    region: str = ""

    def lookups(self) -> list["Choice"]:
        """Where to look for a slot's content, in turn. brief.js does the same."""
        regional = [self, self._replace(outcome="")] if self.region else []
        return [*regional, self._replace(region=""), Choice(self.scenario)]


class Figure(NamedTuple):
    value: str
    unit: str
    details: Sequence[str]


class Finding(NamedTuple):
    heading: str
    figures: Sequence[Figure] = ()
    span: Span | None = None
    sentences: Sequence[str] = ()
    notes: Sequence[str] = ()


class Wording(NamedTuple):
    title: str
    changes: Sequence[str]
    warnings: Sequence[str]


Filling: TypeAlias = tuple[str, Choice, Wording | Finding | Ranking | None]


@dataclass(frozen=True, eq=False)
class Brief:
    """`scenarios` are those that can be chosen, of which the first is shown, with `warnings`."""

    effects: "EffectsView"
    found: Mapping[tuple[str, str], Reading]
    trade: Mapping[str, FocusTrade]
    labels: Labels
    scenarios: Sequence[str]
    warnings: Mapping[str, Sequence[str]]

    @cached_property
    def outcomes(self) -> dict[str, str]:
        return {name: reading.title(self.labels) for (_, name), reading in self.found.items()}

    @cached_property
    def regions(self) -> dict[str, str]:
        """The focus, all regions, the groups, and as many regions as the page has room for."""
        first = [*self.effects.focus, "", *self.effects.groups]
        sizes: dict[str, float] = {}
        for reading in self.found.values():
            if reading.name == next(iter(self.outcomes)):
                for name, row in reading.by_region.items():
                    sizes[name] = max(sizes.get(name, 0), abs(row.point))
        others = [name for name in self.effects.model.axes["region"] if name not in first]
        others.sort(key=lambda name: -sizes.get(name, 0))
        room = min(_MOST_VIEWS // len(self.found), _MOST_REGIONS)
        names = [
            *first,
            *sorted(others[:room], key=lambda name: self.labels.region(name).casefold()),
        ]
        return {name: self.labels.region(name) if name else "All regions" for name in names}

    @property
    def left_out(self) -> int:
        """How many regions cannot be chosen."""
        return sum(name not in self.regions for name in self.effects.model.axes["region"])

    @property
    def first(self) -> Choice:
        return Choice(self.scenarios[0], next(iter(self.outcomes)), next(iter(self.regions)))

    def contents(self) -> Iterator[Filling]:
        """Everything that may fill a slot. None leaves it empty."""
        for scenario in self.scenarios:
            own = [r for (name, _), r in self.found.items() if name == scenario and r.rows]
            words = sentences.scenario_in_words(self.effects, scenario, self.labels)
            yield (
                "scenario",
                Choice(scenario),
                Wording(self.labels.of(scenario), words, self.warnings[scenario]),
            )
            yield (
                "effect",
                Choice(scenario),
                Finding("This scenario has no figure for this outcome"),
            )
            for reading in own:
                yield from self._of_outcome(reading, own)
            for region in self.regions:
                yield from self._of_region(scenario, region, own)

    def _of_region(self, scenario: str, region: str, own: Sequence[Reading]) -> Iterator[Filling]:
        """Its sectors and its partners: all of them, where the page has room."""
        key, focus = Choice(scenario, "", region), self.effects.focus
        having = [r for r in own if (region in r.sectors if region else r.sectors)]
        usual = usual_by_sector(having) if having else None
        yield "sectors", key, None
        for reading in having:
            most = _MOST_BARS if region in focus else rankings.ROWS
            ranking = rankings.of_sectors(reading, region, self.labels, most)
            yield (
                "sectors",
                key if reading is usual else key._replace(outcome=reading.name),
                ranking,
            )
        if region and (trade := self.trade.get(scenario)):
            room = _BARS_IN_ALL // (len(self.regions) * len(self.trade))
            most = _MOST_BARS if region in focus else min(max(room, rankings.ROWS), _MOST_BARS)
            yield "partners", key, rankings.of_partners(trade, region, focus, self.labels, most)

    def _of_outcome(self, reading: Reading, own: Sequence[Reading]) -> Iterator[Filling]:
        """Its effect and the drivers of its band, for all regions together and for each."""
        key, labels = Choice(reading.scenario, reading.name), self.labels
        meaning = f"{reading.title(labels)}: {reading.outcome.meaning.rstrip('.')}."
        notes, shares = (
            [meaning, reading.outcome.note],
            rankings.variance_shares(self.effects, reading),
        )
        whole = [reading] if reading.single else overall_reading(reading, own) * reading.moves
        said = [] if reading.single else [sentences.headline(reading, labels)]
        if whole:
            row, its = whole[0].rows[0], rankings.variance_shares(self.effects, whole[0])
            finding = self._finding(whole[0], row, notes)
            yield "effect", key, finding._replace(sentences=[*finding.sentences, *said])
            yield "drivers", key, rankings.of_drivers(whole[0], row, its, labels)
        else:
            heading = f"{reading.title(labels)} across {sentences.noun(reading.totals)}"
            top = max(reading.totals, key=lambda row: abs(row.point))
            yield "effect", key, Finding(heading, sentences=said, notes=notes)
            yield "drivers", key, rankings.of_drivers(reading, top, shares, labels)
        if not reading.single:
            ranking = rankings.of_regions(reading, labels)
            yield "regions", Choice(reading.scenario) if reading is own[0] else key, ranking
        for region in filter(None, self.regions if reading.by_region else ()):
            here = key._replace(region=region)
            if found := reading.by_region.get(region):
                yield "effect", here, self._finding(reading, found, notes)
            else:
                heading = f"{self.regions[region]}: no figure for this outcome"
                yield "effect", here, Finding(heading, notes=notes)
            if reading.band == "quantile":
                yield "drivers", here, found and rankings.of_drivers(reading, found, shares, labels)

    def _figures(self, reading: Reading, row: Effect) -> list[Figure]:
        point, low, high = sentences.rounded(reading, row)
        joined = "%" * reading.suffix.startswith("%")
        band = [f"{reading.band_name} {low}{joined} to {high}{joined}"] * (row.low < row.high)
        figures = [Figure(point + joined, reading.suffix.removeprefix(joined).strip(), band)]
        if reading.change and row.moves and not math.isnan(row.change):
            money = reading.money
            ends = money.span(row.change_low, row.change_high, row.change)
            details = [f"{reading.band_name} {ends}"] * len(band)
            if reading.unit == "percent":
                details += [f"from a baseline of {money.text(row.baseline, signed=False)}"]
            figures.append(
                Figure(
                    money.text(row.change), "in the data's units" * (not money.currency), details
                )
            )
        return figures

    def _finding(self, reading: Reading, row: Effect, notes: Sequence[str]) -> Finding:
        verdict, name = sentences.verdict(reading, row, self.labels), row.name(self.labels)
        said = []
        if reading.change and row.moves and row.unsure and not math.isnan(row.positive):
            said.append(f"The chance that it is above zero is {digits.chance(row.positive)}.")
        if (
            reading.change
            and row.moves
            and not row.unsure
            and name
            and row.region not in self.effects.groups
        ):
            said.append(sentences.rank(reading, row))
        return Finding(
            f"{name}: {verdict}" if name else verdict[:1].upper() + verdict[1:],
            self._figures(reading, row),
            rankings.spans([row[2:5]])[0] if reading.change and row.low < row.high else None,
            list(filter(None, said)),
            notes,
        )
