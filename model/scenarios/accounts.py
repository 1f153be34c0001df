"""What each change of a scenario did at the point estimates, and where it did nothing."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ...data_schemas.core.arrays import Array, Mask, Positions
from ...data_schemas.core.errors import counted, listing
from ...data_schemas.core.expressions import parse
from ...data_schemas.core.roles import REGION_ROLES
from .change import Assignment, Change
from .edits import Edit, Move
from .selection import ShockCells

MUCH = 0.25
"""The part of the pairs or regions that a change names which may be idle without a warning."""
MOST = 0.5
"""The same, as a part of their value, for a change that names only one end of its pairs."""


@dataclass(frozen=True)
class Account:
    """One row of `changes.csv`, which docs/outputs.md explains."""

    change: int
    description: str
    target: str
    selected: int
    moved: int
    share: float
    terms: str
    direct_effect: float
    unit: str
    account: str


@dataclass(frozen=True, eq=False)
class Action:
    """One assignment of one change, traced. Arrays have an entry for each row that it selects.

    `rows` are their positions in the shock's table, and `sizes` their baseline values if known.
    """

    number: int
    change: Change
    assignment: Assignment
    edit: Edit
    source: ShockCells
    rows: Positions
    move: Move
    sizes: Array | None

    def mean(self, values: Array) -> float:
        """Over the rows that moved, weighted by their baseline values where they have any."""
        moved = self.move.moved
        if not moved.any():
            return 0.0
        weights = np.ones(len(moved)) if self.sizes is None else self.sizes
        counts = moved & (weights > 0)
        if not counts.any():
            return float(values[moved].mean())
        return float(np.average(values[counts], weights=weights[counts]))


def account_for(action: Action) -> Account:
    move, sizes = action.move, action.sizes
    selected, moved = len(move.moved), int(move.moved.sum())
    share = np.nan
    if sizes is not None and np.nansum(sizes) > 0:
        share = float(np.nansum(sizes[move.moved]) / np.nansum(sizes))
    effect, target = action.mean(move.effect), action.assignment.target
    sentence = f"{target} moved in {moved:,} of {counted(selected, 'selected row')}"
    if 0 < moved < selected and share == share:
        sentence += f", which hold {100 * share:.3g}% of their value"
    sentence += "."
    if move.terms and move.terms != (target,):
        sentence += f" It acts through {listing(move.terms)}."
    if moved and move.unit == "percent of flows" and not move.terms:
        sentence += " Its effect is counted with the scenario's other changes."
    elif moved and np.isfinite(effect):
        size = {
            "percent of flows": f"Before prices adjust, those flows change by {effect:+.3g}%",
            "percent": f"It changes by {effect:+.3g}%",
            "percentage points": f"It changes by {effect:+.3g} percentage points",
        }.get(move.unit, f"It changes by {effect:+.3g}")
        sentence += f" {size}{' on average' * (moved > 1)}."
    return Account(
        action.number,
        str(action.change),
        target,
        selected,
        moved,
        share,
        "; ".join(move.terms),
        effect,
        move.unit,
        sentence,
    )


def _named_roles(action: Action) -> set[str]:
    """The axes on which the change picks its rows by name."""
    lists, grid = action.change.lists, action.source.grid
    named = set(lists)
    if "between" in lists or "partners" in lists:
        named |= {"origin", "destination"}
    if action.change.where is not None:
        sought = {name.casefold() for name, _ in parse(action.change.where).sought(wanted=True)}
        named |= {r for r in grid.axes if {r, grid.table.role(r).casefold()} & sought}
    return named & set(grid.axes)


def _idle_units(action: Action, roles: Sequence[str], noun: str, strict: bool) -> Iterator[str]:
    """A warning if nothing happens in many of the pairs, regions or sectors that are named."""
    source, move, sizes = action.source, action.move, action.sizes
    counts = move.moved | ~source.own[action.rows]
    shape = [len(source.grid.axes[role]) for role in roles]
    places = np.ravel_multi_index(
        [source.along(role)[action.rows][counts] for role in roles], shape
    )
    units, codes = np.unique(places, return_inverse=True)

    def any_of(rows: Mask) -> Mask:
        return np.asarray(np.bincount(codes, rows[counts]) > 0)

    def named(which: Mask) -> str:
        at = np.unravel_index(units[which], shape)
        ends = (np.array(source.grid.axes[role])[own] for role, own in zip(roles, at, strict=True))
        return listing(map(" to ".join, zip(*ends, strict=True)), 4)

    idle = ~any_of(move.moved)
    empty = np.zeros_like(idle) if sizes is None else ~idle & ~any_of(move.moved & (sizes != 0))
    value = np.zeros(len(units))
    if sizes is not None:
        value += np.bincount(codes, np.nan_to_num(sizes[counts]))
    lost = value[idle].sum() / value.sum() if value.any() else idle.mean()
    if lost > (MUCH if strict else MOST) or (strict and idle.mean() > MUCH):
        held = f", which hold {100 * lost:.3g}% of their value" if value.any() else ""
        yield (
            f"{action.assignment.target} does not move in {idle.sum():,} of the {len(units):,} "
            f"selected {noun}{held}: {named(idle)}. {_why_idle(action)} The results leave them out."
        )
    if strict and empty.mean() > MUCH:
        yield (
            f"The baseline is zero in {empty.sum():,} of the {len(units):,} selected {noun}, and "
            f"stays zero whatever {action.assignment.target} does: {named(empty)}."
        )


def _why_idle(action: Action) -> str:
    move, target = action.move, action.assignment.target
    still = ~move.moved
    if (move.before != move.after)[still].any():
        return f"There no term of the estimate responds to this change in {target}."
    before = move.before[still]
    if (before == before[0]).all():
        return f"There it is already {before[0]:g}; check that the data are coded as you expect."
    return "There it already has the new value; check that the data are coded as you expect."


def idle_warnings(action: Action) -> Iterator[str]:
    """Warn of a change that does nothing, or nothing in much of what it names.

    A change that names no rows, such as ending all agreements, is expected to miss most of them.
    """
    move, target = action.move, action.assignment.target
    if move.uncertain:
        return
    if not move.moved.any():
        rows = counted(len(move.moved), "selected row")
        yield f"Nothing changes in {target}, in any of the {rows}. {_why_idle(action)}"
        return
    if action.sizes is not None and (action.sizes[move.moved] == 0).all():
        yield (
            f"The change in {target} reaches only {counted(int(move.moved.sum()), 'row')} with a "
            "baseline of zero. What is zero stays zero in this model, so it has no effect."
        )
        return
    named = _named_roles(action)
    places = [role for role in action.source.grid.axes if role in REGION_ROLES]
    if named & set(places):
        noun = "pairs" if len(places) == 2 else "regions"
        yield from _idle_units(action, places, noun, strict=named >= set(places))
    for role in sorted(named - set(places)):
        yield from _idle_units(action, [role], f"{role.replace('_', ' ')}s", strict=True)


def undone_warnings(actions: Sequence[Action]) -> Iterator[str]:
    """Warn of a change whose every row a later one sets anew."""
    for at, action in enumerate(actions):
        left, target = action.rows[action.move.moved], action.move.column
        for later in actions[at + 1 :] if len(left) else ():
            if later.edit is action.edit and later.move.column == target and later.move.replaces:
                left = np.setdiff1d(left, later.rows, assume_unique=True)
                if not len(left):
                    yield (
                        f"The change '{action.change}' has no effect, because a later change sets "
                        f"{target} anew in all its rows. To build on it, use add or scale."
                    )
                    break


def repeat_warnings(actions: Sequence[Action], inherited: int) -> Iterator[str]:
    """Warn of an addition or a factor that is applied twice to the very same rows."""
    for at, action in enumerate(actions):
        own = action.assignment
        if own.verb == "set" or action.number <= inherited:
            continue
        for earlier in actions[:at]:
            if earlier.assignment == own and np.array_equal(earlier.rows, action.rows):
                why = "extends brings it along" if earlier.number <= inherited else "it is repeated"
                yield (
                    f"The change '{action.change}' acts twice on the same rows, since {why}. If "
                    "once is meant, remove it."
                )
                break
