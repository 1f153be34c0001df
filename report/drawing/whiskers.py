"""Dot-and-whisker charts, as rows that the page and matplotlib both draw."""

import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

from ..core import digits
from ..core.labels import Labels
from ..core.reading import Effect, Reading
from ..tables.regression import Style, interval_pieces

if TYPE_CHECKING:
    from ...estimation.core.estimate import Estimate


class Whisker(NamedTuple):
    """A dot and the pieces of its band, with both as text."""

    name: str
    point: float
    pieces: Sequence[tuple[float, float]]
    value: str
    band: str
    chance: str = ""
    group: bool = False
    money: str = ""
    focus: bool = False

    @property
    def unsure(self) -> bool:
        return any(low <= 0 <= high and high - low > digits.NOISE for low, high in self.pieces)

    @property
    def endless(self) -> bool:
        return any(math.isinf(end) for piece in self.pieces for end in piece)


@dataclass(frozen=True)
class Whiskers:
    """Rows on one axis, which always includes zero. With `signed`, colour shows the direction."""

    rows: Sequence[Whisker]
    value_name: str
    band_name: str
    signed: bool = False
    money_name: str = ""

    @cached_property
    def limits(self) -> tuple[float, float]:
        ends = [end for row in self.rows for piece in row.pieces for end in piece]
        finite = [0, *filter(math.isfinite, [*ends, *(row.point for row in self.rows)])]
        low, high = min(finite), max(finite)
        span = high - low if high - low > digits.NOISE * self.signed else 20
        margins = (span * (0.2 if edge in ends else 0.04) for edge in (-math.inf, math.inf))
        return low - next(margins), high + next(margins)

    def place(self, value: float) -> float:
        """How far along the axis a value lies, in percent."""
        low, high = self.limits
        return round(min(max(100 * (value - low) / (high - low), 0), 100), 1)

    def ticks(self) -> list[tuple[float, str]]:
        marks = digits.ticks(*self.limits)
        long = max(len(digits.tick_label(mark)) for mark in marks) > 6
        marks = digits.ticks(*self.limits, 3) if long else marks
        return [(self.place(mark), digits.tick_label(mark)) for mark in marks]

    @property
    def chances(self) -> bool:
        return any(row.chance for row in self.rows)


def of_effects(
    reading: Reading,
    rows: Sequence[Effect],
    labels: Labels,
    joint: bool = False,
    focus: Collection[str] = (),
) -> Whiskers:
    """With `joint`, the band is the one that holds for all regions at once, where there is one."""
    common = reading.decimals(rows)
    signed = reading.change or any(row.low < 0 or row.point < 0 for row in reading.rows)
    groups = {row.region for row in reading.groups}
    amounts = [abs(row.change) for row in rows if reading.change and math.isfinite(row.change)]
    size, multiple = reading.money.multiple(max(amounts, default=0))
    places = digits.effect_decimals(amount / size for amount in amounts)
    found = []
    for row in rows:
        if joint and not math.isnan(row.joint_low):
            row = row._replace(low=row.joint_low, high=row.joint_high)
        decimals = digits.widen_decimals(common, row.point)
        found.append(
            Whisker(
                row.name(labels) or "All",
                row.point,
                [] if math.isnan(row.low) else [(row.low, row.high)],
                digits.fixed(row.point, decimals, signed=reading.change),
                row.band(decimals),
                digits.chance(row.positive) if signed and row.moves else "",
                row.region in groups,
                digits.fixed(row.change / size, places, signed=True) if amounts else "",
                row.region in focus and not row.sector and not row.partner,
            )
        )
    return Whiskers(
        found,
        reading.unit_words,
        reading.band_name,
        signed,
        reading.money.heading(multiple) * bool(amounts),
    )


def of_coefficients(entries: Sequence[tuple[str, "Estimate", str]]) -> Whiskers:
    """A row for each name, estimate and term."""
    fits = {id(fit): fit for _, fit, _ in entries}
    style = Style(Labels(), "both", ())
    cells = {key: style.coefficients(fit) for key, fit in fits.items()}
    intervals = {key: interval_pieces(fit) for key, fit in fits.items()}
    rows = []
    for name, fit, term in entries:
        (value, _, band), pieces = cells[id(fit)][term], intervals[id(fit)][term]
        rows.append(Whisker(name, float(fit.coefficients[term]), pieces, value.text, band.text))
    levels = " or ".join(dict.fromkeys(digits.percent(fit.level) for fit in fits.values()))
    return Whiskers(rows, "Coefficient", f"{levels} interval")
