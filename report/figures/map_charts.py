"""Maps drawn with matplotlib. `hatband.plots` publishes them."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError
from ..core.labels import Label, Labels
from ..core.reading import cautions, scenarios_of
from ..drawing.atlas import as_atlas
from ..drawing.maps import ABSENT, Drawing
from ..drawing.projection import WIDTH
from ..page.scenarios import map_of
from .charts import Notes, annotate, canvas, choose_notes, heading, height_of, legend, letter_texts
from .glyphs import check_letters

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure
    from matplotlib.path import Path

    from ..core.results import EffectsView

_HATCH = "/////"


def _area(ring: Array) -> float:
    return float(np.sum(ring[:-1, 0] * ring[1:, 1] - ring[1:, 0] * ring[:-1, 1]))


def _outline(parts: Sequence[Array], radius: float) -> "Path":
    """One path, wound so that a ring inside another is a hole whichever way the file wound it."""
    from matplotlib.path import Path

    paths: list[Path] = []
    outer = None
    for part in parts:
        if len(part) == 1:
            paths.append(Path.circle(tuple(part[0]), radius))
            continue
        hole = outer is not None and outer.contains_points(part).mean() > 0.5
        paths.append(Path(part if (_area(part) < 0) == hole else part[::-1], closed=True))
        outer = outer if hole else paths[-1]
    return Path.make_compound_path(*paths)


def map_chart(
    effects: "EffectsView",
    shapes: Any,
    outcome: str | None = None,
    scenario: str | None = None,
    *,
    key: str | None = None,
    labels: Mapping[str, Label] | None = None,
    country_names: bool = False,
    notes: Notes = True,
    ax: "Axes | None" = None,
) -> "Figure":
    """One outcome on a map, hatched where its band includes zero.

    Args:
        shapes: The path of a GeoJSON file, a GeoDataFrame, or a table with region, latitude and
            longitude.
        key: The GeoJSON property that names the region. By default, the one that matches most.
        effects, outcome, scenario, labels, country_names, notes, ax: As for `effects`.
    """
    from matplotlib.collections import PathCollection
    from matplotlib.patches import Patch

    found = scenarios_of(effects, outcome, scenario)
    named = Labels.read(labels, effects if country_names else None)
    if found[0].outcome.by[:1] != ("region",) or found[0].totals[0].sector:
        raise InputError(
            f"'{found[0].name}' has no single figure for a region. Map another outcome."
        )
    atlas, regions = as_atlas(shapes, key), effects.model.axes["region"]
    drawing, lacking = Drawing.of(atlas, regions), atlas.lacking(regions)
    paths = {name: _outline(parts, drawing.radius) for name, parts in drawing.regions.items()}
    others = [_outline([part], drawing.radius / 2) for part in drawing.others]
    said = [choose_notes(notes, [*cautions([r], named), *lacking]) for r in found]
    tall = max(5.9 * drawing.height / WIDTH, 2.4) + 0.6
    figure, axes = canvas(ax, 7.5, [tall + height_of(own) for own in said])
    edge: dict[str, Any] = {"edgecolor": "#4a4f57", "linewidth": 0.3 if len(paths) < 400 else 0.05}
    for own_ax, reading, own_notes in zip(axes, found, said, strict=True):
        view = map_of(reading, drawing, named, ends=False)
        own_ax.add_collection(PathCollection(others, facecolor=ABSENT, edgecolor="white", lw=0.3))
        for colour, names in view.layers[""].items():
            own_ax.add_collection(
                PathCollection([paths[n] for n in names], facecolor=colour, **edge)
            )
        handles = {text: Patch(facecolor=colour, **edge) for colour, text in view.legend}
        if view.hatched:
            marks: dict[str, Any] = {"facecolor": "none", "hatch": _HATCH, **edge}
            own_ax.add_collection(PathCollection([paths[n] for n in view.hatched], **marks))
            handles[f"{reading.band_name}\nincludes zero"] = Patch(**marks)
        for name, x, y in view.names:
            (text,), how = letter_texts([named.region(name)])
            own_ax.text(x, y, text, ha="center", va="center", fontsize=7, **how)
        own_ax.set(xlim=(0, WIDTH), ylim=(drawing.height, 0), aspect="equal")
        own_ax.set_axis_off()
        legend(own_ax, handles)
        annotate(own_ax, f"{heading(reading, named)} ({reading.unit_words})", own_notes)
    return check_letters(figure)
