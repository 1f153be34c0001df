"""Bias and coverage of the IV estimators on simulated data.

Usage: python -m benchmarks.bands.iv [hausman|facilities|poisson] [RUNS]

To be quick, runs call the estimators' cores and skip the bookkeeping of an Estimate. The first run
of each row is checked against the public function.
"""

import sys
import warnings
from collections.abc import Callable, Iterator
from itertools import product

import numpy as np
import pandas as pd
from scipy.special import stdtrit

import hatband as hb
from hatband import instruments
from hatband.estimation.inference.error_model import ErrorModel
from hatband.estimation.iv.anderson_rubin import anderson_rubin
from hatband.estimation.iv.design import second_stage
from hatband.estimation.iv.diagnostics import ReducedForm, effective_f
from hatband.estimation.iv.k_class import IVData, solve
from hatband.estimation.iv.ppml import SOLVERS
from hatband.estimation.regression.design import build_design
from hatband.estimation.regression.poisson import fit_poisson
from hatband.estimation.regression.separation import without_separated

RUNS = {"hausman": 2000, "facilities": 2000, "poisson": 200}
GEOGRAPHY = ["log(elevation)", "temperature", "log(storms)"]
STORIES = ("multiplies", "multiplies, binary x", "added")
ERRORS = ("robust", "jackknife", "dyadic_jackknife")


def row(*cells: object) -> str:
    return "| " + " | ".join(map(str, cells)) + " |"


def header(*cells: str) -> Iterator[str]:
    yield row(*cells)
    yield row(*["---"] * len(cells))


def share(hits: "pd.Series[bool]") -> str:
    return f"{hits.mean():.1%} ± {hits.std() / np.sqrt(len(hits)):.1%}"


def median(errors: "pd.Series[float]") -> str:
    """The median, and its Monte Carlo error from the order statistics around it."""
    low, high = errors.quantile(0.5 + np.array([-0.5, 0.5]) / np.sqrt(len(errors)))
    return f"{errors.median():+.3f} ± {(high - low) / 2:.3f}"


def linear_run(
    table: hb.Table, formula: str, cluster: str, truth: float, check: bool
) -> dict[str, float]:
    """One regressor, one instrument and no controls."""
    design = build_design(formula, table, cluster=cluster)
    system, noise = IVData.of_design(design), ErrorModel(design, "robust")
    reduced, slope, unit = ReducedForm(system, noise), solve(system).coefficients, system.units[0]
    (pieces,) = anderson_rubin(reduced, slope, 0.95)
    se = np.sqrt(reduced.variance(np.append(-slope, 1)).item()) / abs(reduced.slopes[0, 0]) * unit
    if check:
        fit = hb.iv(formula, table, cluster=cluster, interval="anderson_rubin")
        np.testing.assert_allclose([slope[0] * unit, se], fit.summary().iloc[0, :2])
        np.testing.assert_allclose(pieces, *fit.intervals.values())
    error, (_, x, y) = slope[0] * unit - truth, system.triangle.T
    return {
        "F": effective_f(reduced, np.array([1.0, 0.0]))[0],
        "ols": x @ y / (x @ x) * unit - truth,
        "iv": error,
        "wald": abs(error) <= stdtrit(noise.freedom(1), 0.975) * se,
        "set": any(low <= truth <= high for low, high in pieces),
        "unbounded": bool(np.isinf(pieces).any()),
    }


def linear_study(
    run: Callable[[float, int], dict[str, float]], name: str, settings: list[float], runs: int
) -> Iterator[str]:
    yield from header(
        name, "Median F", "OLS bias", "2SLS bias", "Wald covers", "Set covers", "Set unbounded"
    )
    for setting in settings:
        found = pd.DataFrame([run(setting, seed) for seed in range(runs)])
        yield row(
            setting,
            f"{found.F.median():.1f}",
            *(median(found[column]) for column in ("ols", "iv")),
            *(share(found[column]) for column in ("wald", "set")),
            f"{found.unbounded.mean():.0%}",
        )


def hausman_run(cost_spread: float, seed: int) -> dict[str, float]:
    sales = instruments.simulate_demand(
        markets=8, products=80, years=3, cost_spread=cost_spread, seed=seed
    )
    sales = instruments.hausman(sales, "log(price)", market="market", within=["product", "year"])
    formula = "log(quantity) ~ 1 | market^product | log(price) ~ other_prices"
    return linear_run(sales, formula, "product", -4, check=not seed)


def facilities_run(geography: float, seed: int) -> dict[str, float]:
    world = instruments.simulate_facilities(
        sites=500, years=3, openings=16, geography=geography, seed=seed
    )
    flows = instruments.facility_distances(  # from three origins to all 60 destinations
        world["flows"].take(np.arange(3 * 60**2) % 60**2 < 3 * 60),
        regions=world["regions"],
        sites=world["sites"],
        facilities=world["facilities"],
        geography=GEOGRAPHY,
    )
    formula = (
        "log(value) ~ 1 | origin^destination + year | log(real_distance) ~ log(simulated_distance)"
    )
    return linear_run(flows, formula, "destination", -0.2, check=not seed)


