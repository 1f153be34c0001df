"""Evaluating fulfilment networks on 3,100 counties and 300 sites, beside plain NumPy."""

import numpy as np

from benchmarks.harness import Row, timed
from hatband.data_schemas.geography.places import Places
from hatband.model.fulfillment.demand import RETAILER, Shopping
from hatband.model.fulfillment.order_flows import Geography, Radii
from hatband.model.fulfillment.profit import Economics, Firm, Market
from hatband.model.fulfillment.search import POPULATION, Search

SIZE = np.array([800_000.0, 300_000.0])
ECONOMICS = Economics(
    sigma=2.5,
    margin=0.2,
    order_value=30,
    availability=0.49,
    labor_elasticity=0.47,
    fulfillment_labor=181,
    sortation_labor=41,
    distance_cost=0.34,
    sortation_cost=-0.52,
    density_cost=0.98,
)


def simulated_market(counties: int, sites: int, seed: int) -> Market:
    """Counties scattered over 48 states, with a site in each of the first."""
    random = np.random.default_rng(seed)
    north, east = random.random((2, counties))
    places = Places(29 + 18 * north, -120 + 45 * east)
    region = np.unique((6 * north).astype(int) * 8 + (8 * east).astype(int), return_inverse=True)[1]
    hosts = np.arange(sites)
    geography = Geography(places, region, places.take(hosts), region[hosts], Radii())
    budget, rate = random.lognormal(0, 1, counties), random.uniform(0.03, 0.09, 48)[region]
    observed = Shopping(
        np.outer([0.97, 0.03], 4e12 * budget / budget.sum()), np.outer([1, 0], rate)
    )
    tax = np.array([observed.tax, [rate, rate]])
    wage, rent, density = random.lognormal(np.log([32_000, 5, 400]), 0.25, (sites, 3)).T
    return Market(geography, observed, tax, wage, rent, density, SIZE[0])


def plain_profit(market: Market, sales: np.ndarray, plan: np.ndarray) -> float:
    """Profit in vectorised NumPy. Distances and demand are computed beforehand, and only the open
    sites are sorted."""
    geography, costs = market.geography, ECONOMICS
    ships, sorts = np.flatnonzero(plan[0]), np.flatnonzero(plan[1])
    nexus = np.isin(geography.county_region, geography.site_region[ships])
    sold = np.where(nexus, sales[1], sales[0])
    miles = geography.miles[:, ships]
    order = miles.argsort(axis=1)
    miss = np.exp(-costs.availability * plan[0, ships] * SIZE[0] / market.capacity)
    ranked = np.cumprod(miss[order], axis=1) * (1 / miss - 1)[order]
    ranked *= (sold / costs.order_value / (1 - miss.prod()))[:, None]
    flows = np.empty(miles.shape)
    np.put_along_axis(flows, order, ranked, axis=1)
    delivers, feeds = 1.0 * geography.delivers[:, sorts], 1.0 * geography.feeds[sorts][:, ships]
    handled = (delivers * ((flows / np.maximum(delivers @ feeds, 1)) @ feeds.T)).sum(axis=0)
    count, gamma = plan[0, ships], costs.labor_elasticity
    staff = costs.fulfillment_labor * count * (flows.sum(axis=0) / count / 1e6) ** gamma
    sorters = costs.sortation_labor * (handled / 1e6) ** gamma
    return float(
        costs.margin * sold.sum()
        - costs.distance_cost * np.vdot(flows, miles) / 100
        - costs.sortation_cost * handled.sum()
        - staff @ market.wage[ships]
        - sorters @ market.wage[sorts]
        - SIZE @ plan @ (market.rent + costs.density_cost * market.density / 100)
    )


def measure() -> list[Row]:
    market, random = simulated_market(3100, 300, seed=0), np.random.default_rng(1)
    search = Search(Firm(market, ECONOMICS), SIZE, 12)
    counts = random.poisson(130 / 300, (POPULATION, 300)), random.random((POPULATION, 300)) < 0.3
    plans = search.allowed(np.stack(counts, axis=1).astype(np.int16))
    shopping = [market.observed.under(tax, ECONOMICS.sigma)[0] for tax in market.tax]
    sales = np.array([each.sales[RETAILER] for each in shopping])
    search.profit(plans[:1])  # load the compiled code
    rows = []
    for words, some, repeats, target in (
        (f"a generation of {POPULATION} networks", plans, 2, "1/20"),
        ("one network alone", plans[:1], 20, ""),
    ):

        def peer(some: np.ndarray = some) -> np.ndarray:
            return np.array([plain_profit(market, sales, plan) for plan in some])

        rows.append(
            Row(
                f"Fulfilment profit, 3,100 counties and 300 sites: {words}",
                timed(lambda some=some: search.profit(some), repeats),
                "NumPy, sorting the open sites each time",
                timed(peer, repeats),
                float(np.abs(search.profit(some) / peer() - 1).max()),
                target=target,
            )
        )
    return rows


if __name__ == "__main__":
    print(*measure(), sep="\n")
