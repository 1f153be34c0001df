"""For syntax of fixest, R or Stata that is refused, the way to write the same model."""

import re

from ...data_schemas.core.errors import InputError
from .syntax import arguments, as_call, outline, replace_outside_quotes, split

_STATA_PREFIX = re.compile(r"(i|c|i?b\d+|[LFD]\d*|[lfd]\d*)\.([^\W\d]\w*)")
_STEPS = " It counts the panel's own steps: with every fourth year, 1 is four years."


def _from_stata(name: str, *, interacted: bool = False) -> str:
    if not (found := _STATA_PREFIX.fullmatch(name)):
        return f"i({name})" if interacted and name.isidentifier() else name
    prefix, column = found[1].lower(), found[2]
    if prefix in ("i", "c"):
        return f"i({column})" if prefix == "i" else column
    if "b" in prefix:
        return f"i({column}, ref={prefix.lstrip('ib')})"
    return f"{prefix[0]}({column}, {prefix[1:] or 1})"


def refuse_stata_name(name: str) -> None:
    """Refuse a name, which no column has, such as i.year or L4.rta."""
    if _STATA_PREFIX.fullmatch(name):
        ours = _from_stata(name)
        steps = _STEPS * (ours[:2] in ("l(", "f(", "d("))
        raise InputError(f"'{name}' is Stata's syntax. Write {ours}.{steps}")


def refuse_foreign_term(text: str) -> None:
    """Refuse a term that means something elsewhere, and nothing or another thing here."""
    bare = outline(text)
    if "#" in bare:
        parts = re.split(r"\s*(##?)\s*", text)
        ours = "".join(
            {"#": ":", "##": "*"}.get(p) or _from_stata(p, interacted=True) for p in parts
        )
        raise InputError(f"'{text}' is Stata's syntax. Write {ours}.")
    if "%in%" in bare:
        nested = replace_outside_quotes(r"\s*%in%\s*", ":", text)
        raise InputError(f"for R's nesting write {nested}, and for a test I({text}).")
    if len(parts := split(text, "/")) > 1:
        nested = f"{parts[0]} + {':'.join(parts[:2])}"
        raise InputError(
            f"'{text}' is ambiguous: fixest reads it as {nested}. Write that, or for the ratio "
            f"write I({text})."
        )
    if text.startswith("(") and "^" in bare:
        raise InputError(
            f"'{text}' is ambiguous. Write I({text}) for a power, which is how fixest reads it, or "
            "a*b to interact."
        )
    if text == "." or text.startswith((".[", "..")):
        raise InputError(f"'{text}' stands for a list of columns. Write them out, joined by +.")
    if (call := as_call(text)) and (hint := _for_call(*call)):
        raise InputError(hint)


def _for_call(function: str, inside: str) -> str:
    if not function and (sign := re.search(r"(?<![=!<>])=(?!=)", outline(inside))):
        sides = (inside[: sign.start()], inside[sign.end() :])
        left, right = (" + ".join(side.replace("+", " ").split()) for side in sides)
        return (
            f"({inside}) is Stata's way to name instruments. End the formula with | {left} ~ "
            f"{right}, and use the method iv, or iv_ppml for a Poisson mean."
        )
    plain, named = arguments(inside)
    first, rest = next(iter(plain), "x"), [*plain[1:], *named.values()]
    if function == "poly":
        degree = next((int(each) for each in rest if each.isdigit()), 1)
        powers = " + ".join([first, *(f"I(({first})^{k})" for k in range(2, min(degree, 9) + 1))])
        return f"for poly() write {powers}, which gives the same fit."
    if function in ("lag", "lead", "shift", "diff", "L", "F", "D"):
        ours = {"lead": "f", "F": "f", "diff": "d", "D": "d"}.get(function, "l")
        return f"for {function}() write {ours}({first}, {next(iter(rest), 1)}).{_STEPS}"
    if function in ("relevel", "ref", "bin") and rest:
        column = (as_call(first) or ("", first))[1]
        return f"write i({column}, {'bin' if function == 'bin' else 'ref'}={rest[0]})."
    return {
        "offset": f'give the offset as an option: offset = "{inside}".',
        "sunab": 'for effects by cohort and period, use method = "staggered".',
        "scale": f"write {first}. Standardising changes its coefficient's unit, and not the fit.",
        "interaction": f"write {':'.join(f'i({each})' for each in plain)}.",
        **dict.fromkeys(
            ("sw", "sw0", "csw", "csw0", "mvsw"),
            f"{function}() asks for several regressions. Make one estimate each.",
        ),
    }.get(function, "")


def refuse_foreign_effect(text: str) -> None:
    """Refuse a fixed effect or a cluster that is not columns joined by ^."""
    if (call := as_call(text)) and "sw" in call[0]:
        raise InputError(_for_call(*call))
    parts = re.split(r"\s*(?:##?|[:*])\s*", text)
    if parts[1:] and all(re.fullmatch(r"[\w.]+", part) for part in parts):
        slopes = ", ".join(part[2:] for part in parts if part.startswith("c."))
        ours = "^".join(part.removeprefix("i.") for part in parts if not part.startswith("c."))
        if slopes:
            ours += f"[{slopes}]" if "##" in text else f"[[{slopes}]]"
        raise InputError(f"for '{text}' write {ours}.")
    raise InputError(
        f"'{text}' must be a column, or columns joined by ^ as in exporter^year. Derive any other "
        "grouping as a column first, and put a name with spaces between backticks."
    )
