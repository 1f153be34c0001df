"""Bayesian linear IV, on the likelihood of the reduced form.

The slopes of the regressors and the outcome on orthonormal instruments are taken as jointly t, with
the estimate's own robust or clustered covariance, about (π, πβ). Regressor k's first stage π_k has
a N(0, τ_k²) prior whose scale is learned, which keeps many weak instruments from dragging β towards
OLS (Chamberlain and Imbens 2004). π is integrated out, so PyMC samples only β and τ. The controls
have flat priors and are drawn given β.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.caveats import with_remedy
from ...data_schemas.core.errors import InputError
from ...model.core.distributions import Distribution, Normal, stream
from ..bayes.nuts import from_trace
from ..bayes.quasi_posterior import sample_posterior
from ..core.estimate import Estimate
from ..inference.error_model import definite_or_bound
from .diagnostics import ReducedForm
from .k_class import is_definite
from .projections import Projections

PRIOR_WIDTH = 10.0
FAR_MODES = with_remedy(
    "With a weak first stage and the wide default prior, the posterior can have a distant second "
    "mode that the sampler misses.",
    "Give each endogenous term a prior over its plausible values.",
)


def with_posterior(
    estimate: Estimate,
    reduced: ReducedForm,
    priors: Mapping[str, Distribution],
    seed: int,
    weak: bool,
) -> Estimate:
    """The estimate with posterior summaries and draws. `priors` are of endogenous terms, and
    `weak` says whether the first stage is."""
    system, names = reduced.system, reduced.noise.design.endogenous.names
    units = system.units[system.controls :]
    spreads = np.linalg.norm(system.triangle[system.controls :, system.exogenous :], axis=0)
    widths = PRIOR_WIDTH * spreads[-1] / spreads[:-1] * units
    chosen = [
        priors.get(name, Normal(0, w)) for name, w in zip(names, widths.tolist(), strict=True)
    ]
    likelihood = _IVLikelihood.of(reduced)
    # The prior scale of τ is what it would be if the instruments explained all of the regressor.
    scales = spreads[:-1] / likelihood.noise[:-1] / np.sqrt(system.instruments)
    chosen += [Normal(0, scale, lower=0) for scale in scales.tolist()]
    rough = _rough(estimate, likelihood)
    trace, draws = sample_posterior(rough, likelihood, chosen, seed, flatten=True)
    beta = draws[..., : len(names)]
    controls = _controls(reduced, beta.reshape(-1, len(names)) / units, seed)
    values = np.concatenate([controls.reshape(*beta.shape[:2], -1), beta], axis=-1)
    shown = {"priors": {name: repr(prior) for name, prior in zip(names, chosen, strict=False)}}
    made = from_trace(estimate, trace, values)
    caveats = (*made.caveats, *[FAR_MODES] * (weak and len(priors) < len(names)))
    return replace(made, method="Bayesian IV", details={**made.details, **shown}, caveats=caveats)


@dataclass(frozen=True, eq=False)
class _IVLikelihood:
    """The log likelihood of (β, τ), and its gradient.

    Each equation's `slopes` are measured in their typical standard error, `noise`. `to_scale`
    puts β in those units.
    """

    slopes: Array
    covariance: Array
    noise: Array
    to_scale: Array
    freedom: float

    @classmethod
    def of(cls, reduced: ReducedForm) -> "_IVLikelihood":
        system, covariance = reduced.system, reduced.covariance.reshape(reduced.slopes.size, -1)
        if not is_definite(covariance):
            raise InputError(
                f"A Bayesian IV needs the covariance of {len(covariance)} reduced-form slopes, "
                "which is singular here. Use fewer instruments or more clusters, and no endogenous "
                "regressor that follows exactly from the others."
            )
        noise = np.sqrt(np.diag(covariance).reshape(-1, system.instruments).mean(axis=1))
        return cls(
            (reduced.slopes / noise).T,
            covariance / np.outer(*[noise.repeat(system.instruments)] * 2),
            noise,
            noise[:-1] / noise[-1] / system.units[system.controls :],
            reduced.freedom,
        )

    def __call__(self, values: Array) -> tuple[float, Array]:
        (equations, instruments), observed = self.slopes.shape, self.slopes.ravel()
        beta, tau = values.reshape(2, -1)
        mixes = np.vstack([np.eye(len(beta)), beta * self.to_scale])  # (equation, regressor)
        loadings = mixes * tau
        shared = (loadings @ loadings.T)[:, None, :, None] * np.eye(instruments)[:, None, :]
        try:
            root = np.linalg.inv(
                np.linalg.cholesky(self.covariance + shared.reshape(len(observed), -1))
            )
        except np.linalg.LinAlgError:  # so far out that rounding swamps the covariance
            return -np.inf, np.zeros(len(values))
        precision, power = root.T @ root, self.freedom + len(observed)
        tilted = precision @ observed
        spread = self.freedom + observed @ tilted
        bend = power / spread * np.outer(tilted, tilted) - precision
        slope = np.trace(bend.reshape((equations, instruments) * 2), axis1=1, axis2=3) @ loadings
        gradient = np.concatenate([slope[-1] * tau * self.to_scale, (slope * mixes).sum(axis=0)])
        return float(np.log(np.diag(root)).sum() - power / 2 * np.log(spread)), gradient


def _rough(estimate: Estimate, likelihood: _IVLikelihood) -> Estimate:
    """A normal near the likelihood of (β, τ), from which the sampler's coordinates are found."""
    tau = np.sqrt((likelihood.slopes[:-1] ** 2).mean(axis=1) + 1)
    own = estimate.terms[-len(tau) :]
    se = np.r_[estimate.se[own], tau / 2]
    covariance = np.diag(se**2)
    covariance[: len(own), : len(own)] = estimate.covariance.loc[own, own]
    centre = pd.Series(np.append(estimate.coefficients[own], tau)).astype(float)
    return Estimate(method="", coefficients=centre, covariance=pd.DataFrame(covariance), n=0)


def _controls(reduced: ReducedForm, beta: Array, seed: int) -> Array:
    """A draw of the controls' coefficients for each row of `beta`, in the data's units."""
    system, count = reduced.system, reduced.system.controls
    if not count:
        return np.empty((len(beta), 0))
    random, mixes = stream(seed, "controls"), np.c_[-beta, np.ones(len(beta))]
    joint = definite_or_bound(
        *reduced.noise.measure(Projections(system.basis, 0, system.reduced_residuals))[:2]
    )
    shape = (mixes.shape[1], system.exogenous)
    errors = random.multivariate_normal(
        np.zeros(len(joint)), joint, len(beta), method="eigh", check_valid="ignore"
    )
    # The moments less a draw of their noise; that of the instruments is known, given β.
    moments = mixes @ system.triangle[: system.exogenous, system.exogenous :].T
    moments -= np.einsum("se,sei->si", mixes, errors.reshape(-1, *shape))
    variances = np.einsum("se,sf,eifj->sij", mixes, mixes, joint.reshape(shape * 2)[..., count:])
    known = np.linalg.solve(variances[:, count:], moments[:, count:, None])
    moments = moments[:, :count] - (variances[:, :count] @ known)[..., 0]
    return np.linalg.solve(system.triangle[:count, :count], moments.T).T * system.units[:count]
