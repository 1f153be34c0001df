"""A DataFrame's cells, made what they would be had it been saved as a file and read."""

import datetime
from collections.abc import Collection
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..core.errors import InputError
from ..core.names import label
from ..core.roles import NAME_ROLES, role_of
from .coding import column_codes, shallow_copy
from .declared import EXACT, NO_NAME, as_categories
from .table import Table

_PROBE = 30


def as_text(value: object, point: str = ".") -> str:
    """A typed cell as a text file would hold it."""
    if isinstance(value, float):
        return label(value).replace(".", point)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else label(value)


def clean_table(table: Table, missing: Collection[str] = (), text: Collection[str] = ()) -> Table:
    """The table with text trimmed, empty strings missing, and numbers in text or objects typed.

    `missing` are further marks for a missing cell, and the columns in `text` hold text.
    """
    changed: dict[str, Any] = {}
    rates, notes = set(table.rates), list[str]()
    named = {name for role, name in table.columns.items() if role in NAME_ROLES}
    for name, dtype in table.frame.dtypes.items():
        name = str(name)
        if dtype.kind not in "OU" and name not in text:
            continue
        try:
            codes, distinct = column_codes(table.frame, name)
        except (TypeError, NotImplementedError):  # lists or shapes in cells
            continue
        if isinstance(distinct, pd.CategoricalIndex):
            distinct = distinct.astype(distinct.categories.dtype)
        if distinct.dtype.kind in "biufM" and name not in text:
            continue
        is_name = name in named or role_of(name) in NAME_ROLES
        cells = None
        if name not in text and not (is_name and distinct.inferred_type == "string"):
            cells = _as_numbers(table, name, distinct, missing, notes, rates)
        if cells is None and (cells := _as_trimmed_text(distinct, missing)) is None:
            continue
        changed[name] = pd.api.extensions.take(cells, codes, allow_fill=True)
        if isinstance(dtype, pd.CategoricalDtype):
            ranks = table.frame[name].cat.codes.to_numpy(np.intp)
            changed[name] = as_categories(changed[name], ranks, ordered=bool(dtype.ordered))
    if not changed:
        return table
    frame = shallow_copy(table.frame)
    for name, values in changed.items():
        frame[name] = values
    return replace(table, frame=frame, rates=frozenset(rates)).noting(*notes)


def _as_numbers(
    table: Table,
    name: str,
    distinct: pd.Index,
    missing: Collection[str],
    notes: list[str],
    rates: set[str],
) -> np.ndarray | None:
    """The distinct cells as numbers, if that is what they all are, or mark as missing."""
    probe = [as_text(cell).casefold() for cell in distinct[:_PROBE]]
    if not any(
        cell in ("true", "false") or cell.strip("$€£¥(+-−.")[:1].isdigit() for cell in probe
    ):
        return None
    import pyarrow

    from .numerals import Numerals, Typist

    # Identifiers such as 12_345 may be many, and a few are enough to show that they are text.
    few = Numerals(pyarrow.array(probe, pyarrow.large_string()), [m.casefold() for m in missing])
    if not {"true", "false"} & set(probe) and (few.are_codes or not few.points):
        return None
    typist = Typist(table.source, pd.RangeIndex(len(distinct)), missing=missing)
    cells = distinct if distinct.inferred_type == "string" else list(map(as_text, distinct))
    try:
        typed = typist.columns({name: pyarrow.array(list(cells), pyarrow.large_string())})[name]
    except InputError:  # raised again, with its row, to whoever needs the numbers
        return None
    if not isinstance(typed, np.ndarray) or (typed.dtype.kind == "i" and typed.max() >= EXACT):
        return None
    if distinct.inferred_type == "string" and _are_codes(distinct, typed):
        return None
    notes += typist.notes
    rates |= typist.rates
    return typed


def _are_codes(texts: pd.Index, numbers: np.ndarray) -> bool:
    """Whether text such as 10.1 and 10.10 would become one number."""
    known = numbers[~np.isnan(numbers)]
    if len(np.unique(known)) == len(known):
        return False
    return len({label(text) for text in texts[~np.isnan(numbers)]}) > len(np.unique(known))


def _as_trimmed_text(distinct: pd.Index, missing: Collection[str]) -> np.ndarray | None:
    """The distinct cells as trimmed text or None; or None if they are that already."""
    if distinct.inferred_type == "string":
        odd = distinct.str.contains(r"^ | $|  |[^ -~]") | distinct.isin([*NO_NAME, *missing])
        if not odd.any():
            return None
    texts = [as_text(cell) for cell in distinct]
    cells = [None if text in NO_NAME or text in missing else text for text in texts]
    return None if cells == list(distinct) else np.array(cells, dtype=object)
