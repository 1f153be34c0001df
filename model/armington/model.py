"""One-sector structural gravity with tariffs."""

import copy
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Literal

import numpy as np

from ...data_schemas.checks.review import review_all
from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError, require_choice
from ...data_schemas.core.exhibits import Exhibit
from ...data_schemas.tables.grid import Grid
from ...data_schemas.tables.intake import Data, as_table
from ..core.contract import (
    CELLS_IN_BLOCK,
    COVARIATES,
    PAIRS,
    USUAL_ELASTICITY,
    Model,
    Outcome,
    Parameter,
    Range,
    Shock,
    Solve,
    TradeCostEstimate,
    ratio,
)
from ..core.flow_noise import Noise, read_noise
from ..core.inputs import Inputs
from ..core.pair_block import PairBlock
from ..trade.baseline_doubts import flow_doubts
from ..trade.baseline_flows import (
    fitted_flows,
    no_own_flows,
    observed_flows,
    pair_grid,
    require_connected,
)
from ..trade.deficits import rule_in_force
from ..trade.numeraire import read_numeraire
from ..trade.partner_sums import is_grouped
from .equations import ArmingtonBaseline, ArmingtonEquations, frictions
from .resistances import Resistances, changes_in_resistances

_NOMINAL = "This is a nominal change, so it depends on the numeraire."


