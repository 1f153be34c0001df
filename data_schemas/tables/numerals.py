"""Columns of text to numbers, however the numbers are written."""

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from ..core.errors import InputError, UnsettledError, counted, listing
from ..core.names import trim
from .declared import EXACT, NO_NAME

Texts: TypeAlias = Any
"""An Arrow array of strings, in which an empty cell is ""."""

# Marks that mean "missing" among numbers. Among names they are names: NA is Namibia.
_PLAIN_MARKS = [
    *("", ".", "..", "...", "…", "na", "n/a", "#n/a", "n.a.", "nan", "null", "none", "<na>", "\\n"),
    *(f".{letter}" for letter in "abcdefghijklmnopqrstuvwxyz"),
]
# These may hide a zero or a large number, so the reader is told of them.
_TOLD_MARKS = [
    *("-", "--", "–", "—", ":", "?", "*", "s", "d", "x", "z", "c", "n", "f"),
    *("(s)", "(d)", "(x)", "(z)", "(na)", "(l)", "#div/0!", "#value!", "#ref!", "#num!", "#name?"),
]
_TRUTH = {"true": 1.0, "false": 0.0}
_OTHER = {".": ",", ",": "."}
_EITHER_WAY = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"


def _pattern(point: str) -> str:
    group = f"[{_OTHER[point]} '’]"
    whole = rf"(\d+|[1-9]\d{{0,2}}({group}\d{{2,3}})*{group}\d{{3}})"
    return rf"^[+-]?(({whole}([{point}]\d*)?|[{point}]\d+)(e[+-]?\d+)?|inf|infinity)$"


def _matches(texts: Texts, pattern: str) -> NDArray[np.bool_]:
    return np.asarray(pc.match_substring_regex(texts, pattern), dtype=bool)


def _among(texts: Texts, words: Collection[str]) -> NDArray[np.bool_]:
    return np.asarray(pc.is_in(texts, pa.array(list(words), pa.string())), dtype=bool)


class Numerals:
    """A column's distinct cells, and which of them are numbers under each decimal mark."""

    def __init__(self, texts: Texts, missing: Collection[str] = ()) -> None:
        encoded = pc.dictionary_encode(texts)
        self.codes = np.asarray(encoded.indices)
        self.cells = pc.utf8_trim_whitespace(encoded.dictionary)
        bare = pc.utf8_lower(self.cells)
        if _matches(bare, "[０-９]").any():  # full-width digits
            bare = pc.utf8_normalize(bare, "NFKC")
        self.told = _among(bare, _TOLD_MARKS)
        self.declared = _among(self.cells, missing)
        self.absent = _among(bare, _PLAIN_MARKS) | self.told | self.declared
        self.percent = _matches(bare, "%$")
        for old, new in (
            ("[\u00a0\u202f\u2009]", " "),
            (r"^'|^=?\"|\"$|[\x{200b}\x{feff}]| ?%$|(us)?[$€£¥] ?", ""),
            ("^[−–]", "-"),
            (r"^\((.*?) ?\)$|^([\d.,]+)-$", r"-\1\2"),
        ):
            bare = pc.replace_substring_regex(bare, old, new)
        self.bare = pc.utf8_trim_whitespace(bare)
        self.fits = {point: _matches(self.bare, _pattern(point)) | self.absent for point in ".,"}

    @property
    def points(self) -> list[str]:
        """The decimal marks under which every cell is a number or is missing."""
        return [point for point, fits in self.fits.items() if fits.all()]

    @property
    def are_codes(self) -> bool:
        """Whether a leading zero shows these to be codes, such as county 01001."""
        return bool(_matches(self.bare, r"^0\d").any())

    def best_fit(self) -> tuple[str, NDArray[np.bool_]]:
        """The decimal mark under which most distinct cells are numbers, and those cells."""
        return max(self.fits.items(), key=lambda fit: int(fit[1].sum()))

    def doubtful(self) -> NDArray[np.bool_]:
        """The rows, like 1,234, that each decimal mark reads differently."""
        return np.asarray((_matches(self.bare, _EITHER_WAY) & ~self.absent)[self.codes])

    def floats(self, point: str) -> NDArray[np.float64]:
        """Each row's number; NaN for a cell that is missing or is no number."""
        plain = pc.replace_substring_regex(self.bare, f"[{_OTHER[point]} '’]", "")
        plain = pc.replace_substring(plain, point, ".")
        plain = pc.if_else(self.fits[point] & ~self.absent, plain, "nan")
        values = np.asarray(pc.cast(plain, pa.float64()))
        return np.asarray(np.where(self.percent, values / 100, values)[self.codes])

    def names(self) -> "pd.Series[Any]":
        """Each row as trimmed text, with empty cells missing."""
        cells = [re.sub(r'^="(.*)"$', r"\1", trim(cell)) for cell in self.cells.to_pylist()]
        absent = np.array([cell in NO_NAME for cell in cells], dtype=bool) | self.declared
        series: pd.Series[Any] = pa.array(cells, pa.string(), absent).take(self.codes).to_pandas()
        return series


