"""Posteriors for estimators that solve equations, and so have no likelihood to adjust.

The quasi-likelihood is the estimate's own sampling distribution: normal about the truth, with the
covariance that its errors give. It does not depend on units.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...model.core.distributions import Distribution
from ..core.derived import Function, slopes_of
from ..core.estimate import Estimate, as_normal
from .quasi_posterior import Priors, complete_priors, covariance_root, posterior_estimate


@dataclass(frozen=True, eq=False)
class Unknowns:
    """The terms that are sampled, for an estimate whose terms are tied or are not near normal.

    `normal` is the estimate on the scale where it is near normal, and `expected` maps the sampled
    `terms` to its mean. `reported` maps them to all the terms.
    """

    terms: Sequence[str]
    normal: Estimate
    expected: Function = np.asarray
    reported: Function = np.asarray


@dataclass(frozen=True, eq=False)
class _SamplingDensity:
    """The log density of the `observed` estimate, and its gradient in the unknowns."""

    expected: Function
    observed: Array
    whiten: Array
    scale: Array

    def slopes(self, values: Array) -> Array:
        """Of the standardised errors, (unknowns, errors)."""
        return slopes_of(self.expected, values, self.scale) @ self.whiten.T

    def __call__(self, values: Array) -> tuple[float, Array]:
        errors = self.whiten @ (self.observed - self.expected(values[None])[0])
        return float(-errors @ errors / 2), self.slopes(values) @ errors

    def near(self, centre: Array, priors: Sequence[Distribution]) -> Estimate:
        """A normal like it. A direction that it leaves flat is ten times as wide as the priors."""
        slopes = self.slopes(centre) * self.scale[:, None]
        widths = np.array([np.ptp(prior.quantile(np.array([0.25, 0.75]))) for prior in priors])
        flat = np.diag((self.scale / (10 * widths)) ** 2) * (len(centre) > len(self.observed))
        covariance = np.linalg.inv(slopes @ slopes.T + flat) * np.outer(self.scale, self.scale)
        return Estimate(
            method="", coefficients=pd.Series(centre), covariance=pd.DataFrame(covariance), n=0
        )


def with_sandwich_posterior(
    estimate: Estimate, priors: Priors, seed: int, unknowns: Unknowns | None = None
) -> Estimate:
    """The estimate with posterior summaries and draws. By default every term is an unknown."""
    unknowns = unknowns or Unknowns(estimate.terms, estimate)
    estimate, normal, terms = as_normal(estimate), as_normal(unknowns.normal), [*unknowns.terms]
    chosen = complete_priors(estimate, priors, terms)
    likelihood = _SamplingDensity(
        unknowns.expected,
        normal.coefficients.to_numpy(),
        np.linalg.inv(covariance_root(normal)),
        estimate.se[terms].to_numpy(),
    )
    rough = likelihood.near(estimate.coefficients[terms].to_numpy(), [*chosen.values()])
    return posterior_estimate(estimate, rough, likelihood, chosen, seed, unknowns.reported)
