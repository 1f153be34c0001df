"""Arithmetic and logic on named arrays, with no way to run code.

Python's parser reads the text and this module walks the tree, so nothing reaches `eval`. Numbers
are floats. Conditions are 1, 0 or NaN: a comparison with a missing value is itself missing.
"""

import ast
import copy
import functools
import keyword
import operator
import re
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .errors import InputError, suggestion
from .limits import EXPRESSION_DEPTH as MAX_DEPTH
from .limits import EXPRESSION_LENGTH as MAX_LENGTH
from .names import code_number
from .names import match as match_name

Values = NDArray[Any]
Lookup = Callable[[str], Any]


def _choose(condition: Values, yes: Values, no: Values) -> Values:
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, yes, no))


_FUNCTIONS: dict[str, tuple[int, Callable[..., Any]]] = {
    "log": (1, np.log),
    "ln": (1, np.log),
    "log1p": (1, np.log1p),
    "log2": (1, np.log2),
    "log10": (1, np.log10),
    "exp": (1, np.exp),
    "expm1": (1, np.expm1),
    "sqrt": (1, np.sqrt),
    "abs": (1, np.abs),
    "sign": (1, np.sign),
    "floor": (1, np.floor),
    "ceil": (1, np.ceil),
    "round": (1, np.round),
    "sin": (1, np.sin),
    "cos": (1, np.cos),
    "asinh": (1, np.arcsinh),
    "min": (2, np.minimum),
    "max": (2, np.maximum),
    "ifelse": (3, _choose),
    "I": (1, np.asarray),
    "missing": (1, lambda values: np.asarray(pd.isna(values), dtype=float)),
}
_ARITHMETIC: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.FloorDiv: np.floor_divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
}
_COMPARISONS: dict[type[ast.AST], Callable[..., Any]] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
_HINTS: dict[type[ast.AST], str] = {
    ast.BitXor: "Write ** for a power.",
    ast.BitAnd: "Write 'and' in place of &.",
    ast.BitOr: "Write 'or' in place of |.",
    ast.Invert: "Write 'not' in place of ~.",
}
_GRAMMAR = "Expressions allow names, numbers, arithmetic, comparisons, and, or, not, in and maths."
_TOKENS = re.compile(r"""("(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')|`([^`]+)`|(?<![\w])([^\W\d]\w*)""")
_WORDS = {"and", "or", "not", "in"}
_CONSTANTS = {"true": "1", "false": "0", "True": "1", "False": "0"}


def quote(name: str) -> str:
    """Write a column's name so that an expression can hold it."""
    plain = name.isidentifier() and not keyword.iskeyword(name) and name not in _CONSTANTS
    return name if plain else f"`{name}`"


