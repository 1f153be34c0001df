"""From the production network's tables to its baseline."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...data_schemas.checks.review import review_all
from ...data_schemas.checks.units import out_of_scale
from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError
from ...data_schemas.tables.grid import Grid, distinct_labels
from ...data_schemas.tables.table import Table
from ..core.contract import PAIRS
from ..trade.baseline_doubts import flow_doubts, period_doubts
from ..trade.baseline_flows import no_own_flows, observed_flows, pair_grid, require_connected
from ..trade.baseline_sectors import cells_named, review_negatives, shares, values_of
from ..trade.partner_sums import Markets
from .equations import ProductionNetworkValues


@dataclass(frozen=True, eq=False)
class ProductionNetworkBaseline:
    """The economy, the grids of its tables, its firms (sector, region) if known, and notes."""

    economy: ProductionNetworkValues
    flows: Grid
    final: Grid | None
    firms: Array | None
    notes: list[str]


def _stack_markets(values: Array) -> Array:
    """(origin, destination, *sectors) as (market, origin, destination)."""
    return values.reshape(*values.shape[:2], -1).transpose(2, 0, 1).copy()


def _flow_grid(flows: Table, final: Table | None) -> Grid:
    if flows.find("sector") is None and flows.find("buyer_sector") is None:
        return pair_grid(flows)
    if final is None or flows.find("buyer_sector") is None:
        raise InputError(
            f"{flows.source} has sectors, and a network with several needs both a buyer_sector "
            "column and a table of final spending, final. Supply them, or add the flows up by "
            "origin and destination."
        )
    regions = distinct_labels(flows, *PAIRS)
    sectors = sorted(
        {*distinct_labels(flows, "sector", "buyer_sector"), *distinct_labels(final, "sector")}
    )
    if len(regions) < 2:
        raise InputError(f"{flows.source} has only one region. A model needs two or more.")
    return Grid.of(flows, origin=regions, destination=regions, sector=sectors, buyer_sector=sectors)


def _final_spending(grid: Grid, sales: Array, bought: Array, notes: list[str]) -> Array:
    """Final spending, (sector, region), which must leave every sector some labour income."""
    final = values_of(grid, notes)
    totals = final.reshape(len(final), -1).sum(axis=1).reshape(-1, *[1] * (final.ndim - 1))
    review_negatives(grid, final, totals, "final spending", notes, "set to zero")
    final = final.clip(0)
    if (none := totals.reshape(-1) <= 0).any():
        where = cells_named(none, {"region": grid.axes["region"]})
        raise InputError(f"{grid.table.source} has no final spending for {where}. Add its rows.")
    revenue, bought = final + sales.T.reshape(final.shape), bought.T.reshape(final.shape)
    if (bad := (bought >= revenue) & (bought > 0)).any():
        raise InputError(
            f"Purchases of inputs reach or exceed revenue, leaving no labour income, in "
            f"{cells_named(bad, grid.axes)}. Revenue is sales to firms plus the value in "
            f"{grid.table.source}. Correct that value, or merge the sector with another."
        )
    if (idle := revenue == 0).any():
        notes.append(f"Some sectors sell nothing, and stay so: {cells_named(idle, grid.axes)}.")
    return final.reshape(len(final), -1).T.copy()


def _economy(values: Array, count: int, links: Markets | None) -> ProductionNetworkValues:
    """From flows (market, origin, destination) among `count` sectors."""
    purchases, sales = values.sum(axis=1), values.sum(axis=2).reshape(count, count, -1).sum(axis=1)
    stack = Markets(shares(values, purchases[:, None]))
    stack.own[purchases == 0] = 1  # any supplier will do for an input that is never bought
    return ProductionNetworkValues(stack, links, purchases.reshape(count, count, -1), sales, None)


def scale_flows(economy: ProductionNetworkValues, factors: Array) -> ProductionNetworkValues:
    """The economy with its flows times `factors`, (origin, destination, *sectors)."""
    values = economy.flows.foreign.copy()
    np.einsum("mii->mi", values)[:] = economy.flows.own
    values *= economy.purchases.reshape(len(values), 1, -1) * _stack_markets(factors)
    scaled = _economy(values, len(economy.sales), economy.links)
    return replace(scaled, final=economy.final, markets=economy.markets)


def read_baseline(flows: Table, final: Table | None) -> ProductionNetworkBaseline:
    """Validate the tables and take their shares."""
    grid, notes = _flow_grid(flows, final), review_all(flows, final, amounts=["links", "firms"])
    axes = {"region": grid.axes["origin"]} | {k: v for k, v in grid.axes.items() if k == "sector"}
    several, count = "sector" in axes, len(axes.get("sector", "1"))
    dense = values_of(grid, notes, at_least=0) if several else observed_flows(grid)
    values = _stack_markets(dense)
    require_connected(values.sum(axis=0), grid)
    notes += [*period_doubts(flows, final), *flow_doubts(grid, dense)]
    if not np.einsum("mii->", values):  # a small place may well have no firms that trade locally
        notes.append(no_own_flows(axes["region"]))
    links = None
    if flows.find("links"):
        links = Markets(_stack_markets(grid.array(flows.numbers("links", at_least=0), fill=0.0)))
    economy = _economy(values, count, links)
    if final is None:
        return ProductionNetworkBaseline(economy, grid, None, None, notes)
    by_sector, firms = Grid.of(final, **axes), None
    spending = _final_spending(by_sector, economy.sales, economy.purchases.sum(axis=0), notes)
    notes += out_of_scale((final.source, spending.sum()), (flows.source, values.sum()), 0.01, 100)
    if final.find("firms"):
        firms = by_sector.array(final.numbers("firms", at_least=0), fill=0.0)
        firms = firms.reshape(len(firms), -1).T
    return ProductionNetworkBaseline(
        replace(economy, final=spending), grid, by_sector, firms, notes
    )


def friction_grid(pairs: Table, regions: Sequence[str], sectors: Sequence[str] | None) -> Grid:
    """A table by pair as a grid. With sectors in the model, its rows hold for each of them."""
    if sectors is None:
        return Grid.of(pairs, origin=regions, destination=regions)
    if pairs.find("sector") is None:
        Grid.of(pairs, origin=regions, destination=regions)  # names any repeated pair as such
        pairs = pairs.take(np.arange(len(pairs)).repeat(len(sectors)))
        codes = np.arange(len(pairs)) % len(sectors)
        pairs = pairs.assign("sector", pd.Categorical.from_codes(codes, pd.Index(sectors)))
    return Grid.of(pairs, origin=regions, destination=regions, sector=sectors)


def labor_markets(grid: Grid) -> Array:
    """Each region's share (rows) of the people in each region's labour market (columns)."""
    people = grid.array(grid.table.numbers("population", above=0))
    market: Array = np.zeros(len(people))
    if grid.table.find("labor_market"):
        market = grid.array(grid.table.codes("labor_market")[0].astype(float))
    weights = people[:, None] * (market[:, None] == market)
    return np.asarray(weights / weights.sum(axis=0))
