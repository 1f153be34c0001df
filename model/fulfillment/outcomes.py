"""What the fulfilment model reports: changes between two states, their accounts and their maps."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.exhibits import Exhibit
from ..core.contract import Outcome, ratio
from .demand import OFFLINE, RETAILER, Shopping
from .order_flows import KINDS, SORTATION, WAREHOUSE
from .profit import Accounts, Firm, Networks

_SUMS = {
    "facilities": ("fulfilment centres", "count"),
    "sortation_centers": ("sortation centres", "count"),
    "employees": ("the retailer's employees", "count"),
    "sales": ("the retailer's sales before tax", "value"),
    "shipping_cost": ("the cost of deliveries, less what own sortation saves", "value"),
    "labor_cost": ("the wage bill", "value"),
    "space_cost": ("rent and the cost of density", "value"),
    "profit": ("the retailer's profit", "value"),
    "tax_revenue": ("sales tax from all modes", "value"),
    "rival_sales": ("online rivals' sales before tax", "value"),
    "offline_sales": ("offline sales before tax", "value"),
}
_BOOKED = "Sales and shipping count where the buyer lives, and wages and rent where they are paid."
_VARIATION = "The money that would leave buyers as well off as before; positive is a loss"
ADDITIVE = (*_SUMS, "compensating_variation")
OUTCOMES = (
    Outcome("consumer_welfare", "Real retail spending", note="It leaves out what the tax buys."),
    Outcome("compensating_variation", _VARIATION, unit="value"),
    Outcome("shipping_distance", "The mean distance of the orders that a region receives"),
    *(
        Outcome(name, f"The change in {words}", unit=unit, note=_BOOKED * (name == "profit"))
        for name, (words, unit) in _SUMS.items()
    ),
    Outcome("total_consumer_welfare", "Real retail spending, averaged by budget", ()),
    Outcome("total_compensating_variation", _VARIATION, (), "value"),
    Outcome("total_shipping_distance", "The mean distance of all orders", ()),
    *(
        Outcome(f"total_{name}", f"The change in {words}", (), unit)
        for name, (words, unit) in _SUMS.items()
    ),
    Outcome("county_compensating_variation", _VARIATION, ("county",), "value"),
)


@dataclass(frozen=True, eq=False)
class FulfillmentState:
    """One network in one market. `counts` and `floor` are (kind, site); `price` is by county."""

    accounts: Accounts
    counts: Array
    floor: Array
    shopping: Shopping
    price: Array

    @classmethod
    def of(cls, firm: Firm, network: Networks) -> "FulfillmentState":
        accounts, counts = firm.accounts(network), network.total(np.ones(len(network.size)))[0]
        floor = network.total(network.size)[0]
        return cls(accounts, counts, floor, *firm.shopping(accounts.flows.nexus[0]))

    @property
    def orders(self) -> Array:
        return np.asarray(self.accounts.sales[0] / self.accounts.economics.order_value)

    def sums(self) -> dict[str, Array]:
        """Levels by region."""
        accounts, geography = self.accounts, self.accounts.market.geography
        at_sites = {
            "facilities": self.counts[WAREHOUSE],
            "sortation_centers": self.counts[SORTATION],
            "employees": accounts.employees[0],
            "labor_cost": accounts.labor_cost[0],
            "space_cost": accounts.space_cost[0],
        }
        sales = self.shopping.sales
        in_counties = {
            "tax_revenue": (sales * self.shopping.tax).sum(axis=0),
            "rival_sales": sales[RETAILER + 1 :].sum(axis=0),
            "offline_sales": sales[OFFLINE],
        }
        sums = {name: values @ geography.in_region for name, values in at_sites.items()}
        sums |= {name: geography.by_region(values) for name, values in in_counties.items()}
        sums |= {"sales": accounts.sales[0], "shipping_cost": accounts.shipping_cost[0]}
        costs = sums["shipping_cost"] + sums["labor_cost"] + sums["space_cost"]
        return sums | {"profit": accounts.economics.margin * sums["sales"] - costs}


def changes(old: FulfillmentState, new: FulfillmentState) -> dict[str, Array]:
    """Every outcome, for one draw."""
    geography, budget = old.accounts.market.geography, old.accounts.market.observed.budget
    before, after, dearer = old.sums(), new.sums(), new.price / old.price
    variation = budget * (dearer - 1)
    results: dict[str, Array] = {name: after[name] - before[name] for name in _SUMS}
    for name, change in results.items():  # rounding is not an effect
        change[np.abs(change) <= 1e-12 * np.abs(before[name])] = 0
    results["compensating_variation"] = geography.by_region(variation)
    results |= {f"total_{name}": values.sum() for name, values in results.items()}
    was, now = (state.accounts.flows.miles[0] for state in (old, new))
    ordered = ratio(new.orders, old.orders)
    return results | {
        "consumer_welfare": geography.by_region(budget / dearer) / geography.by_region(budget),
        "shipping_distance": ratio(now, was) / ordered,
        "total_consumer_welfare": (budget / dearer).sum() / budget.sum(),
        "total_shipping_distance": now.sum() / was.sum() * old.orders.sum() / new.orders.sum(),
        "county_compensating_variation": variation,
    }


def _levels(state: FulfillmentState) -> dict[str, float]:
    sums = {name: float(values.sum()) for name, values in state.sums().items()}
    flows, orders = state.accounts.flows, state.orders.sum()
    money = [name for name, (_, unit) in _SUMS.items() if unit == "value"]
    return {
        "Fulfilment centres": sums["facilities"],
        "Sortation centres": sums["sortation_centers"],
        "Regions with a facility": flows.nexus.sum(),
        "Employees": sums["employees"],
        "Orders, millions": orders / 1e6,
        "Mean miles": flows.miles.sum() / orders,
        "Orders sorted in-house, percent": 100 * flows.sorted.sum() / orders,
        **{f"{name.capitalize().replace('_', ' ')}, millions": sums[name] / 1e6 for name in money},
    }


def _sites(name: str, state: FulfillmentState, regions: Sequence[str]) -> pd.DataFrame:
    geography, (kind, site) = state.accounts.market.geography, np.nonzero(state.counts)
    return pd.DataFrame(
        {
            "group": name,
            "kind": np.array(KINDS)[kind],
            "region": np.array(regions)[geography.site_region[site]],
            "latitude": geography.sites.latitude[site],
            "longitude": geography.sites.longitude[site],
            "facilities": state.counts[kind, site],
            "size": state.floor[kind, site],
            "orders": state.accounts.flows.handled[0, kind, site],
        }
    )


def exhibits(
    states: Mapping[str, FulfillmentState],
    regions: Sequence[str],
    mapped: int,
    searches: Mapping[str, Array] | None = None,
) -> list[Exhibit]:
    """The accounts of all the states, a map of the first `mapped`, and each search's profits."""
    levels = pd.DataFrame({name: _levels(state) for name, state in states.items()})
    sites = pd.concat([_sites(*each, regions) for each in states.items()][:mapped])
    found = [
        Exhibit(
            "network_map",
            "Where the retailer builds",
            sites.reset_index(drop=True),
            "At the point estimates. A mark's size is the site's floor space.",
            "sites",
        ),
        Exhibit(
            "network_accounts",
            "The network in levels",
            levels.rename_axis("measure").reset_index(),
            "One year, at the point estimates.",
        ),
    ]
    if searches:
        rows = [
            (name, len(values), np.isclose(values, values[0], 1e-9).sum(), np.ptp(values) / 1e6)
            for name, values in searches.items()
        ]
        columns = ["network", "searches", "reaching the best", "worst short by, millions"]
        note = "When searches disagree, the best is an approximation. More runs may improve it."
        frame = pd.DataFrame(rows, columns=columns)
        found.append(Exhibit("network_search", "Agreement between searches", frame, note))
    return found
