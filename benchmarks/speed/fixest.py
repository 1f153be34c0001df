"""Whole calls of `ppml` and `ols` beside R's fixest, on one thread, with errors clustered by pair.

    python -m benchmarks.speed.fixest [DESIGN ...]

It prints a Markdown table, for every design unless some are named. It needs R with the packages
fixest and data.table, and finds `Rscript` in HATBAND_RSCRIPT or on the PATH.
"""

import json
import os
import shutil
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

import hatband as hb
from benchmarks.gravity_panels import PAIR, simulate_panel
from benchmarks.harness import Row, data, timed

THREE_WAY = f"exporter^year + importer^year + {PAIR}"
BY_SECTOR = f"exporter^year^sector + importer^year^sector + {PAIR}^sector"
YEARS = range(1987, 2007)
REPEATS = 3

# fixest keeps its default tolerances. For PPML it takes ppmlhdfe's small-sample factor, as we do.
FIXEST = """
suppressMessages(library(fixest))
setFixest_nthreads(1); setFixest_notes(FALSE); data.table::setDTthreads(1)
given <- commandArgs(TRUE)
rows <- data.table::fread(given[1], data.table = FALSE)
linear <- given[3] == "ols"
estimate <- function() (if (linear) feols else fepois)(
  as.formula(given[2]), rows, cluster = ~exporter^importer, ssc = ssc(K.adj = linear))
seconds <- Inf
for (again in seq_len(as.integer(given[4])))
  seconds <- min(seconds, sum(system.time(fit <- estimate())[1:2]))
numbers <- function(x) paste(sprintf("%.17g", x), collapse = ",")
cat(sprintf('{"seconds": %f, "coefficients": [%s], "errors": [%s]}',
  seconds, numbers(coef(fit)), numbers(se(fit))))
"""


def wto_panel() -> pd.DataFrame:
    """69 countries in 21 years, with a border dummy for each year but the first."""
    columns = ["exporter", "importer", "year", "trade", "rta"]
    frame = pd.read_csv(data() / "wto_guide" / "panel.csv.gz", usecols=columns)
    foreign = frame["exporter"] != frame["importer"]
    borders = {f"border{year}": 1.0 * (foreign & (frame["year"] == year)) for year in YEARS}
    return frame.assign(**borders)


def regions_panel(regions: int, periods: int, seed: int = 0) -> pd.DataFrame:
    """A simulated panel with a second, continuous term whose coefficient is -0.3."""
    random = np.random.default_rng(seed)
    frame = simulate_panel(regions, periods, random).drop(columns="expected")
    frame["cost"] = random.normal(0, 0.5, len(frame)) * (frame["exporter"] != frame["importer"])
    frame["trade"] *= np.exp(-0.3 * frame["cost"])
    return frame


def sector_panel() -> pd.DataFrame:
    panels = [regions_panel(50, 20, sector).assign(sector=sector) for sector in range(20)]
    return pd.concat(panels, ignore_index=True)


def shipments() -> pd.DataFrame:
    """A million simulated rows in no order, whose effects have none of gravity's structure."""
    random, rows = np.random.default_rng(0), 1_000_000
    counts = {"firm": 50_000, "product": 2_000, "importer": 150, "year": 20}
    frame = pd.DataFrame({name: random.integers(0, count, rows) for name, count in counts.items()})
    frame["exporter"] = frame["firm"] % 100
    effects = sum(random.normal(0, 0.5, count)[frame[name]] for name, count in counts.items())
    frame["rta"] = 1.0 * (random.normal(0, 1, rows) + 0.3 * effects > 0.5)
    frame["cost"] = random.normal(0, 0.5, rows) - 0.1 * effects
    frame["size"] = effects + 0.5 * frame["rta"] - 0.3 * frame["cost"] + random.normal(0, 0.7, rows)
    frame["trade"] = np.exp(frame["size"]) * (random.random(rows) > 0.1)
    return frame


@dataclass(frozen=True)
class Comparison:
    """One design. `target` is the most that we allow our share of fixest's time to be."""

    task: str
    rows: Callable[[], pd.DataFrame]
    formula: str
    target: float
    method: str = "ppml"
    errors: str = "robust"

    def estimate(self, frame: pd.DataFrame) -> hb.Estimate:
        options = {"cluster": PAIR, "errors": self.errors, "workers": 1}
        with warnings.catch_warnings(action="ignore"):
            return getattr(hb, self.method)(self.formula, frame, **options)


