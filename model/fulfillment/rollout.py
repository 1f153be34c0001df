"""The observed network year by year, and the markets that it served."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np
import pandas as pd

from ...data_schemas.checks.review import review_all
from ...data_schemas.core.arrays import Array, Mask, Positions
from ...data_schemas.core.errors import InputError, listing
from ...data_schemas.geography.places import Places
from ...data_schemas.tables.intake import Data, as_table
from ...data_schemas.tables.table import Table
from .baseline import Counties, Facilities, Spending, in_year
from .demand import OFFLINE, RETAILER, Shopping
from .order_flows import (
    KINDS,
    SORTATION,
    WAREHOUSE,
    Flows,
    Geography,
    Radii,
    clusters,
    miles_between,
)
from .profit import Market, Networks

SHIFT_MILES = 1
"""A cluster's centre may move this far without a warning, if it feeds the same sortation."""


class Rollout:
    """The three tables together. Sites are the facilities' clusters, then any other candidates."""

    def __init__(
        self,
        counties: Data,
        spending: Data,
        facilities: Data,
        radii: Radii,
        offline: str = "offline",
        retailer: str = "retailer",
        candidates: Data | None = None,
    ) -> None:
        self.counties = homes = Counties(as_table(counties, "the counties"))
        self.spending = Spending(as_table(spending, "the spending"), homes, offline, retailer)
        self.facilities = built = Facilities.of(as_table(facilities, "the facilities"), homes)
        self.site = clusters(built.places, built.region, radii.cluster_miles)
        sites = _centres(built.places, self.site)
        region = built.region[np.unique(self.site, return_index=True)[1]]
        if candidates is not None:
            more, their_region = homes.sites(as_table(candidates, "the sites"))
            rows = np.unique(np.c_[more.latitude, more.longitude, their_region], axis=0)
            sites = Places(np.r_[sites.latitude, rows[:, 0]], np.r_[sites.longitude, rows[:, 1]])
            region = np.r_[region, rows[:, 2].astype(np.intp)]
        self.geography = Geography(homes.places, homes.region, sites, region, radii)
        slot = built.kind * len(sites) + self.site
        self._slot = (slot[:, None] == np.arange(2 * len(sites))).astype(float)
        self._hosts = self.geography.hosts()
        self._shopping: dict[int | None, Shopping] = {}

    @cached_property
    def notes(self) -> tuple[str, ...]:
        """Warnings about the three tables."""
        tables = (self.counties.table, self.spending.table, self.facilities.table)
        amounts = ["spending", "square_feet", "opened", "wage", "rent", "density"]
        doubts = review_all(*tables, amounts=amounts, groups=["county", "mode", "facility"])
        return (*self.spending.doubts(), *self.counties.doubts(), *doubts)

    def shopping(self, year: int | None) -> Shopping:
        if year not in self._shopping:
            self._shopping[year] = self.spending.shopping(year)
            if not self._shopping[year].spending[RETAILER].any():
                raise InputError(
                    f"{self.spending.table.source} has no spending with the retailer"
                    f"{in_year(year)}. Check that retailer names the right mode."
                )
        return self._shopping[year]

    def networks(self, is_open: Mask) -> Networks:
        """From whether each facility is open, (network, facility)."""
        return Networks(is_open.astype(float), self.facilities.size, self._slot)

    def floor(self, year: int | None) -> Array:
        """The observed square feet, (kind, site)."""
        networks = self.networks(self.facilities.open_in(year)[None])
        return np.asarray(networks.total(networks.size)[0])

    def nexus(self, year: int | None) -> Mask:
        """By county: whether its region has a facility."""
        present = self.floor(year).sum(axis=0) @ self.geography.in_region > 0
        return np.asarray(present[self.counties.region])

    def market(self, year: int | None) -> Market:
        """The year under the nexus rule.

        With nexus the retailer collects the local rate, which is the offline one. Without, it
        collects what the data show where it had no facility, and nothing elsewhere.
        """
        observed = self.shopping(year)
        tax = np.array([observed.tax, observed.tax])
        tax[0, RETAILER] = np.where(self.nexus(year), 0.0, observed.tax[RETAILER])
        tax[1, RETAILER] = observed.tax[OFFLINE]
        costs = (self.counties.column(role, year) for role in ("wage", "rent", "density"))
        wage, rent, density = (values[self._hosts] for values in costs)
        capacity = _mean_capacity(self.floor(year))
        return Market(self.geography, observed, tax, wage, rent, density, capacity)

    def router(self, year: int | None, order_value: float) -> "Router":
        return Router(self, year, order_value)

    def exempt(self, year: int | None) -> list[str]:
        """A warning when the data show the retailer not collecting where it has a facility."""
        tax = self.shopping(year).tax
        off = self.nexus(year) & ~np.isclose(tax[RETAILER], tax[OFFLINE], rtol=0, atol=1e-6)
        if not off.any():
            return []
        regions = listing(self.counties.regions[at] for at in np.unique(self.counties.region[off]))
        return [
            f"The retailer has a facility in {regions}{in_year(year)}, yet the spending table "
            "shows it collecting a rate other than the offline one. Tastes use the table's rate; "
            "the baseline follows the nexus rule, so its spending there differs from the table's."
        ]

    def stranded(self, year: int | None) -> Mask:
        """The open sortation centres that no open warehouse can feed."""
        fed = self.geography.feeds @ (self.floor(year)[WAREHOUSE] > 0)
        built = self.facilities
        return np.asarray(built.open_in(year) & (built.kind == SORTATION) & ~fed[self.site])

    def idle(self, year: int | None) -> list[str]:
        """A warning about sortation centres with no warehouse in reach."""
        stranded = np.flatnonzero(self.stranded(year))
        if not len(stranded):
            return []
        gaps = self.geography.between[:, self.floor(year)[WAREHOUSE] > 0].min(axis=1)
        named = (f"{self.facilities.names[j]} ({gaps[self.site[j]]:,.0f} miles)" for j in stranded)
        return [
            f"{self.facilities.table.source}: no fulfilment centre lies within "
            f"{self.geography.radii.feeder_miles:g} miles of these sortation centres"
            f"{in_year(year)}: {listing(named)}. Distances are between the centres of clusters. "
            "They sort nothing, but pay rent and give nexus. "
            "Check their coordinates, add the missing warehouses, or raise feeder_miles."
        ]

    def _displaced(self, year: int | None) -> Positions:
        """The open facilities that would be grouped, placed or fed otherwise without the rest."""
        built, geography = self.facilities, self.geography
        rows = np.flatnonzero(built.open_in(year))
        places, site, kind = built.places.take(rows), self.site[rows], built.kind[rows]
        alone = clusters(places, built.region[rows], geography.radii.cluster_miles)
        centres = _centres(places, alone)
        regrouped = (site[:, None] == site) != (alone[:, None] == alone)
        moved = miles_between(centres, geography.sites)[alone, site] > SHIFT_MILES
        feeds = miles_between(centres) <= geography.radii.feeder_miles
        refed = feeds[np.ix_(alone, alone)] != geography.feeds[np.ix_(site, site)]
        refed &= kind[:, None] != kind
        return np.asarray(rows[moved | (regrouped | refed).any(axis=1)])

    def reshaped(self, years: Sequence[int | None]) -> list[str]:
        """A warning when facilities that are not open change the clusters of those that are."""
        found = {year: rows for year in years if len(rows := self._displaced(year))}
        if not found:
            return []
        built = self.facilities
        names = listing(built.names[j] for j in np.unique(np.concatenate(list(found.values()))))
        when = "" if None in found else f" in {listing(found)}"
        advice = (
            "For clusters of the open facilities alone, leave the other rows out."
            if len(years) == 1
            else "To see whether it matters, try a smaller cluster_miles."
        )
        return [
            f"{built.table.source}: clusters are made from the facilities of all years, and some "
            f"that are not open{when} change the members or the centre of the cluster of {names}. "
            f"That can change distances, stock and sortation. {advice}"
        ]


