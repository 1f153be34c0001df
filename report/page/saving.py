"""The files under `tables/`, and CSV that is safe to open in a spreadsheet."""

import csv
import re
from collections.abc import Sized
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ..formats.escaping import spreadsheet
from ..formats.sheet import TEXT_FORMATS, Format, Sheet
from ..tables.regression import family
from ..tables.tables import table

if TYPE_CHECKING:
    from ...estimation.core.estimate import Estimate
    from .run_view import RunView

_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)
_MANY_ROWS = 5000
"""From here on Arrow writes the rows, which is several times faster than pandas."""


def write_csv(frame: pd.DataFrame, path: Path, *, append: bool = False) -> None:
    """Write the columns at full precision in UTF-8. With `append`, add rows and no header."""
    safe, seen = frame.copy(deep=False), [str(name) for name in frame.columns]
    header, simple = [spreadsheet(name) for name in seen], True
    for at, kind in enumerate(frame.dtypes):
        if kind.kind not in "fiu":
            column = frame.iloc[:, at]
            values = column.dropna().unique()
            texts = [value for value in values if isinstance(value, str)]
            seen, simple = seen + texts, simple and len(texts) == len(values)
            if risky := {text: spreadsheet(text) for text in texts if spreadsheet(text) != text}:
                safe.isetitem(at, np.array([risky.get(v, v) for v in column], dtype=object))
    marks = set("".join(seen))
    fast = simple and len(frame) >= _MANY_ROWS and frame.shape[1] > 1 and not marks & set(',"\r\n')
    with path.open("ab" if append else "wb") as file:
        safe.head(0 if fast else len(safe)).to_csv(
            file,
            index=False,
            header=not append and header,
            encoding="utf-8",
            lineterminator="\n",
            # Python would leave a lone carriage return unquoted, and it would start a new row.
            quoting=csv.QUOTE_NONNUMERIC if "\r" in marks else csv.QUOTE_MINIMAL,
        )
        if fast:
            import pyarrow as pa
            from pyarrow import csv as arrow_csv

            columns = [pa.array(column, from_pandas=True) for _, column in safe.items()]
            options = arrow_csv.WriteOptions(include_header=False, quoting_style="none")
            arrow_csv.write_csv(pa.table(columns, names=header), file, options)


def file_name(name: str, taken: set[str]) -> str:
    """A stem that any file system accepts and that differs from those `taken`, which it joins."""
    stem = re.sub(r"[^\w-]+", "_", name)[:50].strip("_-") or "table"
    stem = free = f"{stem}_table" if _DEVICES.fullmatch(stem) else stem
    count = 1
    while free.casefold() in taken:
        count += 1
        free = f"{stem}_{count}"
    taken.add(free.casefold())
    return free


def families(result: "RunView") -> dict[str, dict[str, "Estimate"]]:
    """The estimates that share a table: the whole ones under "", and each split one's parts."""
    found: dict[str, dict[str, Estimate]] = {"": {}}
    for name, fit in result.fits.items():
        whole, label = family(name)
        found.setdefault(whole if label else "", {})[name] = fit
    return {name: fits for name, fits in found.items() if fits}


def runs_down(name: str, fits: Sized) -> bool:
    """Whether one of the `families` is split so many ways that each part should be a row."""
    return bool(name) and len(fits) > 5


def _sheets(result: "RunView") -> list[tuple[str, Sheet, tuple[Format, ...]]]:
    presentation, effects = result._presentation, result.counterfactual
    found = [
        (name, sheet, presentation.formats(name))
        for name, sheet in presentation.sheets(result).items()
    ]
    for name, fits in families(result).items():
        title, down = name or "Estimates", runs_down(name, fits)
        sheet = table(fits, title=title, transpose=down, **presentation.naming)
        found.append((f"estimates_{name}", sheet, TEXT_FORMATS))
    if effects is not None:
        sheet = table(effects, title="Effects", **presentation.naming)
        found.append(("effects", sheet, TEXT_FORMATS))
    return found


def write_tables(result: "RunView", folder: Path) -> None:
    """Fill `folder` with the study's own tables, the usual ones, and each exhibit as CSV."""
    folder.mkdir(parents=True, exist_ok=True)
    taken: set[str] = set()
    for name, sheet, formats in _sheets(result):
        stem = file_name(name, taken)
        if sheet.title and not sheet.label and stem.isascii():
            sheet = replace(sheet, label=f"tab:{stem}")
        for format in formats:
            sheet.save(folder / f"{stem}.{format}")
    taken.clear()
    for exhibit in result.exhibits:
        write_csv(exhibit.frame, folder / f"{file_name(exhibit.name, taken)}.csv")
