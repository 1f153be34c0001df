"""What a model declares and supplies. Solving, failures, bands and output are shared."""

import copy
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeVar

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array, Mask
from ...data_schemas.core.exhibits import Exhibit
from ...data_schemas.tables.grid import Grid
from ...data_schemas.tables.table import Table
from ..runtime.workers import Workers
from .flow_noise import NOISE, FlowNoise
from .inputs import Inputs
from .pair_block import PairBlock

CELLS_IN_BLOCK = 1_000_000
PAIRS = ("origin", "destination")
INDUSTRIES = ("sector", "buyer_sector", "activity")
COVARIATES = "covariates"
"""The shock through which a change in covariates arrives: exp(coefficients × their change)."""

_KINDS = {"origin": "region", "destination": "region", "buyer_sector": "sector"}


@dataclass(frozen=True)
class Range:
    """The values that a parameter or a shock may take. Infinity and NaN are never among them."""

    above: float = -math.inf
    at_least: float = -math.inf
    below: float = math.inf
    at_most: float = math.inf

    def holds(self, values: Array) -> Mask:
        high = (values > self.above) & (values >= self.at_least)
        return high & (values < self.below) & (values <= self.at_most)

    def __str__(self) -> str:
        ends = [f"{k.replace('_', ' ')} {v:g}" for k, v in vars(self).items() if math.isfinite(v)]
        return " and ".join(ends) or "finite"


POSITIVE = Range(above=0)
USUAL_ELASTICITY = Range(at_least=0.6, at_most=60)


@dataclass(frozen=True)
class Parameter:
    """With `per`, an axis of the model, the model always gets (draws, labels).

    `usual` is far wider than published estimates. A point outside it gets a warning.
    """

    name: str
    meaning: str
    range: Range = POSITIVE
    per: str | None = None
    default: float | None = None
    usual: Range | None = None


@dataclass(frozen=True)
class Shock:
    """Something that a scenario can set or scale, by the roles in `by`.

    It is a factor, 1 at the baseline, unless the model lists its baseline in `levels`. With
    `foreign`, a scenario that moves it between a region and itself gets a warning. A `rate` is
    a fraction, and gets one when it looks like a percentage. A cost that `stops` may be infinite.
    """

    name: str
    meaning: str
    by: tuple[str, ...] = ("region",)
    range: Range = POSITIVE
    foreign: bool = False
    rate: bool = False
    stops: bool = False

    def allows(self, values: Array) -> Mask:
        return self.range.holds(values) | (np.isposinf(values) & self.stops)


@dataclass(frozen=True)
class Outcome:
    """A result, by the model's axes in `by`: none, one or two.

    For the unit "percent" the model returns new over old; any other unit is reported as returned.
    The first axis fills the output's region column unless it is in `INDUSTRIES`. Outcomes
    by `PAIRS` come from `Model.bilateral`. `reported_as` lets an outcome by sector share its name
    with the region's total. `note` is shown wherever the outcome is.
    """

    name: str
    meaning: str
    by: tuple[str, ...] = ("region",)
    unit: str = "percent"
    reported_as: str = ""
    note: str = ""


class TradeCostEstimate(Protocol):
    """What the model layer needs of an `Estimate`."""

    @property
    def coefficients(self) -> "pd.Series[float]": ...
    @property
    def data(self) -> Table | None: ...
    @property
    def fitted(self) -> "pd.Series[float] | None": ...
    @property
    def fixed_effects(self) -> Mapping[str, int]: ...
    @property
    def dropped(self) -> pd.DataFrame: ...
    @property
    def expressions(self) -> Mapping[str, str]: ...
    @property
    def omitted(self) -> Mapping[str, str]: ...
    @property
    def details(self) -> Mapping[str, Any]: ...


class System(ABC):
    """Equilibrium conditions for a batch of draws, built from its `Inputs`.

    The unknowns are log changes, so the solver starts from zero. Residuals are relative errors,
    such as the log of demand over supply, and pin down the numeraire too.
    """

    unknowns: int

    @abstractmethod
    def residuals(self, x: Array) -> Array:
        """Map (draws, unknowns) to (draws, unknowns). NaN marks a point that makes no sense."""

    @abstractmethod
    def redundant_condition(self, x: Array) -> Array:
        """The error, (draws,), in what should then hold by itself, such as Walras' law."""

    def preconditioner(self, x: Array) -> Callable[[Array], Array] | None:
        """For a large system of one draw: a map from residuals (any, unknowns) to about J⁻¹ times
        them. With None the solver differences the residuals and inverts that Jacobian."""
        return None


SystemT = TypeVar("SystemT", bound=System)


class Solve(Protocol):
    """Returns the system of the whole batch and its solution (draws, unknowns), NaN where none.

    `build` is also called on subsets of the draws and on partial shocks, so whatever differs
    between draws must reach it through `inputs`. Each call in one evaluation has its own `name`.
    """

    def __call__(
        self, name: str, build: Callable[[Inputs], SystemT], inputs: Inputs
    ) -> tuple[SystemT, Array]: ...


