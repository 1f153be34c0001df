"""The stock-out cascade, compiled. Importing this module loads numba.

Each county's sites are sorted by distance once. Up to `LANES` networks then walk that order side by
side, a closed site being one that never has stock. The inner loops run over networks, in contiguous
memory and without branches, so the processor takes several networks in each instruction.
"""

from typing import Any

import numpy as np

from ...data_schemas.core.arrays import Array, Mask, Positions
from ..runtime.kernels import compiled

LANES = 64


@compiled
def cascade(
    order: Any,
    miles: Array,
    region: Positions,
    delivers: Mask,
    feeds: Positions,
    reach: float,
    orders: Array,
    nexus: Mask,
    hazard: Array,
    sorting: Array,
) -> tuple[Array, Array, Array, Array]:
    """Route every county's orders through each of a few networks.

    Args:
        order, miles: (county, rank): the sites from nearest to farthest, and how far each is.
        region: (county,): each county's region.
        delivers: (county, site): whether a sortation centre there would reach the county.
        feeds: (site, any): the sites whose sortation centres a site would feed, then -1.
        reach: No site farther than this from a county can have its orders sorted.
        orders: (2, county): orders without and with nexus.
        nexus: (region, network).
        hazard: (site, network): minus the log of the chance of a stock-out.
        sorting: (site, network): sortation floor space.

    Returns:
        Orders shipped and orders sorted, each (site, network); then order-miles and sorted orders
        by destination, each (region, network).
    """
    sites, lanes = hazard.shape
    miss, filled = np.exp(-hazard), -1 / np.expm1(-hazard.sum(axis=0))
    used, sorts = hazard.sum(axis=1) > 0, sorting.sum(axis=1) > 0
    shipped, handled = np.zeros((sites, lanes)), np.zeros((sites, lanes))
    travelled, received = np.zeros(nexus.shape), np.zeros(nexus.shape)
    start, left, trip, space = np.empty(lanes), np.empty(lanes), np.empty(lanes), np.empty(lanes)
    ranks = np.zeros(sites + 1, dtype=np.uint32)  # of the sites that some network uses
    for county in range(len(order)):
        home, count = region[county], np.uint64(0)
        for rank in range(sites):
            ranks[count] = rank
            count += np.uint64(used[order[county, rank]])
        without, within = orders[0, county], orders[1, county]
        for b in range(lanes):
            start[b] = left[b] = (within if nexus[home, b] else without) * filled[b]
            trip[b] = 0.0
        if lanes == 1:  # the same sums, kept in registers
            rest, total = left[0], 0.0
            for rank in ranks[:count]:
                site = order[county, rank]
                after = rest * miss[site, 0]
                shipped[site, 0] += rest - after
                total += (rest - after) * miles[county, rank]
                rest = after
            trip[0] = total
        else:
            for rank in ranks[:count]:
                site, distance = order[county, rank], miles[county, rank]
                for b in range(lanes):
                    after = left[b] * miss[site, b]
                    taken = left[b] - after
                    shipped[site, b] += taken
                    trip[b] += taken * distance
                    left[b] = after
        for b in range(lanes):
            travelled[home, b] += trip[b]

        for rank in ranks[:count]:
            site, found = order[county, rank], False
            if miles[county, rank] > reach:
                break
            for k in range(feeds.shape[1]):
                centre = feeds[site, k]
                if centre < 0:
                    break
                if sorts[centre] and delivers[county, centre]:
                    for b in range(lanes):
                        space[b] = sorting[centre, b] + (space[b] if found else 0.0)
                    found = True
            if found:
                for b in range(lanes):
                    taken = start[b] - start[b] * miss[site, b] if space[b] > 0 else 0.0
                    received[home, b] += taken
                    space[b] = taken / max(space[b], 1e-300)
                for k in range(feeds.shape[1]):
                    centre = feeds[site, k]
                    if centre < 0:
                        break
                    if sorts[centre] and delivers[county, centre]:
                        for b in range(lanes):
                            handled[centre, b] += space[b] * sorting[centre, b]
            for b in range(lanes):
                start[b] *= miss[site, b]
    return shipped, handled, travelled, received
