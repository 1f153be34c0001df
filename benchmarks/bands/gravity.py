"""How often each method's 95% band holds the true coefficient and the true welfare effect.

    python -m benchmarks.bands.gravity [--runs 2000] [--slow-runs 400] [--only KIND]

Each run simulates a new world (gravity_panels.py) and fits three-way PPML once, for all methods.
The scenario ends every agreement in the last period. The model is solved at a few coefficients,
and a polynomial through those solutions gives each draw's welfare, so a band is the quantiles of
the draws as usual. Welfare coverage is the share of regions whose band holds the effect at the
true coefficient. `--keep` stores finished runs, and a second call resumes from them. `--only`
measures one kind of errors, on the coefficient alone, which is far quicker.
"""

import argparse
import json
import warnings
from collections import defaultdict
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.polynomial import chebyshev
from scipy.special import ndtri, stdtrit

import hatband as hb
from benchmarks.gravity_panels import EFFECT, FORMULA, PAIR, simulate_panel
from benchmarks.quadrature import quadrature_interval
from hatband.estimation.core.estimate import as_normal
from hatband.estimation.gravity.bias_correction import three_way_bias
from hatband.estimation.gravity.estimators import estimable_design
from hatband.estimation.inference import dyadic_jackknife
from hatband.estimation.inference.bootstrap import Bootstrap, Resampling
from hatband.estimation.inference.jackknife import jackknife
from hatband.estimation.inference.options import Objective
from hatband.estimation.inference.sandwich import sandwich
from hatband.estimation.kernels import choice
from hatband.estimation.regression import poisson_refit
from hatband.estimation.regression.design import build_design
from hatband.estimation.regression.gravity_structure import find_structure
from hatband.estimation.regression.poisson import Poisson, fit_poisson
from hatband.estimation.regression.poisson_refit import Refit

REPLICATES, NODES, TAILS = 59, 7, [0.025, 0.975]
GRID = np.clip(np.arange(1, 200) / 200, 0.02, 0.98)  # draws past a band's ends do not move it
NORMAL = ndtri(GRID)
TRUE_BASELINE = "dyadic_jackknife, against the effect on noise-free flows"


@dataclass(frozen=True)
class Scheme:
    regions: int
    periods: int = 3
    where: str | None = None
    regional: float = 0.0
    bloc: int = 0


DESIGNS = {
    "20": Scheme(20),
    "50": Scheme(50),
    "100": Scheme(100),
    "40 foreign": Scheme(40, periods=5, where="exporter != importer"),
    "50 regional": Scheme(50, regional=0.15),
    "100 regional": Scheme(100, regional=0.15),
    "50 foreign": Scheme(50, where="exporter != importer"),
    "50 bloc": Scheme(50, bloc=6),
}  # a design's place seeds its runs, so add new ones at the end


def ends(draws):
    return np.quantile(draws, TAILS, axis=0, method="weibull")


def methods(panel, scheme, seed, slow):
    """An estimate, and each method's interval and draws."""
    design = estimable_design(build_design(FORMULA, panel, where=scheme.where, cluster=PAIR))
    layout = find_structure(design)
    fit = fit_poisson(design.outcome, design.regressors.values, design.effect_codes)
    point, bias = fit.coefficients.item(), three_way_bias(design, layout, fit).item()
    errors = {
        "robust": sandwich(design, fit.influence),
        "jackknife": jackknife(design, fit, linear=False)[0],
        "dyadic": sandwich(design, fit.influence, by_region=True),
        "dyadic_jackknife": dyadic_jackknife.dyadic_jackknife(design, fit)[0],
    }
    estimates, found = {}, {}
    for name, each in errors.items():
        estimates[name] = hb.Estimate(
            method="PPML",
            coefficients=pd.Series({"rta": point}),
            covariance=pd.DataFrame(each.matrix, index=["rta"], columns=["rta"]),
            n=len(design),
            degrees_of_freedom=each.degrees_of_freedom,
            freedom_by_term=each.freedom_by_term,
            data=design.data,
            expressions=design.expressions,
        )
        se = np.sqrt(each.matrix.item())
        reach = se * stdtrit(each.degrees_of_freedom or np.inf, TAILS)
        draws = se * stdtrit(each.degrees_of_freedom or np.inf, GRID)
        for suffix, centre in (("", point), (" + bias correction", point - bias)):
            found[name + suffix] = centre + reach, centre + draws
    if slow:
        refit = Refit(Poisson(design.outcome, design.effect_codes), fit, design.weights, layout)
        for name, by_region in (("bootstrap", False), ("bootstrap + dyadic", True)):
            sampler = Bootstrap(refit, Resampling.of(design, by_region), 1)
            draws = sampler(REPLICATES, seed, hb.Workers(1))[:, 0]
            assert np.isfinite(draws).all(), "a replicate failed"
            found[name] = ends(draws), draws
        for name, plain in (("jackknife", "bootstrap"), ("dyadic_jackknife", "bootstrap + dyadic")):
            draws, se = found[plain][1], as_normal(estimates[name]).se.item()
            draws = point + (draws - point) * se / draws.std(ddof=1)
            found[f"bootstrap + {name}"] = ends(draws), draws
        objective = Objective(refit, fit.coefficients)
        for own in ("robust", "jackknife", "dyadic_jackknife"):
            name = f"posterior + {own}".removesuffix(" + robust")
            low, high = quadrature_interval(as_normal(estimates[own]), objective, None)
            found[name] = (low, high), (low + high) / 2 + (high - low) / 2 * NORMAL / ndtri(0.975)
    return estimates["robust"], found


