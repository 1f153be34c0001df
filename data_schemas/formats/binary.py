"""Excel workbooks, and the formats that store typed columns: Parquet, Stata and R."""

import io
import re
import warnings
from collections.abc import Callable, Iterable, Mapping, Sized
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

from ..core.errors import InputError, UnsettledError, listing
from ..core.limits import check_cells
from ..core.names import label, resolve
from ..tables.cleaning import as_text
from ..tables.declared import EXACT, as_floats
from .cells import Body, Cells, unique_names
from .labelled import r_frames
from .unpack import check_size

Part = TypeVar("Part", bound=Sized)


def _choose(
    parts: Mapping[str, Callable[[], Part]],
    wanted: str | None,
    is_table: Callable[[Part], bool],
    source: str,
) -> Part:
    """The sheet or data frame that was asked for, or else the only one."""
    if wanted is not None:
        return parts[resolve([wanted], parts, f"sheet or table in {source} called")[0]]()
    loaded = {name: load() for name, load in parts.items()}
    tables = [name for name, part in loaded.items() if is_table(part)] or list(loaded)[:1]
    if not tables:
        raise InputError(f"{source} holds no table. Save a sheet or a data frame in it.")
    if len(tables) > 1:
        longest = max(tables, key=lambda name: len(loaded[name]))
        problem = f"{source} holds the tables {listing(tables)}."
        raise UnsettledError(f'{problem} Choose one with sheet = "{longest}".', "sheet", longest)
    return loaded[tables[0]]


class _Percent(str):
    """A number that the sheet shows as a percentage, and holds as a fraction."""


def _sheet(rows: list[list[str]], source: str, packed: int) -> Cells:
    shown = {at for row in rows for at, cell in enumerate(row) if isinstance(cell, _Percent)}
    return replace(Cells.of(rows, source, packed), percents=frozenset(shown))


def _cell_text(value: object, style: str, point: str) -> str:
    """A cell as text, with what its number format says: a code's leading zeros, or percent."""
    text = as_text(value, point)
    if text.isdigit() and re.fullmatch("00+", style):
        return text.zfill(len(style))
    percent = "%" in style and "%" in re.sub(r'"[^"]*"|[\\_].', "", style)
    return _Percent(text) if percent and isinstance(value, int | float) and value else text


def _trim_rows(rows: Iterable[Iterable[str]], source: str, packed: int) -> list[list[str]]:
    """Rows without their empty ends, which formatting can stretch across a whole sheet."""
    kept, width, size = [], 0, 0
    for cells in rows:
        row = list(cells)
        width = max(width, len(row))
        size += len(row) + sum(map(len, row))  # cells may share one long text
        while row and not row[-1]:
            row.pop()
        kept.append(row)
        if len(kept) % 100 == 0:
            check_size(size, packed, source)
            check_cells(width * len(kept), source)
    while kept and not kept[-1]:
        kept.pop()
    return kept


def _has_table(rows: list[list[str]]) -> bool:
    return sum(sum(map(bool, row)) > 1 for row in rows) > 1


def split_workbook(data: bytes, source: str, sheet: str | None, point: str) -> Cells:
    """The cells of an .xlsx sheet, with the values that Excel last computed."""
    import openpyxl

    def text(cell: Any) -> str:
        number = isinstance(cell.value, int | float) or str(cell.value).isdigit()
        return _cell_text(cell.value, (number and cell.number_format) or "", point)

    def loader(page: Any) -> Callable[[], list[list[str]]]:
        page.reset_dimensions()  # some programs write wrong ones
        return lambda: _trim_rows((map(text, row) for row in page.iter_rows()), source, len(data))

    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        pages = {
            page.title: loader(page)
            for page in book.worksheets
            if page.sheet_state == "visible" or sheet is not None
        }
        return _sheet(_choose(pages, sheet, _has_table, source), source, len(data))


