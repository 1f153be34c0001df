"""E-commerce and regional inequality (Li 2023): the model's shocks, policies and outcomes."""

import copy
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array, Mask
from ...data_schemas.core.errors import listing, require_choice
from ...data_schemas.core.exhibits import Exhibit
from ...data_schemas.tables.grid import Grid
from ...data_schemas.tables.intake import Data, as_table
from ...data_schemas.tables.table import has_column
from ..core.contract import PAIRS, USUAL_ELASTICITY, Model, Outcome, Parameter, Range, Shock, Solve
from ..core.flow_noise import Noise, read_noise
from ..core.inputs import Inputs
from ..core.pair_block import PairBlock
from ..trade.deficits import rule_in_force
from ..trade.numeraire import read_numeraire
from .baseline import EcommerceBaseline, activity_names, read_economy, table_doubts
from .equations import (
    Closure,
    EcommerceEquations,
    EcommerceState,
    online_frictions,
    wholesale_frictions,
)
from .inequality import dispersion, gini

_FLOWS, _MARKETS = (*PAIRS, "sector"), ("region", "sector")
_SHARE = Range(at_least=0, at_most=1)
_SPLIT = "The split of welfare into income and price depends on the numeraire."
_NOMINAL = "This is a nominal change, so it depends on the numeraire."
_LOCATION = ("seller_dispersion", "seller_correlation")
_INEQUALITY = {
    "non_employment_gini": "The Gini index of non-employment across regions",
    "non_employment_dispersion": "The standard deviation of non-employment across regions",
    "income_gini": "The Gini index of real value added and transfers per head across regions",
    "income_dispersion": "The standard deviation of the log of that income across regions",
}
_WEIGHED_BY = {"welfare": "income", "price": "income"}
LARGE_DEFICIT = 0.5
"""A gap between spending and value added, over the latter, that suggests a slip in the tables."""


