"""Changes in a covariate that do not fit the data from which its coefficient comes."""

import copy
from collections.abc import Iterator

import numpy as np

from ...data_schemas.core.arrays import Array, Mask
from ...data_schemas.core.errors import InputError, counted
from ...data_schemas.core.expressions import parse
from ...data_schemas.tables.grid import matching_rows
from ...data_schemas.tables.table import Table
from .edits import OFFSET, POINT, CovariateEdit, Quantities
from .selection import ShockCells

_ALL = slice(None)
BEYOND = 0.5
"""How far outside its range in the data a term may go without a warning, in widths of the range."""


def covariate_doubts(
    edit: CovariateEdit, source: ShockCells, data: Table, known: Quantities
) -> list[str]:
    """Warnings about the covariates' baseline and their new values, at the point estimates."""
    with np.errstate(all="ignore"):
        new = {n: edit.apply(n, edit.before[n], known, POINT, _ALL)[0] for n in edit.targets}
        return [
            *_other_coding(edit, source, data, known),
            *_outside_the_data(edit, source, data, new),
            *(text for name in sorted(new) for text in _one_way(edit, source, name, new[name])),
        ]


def _differ(first: Array, second: Array) -> Mask:
    """Beyond what single precision or rounding in a file would explain."""
    return np.asarray(np.abs(first - second) > 0.01 * np.maximum(np.abs(first), np.abs(second)))


def _place(edit: CovariateEdit, source: ShockCells, rows: Mask) -> str:
    return source.grid.name(int(edit.cells[rows][0]))


def _other_coding(
    edit: CovariateEdit, source: ShockCells, data: Table, known: Quantities
) -> Iterator[str]:
    """The model's table and the estimate's disagree on a column, and the terms' moves show it."""
    table = source.grid.table
    if table.frame is data.frame or bool(table.find("period")) != bool(data.find("period")):
        return
    try:
        at = matching_rows(source.grid, data)[edit.rows]
    except InputError:  # the estimate's rows are finer than the model's
        return
    twin, odd = copy.copy(edit), {}
    twin.before, twin.fixed = dict(edit.before), None
    for name, ours in edit.before.items():
        theirs = data.values(name)[at]
        if ours.dtype == object or theirs.dtype == object:
            continue
        if (rows := (at >= 0) & _differ(ours, theirs)).any():
            odd[name], twin.before[name] = rows, np.where(rows, theirs, ours)
    if not odd:
        return
    ours_moves, their_moves = (each.moves(known, POINT, _ALL) for each in (edit, twin))
    matters = np.any([_differ(ours_moves[t][0], their_moves[t][0]) for t in ours_moves], axis=0)
    for name, rows in odd.items():
        if (rows := rows & matters).any():
            yield (
                f"'{name}' is not the same in {table.source} as in the estimate's table, in "
                f"{counted(int(rows.sum()), 'selected row')}: {edit.before[name][rows][0]:g} "
                f"against {twin.before[name][rows][0]:g} at {_place(edit, source, rows)}. The "
                "scenario starts from the first, and the coefficient is for the second. Check "
                "its unit and coding."
            )
            return


def _outside_the_data(
    edit: CovariateEdit, source: ShockCells, data: Table, new: dict[str, Array]
) -> Iterator[str]:
    """A dummy that leaves 0 and 1, or a term that goes far beyond anything observed."""
    sides = [edit.table.following(edit.before.__getitem__, own) for own in ({}, new)]
    for term, text in edit.terms.items():
        was, now = (np.broadcast_to(parse(text).evaluate(s), edit.cells.shape) for s in sides)
        if term == OFFSET or (was == now).all():
            continue
        seen = data.evaluate(text)
        seen = seen[np.isfinite(seen)]
        low, high = seen.min(), seen.max()
        slack = BEYOND * (high - low)
        if (far := (was != now) & ((now < low - slack) | (now > high + slack))).any():
            is_dummy = np.isin(seen, (0, 1)).all()
            advice = "Use set, with 0 or 1." if is_dummy else "Check the unit of the new values."
            yield (
                f"It takes {term} to {now[far][0]:.3g} at {_place(edit, source, far)} "
                f"({far.sum():,} in all), and in the estimate's data that runs only from "
                f"{low:.3g} to {high:.3g}. {advice}"
            )
            return


def _one_way(edit: CovariateEdit, source: ShockCells, name: str, new: Array) -> Iterator[str]:
    """A covariate of the pair, such as an agreement, that moves in one direction alone."""
    grid, moved = source.grid, np.zeros(source.grid.shape, dtype=bool)
    moved.flat[edit.cells[(new != edit.before[name]) & ~np.isnan(new)]] = True
    np.einsum("ii...->i...", moved)[:] = False
    if not moved.any() or (moved & moved.swapaxes(0, 1)).any():
        return
    values = grid.array(source.read(name), fill=np.nan)
    moved &= ~np.isnan(values.swapaxes(0, 1))
    if moved.any() and not _differ(values, values.swapaxes(0, 1)).any():
        yield (
            f"It changes {name} in one direction only, as at {grid.name(int(moved.argmax()))}, "
            f"though in the data {name} is the same both ways. For both directions, use between, "
            "or region with partners."
        )