DESIGNS = {
    "wto": Comparison(
        "WTO panel, 100,000 rows, three-way PPML",
        lambda: wto_panel().iloc[:, :5],
        f"trade ~ rta | {THREE_WAY}",
        0.2,
    ),
    "terms": Comparison(
        "The same with 21 terms",
        wto_panel,
        f"trade ~ rta + {' + '.join(f'border{year}' for year in YEARS)} | {THREE_WAY}",
        0.2,
    ),
    "regions": Comparison(
        "200 regions × 25 years, two terms, some zeros",
        lambda: regions_panel(200, 25),
        f"trade ~ rta + cost | {THREE_WAY}",
        0.2,
    ),
    "sectors": Comparison(
        "50 regions × 20 sectors × 20 years", sector_panel, f"trade ~ rta + cost | {BY_SECTOR}", 0.2
    ),
    "general": Comparison(
        "A million rows with four other effects",
        shipments,
        "trade ~ rta + cost | firm + product + importer + year",
        0.7,
    ),
    "ols": Comparison(
        "OLS, a million rows, three effects",
        shipments,
        "size ~ rta + cost | firm + product + year",
        1,
        method="ols",
    ),
    "dyadic": Comparison(
        "The dyadic jackknife, 200 regions × 6 years, against fixest's plain fit",
        lambda: regions_panel(200, 6),
        f"trade ~ rta + cost | {THREE_WAY}",
        2,
        errors="dyadic_jackknife",
    ),
}


def find_rscript() -> str | None:
    return os.environ.get("HATBAND_RSCRIPT") or shutil.which("Rscript")


def by_fixest(design: Comparison, frame: pd.DataFrame, repeats: int = REPEATS) -> dict:
    """fixest's least CPU time on data that it has already read, its coefficients and errors."""
    with tempfile.TemporaryDirectory() as folder:
        script, rows = Path(folder) / "fit.R", Path(folder) / "rows.csv"
        script.write_text(FIXEST)
        frame.to_csv(rows, index=False)
        done = subprocess.run(
            [find_rscript(), script, rows, design.formula, design.method, str(repeats)],
            env=os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            stdout=subprocess.PIPE,
            check=True,
        )
    return json.loads(done.stdout)


def compare(design: Comparison) -> tuple[Row, float | None]:
    """The timing with the largest gap in the coefficients, and the largest relative gap in errors.

    fixest has no dyadic jackknife, so there the errors are not compared.
    """
    frame = design.rows()
    theirs, ours = by_fixest(design, frame), design.estimate(frame)
    seconds = timed(lambda: design.estimate(frame), REPEATS)
    gap = np.abs(ours.coefficients - theirs["coefficients"]).max()
    errors = np.abs(ours.se / theirs["errors"] - 1).max() if design.errors == "robust" else None
    row = Row(design.task, seconds, "R's fixest", theirs["seconds"], gap, target=str(design.target))
    return row, errors


def measure() -> list[Row]:
    """The rows for `run.py`, which leaves them out where there is no R."""
    return [compare(design)[0] for design in DESIGNS.values()] if find_rscript() else []


def main(names: list[str]) -> str | None:
    if find_rscript() is None:
        return "Rscript was not found. Put it on the PATH, or name it in HATBAND_RSCRIPT."
    if not set(names) <= set(DESIGNS):
        return f"The designs are: {', '.join(DESIGNS)}."
    print("| Design | hatband | fixest | Share | Target | Gap in coefficients | Gap in errors |")
    print("|---|--:|--:|--:|--:|--:|--:|")
    for name in names or DESIGNS:
        row, errors = compare(DESIGNS[name])
        print(
            f"| {row.task} | {row.seconds:.2f} s | {row.peer_seconds:.2f} s "
            f"| {row.seconds / row.peer_seconds:.2f} | {row.target} | {row.difference:.0e} "
            f"| {'' if errors is None else f'{errors:.0e}'} |",
            flush=True,
        )
    return None


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
