"""The equilibrium conditions of Caliendo and Parro (2015), in changes.

For sector j in region n, with θ the trade elasticity, π spending shares that include tariffs,
t one plus the tariff, τ iceberg costs, b the covariates' effect, A productivity, γ cost shares,
α final shares, Y output, X spending and I income:

    ĉ_nj = ŵ_n^γ_nj · Π_k P̂_nk^γ_n,kj
    π'_onj = π_onj · b̂ · (τ̂ · t̂ · ĉ_oj / Â_oj)^(−θ_j) / P̂_nj^(−θ_j)
    X'_nj = Σ_k γ_n,jk · Y'_nk + α_nj · I'_n,        Y'_oj = Σ_n π'_onj · X'_nj / t'_onj
    ŵ_n · w_n L_n = Σ_j γ_nj · Y'_nj,                I'_n = ŵ_n · w_n L_n + revenue'_n + D'_n

Without input links ĉ is ŵ, so the wages are the only unknowns.
"""

from dataclasses import dataclass

import numpy as np

from ...data_schemas.core.arrays import Array, Positions
from ..core.contract import COVARIATES
from ..core.inputs import Inputs, log_effect
from ..trade.deficits import deficits
from ..trade.partner_sums import Markets, Shocked, moving_cells
from ..trade.sector_equations import Balances, Evaluated, SectorEquations


@dataclass(frozen=True, eq=False)
class InputOutputShares:
    """The baseline, in shares of world value added.

    `gross` and `net` are flows with and without tariffs over the buyer's spending on the sector.
    `input_shares` is (region, input, sector), or None without input links, and `labor_shares`,
    `final_shares` and `output` are (sector, region). `output` is only the level from which its
    changes are measured.
    """

    gross: Markets
    net: Markets
    input_shares: Array | None
    labor_shares: Array
    final_shares: Array
    output: Array
    value_added: Array
    deficit: Array
    total: float


def per_region(values: Array, matrices: Array) -> Array:
    """Multiply (draws, sectors, regions) by each region's matrix, from the right."""
    return (np.ascontiguousarray(values.transpose(2, 0, 1)) @ matrices).transpose(1, 2, 0)


def frictions(inputs: Inputs) -> tuple[Positions, Array, Array]:
    """The cells that change, and the factors on their flows with and without tariffs."""
    cells, shifts = moving_cells(inputs, (COVARIATES, "trade_cost", "tariff"))
    theta, effect, tariff = inputs["trade_elasticity"], np.zeros((1, 1)), np.zeros((1, 1))
    for name, shift in shifts.items():
        power = 1.0 if name == COVARIATES else -theta[:, cells % theta.shape[1]]
        if name == "tariff":
            tariff = np.log1p(shift.values) - np.log1p(shift.old)
            effect = effect + power * tariff
        else:
            effect = effect + log_effect(power, shift.values)
    gross, net = (np.exp(each)[:, : len(cells), None] for each in (effect, effect - tariff))
    return cells, gross, net


@dataclass(frozen=True, eq=False)
class InputOutputState(Evaluated):
    """A new net flow is its baseline share times its friction, its `seller` and its `buyer`.

    `cost` and `price` are in logs. `sums` holds the sums over partners.
    """

    wage: Array
    cost: Array
    price: Array
    income: Array
    spending: Array
    seller: Array
    buyer: Array
    sums: tuple[Array, Array, Array]


class InputOutputEquations(SectorEquations[InputOutputState]):
    """Prices equal costs, and output equals sales, in every region and sector.

    The unknowns are each sector's producer price and output, or without input links the wage.
    """

    def __init__(self, tables: InputOutputShares, rule: str, inputs: Inputs) -> None:
        sectors, regions = tables.output.shape
        super().__init__(inputs, 1 if tables.input_shares is None else 2 * sectors, regions)
        self.tables, self.rule = tables, rule
        self.theta = inputs["trade_elasticity"][:, :, None]
        self.productivity = np.log(inputs.shock("productivity")).swapaxes(1, 2)
        self.cells, gross, self.net_factors = frictions(inputs)
        self.gross = Shocked(tables.gross, self.cells, gross)
        self.net = Shocked(tables.net, self.cells, self.net_factors)

    def at(self, x: Array, held: InputOutputState | None) -> InputOutputState:
        base, links = self.tables, self.tables.input_shares
        if links is None:
            labor, used = base.value_added * np.exp(x[:, 0]), None
            producer_price = x - self.productivity
        else:
            producer_price, growth = np.split(x, 2, axis=1)
            output = base.output * np.exp(growth)
            labor = np.einsum("sr,dsr->dr", base.labor_shares, output)
            used = per_region(output, links.swapaxes(1, 2))
        wage = labor / base.value_added
        world = held.balances.world if held else labor.sum(axis=1, keepdims=True)
        deficit = deficits(self.rule, base.deficit, wage, labor, world)

        seller = np.exp(-self.theta * producer_price)
        gross = held.sums[0] if held else self.gross.over_origins(seller)
        net = held.sums[1] if held else self.net.over_origins(seller)
        access, own = gross + self.gross.own * seller, self.net.own * seller
        price = np.log(access) / -self.theta
        income, spending = self._spending(labor + deficit, 1 - (net + own) / access, used)
        buyer = spending / access
        abroad = held.sums[2] if held else self.net.over_destinations(buyer)
        exports = seller * abroad
        sales = exports + own * buyer

        if links is None:
            output = sales * (labor / sales.sum(axis=1))[:, None]
        balances = Balances(output, sales, exports, net * buyer, deficit, world)
        if links is None:
            cost, gaps = x, np.log(balances.trade_balance())[:, None]
        else:
            cost = base.labor_shares * np.log(wage)[:, None] + per_region(price, links)
            markups = producer_price + self.productivity - cost
            gaps = np.concatenate([markups, balances.gaps(base.output > 0, growth)], axis=1)
        sums = (gross, net, abroad)
        return InputOutputState(
            gaps, balances, wage, cost, price, income, spending, seller, buyer, sums
        )

    def _spending(self, untaxed: Array, taxed: Array, used: Array | None) -> tuple[Array, Array]:
        """Income with tariff revenue, and spending on each sector.

        `untaxed` is wages plus the deficit, `taxed` the share of each sector's spending that goes
        in tariffs, and `used` what firms spend on its goods.
        """
        shares = self.tables.final_shares
        income = untaxed if used is None else untaxed + np.einsum("dsr,dsr->dr", taxed, used)
        income = income / (1 - np.einsum("dsr,sr->dr", taxed, shares))
        income[income <= 0] = np.nan
        spending = shares * income[:, None]
        return income, spending if used is None else spending + used
