"""The user's tables of counties, spending and facilities, checked and laid onto arrays."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data_schemas.checks.units import out_of_line, out_of_scale, times
from ...data_schemas.core.arrays import Array, Mask, Positions
from ...data_schemas.core.errors import InputError, listing
from ...data_schemas.core.names import fold, positions_among, resolve
from ...data_schemas.geography.places import Places
from ...data_schemas.tables.grid import Grid, distinct_labels, row_positions
from ...data_schemas.tables.table import Table
from .demand import OFFLINE, Shopping
from .order_flows import KINDS

_SPELLINGS = {"fulfilment": "fulfillment", "warehouse": "fulfillment"}


def whole_years(table: Table, role: str, *, missing: bool = False) -> Array:
    """A column of years."""
    years = table.numbers(role, missing=missing, remedy="Give the year alone, such as 2014.")
    if (part := years % 1 > 0).any():
        raise table.error(table.role(role), part, "this is not a whole year", "Round it.")
    return years


def tax_rates(table: Table, role: str = "tax") -> Array:
    """Sales tax as a fraction. No such tax is negative or reaches 100%."""
    rates = table.fractions(role)
    if (off := (rates < 0) | (rates >= 1)).any():
        name = table.role(role)
        advice = f'If the rates are percentages, say units = {{ {name} = "percent" }}.'
        raise table.error(name, off, "a sales tax is a fraction from 0 to below 1", advice)
    return rates


class Counties:
    """Where buyers live. The table has a row for each county, or for each county and period."""

    def __init__(self, table: Table) -> None:
        self.table, self.names = table, distinct_labels(table, "county")
        self.regions = distinct_labels(table, "region")
        self._years = whole_years(table, "period") if table.find("period") else None
        periods = {} if self._years is None else {"period": distinct_labels(table, "period")}
        Grid.of(table, county=self.names, **periods)
        county, places = row_positions(table, "county", self.names, ""), Places.of(table)
        region = row_positions(table, "region", self.regions, "")
        first = np.unique(county, return_index=True)[1]
        fixed = {"region": region, "latitude": places.latitude, "longitude": places.longitude}
        for role, values in fixed.items():
            if (moved := values != values[first][county]).any():
                problem = f"the county has another {role} in an earlier row"
                raise table.error(table.role(role), moved, problem, "Use one in every period.")
        self.places, self.region, self.county = places.take(first), region[first], county
        self._columns: dict[str, Array] = {}

    def column(self, role: str, year: int | None) -> Array:
        """A quantity of zero or more for each county."""
        if year is None and self._years is not None:
            year = int(whole_years(self.table.in_period(None), "period")[0])
        rows = np.full(len(self.table), True) if self._years is None else self._years == year
        if rows.sum() < len(self.names):
            absent = np.delete(self.names, self.county[rows])
            raise InputError(
                f"{self.table.source} has no row{in_year(year)} for {listing(absent)}. Add the "
                "rows, or choose a period that both the counties and the spending cover."
            )
        if role not in self._columns:
            self._columns[role] = self.table.numbers(role, at_least=0, missing=True)
        values = self._columns[role][rows]
        if np.isnan(values).any():  # only the year in use must be complete
            values = self.table.take(rows).numbers(role)
        return np.asarray(values[np.argsort(self.county[rows])])

    def doubts(self) -> list[str]:
        """A warning if a year's wage would rent an implausible floor, as an hourly wage does."""
        if not (self.table.find("wage") and self.table.find("rent")):
            return []
        wage, rent = (self.table.numbers(role, missing=True) for role in ("wage", "rent"))
        known = (wage > 0) & (rent > 0)
        if not known.any() or 200 < (ratio := float(np.median(wage[known] / rent[known]))) < 2e5:
            return []
        return [
            f"In {self.table.source} the wage is typically {times(ratio)} the rent, and it is "
            "usually some thousands of times. The wage is for a year, and the rent for a square "
            "foot and a year, in one unit of money."
        ]

    def sites(self, table: Table) -> tuple[Places, Positions]:
        """The places and regions of another table's rows, which must lie among the counties."""
        places = Places.of(table)
        places.require_near(self.places, table.source, self.table.source)
        region = row_positions(table, "region", self.regions, self.table.source)
        apart = places.distances(self.places)
        own = np.where(region[:, None] == self.region, apart, np.inf).min(axis=1)
        # Counties are points, so allow for the widest gap between neighbours in the sample.
        sample = self.places.take(np.arange(0, len(self.places), -(-len(self.places) // 400)))
        gaps = np.sort(sample.distances(self.places), axis=1)[:, 1:2]
        if gaps.size and (far := own > max(500, 3 * gaps.max())).any():
            raise table.error(
                table.role("latitude"),
                far,
                f"this place is {own[far][0]:,.0f} km from the nearest county of its region",
                "Check the region, and whether latitude and longitude are swapped or lack a sign.",
            )
        return places, region


class Spending:
    """Spending and the tax rate paid, by county, mode and perhaps period."""

    def __init__(self, table: Table, counties: Counties, offline: str, retailer: str) -> None:
        self.table, self._homes, self._counties = table, counties, counties.names
        modes = distinct_labels(table, "mode")
        leading = resolve([offline, retailer], modes, "mode")
        if leading[0] == leading[1]:
            raise InputError(f"offline and retailer both name the mode '{offline}'. Change one.")
        self.modes = leading + [mode for mode in modes if mode not in leading]
        self._years = whole_years(table, "period") if table.find("period") else None
        self.years = [] if self._years is None else [int(y) for y in np.unique(self._years)]
        self._tax, self._spent = tax_rates(table), table.numbers("spending", at_least=0)
        county = row_positions(table, "county", counties.names, counties.table.source)
        mode = row_positions(table, "mode", self.modes, "")
        self._cells = mode * len(counties.names) + county
        if (empty := (mode == OFFLINE) & (self._spent == 0)).any():
            problem = "tastes are measured against offline spending, which is zero"
            advice = "Correct it, or leave the county out of both tables."
            raise table.error(table.role("spending"), empty, problem, advice)

    def doubts(self) -> list[str]:
        """Warnings about a mode or a county whose spending seems to be in another unit."""
        size, source = len(self.modes) * len(self._counties), self.table.source
        spent = np.bincount(self._cells, self._spent, size).reshape(len(self.modes), -1)
        offline = (f"{self.modes[OFFLINE]} spending", spent[OFFLINE].sum())
        notes = [
            note
            for mode, own in zip(self.modes, spent, strict=True)
            for note in out_of_scale((f"{mode} spending in {source}", own.sum()), offline, 2e-4, 5)
        ]
        homes = self._homes
        if people := homes.table.find("households") or homes.table.find("population"):
            heads = homes.table.numbers(people, missing=True)
            with np.errstate(all="ignore"):
                ratios = spent.sum(axis=0) / np.bincount(homes.county, np.nan_to_num(heads))
            notes += out_of_line(source, f"spending over {people}", self._counties, ratios)
        return notes

    def year(self, period: int | None) -> int | None:
        """The year that `period` names; the only one when it is None."""
        if not self.years:
            return period
        if period in self.years:
            return period
        return int(whole_years(self.table.in_period(period), "period")[0])

    def shopping(self, year: int | None) -> Shopping:
        rows = np.full(len(self.table), True) if self._years is None else self._years == year
        grid = Grid(self.table, {"mode": self.modes, "county": self._counties}, self._cells[rows])
        if len(np.unique(grid.cells)) < len(grid.cells):
            grid = Grid.of(self.table.take(rows), **grid.axes)  # names the repeated row
        remedy = f"Each is needed{in_year(year)}, with 0 where nothing was spent."
        return Shopping(grid.array(self._spent[rows], remedy=remedy), grid.array(self._tax[rows]))


@dataclass(frozen=True, eq=False)
class Facilities:
    """A row for each facility. It is open from the year `opened` to the year before `closed`."""

    table: Table
    names: list[str]
    places: Places
    region: Positions
    kind: Positions
    size: Array
    opened: Array
    closed: Array

    @classmethod
    def of(cls, table: Table, counties: Counties) -> "Facilities":
        count, kind = len(table), np.zeros(len(table), dtype=np.intp)
        names = [f"row {row}" for row in table.frame.index]
        if table.find("facility"):
            names = list(table.labels("facility"))
            if (again := pd.Index(names).duplicated()).any():
                problem = "the facility is listed twice"
                raise table.error(table.role("facility"), again, problem, "Keep one row.")
        if table.find("kind"):
            texts = [_SPELLINGS.get(fold(text), text) for text in table.labels("kind")]
            kind = positions_among(texts, KINDS)
            if (kind < 0).any():
                advice = f"Use {listing(KINDS)}, or leave the row out with where."
                raise table.error(table.role("kind"), kind < 0, "the kind is unknown", advice)
        opened, closed = np.full(count, -np.inf), np.full(count, np.inf)
        if table.find("opened"):
            opened = whole_years(table, "opened")
        if table.find("closed"):
            closed = np.nan_to_num(whole_years(table, "closed", missing=True), nan=np.inf)
            if (early := closed <= opened).any():
                problem = "the facility closes before it has been open for a year"
                raise table.error(table.role("closed"), early, problem, "Correct the dates.")
        size = table.numbers("square_feet", above=0)
        return cls(table, names, *counties.sites(table), kind, size, opened, closed)

    def open_in(self, year: int | None) -> Mask:
        """With no year, those that have not closed."""
        when = np.finfo(float).max if year is None else year
        is_open = (self.opened <= when) & (when < self.closed)
        if not (is_open & (self.kind == 0)).any():
            dates = self.opened[(self.kind == 0) & np.isfinite(self.opened)]
            first = f" The first opens in {dates.min():.0f}." if len(dates) else ""
            raise InputError(
                f"{self.table.source} has no fulfilment centre open{in_year(year)}, so no order "
                f"can be shipped.{first} Add the facilities of that year, or leave the year out."
            )
        return is_open


def in_year(year: int | None) -> str:
    return "" if year is None else f" in {year}"
