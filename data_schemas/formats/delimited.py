"""Text with commas, semicolons, tabs, bars or spaces between its cells."""

import csv
import io
import re
from collections import Counter
from itertools import islice
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.csv

from ..core.errors import InputError
from ..core.limits import COLUMNS, check_cells
from ..core.roles import role_of
from .cells import SAMPLE_ROWS, Cells
from .text import decode_and_tell
from .unpack import check_size

_SAMPLE_BYTES = 1 << 20
_BLOCK_BYTES = 1 << 22


def split_text(
    data: bytes, source: str, encoding: str | None = None, delimiter: str | None = None
) -> tuple[Cells, str, str]:
    """A text file's cells, its delimiter, and any warning about its encoding."""
    warning = ""
    if encoding or not data.isascii() or b"\0" in data:
        text, warning = decode_and_tell(data, source, encoding)
        data = text.encode()
    if data.endswith((b"\0", b"\x1a")):
        data = data.rstrip(b"\0\x1a")
    if 0 < data.count(0) < len(data) / 100 and b"\n" in (before := data[: data.index(0)]):
        line = before.count(b"\n") + 1
        raise InputError(
            f"{source}, line {line}: there is a zero byte, which text does not have. The file may "
            "be damaged. Save it again as CSV."
        )
    if b"\0" in data or data[:200].lstrip().lower().startswith((b"<!doc", b"<html", b"<?xml")):
        raise InputError(
            f"{source} is not a table in CSV, Parquet, Stata, Excel or R format. If it was "
            "downloaded, check that the download gave the data and not a web page."
        )
    if data.startswith(b"version https://git-lfs"):
        raise InputError(f"{source} is a Git LFS pointer. Fetch the data with: git lfs pull.")
    if declared := re.match(rb'"?sep=([ -~\t])"?(?=[\r\n])', data):
        data, delimiter = data[declared.end() :], delimiter or declared[1].decode()
    if delimiter is not None and not re.fullmatch(r"[\t !#-/:-@^|~]", delimiter):
        raise InputError(f"{source}: delimiter must be one mark, such as ';', not {delimiter!r}.")
    delimiter = delimiter or _find_delimiter(_sample(data))
    if delimiter == " ":
        data, delimiter = _spaces_to_tabs(data), "\t"
    if b'"' in data and delimiter.encode() + b' "' in data:
        data = _unpad_quotes(data, delimiter)
    return _split(data, delimiter, source), delimiter, warning


def _sample(data: bytes) -> str:
    return data[:_SAMPLE_BYTES].decode(errors="ignore")


def _rows(text: str, delimiter: str) -> list[list[str]]:
    """The first rows that are not empty."""
    rows = []
    reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)
    try:
        for row in islice(filter(None, reader), SAMPLE_ROWS):
            rows.append(row)
    except csv.Error:  # a quote that never closes is reported when the whole file is read
        pass
    return rows


def _usual_width(rows: list[list[str]]) -> int:
    widths = Counter(len(row) for row in rows if len(row) > 1)
    return max(widths, key=lambda width: (widths[width], width), default=1)


def _find_delimiter(sample: str) -> str:
    """Commas also occur inside numbers and titles, so any other mark that splits rows wins."""
    by_comma = _rows(sample, ",")
    commas = _usual_width(by_comma)
    best, most = ",", 0
    for mark in "\t;|":
        rows = _rows(sample, mark)
        split = [at for at, row in enumerate(rows) if len(row) > 1]
        if len(split) <= most or 2 * len(split) < sum(len(row) > 1 for row in by_comma):
            continue
        around = by_comma[max(split[0] - 1, 0) : split[0] + 1]
        in_a_cell = commas > 1 and [len(row) for row in around] == [commas, commas]
        if not in_a_cell:
            best, most = mark, len(split)
    if best == "," and commas == 1:
        rows = _rows(sample.replace(" \n", "\n"), " ")
        if len(rows) > 1 and all(len(row) == len(rows[0]) > 1 for row in rows):
            return " "
    return best


def _spaces_to_tabs(data: bytes) -> bytes:
    cells = re.compile(rb'"[^"]*"|[^ \t]+')
    return b"\n".join(b"\t".join(cells.findall(line)) for line in data.splitlines())


def _unpad_quotes(data: bytes, delimiter: str) -> bytes:
    """Drop the space in `a, "b"`, after which a parser would take the quotes for text."""
    mark = re.escape(delimiter.encode())
    return re.sub(rb'("[^"]*")|(?<=' + mark + rb') +(?=")', lambda found: found[1] or b"", data)