class Model(ABC):
    """A baseline economy. The constructor validates its tables and solves nothing.

    Attributes:
        title: The model's name in a sentence.
        parameters, shocks, outcomes: Declared on the class; an instance may narrow them. The first
            outcome leads the report.
        axes: The labels of "region" and of any other axis, such as "sector".
        grids: For a shock, the user's table whose rows a change selects from and whose columns it
            may use. Without one, every cell can be selected.
        levels: For a shock that is a level, such as a tariff, its baseline array.
        weights: For an outcome by region, the baseline weights that average it over a group.
            A result `_weight_NAME` takes their place when the baseline is itself solved.
        money: For an outcome, its baseline in the unit of the user's values, or likewise a result
            `_money_NAME`. It serves as the weights of an outcome that has none.
        markets: The flows for each pair, such as one for each sector.
        additive: Outcomes that add up over a group. Others with no weights have no group figure.
        trade_costs: The estimate that the model was built from, if any.
        coefficients: Its terms that the model reads from `Inputs.coefficients`.
        deficit_rule: How deficits move, if the baseline has any. `evaluate` must then follow this
            attribute and accept "purged" and "additive", with which results are compared.
        noise: The errors in its flows, if they have any. It must then supply `with_flows`.
        block: Draws solved together. Their arrays should fit in memory many times over.
        settings: Choices made, in words, for the report.
        warnings: What the reader of any result should know, such as adjustments to the data.
        exhibits: Tables about the baseline.
    """

    title: str
    parameters: Sequence[Parameter] = ()
    shocks: Sequence[Shock] = ()
    outcomes: Sequence[Outcome] = ()
    axes: Mapping[str, Sequence[str]]
    grids: Mapping[str, Grid] = {}
    levels: Mapping[str, Array] = {}
    weights: Mapping[str, Array] = {}
    money: Mapping[str, Array] = {}
    markets: int = 1
    additive: Sequence[str] = ()
    trade_costs: TradeCostEstimate | None = None
    coefficients: Sequence[str] = ()
    deficit_rule: str | None = None
    noise: FlowNoise | None = None
    block: int = 256
    settings: Mapping[str, str] = {}
    warnings: Sequence[str] = ()
    exhibits: Sequence[Exhibit] = ()

    @abstractmethod
    def evaluate(self, inputs: Inputs, solve: Solve) -> Mapping[str, Array]:
        """The outcomes that apply, by name, each (draws, *axes), with NaN in undefined cells.

        Names that start with "_" are state for the methods below. This runs in several threads at
        once, and must give the same names for every batch of a scenario.
        """

    def bilateral(
        self, inputs: Inputs, state: Mapping[str, Array], origins: slice
    ) -> Mapping[str, Array]:
        """Outcomes by pair, (draws, origins, destinations), from the state that `evaluate` kept.

        Shifts by pair hold only the cells of these origins.
        """
        return {}

    def flows_in(
        self, block: PairBlock, inputs: Inputs, state: Mapping[str, Array]
    ) -> Mapping[str, tuple[Array, Array]]:
        """Old and new flows in money, each (draws or 1, origins, destinations, sectors or 1)."""
        return {}

    def row_values(self, shock: Shock, grid: Grid) -> Array | None:
        """The baseline flow behind each row that a shock by pair selects from, if it is known."""
        if shock.by[:2] != PAIRS or grid.table.find("value") is None:
            return None
        return grid.table.numbers("value", missing=True)

    def impossible(self, inputs: Inputs) -> Mapping[str, Mask]:
        """Draws that break a joint restriction, under its wording: "a must exceed b"."""
        return {}

    def slips(self, point: Inputs) -> Iterable[str]:
        """Warnings about a scenario's shocks that only this model can give, before it is solved."""
        return ()

    def cautions(self, inputs: Inputs, results: Mapping[str, Array]) -> Mapping[str, Mask]:
        """Draws that stand but deserve a warning, under a clause: "the solution may be one of two".

        The warning gives their share.
        """
        return {}

    def describe(self, inputs: Inputs, results: Mapping[str, Array]) -> Sequence[Exhibit]:
        """Exhibits about one scenario, from its results at the point estimates (a batch of one)."""
        return ()

    def block_size(self, point: Inputs) -> int:
        """The draws of one scenario to solve together."""
        if self.noise is not None:
            return 1
        return max(1, min(self.block, CELLS_IN_BLOCK // point.cells))

    def anchored(self, point: Inputs, workers: Workers) -> "Model":
        """The model that evaluates one scenario, after any parallel search at its point."""
        return self

    def with_flows(self, factors: Sequence[Array]) -> "Model":
        """The model with each table of flows times its factors, (draws of one block, *cells)."""
        raise NotImplementedError

    def for_draws(self, inputs: Inputs) -> "Model":
        """The model that evaluates these draws: with noise, on their own baselines."""
        if self.noise is None or not inputs[NOISE].any():
            return self
        return self.with_flows(self.noise.factors(inputs[NOISE]))

    def under_deficit_rule(self, rule: str) -> "Model":
        """The same economy with another `deficit_rule`, to evaluate for comparison."""
        twin = copy.copy(self)
        twin.deficit_rule = rule
        return twin

    def labels(self, role: str) -> Sequence[str]:
        """The labels along a role: origins and destinations are regions."""
        return self.axes[role if role in self.axes else _KINDS[role]]

    def baseline(self, shock: Shock) -> Array:
        shape = tuple(len(self.labels(role)) for role in shock.by)
        return self.levels.get(shock.name, np.broadcast_to(1.0, shape))

    def __repr__(self) -> str:
        sizes = ", ".join(f"{axis}: {len(labels):,}" for axis, labels in self.axes.items())
        lines = [f"{self.title} ({sizes})", *(f"{k}: {v}" for k, v in self.settings.items())]
        return "\n".join([*lines, *(f"Warning: {text}" for text in self.warnings)])


def ratio(new: Array, old: Array) -> Array:
    """New over old, where what was zero and stays zero has not changed."""
    with np.errstate(all="ignore"):
        quotient = new / old
    return quotient if np.all(old) else np.where((new == 0) & (old == 0), 1.0, quotient)
