"""Review a bound scenario at the point estimates: say what it does, and what it may not mean."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError, listing
from ...data_schemas.core.expressions import parse, quote
from ...data_schemas.tables.table import Table
from ..core.contract import Model, TradeCostEstimate
from .absorbed import review_level
from .accounts import Account, Action, account_for, idle_warnings, repeat_warnings, undone_warnings
from .change import Assignment, Change
from .companions import Evidence, Moved, find_companions
from .edits import OFFSET, POINT, CovariateEdit, Edit, Quantities
from .selection import ShockCells
from .wording import in_words


@dataclass(frozen=True)
class Routed:
    """An assignment of the change with this `number`, and the shock through which it acts."""

    number: int
    change: Change
    assignment: Assignment
    shock: str


@dataclass(frozen=True)
class Review:
    """An account of each assignment, each change as plain text, and the warnings."""

    accounts: tuple[Account, ...]
    words: tuple[str, ...]
    warnings: tuple[str, ...]


def review_changes(
    model: Model,
    routed: Sequence[Routed],
    edits: Mapping[str, Edit],
    sources: Mapping[str, ShockCells],
    known: Quantities,
    inherited: int,
) -> Review:
    """Trace each assignment. The first `inherited` changes have had their warnings elsewhere."""
    actions = []
    flows = {name: model.row_values(edit.shock, sources[name].grid) for name, edit in edits.items()}
    for at, each in enumerate(routed):
        edit, source = edits[each.shock], sources[each.shock]
        part = edit.selected_by(at)
        old = np.asarray(model.baseline(edit.shock).flat[edit.cells[part]])
        with np.errstate(all="ignore"):
            move = edit.trace(at, old, known, part)
        rows = edit.rows[part]
        sizes = None if (values := flows[each.shock]) is None else np.abs(values[rows])
        actions.append(
            Action(each.number, each.change, each.assignment, edit, source, rows, move, sizes)
        )
    words: dict[int, str] = {}
    for action in actions:
        if action.change.description:
            words[action.number] = f"{action.change.description.rstrip('.')}."
        else:
            words[action.number] = f"{words.get(action.number, '')} {in_words(action)}".strip()
    own = [action for action in actions if action.number > inherited]
    warnings = [text for action in own for text in idle_warnings(action)]
    warnings += [*undone_warnings(own), *repeat_warnings(actions, inherited)]
    return Review(tuple(map(account_for, actions)), tuple(words.values()), tuple(warnings))


def review_covariates(
    edit: CovariateEdit,
    source: ShockCells,
    estimate: TradeCostEstimate,
    data: Table,
    known: Quantities,
) -> Iterator[str]:
    """Refuse or warn of covariates whose effect the terms that move would give only in part."""
    new = {n: edit.apply(n, edit.before[n], known, POINT, slice(None))[0] for n in edit.targets}
    reported: set[str] = set()
    for column in sorted(edit.targets):
        rows = ~np.isclose(new[column], edit.before[column], rtol=1e-12, atol=0, equal_nan=True)
        terms = {t: e for t, e in edit.terms.items() if column in data.ingredients(e)}
        if not rows.any() or not terms:
            continue
        if OFFSET not in terms:
            yield from review_level(estimate, data, column, list(terms))
        sides = [edit.table.following(edit.before.__getitem__, own) for own in ({}, new)]
        moves = [
            Moved(name, text, *(parse(text).evaluate(side)[rows] for side in sides))
            for name, text in ({column: quote(column)} | terms).items()
            if name != OFFSET
        ]
        still = {
            term: (text, held[edit.rows[rows]])
            for term, text in estimate.expressions.items()
            if term not in {*estimate.omitted, *reported}
            and not data.ingredients(text) & edit.targets
            and (held := _baseline_of(text, source)) is not None
        }
        found = dict(find_companions(Evidence(data, column), moves, still)) if still else {}
        if found:
            reported |= set(found)
            columns = sorted({name for term in found for name in parse(still[term][0]).names})
            yield (
                f"It changes {column} but not {listing(found, 12)}, so the results may hold only "
                f"a part of the effect. In the data, "
                f"{listing((f'{term} is {what}' for term, what in found.items()), 3)}. Give "
                f"{listing(columns, 12)} new values in the same change."
            )


def _baseline_of(expression: str, source: ShockCells) -> Array | None:
    """A term in each of the shock's rows, if the tables can give it."""
    try:
        values = parse(expression).evaluate(source.read)
    except InputError:
        return None
    return None if values.dtype == object else np.broadcast_to(values, len(source.grid.cells))
