"""Read a formula in fixest's syntax, without ever running its text.

    outcome ~ regressors | fixed effects | endogenous ~ instruments

The last two parts are each optional. A regressor is a column, an expression inside a function
(`log(dist)`, `I(a / b)`), a power (`x^2`), a product (`a:b`, or `a*b` for both and their product)
or a set of dummies (`i(year)`, `i(year, border, ref=1986)`, `C(year)`, or any text column).
"""

import itertools
import re
from collections.abc import Iterator
from dataclasses import dataclass, replace

from ...data_schemas.core.errors import InputError
from ...data_schemas.core.expressions import parse
from ...data_schemas.core.limits import EXPRESSION_LENGTH

INTERCEPT = "Intercept"
MAX_TERMS = 2000
MAX_NESTING = 20

_PIECES = re.compile(r""""(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|`[^`]*`|.""", re.DOTALL)
_NAME = re.compile(r"`([^`]+)`|([^\W\d][\w.]*)")
_CALL = re.compile(r"(\w*)\s*\((.*)\)", re.DOTALL)
_SHAPE = "Write it as: outcome ~ x1 + x2 | effect1 + effect2."


@dataclass(frozen=True)
class Factor:
    """One expression in a term. A categorical one makes a dummy for each level but `reference`."""

    expression: str
    categorical: bool = False
    reference: str | None = None

    @property
    def name(self) -> str:
        return column_name(self.expression) or self.expression


Term = tuple[Factor, ...]
"""A product of factors."""


@dataclass(frozen=True)
class Formula:
    """A parsed formula. Each fixed effect is the columns whose combinations make its groups."""

    text: str
    outcome: str
    regressors: tuple[Term, ...]
    fixed_effects: tuple[tuple[str, ...], ...] = ()
    endogenous: tuple[Term, ...] = ()
    instruments: tuple[Term, ...] = ()
    intercept: bool = True  # false under fixed effects, which absorb it


def column_name(text: str) -> str | None:
    """The column that `text` names, with or without backticks; None if it is anything more."""
    match = _NAME.fullmatch(text.strip())
    return (match[1] or match[2]) if match else None


def _depths(text: str) -> Iterator[tuple[str, int]]:
    """Each character (a quotation counts as one) and the brackets open around it."""
    depth = 0
    for piece in _PIECES.findall(text):
        depth -= piece in (")", "]")
        if not 0 <= depth <= MAX_NESTING:
            break
        yield piece, depth
        depth += piece in ("(", "[")
    if depth:
        raise InputError("its brackets do not match, or nest too deeply.")


def _split(text: str, mark: str) -> list[str]:
    """Split at each `mark` outside brackets and quotes."""
    parts = [""]
    for piece, depth in _depths(text):
        if piece == mark and not depth:
            parts.append("")
        else:
            parts[-1] += piece
    return [part.strip() for part in parts]


def _swap(text: str, old: str, new: str) -> str:
    return "".join(new if piece == old else piece for piece in _PIECES.findall(text))


def _expression(text: str) -> str:
    """A checked expression, with R's ^ read as a power."""
    if prefixed := re.match(r"(?:np|numpy|math)\.(\w+\(.*)", text):
        raise InputError(f"functions need no prefix. Write {prefixed[1]}.")
    text = _swap(text, "^", "**")
    parse(text)
    return text


def _categories(function: str, inside: str) -> Term:
    arguments, reference = [], None
    for argument in _split(inside, ","):
        if not (keyword := re.fullmatch(r"(\w+)\s*=(?!=)\s*(.+)", argument, re.DOTALL)):
            arguments.append(argument)
        elif keyword[1] == "ref":
            reference = keyword[2].strip("'\"")
        else:
            raise InputError(f"{function}() takes ref= and no other option, not {keyword[1]}=.")
    if not 1 <= len(arguments) <= 1 + (function == "i") or not all(arguments):
        raise InputError("write categories as i(year), i(year, x) or i(year, x, ref=2000).")
    others = [Factor(_expression(a.removeprefix("i.")), a.startswith("i.")) for a in arguments[1:]]
    return (Factor(_expression(arguments[0]), True, reference), *others)


def _atom(text: str) -> list[Term]:
    if not text:
        raise InputError(f"a term is missing beside a +, : or *. {_SHAPE}")
    if stata := re.fullmatch(r"([ic])\.(\w+)", text):
        ours = f"i({stata[2]})" if stata[1] == "i" else stata[2]
        raise InputError(f"'{text}' is Stata's syntax. Write {ours}.")
    call = _CALL.fullmatch(text)
    if call and sum(piece == "(" and not depth for piece, depth in _depths(text)) == 1:
        if call[1] in ("i", "C", "factor"):
            return [_categories(call[1], call[2])]
        if call[1] == "offset":
            raise InputError(f'give the offset as an option: offset = "{call[2]}".')
        if call[1] in ("sw", "sw0", "csw", "csw0"):
            raise InputError(f"{call[1]}() asks for several regressions. Make one estimate each.")
        if not call[1] and not any(mark in call[2] for mark in ("<", ">", "=", " in ")):
            return _sum(call[2])
    if len(_split(text, "/")) > 1 or len(_split(text, "-")) > 1:
        raise InputError(f"'{text}' is ambiguous in a formula. For arithmetic write I({text}).")
    if text.startswith("(") and len(_split(text, "^")) > 1:
        raise InputError(f"'{text}' is ambiguous. Write I({text}) for a power, or a*b to interact.")
    if (powers := _split(text, "^"))[1:] and column_name(powers[1]):
        raise InputError(f"'{text}' combines fixed effects. Put it after a |, or multiply with :.")
    if not parse(expression := _expression(text)).names:
        raise InputError(f"the term '{text}' uses no column. Remove it.")
    return [(Factor(expression),)]


