"""Lags, leads and differences in a formula, which become columns of the estimate's table.

As in fixest, l(x, 1) is one step of the panel earlier, and the step is the greatest common divisor
of the gaps between its periods. The calendar decides, so a period with no row gives no value.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...data_schemas.core.errors import InputError
from ...data_schemas.core.expressions import quote
from ...data_schemas.prepare.builders import lag, lead
from ...data_schemas.tables.table import Table
from .categories import read_listed
from .syntax import arguments, column_name


@dataclass(frozen=True)
class Lagged:
    """A call of `function` l, f or d on an expression."""

    function: str
    expression: str
    steps: int
    fill: float | None = None

    @property
    def name(self) -> str:
        fill = "" if self.fill is None else f", fill={self.fill:g}"
        return f"{self.function}({self.expression.replace('`', '')}, {self.steps}{fill})"


def read_lags(function: str, inside: str) -> list[Lagged]:
    """One for each number of steps in l(x), l(x, 2), l(x, 0:3) or l(x, c(1, 4), fill = 0)."""
    plain, named = arguments(inside)
    given = dict(zip(("x", "steps", "fill"), plain, strict=False))
    given |= {"steps" if key in ("lag", "lead", "k") else key: text for key, text in named.items()}
    listed, fill = read_listed(given.get("steps", "1")), given.get("fill", "NA")
    steps = (*listed.names, *listed.ranged)
    if (
        not (given.get("x") and steps and len(plain) < 4 and set(given) <= {"x", "steps", "fill"})
        or not all(re.fullmatch(r"-?\d+", each) for each in steps)
        or not re.fullmatch(r"NA|-?\d*\.?\d+", fill)
    ):
        raise InputError(
            f"write {function}(x, 1), {function}(x, 1:3) or {function}(x, 1, fill=0), with whole "
            "numbers of steps."
        )
    number = None if fill == "NA" else float(fill)
    return [Lagged(function, given["x"], int(each), number) for each in steps]


def with_lags(
    table: Table, lags: Sequence[Lagged], groups: list[str], like: Table | None = None
) -> Table:
    """The table with a column for each that it lacks. `groups` may help to identify a series.

    New rows take their step from the table `like`, on which the formula was fitted.
    """
    if not (wanted := [each for each in lags if each.name not in table.frame]):
        return table
    if table.find("period") is None:
        raise InputError(
            f"{wanted[0].name} needs to know each row's period. Name that column of "
            f'{table.source} with columns = {{ period = "..." }}.'
        )
    remedy = "Lags and leads need periods that count, such as years."
    when = (table if like is None else like).numbers("period", remedy=remedy)
    gaps = np.diff(np.unique(when))
    if not len(gaps) or (gaps % 1).any():
        raise InputError(f"{wanted[0].name} needs a panel whose periods are whole numbers.")
    step, within = int(np.gcd.reduce(gaps.astype(np.int64))), _series(table, groups, wanted[0])
    for each in wanted:
        table = _with_one(table, each, step, within)
    if step == 1:
        return table
    first = max(wanted, key=lambda each: abs(each.steps))
    return table.noting(
        f"The periods of {table.source} are {step} apart, and lags and leads count such steps: "
        f"{first.name} spans {abs(first.steps) * step}."
    )


def _series(table: Table, groups: list[str], first: Lagged) -> list[str]:
    """The columns that identify a series: those with a role, and any of `groups` that it takes."""
    period = table.role("period")

    def count(names: list[str]) -> int:
        return int(table.groups(names).max()) + 1

    within = [name for name in table.key_columns().values() if name != period]
    # A column such as exporter-year lasts for one period, and so follows no series.
    others = set(map(table.column, groups)) - {period, *within}
    for name in sorted(others, key=lambda name: (-count([name]), name)):
        if (now := count([*within, period])) < len(table):
            lasting = count([name, period]) > count([name])
            within += [name] * (lasting and count([*within, name, period]) > now)
    if count([*within, period]) < len(table):
        raise InputError(
            f"{first.name} needs one row for each series and period, and {table.source} has "
            f"several for one {' and '.join([*within, period])}. Remove any repeats, or build the "
            f'column with {{ lag = "{first.expression}", within = ["firm"] }} under derive.'
        )
    return within


def _with_one(table: Table, each: Lagged, step: int, within: list[str]) -> Table:
    if each.function == "d":
        before = replace(each, function="l")
        if before.name not in table.frame:
            table = _with_one(table, before, step, within)
        return table.derive(**{each.name: f"({each.expression}) - {quote(before.name)}"})
    if not each.steps:
        return table.derive(**{each.name: each.expression})
    build = lag if (each.steps > 0) == (each.function == "l") else lead
    periods = abs(each.steps) * step
    table = build(
        table, each.expression, periods=periods, within=within, fill=each.fill, name=each.name
    )
    source = column_name(each.expression)
    is_rate = source is not None and table.column(source) in table.rates
    return replace(table, rates=table.rates | {each.name}) if is_rate else table
