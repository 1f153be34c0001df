"""Shipping distances through real facilities, and through simulated ones as their instrument.

A firm builds where it expects demand, so distance through its real network is endogenous. The
simulated network opens as many facilities each period, at the sites that geography alone favours
(Li 2023, section V.B, after Duflo and Pande 2007).
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array, Mask, Positions
from ...data_schemas.core.errors import InputError, counted, require_choice, suggestion
from ...data_schemas.core.exhibits import Exhibit
from ...data_schemas.core.names import label, positions_among
from ...data_schemas.geography.places import Places
from ...data_schemas.geography.routing import Leg, route_by_distance
from ...data_schemas.tables.intake import Data, as_table
from ...data_schemas.tables.table import Built, Table
from .site_probit import CandidateSites

REAL, SIMULATED = "real_distance", "simulated_distance"
NOTABLE_CORRELATION = 0.1


@dataclass(frozen=True, eq=False)
class _OrderKeys:
    """Each row's origin and destination among the regions, and its position among `periods`."""

    origin: Positions
    destination: Positions
    period: Positions
    periods: Array

    @classmethod
    def of(cls, flows: Table, regions: Sequence[str]) -> "_OrderKeys":
        ends = []
        for role in ("origin", "destination"):
            codes, labels = flows.codes(role)
            ends.append(positions_among(labels, regions)[codes])
            if (unknown := ends[-1] < 0).any():
                advice = suggestion(labels[codes[unknown][0]], regions)
                problem = f"this {role} is not in the table of regions"
                raise flows.error(flows.role(role), unknown, problem, advice)
        periods, period = np.unique(flows.numbers("period"), return_inverse=True)
        return cls(ends[0], ends[1], period, periods)


@dataclass(frozen=True, eq=False)
class _Network:
    """The regions, the real facilities' dates, and the rule that routes orders."""

    regions: list[str]
    centres: Places
    opened: Array
    closed: Array
    leg: Leg
    choices: int
    shortest: float

    def open_in(self, periods: Array) -> Mask:
        """Which real facilities are open, (period, facility)."""
        return (self.opened <= periods[:, None]) & ~(self.closed <= periods[:, None])

    def distances(self, orders: _OrderKeys, facilities: Places, is_open: Mask) -> Array:
        """Each row's kilometres through the facilities open in its period."""
        reach = self.centres.distances(facilities)
        found = np.empty(len(orders.period))
        for period, usable in enumerate(is_open):
            rows = orders.period == period
            routes = route_by_distance(reach, reach, is_open=usable, choices=self.choices)
            found[rows] = routes.distance(self.leg)[orders.origin[rows], orders.destination[rows]]
        return np.maximum(found, self.shortest)


@dataclass(frozen=True, eq=False)
class Openings:
    """All that the simulated distances rest on, kept so that a bootstrap can make them again."""

    network: _Network
    sites: CandidateSites

    def simulated(self, slopes: Array, periods: Array) -> tuple[Places, Mask]:
        """The best sites, and which are open (period, site): as many as real facilities are."""
        counts = self.network.open_in(periods).sum(axis=1)
        best = self.sites.ranking(slopes)[: counts.max()]
        return self.sites.places.take(best), np.arange(len(best)) < counts[:, None]

    def refit(self, flows: Table) -> Callable[[np.random.Generator], Array]:
        """A function that resamples the sites, fits the probit, and routes these rows again."""
        return partial(self._again, _OrderKeys.of(flows, self.network.regions))

    def _again(self, orders: _OrderKeys, random: np.random.Generator) -> Array:
        count = len(self.sites.chosen)
        slopes, _ = self.sites.probit(random.integers(count, size=count))
        return self.network.distances(orders, *self.simulated(slopes, orders.periods))


