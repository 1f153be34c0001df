"""Find the table in a sheet of text cells: its header, its rows, and what surrounds them."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..core.errors import InputError, counted, listing
from ..core.limits import COLUMNS, check_cells
from ..core.names import fold, trim
from ..core.roles import role_of
from ..tables.numerals import Numerals, Texts
from .unpack import check_size

SAMPLE_ROWS = 200
_NUMBER = re.compile(r"[-+−(]?[$€£]? ?[.,]?\d[\d.,' \u00a0\u202f]*([eE][-+]?\d+)? ?[%)€]?")
_REMARK = re.compile(r"#|//|\*|©|(sources?|notes?|data from|last updated|generated)\b.*[ :]", re.I)
_UNIT = re.compile(r"[-–—]?|\(.*\)|\[.*\]")
TOTALS = ("total", "totals", "grand total", "sum")


@dataclass(frozen=True)
class Cells:
    """A sheet or a text file as columns of text, all of one length.

    `rows` numbers them as the file does. `widths` has the number of cells in each row that has
    more or fewer than the rest. `percents` are the columns that a sheet shows as percentages.
    """

    columns: Sequence[Texts]
    rows: NDArray[np.int64]
    widths: Mapping[int, int] = field(default_factory=dict)
    percents: frozenset[int] = frozenset()

    @classmethod
    def of(cls, rows: Sequence[Sequence[str]], source: str, packed: int) -> "Cells":
        """Cells from rows of any length, the first being row 1, in a file of `packed` bytes."""
        width = max(map(len, rows), default=0)
        COLUMNS.check(width, f"{source} has")
        check_cells(width * len(rows), source)
        check_size(8 * width * len(rows), packed, source)
        columns = [
            pa.array([row[at] if at < len(row) else "" for row in rows], pa.large_string())
            for at in range(width)
        ]
        return cls(columns, np.arange(1, len(rows) + 1))

    def lines(self, positions: Sequence[int] | NDArray[np.intp]) -> list[list[str]]:
        """Some rows, trimmed."""
        taken = [column.take(np.asarray(positions, int)).to_pylist() for column in self.columns]
        return [[trim(cell) for cell in row] for row in zip(*taken, strict=True)]


@dataclass(frozen=True)
class Body:
    """A file's named columns, each of text or already typed, and its rows' numbers.

    `percents` are the columns shown as percentages. `levels` has, for each column that the file
    declares to be categories, each row's rank among them, and whether they are ordered.
    """

    columns: dict[str, Texts]
    rows: pd.Index
    notes: tuple[str, ...] = ()
    delimiter: str = ","
    percents: frozenset[str] = frozenset()
    levels: Mapping[str, tuple[NDArray[Any], bool]] = field(default_factory=dict)


def unique_names(header: Sequence[str], source: str) -> list[str]:
    """Column names, trimmed; one that is empty is called after its position."""
    names = [trim(name) or f"column_{at + 1}" for at, name in enumerate(header)]
    if (twice := pd.Index(names).duplicated()).any():
        raise InputError(
            f"{source} has two columns called '{names[int(np.argmax(twice))]}'. Rename one. If "
            "that row is not the header, give the header's row number, as in header = 3."
        )
    return names


def find_table(cells: Cells, source: str, header: int | None = None) -> Body:
    """The header and the rows beneath it. Text that is left out is reported in the notes."""
    filled = np.zeros(len(cells.rows), dtype=np.int32)
    for column in cells.columns:
        filled += np.asarray(pc.not_equal(pc.utf8_trim_whitespace(column), ""), dtype=bool)
    used = np.flatnonzero(filled)
    if not len(used):
        raise InputError(f"{source} is empty. It needs a header and at least one row.")
    if header is None:
        top = _header(cells.lines(used[:SAMPLE_ROWS]))
    elif header in cells.rows[used]:
        top = int(np.searchsorted(cells.rows[used], header))
    else:
        raise InputError(f"{source} has nothing in row {header}. Set header to the names' row.")
    names = cells.lines(used[top : top + 1])[0]
    below = used[top + 1 :]
    body = below[: len(below) - _footer(cells, below, filled, names)]
    body = body[~_repeats(cells, body, names) & ~_comments(cells, body, filled)]
    if _is_second_header(cells.lines(body[:SAMPLE_ROWS])):
        body = body[1:]
    if not len(body):
        raise InputError(f"{source} has a header and no rows. Check that it was saved whole.")
    notes = _check_widths(cells, body, source)
    if (named := cells.widths.get(cells.rows[used[top]], 0)) > len(names):
        notes.append(
            f"{source}: the header has {named} names and the rows have {len(names)} cells. The "
            "last names were left out; check that the others stand above their columns."
        )
    if len(left := np.setdiff1d(below, body, assume_unique=True)) + top:
        left = np.concatenate([used[:top], left])
        first = " ".join(cell for cell in cells.lines(left[:1])[0] if cell)[:60]
        notes.append(
            f"{source}: left out {counted(len(left), 'row')} of titles, notes or totals "
            f"(row {listing(cells.rows[left])}), beginning '{first}'."
        )
    whole = body[-1] - body[0] + 1 == len(body)
    columns = [c[body[0] : body[-1] + 1] if whole else c.take(body) for c in cells.columns]
    kept = [
        at
        for at, column in enumerate(columns)
        if names[at] or pc.any(pc.not_equal(pc.utf8_trim_whitespace(column), "")).as_py()
    ]
    names = unique_names(names, source)
    return Body(
        {names[at]: columns[at] for at in kept},
        pd.Index(cells.rows[body]),
        tuple(notes),
        percents=frozenset(names[at] for at in kept if at in cells.percents),
    )


def _numbers(line: Sequence[str]) -> NDArray[np.bool_]:
    return np.array([bool(_NUMBER.fullmatch(cell)) for cell in line])


def _header(lines: list[list[str]]) -> int:
    """The first row with a name above the columns in use, unless the next is a likelier header."""
    filled = np.array([[bool(cell) for cell in line] for line in lines])
    wide = filled[filled.sum(axis=1) >= min(2, filled.sum(axis=1).max())]
    in_use = np.flatnonzero(wide[len(wide) // 2 :].mean(axis=0) > 0.5)

    def known(at: int) -> int:
        return sum(role_of(cell) is not None for cell in lines[at])

    def phrases(at: int) -> int:
        return sum(" " in cell for cell in lines[at])

    def covers(at: int) -> bool:
        named = filled[at, in_use]  # a matrix, or a saved index, leaves the corner empty
        remark = _REMARK.match(lines[at][0]) and not known(at)
        return bool(named[1:].all() and named.any() and not remark) or known(at) >= 3

    top = next((at for at in range(len(lines)) if covers(at)), 0)
    for at in range(top + 1, min(top + 10, len(lines) - 1)):
        if covers(at) and not _numbers(lines[at]).any() and known(at) > known(top):
            plainer = not known(top) or phrases(at) < phrases(top)
            return at if plainer and _numbers(lines[at + 1]).any() else top
    return top


def _is_second_header(lines: list[list[str]]) -> bool:
    """Whether the first row holds units or labels: words above every column of numbers."""
    if len(lines) < 3:
        return False
    numbers = np.array([_numbers(line) for line in lines[1:]])
    long = np.array([[len(cell) > 2 for cell in line] for line in lines[1:]])
    numeric = numbers.sum(axis=0) > (long & ~numbers).sum(axis=0)
    above = [cell for cell, is_numeric in zip(lines[0], numeric, strict=True) if is_numeric]
    if not above or _numbers(above).any():
        return False
    names = [at for at in np.flatnonzero(~numeric) if lines[0][at]]
    if any(line[at] == lines[0][at] for line in lines[1:] for at in names):
        return False  # a name that comes again belongs to the data
    words = Numerals(pa.array(above))
    count = int((~words.fits["."] & ~words.fits[","])[words.codes].sum())
    others = [cell for cell, is_numeric in zip(lines[0], numeric, strict=True) if not is_numeric]
    unnamed = all(map(_UNIT.fullmatch, others)) and len(lines[0]) > 1
    return count >= 2 or (unnamed and (count == 1 or all(map(_UNIT.fullmatch, above))))


def _footer(
    cells: Cells, below: NDArray[np.intp], filled: NDArray[np.int32], names: list[str]
) -> int:
    """How many of the last rows are notes or totals."""
    tail = below[-SAMPLE_ROWS:]
    width = sum(map(bool, names))
    # After an empty row, anything narrower than the table is a note.
    gaps = np.flatnonzero(np.diff(cells.rows[tail]) > 1) + 1
    narrow = filled[tail] < min(width, np.median(filled[below]) if len(below) else 0)
    spaced = len(gaps) > len(tail) / 2 > 2
    apart = next((gap for gap in gaps if narrow[gap:].all() and not spaced), len(tail))
    count = 0
    for at, line in reversed(list(enumerate(cells.lines(tail)))):
        first = next(cell for cell in line if cell)
        ragged = int(cells.rows[tail[at]]) in cells.widths
        remark = _REMARK.match(first) and (ragged or not _numbers(line).any())
        sentence = filled[tail[at]] == 1 < width - 1 and (ragged or len(first.split()) > 3)
        total = fold(first) in TOTALS and _is_only_one(cells, below, line.index(first), first)
        wordy = at >= apart and (filled[tail[at]] == 1 or not _numbers(line).any() or ragged)
        if not (remark or (sentence and not _NUMBER.fullmatch(first)) or total or wordy):
            break
        count += 1
    return count


def _equal(column: Texts, positions: NDArray[np.intp], text: str) -> NDArray[np.bool_]:
    cells = pc.utf8_trim(column.take(positions), " \t\ufeff")
    return np.asarray(pc.equal(cells, text), dtype=bool)


def _is_only_one(cells: Cells, below: NDArray[np.intp], column: int, text: str) -> bool:
    """A sector called Total has many rows, and the sum of a table has one."""
    return len(below) > 1 and bool(_equal(cells.columns[column], below, text).sum() <= 1)


def _repeats(cells: Cells, body: NDArray[np.intp], names: list[str]) -> NDArray[np.bool_]:
    """The header again, where files were pasted together."""
    same = np.ones(len(body), dtype=bool)
    for column, name in zip(cells.columns, names, strict=True):
        if same.any():
            same &= _equal(column, body, name)
    return same


def _comments(cells: Cells, body: NDArray[np.intp], filled: NDArray[np.int32]) -> NDArray[np.bool_]:
    alone = (filled[body] == 1) | np.isin(cells.rows[body], list(cells.widths))
    if len(cells.columns) == 1 or not alone.any():
        return np.zeros(len(body), dtype=bool)
    return np.asarray(alone & np.asarray(pc.starts_with(cells.columns[0].take(body), "# ")))


def _check_widths(cells: Cells, body: NDArray[np.intp], source: str) -> list[str]:
    rows = cells.rows[body]
    ragged = rows[np.isin(rows, list(cells.widths))]
    width = len(cells.columns)
    for row in ragged:
        if cells.widths[row] > width:
            raise InputError(
                f"{source}, row {row}: there are {cells.widths[row]} cells where the table has "
                f"{width}. Put quotes around a name or number that contains the delimiter."
            )
    if not len(ragged):
        return []
    return [
        f"{source}: fewer than {width} cells in {counted(len(ragged), 'row')} (row "
        f"{listing(ragged)}). The last columns were read as missing there; check that no cell "
        "was left out before them, and that the file is whole."
    ]
