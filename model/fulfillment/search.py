"""The most profitable network: population-based incremental learning, then local search.

PBIL (Baluja 1994) follows section B.3 of the supplement. A plan is the number of standard
facilities by (kind, site). A site has at most one sortation centre, and only beside a warehouse.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from ...data_schemas.core.arrays import Array
from ..core.distributions import stream
from ..runtime.workers import Workers
from .order_flows import SORTATION, WAREHOUSE
from .profit import Firm, Networks

Plans: TypeAlias = NDArray[np.int16]

POPULATION = 64
LEARNING = 0.1
MUTATION, KEPT = 0.02, 0.95
PATIENCE, GENERATIONS = 20, 200
NEIGHBORS = 8
"""A facility's move is tried to this many of the nearest sites."""
SHORTLIST, PAIRED = 64, 24
CHUNK = 2048


@dataclass(frozen=True, eq=False)
class Search:
    """The firm's problem. `size` is each kind's square feet; 0 rules the kind out."""

    firm: Firm
    size: Array
    most: int

    @property
    def sites(self) -> int:
        return len(self.firm.market.geography.sites)

    def networks(self, plans: Plans) -> Networks:
        return Networks(plans.reshape(len(plans), -1).astype(float), self.size.repeat(self.sites))

    def allowed(self, plans: Plans) -> Plans:
        """The plans with what breaks the rules taken out."""
        plans = plans.clip(0, self.most)
        sorts = (plans[:, SORTATION] > 0) & (plans[:, WAREHOUSE] > 0) & (self.size[SORTATION] > 0)
        plans[:, SORTATION] = sorts
        return plans

    def profit(self, plans: Plans) -> Array:
        """Minus infinity for a plan with no warehouse."""
        values, rows = np.full(len(plans), -np.inf), np.flatnonzero(plans[:, WAREHOUSE].any(axis=1))
        for first in range(0, len(rows), CHUNK):
            part = rows[first : first + CHUNK]
            values[part] = self.firm.accounts(self.networks(plans[part])).profit
        return values

    def learn(self, expected: Array, random: np.random.Generator) -> Plans:
        """One PBIL run, from equal chances that give the `expected` count of each kind."""
        chance = np.repeat(expected[:, None] / self.sites, self.sites, axis=1)
        best, highest, still = np.zeros(chance.shape, dtype=np.int16), -np.inf, 0
        best[WAREHOUSE, 0] = 1
        for _ in range(GENERATIONS):
            plans = np.empty((POPULATION, *chance.shape), dtype=np.int16)
            plans[:, WAREHOUSE] = random.poisson(chance[WAREHOUSE], (POPULATION, self.sites))
            plans[:, SORTATION] = random.random((POPULATION, self.sites)) < chance[SORTATION]
            plans = self.allowed(plans)
            values = self.profit(plans)
            chance += LEARNING * (plans[values.argmax()] - chance)
            mutates, noise = random.random((2, *chance.shape))
            chance = np.where(mutates < MUTATION, KEPT * chance + (1 - KEPT) * noise, chance)
            still += 1
            if values.max() > highest:
                best, highest, still = plans[values.argmax()], values.max(), 0
            if still >= PATIENCE:
                break
        return best

    @cached_property
    def _near(self) -> NDArray[np.intp]:
        between = self.firm.market.geography.between
        return np.argsort(between - np.eye(self.sites), kind="stable")[:, 1 : NEIGHBORS + 1]

    def _steps(self, plan: Plans) -> Plans:
        """Changes that add or remove one facility, or add one of each kind."""
        unit = np.eye(plan.size, dtype=np.int16).reshape(-1, *plan.shape)
        steps = [unit[: self.sites], -unit[plan.ravel() > 0]]
        if self.size[SORTATION]:
            free = plan[SORTATION] == 0
            steps.append((unit[self.sites :] + unit[: self.sites] * (plan[WAREHOUSE] == 0))[free])
        return np.concatenate(steps)

    def _moves(self, plan: Plans) -> Plans:
        """Steps; moving one facility or a whole cluster nearby; closing a cluster or a region."""
        used = np.flatnonzero(plan[WAREHOUSE])
        source, target = used.repeat(self._near.shape[1]), self._near[used].ravel()
        one = np.array([[1, 0]] * len(source))
        whole, moves = plan[:, source].T, [self._steps(plan)]
        several = whole.sum(axis=1) > 1
        sorter = (whole[:, SORTATION] > 0) & (plan[WAREHOUSE, target] > 0)
        for load, rows in ((one, one[:, 0] > 0), (whole, several), (1 - one, sorter)):
            move, at = np.zeros((rows.sum(), *plan.shape), dtype=np.int16), np.arange(rows.sum())
            move[at, :, source[rows]], move[at, :, target[rows]] = -load[rows], load[rows]
            moves.append(move)
        region = self.firm.market.geography.site_region
        moves.append(-plan * (np.unique(region[used])[:, None] == region)[:, None])
        moves.append(
            -plan * (used[plan[WAREHOUSE, used] > 1, None] == np.arange(self.sites))[:, None]
        )
        return np.concatenate(moves)

    def _climb(self, plan: Plans, value: float, moves: Plans) -> tuple[Plans, float, Plans]:
        """Take the best move for as long as it pays, trying again only those that paid before.

        Also returns the moves that came closest at the first try.
        """
        trials = self.allowed(plan + moves)
        real = (trials != plan).any(axis=(1, 2))
        moves, trials = moves[real], trials[real]
        values = self.profit(trials)
        closest = moves[np.argsort(-values, kind="stable")[:PAIRED]]
        while len(gains := np.flatnonzero(values > value + 1e-11 * abs(value))):
            gains = gains[np.argsort(-values[gains], kind="stable")[:SHORTLIST]]
            plan, value, moves = trials[gains[0]], values[gains[0]], moves[gains]
            trials = self.allowed(plan + moves)
            values = self.profit(trials)
        return plan, value, closest

    def improve(self, plan: Plans) -> Plans:
        """Climb until no move pays, nor any two of the most promising together."""
        value = self.profit(plan[None])[0]
        while True:
            before = value
            plan, value, closest = self._climb(plan, value, self._moves(plan))
            if value == before:
                first, second = np.triu_indices(len(closest))
                plan, value, _ = self._climb(plan, value, closest[first] + closest[second])
            if not value > before:
                return plan

    def greedy(self) -> Plans:
        """From nothing, add or remove whichever facility pays most, until none does."""
        plan, value = np.zeros((2, self.sites), dtype=np.int16), -np.inf
        while True:
            trials = self.allowed(plan + self._steps(plan))
            values = self.profit(trials)
            if not values.max() - 1e-11 * abs(values.max()) > value:
                return plan
            plan, value = trials[values.argmax()], values.max()

    def likeliest(self, known: Plans) -> Plans:
        """The most profitable of the known plans and of those with a single warehouse."""
        single = np.eye(2 * self.sites, dtype=np.int16)[: self.sites].reshape(-1, 2, self.sites)
        plans = np.concatenate([known, single])
        return np.asarray(plans[self.profit(plans).argmax()])

    def best_from(self, starts: Sequence[Plans]) -> Plans:
        """The best plan that local search reaches from any of the starts."""
        found = np.array([self.improve(start) for start in np.unique(np.array(starts), axis=0)])
        return np.asarray(found[self.profit(found).argmax()])

    def _scattered(self, random: np.random.Generator) -> Plans:
        """Up to 20 sites in half of the regions, since nexus makes regions hard to exchange."""
        region = self.firm.market.geography.site_region
        present, order = random.random(region.max() + 1) < 0.5, random.permutation(self.sites)
        plan = np.zeros((1, 2, self.sites), dtype=np.int16)
        plan[..., order[(present[region] | (region == region[order[0]]))[order]][:20]] = 1
        return np.asarray(self.allowed(plan)[0])

    def _run(self, observed: Plans, seed: int, run: int) -> Plans:
        if run == -2:
            return self.improve(self.allowed(np.ones_like(observed)[None])[0])
        if run == -1:
            return self.best_from([self.greedy(), observed])
        expected, random = observed.sum(axis=1).astype(float), stream(seed, "network", str(run))
        return self.best_from([self.learn(expected, random), self._scattered(random)])

    def optimize(self, observed: Plans, runs: int, seed: int, workers: Workers) -> Plans:
        """The end of each search, (runs + 2, kind, site), best first.

        One search starts from the greedy and the observed plans, so the best is no worse than they.
        Another starts with every site open: economies of scale often give profit one peak at a few
        facilities and another at many.
        """
        task = partial(self._run, self.allowed(observed[None])[0], seed)
        found = np.array(list(workers.map(task, range(-2, runs), "Searching for networks")))
        return found[np.argsort(-self.profit(found), kind="stable")]
