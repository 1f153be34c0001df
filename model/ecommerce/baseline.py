"""The baseline of the e-commerce model: its tables as arrays, and the accounts they imply."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...data_schemas.checks.review import review_all
from ...data_schemas.checks.units import out_of_scale
from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError, listing
from ...data_schemas.tables.grid import Grid, distinct_labels
from ...data_schemas.tables.table import Table
from ..core.contract import PAIRS
from ..trade.baseline_doubts import period_doubts
from ..trade.baseline_flows import require_connected
from ..trade.partner_sums import Markets

TRADES = ("manufacturing", "online", "stores")


def activity_names(sectors: list[str]) -> list[str]:
    """Services, then each trade in each sector: the order of every axis of activities."""
    return ["services", *(f"{trade}: {sector}" for trade in TRADES for sector in sectors)]


def by_activity(services: Array, *trades: Array) -> Array:
    """Stack services (..., 1, region) and the trades (..., sector, region) as activities."""
    return np.concatenate([services, *trades], axis=-2)


def shares(table: Table, role: str) -> Array:
    """A column of fractions below 1. Percentages are refused."""
    values, name = table.numbers(role, at_least=0), table.role(role)
    if (large := values >= 1).any():
        raise table.error(
            name,
            large,
            "a share must be below 1",
            f'Write 0.38 for 38%, or read the table with units = {{ {name} = "percent" }}.',
        )
    return values


def _values(grid: Grid) -> Array:
    """A grid's values with its last axis, the sector, moved to the front."""
    dense = grid.array(grid.table.numbers("value", at_least=0))
    return np.ascontiguousarray(np.moveaxis(dense, -1, 0))


@dataclass(frozen=True, eq=False)
class EcommerceBaseline:
    """Baseline values in shares of national value added, which is `total` in the user's unit.

    `wholesale` and `online` are (sector, origin, destination), `stores` is (sector, region), and
    `services` and `idle`, the non-employed share, are (1, region). `jobs` is (activity, region),
    when employment is observed.
    """

    wholesale: Array
    online: Array
    stores: Array
    services: Array
    idle: Array
    total: float
    jobs: Array | None = None

    @cached_property
    def output(self) -> Array:
        return np.asarray(self.wholesale.sum(axis=2))

    @cached_property
    def purchases(self) -> Array:
        return np.asarray(self.wholesale.sum(axis=1))

    @cached_property
    def online_sales(self) -> Array:
        return np.asarray(self.online.sum(axis=2))

    @cached_property
    def online_spending(self) -> Array:
        return np.asarray(self.online.sum(axis=1))

    @cached_property
    def goods(self) -> Array:
        """Consumers' spending on each sector."""
        return self.online_spending + self.stores

    @cached_property
    def spending(self) -> Array:
        return np.asarray(self.services + self.goods.sum(axis=0))

    @cached_property
    def margin(self) -> Array:
        """γ, retailers' share of value added in sales."""
        return np.maximum(1 - portion(self.purchases, self.online_sales + self.stores), 0)

    @cached_property
    def value_added(self) -> Array:
        retail = self.margin * self.online_sales, self.margin * self.stores
        return by_activity(self.services, self.output, *retail)

    @cached_property
    def product(self) -> Array:
        """Each region's value added, (1, region)."""
        return np.asarray(self.value_added.sum(axis=0, keepdims=True))

    @cached_property
    def income(self) -> Array:
        """Value added plus what the non-employed make at home: the base of the income outcome."""
        return self.product / (1 - self.idle)

    @cached_property
    def employment(self) -> Array:
        """π, the share of a region's people in each activity."""
        split = self.value_added if self.jobs is None else self.jobs
        return np.asarray((1 - self.idle) * split / split.sum(axis=0))

    @cached_property
    def sellers(self) -> Array:
        """ψ, each region's share of a sector's online sales; equal where there are none."""
        totals = self.online_sales.sum(axis=1, keepdims=True)
        return portion(self.online_sales, totals, 1 / self.stores.shape[1])

    @cached_property
    def store_share(self) -> Array:
        return portion(self.stores, self.goods, 1.0)

    @cached_property
    def wholesale_market(self) -> Markets:
        """Shares of each destination's purchases. One that buys nothing faces its own price."""
        own = np.eye(self.stores.shape[1])
        return Markets(portion(self.wholesale, self.purchases[:, None], own))

    @cached_property
    def online_market(self) -> Markets:
        """Shares of each destination's spending on the sector."""
        return Markets(portion(self.online, self.goods[:, None]))


