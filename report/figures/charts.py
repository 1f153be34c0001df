"""Charts for a paper or a notebook, drawn with matplotlib. `hatband.plots` publishes them."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

from ...data_schemas.core.caveats import finding_of
from ...data_schemas.core.errors import InputError, listing
from ..core import digits, maths
from ..core.labels import Label, Labels, as_text
from ..core.pairs import pair_readings
from ..core.reading import (
    Reading,
    cautions,
    drivers_of,
    in_money,
    largest_effects,
    respell,
    scenarios_of,
)
from ..drawing.maps import GAIN, LOSS, PALETTE
from ..drawing.whiskers import Whisker, Whiskers, of_coefficients, of_effects
from ..tables.regression import Estimates, family, name_estimates, terms_of
from ..tables.tables import with_countries
from .glyphs import check_letters

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ...estimation.core.estimate import Estimate
    from ..core.results import EffectsView

Notes: TypeAlias = bool | Label | Sequence[Label]
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
"""Keeps a name with dollar signs from being read as mathematics."""


def letter_texts(texts: Sequence[str], width: int = 0) -> tuple[list[str], dict[str, Any]]:
    """Texts for matplotlib, wrapped at `width`, and the options that make it read them rightly."""
    marked = any(map(maths.has_maths, texts))
    if width:
        breaks = {"break_long_words": not marked, "break_on_hyphens": not marked}
        texts = [textwrap.fill(text, width, **breaks) for text in texts]  # type: ignore[arg-type]
    if not marked:
        return list(texts), LITERAL
    return [
        "".join(
            piece.replace("$", r"\$") if isinstance(piece, str) else f"${piece.latex}$"
            for piece in maths.pieces(text)
        )
        for text in texts
    ], LITERAL | {"parse_math": True}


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
    (title,), how = letter_texts([title], 70)
    ax.set_title(title, loc="left", fontsize="medium", weight="bold", **how)
    if notes:
        notes, how = letter_texts(notes, 95)
        ax.annotate(
            "".join(note + "\n" for note in notes),
            (0, 0),
            (0, -8),
            xycoords=("axes fraction", ax.xaxis.label if ax.axison else "axes fraction"),
            textcoords="offset points",
            va="top",
            fontsize="x-small",
            color="#444",
            **how,
        )


def choose_notes(notes: Notes, standard: Sequence[str]) -> list[str]:
    """The standard notes, none, or the user's own."""
    if isinstance(notes, bool):
        return [text for text in standard if text and notes]
    return list(map(as_text, [notes] if isinstance(notes, str | Mapping) else notes))


def height_of(notes: Sequence[str]) -> float:
    return 0.13 * sum(1 + len(note) // 90 for note in notes)


def _rows_axis(ax: "Axes", names: Sequence[str], across: str) -> None:
    names, how = letter_texts(names, 40)
    ax.set_yticks(range(len(names)), names, **how)
    ax.set_ylim(len(names) - 0.4, -0.6)
    (across,), how = letter_texts([across])
    ax.set_xlabel(across, **how)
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


def _draw_zero_line(ax: "Axes", chart: Whiskers) -> None:
    ax.axvline(0, color="#6b6f76", linewidth=0.8, zorder=1)
    ax.set_xlim(chart.limits)


def heading(reading: Reading, labels: Labels) -> str:
    """A chart's title. A lone scenario that the user did not name goes unmentioned."""
    scenario = labels.of(reading.scenario)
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
    origins: Sequence[str] | None = None,
    destinations: Sequence[str] | None = None,
    money: bool = False,
    most: int | None = 25,
    joint: bool = False,
    labels: Mapping[str, Label] | None = None,
    country_names: bool = False,
    notes: Notes = True,
    ax: "Axes | None" = None,
) -> "Figure":
    """A sorted dot-and-whisker chart of one outcome, with a panel for each scenario.

    Args:
        effects: Those of a counterfactual.
        outcome: By default the model's headline or, by pair, its first outcome by pair.
        scenario: By default all.
        regions, sectors: The rows. By default the focus, the groups and the largest regions.
        origins, destinations: A row for each pair in place of each region. The one that is left
            out stands for every other region.
        money: Show changes in money in place of percent.
        most: How many of the largest effects to show, or None for all.
        joint: Show the bands that hold for all regions at once.
        labels: What to print for an outcome, scenario, region or sector.
        country_names: Print countries' names in place of their ISO codes.
        notes: False for none beneath the chart, or text to stand in their place.
        ax: Axes to draw on, in place of a new figure.
    """
    _require_rows(most)
    named, focus = (
        Labels.read(labels, effects if country_names else None),
        effects.focus,
    )
    if origins is None and destinations is None:
        found = scenarios_of(effects, outcome, scenario)
        regions, sectors = respell(regions, found, "region"), respell(sectors, found, "sector")
        first = [*focus, *effects.groups]
    elif regions is None:
        chosen = ([each] if each else None for each in (outcome, scenario))
        found = pair_readings(effects, next(chosen), next(chosen), origins, destinations, sectors)
        sectors, first = None, []
    else:
        raise InputError("regions does not apply to a chart of pairs. Leave it out.")
    panels = []
    for reading in in_money(found) if money else found:
        rows = reading.picked(regions, sectors)
        leading = sorted(
            (r for r in rows if r.region in first), key=lambda r: first.index(r.region)
        )
        own = [row for row in rows if row.region not in first]
        shown, rest = largest_effects(own, most if regions is None else None)
        said = [f"The {len(shown)} largest of {len(own):,} effects."] * bool(rest)
        if reading.band:
            together = ", for all regions at once" * (joint and not math.isnan(rows[0].joint_low))
            said += [f"Lines show {reading.band_meaning}{together}. Hollow: it includes zero."]
        chart = of_effects(reading, [*leading, *shown], named, joint, focus)
        panels.append(
            (reading, chart, choose_notes(notes, [" ".join(said), *cautions([reading], named)]))
        )
    heights = [1.1 + 0.21 * len(chart.rows) + height_of(said) for _, chart, said in panels]
    figure, axes = canvas(ax, 6.5, heights)
    for own_ax, (reading, chart, said) in zip(axes, panels, strict=True):
        for y, row in enumerate(chart.rows):
            _whisker(own_ax, chart, row, y, LOSS if row.point < -digits.NOISE else GAIN)
        _rows_axis(own_ax, [row.name for row in chart.rows], reading.unit_words)
        for text, row in zip(own_ax.get_yticklabels(), chart.rows, strict=True):
            text.set_fontweight("bold" if row.group or row.focus else "normal")
        _draw_zero_line(own_ax, chart)
        annotate(own_ax, heading(reading, named), said)
    return check_letters(figure)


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
    names, how = letter_texts(list(handles))
    for text, name in zip(box.get_texts(), names, strict=True):
        text.set(text=name, **how)


