"""Hausman instruments: the mean price in other markets.

They are valid when markets share shocks to cost but not to taste (Hausman 1996). Leaving out a
market's neighbours or its whole group guards against tastes that spill across nearby markets.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array, Positions
from ...data_schemas.core.errors import InputError, suggestion
from ...data_schemas.core.names import positions_among
from ...data_schemas.tables.intake import Data, as_table
from ...data_schemas.tables.table import Built, Table


def hausman(
    data: Data,
    price: str,
    *,
    market: str,
    within: str | Sequence[str] = (),
    weights: str | None = None,
    group: str | None = None,
    neighbours: Data | None = None,
    name: str = "other_prices",
) -> Table:
    """Add a column, `name`, with the mean of a price over the other markets.

    Args:
        price: A column or an expression. Rows where it is missing enter no mean.
        market: The column that names each row's market.
        within: Only rows that agree in these columns, such as product and year, are averaged.
        weights: A column or an expression that weights the mean.
        group: A column, such as the census division; the market's whole group is left out.
        neighbours: Pairs of markets, as origin and destination; each is left out of the other's.
    """
    table = as_table(data)
    for text in (price, weights):
        table = table if text is None or text in table.frame else table.noting(*table.doubts(text))
    prices = _numbers(table, price)
    size = np.ones(len(table)) if weights is None else _numbers(table, weights)
    seen = ~np.isnan(prices)
    if weights is not None and (bad := seen & ~(size >= 0)).any():
        problem = "the weight is missing or negative"
        raise table.error(weights, bad, problem, "Give 0 to keep a market out of the means.")
    size = np.where(seen, size, 0.0)
    sums: Array = np.column_stack(
        [np.sign(size), size, size * np.where(seen, prices, 0.0)]
    )  # (row, 3)

    markets, names = table.codes(table.column(market))
    groups = markets if group is None else _groups(table, group, markets, len(names))[markets]
    cell = cells(table, within)
    others = _totals(cell, sums) - _totals(cell * len(names) + groups, sums)
    if neighbours is not None:
        group_of = np.empty(len(names), dtype=np.intp)
        group_of[markets] = groups
        links = _links(as_table(neighbours, "the neighbours"), names, group_of)
        others -= _neighbours_totals(cell, markets, links, sums)
    some = others[:, 0] > 0.5
    if not some.any():
        raise InputError(
            f"No row of {table.source} has another market's price to average. Keep '{market}' "
            "out of within, and leave at least one market outside each group and its neighbours."
        )
    means = np.where(some, others[:, 2] / np.where(some, others[:, 1], 1.0), np.nan)
    made_from = (price,) if price in table.frame else tuple(sorted(table.ingredients(price)))
    return table.assign(name, means, made_from, Built("hausman", price, {"within": within}))


def cells(table: Table, within: str | Sequence[str]) -> Positions:
    """Number the sets of rows that agree in the `within` columns."""
    cell = np.zeros(len(table), dtype=np.intp)
    for name in [within] if isinstance(within, str) else within:
        codes, labels = table.codes(table.column(name))
        cell = pd.factorize(cell * len(labels) + codes)[0]
    return cell


def _numbers(table: Table, expression: str) -> Array:
    if expression in table.frame:
        return table.numbers(expression, missing=True)
    values = table.evaluate(expression)
    if values.dtype == object:
        raise InputError(f"'{expression}' must give numbers in {table.source}, not text.")
    if np.isinf(values).any():
        remedy = "Correct the cell, or make it empty."
        raise table.error(expression, np.isinf(values), "the value is infinite", remedy)
    return values


def _totals(keys: Positions, values: Array) -> Array:
    """For each row, the column sums over the rows with its key."""
    codes = pd.factorize(keys)[0]
    return np.column_stack([np.bincount(codes, column)[codes] for column in values.T])


def _groups(table: Table, group: str, markets: Positions, count: int) -> Positions:
    """Each market's group."""
    codes = table.codes(table.column(group))[0]
    first = np.zeros(count, dtype=np.intp)
    first[markets[::-1]] = codes[::-1]
    if (moved := first[markets] != codes).any():
        problem = "this market is in another group in an earlier row"
        raise table.error(table.column(group), moved, problem, "Give each market one group.")
    return first


def _links(pairs: Table, markets: pd.Index, group_of: Positions) -> Any:
    """A symmetric 0/1 matrix of the neighbours that a market's group does not already hold."""
    from scipy.sparse import coo_array

    ends = []
    for role in ("origin", "destination"):
        labels = pairs.labels(role)
        ends.append(positions_among(labels, markets))
        if (unknown := ends[-1] < 0).any():
            advice = f"{suggestion(labels[unknown][0], markets)} Or leave the pair out with where."
            raise pairs.error(pairs.role(role), unknown, "there is no such market", advice)
    first, second = np.unique(np.hstack([ends, ends[::-1]]), axis=1)
    apart = group_of[first] != group_of[second]
    shape = (len(markets), len(markets))
    return coo_array((np.ones(apart.sum()), (first[apart], second[apart])), shape=shape).tocsr()


def _neighbours_totals(cell: Positions, markets: Positions, links: Any, values: Array) -> Array:
    from scipy.sparse import coo_array

    shape = (cell.max() + 1, links.shape[0])
    by_market = (coo_array((column, (cell, markets)), shape=shape).tocsr() for column in values.T)
    return np.column_stack([(totals @ links)[cell, markets] for totals in by_market])