def ambiguity(cell: str) -> tuple[str, str]:
    """The problem with a cell like 1,234, and its remedy."""
    whole, small = re.sub(r"[.,]", "", cell), cell.replace(",", ".")
    return (
        f"'{cell}' could be {whole} or {small}, and no other number in the file tells which",
        'Name the decimal mark with decimal = "." or decimal = ",".',
    )


def _plain_numbers(texts: Texts) -> NDArray[np.float64] | None:
    """The column as a program would have written it, or None if it needs a closer look."""
    try:
        for part in (texts[:200], texts):
            # Not None for "nan": with it, pyarrow before 24 garbles the last cells of a slice.
            blank = _among(part, ("", "NA"))
            numbers = pc.cast(pc.if_else(blank, "nan", part) if blank.any() else part, pa.float64())
    except pa.ArrowInvalid:
        return None
    values: NDArray[np.float64] = numbers.to_numpy(zero_copy_only=False, writable=False)
    if not np.isfinite(values).any() or _matches(texts, r"^0\d").any():
        return None
    return values


def _collide(texts: Texts, values: NDArray[np.float64]) -> bool:
    """Whether codes such as 10.1 and 10.10 would become one number."""
    broken = values % 1 > 0
    return len(pc.unique(texts.filter(broken))) > len(np.unique(values[broken]))


def whole_if_possible(values: NDArray[np.float64]) -> NDArray[Any]:
    """Integers where that loses nothing, so that 2006.0 is 2006."""
    whole = (np.abs(values) < EXACT).all() and (values == np.floor(values)).all()
    return values.astype(np.int64) if whole else np.require(values, requirements="W")