def portion(part: Array, whole: Array, empty: Array | float = 0.0) -> Array:
    """`part` over `whole`, and `empty` where the whole is zero."""
    return np.where(whole > 0, part / np.where(whole > 0, whole, 1.0), empty)


def read_economy(tables: Mapping[str, Table]) -> tuple[EcommerceBaseline, dict[str, Grid]]:
    """Validate the model's tables, by their names, and lay them out."""
    regions, sectors = (
        distinct_labels(tables["regions"], "region"),
        distinct_labels(tables["stores"], "sector"),
    )
    if len(regions) < 2:
        raise InputError(f"{tables['regions'].source} has only one region. Give two or more.")
    pairs = dict.fromkeys(PAIRS, regions)
    grids = {
        "wholesale": Grid.of(tables["wholesale"], **pairs, sector=sectors),
        "online": Grid.of(tables["online"], **pairs, sector=sectors),
        "stores": Grid.of(tables["stores"], region=regions, sector=sectors),
        "regions": Grid.of(tables["regions"], region=regions),
    }
    wholesale, online, stores = (_values(grids[name]) for name in ("wholesale", "online", "stores"))
    services = grids["regions"].array(tables["regions"].numbers("services", at_least=0))[None]
    idle = grids["regions"].array(shares(tables["regions"], "non_employment"))[None]
    _require_margins(wholesale.sum(axis=1), online.sum(axis=2) + stores, grids)
    total = float(services.sum() + online.sum() + stores.sum())
    local = np.diag(services[0] + stores.sum(axis=0))
    require_connected(wholesale.sum(axis=0) + online.sum(axis=0) + local, grids["wholesale"])
    values = wholesale / total, online / total, stores / total, services / total
    economy = EcommerceBaseline(*values, idle, total)
    for amounts, verb in ((economy.spending, "spend"), (economy.product, "earn")):
        if (empty := amounts[0] <= 0).any():
            raise InputError(
                f"These regions {verb} nothing: {listing(np.array(regions)[empty])}. Correct their "
                "values, or leave them out of every table."
            )
    if "employment" in tables:
        jobs = _jobs(tables["employment"], economy, regions, activity_names(sectors))
        economy = EcommerceBaseline(*values, idle, total, jobs)
    return economy, grids


def table_doubts(economy: EcommerceBaseline, tables: Mapping[str, Table]) -> list[str]:
    """Warnings about the model's tables, and about one that is out of scale with the stores."""
    stores = (tables["stores"].source, float(economy.stores.sum()))
    others = (
        (tables["wholesale"].source, economy.wholesale, 0.01, np.inf),
        (tables["online"].source, economy.online, 0.001, 10),
        (f"services in {tables['regions'].source}", economy.services, 0.03, 100),
    )
    notes = [
        note
        for name, values, least, most in others
        for note in out_of_scale((name, float(values.sum())), stores, least, most)
    ]
    notes += period_doubts(*tables.values())
    if 0 < (idle := economy.idle.max()) < 0.02:
        notes.append(
            f"non_employment is at most {idle:.2g} in {tables['regions'].source}. It is the share "
            "of people who do not work, such as 0.38 for 38%. Check that it was not divided twice."
        )
    return notes + review_all(
        *tables.values(), amounts=["services", "population"], groups=["activity"]
    )


def _require_margins(purchases: Array, sales: Array, grids: Mapping[str, Grid]) -> None:
    if (over := (purchases > sales * (1 + 1e-12)).T).any():
        cell = int(np.flatnonzero(over)[0])
        wholesale, online, stores = (
            grids[k].table.source for k in ("wholesale", "online", "stores")
        )
        raise InputError(
            f"Retailers' purchases exceed their sales in {over.sum():,} of {over.size:,} markets, "
            f"first at {grids['stores'].name(cell)}: they buy {purchases.T.flat[cell]:,.6g} in "
            f"{wholesale} and sell {sales.T.flat[cell]:,.6g} in {online} and {stores}. Put the "
            "tables in one unit. Shipments that also hold firms' inputs need calibrate_ecommerce."
        )


def _jobs(
    table: Table, economy: EcommerceBaseline, regions: list[str], activities: list[str]
) -> Array:
    grid = Grid.of(table, region=regions, activity=activities)
    jobs = _values(grid)
    mismatch = ((jobs > 0) != (economy.value_added > 0)).T.reshape(-1)[grid.cells]
    if mismatch.any():
        raise table.error(
            table.role("value"),
            mismatch,
            "an activity must have workers exactly when it has value added",
            "Correct the count, or the activity's sales.",
        )
    return jobs
