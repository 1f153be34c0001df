"""Read a file as a table, in whichever format and however it was saved."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from ..core.errors import HatbandError, InputError, require_choice, suggestion
from ..core.limits import UNPACKED
from ..core.names import fold, resolve
from ..core.roles import NAME_ROLES, role_of
from ..formats import binary
from ..formats.cells import Body, Cells, find_table
from ..formats.delimited import split_text
from ..formats.unpack import unpack
from ..tables.intake import as_table
from ..tables.numerals import Typist, whole_if_possible
from ..tables.table import Table
from ..tables.tidy import tidy
from .known_datasets import is_matrix, recognise, unstack

_R_MARKS = (b"RDX2\n", b"RDX3\n", b"RDA2\n", b"RDA3\n", b"X\n\0\0\0")
_STATA_MARKS = (b"<stata_dta>", *(bytes([v, o, 1]) for v in range(102, 116) for o in (1, 2)))


def read(
    path: str | Path | pd.DataFrame,
    *,
    columns: Mapping[str, str] | None = None,
    units: Mapping[str, Literal["percent", "fraction"]] | None = None,
    select: Sequence[str] | None = None,
    sheet: str | None = None,
    member: str | None = None,
    header: int | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: Literal[".", ","] | None = None,
    missing: Sequence[str | float] = (),
    text: Sequence[str] = (),
    matrix: bool | str | None = None,
) -> Table:
    """Read a CSV, Excel, Parquet, Stata or R file, compressed or not, or give a DataFrame roles.

    The format, encoding, delimiter, header and number style are found from the content. The
    options settle what the content leaves open.

    Args:
        columns: The column that plays each role, where its name is not a usual one.
        units: For columns of rates, "percent" or "fraction". Percentages are divided by 100.
        select: The only columns to keep.
        sheet: The Excel sheet, or the data frame in an R file.
        member: The file inside a zip archive.
        header: The number of the row that names the columns, counted from 1.
        encoding, delimiter, decimal: The code page, the mark between cells and the decimal mark.
        missing: Further cells that mean "missing", such as -999.
        text: Columns to keep as text though they look like numbers.
        matrix: Whether origins run down and destinations across, or the name for a matrix's cells.
    """
    roles = dict(columns or {})
    if isinstance(path, pd.DataFrame):
        return tidy(replace(as_table(path), columns=roles)).in_units(units or {})
    if decimal is not None:
        require_choice("decimal", decimal, (".", ","))
    source = Path(path).name
    named = {fold(name) for role, name in roles.items() if role in NAME_ROLES}
    with _reading(source):
        data = unpack(_load(Path(path)), source, member)
        frame = _typed_frame(data, source, sheet, named)
        if frame is not None:
            body = binary.typed_body(frame, source, len(data))
        else:
            cells, mark, warning = _cells(data, source, sheet, encoding, delimiter, decimal)
            body = find_table(cells, source, header)
            body = replace(body, delimiter=mark, notes=(*filter(None, [warning]), *body.notes))
            del cells
        del data, frame
    if matrix or (matrix is None and is_matrix(body)):
        body = unstack(body, matrix if isinstance(matrix, str) else "value", source)
    if select is not None:
        kept = resolve(select, body.columns, f"column in {source} called")
        body = replace(body, columns={name: body.columns[name] for name in kept})
    return _table(body, source, roles, decimal, missing, text).in_units(units or {})


@contextmanager
def _reading(source: str) -> Iterator[None]:
    """The libraries behind the formats raise exceptions of every class on a damaged file."""
    try:
        yield
    except HatbandError:
        raise
    except MemoryError:
        raise InputError(f"{source} is damaged, or too large for this machine's memory.") from None
    except Exception as failure:
        cause = f"{type(failure).__name__}: {failure}"[:150]
        raise InputError(
            f"{source} is damaged or cut short ({cause}). Save or download it again."
        ) from failure


def _load(path: Path) -> bytes:
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name a file in it.")
        if not path.is_file():
            files = [file.name for file in path.parent.glob("*") if file.is_file()]
            advice = suggestion(path.name, sorted(files))
            raise InputError(
                f"There is no file {path}. {advice if 'mean' in advice else 'Check the path.'}"
            )
        UNPACKED.check(path.stat().st_size, f"{path.name} has")
        return path.read_bytes()
    except OSError as failure:
        raise InputError(
            f"Cannot open {path}: {failure.strerror}. Check its permissions, and close any "
            "program that has it open."
        ) from None


def _typed_frame(
    data: bytes, source: str, sheet: str | None, named: set[str]
) -> pd.DataFrame | None:
    if data.startswith(b"PAR1") and b"\0" in data:
        return binary.read_parquet(data, source)
    if data.startswith(_STATA_MARKS):
        return binary.read_stata(data, named)
    if data.startswith(_R_MARKS):
        return binary.read_r(data, source, sheet)
    return None


def _cells(
    data: bytes,
    source: str,
    sheet: str | None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
) -> tuple[Cells, str, str]:
    """A sheet's or text file's cells, its delimiter, and any warning."""
    if data.startswith(b"PK\x03\x04"):
        return binary.split_workbook(data, source, sheet, decimal or "."), ",", ""
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        return binary.split_old_workbook(data, source, sheet, decimal or "."), ",", ""
    if sheet is not None:
        raise InputError(f"{source} is a text file and has no sheets. Remove sheet.")
    return split_text(data, source, encoding, delimiter)


def _table(
    body: Body,
    source: str,
    roles: dict[str, str],
    decimal: str | None,
    missing: Sequence[str | float],
    text: Sequence[str],
) -> Table:
    codes = resolve(text, body.columns, f"column in {source} called")
    if layout := recognise(body.columns):
        chosen = set(map(fold, roles.values()))
        usual = layout.columns(body.columns)
        roles = {role: name for role, name in usual.items() if fold(name) not in chosen} | roles
        codes += [name for name in body.columns if fold(name) in layout.text]
    named = {fold(name) for role, name in roles.items() if role in NAME_ROLES}
    names = [name for name in body.columns if fold(name) in named or role_of(name) in NAME_ROLES]
    marks = [fold(mark) if not isinstance(mark, str) else mark.strip() for mark in missing]
    typist = Typist(source, body.rows, decimal, body.delimiter, marks, names, codes)
    stored = {name: part for name, part in body.columns.items() if isinstance(part, np.ndarray)}
    typed = typist.columns({k: part for k, part in body.columns.items() if k not in stored})
    typed |= stored
    absent = pd.to_numeric(pd.Series(marks, dtype=object), errors="coerce").dropna().to_numpy()
    for name, values in typed.items():
        if isinstance(values, np.ndarray):
            if len(absent) and (marked := np.isin(values, absent)).any():
                values = np.where(marked, np.nan, values)
            typed[name] = whole_if_possible(values) if values.dtype == float else values
    frame = pd.DataFrame({name: typed[name] for name in body.columns}, index=body.rows, copy=False)
    table = Table(
        frame, source, roles, notes=(*body.notes, *typist.notes), rates=frozenset(typist.rates)
    )
    return tidy(layout.adjust(table) if layout else table)
