"""From the data that people have to a baseline whose accounts add up, with every step reported."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ...data_schemas.checks.review import review_all
from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError, listing, warn
from ...data_schemas.core.exhibits import Exhibit
from ...data_schemas.core.names import resolve
from ...data_schemas.tables.grid import Grid, distinct_labels
from ...data_schemas.tables.intake import Data, as_table
from ...data_schemas.tables.table import Table
from .baseline import portion, read_economy, shares

Share: TypeAlias = float | Mapping[str, float]
LARGE_REALLOCATION = 0.25


@dataclass
class _Books:
    """Reads tables as arrays with the sector first, and records each adjustment."""

    regions: list[str]
    sectors: list[str]
    rows: list[dict[str, Any]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def grid(self, table: Table, *roles: str, common: bool = False) -> Grid:
        """With `common`, a table that has no sector holds for every sector."""
        sector = {} if common and not table.find("sector") else {"sector": self.sectors}
        return Grid.of(table, **sector, **dict.fromkeys(roles, self.regions))

    def pattern(self, grid: Grid) -> Array:
        """Flows as (sector, origin, destination)."""
        remedy = "A missing flow is not a zero. Fill such flows in: see add_pairs and fill_zeros."
        flows = grid.array(grid.table.numbers("value", at_least=0), remedy=remedy)
        return np.broadcast_to(flows, (len(self.sectors), *flows.shape[-2:]))

    def share(self, name: str, value: Share | None) -> Array:
        """A fraction for each sector, (sector, 1)."""
        if isinstance(value, Mapping):
            given = dict(zip(resolve(value, self.sectors, "sector"), value.values(), strict=True))
            if absent := [sector for sector in self.sectors if sector not in given]:
                raise InputError(f"{name} has no value for {listing(absent)}. Add it.")
            values = np.array([given[sector] for sector in self.sectors], dtype=float)
        else:
            values = np.full(len(self.sectors), value, dtype=float)
        if not ((values > 0) & (values < 1)).all():
            raise InputError(
                f"{name} must be a fraction between 0 and 1, such as 0.03 for 3%, not {value}."
            )
        return values[:, None]

    def record(self, step: str, given: Array, used: Array) -> None:
        """A row for each sector: the totals, and how much of the pattern had to move."""
        for sector, old, new in zip(self.sectors, given, used, strict=True):
            moves = portion(new, new.sum()) - portion(old, old.sum())
            moved = np.abs(moves).sum() / 2
            most = np.unravel_index(np.abs(moves).argmax(), moves.shape)
            place = " to ".join(self.regions[i] for i in most) if moved > 1e-9 else ""
            self.rows.append(
                {
                    "adjustment": step,
                    "sector": sector,
                    "total given": old.sum(),
                    "total used": new.sum(),
                    "percent moved": round(100 * moved, 7),
                    "moved most": place,
                }
            )
            if moved > LARGE_REALLOCATION:
                self.notes.append(
                    f"The calibration moves {moved:.0%} of the total for {sector} to other cells "
                    f"({step[0].lower()}{step[1:]}), so its sources disagree."
                )

    def fitted(self, pattern: Array, sales: Array | None, buys: Array, source: str) -> Array:
        """The pattern with its rows and columns scaled to these totals (Deming and Stephan)."""
        sales_wanted = np.ones_like(buys) if sales is None else sales
        live = pattern * (sales_wanted > 0)[:, :, None] * (buys > 0)[:, None]
        sides = [(buys, 1, "to"), *([] if sales is None else [(sales, 2, "from")])]
        for totals, axis, side in sides:
            if len(at := np.argwhere((totals > 0) & (live.sum(axis=axis) == 0))):
                raise InputError(
                    f"{source} has no flow of {self.sectors[at[0, 0]]} {side} "
                    f"{self.regions[at[0, 1]]}, though the other tables say there is some. Add "
                    "its flows, or merge it with another region."
                )
        for _ in range(5000):
            live = live * portion(buys, live.sum(axis=1))[:, None]
            if sales is None:
                return live
            gaps = portion(sales, live.sum(axis=2), 1.0)
            if np.abs(gaps - 1).max() < 1e-10:
                return live
            live = live * gaps[:, :, None]
        sector, region = np.unravel_index(gaps.argmax(), gaps.shape)
        raise InputError(
            f"The flows of {self.sectors[sector]} in {source} cannot be scaled to the totals: "
            f"{self.regions[region]} must sell more than the regions that it reaches buy. Fill in "
            "its zero flows, or check its sales."
        )

    def table(self, name: str, values: Array, extras: Grid | None = None) -> Table:
        """An array as a long table, with the other columns of the table that it came from."""
        roles = ("region",) if values.ndim == 2 else ("origin", "destination")
        frame = Grid.full(sector=self.sectors, **dict.fromkeys(roles, self.regions)).table.frame
        frame = frame[[*roles, "sector"]].assign(value=values.reshape(-1))
        if extras is not None:
            source = extras.table
            used = [source.role(role) for role in (*extras.axes, "value")]
            others = source.frame.drop(columns=[*used, *frame], errors="ignore")
            cells = np.arange(len(frame)) % int(np.prod(extras.shape))
            frame = frame.join(others.set_axis(extras.cells).reindex(cells).set_axis(frame.index))
        return Table(frame, f"the calibrated {name} table")


def _rescale(values: Array, like: Array, what: str, sectors: Sequence[str]) -> Array:
    """Each sector's values, scaled to the total of `like`."""
    totals, wanted = values.sum(axis=1, keepdims=True), like.sum(axis=1, keepdims=True)
    if (empty := ((totals == 0) & (wanted > 0))[:, 0]).any():
        raise InputError(f"{what} is zero everywhere for {sectors[empty.argmax()]}. Correct it.")
    return values * portion(wanted, totals)


