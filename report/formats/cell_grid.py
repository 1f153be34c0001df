"""A finished table, independent of the format that it is saved in."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Self, TypeAlias

from ..core import maths

STUB = 36
"""The characters past which the first column wraps."""


@dataclass(frozen=True, slots=True)
class Cell:
    """Text, perhaps with marked maths.

    `number` is what a spreadsheet stores; `span` joins a heading's columns.
    """

    text: str = ""
    number: float | None = None
    stars: str = ""
    span: int = 1

    @property
    def width(self) -> int:
        return len(maths.plain(self.text) + self.stars)


Row: TypeAlias = tuple[Cell, ...]


@dataclass(frozen=True, repr=False)
class CellGrid:
    """A table's text, cell by cell.

    Attributes:
        head: The rows of headings.
        blocks: Runs of rows, with a rule between one run and the next.
        step: Columns, after the first, come in sets of this many that must stay together.
        label: The name by which a document refers to the table.
    """

    title: str
    head: tuple[Row, ...]
    blocks: tuple[tuple[Row, ...], ...]
    notes: tuple[str, ...] = ()
    step: int = 1
    label: str = ""

    @property
    def rows(self) -> list[Row]:
        return [row for block in self.blocks for row in block]

    def widths(self) -> list[int]:
        """The characters that each column needs."""
        columns = zip(*self.rows, strict=True)
        widths = [max(cell.width for cell in column) for column in columns]
        for row in self.head:
            for at, cell in place_cells(row):
                lacking = cell.width - sum(widths[at : at + cell.span])
                widths[at + cell.span - 1] += max(lacking, 0)
        return widths

    def panels(self, room: int, wrap: int = STUB) -> Iterator[Self]:
        """The table cut into parts of about `room` characters, each with the first column.

        That column is taken to wrap at `wrap` characters.
        """
        stub, *widths = (width + 3 for width in self.widths())
        if not widths:
            yield self
            return

        def cuts(room: int) -> list[int]:
            found = [0]
            for at in range(self.step, len(widths), self.step):
                found += [at] * (
                    min(stub, wrap + 3) + sum(widths[found[-1] : at + self.step]) > room
                )
            return [*found, len(widths)]

        # The least room that needs no more parts gives parts of like width.
        count = len(cuts(room))
        even = next(own for own in map(cuts, range(room + 1)) if len(own) <= count)
        for first, last in pairwise(even):
            yield self._columns(first + 1, last + 1)

    def _columns(self, first: int, last: int) -> Self:
        head = tuple(
            tuple(cell for at, cell in place_cells(row) if not at or first <= at < last)
            for row in self.head
        )
        blocks = (
            tuple(
                (row[0], *row[first:last])
                for row in block
                if any(cell.text for cell in row[first:last]) or not any(c.text for c in row[1:])
            )
            for block in self.blocks
        )
        kept = tuple(block for block in blocks if block)
        return replace(self, head=head, blocks=kept)


def place_cells(row: Row) -> Iterator[tuple[int, Cell]]:
    """Each cell with the column that it starts in."""
    at = 0
    for cell in row:
        yield at, cell
        at += cell.span
