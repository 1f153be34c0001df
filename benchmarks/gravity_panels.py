"""Simulated trade panels for the gravity benchmarks, with a known effect of trade agreements."""

import numpy as np
import pandas as pd

EFFECT = 0.5
FORMULA = "trade ~ rta | exporter^year + importer^year + exporter^importer"
PAIR = "exporter^importer"


def simulate_panel(
    regions: int, periods: int, random: np.random.Generator, regional: float = 0.0, bloc: int = 0
) -> pd.DataFrame:
    """A square panel with own flows, whose column `expected` is the true mean of `trade`.

    Sizes are lognormal. About 30% of pairs, the nearer ones more often, sign an agreement during
    the panel. Errors are lognormal with serial correlation 0.5, and their log has a standard
    deviation from 0.2 on the largest flows to 1 on the smallest. About 10% of flows are zero,
    mostly small ones. `regional` is the standard deviation of each region's own addition to the
    effect of its agreements, which makes all pairs that share a region dependent. With `bloc`, the
    only agreements are those between all of the first so many regions. The column `effect` is
    each pair's actual effect of an agreement.
    """
    shape, own = (periods, regions, regions), np.eye(regions, dtype=bool)
    size, places = random.normal(0, 1, regions), random.random((regions, 2))
    distance = np.log(np.linalg.norm(places[:, None] - places, axis=-1) + 0.05)
    pair = size[:, None] + size - distance + random.normal(0, 0.3, own.shape)
    pair[own] = np.log(2 * np.exp(pair).sum(axis=1, where=~own))
    signs = distance + random.logistic(0, 0.5, own.shape) < -1.3
    if bloc:
        signs = np.maximum(*np.indices(own.shape)) < bloc
    start = np.triu(signs * random.integers(1, periods, own.shape), 1)
    start += start.T
    rta = (start > 0) & (np.arange(periods)[:, None, None] >= start)
    exporter, importer = random.normal(0, 0.15, (2, periods, regions)).cumsum(axis=1)
    expected = np.exp(pair + exporter[:, :, None] + importer[:, None] + EFFECT * rta)

    smallness = 1 - pair.argsort(axis=None).argsort().reshape(own.shape) / own.size
    noise, spread = random.standard_normal(shape), 0.2 + 0.8 * smallness
    for period in range(1, periods):
        noise[period] = 0.5 * noise[period - 1] + np.sqrt(0.75) * noise[period]
    chance = 1 - 0.4 * smallness**3
    error = np.exp(spread * noise - spread**2 / 2) * (random.random(shape) < chance) / chance
    addition = random.normal(-(regional**2) / 2, regional, regions)
    error *= np.exp(rta * (addition[:, None] + addition))

    year, origin, destination = np.indices(shape).reshape(3, -1)
    columns = {"exporter": origin, "importer": destination, "year": year, "rta": rta.ravel() * 1.0}
    flows = {"trade": (expected * error).ravel(), "expected": expected.ravel()}
    effect = EFFECT + addition[origin] + addition[destination]
    return pd.DataFrame(columns | flows | {"effect": effect})
