"""Read a formula in fixest's syntax, without ever running its text.

    outcome ~ regressors | fixed effects | endogenous ~ instruments

The last two parts are each optional. A regressor is a column, an expression inside a function
(`log(dist)`, `I(a / b)`), a power (`x^2`), a lag (`l(x, 1)`), a product (`a:b`, or `a*b` for both
and their product) or a set of dummies (`i(year)`, `i(year, border, ref=1986)`, or any text column).
"""

import itertools
import re
from dataclasses import dataclass, field, replace

from ...data_schemas.core.errors import InputError
from ...data_schemas.core.expressions import parse, quote
from ...data_schemas.core.limits import EXPRESSION_LENGTH
from ...data_schemas.core.spelling import term_key
from .categories import Choices, read_choices
from .hints import refuse_foreign_effect, refuse_foreign_term
from .lags import Lagged, read_lags
from .syntax import (
    arguments,
    as_call,
    column_name,
    from_r,
    outline,
    replace_calls,
    replace_outside_quotes,
    split,
)

__all__ = ["INTERCEPT", "MAX_TERMS", "Factor", "Formula", "Term", "column_name"]

INTERCEPT = "Intercept"
MAX_TERMS = 2000

_SHAPE = "Write it as: outcome ~ x1 + x2 | effect1 + effect2."
_CATEGORIES = ("i", "C", "factor", "as.factor", "as.character")
_OPTIONS = ("ref", "keep", "bin")


@dataclass(frozen=True)
class Factor:
    """One expression in a term. A categorical one makes dummies, as its `choices` say."""

    expression: str
    categorical: bool = False
    choices: Choices = field(default_factory=Choices)

    @property
    def name(self) -> str:
        return column_name(self.expression) or re.sub(r"`([lfd]\([^`]*\))`", r"\1", self.expression)

    @property
    def key(self) -> object:
        """What is equal for two spellings of one factor."""
        return term_key(self.expression), self.categorical, self.choices


Term = tuple[Factor, ...]
"""A product of factors."""


@dataclass(frozen=True)
class Slopes:
    """Expressions on which each group that `columns` make has a coefficient of its own."""

    columns: tuple[str, ...]
    expressions: tuple[str, ...]


@dataclass(frozen=True)
class Formula:
    """A parsed formula. Each fixed effect is the columns whose combinations make its groups.

    `pair[year]` is the fixed effect `pair` and one of the `slopes`. Expressions refer to the `lags`
    by name, as columns that the table is yet to get.
    """

    text: str
    outcome: str
    regressors: tuple[Term, ...]
    fixed_effects: tuple[tuple[str, ...], ...] = ()
    endogenous: tuple[Term, ...] = ()
    instruments: tuple[Term, ...] = ()
    intercept: bool = True  # false under fixed effects, which absorb it
    slopes: tuple[Slopes, ...] = ()
    lags: tuple[Lagged, ...] = ()

    @property
    def groupings(self) -> list[str]:
        """Every column that makes groups."""
        sets = (*self.fixed_effects, *(each.columns for each in self.slopes))
        return list(dict.fromkeys(name for columns in sets for name in columns))


def _expression(text: str) -> str:
    """A checked expression, with R's operators as ours."""
    if prefixed := re.match(r"(?:np|numpy|math)\.(\w+\(.*)", text):
        raise InputError(f"functions need no prefix. Write {prefixed[1]}.")
    text = from_r(text)
    parse(text)
    return text


def _categories(function: str, inside: str) -> Term:
    plain, named = arguments(inside)
    plain = [*filter(None, [named.pop("factor_var", "")]), *plain]
    plain[1:1] = filter(None, [named.pop("var", "")])
    if plain[1:] and re.match(r"""[-\d'"\[]|c\(|TRUE$""", plain[-1]) and "ref" not in named:
        last = plain[-1]
        if plain[2:] or last == "TRUE" or last.startswith(("c(", "[")) or not _has_names(last):
            named["ref"] = plain.pop()
    known = [*_OPTIONS, *(f"{name}2" for name in _OPTIONS if plain[1:])]
    if unknown := [name for name in named if name not in known]:
        raise InputError(f"{function}() takes ref=, keep= and bin=, and not {unknown[0]}= here.")
    if not 1 <= len(plain) <= 1 + (function == "i") or not all(plain):
        raise InputError("write categories as i(year), i(year, x) or i(year, x, ref=2000).")
    factors = []
    for at, text in enumerate(plain):
        choices = read_choices(*(named.get(name + "2" * at) for name in _OPTIONS))
        call = as_call(text)
        inner = call[1] if call and call[0] in _CATEGORIES else text.removeprefix("i." * at)
        is_set = not at or inner != text or choices != Choices()
        factors.append(Factor(_expression(inner), is_set, choices))
    return tuple(factors)


