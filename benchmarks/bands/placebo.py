"""How often each kind of errors finds an effect of an agreement that never existed.

    python -m benchmarks.bands.placebo [--runs 300] [--errors robust jackknife] [--keep FILE]

Each run adds a fake agreement to the WTO panel (69 countries, every fourth year), beside the real
agreements and a border effect for each year, and fits three-way PPML once for all kinds of errors.
An honest 95% interval excludes zero in 5% of runs. The width needed is that of the interval around
zero that holds 95% of the estimates. Each design's first run is checked against `hatband.ppml`.
`--keep` stores finished runs, and a second call resumes from them.
"""

import argparse
import json
import warnings
from contextlib import ExitStack
from pathlib import Path
from unittest.mock import patch

import numpy as np
from scipy.special import stdtrit

import hatband as hb
from benchmarks.harness import data
from hatband.estimation.gravity.estimators import estimable_design
from hatband.estimation.inference import dyadic_jackknife
from hatband.estimation.inference.error_model import ErrorModel, Regression
from hatband.estimation.kernels import choice
from hatband.estimation.regression.design import build_design
from hatband.estimation.regression.poisson import fit_poisson

REGIONS, PERIODS, SHOCK = 69, 6, 0.15
BORDERS = " + ".join(f"border_{period}" for period in range(1, PERIODS))
FORMULA = f"trade ~ fake + rta + {BORDERS} | exporter^year + importer^year + pair_id"
ERRORS = ("robust", "dyadic_jackknife")


class Panel:
    """The WTO panel, with each row's place in an array (period, origin, destination)."""

    def __init__(self):
        frame = hb.read(data() / "wto_guide" / "panel.csv.gz").where("year % 4 == 2").frame
        frame = frame[["exporter", "importer", "year", "pair_id", "trade", "rta"]]
        keys = ("year", "exporter", "importer")
        self.at = period, origin, destination = tuple(
            np.unique(frame[key].astype(str), return_inverse=True)[1] for key in keys
        )
        foreign = origin != destination
        borders = {f"border_{k}": 1.0 * (foreign & (period == k)) for k in range(1, PERIODS)}
        self.frame = frame.assign(**borders).astype(
            {"exporter": "category", "importer": "category"}
        )
        self.real = np.zeros((PERIODS, REGIONS, REGIONS))
        self.real[self.at] = frame["rta"]

    def with_placebo(self, design, random):
        """The panel with the column `fake`, and with any shocks that the design adds."""
        make, shock = DESIGNS[design]
        fake = make(self.real, random)[self.at]
        own = random.normal(-(shock**2) / 2, shock, REGIONS)
        factor = np.exp(fake * (own[self.at[1]] + own[self.at[2]]))
        return self.frame.assign(fake=fake, trade=self.frame["trade"] * factor)


def in_force(starts):
    """From each pair's first period, read above the diagonal, where 0 is never."""
    starts = np.triu(starts, 1) + np.triu(starts, 1).T
    return 1.0 * ((starts > 0) & (np.arange(PERIODS)[:, None, None] >= starts))


def random_pairs(real, random):
    """As many pairs as really sign, each in a period of its own."""
    signs = random.random(real[0].shape) < (real[-1] > real[0]).mean()
    return in_force(signs * random.integers(1, PERIODS, signs.shape))


def blocs(sizes, random):
    starts = np.zeros((REGIONS, REGIONS), dtype=int)
    for members in np.split(random.permutation(REGIONS), np.cumsum(sizes))[:-1]:
        starts[np.ix_(members, members)] = random.integers(1, PERIODS)
    return in_force(starts)


def shuffled(real, random):
    order = random.permutation(REGIONS)
    return real[:, order][:, :, order]


DESIGNS = {
    "Random pairs": (random_pairs, 0.0),
    "Three blocs of 4 to 10": (lambda _, random: blocs(random.integers(4, 11, 3), random), 0.0),
    "The real network, shuffled": (shuffled, 0.0),
    "One bloc of three": (lambda _, random: blocs([3], random), 0.0),
    "Shuffled, with country shocks": (shuffled, SHOCK),
}  # a design's place seeds its runs, so add new ones at the end


