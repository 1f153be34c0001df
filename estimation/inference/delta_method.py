"""Estimates that are smooth functions of other estimates, by the delta method.

The result inherits the influence of each of its sources, so that its draws are joint with theirs.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ..core.derived import Derived
from ..core.drawable import Influence
from ..core.estimate import Estimate, as_normal
from .sandwich import one_way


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


@dataclass(frozen=True, eq=False)
class _Exact(Derived):
    parts: Mapping[str, Estimate]
    function: Callable[[Sequence[Array]], Array]

    def at(self, coefficients: Array) -> Array:
        ends = np.cumsum([len(each.terms) for each in self.parts.values()])[:-1]
        return np.array([self.function(np.split(draw, ends)) for draw in coefficients])


def exact_draws(
    function: Callable[[Sequence[Array]], Array], sources: Sequence[Estimate]
) -> dict[str, Any]:
    """Keywords for `Estimate` that make each draw the function of its sources' draws, whatever
    their distribution. The function must pickle."""
    if not sources or any(isinstance(each.sampler, Derived) for each in sources):
        return {}
    parts = {f"part {at:04}": each for at, each in enumerate(sources)}
    ranged = any(each.uncertainty == "set" for each in sources)
    return {"sampler": _Exact(parts, function), "uncertainty": "set" if ranged else "normal"}


def derive(
    function: Callable[[Sequence[Array]], Array], sources: Sequence[Estimate], terms: Sequence[str]
) -> dict[str, Any]:
    """Keywords for `Estimate`: the coefficients, covariance and influence of a function of the
    sources' coefficients. Sources err together within the clusters, or rows, that they share."""
    points = [source.coefficients.to_numpy(dtype=float) for source in sources]
    parts = []
    for at, source in enumerate(sources):
        steps = 1e-6 * (np.abs(points[at]) + source.se.to_numpy()) + 1e-100
        up, down = (
            [function([*points[:at], points[at] + move, *points[at + 1 :]]) for move in moves]
            for moves in (np.diag(steps), -np.diag(steps))
        )
        slopes, own = (np.array(up) - np.array(down)) / (2 * steps[:, None]), _influence(source)
        parts.append((own.values @ slopes, own.rows, own.clusters))
    covariance: Array = np.zeros((len(terms), len(terms)))
    influence = None
    if parts:
        values, rows, clusters = (np.concatenate(each) for each in zip(*parts, strict=True))
        covariance = one_way(values, pd.factorize(clusters)[0])
        influence = Influence(values, rows, clusters)
    return {
        "coefficients": pd.Series(function(points), index=list(terms)),
        "covariance": pd.DataFrame(covariance, index=list(terms), columns=list(terms)),
        "influence": influence,
    }
