"""Instrumental variables with an exponential mean and fixed effects.

Two estimators answer two accounts of the endogeneity. With μ = exp(xβ + fixed effects):

- control function (Lin and Wooldridge 2019): an omitted factor multiplies μ. The linear first
  stage's residuals enter PPML beside the regressors.
- additive (Windmeijer and Santos Silva 1997): y - μ is uncorrelated with the instruments.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import ComputationError, InputError, require_choice, warn
from ...data_schemas.tables.intake import Data
from ...model.core.distributions import Distribution
from ...model.runtime.workers import Workers, as_workers
from ..core.estimate import Estimate
from ..inference.error_model import ErrorModel, Regression
from ..inference.options import Inference, Uncertainty
from ..regression.collinearity import magnitudes
from ..regression.combined_fit import CombinedFit
from ..regression.design import Design
from ..regression.fixed_effects import Absorber
from ..regression.formula import column_name
from ..regression.poisson import Fit, fit_poisson
from ..regression.separation import without_separated
from .bootstrap import with_iv_bootstrap
from .design import (
    check_options,
    inspect_instruments,
    instrumented_design,
    require_options,
    second_stage,
)
from .diagnostics import (
    JUST_IDENTIFIED,
    ReducedForm,
    Test,
    first_stage,
    overidentification,
    overidentification_test,
    quadratic,
)
from .k_class import IVData, as_regression, solve, stack_columns
from .projections import projection_fit

Estimator: TypeAlias = Literal["control_function", "additive"]
MAX_STEPS = 100
TOLERANCE = 1e-9


@dataclass(frozen=True, eq=False)
class _Solved:
    """The last step as a regression, and the `earlier` one's effect on the same coefficients."""

    fit: Fit
    first_stage: IVData
    earlier: CombinedFit | None = None

    @property
    def coefficients(self) -> Array:
        return self.fit.coefficients

    @property
    def influence(self) -> Array:
        return Regression(self.fit, False, earlier=self.earlier).influence

    def regression(self, terms: int, threads: int | None = 1) -> Regression:
        """For the errors of the first so many coefficients."""
        if self.earlier is None:
            return Regression(self.fit, False, threads)
        picks = np.eye(terms, len(self.coefficients))
        earlier = CombinedFit.of(self.earlier.base, picks @ self.earlier.weights)
        return Regression(CombinedFit.of(self.fit, picks), False, threads, earlier)


def iv_ppml(
    formula: str,
    data: Data,
    *,
    where: str | None = None,
    cluster: str | Sequence[str] | None = None,
    weights: str | None = None,
    offset: str | None = None,
    estimator: Estimator = "control_function",
    errors: Literal["robust", "jackknife", "dyadic", "dyadic_jackknife"] = "robust",
    uncertainty: Uncertainty = "normal",
    replicates: int = 1000,
    refit_probit: bool = False,
    priors: Mapping[str, Distribution] | None = None,
    level: float = 0.95,
    seed: int = 0,
    workers: Workers | int | None = None,
) -> Estimate:
    """Instrumental variables with a Poisson mean and fixed effects; zeros stay in.

    Args:
        formula: `outcome ~ controls | fixed effects | endogenous ~ instruments`, in levels.
        offset: A column or an expression, in logs, with a coefficient of one.
        estimator: "control_function" when an omitted factor multiplies the mean, "additive" when
            it is added to it.
        priors: For the posterior: a distribution for any term.
        where, cluster, weights, errors, uncertainty, replicates: As for `iv`.
        refit_probit, level, seed, workers: As for `iv`.
    """
    require_choice("estimator", estimator, get_args(Estimator))
    inference = Inference(errors, uncertainty, replicates, priors, level, seed, workers)
    inference.check_choices("iv_ppml")
    design = instrumented_design(
        formula, data, where=where, cluster=cluster, weights=weights, offset=offset
    )
    _require_flows(design)
    design = inspect_instruments(without_separated(design).without_singletons())
    require_options(design, inference, refit_probit)
    noise = ErrorModel(design, errors)
    linear = ReducedForm(IVData.of_design(design), noise)
    strength = first_stage(linear, "Look for a stronger instrument.")
    solve(linear.system)  # refuses instruments that identify nothing
    solved = SOLVERS[estimator](design)
    if estimator == "additive":  # its own first stage is weighted by the mean
        weighted = ReducedForm(solved.first_stage, noise)
        strength = first_stage(weighted, "Look for a stronger instrument.")
        tests = overidentification(weighted, solve(solved.first_stage))
    else:
        tests = _control_function_tests(linear, solved)

    count = len(second_stage(design).regressors.names)
    regression = solved.regression(count, as_workers(workers).count)
    plain = inference.estimate(
        second_stage(design),
        regression.fit,
        None,
        linear=False,
        regression=regression,
        method=f"IV-PPML ({estimator.replace('_', ' ')})",
        fitted=design.series(solved.fit.mean),
        details={"offset": offset},
    )
    estimate = strength.attached(plain, design, tests[0], (*tests[1], *_misfit(design, estimator)))
    if uncertainty == "bootstrap":
        refit = partial(_coefficients, estimator, count)
        estimate = with_iv_bootstrap(estimate, design, refit, inference, refit_probit)
    if uncertainty == "posterior":
        estimate = inference.posterior(estimate)
    warn((*estimate.warnings, *estimate.caveats))
    return estimate


