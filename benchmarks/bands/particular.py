"""How often a 95% band holds the actual welfare effect, when agreements differ in their effects.

    python -m benchmarks.bands.particular [--runs 100]

Each run simulates 50 regions (gravity_panels.py) and fits one coefficient for all agreements, with
the dyadic jackknife. Each region adds its own part to the effect of its agreements, or none. The
actual effect comes from the model with each pair's own coefficient. Coverage is over the regions
that a scenario is about.
"""

import argparse
import warnings

import numpy as np
import pandas as pd

import hatband as hb
from benchmarks.gravity_panels import FORMULA, simulate_panel
from hatband.estimation.after.spread import spread_across_pairs
from hatband.estimation.inference import dyadic_jackknife

REGIONS, PERIODS, ELASTICITY = 50, 3, 4


def one_run(regional, random):
    """For each scenario and kind of band, the percentage of regions covered."""
    panel = simulate_panel(REGIONS, PERIODS, random, regional)
    fit = hb.ppml(FORMULA, panel, errors="dyadic_jackknife")
    last = panel[panel["year"] == PERIODS - 1]
    signed = last.loc[last["rta"] == 1, ["exporter", "importer"]].to_numpy().astype(str)
    pair = list(signed[random.integers(len(signed))])
    asked = {
        "One pair's agreement ends": ({"between": pair}, pair),
        "All agreements end": ({}, np.unique(signed)),
    }
    scenarios = {}
    for name, (where, _) in asked.items():
        actual = {"trade_cost": f"exp(rta * effect / {ELASTICITY})"}
        scenarios[f"{name} actual"] = hb.Change(scale=actual, **where)
        scenarios[f"{name} average"] = hb.Change(set={"rta": 0}, **where)
        scenarios[f"{name} particular"] = hb.Change(set={"rta": 0}, particular="rta", **where)
    options = {"trade_elasticity": ELASTICITY, "draws": 300, "seed": int(random.integers(2**31))}
    effects = hb.counterfactual(
        hb.Armington(last), scenarios, trade_costs=fit, workers=1, **options
    )
    rows = effects.frame.query("outcome == 'welfare'").set_index(["scenario", "region"])
    found = {("Estimated spread", ""): spread_across_pairs(fit, "rta").typical}
    for name, (_, regions) in asked.items():
        truth = rows.loc[f"{name} actual"].loc[regions, "point"]
        for kind in ("average", "particular"):
            band = rows.loc[f"{name} {kind}"].loc[regions]
            found[name, kind] = 100 * truth.between(band["low"], band["high"]).mean()
    return found


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=100)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--regional", type=float, nargs="*", default=[0.15])
    options = parser.parse_args()
    dyadic_jackknife.TOLERANCE = 0.03  # errors are then good to three digits
    warnings.simplefilter("ignore", hb.HatbandWarning)
    for regional in options.regional:
        randoms = (np.random.default_rng([options.seed, run]) for run in range(options.runs))
        runs = pd.DataFrame([one_run(regional, random) for random in randoms])
        print(f"True spread across pairs: {np.sqrt(2) * regional:.3f}")
        print(runs.agg(["mean", "sem"]).T.round(3).to_string())


if __name__ == "__main__":
    main()