class Armington(Model):
    """One-sector structural gravity, with tariffs and their revenue.

    Args:
        flows: Origin, destination and value net of tariffs for every pair, own flows included, and
            optionally the tariff as a fraction.
        period: The baseline period, when the flows are a panel.
        deficits: "additive" fixes them in world output. "multiplicative" lets output plus deficit
            grow with output. "purged" removes them first and measures scenarios from there.
        equilibrium: "conditional" holds each region's output and purchases fixed.
        baseline: "fitted" starts from the flows that `trade_costs` fits.
        trade_costs: The estimate that turns a change in a covariate into a change in flows.
        numeraire: A region whose wage stays fixed, in place of world output, or
            {"price": region} for a region whose price index does.
        regions: A table by region, whose columns productivity and population shocks may use.
        resistances: Also report the inward and outward multilateral resistances: their changes
            as outcomes, and their levels as a table for each scenario.
        flow_noise: The standard deviation, in logs, of the error in each flow: a number, a column,
            or {"mirror": column} to measure it from a second report. Bands then allow for it.
    """

    title = "One-sector gravity model (Armington)"
    parameters: Sequence[Parameter] = (
        Parameter(
            "trade_elasticity",
            "θ: the fall in trade, in logs, when its cost rises",
            usual=USUAL_ELASTICITY,
        ),
        Parameter(
            "supply_elasticity",
            "ψ: the response of output to its price over the price index",
            Range(at_least=0),
            default=0,
            usual=Range(at_most=20),
        ),
    )
    shocks: Sequence[Shock] = (
        Shock(COVARIATES, "factor on flows from the covariates", PAIRS, foreign=True),
        Shock(
            "trade_cost",
            "factor on iceberg costs, 1.1 for 10% more",
            PAIRS,
            foreign=True,
            stops=True,
        ),
        Shock("tariff", "tariff as a fraction", PAIRS, Range(above=-1), foreign=True, rate=True),
        Shock("productivity", "factor on productivity"),
        Shock("population", "factor on population"),
    )
    outcomes = (
        Outcome("welfare", "Real spending per head"),
        Outcome("real_wage", "The wage over the price index"),
        Outcome("wage", "Output per head", note=_NOMINAL),
        Outcome("price", "The consumer price index", note=_NOMINAL),
        Outcome("inward_resistance", "The inward multilateral resistance", note=_NOMINAL),
        Outcome("outward_resistance", "The outward multilateral resistance", note=_NOMINAL),
        Outcome("exports", "Sales to other regions, net of tariffs", note=_NOMINAL),
        Outcome("imports", "Purchases from other regions, net of tariffs", note=_NOMINAL),
        Outcome("tariff_revenue", "The change in tariff revenue", unit="value", note=_NOMINAL),
        Outcome("world_welfare", "Welfare, averaged with baseline spending as weights", ()),
        Outcome("world_trade", "All trade between regions", (), note=_NOMINAL),
        Outcome("flow", "The flow from origin to destination", PAIRS, note=_NOMINAL),
        Outcome("new_flow", "The new flow, net of tariffs", PAIRS, "value", note=_NOMINAL),
    )
    additive = ("tariff_revenue",)

    def __init__(
        self,
        flows: Data,
        *,
        period: int | str | None = None,
        deficits: Literal["additive", "multiplicative", "purged"] = "additive",
        equilibrium: Literal["full", "conditional"] = "full",
        baseline: Literal["observed", "fitted"] = "observed",
        trade_costs: TradeCostEstimate | None = None,
        numeraire: str | Mapping[str, str] | None = None,
        regions: Data | None = None,
        resistances: bool = False,
        flow_noise: Noise = None,
    ) -> None:
        require_choice("deficits", deficits, ("additive", "multiplicative", "purged"))
        require_choice("equilibrium", equilibrium, ("full", "conditional"))
        require_choice("baseline", baseline, ("observed", "fitted"))
        self._conditional = equilibrium == "conditional"
        fixes_wage = not isinstance(numeraire, Mapping | None)
        if self._conditional and (deficits == "purged" or fixes_wage):
            raise InputError(
                "A conditional equilibrium holds output and purchases fixed, so it takes neither "
                "purged deficits nor a wage as numeraire. Remove that setting. To fix a region's "
                'inward resistance, write numeraire = { price = "DEU" }.'
            )
        table = as_table(flows, "the flows").in_period(period)
        grid = pair_grid(table)
        names = grid.axes["origin"]
        matrix, notes = (
            fitted_flows(grid, trade_costs) if baseline == "fitted" else (observed_flows(grid), [])
        )
        require_connected(matrix, grid)
        tariffs = grid.array(table.fractions("tariff")) if table.find("tariff") else None
        if (empty := np.diag(matrix) == 0).any():
            notes.append(no_own_flows(np.array(names)[empty]))
        notes += flow_doubts(grid, matrix, tariffs)
        self._economy = base = ArmingtonBaseline(matrix, tariffs if np.any(tariffs) else None)
        self.noise = read_noise(flow_noise, notes, grid)
        if not self._conditional:
            self.deficit_rule = (
                deficits if self.noise else rule_in_force(deficits, base.deficit, base.imports)
            )
        self._numeraire = read_numeraire(numeraire, names)
        self._resistances = None
        if resistances:
            self._resistances = Resistances.of(base, grid, trade_costs, self._numeraire)
        self.axes, self.trade_costs, self.warnings = {"region": names}, trade_costs, notes
        notes += review_all(table)
        self.grids = {shock.name: grid for shock in self.shocks if shock.by == PAIRS}
        if regions is not None:
            by_region = Grid.of(as_table(regions, "the regions"), region=names)
            notes += review_all(by_region.table, amounts=["population"])
            self.grids = {**self.grids, "productivity": by_region, "population": by_region}
        self.levels = {"tariff": np.broadcast_to(0.0, matrix.shape) if tariffs is None else tariffs}
        self.weights = self._weights()
        if self._conditional:
            self.shocks = [shock for shock in self.shocks if shock.by == PAIRS]
            self.parameters = self.parameters[:1]
        self.settings = {
            "Baseline": f"{baseline} flows" + ("" if period is None else f" of {period}"),
            "Equilibrium": equilibrium,
            "Deficits": deficits,
            "Numeraire": self._numeraire.in_words() if self._numeraire else "world output",
        }
        self.settings |= {"Noise in the flows": self.noise.words} if self.noise else {}
        if self._conditional and numeraire is None:
            self.settings |= {"Numeraire": "the output-weighted mean of log producer prices"}

    def _weights(self) -> dict[str, Array]:
        base = self._economy
        weights = {"welfare": base.spending, "price": base.spending}
        weights |= {"real_wage": base.output, "wage": base.output}
        weights |= {"exports": base.exports, "imports": base.imports}
        if self._resistances is not None:
            weights |= {"inward_resistance": base.spending, "outward_resistance": base.output}
        return weights

    def with_flows(self, factors: Sequence[Array]) -> Model:
        twin, base = copy.copy(self), self._economy
        twin._economy = ArmingtonBaseline(factors[0] * base.in_money(base.flows), base.tariffs)
        twin.weights = twin._weights()
        return twin

    def block_size(self, point: Inputs) -> int:
        regions = len(self._economy.output)
        if self.noise is not None:  # every draw has a matrix, and a block's should stay in cache
            return max(1, 300_000 // regions**2)
        size = 512 if regions <= 100 else 256 if regions <= 1000 else 128
        if is_grouped(regions, frictions(point)[0].kinds):
            return size
        return min(size, max(1, CELLS_IN_BLOCK // point.cells))

    def _levels(self, system: ArmingtonEquations, x: Array) -> dict[str, Array]:
        """An equilibrium's levels in the numeraire, and the factors that give its flows."""
        now = system.state(x)
        purchases = now.output + now.deficit
        access = system.access(now.seller, purchases / now.buyer)
        spending = access * now.buyer
        levels = {
            "wage": now.wage,
            "price": system.price(access),
            "spending": spending,
            "exports": now.exports,
            "imports": now.imports,
            "buyer": now.buyer,
            "revenue": spending - purchases if system.taxed else np.zeros((1, 1)),
        }
        unit: Array | float = 1.0
        if self._numeraire is not None:
            unit = self._numeraire.level(now.wage, levels["price"])
            nominal = ["price"] if self._conditional else list(levels)
            levels |= {name: levels[name] / unit for name in nominal}
        if self._resistances is not None:
            share = now.output / (now.world * system.economy.output)
            levels["outward"] = (now.seller / share) ** (1 / system.theta) * unit
        return levels | {"seller": now.seller}

    def evaluate(self, inputs: Inputs, solve: Solve) -> Mapping[str, Array]:
        base = self._economy
        rule = "conditional" if self._conditional else self.deficit_rule or "purged"
        build = partial(ArmingtonEquations, base, rule)
        if base.flows.ndim == 3:
            inputs = inputs.with_values(baseline=np.arange(inputs.size, dtype=float))
        system, x = solve("scenario", build, inputs)
        new = self._levels(system, x)
        wage, price, state = new["wage"], new["price"], {}
        old: dict[str, Array] = {
            "spending": np.atleast_2d(base.spending),
            "exports": np.atleast_2d(base.exports),
            "imports": np.atleast_2d(base.imports),
            "revenue": np.atleast_2d(base.spending - base.flows.sum(axis=-2))
            if system.taxed
            else np.zeros((1, 1)),
        }
        if self.deficit_rule == "purged":
            old = self._levels(*solve("world without deficits", build, inputs.without_shocks()))
            wage, price = wage / old["wage"], price / old["price"]
            state = {"_old_seller": old["seller"], "_old_buyer": old["buyer"]}
            state |= {f"_weight_{name}": old["spending"] for name in ("welfare", "price")}
            state |= {f"_weight_{n}": old["wage"] * base.output for n in ("wage", "real_wage")}
            state |= {f"_weight_{name}": old[name] for name in ("exports", "imports")}
        results = {
            "exports": ratio(new["exports"], old["exports"]),
            "imports": ratio(new["imports"], old["imports"]),
            "price": price,
            "world_trade": new["exports"].sum(axis=1) / old["exports"].sum(axis=1),
        }
        if self._resistances is not None:
            results |= changes_in_resistances(old, new)
        if system.taxed:
            gain = new["revenue"] - old["revenue"]
            rounding = np.abs(gain) < 1e-13 * new["spending"]
            results["tariff_revenue"] = base.in_money(np.where(rounding, 0.0, gain))
        money = {name: old[name] for name in ("exports", "imports")}
        money |= {"world_trade": old["exports"].sum(axis=1)}
        if system.taxed:
            money["tariff_revenue"] = np.broadcast_to(old["revenue"], np.shape(old["spending"]))
        if not self._conditional:
            money |= {"welfare": old["spending"], "world_welfare": old["spending"].sum(axis=1)}
            welfare = new["spending"] / (price * (old["spending"] * system.population))
            world = np.vecdot(welfare, old["spending"]) / old["spending"].sum(axis=1)
            results |= {"welfare": welfare, "real_wage": wage / price, "wage": wage}
            results["world_welfare"] = world
        state |= {f"_money_{name}": base.in_money(values) for name, values in money.items()}
        return results | state | {"_seller": new["seller"], "_buyer": new["buyer"]}

    def describe(self, inputs: Inputs, results: Mapping[str, Array]) -> Sequence[Exhibit]:
        if self._resistances is None:
            return ()
        regions, theta = list(self.axes["region"]), inputs["trade_elasticity"][0]
        return [self._resistances.exhibit(regions, theta, results["_resistances"][0])]

    def bilateral(
        self, inputs: Inputs, state: Mapping[str, Array], origins: slice
    ) -> Mapping[str, Array]:
        base = self._economy
        change = state["_seller"][:, origins, None] * state["_buyer"][:, None]
        factor, _ = frictions(inputs)
        cells = factor.cells - origins.start * change.shape[2]
        change.reshape(inputs.size, -1)[:, cells] *= factor.values
        flows = base.in_money(base.flows[..., origins, :])
        new = change * flows
        if "_old_seller" in state:
            change /= state["_old_seller"][:, origins, None] * state["_old_buyer"][:, None]
        return {"flow": np.where(flows > 0, change, 1.0), "new_flow": new}

    def flows_in(
        self, block: PairBlock, inputs: Inputs, state: Mapping[str, Array]
    ) -> Mapping[str, tuple[Array, Array]]:
        base = self._economy
        factor, _ = frictions(block.cut(inputs, (s.name for s in self.shocks if s.by == PAIRS)))
        flows = base.flows[..., block.origins[:, None], block.destinations]
        baseline, same = base.in_money(flows)[..., None], np.ones((1, len(self.axes["region"])))
        old, new = (
            (state.get(f"{when}_seller", same)[:, None], state.get(f"{when}_buyer", same)[:, None])
            for when in ("_old", "")
        )
        shocked = factor.cells, factor.values[..., None]
        return {"flow": (block.flows(baseline, old), block.flows(baseline, new, shocked))}

    def row_values(self, shock: Shock, grid: Grid) -> Array | None:
        return self._economy.flows.reshape(-1)[grid.cells] if shock.by == PAIRS else None