def _one_source(name: str, value: object, table: Table | None, column: str, where: str) -> bool:
    """Whether the column is the source of something that an argument could give instead."""
    has_column = table is not None and table.find(column) is not None
    if has_column == (value is not None):
        problem = "but not both" if has_column else "since the baseline needs one of them"
        raise InputError(f"Give either {name} or a column '{column}' in {where}, {problem}.")
    return has_column


def _purchases(sales: Array, grid: Grid) -> Array:
    retail = grid.array(grid.table.numbers("retail", at_least=0))
    if (over := (retail > sales).reshape(-1)[grid.cells]).any():
        raise grid.table.error(
            grid.table.role("retail"),
            over,
            f"retail value added exceeds retail sales of {sales.flat[grid.cells[over][0]]:,.6g}",
            "Put value added and spending in one unit, or give retail_margin instead.",
        )
    return sales - retail


def _services(grid: Grid, goods: Array) -> Array:
    """Spending on services: as given, or the value added that goods leave over."""
    table = grid.table
    if table.find("services") or not table.find("value_added"):
        return table.numbers("services", at_least=0)
    rest = table.numbers("value_added", above=0) - goods[grid.cells]
    if (rest < 0).any():
        raise table.error(
            table.role("value_added"),
            rest < 0,
            "this is less than the region's manufacturing and retail alone",
            "Put value added and spending in one unit.",
        )
    return np.asarray(rest)


