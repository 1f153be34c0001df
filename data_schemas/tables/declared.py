"""Types that a DataFrame or a typed file declares, in the form that tables hold them."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..core.arrays import Array
from ..core.errors import InputError, suggestion
from ..core.names import match

NO_NAME = ("", ".", "..", "#N/A")
"""Cells that are missing even in a column of names."""

EXACT = 2**53
"""From here on, floats cannot hold every whole number."""


def widen_floats(single: NDArray[Any]) -> Array:
    """Single-precision numbers as the decimals that were typed: 0.1, not 0.10000000149."""
    values = single.astype(float)
    with np.errstate(all="ignore"):
        rows = np.flatnonzero((values != np.floor(values)) & (np.abs(values) > 1e-15))
        power = 10.0 ** (5 - np.floor(np.log10(np.abs(values[rows]))))
        for scale in (10 * power, power):  # seven digits, or six where they will do
            typed = np.round(single[rows] * scale) / scale
            fits = typed.astype(single.dtype) == single[rows]
            values[rows[fits]] = typed[fits]
    return values


def as_floats(column: "pd.Series[Any]") -> Array:
    """A numeric column in double precision, with NaN for a missing value."""
    if column.dtype.kind == "f" and column.dtype.itemsize == 4:  # type: ignore[union-attr]
        return widen_floats(column.to_numpy(dtype=np.float32, na_value=np.nan))
    return column.to_numpy(dtype=float, na_value=np.nan)


def holds_numbers(column: "pd.Series[Any]") -> bool:
    """Whether a column's cells are numbers, also if they are declared to be categories."""
    coded = isinstance(column.dtype, pd.CategoricalDtype)
    return pd.api.types.is_numeric_dtype(column.cat.categories if coded else column)


def as_categories(values: Any, ranks: NDArray[Any], *, ordered: bool) -> "pd.Categorical[Any]":
    """Values as categories in their declared order, which is that of each row's `ranks`."""
    codes, distinct = pd.factorize(values)
    lowest = np.full(len(distinct) + 1, np.iinfo(np.intp).max)
    np.minimum.at(lowest, codes, ranks)
    order = np.argsort(lowest[:-1], kind="stable")
    levels: Any = pd.Index(distinct)[order]
    if levels.dtype.kind == "f" and (levels % 1 == 0).all() and (abs(levels) < EXACT).all():
        levels = levels.astype(np.int64)
    return pd.Categorical.from_codes(np.append(np.argsort(order), -1)[codes], levels, ordered)


class Level(str):
    """A label of an ordered category, which compares with text by that order: low < mid < high."""

    ranks: Mapping[str, int]

    def _beyond(self, other: str) -> int:
        if (name := other if other in self.ranks else match(other, self.ranks)) is None:
            raise InputError(f"There is no level '{other}'. {suggestion(other, self.ranks)}")
        return self.ranks[self] - self.ranks[name]

    def __lt__(self, other: str) -> bool:
        return self._beyond(other) < 0

    def __le__(self, other: str) -> bool:
        return self._beyond(other) <= 0

    def __gt__(self, other: str) -> bool:
        return self._beyond(other) > 0

    def __ge__(self, other: str) -> bool:
        return self._beyond(other) >= 0


def as_texts(distinct: pd.Index) -> NDArray[Any]:
    """A column's distinct values as text, which keeps any order that the column declares."""
    texts = np.array(distinct.astype("string"), dtype=object)
    if isinstance(distinct, pd.CategoricalIndex) and distinct.ordered:
        ranks = {str(level): at for at, level in enumerate(distinct.categories.astype("string"))}
        if list(ranks) != sorted(ranks):
            for at, text in enumerate(texts):
                texts[at] = Level(text)
                texts[at].ranks = ranks
    return texts


def declared_levels(column: "pd.Series[Any]") -> pd.Index | None:
    """A categorical column's levels in order. Those of a 0/1 column are plain numbers."""
    if not isinstance(column.dtype, pd.CategoricalDtype):
        return None
    levels = column.cat.categories
    return None if levels.dtype.kind in "biuf" and list(levels) in ([0, 1], [0], [1]) else levels


def merges_as_floats(column: "pd.Series[Any]") -> bool:
    """Whether whole numbers are so long that two of them would become one float."""
    if column.dtype.kind not in "iu" or not column.count():
        return False
    if column.min() > -EXACT and column.max() < EXACT:
        return False
    distinct = column.dropna().unique()
    return len(np.unique(np.asarray(distinct, dtype=float))) < len(distinct)
