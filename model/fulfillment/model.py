"""A retailer's fulfilment network under nexus and uniform sales taxes."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from ...data_schemas.core.arrays import Array, Mask
from ...data_schemas.core.errors import InputError, listing, require_choice
from ...data_schemas.core.exhibits import Exhibit
from ...data_schemas.tables.intake import Data
from ..core.contract import Model, Outcome, Parameter, Range, Shock, Solve
from ..core.inputs import Inputs
from ..runtime.workers import Workers
from .baseline import in_year
from .demand import OFFLINE, RETAILER
from .order_flows import KINDS, SORTATION, WAREHOUSE, Radii
from .outcomes import ADDITIVE, OUTCOMES, FulfillmentState, changes, exhibits
from .profit import Economics, Firm, Market
from .rollout import Rollout
from .search import Plans, Search

_SWITCH = Range(at_least=0, at_most=1)
_ANY = Range()
_POLICY = ("uniform_tax", "tax", "wage", "rent")


@dataclass(frozen=True, eq=False)
class _Found:
    """Where the searches at the point estimates ended, best first, without and with the policy."""

    before: Plans
    after: Plans
    confirmed: bool


class Fulfillment(Model):
    """A retailer's warehouses, orders and profit when a facility obliges it to collect sales tax.

    Args:
        counties: County, region, latitude, longitude, wage (a year), rent (a square foot a year)
            and density (people to the square mile), perhaps by period.
        spending: County, mode, spending (tax included) and the tax rate paid, perhaps by period.
        facilities: Region, latitude, longitude, square_feet, and optionally facility, kind
            (fulfillment or sortation) and the years opened and closed.
        sites: Region, latitude and longitude of further places where the retailer could build.
        period: The year to model, when the spending is a panel.
        network: What a scenario holds fixed unless it sets `reoptimize`: the observed network, or
            the most profitable one under the nexus rule.
        cluster_miles: Facilities of one region this close together pool their stock.
        delivery_miles, feeder_miles: How far a sortation centre delivers, and is fed from.
        runs: Independent searches for the best network.
        most_at_site: The most warehouses that the search puts at one site.
        offline, retailer: The labels of these two modes. Any others are the retailer's rivals.

    The three radii and the parameter `order_value` must be those with which labour and costs were
    estimated. The model receives only the estimates' values, so it cannot check.
    """

    title = "Fulfilment network and sales tax (Houde, Newberry and Seim)"
    parameters = (
        Parameter(
            "sigma",
            "σ: the elasticity of substitution between shopping modes",
            usual=Range(at_most=60),
        ),
        Parameter("margin", "the share of sales left after the goods", Range(above=0, at_most=1)),
        Parameter("order_value", "the mean value of an order before tax"),
        Parameter("availability", "ψ: how fast stock-outs fall with a cluster's floor space"),
        Parameter(
            "labor_elasticity", "γ: the response of employment to orders", usual=Range(at_most=3)
        ),
        Parameter("fulfillment_labor", "A: a warehouse's employees at a million orders a year"),
        Parameter("sortation_labor", "A: the same for a sortation centre", Range(at_least=0)),
        Parameter("distance_cost", "θ_d: the cost of shipping an order 100 miles", _ANY),
        Parameter(
            "sortation_cost", "θ_vi: the cost of sorting an order, below 0 if it saves", _ANY
        ),
        Parameter("density_cost", "κ: added rent per 100 people to the square mile", _ANY),
    )
    shocks = (
        Shock("uniform_tax", "switch (1) by which all sellers collect the tax", range=_SWITCH),
        Shock("reoptimize", "switch (1) by which the retailer chooses anew", (), _SWITCH),
        Shock("tax", "mean sales tax as a fraction", range=Range(at_least=0, below=1), rate=True),
        Shock("wage", "factor on the wage that the retailer pays"),
        Shock("rent", "factor on the rent that the retailer pays", range=Range(at_least=0)),
    )
    outcomes: Sequence[Outcome] = OUTCOMES
    additive = ADDITIVE
    block = 8

    def __init__(
        self,
        counties: Data,
        spending: Data,
        facilities: Data,
        *,
        sites: Data | None = None,
        period: int | None = None,
        network: Literal["observed", "optimal"] = "observed",
        cluster_miles: float = 20,
        delivery_miles: float = 150,
        feeder_miles: float = 25,
        runs: int = 8,
        most_at_site: int = 12,
        offline: str = "offline",
        retailer: str = "retailer",
        seed: int = 0,
    ) -> None:
        require_choice("network", network, ("observed", "optimal"))
        for name, count in {"runs": runs, "most_at_site": most_at_site}.items():
            if count not in range(1, 10_001):
                raise InputError(f"{name} must be a whole number from 1 to 10,000, not {count}.")
        radii = Radii(cluster_miles, delivery_miles, feeder_miles)
        rollout = Rollout(counties, spending, facilities, radii, offline, retailer, sites)
        year, built, geography = (
            rollout.spending.year(period),
            rollout.facilities,
            rollout.geography,
        )
        self._market, is_open = rollout.market(year), built.open_in(year)
        self._observed = rollout.networks(is_open[None])
        self._plan = self._observed.total(np.ones(len(is_open)))[0].astype(np.int16)
        self._size = rollout.floor(year).sum(axis=1) / np.maximum(self._plan.sum(axis=1), 1)
        self._optimal, self._runs, self._most = network == "optimal", int(runs), int(most_at_site)
        self._seed, self._searched = seed, dict[Economics, Plans]()
        self._found: _Found | None = None

        observed = self._market.observed
        budget, local = geography.by_region(observed.budget), observed.tax[OFFLINE]
        self.axes = {"region": rollout.counties.regions, "county": rollout.counties.names}
        self.levels = {
            "uniform_tax": np.zeros(len(budget)),
            "reoptimize": np.zeros(()),
            "tax": geography.by_region(observed.budget * local) / budget,
        }
        self.weights = {"consumer_welfare": budget}
        if not self._size[SORTATION]:
            self.parameters = tuple(  # type: ignore[assignment]
                replace(each, default=0) if each.name.startswith("sortation") else each
                for each in self.parameters
            )
        self.warnings = [*rollout.exempt(year), *rollout.idle(year), *rollout.reshaped([year])]
        self.warnings += rollout.notes
        counts, clusters = self._plan.sum(axis=1), np.count_nonzero(self._plan[WAREHOUSE])
        self.settings = {
            "Observed network": f"{counts[WAREHOUSE]} fulfilment centres in {clusters} clusters "
            f"and {counts[SORTATION]} sortation centres{in_year(year)}",
            "Network held fixed": network,
            "Radii": f"clusters {cluster_miles:g} miles; sortation centres deliver within "
            f"{delivery_miles:g} and are fed from within {feeder_miles:g}",
            "Re-optimising": f"compares the best networks found with and without the change, over "
            f"{len(geography.sites)} sites in {runs} runs; draws search locally from those",
            "Standard square feet": ", ".join(
                f"{kind} {size:,.0f}" for kind, size in zip(KINDS, self._size, strict=True) if size
            ),
        }

    def _changed(self, inputs: Inputs, row: int) -> Market:
        """The market under one draw's policy."""
        market, geography = self._market, self._market.geography
        uniform, rate, wage, rent = (
            np.broadcast_to(inputs.shock(name), (inputs.size, geography.regions))[row]
            for name in _POLICY
        )
        tax, old, home = market.tax, self.levels["tax"], geography.county_region
        if (rate != old).any():
            local = tax[0, OFFLINE]
            moved = np.where(
                old[home] > 0, local * (rate / np.where(old > 0, old, 1))[home], rate[home]
            )
            # Where there was no tax, a mode collects the share that it does elsewhere.
            usual = tax.sum(axis=2, keepdims=True) / (local.sum() or 1)
            usual[:, OFFLINE], usual[0, RETAILER], usual[1, RETAILER] = 1, 0, 1
            share = np.where(local > 0, tax / np.where(local > 0, local, 1), usual)
            tax = np.where((rate != old)[home], share * moved, tax)
        tax = tax + uniform[home] * (tax[0, OFFLINE] - tax)
        at = geography.site_region
        return replace(market, tax=tax, wage=market.wage * wage[at], rent=market.rent * rent[at])

    def _searches(self, inputs: Inputs, row: int) -> tuple[Search, Search]:
        economics = Economics.at(inputs.values, row)
        markets = (self._market, self._changed(inputs, row))
        before, after = (Search(Firm(each, economics), self._size, self._most) for each in markets)
        return before, after

    def anchored(self, point: Inputs, workers: Workers) -> "Fulfillment":
        moves = point.changes("reoptimize")
        if not moves and not self._optimal:
            return self
        before, after = self._searches(point, 0)
        key, plan = before.firm.economics, self._plan
        if key not in self._searched:  # scenarios share the search under the nexus rule
            self._searched = {key: before.optimize(plan, self._runs, self._seed, workers)}
        old = new = self._searched[key]
        if moves and point.changes(*_POLICY):
            new = after.optimize(plan, self._runs, self._seed, workers)
        anchored = copy.copy(self)
        anchored._found = _Found(old, new, all((each[0] == each[1]).all() for each in (old, new)))
        return anchored

    def _states(self, inputs: Inputs, row: int) -> tuple[FulfillmentState, FulfillmentState]:
        before, after = self._searches(inputs, row)
        if self._found is None:
            return FulfillmentState.of(before.firm, self._observed), FulfillmentState.of(
                after.firm, self._observed
            )
        known = np.concatenate([self._found.before, self._found.after])
        old = new = before.best_from([known[0], before.likeliest(known)])
        if inputs.changes("reoptimize") and inputs.take(np.array([row])).changes(*_POLICY):
            # Each side tries the other's answer, so that luck in the search is not an effect.
            new = after.best_from([after.likeliest(known), old])
            while (better := _better_plan(before, new, old)) is not None:
                old, new = better, after.best_from([new, better])
        return (
            FulfillmentState.of(before.firm, before.networks(old[None])),
            FulfillmentState.of(after.firm, after.networks(new[None])),
        )

    def evaluate(self, inputs: Inputs, solve: Solve) -> Mapping[str, Array]:
        rows = [self._results(*self._states(inputs, row)) for row in range(inputs.size)]
        return {name: np.array([each[name] for each in rows]) for name in rows[0]}

    def _results(self, old: FulfillmentState, new: FulfillmentState) -> dict[str, Array]:
        crowded = self._found is not None and max(old.counts.max(), new.counts.max()) >= self._most
        flags = {"_crowded": np.array([crowded], float), "_loss": (old.accounts.profit < 0) * 1.0}
        kept = {} if self._found is None else {"_plans": np.array([old.counts, new.counts])}
        return changes(old, new) | flags | kept

    def impossible(self, inputs: Inputs) -> Mapping[str, Mask]:
        market, switch = self._market, inputs.shock("reoptimize")
        price = market.rent + inputs["density_cost"][:, None] * market.density / 100
        return {
            "reoptimize must be 0 or 1": (switch != 0) & (switch != 1),
            "density_cost must not make floor space free": (price < 0).any(axis=1),
        }

    def slips(self, point: Inputs) -> Iterator[str]:
        uniform = point.shock("uniform_tax")
        if len(part := uniform[(uniform > 0) & (uniform < 1)]):
            yield (
                f"uniform_tax is a switch and not a rate: {part[0]:g} closes {100 * part[0]:g}% of "
                "the gap to the local rate. Use 1, and set tax for another rate."
            )
        if point.changes("reoptimize"):
            if not point.changes(*_POLICY):
                yield (
                    "reoptimize alone does nothing, since it compares the best network after a "
                    "change with the best before. The report sets the best beside the observed."
                )
            return
        built = self._market.geography.site_region[self._plan.any(axis=0)]
        for name in ("wage", "rent"):
            moved = np.flatnonzero(point.shock(name)[0] != 1)
            if len(moved) and not self._optimal and not np.isin(moved, built).any():
                yield (
                    f"The change in {name} does nothing, since the retailer has no facility in "
                    f"{listing(np.array(self.axes['region'])[moved])}. To let it build there, "
                    "set reoptimize to 1."
                )

    def cautions(self, inputs: Inputs, results: Mapping[str, Array]) -> Mapping[str, Mask]:
        crowded, loss = (results[name][:, 0] > 0 for name in ("_crowded", "_loss"))
        doubtful = self._found is not None and not self._found.confirmed
        return {
            "only one search found the best network, so raise runs": np.full(inputs.size, doubtful),
            f"the best network reaches most_at_site, {self._most}, so raise it": crowded,
            "the retailer makes a loss at the baseline, so check the margin and that spending, "
            "wages, rents and order_value are in one currency unit": loss,
        }

    def describe(self, inputs: Inputs, results: Mapping[str, Array]) -> Sequence[Exhibit]:
        before, after = self._searches(inputs, 0)
        states = {"Observed": FulfillmentState.of(before.firm, self._observed)}
        if self._found is None:
            states["Scenario, same network"] = FulfillmentState.of(after.firm, self._observed)
            return exhibits(states, self.axes["region"], mapped=1)
        names = ("Best under nexus", "Scenario")
        for name, search, plan in zip(names, (before, after), results["_plans"][0], strict=True):
            states[name] = FulfillmentState.of(
                search.firm, search.networks(plan[None].astype(np.int16))
            )
        searches = {names[0]: before.profit(self._found.before)}
        if self._found.after is not self._found.before:
            searches[names[1]] = after.profit(self._found.after)
        return exhibits(states, self.axes["region"], mapped=3, searches=searches)


def _better_plan(search: Search, start: Plans, held: Plans) -> Plans | None:
    """Where local search from `start` ends, if that beats the plan held."""
    found = search.improve(start)
    value, bar = search.profit(np.array([found, held]))
    return found if value > bar + 1e-11 * abs(bar) else None
