"""How often RESET rejects a mean that is right, with and without fixed effects in its index.

python -m benchmarks.reset_size [RUNS]
"""

import sys
import warnings

import numpy as np

import hatband as hb

FORMULA = "y ~ agreement + log1p(tariff) | origin^year + destination^year + origin^destination"


def main(runs):
    warnings.simplefilter("ignore", hb.HatbandWarning)
    world, random = hb.simulate_world(regions=30, periods=5).frame, np.random.default_rng(0)
    rejected = {"terms": 0, "whole": 0}
    for _ in range(runs):
        data = world.assign(y=world.expected * random.lognormal(-0.125, 0.5, len(world)))
        fit = hb.ppml(FORMULA, data, cluster="origin^destination", errors="jackknife")
        for index in rejected:
            rejected[index] += hb.after.reset(fit, index=index).p < 0.05
    for index, count in rejected.items():
        print(f"index = {index}: rejected at 5% in {count} of {runs} runs")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 100)
