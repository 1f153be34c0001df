"""Labels that their author marked as mathematics, in a small part of LaTeX's notation.

A formula travels inside ordinary text, between two characters that Unicode keeps for such use. It
is parsed and written anew for each format, so nothing that a user typed reaches LaTeX as it is.
"""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

from ...data_schemas.core.errors import InputError, suggestion

_OPEN, _CLOSE, _SPACE = "\ufdd0", "\ufdd1", "\ufdd2"
_MARKED = re.compile(f"{_OPEN}([^{_OPEN}{_CLOSE}]*){_CLOSE}")
_LONGEST = 200

_LOWER = (
    "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi rho "
    "varsigma sigma tau upsilon phi chi psi omega"
)
GREEK = {name: chr(0x3B1 + k) for k, name in enumerate(_LOWER.split()) if name != "omicron"}
GREEK |= {
    name.title(): GREEK[name].upper()
    for name in ("gamma", "delta", "theta", "lambda", "xi", "pi", "sigma", "upsilon", "phi", "psi")
} | {"Omega": "Ω"}
_OPERATORS = {
    "times": "×",
    "cdot": "·",
    "pm": "±",
    "leq": "≤",
    "geq": "≥",
    "neq": "≠",
    "approx": "≈",
    "in": "∈",
    "cup": "∪",
    "rightarrow": "→",
}
_SIGNS = {"infty": "∞", "partial": "∂", "sum": "∑", "ell": "ℓ", "vert": "|", "ast": "*", "%": "%"}
_SYMBOLS = {"varepsilon": "ε", "varphi": "φ", "vartheta": "ϑ"} | GREEK | _OPERATORS | _SIGNS
_SYNONYMS = {"le": "leq", "ge": "geq", "ne": "neq", "to": "rightarrow", "text": "mathrm"}
_TYPED = {sign: f"\\{name}" for name, sign in _SYMBOLS.items() if sign != "%"} | {"−": "-"}
_FUNCTIONS = ("log", "ln", "exp", "max", "min")
_ACCENTS = {"hat": "\u0302", "widehat": "\u0302", "tilde": "\u0303", "bar": "\u0304"}
_COMMANDS = (*_SYMBOLS, *_FUNCTIONS, *_ACCENTS, "frac", "sqrt", "mathrm", "text")
_RAISED = {
    "^": dict(zip("0123456789+−()*′", "⁰¹²³⁴⁵⁶⁷⁸⁹⁺⁻⁽⁾*′", strict=True)),
    "_": dict(zip("0123456789+−()", "₀₁₂₃₄₅₆₇₈₉₊₋₍₎", strict=True)),
}


class Run(NamedTuple):
    """Text in one style. `script` is "_" below the line, "^" above it, or empty."""

    text: str
    italic: bool = False
    script: str = ""


@dataclass(frozen=True)
class Typeset:
    """The same mathematics for LaTeX, and for formats that only have styled text."""

    latex: str
    runs: tuple[Run, ...]

    def __add__(self, other: "Typeset") -> "Typeset":
        return Typeset(self.latex + other.latex, self.runs + other.runs)

    def bracketed(self) -> tuple[Run, ...]:
        return self.runs if len(self.runs) < 2 else (Run("("), *self.runs, Run(")"))


