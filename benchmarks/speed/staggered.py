"""Staggered agreements on the annual WTO panel, beside the same dummies in pyfixest."""

import numpy as np
import pandas as pd
import pyfixest as pf

import hatband as hb
from benchmarks.harness import Row, data, timed

EFFECTS = "exporter^year + importer^year + exporter^importer + border^year"


def measure():
    frame = pd.read_csv(data() / "wto_guide" / "panel.csv.gz")
    frame["border"] = (frame["exporter"] != frame["importer"]).astype(int)
    found = []

    def ours():
        options = {"treatment": "rta", "cluster": "exporter^importer"}
        found.append(hb.staggered(f"trade ~ rta | {EFFECTS}", frame, **options))

    seconds, fit = timed(ours, 2), found[-1]  # the first call may compile
    # The peer is given the rows and their cells, and fits no errors and no earlier trends.
    used = fit.data.frame.loc[fit.fitted.index]
    cells = used["rta_cell"].to_numpy()
    theirs = timed(lambda: found.append(pf.fepois(f"trade ~ C(rta_cell) | {EFFECTS}", used)), 1)
    mean = np.average(found[-1].coef(), weights=np.bincount(cells[cells >= 0]))
    task = f"Staggered PPML with its event study, {fit.n:,} rows, {cells.max() + 1} effects"
    gap = abs(mean - fit.coefficients["rta"])
    return [Row(task, seconds, "pyfixest.fepois with dummies", theirs, gap, target="6 s")]
