"""From a fitted regression to an Estimate, under each choice of errors and uncertainty."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, Protocol, get_args

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError, require_choice, suggestion
from ...model.core.distributions import Distribution
from ...model.runtime.workers import Workers, as_workers
from ..bayes.quasi_posterior import with_posterior
from ..bayes.sandwich_posterior import Unknowns, with_sandwich_posterior
from ..core.estimate import Estimate, as_normal
from ..core.outcome_scale import logged_twice, scale_of
from ..regression.design import Design
from ..regression.fixed_effects import is_nested
from ..regression.poisson import Fit
from .bootstrap import FEWEST_REPLICATES, Bootstrap, check_replicates, with_bootstrap
from .error_model import (
    ErrorKind,
    ErrorModel,
    Measured,
    Regression,
    covariance_fields,
    doubts_about_errors,
    kind_of,
)
from .error_model import Errors as Errors
from .jackknife import leverage_caveats
from .offers import require_offered
from .sandwich import Covariance, independent_units, regions, require_no_hub

Uncertainty = Literal["normal", "bootstrap", "posterior"]
_IID_ALONE = 'errors = "iid" goes with neither cluster nor bootstrap. Remove one.'


class Refitter(Protocol):
    """A solved model that can be solved again. It must pickle."""

    def __call__(self, weights: Array) -> Array:
        """The coefficients when each row's weight is multiplied by `weights`."""

    def profile(self, shift: Array) -> tuple[float, Array]:
        """The profiled objective and its gradient, at `shift` from the estimate."""


@dataclass(frozen=True, eq=False)
class Objective:
    """A log quasi-likelihood with the fixed effects profiled out, and its peak at `centre`."""

    refit: Refitter
    centre: Array

    def __call__(self, coefficients: Array) -> tuple[float, Array]:
        return self.refit.profile(np.asarray(coefficients) - self.centre)