@dataclass
class Typist:
    """Decides which of a file's columns hold numbers, and what its decimal mark is.

    When nothing in the file tells what 1.234 is, the `delimiter` does: a decimal among commas and
    in other formats, a decimal with a warning among tabs, and an error among semicolons, which
    come from places where it is more than a thousand. `names` are columns in which no letter is a
    missing mark. `text` stay text.
    """

    source: str
    rows: pd.Index
    decimal: str | None = None
    delimiter: str = ","
    missing: Collection[str] = ()
    names: Collection[str] = ()
    text: Collection[str] = ()
    notes: list[str] = field(default_factory=list)
    rates: set[str] = field(default_factory=set)

    def columns(self, texts: Mapping[str, Texts]) -> dict[str, Any]:
        """Each column as numbers if all its cells are numbers or missing, and otherwise as text."""
        typed: dict[str, Any] = dict.fromkeys(texts)
        seen: set[str] = set()
        waiting: dict[str, Numerals] = {}
        for name, column in texts.items():
            plain = self.decimal != "," and not self.missing and name not in self.text
            values = _plain_numbers(column) if plain else None
            if values is not None and name in self.names and _collide(column, values):
                typed[name] = Numerals(column).names().array
                continue
            if values is not None:
                dotted = column.filter(pc.match_substring(column, "."))
                if not len(dotted) or not _matches(dotted[:200], _EITHER_WAY).all():
                    seen |= {"."} if len(dotted) else set()
                    typed[name] = self._exact(name, column, values)
                    continue
            numerals = Numerals(column, self.missing)
            points = [point for point in numerals.points if self.decimal in (None, point)]
            if not points or self._stays_text(name, numerals):
                typed[name] = self._truths_or_names(name, numerals)
            elif len(points) == 2 and numerals.doubtful().any():
                waiting[name] = numerals
            else:
                seen |= set(points) if len(points) == 1 else set()
                typed[name] = self._numbers(name, numerals, points[0])
        for name, numerals in waiting.items():
            typed[name] = self._numbers(name, numerals, self._settle(name, numerals, seen))
        return typed

    def _stays_text(self, name: str, numerals: Numerals) -> bool:
        empty = _among(numerals.cells, NO_NAME) | numerals.declared
        marked = (numerals.absent & ~empty).any()
        return bool(
            name in self.text
            or numerals.are_codes
            or (marked and (name in self.names or numerals.absent.all()))
        )

    def _exact(self, name: str, column: Texts, values: NDArray[np.float64]) -> Any:
        """Floats would alter identifiers of 16 digits or more, and amounts hardly at all."""
        if not (np.abs(values) >= EXACT).any():
            return whole_if_possible(values)
        cells = pc.utf8_trim_whitespace(column).filter(~np.isnan(values))
        if not _matches(cells, r"^\d+$").all():
            return whole_if_possible(values)
        lengths = np.asarray(pc.utf8_length(cells))
        if len(cells) == len(column) and lengths.max() <= 18:
            return np.array(pc.cast(cells, pa.int64()))
        merged = len(pc.unique(cells)) > len(np.unique(values[~np.isnan(values)]))
        if merged or name in self.names or lengths.max() - lengths.min() <= 1:
            return (
                pc.if_else(np.isnan(values), None, pc.utf8_trim_whitespace(column))
                .to_pandas()
                .array
            )
        return whole_if_possible(values)

    def _truths_or_names(self, name: str, numerals: Numerals) -> Any:
        truth = _among(pc.utf8_lower(numerals.cells), _TRUTH)
        if name not in self.text and truth.any() and (truth | numerals.absent).all():
            values = [_TRUTH.get(cell.lower(), np.nan) for cell in numerals.cells.to_pylist()]
            return whole_if_possible(np.array(values)[numerals.codes])
        fits = numerals.best_fit()[1][numerals.codes]
        numbers = int((fits & ~numerals.absent[numerals.codes]).sum())
        is_name = name in self.names or name in self.text or numerals.are_codes
        if 0 < 4 * (~fits).sum() <= numbers and not is_name:
            at = int(np.argmin(fits))
            self.notes.append(
                f"{self.source}, column '{name}', row {self.rows[at]}: "
                f"'{trim(numerals.cells[numerals.codes[at]].as_py())[:40]}' is not a number, so "
                "the whole column is text. Correct the cell, or list it under missing."
            )
        return numerals.names().array

    def _settle(self, name: str, numerals: Numerals, seen: set[str]) -> str:
        """The decimal mark for a column that reads both ways, from the rest of the file."""
        at = int(np.argmax(numerals.doubtful()))
        cell = numerals.bare[numerals.codes[at]].as_py()
        dots_only = not _matches(numerals.bare, ",").any()
        if len(seen) == 1 and not (dots_only and self.delimiter == "," and seen == {","}):
            return next(iter(seen))
        problem, remedy = ambiguity(cell)
        where = f"{self.source}, column '{name}', row {self.rows[at]}"
        if not dots_only or self.delimiter == ";" or seen == {","}:
            likely = "," if self.delimiter == ";" else "."
            raise UnsettledError(f"{where}: {problem}. {remedy}", "decimal", likely)
        if self.delimiter != ",":
            self.notes.append(f"{where}: {problem}. It was read as {cell}. {remedy}")
        return "."

    def _numbers(self, name: str, numerals: Numerals, point: str) -> Any:
        if (told := numerals.told & ~numerals.declared).any():
            count = int(told[numerals.codes].sum())
            marks = listing(f"'{mark}'" for mark in numerals.cells.filter(told).to_pylist())
            self.notes.append(
                f"{self.source}, column '{name}': read {counted(count, 'cell')} marked {marks} "
                "as missing, not as zero."
            )
        values = numerals.floats(point)
        if numerals.percent.any():
            bare = ~numerals.percent[numerals.codes] & (np.nan_to_num(values) != 0)
            if bare.any():
                raise InputError(
                    f"{self.source}, column '{name}', row {self.rows[int(np.argmax(bare))]}: this "
                    "number lacks the % sign that others in the column have. Write all one way."
                )
            self.rates.add(name)
        if (np.abs(values) >= EXACT).any():
            return self._exact(name, numerals.bare.take(numerals.codes), values)
        return whole_if_possible(values)
