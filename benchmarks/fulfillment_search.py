"""How good the network search is: against every network when small, and against greedy when large.

Usage: python -m benchmarks.fulfillment_search
"""

import itertools

import numpy as np

from benchmarks.speed.fulfillment import ECONOMICS, SIZE, simulated_market
from hatband import Workers
from hatband.model.core.distributions import stream
from hatband.model.fulfillment.profit import Firm
from hatband.model.fulfillment.search import Search


def start(sites: int, count: int) -> np.ndarray:
    plan = np.zeros((2, sites), dtype=np.int16)
    plan[0, :count], plan[1, : count // 3] = 1, 1
    return plan


def small(seed: int) -> tuple[bool, bool, bool]:
    """Whether the whole search, one PBIL run alone, and greedy find the best of 5⁷ networks."""
    search = Search(Firm(simulated_market(60, 7, seed), ECONOMICS), SIZE, 2)
    choices = [(0, 0), (1, 0), (1, 1), (2, 0), (2, 1)]
    every = np.array(list(itertools.product(choices, repeat=7)), dtype=np.int16).transpose(0, 2, 1)
    best = search.profit(every).max()
    found = search.optimize(start(7, 3), 8, seed, Workers(1))[0]
    alone = search.learn(np.array([3.0, 1.0]), stream(seed, "alone"))
    return tuple(
        search.profit(np.array([found, alone, search.greedy()])) >= best - 1e-10 * abs(best)
    )


def large(seed: int) -> np.ndarray:
    """The gain in profit over greedy search, in percent."""
    search = Search(Firm(simulated_market(300, 100, seed), ECONOMICS), SIZE, 12)
    found = search.optimize(start(100, 30), 2, seed, Workers(1))[0]
    ours, greedy = search.profit(np.array([found, search.greedy()]))
    return 100 * (ours / greedy - 1)


if __name__ == "__main__":
    whole, alone, greedy = np.sum([small(seed) for seed in range(20)], axis=0)
    print(f"Optimum of 20 small problems: search {whole}, one PBIL run {alone}, greedy {greedy}.")
    gains = [large(seed) for seed in range(5)]
    print(f"Gain over greedy on 5 large problems: {min(gains):.3f}% to {max(gains):.3f}%.")
