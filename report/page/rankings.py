"""The short bar charts of the first screen: who moves most, and what drives a band."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from ..core import digits
from ..core.countries import with_article
from ..core.labels import Labels
from ..core.reading import Effect, Reading, pool_sources, source_name, weightiest_effects
from . import sentences
from .partners import FocusTrade

if TYPE_CHECKING:
    from ..core.results import EffectsView

ROWS = 5
Shares: TypeAlias = Mapping[tuple[str, str], Mapping[str, float]]


class Span(NamedTuple):
    """Where a point, its band and zero lie along a line, in percent. NaN for no band."""

    zero: float
    point: float
    low: float
    high: float
    loss: bool


class Bar(NamedTuple):
    name: str
    value: str
    second: str
    band: str
    span: Span


class Ranking(NamedTuple):
    """Bars under a title, or a note alone. Those past `ROWS` are folded."""

    title: str
    note: str
    bars: Sequence[Bar] = ()
    caution: str = ""


def spans(values: Sequence[tuple[float, float, float]]) -> list[Span]:
    """Points with their bands, on one scale that holds zero."""
    ends = [0.0, *(end for own in values for end in own if math.isfinite(end))]
    least, width = min(ends), max(ends) - min(ends) or 1.0

    def place(value: float) -> float:
        return min(max(round(100 * (value - least) / width, 1), 0), 100)  # NaN stays so

    zero = place(0)
    return [Span(zero, place(p), place(low), place(high), p < 0) for p, low, high in values]


def _both_ways(ranked: list[Effect], most: int, priced: bool = True) -> list[Effect]:
    """The first `most`, with a winner and a loser in view unless one side is next to nothing."""
    sizes = [row.change if priced and not math.isnan(row.change) else row.point for row in ranked]
    other = next((at for at, size in enumerate(sizes) if size * sizes[0] < 0), 0)
    if other >= ROWS and abs(sizes[other]) > abs(sizes[0]) / 50:
        ranked.insert(ROWS - 1, ranked.pop(other))
    return ranked[:most]


def _ranking(
    title: str,
    what: str,
    reading: Reading,
    rows: Sequence[Effect],
    name: Callable[[Effect], str],
    priced: bool = True,
) -> Ranking | None:
    """These rows in money, with their percentages beside them, or else in their own unit."""
    if not rows:
        return None
    priced = priced and reading.change and not any(math.isnan(row.change) for row in rows)
    values = [(r.change, r.change_low, r.change_high) if priced else r[2:5] for r in rows]
    top = max(abs(own[0]) for own in values)
    size, word = reading.money.multiple(top) if priced else (1, "")
    decimals = digits.effect_decimals([top / size]) if priced else reading.decimals(rows)
    signed, mark, bars = reading.change, "%" if reading.unit == "percent" else " pp", []
    for row, own, span in zip(rows, values, spans(values), strict=True):
        places = digits.widen_decimals(decimals, own[0] / size)
        point, low, high = (digits.fixed(value / size, places, signed=signed) for value in own)
        second = ""
        if priced:
            second = (
                digits.fixed(row.point, min(digits.decimals_for([row.point], 2), 4), signed=True)
                + mark
            )
        bars.append(Bar(name(row), point, second, low and f"{low} to {high}", span))
    unit = reading.money.heading(word) if priced else reading.unit_words
    return Ranking(title, f"{what}, {unit}", bars, reading.outcome.note)


def of_regions(reading: Reading, labels: Labels) -> Ranking | None:
    rows = sorted((row for row in reading.totals if row.moves), key=lambda row: -abs(row.point))
    noun = sentences.noun(reading.totals)
    title = f"{noun.capitalize()} that move most" if reading.change else f"The largest {noun}"
    rows = _both_ways(rows, ROWS, priced=False)
    found = _ranking(title, reading.title(labels), reading, rows, lambda r: r.name(labels), False)
    return found and found._replace(caution="")  # it stands with the effect, just above


def of_sectors(reading: Reading, region: str, labels: Labels, most: int) -> Ranking | None:
    """Those of one region or, if it is empty, of all."""
    rows = reading.sectors[region] if region else [row for row in reading.rows if row.sector]
    return _ranking(
        "Sectors that move most",
        reading.title(labels),
        reading,
        _both_ways(weightiest_effects(rows, len(rows)), most),
        lambda row: labels.of(row.sector) if region else row.name(labels),
    )


def of_partners(
    trade: FocusTrade, region: str, focus: Sequence[str], labels: Labels, most: int
) -> Ranking | None:
    """A focus's trade with its partners, or any other region's trade with the first focus."""

    def with_partner(row: Effect) -> str:
        way, other = (
            ("Exports to", row.partner) if row.region == region else ("Imports from", row.region)
        )
        return f"{way} {with_article(labels.region(other))}"

    def in_sector(row: Effect) -> str:
        way = "exports" if row.region == region else "imports"
        return f"{way.title()}: {labels.of(row.sector)}" if row.sector else f"All {way}"

    if region in focus:
        rows = weightiest_effects(trade.between(region, trade.outsiders(region, True), False), most)
        return _ranking("Partners that move most", "Trade", trade.reading, rows, with_partner)
    totals = weightiest_effects(trade.between(focus[0], [region], False), 2)
    parts = weightiest_effects(trade.between(focus[0], [region], True), most - len(totals))
    title = f"Trade with {with_article(labels.region(focus[0]))}"
    return _ranking(
        title, "Trade", trade.reading, totals + parts, in_sector if parts else with_partner
    )


def variance_shares(effects: "EffectsView", reading: Reading) -> Shares:
    """Each source's share of the variance of each of the outcome's totals."""
    found: dict[tuple[str, str], dict[str, float]] = {}
    if reading.band == "quantile":
        frame = effects.drivers(
            reading.name, reading.scenario, by_sector=bool(reading.totals[0].sector)
        )
        columns = (frame[key].tolist() for key in ("region", "sector", "share", "source"))
        for region, sector, share, source in zip(*columns, strict=True):
            found.setdefault((region, sector), {})[source] = share
    return found


def of_drivers(reading: Reading, row: Effect, shares: Shares, labels: Labels) -> Ranking | None:
    if not reading.band:
        return Ranking("No band", "These are point results, with no measure of their uncertainty.")
    if reading.band == "set":
        return Ranking(
            "What the range is", f"It is {reading.band_meaning}, and gives no probabilities."
        )
    title, own, pooled = "What drives the band", shares.get(row[:2], {}), dict[str, float]()
    for source, name in pool_sources(own).items():
        pooled[name] = pooled.get(name, 0) + own[source]
    ranked = sorted(((share, name) for name, share in pooled.items()), reverse=True)
    if not ranked or row.high - row.low <= digits.NOISE:
        return None
    if len(ranked) == 1:
        only = _share(source_name(ranked[0][1], labels), 1.0)
        return Ranking(title, "Only one input is uncertain", [only])
    count = ROWS if len(ranked) == ROWS else ROWS - 1
    bars = [_share(source_name(source, labels), share) for share, source in ranked[:count]]
    if rest := ranked[count:]:
        bars.append(_share(f"{len(rest):,} other inputs", sum(share for share, _ in rest)))
    whose = row.name(labels) and f", {row.name(labels)}"
    unexplained = 1 - sum(share for share, _ in ranked) > 0.05
    return Ranking(
        title,
        f"Share of uncertainty{whose}",
        bars,
        "The rest is curvature and interaction." * unexplained,
    )


def _share(name: str, share: float) -> Bar:
    span = Span(0, round(100 * min(share, 1), 1), math.nan, math.nan, False)
    return Bar(name, "<1%" if share < 0.005 else f"{share:.0%}", "", "", span)
