"""The event study of a staggered estimate, drawn with matplotlib."""

from typing import TYPE_CHECKING

from ...data_schemas.core.errors import InputError
from ..drawing.maps import GAIN
from .charts import Notes, annotate, canvas, choose_notes, height_of
from .glyphs import check_letters

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from ...estimation.core.estimate import Estimate


def event_study_chart(
    estimate: "Estimate", *, notes: Notes = True, ax: "Axes | None" = None
) -> "Figure":
    """An agreement's effect by the time since entry, with intervals, and the trend before entry.

    Args:
        estimate: The result of `staggered`.
        notes, ax: As for `effects`.
    """
    from matplotlib.ticker import MaxNLocator

    found = [each for each in getattr(estimate, "exhibits", ()) if each.name == "event_study"]
    if not found:
        raise InputError("An event study needs one estimate made by staggered.")
    frame, said = found[0].frame, choose_notes(notes, [found[0].note, estimate.errors])
    age, value, low, high = frame.to_numpy(dtype=float).T
    figure, (ax,) = canvas(ax, 6.5, [3.4 + height_of(said)])
    for rows, colour in ((age < 0, "#6b6f76"), (age >= 0, GAIN)):
        ax.vlines(age[rows], low[rows], high[rows], color=colour)
        ax.plot(age[rows], value[rows], "o", color=colour, markersize=4)
    ax.axhline(0, color="#6b6f76", linewidth=0.8, zorder=1)
    ax.xaxis.set_major_locator(MaxNLocator(integer=True, steps=[1, 2, 4, 5, 10]))
    ax.set(xlabel="Time since entry", ylabel="Effect, in logs")
    ax.spines[["top", "right"]].set_visible(False)
    ax.grid(axis="y", color="#e4e5e7")
    ax.set_axisbelow(True)
    annotate(ax, found[0].title, said)
    return check_letters(figure)
