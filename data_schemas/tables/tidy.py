"""One spelling for each region and sector, and years in place of yearly dates."""

import re
from collections import Counter, defaultdict
from dataclasses import replace
from datetime import date, timedelta

import numpy as np
import pandas as pd

from ..core.errors import InputError, listing
from ..core.names import code_number, fold, label
from ..core.roles import REGION_ROLES, SECTOR_ROLES
from .coding import column_codes, shallow_copy
from .declared import as_categories, holds_numbers
from .table import Table

_TIME = r"(?:[ T]\d\d?:\d\d.*)?"
_MONTH = r"(?:\d\d?|[^\W\d]{3,9}\.?)"
_DATES = (
    re.compile(rf"(\d{{4}})[-/.]\d\d?[-/.]\d\d?{_TIME}"),
    re.compile(rf"{_MONTH}[-/. ]+{_MONTH}[-/., ]+(\d{{4}}|\d\d){_TIME}"),
    re.compile(r"\d\d?[a-zA-Z]{3}(\d{4})"),
)


def tidy(table: Table) -> Table:
    """The table with the columns that identify its rows in a regular form."""
    for roles in (REGION_ROLES, SECTOR_ROLES):
        table = _one_spelling(table, columns_for(table, roles), zeros=roles == SECTOR_ROLES)
    for name in columns_for(table, ("period",)):
        table = _years(table, name)
    return _same_levels(table)


def _same_levels(table: Table) -> Table:
    """Origins and destinations with one list of categories, without which they do not compare."""
    ends = [table.frame[name] for name in columns_for(table, ("origin", "destination"))]
    if (
        len(ends) < 2
        or any(end.dtype != "category" for end in ends)
        or ends[0].dtype == ends[1].dtype
    ):
        return table
    levels = ends[0].cat.categories.union(ends[1].cat.categories, sort=False)
    frame = shallow_copy(table.frame)
    for end in ends:
        frame[end.name] = end.cat.set_categories(levels, ordered=False)
    return replace(table, frame=frame)


def columns_for(table: Table, roles: tuple[str, ...]) -> list[str]:
    """The columns that play any of these roles beyond doubt."""
    names = []
    for role in roles:
        try:
            names.append(table.find(role))
        except InputError:  # raised again to whoever needs the role
            continue
    return [name for name in dict.fromkeys(names) if name is not None]


def relabel(table: Table, names: list[str], new: dict[str, str]) -> Table:
    """The table with some labels replaced in these columns, which then hold text."""
    frame = shallow_copy(table.frame)
    for name in names:
        codes, uniques = column_codes(frame, name)
        texts = [new.get(label(value), label(value)) for value in uniques]
        before, frame[name] = frame[name], np.array([*texts, None], dtype=object)[codes]
        if isinstance(before.dtype, pd.CategoricalDtype):
            ranks = before.cat.codes.to_numpy(np.intp)
            frame[name] = as_categories(frame[name], ranks, ordered=bool(before.cat.ordered))
    return replace(table, frame=frame)


def _one_spelling(table: Table, names: list[str], *, zeros: bool) -> Table:
    """With `zeros`, leading zeros tell codes apart, as they do sectors 01 and 001."""
    counts: Counter[str] = Counter()
    texts = [name for name in names if not holds_numbers(table.frame[name])]
    # If origins are 01 and AB, destinations that happen to be all digits are names too.
    pair = [name for name in columns_for(table, ("origin", "destination")) if name in names]
    mixed = bool(set(pair) & set(texts)) and bool(set(pair) - set(texts))
    texts = list(dict.fromkeys(texts + pair * mixed))
    padded = False
    for name in texts:
        codes, distinct = column_codes(table.frame, name)
        for value, count in zip(distinct, np.bincount(codes + 1)[1:].tolist(), strict=True):
            counts[label(value)] += count
            padded |= label(value) != value
    if padded or mixed:
        table = relabel(table, texts, {})
    spellings: dict[str | int, list[str]] = defaultdict(list)
    # A code keeps the zeros that a spreadsheet took from some of its cells.
    for text in sorted(counts, key=lambda t: (-len(t) if t.isdigit() else -counts[t], t)):
        number = None if zeros else code_number(text)
        spellings[fold(text) if number is None else number].append(text)
    new = {other: first for first, *others in spellings.values() for other in others}
    if not new:
        return table
    merged = relabel(table, texts, new)
    keys = list(dict.fromkeys([*table.key_columns().values(), *names]))
    shown = listing(f"'{other}' and '{first}'" for other, first in new.items())
    if merged.frame.duplicated(keys).any() and not table.frame.duplicated(keys).any():
        return table.noting(
            f"{table.source}: {shown} differ only in letter case or leading zeros, and were kept "
            "apart because each has its own rows for the same keys. If they are one, remove the "
            "repeated rows."
        )
    return merged.noting(f"{table.source}: took {shown} for the same name.")


def _year(value: object) -> int | None:
    if isinstance(value, int | np.integer) and 10_000 < value < 60_000:
        day = date(1899, 12, 30) + timedelta(int(value))  # as a spreadsheet counts days
        return day.year if (day.month, day.day) in ((1, 1), (12, 31)) else None
    for pattern in _DATES:
        if found := pattern.fullmatch(label(value)):
            year = int(found[1])
            return year if len(found[1]) == 4 else year + (1900 if year > 45 else 2000)
    return None


def _years(table: Table, name: str) -> Table:
    if not len(table) or _year(table.frame[name].iloc[0]) is None:
        return table
    codes, dates = column_codes(table.frame, name)
    years = [_year(day) for day in dates]
    if None in years or len(set(years)) < len(years):
        return table
    values = np.array([*years, np.nan], dtype=float)[codes]
    frame = shallow_copy(table.frame)
    frame[name] = values if (codes < 0).any() else values.astype(np.int64)
    return replace(table, frame=frame)
