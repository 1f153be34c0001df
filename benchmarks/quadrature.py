"""A posterior's interval by integration, quick enough for thousands of simulated panels."""

import numpy as np
from scipy.integrate import cumulative_trapezoid
from scipy.interpolate import CubicHermiteSpline

from hatband.estimation.bayes.quasi_posterior import _Density, _Likelihood, complete_priors


def quadrature_interval(estimate, objective, priors):
    """For one coefficient, the interval that `uncertainty="posterior"` finds by sampling."""
    exact = _Likelihood.of(estimate, objective)
    knots = exact.centre + estimate.se.iloc[0] * np.linspace(-6, 6, 9)
    values, slopes = zip(*(exact(np.array([knot])) for knot in knots), strict=True)
    curve = CubicHermiteSpline(knots, values, np.ravel(slopes), extrapolate=False)

    def interpolated(at):
        return float(np.nan_to_num(curve(at)[0], nan=-np.inf)), curve(at, 1)

    density = _Density.of(estimate, interpolated, [*complete_priors(estimate, priors).values()])
    grid = np.linspace(-12, 12, 1201)
    logs = np.array([density(np.array([w]))[0] for w in grid])
    mass = cumulative_trapezoid(np.exp(logs - logs.max()), initial=0)
    ends = np.interp([(1 - estimate.level) / 2, (1 + estimate.level) / 2], mass / mass[-1], grid)
    low, high = sorted(float(density.coefficients(np.array([w]))[0, 0]) for w in ends)
    return low, high
