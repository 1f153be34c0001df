"""Columns built from other rows or other tables: lags, leads, totals and distances."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from ..checks.summing import before_summing
from ..core.errors import InputError, require_choice
from ..core.expressions import parse
from ..core.limits import check_regions
from ..geography.places import Places, great_circle, own_distance
from ..tables.intake import Data, as_table
from ..tables.table import Built, Table
from .joins import partners


def lag(
    data: Data,
    column: str,
    *,
    periods: int = 1,
    within: Sequence[str] | None = None,
    fill: float | None = None,
    name: str | None = None,
) -> Table:
    """The table with a column's value some periods earlier, by the calendar and not by the row.

    Args:
        column: A column or an expression.
        periods: The distance in the period's own units: 4 in a yearly panel is four years.
        within: The columns that identify a series. By default the pair or region, and sector.
        fill: The value where the table has no row for that period; missing by default.
        name: The new column, by default COLUMN_lagPERIODS.
    """
    return _shift(as_table(data), "lag", column, periods, within, fill, name)


def lead(
    data: Data,
    column: str,
    *,
    periods: int = 1,
    within: Sequence[str] | None = None,
    fill: float | None = None,
    name: str | None = None,
) -> Table:
    """The table with a column's value some periods later. The options are those of `lag`."""
    return _shift(as_table(data), "lead", column, periods, within, fill, name)


def _shift(
    table: Table,
    builder: str,
    column: str,
    periods: int,
    within: Sequence[str] | None,
    fill: float | None,
    name: str | None,
) -> Table:
    if periods < 1:
        raise InputError(f"periods must be 1 or more, not {periods}. A lead is not a negative lag.")
    when = table.numbers("period", remedy="Lags and leads need periods that count, such as years.")
    if within is None:
        within = [role for role in table.key_columns() if role != "period"]
    series = [table.codes(role)[0] for role in within]
    rows = pd.MultiIndex.from_arrays([*series, when])
    if (again := rows.duplicated()).any():
        problem = "an earlier row has the same period in the same series"
        remedy = 'Name the columns that identify a series, as in within = ["firm"].'
        raise table.error(table.role("period"), again, problem, remedy)
    wanted = when - periods if builder == "lag" else when + periods
    at = rows.get_indexer(pd.MultiIndex.from_arrays([*series, wanted]))
    if (at < 0).all():
        step = np.diff(np.unique(when))
        raise InputError(
            f"No two rows of a series in {table.source} are {periods} apart in time. "
            + (f"Set periods to a multiple of {step.min():g}." if len(step) else "Use a panel.")
        )
    values, table = table.evaluate(column), table.noting(*table.doubts(column))
    absent = (None if values.dtype == object else np.nan) if fill is None else fill
    return table.assign(
        name or f"{column}_{builder}{periods}",
        np.where(at < 0, np.array(absent), values[at]),
        parse(column).names,
        Built(builder, column, {"periods": periods, "within": list(within)}),
    )


def total(data: Data, column: str, *, within: Sequence[str], name: str | None = None) -> Table:
    """The table with a column's sum over the rows that agree in `within`; missing if any part is.

    Args:
        column: A column or an expression.
        within: Roles or columns, such as origin and period for each region's output.
        name: The new column, by default COLUMN_total.
    """
    table = as_table(data)
    groups = table.groups(within)
    values, table = table.evaluate(f"0 + ({column})"), table.noting(*table.doubts(column))
    read = [table.column(name) for name in parse(column).names]
    summed = next((name for name in read if table.values(name).dtype != object), None)
    table, kept = before_summing(table, list(map(table.role, within)), summed, read)
    return table.assign(
        name or f"{column}_total",
        np.bincount(groups, np.where(kept, values, 0))[groups],
        parse(column).names,
        Built("total", column, {"within": list(within)}),
    )


def distance(
    data: Data,
    places: Data,
    *,
    own: Literal["zero", "area", "nearest"] = "zero",
    name: str = "distance",
) -> Table:
    """The table with the great-circle kilometres from each origin to its destination.

    Args:
        places: A region, latitude and longitude in each row.
        own: A region's distance to itself: "zero"; "area" for ⅔·√(area/π), from the role `area`
            in km²; or "nearest" for a quarter of the distance to the nearest other region.
    """
    require_choice("own", own, ("zero", "area", "nearest"))
    table, regions = as_table(data), as_table(places, "the table of places")
    ends = []
    for end in ("origin", "destination"):
        positions, why = partners(table, regions, {end: "region"})
        if (positions < 0).any():
            raise InputError(
                f"{regions.source} lacks some regions of {table.source}. {why} Add them, or "
                "correct their names with rename."
            )
        ends.append(positions)
    used, at = np.unique(np.concatenate(ends), return_inverse=True)
    regions = regions.take(used)
    start, stop = np.split(at, 2)
    spots = Places.of(regions)
    north, east = spots.latitude, spots.longitude
    kilometres = great_circle(north[start], east[start], north[stop], east[stop])
    if own == "area":
        inside = own_distance(regions.numbers("area", above=0))
    elif own == "nearest":
        check_regions(len(spots), regions.source)
        between = spots.distances()
        np.fill_diagonal(between, np.inf)
        inside = between.min(axis=1) / 4
    else:
        inside = np.zeros(len(spots))
    return table.assign(name, np.where(start == stop, inside[start], kilometres))
