"""Turn a formula's terms into named columns of numbers."""

import itertools
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array, Mask, Positions
from ...data_schemas.core.errors import InputError
from ...data_schemas.core.expressions import Values, parse, quote
from ...data_schemas.core.limits import EXPRESSION_LENGTH, check_cells
from ...data_schemas.core.names import label, positions_among
from ...data_schemas.core.spelling import term_key
from ...data_schemas.tables.declared import declared_levels
from ...data_schemas.tables.table import Table, has_column
from .formula import INTERCEPT, MAX_TERMS, Factor, Term, column_name
from .hints import refuse_stata_name

_FEW_EMPTY = 10  # empty categories of a term, up to which each is reported by its name


@dataclass(frozen=True, eq=False)
class Block:
    """Named columns; `values` is (rows, names)."""

    names: tuple[str, ...]
    values: Array

    def take(self, rows: Mask | Positions) -> "Block":
        return Block(self.names, self.values.T.take(np.arange(len(self.values))[rows], axis=1).T)

    def without(self, names: Mapping[str, object]) -> "Block":
        kept = [at for at, name in enumerate(self.names) if name not in names]
        if len(kept) == len(self.names):
            return self
        return Block(tuple(self.names[at] for at in kept), self.values[:, kept])


def evaluate(table: Table, text: str) -> Values:
    """A column, or an expression, for each row."""
    if text in table.frame:
        return table.values(text)
    for name in parse(text).names if "." in text else ():
        if not has_column(table, name):
            refuse_stata_name(name)
    return table.evaluate(text)


def numeric(table: Table, text: str, what: str) -> Array:
    """A column or expression that must hold numbers."""
    values = evaluate(table, text)
    if values.dtype == object:
        _refuse_text(table, text, values, what)
    return values


def _words(values: Values) -> Mask:
    return np.asarray(pd.isna(pd.to_numeric(values, errors="coerce")) & ~pd.isna(values))


def _refuse_text(table: Table, text: str, values: Values, what: str) -> None:
    words = _words(values)
    raise table.error(
        column_name(text) or text,
        words if words.any() else np.ones(len(values), dtype=bool),
        f"{what} must be a number, but the column holds text",
        "Correct the cell, or leave it empty if it is missing. For categories write i(column).",
    )


def _declared_order(table: Table, factor: Factor) -> pd.Index | None:
    name = column_name(factor.expression)
    return None if name is None else declared_levels(table.frame[table.column(name)])


def is_categorical(table: Table, factor: Factor, values: Values) -> bool:
    """Declared categories are such, and so is text, unless it is numbers and a stray word."""
    if factor.categorical or _declared_order(table, factor) is not None:
        return True
    if values.dtype != object:
        return False
    if _words(pd.unique(values[~pd.isna(values)])).mean() <= 0.5:
        _refuse_text(table, factor.expression, values, "a regressor")
    return True


@dataclass(frozen=True, eq=False)
class _Dummies:
    """A factor's dummies: each row's, or -1 for none, and each one's name and condition."""

    codes: Positions
    names: list[str]
    rules: list[str]
    hidden: str  # the condition for the rows that have none


def _dummies(table: Table, factor: Factor, values: Values, contrast: bool) -> _Dummies:
    codes, levels = pd.factorize(values, sort=True)
    if (declared := _declared_order(table, factor)) is not None:
        order = np.argsort(positions_among(levels, map(label, declared)), kind="stable")
        codes, levels = np.argsort(order)[codes], levels[order]
    members: dict[str, list[int]] = {}
    for at, name in enumerate(factor.choices.merged([label(own) for own in levels], factor.name)):
        members.setdefault(name, []).append(at)
    shown = factor.choices.shown(list(members), factor.name, contrast=contrast)
    source = factor.expression if column_name(factor.expression) else f"({factor.expression})"
    places, names, rules = np.full(len(levels), -1), list[str](), []
    for name, own in itertools.compress(members.items(), shown):
        places[own] = len(names)
        names.append(f"{factor.name}::{name}")
        rules.append(_membership_condition(source, levels[own]))
    return _Dummies(places[codes], names, rules, _membership_condition(source, levels[places < 0]))


def _membership_condition(source: str, levels: Values) -> str:
    texts = [repr(str(level) if isinstance(level, str) else float(level)) for level in levels]
    return f"{source} == {texts[0]}" if len(texts) == 1 else f"{source} in [{', '.join(texts)}]"


def _product(rules: Sequence[str]) -> str:
    return " * ".join(f"({rule})" for rule in rules) if rules[1:] else rules[0]