def split_old_workbook(data: bytes, source: str, sheet: str | None, point: str) -> Cells:
    """The cells of an .xls sheet."""
    import xlrd

    book = xlrd.open_workbook(
        file_contents=data, logfile=io.StringIO(), ragged_rows=True, formatting_info=True
    )
    styles = [getattr(book.format_map.get(xf.format_key), "format_str", "") for xf in book.xf_list]

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return as_text(xlrd.xldate_as_datetime(cell.value, book.datemode))
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return "#N/A"
        number = cell.ctype == xlrd.XL_CELL_NUMBER and cell.xf_index in range(len(styles))
        return _cell_text(cell.value, (number and styles[cell.xf_index]) or "", point)

    def loader(page: Any) -> Callable[[], list[list[str]]]:
        return lambda: _trim_rows((map(text, row) for row in page.get_rows()), source, len(data))

    pages = {page.name: loader(page) for page in book.sheets()}
    return _sheet(_choose(pages, sheet, _has_table, source), source, len(data))


def read_parquet(data: bytes, source: str) -> pd.DataFrame:
    """A Parquet file, once its footer shows that it is within the limits."""
    import pyarrow.parquet

    file = pyarrow.parquet.ParquetFile(pa.BufferReader(data))
    about = file.metadata
    check_cells(about.num_rows * about.num_columns, source)
    stored = sum(about.row_group(at).total_byte_size for at in range(about.num_row_groups))
    check_size(max(stored, about.num_rows * about.num_columns), len(data), source)
    # Text stays coded, so that its full size can be checked before it is spelt out.
    texts = [c.path for c in file.schema if c.physical_type == "BYTE_ARRAY"]
    factors = {each.name for each in file.schema_arrow if pa.types.is_dictionary(each.type)}
    file = pyarrow.parquet.ParquetFile(pa.BufferReader(data), read_dictionary=texts)
    exact = {pa.int64(): pd.Int64Dtype(), pa.uint64(): pd.UInt64Dtype()}  # beside empty cells too
    frame: pd.DataFrame = file.read().to_pandas(ignore_metadata=True, types_mapper=exact.get)
    unnamed = [name for name in frame.select_dtypes("integer") if "__index_level" in str(name)]
    frame = frame.drop(columns=unnamed)
    about_pandas = file.schema_arrow.pandas_metadata or {}
    for index in about_pandas.get("index_columns", ()):  # a named range is stored as its ends
        if isinstance(index, dict) and index["name"] and index["name"] not in frame:
            frame[index["name"]] = index["start"] + index["step"] * np.arange(len(frame))
    for each in about_pandas.get("columns", ()):  # Parquet keeps categories only if they are text
        name = each["field_name"]
        if each["pandas_type"] == "categorical" and name in frame and name not in texts:
            frame[name] = pd.Categorical(frame[name], ordered=bool(each["metadata"]["ordered"]))
    frame.attrs["text"] = set(texts) - factors
    return frame


def read_r(data: bytes, source: str, sheet: str | None) -> pd.DataFrame:
    """One data frame from an R data file."""
    frames = {name: frame.copy for name, frame in r_frames(data).items()}
    return _choose(frames, sheet, lambda _: True, source)


def typed_body(frame: pd.DataFrame, source: str, packed: int) -> Body:
    """A typed file's columns: numbers as NumPy arrays, and all else as text to be looked at."""
    if frame.empty:
        raise InputError(f"{source} has no rows. Check that it was saved whole.")
    columns, levels = {}, {}
    for at, name in enumerate(unique_names([label(name) for name in frame], source)):
        series = frame.iloc[:, at]
        if isinstance(series.dtype, pd.CategoricalDtype) and name not in frame.attrs.get(
            "text", ()
        ):
            levels[name] = series.cat.codes.to_numpy(np.intp), bool(series.cat.ordered)
        whole = pd.api.types.is_integer_dtype(series)
        if whole and series.notna().all() and series.max() < 2**63:
            columns[name] = series.to_numpy(dtype=np.int64)
        elif pd.api.types.is_numeric_dtype(series) and not (whole and (series >= EXACT).any()):
            columns[name] = as_floats(series)
        else:
            try:
                codes, uniques = pd.factorize(series)
            except (TypeError, NotImplementedError):  # lists in cells
                codes, uniques = pd.factorize(series.map(str))
            texts = [*map(as_text, uniques), ""]
            codes = np.where(codes < 0, len(uniques), codes)
            check_size(int(np.array(list(map(len, texts)))[codes].sum()), packed, source)
            columns[name] = pa.array(texts, pa.large_string()).take(codes)
    return Body(columns, pd.RangeIndex(1, len(frame) + 1), levels=levels)