def one_run(frame, kinds):
    """The fake agreement's coefficient, and half the width of each kind of interval."""
    design = estimable_design(build_design(FORMULA, frame, cluster="pair_id"))
    if "fake" in design.omitted:  # its members never trade with each other
        return None
    fit = fit_poisson(design.outcome, design.regressors.values, design.effect_codes)
    reaches = {}
    for errors in kinds:
        found = ErrorModel(design, errors).measure(Regression(fit, linear=False))[0]
        freedom = found.freedom_by_term.get("fake", found.degrees_of_freedom or np.inf)
        reaches[errors] = stdtrit(freedom, 0.975) * np.sqrt(found.matrix[0, 0])
    return fit.coefficients[0], reaches


def quickly():
    """Compiled kernels, which repay their loading over many runs, and errors to three digits."""
    stack = ExitStack()
    stack.enter_context(patch.object(choice, "LEAST_COMPILED", 0))
    stack.enter_context(patch.object(dyadic_jackknife, "TOLERANCE", 0.03))
    return stack


def check_against_the_public_call(frame, value, reaches):
    for errors, reach in reaches.items():
        row = hb.ppml(FORMULA, frame, cluster="pair_id", errors=errors).summary().loc["fake"]
        np.testing.assert_allclose([value, reach], [row["value"], row["high"] - row["value"]], 5e-3)


def cell(values, reaches):
    """The share rejected and the median width over the width needed, with Monte Carlo errors."""
    rejected = np.abs(values) > reaches
    again = np.random.default_rng(0).integers(len(values), size=(1000, len(values)))
    ratio, ratios = (
        np.median(reaches[rows], axis=-1) / np.quantile(np.abs(values[rows]), 0.95, axis=-1)
        for rows in (slice(None), again)
    )
    error = rejected.std(ddof=1) / np.sqrt(len(values))
    return f"{100 * rejected.mean():.1f} ± {100 * error:.1f} ({ratio:.2f} ± {ratios.std():.2f})"


def table(done, kinds):
    lines = [f"| Design | Runs | Width needed | {' | '.join(kinds)} |"]
    lines.append("|---" * (3 + len(kinds)) + "|")
    for design in dict.fromkeys(name for name, _ in done):
        runs = [run for (name, _), run in done.items() if name == design and run]
        values = np.array([value for value, _ in runs])
        needed = 2 * np.quantile(np.abs(values), 0.95)
        cells = [cell(values, np.array([own[kind] for _, own in runs])) for kind in kinds]
        lines.append(f"| {design} | {len(runs)} | {needed:.2f} | {' | '.join(cells)} |")
    return "\n".join(lines)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=300)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--designs", nargs="*", choices=DESIGNS, default=DESIGNS)
    parser.add_argument("--errors", nargs="*", default=ERRORS)
    parser.add_argument("--keep", type=Path)
    options = parser.parse_args()
    warnings.simplefilter("ignore", hb.HatbandWarning)
    panel, done = Panel(), {}
    if options.keep and options.keep.exists():
        lines = map(json.loads, options.keep.read_text().splitlines())
        done = {(name, number): run for name, number, run in lines}
    for number in range(options.runs):
        for name in (name for name in options.designs if (name, number) not in done):
            random = np.random.default_rng([options.seed, list(DESIGNS).index(name), number])
            frame = panel.with_placebo(name, random)
            with quickly():
                done[name, number] = run = one_run(frame, options.errors)
            if run and not number:
                check_against_the_public_call(frame, *run)
            if options.keep:
                with options.keep.open("a") as file:
                    file.write(json.dumps([name, number, run]) + "\n")
    print("Percent of 95% intervals that exclude zero (median width over the width needed)\n")
    print(table(done, options.errors))


if __name__ == "__main__":
    main()
