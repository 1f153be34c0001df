"""Sectors, input links and tariffs: the model of Caliendo and Parro (2015)."""

import copy
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Literal

import numpy as np

from ...data_schemas.core.arrays import Array, Mask
from ...data_schemas.core.errors import InputError, listing, require_choice
from ...data_schemas.tables.intake import Data, as_table
from ..core.contract import (
    COVARIATES,
    PAIRS,
    USUAL_ELASTICITY,
    Model,
    Outcome,
    Parameter,
    Range,
    Shock,
    Solve,
    ratio,
)
from ..core.flow_noise import Noise, read_noise
from ..core.inputs import Inputs
from ..core.pair_block import PairBlock
from ..trade.deficits import rule_in_force
from ..trade.partner_sums import Shocked, flows_by_pair
from .baseline import read_baseline, read_flows_alone
from .equations import InputOutputEquations, InputOutputState, frictions

_FLOWS, _SECTORS = (*PAIRS, "sector"), ("region", "sector")
_TABLES = {"inputs": "the inputs", "value_added": "the value added", "final": "the final use"}
_DIRECT = (COVARIATES, "trade_cost", "productivity")
"""The shocks whose direct effect the first-order split of welfare leaves out."""
_NOMINAL = "This is a nominal change, so it depends on the numeraire."
_LINEAR = (
    "This is first-order, at baseline flows and tariffs. It values all new imports at the old "
    "tariff, though that wedge shrinks as the tariff falls, and it weighs changes in costs by the "
    "old flows, so after a large cut it can overstate the gain. The exact figure is welfare."
)
_GROSS_WELFARE = Outcome(
    "welfare",
    "Real spending, by households and firms together",
    note="Without input links all purchases count, so the base is gross spending, and not GDP.",
)


def _by_sector(name: str, meaning: str, note: str = _NOMINAL) -> Outcome:
    return Outcome(f"sector_{name}", meaning, _SECTORS, reported_as=name, note=note)


