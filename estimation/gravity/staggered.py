"""Agreements signed at different times: PPML with an effect for each cohort and period.

One coefficient for all agreements also compares new members with old ones, whose own effects are
still growing. Wooldridge (2023) avoids that, and Nagengast and Yotov (2025) apply it to trade.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError, counted, listing, warn
from ...data_schemas.tables.intake import Data
from ...model.runtime.workers import Workers
from ..core.estimate import Estimate
from ..inference.options import Errors, Inference, Refitter
from ..regression.combined_fit import CombinedFit
from ..regression.design import Design, Groups, build_design
from ..regression.gravity_structure import find_structure
from ..regression.likelihood import pseudo_r_squared
from ..regression.poisson import PROJECTED, Fit, Poisson, fit_poisson, gram, inverse_root
from ..regression.poisson_refit import Refit
from ..regression.separation import without_separated
from ..regression.terms import Block
from .cohorts import CohortCells, Timing, comparable_pairs, read_timing, with_dummies
from .estimators import _check_ppml
from .event_study import earlier_trends, with_event_study

PLAINLY_IDENTIFIED = 1e-7
"""The share of a sum of squares that every combination of cells keeps, net of the fixed effects."""


def _read(
    formula: str, data: Data, treatment: str, inference: Inference, **shaping: Any
) -> tuple[Design, Timing]:
    inference.check_choices("staggered")
    design = build_design(formula, data, **shaping)
    _check_ppml(design, inference, "none")
    timing = read_timing(design, treatment, shaping["where"])
    return comparable_pairs(design, timing), timing


def check_staggered(formula: str, data: Data, treatment: str, **options: Any) -> None:
    """Validate the arguments of `staggered`, and estimate nothing."""
    shaping = {key: options.pop(key, None) for key in ("where", "cluster", "weights", "offset")}
    _read(formula, data, treatment, Inference(**options), **shaping)


def _fit_by_cell(design: Design, timing: Timing) -> tuple[Design, CohortCells, Fit | None]:
    """The design with a term for each cell, and its fit if every cell is plainly identified.

    The cells are fitted as one more fixed effect, which is far quicker than as terms. One
    projection at the solution then gives their coefficients, and all that their errors need.
    """
    codes = CohortCells.of(timing, design.positions).codes[design.positions]
    name, effects = f"{timing.treatment} by cohort and period", design.fixed_effects
    absorbed = Groups(name, (), pd.factorize(codes)[0])
    design = without_separated(replace(design, fixed_effects=(*effects, absorbed)))
    # A cell may have a single row, as a term may.
    design = replace(design, fixed_effects=design.fixed_effects[:-1]).without_singletons()
    cells, effects = CohortCells.of(timing, design.positions), design.fixed_effects
    if not len(cells.ages):
        raise InputError(
            f"No effect of '{timing.treatment}' can be told apart from the fixed effects. Each "
            "period needs pairs with no agreement, and each cohort some trade before its own."
        )
    codes = cells.codes[design.positions]
    absorbed = replace(absorbed, codes=pd.factorize(codes)[0])
    whole = replace(design, fixed_effects=(*effects, absorbed)).identified()
    fit = fit_poisson(
        whole.outcome, whole.regressors.values, whole.effect_codes, whole.weights, whole.offset
    )
    design = with_dummies(replace(whole, fixed_effects=effects), codes, cells.names)
    values, mass = design.regressors.values, fit.curvature
    within = design.absorber.demean(values, mass, PROJECTED)
    products, lengths = gram(within, mass), np.sqrt(np.einsum("rk,rk,r->k", values, values, mass))
    own = (products / np.outer(lengths, lengths))[: len(cells.ages), : len(cells.ages)]
    if np.linalg.eigvalsh(own)[0] < PLAINLY_IDENTIFIED:
        checked = design.identified()
        if not set(cells.names).isdisjoint(checked.omitted):
            return checked, cells, None
    root = inverse_root(within, mass, products)
    index = design.absorber.demean(np.log(fit.mean) - design.offset, mass)
    coefficients = root @ (root.T @ (within.T @ (mass * index)))
    return design, cells, Fit(coefficients, fit.mean, within, mass, fit.scores)


def _identified_fit(design: Design, timing: Timing) -> tuple[Design, CohortCells, Fit]:
    """The fit by cell, once the rows of cells that nothing identifies are left out."""
    while True:
        found, cells, fit = _fit_by_cell(design, timing)
        if fit is not None:
            return found, cells, fit
        # The cells that an omitted one is collinear with would be measured against it.
        lost = np.isin(cells.names, [*found.omitted, *found.confounded])
        rows = np.append(lost, False)[cells.codes[design.positions]]
        note = (
            f"Left out {counted(int(rows.sum()), 'row')} with an agreement, which no row without "
            f"one compares with: {listing(np.array(cells.names)[lost], 4)} (cohort::period). The "
            "means are over the rest."
        )
        design = design.without(rows, "nothing to compare its agreement with")
        design = replace(design, warnings=(*design.warnings, note))


@dataclass(frozen=True, eq=False)
class _CombinedRefit:
    refit: Refitter
    weights: Array

    def __call__(self, weights: Array) -> Array:
        return self.weights @ self.refit(weights)

    def profile(self, shift: Array) -> tuple[float, Array]:
        raise NotImplementedError("Only a posterior needs it, and there is none.")


def staggered(
    formula: str,
    data: Data,
    *,
    treatment: str,
    where: str | None = None,
    cluster: str | Sequence[str] | None = None,
    weights: str | None = None,
    offset: str | None = None,
    errors: Errors = "robust",
    uncertainty: Literal["normal", "bootstrap"] = "normal",
    replicates: int = 1000,
    level: float = 0.95,
    seed: int = 0,
    workers: Workers | int | None = None,
) -> Estimate:
    """PPML in which an agreement's effect differs by the period that it began and by period.

    For a treatment `rta`, the term `rta` is the mean effect over the rows with an agreement,
    `rta::4` the mean four years after entry, and `rta::1994::2006` the effect in 2006 of those
    that began in 1994. `details["event_study"]` has the effects by age, and those before entry.
    Pairs that have an agreement from the start, or whose agreement ends, are left out and listed.

    Args:
        formula: As for `ppml`, with the treatment as a term and a fixed effect for the pair.
        data: A panel with origin, destination and a period that is a number.
        treatment: The column that is 1 while a pair has an agreement, and otherwise 0.
        where, cluster, weights, offset, errors, replicates, level, seed, workers: As for `ppml`.
        uncertainty: Where draws come from: "normal" or "bootstrap".
    """
    inference = Inference(errors, uncertainty, replicates, None, level, seed, workers)
    shaping = {"where": where, "cluster": cluster, "weights": weights, "offset": offset}
    plain, timing = _read(formula, data, treatment, inference, **shaping)
    design, cells, fit = _identified_fit(plain, timing)
    outcome, effects, fitted = design.outcome, design.effect_codes, design.regressors.names

    # The means lead, then come the other terms, and last the cells, which the fit had first.
    count, means = len(cells.ages), cells.means(design.positions)
    order = np.roll(np.arange(len(fitted)), -count)
    combined = np.pad([*means.values()], ((0, 0), (0, len(fitted) - count)))
    combined = np.vstack([combined, np.eye(len(fitted))[order]])
    names = (*means, *(fitted[at] for at in order))
    refit = None
    if uncertainty == "bootstrap":
        again = Refit(Poisson(outcome, effects), fit, design.weights, find_structure(design))
        refit = _CombinedRefit(again, combined)
    table, expressions, unknown = cells.for_scenarios(design.data)
    background = frozenset((*cells.names, *unknown))
    # A mean's column is only for checks on which rows carry a term.
    carried = np.pad([*means.values()], ((0, 0), (0, 1)))[:, cells.codes[design.positions]]
    columns = np.vstack([carried, design.regressors.values.T[order]]).T
    design = replace(design, regressors=Block(names, columns), background=background)
    estimate = inference.estimate(
        design,
        CombinedFit.of(fit, combined),
        refit,
        linear=False,
        method="Staggered PPML",
        fitted=design.series(fit.mean),
        statistics={
            "Cohorts": len(np.unique(cells.entries)),
            "Pseudo-R²": pseudo_r_squared(outcome, fit.mean, design.weights, design.offset),
        },
        details={"confounded": design.confounded, "offset": offset},
    )
    estimate = replace(
        estimate,
        data=table,
        expressions={**estimate.expressions, **expressions},
        omitted={**estimate.omitted, **unknown},
    )
    earlier = earlier_trends(plain, timing, inference)
    estimate = with_event_study(estimate, timing.treatment, list(means)[1:], earlier)
    warn((*estimate.warnings, *estimate.caveats))
    return estimate
