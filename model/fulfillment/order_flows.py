"""Where orders are shipped from and sorted: section A.3 of Houde, Newberry and Seim's supplement.

An order goes to the nearest cluster that has the item in stock, given that some cluster has it.
"""

import math
from dataclasses import dataclass

import numpy as np

from ...data_schemas.core.arrays import Array, Mask, Positions
from ...data_schemas.core.errors import InputError
from ...data_schemas.geography.places import KM_PER_MILE, Places
from ...data_schemas.geography.routing import nearest

KINDS = ("fulfillment", "sortation")
WAREHOUSE, SORTATION = 0, 1


@dataclass(frozen=True)
class Radii:
    """In miles: the width of a cluster, and how far a sortation centre delivers and is fed from."""

    cluster_miles: float = 20
    delivery_miles: float = 150
    feeder_miles: float = 25

    def __post_init__(self) -> None:
        for name, miles in vars(self).items():
            if not 0 <= miles < math.inf:
                raise InputError(f"{name} must be a distance of zero or more, not {miles}.")


def miles_between(first: Places, second: Places | None = None) -> Array:
    return first.distances(second) / KM_PER_MILE


def clusters(places: Places, region: Positions, miles: float) -> Positions:
    """Each place's cluster, numbered from south to north whatever the order of the rows.

    No two members are more than `miles` apart (complete linkage), or in different regions.
    """
    from scipy.cluster.hierarchy import fcluster, linkage

    if len(places) == 1:
        return np.zeros(1, dtype=np.intp)
    order = np.lexsort((region, places.longitude, places.latitude))
    apart = miles_between(places.take(order))
    apart[region[order][:, None] != region[order]] += miles + 1
    tree = linkage(apart[np.triu_indices(len(order), 1)], "complete")
    _, first, found = np.unique(
        fcluster(tree, miles, "distance"), return_index=True, return_inverse=True
    )
    return first.argsort().argsort()[found][order.argsort()]


@dataclass(frozen=True, eq=False)
class Flows:
    """Orders in several networks.

    `handled` is (network, kind, site). `miles` (order-miles) and `sorted` (orders through the
    firm's own sortation) are (network, region of destination). `nexus` has the same axes.
    """

    handled: Array
    miles: Array
    sorted: Array
    nexus: Mask


class Geography:
    """Counties and the sites that could serve them, with every distance sorted once."""

    def __init__(
        self,
        counties: Places,
        county_region: Positions,
        sites: Places,
        site_region: Positions,
        radii: Radii,
    ) -> None:
        self.counties, self.county_region = counties, county_region
        self.sites, self.site_region, self.radii = sites, site_region, radii
        self.regions = int(county_region.max()) + 1
        self.miles = miles_between(counties, sites)  # (county, site)
        self.order = nearest(self.miles, len(sites)).astype(np.uint32)
        self._sorted_miles = np.take_along_axis(self.miles, self.order, axis=1)
        self.delivers = self.miles <= radii.delivery_miles
        self.between = miles_between(sites)
        self.feeds = self.between <= radii.feeder_miles
        fed = np.argsort(~self.feeds, axis=1, kind="stable")[:, : self.feeds.sum(axis=1).max()]
        self._fed = np.where(np.take_along_axis(self.feeds, fed, axis=1), fed, -1)
        self.in_region = np.eye(self.regions)[site_region]  # (site, region)

    def by_region(self, values: Array) -> Array:
        """Add up a value of each county."""
        return np.bincount(self.county_region, values, self.regions).astype(float)

    def hosts(self) -> Positions:
        """Each site's nearest county within its own region."""
        foreign = self.county_region[:, None] != self.site_region
        return np.asarray(np.where(foreign, np.inf, self.miles).argmin(axis=0))

    def route(self, floor: Array, orders: Array, rate: float) -> Flows:
        """Flows in each network of `floor`, which is square feet by (network, kind, site).

        `orders` is (2, county): without and with nexus. A cluster with K square feet has an item
        with probability 1 − exp(−rate·K). A network with no warehouse gives NaN.
        """
        from .order_flows_kernel import LANES, cascade

        nexus = floor.sum(axis=1) @ self.in_region > 0
        flows = Flows(np.empty(floor.shape), np.empty(nexus.shape), np.empty(nexus.shape), nexus)
        reach = (self.radii.delivery_miles + self.radii.feeder_miles) * (1 + 1e-9) + 1e-6
        fixed = (self.order, self._sorted_miles, self.county_region, self.delivers, self._fed)
        for first in range(0, len(floor), LANES):
            part = slice(first, first + LANES)
            lanes = (nexus[part], rate * floor[part, WAREHOUSE], floor[part, SORTATION])
            present, hazard, sorting = (np.ascontiguousarray(each.T) for each in lanes)
            shipped, handled, miles, received = cascade(
                *fixed, reach, np.ascontiguousarray(orders), present, hazard, sorting
            )
            flows.handled[part, WAREHOUSE], flows.handled[part, SORTATION] = shipped.T, handled.T
            flows.miles[part], flows.sorted[part] = miles.T, received.T
        return flows

    def probabilities(self, capacity: Array, rate: float) -> Array:
        """Ω, (county, site): the chance that a county's order is shipped from each site."""
        hazard = np.where(capacity > 0, rate * capacity, 0.0)[self.order]
        before = np.c_[np.zeros(len(hazard)), np.cumsum(hazard[:, :-1], axis=1)]
        ranked = np.exp(-before) * -np.expm1(-hazard)
        shares = np.empty(ranked.shape)
        np.put_along_axis(shares, self.order, ranked / ranked.sum(axis=1, keepdims=True), axis=1)
        return shares