class _Parser:
    def __init__(self, source: str) -> None:
        self.tokens = re.findall(r"\\[a-zA-Z]+|\\.|.", source, re.DOTALL)[::-1]

    def sequence(self, end: str = "") -> Typeset:
        found, scripts = Typeset("", ()), ""
        while (token := self._next()) != end:
            if token not in ("^", "_"):
                found, scripts = found + self._atom(token, found), "^" * (token == "'")
                continue
            if token in scripts:
                raise InputError(f"it has {token} twice on one symbol. Group them with braces.")
            inner, scripts = self._argument(), scripts + token
            runs = (run._replace(text=run.text.strip(), script=token) for run in inner.runs)
            found += Typeset(f"{token}{{{inner.latex}}}", tuple(runs))
        return found

    def _next(self) -> str:
        while self.tokens and self.tokens[-1].isspace():
            self.tokens.pop()
        token = self.tokens.pop() if self.tokens else ""
        return _TYPED.get(token, token)

    def _argument(self) -> Typeset:
        token = self._next()
        return self.sequence("}") if token == "{" else self._atom(token, Typeset("", ()))

    def _atom(self, token: str, before: Typeset) -> Typeset:
        if token == "{":
            inner = self.sequence("}")
            return Typeset(f"{{{inner.latex}}}", inner.runs)
        if token.startswith("\\"):
            return self._command(_SYNONYMS.get(token[1:], token[1:]))
        if token in ("", "}"):
            raise InputError("a brace or an argument is missing.")
        if token in "+-=<>":
            binary = before.runs and not before.runs[-1].text.endswith((" ", "(", "["))
            shown = token.replace("-", "−")
            return Typeset(f" {token} ", (Run(f" {shown} " if binary else shown),))
        if not (token.isascii() and token.isalnum()) and token not in "()[]/,.;:!'":
            raise InputError(f"'{token}' cannot stand there.")
        # The space keeps Markdown from reading a link.
        return Typeset(
            token + " " * (token == "]"), (Run(token.replace("'", "′"), token.isalpha()),)
        )

    def _command(self, name: str) -> Typeset:
        if name in _SYMBOLS:
            sign = _SYMBOLS[name]
            shown = f" {sign} " if name in _OPERATORS else sign
            return Typeset(f"\\{name} ", (Run(shown, sign.islower()),))
        if name in _FUNCTIONS:
            return Typeset(f"\\{name} ", (Run(name + " " * (self.tokens[-1:] != ["("])),))
        if name in (",", ";", " "):
            return Typeset(f"\\{name}", (Run(" "),))
        if name == "mathrm":
            return self._upright()
        if name not in _COMMANDS:
            alike = [each for each in _COMMANDS if each.islower() == name.islower()]
            raise InputError(f"\\{name} is not known. {suggestion(name, alike)}")
        first = self._argument()
        latex = f"\\{name}{{{first.latex}}}"
        if name == "frac":
            second = self._argument()
            runs = (*first.bracketed(), Run("/"), *second.bracketed())
            return Typeset(f"{latex}{{{second.latex}}}", runs)
        if name == "sqrt":
            return Typeset(latex, (Run("√"), *first.bracketed()))
        marked = (run._replace(text=run.text + _ACCENTS[name]) for run in first.runs[:1])
        return Typeset(latex, (*marked, *first.runs[1:]))

    def _upright(self) -> Typeset:
        found = re.match(r"\{([A-Za-z0-9 .,()/-]*)\}", "".join(reversed(self.tokens)))
        if not found:
            raise InputError(r"\text takes plain words in braces, as in \text{high}.")
        del self.tokens[-len(found[0]) :]
        return Typeset("\\mathrm" + found[0].replace(" ", "\\ "), (Run(found[1]),))


@lru_cache(maxsize=1024)
def _parse(source: str) -> Typeset:
    try:
        if len(source) > _LONGEST:
            raise InputError(f"it has more than {_LONGEST} characters. Shorten it.")
        found = _Parser(source).sequence()
        if not found.runs:
            raise InputError("it is empty.")
    except InputError as error:
        raise InputError(f"Cannot read the maths '{source[:_LONGEST]}': {error}") from None
    return found


def mark(source: str) -> str:
    """Text that holds this mathematics. With dollar signs, only what lies between them is such."""
    parts = re.split(r"(?<!\\)\$", source) if "$" in source else ["", source, ""]
    if len(parts) % 2 == 0:
        raise InputError(rf"'{source}' opens a $ that it does not close. A dollar sign is \$.")
    for part in parts[1::2]:
        _parse(part)
    return "".join(
        _OPEN + re.sub(r"\s", _SPACE, part) + _CLOSE if k % 2 else part.replace(r"\$", "$")
        for k, part in enumerate(parts)
    )


def has_maths(text: str) -> bool:
    return _OPEN in text


def pieces(text: str) -> Iterator[str | Typeset]:
    """Text and formulas, in turn."""
    for k, part in enumerate(_MARKED.split(text)):
        try:
            yield _parse(part.replace(_SPACE, " ")) if k % 2 else part
        except InputError:  # the marks came with the data, not from `mark`
            yield part


def runs(text: str) -> list[Run]:
    """The text in as few runs of one style as can be."""
    found: list[Run] = []
    for piece in pieces(text):
        for run in [Run(piece)] * bool(piece) if isinstance(piece, str) else piece.runs:
            joined = found.pop().text if found and found[-1][1:] == run[1:] else ""
            found.append(run._replace(text=joined + run.text))
    return found


def plain(text: str) -> str:
    """The text with its formulas in bare Unicode: θ², τ_ij."""
    if not has_maths(text):
        return text
    lines: list[tuple[str, str]] = []
    for run in runs(text):
        joined = lines.pop()[0] if lines and lines[-1][1] == run.script else ""
        lines.append((joined + run.text, run.script))
    return unicodedata.normalize("NFC", "".join(_in_line(*each) for each in lines))


def _in_line(text: str, script: str) -> str:
    if not script:
        return text
    if all(sign in _RAISED[script] for sign in text):
        return "".join(_RAISED[script][sign] for sign in text)
    return script + (text if text.isalnum() else f"({text})")
