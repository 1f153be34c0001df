"""Read a file as a table, in whichever format and however it was saved."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from ..core.errors import HatbandError, InputError, require_choice, suggestion
from ..core.limits import UNPACKED
from ..core.names import fold, resolve
from ..core.paths import as_path
from ..core.roles import NAME_ROLES, role_of
from ..formats import binary
from ..formats.cells import Body, Cells, find_table
from ..formats.delimited import split_text
from ..formats.labelled import read_stata, with_labels
from ..formats.unpack import unpack
from ..tables.cleaning import clean_table
from ..tables.coding import shallow_copy
from ..tables.declared import as_categories, holds_numbers
from ..tables.intake import wrap_frame
from ..tables.numerals import Typist, whole_if_possible
from ..tables.table import Table, like_percentages
from ..tables.tidy import tidy
from .known_datasets import KnownDataset, is_matrix, recognise, unstack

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
    marks = [fold(mark) if not isinstance(mark, str) else mark.strip() for mark in missing]
    if isinstance(path, pd.DataFrame):
        given = wrap_frame(path)
        choice = _Choice.of(list(given.frame.columns), given.source, roles, select, text)
        given = replace(given, frame=given.frame[choice.needed], columns=choice.roles)
        return choice.finish(_from_frame(given, marks, choice.text)).in_units(units or {})
    if decimal is not None:
        require_choice("decimal", decimal, (".", ","))
    source = as_path(path).name
    named = {fold(name) for role, name in roles.items() if role in NAME_ROLES}
    with _explain_damage(source):
        data = unpack(_load(as_path(path)), source, member)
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
    choice = _Choice.of(list(body.columns), source, roles, select, text)
    body = replace(body, columns={name: body.columns[name] for name in choice.needed})
    table = _table(body, source, choice.roles, decimal, marks, choice.text)
    return choice.finish(table).in_units(units or {})


@contextmanager
def _explain_damage(source: str) -> Iterator[None]:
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
        return with_labels(read_stata(data), named)
    if data.startswith(_R_MARKS):
        return with_labels(binary.read_r(data, source, sheet), named)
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
    marks: list[str],
    text: Sequence[str],
) -> Table:
    named = {fold(name) for role, name in roles.items() if role in NAME_ROLES}
    names = [name for name in body.columns if fold(name) in named or role_of(name) in NAME_ROLES]
    typist = Typist(source, body.rows, decimal, body.delimiter, marks, names, text)
    stored = {name: part for name, part in body.columns.items() if isinstance(part, np.ndarray)}
    typed = typist.columns({k: part for k, part in body.columns.items() if k not in stored})
    typed |= stored
    rates = typist.rates
    for name, values in typed.items():
        if isinstance(values, np.ndarray):
            values = _without_marks(values, marks)
            typed[name] = whole_if_possible(values) if values.dtype == float else values
            # A sheet that shows 1250% has had its percentages formatted, not divided.
            rates |= {name} if name in body.percents and not like_percentages(values) else set()
        if name in body.levels:
            ranks, ordered = body.levels[name]
            typed[name] = as_categories(typed[name], ranks, ordered=ordered)
    frame = pd.DataFrame({name: typed[name] for name in body.columns}, index=body.rows, copy=False)
    return Table(frame, source, roles, notes=(*body.notes, *typist.notes), rates=frozenset(rates))


def _without_marks(values: np.ndarray, marks: list[str]) -> np.ndarray:
    absent = pd.to_numeric(pd.Series(marks, dtype=object), errors="coerce").dropna().to_numpy()
    marked = np.isin(values, absent) if len(absent) else np.zeros(0, dtype=bool)
    return np.where(marked, np.nan, values) if marked.any() else values


def _from_frame(table: Table, marks: list[str], text: Sequence[str]) -> Table:
    table = clean_table(table, marks, text)
    frame = shallow_copy(table.frame)
    for name in frame.columns if marks else ():
        if holds_numbers(frame[name]):
            gone = np.isnan(_without_marks(table.values(name), marks)) & frame[name].notna()
            frame[name] = frame[name].mask(gone) if gone.any() else frame[name]
    return replace(table, frame=frame)


@dataclass(frozen=True)
class _Choice:
    """What the options and a known layout say about the columns, before any is dropped."""

    roles: dict[str, str]
    text: list[str]
    needed: list[str]
    unwanted: list[str]
    layout: KnownDataset | None

    @classmethod
    def of(
        cls,
        header: list[str],
        source: str,
        roles: dict[str, str],
        select: Sequence[str] | None,
        text: Sequence[str],
    ) -> "_Choice":
        what, layout = f"column in {source} called", recognise(header)
        kept = header if select is None else resolve(select, header, what)
        codes, extra = resolve(text, header, what), []
        if layout:
            chosen, usual = set(map(fold, roles.values())), layout.columns(kept)
            roles = {role: name for role, name in usual.items() if fold(name) not in chosen} | roles
            codes += [name for name in header if fold(name) in layout.text]
            extra = [name for name in header if fold(name) in layout.signature and name not in kept]
        return cls(roles, codes, [*kept, *extra], extra, layout)

    def finish(self, table: Table) -> Table:
        table = self.layout.adjust(table) if self.layout else table
        if self.unwanted:
            derived = {
                name: rule
                for name, rule in table.derived.items()
                if not table.ingredients(rule) & set(self.unwanted)
            }
            table = replace(table, frame=table.frame.drop(columns=self.unwanted), derived=derived)
        return tidy(table)