def welfare_curve(flows, estimate, low, high):
    """A function from coefficients to welfare effects (coefficients, regions)."""
    nodes = chebyshev.chebpts1(NODES)
    values = low + (high - low) * (nodes + 1) / 2
    fixed = replace(estimate, sampler=lambda count, seed, workers: values[:, None])
    change, world = hb.Change(set={"rta": 0}), hb.Armington(flows)
    effects = hb.counterfactual(
        world, change, trade_costs=fixed, trade_elasticity=4, draws=NODES, workers=1
    )
    solved = effects.draws["welfare"].squeeze().transpose("draw", ...).to_numpy()
    series = chebyshev.chebfit(nodes, solved, NODES - 1)
    return lambda at: chebyshev.chebval(2 * (np.asarray(at) - low) / (high - low) - 1, series).T


def one_run(name, number, slow, only=None):
    """For each method: whether it covers, the share of regions covered, and its width."""
    scheme = DESIGNS[name]
    random = np.random.default_rng([list(DESIGNS).index(name), number])
    panel = simulate_panel(scheme.regions, scheme.periods, random, scheme.regional, scheme.bloc)
    if only:
        fit = hb.ppml(FORMULA, panel, where=scheme.where, cluster=PAIR, errors=only)
        low, high = fit.summary().loc["rta", ["low", "high"]]
        return {only: [float(low <= EFFECT <= high), np.nan, high - low]}
    estimate, found = methods(panel, scheme, number, slow)
    span = np.concatenate([[EFFECT], *(draws for _, draws in found.values())])
    last = panel[panel["year"] == scheme.periods - 1]
    curve = welfare_curve(last, estimate, span.min(), span.max())
    truths = dict.fromkeys(found, curve(EFFECT))
    if slow:
        clean = welfare_curve(last.assign(trade=last["expected"]), estimate, 0.4, 0.6)
        found[TRUE_BASELINE], truths[TRUE_BASELINE] = found["dyadic_jackknife"], clean(EFFECT)
    results = {}
    for method, ((low, high), draws) in found.items():
        band = ends(curve(draws))
        held = (band[0] <= truths[method]) & (truths[method] <= band[1])
        results[method] = [float(low <= EFFECT <= high), held.mean(), high - low]
    return results


def table(results, column):
    """Markdown: the mean of one column by method and design, with its Monte Carlo error."""
    lines = [f"| Method | {' | '.join(DESIGNS)} |", "|---" * (len(DESIGNS) + 1) + "|"]
    for method in dict.fromkeys(method for _, method in results):
        if method == TRUE_BASELINE and column != 1:
            continue
        cells = []
        for name in DESIGNS:
            values = np.array([run[column] for run in results.get((name, method), [])])
            if len(values) < 2 or np.isnan(values).all():
                cells.append("")
            elif column == 2:
                cells.append(f"{np.median(values):.3f}")
            else:
                error = values.std(ddof=1) / np.sqrt(len(values))
                cells.append(f"{100 * values.mean():.1f} ± {100 * error:.1f}")
        lines.append(f"| {method} | {' | '.join(cells)} |")
    return "\n".join(lines)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--runs", type=int, default=2000)
    parser.add_argument("--slow-runs", type=int, default=400, help="with bootstraps and posteriors")
    parser.add_argument("--designs", nargs="*", choices=DESIGNS, default=DESIGNS)
    parser.add_argument("--first", type=int, default=0, help="leave earlier runs to another call")
    parser.add_argument("--only", help="one kind of errors")
    parser.add_argument("--keep", type=Path)
    options = parser.parse_args()
    poisson_refit.TOLERANCE = 1e-5  # replicates are then good to a thousandth of a standard error
    dyadic_jackknife.TOLERANCE = 0.03  # and these errors to three digits
    choice.LEAST_COMPILED = 0  # compiled kernels repay their loading over many runs
    warnings.simplefilter("ignore", hb.HatbandWarning)
    done = {}
    if options.keep and options.keep.exists():
        lines = map(json.loads, options.keep.read_text().splitlines())
        done = {(name, number): run for name, number, run in lines}
    for number in range(options.first, options.runs):
        for name in options.designs:
            if (name, number) not in done:
                slow = number < options.slow_runs
                done[name, number] = run = one_run(name, number, slow, options.only)
                if options.keep:
                    with options.keep.open("a") as file:
                        file.write(json.dumps([name, number, run]) + "\n")
    results = defaultdict(list)
    for (name, _), run in sorted(done.items()):
        for method, values in run.items():
            results[name, method].append(values)
    titles = ("Coverage of the coefficient, %", "Coverage of welfare, %", "Median interval width")
    for column, title in enumerate(titles):
        print(f"{title}\n\n{table(results, column)}\n")


if __name__ == "__main__":
    main()