def facility_distances(
    flows: Data,
    *,
    regions: Data,
    facilities: Data,
    sites: Data | None = None,
    geography: Sequence[str] = (),
    growth: str | None = None,
    site: str | None = None,
    leg: Leg = "last",
    choices: int = 3,
    shortest: float = 1.0,
) -> Table:
    """Add `real_distance` and its instrument `simulated_distance` (km) to a bilateral panel.

    Args:
        flows: Rows with an origin, a destination and a period.
        regions: The region, latitude and longitude of each origin and destination.
        facilities: The real ones: latitude, longitude, the period `opened` and, optionally, the
            first period in which each is `closed`.
        sites: Every candidate site, with latitude, longitude and the `geography` columns.
            Without them only `real_distance` is added.
        geography: Columns of `sites`, or expressions in them, for the probit of openings.
        growth: A column of `sites`, or an expression, for the placebo rank correlation.
        site: A column of both `sites` and `facilities` that names each facility's site. By
            default a facility belongs to the nearest site.
        leg: The "last" leg, from facility to destination, or the "whole" route.
        choices: Of this many facilities nearest the destination, that nearest the origin ships.
        shortest: Shorter distances are raised to this, so that they have a log.
    """
    require_choice("leg", leg, ("last", "whole"))
    flows, regions = as_table(flows, "the flows"), as_table(regions, "the regions")
    facilities = as_table(facilities, "the facilities")
    names, centres, real = regions.labels("region"), Places.of(regions), Places.of(facilities)
    if (again := pd.Index(names).duplicated()).any():
        raise regions.error(regions.role("region"), again, "it is listed twice", "Keep one row.")
    network = _Network(list(names), centres, *_dates(facilities), leg, choices, shortest)
    orders = _OrderKeys.of(flows, network.regions)
    is_open = network.open_in(orders.periods)
    _require_open(flows, orders, network, is_open.sum(axis=1) > 0)
    table = flows.noting(*regions.notes, *facilities.notes)
    if sites is None:
        if geography or growth or site:
            raise InputError("geography, growth and site describe candidate sites. Give sites too.")
        real.require_near(centres, facilities.source, regions.source)
        return _add_distances(table, REAL, network.distances(orders, real, is_open), shortest)

    sites = as_table(sites, "the sites")
    terms = [geography] if isinstance(geography, str) else geography
    candidates = CandidateSites.of(sites, facilities, terms, site)
    centres.require_near(candidates.places, regions.source, sites.source)
    if (most := is_open.sum(axis=1).max()) > len(candidates.chosen):
        raise InputError(
            f"{most:,} facilities are open at once, but {sites.source} has only "
            f"{counted(len(candidates.chosen), 'usable site')}. List finer sites."
        )
    rollout, (slopes, errors) = Openings(network, candidates), candidates.probit()
    networks = {REAL: (real, is_open), SIMULATED: rollout.simulated(slopes, orders.periods)}
    found = {name: network.distances(orders, *each) for name, each in networks.items()}
    table = _add_distances(
        table.noting(*sites.notes, *candidates.notes), REAL, found[REAL], shortest
    )
    built = Built("facility_distances", rollout)
    table = _add_distances(table, SIMULATED, found[SIMULATED], shortest, built)
    exhibits = [candidates.probit_exhibit(slopes, errors)]
    if growth is not None:
        exhibits.append(placebo := candidates.placebo(slopes, growth))
        correlation = placebo.frame["rank correlation"].iloc[0]
        if placebo.frame["p"].iloc[0] < 0.05 and abs(correlation) >= NOTABLE_CORRELATION:
            table = table.noting(
                f"The sites' suitability has a rank correlation of {correlation:.2f} with "
                f"{growth}, so simulated facilities may follow demand too. Control for that "
                "growth, or remove the geography that predicts it."
            )
    exhibits += [_summary(orders, is_open, found), _map(orders.periods, networks)]
    return replace(table, exhibits=(*table.exhibits, *exhibits))


def _add_distances(
    table: Table, name: str, distances: Array, shortest: float, built: Built | None = None
) -> Table:
    if raised := int((distances <= shortest).sum()):
        table = table.noting(
            f"{name} is raised to {shortest:g} km in {counted(raised, 'row')}, where a facility "
            "stands at a region's centre. Set shortest to a typical local delivery."
        )
    return table.assign(name, distances, built=built)


def _dates(facilities: Table) -> tuple[Array, Array]:
    opened = facilities.numbers("opened")
    if facilities.find("closed") is None:
        return opened, np.full(len(opened), np.nan)
    closed = facilities.numbers("closed", missing=True)
    if (early := closed < opened).any():
        remedy = "Correct the dates, and leave closed empty for a facility that is still open."
        raise facilities.error(
            facilities.role("closed"), early, "it closes before it opens", remedy
        )
    return opened, closed


def _require_open(flows: Table, orders: _OrderKeys, network: _Network, served: Mask) -> None:
    if not served.all():
        raise flows.error(
            flows.role("period"),
            ~served[orders.period],
            "no facility is open in this period",
            f"The first opens in {label(network.opened.min())}. Leave such periods out with where, "
            "and write periods and opening dates in the same unit.",
        )


def _summary(orders: _OrderKeys, is_open: Mask, found: dict[str, Array]) -> Exhibit:
    rows = []
    for at, period in enumerate(orders.periods):
        both = np.array([each[orders.period == at] for each in found.values()])
        correlation = np.corrcoef(both)[0, 1] if np.ptp(both, axis=1).all() else np.nan
        rows.append((label(period), is_open[at].sum(), *both.mean(axis=1), correlation))
    columns = ["period", "facilities", "real km", "simulated km", "correlation"]
    frame = pd.DataFrame(rows, columns=columns)
    title = "Shipping distance through real and simulated facilities"
    return Exhibit("facility_distances", title, frame, "Unweighted means over the rows.")


def _map(periods: Array, networks: dict[str, tuple[Places, Mask]]) -> Exhibit:
    early, late = (f"open in {label(periods[0])}", f"added by {label(periods[-1])}")
    panels = [
        pd.DataFrame(
            {
                "group": group,
                "latitude": places.latitude,
                "longitude": places.longitude,
                "kind": np.where(is_open[0], early, late),
            }
        ).iloc[np.flatnonzero(is_open.any(axis=0))]
        for group, (places, is_open) in zip(("Real", "Simulated"), networks.values(), strict=True)
    ]
    frame = pd.concat(panels, ignore_index=True)
    return Exhibit("facility_map", "Real and simulated facilities", frame, kind="sites")
