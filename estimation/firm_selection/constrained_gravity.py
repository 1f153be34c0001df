"""Gravity under the equilibrium constraints of Behrens, Mion, Murata and Südekum (2008)."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from numbers import Real
from types import SimpleNamespace
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from ...data_schemas.checks.review import review_all
from ...data_schemas.checks.units import out_of_line
from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import ComputationError, InputError, counted, require_choice, warn
from ...data_schemas.core.limits import ITERATIONS, whole_numbers
from ...data_schemas.tables.intake import Data
from ...model.core.distributions import Distribution
from ...model.runtime.workers import Workers
from ..core.drawable import Influence
from ..core.estimate import Estimate
from ..inference.error_model import ErrorModel, covariance_fields
from ..inference.options import Errors, Inference, Uncertainty
from ..regression.collinearity import find_redundant
from ..regression.formula import INTERCEPT
from ..regression.terms import Block
from .design import Sample, fixed_effects_start, read_sample
from .draws import (
    Replicates,
    SystemRefit,
    covariance_of_draws,
    reported_covariance,
    system_covariance,
)
from .iteration import Problem, iterate
from .posterior import with_system_posterior
from .results import ZERO_FLOW, Terms, findings

Regression = Literal["ols", "ppml"]
Zeros = Literal["drop", "dummy"]
OwnDistance = Literal["given", "nearest", "area"]


def constrained_gravity(
    formula: str,
    data: Data,
    *,
    regions: Data,
    pareto_shape: float | Distribution,
    where: str | None = None,
    regression: Regression = "ols",
    zeros: Zeros | None = None,
    own_flows: bool = True,
    own_distance: OwnDistance = "given",
    cluster: str | Sequence[str] | None = None,
    errors: Errors = "robust",
    uncertainty: Uncertainty = "normal",
    replicates: int = 1000,
    priors: Mapping[str, Distribution] | None = None,
    start: Mapping[str, float] | None = None,
    max_iterations: int = 200,
    level: float = 0.95,
    seed: int = 0,
    workers: Workers | int | None = None,
) -> Estimate:
    """Gravity in which wages and technologies solve the firm-selection model's constraints.

    The terms are each covariate's effect β on log flows; `cost_NAME`, its effect −β/k on log trade
    costs (the paper's γ and θ); and `own_NAME`, the tied coefficient of the destination's own
    value. `details` holds the `regions`' wages and technologies, the fitted `flows` of every pair,
    and the `path` of the iteration.

    Args:
        formula: The flow in levels and its covariates: "value ~ log(distance) + border".
        data: A row for every pair, own pairs too. Flows may be missing; covariates may not.
        regions: Each region's population and productivity.
        pareto_shape: k. With a distribution it is a term too, and each of its draws gets the
            coefficients estimated under it.
        where: Keeps rows for the regression. The constraints use every pair.
        regression: "ols" on log flows as in the paper, or "ppml" on their levels.
        zeros: "drop" them, or keep them with a "dummy" (least squares only). By default least
            squares drops them and PPML keeps them.
        own_flows: Whether sales within a region enter the regression.
        own_distance: Rebuilds own distances: "nearest" is a quarter of the distance to the nearest
            region, and "area" is ⅔·√(area/π) from the regions' area.
        cluster, errors: As for `ols`, but for the whole system.
        uncertainty: Where draws come from: "normal", "bootstrap" or "posterior".
        replicates: The draws behind the table's errors, for a bootstrap or an uncertain shape.
        priors: For the posterior: a distribution for the β of any covariate.
        start: Starting coefficients by term, in place of those with fixed effects.
        max_iterations: The rounds after which an iteration that has not settled is an error.
        level: The probability that intervals hold.
        seed: Fixes the replicates.
        workers: Where they run.
    """
    sample, problem = check_constrained_gravity(
        formula,
        data,
        regions=regions,
        pareto_shape=pareto_shape,
        where=where,
        regression=regression,
        zeros=zeros,
        own_flows=own_flows,
        own_distance=own_distance,
        cluster=cluster,
        errors=errors,
        uncertainty=uncertainty,
        replicates=replicates,
        priors=priors,
        max_iterations=max_iterations,
        level=level,
    )
    (shape, prior), design = _shape(pareto_shape), sample.design
    inference = Inference(errors, uncertainty, replicates, priors, level, seed, workers)
    terms = Terms(problem, prior is not None)
    names = terms.names
    fit, path = iterate(problem, shape, _start(sample, start))

    noise = ErrorModel(design, errors)
    at_point, size = np.array([shape]), len(fit.coefficients)
    slopes = terms(np.eye(size), at_point.repeat(size)) - terms(np.zeros((1, size)), at_point)
    covariance = reported_covariance(system_covariance(noise, fit), terms, slopes)
    estimate = plain = Estimate(
        method=f"Constrained {regression.upper()}",
        in_logs=True,
        coefficients=pd.Series(terms(fit.coefficients[None], at_point)[0], index=names),
        **covariance_fields(covariance, names),
        level=level,
        influence=noise.influence(fit.influence @ slopes),
        **design.fields(
            *_region_doubts(sample), *covariance.warnings, *_zero_warnings(sample, zeros)
        ),
        **findings(sample, fit, path),
    )
    refit = None
    if uncertainty == "bootstrap" or prior is not None:
        refit = SystemRefit(fit, prior, terms, partial(covariance_of_draws, noise, level))
        normal = uncertainty != "bootstrap"
        sampler = Replicates(refit, noise.resampling(), len(names), normal=normal)
        estimate = _with_replicates(estimate, sampler, inference)
    if uncertainty == "posterior":
        estimate = with_system_posterior(estimate, plain, terms, fit.shape, refit, inference)
    warn((*estimate.warnings, *estimate.caveats))
    return estimate


def check_constrained_gravity(formula: str, data: Data, **given: Any) -> tuple[Sample, Problem]:
    """Validate the options and the tables, and estimate nothing."""
    o = SimpleNamespace(**(constrained_gravity.__kwdefaults__ or {}) | given)
    (shape, prior), poisson = _shape(o.pareto_shape), o.regression == "ppml"
    inference = Inference(o.errors, o.uncertainty, o.replicates, o.priors, o.level, o.seed)
    inference.check_choices("ppml" if poisson else "")
    _check(o.regression, o.zeros, o.own_distance, o.max_iterations)
    if prior is not None and o.uncertainty == "bootstrap" and inference.kind.leverage:
        raise InputError(
            "With an uncertain pareto_shape the bootstrap makes its own errors, since a "
            'jackknife\'s leave the shape out. Remove errors, or use uncertainty = "normal".'
        )
    sample = read_sample(
        formula,
        data,
        o.regions,
        where=o.where,
        cluster=o.cluster,
        own_distance=o.own_distance,
        own_flows=o.own_flows,
        drop_zeros=o.zeros == "drop" or (o.zeros is None and not poisson),
    )
    for term in o.priors or ():
        require_choice("A term in priors", term, [*sample.space.terms, INTERCEPT])
    inference.check(sample.design)
    return sample, _problem(sample, shape, poisson, o.zeros == "dummy", o.max_iterations)


def _shape(given: float | Distribution) -> tuple[float, Distribution | None]:
    if isinstance(given, Distribution):
        if given.quantile(np.array([1e-3]))[0] <= 0:
            raise InputError(
                f"pareto_shape must be positive, and {given} can be zero or less. Use a lognormal, "
                "or give it a lower bound such as 1."
            )
        return given.point, given
    if not isinstance(given, Real) or not 0 < given < math.inf:
        raise InputError(
            f"pareto_shape must be a positive number or a distribution, such as 3.6, not {given!r}."
        )
    return float(given), None


def _check(
    regression: str,
    zeros: str | None,
    own_distance: str,
    rounds: int,
) -> None:
    require_choice("regression", regression, get_args(Regression))
    require_choice("zeros", zeros or "drop", get_args(Zeros))
    require_choice("own_distance", own_distance, get_args(OwnDistance))
    if regression == "ppml" and zeros == "dummy":
        raise InputError(
            "PPML fits zeros as they are, and a dummy would separate them. Remove zeros."
        )
    ITERATIONS.check(whole_numbers(max_iterations=rounds)[0], "max_iterations allows")
    if rounds < 1:
        raise InputError(f"max_iterations must be at least 1, not {rounds}.")


def _problem(sample: Sample, shape: float, poisson: bool, dummy: bool, rounds: int) -> Problem:
    """The regression's arrays. The constraints need every term, so none may be omitted."""
    flows, terms = sample.design.outcome, sample.space.terms
    free = {INTERCEPT: np.ones(len(flows))}
    if dummy and (flows == 0).any():
        free[ZERO_FLOW] = (flows == 0).astype(float)
    problem = Problem(
        sample.space, sample.cells, flows, np.column_stack([*free.values()]), poisson, rounds
    )
    informative = flows > 0 if poisson else slice(None)
    block = Block(
        (*free, *terms), np.roll(problem.regressors(shape), len(free), axis=1)[informative]
    )
    for term, why in find_redundant(block, {})[0].items():
        raise InputError(
            f"'{term}' cannot be estimated{' from the positive flows' * poisson}: "
            f"{why.partition(', whose')[0]}. The constraints need a coefficient for every "
            "covariate, so remove it from the formula or use more rows."
        )
    return problem


def _start(sample: Sample, given: Mapping[str, float] | None) -> Array:
    start, terms = fixed_effects_start(sample), list(sample.space.terms)
    for term, value in (given or {}).items():
        require_choice("A term in start", term, terms)
        if not isinstance(value, Real) or not math.isfinite(value):
            raise InputError(f"The start for '{term}' must be a finite number, not {value!r}.")
        start[terms.index(term)] = value
    return start


def _region_doubts(sample: Sample) -> list[str]:
    table, space = sample.regions.table, sample.space
    notes = out_of_line(table.source, "the productivity", space.regions, space.productivity)
    return notes + review_all(table, amounts=["population", "productivity"])


def _zero_warnings(sample: Sample, zeros: str | None) -> list[str]:
    """Warn of zeros that went without the user's say."""
    return [
        f"Left out {counted(len(rows), 'zero flow')}, which can bias the fit. Use "
        'regression = "ppml" to keep them, or zeros = "drop" to confirm.'
        for reason, rows in sample.design.left_out
        if reason == "zero flow" and zeros is None
    ]


def _with_replicates(plain: Estimate, sampler: Replicates, inference: Inference) -> Estimate:
    """The estimate with errors, intervals and draws from solving the system again and again."""
    prior, replicates = sampler.refit.prior, inference.replicates
    if prior is not None:  # the draws make the errors, and are not stretched to a jackknife's
        inference = replace(inference, errors="robust")
    try:
        estimate = inference.bootstrapped(plain, sampler)
    except ComputationError:
        if prior is None:
            raise
        raise ComputationError(
            f"The iteration did not settle for over 1% of the draws of pareto_shape from {prior}, "
            "so the rest would give too narrow a band. Small shapes are the usual cause: give the "
            "distribution a lower bound."
        ) from None
    if prior is None or plain.influence is None:
        return estimate
    if sampler.normal:
        note = f"{plain.errors} Errors and intervals are from {replicates:,} draws."
        lost = tuple(text.replace("bootstrap replicates", "draws") for text in estimate.warnings)
        estimate = replace(
            estimate, uncertainty="normal", interval_name="percentile", errors=note, warnings=lost
        )
    # The shape's own error is one more row, which no other estimate shares.
    matrix, old = estimate.covariance.to_numpy(), plain.influence
    key = pd.util.hash_array(np.array([repr((prior, plain.coefficients.tolist()))], dtype=object))
    influence = Influence(
        np.vstack([old.values, matrix[-1] / np.sqrt(matrix[-1, -1])]),
        np.append(old.rows, key),
        None if old.clusters is None else np.append(old.clusters, key),
    )
    note = f"{estimate.errors} Each has its own Pareto shape, from {prior}."
    return replace(estimate, influence=influence, errors=note)
