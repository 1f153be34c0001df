"""What exchanging two facilities' opening dates would have done: section B.1 of the supplement."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...data_schemas.core.arrays import Array, Mask, Positions
from .demand import OFFLINE, RETAILER
from .profit import Economics, Firm, Market, Networks
from .rollout import Rollout

Measure = Callable[[Networks], Array]
"""Maps one year's networks to (network, quantities)."""
CHUNK = 2048


@dataclass(frozen=True, eq=False)
class Swaps:
    """Pairs of facilities of one kind, at different sites, of which `early` opened first."""

    rollout: Rollout
    opened: Array
    early: Positions
    late: Positions

    @classmethod
    def of(cls, rollout: Rollout, opened: Array, first: int, last: int) -> "Swaps":
        """Every swap among facilities that opened within these years and stayed open."""
        built = rollout.facilities
        free = (opened >= first) & (opened <= last) & (built.closed > last)
        pairs = np.outer(free, free) & (opened[:, None] < opened)
        pairs &= (built.kind[:, None] == built.kind) & (rollout.site[:, None] != rollout.site)
        return cls(rollout, opened, *np.nonzero(pairs))

    def __len__(self) -> int:
        return len(self.early)

    def take(self, rows: Mask | Positions) -> "Swaps":
        return replace(self, early=self.early[rows], late=self.late[rows])

    def differences(
        self, years: Sequence[int], measures: Sequence[Measure], discount: float
    ) -> Array:
        """Observed less swapped, (swap, quantities), discounted to the first year."""
        total = np.zeros((len(self), 0))
        for year, measure in zip(years, measures, strict=True):
            is_open = (self.opened <= year) & (year < self.rollout.facilities.closed)
            differing = np.flatnonzero(is_open[self.early] & ~is_open[self.late])
            for first in range(0, len(differing), CHUNK):
                rows = differing[first : first + CHUNK]
                swapped, at = np.tile(is_open, (len(rows) + 1, 1)), np.arange(1, len(rows) + 1)
                swapped[at, self.early[rows]], swapped[at, self.late[rows]] = False, True
                values = measure(self.rollout.networks(swapped))
                total = total if total.size else np.zeros((len(self), values.shape[1]))
                change = values[0] - values[1:]
                change[np.abs(change) <= 1e-12 * np.abs(values[0])] = 0  # rounding is no change
                total[rows] += discount ** (year - years[0]) * change
        return total


def profit_terms(market: Market, economics: Economics) -> Measure:
    """Gross profit, hundreds of order-miles, sorted orders, and floor space times density."""
    firm = Firm(market, economics)
    return lambda networks: firm.accounts(networks).terms()


def shifters(
    market: Market, economics: Economics, observed: Networks, population: Array
) -> Measure:
    """The instruments of section B.2, which weigh by people and so do not use measured spending.

    They are the mean tax rate that the retailer collects, the mean wages and rent on a square
    foot at the observed network's staffing, the mean distance and the share sorted.
    """
    geography, weights = market.geography, population / population.sum()
    gap = geography.by_region(weights * (market.tax[1, OFFLINE] - market.tax[0, RETAILER]))
    actual = Firm(market, economics).accounts(observed)
    prices = market.rent + market.wage * actual.employees.sum() / actual.floor.sum()
    rate = economics.availability / market.capacity

    def measure(networks: Networks) -> Array:
        floor = networks.total(networks.size)
        flows = geography.route(floor, np.array([weights] * 2), rate)
        level = floor.sum(axis=1) @ prices / floor.sum(axis=(1, 2))
        distance, share = flows.miles.sum(axis=1), flows.sorted.sum(axis=1)
        return np.column_stack([flows.nexus @ gap, level, distance, share])

    return measure
