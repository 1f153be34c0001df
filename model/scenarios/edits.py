"""The steps of a scenario that act on one shock, evaluated for any block of draws."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array, Mask, Positions
from ...data_schemas.core.errors import InputError, suggestion
from ...data_schemas.core.expressions import Values, parse, quote
from ...data_schemas.tables.table import Table, has_column
from ..core.contract import COVARIATES, Shock, TradeCostEstimate
from ..core.inputs import Kinds, Quantity
from .change import Verb
from .selection import ShockCells, level_column

Quantities: TypeAlias = Mapping[str, Quantity]
Part: TypeAlias = slice | Positions
OFFSET = "(the offset)"
POINT = np.zeros(1, dtype=np.intp)
_VERBS: dict[Verb, Callable[[Array, Array], Array]] = {
    "set": lambda _, given: given,
    "scale": np.multiply,
    "add": np.add,
}


def terms_of(estimate: TradeCostEstimate) -> dict[str, str]:
    """Each term's expression. An offset is one more term, with a coefficient of 1."""
    offset = estimate.details.get("offset")
    if offset and estimate.data is not None and offset in estimate.data.frame:
        offset = quote(offset)
    return {**estimate.expressions, **({OFFSET: offset} if offset else {})}


@dataclass(frozen=True)
class Step:
    """Set, scale or add to `target` on the cells in `mask`. `action` numbers its assignment."""

    target: str
    verb: Verb
    value: float | str
    mask: Mask
    action: int


@dataclass(frozen=True, eq=False)
class Move:
    """What one assignment does at the point estimates, in each cell that it selects.

    Attributes:
        column: The covariate or shock, with its values `before` and `after`.
        moved: The cells in which the model sees a difference.
        effect: The direct effect in each cell, in `unit`.
        terms: The estimate's terms that moved.
        replaces: Whether the new values owe nothing to the old ones.
        uncertain: Whether other draws give other values.
    """

    column: str
    before: Array
    after: Array
    moved: Mask
    effect: Array
    unit: str
    terms: tuple[str, ...]
    replaces: bool
    uncertain: bool


