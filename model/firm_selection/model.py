"""Trade with heterogeneous firms, variable markups and endogenous wages.

Behrens, Mion, Murata and Südekum (2008), "Trade, Wages, and Productivity", IZA paper 3682.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...data_schemas.core.arrays import Array, Mask
from ...data_schemas.core.errors import InputError
from ...data_schemas.core.exhibits import Exhibit
from ...data_schemas.core.names import positions
from ...data_schemas.tables.grid import Grid
from ..core.contract import COVARIATES, PAIRS, Model, Outcome, Shock, Solve, TradeCostEstimate
from ..core.inputs import Inputs
from ..core.pair_block import PairBlock
from ..trade.baseline_doubts import flow_doubts
from ..trade.numeraire import read_numeraire
from .equations import (
    BaselineWages,
    CounterfactualWages,
    FirmSelectionEquations,
    Space,
    Trade,
    chunks,
    frictions,
)
from .firms import firm_outcomes, kappas

SHAPE = "pareto_shape"
_NOMINAL = "This is a nominal change, so it depends on the numeraire."
_PARTS = {
    "pure_border_effect": "Pure border",
    "relative_wage_effect": "Relative wage",
    "absolute_wage_effect": "Absolute wage",
    "selection_effect": "Selection",
    "bilateral_border_effect": "Bilateral border effect",
}


@dataclass(frozen=True, eq=False)
class Fitted:
    """What a constrained gravity estimate hands to the model, as its `details["economy"]`."""

    space: Space
    pairs: Grid
    regions: Grid
    pareto_shape: float
    log_wage: Array


class FirmSelection(Model):
    """Heterogeneous firms with variable markups, at the equilibrium that an estimate implies.

    Args:
        trade_costs: A constrained gravity estimate, which brings the regions and the Pareto shape.
            A `country` column in its regions says which sales are exports.
        numeraire: A region whose wage stays fixed, in place of world income per head, or
            {"price": region} for a region whose average price does.
        decompose: The exporters whose bilateral border effects are laid out in a table. By default
            the most populous region in each of the two most populous countries.
    """

    title = "Firm selection with variable markups (Behrens, Mion, Murata and Südekum)"
    shocks = (
        Shock(COVARIATES, "factor on flows from the covariates", PAIRS, foreign=True),
        Shock(
            "trade_cost",
            "factor on iceberg costs, 1.1 for 10% more",
            PAIRS,
            foreign=True,
            stops=True,
        ),
        Shock("population", "number of people, in the unit of the regions' table"),
        Shock("technology", "factor on the productivity that every entrant draws"),
    )
    outcomes = (
        Outcome("welfare", "Utility per head"),
        Outcome("wage", "The wage", note=_NOMINAL),
        Outcome("cutoff", "The highest labour requirement at which a firm can sell at home"),
        Outcome("markup", "The average gap between price and marginal cost", note=_NOMINAL),
        Outcome("varieties_produced", "The mass of local firms that sell at home"),
        Outcome("varieties_consumed", "The mass of varieties on sale"),
        Outcome("population", "Population, when the scenario changes it"),
        Outcome("exporters_before", "Firms that sell abroad at the baseline", unit="% of firms"),
        Outcome("exporters_after", "Firms that sell abroad in the scenario", unit="% of firms"),
        Outcome("border_effect", "Growth of sales abroad over that of sales at home", unit="ratio"),
        Outcome("national_border_effect", "The same for a country's sales", ("country",), "ratio"),
        Outcome("bilateral_border_effect", "New over old flow", PAIRS, "ratio", note=_NOMINAL),
        Outcome("pure_border_effect", "Its part at fixed wages and cutoffs", PAIRS, "ratio"),
        Outcome("relative_wage_effect", "Its part from the relative wage", PAIRS, "ratio"),
        Outcome(
            "absolute_wage_effect", "Its part from the origin's wage", PAIRS, "ratio", note=_NOMINAL
        ),
        Outcome("selection_effect", "Its part from the destination's cutoff", PAIRS, "ratio"),
    )

    def __init__(
        self,
        trade_costs: TradeCostEstimate,
        *,
        numeraire: str | Mapping[str, str] | None = None,
        decompose: Sequence[str] | None = None,
    ) -> None:
        fitted = getattr(trade_costs, "details", {}).get("economy")
        if not isinstance(fitted, Fitted):
            raise InputError(
                "The firm-selection model starts from the wages and technologies that its estimate "
                'implies. Give trade_costs an estimate with method = "constrained_gravity".'
            )
        self._fitted, self._space = fitted, fitted.space
        self.trade_costs, names, people = trade_costs, fitted.space.regions, fitted.space.population
        self._point = trade_costs.coefficients
        self.coefficients = [*fitted.space.terms, *([SHAPE] if SHAPE in self._point else [])]
        self._numeraire = read_numeraire(numeraire, names)
        countries, home = _countries(fitted.regions)
        self._members = (home[:, None] == np.arange(len(countries))).astype(float)
        self._abroad = (home[:, None] != home).astype(float)
        if decompose is None:
            largest = np.argsort(-(people @ self._members), kind="stable")[:2]
            self._exporters = [int((people * self._members[:, at]).argmax()) for at in largest]
        else:
            listed = [decompose] if isinstance(decompose, str) else decompose
            self._exporters = positions(listed, names, "region")
        self.axes = {"region": names, "country": countries}
        self.grids = {
            s.name: fitted.pairs if s.by == PAIRS else fitted.regions for s in self.shocks
        }
        self.levels = {"population": people}
        by_head = (o.name for o in self.outcomes if o.by == ("region",) and o.unit != "ratio")
        self.weights = dict.fromkeys(by_head, people)
        self.block = max(1, min(256, 250_000 // len(names) ** 2))
        grouped = len(countries) < len(names)
        self.settings = {
            "Pareto shape": f"{fitted.pareto_shape:g}" + ", uncertain" * (SHAPE in self._point),
            "Numeraire": self._numeraire.in_words() if self._numeraire else "world income per head",
            "Exports": f"sales to another {'country' if grouped else 'region'}",
            "Groups": "means weighted by baseline population",
        }
        self.exhibits = _firm_exhibits(fitted.pareto_shape)
        if (table := fitted.pairs.table).find("value"):
            flows = fitted.pairs.array(np.nan_to_num(table.numbers("value", missing=True)))
            self.warnings = list(flow_doubts(fitted.pairs, flows))

    def _with_estimate(self, inputs: Inputs) -> Inputs:
        drawn = inputs.coefficients
        return inputs.with_values(
            coefficients=np.column_stack([drawn[term] for term in self._space.terms]),
            pareto_shape=drawn.get(SHAPE, np.full(inputs.size, self._fitted.pareto_shape)),
        )

    def _markets(self, system: FirmSelectionEquations, now: Trade) -> tuple[Array, Array, Mask]:
        """Each region's share of exporters, its sales abroad, and if a market beats its own.

        The share of r's entrants that sell in s is proportional to τ_rs^(−k)·(τ_ss·w_s·m_s)^k.
        """
        ease = (now.buyer / system.size) ** (system.k / (system.k + 1))
        at_home, spending = system.own * ease, (now.buyer / ease)[..., None]
        away, abroad, sales = np.empty((3, *ease.shape))
        for rows in chunks(len(ease), self._abroad.size):
            reach = system.foreign[rows] * ease[rows, None]
            easier = (reach > at_home[rows, :, None]).any()
            away[rows] = reach.max(axis=2) if easier else 0
            reach *= self._abroad
            abroad[rows], sales[rows] = reach.max(axis=2), (reach @ spending[rows])[..., 0]
        return 100 * abroad / np.maximum(at_home, away), now.seller * sales, away > at_home

    def evaluate(self, inputs: Inputs, solve: Solve) -> Mapping[str, Array]:
        inputs, space = self._with_estimate(inputs), self._space
        build = partial(BaselineWages, space, self._fitted.log_wage)
        before, x = solve("baseline", build, inputs.without_shocks())
        old, k = before.trade(x), before.k
        baseline = {"foreign": before.foreign, "own": before.own, "seller": old.seller}
        inputs = inputs.with_values(**baseline, income=old.income)
        after, x = solve("scenario", partial(CounterfactualWages, space), inputs)
        new, wage = after.trade(x), np.exp(x)
        if not inputs.changes(*inputs.shifts):  # the baseline's rounding is not an effect
            new, wage = old, np.ones_like(x)

        own_cost = (after.own / before.own) ** (-1 / k)
        welfare = wage / (new.buyer / (old.buyer * after.growth)) ** (1 / (k + 1))
        cutoff = 1 / (welfare * own_cost)
        unit = 1.0 if self._numeraire is None else self._numeraire.level(wage, wage / welfare)
        wage = wage / unit
        exporters, sold, odd = self._markets(before, old)
        exporters_after, sold_after, odd_after = self._markets(after, new)
        results = {
            "welfare": welfare,
            "wage": wage,
            "cutoff": cutoff,
            "markup": wage / welfare,
            "varieties_produced": after.entry * cutoff**k,
            "varieties_consumed": welfare,
            "exporters_before": exporters,
            "exporters_after": exporters_after,
            "_ends": np.stack([old.seller, old.buyer, new.seller / unit, new.buyer], axis=1),
            "_wage": wage,
            "_cutoff": cutoff,
            "_entry": after.entry,
            "_market": after.growth * own_cost ** (k + 1),
            "_easier_away": (odd | odd_after).any(axis=1).astype(float),
        }
        if len(inputs.shifts["population"].cells):
            results["population"] = after.growth
        if any(len(inputs.shifts[name].cells) for name in (COVARIATES, "trade_cost")):
            sums = (sold_after, sold, new.income - sold_after, old.income - sold)
            results["border_effect"] = _relative_growth(*sums)
            results["national_border_effect"] = _relative_growth(*(s @ self._members for s in sums))
        return results

    def bilateral(
        self, inputs: Inputs, state: Mapping[str, Array], origins: slice
    ) -> Mapping[str, Array]:
        inputs, wage = self._with_estimate(inputs), state["_wage"]
        power = inputs[SHAPE][:, None] + 1
        pure = state["_entry"][:, origins, None] * state["_market"][:, None]
        pure = np.broadcast_to(pure, (inputs.size, *pure.shape[1:])).copy()
        for cells, factor in frictions(inputs):
            pure.reshape(inputs.size, -1)[:, cells - origins.start * wage.shape[1]] *= factor
        raised = wage**power
        relative = raised[:, None] / raised[:, origins, None]
        absolute, selection = wage[:, origins, None], (state["_cutoff"] ** power)[:, None]
        parts = (pure, relative, absolute, selection, pure * relative * absolute * selection)
        return {n: np.broadcast_to(p, pure.shape) for n, p in zip(_PARTS, parts, strict=True)}

    def flows_in(
        self, block: PairBlock, inputs: Inputs, state: Mapping[str, Array]
    ) -> Mapping[str, tuple[Array, Array]]:
        space, inputs = self._space, self._with_estimate(inputs)
        covariates = block.of(space.covariates.transpose(1, 2, 0)) - space.centre
        logs = (
            np.einsum("odt,nt->nod", covariates, inputs["coefficients"]) + self._point["Intercept"]
        )
        baseline, ends = np.exp(logs)[..., None], state["_ends"].swapaxes(0, 1)[:, :, None]
        shocks = frictions(block.cut(inputs, (COVARIATES, "trade_cost")))
        shocked = (
            (shocks[0][0], reduce(np.multiply, (f for _, f in shocks))[..., None])
            if shocks
            else None
        )
        return {"flow": (block.flows(baseline, ends[:2]), block.flows(baseline, ends[2:], shocked))}

    def _fitted_flows(self) -> Array:
        """The baseline at the point estimates, in shares of world income."""
        coefficients = self._point[list(self._space.terms)].to_numpy()[None]
        inputs = Inputs(
            1, {"coefficients": coefficients, SHAPE: np.array([self._fitted.pareto_shape])}
        )
        system = BaselineWages(self._space, self._fitted.log_wage, inputs)
        return system.flows(system.trade(np.zeros((1, system.unknowns))))

    def row_values(self, shock: Shock, grid: Grid) -> Array | None:
        return self._fitted_flows().reshape(-1)[grid.cells] if shock.by == PAIRS else None

    def cautions(self, inputs: Inputs, results: Mapping[str, Array]) -> Mapping[str, Mask]:
        return {
            "some firms sell in another region but not at home, and varieties_produced leaves "
            "them out": np.broadcast_to(results["_easier_away"] > 0, inputs.size),
        }

    def describe(self, inputs: Inputs, results: Mapping[str, Array]) -> Sequence[Exhibit]:
        if "border_effect" not in results or not self._exporters:
            return ()
        names = self._space.regions
        parts = self.bilateral(inputs, results, slice(0, len(names)))
        frames = [
            pd.DataFrame(
                {"Exporter": names[at], "Importer": names}
                | {label: parts[name][0, at] for name, label in _PARTS.items()}
            )
            for at in self._exporters
        ]
        note = (
            "New over old flows at the point estimates; the four parts multiply to the last column."
            " The bilateral output has every pair, with bands."
        )
        frame = pd.concat(frames, ignore_index=True)
        return [
            Exhibit("border_decomposition", "Bilateral border effects, decomposed", frame, note)
        ]

    def firms(
        self, origin: str, destination: str, productivity: ArrayLike | None = None
    ) -> pd.DataFrame:
        """What one region's firms do in one market, at the baseline and the point estimates.

        `productivity` is in the unit of the regions' table; by default it runs from the least that
        can sell in the market to ten times that. The columns are those of `firm_outcomes`, with
        wages in the unit of the flows and α = 1. `density` is the mass of the origin's firms per
        unit of productivity, so that the integral of density × sales is the fitted flow.
        """
        space, k = self._space, self._fitted.pareto_shape
        r, s = positions([origin, destination], space.regions, "region")
        coefficients = self._point[list(space.terms)].to_numpy()[None]
        flow = self._fitted_flows()[r, s]
        wage = np.exp(self._fitted.log_wage + self._point["Intercept"]) / space.population.sum()
        cost, own_cost = np.exp(-coefficients[0] @ space.covariates[:, [r, s], s] / k)
        reservation = own_cost * wage[s] / space.productivity[s]
        least = cost * wage[r] / reservation
        frame = firm_outcomes(
            least * np.geomspace(1, 10, 50) if productivity is None else productivity,
            cutoff_productivity=least,
            wage=wage[r],
            trade_cost=cost,
            population=space.population[s],
        )
        # The mean sales of the firms above the cutoff are κ₃·L_s times the reservation price.
        mean_sales = kappas(k)[2] * space.population[s] * reservation
        sellers = flow * (wage @ space.population) / mean_sales
        level = frame["productivity"]
        return frame.assign(density=sellers * k / level * (least / level) ** k)


def _relative_growth(abroad: Array, old_abroad: Array, home: Array, old_home: Array) -> Array:
    return abroad / old_abroad * (old_home / home)


def _countries(regions: Grid) -> tuple[list[str], Array]:
    """The countries and each region's position among them. Without two, each region is one."""
    table, names = regions.table, list(regions.axes["region"])
    if table.find("country"):
        countries, codes = np.unique(table.labels("country"), return_inverse=True)
        if len(countries) > 1:
            return list(countries), regions.array(codes.astype(float))
    return names, np.arange(len(names), dtype=float)


def _firm_exhibits(shape: float) -> list[Exhibit]:
    firms = (
        firm_outcomes(np.linspace(1, 5, 41)).drop(columns="sales").rename(columns=str.capitalize)
    )
    constants = pd.DataFrame([(shape, *kappas(shape))], columns=["Pareto shape", "κ1", "κ2", "κ3"])
    return [
        Exhibit(
            "firms",
            "Firms by productivity",
            firms,
            "Productivity is relative to the market's cutoff and price to its reservation price. "
            "Quantity and profit are per consumer, and markup is price over marginal cost.",
            "lines",
        ),
        Exhibit(
            "firm_constants",
            "The constants of aggregation over firms",
            constants,
            "They scale firms' total variable labour, operating profit and revenue.",
        ),
    ]