def calibrate_ecommerce(
    shipments: Data,
    *,
    spending: Data,
    regions: Data,
    online_share: Share | None = None,
    sellers: Data | None = None,
    online_pattern: Data | None = None,
    value_added: Data | None = None,
    retail_margin: Share | None = None,
) -> dict[str, Table]:
    """Make the e-commerce model's four tables from shipments, spending and the online share.

    Consumers' spending is kept as given. Shipments give only the pattern of trade. The exhibits of
    the `regions` table report each adjustment.

    Args:
        shipments: Origin, destination, sector and value.
        spending: Consumers' spending on goods: region, sector and value.
        regions: The region, `non_employment`, and spending on `services` or else total
            `value_added`, of which services get what goods leave.
        online_share: The share of spending that is online, for all sectors or by sector. A column
            `online_share` in `spending` may give it by region instead.
        sellers: Where online sellers are: region, value (sales or a count) and optionally sector.
            By default their sales follow the pattern.
        online_pattern: Flows that stand in for online orders, such as parcels, with or without a
            sector. The default is `shipments`. Its other columns are kept for scenarios to use.
        value_added: By region and sector, that of `manufacturing`, of `retail`, or of both.
        retail_margin: Retailers' value added over their sales, in place of a `retail` column.
    """
    spending, regions = as_table(spending, "the spending"), as_table(regions, "the regions")
    shipments = as_table(shipments, "the shipments")
    added = None if value_added is None else as_table(value_added, "the value added")
    books = _Books(distinct_labels(regions, "region"), distinct_labels(spending, "sector"))

    spent = books.grid(spending, "region")
    goods = spent.array(spending.numbers("value", at_least=0))
    if _one_source("online_share", online_share, spending, "online_share", "spending"):
        bought_online = goods * spent.array(shares(spending, "online_share"))
    else:
        bought_online = goods * books.share("online_share", online_share)
    stores = goods - bought_online
    books.record("Stores sell what consumers do not buy online", goods, stores)

    shipped = routes = books.grid(shipments, "origin", "destination")
    freight = pattern = books.pattern(shipped)
    if online_pattern is not None:
        table = as_table(online_pattern, "the online pattern")
        routes = books.grid(table, "origin", "destination", common=True)
        pattern = books.pattern(routes)
    sold_online = None
    if sellers is not None:
        placed = books.grid(as_table(sellers, "the sellers"), "region", common=True)
        counts = np.broadcast_to(
            placed.array(placed.table.numbers("value", at_least=0)), goods.shape
        )
        sold_online = _rescale(counts, bought_online, placed.table.source, books.sectors)
        books.record("Sellers' sales scaled to online spending", counts, sold_online)
    online = books.fitted(pattern, sold_online, bought_online, routes.table.source)
    books.record("Online flows fitted to sellers and buyers", pattern, online)

    sales, output = online.sum(axis=2) + stores, None
    if _one_source("retail_margin", retail_margin, added, "retail", "value_added") and added:
        purchases = _purchases(sales, books.grid(added, "region"))
    else:
        purchases = sales * (1 - books.share("retail_margin", retail_margin))
    if added is not None and (added.find("manufacturing") or not added.find("retail")):
        made = books.grid(added, "region").array(added.numbers("manufacturing", at_least=0))
        output = _rescale(made, purchases, f"Manufacturing in {added.source}", books.sectors)
        books.record("Manufacturing scaled to retailers' purchases", made, output)
    wholesale = books.fitted(freight, output, purchases, shipments.source)
    books.record("Shipments fitted to makers and retailers", freight, wholesale)

    from_goods = (wholesale.sum(axis=2) + sales - purchases).sum(axis=0)
    services = _services(Grid.of(regions, region=books.regions), from_goods)
    tables = {
        "wholesale": books.table("wholesale", wholesale, shipped),
        "online": books.table("online", online, routes),
        "stores": books.table("stores", stores, spent),
        "regions": regions if regions.find("services") else regions.assign("services", services),
    }
    inputs = (shipments, spending, sellers, online_pattern, added)
    notes = review_all(*(as_table(each) for each in inputs if each is not None))
    exhibits = (*regions.exhibits, *_exhibits(books, tables))
    tables["regions"] = replace(tables["regions"], exhibits=exhibits).noting(*notes, *books.notes)
    warn([*notes, *books.notes])
    return tables


def _exhibits(books: _Books, tables: Mapping[str, Table]) -> tuple[Exhibit, Exhibit]:
    base, grids = read_economy(tables)
    accounts: dict[str, Any] = {
        "region": books.regions,
        "value added": base.product[0] * base.total,
    }
    if tables["regions"].find("value_added"):
        given = grids["regions"].array(tables["regions"].numbers("value_added"))
        accounts["value added given"] = given
    sales = (base.online_sales + base.stores).sum(axis=0)
    accounts |= {
        "spending": base.spending[0] * base.total,
        "deficit, percent": 100 * (base.spending / base.product - 1)[0],
        "retail margin, percent": 100 * (1 - portion(base.purchases.sum(axis=0), sales, 1.0)),
    }
    return (
        Exhibit(
            "calibration",
            "Adjustments that make the baseline consistent",
            pd.DataFrame(books.rows),
            "Percent moved is the part of the total that changed cells, apart from scaling.",
        ),
        Exhibit(
            "calibrated_accounts",
            "Regional accounts in the baseline",
            pd.DataFrame(accounts),
            "The deficit is spending less value added, over value added. It stays fixed.",
        ),
    )
