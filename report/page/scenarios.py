"""What the page shows of each scenario, cut to a size that can be read."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..core import digits
from ..core.labels import Labels
from ..core.reading import Effect, Reading, cautions, drivers_of, is_part, largest
from ..drawing.maps import ABSENT, NEUTRAL, PALETTE, ColourScale, Drawing
from ..drawing.whiskers import Whiskers, of_effects
from ..formats.cell_grid import Cell
from ..formats.sheet import Sheet
from . import sentences

if TYPE_CHECKING:
    from ..core.results import EffectsView

_LEADING, _FOLDED, _ROWS_IN_FOLDS = 20, 250, 1200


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
class Section:
    """One scenario. A `minor` one changes nothing or is a part of another, and starts folded."""

    name: str
    title: str
    changes: Sequence[str]
    minor: bool
    sentence: str
    further: Sequence[str]
    overall: Sequence[Reading]
    leading: Sequence[Chart]
    maps: Sequence[Map]
    totals: Sequence[tuple[Reading, str, Whiskers]]
    drivers: Drivers | None
    precision: Sheet | None
    folded: Sequence[Chart]


def _span(reading: Reading, rows: Sequence[Effect]) -> str:
    points = [row.point for row in rows]
    common = reading.decimals(largest(rows, 1)[0])
    ends = (
        digits.fixed(end, digits.widen_decimals(common, end), signed=reading.change)
        for end in (min(points), max(points))
    )
    return " to ".join(dict.fromkeys(ends)) + reading.suffix


def _chart(reading: Reading, labels: Labels, most: int, folded: int) -> Chart:
    totals = reading.totals
    shown, rest = largest(totals, len(totals) if len(totals) <= most * 1.6 else most)
    groups = [row for row in reading.groups if not row.sector]
    omitted = ""
    if rest:
        omitted = (
            f"Of {len(totals):,} {sentences.noun(totals)}, these {len(shown)} have the largest "
            f"effects. The others run from {_span(reading, rest)}."
        )
    sectors = [row for row in reading.rows if row.sector] if not totals[0].sector else []
    return Chart(
        reading,
        reading.title(labels),
        of_effects(reading, [*groups, *shown], labels),
        omitted,
        of_effects(reading, rest, labels) if 0 < len(rest) <= folded else None,
        of_effects(reading, largest(sectors, most)[0], labels) if sectors else None,
        _span(reading, totals),
    )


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


def _drivers(effects: "EffectsView", reading: Reading, labels: Labels) -> Drivers | None:
    if reading.band != "quantile":
        return None
    rows = largest([row for row in reading.totals if row.high - row.low > digits.NOISE], 8)[0]
    shares = drivers_of(effects, reading, rows, len(PALETTE))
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


def _precision(reading: Reading, labels: Labels) -> Sheet | None:
    if reading.band != "quantile":
        return None
    rows = largest(reading.totals, _LEADING)[0]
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


def _overall(own: Sequence[Reading]) -> list[Reading]:
    """The headline outcome for the whole economy, such as world welfare, if the model has it."""
    names = [f"{word}_{own[0].name}" for word in ("world", "total", "national", "aggregate")]
    notes = ("", own[0].outcome.note)
    return [r for r in own if r.single and r.name in names and r.outcome.note in notes][:1]


def sections(
    effects: "EffectsView",
    found: Mapping[tuple[str, str], Reading],
    labels: Labels,
    drawing: Drawing | None,
    mapped: Sequence[str] | None,
) -> list[Section]:
    """The more scenarios and outcomes there are, the fewer rows each shows."""
    count = len(effects.scenarios)
    most = min(max(_ROWS_IN_FOLDS // (2 * len(found)), 4), 12)
    made = []
    for name, changes in effects.scenarios.items():
        own = [each for (scenario, _), each in found.items() if scenario == name and each.rows]
        if not own:
            continue
        detailed = [each for each in own if not each.single]
        regional = [r for r in detailed if "region" in r.outcome.by[:1] and not r.totals[0].sector]
        wanted = regional[:1] if mapped is None else [r for r in regional if r.name in mapped]
        ends = drawing is not None and len(drawing.regions) * len(wanted) * count <= 8000
        folded = min(_FOLDED, _ROWS_IN_FOLDS // count)
        overall = _overall(own)
        made.append(
            Section(
                name,
                labels.of(name),
                changes,
                is_part(name, effects.scenarios) or not any(each.moves for each in own),
                sentences.headline(own[0], labels),
                sentences.groups(own[0], labels)
                + [sentences.headline(each, labels) for each in overall if own[0].moves],
                overall,
                [_chart(each, labels, _LEADING, folded) for each in detailed[:1]],
                [map_of(each, drawing, labels, ends) for each in wanted] if drawing else [],
                [(r, r.title(labels), of_effects(r, r.rows, labels)) for r in own if r.single],
                _drivers(effects, own[0], labels),
                _precision(own[0], labels),
                [_chart(each, labels, most, 0) for each in detailed[1:]],
            )
        )
    return made
