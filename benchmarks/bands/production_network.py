"""How often the network estimators' 95% intervals hold the simulator's truth.

Usage: python -m benchmarks.bands.production_network [runs]
"""

import itertools
import sys
import warnings

import numpy as np
import pandas as pd

import hatband as hb
from hatband import networks

EFFECTS = "origin^sector^buyer_sector + destination^sector^buyer_sector"
FRICTIONS = (("iceberg", -0.6), ("matching", -0.5))


def firms(seed):
    """Each estimator's fit, term and truth in one simulated economy of 6,000 firms."""
    made = networks.simulate_firms(places=16, sectors=2, firms=6000, seed=seed)
    totals = networks.aggregate_transactions(made["firms"], made["transactions"])
    flows = hb.prepare.join(totals["flows"], made["pairs"])
    flows = flows.derive(travel="log(minutes)", duty="log(1 + tariff)")
    curvatures = {}
    for side, truth, estimator in [
        ("buyer", 2.5, "ppml"),
        ("supplier", 2.2, "ppml"),
        ("buyer", 2.5, "ols"),
    ]:
        formula = f"{side}s ~ log(revenue) | region^sector"
        fit = networks.search_curvature(formula, totals["firms"], estimator=estimator)
        curvatures.setdefault(f"{side}_curvature", fit)
        yield f"{side} curvature, {estimator}", fit, "curvature", truth
    formula = f"value ~ travel + duty | {EFFECTS}"
    for estimator, (friction, truth) in itertools.product(("ppml", "index"), FRICTIONS):
        fit = networks.frictions(
            formula, flows, friction=friction, estimator=estimator, **curvatures
        )
        yield f"{friction} friction, {estimator}", fit, "travel", truth
    for friction, truth in FRICTIONS:
        fit = networks.frictions(
            formula, flows, friction=friction, errors="dyadic_jackknife", **curvatures
        )
        yield f"{friction} friction, ppml, dyadic_jackknife", fit, "travel", truth
    for errors in ("jackknife", "dyadic_jackknife"):
        options = {"cluster": "origin^destination", "errors": errors}
        total = networks.gravity_margin(formula, flows, margin="total", **options)
        fit = networks.substitution_elasticity(gravity=total, term="duty", **curvatures)
        yield f"substitution elasticity, {errors}", fit, "sigma", 4.0


def triangles(seed, size=16):
    """The same triangles from flows and as ready-made ratios, with a trade elasticity of 5."""
    random = np.random.default_rng(seed)
    tariff = random.uniform(0, 0.3, (size, size))
    x = np.log1p(tariff)
    y = -5 * x + random.normal(size=x.shape) * random.uniform(0.2, 0.8, x.shape)
    y[random.uniform(size=x.shape) < 0.1] = np.nan
    flows = pd.DataFrame(np.ndindex(size, size), columns=["origin", "destination"])
    flows = flows.assign(value=np.exp(y - x).ravel(), tariff=tariff.ravel())
    yield "triads, from flows", networks.triads(flows), "all", -5.0
    i, j, k = np.array([*itertools.combinations(range(size), 3)]).T
    gaps = {"x": x - x.T, "y": y - y.T}
    ratios = pd.DataFrame({name: m[i, j] + m[j, k] + m[k, i] for name, m in gaps.items()})
    yield "triads, from ready-made ratios", networks.triads(ratios), "all", -5.0


def main(runs):
    warnings.simplefilter("ignore", hb.HatbandWarning)
    rows = []
    for study, count in ((firms, runs), (triangles, 4 * runs)):
        for seed in range(count):
            for name, fit, term, truth in study(seed):
                value, low, high = fit.summary().loc[term, ["value", "low", "high"]]
                rows.append((name, truth, value, low <= truth <= high))
    frame = pd.DataFrame(rows, columns=["name", "truth", "value", "held"])
    print("| Estimator | Runs | Truth | Mean estimate | 95% intervals that hold it |")
    print("|---|---|---|---|---|")
    for name, own in frame.groupby("name", sort=False):
        mean, held = (
            f"{own[c].mean():{f}} ± {own[c].sem():{f}}"
            for c, f in (("value", ".3f"), ("held", ".0%"))
        )
        print(f"| {name} | {len(own)} | {own['truth'].iloc[0]:g} | {mean} | {held} |")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
