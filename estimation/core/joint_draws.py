"""Draws of several estimates that keep the correlation between them.

Estimates that share rows or clusters err together. Their influence functions give the correlation
of their standardised errors; each estimate keeps its own covariance. Bootstraps are joint already,
through shared weights, and normal draws are made conditional on all the others.
"""

import itertools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError
from ...data_schemas.core.limits import check_draws, whole_numbers
from ...model.core.distributions import stream
from ...model.runtime.workers import Workers, as_workers
from .contrasts import combined_errors
from .derived import Derived, complete_draws, primitives, slopes_of, source_draws
from .drawable import Drawable, Influence

NOTABLE_CORRELATION = 0.2


@dataclass(frozen=True)
class JointDraws:
    """A frame (draw, term) for each estimate, and what could not be kept joint."""

    draws: dict[str, pd.DataFrame]
    warnings: tuple[str, ...]


def _power(matrix: Array, exponent: float) -> Array:
    """A symmetric matrix to a power, ignoring directions in which it has no mass."""
    values, vectors = np.linalg.eigh(matrix)
    kept = values > 1e-12 * values.max(initial=0)
    return np.asarray((vectors[:, kept] * values[kept] ** exponent) @ vectors[:, kept].T)


def _split(covariance: Array) -> tuple[Array, Array]:
    """Standard deviations (1 where there is no variance) and the correlation matrix."""
    scale = np.sqrt(np.diag(covariance))
    scale = np.where(scale > 0, scale, 1.0)
    return scale, covariance / np.outer(scale, scale)


def _standardised(values: Array) -> Array:
    scale, correlation = _split(values.T @ values)
    return (values / scale) @ _power(correlation, -0.5)


def _cross(first: Influence, second: Influence) -> Array:
    """The correlation between two estimates' standardised errors, (terms, terms)."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    both = (first, second)
    rows = pd.factorize(np.concatenate([each.rows for each in both]))[0]
    keys = [each.rows if each.clusters is None else each.clusters for each in both]
    clusters = pd.factorize(np.concatenate(keys))[0] + rows.max() + 1
    size = clusters.max() + 1
    links = coo_array((np.ones(len(rows)), (rows, clusters)), shape=(size, size))
    count, component = connected_components(links, directed=False)
    nested = 2 * count > min(len(pd.unique(each)) for each in keys)
    units: Any = component[rows] if nested else rows  # crossing clusters would merge into one
    sums = []
    for each, own in zip(both, np.split(units, [len(first.rows)]), strict=True):
        totals = [np.bincount(own, column, units.max() + 1) for column in each.values.T]
        sums.append(_standardised(np.column_stack(totals)))
    return sums[0].T @ sums[1]


def _correlation(estimates: Mapping[str, Drawable], at: Mapping[str, slice]) -> Array:
    size = sum(len(each.terms) for each in estimates.values())
    joint = np.eye(size)
    for (a, first), (b, second) in itertools.combinations(estimates.items(), 2):
        if first.influence is not None and second.influence is not None:
            joint[at[a], at[b]] = _cross(first.influence, second.influence)
            joint[at[b], at[a]] = joint[at[a], at[b]].T
    lowest = np.linalg.eigvalsh(joint).min(initial=0)
    # Pairs measured on different clusters need not fit together; shrink until they do.
    return np.asarray((joint - lowest * np.eye(size)) / (1 - lowest))


def _tails(freedom: Array, count: int, seed: int) -> Array:
    """Factors (draws, terms) that turn normal draws into t's with each term's `freedom`.

    All estimates share them, quantile for quantile, so that correlated terms stay correlated.
    """
    factors = np.ones((count, len(freedom)))
    for each in np.unique(freedom[np.isfinite(freedom)]):
        from scipy.special import chdtri

        quantiles = stream(seed, "t tails").random((count, 1))
        factors[:, freedom == each] = np.sqrt(each / chdtri(each, quantiles))
    return factors


def freedom_of(estimate: Drawable) -> Array:
    """The degrees of freedom of each term's t distribution; infinite for the normal."""
    common = estimate.degrees_of_freedom or np.inf
    return np.array([estimate.freedom_by_term.get(term, common) for term in estimate.terms], float)


def draws_along(estimate: Drawable, draws: Array, weights: Array, seed: int) -> Array:
    """An estimate's `draws` from this `seed`, stretched so that one combination follows its own t.

    That matters where each term has its own degrees of freedom. Terms keep their correlations.
    """
    if isinstance(estimate.sampler, Derived) and [*estimate.sampler.parts] == [""]:
        part = estimate.sampler.parts[""]
        first = len(part.terms)
        if estimate.terms[:first] == part.terms and not weights[first:].any():
            own = draws_along(part, draws[:, :first], weights[:first], seed)
            return np.hstack([own, draws[:, first:]])
    covariance, centre = estimate.covariance.to_numpy(), estimate.coefficients.to_numpy()
    if estimate.sampler is not None or not estimate.freedom_by_term:
        return draws
    if not (variance := weights @ covariance @ weights) > 0:
        return draws
    wanted, freedom = combined_errors(
        estimate.terms, covariance, estimate.freedom_by_term, weights[:, None]
    )
    normal = (draws - centre) / _tails(freedom_of(estimate), len(draws), seed)
    stretch = np.sqrt(wanted.item() / variance) * _tails(freedom, len(draws), seed)
    return np.asarray(centre + normal * stretch)


