"""The equilibrium conditions of Li's (2023) model of online and store retail, in log changes.

Workers sort with elasticity ν, and structures h, with share β, are fixed in each activity. With y
a region's income and v an activity's value added, that gives everything about the activity:

    employment  v − y        wage  y + (v − y)/ν        unit cost ω  y + k·(v − y) − β·h

where k = β + (1 − β)/ν. Retail sales are then linear in v, so they have closed forms, and five
kinds of unknown remain: y, spending e, retail prices p, manufacturers' sales, and for each sector
the index of all the places where an online seller could settle. Fixed locations are the case
φ = σ − 1 and ρ = 0 of chosen ones. Arrays are (draws, sector or 1, region).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...data_schemas.core.arrays import Array, Positions
from ..core.contract import System
from ..core.inputs import Inputs, log_effect
from ..trade.numeraire import Numeraire
from ..trade.partner_sums import Shocked
from .baseline import EcommerceBaseline, by_activity, portion

DIFFERENCED = 700
"""Unknowns up to which inverting the Jacobian is cheaper than iterating with its blocks."""
_START = {"start": 2, "start_income": 3, "start_price": 3, "start_supply": 3}
"""The inputs that describe a solved baseline, with their number of axes."""


@dataclass(frozen=True)
class Closure:
    """The model's settings. Without a `numeraire`, national value added is fixed."""

    chosen: bool
    indexed: bool
    numeraire: Numeraire | None


class _Trade(Shocked):
    """Sums over all partners, a region's trade with itself included."""

    def over_origins(self, weights: Array) -> Array:
        return np.asarray(super().over_origins(weights) + self.own * weights)

    def over_destinations(self, weights: Array) -> Array:
        return np.asarray(super().over_destinations(weights) + self.own * weights)


def _power(base: Array, exponents: Array, cells: Positions) -> Array:
    """Each cell to its sector's exponent; a single row when all draws agree."""
    exponents = exponents[:1] if (exponents == exponents[0]).all() else exponents
    return np.asarray(np.exp(log_effect(exponents[:, cells % exponents.shape[1]], base)))


def _moved_cells(inputs: Inputs, *names: str) -> tuple[Positions, list[Array]]:
    """The cells that shocks by pair touch, and each one's values there."""
    shifts = [inputs.shifts[name] for name in names]
    cells = max((shift.cells for shift in shifts), key=len)
    return cells, [s.values if len(s.cells) else s.baseline.flat[cells][None] for s in shifts]


def wholesale_frictions(inputs: Inputs) -> tuple[Positions, Array]:
    """The wholesale flows that change, and their factors."""
    cells, (cost,) = _moved_cells(inputs, "wholesale_cost")
    return cells, _power(cost, -inputs["trade_elasticity"], cells)


def online_frictions(inputs: Inputs) -> tuple[Positions, Array, Array]:
    """The online flows that change, with the factors on what buyers pay and sellers receive."""
    cells, (cost, match, tax) = _moved_cells(
        inputs, "shipping_cost", "match_efficiency", "online_tax"
    )
    price = cost * ((1 + tax) / match if tax.any() else 1 / match)
    paid = _power(price, 1 - inputs["retailer_elasticity"], cells)
    return cells, paid, paid / (1 + tax) if tax.any() else paid


def _total(values: Array) -> Array:
    return np.asarray(values.sum(axis=(1, 2), keepdims=True))


def _by_region(values: Array) -> Array:
    return np.asarray(values.sum(axis=1, keepdims=True))


@dataclass(frozen=True, eq=False)
class EcommerceState:
    """The economy at given unknowns. Money is in shares of baseline national value added.

    In log changes: `income` (Φ^(1/ν)), `spending`, `price` (of all consumption), `home_return`,
    and by sector `retail_price`, `online_cost`, `store_cost`, `supply` (Ŝ·ĉ^(1−σ)) and `online`
    (sales). As factors: `growth` of value added by activity, and the `online_share` of spending.
    `ends` are the seller's and the buyer's factors on online flows, and then on wholesale ones.
    """

    x: Array
    income: Array
    spending: Array
    price: Array
    home_return: Array
    retail_price: Array
    online_cost: Array
    store_cost: Array
    supply: Array
    online: Array
    growth: Array
    online_share: Array
    product: Array
    rebate: Array
    transfer: Array
    budget: Array
    gaps: tuple[Array, ...]
    ends: tuple[Array, Array, Array, Array]

    def as_start(self) -> dict[str, Array]:
        """Inputs that measure the unknowns, and size the policies, from this equilibrium."""
        return dict(zip(_START, (self.x, self.income, self.price, self.supply), strict=True))


