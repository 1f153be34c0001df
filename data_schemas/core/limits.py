"""How large an input may be. Each limit is checked before the memory is taken."""

import os
from dataclasses import dataclass
from numbers import Integral

from .errors import InputError


@dataclass(frozen=True)
class Limit:
    """A ceiling that the environment variable `variable` can move."""

    default: int
    unit: str
    variable: str
    remedy: str

    @property
    def most(self) -> int:
        text = os.environ.get(self.variable, "")
        try:
            return int(float(text)) if text else self.default
        except (ValueError, OverflowError):
            raise InputError(f"{self.variable} must be a number, not '{text}'.") from None

    def check(self, count: int, what: str) -> None:
        """Refuse a `count` past the limit. `what` begins the sentence, as in "trade.csv has"."""
        if count > self.most:
            raise InputError(
                f"{what} {count:,} {self.unit}, and the limit is {self.most:,}. {self.remedy} "
                f"On a machine with the memory for it, raise the limit with {self.variable}."
            )


REGIONS = Limit(
    5_000,
    "regions",
    "HATBAND_MAX_REGIONS",
    "Check that origin and destination name the right columns, or merge regions.",
)
DRAWS = Limit(1_000_000, "draws", "HATBAND_MAX_DRAWS", "Ask for fewer: 2,000 suit most bands.")
REPLICATES = Limit(1_000_000, "replicates", "HATBAND_MAX_DRAWS", "Ask for fewer: 1,000 is usual.")
ITERATIONS = Limit(
    1_000_000, "iterations", "HATBAND_MAX_ITERATIONS", "A fit that settles takes far fewer."
)
CELLS = Limit(
    1_000_000_000,
    "cells",
    "HATBAND_MAX_CELLS",
    "Use fewer regions, sectors, periods, columns or draws.",
)
COLUMNS = Limit(
    20_000,
    "columns",
    "HATBAND_MAX_COLUMNS",
    "Check the delimiter, or save the table with a row for each observation.",
)
UNPACKED = Limit(
    16 << 30,
    "bytes",
    "HATBAND_MAX_BYTES",
    "Keep only the rows and columns that the study needs.",
)
EXPRESSION_LENGTH = 20_000
EXPRESSION_DEPTH = 200


def whole_numbers(**sizes: object) -> list[int]:
    """The sizes as Python's integers, whose products cannot overflow; an error for any other."""
    for name, size in sizes.items():
        if not isinstance(size, Integral):
            raise InputError(f"{name} must be a whole number, not {size!r}.")
    return [int(size) for size in sizes.values() if isinstance(size, Integral)]


def check_regions(count: int, source: str = "The data") -> None:
    """Refuse more regions than a model's square arrays should hold."""
    REGIONS.check(count, f"{source} has")


def check_draws(count: int, values_per_draw: int = 1) -> None:
    """Refuse too many draws, or too many numbers kept over all draws."""
    DRAWS.check(count, "The run asks for")
    CELLS.check(int(count) * values_per_draw, f"{count:,} draws of {values_per_draw:,} values make")


def check_cells(count: int, what: str) -> None:
    """Refuse an array or table of `count` cells. `what` names it."""
    CELLS.check(count, f"{what} would have")
