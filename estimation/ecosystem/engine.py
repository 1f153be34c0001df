"""Fit a regression with pyfixest too, and report that library's numbers as a cross-check.

pyfixest gets the rows and columns that hatband prepared, under plain names. It evaluates the text
of its formulas as Python, so a user's formula never reaches it.
"""

from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import ComputationError, InputError, require_choice
from ..core.estimate import Estimate
from ..inference.options import Inference
from ..regression.collinearity import magnitudes
from ..regression.design import Design

Engine = Literal["hatband", "pyfixest"]
NOTABLE_GAP = 1e-3
"""Between the two libraries, as a share of the standard error."""


def check_engine(engine: str, design: Design, inference: Inference, corrected: bool) -> None:
    """Refuse what pyfixest cannot do. `corrected` is for any estimator that it lacks."""
    require_choice("engine", engine, get_args(Engine))
    lacking = {
        f'errors = "{inference.errors}"': inference.kind.leverage or inference.by_region,
        f'uncertainty = "{inference.uncertainty}"': inference.uncertainty != "normal",
        "more than two clusters": len(design.clusters) > 2,
        "varying slopes": any(effect.slopes is not None for effect in design.fixed_effects),
        "this estimator or correction": corrected,
    }
    if engine == "pyfixest" and (found := [what for what, held in lacking.items() if held]):
        raise InputError(
            f'engine = "pyfixest" cannot be used with {found[0]}. Remove one of the two.'
        )


def with_engine(engine: str, estimate: Estimate, design: Design, inference: Inference) -> Estimate:
    """The estimate with the engine's coefficients and covariance, and a warning if they differ."""
    if engine == "hatband" or not estimate.terms:
        return estimate
    import pyfixest

    values, covariance = _fit(pyfixest, design, estimate.family == "poisson", inference)
    se = estimate.se.to_numpy()
    gaps = np.abs([values - estimate.coefficients, np.sqrt(np.diag(covariance).clip(0)) - se])
    gaps = (gaps / np.where(se > 0, se, np.inf)).max(axis=1)
    notes = [
        f"The {what} of pyfixest, which are shown, differ from hatband's by up to {gap:.2g} of a "
        f"standard error. {why}"
        for gap, (what, why) in zip(gaps, _CAUSES.items(), strict=True)
        if not gap <= NOTABLE_GAP
    ]
    if np.linalg.eigvalsh(covariance / np.outer(se, se).clip(1e-300))[0] < -1e-10:
        covariance = estimate.covariance.to_numpy()
        notes[:] = [*notes[: int(gaps[0] > NOTABLE_GAP)], _INDEFINITE]
    return replace(
        estimate,
        coefficients=pd.Series(values, estimate.terms),
        covariance=pd.DataFrame(covariance, estimate.terms, estimate.terms),
        statistics={**estimate.statistics, "Engine": f"pyfixest {pyfixest.__version__}"},
        details={**estimate.details, "engine_gaps": dict(zip(_CAUSES, gaps.tolist(), strict=True))},
        warnings=(*estimate.warnings, *notes),
    )


_CAUSES = {
    "coefficients": "One of the two has not converged, or the terms are nearly collinear.",
    "standard errors": "The two may count the fixed effects' parameters differently.",
}
_INDEFINITE = "pyfixest's covariance has a negative eigenvalue, so the errors shown are hatband's."


def _fit(pyfixest: Any, design: Design, poisson: bool, inference: Inference) -> tuple[Array, Array]:
    """The coefficients and their covariance, under Stata's small-sample factors."""
    columns: dict[str, Any] = {"w": design.weights / design.weights.mean()}

    def named(prefix: str, arrays: Any) -> str:
        columns.update(own := {f"{prefix}{at}": values for at, values in enumerate(arrays)})
        return " + ".join(own)

    blocks = (design.regressors, design.endogenous, design.instruments)
    scales = [magnitudes(block.values) for block in blocks]
    exogenous, endogenous, instruments = (
        named(prefix, (block.values / scale).T)
        for prefix, block, scale in zip("xez", blocks, scales, strict=True)
    )
    effects = named("f", [each.codes for each in design.fixed_effects])
    clusters = named("c", design.cluster_codes)
    parts = [f"y ~ {exogenous or 1}" + " - 1" * (not effects), effects]
    formula = " | ".join(filter(None, [*parts, endogenous and f"{endogenous} ~ {instruments}"]))
    equal = inference.kind.equal_variances
    options = {
        "vcov": {"CRV1": clusters} if clusters else "iid" if equal else "hetero",
        "weights": "w",
        "fixef_rm": "none",
        "demeaner": pyfixest.MapDemeaner(fixef_tol=1e-10),
    }
    try:
        if poisson:
            unit = design.outcome.mean()
            columns |= {"y": design.outcome / unit, "o": design.offset - np.log(unit)}
            ssc = pyfixest.ssc(k_adj=False)
            options |= {"offset": "o", "ssc": ssc, "iwls_tol": 1e-12, "iwls_maxiter": 200}
            fit = pyfixest.fepois(formula, pd.DataFrame(columns), **options)
        else:
            columns["y"] = design.outcome - design.offset
            fit = pyfixest.feols(formula, pd.DataFrame(columns), **options)
        names = [name for name in columns if name[0] in "xe"]
        at = [list(fit.coef().index).index(name) for name in names]
    except Exception as failure:  # the library has many classes of its own
        raise ComputationError(
            f"pyfixest could not fit this regression ({type(failure).__name__}: {failure}). "
            "Remove engine to use hatband's own fit."
        ) from failure
    scale = np.concatenate(scales[:2])
    covariance = fit._vcov[np.ix_(at, at)] / np.outer(scale, scale)
    if poisson and not clusters:  # pyfixest has the factor G/(G-1) only for clusters
        covariance *= len(design) / (len(design) - 1)
    return fit.coef().to_numpy()[at] / scale, covariance