class Edit:
    """The steps that act on one shock, with the columns they read cut down to the touched cells."""

    def __init__(
        self,
        shock: Shock,
        source: ShockCells,
        steps: list[Step],
        cells: Positions,
        known: Quantities,
    ) -> None:
        self.shock, self.cells = shock, cells
        self.kinds: Kinds | None = None
        place = np.full(int(np.prod(source.grid.shape)), -1)
        place[source.grid.cells] = np.arange(len(source.grid.cells))
        self.rows = place[cells]  # -1 for a cell that only another shock's table has
        self.steps = [replace(s, mask=s.mask[self.rows] & (self.rows >= 0)) for s in steps]
        self.columns: dict[str, Values] = {}
        self.quantities: dict[str, Positions | None] = {}
        column = level_column(source.grid, shock)
        itself = shock.rate and (
            column is not None or not has_column(source.grid.table, shock.name)
        )
        self._own = {shock.name, column or shock.name} if itself else set()
        for step in steps:
            for name in parse(step.value).names if isinstance(step.value, str) else ():
                if not self._is_target(name, step.target):
                    self._find(name, source, known)

    def _is_target(self, name: str, target: str) -> bool:
        """Whether a name in a value means the very thing that changes, as earlier steps left it."""
        own = {target} if self.shock.name == COVARIATES else self._own
        return name.casefold() in map(str.casefold, own)

    def _find(self, name: str, source: ShockCells, known: Quantities) -> None:
        if name in known and source.knows(name):
            raise InputError(f"'{name}' is both a column and a parameter. Rename the parameter.")
        if name in known:
            labels = known[name].labels
            self.quantities[name] = source.spread(name, labels, self.rows) if labels else None
        elif source.knows(name):
            self.columns[name] = source.read(name)[self.rows]
        else:
            near = suggestion(name, [*source.grid.table.frame, *known])
            raise InputError(f"'{name}' is neither a column nor a parameter. {near}")

    def apply(
        self,
        target: str,
        old: Array,
        known: Quantities,
        draws: Positions,
        part: Part,
        until: float = np.inf,
    ) -> Array:
        """The target's new values, (draws or 1, cells in `part`), before the action `until`."""

        def lookup(name: str) -> Values:
            if self._is_target(name, target):
                return new
            if name not in self.quantities:
                return self.columns[name][part]
            values, spread = known[name].at(draws), self.quantities[name]
            return values[:, None] if spread is None else values[:, spread[part]]

        new = old[None]
        for step in self.steps:
            if step.target == target and step.action < until and step.mask[part].any():
                value = step.value
                given = parse(value).evaluate(lookup) if isinstance(value, str) else np.array(value)
                if given.dtype == object:
                    raise InputError(f"'{value}' holds text, and '{target}' needs numbers.")
                new = np.where(step.mask[part], _VERBS[step.verb](new, given), new)
        return new

    def values(self, old: Array, known: Quantities, draws: Positions, part: Part) -> Array:
        return self.apply(self.shock.name, old, known, draws, part)

    def selected_by(self, action: int) -> Positions:
        """The positions, among the touched cells, of those that one assignment selects."""
        return np.flatnonzero(np.any([s.mask for s in self.steps if s.action == action], axis=0))

    def trace(self, action: int, old: Array, known: Quantities, part: Positions) -> Move:
        """What one assignment does to the cells in `part`, whose baseline is `old`."""
        steps = [step for step in self.steps if step.action == action]
        column = steps[0].target
        before, after = (
            self.apply(column, old, known, POINT, part, until)[0] for until in (action, action + 1)
        )
        if self.shock.rate:
            effect, unit = 100 * (after - before), "percentage points"
        elif self.shock.range.holds(np.zeros(1)).all() and not (old == 1).all():
            effect, unit = after - before, "level"
        else:
            effect, unit = 100 * (after / before - 1), "percent"
        read = [n for step in steps if isinstance(step.value, str) for n in parse(step.value).names]
        return Move(
            column,
            before,
            after,
            ~np.isclose(before, after, rtol=1e-12, atol=0, equal_nan=True),
            effect,
            unit,
            (),
            steps[0].verb == "set" and not any(self._is_target(name, column) for name in read),
            any(name in self.quantities and known[name].uncertain for name in read),
        )

    def traits(self) -> list[Values]:
        """Cells that agree in all of these, and at the baseline, move alike in every draw."""
        spreads = [each for each in self.quantities.values() if each is not None]
        return [*(step.mask for step in self.steps), *self.columns.values(), *spreads]


