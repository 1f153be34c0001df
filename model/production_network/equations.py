"""The equilibrium of Arkolakis, Huneeus and Miyauchi (2023, appendix B.4), in changes.

Sector k in region u sells to sector l in region d. With b = λB/γB from k, s = λS/γS from l and
δ = 1/(1 − b − s); C firms' costs, e the price of search, N firms, G the buyer's access to
suppliers, R revenue, A productivity, L population and K the frictions' effect on flows:

    ê = ŵ^μ · (Ĉ · Â^ρ)^(1−μ),     N̂ = R̂ / ŵ,     ŵ · L̂ = Σ_k (k's share of labour income) · R̂_k
    X̂_ud,kl = K̂ · [N̂_uk^(λB−b) · ê_uk^(−b) · Ĉ_uk^(1−σ)]^δ · [N̂_dl^(λS−s) · ê_dl^(−s) · ŵ_d / Ĝ]^δ
    Σ_u X'_ud,kl = R̂_dl · Σ_u X_ud,kl,              Ĉ_dl = ŵ_d^β_L · Π_k Ĝ_d,kl^(β_kl/(1−σ_k)) / Â

Ĉ follows a given firm, whereas the paper's C* is that of a firm with productivity 1. Costs fall
with productivity at the rate ρ, so C* changes by Ĉ·Â^ρ.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...data_schemas.core.arrays import Array, Positions
from ..core.contract import COVARIATES
from ..core.inputs import Inputs, log_effect
from ..trade.deficits import deficits
from ..trade.partner_sums import Markets, Shocked, moving_cells
from ..trade.sector_equations import Balances, Evaluated, SectorEquations

MATCHING = ("matching_efficiency", "buyer_search_cost", "supplier_search_cost", "matching_friction")


@dataclass(frozen=True, eq=False)
class ProductionNetworkValues:
    """The baseline, in any unit of value.

    `flows` and `links` have a market for each (sector, buyer sector). `flows` is in shares of
    `purchases`, (sector, buyer sector, region). `sales` and `final` are (sector, region); with
    no `final`, revenue follows from the labour share. `markets` is (regions, regions): the weight
    of each region's people in each region's labour market, when people move.
    """

    flows: Markets
    links: Markets | None
    purchases: Array
    sales: Array
    final: Array | None
    markets: Array | None = None


class Primitives:
    """A batch's parameters and baseline accounts, each (draws, sectors, regions) or with ones.

    Those by pair of sectors are (draws, sector, buyer sector, regions or 1). Cost shares are read
    off the data at the elasticity "calibrated_at" when the inputs have one.
    """

    def __init__(self, economy: ProductionNetworkValues, inputs: Inputs) -> None:
        def by_sector(name: str) -> Array:
            return inputs[name].reshape(inputs.size, -1, 1)

        self.sigma = by_sector("substitution_elasticity")
        self.mu = by_sector("advertising_labor_share")
        self.gamma_b = by_sector("buyer_search_curvature")
        self.gamma_s = by_sector("supplier_search_curvature")
        self.lambda_b = by_sector("buyer_matching_elasticity")
        self.lambda_s = by_sector("supplier_matching_elasticity")
        self.b, self.s = self.lambda_b / self.gamma_b, self.lambda_s / self.gamma_s
        self.delta = 1 / (1 - self.b[:, :, None] - self.s[:, None])
        sigma = by_sector("calibrated_at") if "calibrated_at" in inputs.values else self.sigma
        markup, bought = sigma / (sigma - 1), economy.purchases.sum(axis=0)[None]
        if economy.final is None:
            revenue = bought * markup / (1 - by_sector("labor_share"))
        else:
            revenue = (economy.sales + economy.final)[None]
        world = (revenue - bought).sum(axis=(1, 2), keepdims=True)
        self.unit, self.revenue = 1 / world, revenue / world
        self.labor = (revenue - bought) / world
        final = self.revenue - economy.sales / world
        self.income, self.spending = self.labor.sum(axis=1), final.sum(axis=1)
        self.alpha = np.ones((1, 1, 1)) if economy.final is None else final / self.spending[:, None]
        self.per_purchase = markup / np.where(revenue > 0, revenue, np.inf)
        self.uncapped = self.per_purchase * bought
        if "labor_share_floor" in inputs.values:
            most = 1 - by_sector("labor_share_floor")
            self.per_purchase = self.per_purchase * most / np.maximum(self.uncapped, most)
        self.beta = 1 - self.per_purchase * bought
        self._purchases = economy.purchases

    @cached_property
    def variety(self) -> Array:
        """Σ_h β_hk/(σ_h − 1): the fall in costs when a firm has more suppliers of every kind."""
        weighted = np.einsum("dk,klr->dlr", 1 / (self.sigma[:, :, 0] - 1), self._purchases)
        return np.asarray(weighted * self.per_purchase)

    @property
    def profit(self) -> Array:
        """The part of variable profit that search leaves, (σ − 1)/δ₁ in the paper."""
        return np.asarray(1 - 1 / self.gamma_b - (self.sigma - 1) * self.variety / self.gamma_s)


def frictions(inputs: Inputs, p: Primitives, links: bool = False) -> tuple[Positions, Array]:
    """The cells that change, and the log of their effect on flows, or on links, (draws, cells,
    markets in a cell). A change that comes through covariates counts as an iceberg cost."""
    iceberg = p.delta - links
    powers = {
        COVARIATES: iceberg / p.delta,
        "iceberg_friction": iceberg / p.delta,
        "trade_cost": iceberg * (1 - p.sigma[:, :, None]),
        "matching_efficiency": p.delta,
        "buyer_search_cost": -p.delta * p.b[:, :, None],
        "supplier_search_cost": -p.delta * p.s[:, None],
        "matching_friction": np.ones_like(p.delta),
    }
    (cells, shifts), effect = moving_cells(inputs, powers), None
    for name, shift in shifts.items():
        groups = shift.baseline[0, 0].size
        term = powers[name].reshape(inputs.size, groups, -1).take(cells % groups, axis=1)
        if np.isinf(shift.distinct).any():
            term = log_effect(term, shift.values[:, :, None])
        else:  # in place, since this is the largest array of a draw
            term *= np.log(shift.values)[:, :, None]
        effect = term if effect is None else np.add(effect, term, out=effect)
    return cells, np.zeros((1, 0, 1)) if effect is None else effect


@dataclass(frozen=True, eq=False)
class ProductionNetworkState(Evaluated):
    """Log changes by region or by sector and region, and the two sides of each market.

    A new flow is its baseline share times its friction, its `seller` and its `buyer`. `access`
    is the sum over origins of the first three. `sums` holds the sums over other regions.
    """

    wage: Array
    population: Array
    spending: Array
    price: Array
    welfare: Array
    cost: Array
    firms: Array
    search: Array
    seller: Array
    buyer: Array
    access: Array
    sums: tuple[Array, Array, Array]


class ProductionNetworkEquations(SectorEquations[ProductionNetworkState]):
    """Costs, revenues and, when people move, populations, in every region.

    People move when the inputs hold "settled": log welfare in the baseline, at which they stay.
    """

    def __init__(self, economy: ProductionNetworkValues, rule: str, inputs: Inputs) -> None:
        self.sectors, regions = economy.sales.shape
        self.economy, self.rule, self.p = economy, rule, Primitives(economy, inputs)
        self.settled = inputs.values.get("settled")
        super().__init__(inputs, 2 * self.sectors + (self.settled is not None), regions)
        self.mobility = inputs.values.get("migration_elasticity", np.zeros(1))[:, None]
        self.population = np.log(inputs.shock("population"))
        productivity = np.log(inputs.shock("productivity"))
        self.productivity = productivity.reshape(len(productivity), regions, -1).swapaxes(1, 2)
        self.unmoved: Array | float = 0.0
        if productivity.any():
            p = self.p
            rho = 1 + (p.sigma - 1) * p.variety / (p.gamma_s * p.profit)
            self.unmoved = np.where(self.productivity != 0, rho * self.productivity, 0.0)
        cells, effect = frictions(inputs, self.p)
        self.flows = Shocked(economy.flows, cells, np.exp(effect, out=effect))

    def at(self, x: Array, held: ProductionNetworkState | None) -> ProductionNetworkState:
        base, p, count = self.economy, self.p, self.sectors
        cost, growth = x[:, :count], x[:, count : 2 * count]
        population = self.population if self.settled is None else x[:, -1]
        grown = np.exp(growth)
        income = (p.labor * grown).sum(axis=1)
        world = held.balances.world if held else income.sum(axis=1, keepdims=True)
        deficit = deficits(self.rule, p.spending - p.income, income / p.income, income, world)
        spending = np.where(income + deficit > 0, income + deficit, np.nan)
        wage = np.log(income / p.income) - population
        w = wage[:, None]
        firms, search = growth - w, p.mu * w + (1 - p.mu) * (cost + self.unmoved)

        flat, square = (-1, count**2, x.shape[2]), (-1, count, count, x.shape[2])
        supply = (p.lambda_b - p.b) * firms - p.b * search + (1 - p.sigma) * cost
        seller = p.delta * supply[:, :, None]
        seller = np.exp(seller, out=seller).reshape(flat)
        inflow = held.sums[0] if held else self.flows.over_origins(seller)
        own = self.flows.own * seller
        access = (inflow + own).reshape(square)
        buyer = np.divide(base.purchases, access)
        buyer *= (grown * p.unit)[:, None]
        abroad = held.sums[1] if held else self.flows.over_destinations(buyer.reshape(flat))
        exports = np.einsum("...klr,...klr->...kr", seller.reshape(square), abroad.reshape(square))
        local = np.einsum("dklr,dklr->dkr", own.reshape(square), buyer)
        imports = np.einsum("...mr,...mr->...r", inflow, buyer.reshape(flat))[:, None]
        sales = exports + local + p.alpha * spending[:, None]
        balances = Balances(p.revenue * grown, sales, exports, imports, deficit, world)

        # log Ĝ_kl = common_l + (log access_kl − log R̂_l)/δ_kl, weighted by β_kl/(1 − σ_k).
        common = w + (p.lambda_s - p.s) * firms - p.s * search
        reach = np.log(access)
        reach -= growth[:, None]
        reach *= base.purchases
        weights = 1 / (p.delta * (p.sigma[:, :, None] - 1))
        reach = np.einsum("dklr,dkl->dlr", reach, weights[..., 0]) * p.per_purchase
        implied = p.beta * w - p.variety * common - reach - self.productivity
        gaps = [cost - implied, balances.gaps(p.revenue > 0, growth)]

        spent = np.log(spending / p.income)
        found = (1 - 1 / p.gamma_b) * firms + (spent[:, None] - search) / p.gamma_b
        price = (p.alpha * (cost + found / (1 - p.sigma))).sum(axis=1)
        welfare, crowd = spent - population - price, world
        if self.settled is not None and base.markets is not None:
            appeal = self.population + self.mobility * (welfare - self.settled)
            crowd = held.sums[2] if held else self._crowd(base.markets, appeal)
            gaps.append((population - appeal + crowd)[:, None])
        return ProductionNetworkState(
            np.concatenate(gaps, axis=1),
            balances,
            wage,
            population,
            spending,
            price,
            welfare,
            cost,
            firms,
            search,
            seller,
            buyer.reshape(flat),
            access,
            (inflow, abroad, crowd),
        )

    def _crowd(self, markets: Array, appeal: Array) -> Array:
        """What keeps each labour market's population at its total (equation C.1)."""
        return np.asarray(np.log(np.exp(appeal) @ markets / (np.exp(self.population) @ markets)))

    def link_sides(self, now: ProductionNetworkState) -> tuple[Array, Array]:
        """The seller's and the buyer's factors on links: on flows, less on the value of a link."""
        p, growth = self.p, (now.firms + now.wage[:, None])[:, None]
        seller = now.seller.reshape(now.access.shape) * np.exp((p.sigma - 1) * now.cost)[:, :, None]
        demand = (p.lambda_s - p.s) * now.firms - p.s * now.search
        buyer = np.exp(demand[:, None] + (growth - np.log(now.access)) * (1 - 1 / p.delta))
        return seller.reshape(now.seller.shape), buyer.reshape(now.seller.shape)
