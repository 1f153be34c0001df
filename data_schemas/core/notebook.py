"""Results as HTML, for a notebook. Every text is escaped."""

from collections.abc import Iterable
from html import escape

import pandas as pd

MOST_ROWS = 40


def html_table(frame: pd.DataFrame, digits: int = 4) -> str:
    """A frame as a table that a notebook styles, cut in the middle if it is long."""
    return frame.to_html(
        float_format=lambda x: f"{x:.{digits}g}",
        na_rep="",
        max_rows=MOST_ROWS,
        max_cols=30,
        border=0,
    )


def html_heading(text: str) -> str:
    return f"<p><strong>{escape(text)}</strong></p>"


def html_lines(lines: Iterable[str]) -> str:
    return "".join(f"<p>{escape(line)}</p>" for line in lines if line)
