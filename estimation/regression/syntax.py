"""The text of a formula: splitting it outside brackets and quotes, and reading R's expressions."""

import re
from collections.abc import Callable, Iterator

from ...data_schemas.core.errors import InputError

MAX_NESTING = 20

_QUOTED = r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`"""
_PIECES = re.compile(rf"{_QUOTED}|.", re.DOTALL)
_NAME = re.compile(r"`([^`]+)`|([^\W\d][\w.]*)")
_CALL = re.compile(r"([\w.]*)\s*\((.*)\)", re.DOTALL)
_FROM_R = {
    r"\^": "**",
    r"\s*&&?\s*": " and ",
    r"\s*\|\|?\s*": " or ",
    r"!(?!=)\s*": "not ",
    r"%/%": "//",
    r"%%": "%",
    r"(?<![\w.])is\.na(?=\()": "missing",
    r"(?<![\w.])as\.(numeric|double)(?=\()": "I",
    r"(?<![\w.])ceiling(?=\()": "ceil",
    r"(?<![\w.])p(?=(min|max)\()": "",
    r"(?<![\w.])TRUE(?![\w.])": "1",
    r"(?<![\w.])FALSE(?![\w.])": "0",
}


def column_name(text: str) -> str | None:
    """The column that `text` names, with or without backticks; None if it is anything more."""
    match = _NAME.fullmatch(text.strip())
    return (match[1] or match[2]) if match else None


def depths(text: str) -> Iterator[tuple[str, int]]:
    """Each character (a quotation counts as one) and the brackets open around it."""
    depth = 0
    for piece in _PIECES.findall(text):
        depth -= piece in (")", "]", "}")
        if not 0 <= depth <= MAX_NESTING:
            break
        yield piece, depth
        depth += piece in ("(", "[", "{")
    if depth:
        raise InputError("its brackets do not match, or nest too deeply.")


def split(text: str, mark: str) -> list[str]:
    """Split at each `mark` outside brackets and quotes."""
    parts = [""]
    for piece, depth in depths(text):
        if piece == mark and not depth:
            parts.append("")
        else:
            parts[-1] += piece
    return [part.strip() for part in parts]


def outline(text: str) -> str:
    """The text with an underscore for each character inside brackets or quotes."""
    return "".join(p if not depth and not p[1:] else "_" * len(p) for p, depth in depths(text))


def as_call(text: str) -> tuple[str, str] | None:
    """The function's name and what is in its brackets, if the text is just that. It may be ""."""
    call = _CALL.fullmatch(text)
    return (call[1], call[2]) if call and outline(text).count("(") == 1 else None


def arguments(inside: str) -> tuple[list[str], dict[str, str]]:
    """A call's arguments: those by position, and those by name."""
    plain, named = [], {}
    for argument in split(inside, ","):
        if keyword := re.fullmatch(rf"([\w.]+|{_QUOTED})\s*=(?!=)\s*(.+)", argument, re.DOTALL):
            named[keyword[1].strip("'\"`")] = keyword[2]
        else:
            plain.append(argument)
    return plain, named


def replace_outside_quotes(
    pattern: str, new: str | Callable[[re.Match[str]], str], text: str
) -> str:
    """Replace a pattern wherever it is not inside quotes."""

    def replaced(found: re.Match[str]) -> str:
        return found["quoted"] or (new if isinstance(new, str) else new(found))

    return re.sub(rf"(?:{pattern})|(?P<quoted>{_QUOTED})", replaced, text)


def replace_calls(text: str, names: str, new: Callable[[str, str], str]) -> str:
    """Replace each outermost call of a function whose name matches, given its name and inside."""
    opening = re.compile(rf"{_QUOTED}|(?<![\w.])({names})\s*\(")
    at = 0
    while found := opening.search(text, at):
        at = found.end()
        if found[1]:
            end = at - 1
            for piece, depth in depths(text[end:]):
                end += len(piece)
                if piece == ")" and not depth:
                    break
            made = new(found[1], text[at : end - 1])
            text, at = text[: found.start()] + made + text[end:], found.start() + len(made)
    return text


def from_r(text: str) -> str:
    """An expression with R's operators and functions as ours."""
    text = replace_outside_quotes(
        r"%in%\s*(-?\d+):(-?\d+)", lambda m: f"in {list(span(m[1], m[2]))}", text
    )
    text = replace_calls(text, r"%in%\s*c", lambda _, inside: f"in [{inside}]")
    for pattern, new in _FROM_R.items():
        text = replace_outside_quotes(pattern, new, text)
    return text


def span(first: str, last: str) -> range:
    """R's first:last, which includes both ends and may fall."""
    start, stop = int(first), int(last)
    if abs(stop - start) > 2000:
        raise InputError(f"{first}:{last} has over 2,000 values. Use a comparison instead.")
    return range(start, stop + 1) if start <= stop else range(start, stop - 1, -1)