def coefficients_chart(
    estimates: Estimates,
    *,
    terms: Sequence[str] | None = None,
    labels: Mapping[str, Label] | None = None,
    country_names: bool = False,
    notes: Notes = True,
    ax: "Axes | None" = None,
) -> "Figure":
    """Coefficients with their intervals: a row for each term, and a colour for each estimate.

    With one term, as for an estimate split by sector, each estimate has a row of its own.
    An arrow marks a confidence set that has no end.

    Args:
        estimates: An estimate, or a list or a dict of them.
        terms: Which to show, in this order.
        labels, country_names, notes, ax: As for `effects`.
    """
    given, named = name_estimates(estimates), Labels.read(labels)
    named = with_countries(named, given) if country_names else named
    alone = len({family(name)[0] for name, _ in given}) == 1
    fits: dict[str, Estimate] = {}
    for k, (name, fit) in enumerate(given, 1):
        shown = named.part(name, alone)
        fits[shown if shown and shown not in fits else f"({k}) {shown or fit.method}"] = fit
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
    names = [name for name, _, _ in entries] if by_estimate else list(map(named.term, known))
    said = [f"Lines show the {chart.band_name}. Hollow: it includes zero."]
    for name, fit in fits.items():
        said += [f"{name}: {named.inside(finding_of(text))}" for text in fit.caveats]
    said = choose_notes(notes, said)
    height = 1.1 + 0.13 * (len(entries) + len(names)) + height_of(said)
    figure, (ax,) = canvas(ax, 6.5, [height])
    colours = dict(zip(fits, PALETTE, strict=False))
    for k, ((name, _, term), row) in enumerate(zip(entries, chart.rows, strict=True)):
        shift = 0.7 * ((list(fits).index(name) + 0.5) / len(fits) - 0.5)
        y, colour = (k, GAIN) if by_estimate else (known.index(term) + shift, colours[name])
        _whisker(ax, chart, row, y, colour)
    _rows_axis(ax, names, named.term(known[0]) if by_estimate else "Coefficient")
    _draw_zero_line(ax, chart)
    if len(fits) > 1 and not by_estimate:
        _legend(ax, colours)
    annotate(ax, "", said)
    return check_letters(figure)


def drivers_chart(
    effects: "EffectsView",
    outcome: str | None = None,
    scenario: str | None = None,
    *,
    most: int | None = 12,
    labels: Mapping[str, Label] | None = None,
    country_names: bool = False,
    notes: Notes = True,
    ax: "Axes | None" = None,
) -> "Figure":
    """Which input drives each band: its share of the variance of the largest effects.

    Args:
        effects, outcome, scenario, most, labels, country_names, notes, ax: As for `effects`.
    """
    _require_rows(most)
    named, panels = Labels.read(labels, effects if country_names else None), []
    for reading in scenarios_of(effects, outcome, scenario):
        rows = [row for row in reading.picked() if row.high > row.low]
        focus = [row for row in rows if row.region in effects.focus]
        others = [row for row in rows if row.region not in (*effects.focus, *effects.groups)]
        rows = focus + largest_effects(others, most)[0]
        if shares := drivers_of(effects, reading, rows, len(PALETTE)):
            said = ["What is left of 100% is curvature and interaction."]
            panels.append(
                (reading, rows, shares, choose_notes(notes, said + cautions([reading], named)))
            )
    if not panels:
        raise InputError(
            "These effects have no band to explain. Give them draws and an uncertain parameter."
        )
    heights = [1.1 + 0.25 * len(rows) + height_of(said) for _, rows, _, said in panels]
    figure, axes = canvas(ax, 7.5, heights)
    for own_ax, (reading, rows, shares, said) in zip(axes, panels, strict=True):
        starts = [0.0] * len(rows)
        for own, colour in zip(shares.values(), PALETTE, strict=False):
            own_ax.barh(range(len(rows)), [100 * share for share in own], left=starts, color=colour)
            starts = [start + 100 * share for start, share in zip(starts, own, strict=True)]
        _rows_axis(own_ax, [row.name(named) or "All" for row in rows], "% of the variance")
        own_ax.set_xlim(0, 100)
        _legend(own_ax, {named.of(s): c for s, c in zip(shares, PALETTE, strict=False)})
        annotate(own_ax, heading(reading, named), said)
    return check_letters(figure)
