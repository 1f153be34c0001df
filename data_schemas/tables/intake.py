"""Accept a DataFrame wherever a table is wanted."""

from typing import TypeAlias

import pandas as pd

from ..core.errors import InputError
from ..core.names import label
from .cleaning import clean_table
from .table import Table
from .tidy import tidy

Data: TypeAlias = Table | pd.DataFrame


def as_table(data: Data, name: str = "the data") -> Table:
    """The data as a tidy table. The caller's frame is never changed."""
    return data if isinstance(data, Table) else tidy(clean_table(wrap_frame(data, name)))


def wrap_frame(data: pd.DataFrame, name: str = "the data") -> Table:
    """A DataFrame as a table, with its cells as they are."""
    if not isinstance(data, pd.DataFrame):
        raise InputError(
            f"{name.capitalize()} must be a pandas DataFrame or a table from hatband.read, "
            f"not {type(data).__name__}."
        )
    if data.empty:
        raise InputError(f"{name.capitalize()} has no rows. Check the filter that made it.")
    levels = [level for level in data.index.names if level is not None and level not in data]
    frame = (data.reset_index(levels) if levels else data).rename(columns=label)
    if not frame.columns.is_unique:
        twice = frame.columns[frame.columns.duplicated()]
        raise InputError(f"{name.capitalize()} has two columns called '{twice[0]}'. Rename one.")
    notes = []
    if not frame.index.is_unique and pd.api.types.is_integer_dtype(frame.index):
        notes.append(
            f"The index of {name} has repeats, so rows are counted from 0 in errors and results. "
            "Call reset_index(drop=True) before you assign fitted values to it."
        )
    if not frame.index.is_unique or isinstance(frame.index, pd.MultiIndex):
        frame = frame.reset_index(drop=True)
    return Table(frame, name).noting(*notes)
