"""A column as a number for each row and a list of distinct values, worked out once per frame.

Cleaning, checking and grouping all start from these codes, and finding them is most of their cost.
"""

import weakref
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..core.arrays import Positions


class Coded(NamedTuple):
    """`codes` is each row's position among `distinct`, or -1 if it is empty. It is read-only."""

    codes: Positions
    distinct: pd.Index


# By the frame's identity, so that nothing is pickled, hashed or kept alive with a table.
_KNOWN: dict[int, dict[str, tuple[Any, Coded]]] = {}


def column_codes(frame: pd.DataFrame, name: str) -> Coded:
    """A column's codes, with its distinct values in order of appearance."""
    known, column = _known_of(frame), frame[name]
    if name not in known or not _is_unchanged(known[name][0], column):
        codes, distinct = _factorize(column)
        codes.flags.writeable = False
        known[name] = _snapshot(column, distinct), Coded(codes, distinct)
    return known[name][1]


def shallow_copy(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame whose columns can be replaced, and which starts with the codes of the original."""
    copy = frame.copy(deep=False)
    _known_of(copy).update(_known_of(frame))
    return copy


def _known_of(frame: pd.DataFrame) -> dict[str, tuple[Any, Coded]]:
    if id(frame) not in _KNOWN:
        _KNOWN[id(frame)] = {}
        weakref.finalize(frame, _KNOWN.pop, id(frame), None)
    return _KNOWN[id(frame)]


def _holds_integers(column: "pd.Series[Any]") -> bool:
    return isinstance(column.dtype, np.dtype) and column.dtype.kind == "i"


def _factorize(column: "pd.Series[Any]") -> tuple[Positions, pd.Index]:
    """As pandas does it, but many integers in a narrow range are looked up instead of hashed."""
    if len(column) < 50_000 or not _holds_integers(column):
        return pd.factorize(column)
    values, rows = column.to_numpy(), len(column)
    low, high = int(values.min()), int(values.max())
    if high - low > rows / 4:
        return pd.factorize(column)
    offsets, first = np.subtract(values, low, dtype=np.intp), np.full(high - low + 1, rows)
    np.minimum.at(first, offsets, np.arange(rows))
    order = np.argsort(first)
    ranks = np.empty(len(order), dtype=np.intp)
    ranks[order] = np.arange(len(order))
    return ranks.take(offsets), pd.Index(values[first[order[: np.count_nonzero(first < rows)]]])


def _snapshot(column: "pd.Series[Any]", distinct: pd.Index) -> Any:
    """A copy of the cells. Whole numbers, such as years, take no more bytes than they need."""
    if not (len(column) and _holds_integers(column)):
        return column.array.copy()
    reach = min(int(distinct.min()), -1 - int(distinct.max()))
    return column.to_numpy().astype(np.min_scalar_type(reach))


def _is_unchanged(before: Any, column: "pd.Series[Any]") -> bool:
    """A user may edit a table's frame in place, so codes are trusted only for the same cells."""
    if isinstance(before, np.ndarray):
        return _holds_integers(column) and np.array_equal(before, column.to_numpy())
    now: Any = column.array
    if type(before) is not type(now) or before.dtype != now.dtype or len(before) != len(now):
        return False
    if isinstance(now, pd.arrays.ArrowExtensionArray):  # an edit replaces Arrow's array
        return before.__arrow_array__() is now.__arrow_array__()
    if isinstance(now, pd.arrays.NumpyExtensionArray):
        old, new = np.asarray(before), np.asarray(now)
        if old.dtype.kind in "iub":
            return np.array_equal(old, new)
        return old.tobytes() == new.tobytes()  # for text, the addresses of the same strings
    return bool(before.equals(now))
