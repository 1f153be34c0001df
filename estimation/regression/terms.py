"""Turn a formula's terms into named columns of numbers."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array, Mask, Positions
from ...data_schemas.core.errors import InputError, suggestion
from ...data_schemas.core.expressions import Values, quote
from ...data_schemas.core.limits import check_cells
from ...data_schemas.core.names import label, positions_among
from ...data_schemas.tables.declared import declared_levels
from ...data_schemas.tables.table import Table
from .formula import INTERCEPT, MAX_TERMS, Factor, Term, column_name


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
    return table.values(text) if text in table.frame else table.evaluate(text)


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


def _declared(table: Table, factor: Factor) -> pd.Index | None:
    name = column_name(factor.expression)
    return None if name is None else declared_levels(table.frame[table.column(name)])


def is_categorical(table: Table, factor: Factor, values: Values) -> bool:
    """Declared categories are such, and so is text, unless it is numbers and a stray word."""
    if factor.categorical or _declared(table, factor) is not None:
        return True
    if values.dtype != object:
        return False
    if _words(pd.unique(values[~pd.isna(values)])).mean() <= 0.5:
        _refuse_text(table, factor.expression, values, "a regressor")
    return True


_Column = tuple[str, str, Values]  # name, expression, values


def _dummies(table: Table, factor: Factor, values: Values, contrast: bool) -> list[_Column]:
    codes, levels = pd.factorize(values, sort=True)
    if (declared := _declared(table, factor)) is not None:
        order = np.argsort(positions_among(levels, map(label, declared)), kind="stable")
        codes, levels = np.argsort(order)[codes], levels[order]
    if len(levels) > MAX_TERMS:
        raise InputError(
            f"'{factor.name}' has {len(levels):,} categories, too many for dummies. "
            "Make it a fixed effect by putting it after the |."
        )
    check_cells(len(values) * len(levels), f"The dummies of '{factor.name}'")
    names = [label(level) for level in levels]
    base = names[0] if contrast else None
    if factor.reference is not None:
        base = factor.reference
        if base not in names:
            raise InputError(
                f"'{factor.name}' has no category {base} in the rows used. "
                f"{suggestion(base, names)}"
            )
    source = factor.expression if column_name(factor.expression) else f"({factor.expression})"
    literals = [repr(level if isinstance(level, str) else float(level)) for level in levels]
    return [
        (f"{factor.name}::{name}", f"{source} == {literal}", codes == at)
        for at, (name, literal) in enumerate(zip(names, literals, strict=True))
        if name != base or len(names) == 1
    ]


def expand(
    table: Table,
    terms: Sequence[Term],
    values: Mapping[str, Values],
    margins: set[frozenset[str]],
    intercept: bool = False,
) -> tuple[Block, dict[str, str]]:
    """The terms' columns, and the expression behind each.

    `values` holds each factor's values by expression. As in R, a category loses its first level
    when the rest of its term is among the `margins`; the empty set stands for the constant.
    """
    columns: dict[str, Values] = {INTERCEPT: np.ones(len(table))} if intercept else {}
    expressions = {}
    for term in terms:
        choices: list[list[_Column]] = []
        for factor in term:
            own = values[factor.expression]
            if is_categorical(table, factor, own):
                rest = frozenset(other.expression for other in term if other != factor)
                choices.append(_dummies(table, factor, own, rest in margins))
                margins = margins | ({rest} if not rest else set())
            else:
                plain = factor.name in table.frame
                choices.append(
                    [(factor.name, quote(factor.name) if plain else factor.expression, own)]
                )
        if len(columns) + math.prod(map(len, choices)) > MAX_TERMS:
            raise InputError(
                f"The formula makes over {MAX_TERMS:,} regressors. Turn categories into fixed "
                "effects by putting them after the |."
            )
        check_cells(len(table) * (len(columns) + math.prod(map(len, choices))), "The regressors")
        for parts in itertools.product(*choices):
            names, rules, arrays = zip(*parts, strict=True)
            name = ":".join(names)
            if name == INTERCEPT:
                raise InputError(f"'{INTERCEPT}' is the constant's name. Rename that column.")
            columns[name] = math.prod(arrays[1:], start=arrays[0])
            expressions[name] = " * ".join(f"({r})" for r in rules) if rules[1:] else rules[0]
    matrix = np.empty((len(table), len(columns)), order="F")
    for at, column in enumerate(columns.values()):
        matrix[:, at] = column
    return Block(tuple(columns), matrix), expressions
