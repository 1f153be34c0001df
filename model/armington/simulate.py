"""Simulated trade panels whose parameters are known."""

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import ComputationError, InputError
from ...data_schemas.core.limits import check_cells, check_regions, whole_numbers
from ...data_schemas.tables.table import Table
from ..core.distributions import stream

_TREES = [
    "Alder",
    "Ash",
    "Aspen",
    "Beech",
    "Birch",
    "Cedar",
    "Cherry",
    "Cypress",
    "Ebony",
    "Elm",
    "Fir",
    "Hazel",
    "Holly",
    "Juniper",
    "Larch",
    "Laurel",
    "Linden",
    "Maple",
    "Myrtle",
    "Oak",
    "Olive",
    "Palm",
    "Pine",
    "Poplar",
    "Rowan",
    "Spruce",
    "Teak",
    "Walnut",
    "Willow",
    "Yew",
]


def simulate_world(
    *,
    regions: int = 30,
    periods: int = 6,
    trade_elasticity: float = 4.0,
    agreement_effect: float = 0.4,
    distance_elasticity: float = -0.9,
    noise: float = 0.1,
    seed: int = 0,
) -> Table:
    """Simulate a panel of trade flows from a gravity equilibrium with known parameters.

    Net of tariffs, the mean flow is an origin term × a destination term × (1 + tariff)^(−θ−1) ×
    distance^`distance_elasticity` × exp(`agreement_effect` · agreement − 2 · foreign), at wages
    that balance each region's trade. `trade` is that mean, given as `expected`, times an
    independent lognormal error with mean one and log standard deviation `noise`. Agreements start
    at random dates, and by the last period the first four regions all have one with each other.
    """
    regions, periods, seed = whole_numbers(regions=regions, periods=periods, seed=seed)
    if regions < 2 or periods < 1 or not trade_elasticity > 0 or not 0 <= noise < 10:
        raise InputError(
            "A simulated world needs two regions or more, a period or more, a positive "
            "trade_elasticity, and noise from 0 to 10."
        )
    check_regions(regions, "The simulated world")
    check_cells(periods * (16 * regions**2 + 1000), "The simulated world")
    random, foreign = stream(seed, "world"), ~np.eye(regions, dtype=bool)
    names = _TREES[:regions] if regions <= len(_TREES) else [f"R{k + 1:04}" for k in range(regions)]
    place = random.uniform(0, 8000, regions) + 1j * random.uniform(0, 4000, regions)
    distance = np.abs(place[:, None] - place) + 300
    starts = np.where(random.random(foreign.shape) < 0.3, random.random(foreign.shape), np.inf)
    starts[:4, :4] = random.random(foreign.shape)[:4, :4]
    starts = np.triu(starts, 1) + np.triu(starts, 1).T
    size, frames = random.lognormal(0, 0.9, regions), []
    for period in range(periods):
        size = size * random.lognormal(0.05, 0.05, regions)
        agreement = foreign & (starts <= (period + 1) / periods)
        tariff = foreign * np.round(random.uniform(0, 0.12, foreign.shape), 3)
        ease = (distance / 300) ** distance_elasticity * (1 + tariff) ** -(trade_elasticity + 1)
        ease *= np.exp(agreement_effect * agreement - 2.0 * foreign)
        expected = 1000 * _balanced_flows(ease, size, trade_elasticity)
        columns = {
            "trade": expected * random.lognormal(-(noise**2) / 2, noise, foreign.shape),
            "distance": distance,
            "agreement": agreement.astype(int),
            "tariff": tariff,
            "expected": expected,
        }
        keys = {"origin": np.repeat(names, regions), "destination": np.tile(names, regions)}
        flat = {name: values.reshape(-1) for name, values in columns.items()}
        frames.append(pd.DataFrame({**keys, "year": 2001 + period, **flat}))
    return Table(pd.concat(frames, ignore_index=True), "the simulated world")


def _balanced_flows(ease: Array, labor: Array, theta: float) -> Array:
    """Flows at the wages that clear every market, for technology in proportion to labour."""
    wage = np.ones(len(labor))
    for _ in range(100_000):
        seller = labor * wage**-theta
        buyer = wage * labor / (seller @ ease)
        excess = seller * (ease @ buyer) / (wage * labor)
        if np.abs(excess - 1).max() < 1e-14:
            return np.asarray(seller[:, None] * ease * buyer)
        wage = wage * excess ** (1 / (1 + theta))
    raise ComputationError("The simulated world has no equilibrium. Choose milder parameters.")
