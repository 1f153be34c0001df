"""How often constrained gravity's 95% intervals hold the truth, on a simulated two-country world.

    python -m benchmarks.bands.firm_selection [DESIGN ...]

The geography is fixed: 40 regions, 30 of them with flows. Each run draws new errors.
"""

import sys

import numpy as np
from scipy import stats

import hatband as hb

TRUTH = {"log(distance)": -1.2, "border": -1.7}
FORMULA = "value ~ log(distance) + border"
DESIGNS = {
    "OLS, robust": (2000, {}),
    "PPML, robust": (2000, {"regression": "ppml"}),
    "OLS, bootstrap": (1000, {"uncertainty": "bootstrap", "replicates": 199}),
    "PPML, jackknife": (1000, {"regression": "ppml", "errors": "jackknife"}),
}
NAIVE = "OLS, last regression's robust errors"


def last_regression_errors(fit: hb.Estimate, noisy: hb.Table) -> np.ndarray:
    """HC1 errors of step 3, which takes wages and technologies as known."""
    k, rows = 3.6, fit.fitted.index.to_numpy() - 1
    far, count = np.log(noisy.values("distance")), int(fit.statistics["Regions"])
    tied = far[rows] - (k + 1) / k * far[:: count + 1][rows % count]
    x = np.column_stack([tied, noisy.values("border")[rows], np.ones(len(rows))])
    influence = np.linalg.pinv(x) * np.log(noisy.values("value")[rows] / fit.fitted.to_numpy())
    return np.sqrt((influence**2).sum(axis=1) * len(x) / (len(x) - 3))[:2]


def show(name: str, held: list[np.ndarray]) -> None:
    shares = np.mean(held, axis=0)
    cells = [f"{p:.1%} ± {100 * np.sqrt(p * (1 - p) / len(held)):.1f}" for p in shares]
    print(f"| {name} | {len(held):,} | {' | '.join(cells)} |", flush=True)


def main(names: list[str]) -> None:
    world = hb.border.simulate_border(noise=0, unobserved=10)
    pairs, truth = world["pairs"], np.array([*TRUTH.values()])
    far = np.log(pairs.values("distance"))
    sigma = 0.5 + 0.15 * (far - far.mean()).clip(-2, 2)  # distant flows are noisier
    print("| Estimate and errors | Runs | Distance | Border |\n|---|---|---|---|")
    for name in names:
        runs, options = DESIGNS[name]
        held, naive = [], []
        for run in range(runs):
            shocks = sigma * np.random.default_rng([4, run]).standard_normal(len(pairs))
            mean_one = sigma**2 / 2 * ("regression" in options)
            noisy = pairs.assign("value", pairs.values("value") * np.exp(shocks - mean_one))
            fit = hb.constrained_gravity(
                FORMULA,
                noisy,
                regions=world["regions"],
                pareto_shape=3.6,
                own_flows=False,
                seed=run,
                workers=1,
                **options,
            )
            value, _, low, high, _ = fit.summary().to_numpy()[:2].T
            held.append((low <= truth) & (truth <= high))
            if not options:
                reach = stats.t.ppf(0.975, fit.n - 3) * last_regression_errors(fit, noisy)
                naive.append(np.abs(value - truth) <= reach)
        show(name, held)
        if naive:
            show(NAIVE, naive)


if __name__ == "__main__":
    main(sys.argv[1:] or list(DESIGNS))
