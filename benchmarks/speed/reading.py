"""Reading and validating a CSV file of flows, and how that grows with the rows."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.harness import Row, in_own_process, timed

REGIONS, YEARS = 160, (8, 80)

# Run apart, so that each size has its own peak. A first small file takes the cost of imports.
WORK = """
import time
import hatband
import pyarrow

pyarrow.set_cpu_count(1)

def work(path):
    start = time.process_time()
    table = hatband.read(path)
    table.numbers("value", at_least=0), table.fractions("tariff")
    assert table.groups(["origin", "destination", "period"]).max() + 1 == len(table)
    return time.process_time() - start

work({warm!r})
resident = int(open("/proc/self/status").read().split("VmRSS:")[1].split()[0])
print(min(work({path!r}) for _ in range(3)), resident * 1024)
"""


def simulated(regions: int, years: int) -> pd.DataFrame:
    random = np.random.default_rng(0)
    names = [f"R{n:03}" for n in range(regions)]
    keys = pd.MultiIndex.from_product([names, names, range(1940, 1940 + years)])
    frame = keys.to_frame(index=False, name=["exporter", "importer", "year"])
    return frame.assign(
        trade=random.lognormal(3, 3, len(frame)).round(4),
        tariff=random.uniform(0, 0.3, len(frame)).round(4),
        rta=random.integers(0, 2, len(frame)),
    )


def by_pandas(path: Path) -> pd.DataFrame:
    """The same checks on a file that is known to be clean."""
    frame = pd.read_csv(path, keep_default_na=False, na_values=[""])
    assert (frame["trade"] >= 0).all() and frame["tariff"].between(0, 1).all()
    assert not frame.duplicated(["exporter", "importer", "year"]).any()
    return frame


def one_size(folder: Path, years: int) -> Row:
    import hatband

    path, warm = folder / f"{years}.csv", folder / "warm.csv"
    simulated(REGIONS, years).to_csv(path, index=False)
    simulated(3, 2).to_csv(warm, index=False)
    printed, peak = in_own_process(WORK.format(path=str(path), warm=str(warm)))
    seconds, resident = map(float, printed.split())
    gap = hatband.read(path).values("trade") - by_pandas(path)["trade"].to_numpy()
    return Row(
        f"Read and validate {REGIONS**2 * years:,} rows of CSV",
        seconds,
        "pandas.read_csv, told that the file is clean",
        timed(lambda: by_pandas(path), 2),
        float(np.abs(gap).max()),
        peak - resident,
    )


def measure() -> list[Row]:
    with tempfile.TemporaryDirectory() as folder:
        small, large = (one_size(Path(folder), years) for years in YEARS)
    growth = (
        f"ten times the rows in at most 12 times the time and memory: "
        f"{large.seconds / small.seconds:.1f} and {large.peak / small.peak:.1f}"
    )
    return [small, Row(**{**vars(large), "target": growth})]


if __name__ == "__main__":
    for row in measure():
        print(row)
