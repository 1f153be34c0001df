"""One term, or one fixed effect, however it is spelt: x:rta is rta:x, and ln(1+t) is log(t + 1)."""

import ast
import functools
import re
from collections.abc import Callable, Iterable

from .errors import InputError
from .expressions import parse

_COLON = re.compile(r""""[^"]*"|'[^']*'|`[^`]*`|::|(:)""")


@functools.lru_cache(maxsize=8192)
def term_key(name: str) -> str:
    """What all spellings of a term, or of an expression, have in common."""
    cuts = [found.start() for found in _COLON.finditer(name) if found[1]]
    parts = [name[a + 1 : b] for a, b in zip([-1, *cuts], [*cuts, len(name)], strict=True)]
    return " * ".join(sorted(key for part in parts for key in _factors(part)))


def effect_key(name: str) -> str:
    """What all spellings of a fixed effect or a cluster, such as year^origin, have in common."""
    groups, bracket, slopes = name.partition("[")
    inner = sorted(term_key(slope.strip("[] ")) for slope in slopes.split(",") if bracket)
    return repr((sorted(part.strip() for part in groups.split("^")), slopes[:1] == "[", inner))


def first_spellings(lists: Iterable[Iterable[str]], key: Callable[[str], str]) -> dict[str, str]:
    """For each name in any list, its first spelling. Two names in one list are never one."""
    first: dict[str, str] = {}
    found: dict[str, str] = {}
    for names in map(list, lists):
        taken = set(names)
        for name in names:
            usual = first.setdefault(key(name), name)
            found.setdefault(name, name if usual in taken else usual)
            taken.add(found[name])
    return found


def _factors(text: str) -> list[str]:
    source, marks, level = text.partition("::")
    try:
        expression = parse(source.replace("^", "**"))
    except InputError:
        return [text.strip()]
    found = _operands(expression._tree, ast.Mult, expression._name)
    return [f"{' * '.join(sorted(found))}::{level}"] if marks else found


def _operands(node: ast.expr, kind: type, name: Callable[[ast.expr], str]) -> list[str]:
    """The parts of a sum or a product, each in its usual form."""
    match node:
        case ast.Call(func=function, args=[inner]) if name(function) == "I":
            return _operands(inner, kind, name)
        case ast.BinOp() if isinstance(node.op, kind):
            return [*_operands(node.left, kind, name), *_operands(node.right, kind, name)]
    return [_usual_spelling(node, name)]


def _usual_spelling(node: ast.expr, name: Callable[[ast.expr], str]) -> str:
    match node:
        case ast.Name() | ast.Attribute():
            return name(node)
        case ast.Constant(value=value):
            return repr(int(value) if isinstance(value, float) and value.is_integer() else value)
        case ast.Call(func=function, args=[inner]) if name(function) == "I":
            return _usual_spelling(inner, name)
        case ast.Call(func=function, args=[inner]) if name(function) == "log1p":
            return f"log({_usual_spelling(ast.BinOp(ast.Constant(1), ast.Add(), inner), name)})"
        case ast.Call(func=function):
            called = {"ln": "log"}.get(name(function), name(function))
            return f"{called}({', '.join(_usual_spelling(each, name) for each in node.args)})"
        case ast.BinOp(op=ast.Add() | ast.Mult() as op):
            return _spell_node(op, sorted(_operands(node, type(op), name)))
        case ast.Compare(ops=[ast.Eq() | ast.NotEq() as op], comparators=[other]):
            return _spell_node(
                op, sorted(_usual_spelling(side, name) for side in (node.left, other))
            )
    parts = (
        _usual_spelling(child, name) if isinstance(child, ast.expr) else type(child).__name__
        for child in ast.iter_child_nodes(node)
    )
    return _spell_node(node, parts)


def _spell_node(node: ast.AST, parts: Iterable[str]) -> str:
    return f"{type(node).__name__}({', '.join(parts)})"
