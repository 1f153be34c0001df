"""Gamma pseudo-maximum likelihood: the mean of PPML, with every row weighted alike.

Its conditions are Σ w·(y/μ − 1)·x = 0. It is efficient when the variance grows with the square of
the mean, and PPML is when it grows with the mean itself.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import warn
from ...data_schemas.tables.intake import Data
from ...model.core.distributions import Distribution
from ...model.runtime.workers import Workers
from ..core.estimate import Estimate
from ..inference.options import Errors, Inference, Uncertainty
from ..regression.design import Design, build_design
from ..regression.poisson import GAMMA, Fit, Poisson
from ..regression.separation import Extrapolation
from .estimators import SHAPING, estimable_design, read_options, require_flows

SHORT_GROUPS = 20


def _check(design: Design, inference: Inference) -> None:
    inference.check(design)
    require_flows(design, GAMMA.name)


def check_gamma(formula: str, data: Data, **options: Any) -> None:
    """Validate the arguments of `gamma`, and estimate nothing."""
    _check(*read_options(formula, data, options)[:2])


def _estimable(design: Design) -> Design:
    """A zero adds no curvature, so it can stay only where the positive flows fix its mean."""
    design = estimable_design(design)
    if (positive := design.outcome > 0).all():
        return design
    loose = ~positive
    space = Extrapolation(design.regressors.values, design.effect_codes, positive)
    loose[~positive] = space.undetermined()
    if not loose.any():
        return design
    reason = "a zero whose mean the positive flows do not determine"
    return estimable_design(design.without(loose, reason))


@dataclass(frozen=True, eq=False)
class _GammaRefit:
    problem: Poisson
    regressors: Array
    weights: Array
    solved: Fit

    def __call__(self, weights: Array) -> Array:
        start = self.solved.coefficients, np.log(self.solved.mean)
        return self.problem.fit(self.regressors, self.weights * weights, *start).coefficients

    def profile(self, shift: Array) -> tuple[float, Array]:
        index = np.log(self.solved.mean) + self.solved.within @ shift
        mean = self.problem.fit(self.regressors[:, :0], self.weights, shift[:0], index).mean
        ratio = self.problem.outcome / mean
        value = -self.weights @ (ratio + np.log(mean / self.solved.mean))
        return float(value), self.solved.within.T @ (self.weights * (ratio - 1))


def gamma(
    formula: str,
    data: Data,
    *,
    where: str | None = None,
    cluster: str | Sequence[str] | None = None,
    weights: str | None = None,
    offset: str | None = None,
    errors: Errors = "robust",
    uncertainty: Uncertainty = "normal",
    replicates: int = 1000,
    priors: Mapping[str, Distribution] | None = None,
    level: float = 0.95,
    seed: int = 0,
    workers: Workers | int | None = None,
) -> Estimate:
    """Gamma pseudo-maximum likelihood with any number of fixed effects. Zeros stay in.

    Args:
        formula: As in fixest, with the outcome in levels.
        data: A table or a DataFrame.
        where: A condition that keeps rows.
        cluster: One or more columns, or combinations such as "exporter^importer".
        weights: A column or expression of non-negative weights.
        offset: A column or expression, in logs, that enters with a coefficient of one.
        errors: As for `ppml`, or "iid" for a variance that is a fixed multiple of the squared mean.
        uncertainty: Where draws come from: "normal", "bootstrap" or "posterior".
        replicates: The bootstrap replicates behind the table's errors and intervals.
        priors: For a posterior, the prior of each term that should not have the default.
        level: The probability that intervals hold.
        seed: Fixes the bootstrap and the posterior.
        workers: Where replicates run.
    """
    inference = Inference(errors, uncertainty, replicates, priors, level, seed, workers)
    shaping: dict[str, Any] = dict(zip(SHAPING, (where, cluster, weights, offset), strict=True))
    design = build_design(formula, data, **shaping)
    _check(design, inference)
    design = _estimable(design)
    regressors, mass = design.regressors.values, design.weights / design.weights.mean()
    problem = Poisson(design.outcome, design.absorber, GAMMA)
    solved = problem.fit(regressors, mass, None, design.offset)
    # Errors rest on the expected Hessian, as those of fixest and of R's glm do.
    within, scores = problem.absorber.demean(regressors, mass), solved.scores
    estimate = inference.estimate(
        design,
        Fit(solved.coefficients, solved.mean, within, mass, scores),
        _GammaRefit(problem, regressors, mass, solved),
        linear=False,
        method=GAMMA.name,
        family="gamma",
        caveats=short_groups(design),
        fitted=design.series(solved.mean),
        details={"confounded": design.confounded, **shaping},
    )
    warn((*estimate.warnings, *estimate.caveats))
    return estimate


def short_groups(design: Design) -> tuple[str, ...]:
    """Unlike PPML, it is inconsistent when groups stay small (Weidner and Zylkin 2021)."""
    finest = max(design.fixed_effects, key=lambda effect: effect.count, default=None)
    if finest is None or (rows := len(design) / finest.count) >= SHORT_GROUPS:
        return ()
    return (
        f"The groups of {finest.name} average {rows:.1f} rows. With so few, Gamma PML is biased "
        "unless the noise is the same share of every flow, and its errors are too small.",
    )