@dataclass(frozen=True)
class Expression:
    """A parsed expression. `names` are those it reads; `a.b` is one name."""

    text: str
    names: tuple[str, ...]
    _tree: ast.expr
    _words: dict[str, str]

    def evaluate(self, lookup: Lookup) -> Values:
        """Compute the expression, with `lookup` giving each name's values. Arrays broadcast."""
        with np.errstate(all="ignore"):
            return self._value(self._tree, lookup)

    def _tests(self, tree: ast.expr) -> Iterator[tuple[ast.Compare, ast.Name, list[ast.expr]]]:
        """Each test of a name for being, or not being, one of some values."""
        for node in ast.walk(tree):
            match node:
                case ast.Compare(ops=[ast.Eq() | ast.NotEq() | ast.In() | ast.NotIn()]):
                    sides = (node.left, node.comparators[0])
                    name, other = sides if isinstance(node.left, ast.Name) else sides[::-1]
                    parts = getattr(other, "elts", [other])
                    if isinstance(name, ast.Name):
                        yield node, name, parts
                    elif isinstance(name, ast.List | ast.Tuple | ast.Set):  # 'A' in [x, y]
                        names = (part for part in name.elts if isinstance(part, ast.Name))
                        yield from ((node, own, parts) for own in names)

    def sought(self, *, wanted: bool = False) -> list[tuple[str, str | float]]:
        """Each name that is tested for being, or not being, a text or a number, with that value.

        With `wanted`, only the tests for being it.
        """
        return [
            (self._name(name), part.value)
            for node, name, parts in self._tests(self._tree)
            if not wanted or isinstance(node.ops[0], ast.Eq | ast.In)
            for part in parts
            if isinstance(part, ast.Constant) and isinstance(part.value, str | int)
        ]

    def with_members(
        self, columns: Collection[str], groups: Mapping[str, Sequence[str]], labels: Sequence[str]
    ) -> str:
        """The text with a group's members wherever one of the columns is tested against its name.

        A name that is one of the `labels` keeps that meaning.
        """
        tree, changed = copy.deepcopy(self._tree), False
        for node, name, parts in list(self._tests(tree)):
            if match_name(self._name(name), columns) and name in (node.left, *node.comparators):
                members: list[ast.expr] = []
                for part in parts:
                    found = match_name(getattr(part, "value", ""), [*labels, *groups]) or ""
                    members += map(ast.Constant, groups[found]) if found in groups else [part]
                if members != parts:
                    inside = isinstance(node.ops[0], ast.Eq | ast.In)
                    node.left, node.ops = name, [ast.In() if inside else ast.NotIn()]
                    node.comparators, changed = [ast.List(members, ast.Load())], True
        if not changed:
            return self.text
        for each in ast.walk(tree):
            if isinstance(each, ast.Name):
                each.id = quote(self._words[each.id])
            elif isinstance(each, ast.Attribute):
                each.attr = quote(self._words[each.attr])
        return ast.unparse(tree)

    def markups(self) -> list[str]:
        """Each name x that is used as a rate, in log(1 + x) or log1p(x)."""
        found = []
        for node in ast.walk(self._tree):
            match node:
                case ast.Call(func=function, args=[ast.Name() as rate]):
                    logs = {"log1p"}
                case ast.Call(
                    func=function,
                    args=[
                        ast.BinOp(ast.Constant(value=1), ast.Add(), ast.Name() as rate)
                        | ast.BinOp(ast.Name() as rate, ast.Add(), ast.Constant(value=1))
                    ],
                ):
                    logs = {"log", "ln"}
                case _:
                    continue
            if self._name(function) in logs:
                found.append(self._name(rate))
        return found

    def _refuse(self, why: str) -> InputError:
        return InputError(f"Cannot evaluate '{_shorten(self.text)}': {why}")

    def _name(self, node: ast.expr) -> str:
        if isinstance(node, ast.Name):
            return self._words[node.id]
        if isinstance(node, ast.Attribute) and isinstance(node.value, ast.Name):
            return f"{self._words[node.value.id]}.{self._words[node.attr]}"
        raise self._refuse(f"a dot may only join an estimate and its term. {_GRAMMAR}")

    def _check(self, node: ast.expr, depth: int) -> list[str]:
        """Refuse anything outside the language, and return the names under `node`."""
        if depth > MAX_DEPTH:
            raise self._refuse(f"it nests more than {MAX_DEPTH} steps. Split it with derive.")
        match node:
            case ast.Name() | ast.Attribute():
                return [self._name(node)]
            case ast.Constant(value=int() | float() | str()):
                return []
            case ast.BinOp(op=op) if type(op) in _ARITHMETIC:
                parts = [node.left, node.right]
            case ast.UnaryOp(op=ast.USub() | ast.UAdd() | ast.Not()):
                parts = [node.operand]
            case ast.BoolOp():
                parts = node.values
            case ast.Compare(ops=[ast.In() | ast.NotIn()], comparators=[members]):
                if not isinstance(members, ast.List | ast.Tuple | ast.Set):
                    raise self._refuse("'in' needs a list, as in: origin in ['CAN', 'MEX'].")
                parts = [node.left, *members.elts]
            case ast.Compare() if all(type(op) in _COMPARISONS for op in node.ops):
                parts = [node.left, *node.comparators]
            case ast.Call(func=ast.Name(id=word), keywords=[]):
                name = self._words[word]
                if name not in _FUNCTIONS:
                    raise self._refuse(f"'{name}' is no function. {suggestion(name, _FUNCTIONS)}")
                if len(node.args) != _FUNCTIONS[name][0]:
                    raise self._refuse(f"{name} takes {_FUNCTIONS[name][0]} argument(s).")
                parts = node.args
            case _:
                raise self._refuse(_HINTS.get(type(getattr(node, "op", node)), _GRAMMAR))
        return [name for part in parts for name in self._check(part, depth + 1)]

    def _number(self, node: ast.expr, lookup: Lookup) -> Values:
        values = self._value(node, lookup)
        if values.dtype == object:
            names = self._check(node, 0)
            what = f"'{names[0]}' holds text" if names else "it has text"
            raise self._refuse(f"{what} where a number is needed.")
        return values

    def _value(self, node: ast.expr, lookup: Lookup) -> Values:
        match node:
            case ast.Constant(value=str() as text):
                return np.array(text, dtype=object)
            case ast.Constant(value=int() | float() as number):
                return np.array(float(number) if abs(number) < 1e308 else np.inf)
            case ast.BinOp():
                left, right = self._number(node.left, lookup), self._number(node.right, lookup)
                return np.asarray(_ARITHMETIC[type(node.op)](left, right))
            case ast.UnaryOp():
                values = self._number(node.operand, lookup)
                if isinstance(node.op, ast.Not):
                    return _negate(values)
                return np.asarray(-values) if isinstance(node.op, ast.USub) else values
            case ast.BoolOp():
                join = _both if isinstance(node.op, ast.And) else _either
                return functools.reduce(join, (self._number(v, lookup) for v in node.values))
            case ast.Compare():
                return self._comparison(node, lookup)
            case ast.Call():
                name = self._name(node.func)
                read = self._value if name == "missing" else self._number
                return np.asarray(_FUNCTIONS[name][1](*(read(a, lookup) for a in node.args)))
        return _as_values(lookup(self._name(node)))

    def _comparison(self, node: ast.Compare, lookup: Lookup) -> Values:
        left, members = self._value(node.left, lookup), node.comparators[0]
        if isinstance(members, ast.List | ast.Tuple | ast.Set):
            others = [self._value(member, lookup) for member in members.elts]
            codes = None
            if left.ndim == 1 and not any(other.ndim for other in others):
                codes, left = pd.factorize(left, use_na_sentinel=False)  # test each name once
            found: Values = np.zeros(left.shape)
            for other in others:
                found = _either(found, self._compare(operator.eq, left, other))
            found = found if codes is None else found[codes]
            return _negate(found) if isinstance(node.ops[0], ast.NotIn) else found
        result: Values = np.array(1.0)
        for op, side in zip(node.ops, node.comparators, strict=True):
            right = self._value(side, lookup)
            result = _both(result, self._compare(_COMPARISONS[type(op)], left, right))
            left = right
        return result

    def _compare(self, test: Callable[..., Any], left: Values, right: Values) -> Values:
        quoted = any(side.dtype == object and not side.ndim for side in (left, right))
        equality = test in (operator.eq, operator.ne)
        if (left.dtype == object) != (right.dtype == object) and (equality or quoted):
            left, right = _codes_as_numbers(left), _codes_as_numbers(right)
        if (left.dtype == object) != (right.dtype == object):
            raise self._refuse("it compares text with a number. Quote text, and only text.")
        if left.dtype == object and equality:
            left, right = _as_spelt_in(right, left), _as_spelt_in(left, right)
        absent = pd.isna(left) | pd.isna(right)
        if left.dtype == object and np.any(absent):
            left, right = np.where(absent, "", left), np.where(absent, "", right)
        return np.where(absent, np.nan, np.asarray(test(left, right), dtype=float))


