"""The terms of patsy's and formulaic's formulas, in hatband's names and expressions."""

import re

from ...data_schemas.core.errors import InputError
from ...data_schemas.core.expressions import parse, quote
from ...data_schemas.core.names import label
from ...data_schemas.tables.table import Table

_TOKENS = re.compile(r""""[^"]*"|'[^']*'|`[^`]*`|::|.""", re.DOTALL)
_LEVEL = re.compile(r"(.+?)\[(?:T\.)?(.*)\]|(.+?)::(.*)", re.DOTALL)
_CATEGORIES = re.compile(r"C\((.+?)(?:,\s*(?:contr\.treatment|Treatment|levels\s*=).*)?\)")


def _factors(term: str) -> list[str]:
    """The parts of a product, which colons outside brackets divide."""
    parts, depth = [""], 0
    for token in _TOKENS.findall(term):
        depth += (token in "([{") - (token in ")]}")
        if token == ":" and not depth:
            parts.append("")
        else:
            parts[-1] += token
    return parts


def as_expression(text: str, table: Table | None) -> str:
    """A foreign expression without its modules' names: np.log(Q("a b")) is log(`a b`)."""
    if table is not None and text in table.frame:
        return quote(text)
    text = re.sub(r"""\bQ\((["'])(.*?)\1\)""", r"`\2`", text)
    text = re.sub(r"(?<![\w.`])(?:np|numpy|math)\.(?=\w+\()", "", text)
    return re.sub(r"\barcsinh\(", "asinh(", text)


def translate(term: str, table: Table) -> tuple[str, str] | None:
    """A term's name as hatband would write it, and its expression; None if it cannot be read."""
    if term in table.frame:
        return term, quote(term)
    try:
        names, rules = zip(*(_factor(each, table) for each in _factors(term)), strict=True)
        rule = " * ".join(f"({each})" for each in rules) if rules[1:] else rules[0]
        readable = parse(rule).names and table.evaluate(rule).dtype != object
    except (InputError, ValueError):
        return None
    return (":".join(names), rule) if readable else None


def _factor(text: str, table: Table) -> tuple[str, str]:
    if text in table.frame or not (found := _LEVEL.fullmatch(text)):
        source = as_expression(text, table)
        return source.strip("`") if source.strip("`") in table.frame else source, source
    variable, level = found[1] or found[3], found[2] if found[1] else found[4]
    wrapped = _CATEGORIES.fullmatch(variable)
    source = as_expression(wrapped[1] if wrapped else variable, table)
    name = source.strip("`") if source.strip("`") in table.frame else source
    if table.evaluate(source).dtype == object:
        return f"{name}::{level}", f"({source}) == {level!r}"
    if level in ("True", "False"):
        return (name, source) if level == "True" else (f"{name}::0", f"({source}) == 0")
    return f"{name}::{label(float(level))}", f"({source}) == {float(level)!r}"
