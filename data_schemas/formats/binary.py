"""Excel workbooks, and the formats that store typed columns: Parquet, Stata and R."""

import datetime
import io
import re
import warnings
from collections.abc import Callable, Collection, Iterable, Mapping, Sized
from typing import Any, TypeVar

import numpy as np
import pandas as pd
import pyarrow as pa

from ..core.errors import InputError, UnsettledError, listing
from ..core.limits import check_cells
from ..core.names import fold, label, resolve
from ..core.roles import NAME_ROLES, role_of
from .cells import Body, Cells, unique_names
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


def _as_text(value: object, point: str = ".") -> str:
    if isinstance(value, float):
        return label(value).replace(".", point)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ").removesuffix(" 00:00:00")
    return "" if value is None else label(value)


def _trimmed(rows: Iterable[Iterable[str]], source: str, packed: int) -> list[list[str]]:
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
        shown = _as_text(cell.value, point)
        padded = shown.isdigit() and re.fullmatch("00+", cell.number_format or "")
        return shown.zfill(len(cell.number_format)) if padded else shown

    def loader(page: Any) -> Callable[[], list[list[str]]]:
        page.reset_dimensions()  # some programs write wrong ones
        return lambda: _trimmed((map(text, row) for row in page.iter_rows()), source, len(data))

    with warnings.catch_warnings(action="ignore"):
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        pages = {
            page.title: loader(page)
            for page in book.worksheets
            if page.sheet_state == "visible" or sheet is not None
        }
        return Cells.of(_choose(pages, sheet, _has_table, source), source, len(data))


def split_old_workbook(data: bytes, source: str, sheet: str | None, point: str) -> Cells:
    """The cells of an .xls sheet."""
    import xlrd

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO(), ragged_rows=True)

    def text(cell: Any) -> str:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return _as_text(xlrd.xldate_as_datetime(cell.value, book.datemode))
        return "#N/A" if cell.ctype == xlrd.XL_CELL_ERROR else _as_text(cell.value, point)

    def loader(page: Any) -> Callable[[], list[list[str]]]:
        return lambda: _trimmed((map(text, row) for row in page.get_rows()), source, len(data))

    pages = {page.name: loader(page) for page in book.sheets()}
    return Cells.of(_choose(pages, sheet, _has_table, source), source, len(data))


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
    file = pyarrow.parquet.ParquetFile(pa.BufferReader(data), read_dictionary=texts)
    frame: pd.DataFrame = file.read().to_pandas(ignore_metadata=True)
    unnamed = [name for name in frame.select_dtypes("integer") if "__index_level" in str(name)]
    frame = frame.drop(columns=unnamed)
    about_pandas = file.schema_arrow.pandas_metadata or {}
    for index in about_pandas.get("index_columns", ()):  # a named range is stored as its ends
        if isinstance(index, dict) and index["name"] and index["name"] not in frame:
            frame[index["name"]] = index["start"] + index["step"] * np.arange(len(frame))
    return frame


def read_stata(data: bytes, named: Collection[str]) -> pd.DataFrame:
    """A Stata file. Regions and sectors take their value labels, and other columns their numbers.

    The other form stands beside each labelled column, as NAME_code or NAME_label.
    """
    with (
        warnings.catch_warnings(action="ignore"),
        pd.read_stata(io.BytesIO(data), iterator=True, convert_categoricals=False) as reader,
    ):
        frame: pd.DataFrame = reader.read()  # type: ignore[attr-defined]
        labels = reader.value_labels()
        # pandas offers no public map from columns to label sets.
        sets = dict(zip(frame.columns, reader._lbllist, strict=True))  # type: ignore[attr-defined]
    for name, chosen in sets.items():
        if chosen in labels and pd.api.types.is_numeric_dtype(frame[name]):
            codes = frame[name]
            words = codes.map(labels[chosen]).astype(object)
            words = words.where(words.notna(), codes.map(label, na_action="ignore"))
            if fold(name) in named or role_of(name) in NAME_ROLES:
                frame[name], other, values = words, f"{name}_code", codes
            else:
                other, values = f"{name}_label", words
            if other not in frame:
                frame[other] = values
    return frame


def r_frames(data: bytes) -> dict[str, pd.DataFrame]:
    """Every data frame and labelled matrix in an .rda or .rds file, also those inside lists."""
    import rdata

    def dates(days: Any, _: Any) -> Any:
        return pd.to_datetime(np.ma.filled(days.astype(float), np.nan), unit="D")

    with warnings.catch_warnings(action="ignore"):
        extension = ".rda" if data.startswith(b"RD") else ".rds"
        parsed = rdata.parser.parse_data(data, extension=extension)
        content = rdata.conversion.convert(
            parsed,
            {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": dates},
            default_encoding="utf-8",
        )
    frames: dict[str, pd.DataFrame] = {}

    def collect(name: str, value: Any) -> None:
        if isinstance(value, dict):
            for key, inner in value.items():
                collect(f"{name}.{key}".lstrip("."), inner)
        elif isinstance(value, pd.DataFrame) or len(getattr(value, "dims", ())) == 2:
            frame = value if isinstance(value, pd.DataFrame) else value.to_pandas()
            numbered = pd.to_numeric(frame.index.to_series(), errors="coerce").notna().all()
            numbered &= isinstance(value, pd.DataFrame)
            frames[name] = frame.rename_axis("row_name").reset_index(drop=bool(numbered))

    collect("", content)
    return frames


def read_r(data: bytes, source: str, sheet: str | None) -> pd.DataFrame:
    """One data frame from an R data file."""
    frames = {name: frame.copy for name, frame in r_frames(data).items()}
    return _choose(frames, sheet, lambda _: True, source)


def typed_body(frame: pd.DataFrame, source: str, packed: int) -> Body:
    """A typed file's columns: numbers as NumPy arrays, and all else as text to be looked at."""
    if frame.empty:
        raise InputError(f"{source} has no rows. Check that it was saved whole.")
    columns = {}
    for at, name in enumerate(unique_names([label(name) for name in frame], source)):
        series = frame.iloc[:, at]
        if pd.api.types.is_integer_dtype(series) and series.notna().all():
            columns[name] = series.to_numpy(dtype=np.int64)
        elif pd.api.types.is_numeric_dtype(series):
            columns[name] = series.to_numpy(dtype=float, na_value=np.nan)
        else:
            try:
                codes, uniques = pd.factorize(series)
            except (TypeError, NotImplementedError):  # lists in cells
                codes, uniques = pd.factorize(series.map(str))
            texts = [*map(_as_text, uniques), ""]
            codes = np.where(codes < 0, len(uniques), codes)
            check_size(int(np.array(list(map(len, texts)))[codes].sum()), packed, source)
            columns[name] = pa.array(texts, pa.large_string()).take(codes)
    return Body(columns, pd.RangeIndex(1, len(frame) + 1))