def _has_names(text: str) -> bool:
    return bool(re.search(r"[^\W\d]|`", re.sub(r"\"[^\"]*\"|'[^']*'", "", text)))


def _atom(text: str) -> list[Term]:
    if not text:
        raise InputError(f"a term is missing beside a +, : or *. {_SHAPE}")
    refuse_foreign_term(text)
    if call := as_call(text):
        if call[0] in _CATEGORIES:
            return [_categories(*call)]
        # Brackets around a condition make one term, and around anything else a list of terms.
        if not call[0] and not re.search(r"[<>=&|!]|\b(in|and|or|not)\b", outline(call[1])):
            return _sum(call[1])
    if (powers := split(text, "^"))[1:] and column_name(powers[1]):
        raise InputError(f"'{text}' combines fixed effects. Put it after a |, or multiply with :.")
    if not parse(expression := _expression(text)).names:
        raise InputError(f"the term '{text}' uses no column. Remove it.")
    return [(Factor(expression),)]


def _key(term: Term) -> frozenset[object]:
    numbers = ":".join(factor.expression for factor in term if not factor.categorical)
    return frozenset([term_key(numbers), *(factor.key for factor in term if factor.categorical)])


def _distinct_terms(terms: list[Term]) -> list[Term]:
    if len(terms) > MAX_TERMS:
        raise InputError(f"it expands to over {MAX_TERMS:,} terms. Use fixed effects instead.")
    first: dict[frozenset[object], Term] = {}
    for term in terms:
        factors: dict[object, Factor] = {}
        for factor in term:
            factors.setdefault(factor.key, factor)
        first.setdefault(_key(own := tuple(factors.values())), own)
    return list(first.values())


def _cross(left: list[Term], right: list[Term]) -> list[Term]:
    pairs = itertools.islice(itertools.product(left, right), MAX_TERMS + 1)
    return _distinct_terms([a + b for a, b in pairs])


def _product(text: str) -> list[Term]:
    expanded: list[Term] = []
    for starred in split(text, "*"):
        product: list[Term] = [()]
        for atom in split(starred, ":"):
            product = _cross(product, _atom(atom))
        expanded = _distinct_terms(expanded + product + _cross(expanded, product))
    return expanded


def _signed_summands(text: str) -> list[tuple[str, str]]:
    """The summands of a text, each with the sign before it."""
    # The minus of x^-1 or of 1e-3 takes nothing away.
    bare = re.sub(r"\^\s*-|(?<![\w.])[\d.]+e[-+]", lambda m: "_" * len(m[0]), outline(text))
    cuts = [found.start() for found in re.finditer(r"[-+]", bare)]
    parts = [text[a:b] for a, b in zip([0, *cuts], [*cuts, len(text)], strict=True)]
    found = [("+", parts[0].strip()), *((part[0], part[1:].strip()) for part in parts[1:])]
    before_minus = [(sign, part) == ("+", "") for sign, part in found]
    follows = [sign == "-" for sign, _ in found[1:]] + [False]
    return [own for own, a, b in zip(found, before_minus, follows, strict=True) if not (a and b)]


def _add_summands(summands: list[tuple[str, str]]) -> list[Term]:
    terms: list[Term] = []
    for at, (sign, summand) in enumerate(summands):
        own = _product(summand)
        if sign == "+":
            terms = _distinct_terms(terms + own)
            continue
        left = [term for term in terms if _key(term) not in set(map(_key, own))]
        if len(left) == len(terms):
            arithmetic = f"{summands[at - 1][1]} - {summand}" if at else f"-{summand}"
            raise InputError(
                f"a minus takes a term out, and '{summand}' is not among those before it, so "
                f"fixest would ignore it. Remove it, or for arithmetic write I({arithmetic})."
            )
        terms = left
    return terms


def _sum(text: str) -> list[Term]:
    return _add_summands(_signed_summands(text))


def _side(text: str) -> tuple[tuple[Term, ...], bool]:
    """A sum of terms, and whether it keeps the constant."""
    summands = _signed_summands(text)
    terms = _add_summands([each for each in summands if each[1] not in ("0", "1")])
    return tuple(terms), not {("+", "0"), ("-", "1")} & set(summands)


