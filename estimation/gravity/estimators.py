"""Gravity regressions, and any others with fixed effects: PPML and least squares."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Literal, get_args

import numpy as np

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError, counted, require_choice, warn
from ...data_schemas.tables.intake import Data
from ...model.core.distributions import Distribution
from ...model.runtime.workers import Workers
from ..core.estimate import Estimate
from ..ecosystem.engine import Engine, check_engine, with_engine
from ..inference.options import Errors, Inference, Uncertainty
from ..regression.design import Design, build_design
from ..regression.fixed_effects import Absorber
from ..regression.formula import column_name
from ..regression.gravity_structure import find_structure
from ..regression.least_squares import fit_least_squares
from ..regression.likelihood import pseudo_r_squared
from ..regression.poisson import Fit, Poisson, fit_poisson, gram, inverse_root
from ..regression.poisson_refit import Refit
from ..regression.separation import examine_zeros
from .bias_correction import three_way_bias

BiasCorrection = Literal["none", "analytical"]
SHAPING = ("where", "cluster", "weights", "offset")
_THREE_WAY_ONLY = (
    "The analytical bias correction is for three-way PPML, with the fixed effects "
    "exporter^year + importer^year + exporter^importer and one row for a pair in a period. "
    "One- and two-way PPML have no such bias: leave the correction out."
)


def _check_ppml(design: Design, inference: Inference, bias_correction: str) -> None:
    require_choice("bias_correction", bias_correction, get_args(BiasCorrection))
    inference.check_choices("ppml")
    inference.check(design)
    if bias_correction == "analytical" and design.formula.slopes:
        raise InputError(
            "The analytical bias correction does not cover varying slopes. Drop it, or the slopes."
        )
    if bias_correction == "analytical" and len(design.fixed_effects) != 3:
        raise InputError(_THREE_WAY_ONLY)
    require_flows(design, "PPML")


def require_flows(design: Design, method: str) -> None:
    """Refuse an outcome that an exponential mean cannot fit."""
    outcome = column_name(design.formula.outcome) or design.formula.outcome
    if (negative := design.outcome < 0).any():
        remedy = f"Give {method} the flows in levels, not logs, and correct or drop negative ones."
        raise design.rows.error(outcome, negative, "the outcome is negative", remedy)
    if not design.outcome.any():
        raise InputError(f"'{outcome}' is zero in every row used, so there is nothing to fit.")


def _check_ols(design: Design, inference: Inference, bias_correction: str) -> None:
    inference.check(design)
    if bias_correction != "none":
        raise InputError("bias_correction is for three-way PPML. Least squares needs none.")


def read_options(
    formula: str, data: Data, options: Mapping[str, Any]
) -> tuple[Design, Inference, str]:
    shaping = {key: options.get(key) for key in SHAPING}
    inference = Inference(
        **{f.name: options[f.name] for f in fields(Inference) if f.name in options}
    )
    design, correction = (
        build_design(formula, data, **shaping),
        options.get("bias_correction", "none"),
    )
    check_engine(options.get("engine", "hatband"), design, inference, correction != "none")
    return design, inference, correction


def check_ppml(formula: str, data: Data, **options: Any) -> None:
    """Validate the arguments of `ppml`, and estimate nothing."""
    _check_ppml(*read_options(formula, data, options))


def check_ols(formula: str, data: Data, **options: Any) -> None:
    """Validate the arguments of `ols`, and estimate nothing."""
    _check_ols(*read_options(formula, data, options))


def estimable_design(design: Design) -> Design:
    """A PPML design less its separated rows, its singletons and its redundant terms."""
    whole, apart = examine_zeros(design)
    try:
        kept = whole.without_singletons()
    except InputError:  # every row is a singleton, so the fixed effects alone fit them all
        kept = whole
    kept = kept if apart else kept.identified()
    if len(whole) == len(design) or not kept.omitted:
        return kept
    before = design.identified().omitted
    zeros = counted(len(design) - len(whole), "separated zero")
    because = f"once {zeros} and any singletons are left out, "
    return replace(
        kept, omitted={t: why if t in before else because + why for t, why in kept.omitted.items()}
    )


def _r_squared(outcome: Array, residuals: Array, weights: Array, centred: bool = True) -> float:
    total = weights @ (outcome - centred * np.average(outcome, weights=weights)) ** 2
    return float(1 - weights @ residuals**2 / total) if total > 0 else float("nan")


def _squared_correlation(design: Design, fitted: Array) -> float:
    columns = np.array([design.outcome, fitted])
    columns /= design.outcome.max()
    columns -= (columns @ design.weights / design.weights.sum())[:, None]
    spread = gram(columns.T, design.weights / design.weights.mean())
    return float(spread[0, 1] ** 2 / spread[0, 0] / spread[1, 1]) if spread.all() else float("nan")


def ppml(
    formula: str,
    data: Data,
    *,
    where: str | None = None,
    cluster: str | Sequence[str] | None = None,
    weights: str | None = None,
    offset: str | None = None,
    errors: Errors = "robust",
    uncertainty: Uncertainty = "normal",
    bias_correction: BiasCorrection = "none",
    engine: Engine = "hatband",
    replicates: int = 1000,
    priors: Mapping[str, Distribution] | None = None,
    level: float = 0.95,
    seed: int = 0,
    workers: Workers | int | None = None,
) -> Estimate:
    """Poisson pseudo-maximum likelihood with any number of fixed effects.

    Default errors are those of Stata's ppmlhdfe. Separated zeros and singletons are left out and
    listed in `dropped`; terms that cannot be estimated are listed in `omitted`.

    Args:
        formula: As in fixest: "trade ~ rta | exporter^year + importer^year + pair".
        data: A table or a DataFrame.
        where: A condition that keeps rows.
        cluster: One or more columns, or combinations such as "exporter^importer".
        weights: A column or expression of non-negative weights.
        offset: A column or expression, in logs, that enters with a coefficient of one.
        errors: "robust" (clustered when `cluster` is given), "jackknife" (corrected for
            leverage), "dyadic" (pairs that share a region may be correlated), or
            "dyadic_jackknife" (both, and recommended for flows between regions).
        uncertainty: Where draws come from: "normal", "bootstrap" or "posterior".
        bias_correction: "analytical" removes the incidental-parameter bias of three-way PPML.
        engine: "pyfixest" fits with that library too, and reports its numbers, as a cross-check.
        replicates: The bootstrap replicates behind the table's errors and intervals.
        priors: For a posterior, the prior of each term that should not have the default.
        level: The probability that intervals hold.
        seed: Fixes the bootstrap and the posterior.
        workers: Where replicates run.
    """
    inference = Inference(errors, uncertainty, replicates, priors, level, seed, workers)
    shaping: dict[str, Any] = dict(zip(SHAPING, (where, cluster, weights, offset), strict=True))
    design = build_design(formula, data, **shaping)
    check_engine(engine, design, inference, bias_correction != "none")
    _check_ppml(design, inference, bias_correction)
    design = estimable_design(design)
    corrected = bias_correction == "analytical"
    layout = find_structure(design) if corrected or uncertainty != "normal" else None
    if corrected and (layout is None or layout.pair is None):
        raise InputError(_THREE_WAY_ONLY)
    outcome, effects = design.outcome, design.absorber
    fit = fit_poisson(outcome, design.regressors.values, effects, design.weights, design.offset)
    refit, fitted = None, fit.mean
    bias: Array = np.zeros(len(fit.coefficients))
    details: dict[str, Any] = {"confounded": design.confounded, **shaping}
    statistics: dict[str, float | str] = {}
    if len(bias) and (corrected or uncertainty != "normal"):
        refit = Refit(Poisson(outcome, effects), fit, design.weights, layout)
        if corrected and layout is not None:
            bias = three_way_bias(design, layout, fit)
            fitted = refit.means(-bias)
            details["bias"] = dict(zip(design.regressors.names, bias.tolist(), strict=True))
            statistics["Bias correction"] = "analytical"
    statistics["Pseudo-R²"] = pseudo_r_squared(outcome, fit.mean, design.weights, design.offset)
    statistics["Squared correlation"] = _squared_correlation(design, fitted)
    estimate = inference.estimate(
        design,
        fit,
        refit,
        linear=False,
        bias=bias,
        method="PPML",
        fitted=design.series(fitted),
        statistics=statistics,
        details=details,
    )
    estimate = with_engine(engine, estimate, design, inference)
    warn((*estimate.warnings, *estimate.caveats))
    return estimate


@dataclass(frozen=True, eq=False)
class _LinearRefit:
    absorber: Absorber
    fit: Fit

    def __call__(self, weights: Array) -> Array:
        fit, mass = self.fit, self.fit.curvature * weights
        within = self.absorber.demean(fit.within, mass, 1e-9)
        root = inverse_root(within, mass)
        return np.asarray(fit.coefficients + root @ (root.T @ (within.T @ (weights * fit.scores))))

    def profile(self, shift: Array) -> tuple[float, Array]:
        whitened = np.linalg.solve(self.fit.root, shift)
        return float(-whitened @ whitened / 2), -np.linalg.solve(self.fit.root.T, whitened)


def ols(
    formula: str,
    data: Data,
    *,
    where: str | None = None,
    cluster: str | Sequence[str] | None = None,
    weights: str | None = None,
    offset: str | None = None,
    errors: Errors = "robust",
    uncertainty: Uncertainty = "normal",
    bias_correction: Literal["none"] = "none",
    engine: Engine = "hatband",
    replicates: int = 1000,
    priors: Mapping[str, Distribution] | None = None,
    level: float = 0.95,
    seed: int = 0,
    workers: Workers | int | None = None,
) -> Estimate:
    """Least squares with any number of fixed effects.

    Default errors are those of Stata's reghdfe. The options are those of `ppml`, except that
    errors may also be "iid" and there is no bias to correct.
    """
    inference = Inference(errors, uncertainty, replicates, priors, level, seed, workers)
    shaping: dict[str, Any] = dict(zip(SHAPING, (where, cluster, weights, offset), strict=True))
    design = build_design(formula, data, **shaping)
    check_engine(engine, design, inference, bias_correction != "none")
    _check_ols(design, inference, bias_correction)
    design, fit, net = fit_least_squares(design.without_singletons())
    outcome, mass = design.outcome - design.offset, fit.curvature
    residuals = fit.scores / mass
    constant = design.formula.intercept or bool(design.fixed_effects)
    statistics = {"R²": _r_squared(outcome, residuals, mass, constant)}
    if design.fixed_effects:
        statistics["Within R²"] = _r_squared(net, residuals, mass)
    estimate = inference.estimate(
        design,
        fit,
        _LinearRefit(design.absorber, fit),
        linear=True,
        method="OLS",
        fitted=design.series(fit.mean),
        statistics=statistics,
        details={"confounded": design.confounded, **shaping},
    )
    estimate = with_engine(engine, estimate, design, inference)
    warn((*estimate.warnings, *estimate.caveats))
    return estimate
