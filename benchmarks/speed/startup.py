"""Whole commands, from the start of the process, on the wall clock."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.harness import Row

PYFIXEST = """
import pandas as pd, numpy as np, pyfixest as pf
data = pd.read_csv("demo/simulated_trade.csv")
data = data.assign(log_tariff=np.log1p(data.tariff), pair=data.origin + data.destination)
formula = "trade ~ agreement + log_tariff | origin^year + destination^year + pair"
pf.fepois(formula, data, vcov={"CRV1": "pair"})
"""


def least(commands, repeats, folder):
    """The best time of each command; they take turns, so that noise falls on all alike."""
    times = [[] for _ in commands]
    warm = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    for _ in range(repeats):
        for own, command in zip(times, commands, strict=True):
            start = time.perf_counter()
            subprocess.run(command, cwd=folder, env=warm, capture_output=True, check=True)
            own.append(time.perf_counter() - start)
    return [min(own) for own in times]


def measure():
    hatband, python = str(Path(sys.executable).with_name("hatband")), [sys.executable, "-c"]
    with tempfile.TemporaryDirectory() as folder:
        helped = least([[hatband, "--help"], [*python, "import numpy"]], 10, folder)
        demo = least([[hatband, "demo", "--no-cache"], [*python, PYFIXEST]], 4, folder)
    return [
        Row("`hatband --help`", helped[0], "importing NumPy", helped[1], peak=0, target="2"),
        Row(
            "`hatband demo`, refitting",
            demo[0],
            "importing pyfixest and one fit",
            demo[1],
            peak=0,
            target="2",
        ),
    ]