class _TermColumns:
    """A term's columns. Each row has its `amount` in the column `places` gives, or -1 for none."""

    def __init__(self, table: Table, term: Term, parts: Sequence[_Dummies | Values]) -> None:
        self._table, self._term, self._parts = table, term, parts
        numbers = [part for part in parts if not isinstance(part, _Dummies)]
        self.amount = math.prod(numbers[1:], start=numbers[0]) if numbers else np.ones(len(table))
        self.places: Positions | None = None
        sets = [part for part in parts if isinstance(part, _Dummies)]
        if not sets:
            self.rules = dict([self._described(())])
            return
        shape = [len(each.names) for each in sets]
        if (size := math.prod(shape)) > 2**62:
            raise _too_many(term, size)
        used = np.all([self.amount != 0, *(each.codes >= 0 for each in sets)], axis=0)
        cells: Any = (
            np.ravel_multi_index([each.codes[used] for each in sets], shape) if size else []
        )
        filled = np.unique(np.asarray(cells, dtype=np.intp))
        kept = np.arange(size) if size - len(filled) <= _FEW_EMPTY else filled
        if len(kept) > MAX_TERMS:
            raise _too_many(term, len(kept))
        self.places = np.full(len(table), -1)
        self.places[used] = np.searchsorted(kept, cells)
        chosen = list(zip(*np.unravel_index(kept, shape), strict=True)) if size else []
        self.rules = dict(map(self._described, chosen))
        if len(kept) < size:
            self.rules |= self._empty(size - len(kept), sets, chosen)

    def _described(self, cell: Sequence[int]) -> tuple[str, str]:
        names, rules, levels = [], [], iter(cell)
        for factor, part in zip(self._term, self._parts, strict=True):
            if isinstance(part, _Dummies):
                at = next(levels)
                names.append(part.names[at])
                rules.append(part.rules[at])
            else:
                names.append(factor.name)
                rules.append(self._rule(factor))
        return ":".join(names), _product(rules)

    def _rule(self, factor: Factor) -> str:
        return quote(factor.name) if factor.name in self._table.frame else factor.expression

    def _empty(
        self, count: int, sets: list[_Dummies], filled: Sequence[Sequence[int]]
    ) -> dict[str, str]:
        """One column of zeros for all the empty cells, so that no scenario moves them unseen."""
        cells = (" and ".join(s.rules[at] for s, at in zip(sets, c, strict=True)) for c in filled)
        pairs = list(zip(self._term, self._parts, strict=True))
        rules = [self._rule(factor) for factor, part in pairs if not isinstance(part, _Dummies)]
        outside = f"not ({' or '.join([*cells, *(each.hidden for each in sets)])})"
        if len(outside) + sum(len(rule) + 5 for rule in rules) < EXPRESSION_LENGTH - 2:
            rules.append(outside)
        name = f"{':'.join(factor.name for factor in self._term)} in {count:,} empty categories"
        return {name: _product(rules or ["0"])}


def _too_many(term: Term, count: int) -> InputError:
    sets = "^".join(factor.name for factor in term if factor.categorical) or term[0].name
    slopes = ":".join(factor.name for factor in term[1:] if not factor.categorical)
    effect = f"{sets}[[{slopes}]]" if slopes and term[0].categorical else sets
    return InputError(
        f"'{':'.join(factor.name for factor in term)}' has {count:,} categories, too many for "
        f"dummies. Make it a fixed effect by putting it after the |, as {effect}."
    )


def _spans(whole: Mapping[str, bool], part: Mapping[str, bool]) -> bool:
    """Whether one term's columns span another's. Each maps its factors to being categorical."""
    return whole.keys() == part.keys() and all(whole[name] >= part[name] for name in part)


def expand(
    table: Table,
    terms: Sequence[Term],
    values: Mapping[str, Values],
    beside: Sequence[Term] = (),
    *,
    constant: bool = False,
    intercept: bool = False,
) -> tuple[Block, dict[str, str]]:
    """The terms' columns, and the expression behind each.

    `values` holds each factor's values by expression. As in R, a category loses its first level
    when the rest of its term is a term too, here or `beside` them, or is the `constant`.
    """
    factors = {factor for term in (*beside, *terms) for factor in term}
    kinds = {factor: is_categorical(table, factor, values[factor.expression]) for factor in factors}

    def shape(term: Iterable[Factor]) -> dict[str, bool]:
        return {term_key(factor.expression): kinds[factor] for factor in term}

    def is_whole(term: Term) -> bool:
        """Whether it has every category, if only with the constant's help."""
        spare = constant and len(term) == 1
        return all(
            not (own.keep or own.bins or own.width or own.references.ranged)
            and len(own.references.names) <= spare
            for own in (factor.choices for factor in term)
        )

    margins = [shape(term) for term in (*beside, *terms) if is_whole(term)] + [{}] * constant
    built, expressions = [], dict[str, str]()
    for term in terms:
        parts: list[_Dummies | Values] = []
        for factor in term:
            own, rest = values[factor.expression], shape(f for f in term if f != factor)
            contrast = kinds[factor] and any(_spans(margin, rest) for margin in margins)
            parts.append(_dummies(table, factor, own, contrast) if kinds[factor] else own)
        if len(term) == 1 and kinds[term[0]]:
            margins.append({})
        columns = _TermColumns(table, term, parts)
        if INTERCEPT in columns.rules:
            raise InputError(f"'{INTERCEPT}' is the constant's name. Rename that column.")
        for name, rule in list(columns.rules.items()):  # a bin may be named after a category
            del columns.rules[name]
            while expressions.get(name, rule) != rule:
                name += "'"
            columns.rules[name] = rule
        built.append(columns)
        expressions |= columns.rules
        if intercept + len(expressions) > MAX_TERMS:
            raise InputError(
                f"The formula makes over {MAX_TERMS:,} regressors. Turn categories into fixed "
                "effects by putting them after the |."
            )
    names = (*[INTERCEPT] * intercept, *expressions)
    return Block(names, _matrix(len(table), names, built)), expressions


def _matrix(rows: int, names: Sequence[str], terms: Sequence[_TermColumns]) -> Array:
    check_cells(rows * len(names), "The regressors")
    matrix, place = np.zeros((rows, len(names)), order="F"), {n: at for at, n in enumerate(names)}
    if INTERCEPT in place:
        matrix[:, 0] = 1
    for term in terms:
        columns = np.array([place[name] for name in term.rules], dtype=np.intp)
        if term.places is None:
            matrix[:, columns[0]] = term.amount
        else:
            used = np.flatnonzero(term.places >= 0)
            matrix[used, columns[term.places[used]]] = term.amount[used]
    return matrix
