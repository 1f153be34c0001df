"""Anderson-Rubin confidence sets, whose coverage does not depend on the first stage's strength.

The set holds each β at which the instruments fail to explain y - Xβ. With one endogenous regressor
its ends are the roots of a matrix polynomial, so no grid can miss a piece. With several, the joint
set is projected on each coefficient, which errs on the wide side.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.caveats import with_remedy
from ...data_schemas.core.errors import InputError
from ..core.confidence_sets import allows_no_band
from ..core.estimate import Estimate, Interval
from .diagnostics import ReducedForm
from .k_class import is_definite
from .set_points import SetPoints

_NO_BAND = with_remedy(
    "No band is given for a result that depends on this estimate, since no bounded one is valid.",
    'Use better instruments, or state what you know with uncertainty = "posterior" and priors.',
)


def critical_value(reduced: ReducedForm, level: float) -> float:
    """Of the Wald statistic: from F, or with clusters from Hotelling's T²."""
    from scipy.special import fdtri

    count, noise = reduced.system.instruments, reduced.noise
    freedom = reduced.freedom
    left = freedom - count + 1 if noise.grouped else freedom
    if left < 1 or not is_definite(reduced.covariance[-1, :, -1]):
        raise InputError(
            f"An Anderson-Rubin set needs more clusters with variation in the instruments than "
            f"the {count} instruments. Use fewer instruments, or cluster on a finer column."
        )
    return float(count * freedom / left * fdtri(count, left, level))


def anderson_rubin(reduced: ReducedForm, centre: Array, level: float) -> list[Interval]:
    """Each endogenous coefficient's set. `centre` is the estimate on the system's scale."""
    critical, system = critical_value(reduced, level), reduced.system
    error = np.append(-centre, 1)
    noise = np.sqrt(np.trace(_covariance_between(reduced, error, error)))
    sets = []
    for at, value in enumerate(centre):
        # The coefficient is value + t * unit, with t roughly in standard errors.
        unit = noise / np.linalg.norm(reduced.slopes[:, at])
        step = -unit * np.eye(len(error))[at]
        if len(centre) == 1:
            statistic = partial(_statistic_along, reduced, error, step)
            probes = _between_roots(reduced, error, step, critical)
        else:
            free = np.delete(np.eye(len(error))[:, :-1], at, axis=1)
            statistic = partial(_profile, reduced, error, step, free)
            best = _least_statistic(reduced, np.column_stack([error, step, free]))[1]
            probes = np.sort(np.append(np.sinh(np.linspace(-15, 15, 61)), best[1] / best[0]))
        scale = system.units[system.controls + at]
        ends = (value + _accepted_stretches(statistic, critical, probes) * unit) * scale
        sets.append(tuple((low, high) for low, high in ends.tolist()))
    return sets


def _covariance_between(reduced: ReducedForm, first: Array, second: Array) -> Array:
    return np.asarray(second @ np.tensordot(first, reduced.covariance, 1))


def _statistic(reduced: ReducedForm, mix: Array) -> tuple[float, Array]:
    """The Wald statistic of a mix of the equations, and its gradient."""
    moments = reduced.slopes @ mix
    tilted = np.linalg.solve(_covariance_between(reduced, mix, mix), moments)
    gradient = 2 * (reduced.slopes.T @ tilted - tilted @ (reduced.covariance @ tilted) @ mix)
    return float(moments @ tilted), gradient


def _statistic_along(reduced: ReducedForm, error: Array, step: Array, t: float) -> float:
    return _statistic(reduced, error + t * step)[0]


def _between_roots(reduced: ReducedForm, error: Array, step: Array, critical: float) -> Array:
    """A point in each stretch between the roots of det(critical·V(t) - m(t)·m(t)')."""
    from scipy.linalg import eigvals

    def term(first: Array, second: Array) -> Array:
        outer = np.outer(reduced.slopes @ first, reduced.slopes @ second)
        return critical * _covariance_between(reduced, first, second) - outer

    constant, linear, square = term(error, error), term(error, step), term(step, step)
    one = np.eye(len(constant)) * np.trace(_covariance_between(reduced, error, error))
    roots = eigvals(
        np.block([[0 * one, one], [-constant, -linear - linear.T]]),
        np.block([[one, 0 * one], [0 * one, square]]),
    )
    roots = np.unique(np.append(roots[np.isfinite(roots)].real, 0))
    beyond = 2 * np.abs(roots).max() + 1
    return np.concatenate([[-beyond], (roots[1:] + roots[:-1]) / 2, [beyond]])


