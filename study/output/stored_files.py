"""Read an output folder's CSV files and its draws back, exactly as they were written."""

from contextlib import suppress
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError
from ...data_schemas.core.expressions import Values
from ...data_schemas.core.hashes import digest
from ...report.formats.escaping import spreadsheet

_TEXT = (
    "estimate term interval scenario outcome region sector buyer_sector origin destination unit "
    "band parameter label source reason"
)


def _as_written(text: str) -> str:
    """Without the apostrophe that kept a spreadsheet from running it."""
    return text[1:] if text.startswith("'") and spreadsheet(text[1:]) == text else text


def read_rows(folder: Path, name: str, sha256: str) -> pd.DataFrame:
    """One CSV file of a run. NA is a name, and an empty number is missing."""
    path = folder / name
    if not path.is_file() or digest(path) != sha256:
        raise InputError(
            f"{path} is missing, or has changed since the run, as it does when a spreadsheet saves "
            "it. Restore it, or run the study again."
        )
    frame = pd.read_csv(path, dtype=str, keep_default_na=False)
    for column in frame:
        if column not in _TEXT.split():
            with suppress(ValueError, OverflowError):
                frame[column] = _numbers(frame[column].to_numpy(dtype=object))
                continue
        marked = (text for text in frame[column].unique() if text.startswith("'"))
        if plain := {text: _as_written(text) for text in marked}:
            frame[column] = frame[column].replace(plain)
    return frame.rename(columns=_as_written)


def _numbers(texts: Values) -> Values:
    """By Python's own parser, which gives back exactly the numbers that were written."""
    with suppress(ValueError):
        return texts.astype(np.int64)
    return np.where(texts == "", "nan", texts).astype(float)


class StoredDraws:
    """An open draws.nc."""

    def __init__(self, path: Path) -> None:
        import h5netcdf

        self._file = h5netcdf.File(path, "r")
        self._group = self._file["posterior"]

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *failure: object) -> None:
        self._file.close()

    @property
    def names(self) -> list[str]:
        """The variables along `draw`, in the order in which they were written."""
        return [name for name, each in self._group.variables.items() if len(each.dimensions) > 1]

    def axes(self, variable: str) -> dict[str, list[str]]:
        """A variable's axes after `draw`, with their labels."""

        def text(value: Any) -> str:
            return value.decode() if isinstance(value, bytes) else str(value)

        names = self._group[variable].dimensions[2:]
        return {axis: list(map(text, self._group[axis][:])) for axis in names}

    def values(self, variable: str) -> Array:
        """(draws, *axes)."""
        stored = self._group[variable]
        return np.asarray(stored[0]) if stored.shape[1] else np.empty(stored.shape[1:])

    def outcome(self, variable: str, scenario: str) -> Array:
        """One scenario's draws of an outcome, (cells, draws)."""
        values = self._group[variable][0, :, self.axes(variable)["scenario"].index(scenario)]
        return np.ascontiguousarray(values.reshape(len(values), -1).T)
