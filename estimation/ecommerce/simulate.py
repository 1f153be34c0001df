"""A simulated economy before and after a platform's growth, and the data that it would leave."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import ComputationError, InputError
from ...data_schemas.core.limits import check_cells, check_regions, whole_numbers
from ...data_schemas.geography.places import Places, own_distance
from ...data_schemas.geography.routing import route
from ...data_schemas.tables.table import Table
from ...model.core.distributions import stream
from ...model.core.inputs import Inputs, Shift
from ...model.core.solver import solve_one
from ...model.ecommerce.baseline import read_economy
from ...model.ecommerce.equations import Closure, EcommerceEquations, EcommerceState
from ...model.ecommerce.model import Ecommerce
from ..instruments.simulate import simulate_demand

SECTORS, YEARS = ("durable", "nondurable"), (2007, 2017)
SIGMA = np.array([3.1, 4.0])
_PARAMETERS = {
    "retailer_elasticity": SIGMA,
    "trade_elasticity": [4.5, 6.0],
    "labor_supply_elasticity": [1.5],
    "structures_share": [0.3],
    "seller_dispersion": [4.5],
    "seller_correlation": [0.55],
}


def _table(name: str, axes: Mapping[str, Sequence[Any]], **columns: Array) -> Table:
    index = pd.MultiIndex.from_product(list(axes.values()), names=list(axes))
    shape = tuple(map(len, axes.values()))
    values = {key: np.broadcast_to(each, shape).ravel() for key, each in columns.items()}
    return Table(pd.DataFrame(values, index).reset_index(), f"simulated {name}")


def _rollout(
    random: np.random.Generator, centres: Places, boom: Array
) -> tuple[dict[str, Table], Array]:
    """Sites, facilities that follow geography and local booms, and routes (year, from, to)."""
    count, opened = 20 * len(boom), np.where(np.arange(len(boom)) < len(boom) // 6, *YEARS)
    sites = Places(random.uniform(30, 48, count), random.uniform(-120, -75, count))
    height, warmth = random.normal(size=(2, count))
    appeal = 2 * (warmth - height) + boom[sites.distances(centres).argmin(axis=1)]
    built = sites.take(np.argsort(-appeal)[: len(opened)])
    routes = [route(centres, centres, built, is_open=opened <= year) for year in YEARS]
    climate = {"elevation": 400 * np.exp(0.5 * height), "temperature": 12 + 4 * warmth}
    tables = {
        name: _table(name, {"id": range(len(at.latitude))}, **more, **vars(at))
        for name, at, more in (("sites", sites, climate), ("facilities", built, {"opened": opened}))
    }
    return tables, np.maximum([each.distance("whole") for each in routes], 1)


def _equilibrium(baseline: Mapping[str, Table], shipping: Array, matching: Array) -> EcommerceState:
    """The equilibrium after shocks (origin, destination, sector), with sellers who choose."""
    model, cells = Ecommerce(*baseline.values()), np.arange(shipping.size)
    shifts = {shock.name: Shift.none(model.baseline(shock)) for shock in model.shocks}
    for name, values in (("shipping_cost", shipping), ("match_efficiency", matching)):
        shifts[name] = Shift(shifts[name].baseline, cells, values.reshape(1, -1))
    inputs = Inputs(1, {name: np.array([own]) for name, own in _PARAMETERS.items()}, shifts)
    build = partial(EcommerceEquations, read_economy(baseline)[0], Closure(True, True, None))
    x = solve_one(build, inputs)
    if x is None:
        raise ComputationError("The simulated shock has no equilibrium. Make it smaller.")
    return build(inputs).state(x)


def _products(random: np.random.Generator, names: Sequence[str], sellers: Array) -> Table:
    """Prices and sales ranks by market; each product has one seller, somewhere."""
    frames = []
    for sector, sigma, weights in zip(SECTORS, SIGMA, sellers.T, strict=True):
        seed = int(random.integers(2**31))
        frame = simulate_demand(
            markets=8, products=150, years=2, elasticity=-sigma, seed=seed
        ).frame
        product, labels = pd.factorize(frame["product"])
        homes = random.choice(np.array(names), len(labels), p=weights / weights.sum())
        rank = np.exp((np.log(frame.pop("quantity")) - 5 - 8.13) / -0.9).round().clip(lower=1)
        item = f"{sector} " + frame.pop("product")
        own: dict[str, Any] = {
            "sector": sector,
            "item": item,
            "seller": item,
            "region": homes[product],
        }
        frames.append(
            frame.assign(**own, rank=rank, year=frame["year"] - frame["year"].max() + 2017)
        )
    return Table(pd.concat(frames, ignore_index=True), "simulated products")


def simulate_ecommerce(
    *,
    regions: int = 30,
    distance_elasticity: float = 0.05,
    match_efficiency: float = 1.27,
    seed: int = 0,
) -> dict[str, Table]:
    """Simulated data for every step of an e-commerce study, with a known shock.

    From 2007 to 2017 facilities open, which lowers shipping costs with `distance_elasticity` to the
    whole route, and matching improves by `match_efficiency`. The model settles with σ of 3.1 for
    durables and 4 for nondurables. Prices follow local taste and facilities follow local booms, so
    both are endogenous.

    The tables are `products`, the panels `online` and `stores`, `sites`, `facilities`, `regions`,
    and for 2007 `shipments` (with their `later` value), `spending`, `sellers` and `value_added`.
    """
    (regions,) = whole_numbers(regions=regions)
    if regions < 6 or not match_efficiency > 0:
        raise InputError("regions must be at least 6, and match_efficiency above 0.")
    check_regions(regions, "The simulation")
    check_cells(260 * regions**2, "The simulation")
    random = stream(seed, "ecommerce")

    def noise(spread: float, *shape: int) -> Array:
        return np.exp(random.normal(0, spread, shape))

    names = [f"R{number:0{len(str(regions))}d}" for number in range(1, regions + 1)]
    markets = {"region": names, "sector": SECTORS}
    pairs = {"origin": names, "destination": names, "sector": SECTORS}
    centres = Places(random.uniform(30, 48, regions), random.uniform(-120, -75, regions))
    apart = np.maximum(centres.distances(), own_distance(np.array(8e6 / regions)))[..., None]
    people, richness = 2e6 * noise(0.7, regions, 1), noise(0.15, regions, 1)
    size = 0.03 * people * richness
    goods = size * [0.13, 0.22] * noise(0.05, regions, 2)
    share = np.array([0.09, 0.04]) * noise(0.25, regions, 1)

    def spread(spending: Array, clustering: float, decay: float) -> Array:
        pull = (size * noise(clustering, regions, 2))[:, None] * apart**-decay
        return np.asarray(spending * pull / pull.sum(axis=0))

    online, stores = spread(goods * share, 0.8, 0.4), goods * (1 - share)
    sales = online.sum(axis=1) + stores
    wholesale = spread(sales * random.uniform(0.6, 0.7, sales.shape), 0.25, 1.1)
    facts = {"population": people.round(), "non_employment": 0.38 / richness**0.6}
    facts = {key: values[:, 0] for key, values in (facts | {"services": 0.65 * size}).items()}
    baseline = {
        "wholesale": _table("wholesale", pairs, value=wholesale),
        "online": _table("online", pairs, value=online),
        "stores": _table("stores", markets, value=stores),
        "regions": _table("regions", {"region": names}, **facts, **vars(centres)),
    }

    boom = random.normal(size=regions)
    network, routes = _rollout(random, centres, boom)
    shipping = (routes[1] / routes[0])[..., None].repeat(2, axis=2) ** distance_elasticity
    taste = np.exp(0.06 * boom[:, None] * np.exp(-apart / 600)) * noise(0.03, *online.shape)
    matching = match_efficiency * taste * noise(0.08, regions, 2)
    now = _equilibrium(baseline, shipping, matching)
    price, cost, store_cost = (
        np.exp(each[0].T) for each in (now.retail_price, now.online_cost, now.store_cost)
    )
    supply, budget = np.exp(now.supply[0].T), np.exp(now.spending[0].T)
    later = online * budget * supply[:, None] * (shipping / matching / price) ** (1 - SIGMA)
    later_stores = stores * budget * (store_cost / price) ** (1 - SIGMA)
    growth = (later.sum(axis=1) + later_stores) / sales * noise(0.05, *online.shape)

    def index(values: Array) -> Array:
        return np.stack([np.ones_like(values), values])

    freight = 3 * wholesale * noise(0.2, *wholesale.shape)
    year = {"year": YEARS}
    return network | {
        "products": _products(random, names, later.sum(axis=1)),
        "online": _table(
            "online sales",
            year | pairs,
            value=np.stack([online, later]) * noise(0.05, 2, *online.shape),
            cost=index(cost[:, None]),
            sellers=index((supply * cost ** (SIGMA - 1))[:, None]),
        ),
        "stores": _table(
            "stores", year | markets, value=np.stack([stores, later_stores]), cost=index(store_cost)
        ),
        "regions": baseline["regions"],
        "shipments": _table("shipments", pairs, value=freight, later=freight * growth),
        "spending": _table("spending", markets, value=goods, online_share=share),
        "sellers": _table("sellers", markets, value=online.sum(axis=1)),
        "value_added": _table(
            "value added",
            markets,
            manufacturing=1.3 * wholesale.sum(axis=1),
            retail=sales - wholesale.sum(axis=0),
        ),
    }
