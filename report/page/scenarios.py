"""What the page shows of each scenario, cut to a size that can be read."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

from ..core import digits
from ..core.labels import Labels
from ..core.reading import (
    Effect,
    Reading,
    cautions,
    drivers_of,
    is_part,
    largest_effects,
    overall_reading,
    source_name,
    usual_by_sector,
    weightiest_effects,
)
from ..drawing.maps import ABSENT, NEUTRAL, PALETTE, ColourScale, Drawing
from ..drawing.whiskers import Whiskers, of_effects
from ..formats.cell_grid import Cell
from ..formats.sheet import Sheet
from . import sentences
from .partners import FocusTrade

if TYPE_CHECKING:
    from ..core.results import EffectsView

_LEADING, _CLOSER, _FOLDED, _ROWS_IN_FOLDS = 20, 10, 250, 1200
_CLOSER_LOOKS, _OUTCOMES_IN_FOLDS = 30, 160
"""Over all scenarios. Past the second, other outcomes are left to the first screen's lists."""
_FLOWS = "Flows from the seller to the buyer"


@dataclass(frozen=True)
class Chart:
    """One outcome: its largest effects, and perhaps the others and those by sector."""

    reading: Reading
    title: str
    shown: Whiskers
    omitted: str
    rest: Whiskers | None
    by_sector: Whiskers | None
    span: str


@dataclass(frozen=True)
class Map:
    """`layers` has the point and then each end of the band, as the regions of each colour."""

    reading: Reading
    title: str
    layers: Mapping[str, Mapping[str, list[str]]]
    hatched: Sequence[str]
    legend: Sequence[tuple[str, str]]
    tips: Mapping[str, str]
    names: Sequence[tuple[str, float, float]]
    summary: str


@dataclass(frozen=True)
class Drivers:
    """For each row, the start, width and source of each share of its variance, in percent."""

    colours: Mapping[str, str]
    rows: Sequence[tuple[str, Sequence[tuple[float, float, str]]]]


@dataclass(frozen=True)
class Closer:
    """A closer look at one focus: its sectors, its partners, or both."""

    reading: Reading
    title: str
    note: str
    chart: Whiskers


@dataclass(frozen=True)
class Section:
    """One scenario. A `minor` one changes nothing or is a part of another, and starts folded."""

    name: str
    title: str
    in_words: Sequence[str]
    accounts: Sequence[tuple[str, Sequence[str]]]
    minor: bool
    sentence: str
    further: Sequence[str]
    overall: Sequence[Reading]
    leading: Sequence[Chart]
    closer: Sequence[Closer]
    maps: Sequence[Map]
    totals: Sequence[tuple[Reading, str, Whiskers]]
    drivers: Drivers | None
    precision: Sheet | None
    folded: Sequence[Chart]


def _span(reading: Reading, rows: Sequence[Effect]) -> str:
    points = [row.point for row in rows]
    common = reading.decimals(largest_effects(rows, 1)[0])
    ends = (
        digits.fixed(end, digits.widen_decimals(common, end), signed=reading.change)
        for end in (min(points), max(points))
    )
    return " to ".join(dict.fromkeys(ends)) + reading.suffix


def _chart(reading: Reading, labels: Labels, focus: Sequence[str], most: int, folded: int) -> Chart:
    first, totals = reading.leading(focus), reading.totals
    others = [row for row in totals if row not in first]
    shown, rest = largest_effects(others, len(others) if len(others) <= most * 1.6 else most)
    groups = [row for row in reading.groups if not row.sector and row not in first]
    omitted = ""
    if rest:
        after = ", after the focus" * bool(first)
        omitted = (
            f"Of {len(totals):,} {sentences.noun(totals)}, these {len(shown)} have the largest "
            f"effects{after}. The others run from {_span(reading, rest)}."
        )
    sectors = [row for row in reading.rows if row.sector] if not totals[0].sector else []
    sectors = [row for name in focus for row in reading.sectors.get(name, ())] or sectors
    by_sector = sorted(weightiest_effects(sectors, most), key=lambda row: row.point)
    return Chart(
        reading,
        reading.title(labels),
        of_effects(reading, [*first, *groups, *shown], labels, focus=focus),
        omitted,
        of_effects(reading, rest, labels) if 0 < len(rest) <= folded else None,
        of_effects(reading, by_sector, labels) if by_sector and not totals[0].sector else None,
        f"{first[0].name(labels)}: {_span(reading, first[:1])}"
        if first
        else _span(reading, totals),
    )


