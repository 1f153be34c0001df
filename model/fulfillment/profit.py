"""A year's profit from any network."""

from collections.abc import Mapping
from dataclasses import dataclass, fields

import numpy as np

from ...data_schemas.core.arrays import Array
from .demand import RETAILER, Shopping
from .order_flows import Flows, Geography

MILLION = 1e6


@dataclass(frozen=True, kw_only=True)
class Economics:
    """One value of each of the model's parameters."""

    sigma: float
    margin: float
    order_value: float
    availability: float
    labor_elasticity: float
    fulfillment_labor: float
    sortation_labor: float
    distance_cost: float = 0.0
    sortation_cost: float = 0.0
    density_cost: float = 0.0

    @classmethod
    def at(cls, values: Mapping[str, Array], row: int) -> "Economics":
        return cls(**{each.name: float(values[each.name][row]) for each in fields(cls)})


@dataclass(frozen=True, eq=False)
class Networks:
    """Several networks: how many facilities of each design each has.

    A design is a kind, a site and a size. `counts` is (network, design), `size` is square feet
    (design,), and `slot` is (design, kind × site) with a 1 at each design's place. Without `slot`
    there is one design for each kind and site, in that order.
    """

    counts: Array
    size: Array
    slot: Array | None = None

    def total(self, values: Array) -> Array:
        """The sum of a value of each design, (network, kind, site)."""
        sums = (
            self.counts * values
            if self.slot is None
            else self.counts @ (self.slot * values[:, None])
        )
        return sums.reshape(len(sums), 2, -1)


@dataclass(frozen=True, eq=False)
class Market:
    """One year under one tax regime.

    Attributes:
        observed: The shopping from which tastes are backed out.
        tax: (2, mode, county): the rates paid without and with the retailer's nexus.
        wage, rent, density: By site: a year's pay, a year's rent for a square foot, and people to
            the square mile.
        capacity: K̄, the mean floor space of the year's observed clusters.
    """

    geography: Geography
    observed: Shopping
    tax: Array
    wage: Array
    rent: Array
    density: Array
    capacity: float


@dataclass(frozen=True, eq=False)
class Accounts:
    """What each network sells and uses.

    `sales` is (network, region). `employees` and `floor` are (network, site).
    """

    market: Market
    economics: Economics
    flows: Flows
    sales: Array
    employees: Array
    floor: Array

    @property
    def shipping_cost(self) -> Array:
        """By destination, net of what own sortation saves."""
        costs, flows = self.economics, self.flows
        distance = costs.distance_cost * flows.miles / 100
        return np.asarray(distance + costs.sortation_cost * flows.sorted)

    @property
    def labor_cost(self) -> Array:
        return self.employees * self.market.wage

    @property
    def space_cost(self) -> Array:
        market = self.market
        return self.floor * (market.rent + self.economics.density_cost * market.density / 100)

    @property
    def profit(self) -> Array:
        gross = (self.economics.margin * self.sales - self.shipping_cost).sum(axis=1)
        return np.asarray(gross - (self.labor_cost + self.space_cost).sum(axis=1))

    def terms(self) -> Array:
        """(network, 4): profit before the three unknown costs, then what each multiplies."""
        known = self.labor_cost.sum(axis=1) + self.floor @ self.market.rent
        return np.column_stack(
            [
                self.economics.margin * self.sales.sum(axis=1) - known,
                self.flows.miles.sum(axis=1) / 100,
                self.flows.sorted.sum(axis=1),
                self.floor @ self.market.density / 100,
            ]
        )


class Firm:
    """The retailer in one market, at one value of the parameters."""

    def __init__(self, market: Market, economics: Economics) -> None:
        self.market, self.economics = market, economics
        self._shopping = [market.observed.under(tax, economics.sigma) for tax in market.tax]
        sales = np.array([shopping.sales[RETAILER] for shopping, _ in self._shopping])
        self._orders = sales / economics.order_value
        self._sales = [market.geography.by_region(each) for each in sales]

    def accounts(self, networks: Networks) -> Accounts:
        """A facility that handles q million orders employs A·q^γ; a site's share by floor space."""
        market, economics = self.market, self.economics
        floor, gamma = networks.total(networks.size), economics.labor_elasticity
        flows = market.geography.route(
            floor, self._orders, economics.availability / market.capacity
        )
        employees, used = networks.total(networks.size**gamma), floor > 0
        employees[used] *= (flows.handled[used] / (MILLION * floor[used])) ** gamma
        employees = np.array([economics.fulfillment_labor, economics.sortation_labor]) @ employees
        sales = np.where(flows.nexus, self._sales[1], self._sales[0])
        return Accounts(market, economics, flows, sales, employees, floor.sum(axis=1))

    def shopping(self, nexus: Array) -> tuple[Shopping, Array]:
        """Shopping and the price index by county, given nexus by region."""
        inside = nexus[self.market.geography.county_region]
        (free, cheap), (taxed, dear) = self._shopping
        spending = np.where(inside, taxed.spending, free.spending)
        return Shopping(spending, np.where(inside, taxed.tax, free.tax)), np.where(
            inside, dear, cheap
        )