class Router:
    """One year's observed orders through its observed network, at any availability."""

    def __init__(self, rollout: Rollout, year: int | None, order_value: float) -> None:
        require_positive(order_value=order_value)
        self._geography, built = rollout.geography, rollout.facilities
        self.orders = rollout.shopping(year).sales[RETAILER] / order_value
        self.floor, self.is_open = rollout.floor(year), built.open_in(year)
        self.capacity = _mean_capacity(self.floor)
        self._at = (built.kind, rollout.site)
        self._share = self.is_open * built.size / np.maximum(self.floor[self._at], built.size)

    def flows(self, availability: Array) -> Flows:
        """A network for each ψ."""
        floor = self.floor * availability[:, None, None]
        return self._geography.route(floor, np.array([self.orders] * 2), 1 / self.capacity)

    def by_facility(self, availability: Array) -> Array:
        """Orders handled, (ψ, facility). A site's facilities share them by floor space."""
        return np.asarray(self.flows(availability).handled[:, *self._at] * self._share)


def require_positive(**values: float) -> None:
    for name, value in values.items():
        if not 0 < value < np.inf:
            raise InputError(f"{name} must be a positive number, not {value}.")


def _mean_capacity(floor: Array) -> float:
    return float(floor[WAREHOUSE][floor[WAREHOUSE] > 0].mean())