def _least_statistic(reduced: ReducedForm, span: Array) -> tuple[float, Array]:
    """The least statistic over mixes of the columns of `span`, and the weights that reach it."""
    from scipy.optimize import minimize

    # The statistic ignores a mix's length, so this search also reaches infinite coefficients.
    average = span.T @ np.trace(reduced.covariance, axis1=1, axis2=3) @ span
    scale = np.sqrt(np.maximum(np.diag(average), 1e-300))
    values, vectors = np.linalg.eigh(average / np.outer(scale, scale))
    whiten = vectors / np.sqrt(np.maximum(values, 1e-12)) / scale[:, None]
    mixes = span @ whiten

    def objective(weights: Array) -> tuple[float, Array]:
        value, gradient = _statistic(reduced, mixes @ weights)
        return value, mixes.T @ gradient

    starts = np.linalg.svd(reduced.slopes @ mixes)[2][-2:]  # the best mixes under iid errors
    best = min((minimize(objective, start, jac=True) for start in starts), key=lambda r: r.fun)
    return float(best.fun), whiten @ best.x


def _profile(reduced: ReducedForm, error: Array, step: Array, free: Array, t: float) -> float:
    return _least_statistic(reduced, np.column_stack([error + t * step, free]))[0]


def _accepted_stretches(
    statistic: Callable[[float], float], critical: float, probes: Array
) -> Array:
    """The stretches (piece, 2) where the statistic is at most `critical`, bracketed by probes."""
    from scipy.optimize import brentq

    inside = np.array([statistic(t) <= critical for t in probes])
    ends = [
        brentq(lambda t: statistic(t) - critical, probes[at], probes[at + 1], maxiter=500)
        for at in np.flatnonzero(inside[1:] != inside[:-1])
    ]
    return np.reshape([-np.inf] * int(inside[0]) + ends + [np.inf] * int(inside[-1]), (-1, 2))


def with_anderson_rubin(estimate: Estimate, reduced: ReducedForm, centre: Array) -> Estimate:
    """The estimate with these sets for its endogenous terms, and a caveat for each odd one.

    Bounded sets take the place of normal draws too.
    """
    sets = anderson_rubin(reduced, centre, estimate.level)
    intervals = dict(zip(estimate.terms[-len(sets) :], sets, strict=True))
    odd = [
        _describe(term, pieces)
        for term, pieces in intervals.items()
        if len(pieces) != 1 or not all(map(math.isfinite, pieces[0]))
    ]
    name = "Anderson-Rubin" if len(sets) == 1 else "projected Anderson-Rubin"
    if estimate.intervals.keys() - intervals.keys():
        name += f" (controls: {estimate.interval_name.removesuffix(' interval')})"
    intervals, caveats = {**estimate.intervals, **intervals}, (*estimate.caveats, *odd)
    made = replace(estimate, intervals=intervals, interval_name=name, caveats=caveats)
    if allows_no_band(made):
        return replace(made, caveats=(*caveats[:-1], f"{caveats[-1]} {_NO_BAND}"))
    if estimate.uncertainty != "normal":
        return made
    return replace(made, uncertainty="set", sampler=SetPoints.of(estimate, sets, reduced.system))


def _describe(term: str, pieces: Interval) -> str:
    """A sentence on a set that is empty, unbounded or split."""
    start = f"The Anderson-Rubin set for {term} is"
    if not pieces:
        return f"{start} empty: no value fits all the instruments, so one may be invalid."
    shown = " and ".join(f"{low:.4g} to {high:.4g}" for low, high in pieces)
    shapes = ["split"] * (len(pieces) > 1)
    shapes += ["unbounded"] * (math.isinf(pieces[0][0]) or math.isinf(pieces[-1][1]))
    return f"{start} {' and '.join(shapes)}: {shown}."
