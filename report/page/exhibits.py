"""Exhibits, laid out as a table, as lines or as a map of sites."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.names import label
from ..core import digits
from ..drawing.maps import PALETTE, dot_radius
from ..drawing.projection import Frame
from ..formats.cell_grid import Cell
from ..formats.sheet import Sheet


def _texts(column: "pd.Series[Any]") -> list[str]:
    if pd.api.types.is_bool_dtype(column):
        return ["" if pd.isna(value) else "yes" if value else "no" for value in column]
    if not pd.api.types.is_numeric_dtype(column):
        return [
            ""
            if pd.isna(value)
            else digits.brief(value)
            if isinstance(value, float)
            else str(value)
            for value in column
        ]
    values = column.to_numpy(dtype=float, na_value=np.nan)
    finite = values[np.isfinite(values)]
    if (finite == finite.round()).all():
        years = bool(len(finite)) and np.abs(finite).max() < 3000
        return [digits.fixed(value, 0).replace(",", "" if years else ",") for value in values]
    common = digits.decimals_for(finite, 4)
    small = (value != 0 and abs(value) < 10.0**-common for value in values)
    return [
        digits.brief(value) if own else digits.fixed(value, common)
        for value, own in zip(values, small, strict=True)
    ]


def as_sheet(frame: pd.DataFrame) -> Sheet:
    """A frame's columns as they are, rounded for reading."""
    columns = [_texts(frame.iloc[:, at]) for at in range(frame.shape[1])]
    head = tuple(Cell(str(name).replace("_", " ")) for name in frame.columns)
    rows = tuple(tuple(map(Cell, row)) for row in zip(*columns, strict=True))
    return Sheet("", (head,), (rows,))


class Line(NamedTuple):
    name: str
    colour: str
    values: Array


@dataclass(frozen=True, eq=False)
class Panel:
    """Lines that share both axes. `categories` name the places across when they are text."""

    across_name: str
    across: Array
    lines: Sequence[Line]
    categories: Sequence[str] = ()

    def axis(self, vertical: bool) -> tuple[float, float, list[tuple[float, str]]]:
        """The two ends and the ticks."""
        values = np.concatenate([line.values for line in self.lines]) if vertical else self.across
        values = values[np.isfinite(values)]
        low, high = (float(values.min()), float(values.max())) if len(values) else (0.0, 0.0)
        flat = high - low <= 1e-4 * abs(high)
        margin = (abs(high) or 1) / 20 if flat else (high - low) * (0.06 if vertical else 0.02)
        low, high = low - margin, high + margin
        marks = digits.ticks(low, high)
        if not vertical and (values == values.round()).all():
            marks = [mark for mark in marks if mark.is_integer()]
            names = dict(enumerate(self.categories))
            return low, high, [(mark, names.get(int(mark), label(mark))[:10]) for mark in marks]
        return low, high, [(mark, digits.tick_label(mark)) for mark in marks]

    def summary(self) -> str:
        """The chart in words."""
        said = []
        for name, _, values in self.lines:
            if name and len(known := values[np.isfinite(values)]):
                said.append(
                    f"{name} goes from {digits.brief(known[0])} to {digits.brief(known[-1])}"
                )
        return f"Line chart by {self.across_name}: {'; '.join(said)}."


def line_panels(frame: pd.DataFrame) -> list[Panel]:
    """One panel when the lines are of like size, and otherwise one for each."""
    first, others = frame.iloc[:, 0], frame.iloc[:, 1:].select_dtypes("number")
    numeric = pd.api.types.is_numeric_dtype(first)
    across = (
        first.to_numpy(float, na_value=np.nan) if numeric else np.arange(len(first), dtype=float)
    )
    categories = [] if numeric else [str(each) for each in first]
    series = [
        (str(name).replace("_", " "), column.to_numpy(float, na_value=np.nan))
        for name, column in others.items()
    ]
    series = [(name, values) for name, values in series if np.isfinite(values).any()]
    known = [values[np.isfinite(values)] for _, values in series]
    together = 0 < len(series) <= len(PALETTE)
    together = together and min(map(np.ptp, known)) > np.ptp(np.concatenate(known)) / 6
    return [
        Panel(
            str(first.name).replace("_", " "),
            across,
            [Line(name, colour, own) for (name, own), colour in zip(lines, PALETTE, strict=False)],
            categories,
        )
        for lines in ([series] if together else [[each] for each in series])
    ]


def interval_panel(frame: pd.DataFrame) -> Panel:
    """A value and its interval's ends, as the first three lines. The last keeps zero in view."""
    across, *columns = (frame.iloc[:, at].to_numpy(float, na_value=np.nan) for at in range(4))
    names = map(str, frame.columns[1:4])
    lines = [Line(name, PALETTE[0], own) for name, own in zip(names, columns, strict=True)]
    return Panel(str(frame.columns[0]), across, [*lines, Line("", "", np.zeros(len(frame)))])


def line_path(x: Array, y: Array) -> str:
    """An SVG path that breaks where a value is missing. A lone point shows as a dot."""
    steps, lifted = [], True
    for a, b in zip(x.tolist(), y.tolist(), strict=True):
        known = math.isfinite(a) and math.isfinite(b)
        if known:
            steps.append(f"M{a:.1f} {b:.1f}h0" if lifted else f"L{a:.1f} {b:.1f}")
        lifted = not known
    return "".join(steps)


@dataclass(frozen=True, eq=False)
class Sites:
    """For each group, its sites as (x, y, radius, kind), all in the same view."""

    height: int
    colours: dict[str, str]
    groups: dict[str, list[tuple[float, float, float, str]]]


def site_panels(frame: pd.DataFrame) -> Sites:
    frame = frame.dropna(subset=["longitude", "latitude"])
    points = frame[["longitude", "latitude"]].to_numpy(float)
    if not len(points):
        return Sites(0, {}, {})
    groups, kinds = (
        [label(each) for each in frame[name]] if name in frame else [""] * len(frame)
        for name in ("group", "kind")
    )
    radii = np.full(len(frame), 0.8 * dot_radius(len(frame) // len(set(groups))))
    if "size" in frame:
        sizes = frame["size"].fillna(0).to_numpy(float).clip(0)
        radii = (2 * radii * np.sqrt(sizes / (sizes.max() or 1))).clip(3)
    view = Frame.around([points], radii.max() + 12)
    colours = {kind: PALETTE[k % len(PALETTE)] for k, kind in enumerate(dict.fromkeys(kinds))}
    sites = Sites(view.height, colours, {})
    for group, (x, y), radius, kind in zip(groups, view.place(points), radii, kinds, strict=True):
        sites.groups.setdefault(group, []).append((float(x), float(y), float(radius), kind))
    return sites
