"""Any text, made to come out as that text in each format."""

import re
import unicodedata
from functools import lru_cache

_UNPRINTABLE = re.compile(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ud800-\udfff\ufffe\uffff]+")
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?|[+-]")
_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho varsigma "
    "sigma tau upsilon phi chi psi omega"
)
_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"{{{sign}}}" for sign in "[]*"},
    **{chr(0x3B1 + k): f"$\\{name}$" for k, name in enumerate(_GREEK.split())},
    **{
        letter: f"$\\{unicodedata.name(letter).split()[-1].title().replace('Lamda', 'Lambda')}$"
        for letter in "ΓΔΘΛΞΠΣΥΦΨΩ"
    },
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
    "²": "$^2$",
}
_LATEX_TABLE = str.maketrans(_LATEX)


def one_line(text: str) -> str:
    """Line breaks and control characters, which no format takes in a cell, as a space."""
    return _UNPRINTABLE.sub(" ", text)


def latex(text: str) -> str:
    escaped = unicodedata.normalize("NFC", one_line(text)).translate(_LATEX_TABLE)
    return re.sub(r"([-',])(?=\1)", r"\1{}", escaped).replace("$$", "${}$")


def markdown(text: str) -> str:
    """For a table's cell or the inside of a paragraph."""
    return re.sub(r"[\\`*_<>|&$~^@#!{}]|\[(?![−\d])|(?<=\])[(:]", r"\\\g<0>", one_line(text))


def markdown_paragraph(text: str) -> str:
    """For the start of a line, where digits and dashes would begin a list."""
    return re.sub(r"^(\d*)([-+=.):])", r"\1\\\2", markdown(text).strip())


def typst(text: str) -> str:
    """A string literal, inside which Typst reads no markup."""
    return '"' + one_line(text).replace("\\", "\\\\").replace('"', '\\"') + '"'


@lru_cache(maxsize=4096)
def spreadsheet(text: str) -> str:
    """For a CSV cell: an apostrophe goes before what a spreadsheet would run as a formula."""
    bare = text.lstrip()
    runs = bare.startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(bare)
    return f"'{text}" if runs else text
