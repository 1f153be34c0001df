"""Posteriors from a quasi-likelihood, scaled so that they do not depend on units.

A Poisson likelihood of trade values grows with the currency unit. Here it is first multiplied by
a constant, and then stretched about its peak, until its curvature there is the inverse of the
sandwich covariance (the magnitude and curvature adjustments of Ribatet, Cooley and Davison, 2012).
Its skew survives, and with a flat prior the interval is close to the sandwich's.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import ComputationError, InputError
from ...model.core.distributions import Distribution, Normal
from ..core.derived import Function
from ..core.estimate import Estimate
from .flattening import Flattened
from .nuts import from_trace, quietly, sample

Objective = Callable[[Array], tuple[float, Array]]
Priors = Mapping[str, Distribution] | None


def complete_priors(
    estimate: Estimate, given: Priors, terms: Sequence[str] | None = None
) -> dict[str, Distribution]:
    """By default, normal about zero and ten times as wide as the estimate plus ten errors."""
    widths = 10 * (estimate.coefficients.abs() + 10 * estimate.se)
    return {
        term: (given or {}).get(term) or Normal(0, float(widths[term]))
        for term in terms or estimate.terms
    }


def covariance_root(estimate: Estimate) -> Array:
    """The Cholesky factor of the covariance, which must have full rank."""
    se = estimate.se.to_numpy()
    with np.errstate(all="ignore"):
        correlation = np.nan_to_num(estimate.covariance.to_numpy() / np.outer(se, se))
    if np.linalg.eigvalsh(correlation).min() < 1e-10:
        raise InputError(
            "A posterior needs a covariance of full rank, and this one is singular. Use more "
            "clusters than terms, or fewer terms."
        )
    return np.asarray(se[:, None] * np.linalg.cholesky(correlation))


@dataclass(frozen=True, eq=False)
class _Likelihood:
    """The adjusted log quasi-likelihood: `size` times the objective at centre + stretch · gap."""

    objective: Objective
    centre: Array
    peak: float
    size: float
    stretch: Array

    @classmethod
    def of(cls, estimate: Estimate, objective: Objective) -> "_Likelihood":
        centre, root = estimate.coefficients.to_numpy(), covariance_root(estimate)
        slopes = [objective(centre - d)[1] - objective(centre + d)[1] for d in 0.05 * root.T]
        curvature = np.array(slopes) @ root / 0.1
        values, vectors = np.linalg.eigh((curvature + curvature.T) / 2)
        if not values.min() > 0:
            raise ComputationError(
                "The quasi-likelihood is flat in some direction, so it has no posterior. "
                "Drop a term that the others nearly determine."
            )
        turn = (vectors * np.sqrt(values.mean() / values)) @ vectors.T
        stretch = root @ turn @ np.linalg.inv(root)
        return cls(objective, centre, objective(centre)[0], float(1 / values.mean()), stretch)

    def __call__(self, coefficients: Array) -> tuple[float, Array]:
        try:
            value, slope = self.objective(self.centre + self.stretch @ (coefficients - self.centre))
        except ComputationError:  # too far out to fit; the sampler counts it as a divergence
            return -np.inf, np.zeros(len(coefficients))
        return self.size * (value - self.peak), self.size * slope @ self.stretch


def _onto_support(prior: Distribution, free: float) -> tuple[float, float]:
    """Map the real line onto a prior's support: the value there, and the derivative."""
    low, high = prior.support
    if np.isfinite(low) and np.isfinite(high):
        share, rest = 1 / (1 + np.exp(-free)), 1 / (1 + np.exp(free))
        return low + (high - low) * share, (high - low) * share * rest
    if np.isfinite(low):
        return low + np.exp(free), np.exp(free)
    return (high - np.exp(-free), np.exp(-free)) if np.isfinite(high) else (free, 1.0)


def _onto_real_line(prior: Distribution, value: float) -> float:
    """The inverse of `_onto_support`."""
    low, high = prior.support
    ends = [np.log(value - low)] if np.isfinite(low) else []
    ends += [-np.log(high - value)] if np.isfinite(high) else []
    return float(sum(ends)) if ends else value


def _log_prior(prior: Distribution, free: float) -> float:
    value, slope = _onto_support(prior, free)
    return float(prior.log_density(value) + np.log(slope))


