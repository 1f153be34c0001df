"""What a map shows, for the page and for matplotlib alike: shapes in place, and their colours."""

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...data_schemas.core.arrays import Array
from ..core import digits
from .atlas import Atlas
from .projection import WIDTH, Frame

GAIN, LOSS, NEUTRAL, ABSENT = "#1f5f9e", "#b9500e", "#fbfbf8", "#dcdcd8"
PALETTE = ("#1f5f9e", "#dd8a1c", "#2f8f6b", "#a8487f", "#62aedc", "#6b5b3e")
"""Colours for categories, which differ in lightness too."""
_RAMPS = {
    True: ((222, 235, 247), (107, 174, 214), (12, 77, 146)),
    False: ((254, 232, 205), (246, 160, 82), (160, 58, 6)),
}


@dataclass(frozen=True, eq=False)
class Drawing:
    """Rings and points on the page: by region, and those of places that are not in the model."""

    height: int
    radius: float
    regions: dict[str, list[Array]]
    others: list[Array]

    @classmethod
    def of(cls, atlas: Atlas, regions: Sequence[str]) -> "Drawing":
        owned = list(zip(atlas.regions_of(regions), atlas.features, strict=True))
        parts = [part for name, each in owned if name is not None for part in each.parts]
        points = sum(len(part) == 1 for part in parts)
        radius = dot_radius(points)
        frame = Frame.around(parts, 2.6 * radius if points else 6)
        drawing = cls(frame.height, radius, {}, [])
        for name, feature in owned:
            placed = [frame.place(part) for part in feature.parts]
            if name is not None:
                drawing.regions.setdefault(name, []).extend(placed)
            else:
                drawing.others.extend(filter(drawing._shows, placed))
        return drawing

    def _shows(self, part: Array) -> bool:
        return bool(((part >= 0) & (part <= [WIDTH, self.height])).all(axis=1).any())

    def labels(self, order: Iterable[str], size: float) -> list[tuple[str, float, float]]:
        """Names to write beneath points, in order of precedence, where they cover nothing."""
        points = {name: own[0][0] for name, own in self.regions.items() if len(own[0]) == 1}
        if len(points) > 80:
            return []
        boxes = [(x, y, self.radius, self.radius) for x, y in points.values()]
        found = []
        for name in (name for name in order if name in points):
            half = 0.31 * size * len(name)
            x = min(max(points[name][0], half), WIDTH - half)
            y = points[name][1] + self.radius + 0.65 * size
            if all(abs(x - a) > half + w or abs(y - b) > size / 2 + h for a, b, w, h in boxes):
                boxes.append((x, y, half, size / 2))
                found.append((name, float(x), float(y)))
        return found


def dot_radius(count: int) -> float:
    return min(max(130 / math.sqrt(count or 1), 3.5), 20)


def svg_path(parts: Sequence[Array], radius: float) -> str:
    """Rings and dots as a path, with no more detail than the page can show."""
    pieces = []
    for part in parts:
        x, y = np.rint(part[0]).astype(int)
        if len(part) == 1:
            arc = f"a{radius:.1f} {radius:.1f} 0 1 0"
            pieces.append(f"M{x} {y - radius:.1f}{arc} 0 {2 * radius:.1f}{arc} 0-{2 * radius:.1f}z")
            continue
        steps = np.diff(np.rint(part).astype(int), axis=0)
        steps = steps[steps.any(axis=1)]
        if len(steps) > 2:
            pieces.append(f"M{x} {y}l{' '.join(map(str, steps.ravel().tolist()))}z")
    if parts and not pieces:  # a city state would otherwise vanish
        return svg_path([parts[0][:1]], 2.5)
    return "".join(pieces).replace(" -", "-")


def _shade(gain: bool, depth: float) -> str:
    channels = (np.interp(depth, (0, 0.5, 1), own) for own in zip(*_RAMPS[gain], strict=True))
    return "#" + "".join(f"{round(float(channel)):02x}" for channel in channels)


@dataclass(frozen=True)
class ColourScale:
    """Classes between round `breaks`: blue above zero, orange below, darker further from it."""

    breaks: Sequence[float]
    colours: Sequence[str]

    @classmethod
    def of(cls, values: Iterable[float]) -> "ColourScale":
        real = [value for value in values if digits.NOISE < abs(value) < math.inf] or [1.0]
        low, high, sizes = min(real), max(real), np.abs(real)
        if np.median(sizes) < sizes.max() / 12:  # a few large effects would hide all the others
            power = math.floor(math.log10(sizes.max()))
            ladder = [float(f"{m}e{p}") for p in range(power - 2, power + 2) for m in (1, 3)]
            top = bisect_right(ladder, sizes.max())
            ladder = ladder[top - 4 : top + 1]
            marks = [*(-size for size in reversed(ladder)), 0.0, *ladder]
        else:
            step = digits.round_step(max(high - low, sizes.max() / 100) / 6)
            counts = range(math.floor(low / step) - 1, math.floor(high / step) + 3)
            marks = [float(f"{count * step:.12g}") for count in counts]
        breaks = marks[bisect_right(marks, low) - 1 : bisect_right(marks, high) + 1]
        reach = [max(-a, b) for a, b in pairwise(breaks)]
        ranks = sorted(set(reach))
        depths = [(ranks.index(each) + 0.3) / (len(ranks) - 0.7) for each in reach]
        depths = depths if len(ranks) > 1 else [0.5] * len(reach)
        return cls(breaks, [_shade(a >= 0, d) for a, d in zip(breaks, depths, strict=False)])

    def colour(self, value: float) -> str:
        if math.isnan(value):
            return ABSENT
        if abs(value) <= digits.NOISE:
            return NEUTRAL
        return self.colours[min(max(bisect_right(self.breaks, value), 1), len(self.colours)) - 1]

    def legend(self) -> list[tuple[str, str]]:
        ends = pairwise(map(digits.tick_label, self.breaks))
        return [(c, f"{a} to {b}") for c, (a, b) in zip(self.colours, ends, strict=True)]
