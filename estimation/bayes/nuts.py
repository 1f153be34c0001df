"""Running PyMC, and turning its trace into an Estimate. Works with PyMC 5 and 6."""

import logging
import math
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.caveats import with_remedy
from ...data_schemas.core.errors import ComputationError, InputError
from ...data_schemas.core.exhibits import Exhibit
from ...model.core.distributions import Distribution, LogNormal, Normal, Uniform, stream
from ...model.runtime.progress import is_watched
from ...model.runtime.workers import Workers
from ..core.estimate import Estimate

CHAINS, TUNE, DRAWS = 4, 600, 1000
# The thresholds of Vehtari, Gelman, Simpson, Carpenter and Bürkner (2021).
MOST_RHAT, LEAST_ESS = 1.01, 400


@contextmanager
def quietly() -> Iterator[None]:
    """Silence PyMC and ArviZ. Their diagnostics reach the reader through the estimate."""
    loggers = [logging.getLogger(name) for name in ("pymc", "pytensor", "arviz")]
    before = [each.level for each in loggers]
    with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):
        try:
            for each in loggers:
                each.setLevel(logging.CRITICAL)
            yield
        finally:
            for each, level in zip(loggers, before, strict=True):
                each.setLevel(level)


def prior_variable(name: str, prior: Distribution) -> Any:
    """A random variable of the open PyMC model."""
    import pymc as pm

    match prior:
        case Normal(mean, sd, lower, upper) if math.isinf(lower) and math.isinf(upper):
            return pm.Normal(name, mean, sd)
        case Normal(mean, sd, lower, upper):
            low, high = (end if math.isfinite(end) else None for end in (lower, upper))
            return pm.TruncatedNormal(name, mean, sd, lower=low, upper=high)
        case LogNormal(median, sigma):
            return pm.LogNormal(name, math.log(median), sigma)
        case Uniform(lower, upper):
            return pm.Uniform(name, lower, upper)
    raise InputError(f"The prior of {name} must be a Normal, a LogNormal or a Uniform.")


def sample(model: Any, seed: int, **options: Any) -> Any:
    """NUTS with four chains, run one after another so that only the seed decides the draws."""
    with quietly():
        import pymc as pm

        settings: dict[str, Any] = {"draws": DRAWS, "tune": TUNE, "chains": CHAINS}
        settings["progressbar"] = is_watched()
        settings |= {} if "step" in options else {"target_accept": 0.9}
        try:
            return pm.sample(
                **(settings | options),
                cores=1,
                random_seed=int(stream(seed, "posterior").integers(2**31)),
                nuts_sampler="pymc",
                compute_convergence_checks=False,
                model=model,
            )
        except pm.exceptions.SamplingError:
            raise ComputationError(
                "The sampler found no point at which the posterior is finite. Check that the "
                "priors allow values near the estimate."
            ) from None


@dataclass(frozen=True, eq=False)
class Stored:
    """Serves a posterior's draws in random order, and repeats them only when it must."""

    values: Array

    @property
    def distinct(self) -> int:
        return len(self.values)

    def __call__(self, count: int, seed: int, workers: Workers) -> Array:
        random, rounds = stream(seed, "stored"), count // self.distinct + 1
        order = np.concatenate([random.permutation(self.distinct) for _ in range(rounds)])
        return np.asarray(self.values[order[:count]])


def diagnose(values: Array, terms: list[str]) -> pd.DataFrame:
    """ArviZ's rank-normalised R-hat and effective sample sizes of draws (chain, draw, term)."""
    with quietly():
        import arviz as az
        import xarray as xr

        draws = xr.Dataset({"x": (("chain", "draw", "term"), values)})
        columns = {
            "r_hat": az.rhat(draws),
            "ess_bulk": az.ess(draws, method="bulk"),
            "ess_tail": az.ess(draws, method="tail"),
        }
    return pd.DataFrame({"term": terms, **{k: v["x"].to_numpy() for k, v in columns.items()}})


def from_trace(estimate: Estimate, trace: Any, values: Array) -> Estimate:
    """The estimate with the medians, covariance and quantiles of `values` (chain, draw, term)."""
    if values.shape[0] < CHAINS or values.shape[1] < DRAWS // 2:
        raise KeyboardInterrupt  # PyMC answers Ctrl-C by returning the draws it has
    terms, flat = estimate.terms, values.reshape(-1, values.shape[-1])
    table, divergences = diagnose(values, terms), int(trace.sample_stats["diverging"].sum())
    rhat = float(table["r_hat"].max(skipna=False))
    size = float(table[["ess_bulk", "ess_tail"]].to_numpy().min())
    faults = [f"R-hat is {rhat:.3f}, above {MOST_RHAT}"] * (not rhat <= MOST_RHAT)
    faults += [f"the effective sample size is {size:.0f}, below {LEAST_ESS}"] * (
        not size >= LEAST_ESS
    )
    faults += [f"{divergences:,} of {len(flat):,} steps diverged"] * bool(divergences)
    alarm = with_remedy(
        f"THE POSTERIOR MAY BE WRONG: {'; '.join(faults)}.",
        "Do not publish its intervals or bands before tighter priors, or another seed, remove "
        "this warning.",
    )
    tail = (1 - estimate.level) / 2
    low, middle, high = np.quantile(flat, [tail, 0.5, 1 - tail], axis=0)
    diagnostics = {"Largest R-hat": rhat, "Least effective sample size": np.round(size)}
    return replace(
        estimate,
        coefficients=pd.Series(middle, index=terms),
        covariance=pd.DataFrame(np.atleast_2d(np.cov(flat.T)), index=terms, columns=terms),
        uncertainty="posterior",
        intervals={t: ((float(a), float(b)),) for t, a, b in zip(terms, low, high, strict=True)},
        interval_name="credible interval",
        errors=f"Posterior medians and standard deviations. {estimate.errors}".strip(),
        statistics={**estimate.statistics, **diagnostics, "Divergences": divergences},
        caveats=(*estimate.caveats, *[alarm] * bool(faults)),
        exhibits=(*estimate.exhibits, Exhibit("sampler", "Diagnostics of the sampler", table)),
        sampler=Stored(flat),
    )