class CovariateEdit(Edit):
    """Changes in covariates, which act through the terms that they move."""

    def bind(
        self, source: ShockCells, estimate: TradeCostEstimate, data: Table, prefix: str
    ) -> list[str]:
        """Find the terms that move, and return those among them that have no coefficient."""
        self.targets = {step.target for step in self.steps}
        for target in sorted(self.targets):
            follows = isinstance(data.derived.get(target), str)  # a lag, say, cannot
            if follows and (inner := (data.ingredients((target,)) - {target}) & self.targets):
                raise InputError(
                    f"'{target}' is derived from '{min(inner)}', and the scenario changes both. "
                    "Change one of them."
                )
        self.terms = {
            term: expression
            for term, expression in terms_of(estimate).items()
            if data.ingredients(expression) & self.targets
        }
        self.table, self.prefix = data.take(np.zeros(0, dtype=np.intp)), prefix
        needed = set().union(*(data.ingredients(each) for each in self.terms.values()))
        self.before = {name: source.read(name)[self.rows] for name in sorted(needed)}
        self.fixed: dict[str, Array] | None = None
        if text := [name for name in sorted(self.targets) if self.before[name].dtype == object]:
            raise InputError(f"'{text[0]}' holds text. Derive a 0/1 column and change that.")
        return [term for term in self.terms if term in estimate.omitted]

    def require_seen(self, data: Table, known: Quantities, draws: Positions) -> None:
        """Refuse a new category, which dummies would take for the reference."""
        factors = {term.split("::")[0].split(":")[-1] for term in self.terms if "::" in term}
        changed = {
            n: self.apply(n, self.before[n], known, draws, slice(None)) for n in self.targets
        }
        for name in sorted(factors & set(self.before)):
            new = np.ravel(self.table.following(self.before.__getitem__, changed)(name))
            new = new[pd.notna(new) & (new != self.before[name])]
            if len(unseen := new[~pd.Index(new).isin(pd.unique(data.values(name)))]):
                raise InputError(
                    f"'{name}' enters the estimate as categories, and none of them is {unseen[0]}. "
                    "Set it to a value that the data have."
                )

    def moves(
        self, known: Quantities, draws: Positions, part: Part, action: int | None = None
    ) -> dict[str, Array]:
        """The change in each term, (draws or 1, cells): in all, or that due to one assignment."""
        if self.fixed is not None and action is None:
            return {term: move[:, part] for term, move in self.fixed.items()}
        before = {name: values[part] for name, values in self.before.items()}
        touched = np.any([step.mask[part] for step in self.steps], axis=0)
        sides = []
        for until in (0, np.inf) if action is None else (action, action + 1):
            new = {n: self.apply(n, before[n], known, draws, part, until) for n in self.targets}
            sides.append(self.table.following(before.__getitem__, new))
        moves = {}
        for term, expression in self.terms.items():
            was, now = (parse(expression).evaluate(side) for side in sides)
            moves[term] = np.atleast_2d(np.where(touched & (now != was), now - was, 0.0))
        return moves

    def _factor(self, moves: Mapping[str, Array], known: Quantities, draws: Positions) -> Array:
        total = np.zeros((1, 1))
        for term, move in moves.items():
            slope = 1.0 if term == OFFSET else known[self.prefix + term].at(draws)[:, None]
            total = total + slope * move
        return np.exp(total)

    def values(self, old: Array, known: Quantities, draws: Positions, part: Part) -> Array:
        return self._factor(self.moves(known, draws, part), known, draws) * old

    def trace(self, action: int, old: Array, known: Quantities, part: Positions) -> Move:
        column = next(step.target for step in self.steps if step.action == action)
        move = super().trace(action, self.before[column][part], known, part)
        moves = {t: m for t, m in self.moves(known, POINT, part, action).items() if m.any()}
        moved = np.any([np.zeros(len(part)), *(m[0] for m in moves.values())], axis=0)
        # It may instead act only together with another assignment, as one side of a product does.
        together = self.moves(known, POINT, part) if len(self.targets) > 1 else {}
        for term, total in together.items():
            if column in self.table.ingredients(self.terms[term]):
                moved |= (total[0] != 0) & (move.before != move.after)
        effect = 100 * ((self._factor(moves, known, POINT) * old)[0] - 1)
        return replace(move, moved=moved, effect=effect, unit="percent of flows", terms=(*moves,))

    def traits(self) -> list[Values]:
        if self.fixed is not None:
            return [move[0] for move in self.fixed.values()]
        return [*super().traits(), *self.before.values()]


def kinds_of(traits: Iterable[Values], count: int) -> Kinds | None:
    """Sort cells into kinds that agree in every trait; None unless that saves most of the work."""
    codes = np.zeros(count, dtype=np.intp)
    for trait in traits:
        if not (trait == trait[0]).all():
            own = pd.factorize(trait, use_na_sentinel=False)[0]
            codes = pd.factorize(codes * count + own)[0]
        if 4 * (codes.max() + 1) > count:
            return None
    examples = np.zeros(codes.max() + 1, dtype=np.intp)
    examples[codes] = np.arange(count)
    return Kinds(codes, examples)