def _centres(places: Places, group: Positions) -> Places:
    """The middle of each group, taken on the sphere so that the date line does no harm."""
    north, east = np.radians(places.latitude), np.radians(places.longitude)
    parts = (np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north))
    x, y, z = (np.bincount(group, part) for part in parts)
    return Places(np.degrees(np.arctan2(z, np.hypot(x, y))), np.degrees(np.arctan2(y, x)))


def order_flows(
    counties: Data,
    spending: Data,
    facilities: Data,
    *,
    availability: float,
    order_value: float,
    period: int | None = None,
    cluster_miles: float = 20,
    delivery_miles: float = 150,
    feeder_miles: float = 25,
    offline: str = "offline",
    retailer: str = "retailer",
) -> dict[str, Table]:
    """One year's orders through the observed fulfilment network.

    Returns three tables. "facilities" has each open facility's cluster and orders. "counties" has
    each county's orders, their mean miles and the share sorted in-house. "routes" has the
    probability that a county's order is shipped from each cluster.
    """
    require_positive(availability=availability)
    radii = Radii(cluster_miles, delivery_miles, feeder_miles)
    rollout = Rollout(counties, spending, facilities, radii, offline, retailer)
    year, geography = rollout.spending.year(period), rollout.geography
    router, built, homes = rollout.router(year, order_value), rollout.facilities, rollout.counties
    shares = geography.probabilities(router.floor[WAREHOUSE], availability / router.capacity)
    sorts = (geography.delivers * router.floor[SORTATION]) @ geography.feeds > 0
    ships, regions = np.flatnonzero(router.floor[WAREHOUSE]), np.array(homes.regions)
    frames = {
        "facilities": pd.DataFrame(
            {
                "facility": built.names,
                "kind": np.array(KINDS)[built.kind],
                "region": regions[built.region],
                "cluster": rollout.site + 1,
                "orders": router.by_facility(np.array([float(availability)]))[0],
            },
            index=built.table.frame.index,
        )[router.is_open],
        "counties": pd.DataFrame(
            {
                "county": homes.names,
                "region": regions[homes.region],
                "orders": router.orders,
                "miles": (shares * geography.miles).sum(axis=1),
                "sorted_share": (shares * sorts).sum(axis=1),
            }
        ),
        "routes": pd.DataFrame(
            {
                "county": np.repeat(homes.names, len(ships)),
                "cluster": np.tile(ships + 1, len(homes.names)),
                "miles": geography.miles[:, ships].ravel(),
                "probability": shares[:, ships].ravel(),
            }
        ),
    }
    notes = (*rollout.notes, *rollout.idle(year), *rollout.reshaped([year]))
    return {
        name: Table(frame, f"the order flows' {name}", notes=notes)
        for name, frame in frames.items()
    }
