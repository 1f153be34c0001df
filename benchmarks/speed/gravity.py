"""PPML and its bootstrap beside pyfixest.

`python -m benchmarks.speed.gravity --large` also fits ten million rows and prints the peak memory.
"""

import sys
import warnings

import numpy as np
import pandas as pd
import pyfixest as pf

import hatband as hb
from benchmarks.gravity_panels import FORMULA, PAIR, simulate_panel
from benchmarks.harness import Row, data, in_own_process, timed

AGREEMENTS = "trade ~ rta | exporter^year + importer^year + pair_id"


def replicate() -> Row:
    frame = pd.read_csv(data() / "wto_guide" / "panel.csv.gz").query("year % 4 == 2")
    fit = hb.ppml(AGREEMENTS, frame, cluster="pair_id", uncertainty="bootstrap", replicates=20)
    count, draws = 100, []
    ours = timed(lambda: draws.append(fit.draw(count, seed=1, workers=1)), 2) / count
    # The peer is spared the separated rows, the unused columns and the combining of effects.
    used = frame.loc[fit.fitted.index]
    lean = used[["trade", "rta", "pair_id"]].assign(
        a=used.groupby(["exporter", "year"]).ngroup(), b=used.groupby(["importer", "year"]).ngroup()
    )
    theirs, gaps = [], []
    for number in range(3):
        lean["w"] = fit.sampler.resampling.weights(1, number)

        def refit(number=number):
            peer = pf.fepois(
                "trade ~ rta | a + b + pair_id", lean, weights="w", separation_check=[]
            )
            gaps.append(abs(peer.coef()["rta"] - draws[0]["rta"][number]))

        theirs.append(timed(refit, 1))
    task = "Bootstrap replicate, three-way PPML, 28,482 rows"
    return Row(
        task,
        ours,
        "pyfixest, weighted refit",
        float(np.median(theirs)),
        max(gaps),
        target="1/50",
    )


def million_rows() -> Row:
    panel, found = simulate_panel(200, 25, np.random.default_rng(0)), []
    ours = timed(lambda: found.append(hb.ppml(FORMULA, panel, cluster=PAIR).coefficients), 1)
    theirs = timed(lambda: found.append(pf.fepois(FORMULA, panel).coef()), 1)
    task = "Three-way PPML, 1,000,000 simulated rows, with separation checks"
    gap = abs(found[0]["rta"] - found[1]["rta"])
    return Row(task, ours, "pyfixest.fepois", theirs, gap, target="0.2")


def ten_million_rows() -> Row:
    printed, peak = in_own_process(
        "import time\n"
        "import hatband as hb; from benchmarks.gravity_panels import *\n"
        "panel = simulate_panel(500, 40, np.random.default_rng(0)); start = time.process_time()\n"
        "fit = hb.ppml(FORMULA, panel, cluster=PAIR)\n"
        "assert abs(fit.coefficients['rta'] - EFFECT) < 0.02\n"
        "print(time.process_time() - start)"
    )
    task = "Three-way PPML, 10,000,000 simulated rows"
    return Row(task, float(printed), peak=peak, target="3 GB")


def measure() -> list[Row]:
    with warnings.catch_warnings(action="ignore"):
        return [replicate(), million_rows()] + (
            [ten_million_rows()] if "--large" in sys.argv else []
        )


if __name__ == "__main__":
    print(*measure(), sep="\n")
