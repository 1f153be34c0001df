"""The equilibrium conditions of Behrens, Mion, Murata and Südekum (2008), for a batch of draws.

With L population, w the wage, m the domestic cutoff, μ the inverse of technology, τ trade costs
and k the Pareto shape, the flow from r to s is

    X_rs = a_r · τ_rs^(−k) · b_s,    a_r = L_r · w_r^(−k) / μ_r,    b_s = L_s · (τ_ss·w_s·m_s)^(k+1)

and each row and each column of X sums to w·L. The baseline knows m and finds w and μ. A
counterfactual holds μ and finds w and m. Either way one set of sums gives a or b outright, which
leaves each region's trade balance to determine its wage.

Every draw has trade costs of its own, so the sums over partners are plain products here. Through
`trade.partner_sums`, which starts from a baseline that the draws share, the bootstrap of
benchmarks/speed/firm_selection.py takes 1.24 times as long.
"""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from ...data_schemas.core.arrays import Array, Positions
from ..core.contract import COVARIATES, System
from ..core.inputs import Inputs, log_effect
from ..core.solver import TOLERANCE, Product, solve_one

SMOOTHING = 20
"""Rough steps toward the baseline wages before Newton's method takes over."""


def chunks(draws: int, cells: int) -> list[slice]:
    """Runs of draws whose arrays by pair stay in the processor's cache."""
    size = max(1, 30_000 // cells)
    return [slice(first, first + size) for first in range(0, draws, size)]


@dataclass(frozen=True, eq=False)
class Space:
    """What is observed of the regions. `covariates` is (terms, origin, destination)."""

    regions: Sequence[str]
    population: Array
    productivity: Array
    terms: Sequence[str]
    covariates: Array

    @cached_property
    def size(self) -> Array:
        """Shares of the world's population."""
        return np.asarray(self.population / self.population.sum())

    @cached_property
    def log_cutoff(self) -> Array:
        """Relative to the mean, since no result depends on the unit of productivity."""
        logs = -np.log(self.productivity)
        return np.asarray(logs - logs.mean())

    @cached_property
    def own(self) -> Array:
        """The covariates of each region's sales to itself, (terms, regions)."""
        return np.diagonal(self.covariates, axis1=1, axis2=2).copy()

    @cached_property
    def centre(self) -> Array:
        """Taken off the covariates so that no exponential overflows; it cancels in every flow."""
        return np.asarray(self.own.mean(axis=1))

    @cached_property
    def centred(self) -> Array:
        return self.covariates.reshape(len(self.terms), -1) - self.centre[:, None]

    @cached_property
    def _distinct(self) -> tuple[Array, Positions]:
        """The covariates with each symmetric pair kept once, and each cell's place among them."""
        cells = np.arange(self.centred.shape[1]).reshape(self.covariates.shape[1:])
        symmetric = (self.covariates == self.covariates.transpose(0, 2, 1)).all(axis=0)
        twins = np.where(symmetric, np.minimum(cells, cells.T), cells)
        kept, places = np.unique(twins, return_inverse=True)
        return np.ascontiguousarray(self.centred[:, kept]), places.reshape(cells.shape)

    def openness(self, coefficients: Array) -> Array:
        """τ^(−k), (draws, origin, destination), from the coefficients (draws, terms)."""
        covariates, places = self._distinct
        full = np.empty((len(coefficients), *places.shape))
        for rows in chunks(len(full), places.size):
            index = coefficients[rows] @ covariates
            np.exp(index, out=index).take(places, axis=1, out=full[rows], mode="clip")
        return full


@dataclass(frozen=True, eq=False)
class Trade:
    """The economy at the unknowns x. Arrays are (draws, regions); `seller` is a and `buyer` b."""

    x: Array
    income: Array
    seller: Array
    buyer: Array
    exports: Array
    imports: Array


class FirmSelectionEquations(System):
    """Each region's exports over its imports, with world income per head as the numeraire.

    `foreign` is τ^(−k) with a zero diagonal and `own` that diagonal: near autarky, subtracting own
    flows from a total would lose every digit of the trade that is left. `openness` is overwritten.
    """

    def __init__(self, openness: Array, shape: Array, size: Array) -> None:
        self.unknowns = count = openness.shape[1]
        diagonal = openness.reshape(len(openness), -1)[:, :: count + 1]
        self.own = diagonal.copy()
        diagonal[:] = 0
        self.foreign, self.k, self.size = openness, shape[:, None], size
        self._last: Trade | None = None

    def over_destinations(self, buyer: Array) -> Array:
        return np.asarray((self.foreign @ buyer[..., None])[..., 0])

    def over_origins(self, seller: Array) -> Array:
        return np.asarray((seller[:, None] @ self.foreign)[:, 0])

    @abstractmethod
    def _trade(self, x: Array) -> Trade: ...

    @abstractmethod
    def _slopes(self, now: Trade) -> tuple[Array, Array]:
        """For one draw, the derivatives of log a and log b in x, each (regions, regions)."""

    def trade(self, x: Array) -> Trade:
        if self._last is None or self._last.x is not x:
            self._last = self._trade(x)
        return self._last

    def flows(self, now: Trade) -> Array:
        """One draw's flows, (origin, destination), in shares of baseline world income."""
        openness = self.foreign[0] + np.diag(self.own[0])
        return np.asarray(now.seller[0, :, None] * openness * now.buyer[0])

    def residuals(self, x: Array) -> Array:
        """The ratios can only all be equal at 1, so the numeraire folds into every one."""
        now = self.trade(x)
        per_head = now.income.sum(axis=1, keepdims=True) / self.size.sum(axis=-1, keepdims=True)
        return np.asarray(np.log(now.exports / (now.imports * per_head)))

    def redundant_condition(self, x: Array) -> Array:
        now = self.trade(x)
        home = now.seller * self.own * now.buyer
        gaps = [np.abs((home + side) / now.income - 1) for side in (now.exports, now.imports)]
        return np.asarray(np.maximum(*gaps).max(axis=1))

    def _partners(self, now: Trade) -> tuple[Array, Array]:
        """Each flow's share of its origin's exports and of its destination's imports."""
        flows = now.seller[0, :, None] * self.foreign[0] * now.buyer[0]
        return flows / now.exports[0, :, None], flows / now.imports[0]

    def _response(self, now: Trade, seller: Array, buyer: Array) -> Array:
        """How log exports over imports moves with given moves in log a and log b."""
        sold, bought = self._partners(now)
        return np.asarray(seller + sold @ buyer - buyer - bought.T @ seller)

    def jacobian(self, x: Array) -> Array:
        now = self.trade(x)
        return np.asarray(self._response(now, *self._slopes(now)) - now.income / now.income.sum())

    def preconditioner(self, x: Array) -> Callable[[Array], Array] | None:
        try:
            return Product(np.asarray(np.linalg.inv(self.jacobian(x)).T, float))
        except np.linalg.LinAlgError:
            return None


class BaselineWages(FirmSelectionEquations):
    """The wages at which the observed cutoffs are an equilibrium. x is log w less `log_wage`.

    The inputs hold `coefficients` (draws, terms) and `pareto_shape`.
    """

    def __init__(self, space: Space, log_wage: Array, inputs: Inputs) -> None:
        super().__init__(space.openness(inputs["coefficients"]), inputs["pareto_shape"], space.size)
        self.space, self.log_wage = space, log_wage
        self.log_own_cost = inputs["coefficients"] @ (space.centre[:, None] - space.own) / self.k

    def log_reservation(self, x: Array) -> Array:
        """The log of τ_ss·w_s·m_s, the price above which a region buys nothing."""
        return np.asarray(self.log_own_cost + self.log_wage + x + self.space.log_cutoff)

    def _trade(self, x: Array) -> Trade:
        income = self.size * np.exp(self.log_wage + x)
        buyer = self.size * np.exp((self.k + 1) * self.log_reservation(x))
        abroad = self.over_destinations(buyer)
        seller = income / (abroad + self.own * buyer)
        return Trade(x, income, seller, buyer, seller * abroad, buyer * self.over_origins(seller))

    def _slopes(self, now: Trade) -> tuple[Array, Array]:
        same, shares = np.eye(self.unknowns), self.flows(now) / now.income.T
        return same - (self.k + 1) * shares, (self.k + 1) * same

    def derivatives(self, x: Array) -> tuple[Array, Array, Array]:
        """For one draw: of log a, log b and the residuals, each (regions, regions + terms).

        The columns are the log wages and then the coefficients.
        """
        now, covariates = self.trade(x), self.space.centred.reshape(self.space.covariates.shape)
        shares = self.flows(now) / now.income.T
        buyer = -(self.k + 1) / self.k * (self.space.own.T - self.space.centre)
        seller = -shares @ buyer - np.einsum("rs,trs->rt", shares, covariates)
        sold, bought = self._partners(now)
        direct = np.einsum("rs,trs->rt", sold, covariates)
        direct -= np.einsum("rs,trs->st", bought, covariates)
        in_terms = (seller, buyer, self._response(now, seller, buyer) + direct)
        in_wages = (*self._slopes(now), self.jacobian(x))
        first, second, third = map(np.hstack, zip(in_wages, in_terms, strict=True))
        return first, second, third


class CounterfactualWages(FirmSelectionEquations):
    """The wages after a change. x is the log of new over old wages.

    The inputs hold the baseline's `foreign`, `own`, `seller` and `income`, and `pareto_shape`.
    """

    def __init__(self, space: Space, inputs: Inputs) -> None:
        openness, count = inputs["foreign"].copy(), len(space.regions)
        flat = openness.reshape(inputs.size, -1)
        flat[:, :: count + 1] = inputs["own"]
        for cells, factor in frictions(inputs):
            flat[:, slice(None) if len(cells) == count * count else cells] *= factor
        self.growth = inputs.shock("population") / space.population
        super().__init__(openness, inputs["pareto_shape"], space.size * self.growth)
        self.entry = self.growth * inputs.shock("technology") ** self.k
        self._seller, self._income = inputs["seller"] * self.entry, inputs["income"] * self.growth

    def _trade(self, x: Array) -> Trade:
        income, seller = self._income * np.exp(x), self._seller * np.exp(-self.k * x)
        abroad = self.over_origins(seller)
        buyer = income / (abroad + self.own * seller)
        return Trade(
            x, income, seller, buyer, seller * self.over_destinations(buyer), buyer * abroad
        )

    def _slopes(self, now: Trade) -> tuple[Array, Array]:
        same, shares = np.eye(self.unknowns), self.flows(now) / now.income
        return -self.k * same, same + self.k * shares.T


def frictions(inputs: Inputs) -> list[tuple[Positions, Array]]:
    """For each shock by pair that is touched, its cells and the factor on their τ^(−k)."""
    covariates, costs = inputs.shifts[COVARIATES], inputs.shifts["trade_cost"]
    factors = [(covariates.cells, covariates.values)] if len(covariates.cells) else []
    if len(costs.cells):
        factors.append(
            (costs.cells, np.exp(log_effect(-inputs["pareto_shape"][:, None], costs.values)))
        )
    return factors


def solve_baseline(
    space: Space, coefficients: Array, shape: float, log_wage: Array | None = None
) -> BaselineWages | None:
    """One draw's baseline, solved to rounding error at x = 0; None when none is found."""
    inputs = Inputs(1, {"coefficients": coefficients[None], "pareto_shape": np.array([shape])})
    zero = np.zeros((1, len(space.regions)))
    with np.errstate(all="ignore"):
        rough = BaselineWages(space, zero[0] if log_wage is None else log_wage, inputs)
        start: Array = zero
        for _ in range(SMOOTHING if log_wage is None else 0):
            start = start + _toward_symmetry(rough, start)
        x = solve_one(partial(BaselineWages, space, rough.log_wage), inputs, start)
        inverse = None if x is None else rough.preconditioner(x)
        if x is None or inverse is None:
            return None
        polished = BaselineWages(
            space, rough.log_wage + (x - inverse(rough.residuals(x)))[0], inputs
        )
        return polished if np.abs(polished.residuals(zero)).max() <= TOLERANCE else None


def _toward_symmetry(system: BaselineWages, x: Array) -> Array:
    """A step that needs no good start: with symmetric costs, a is proportional to b."""
    now = system.trade(x)
    step = np.log(now.seller / now.buyer) / (2 * system.k + 1)
    return np.asarray(step - np.log((now.income * np.exp(step)).sum()))