def _closer_looks(
    own: Sequence[Reading], trade: FocusTrade | None, labels: Labels, focus: str
) -> Iterator[Closer]:
    name = labels.region(focus)

    def look(reading: Reading, title: str, rows: Sequence[Effect], noun: str) -> Iterator[Closer]:
        if chosen := weightiest_effects(rows, _CLOSER):
            by = "in money" if not math.isnan(chosen[0].change) else "in size"
            cut = f" These are the {len(chosen)} of {len(rows):,} {noun} that move most {by}."
            note = f"{reading.outcome.meaning.rstrip('.')}." + cut * (len(rows) > len(chosen))
            yield Closer(reading, f"{name}: {title}", note, of_effects(reading, chosen, labels))

    if sectoral := [reading for reading in own if focus in reading.sectors]:
        reading = usual_by_sector(sectoral)
        rows = [row._replace(region="") for row in reading.sectors[focus]]
        yield from look(reading, f"{sentences.subject(reading, labels)} by sector", rows, "sectors")
    if trade:
        flows = replace(trade.reading, outcome=replace(trade.reading.outcome, meaning=_FLOWS))
        grouped, single = trade.outsiders(focus, True), trade.outsiders(focus, False)
        rows = trade.between(focus, [*grouped, *single], False)
        yield from look(flows, "trade by partner", rows, "flows")
        rows = trade.between(focus, grouped, True)
        yield from look(flows, "trade by partner and sector", rows, "flows")


def _accounts(effects: "EffectsView", scenario: str) -> list[tuple[str, list[str]]]:
    """Each change as it was written, with what it did."""
    rows = effects.changes[effects.changes["scenario"] == scenario]
    return [
        (own["description"].iloc[0], own["account"].tolist()) for _, own in rows.groupby("change")
    ]


def map_of(reading: Reading, drawing: Drawing, labels: Labels, ends: bool) -> Map:
    """With `ends`, the two ends of the band are mapped too, on the same scale."""
    rows = [row for row in reading.totals if row.region in drawing.regions]
    fields = {"": 2} | ({"Low end": 3, "High end": 4} if ends and reading.band else {})
    scale = ColourScale.of(float(row[at]) for row in rows for at in fields.values())
    layers: dict[str, dict[str, list[str]]] = {}
    for title, at in fields.items():
        values = {row.region: float(row[at]) for row in rows}
        layer = layers[title] = {}
        for region in drawing.regions:
            layer.setdefault(scale.colour(values.get(region, math.nan)), []).append(region)
    used = {colour for layer in layers.values() for colour in layer}
    legend = scale.legend() if used - {NEUTRAL, ABSENT} else []
    legend += [(NEUTRAL, "zero")] * (NEUTRAL in used)
    legend += [(ABSENT, "no figure")] * (ABSENT in used or bool(drawing.others))
    few = rows if len(rows) <= _FOLDED else []
    order = (row.region for row in sorted(few, key=lambda row: -abs(row.point)))
    return Map(
        reading,
        reading.title(labels),
        layers,
        [row.region for row in rows if row.unsure and row.moves],
        legend,
        {row.region: f"{row.name(labels)}: {sentences.figure(reading, row)}" for row in few},
        drawing.labels(order, 17),
        sentences.headline(reading, labels),
    )


def _foremost_effects(reading: Reading, focus: Sequence[str], most: int) -> list[Effect]:
    """The focus, and then the largest effects."""
    first = reading.leading(focus)
    return first + largest_effects([row for row in reading.totals if row not in first], most)[0]


def _drivers(effects: "EffectsView", reading: Reading, labels: Labels) -> Drivers | None:
    if reading.band != "quantile":
        return None
    rows = [
        row
        for row in _foremost_effects(reading, effects.focus, 8)
        if row.high - row.low > digits.NOISE
    ]
    found = drivers_of(effects, reading, rows, len(PALETTE))
    shares = {source_name(source, labels): own for source, own in found.items()}
    if not shares:
        return None
    bars = []
    for k, row in enumerate(rows):
        start, parts = 0.0, []
        for source, own in shares.items():
            parts.append((start, 100 * own[k], source))
            start += 100 * own[k]
        bars.append((row.name(labels) or "All", parts))
    return Drivers(dict(zip(shares, PALETTE, strict=False)), bars)