def _codes_as_numbers(values: Values) -> Values:
    """Text such as '01001' as numbers, if all of it is digits and distinct codes stay distinct."""
    if values.dtype != object:
        return values
    at, codes = pd.factorize(values.ravel())
    numbers = [code_number(code) for code in codes]
    if None in numbers or len(set(numbers)) < len(numbers):
        return values
    return np.array([*numbers, np.nan], dtype=float)[at].reshape(values.shape)


def _as_spelt_in(column: Values, text: Values) -> Values:
    """A quoted name as the column spells it, so that ' usa' finds USA."""
    if text.ndim or not column.ndim:
        return text
    names = [name for name in pd.unique(column.ravel()) if isinstance(name, str)]
    return np.array(match_name(text.item(), names) or text.item(), dtype=object)


def _negate(values: Values) -> Values:
    return np.where(np.isnan(values), np.nan, values == 0)


def _both(left: Values, right: Values) -> Values:
    unknown = np.isnan(left) | np.isnan(right)
    return np.where((left == 0) | (right == 0), 0.0, np.where(unknown, np.nan, 1.0))


def _either(left: Values, right: Values) -> Values:
    return _negate(_both(_negate(left), _negate(right)))


def _as_values(values: Any) -> Values:
    array = np.asarray(values)
    return array.astype(float, copy=False) if array.dtype.kind in "biuf" else array.astype(object)


def _shorten(text: str) -> str:
    return text if len(text) <= 120 else text[:117] + "..."


@functools.lru_cache(maxsize=1024)
def parse(text: str) -> Expression:
    """Parse and check an expression. A name with spaces or symbols goes between backticks."""
    if len(text) > MAX_LENGTH:
        raise InputError(
            f"The expression '{_shorten(text)}' has {len(text):,} characters and the limit is "
            f"{MAX_LENGTH:,}. Split it into several derived columns."
        )
    words: dict[str, str] = {}

    def disguise(match: re.Match[str]) -> str:
        # Every name becomes a placeholder, so columns called `class` or `lambda` work too.
        word = match[2] or match[3]
        if match[1] or match[3] in _WORDS:
            return match[0]
        if match[3] in _CONSTANTS:
            return _CONSTANTS[word]
        words[f"_{len(words)}"] = word
        return f" _{len(words) - 1} "

    source = _TOKENS.sub(disguise, text).replace("\n", " ").replace("\r", " ").strip()
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source, mode="eval").body
        names = Expression(text, (), tree, words)._check(tree, 0)
    except InputError:
        raise
    except (SyntaxError, ValueError, KeyError, RecursionError, MemoryError):
        single = re.search(r"(?<![=!<>])=(?!=)", text)
        hint = "Write == to compare." if single else f"Check its brackets and quotes. {_GRAMMAR}"
        if padded := re.search(r"(?<![\w.])0[0-9]+(?![\w.])", source):
            hint = hint if single else f"{hint} Quote a code that begins with 0: '{padded[0]}'."
        raise InputError(f"Cannot read the expression '{_shorten(text)}'. {hint}") from None
    return Expression(text, tuple(dict.fromkeys(names)), tree, words)
