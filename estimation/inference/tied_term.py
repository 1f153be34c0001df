"""A regression with one more term that follows from a coefficient, under any uncertainty."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError
from ...model.runtime.workers import Workers, as_workers
from ..bayes.sandwich_posterior import Unknowns
from ..core.derived import Function
from ..core.drawable import Sampler
from ..core.estimate import Estimate
from .bootstrap import Bootstrap
from .delta_method import Propagation, percentile_intervals
from .options import Inference


@dataclass(frozen=True, eq=False)
class Mapped:
    """A sampler whose draws are a function of another's. Both must pickle."""

    sampler: Sampler
    function: Function

    def __call__(self, count: int, seed: int, workers: Workers) -> Array:
        return self.function(self.sampler(count, seed, workers))


def with_mapped_replicates(estimate: Estimate, fit: Estimate, function: Function) -> Estimate:
    """The estimate with errors, intervals and draws from a function of a bootstrapped `fit`."""
    if not isinstance(fit.sampler, Bootstrap) or fit.sampler.known is None:
        return estimate
    sampler = Mapped(fit.sampler, function)
    draws = sampler(len(fit.sampler.known), fit.sampler.known_seed, as_workers(1))
    return replace(with_percentiles(estimate, draws), sampler=sampler)


def with_percentiles(estimate: Estimate, draws: Array) -> Estimate:
    """The estimate with the covariance and intervals of bootstrap draws, less any that failed."""
    terms, draws = estimate.terms, draws[np.isfinite(draws).all(axis=1)]
    return replace(
        estimate,
        covariance=pd.DataFrame(np.atleast_2d(np.cov(draws.T)), index=terms, columns=terms),
        uncertainty="bootstrap",
        intervals=percentile_intervals(draws, terms, estimate.level, few=True),
        interval_name="bootstrap percentile",
    )


@dataclass(frozen=True, eq=False)
class TiedTerm:
    """The term `name`, listed at `place`, is a `function` of the coefficient at `source`.

    The function must pickle and be its own inverse, as 1/b and 1 − b are.
    """

    name: str
    place: int
    source: int
    function: Function

    def inserted(self, points: Array) -> Array:
        return np.insert(points, self.place, self.function(points[:, self.source]), axis=1)

    def _swapped(self, points: Array) -> Array:
        swapped = points.copy()
        swapped[:, self.source] = self.function(points[:, self.source])
        return swapped

    def added(self, fit: Estimate, inference: Inference) -> Estimate:
        """The fit with the term. For a posterior, the fit must still have normal draws."""
        terms, source = fit.terms, fit.terms[self.source]
        terms.insert(self.place, self.name)
        moments = Propagation(self.inserted, {"": fit}, terms).moments(fit.covariance.to_numpy())
        estimate = replace(fit, **moments)
        if inference.uncertainty != "posterior":
            return with_mapped_replicates(estimate, fit, self.inserted)
        if self.name not in (priors := inference.priors or {}):
            return inference.posterior(estimate, Unknowns(fit.terms, fit, reported=self.inserted))
        if source in priors:
            raise InputError(f"'{self.name}' follows from '{source}'. Give a prior for only one.")
        sampled = [self.name if term == source else term for term in fit.terms]
        unknowns = Unknowns(sampled, fit, self._swapped, lambda x: self.inserted(self._swapped(x)))
        return inference.posterior(estimate, unknowns)
