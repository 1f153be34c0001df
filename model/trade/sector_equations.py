"""What the models with sectors share: market clearing, deficits and a preconditioner.

Their unknowns are (draws, rows, regions), flattened: a row of log costs and a row of log revenues
for each sector, from which wages follow, or a single row of log wages when those determine all
the rest. World labour income is the numeraire.
"""

from abc import abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

import numpy as np

from ...data_schemas.core.arrays import Array, Mask
from ..core.contract import System
from ..core.inputs import Inputs

DIFFERENCED = 300
"""Unknowns up to which inverting the whole Jacobian is cheapest."""
STEP = 1e-7
SLOW_DIRECTIONS, SWEEPS = 16, 4


@dataclass(frozen=True, eq=False)
class Balances:
    """Levels in shares of world labour income: (draws, sectors, regions) or (draws, regions)."""

    revenue: Array
    sales: Array
    exports: Array
    imports: Array
    deficit: Array
    world: Array

    def trade_balance(self) -> Array:
        """Each region's receipts from abroad over its payments, which keeps its digits near
        autarky. They can only all be equal at 1, which leaves room for the numeraire."""
        lent = np.maximum(self.deficit, 0)
        paid = self.imports.sum(axis=1) + (lent - self.deficit)
        return np.asarray((self.exports.sum(axis=1) + lent) / (paid * self.world))

    def gaps(self, active: Mask, log_revenue: Array) -> Array:
        """Each sector's sales over its revenue, in logs, with the region's total replaced by its
        trade balance. Revenue that is always zero is pinned."""
        scale = self.trade_balance() * self.revenue.sum(axis=1) / self.sales.sum(axis=1)
        return np.where(active, np.log(self.sales / self.revenue * scale[:, None]), -log_revenue)


@dataclass(frozen=True, eq=False)
class Evaluated:
    gaps: Array
    balances: Balances


StateT = TypeVar("StateT", bound=Evaluated)


@dataclass(frozen=True, eq=False)
class _BlockInverse:
    """Inverse blocks (regions, equations, unknowns), then a correction along slow directions."""

    blocks: Array
    slow: Array
    correction: Array

    def local(self, residuals: Array) -> Array:
        regions, rows, _ = self.blocks.shape
        grouped = residuals.reshape(-1, rows, regions).transpose(2, 0, 1)
        steps = np.ascontiguousarray(grouped, dtype=self.blocks.dtype) @ self.blocks
        return steps.transpose(1, 2, 0).reshape(residuals.shape)

    def __call__(self, residuals: Array) -> Array:
        steps = self.local(residuals)
        return np.asarray(steps + (steps @ self.slow.T) @ self.correction, dtype=float)


class SectorEquations(System, Generic[StateT]):
    """A system whose regions meet only through sums over partners.

    The unknowns are measured from the inputs' "start", the solved baseline, when there is one.
    A system of one draw takes any number of points at once.
    """

    def __init__(self, inputs: Inputs, rows: int, regions: int) -> None:
        self.shape, self.unknowns = (rows, regions), rows * regions
        self._start = inputs.values.get("start", np.zeros((1, 1)))
        self._last: tuple[Array, StateT] | None = None

    @abstractmethod
    def at(self, x: Array, held: StateT | None) -> StateT:
        """The economy at x, (draws, rows, regions), with the sums over partners from `held`."""

    def state(self, x: Array) -> StateT:
        if self._last is None or self._last[0] is not x:
            self._last = x, self.at((x + self._start).reshape(-1, *self.shape), None)
        return self._last[1]

    def residuals(self, x: Array) -> Array:
        return self.state(x).gaps.reshape(len(x), -1)

    def redundant_condition(self, x: Array) -> Array:
        now = self.state(x).balances
        unsold = np.abs(now.sales.sum(axis=1) / now.revenue.sum(axis=1) - 1).max(axis=1)
        return np.asarray(unsold + np.abs(now.world[:, 0] - 1))

    def preconditioner(self, x: Array) -> Callable[[Array], Array] | None:
        """Each region's own Jacobian with its partners held still, made exact along the directions
        in which that errs most. A few sweeps of block Arnoldi find those directions."""
        if self.unknowns <= DIFFERENCED:
            return None
        now, rows = self.state(x), self.shape[0]
        centre = (x + self._start).reshape(1, *self.shape)
        moved = self.at(centre + STEP * np.eye(rows)[:, :, None], now).gaps
        blocks: Array = np.nan_to_num(
            (moved - now.gaps).transpose(2, 0, 1) / STEP, posinf=0, neginf=0
        )
        try:
            blocks = np.linalg.inv(blocks)
        except np.linalg.LinAlgError:
            blocks = np.linalg.pinv(blocks)
        slow: Array = np.zeros((0, self.unknowns))
        images = slow
        local = _BlockInverse(blocks, slow, slow).local
        # Start from moves in whole regions' price levels, which their partners resist least.
        levels = np.random.default_rng(0).standard_normal((SLOW_DIRECTIONS, *self.shape)) / 100
        fresh: Array = levels + 100 * levels[:, :1]
        fresh[0] = 1
        fresh = fresh.reshape(SLOW_DIRECTIONS, -1)
        for _ in range(SWEEPS):
            fresh = np.linalg.qr((fresh - (fresh @ slow.T) @ slow).T)[0].T
            moved = self.at(centre + 10 * STEP * fresh.reshape(-1, *self.shape), None).gaps
            image = local(np.nan_to_num(moved - now.gaps).reshape(fresh.shape) / (10 * STEP))
            slow, images, fresh = np.vstack([slow, fresh]), np.vstack([images, image]), image
        correction = np.linalg.pinv(images @ slow.T) @ (slow - images)
        return _BlockInverse(
            *(np.ascontiguousarray(a, np.float32) for a in (blocks, slow, correction))
        )
