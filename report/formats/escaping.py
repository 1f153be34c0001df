"""Any text, made to come out as that text in each format."""

import re
import unicodedata
from collections.abc import Callable
from functools import lru_cache
from html import escape

from ..core import maths

_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]+")
_MARKDOWN = re.compile(r"[\\`*_<>|&$~^@#!{}]|\[(?![−\d])|(?<=\])[(:]")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|[+-]")
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    **{letter: f"$\\{name}$" for name, letter in maths.GREEK.items()},
    **{digit: f"$_{k}$" for k, digit in enumerate("₀₁₂₃₄₅₆₇₈₉")},
    "ο": "o",
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    '"': r"\texttt{\char34}",
    "−": "$-$",
    "×": r"$\times$",
    "∞": r"$\infty$",
    "∪": r"$\cup$",
    "≤": r"$\leq$",
    "≥": r"$\geq$",
    "≠": r"$\neq$",
    "≈": r"$\approx$",
    "→": r"$\rightarrow$",
    "²": "$^2$",
}
_LATEX_TABLE = str.maketrans(_LATEX)


def one_line(text: str) -> str:
    """Line breaks and control characters, which no format takes in a cell, as a space."""
    return _UNPRINTABLE.sub(" ", text)


def latex(text: str) -> str:
    def words(piece: str) -> str:
        escaped = unicodedata.normalize("NFC", piece).translate(_LATEX_TABLE)
        return re.sub(r"([-',])(?=\1)", r"\1{}", escaped)

    return _with_dollars(text, words).replace("$$", "${}$")


def _with_dollars(text: str, words: Callable[[str], str]) -> str:
    return "".join(
        words(piece) if isinstance(piece, str) else f"${piece.latex.strip()}$"
        for piece in maths.pieces(one_line(text))
    )


def html(text: str) -> str:
    def tagged(run: maths.Run) -> str:
        inner = f"<i>{escape(run.text)}</i>" if run.italic else escape(run.text)
        return {"": "{}", "_": "<sub>{}</sub>", "^": "<sup>{}</sup>"}[run.script].format(inner)

    return "".join(map(tagged, maths.runs(one_line(text))))


def markdown(text: str) -> str:
    """For a table's cell or the inside of a paragraph."""
    return _with_dollars(text, lambda piece: _MARKDOWN.sub(r"\\\g<0>", piece))


def markdown_paragraph(text: str) -> str:
    """For the start of a line, where digits and dashes would begin a list."""
    return re.sub(r"^(\d*)([-+=.):])", r"\1\\\2", markdown(text).strip())


def typst(text: str) -> str:
    """A string literal, inside which Typst reads no markup, or for maths a run of them."""

    def literal(run: maths.Run) -> str:
        inner = '"' + run.text.replace("\\", "\\\\").replace('"', '\\"') + '"'
        inner = f"emph({inner})" if run.italic else inner
        return {"": "{}", "_": "sub({})", "^": "super({})"}[run.script].format(inner)

    if not maths.has_maths(text):
        return literal(maths.Run(one_line(text)))
    return f"[{''.join(f'#{literal(run)}' for run in maths.runs(one_line(text)))}]"


def plain(text: str) -> str:
    return maths.plain(one_line(text))


@lru_cache(maxsize=4096)
def spreadsheet(text: str) -> str:
    """For a CSV cell: an apostrophe goes before what a spreadsheet would run as a formula."""
    bare = text.lstrip()
    runs = bare.startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(bare)
    return f"'{text}" if runs else text