@dataclass(frozen=True, eq=False)
class _Density:
    """The log posterior in coordinates w where it is near a standard normal.

    The unbounded coefficients are `origin + axes @ w`. NUTS then needs about three steps a draw,
    which matters because each step solves for the fixed effects.
    """

    likelihood: Objective
    priors: Sequence[Distribution]
    origin: Array
    axes: Array

    def coefficients(self, w: Array) -> Array:
        """Rows of the coefficients and of their derivatives in the unbounded ones."""
        free = self.origin + self.axes @ w
        return np.array([_onto_support(*pair) for pair in zip(self.priors, free, strict=True)]).T

    def __call__(self, w: Array) -> tuple[float, Array]:
        values, slopes = self.coefficients(w)
        total, gradient = self.likelihood(values)
        gradient = gradient * slopes
        steps = 1e-4 * np.linalg.norm(self.axes, axis=1)
        for k, (prior, free) in enumerate(
            zip(self.priors, self.origin + self.axes @ w, strict=True)
        ):
            below, above = (_log_prior(prior, free + side * steps[k]) for side in (-1, 1))
            total, gradient[k] = (
                total + _log_prior(prior, free),
                gradient[k] + (above - below) / (2 * steps[k]),
            )
        return total, gradient @ self.axes

    @classmethod
    def of(cls, estimate: Estimate, likelihood: Objective, priors: Sequence[Distribution]) -> Any:
        """Find the coordinates by Laplace's method, with a normal in place of the likelihood."""
        from scipy.optimize import minimize

        centre, se = estimate.coefficients.to_numpy(), estimate.se.to_numpy()
        precision = np.linalg.inv(estimate.covariance.to_numpy() / np.outer(se, se))

        def normal(values: Array) -> tuple[float, Array]:
            gap = (values - centre) / se
            return float(-gap @ precision @ gap / 2), -precision @ gap / se

        origin, scales = np.zeros((2, len(priors)))
        for k, prior in enumerate(priors):
            (low, high), quartiles = prior.support, prior.quantile(np.array([0.25, 0.75]))
            step = min(se[k], np.ptp(quartiles) / 2)
            origin[k] = _onto_real_line(prior, np.clip(centre[k], low + step, high - step))
            scales[k] = step / _onto_support(prior, origin[k])[1]
        rough = cls(normal, priors, origin, np.diag(scales))
        mode = minimize(lambda w: -rough(w)[0], np.zeros(len(se)), jac=lambda w: -rough(w)[1]).x
        bends = np.array([rough(mode - d)[1] - rough(mode + d)[1] for d in np.eye(len(se)) / 100])
        values, vectors = np.linalg.eigh(25 * (bends + bends.T))
        axes = scales[:, None] * vectors / np.sqrt(np.abs(values).clip(1e-6))
        return cls(likelihood, priors, origin + scales * mode, axes)


def _model(density: Objective, size: int) -> Any:
    import pymc as pm
    import pytensor.tensor as pt
    from pytensor.graph.op import Op

    class LogDensity(Op):  # type: ignore[misc]
        itypes, otypes = (pt.dvector,), (pt.dscalar, pt.dvector)

        def perform(self, node: Any, inputs: Any, outputs: Any) -> None:
            value, gradient = density(inputs[0])
            outputs[0][0], outputs[1][0] = np.array(value, dtype=float), gradient

        def grad(self, inputs: Any, gradients: Any) -> list[Any]:
            return [gradients[0] * self(*inputs)[1]]

    with pm.Model() as model:
        pm.Potential("density", LogDensity()(pm.Flat("w", shape=size))[0])
    return model


def sample_posterior(
    rough: Estimate,
    likelihood: Objective,
    priors: Sequence[Distribution],
    seed: int,
    flatten: bool = False,
) -> tuple[Any, Array]:
    """A trace and its coefficients (chain, draw, term). `rough` is a normal near the likelihood.

    `flatten` is for a posterior that is far from normal and cheap to evaluate.
    """
    with quietly():
        import pytensor

        density = _Density.of(rough, likelihood, priors)
        flat = Flattened.of(density, len(priors)) if flatten else None
        # The work is all in the likelihood, so there is nothing for PyTensor to compile.
        with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
            trace = sample(_model(flat or density, len(priors)), seed, tune=300, target_accept=0.85)
    w = trace.posterior["w"].to_numpy()
    if flat is not None:
        w = np.array([[flat.mapped(draw)[0] for draw in chain] for chain in w])
    return trace, np.array([[density.coefficients(draw)[0] for draw in chain] for chain in w])


def posterior_estimate(
    estimate: Estimate,
    rough: Estimate,
    likelihood: Objective,
    priors: Mapping[str, Distribution],
    seed: int,
    reported: Function = np.asarray,
) -> Estimate:
    """Sample the terms that have `priors`, and summarise all those `reported` from them."""
    trace, values = sample_posterior(rough, likelihood, [*priors.values()], seed)
    values = reported(values.reshape(-1, len(priors))).reshape(*values.shape[:2], -1)
    made = from_trace(estimate, trace, values)
    shown = {term: repr(prior) for term, prior in priors.items()}
    return replace(made, details={**made.details, "priors": shown})


def with_posterior(
    estimate: Estimate,
    objective: Objective,
    priors: Priors,
    *,
    seed: int,
) -> Estimate:
    """The estimate with posterior summaries and draws.

    `objective` gives the log quasi-likelihood and its gradient, with the fixed effects profiled
    out. It may have any scale, and peaks at the estimate.
    """
    likelihood = _Likelihood.of(estimate, objective)
    return posterior_estimate(
        estimate, estimate, likelihood, complete_priors(estimate, priors), seed
    )
