"""A simulated two-country world whose flows come from the firm-selection model."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd

from ...data_schemas.core.errors import ComputationError, InputError
from ...data_schemas.core.limits import check_cells, check_regions, whole_numbers
from ...data_schemas.tables.table import Table
from ..core.distributions import stream
from .equations import Space, solve_baseline
from .region_pairs import region_pairs

INCOME_PER_HEAD = 20_000.0


def simulate_border(
    *,
    north: int = 10,
    south: int = 30,
    distance: float = -1.2,
    border: float = -1.7,
    pareto_shape: float = 3.6,
    noise: float = 0.5,
    unobserved: int = 0,
    zeros: float = 0.0,
    seed: int = 0,
) -> dict[str, Table]:
    """Simulate the tables `pairs` and `regions` of a small country north of a large one.

    Args:
        north, south: The number of regions in each country.
        distance, border: The true coefficients of log distance and of the border on flows.
        pareto_shape: The true k.
        noise: The standard deviation of the error in log flows. The error's factor has mean one.
        unobserved: The number of southern regions whose flows are all missing.
        zeros: The share of observed flows between regions that are recorded as zero, at random.
        seed: Fixes the geography and the errors.

    The regions hold the true `wage`, and a `population_change` in percent for a scenario.
    """
    north, south, unobserved = whole_numbers(north=north, south=south, unobserved=unobserved)
    rules = {
        "north and south must be at least 1": min(north, south) >= 1,
        "unobserved must be at least 0 and below south": 0 <= unobserved < south,
        "pareto_shape must be positive": 0 < pareto_shape < math.inf,
        "noise and seed must be zero or more": 0 <= noise < math.inf and seed >= 0,
        "zeros is a share, at least 0 and below 1": 0 <= zeros < 1,
    }
    if broken := [rule for rule, held in rules.items() if not held]:
        raise InputError(f"In a simulated border, {broken[0]}.")
    check_regions(north + south, "The simulated border")
    check_cells(18 * (north + south) ** 2, "The simulated border")
    random, count = stream(seed, "border"), north + south
    northern, digits = np.arange(count) < north, len(str(max(north, south)))
    names = [f"{c}{i + 1:0{digits}}" for c, n in (("N", north), ("S", south)) for i in range(n)]
    regions = pd.DataFrame(
        {
            "region": names,
            "country": np.where(northern, "North", "South"),
            "population": np.round(np.where(northern, 2e6, 4e6) * random.lognormal(0, 0.8, count)),
            "productivity": np.where(northern, 45e3, 50e3) * random.lognormal(0, 0.12, count),
            "area": random.lognormal(0, 0.2, count),
            "latitude": np.where(
                northern, random.uniform(46, 53, count), random.uniform(30, 45, count)
            ),
            "longitude": random.uniform(-120, -70, count),
            "population_change": 100 * (random.lognormal(0.13, 0.1, count) - 1),
        },
        index=pd.RangeIndex(1, count + 1),
    )
    pairs = region_pairs(regions)
    regions["area"] *= np.pi * (1.5 * pairs.values("distance")[:: count + 1]) ** 2
    covariates = np.stack([np.log(pairs.values("distance")), pairs.values("border")])
    people, productivity = regions["population"].to_numpy(), regions["productivity"].to_numpy()
    terms = ("log_distance", "border")
    space = Space(names, people, productivity, terms, covariates.reshape(2, count, count))
    system = solve_baseline(space, np.array([distance, border]), pareto_shape)
    if system is None:
        raise ComputationError("The simulated world has no equilibrium. Use milder coefficients.")
    flows = system.flows(system.trade(np.zeros((1, count)))) * INCOME_PER_HEAD * people.sum()
    flows *= random.lognormal(-(noise**2) / 2, noise, flows.shape)
    flows[(random.random(flows.shape) < zeros) & ~np.eye(count, dtype=bool)] = 0
    flows[count - unobserved :] = flows[:, count - unobserved :] = np.nan
    regions["wage"] = INCOME_PER_HEAD * np.exp(system.log_wage)
    return {
        "pairs": replace(pairs.assign("value", flows.ravel()), source="the simulated pairs"),
        "regions": Table(regions, "the simulated regions"),
    }