def _with_own_tails(estimate: Drawable, frame: pd.DataFrame, source: Array, seed: int) -> None:
    """Make each combination of terms with their own degrees of freedom follow its own."""
    (part,), function = estimate.sampler.parts.values(), estimate.sampler.at
    se = np.sqrt(np.diag(part.covariance))
    slopes = slopes_of(function, part.coefficients.to_numpy(), se)
    for at in np.flatnonzero((slopes != 0).sum(axis=0) > 1):
        frame.iloc[:, at] = function(draws_along(part, source, slopes[:, at], seed))[:, at]


def _frame(estimate: Drawable, draws: Any) -> pd.DataFrame:
    return pd.DataFrame(draws, columns=estimate.terms, dtype=float).rename_axis("draw")


def draw_jointly(
    estimates: Mapping[str, Drawable], count: int, seed: int, workers: Workers | int | None = None
) -> JointDraws:
    """Draw all the estimates together: row s of every frame belongs to one draw."""
    count, seed = whole_numbers(**{"The number of draws": count, "seed": seed})
    if count < 0 or seed < 0:
        raise InputError("The number of draws and the seed must be zero or more.")
    check_draws(count, sum(len(each.terms) for each in estimates.values()))
    if not count:
        return JointDraws({name: _frame(each, []) for name, each in estimates.items()}, ())
    if any(isinstance(each.sampler, Derived) for each in estimates.values()):
        inner = draw_jointly(primitives(estimates), count, seed, workers)
        frames = complete_draws(estimates, inner.draws)
        for name, each in estimates.items():
            if each.freedom_by_term and len(getattr(each.sampler, "parts", ())) == 1:
                source = source_draws(each.sampler, estimates, inner.draws)
                _with_own_tails(each, frames[name], source, seed)
        return JointDraws(frames, inner.warnings)
    estimates = dict(sorted(estimates.items()))
    ends = np.cumsum([len(each.terms) for each in estimates.values()], dtype=int)
    at = {n: slice(e - len(f.terms), e) for (n, f), e in zip(estimates.items(), ends, strict=True)}
    joint = _correlation(estimates, at)
    shocks = np.zeros((count, len(joint)))
    given, normal = np.zeros(len(joint), dtype=bool), np.zeros(len(joint), dtype=bool)
    made: dict[str, Array] = {}
    for name, each in estimates.items():
        if each.sampler is None:
            shocks[:, at[name]] = stream(seed, name).standard_normal((count, len(each.terms)))
            normal[at[name]] = True
            continue
        # Bootstraps share the seed so that they share weights; other samplers must not.
        own = seed if each.uncertainty == "bootstrap" else int(stream(seed, name).integers(2**31))
        made[name] = each.sampler(count, own, as_workers(workers))
        good = np.isfinite(made[name]).all(axis=1)
        if each.uncertainty != "set" and good.sum() > 10 * len(each.terms):
            centred = made[name][good] - made[name][good].mean(axis=0)
            shocks[good, at[name]] = _standardised(centred) * np.sqrt(good.sum())
            given[at[name]] = True

    across = joint[np.ix_(normal, given)]
    slope = across @ _power(joint[np.ix_(given, given)], -1)
    left = joint[np.ix_(normal, normal)] - slope @ across.T
    mean = shocks[:, given] @ slope.T
    if slope.any():  # keep unit variance when the given draws are less joint than they should be
        implied = slope @ np.atleast_2d(np.cov(shocks[:, given].T, bias=True)) @ slope.T
        left = left + slope @ across.T - implied
    shocks[:, normal] = mean + shocks[:, normal] @ _power(left, 0.5)
    for name, each in estimates.items():
        if name not in made:
            scale, correlation = _split(each.covariance.to_numpy())
            spread = shocks[:, at[name]] @ _power(correlation, 0.5) * scale
            spread *= _tails(freedom_of(each), count, seed)
            made[name] = each.coefficients.to_numpy() + spread

    notes = [
        f"The estimate {name} has {stored:,} draws and the run takes {count:,}, so they "
        "repeat. Bands are less precise than their Monte Carlo errors say."
        for name, each in estimates.items()
        if (stored := getattr(each.sampler, "distinct", count)) < count
    ]
    for a, b in itertools.combinations([name for name in at if given[at[name]].all()], 2):
        drawn = shocks[:, at[a]].T @ shocks[:, at[b]] / count
        if np.abs(drawn - joint[at[a], at[b]]).max() > NOTABLE_CORRELATION + 4 / np.sqrt(count):
            notes.append(
                f"The estimates {a} and {b} share rows, but their draws lack that correlation, so "
                "a band that uses both may be too wide or too narrow. Give both normal draws, or "
                "bootstrap both on the same clusters."
            )
    frames = {name: _frame(each, made[name]) for name, each in estimates.items()}
    return JointDraws(frames, tuple(notes))