def _with_regions(markets: Grid, regions: Grid) -> Grid:
    """The stores' rows with their regions' columns too, for scenarios to choose by."""
    table, rows = markets.table, np.argsort(regions.cells)[markets.cells // markets.shape[1]]
    for name in regions.table.frame:
        if not has_column(table, str(name)) and name != regions.table.role("region"):
            table = table.assign(str(name), regions.table.values(str(name))[rows])
    return replace(markets, table=table)


class Ecommerce(Model):
    """Online sellers, stores, manufacturers and workers who sort, across regions (Li 2023).

    Args:
        wholesale: Manufacturers' sales to retailers: origin, destination, sector and value.
        online: Online sellers' sales to consumers: origin, destination, sector and value.
        stores: Stores' sales: region, sector and value.
        regions: The region, its spending on `services`, its `non_employment` as a share and,
            optionally, its `population`.
        employment: Region, activity and value, to replace the split of workers by value added.
            The activities are "services", "manufacturing: toys", "online: toys", "stores: toys"
            and so on for each sector.
        period: The baseline period, for those of the tables that are panels.
        seller_locations: Whether online sellers stay where they are or choose where to be.
        non_employment_return: "indexed" moves it with the region's consumer prices. "fixed" holds
            it in the numeraire, on which real outcomes then depend.
        numeraire: A region whose income stays fixed, in place of national value added, or
            {"price": region} for a region whose consumer price index does.
        deficits: "additive" fixes each region's gap between spending and value added, in national
            value added. "purged" removes the gaps first and measures scenarios from there.
        flow_noise: The standard deviation, in logs, of the error in each flow: a number, a column,
            or {"mirror": column} to measure it from a second report. Bands then allow for it.
    """

    title = "E-commerce and regional inequality (Li 2023)"
    parameters: Sequence[Parameter] = (
        Parameter(
            "retailer_elasticity",
            "σ: substitution among retailers",
            Range(1),
            "sector",
            usual=USUAL_ELASTICITY,
        ),
        Parameter(
            "trade_elasticity",
            "θ: the elasticity of wholesale trade",
            per="sector",
            usual=USUAL_ELASTICITY,
        ),
        Parameter(
            "labor_supply_elasticity",
            "ν: how readily workers change activity",
            Range(1),
            "region",
            usual=USUAL_ELASTICITY,
        ),
        Parameter(
            "structures_share",
            "β: the share of structures in value added, as a fraction",
            Range(at_least=0, below=1),
            "region",
        ),
        Parameter(
            "seller_dispersion", "φ: the Pareto shape of sellers' productivity", per="sector"
        ),
        Parameter(
            "seller_correlation",
            "ρ: the correlation of a seller's productivity across places",
            Range(at_least=0, below=1),
            "sector",
        ),
    )
    shocks = (
        Shock("shipping_cost", "factor on the iceberg cost of online orders", _FLOWS, stops=True),
        Shock("match_efficiency", "factor on how well online sellers suit consumers", _FLOWS),
        Shock(
            "wholesale_cost", "factor on wholesale iceberg costs", _FLOWS, foreign=True, stops=True
        ),
        Shock("productivity", "factor on manufacturers' productivity", _MARKETS),
        Shock("online_productivity", "factor on online sellers' productivity", _MARKETS),
        Shock("store_productivity", "factor on stores' productivity", _MARKETS),
        Shock("services_productivity", "factor on productivity in services"),
        Shock("online_capacity", "factor on online sellers' structures", _MARKETS),
        Shock("store_capacity", "factor on stores' structures", _MARKETS),
        Shock(
            "online_tax",
            "tax on online sales as a fraction",
            _FLOWS,
            Range(above=-1),
            foreign=True,
            rate=True,
        ),
        Shock("pooled_revenue", "share of the tax returned nationally, from 0 to 1", (), _SHARE),
        Shock(
            "transfer",
            "grant as a fraction of baseline income, which a uniform levy pays for",
            range=Range(above=-1, below=1),
        ),
        Shock("equal_gains", "share of gaps in gains that transfers close, 0 to 1", (), _SHARE),
        Shock("prominence", "factor on a region's sellers' weight on the platform", _MARKETS),
    )
    outcomes: Sequence[Outcome] = (
        Outcome("welfare", "Income over the consumer price index"),
        Outcome("income", "Income from work and home, with transfers and rebates", note=_SPLIT),
        Outcome("price", "The consumer price index", note=_SPLIT),
        Outcome("real_spending", "Spending over the consumer price index"),
        Outcome("non_employment", "The share of people who are not employed"),
        Outcome("employment", "The number of people employed"),
        Outcome(
            "activity_employment",
            "The number of people employed in an activity",
            ("region", "activity"),
            reported_as="employment",
        ),
        Outcome("seller_share", "The region's share of a sector's online sellers", _MARKETS),
        Outcome("sales_share", "The region's share of a sector's online sales", _MARKETS),
        Outcome("online_share", "The share of spending on a sector that is online", _MARKETS),
        Outcome("net_transfer", "Transfers received less those paid", unit="value", note=_NOMINAL),
        Outcome("tax_rebate", "Tax revenue returned to the region", unit="value", note=_NOMINAL),
        Outcome("national_welfare", "Welfare, averaged with baseline income as weights", ()),
        Outcome("national_employment", "The nation's employment in an activity", ("activity",)),
        Outcome("sales_concentration", "The Herfindahl index of online sales", ("sector",)),
        Outcome(
            "welfare_dispersion",
            "The standard deviation of the gains across regions",
            (),
            "percentage points",
        ),
        *(Outcome(name, meaning, ()) for name, meaning in _INEQUALITY.items()),
    )
    additive = ("net_transfer", "tax_rebate")

    def __init__(
        self,
        wholesale: Data,
        online: Data,
        stores: Data,
        regions: Data,
        *,
        employment: Data | None = None,
        period: int | str | None = None,
        seller_locations: Literal["fixed", "chosen"] = "fixed",
        non_employment_return: Literal["indexed", "fixed"] = "indexed",
        numeraire: str | Mapping[str, str] | None = None,
        deficits: Literal["additive", "purged"] = "additive",
        flow_noise: Noise = None,
    ) -> None:
        require_choice("deficits", deficits, ("additive", "purged"))
        require_choice("seller_locations", seller_locations, ("fixed", "chosen"))
        require_choice("non_employment_return", non_employment_return, ("indexed", "fixed"))
        given = {"wholesale": wholesale, "online": online, "stores": stores, "regions": regions}
        given |= {} if employment is None else {"employment": employment}
        tables = {name: as_table(data, f"the {name} table") for name, data in given.items()}
        dated = [name for name, table in tables.items() if table.find("period")] or ["online"]
        tables |= {name: tables[name].in_period(period) for name in dated}
        base, grids = read_economy(tables)
        names, sectors = map(list, grids["stores"].axes.values())
        self.axes = {"region": names, "sector": sectors, "activity": activity_names(sectors)}
        self.markets = len(sectors)
        anchor = read_numeraire(numeraire, names)
        closure = Closure(seller_locations == "chosen", non_employment_return == "indexed", anchor)
        self._closure, notes = closure, list[str]()
        self.noise = read_noise(flow_noise, notes, grids["wholesale"], grids["online"])
        gaps = base.spending - base.product
        self.deficit_rule = deficits if self.noise else rule_in_force(deficits, gaps, base.product)
        if not closure.chosen:
            self.parameters = [each for each in self.parameters if each.name not in _LOCATION]

        markets = _with_regions(grids["stores"], grids["regions"])
        home = {_FLOWS: grids["online"], _MARKETS: markets, ("region",): grids["regions"]}
        self.grids = {shock.name: home[shock.by] for shock in self.shocks if shock.by}
        self.grids |= {"wholesale_cost": grids["wholesale"]}
        self.levels = {
            "online_tax": np.broadcast_to(0.0, grids["online"].shape),
            "transfer": np.zeros(len(names)),
            "pooled_revenue": np.zeros(()),
            "equal_gains": np.zeros(()),
        }
        self._population = None
        if tables["regions"].find("population"):
            heads = tables["regions"].numbers("population", above=0)
            self._population = grids["regions"].array(heads)
        self._adopt(base)
        self.settings = {
            "Seller locations": seller_locations,
            "Return to non-employment": non_employment_return,
            "Employment": "split as value added is" if employment is None else "observed",
            "Inequality": "regions count equally" if self._population is None else "by population",
            "Deficits": deficits,
            "Numeraire": anchor.in_words("income") if anchor else "national value added",
        }
        self.settings |= {"Noise in the flows": self.noise.words} if self.noise else {}
        self.warnings = [*self._doubts(), *table_doubts(base, tables), *notes]

    def _adopt(self, base: EcommerceBaseline) -> None:
        """Take a baseline, with the weights and the inequality that follow from it."""
        self._economy = base
        income, idle = base.income[0], base.idle[0]
        self._people = people = income if self._population is None else self._population
        self._votes = np.ones(len(income)) if self._population is None else people
        self.weights = dict.fromkeys(("welfare", "income", "price"), income)
        self.weights |= {"real_spending": base.spending[0], "non_employment": people * idle}
        self.weights |= {"employment": people * (1 - idle)}
        self._before = self._inequality(base.idle, base.product)

    def slips(self, point: Inputs) -> Iterator[str]:
        moves = point.changes
        if moves("pooled_revenue") and not moves("online_tax"):
            yield "pooled_revenue does nothing without an online_tax, whose revenue it shares out."
        if moves("transfer") and np.ptp(point.shock("transfer")) == 0:
            yield (
                "A transfer at one rate to every region does nothing, since the levy that pays for "
                "it takes it all back. Choose the regions that get it."
            )
        elif moves("transfer") and (point.shock("equal_gains") == 1).all():
            yield "equal_gains = 1 undoes the transfer, since it gives every region the same gain."
        if moves("prominence") and not np.ptp(point.shock("prominence"), axis=1).any():
            yield (
                "The same prominence for every region's sellers does nothing, since it only shifts "
                "sales among them. To add to the appeal of all, scale match_efficiency."
            )

    def with_flows(self, factors: Sequence[Array]) -> Model:
        base, twin = self._economy, copy.copy(self)
        wholesale, online = (np.moveaxis(each[0], -1, 0) for each in factors)
        values = base.wholesale * wholesale, base.online * online, base.stores, base.services
        size = sum(each.sum() for each in values[1:])
        wholesale, online, stores, services = (each / size for each in values)
        twin._adopt(
            EcommerceBaseline(
                wholesale, online, stores, services, base.idle, base.total * size, base.jobs
            )
        )
        return twin

    def _doubts(self) -> list[str]:
        base, notes = self._economy, []
        if (wide := np.abs(base.spending / base.product - 1)[0] > LARGE_DEFICIT).any():
            notes.append(
                f"Spending and value added differ by over {LARGE_DEFICIT:.0%} in "
                f"{listing(np.array(self.axes['region'])[wide])}. "
                "Check that the tables share one unit."
            )
        if not self._closure.indexed:
            notes.append(
                "The return to non-employment is fixed in the numeraire, so welfare and employment "
                "depend on that choice."
            )
        return notes

    def impossible(self, inputs: Inputs) -> Mapping[str, Mask]:
        base, broken = self._economy, dict[str, Mask]()
        if (base.purchases > (base.online_sales + base.stores) * (1 + 1e-12)).any():
            broken["retailers' purchases must not exceed their sales"] = np.ones(inputs.size, bool)
        if not self._closure.chosen:
            return broken
        low = inputs["seller_dispersion"] <= inputs["retailer_elasticity"] - 1
        return broken | {
            "seller_dispersion must exceed retailer_elasticity − 1": low.sum(axis=1) > 0
        }

    def _inequality(self, idle: Array, real_income: Array) -> dict[str, Array]:
        """Levels of each measure, (draws,)."""
        measures = [gini(idle, self._votes), dispersion(idle, self._votes)]
        if self._population is not None:
            per_head = real_income / self._population
            measures += [gini(per_head, self._votes), dispersion(np.log(per_head), self._votes)]
        return dict(zip(_INEQUALITY, measures, strict=False))

    def _online_outcomes(self, system: EcommerceEquations, now: EcommerceState) -> dict[str, Array]:
        base = self._economy
        sales = np.exp(now.online)
        if self._closure.chosen:  # entry costs take a fixed share of sales, and are paid in labour
            sellers = np.exp((1 - 1 / system.nu) * (now.online - now.income))
        else:
            sellers = np.ones_like(sales)
        selling, shown = base.online_sales > 0, {}
        for name, growth in (("seller_share", sellers), ("sales_share", sales)):
            national = (base.sellers * growth).sum(axis=2, keepdims=True)
            shown[name] = np.where(selling, growth / national, np.nan)
        concentration = np.nansum((base.sellers * shown["sales_share"]) ** 2, axis=2)
        before = np.where(selling.any(axis=1), (base.sellers**2).sum(axis=1), np.nan)
        shown["online_share"] = now.online_share * base.goods / base.online_spending
        by_region = {name: values.swapaxes(1, 2) for name, values in shown.items()}
        return by_region | {"sales_concentration": concentration / before}

    def _against_data(
        self, system: EcommerceEquations, now: EcommerceState
    ) -> tuple[dict[str, Array], dict[str, Array]]:
        """An equilibrium's outcomes over their observed levels, and its levels of inequality."""
        base = self._economy
        price, received = np.exp(now.price), now.rebate + now.transfer
        income = np.exp(now.income) + received / base.income
        idle = np.exp(system.nu * (now.home_return - now.income))
        jobs, workers = now.growth * np.exp(-now.income), base.employment * self._people
        regional = {
            "welfare": income / price,
            "income": income,
            "price": price,
            "real_spending": np.exp(now.spending) / price,
            "non_employment": np.where(base.idle > 0, idle, np.nan),
            "employment": (1 - base.idle * idle) / (1 - base.idle),
        }
        changes = {name: values[:, 0] for name, values in regional.items()} | {
            "activity_employment": np.where(base.employment > 0, jobs, np.nan).swapaxes(1, 2),
            "national_employment": (workers * jobs).sum(axis=2) / workers.sum(axis=1),
        }
        real_income = (now.product + received) / price
        inequality = self._inequality((base.idle * idle)[:, 0], real_income[:, 0])
        return changes | self._online_outcomes(system, now), inequality

    def evaluate(self, inputs: Inputs, solve: Solve) -> Mapping[str, Array]:
        base, purged = self._economy, self.deficit_rule == "purged"
        build = partial(EcommerceEquations, base, self._closure, purged=purged)
        old, before, weights = dict[str, Array](), self._before, dict[str, Array]()
        if purged:
            system, x = solve("world without deficits", build, inputs.without_shocks())
            old, before = self._against_data(system, system.state(x))
            weights = {"_old_ends": np.stack(system.state(x).ends, axis=1)}
            inputs = inputs.with_values(**system.state(x).as_start())
            weights |= {
                f"_weight_{name}": each * np.nan_to_num(old[_WEIGHED_BY.get(name, name)])
                for name, each in self.weights.items()
            }
            weights["_weight_real_spending"] *= old["price"]
        system, x = solve("scenario", build, inputs)
        now = system.state(x)
        results, after = self._against_data(system, now)
        results |= {name: results[name] / values for name, values in old.items()}
        # Which outcomes appear must not depend on the draws, so it follows the cells touched.
        if len(inputs.shifts["online_tax"].cells):
            results["tax_rebate"] = now.rebate[:, 0] * base.total
        if len(inputs.shifts["transfer"].cells) or len(inputs.shifts["equal_gains"].cells):
            results["net_transfer"] = now.transfer[:, 0] * base.total
        welfare, income = results["welfare"], weights.get("_weight_welfare", base.income)
        results["national_welfare"] = np.vecdot(welfare, income) / income.sum(axis=1)
        results["welfare_dispersion"] = 100 * dispersion(welfare - 1, self._votes)
        for name, level in after.items():
            results[f"_{name}"] = np.stack(np.broadcast_arrays(before[name], level), axis=1)
            if self._before[name][0] > 1e-12:  # equal regions leave no percent change
                results[name] = level / before[name]
        spending = weights.get("_weight_real_spending", base.spending)
        money = {"welfare": income, "income": income, "real_spending": spending}
        money |= {"national_welfare": income.sum(axis=1)}
        results |= {f"_money_{name}": values * base.total for name, values in money.items()}
        return results | weights | {"_ends": np.stack(now.ends, axis=1)}

    def flows_in(
        self, block: PairBlock, inputs: Inputs, state: Mapping[str, Array]
    ) -> Mapping[str, tuple[Array, Array]]:
        base, inputs = (
            self._economy,
            block.cut(inputs, (s.name for s in self.shocks if s.by == _FLOWS)),
        )
        (cells, _, received), (changed, factors) = (
            online_frictions(inputs),
            wholesale_frictions(inputs),
        )
        layers = {
            "flow": (base.online, base.online_market, slice(0, 2), (cells, received[..., None])),
            "wholesale_flow": (
                base.wholesale,
                base.wholesale_market,
                slice(2, 4),
                (changed, factors[..., None]),
            ),
        }
        found = {}
        for name, (observed, market, ends, shocked) in layers.items():
            shares = market.within(block) * base.total
            old = block.of(observed.transpose(1, 2, 0))[None] * base.total
            if "_old_ends" in state:
                old = block.flows(shares, state["_old_ends"].swapaxes(0, 1)[ends])
            found[name] = old, block.flows(shares, state["_ends"].swapaxes(0, 1)[ends], shocked)
        return found

    def describe(self, inputs: Inputs, results: Mapping[str, Array]) -> Sequence[Exhibit]:
        rows = [(_INEQUALITY[name], *results[f"_{name}"][0]) for name in self._before]
        frame = pd.DataFrame(rows, columns=["measure", "before", "after"])
        note = f"At the point estimates; {self.settings['Inequality']}."
        return [Exhibit("inequality", "Inequality across regions", frame, note)]
