"""The one way in which errors pass through a function of estimates.

Errors are by the delta method. The result inherits the influence of its sources, and each of its
draws is the function of theirs, so that all of them stay joint.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...model.runtime.workers import Workers
from ..core.confidence_sets import as_distribution
from ..core.derived import Derived, Function, slopes_of
from ..core.drawable import Influence
from ..core.estimate import Estimate, Interval, as_normal
from ..core.joint_draws import draw_jointly
from .sandwich import one_way


def percentile_intervals(
    draws: Array, terms: Sequence[str], level: float, few: bool = False
) -> dict[str, Interval]:
    """Each column's equal-tailed interval, over the draws in which every column is finite.

    With `few`, the ends leave the right probability in each tail for any number of draws.
    """
    usable, tail = draws[np.isfinite(draws).all(axis=1)], (1 - level) / 2
    ends = np.quantile(
        usable, [tail, 1 - tail], axis=0, method="weibull" if few else "linear"
    ).T.tolist()
    return {term: ((low, high),) for term, (low, high) in zip(terms, ends, strict=True)}


@dataclass(frozen=True, eq=False)
class Propagation:
    """A `function` of the coefficients of `sources`, side by side, that gives `terms`.

    The function must pickle. The methods give keywords for `Estimate`.
    """

    function: Function
    sources: Mapping[str, Estimate]
    terms: Sequence[str]

    @classmethod
    def by_source(
        cls,
        function: Callable[[Sequence[Array]], Array],
        sources: Sequence[Estimate],
        terms: Sequence[str],
    ) -> "Propagation":
        """From a function of one point: a vector of coefficients for each source."""
        ends = np.cumsum([len(each.terms) for each in sources], dtype=int)[:-1]
        named = {f"part {at:04}": as_distribution(each) for at, each in enumerate(sources)}
        return cls(_PointByPoint(function, ends.tolist(), len(terms)), named, terms)

    def _side_by_side(self, field: str) -> Array:
        return np.concatenate([[], *(getattr(each, field) for each in self.sources.values())])

    def slopes(self) -> Array:
        """The derivative at the point estimates, (the sources' terms, terms)."""
        scale = np.nan_to_num(self._side_by_side("se"))
        return slopes_of(self.function, self._side_by_side("coefficients"), scale)

    def moments(self, covariance: Array | None = None) -> dict[str, Any]:
        """The coefficients, covariance and influence.

        Without the sources' joint `covariance`, they err together within the clusters, or rows,
        that they share.
        """
        slopes, terms = self.slopes(), list(self.terms)
        matrix: Array = np.zeros((len(terms), len(terms)))
        influence = None
        if covariance is not None:
            matrix = slopes.T @ covariance @ slopes
            first, *others = self.sources.values()
            if not others and (own := first.influence) is not None:
                influence = Influence(own.values @ slopes, own.rows, own.clusters)
        elif self.sources:
            ends = np.cumsum([len(each.terms) for each in self.sources.values()])[:-1]
            pairs = zip(map(_influence, self.sources.values()), np.split(slopes, ends), strict=True)
            parts = [(own.values @ slope, own.rows, own.clusters) for own, slope in pairs]
            values, rows, clusters = (np.concatenate(each) for each in zip(*parts, strict=True))
            matrix = one_way(values, pd.factorize(clusters)[0])
            influence = Influence(values, rows, clusters)
        point = self.function(self._side_by_side("coefficients")[None])[0]
        return {
            "coefficients": pd.Series(point, index=terms),
            "covariance": pd.DataFrame(matrix, index=terms, columns=terms),
            "influence": influence,
        }

    def exact_draws(self) -> dict[str, Any]:
        """What makes each draw the function of its sources' draws, whatever their distribution."""
        if not self.sources:
            return {}
        ranged = any(each.uncertainty == "set" for each in self.sources.values())
        sampler = Derived(self.sources, self.function)
        return {"sampler": sampler, "uncertainty": "set" if ranged else "normal"}

    def source_draws(self, count: int, seed: int, workers: Workers | int | None = None) -> Array:
        """Joint draws of the sources, side by side, less any that failed."""
        drawn = draw_jointly(self.sources, count, seed, workers).draws
        draws = np.hstack([drawn[name].to_numpy() for name in self.sources])
        return np.asarray(draws[np.isfinite(draws).all(axis=1)])


@dataclass(frozen=True, eq=False)
class _PointByPoint:
    function: Callable[[Sequence[Array]], Array]
    ends: list[int]
    terms: int

    def __call__(self, coefficients: Array) -> Array:
        found = [self.function(np.split(point, self.ends)) for point in coefficients]
        return np.array(found).reshape(len(coefficients), self.terms)


def _influence(source: Estimate) -> Influence:
    """A source's influence, scaled to its reported errors, with a cluster for every row."""
    given, covariance = source.influence, as_normal(source).covariance.to_numpy()
    if given is None:  # stand-in rows, named by the estimate itself, that give its covariance
        values, vectors = np.linalg.eigh(covariance)
        names = [f"{source.method} {term} {value!r}" for term, value in source.coefficients.items()]
        keys = pd.util.hash_array(np.array(names, dtype=object))
        return Influence((vectors * np.sqrt(values.clip(0))).T, keys, keys)
    clusters = given.rows if given.clusters is None else given.clusters
    own = np.diag(one_way(given.values, pd.factorize(clusters)[0]))
    scale = np.sqrt(np.diag(covariance) / np.where(own > 0, own, np.inf))
    return Influence(given.values * scale, given.rows, clusters)