def check_iv_ppml(formula: str, data: Data, **options: Any) -> None:
    """Validate the arguments of `iv_ppml`, and estimate nothing."""
    check_options(formula, data, options)
    _require_flows(instrumented_design(formula, data, where=options.get("where")))


def _require_flows(design: Design) -> None:
    outcome = column_name(design.formula.outcome) or design.formula.outcome
    if (negative := design.outcome < 0).any():
        remedy = "Give iv_ppml the outcome in levels, or estimate its log by iv."
        raise design.rows.error(outcome, negative, "the outcome is negative", remedy)
    if not design.outcome.any():
        raise InputError(f"'{outcome}' is zero in every row used. Check the column and where.")


def _misfit(design: Design, estimator: Estimator) -> list[str]:
    columns = zip(design.endogenous.names, design.endogenous.values.T, strict=True)
    return [
        f"'{name}' takes two values, but the control function assumes a continuous regressor, "
        "so it removes the bias only approximately."
        for name, values in columns
        if estimator == "control_function" and len(pd.unique(values)) == 2
    ]


def _coefficients(estimator: Estimator, terms: int, design: Design) -> Array:
    return SOLVERS[estimator](design).coefficients[:terms]


def _poisson(design: Design, *extra: Array) -> Fit:
    regressors = np.hstack([design.regressors.values, design.endogenous.values, *extra])
    effects = design.effect_codes
    return fit_poisson(design.outcome, regressors, effects, design.weights, design.offset)


def _control_function(design: Design, spare: Array | None = None) -> _Solved:
    """Coefficients of the regressors, any `spare` mixes of instruments, then the residuals."""
    system = IVData.of_design(design)
    root = np.sqrt(design.weights / design.weights.max())[:, None]
    residuals = system.reduced_residuals[:, :-1]
    if np.linalg.svd(residuals / magnitudes(residuals), compute_uv=False).min() < 1e-7:
        raise ComputationError(
            "The endogenous regressors' first-stage residuals are collinear, so they cannot all "
            'be controls. Use estimator = "additive".'
        )
    extra = [] if spare is None else [system.basis[:, system.controls :] @ spare / root]
    fit = _poisson(design, *extra, residuals / root)
    # An error in the first stage moves the residuals, and so the mean, as an offset would.
    moved = system.basis.T @ (fit.sensitivity * fit.curvature[:, None] / root)
    control = residuals @ fit.coefficients[-residuals.shape[1] :]
    earlier = projection_fit(system.basis, control, design.weights)
    return _Solved(fit, system, CombinedFit.of(earlier, moved.T))


def _control_function_tests(reduced: ReducedForm, solved: _Solved) -> Test:
    """Wald tests that the residuals, and then the spare instruments, have no effect."""
    from scipy.special import chdtrc

    def wald(fit: _Solved, at: slice) -> float:
        return quadratic(fit.coefficients[at], reduced.noise.spread(fit.influence[:, at]))

    count = reduced.slopes.shape[1] - 1
    exogeneity = {"Exogeneity p": float(chdtrc(count, wald(solved, slice(-count, None))))}
    spare = np.linalg.svd(reduced.slopes[:, :-1])[0][:, count:]
    if not spare.size:
        return {**JUST_IDENTIFIED, **exogeneity}, ()
    wider = _control_function(reduced.noise.design, spare)
    value = wald(wider, slice(-count - spare.shape[1], -count))
    rows, warnings = overidentification_test("Over-identification Wald", value, spare.shape[1])
    return {**rows, **exogeneity}, warnings


def _additive(design: Design) -> _Solved:
    """Iterate 2SLS weighted by the mean, from PPML. Just identified, this is Newton's method."""
    start, absorber, columns = (
        _poisson(design),
        Absorber(design.effect_codes),
        stack_columns(design),
    )
    index = np.log(start.mean)
    coefficients = start.coefficients
    counts = len(design.regressors.names), len(design.instruments.names)
    for _ in range(MAX_STEPS):
        mean = np.exp(index)
        mass = design.weights * mean / mean.max()
        if not mass.min() > 1e-100:
            break
        columns[:, -1] = gap = design.outcome / mean - 1
        within = absorber.demean(columns, mass)
        system = IVData.of(within, mass, *counts)
        try:
            fit = solve(system)
        except (ComputationError, np.linalg.LinAlgError):  # the weights have collapsed
            break
        step = fit.coefficients * system.units
        change = gap - within[:, -1] + within[:, system.regressors] @ step
        if np.sqrt(mass @ change**2 / mass.sum()) < TOLERANCE and np.abs(change).max() < 1e-5:
            last = as_regression(system, fit, mass, mean)
            return _Solved(replace(last, coefficients=coefficients), system)
        length = min(1.0, 2 / np.abs(change).max())
        index, coefficients = index + length * change, coefficients + length * step
    raise ComputationError(
        "The additive Poisson IV did not converge. Its equations may have no solution when the "
        'instruments are weak among the largest flows. Try estimator = "control_function".'
    )


SOLVERS = {"control_function": _control_function, "additive": _additive}
