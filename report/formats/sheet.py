"""The table that users get, which prints and saves itself."""

import os
from dataclasses import dataclass
from typing import Literal, TypeAlias, get_args

from ...data_schemas.core.errors import InputError, listing, require_choice
from ...data_schemas.core.paths import as_path, write_whole
from . import markup, office
from .cell_grid import CellGrid

Format: TypeAlias = Literal["tex", "docx", "xlsx", "html", "md", "typ"]
FORMATS: tuple[Format, ...] = get_args(Format)
TEXT_FORMATS: tuple[Format, ...] = ("tex", "html", "md", "typ")


@dataclass(frozen=True, repr=False)
class Sheet(CellGrid):
    """A table that prints in a terminal or a notebook and saves in six formats."""

    def text(self, format: Literal["tex", "html", "md", "typ"]) -> str:
        """The table as LaTeX, HTML, Markdown or Typst, to put inside a document."""
        require_choice("format", format, TEXT_FORMATS)
        return markup.WRITERS[format](self)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write a .tex, .docx, .xlsx, .html, .md or .typ file."""
        path = as_path(path)
        format = path.suffix[1:].lower()
        if format not in FORMATS:
            raise InputError(
                f"The name '{path.name}' does not say which format to write. "
                f"End it with one of: {listing(f'.{each}' for each in FORMATS)}."
            )
        if not path.parent.is_dir():
            raise InputError(f"There is no folder '{path.parent}'. Create it first.")
        if format in office.WRITERS:
            write_whole(path, office.WRITERS[format](self))
        else:
            write = markup.html_page if format == "html" else markup.WRITERS[format]
            write_whole(path, write(self).encode())

    def __repr__(self) -> str:
        return markup.plain(self)

    def _repr_html_(self) -> str:
        return self.text("html")