def parse_groups(text: str) -> tuple[str, ...]:
    """The columns of a fixed effect or a cluster, such as `exporter^year`."""
    calls = [(as_call(part), part) for part in split(text, "^")]
    names = [column_name(c[1] if c and c[0] in _CATEGORIES else part) for c, part in calls]
    if None in names:
        refuse_foreign_effect(text)
    return tuple(dict.fromkeys(name for name in names if name))


def _effects(text: str) -> tuple[tuple[tuple[str, ...], ...], tuple[Slopes, ...]]:
    """The fixed effects, and the slopes of each set of groups that has any."""
    spelt: dict[frozenset[str], tuple[str, ...]] = {}
    constants: dict[frozenset[str], None] = {}
    slopes: dict[frozenset[str], dict[str, str]] = {}
    for effect in split(text, "+"):
        start = outline(effect).find("[") if effect.endswith("]") else -1
        columns = parse_groups(effect if start < 0 else effect[:start])
        spelt.setdefault(key := frozenset(columns), columns)
        inside = effect[start + 1 : -1].strip() if start >= 0 else ""
        if not inside.startswith("["):
            constants[key] = None
        for slope in split(inside[1:-1] if inside.startswith("[") else inside, ",") * (start >= 0):
            slopes.setdefault(key, {}).setdefault(term_key(own := _expression(slope)), own)
    varying = tuple(Slopes(spelt[key], tuple(own.values())) for key, own in slopes.items())
    return tuple(spelt[key] for key in constants), varying


def _named_lags(text: str, found: list[Lagged]) -> str:
    """The text with a column's name for each lag, which joins `found`. Several make a sum."""

    def named(function: str, inside: str) -> str:
        inner = _named_lags(inside, found)
        lags = [
            replace(e, expression=_expression(e.expression)) for e in read_lags(function, inner)
        ]
        found.extend(lags)
        names = " + ".join(quote(each.name) for each in lags)
        return f"(\0{names})" if lags[1:] else names

    return replace_calls(text, "[lfd]", named)


def _lists_of_lags(text: str) -> str:
    """Refuse several lags inside a function, where they would be summed."""

    def checked(function: str, inside: str) -> str:
        if "\0" in inside:
            raise InputError(f"{function}() takes one lag at a time. Write a term for each.")
        return f"{function}({inside})"

    replace_calls(text, r"[^\W\d][\w.]*", checked)
    if "\0" in split(text, "~")[0]:
        raise InputError("it has several outcomes. Make one estimate for each lag.")
    return text.replace("\0", "")


def _outcome(text: str) -> str:
    if (call := as_call(text)) and (call[0] in ("c", "cbind") or "sw" in call[0]):
        raise InputError(f"it has several outcomes. Make one estimate for each of {call[1]}.")
    if len(split(text, "+")) > 1:
        raise InputError(f"it has several outcomes. For their sum write I({text}).")
    return _expression(text)


def _formula(text: str) -> Formula:
    if len(text) > EXPRESSION_LENGTH:
        raise InputError(f"it is longer than {EXPRESSION_LENGTH:,} characters.")
    lags: list[Lagged] = []
    outline(text)  # checks the brackets
    source = _lists_of_lags(_named_lags(replace_outside_quotes(r"\*\*", "^", text), lags))
    first, *rest = (split(part, "~") for part in split(source, "|"))
    if len(first) != 2 or not all(first):
        raise InputError(f"it needs one ~ between the outcome and the regressors. {_SHAPE}")
    regressors, intercept = _side(first[1])
    formula = Formula(
        text, _outcome(first[0]), regressors, intercept=intercept, lags=tuple(dict.fromkeys(lags))
    )
    if rest and len(rest[-1]) == 2:
        endogenous, instruments = (_side(side)[0] if side else () for side in rest.pop())
        if not endogenous or not instruments:
            raise InputError("its last part must read: endogenous ~ instruments.")
        formula = replace(formula, endogenous=endogenous, instruments=instruments)
    if len(rest) > 1 or any(len(part) > 1 for part in rest):
        raise InputError("its parts must be: y ~ x | fixed effects | endogenous ~ instruments.")
    if rest and rest[0] != ["0"]:
        effects, slopes = _effects(rest[0][0])
        intercept = intercept and not effects
        formula = replace(formula, fixed_effects=effects, slopes=slopes, intercept=intercept)
    return formula


def parse_formula(text: str) -> Formula:
    """Parse a formula. Whether its columns exist is checked when it meets a table."""
    if not isinstance(text, str):
        raise InputError(f"The formula comes first and is text, not {type(text).__name__}.")
    try:
        return _formula(text.strip())
    except InputError as error:
        raise InputError(f"In the formula '{text.strip()[:200]}': {error}") from None