def _distinct(terms: list[Term]) -> list[Term]:
    if len(terms) > MAX_TERMS:
        raise InputError(f"it expands to over {MAX_TERMS:,} terms. Use fixed effects instead.")
    first: dict[frozenset[Factor], Term] = {}
    for term in terms:
        first.setdefault(frozenset(term), tuple(dict.fromkeys(term)))
    return list(first.values())


def _cross(left: list[Term], right: list[Term]) -> list[Term]:
    pairs = itertools.islice(itertools.product(left, right), MAX_TERMS + 1)
    return _distinct([a + b for a, b in pairs])


def _sum(text: str) -> list[Term]:
    terms: list[Term] = []
    for summand in _split(text, "+"):
        expanded: list[Term] = []
        for starred in _split(summand, "*"):
            product: list[Term] = [()]
            for atom in _split(starred, ":"):
                product = _cross(product, _atom(atom))
            expanded = _distinct(expanded + product + _cross(expanded, product))
        terms += expanded
    return _distinct(terms)


def _side(text: str) -> tuple[tuple[Term, ...], bool]:
    """A sum of terms, and whether it keeps the constant."""
    text, removed = re.subn(r"^-\s*1\s*(\+|$)|\+?\s*-\s*1\s*$", "", text)
    summands = _split(text, "+") if text.strip() or not removed else []
    intercept, kept = not removed, []
    for summand in summands:
        summand, removed = re.subn(r"-\s*1$", "", summand)
        intercept &= not removed and summand != "0"
        if summand not in ("0", "1"):
            kept.append(summand)
    return tuple(_sum("+".join(kept)) if kept else ()), intercept


def parse_groups(text: str) -> tuple[str, ...]:
    """The columns of a fixed effect or a cluster, such as `exporter^year`."""
    if any(piece == "[" for piece in _PIECES.findall(text)):
        raise InputError(
            f"'{text}' asks for varying slopes, which are not supported. "
            "Add them as regressors, as in i(group, year)."
        )
    names = [column_name(part) for part in _split(text, "^")]
    if None in names:
        raise InputError(
            f"'{text}' must be a column, or columns joined by ^ as in exporter^year. "
            "Put a name with spaces between backticks."
        )
    return tuple(dict.fromkeys(name for name in names if name))


def _formula(text: str) -> Formula:
    if len(text) > EXPRESSION_LENGTH:
        raise InputError(f"it is longer than {EXPRESSION_LENGTH:,} characters.")
    source = re.sub(r"""("[^"]*"|'[^']*'|`[^`]*`)|\*\*""", lambda m: m[1] or "^", text)
    first, *rest = (_split(part, "~") for part in _split(source, "|"))
    if len(first) != 2 or not all(first):
        raise InputError(f"it needs one ~ between the outcome and the regressors. {_SHAPE}")
    if len(_split(first[0], "+")) > 1:
        raise InputError(f"it has several outcomes. For their sum write I({first[0]}).")
    regressors, intercept = _side(first[1])
    formula = Formula(text, _expression(first[0]), regressors, intercept=intercept)
    if rest and len(rest[-1]) == 2:
        endogenous, instruments = (_side(side)[0] for side in rest.pop())
        if not endogenous or not instruments:
            raise InputError("its last part must read: endogenous ~ instruments.")
        formula = replace(formula, endogenous=endogenous, instruments=instruments)
    if len(rest) > 1 or any(len(part) > 1 for part in rest):
        raise InputError("its parts must be: y ~ x | fixed effects | endogenous ~ instruments.")
    if rest and rest[0] != ["0"]:
        effects = {frozenset(g): g for g in map(parse_groups, _split(rest[0][0], "+"))}
        formula = replace(formula, fixed_effects=tuple(effects.values()), intercept=False)
    return formula


def parse_formula(text: str) -> Formula:
    """Parse a formula. Whether its columns exist is checked when it meets a table."""
    if not isinstance(text, str):
        raise InputError(f"The formula comes first and is text, not {type(text).__name__}.")
    try:
        return _formula(text.strip())
    except InputError as error:
        raise InputError(f"In the formula '{text.strip()[:200]}': {error}") from None
