"""A whole study on real data: examples/us_tariffs, from its file to its report."""

import tempfile
from pathlib import Path

from benchmarks.harness import Row, in_own_process

STUDY = Path(__file__).resolve().parents[2] / "examples" / "us_tariffs" / "study.toml"
JOB = """
import time
import hatband as hb

hb.dataset("icio_2022.sectors")  # a download is not timed
start = time.perf_counter()
hb.run({study!r}, out={out!r}, draws=2000, cache=False)
print(time.perf_counter() - start)
"""


def measure():
    with tempfile.TemporaryDirectory() as out:
        printed, peak = in_own_process(JOB.format(study=str(STUDY), out=out))
    task = "US tariffs, 81 × 28, two scenarios, 2,000 draws, all output (clock time, all cores)"
    return [Row(task, float(printed), peak=peak, target="under 60 s")]
