"""Supply chains that form by search and matching: Arkolakis, Huneeus and Miyauchi (2023)."""

import copy
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from ...data_schemas.checks.review import review_all
from ...data_schemas.core.arrays import Array, Mask
from ...data_schemas.core.errors import InputError, require_choice
from ...data_schemas.core.exhibits import Exhibit
from ...data_schemas.tables.grid import Grid
from ...data_schemas.tables.intake import Data, as_table
from ..core.contract import PAIRS, Model, Shock, Solve, SystemT, ratio
from ..core.flow_noise import Noise, read_noise
from ..core.inputs import Inputs
from ..core.pair_block import PairBlock
from ..trade.baseline_sectors import cells_named
from ..trade.deficits import rule_in_force
from ..trade.partner_sums import Shocked
from . import propositions as theory
from .baseline import friction_grid, labor_markets, read_baseline, scale_flows
from .declarations import FLOWS, OUTCOMES, PARAMETERS, SECTORS, SHOCKS
from .equations import Primitives, ProductionNetworkEquations, ProductionNetworkState, frictions


@dataclass(frozen=True, eq=False)
class _Equilibrium:
    system: ProductionNetworkEquations
    inputs: Inputs
    x: Array
    state: ProductionNetworkState


class ProductionNetwork(Model):
    """Firms that search for buyers and suppliers (Arkolakis, Huneeus and Miyauchi 2023).

    Args:
        flows: Sales between firms by origin and destination, own flows included. For several
            sectors, also by the seller's `sector` and the `buyer_sector`. Optionally `links`.
        final: Region, sector and value of sales to consumers, who buy only at home. Optionally
            `firms`. Several sectors need it. With it, the labour share comes from the data.
        period: The baseline period, for those of the tables that are panels.
        deficits: "additive" (the default with `final`) fixes them in world labour income.
            "multiplicative" lets them grow with income. "purged" (the default without) removes
            them before any scenario.
        pairs: A table by origin and destination, and optionally sector, whose columns changes in
            frictions may use. They then apply to all buying sectors alike, which is much faster.
        regions: A table by region, whose columns population shocks may use.
        labor: "mobile" lets people move. It needs `population` in `regions`; a `labor_market`
            column, such as the country, keeps them within their own.
        cost_shares: "floored" raises labour's share of costs to `labor_share_floor` where the
            data imply less. With "exact", a share of zero or less is an error.
        benchmark: Also solve the model with a fixed network.
        flow_noise: The standard deviation, in logs, of the error in each flow: a number, a column,
            or {"mirror": column} to measure it from a second report. Bands then allow for it.
    """

    title = "Production network with search and matching (Arkolakis, Huneeus and Miyauchi)"
    parameters, shocks, outcomes = PARAMETERS, SHOCKS, OUTCOMES

    def __init__(
        self,
        flows: Data,
        final: Data | None = None,
        *,
        period: int | str | None = None,
        deficits: Literal["additive", "multiplicative", "purged"] | None = None,
        pairs: Data | None = None,
        regions: Data | None = None,
        labor: Literal["fixed", "mobile"] = "fixed",
        cost_shares: Literal["exact", "floored"] = "exact",
        benchmark: bool = True,
        flow_noise: Noise = None,
    ) -> None:
        rule = deficits or ("purged" if final is None else "additive")
        require_choice("deficits", rule, ("additive", "multiplicative", "purged"))
        require_choice("labor", labor, ("fixed", "mobile"))
        require_choice("cost_shares", cost_shares, ("exact", "floored"))
        given = {"final spending": final, "pairs": pairs, "regions": regions}
        tables = [None if t is None else as_table(t, f"the {name}") for name, t in given.items()]
        spending, by_pair, by_region = (
            t.in_period(period) if t is not None and t.find("period") else t for t in tables
        )
        base = read_baseline(as_table(flows, "the flows").in_period(period), spending)
        names, sectors = base.flows.axes["origin"], base.flows.axes.get("sector")
        self.axes = {"region": names} | ({"sector": sectors} if sectors else {})
        grid = base.flows if by_pair is None else friction_grid(by_pair, names, sectors)
        self.grids = {shock.name: grid for shock in SHOCKS if shock.by == FLOWS}
        self._economy, self._firms, self._benchmark = base.economy, base.firms, benchmark
        if by_region is not None:
            people = Grid.of(by_region, region=names)
            self.grids |= {"population": people} | ({} if sectors else {"productivity": people})
        if base.final is not None and "productivity" not in self.grids:
            self.grids |= {"productivity": base.final}
        if labor == "mobile":
            if by_region is None:
                raise InputError('labor = "mobile" needs regions, a table with their population.')
            self._economy = replace(base.economy, markets=labor_markets(people))

        unused = {
            "labor_share": final is not None,
            "labor_share_floor": cost_shares == "exact",
            "migration_elasticity": labor == "fixed",
        }
        self.parameters = [
            each if sectors else replace(each, per=None)
            for each in PARAMETERS
            if not unused.get(each.name)
        ]
        narrowed = {FLOWS: tuple(grid.axes), SECTORS: tuple(self.axes)}
        self.shocks = [replace(each, by=narrowed.get(each.by, each.by)) for each in SHOCKS]
        self.outcomes = [
            each if sectors else replace(each, by=tuple(a for a in each.by if a != "sector"))
            for each in OUTCOMES
            if not (sectors and each.by == PAIRS)
        ]
        bought, sold = base.economy.purchases.sum(axis=(0, 1)), base.economy.sales.sum(axis=0)
        unbalanced = rule_in_force(rule, bought - sold, sold)
        self.noise = read_noise(flow_noise, base.notes, base.flows)
        self.deficit_rule = rule if self.noise else unbalanced
        base.notes.extend(review_all(by_pair, by_region, amounts=["population"]))
        self.warnings = base.notes
        if deficits is None and final is None and unbalanced:
            gaps = sold / bought - 1
            worst = int(np.abs(gaps).argmax())
            self.warnings = [
                *base.notes,
                f"The flows are not balanced: sales differ from purchases by up to "
                f"{gaps[worst]:+.3%}, in {names[worst]}. Scenarios start from the model solved "
                'without deficits, as with deficits = "purged".',
            ]
        self.settings = {
            "Deficits": rule,
            "Labour": labor,
            "Numeraire": "world labour income",
        }
        self.settings |= {"Noise in the flows": self.noise.words} if self.noise else {}
        self.markets = len(base.economy.sales) ** 2
        self.block = int(np.clip(400_000 // base.economy.purchases.size, 4, 256))

    def with_flows(self, factors: Sequence[Array]) -> Model:
        twin = copy.copy(self)
        twin._economy = scale_flows(self._economy, factors[0][0])
        return twin

    def under_deficit_rule(self, rule: str) -> Model:
        twin = copy.copy(self)
        twin.deficit_rule, twin._benchmark = rule, False
        return twin

    def _solved(self, inputs: Inputs, solve: Solve, name: str) -> tuple[_Equilibrium, _Equilibrium]:
        """The baseline and the scenario. Deficits are purged with people staying where they are."""
        build, calm = (
            partial(ProductionNetworkEquations, self._economy, self.deficit_rule or "purged"),
            inputs.without_shocks(),
        )
        if self.deficit_rule == "purged":
            before, start = solve(f"{name} without deficits", build, calm)
        else:
            before = build(calm)
            start = np.zeros((inputs.size, before.unknowns))
        old = before.state(start)
        baseline = _Equilibrium(before, calm, start, old)
        if self._economy.markets is not None:
            start = np.hstack([start, np.zeros_like(old.wage)])
            inputs = inputs.with_values(settled=old.welfare)
        after, x = solve(name, build, inputs.with_values(start=start))
        return baseline, _Equilibrium(after, inputs, x, after.state(x))

    def _levels(self, found: _Equilibrium) -> dict[str, Array]:
        """The levels by region whose changes are outcomes, and each market's factors on links."""
        base, system, now = self._economy, found.system, found.state
        cells, effect = frictions(found.inputs, system.p, links=True)
        links = Shocked(base.links or base.flows, cells, np.exp(effect, out=effect))
        seller, buyer = system.link_sides(now)
        weighted = buyer if base.links else buyer * base.purchases.reshape(buyer.shape[1:])
        own = (links.own * seller * weighted).sum(axis=1)
        home = (system.flows.own * now.seller * now.buyer).sum(axis=1)
        imports = now.balances.imports.sum(axis=1)
        return {
            "exports": now.balances.exports.sum(axis=1),
            "imports": imports,
            "supplier_links": own + (links.over_origins(seller) * weighted).sum(axis=1),
            "buyer_links": own + (links.over_destinations(weighted) * seller).sum(axis=1),
            "own_links": own,
            "own_share": home / (home + imports),
            "_ends": np.stack([now.seller[:, 0], now.buyer[:, 0], seller[:, 0], buyer[:, 0]], 1),
        }

    def evaluate(self, inputs: Inputs, solve: Solve) -> Mapping[str, Array]:
        before, after = self._solved(inputs, solve, "scenario")
        old, new, p = before.state, after.state, after.system.p
        was, now = self._levels(before), self._levels(after)
        ends = now.pop("_ends"), was.pop("_ends")
        results = {name: ratio(now[name], was[name]) for name in now}
        income = p.income * np.exp(old.wage)
        logs: dict[str, Array] = {
            "welfare": new.welfare - old.welfare,
            "wage": new.wage - old.wage,
            "price": new.price - old.price,
            "real_wage": new.wage - old.wage - (new.price - old.price),
        }
        if self._economy.markets is not None:
            logs["population"] = new.population
            logs["utility"] = np.where(after.system.mobility > 0, new.sums[2], np.nan)
            logs["utility"] /= after.system.mobility
        if self._benchmark:
            fixed = self._solved(theory.fixed_network(inputs, p), solve, "fixed network")
            logs["fixed_network_welfare"] = fixed[1].state.welfare - fixed[0].state.welfare
        results |= {name: np.exp(values) for name, values in logs.items()}
        for name in [name for name in logs if name.endswith("welfare")]:
            results[name.replace("welfare", "world_welfare")] = np.vecdot(results[name], income)
        weights = dict.fromkeys(logs, income) | {k: v for k, v in was.items() if k != "own_share"}
        if self._economy.markets is not None:
            people = self.grids["population"]
            weights["population"] = people.array(people.table.numbers("population"))[None]

        firms = np.where(p.revenue > 0, np.exp(new.firms - old.firms), 1.0)
        elasticity = (p.sigma[:, :, 0] - 1) * p.delta.mean(axis=(2, 3))
        constants = {"trade_elasticity": elasticity, "search_balance": theory.search_balance(p)}
        if self._firms is not None:
            counts = self._firms * np.exp(old.firms)
            weights["firms"] = counts.sum(axis=1)
            results["firms"] = ratio((counts * firms).sum(axis=1), weights["firms"])
        if "sector" in self.axes:
            results["sector_firms"] = firms.swapaxes(1, 2)
            results["revenue"] = ratio(new.balances.revenue, old.balances.revenue).swapaxes(1, 2)
            results |= constants
        else:
            results |= {"firms": firms[:, 0], "_ends": ends[0] / ends[1]}
            results |= {name: values[:, 0] for name, values in constants.items()}
            results |= self._propositions(before, after, results)
        money = {"welfare": old.spending, "exports": was["exports"], "imports": was["imports"]}
        results |= {f"_money_{name}": values / p.unit[:, 0] for name, values in money.items()}
        results |= {"_baseline": before.x, "_scenario": after.x}
        return results | {f"_weight_{name}": values for name, values in weights.items()}

    def _propositions(
        self, before: _Equilibrium, after: _Equilibrium, results: Mapping[str, Array]
    ) -> dict[str, Array]:
        """What holds for one sector, with balanced trade, one labour share and no migration."""
        p = after.system.p
        if self.deficit_rule not in (None, "purged") or self._economy.markets is not None:
            return {}
        statistic = theory.welfare_statistic(p, results["own_share"], results["own_links"])
        found = {"welfare_statistic": np.where(self._economy.flows.own > 0, statistic, np.nan)}
        # An embargo is no small change, so no expansion around the baseline describes it.
        if (
            self._economy.final is None
            and np.isfinite(after.inputs.shifts["trade_cost"].distinct).all()
        ):
            found |= theory.world_effects(after.system, after.inputs, before.state, after.state)
        return found

    def bilateral(
        self, inputs: Inputs, state: Mapping[str, Array], origins: slice
    ) -> Mapping[str, Array]:
        p, ends, results = Primitives(self._economy, inputs), state["_ends"], {}
        markets = self._economy.flows
        traded = (markets.foreign[0] + np.diag(markets.own[0]))[origins] > 0
        for at, name in ((0, "flow"), (2, "links")):
            change = ends[:, at, origins, None] * ends[:, at + 1, None]
            cells, effect = frictions(inputs, p, links=name == "links")
            first = origins.start * ends.shape[2]
            change.reshape(inputs.size, -1)[:, cells - first] *= np.exp(effect[:, :, 0])
            results[name] = np.where(traded, change, 1.0)
        return results

    def flows_in(
        self, block: PairBlock, inputs: Inputs, state: Mapping[str, Array]
    ) -> Mapping[str, tuple[Array, Array]]:
        def recall(
            name: str, build: Callable[[Inputs], SystemT], inputs: Inputs
        ) -> tuple[SystemT, Array]:
            return build(inputs), state["_scenario" if name == "scenario" else "_baseline"]

        # The ends of all pairs of sectors are too many to keep, so they are found again.
        before, after = self._solved(inputs, recall, "scenario")
        p, baseline = after.system.p, self._economy.flows.within(block)
        cells, effect = frictions(
            block.cut(inputs, (s.name for s in self.shocks if s.by[:2] == PAIRS)), p
        )
        old, new = (
            block.flows(baseline, (each.state.seller, each.state.buyer / p.unit), shocked)
            for each, shocked in ((before, None), (after, (cells, np.exp(effect))))
        )
        shape = (-1, *baseline.shape[:2], *self._economy.purchases.shape[:2])
        return {"flow": (old.reshape(shape).sum(axis=4), new.reshape(shape).sum(axis=4))}

    def row_values(self, shock: Shock, grid: Grid) -> Array | None:
        if shock.by[:2] != PAIRS:
            return None
        everyone = np.arange(len(self.axes["region"]))
        shares = self._economy.flows.within(PairBlock(everyone, everyone))
        flows = shares * self._economy.purchases.reshape(self.markets, -1).T
        return np.asarray(flows.reshape(np.prod(grid.shape), -1).sum(axis=1)[grid.cells])

    def _named(self, bad: Mask) -> str:
        """The cells of (draws, sectors, regions) that are marked in any draw."""
        cells = bad.sum(axis=0).T > 0
        return cells_named(cells if "sector" in self.axes else cells[:, 0], self.axes)

    def impossible(self, inputs: Inputs) -> Mapping[str, Mask]:
        with np.errstate(all="ignore"):
            p = Primitives(self._economy, inputs)
            profit = p.profit
        matching = (
            "buyer_matching_elasticity / buyer_search_curvature + supplier_matching_elasticity / "
            "supplier_search_curvature must be below 1"
        )
        broken = {matching: (p.b.max(axis=1) + p.s.max(axis=1) >= 1)[:, 0]}
        if (costly := p.beta <= 0).any():
            rule = (
                "inputs, marked up by σ/(σ − 1) at the substitution_elasticity, must cost less "
                f"than revenue, and do not in {self._named(costly)}; to raise labour's share "
                'there, set cost_shares = "floored" and a labor_share_floor'
            )
            broken[rule] = costly.any(axis=(1, 2))
        if self.deficit_rule != "purged" and (short := p.spending[:, None] <= 0).any():
            rule = (
                "the labor_share must leave more income than the trade surplus, and does not in "
                + self._named(short)
            )
            broken[rule] = short.any(axis=(1, 2))
        if inputs.changes("productivity"):
            rule = (
                "search must leave firms a profit for productivity to change, which takes a higher "
                "buyer_search_curvature or supplier_search_curvature"
            )
            broken[rule] = (profit <= 0).any(axis=(1, 2))
        return broken

    def cautions(self, inputs: Inputs, results: Mapping[str, Array]) -> Mapping[str, Mask]:
        p = Primitives(self._economy, inputs)
        several = (
            "the sufficient condition for a unique equilibrium fails, so the solution may be one "
            "of several"
        )
        losses = "search would cost some firms all their profit, which the model's theory rules out"
        found: dict[str, Any] = {
            several: theory.may_have_several_equilibria(p),
            losses: (p.profit <= 0).any(axis=(1, 2)),
        }
        if "migration_elasticity" in inputs.values:
            pull = inputs["migration_elasticity"][:, None] * (p.alpha / (p.sigma - 1)).sum(axis=1)
            clause = (
                "a region's gain in varieties outweighs crowding (migration_elasticity is σ − 1 or "
                "more), so the equilibrium may be unstable and its effects may have the wrong sign"
            )
            found[clause] = (pull >= 1).any(axis=1)
        if "labor_share_floor" in inputs.values:
            clause = "labour's share of costs was raised to its floor in some sectors"
            found[clause] = self._floored(p, inputs).any(axis=(1, 2))
        return found

    def _floored(self, p: Primitives, inputs: Inputs) -> Mask:
        return np.asarray(1 - p.uncapped < inputs["labor_share_floor"][:, None, None])

    def describe(self, inputs: Inputs, results: Mapping[str, Array]) -> Sequence[Exhibit]:
        if "labor_share_floor" not in inputs.values:
            return ()
        p = Primitives(self._economy, inputs)
        sector, region = np.nonzero(self._floored(p, inputs)[0])
        columns = {
            "region": np.array(self.axes["region"])[region],
            "sector": np.array(self.axes.get("sector", [""]))[sector],
            "share in the data": 1 - p.uncapped[0, sector, region],
            "share used": p.beta[0, sector, region],
        }
        title = "Labour shares of costs that were raised to the floor"
        return [Exhibit("floored", title, pd.DataFrame(columns))] if len(region) else ()
