"""How often a band from noisy flows holds the welfare effect on the true flows.

    python -m benchmarks.bands.flow_noise [RUNS]

The WTO panel's flows of 2006 stand for the truth. Each run observes them with simulated errors,
and solves a known shock on what it observed. A cell is the percentage of regions and runs whose
95% band holds the true effect, with its Monte Carlo error over runs.
"""

import sys
import warnings

import numpy as np

import hatband as hb
from benchmarks.harness import data

DRAWS = 400
SHOCKS = {
    "all trade 10% dearer": hb.Change(scale={"trade_cost": 1.1}, where="origin != destination"),
    "NAFTA 15% dearer": hb.Change(scale={"trade_cost": 1.15}, between=["CAN", "MEX", "USA"]),
}


def lognormal(spread, random):
    return np.exp(spread * random.normal(size=len(spread)) - spread**2 / 2)


def gamma(spread, random):
    """The same mean and variance, with a longer tail to the left in logs."""
    variance = np.expm1(np.maximum(spread, 1e-9) ** 2)
    return random.gamma(1 / variance, variance)


def outliers(spread, random):
    """One flow in ten has three times the others' spread."""
    wide = np.where(random.random(len(spread)) < 0.1, 3, 1) / np.sqrt(1.8)
    return lognormal(spread * wide, random)


def designs(flows):
    own = (flows["exporter"] == flows["importer"]).to_numpy()
    by_size = np.where(own, 0.06, 0.8 - 0.55 * flows["trade"].rank(pct=True))
    yield "0.25 to 0.8 by size, 0.06 on own flows", by_size, lognormal, False
    yield "0.3 everywhere", np.full(len(own), 0.3), lognormal, False
    yield "0.5, own flows exact", 0.5 * ~own, lognormal, False
    yield "By size, from mirror reports", by_size, lognormal, True
    yield "0.5, own flows exact, from mirror reports", 0.5 * ~own, lognormal, True
    yield "By size, gamma errors, from mirror reports", by_size, gamma, True
    yield "By size, with outliers, from mirror reports", by_size, outliers, True


def welfare(model, draws, seed=0):
    effects = hb.counterfactual(
        model, SHOCKS, trade_elasticity=4, draws=draws, seed=seed, workers=1
    )
    return effects.frame.query("outcome == 'welfare'")


def main(runs=40):
    warnings.simplefilter("ignore")
    flows = hb.read(data() / "wto_guide" / "panel.csv.gz").where("year == 2006").frame
    flows = flows[["exporter", "importer", "trade"]]
    truth = welfare(hb.Armington(flows), 0)["point"]
    print("| Noise |", " | ".join(SHOCKS), "|\n|---|---|---|")
    for number, (name, spread, errors, mirrored) in enumerate(designs(flows)):
        shares = []
        for run in range(runs):
            random = np.random.default_rng([number, run])
            seen, other = (flows["trade"] * errors(spread, random) for _ in range(2))
            table = flows.assign(trade=seen, other=other, spread=spread)
            noise = {"mirror": "other"} if mirrored else "spread"
            found = welfare(hb.Armington(table, flow_noise=noise), DRAWS, run)
            held = (found["low"] <= truth) & (truth <= found["high"])
            shares.append(100 * held.groupby(found["scenario"], sort=False).mean())
        cells = zip(np.mean(shares, 0), np.std(shares, 0, ddof=1) / np.sqrt(runs), strict=True)
        print(
            f"| {name} |",
            " | ".join(f"{mean:.1f} ± {error:.1f}" for mean, error in cells),
            "|",
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