class EcommerceEquations(System):
    """Labour markets, budgets, retail price indices, wholesale markets and sellers' choices.

    When deficits are `purged`, a scenario's inputs also hold the world that it starts from: see
    `EcommerceState.as_start`.
    """

    def __init__(
        self, economy: EcommerceBaseline, closure: Closure, inputs: Inputs, purged: bool = False
    ) -> None:
        self.economy, self.closure = economy, closure
        self.deficit = (economy.spending - economy.product) * (not purged)
        self._start, income, self._old_price, sellers = (
            inputs.values.get(name, np.zeros((1,) * axes)) for name, axes in _START.items()
        )
        self._old_income = economy.income * np.exp(income)
        sectors, regions = economy.stores.shape
        self.unknowns = (2 + 2 * sectors) * regions + sectors * closure.chosen
        sigma, theta = inputs["retailer_elasticity"], inputs["trade_elasticity"]
        self.epsilon, self.theta = sigma[:, :, None] - 1, theta[:, :, None]
        self.nu = inputs["labor_supply_elasticity"][:, None]
        beta = inputs["structures_share"][:, None]
        self.k = beta + (1 - beta) / self.nu
        self.phi = self.epsilon
        self.rho: Array = np.zeros((1, 1, 1))
        if closure.chosen:
            self.phi = inputs["seller_dispersion"][:, :, None]
            self.rho = inputs["seller_correlation"][:, :, None]

        def logs(name: str) -> Array:
            return np.log(inputs.shock(name)).swapaxes(1, 2)

        self.productivity = logs("productivity")
        self.services_productivity = np.log(inputs.shock("services_productivity"))[:, None]
        self.online_saving, self.store_saving = (
            logs(f"{trade}_productivity") + economy.margin * beta * logs(f"{trade}_capacity")
            for trade in ("online", "store")
        )
        self.prominence = inputs.shock("prominence").swapaxes(1, 2)
        self.crowding: Array | float = 1.0
        if inputs.changes("prominence"):
            supply = np.exp(sellers) * np.ones(economy.stores.shape)
            plain, shown = (
                (each[:, :, None] @ economy.online)[:, :, 0]
                for each in (supply, supply * self.prominence)
            )
            self.crowding = portion(plain, shown, 1.0)
        grant = inputs.shock("transfer")[:, None] * self._old_income
        self.grant = grant - _total(grant) * self._old_income / _total(self._old_income)
        self.pooled, self.equalised = (
            inputs.shock(name).reshape(-1, 1, 1) for name in ("pooled_revenue", "equal_gains")
        )

        self.wholesale = _Trade(economy.wholesale_market, *wholesale_frictions(inputs))
        cells, paid, received = online_frictions(inputs)
        self.paid = self.received = _Trade(economy.online_market, cells, paid)
        if received is not paid:
            self.received = _Trade(economy.online_market, cells, received)
        self._last: EcommerceState | None = None

    def _unpack(self, x: Array) -> tuple[Array, Array, Array, Array, Array]:
        sectors, regions = self.economy.stores.shape
        local = x[:, : (2 + 2 * sectors) * regions].reshape(len(x), -1, regions)
        places = x[:, -sectors:, None] if self.closure.chosen else np.zeros((1, 1, 1))
        return local[:, :1], local[:, 1:2], local[:, 2:-sectors], local[:, -sectors:], places

    def _online_sales(self, xi: Array, y: Array, places: Array) -> Array:
        """Sellers' sales v, which solve v = −φ/(1−ρ)·(xi + γk·v) − ρ·places + entry·wage."""
        slope, entry = self.phi / (1 - self.rho), 1 - self.phi / self.epsilon
        pull = entry * (1 - 1 / self.nu) * y - slope * xi - self.rho * places
        return pull / (1 + slope * self.economy.margin * self.k - entry / self.nu)

    def _policy(self, y: Array, price: Array, revenue: Array, world: Array) -> tuple[Array, Array]:
        """Each region's tax rebate and net transfer. The transfers sum to zero."""
        old = self._old_income
        rebate = revenue + self.pooled * (_total(revenue) * old / _total(old) - revenue)
        transfer = self.grant * world
        if self.equalised.any():
            means = self.economy.income * np.exp(y) + rebate + transfer
            needs = old * np.exp(price - self._old_price)
            transfer = transfer + self.equalised * (needs * _total(means) / _total(needs) - means)
        return rebate, transfer

    def state(self, x: Array) -> EcommerceState:
        if self._last is not None and self._last.x is x:
            return self._last
        base, epsilon, k, gamma = self.economy, self.epsilon, self.k, self.economy.margin
        y, e, p, made, places = self._unpack(x + self._start)

        maker = np.exp(-self.theta * (y + k * (made - y) - self.productivity))
        sourcing = self.wholesale.over_origins(maker)
        cost = gamma * (1 - k) * y - (1 - gamma) * np.log(sourcing) / self.theta  # before γk·v
        stores = (e + epsilon * (p - cost + self.store_saving)) / (1 + epsilon * gamma * k)

        softness = np.exp(epsilon * p) * self.crowding
        buyer = base.goods * np.exp(e) * softness
        reach = self.received.over_destinations(buyer) * self.prominence
        access = np.log(portion(reach, base.online_sales, 1.0))
        xi = cost - self.online_saving - access / epsilon
        online = self._online_sales(xi, y, places)
        seller = np.exp(online - access) * self.prominence
        paid = self.paid.over_origins(seller)
        revenue: Array = np.zeros((1, 1, 1))
        if self.received is not self.paid:
            revenue = _by_region(buyer * (paid - self.received.over_origins(seller)))

        growth = np.exp(by_activity(e, made, online, stores))
        _, _, sold_online, sold_in_stores = np.split(growth, 1 + np.arange(3) * p.shape[1], axis=1)
        bought = (1 - gamma) * (base.online_sales * sold_online + base.stores * sold_in_stores)
        orders = maker * self.wholesale.over_destinations(bought / sourcing)

        services_price = y + k * (e - y) - self.services_productivity
        price = (base.services * services_price + _by_region(base.goods * p)) / base.spending
        home = price if self.closure.indexed else np.zeros((1, 1, 1))
        product = _by_region(base.value_added * growth)
        world = _total(product)
        rebate, transfer = self._policy(y, price, revenue, world)
        budget = product + self.deficit * world + rebate + transfer
        numeraire = self.closure.numeraire
        unit = np.log(world) if numeraire is None else numeraire.level(y, price)

        working = _by_region(base.employment * growth) * np.exp(-y)
        online_share = paid * softness
        gaps = [
            np.log(working + base.idle * np.exp(self.nu * (home - y))),
            np.log(budget / base.spending) - e - unit,  # Walras' law leaves room for the numeraire
            np.log(online_share + base.store_share * np.exp(stores - e)),
            np.log(portion(orders, base.output, 1.0)) - made,
        ]
        if self.closure.chosen:
            appeal = np.exp(-self.phi / (1 - self.rho) * (xi + gamma * k * online))
            gaps.append(np.log((base.sellers * appeal).sum(axis=2, keepdims=True)) - places)
        self._last = EcommerceState(
            x=x,
            income=y,
            spending=e,
            price=price,
            home_return=home,
            retail_price=p,
            online_cost=cost - self.online_saving + gamma * k * online,
            store_cost=cost - self.store_saving + gamma * k * stores,
            supply=online - access,
            online=online,
            growth=growth,
            online_share=online_share,
            product=product,
            rebate=rebate,
            transfer=transfer,
            budget=budget,
            gaps=tuple(gaps),
            ends=(seller, buyer, maker, bought / sourcing),
        )
        return self._last

    def residuals(self, x: Array) -> Array:
        return np.concatenate([gap.reshape(len(x), -1) for gap in self.state(x).gaps], axis=1)

    def redundant_condition(self, x: Array) -> Array:
        """The nation spends what it earns."""
        now = self.state(x)
        spent = self.economy.spending * np.exp(now.spending)
        return np.asarray(np.log(_total(spent) / _total(now.budget)).reshape(-1))

    def preconditioner(self, x: Array) -> Callable[[Array], Array] | None:
        """Each region's own block of the Jacobian, and exact columns for nationwide moves.

        Moving every region at once with random signs shows all the blocks in a few evaluations,
        since the effects of the other regions cancel.
        """
        if self.unknowns <= DIFFERENCED:
            return None
        sectors, regions = self.economy.stores.shape
        kinds, step = 2 + 2 * sectors, 1e-7
        size, at_x = kinds * regions, self.residuals(x)

        def slopes(moves: Array) -> Array:
            return (self.residuals(x + step * moves) - at_x) / step

        signs = np.random.default_rng(0).choice([-1.0, 1.0], (32, regions))
        blocks = np.empty((regions, kinds, kinds))
        for kind in range(kinds):
            moves = np.zeros((len(signs), self.unknowns))
            moves[:, kind * regions : (kind + 1) * regions] = signs
            seen = slopes(moves)[:, :size].reshape(len(signs), kinds, regions)
            blocks[:, :, kind] = (seen * signs[:, None]).mean(axis=0).T
        local = np.linalg.pinv(np.nan_to_num(blocks))
        mode = np.concatenate([np.arange(size) // regions, kinds + np.arange(self.unknowns - size)])
        national = (mode == np.arange(mode[-1] + 1)[:, None]).astype(float)
        weights = np.append(np.tile(self.economy.product[0], kinds), np.ones(self.unknowns - size))
        response, average = np.nan_to_num(slopes(national)), (national * weights).T
        coarse = average @ np.linalg.pinv(response @ average)

        def inverse(residuals: Array) -> Array:
            amounts = residuals @ coarse
            move, left = amounts @ national, residuals - amounts @ response
            own = left[:, :size].reshape(-1, kinds, regions).transpose(2, 1, 0)
            move[:, :size] += (local @ own).transpose(2, 1, 0).reshape(-1, size)
            return np.asarray(move)

        return inverse
