"""What the checks on the data cost, beside the large fit that they are part of."""

import warnings

import numpy as np

from benchmarks.harness import Row, timed
from benchmarks.speed.reading import simulated

FORMULA = "trade ~ rta + log1p(tariff) | exporter^year + importer^year + exporter^importer"


def measure() -> list[Row]:
    import hatband
    from hatband.estimation.regression.design import build_design

    frame = simulated(200, 25)
    frame["trade"] = np.sqrt(frame["trade"]) * np.where(frame.exporter == frame.importer, 50, 1)
    design = build_design(FORMULA, frame, cluster="exporter^importer")
    assert not design.doubts()
    with warnings.catch_warnings(action="ignore"):
        fit = timed(lambda: hatband.ppml(FORMULA, frame, cluster="exporter^importer"), 2)
    return [
        Row(
            f"Check {len(frame):,} rows for totals, repeats, spellings, codes and units",
            timed(design.doubts, 5),
            "the whole three-way PPML call",
            fit,
            target="at most 0.1",
        )
    ]


if __name__ == "__main__":
    for row in measure():
        print(row)