def _precision(reading: Reading, labels: Labels, focus: Sequence[str]) -> Sheet | None:
    if reading.band != "quantile":
        return None
    rows = _foremost_effects(reading, focus, _LEADING)
    common, body = reading.decimals(rows), []
    for row in rows:
        decimals = digits.widen_decimals(common, row.point)
        joint = row._replace(low=row.joint_low, high=row.joint_high).band(decimals)
        errors = (digits.fixed(error, decimals + 1) for error in (row.low_error, row.high_error))
        texts = (row.name(labels) or "All", row.band(decimals), joint, " and ".join(errors))
        body.append(tuple(map(Cell, texts)))
    head = ("", reading.band_name, "Joint band", "Error of the ends")
    notes = (
        f"A band holds {digits.percent(reading.level)} of the draws for one region. The joint "
        "bands hold that share for all regions at once: use them to pick out winners or losers.",
        "The error of the ends is their Monte Carlo standard error: about how far they would "
        "move with another seed. Four times the draws would halve it.",
        *cautions([reading], labels),
    )
    return Sheet("", (tuple(map(Cell, head)),), (tuple(body),), notes)


def across_scenarios(
    headlines: Sequence[Reading], labels: Labels, focus: Sequence[str]
) -> list[tuple[str, Whiskers]]:
    """For the first few of the focus, a chart of the headline with a row for each scenario."""
    made = []
    for region in focus[:3]:
        if own := [each for each in headlines if region in each.by_region]:
            first = max(own, key=lambda each: bool(each.band))
            chart = of_effects(first, [each.by_region[region] for each in own], labels)
            names = (
                labels.of(r.scenario) + f" ({r.unit_words})" * (r.unit != first.unit) for r in own
            )
            rows = [
                row._replace(name=name, group=False)
                for row, name in zip(chart.rows, names, strict=True)
            ]
            title = f"{labels.region(region)}: {sentences.subject(first, labels)} in each scenario"
            made.append((title, replace(chart, rows=rows)))
    return made


def sections(
    effects: "EffectsView",
    found: Mapping[tuple[str, str], Reading],
    trade: Mapping[str, FocusTrade],
    labels: Labels,
    drawing: Drawing | None,
    mapped: Sequence[str] | None,
) -> list[Section]:
    """The more scenarios and outcomes there are, the fewer rows each shows."""
    count = len(effects.scenarios)
    most = min(max(_ROWS_IN_FOLDS // (2 * len(found)), 4), 12)
    made, focus = [], effects.focus
    for name in effects.scenarios:
        own = [each for (scenario, _), each in found.items() if scenario == name and each.rows]
        if not own:
            continue
        detailed = [each for each in own if not each.single]
        regional = [r for r in detailed if "region" in r.outcome.by[:1] and not r.totals[0].sector]
        wanted = regional[:1] if mapped is None else [r for r in regional if r.name in mapped]
        ends = drawing is not None and len(drawing.regions) * len(wanted) * count <= 8000
        folded = min(_FOLDED, _ROWS_IN_FOLDS // count)
        whole = overall_reading(own[0], own)
        said = [sentences.of_region(own[0], row, labels) for row in own[0].leading(focus)]
        said += [sentences.headline(own[0], labels), *sentences.groups(own[0], labels, focus)]
        said += [sentences.headline(each, labels) for each in whole if own[0].moves]
        others = detailed[1:] if len(found) <= _OUTCOMES_IN_FOLDS else []
        looked_at = focus[: max(_CLOSER_LOOKS // count, 1)]
        made.append(
            Section(
                name,
                labels.of(name),
                sentences.scenario_in_words(effects, name, labels),
                _accounts(effects, name),
                is_part(name, effects.scenarios) or not any(each.moves for each in own),
                said[0],
                said[1:],
                whole,
                [_chart(each, labels, focus, _LEADING, folded) for each in detailed[:1]],
                [
                    look
                    for one in looked_at
                    for look in _closer_looks(own, trade.get(name), labels, one)
                ],
                [map_of(each, drawing, labels, ends) for each in wanted] if drawing else [],
                [(r, r.title(labels), of_effects(r, r.rows, labels)) for r in own if r.single],
                _drivers(effects, own[0], labels),
                _precision(own[0], labels, focus),
                [_chart(each, labels, focus, most, 0) for each in others],
            )
        )
    return made
