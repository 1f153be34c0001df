"""A simulated retailer whose order of openings is the best it can find, with a known truth."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array, Positions
from ...data_schemas.core.errors import InputError
from ...data_schemas.core.limits import check_cells, whole_numbers
from ...data_schemas.tables.table import Table
from ..core.distributions import stream
from .demand import RETAILER, Shopping
from .order_flows import KINDS, Radii
from .profit import MILLION, Economics, Firm
from .rollout import Rollout, require_positive
from .swaps import Measure, Swaps

LAST_YEAR = 2018
DISCOUNT = 0.95
MODES = ("offline", "retailer", "taxed_rivals", "untaxed_rivals")
COLUMNS, ROWS = 6, 5
"""The states form a grid."""


def _counties(random: np.random.Generator, count: int, years: Positions) -> pd.DataFrame:
    """Counties scattered around two towns in each state."""
    states, normal = COLUMNS * ROWS, random.standard_normal
    town = np.arange(count) % (2 * states)
    state = town % states
    inside = random.uniform(0.15, 0.85, (2 * states, 2))[town] + 0.13 * normal((count, 2))
    north, east = (np.c_[state // COLUMNS, state % COLUMNS] + inside.clip(0.02, 0.98)).T
    people = np.exp(0.6 * normal(2 * states)[town] + 0.6 * normal(count))
    people *= 3e8 / people.sum()
    density = 400 * (people / people.mean()) ** 0.7 * np.exp(0.9 * normal(count))
    rate = random.uniform(0.03, 0.09, states) * (random.random(states) > 0.1)
    rises = np.cumsum(0.005 * (random.random((len(years), states)) < 0.1), axis=0) * (rate > 0)
    growth = (years - LAST_YEAR)[:, None]
    columns = {
        "county": np.array([f"C{number + 1:04d}" for number in range(count)]),
        "state": np.array([f"S{number + 1:02d}" for number in state]),
        "year": years[:, None],
        "latitude": (31 + 3 * north).round(4),
        "longitude": (-112 + 5 * east).round(4),
        "population": people.round(),
        "density": density.round(1),
        "wage": (32_000 * np.exp(0.25 * normal(2 * states)[town] + 0.02 * growth)).round(),
        "rent": (5 * np.exp(0.25 * normal(2 * states)[town] + 0.02 * growth)).round(2),
        "tax": (rate + rises)[:, state].round(4),
    }
    shape = (len(years), count)
    return pd.DataFrame({k: np.broadcast_to(v, shape).ravel() for k, v in columns.items()})


def _facilities(
    random: np.random.Generator, counties: pd.DataFrame, count: int, years: Positions
) -> pd.DataFrame:
    """Warehouses in populous counties and sortation centres beside some, in a random order."""
    weights = counties["population"].to_numpy() ** 0.8
    hosts = random.choice(len(counties), count - count // 4, p=weights / weights.sum())
    beside = random.permutation(np.unique(hosts))[: count // 4]
    pace = 1.12 ** np.arange(len(years))
    dates = [
        years[np.searchsorted(np.cumsum(pace) / pace.sum(), (np.arange(n) + 0.5) / n)]
        for n in (len(hosts), len(beside))
    ]
    dates[0][:2] = years[0] - 1
    kind = np.repeat([0, 1], [len(hosts), len(beside)])
    size = np.where(kind, 300_000, 800_000) * np.exp(0.1 * random.standard_normal(len(kind)))
    frame = counties.take(np.concatenate([hosts, beside]))[["state", "latitude", "longitude"]]
    frame.insert(0, "facility", [f"F{number + 1:03d}" for number in range(len(kind))])
    frame.insert(1, "kind", np.array(KINDS)[kind])
    frame = frame.assign(opened=np.concatenate(dates), square_feet=size.round(-3))
    return frame.reset_index(drop=True)


def _spending(counties: pd.DataFrame, shopping: Sequence[Shopping]) -> pd.DataFrame:
    spent, tax = (
        np.hstack([vars(each)[name] for each in shopping]) for name in ("spending", "tax")
    )
    keys = counties[["county", "state", "year"]]
    frames = [keys.assign(mode=m, spending=spent[k], tax=tax[k]) for k, m in enumerate(MODES)]
    return pd.concat(frames, ignore_index=True)


def _best_dates(rollout: Rollout, years: list[int], firms: Sequence[Firm]) -> Array:
    """Exchange opening dates until no exchange raises discounted profit."""

    def profit(firm: Firm) -> Measure:
        return lambda networks: firm.accounts(networks).profit[:, None]

    opened, measures = rollout.facilities.opened.copy(), [profit(firm) for firm in firms]
    while True:
        swaps, changed = Swaps.of(rollout, opened, years[0], years[-1]), False
        while len(swaps):
            gains = -swaps.differences(years, measures, DISCOUNT)[:, 0]
            ranked = np.argsort(-gains, kind="stable")[: min((gains > 0).sum(), 200)]
            busy, before = np.zeros(len(years), dtype=bool), opened.copy()
            for pair in np.c_[swaps.early, swaps.late][ranked]:
                first, last = (before[pair] - years[0]).astype(int)
                # Gains add up among swaps that share no year and no facility.
                if not busy[first:last].any() and (opened[pair] == before[pair]).all():
                    opened[pair], busy[first:last], changed = opened[pair[::-1]], True, True
            swaps = swaps.take(ranked)
            swaps = swaps.take(opened[swaps.early] < opened[swaps.late])
        if not changed:
            return opened


def simulate_rollout(
    *,
    counties: int = 180,
    facilities: int = 80,
    years: int = 8,
    sigma: float = 2.5,
    availability: float = 0.5,
    distance_cost: float = 0.34,
    sortation_cost: float = -0.5,
    density_cost: float = 1.0,
    noise: float = 0.1,
    seed: int = 0,
) -> dict[str, Table]:
    """A simulated fulfilment rollout: tables of counties, spending, facilities and employment.

    Sites are drawn at random. Their opening dates are then exchanged until no exchange raises
    profit, discounted by 0.95 a year, with a margin of 0.1 on orders worth 30. A warehouse employs
    180·q^0.5 and a sortation centre 40·q^0.5. Spending and employment are reported with independent
    errors whose logs have the standard deviation `noise`.
    """
    counties, facilities, years = whole_numbers(
        counties=counties, facilities=facilities, years=years
    )
    for name, (value, least) in {
        "counties": (counties, COLUMNS * ROWS),
        "facilities": (facilities, 8),
        "years": (years, 2),
        "noise": (noise, 0),
    }.items():
        if not value >= least:
            raise InputError(f"{name} must be at least {least}, not {value}.")
    swaps = facilities**2 * (facilities + years) // 8
    check_cells(counties * (counties + 10 * years * (facilities + 20)) + swaps, "The simulation")
    require_positive(sigma=sigma, availability=availability)
    truth = Economics(
        sigma=sigma,
        margin=0.1,
        order_value=30,
        availability=availability,
        labor_elasticity=0.5,
        fulfillment_labor=180,
        sortation_labor=40,
        distance_cost=distance_cost,
        sortation_cost=sortation_cost,
        density_cost=density_cost,
    )
    random, dates = stream(seed, "rollout"), np.arange(LAST_YEAR - years, LAST_YEAR) + 1
    places = _counties(random, counties, dates)
    built = _facilities(random, places[:counties], facilities, dates)
    liking, untaxed = np.exp(0.2 * random.standard_normal(counties)), []
    for year, (_, rows) in zip(dates.tolist(), places.groupby("year"), strict=True):
        online = np.array([0.035, 0.03, 0.02]) * np.array([1.2, 1.1, 1.05]) ** (year - LAST_YEAR)
        tastes = np.r_[[np.ones(counties)], np.outer(online, liking)]
        spent = 12_000 * rows["population"].to_numpy() * tastes / tastes.sum(axis=0)
        tax = np.outer([1, 0, 1, 0], rows["tax"])
        untaxed.append(Shopping(spent, 0 * tax).under(tax, sigma)[0])
    rollout = Rollout(places, _spending(places, untaxed), built, Radii())
    calendar = dates.tolist()

    # K̄ belongs to the rollout that results, so repeat; the two soon agree.
    for _ in range(6):
        firms = [Firm(rollout.market(year), truth) for year in calendar]
        opened = _best_dates(rollout, calendar, firms)
        if (opened == rollout.facilities.opened).all():
            break
        rollout.facilities = replace(rollout.facilities, opened=opened)

    def mismeasured(values: Array) -> Array:
        return values * np.exp(noise * random.standard_normal(values.shape) - noise**2 / 2)

    shopping, staff = [], []
    for year, firm in zip(calendar, firms, strict=True):
        nexus = rollout.floor(year).sum(axis=0) @ rollout.geography.in_region > 0
        shopping.append(firm.shopping(nexus)[0])
        router = rollout.router(year, truth.order_value)
        router.orders = shopping[-1].sales[RETAILER] / truth.order_value
        orders = router.by_facility(np.array([float(availability)]))[0] / MILLION
        scale = np.where(rollout.facilities.kind, truth.sortation_labor, truth.fulfillment_labor)
        employees = mismeasured(scale * orders**truth.labor_elasticity)
        staff.append(built[["facility"]].assign(year=year, employees=employees)[orders > 0])
    spending = _spending(places, shopping)
    frames = {
        "counties": places.drop(columns="tax"),
        "spending": spending.assign(spending=mismeasured(spending["spending"].to_numpy())),
        "facilities": built.assign(opened=opened.astype(int)),
        "employment": pd.concat(staff[-3:], ignore_index=True),
    }
    return {name: Table(frame, f"the simulated {name}") for name, frame in frames.items()}
