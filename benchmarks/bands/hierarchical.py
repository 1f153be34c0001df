"""Simulation-based calibration of the hierarchical model (Talts and others, 2018).

    python -m benchmarks.bands.hierarchical [RUNS]

Each run draws the truth from the default priors, simulates eight sector estimates with errors from
0.3 to 20, and ranks the truth among 99 thinned posterior draws. Ranks must be uniform.
"""

import sys

import numpy as np
from scipy import stats

from hatband.estimation.bayes.hierarchical import SPREAD, TYPICAL, pooling_model
from hatband.estimation.bayes.nuts import quietly, sample

ERRORS = np.geomspace(0.3, 20, 8)
NAMES = [
    "typical elasticity",
    "spread",
    "most precise sector",
    "middling sector",
    "noisiest sector",
]


def main(runs):
    with quietly():
        import pymc as pm

        model = pooling_model(np.ones(8), np.diag(ERRORS**2), TYPICAL, SPREAD)
        step = pm.NUTS(model=model, target_accept=0.95)
    ranks, diverged = [], 0
    for run in range(runs):
        random = np.random.default_rng([1, run])
        typical, spread = TYPICAL.sample(1, random)[0], SPREAD.sample(1, random)[0]
        truth = typical * random.lognormal(0, spread, 8)
        pm.set_data({"raw": random.normal(truth, ERRORS)}, model=model)
        trace = sample(model, run, step=step, chains=1, tune=300, draws=396)
        draws = np.column_stack(
            [trace.posterior[k][0, ::4] for k in ("typical", "spread", "excess")]
        )
        ranks.append((draws < [typical, spread, *truth]).sum(axis=0)[[0, 1, 2, 6, 9]])
        diverged += int(trace.sample_stats["diverging"].sum())
    print(f"{runs} runs; {diverged / (runs * 396):.3%} of steps diverged\n")
    print("| Quantity | Ranks in ten bins | χ² p-value | Central 90% covers |\n|---|---|--:|--:|")
    for name, own in zip(NAMES, np.array(ranks).T, strict=True):
        bins, covered = np.bincount(own // 10, minlength=10), np.mean((own >= 5) & (own < 95))
        cells = [" ".join(map(str, bins)), f"{stats.chisquare(bins).pvalue:.2f}", f"{covered:.1%}"]
        print(f"| {name} | {' | '.join(cells)} |")
    print(f"\nThe Monte Carlo error of a coverage is {np.sqrt(0.09 / runs):.1%}.")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 400)
