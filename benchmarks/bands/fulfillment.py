"""Recovery of demand and labour, and coverage of the cost region, on simulated rollouts.

Usage: python -m benchmarks.bands.fulfillment [runs] [file that keeps finished runs]

Every run draws new counties, sites, opening dates and measurement errors. The true costs meet the
inequalities with room to spare, so a second design puts the truth where four of them bind.
"""

import json
import sys
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from hatband import HatbandError
from hatband.estimation.fulfillment.moments import swap_moments
from hatband.estimation.inference.moment_inequalities import Inequalities
from hatband.fulfillment import facility_labor, mode_demand, simulate_rollout
from hatband.model.fulfillment.order_flows import Radii
from hatband.model.fulfillment.rollout import Rollout

TRUTH = {
    "sigma": 2.5,
    "availability": 0.5,
    "labor_elasticity": 0.5,
    "fulfillment_labor": 180,
    "sortation_labor": 40,
}
COSTS = {
    "the true costs, (0.34, −0.5, 1)": (0.34, -0.5, 1),
    "a distance cost of 2": (2, -0.5, 1),
    "a sortation cost of 2": (0.34, 2, 1),
    "a density cost of 15": (0.34, -0.5, 15),
}
LIMITS = np.array([[0, np.inf], [-np.inf, np.inf], [0, np.inf]])


def one_rollout(seed: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """First-stage estimates, whether their intervals cover, and which costs the region holds."""
    world = simulate_rollout(counties=60, facilities=52, years=5, seed=seed)
    tables = world["counties"], world["spending"], world["facilities"]
    demand = mode_demand(world["spending"])
    labor = facility_labor(world["employment"], *tables, order_value=30)
    rows = np.r_[demand.summary().loc[["sigma"]].to_numpy(), labor.summary().to_numpy()]
    truth = np.array(list(TRUTH.values()))
    found = swap_moments(  # network_costs at its defaults, without tracing the region's edge
        Rollout(*tables, Radii()),
        demand=demand,
        labor=labor,
        margin=0.1,
        order_value=30,
        discount=0.95,
        similar=0.5,
        sharpen=True,
        limits=LIMITS,
        level=0.95,
        seed=seed,
    )
    held = found.inequalities.accepts(np.array(list(COSTS.values()), float)[:, found.varies])
    return rows[:, 0], (rows[:, 2] <= truth) & (truth <= rows[:, 3]), held


def at_the_edge(seed: int, count: int = 200) -> bool:
    """Whether the region holds the truth when four of six correlated moments bind."""
    random, truth = np.random.default_rng(seed), np.array([0.3, 1.0])
    slopes = np.array([[1, 0], [-1, 0], [0, 1], [-1, -1], [1, 1], [0, -1]])
    means = np.c_[slopes @ truth + [0, 0, 0, 0, 1, 1], slopes]
    rows = means + random.standard_normal((count, 6, 3)) + random.standard_normal((count, 1, 3))
    errors = (rows - rows.mean(axis=0)) / (count - 1)
    anywhere = np.tile([-np.inf, np.inf], (2, 1))
    moments = Inequalities(rows.mean(axis=0), errors, count, anywhere, seed=seed)
    return bool(moments.accepts(truth[None])[0])


def share(hits: np.ndarray) -> str:
    return f"{100 * hits.mean():.1f}% ± {100 * hits.std() / np.sqrt(len(hits)):.1f}"


def main(runs: int, keep: Path | None) -> None:
    done = json.loads(keep.read_text()) if keep and keep.exists() else []
    for seed in range(len(done), runs):
        try:
            done.append([each.tolist() for each in one_rollout(seed)])
        except HatbandError as refusal:
            done.append(None)
            print(f"Run {seed} was refused: {refusal}", file=sys.stderr)
        if keep:
            keep.write_text(json.dumps(done))
    results = [each for each in done[:runs] if each]
    values, covered, held = (np.array(each) for each in zip(*results, strict=True))
    print(f"{len(results)} of {runs} runs gave estimates.\n")
    print("| Parameter | Truth | Mean estimate | 95% interval covers |\n|---|---|---|---|")
    for at, (name, truth) in enumerate(TRUTH.items()):
        mean, error = values[:, at].mean(), values[:, at].std() / np.sqrt(len(values))
        print(f"| `{name}` | {truth} | {mean:.4g} ± {error:.2g} | {share(covered[:, at])} |")
    print("\n| The 95% region holds | Runs |\n|---|---|")
    for at, name in enumerate(COSTS):
        print(f"| {name} | {share(held[:, at])} |")
    edge = np.array([at_the_edge(seed) for seed in range(2 * runs)])
    print(f"| a truth where four moments bind ({2 * runs:,} samples of 200) | {share(edge)} |")


if __name__ == "__main__":
    with threadpool_limits(1):
        main(int(sys.argv[1]) if sys.argv[1:] else 500, Path(sys.argv[2]) if sys.argv[2:] else None)
