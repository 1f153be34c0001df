"""The equilibrium conditions of one-sector structural gravity, in changes.

With θ the trade elasticity, ψ the supply elasticity, p the producer price, P the price index,
A productivity, L population, τ iceberg costs, t one plus the tariff and b the covariates' effect:

    X'_od = X_od · b̂ · τ̂^(−θ) · t̂^(−θ−1) · p̂_o^(−θ) · Ê_d · P̂_d^θ      (flows net of tariffs)
    ŵ = (Â·p̂)^(1+ψ) · P̂^(−ψ),      Y' = Y · L̂ · ŵ,      Σ_o X'_od = Y'_d + D'_d

See Dekle, Eaton and Kortum (2007), and Allen, Arkolakis and Takahashi (2020) for ψ.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ...data_schemas.core.arrays import Array
from ..core.contract import COVARIATES, System
from ..core.inputs import Inputs, Shift, log_effect
from ..trade.deficits import deficits
from ..trade.partner_sums import Markets, Shocked, ShockedByDraw

DIFFERENCED = 150
"""Regions up to which inverting the Jacobian is cheaper than iterating with its diagonal."""


class ArmingtonBaseline:
    """Baseline flows net of tariffs, in shares of world output.

    They are (origin, destination), or (draws, origin, destination) if each draw has its own.
    """

    def __init__(self, flows: Array, tariffs: Array | None = None) -> None:
        self.total = flows.sum(axis=(-2, -1))
        self.flows, self.tariffs = flows / self.total[..., None, None], tariffs
        gross = self.flows if tariffs is None else self.flows * (1 + tariffs)
        self.output, self.spending = self.flows.sum(axis=-1), gross.sum(axis=-2)
        self.net_market = Markets(self.flows.copy())
        self.gross_market = self.net_market if tariffs is None else Markets(gross)
        foreign = self.net_market.foreign
        self.exports, self.imports = foreign.sum(axis=-1), foreign.sum(axis=-2)
        deficit = self.imports - self.exports
        self.deficit = np.where(np.abs(deficit) > 1e-12 * self.imports, deficit, 0.0)

    def in_money(self, shares: Array) -> Array:
        """Shares of world output, with draws on their first axis, in the unit of the flows."""
        return np.asarray((shares.T * self.total).T)

    def of_draws(self, rows: Array | None) -> "ArmingtonBaseline":
        """The baselines of some of the draws."""
        if rows is None or np.array_equal(rows, np.arange(len(self.flows))):
            return self
        return ArmingtonBaseline(self.flows[rows.astype(np.intp)], self.tariffs)


def frictions(inputs: Inputs) -> tuple[Shift, Array | None]:
    """The factor on net flows, and t̂ for each of its distinct columns if tariffs change."""
    theta = inputs["trade_elasticity"][:, None]
    theta = theta[:1] if (theta == theta[0]).all() else theta
    touched, factor, tariff = Shift.none(np.ones(1)), None, None
    for name in (COVARIATES, "trade_cost", "tariff"):
        shift = inputs.shifts.get(name)
        if shift is None or not len(shift.cells):
            continue
        touched, effect = shift, shift.distinct
        if name == "trade_cost":
            effect = np.exp(log_effect(-theta, effect))
        elif name == "tariff":
            tariff = (1 + effect) / (1 + shift.distinct_old)
            effect = np.exp(-(theta + 1) * np.log(tariff))
        factor = effect if factor is None else factor * effect
    return touched if factor is None else replace(touched, distinct=factor), tariff


@dataclass(frozen=True, eq=False)
class ArmingtonState:
    """The economy at given producer prices; each array is (draws, regions) or broadcasts to it.

    A new flow is the baseline flow times its friction, its `seller` and its `buyer`.
    """

    x: Array
    wage: Array
    output: Array
    world: Array
    deficit: Array
    seller: Array
    buyer: Array
    own: Array
    exports: Array
    imports: Array


class ArmingtonEquations(System):
    """Each region's trade balance, in the logs of producer prices. World output is the numeraire.

    `rule` is "additive", "multiplicative" or "purged" for the deficits, or "conditional" to hold
    output and purchases fixed. The inputs need `trade_elasticity`; the rest is optional.
    Where each draw has its own baseline, the input `baseline` numbers them.
    """

    def __init__(self, economy: ArmingtonBaseline, rule: str, inputs: Inputs) -> None:
        self.economy = economy = economy.of_draws(inputs.values.get("baseline"))
        self.rule, self.unknowns = rule, economy.output.shape[-1]
        self.theta = inputs["trade_elasticity"][:, None]
        self.psi = inputs.values.get("supply_elasticity", np.zeros(1))[:, None]
        self.productivity, self.population = (
            inputs.shock(name) if name in inputs.shifts else np.ones((1, 1))
            for name in ("productivity", "population")
        )
        self._touched, self._tariff = frictions(inputs)
        self._net = self._shocked(economy.net_market, self._touched.distinct)
        self._last: ArmingtonState | None = None

    def _shocked(self, market: Markets, factors: Array) -> Shocked | ShockedByDraw:
        kind = Shocked if self.economy.flows.ndim == 2 else ShockedByDraw
        return kind(market, self._touched.cells, factors, self._touched.kinds)

    @property
    def taxed(self) -> bool:
        return self._tariff is not None or self.economy.tariffs is not None

    @cached_property
    def _gross(self) -> Shocked | ShockedByDraw:
        factor = self._touched.distinct * (1.0 if self._tariff is None else self._tariff)
        return self._shocked(self.economy.gross_market, factor)

    def access(self, seller: Array, net: Array) -> Array:
        """E·P̂^(−θ), given the same sum net of tariffs."""
        return self._gross.over_origins(seller) + self._gross.own * seller if self.taxed else net

    def price(self, access: Array) -> Array:
        return np.asarray(np.exp(np.log(access / self.economy.spending) / -self.theta))

    def state(self, x: Array) -> ArmingtonState:
        if self._last is not None and self._last.x is x:
            return self._last
        seller = np.exp(-self.theta * x)
        inflow, own = self._net.over_origins(seller), self._net.own * seller
        net = inflow + own
        if self.rule == "conditional":
            wage = np.ones_like(x)
        else:
            wage = np.exp(x) * self.productivity
            if self.psi.any():
                wage = wage * (wage / self.price(self.access(seller, net))) ** self.psi
        growth = wage * self.population
        output = growth * self.economy.output
        world = output.sum(axis=1, keepdims=True)
        deficit = deficits(self.rule, self.economy.deficit, growth, output, world)
        buyer = (output + deficit) / net
        exports = self._net.over_destinations(buyer) * seller
        self._last = ArmingtonState(
            x, wage, output, world, deficit, seller, buyer, own, exports, inflow * buyer
        )
        return self._last

    def residuals(self, x: Array) -> Array:
        """Receipts over payments. They can only all be equal at 1, which leaves room to fold the
        numeraire into every equation and favour no region."""
        now = self.state(x)
        lent = np.maximum(now.deficit, 0)
        balance = np.log((now.exports + lent) / (now.imports + (lent - now.deficit)))
        if self.rule == "conditional":
            balance -= np.vecdot(x, self.economy.output)[:, None]
        else:
            balance -= np.log(now.world)
        if now.buyer.min() <= 0:
            balance[(now.buyer <= 0).any(axis=1)] = np.nan
        return np.asarray(balance)

    def redundant_condition(self, x: Array) -> Array:
        now = self.state(x)
        sales = (now.exports + now.own * now.buyer).sum(axis=1)
        return np.asarray(sales - 1)

    def preconditioner(self, x: Array) -> Callable[[Array], Array] | None:
        """The Jacobian's diagonal, plus the direction in which all prices move together."""
        if self.unknowns <= DIFFERENCED:
            return None
        now = self.state(x)
        purchases, lent = now.output + now.deficit, np.maximum(now.deficit, 0)
        home = now.own * now.buyer / purchases
        income = (self.rule != "conditional") * (1 + self.psi * (1 - home)) * now.output / purchases
        slope = self.theta * now.exports + now.imports * (income + self.theta * home)
        slope = -slope / (now.exports + lent)
        weights = now.output[0] / slope[0] / (now.output / slope).sum()

        def inverse(residuals: Array) -> Array:
            level = -(residuals @ weights)[:, None]
            return np.asarray((residuals + level) / slope + level)

        return inverse
