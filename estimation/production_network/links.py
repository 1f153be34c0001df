"""Regressions on firm-to-firm links: gravity by margin, and the curvature of search costs."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, Literal, get_args

import numpy as np

from ...data_schemas.core.errors import ComputationError, InputError, require_choice, warn
from ...data_schemas.tables.intake import Data, as_table
from ...model.core.distributions import Distribution
from ...model.runtime.workers import Workers
from ..core.estimate import Estimate
from ..gravity.estimators import ols, ppml
from ..inference.error_model import UnpairedErrors
from ..inference.options import Errors, Inference, Uncertainty
from ..inference.tied_term import TiedTerm
from ..regression.formula import column_name, parse_formula

Estimator = Literal["ppml", "ols"]
Margin = Literal["total", "links", "value_per_link"]
CURVATURE = "curvature"


def split_formula(formula: str, what: str) -> tuple[str, str]:
    """The column on the left of a formula, in backticks, and the rest from the tilde on."""
    outcome = parse_formula(formula).outcome
    if (name := column_name(outcome)) is None:
        raise InputError(
            f"The left of the formula must be the column of {what}, in levels, not '{outcome}'. "
            "Logs are taken where they are needed."
        )
    return f"`{name}`", formula[formula.index("~", formula.index(name) + len(name)) :]


def gravity_margin(
    formula: str,
    data: Data,
    *,
    margin: Margin,
    estimator: Estimator = "ppml",
    where: str | None = None,
    cluster: str | Sequence[str] | None = None,
    errors: Errors = "robust",
    uncertainty: Uncertainty = "normal",
    replicates: int = 1000,
    priors: Mapping[str, Distribution] | None = None,
    level: float = 0.95,
    seed: int = 0,
    workers: Workers | int | None = None,
) -> Estimate:
    """Gravity for one margin of firm-to-firm trade: the total, links, or the value per link.

    Args:
        formula: With the value of the flow on the left: "value ~ log(minutes) | origin +
            destination".
        data: Flows with a `links` column.
        estimator: "ppml" keeps pairs with no link; for the value per link it fits the value given
            the links. "ols" takes logs, so its margins add up exactly, but it loses those pairs.

    The other options are those of `ppml`.
    """
    require_choice("margin", margin, get_args(Margin))
    require_choice("estimator", estimator, get_args(Estimator))
    table, (value, rest) = as_table(data), split_formula(formula, "flows")
    counts, links = table.numbers("links", at_least=0, missing=True), f"`{table.role('links')}`"
    values = table.numbers(value.strip("`"), at_least=0, missing=True)
    if (odd := ((counts == 0) & (values > 0)) | ((counts > 0) & (values == 0))).any():
        problem = "only one of the links and the value is zero"
        raise table.error(table.role("links"), odd, problem, "Correct the row.")
    options: dict[str, Any] = {"cluster": cluster, "errors": errors, "uncertainty": uncertainty}
    options |= {"replicates": replicates, "level": level, "seed": seed, "workers": workers}
    options["priors"] = priors
    outcome = {"total": value, "links": links, "value_per_link": f"{value} / {links}"}[margin]
    if margin == "value_per_link":
        where = f"({where}) and {links} > 0" if where else f"{links} > 0"
    if estimator == "ols":
        fit = ols(f"log({outcome}) {rest}", table, where=where, **options)
    elif margin == "value_per_link":
        fit = ppml(f"{value} {rest}", table, where=where, offset=f"log({links})", **options)
    else:
        fit = ppml(f"{outcome} {rest}", table, where=where, **options)
    return replace(fit, outcome=margin.replace("_", " "), formula=formula)


def search_curvature(
    formula: str,
    data: Data,
    *,
    estimator: Estimator = "ppml",
    where: str | None = None,
    cluster: str | Sequence[str] | None = None,
    errors: UnpairedErrors = "robust",
    uncertainty: Uncertainty = "normal",
    replicates: int = 1000,
    priors: Mapping[str, Distribution] | None = None,
    level: float = 0.95,
    seed: int = 0,
    workers: Workers | int | None = None,
) -> Estimate:
    """The curvature of search costs: one over the elasticity of a firm's links to its revenue.

    The result has the regression's terms and one more, `curvature`.

    Args:
        formula: "buyers ~ log(revenue) | region^sector" gives γB, and the same for suppliers γS.
            Log revenue comes first. Other terms, such as a place's density, may follow.
        data: A row for each firm.
        estimator: "ppml" keeps firms with no link. "ols", on the log of links, is the paper's
            choice, and is biased when many firms have few links.
        priors: For the posterior. One may be for `curvature`, in place of log revenue.
        where, cluster, errors, uncertainty, replicates, level, seed, workers: As for `ppml`.
    """
    inference = Inference(errors, uncertainty, replicates, priors, level, seed, workers)
    inference.check_choices("search_curvature")
    require_choice("estimator", estimator, get_args(Estimator))
    links, rest = split_formula(formula, "each firm's number of links")
    method, outcome = (ppml, links) if estimator == "ppml" else (ols, f"log({links})")
    options = inference.before_posterior()
    fit = method(f"{outcome} {rest}", data, where=where, cluster=cluster, **options)
    slope = next((term for term in fit.expressions if term != "Intercept"), None)
    if slope not in fit.terms or CURVATURE in fit.terms:
        raise InputError(
            "The first term must be log revenue, which must vary within the fixed effects, and no "
            'term may be called curvature. Write "buyers ~ log(revenue) | region^sector".'
        )
    at = fit.terms.index(slope)
    elasticity, se = fit.coefficients.iloc[at], fit.se.iloc[at]
    if elasticity <= 0:
        raise ComputationError(
            f"Links do not rise with '{slope}' (its coefficient is {elasticity:.3g}), so they "
            "imply no curvature. Check that the first term is log revenue."
        )
    notes = []
    if elasticity >= 1:
        notes.append("Links rise at least as fast as revenue. The model needs a curvature above 1.")
    if elasticity < 10 * se and uncertainty == "normal":
        notes.append(
            f"The coefficient of '{slope}' is imprecise, so the curvature's interval, which is "
            "symmetric, understates how large the curvature may be."
        )
    tied = TiedTerm(CURVATURE, len(fit.terms), at, np.reciprocal).added(fit, inference)
    warn([*notes, *tied.caveats[len(fit.caveats) :]])
    return replace(tied, formula=formula, caveats=(*tied.caveats, *notes))