@dataclass(frozen=True)
class Inference:
    """How a regression's uncertainty is to be measured."""

    errors: Errors = "robust"
    uncertainty: Uncertainty = "normal"
    replicates: int = 1000
    priors: Mapping[str, Distribution] | None = None
    level: float = 0.95
    seed: int = 0
    workers: Workers | int | None = None

    @property
    def kind(self) -> ErrorKind:
        return kind_of(self.errors)

    @property
    def by_region(self) -> bool:
        return self.kind.by_region

    def before_posterior(self) -> dict[str, Any]:
        """Keywords for a regression whose posterior, if any, is taken at a later step."""
        uncertainty = "normal" if self.uncertainty == "posterior" else self.uncertainty
        shared = ("errors", "replicates", "level", "seed", "workers")
        return {"uncertainty": uncertainty} | {key: getattr(self, key) for key in shared}

    def check_choices(self, method: str = "", terms: int = 1) -> None:
        """Refuse options that contradict each other, or that the `method` does not offer."""
        require_choice("errors", self.errors, get_args(Errors))
        require_choice("uncertainty", self.uncertainty, get_args(Uncertainty))
        require_offered(method, {"errors": self.errors, "uncertainty": self.uncertainty})
        if not 0 < self.level < 1:
            raise InputError(f"level must lie between 0 and 1, such as 0.95, not {self.level}.")
        if self.uncertainty == "bootstrap" or self.replicates < FEWEST_REPLICATES:
            check_replicates(self.replicates, terms)
        if self.seed < 0:
            raise InputError(f"seed must be zero or more, not {self.seed}.")
        if self.kind.equal_variances and self.uncertainty == "bootstrap":
            raise InputError(_IID_ALONE)
        if self.priors and self.uncertainty != "posterior":
            raise InputError('priors would be ignored. Add uncertainty = "posterior".')

    def check_priors(self, terms: Sequence[str]) -> None:
        """Refuse a prior for anything but these terms."""
        for term in self.priors or ():
            if term not in terms:
                hint = suggestion(term, terms)
                raise InputError(f"There is a prior for '{term}', which is not a term. {hint}")

    def check(self, design: Design) -> None:
        """Refuse options that contradict each other or the design."""
        self.check_choices(terms=len(design.regressors.names))
        if design.formula.endogenous:
            raise InputError(
                "This formula has instruments. Estimate it with the method iv for a linear mean, "
                "or iv_ppml for PPML's."
            )
        if self.kind.equal_variances and design.clusters:
            raise InputError(_IID_ALONE)
        self.check_priors(design.regressors.names)
        if design.regressors.names:
            independent_units(design, self.by_region)
            self._check_hub(design)

    def _check_hub(self, design: Design) -> None:
        """If all rows share a region, only reweighting its partners measures any noise."""
        if self.by_region and (self.kind.leverage or self.uncertainty != "bootstrap"):
            require_no_hub(design)

    def _measure(self, model: ErrorModel, regression: Regression) -> Measured:
        if not model.design.regressors.names:
            return Covariance(np.zeros((0, 0)), ""), ()
        self._check_hub(model.design)  # again, since rows may have been left out
        found, caveats = model.measure(regression)
        if self.uncertainty == "bootstrap" and not self.kind.leverage:
            # The bootstrap replaces the matrix, so a repair is no news.
            found = replace(found, warnings=independent_units(model.design, self.by_region)[2])
        return found, caveats

    def estimate(
        self,
        design: Design,
        fit: Fit,
        refit: Refitter | None,
        *,
        linear: bool,
        bias: Array | float = 0.0,
        regression: Regression | None = None,
        **fields: Any,
    ) -> Estimate:
        """The finished estimate. `refit` is needed unless the uncertainty is normal.

        An estimator that measures some errors in its own way gives its `regression`.
        """
        terms, centre = list(design.regressors.names), fit.coefficients - bias
        model = ErrorModel(design, self.errors)
        regression = regression or Regression(fit, linear, as_workers(self.workers).count)
        covariance, caveats = self._measure(model, regression)
        caveats += doubts_about_errors(centre, covariance.matrix)
        scale = scale_of(design.data, design.formula.outcome)
        notes = (*covariance.warnings, *self._unclustered(design), *self._ignored(design))
        if scale.logged and not linear:
            notes = (logged_twice(design.formula.outcome, fields["method"]), *notes)
        fields.setdefault("family", "gaussian" if linear else "poisson")
        recorded = {"fit": {"formula": design.formula.text, "errors": self.errors}}
        fields["details"] = {**fields.get("details", {}), **recorded}
        estimate = Estimate(
            in_logs=scale.gives_log_effects(not linear),
            coefficients=pd.Series(centre, index=terms),
            **covariance_fields(covariance, terms),
            level=self.level,
            caveats=(*caveats, *fields.pop("caveats", ())),
            influence=model.influence(regression.influence) if terms else None,
            **design.fields(*notes),
            **fields,
        )
        if self.uncertainty != "normal":
            estimate = as_normal(estimate)
        if terms and refit is not None and self.uncertainty == "bootstrap":
            sampler = Bootstrap(refit, model.resampling(), len(terms), shift=-bias)
            estimate = self.bootstrapped(estimate, sampler)
        if terms and refit is not None and self.uncertainty == "posterior":
            objective = Objective(refit, centre)
            estimate = with_posterior(estimate, objective, self.priors, seed=self.seed)
        if terms and not (self.kind.leverage or self.kind.equal_variances):
            shown = estimate.covariance.to_numpy()
            caveats = leverage_caveats(design, fit, shown, not self.by_region, regression.earlier)
            estimate = replace(estimate, caveats=(*caveats, *estimate.caveats))
        return estimate

    def bootstrapped(self, estimate: Estimate, sampler: Bootstrap) -> Estimate:
        """The estimate with the sampler's draws, stretched to its errors if a jackknife's."""
        return with_bootstrap(
            as_normal(estimate),
            sampler,
            replicates=self.replicates,
            seed=self.seed,
            workers=self.workers,
            keep_errors=self.kind.leverage,
        )

    def posterior(self, estimate: Estimate, unknowns: Unknowns | None = None) -> Estimate:
        """The posterior of an estimator that has no likelihood, from its errors."""
        self.check_priors(unknowns.terms if unknowns else estimate.terms)
        return with_sandwich_posterior(estimate, self.priors, self.seed, unknowns)

    def _ignored(self, design: Design) -> tuple[str, ...]:
        """Errors by region cover a cluster only if its rows all share a region."""
        if not (self.by_region and design.clusters and design.regressors.names):
            return ()
        origin, destination, _ = regions(design.rows)
        ends = (origin, destination, np.minimum(origin, destination))
        return tuple(
            f'errors = "{self.errors}" takes the place of clusters, so rows that share '
            f"{cluster.name} but no region are taken as independent. To cluster on it, use "
            'errors = "jackknife".'
            for cluster, codes in zip(design.clusters, design.cluster_codes, strict=True)
            if not any(is_nested(codes, end) for end in ends)
        )

    def _unclustered(self, design: Design) -> tuple[str, ...]:
        if design.clusters or self.by_region or not design.regressors.names:
            return ()
        roles = design.data.key_columns()
        pair = [roles[role] for role in ("origin", "destination") if role in roles]
        if len(pair) < 2 or pd.Index(design.rows.hashes(pair)).is_unique:
            return ()
        return (
            "Pairs appear in several rows, but the errors treat rows as independent, which usually "
            f'makes them too small. Set cluster = ["{"^".join(pair)}"].',
        )