def _split(data: bytes, delimiter: str, source: str) -> Cells:
    """Arrow splits the rows of the usual width. The few others are split here and put back."""
    sample = _rows(_sample(data), delimiter)
    named = [len(row) for row in sample[:20] if sum(role_of(cell) is not None for cell in row) > 1]
    width = max([_usual_width(sample), *named[:1]])
    if len(sample) > 1 and all(map(str.strip, sample[0])):  # rows may lack their empty ends
        width = max(
            width, len(sample[0]) if any(len(r) == len(sample[0]) for r in sample[1:]) else 0
        )
    COLUMNS.check(width, f"{source} has")
    size = width * max(data.count(b"\n"), data.count(b"\r"))
    check_cells(size, source)
    check_size(8 * size, len(data), source)  # short rows are padded
    ragged: dict[int, str] = {}

    def set_aside(row: Any) -> str:
        ragged[row.number] = row.text
        return "skip"

    if not data.strip():
        return Cells([], np.zeros(0, dtype=np.int64))
    names = [str(at) for at in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(data if data.endswith(b"\n") else data + b"\n"),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False, block_size=_BLOCK_BYTES),
            pyarrow.csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=set_aside,
            ),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pa.large_string())),
        )
    except pa.ArrowInvalid:
        odd = (at for at, line in enumerate(io.BytesIO(data), 1) if line.count(b'"') % 2)
        raise _open_quote(source, next(odd, 1)) from None
    rows = np.arange(1, len(table) + len(ragged) + 1)
    columns = []
    while table.num_columns:  # one column at a time, so the pieces are freed as they are joined
        columns.append(table.column(0).combine_chunks())
        table = table.remove_column(0)
    cells = Cells(columns, rows)
    if ragged:
        cells = _put_back(cells, ragged, delimiter, source)
    if b'"' in data:
        _check_quotes(cells, delimiter, source)
    return cells


def _put_back(cells: Cells, ragged: dict[int, str], delimiter: str, source: str) -> Cells:
    width, split, widths = len(cells.columns), [], {}
    for number, text in ragged.items():
        try:
            row = next(csv.reader([text], delimiter=delimiter), [])
        except csv.Error:
            raise _open_quote(source, number) from None
        if "\n" in text and text.count('"') % 2:
            raise _open_quote(source, number)
        while len(row) > width and not row[-1].strip():
            row.pop()
        if len(row) != width:
            widths[number] = len(row)
        split.append(row)
    _align_header(cells, split, list(ragged), widths, source)
    numbers = np.array(list(ragged))
    order = np.argsort(np.concatenate([np.delete(cells.rows, numbers - 1), numbers]))
    columns = [
        pa.concat_arrays(
            [column, pa.array([row[at] if at < len(row) else "" for row in split], column.type)]
        ).take(order)
        for at, column in enumerate(cells.columns)
    ]
    return Cells(columns, cells.rows, widths)


def _align_header(
    cells: Cells, split: list[list[str]], numbers: list[int], widths: dict[int, int], source: str
) -> None:
    """Deal with a header that is one name short of every row.

    R leaves the row names' column unnamed. Unquoted decimal commas look alike, and are refused.
    """
    width = len(cells.columns)
    if numbers[0] != 1 or not 1 < len(split[0]) < width:
        return
    if not pc.any(pc.not_equal(pc.utf8_trim_whitespace(cells.columns[-1]), "")).as_py():
        return  # each row ends with the delimiter
    first = cells.columns[0].to_pylist()
    if len(split[0]) == width - 1 and first == [str(n + 1) for n in range(len(first))]:
        split[0].insert(0, "")
        del widths[1]
    elif sum(role_of(cell) is not None for cell in split[0]) > 1:
        raise InputError(
            f"{source}, row 2: there are {width} cells where the header has {len(split[0])}. Name "
            "every column, and put quotes around a name or number that contains the delimiter."
        )


def _check_quotes(cells: Cells, delimiter: str, source: str) -> None:
    """A quote that is never closed swallows the following rows into one cell."""
    between = min(max(len(cells.columns) - 1, 1), 50)
    mark = re.escape(delimiter) if delimiter != "\t" else r"\t"
    for column in cells.columns:
        broken = pc.match_substring_regex(column, rf"[\r\n]([^\r\n]*{mark}){{{between}}}")
        if pc.any(broken).as_py():
            raise _open_quote(source, int(cells.rows[pc.index(broken, True).as_py()]))


def _open_quote(source: str, row: int) -> InputError:
    return InputError(
        f"{source}, row {row}: a quotation mark opens a cell and does not close it, or the row is "
        "far too long. Close or remove the mark."
    )