class InputOutput(Model):
    """Many sectors with input links and tariffs (Caliendo and Parro 2015).

    With `flows` alone there are no input links: value added is sales, and final spending is
    purchases with tariffs. The other three tables go together.

    Args:
        flows: Origin, destination, sector and value net of tariffs, own flows included, and
            optionally the tariff as a fraction.
        inputs: Region, input, sector and value: what each sector spends on each input, from all
            origins, tariffs included.
        value_added: Region, sector and value.
        final: Region, sector and value: final spending, from all origins, tariffs included.
        period: The baseline period, for those of the tables that are panels.
        deficits: "additive" fixes them in world value added. "multiplicative" lets value added
            plus deficit grow with the wage. "purged" removes them before any scenario.
        flow_noise: The standard deviation, in logs, of the error in each flow: a number, a column,
            or {"mirror": column} to measure it from a second report. Bands then allow for it.
    """

    title = "Input-output model with tariffs (Caliendo and Parro)"
    parameters = (
        Parameter(
            "trade_elasticity",
            "θ: the fall in trade, in logs, when its cost rises",
            per="sector",
            usual=USUAL_ELASTICITY,
        ),
    )
    shocks = (
        Shock(COVARIATES, "factor on flows from the covariates", _FLOWS, foreign=True),
        Shock(
            "trade_cost",
            "factor on iceberg costs, 1.1 for 10% more",
            _FLOWS,
            foreign=True,
            stops=True,
        ),
        Shock("tariff", "tariff as a fraction", _FLOWS, Range(above=-1), foreign=True, rate=True),
        Shock("productivity", "factor on output for given inputs", _SECTORS),
    )
    outcomes: Sequence[Outcome] = (
        Outcome("welfare", "Real income, exactly: wages, tariff revenue and the deficit"),
        Outcome("welfare_linear", "Terms of trade plus volume of trade", note=_LINEAR),
        Outcome("terms_of_trade", "The gain from export costs rising against import costs"),
        Outcome("volume_of_trade", "The gain from more imports, at baseline tariffs"),
        Outcome("real_wage", "The wage over the consumer price index"),
        Outcome("wage", "The wage", note=_NOMINAL),
        Outcome("price", "The consumer price index", note=_NOMINAL),
        Outcome("output", "Gross output", note=_NOMINAL),
        Outcome("exports", "Sales to other regions, net of tariffs", note=_NOMINAL),
        Outcome("imports", "Purchases from other regions, net of tariffs", note=_NOMINAL),
        Outcome("tariff_revenue", "The change in tariff revenue", unit="value", note=_NOMINAL),
        Outcome("world_welfare", "Welfare, averaged with baseline income as weights", ()),
        Outcome("employment", "A sector's employment", _SECTORS),
        _by_sector("price", "The price index of a sector's goods"),
        _by_sector("output", "A sector's gross output"),
        _by_sector("exports", "A sector's sales to other regions"),
        _by_sector("imports", "Purchases of a sector's goods from other regions"),
        Outcome("flow", "The flow from origin to destination, all sectors", PAIRS, note=_NOMINAL),
        Outcome("new_flow", "The new flow, net of tariffs", PAIRS, "value", note=_NOMINAL),
    )
    additive = ("tariff_revenue",)

    def __init__(
        self,
        flows: Data,
        inputs: Data | None = None,
        value_added: Data | None = None,
        final: Data | None = None,
        *,
        period: int | str | None = None,
        deficits: Literal["additive", "multiplicative", "purged"] = "additive",
        flow_noise: Noise = None,
    ) -> None:
        require_choice("deficits", deficits, ("additive", "multiplicative", "purged"))
        trade = as_table(flows, "the flows").in_period(period)
        given = {"inputs": inputs, "value_added": value_added, "final": final}
        tables = [as_table(t, _TABLES[name]) for name, t in given.items() if t is not None]
        if not tables:
            baseline = read_flows_alone(trade)
        elif absent := [name for name, table in given.items() if table is None]:
            raise InputError(
                f"Input links need inputs, value_added and final together, and the model lacks "
                f"{listing(absent)}. Give all three, or only flows for a model without input links."
            )
        else:
            dated = (t.in_period(period) if t.find("period") else t for t in tables)
            baseline = read_baseline(trade, *dated)
        self._tables = base = baseline.tables
        self._baseline, self.noise = (
            baseline,
            read_noise(flow_noise, baseline.notes, baseline.flows),
        )
        self.deficit_rule = (
            deficits if self.noise else rule_in_force(deficits, base.deficit, base.value_added)
        )
        axes = baseline.flows.axes
        self.axes = {"region": axes["origin"], "sector": axes["sector"]}
        self.markets = len(axes["sector"])
        self.levels = {"tariff": baseline.tariffs}
        self.grids = {shock.name: baseline.flows for shock in self.shocks if shock.by == _FLOWS}
        if baseline.by_sector is not None:
            self.grids |= {"productivity": baseline.by_sector}
        self.warnings, self.exhibits = baseline.notes, baseline.exhibits
        self.settings = {
            "Baseline": "the model solved with no shock",
            "Deficits": deficits,
            "Numeraire": "world value added",
        }
        self.settings |= {"Noise in the flows": self.noise.words} if self.noise else {}
        if not tables:
            self.title = "Many-sector gravity model with tariffs, without input links"
            self.outcomes = (_GROSS_WELFARE, *self.outcomes[1:])
            if deficits != "purged":
                self.settings |= {"Baseline": "observed flows"}
        cells = 150_000 if base.input_shares is None else 40_000
        self.block = int(np.clip(cells // base.output.size, 8, 256))

    def _linear(
        self,
        before: InputOutputEquations,
        old: InputOutputState,
        after: InputOutputEquations,
        new: InputOutputState,
    ) -> dict[str, Array]:
        """The authors' first-order split of welfare, in shares of baseline income."""

        def received(flows: Shocked, seller: Array, buyer: Array) -> Array:
            return np.asarray(((flows.over_origins(seller) + flows.own * seller) * buyer).sum(1))

        cost = np.exp(new.cost - old.cost)
        dearer = before.net.over_origins(old.seller * (cost - 1)) * old.buyer
        terms = (old.balances.exports * (cost - 1) - dearer).sum(axis=1)
        at_old_tariffs = Shocked(self._tables.gross, after.cells, after.net_factors)
        volume = (
            received(at_old_tariffs, new.seller, new.buyer)
            - received(after.net, new.seller, new.buyer)
            - received(before.gross, old.seller * cost, old.buyer)
            + received(before.net, old.seller * cost, old.buyer)
        )
        split = {"terms_of_trade": terms, "volume_of_trade": volume}
        return {
            k: 1 + v / old.income for k, v in (split | {"welfare_linear": terms + volume}).items()
        }

    def with_flows(self, factors: Sequence[Array]) -> Model:
        twin = copy.copy(self)
        twin._tables = self._baseline.with_flows(self._baseline.net * factors[0][0])
        return twin

    def evaluate(self, inputs: Inputs, solve: Solve) -> Mapping[str, Array]:
        base = self._tables
        build = partial(InputOutputEquations, base, self.deficit_rule or "purged")
        before, start = solve("baseline", build, inputs.without_shocks())
        after, x = solve("scenario", build, inputs.with_values(start=start))
        old, new = before.state(start), after.state(x)
        wage, prices = new.wage / old.wage, new.price - old.price
        price = np.exp((base.final_shares * prices).sum(axis=1))
        welfare = new.income / (old.income * price)
        collected = [s.income - s.wage * base.value_added - s.balances.deficit for s in (old, new)]
        results = {
            "welfare": welfare,
            "real_wage": wage / price,
            "wage": wage,
            "price": price,
            "tariff_revenue": (collected[1] - collected[0]) * base.total,
            "world_welfare": np.vecdot(welfare, old.income) / old.income.sum(axis=1),
            "sector_price": np.exp(prices).swapaxes(1, 2),
        }
        money = dict.fromkeys(
            ("welfare", "welfare_linear", "terms_of_trade", "volume_of_trade"), old.income
        )
        money |= {"world_welfare": old.income.sum(axis=1), "tariff_revenue": collected[0]}
        for name, field in (("output", "revenue"), ("exports", "exports"), ("imports", "imports")):
            was, now = getattr(old.balances, field), getattr(new.balances, field)
            results[name] = ratio(now.sum(axis=1), was.sum(axis=1))
            money |= {name: was.sum(axis=1), f"sector_{name}": was.swapaxes(1, 2)}
            results[f"sector_{name}"] = ratio(now, was).swapaxes(1, 2)
        employed = (base.output * base.labor_shares).T > 0
        results["employment"] = np.where(employed, results["sector_output"] / wage[..., None], 1.0)
        ends = {"_ends": np.stack([old.seller, old.buyer, new.seller, new.buyer], axis=1)}
        linear = self._linear(before, old, after, new)
        if base.input_shares is None and any(len(inputs.shifts[name].cells) for name in _DIRECT):
            del linear["welfare_linear"]
        weights = {f"_weight_{name}": old.income for name in ("welfare", "price")}
        weights |= {
            f"_weight_{name}": old.wage * base.value_added for name in ("wage", "real_wage")
        }
        amounts = {f"_money_{name}": values * base.total for name, values in money.items()}
        return results | linear | weights | amounts | ends

    def bilateral(
        self, inputs: Inputs, state: Mapping[str, Array], origins: slice
    ) -> Mapping[str, Array]:
        flows, ends = [], state["_ends"]
        for at, each in ((0, inputs.without_shocks()), (2, inputs)):
            cells, _, net = frictions(each)
            sides = (ends[:, at], ends[:, at + 1])
            flows.append(flows_by_pair(self._tables.net, cells, net, sides, origins))
        return {"flow": ratio(flows[1], flows[0]), "new_flow": flows[1] * self._tables.total}

    def flows_in(
        self, block: PairBlock, inputs: Inputs, state: Mapping[str, Array]
    ) -> Mapping[str, tuple[Array, Array]]:
        baseline, ends = (
            self._tables.net.within(block) * self._tables.total,
            state["_ends"].swapaxes(0, 1),
        )
        cells, _, net = frictions(
            block.cut(inputs, (s.name for s in self.shocks if s.by == _FLOWS))
        )
        return {
            "flow": (block.flows(baseline, ends[:2]), block.flows(baseline, ends[2:], (cells, net)))
        }

    def cautions(self, inputs: Inputs, results: Mapping[str, Array]) -> Mapping[str, Mask]:
        clause = (
            "welfare_linear leaves out the direct gain from trade costs and productivity, which "
            "this scenario changes, so read welfare instead"
        )
        direct = "welfare_linear" in results and inputs.changes(*_DIRECT)
        return {clause: np.full(inputs.size, direct)}
