"""Elasticities by sector that borrow strength from each other.

    estimate_s ~ Normal(θ_s, se_s),      log(θ_s − lower) ~ Normal(log typical, spread)

A noisy sector moves toward the typical value, a precise one stays put, and none leaves its range.
"""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError, listing, suggestion, warn
from ...data_schemas.core.exhibits import Exhibit
from ...data_schemas.core.expressions import parse
from ...model.core.distributions import Distribution, LogNormal, Normal
from ..core.derived import slopes_of
from ..core.estimate import Estimate, as_normal
from .nuts import from_trace, prior_variable, quietly, sample

TYPICAL = LogNormal(5, 1)
SPREAD = Normal(0, 1, lower=0)


def hierarchical(
    estimate: Estimate | Mapping[str, Estimate],
    *,
    elasticity: str | None = None,
    lower: float = 0.0,
    typical: Distribution = TYPICAL,
    spread: Distribution = SPREAD,
    level: float = 0.95,
    seed: int = 0,
) -> Estimate:
    """Pool elasticities across sectors, and keep each above `lower`.

    Args:
        estimate: An estimate split by sector, or one whose terms are the sectors.
        elasticity: An expression that gives the elasticity from a sector's terms, such as
            "-log_tariff - 1". When the terms are the sectors, call the coefficient `value`.
        typical: The prior for the median of elasticity − lower across sectors.
        spread: The prior for the standard deviation of its log.
    """
    for name, prior in (("typical", typical), ("spread", spread)):
        if prior.support[0] < 0:
            raise InputError(f"The prior of {name} must be positive. Give it lower = 0.")
    sectors, raw, covariance = _elasticities(estimate, elasticity)
    se = np.sqrt(np.diag(covariance))
    if len(sectors) < 3:
        raise InputError(f"Pooling needs three sectors or more, and there are {len(sectors)}.")
    if (bad := ~(np.isfinite(raw) & (se > 0) & np.isfinite(se))).any():
        raise InputError(
            "The elasticity or its error is zero or not finite for "
            f"{listing(np.array(sectors)[bad])}. Check the expression, or leave those sectors out."
        )
    if (raw < lower).mean() > 0.5 and np.median((raw - lower) / se) < -2:
        raise InputError(
            f"Most of these elasticities lie well below {lower:g}, so the sign is likely reversed. "
            'Set elasticity to an expression such as "-log_tariff - 1".'
        )
    if np.linalg.eigvalsh(covariance / np.outer(se, se)).min() < 1e-8:
        raise InputError("The sectors' covariance is singular. Estimate them with split instead.")
    with quietly():
        trace = sample(
            pooling_model(raw - lower, covariance, typical, spread), seed, target_accept=0.95
        )
    fits = list(estimate.values()) if isinstance(estimate, Mapping) else [estimate]
    blank = Estimate(
        method="Hierarchical",
        in_logs=False,
        outcome="elasticity",
        coefficients=pd.Series(raw, index=sectors),
        covariance=pd.DataFrame(covariance, index=sectors, columns=sectors),
        n=sum(fit.n for fit in fits),
        level=level,
        statistics={
            "Typical elasticity": lower + float(trace.posterior["typical"].median()),
            "Spread in logs": float(trace.posterior["spread"].median()),
        },
    )
    pooled = from_trace(blank, trace, lower + trace.posterior["excess"].to_numpy())
    after = pooled.summary()[["value", "low", "high"]].rename(columns={"value": "pooled"})
    table = pd.DataFrame({"sector": sectors, "raw": raw, "raw_se": se}).join(after, on="sector")
    exhibit = Exhibit("pooling", "Elasticities before and after pooling", table)
    warn(pooled.caveats)
    return replace(pooled, exhibits=(exhibit, *pooled.exhibits))


def _linearise(text: str, values: Mapping[str, float], where: str) -> tuple[float, Array]:
    """An expression's value, and its gradient in the order of `values`."""
    expression, centre = parse(text), np.array(list(values.values()))
    for name in expression.names:
        if name not in values:
            raise InputError(f"{where} has no term '{name}'. {suggestion(name, values)}")

    def at(points: Array) -> Array:
        found = expression.evaluate(dict(zip(values, points.T, strict=True)).__getitem__)
        return np.broadcast_to(found, len(points)).astype(float)[:, None]

    return float(at(centre[None])[0, 0]), slopes_of(at, centre, 1.0)[:, 0]


def _sector_terms(estimate: Estimate) -> dict[str, str]:
    """The terms to pool, with their sectors. A regression's controls are not among them."""
    if not estimate.expressions:
        return {term: term for term in estimate.terms}
    found = [m for term in estimate.terms if (m := re.fullmatch(r"(.+?)::(.+):([^:]+)", term))]
    if len({(each[1], each[3]) for each in found}) != 1:
        raise InputError(
            "To pool a regression's terms it needs exactly one slope by sector, such as "
            'i(sector, log_tariff). Or estimate it with split = "sector".'
        )
    return {each[0]: each[2] for each in found}


def _elasticities(
    estimate: Estimate | Mapping[str, Estimate], text: str | None
) -> tuple[list[str], Array, Array]:
    """The sectors, their raw elasticities, and the covariance of those by the delta method."""
    if isinstance(estimate, Estimate):
        sectors = _sector_terms(estimate)
        terms = list(sectors)
        found = [
            _linearise(text or "value", {"value": c}, "A sector")
            for c in estimate.coefficients[terms]
        ]
        slopes = np.array([slope[0] for _, slope in found])
        own_scale = as_normal(estimate).covariance.loc[terms, terms].to_numpy()
        covariance = own_scale * np.outer(slopes, slopes)
        return list(sectors.values()), np.array([value for value, _ in found]), covariance
    if text is None:
        raise InputError('A split estimate needs elasticity, such as "-log_tariff - 1".')
    raw, variances = [], []
    for sector, fit in estimate.items():
        own = dict(zip(fit.terms, fit.coefficients, strict=True))
        value, slope = _linearise(text, own, f"The estimate for {sector}")
        raw.append(value)
        variances.append(slope @ as_normal(fit).covariance.to_numpy() @ slope)
    return list(estimate), np.array(raw), np.diag(variances)


def pooling_model(
    raw: Array, covariance: Array, typical: Distribution, spread: Distribution
) -> Any:
    """The PyMC model for elasticities less their bound. `raw` is its data container "raw".

    Each log elasticity is sampled as a deviation from its approximate conditional posterior. That
    is the centred form for a precise sector and the non-centred one for a noisy sector, so neither
    leaves a funnel for the sampler.
    """
    import pymc as pm
    import pytensor.tensor as pt

    se = np.sqrt(np.diag(covariance))
    whiten = np.linalg.inv(np.linalg.cholesky(covariance))
    with pm.Model() as model:
        data = pm.Data("raw", raw)
        centre, width = pt.log(prior_variable("typical", typical)), prior_variable("spread", spread)
        precision = pt.maximum((pt.maximum(data, 0) / se) ** 2 - 9, 0)
        variance = 1 / (precision + width**-2)
        mean = variance * (precision * pt.log(pt.maximum(data, se)) + centre / width**2)
        logs = mean + pt.sqrt(variance) * pm.Flat("deviation", shape=len(raw))
        excess = pm.Deterministic("excess", pt.exp(logs))
        pm.Potential("sectors", pm.logp(pm.Normal.dist(centre, width), logs) + pt.log(variance) / 2)
        pm.Potential("estimates", -((whiten * (data - excess)).sum(axis=1) ** 2) / 2)
    return model
