"""Effects by the time since entry, with a test of whether trade was already moving before it."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...data_schemas.core.exhibits import Exhibit
from ...data_schemas.core.names import label
from ..core.estimate import Estimate
from ..inference.error_model import ErrorModel, Regression
from ..inference.options import Inference
from ..regression.design import Design
from ..regression.poisson import fit_poisson
from .cohorts import Timing, with_dummies
from .estimators import estimable_design


def earlier_trends(design: Design, timing: Timing, inference: Inference) -> Estimate | None:
    """A term for each time before entry, fitted on the rows that have no agreement yet or ever.

    Each pair's last period before entry is its reference. None if that leaves nothing to compare.
    """
    design = design.without(timing.age[design.positions] >= 0, "in an agreement")
    pairs, age = timing.pairs[design.positions], timing.age[design.positions]
    last = np.full(pairs.max() + 1, -np.inf)
    np.maximum.at(last, pairs, age)
    early = age < last[pairs]
    if not early.any() or np.isfinite(age).all():
        return None
    leads, codes = np.unique(age[early]), np.full(len(design), -1)
    codes[early] = np.searchsorted(leads, age[early])
    names = [f"{timing.treatment}::{label(lead)}" for lead in leads]
    design = estimable_design(with_dummies(design, codes, names))
    terms = list(design.regressors.names)
    if not (names := [name for name in names if name in terms]):
        return None
    fit = fit_poisson(
        design.outcome, design.regressors.values, design.effect_codes, design.weights, design.offset
    )
    found, _ = ErrorModel(design, inference.errors).measure(Regression(fit, linear=False))
    return Estimate(
        method="PPML",
        coefficients=pd.Series(fit.coefficients, terms)[names],
        covariance=pd.DataFrame(found.matrix, terms, terms).loc[names, names],
        n=len(design),
        errors=found.note,
        degrees_of_freedom=found.degrees_of_freedom,
        freedom_by_term={t: each for t, each in found.freedom_by_term.items() if t in names},
        level=inference.level,
    )


def _p_value(earlier: Estimate) -> float:
    """Wald's test that all the terms are zero."""
    from scipy.special import chdtrc, fdtrc

    scaled = (earlier.coefficients / earlier.se).to_numpy()
    correlation = earlier.covariance.to_numpy() / np.outer(earlier.se, earlier.se)
    solved, _, rank, _ = np.linalg.lstsq(correlation, scaled, rcond=1e-10)
    if earlier.degrees_of_freedom is None:
        return float(chdtrc(rank, scaled @ solved))
    return float(fdtrc(rank, earlier.degrees_of_freedom, scaled @ solved / rank))


def with_event_study(
    estimate: Estimate, treatment: str, ages: list[str], earlier: Estimate | None
) -> Estimate:
    """The estimate with the effects at its `ages` and before them, as a table and an exhibit."""
    parts = [*([earlier.summary()] if earlier else []), estimate.summary().loc[ages]]
    frame = pd.concat(parts)[["value", "low", "high", "se"]]
    frame.insert(0, "age", [float(term.rpartition("::")[2]) for term in frame.index])
    frame = frame.reset_index(drop=True)
    note = f"Effects on the log of {estimate.outcome}, with {100 * estimate.level:g}% intervals. "
    statistics, warnings = {}, []
    if earlier is None:
        note += "Earlier trends could not be tested."
        warnings.append(
            "Earlier trends could not be tested. That needs pairs that never sign, and two periods "
            "before some agreement."
        )
    else:
        statistics["Earlier trends, p"] = p = _p_value(earlier)
        said = "p < 0.001" if p < 0.001 else f"p = {p:.3f}"
        note += (
            "Those before entry compare with pairs that never sign, relative to the last period "
            f"before entry. The test that they are all zero gives {said}."
        )
        if p < 1 - estimate.level:
            warnings.append(
                f"Pairs that later take '{treatment}' were already on another path than those that "
                f"never do ({said}), so its effects may include that trend. See the event study."
            )
    shown = frame.drop(columns="se").rename(columns={"age": "time since entry", "value": "effect"})
    exhibit = Exhibit("event_study", f"Event study of {treatment}", shown, note, "intervals")
    return replace(
        estimate,
        statistics={**estimate.statistics, **statistics},
        warnings=(*estimate.warnings, *warnings),
        exhibits=(*estimate.exhibits, exhibit),
        details={**estimate.details, "event_study": frame},
    )