def gravity_sample(story: str, regions: int, years: int, seed: int) -> pd.DataFrame:
    """Flows with a coefficient of 0.5 on x, which an omitted factor moves too."""
    random = np.random.default_rng(seed)
    shape = (regions, regions, years)
    z, omitted, other = random.normal(size=(3, *shape))
    x = 0.6 * z + 0.4 * omitted + 0.3 * other
    x = (x > 0.3).astype(float) if "binary" in story else x
    sizes = random.normal(0, 0.5, (regions, 1, years)) + random.normal(0, 0.5, (regions, years))
    mean = np.exp(sizes + random.normal(0, 0.3, (regions, regions, 1)) * (years > 1) + 0.5 * x)
    if "added" in story:  # the added term does not grow with x
        mean *= np.maximum(1 + np.tanh(omitted) * np.exp(-0.5 * (x + 2)), 0)
    else:
        mean *= np.exp(0.4 * omitted)
    value = random.poisson(5 * mean * random.gamma(8, 1 / 8, shape))
    origin, destination, year = np.indices(shape).reshape(3, -1)
    columns = {"value": value.ravel(), "x": x.ravel(), "z": z.ravel()}
    return pd.DataFrame({"origin": origin, "destination": destination, "year": year, **columns})


def poisson_run(flows: pd.DataFrame, formula: str, check: bool) -> list[dict[str, object]]:
    """Each instrumented estimator's error, and its interval's reach under each of ERRORS."""
    cluster, found = "origin^destination", []
    design = without_separated(build_design(formula, flows, cluster=cluster)).without_singletons()
    plain = fit_poisson(design.outcome, design.endogenous.values, design.effect_codes)
    models = [ErrorModel(second_stage(design), errors) for errors in ERRORS]
    for estimator, solver in SOLVERS.items():
        solved = solver(design)
        value, regression = solved.coefficients[0], solved.regression(1)
        own = {"estimator": estimator, "ppml": plain.coefficients[0] - 0.5, "error": value - 0.5}
        for model in models:
            spread = model.measure(regression)[0]
            reach = (
                stdtrit(spread.degrees_of_freedom or np.inf, 0.975) * spread.matrix.item() ** 0.5
            )
            own[model.errors] = reach
            if check:
                options = {"cluster": cluster, "estimator": estimator, "errors": model.errors}
                fit = instruments.iv_ppml(formula, flows, **options).summary()
                np.testing.assert_allclose([value, value + reach], fit[["value", "high"]].iloc[0])
        found.append(own)
    return found


def poisson_runs(seed: int) -> Iterator[dict[str, object]]:
    """One sample of each design."""
    for story, (regions, years) in product(STORIES, ((20, 1), (50, 1), (20, 4))):
        effects = "origin^year + destination^year" + " + origin^destination" * (years > 1)
        flows = gravity_sample(story, regions, years, seed)
        for found in poisson_run(flows, f"value ~ 1 | {effects} | x ~ z", not seed):
            yield {"story": story, "size": f"{regions} × {years}", **found}


def poisson_table(found: pd.DataFrame) -> Iterator[str]:
    """Coverage, and in brackets the median width over that which holds 95% of the estimates."""
    yield from header(
        "Omitted factor", "Regions × years", "PPML bias", "Estimator", "Bias", *ERRORS
    )
    for (story, size, estimator), own in found.groupby(["story", "size", "estimator"], sort=False):
        miss = own.error.abs()
        widths = own[list(ERRORS)].median() / miss.quantile(0.95)
        cells = [f"{share(miss <= own[errors])} ({widths[errors]:.2f})" for errors in ERRORS]
        yield row(story, size, median(own.ppml), estimator, median(own.error), *cells)


def poisson_study(runs: int) -> Iterator[str]:
    return poisson_table(pd.DataFrame(own for seed in range(runs) for own in poisson_runs(seed)))


STUDIES: dict[str, Callable[[int], Iterator[str]]] = {
    "hausman": lambda runs: linear_study(hausman_run, "cost_spread", [0.1, 0.02, 0.005], runs),
    "facilities": lambda runs: linear_study(facilities_run, "geography", [3, 0.3], runs),
    "poisson": poisson_study,
}

if __name__ == "__main__":
    warnings.simplefilter("ignore", hb.HatbandWarning)
    for study in sys.argv[1:2] or STUDIES:
        runs = int(sys.argv[2]) if sys.argv[2:] else RUNS[study]
        print(f"\n{study}: {runs:,} runs a row; biases are medians; ± is one Monte Carlo error\n")
        for line in STUDIES[study](runs):
            print(line, flush=True)
