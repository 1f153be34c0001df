"""Simulated data with a known truth, in which OLS fails and the instruments work."""

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError
from ...data_schemas.core.limits import check_cells, check_regions, whole_numbers
from ...data_schemas.geography.places import Places, own_distance
from ...data_schemas.geography.routing import route
from ...data_schemas.tables.table import Table
from ...model.core.distributions import stream

FIRST_YEAR = 2001


def _names(prefix: str, count: int) -> list[str]:
    return [f"{prefix}{number:0{len(str(count))}d}" for number in range(1, count + 1)]


def _require_counts(**counts: int) -> list[int]:
    for name, count in zip(counts, found := whole_numbers(**counts), strict=True):
        if count < 2:
            raise InputError(f"{name} must be at least 2, not {count}.")
    return found


def simulate_demand(
    *,
    markets: int = 40,
    products: int = 30,
    years: int = 5,
    elasticity: float = -4.0,
    cost_spread: float = 0.1,
    seed: int = 0,
) -> Table:
    """Simulated sales by market, product and year, with prices that follow local taste.

    A product's cost in a year is common to all markets, with a log standard deviation of
    `cost_spread`: the smaller it is, the weaker a Hausman instrument. `elasticity` is that of
    quantity to price.
    """
    markets, products, years = _require_counts(markets=markets, products=products, years=years)
    check_cells(10 * markets * products * years, "The simulation")
    normal = stream(seed, "demand").standard_normal
    shape = (markets, products, years)
    taste = 0.3 * normal(shape)
    appeal = normal((markets, products, 1))
    log_price = 0.1 * appeal + cost_spread * normal(shape[1:]) + 0.3 * taste + 0.05 * normal(shape)
    log_quantity = 5 + appeal + elasticity * log_price + taste + 0.1 * normal(shape)
    index = pd.MultiIndex.from_product(
        [_names("M", markets), _names("P", products), FIRST_YEAR + np.arange(years)],
        names=["market", "product", "year"],
    )
    columns = {"price": np.exp(log_price).ravel(), "quantity": np.exp(log_quantity).ravel()}
    return Table(pd.DataFrame(columns, index).reset_index(), "simulated sales")


def _scatter(random: np.random.Generator, count: int) -> Places:
    return Places(random.uniform(30, 48, count), random.uniform(-120, -75, count))


def _field(random: np.random.Generator, places: Places) -> Array:
    """A smooth random surface with mean 0 and variance 1."""
    heights = np.exp(-((places.distances(_scatter(random, 60)) / 300) ** 2)) @ random.normal(
        size=60
    )
    return np.asarray((heights - heights.mean()) / heights.std())


def _coordinates(places: Places) -> dict[str, Array]:
    return {"latitude": places.latitude, "longitude": places.longitude}


def simulate_facilities(
    *,
    regions: int = 60,
    sites: int = 1000,
    years: int = 6,
    openings: int = 8,
    elasticity: float = -0.2,
    geography: float = 3.0,
    seed: int = 0,
) -> dict[str, Table]:
    """Simulated regions, sites, facilities and flows, with facilities built where demand grows.

    Each year `openings` sites get a facility, for their region's growth and for their elevation,
    temperature and storms. The smaller `geography` is, the less those three count, and the weaker
    the simulated-facility instrument. `elasticity` is that of flows to the last leg's length.
    """
    regions, sites, years, openings = _require_counts(
        regions=regions, sites=sites, years=years, openings=openings
    )
    if 2 * years * openings > sites:
        raise InputError(f"{years * openings} facilities need at least twice as many sites.")
    check_regions(regions, "The simulation")
    by_place = 4 * (sites + years * openings) * (regions + 60)
    check_cells(10 * years * regions**2 + by_place, "The simulation")
    random = stream(seed, "facilities")
    centres, places = _scatter(random, regions), _scatter(random, sites)
    growth = random.normal(size=regions)
    local_growth = growth[places.distances(centres).argmin(axis=1)]
    height, warmth, storms = (
        0.6 * _field(random, places) + 0.8 * random.normal(size=sites) for _ in range(3)
    )
    cheap = (-2 * height + 2 * warmth - storms) / 3
    appeal = geography * cheap + 0.1 * random.normal(size=sites)
    chosen: list[int] = []
    for progress in np.linspace(0, 1, years):
        best = np.argsort(-(appeal + progress * local_growth))
        chosen += best[~np.isin(best, chosen)][:openings].tolist()
    built = places.take(np.array(chosen))
    opened = np.arange(years).repeat(openings)

    networks = [route(centres, centres, built, is_open=opened <= year) for year in range(years)]
    last_leg = np.maximum([each.last_leg for each in networks], 1)  # (year, origin, destination)
    size = random.normal(0, 0.5, regions)
    apart = np.maximum(centres.distances(), own_distance(np.array(8e6 / regions)))
    demand = 0.5 * np.linspace(0, 1, years)[:, None, None] * growth
    gravity = 15 + size[:, None] + size - 1.2 * np.log(apart)
    log_value = gravity + elasticity * np.log(last_leg) + demand
    log_value += random.normal(0, 0.1, log_value.shape)

    names = _names("R", regions)
    index = pd.MultiIndex.from_product(
        [FIRST_YEAR + np.arange(years), names, names], names=["year", "origin", "destination"]
    )
    climate = {
        "elevation": 400 * np.exp(0.5 * height),
        "temperature": 12 + 4 * warmth,
        "storms": 5 * np.exp(0.4 * storms),
        "growth": 0.5 * local_growth,
    }
    frames = {
        "flows": pd.DataFrame({"value": np.exp(log_value).ravel()}, index).reset_index(),
        "regions": pd.DataFrame({"region": names, **_coordinates(centres)}),
        "sites": pd.DataFrame({**_coordinates(places), **climate}),
        "facilities": pd.DataFrame({**_coordinates(built), "opened": FIRST_YEAR + opened}),
    }
    return {name: Table(frame, f"simulated {name}") for name, frame in frames.items()}
