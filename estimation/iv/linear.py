"""Linear instrumental variables with fixed effects."""

from collections.abc import Mapping, Sequence
from functools import partial
from typing import Literal, get_args

import numpy as np

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError, require_choice, warn
from ...data_schemas.tables.intake import Data
from ...model.core.distributions import Distribution
from ...model.runtime.workers import Workers
from ..core.estimate import Estimate
from ..ecosystem.engine import Engine, check_engine, with_engine
from ..inference.error_model import ErrorModel, Regression
from ..inference.options import Errors, Inference, Uncertainty
from ..regression.design import Design
from ..regression.poisson import Fit
from .anderson_rubin import with_anderson_rubin
from .bootstrap import with_iv_bootstrap
from .design import (
    inspect_instruments,
    instrumented_design,
    refuse_priors_of_controls,
    require_options,
    second_stage,
)
from .diagnostics import ReducedForm, first_stage, overidentification
from .k_class import Estimator, IVData, IVFit, as_regression, solve

_REMEDIES = {
    "wald": {"remedy": 'interval = "anderson_rubin" gives a set, and bands, that stay valid.'},
    "anderson_rubin": {"remedy": "", "comfort": "The Anderson-Rubin set stays valid."},
}


class _SecondStage(Regression):
    """LIML's classical covariance is not a sandwich, so it is given."""

    def __init__(self, fit: Fit, classical: Array) -> None:
        super().__init__(fit, linear=True)
        self._classical = classical

    def squares_times_bread(self, model: ErrorModel) -> Array:
        return self._classical


def iv(
    formula: str,
    data: Data,
    *,
    where: str | None = None,
    cluster: str | Sequence[str] | None = None,
    weights: str | None = None,
    estimator: Estimator = "2sls",
    errors: Errors = "robust",
    interval: Literal["wald", "anderson_rubin"] = "wald",
    uncertainty: Uncertainty = "normal",
    engine: Engine = "hatband",
    replicates: int = 1000,
    refit_probit: bool = False,
    priors: Mapping[str, Distribution] | None = None,
    level: float = 0.95,
    seed: int = 0,
    workers: Workers | int | None = None,
) -> Estimate:
    """Linear instrumental variables (2SLS, LIML or GMM) with fixed effects.

    Args:
        formula: `outcome ~ controls | fixed effects | endogenous ~ instruments`.
        where: A condition; other rows are left out and recorded.
        cluster: Columns, or combinations such as `origin^destination`.
        weights: A column or an expression.
        errors: "robust" is HC1, or clustered as in reghdfe when `cluster` is given. The first
            stage and the Anderson-Rubin set follow the same choice.
        interval: "anderson_rubin" gives the endogenous terms sets that survive weak instruments.
            With normal draws, a band is then the range over the set; an unbounded set gives none.
        uncertainty: Where draws come from.
        engine: "pyfixest" fits 2SLS with that library too, and reports its numbers.
        replicates: The bootstrap's runs behind the errors and intervals.
        refit_probit: Make simulated facilities again in each bootstrap run.
        priors: Of endogenous coefficients, for the posterior.
    """
    require_choice("estimator", estimator, get_args(Estimator))
    require_choice("interval", interval, _REMEDIES)
    inference = Inference(errors, uncertainty, replicates, priors, level, seed, workers)
    design = inspect_instruments(
        instrumented_design(formula, data, where=where, cluster=cluster, weights=weights)
    )
    require_options(design, inference, refit_probit)
    refuse_priors_of_controls(design, priors)
    check_engine(engine, design, inference, estimator != "2sls")
    system, noise = IVData.of_design(design), ErrorModel(design, errors)
    _require_residuals(system, noise)
    reduced = ReducedForm(system, noise)
    strength = first_stage(reduced, **_REMEDIES[interval])
    fit = _fit(system, noise, estimator)
    tests, rejections = overidentification(reduced, fit)
    residuals = system.residuals(fit.coefficients) * system.scale[-1]
    fitted = design.outcome - residuals * np.sqrt(design.weights.max() / design.weights)
    second = as_regression(system, fit, design.weights, fitted)
    bread = fit.bread / np.outer(*[system.scale[system.regressors]] * 2)
    plain = inference.estimate(
        second_stage(design),
        second,
        None,
        linear=True,
        regression=_SecondStage(second, residuals @ residuals * bread),
        method=estimator.upper(),
        fitted=design.series(fitted),
        details={"where": where, "cluster": cluster, "weights": weights},
    )
    estimate = strength.attached(plain, design, tests, rejections)
    estimate = with_engine(engine, estimate, design, inference)
    if uncertainty == "bootstrap":
        refit = partial(_coefficients, estimator, errors)
        estimate = with_iv_bootstrap(estimate, design, refit, inference, refit_probit)
    if uncertainty == "posterior":
        from .posterior import with_posterior

        estimate = with_posterior(estimate, reduced, priors or {}, seed, bool(strength.caveats))
    if interval == "anderson_rubin":
        estimate = with_anderson_rubin(estimate, reduced, fit.coefficients[system.controls :])
    warn([*estimate.warnings[len(plain.warnings) :], *estimate.caveats[len(plain.caveats) :]])
    return estimate


def _require_residuals(system: IVData, noise: ErrorModel) -> None:
    noise.factor(system.exogenous)  # refuses too few rows or clusters
    outcome = system.triangle[:, -1]
    regressors = system.triangle[:, system.regressors]
    left = outcome - regressors @ np.linalg.lstsq(regressors, outcome)[0]
    size = np.abs(noise.design.outcome).max()
    if np.linalg.norm(left) * system.scale[-1] <= 1e-11 * size * np.sqrt(len(system.columns)):
        raise InputError(
            f"The regressors and fixed effects reproduce '{noise.design.formula.outcome}' exactly, "
            "so there is nothing to estimate. Check that it varies and is not built from them."
        )


def _fit(system: IVData, noise: ErrorModel, estimator: Estimator) -> IVFit:
    return solve(system, estimator, None if noise.kind.equal_variances else noise.spread)


def _coefficients(estimator: Estimator, errors: Errors, design: Design) -> Array:
    system = IVData.of_design(design)
    return _fit(system, ErrorModel(design, errors), estimator).coefficients * system.units
