"""Charts for a paper or a notebook, drawn with matplotlib. `hatband.plots` publishes them."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ...data_schemas.core.caveats import finding_of
from ...data_schemas.core.errors import InputError, listing
from ..core import digits
from ..core.reading import Reading, cautions, drivers_of, largest, respell, scenarios_of
from ..drawing.maps import GAIN, LOSS, PALETTE
from ..drawing.whiskers import Whisker, Whiskers, of_coefficients, of_effects
from ..tables.regression import Estimates, name_estimates, terms_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ..core.results import EffectsView

LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Keeps a name with dollar signs from being read as mathematics."""


def canvas(ax: "Axes | None", width: float, heights: Sequence[float]) -> tuple["Figure", list[Any]]:
    """The user's axes, or a new figure with panels of these heights, in inches."""
    import matplotlib.pyplot as plt

    if ax is None:
        figure, axes = plt.subplots(
            len(heights),
            figsize=(width, sum(heights)),
            height_ratios=heights,
            layout="constrained",
            squeeze=False,
        )
        return figure, list(axes[:, 0])
    if len(heights) > 1:
        raise InputError("One set of axes holds one scenario. Name it, or leave ax out.")
    whole: Any = ax.figure
    return whole.figure, [ax]


def annotate(ax: "Axes", title: str, notes: Sequence[str]) -> None:
    """A title above the axes, and notes beneath their label."""
    ax.set_title(textwrap.fill(title, 70), loc="left", fontsize="medium", weight="bold", **LITERAL)
    if notes:
        ax.annotate(
            "".join(textwrap.fill(note, 95) + "\n" for note in notes),
            (0, 0),
            (0, -8),
            xycoords=("axes fraction", ax.xaxis.label if ax.axison else "axes fraction"),
            textcoords="offset points",
            va="top",
            fontsize="x-small",
            color="#444",
            **LITERAL,
        )


