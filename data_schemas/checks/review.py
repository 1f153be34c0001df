"""The checks that estimators, models and the steps of preparation share."""

from collections.abc import Iterable, Sequence

import numpy as np

from ..core.arrays import Array, Positions
from ..core.expressions import parse
from ..tables.missing_codes import missing_codes
from ..tables.table import Table
from ..tables.tidy import columns_for
from .aggregates import describe, find_aggregates
from .keyed import KeyedRows, spread
from .repeats import repeats
from .spellings import placeholders, respellings
from .units import mixed_units

_COUNTED_TWICE = "Using both counts the same amounts twice."
_OVERWEIGHT = "Each counts as a separate observation, which shifts estimates and shrinks errors."


def review(
    table: Table,
    rows: Positions | None = None,
    *,
    outcome: str | None = None,
    amounts: Iterable[str] = (),
    groups: Iterable[str] = (),
) -> list[str]:
    """Warnings about what would make a result from these rows wrong, though it can be computed.

    Args:
        rows: The positions of the rows in use; by default all.
        outcome: The column or expression that is explained; by default the flows.
        amounts: Other columns, roles or expressions that are used as numbers.
        groups: Columns that may identify rows, besides those with a role.
    """
    flows = next(iter(columns_for(table, ("value",))), None)
    read = [flows] if outcome is None else _numbers_in(table, outcome)
    value = flows if flows in read else next(iter(read), None)
    keyed = KeyedRows(table, rows, value, groups)
    if not keyed.size:
        return []
    totals = find_aggregates(keyed)
    notes = [
        *describe(table, totals, _COUNTED_TWICE),
        *repeats(keyed, _OVERWEIGHT),
        *placeholders(keyed),
        *respellings(keyed),
    ]
    used = [*read, *(name for text in amounts for name in _numbers_in(table, text))]
    rates = columns_for(table, ("tariff", "tax"))
    for name in dict.fromkeys(filter(None, used)):
        values = table.values(name)[keyed.rows]
        if values.dtype != object and name not in [key.name for key in keyed.keys]:
            notes += missing_codes(keyed.place(name), values)
            notes += _tiny_rates(keyed.place(name), values) if name in rates else []
    if not totals and (value == flows or _is_like_flows(keyed.amounts)):
        notes += mixed_units(keyed)
    return notes


def review_all(
    *tables: Table | None, amounts: Sequence[str] = (), groups: Sequence[str] = ()
) -> list[str]:
    """The warnings about a model's tables, then the notes made in reading and preparing them.

    `amounts` and `groups` are the further roles that are used where a table has them. In a table
    with no flows, the first of the `amounts` stands in for them.
    """
    given, doubts = [table for table in tables if table is not None], []
    for table in given:
        main = columns_for(table, ("value", *amounts))
        doubts += review(
            table,
            outcome=next(iter(main), None),
            amounts=[*main, *columns_for(table, ("tariff", "tax"))],
            groups=columns_for(table, tuple(groups)),
        )
    return list(dict.fromkeys([*doubts, *(note for table in given for note in table.notes)]))


def _numbers_in(table: Table, text: str) -> list[str]:
    """The columns that an expression uses as amounts, also through derived columns.

    One that is tested, as in `year >= entry` or `ifelse(x == -99, 0, x)`, may well hold a code.
    """
    if text in table.frame:
        names = [text]
    else:
        tested = any(mark in text for mark in ("<", ">", "==", "!=", " in "))
        names = [] if tested else [table.column(name) for name in parse(text).names]
    rules = [table.derived.get(name) for name in names]
    inner = [name for rule in rules if isinstance(rule, str) for name in _numbers_in(table, rule)]
    return list(dict.fromkeys([*inner, *names]))


def _is_like_flows(amounts: Array | None) -> bool:
    """Whether a column with no role is positive and very unequal, unlike logs and rates."""
    if amounts is None:
        return False
    sample = amounts[spread(len(amounts), 2000)]
    return bool(sample.min() >= 0 and sample.any() and sample.max() > 10 * np.median(sample))


def _tiny_rates(place: str, rates: Array) -> list[str]:
    if not 0 < (top := np.fmax.reduce(rates, initial=0)) < 0.05:
        return []
    if np.quantile(rates[rates > 0], 0.9) >= 0.005:
        return []
    return [
        f"{place}: the highest rate is only {100 * top:.2g}%. If the rates were fractions already, "
        'they have been divided by 100 twice: remove units = "percent", or the division.'
    ]