def height_of(notes: Sequence[str]) -> float:
    return 0.13 * sum(1 + len(note) // 90 for note in notes)


def _rows_axis(ax: "Axes", names: Sequence[str], across: str) -> None:
    ax.set_yticks(range(len(names)), [textwrap.fill(name, 32) for name in names], **LITERAL)
    ax.set_ylim(len(names) - 0.4, -0.6)
    ax.set_xlabel(across, **LITERAL)
    ax.tick_params(axis="y", length=0)
    ax.spines[["top", "right", "left"]].set_visible(False)
    ax.grid(axis="x", color="#e4e5e7")
    ax.set_axisbelow(True)


def _whisker(ax: "Axes", chart: Whiskers, row: Whisker, y: float, colour: str) -> None:
    left, right = chart.limits
    for low, high in row.pieces:
        ax.plot([max(low, left), min(high, right)], [y, y], color=colour, solid_capstyle="butt")
        for end, edge, arrow in ((low, left, "<"), (high, right, ">")):
            if math.isinf(end):
                ax.plot(edge, y, marker=arrow, color=colour, clip_on=False)
    ax.plot(row.point, y, "o", color=colour, mfc="white" if row.unsure else colour, markersize=5)
    if row.band and not row.pieces:
        ax.annotate(row.band, (row.point, y), (6, -3), textcoords="offset points", size="small")


def _zero(ax: "Axes", chart: Whiskers) -> None:
    ax.axvline(0, color="#6b6f76", linewidth=0.8, zorder=1)
    ax.set_xlim(chart.limits)


def heading(reading: Reading, labels: Mapping[str, str]) -> str:
    """A chart's title. A lone scenario that the user did not name goes unmentioned."""
    scenario = labels.get(reading.scenario, reading.scenario)
    return reading.title(labels) + f": {scenario}" * (scenario != "scenario")


def _require_rows(most: int | None) -> None:
    if most is not None and not (isinstance(most, int) and most > 0):
        raise InputError(f"most must be a whole number above zero, or None for all, not {most!r}.")


def effects_chart(
    effects: "EffectsView",
    outcome: str | None = None,
    scenario: str | None = None,
    *,
    regions: Sequence[str] | None = None,
    sectors: Sequence[str] | None = None,
    most: int | None = 25,
    joint: bool = False,
    labels: Mapping[str, str] | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """A sorted dot-and-whisker chart of one outcome, with a panel for each scenario.

    Args:
        outcome: By default the model's headline.
        regions, sectors: The rows. By default the groups and the `most` largest regions' totals.
        joint: Show the bands that hold for all regions at once.
        labels: What to print for an outcome, scenario, region or sector.
        ax: Axes to draw on, in place of a new figure.
    """
    _require_rows(most)
    found, labels = scenarios_of(effects, outcome, scenario), labels or {}
    picks = respell(regions, found, "region"), respell(sectors, found, "sector")
    panels = []
    for reading in found:
        rows = reading.picked(*picks)
        groups = [row for row in rows if row.region in effects.groups]
        own = [row for row in rows if row.region not in effects.groups]
        shown, rest = largest(own, most if regions is None else None)
        notes = [f"The {len(shown)} largest of {len(own):,} effects."] * bool(rest)
        if reading.band:
            together = ", for all regions at once" * (joint and not math.isnan(rows[0].joint_low))
            notes += [f"Lines show {reading.band_meaning}{together}. Hollow: it includes zero."]
        chart = of_effects(reading, [*groups, *shown], labels, joint)
        panels.append(
            (reading, chart, [*filter(None, [" ".join(notes)]), *cautions([reading], labels)])
        )
    heights = [1.1 + 0.21 * len(chart.rows) + height_of(notes) for _, chart, notes in panels]
    figure, axes = canvas(ax, 6.5, heights)
    for own_ax, (reading, chart, notes) in zip(axes, panels, strict=True):
        for y, row in enumerate(chart.rows):
            _whisker(own_ax, chart, row, y, LOSS if row.point < -digits.NOISE else GAIN)
        _rows_axis(own_ax, [row.name for row in chart.rows], reading.unit_words)
        for text, row in zip(own_ax.get_yticklabels(), chart.rows, strict=True):
            text.set_fontweight("bold" if row.group else "normal")
        _zero(own_ax, chart)
        annotate(own_ax, heading(reading, labels), notes)
    return figure


def _legend(ax: "Axes", colours: Mapping[str, str]) -> None:
    from matplotlib.patches import Patch

    legend(ax, {name: Patch(color=colour) for name, colour in colours.items()})


def legend(ax: "Axes", handles: Mapping[str, Any]) -> None:
    """A legend to the right of the axes."""
    box = ax.legend(
        handles.values(),
        ["."] * len(handles),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
    )
    for text, name in zip(box.get_texts(), handles, strict=True):
        text.set(text=name, **LITERAL)


def coefficients_chart(
    estimates: Estimates,
    *,
    terms: Sequence[str] | None = None,
    labels: Mapping[str, str] | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Coefficients with their intervals: a row for each term, and a colour for each estimate.

    With one term, as for an estimate split by sector, each estimate has a row of its own.
    An arrow marks a confidence set that has no end.
    """
    label = (labels or {}).get
    fits = {
        label(n, n) or f"({k}) {fit.method}": fit
        for k, (n, fit) in enumerate(name_estimates(estimates), 1)
    }
    wanted = terms_of(fits.values(), terms)
    known = [term for term in wanted if any(term in fit.terms for fit in fits.values())]
    known = [t for t in known if terms is not None or t.lower() != "intercept"] or known
    if not known:
        raise InputError(f"There is no coefficient to draw for: {listing(wanted)}.")
    entries = [(name, fit, t) for t in known for name, fit in fits.items() if t in fit.terms]
    chart, by_estimate = of_coefficients(entries), len(known) == 1 and len(fits) > 1
    if len(fits) > len(PALETTE) and not by_estimate:
        raise InputError(
            f"{len(fits)} estimates are too many to tell apart by colour. Choose one term, as in "
            f"terms=['{known[0]}'], and each gets a row."
        )
    names = [name for name, _, _ in entries] if by_estimate else [label(t, t) for t in known]
    notes = [f"Lines show the {chart.band_name}. Hollow: it includes zero."]
    notes += [f"{name}: {finding_of(text)}" for name, fit in fits.items() for text in fit.caveats]
    height = 1.1 + 0.13 * (len(entries) + len(names)) + height_of(notes)
    figure, (ax,) = canvas(ax, 6.5, [height])
    colours = dict(zip(fits, PALETTE, strict=False))
    for k, ((name, _, term), row) in enumerate(zip(entries, chart.rows, strict=True)):
        shift = 0.7 * ((list(fits).index(name) + 0.5) / len(fits) - 0.5)
        y, colour = (k, GAIN) if by_estimate else (known.index(term) + shift, colours[name])
        _whisker(ax, chart, row, y, colour)
    _rows_axis(ax, names, label(known[0], known[0]) if by_estimate else "Coefficient")
    _zero(ax, chart)
    if len(fits) > 1 and not by_estimate:
        _legend(ax, colours)
    annotate(ax, "", notes)
    return figure


def drivers_chart(
    effects: "EffectsView",
    outcome: str | None = None,
    scenario: str | None = None,
    *,
    most: int | None = 12,
    labels: Mapping[str, str] | None = None,
    ax: "Axes | None" = None,
) -> "Figure":
    """Which input drives each band: its share of the variance of the `most` largest effects."""
    _require_rows(most)
    labels, panels = labels or {}, []
    for reading in scenarios_of(effects, outcome, scenario):
        rows = largest([row for row in reading.totals if row.high > row.low], most)[0]
        if shares := drivers_of(effects, reading, rows, len(PALETTE)):
            notes = ["What is left of 100% is curvature and interaction."]
            panels.append((reading, rows, shares, notes + cautions([reading], labels)))
    if not panels:
        raise InputError(
            "These effects have no band to explain. Give them draws and an uncertain parameter."
        )
    heights = [1.1 + 0.25 * len(rows) + height_of(notes) for _, rows, _, notes in panels]
    figure, axes = canvas(ax, 7.5, heights)
    for own_ax, (reading, rows, shares, notes) in zip(axes, panels, strict=True):
        starts = [0.0] * len(rows)
        for own, colour in zip(shares.values(), PALETTE, strict=False):
            own_ax.barh(range(len(rows)), [100 * share for share in own], left=starts, color=colour)
            starts = [start + 100 * share for start, share in zip(starts, own, strict=True)]
        _rows_axis(own_ax, [row.name(labels) or "All" for row in rows], "% of the variance")
        own_ax.set_xlim(0, 100)
        _legend(own_ax, {labels.get(s, s): c for s, c in zip(shares, PALETTE, strict=False)})
        annotate(own_ax, heading(reading, labels), notes)
    return figure
