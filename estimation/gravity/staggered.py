"""Agreements signed at different times: PPML with an effect for each cohort and period.

One coefficient for all agreements also compares new members with old ones, whose own effects are
still growing. Wooldridge (2023) avoids that, and Nagengast and Yotov (2025) apply it to trade.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError, listing, require_choice, warn
from ...data_schemas.tables.intake import Data
from ...model.runtime.workers import Workers
from ..core.estimate import Estimate
from ..inference.options import GravityErrors, Inference, Refitter
from ..regression.design import Design, build_design
from ..regression.gravity_structure import find_structure
from ..regression.likelihood import pseudo_r_squared
from ..regression.poisson import Fit, Poisson, fit_poisson
from ..regression.poisson_refit import Refit
from ..regression.terms import Block
from .cohorts import CohortCells, Timing, comparable_pairs, read_timing, with_dummies
from .estimators import _check_ppml, estimable_design
from .event_study import earlier_trends, with_event_study


def _read(
    formula: str, data: Data, treatment: str, inference: Inference, **shaping: Any
) -> tuple[Design, Timing]:
    require_choice("uncertainty", inference.uncertainty, ("normal", "bootstrap"))
    design = build_design(formula, data, **shaping)
    _check_ppml(design, inference, "none")
    timing = read_timing(design, treatment, shaping["where"])
    return comparable_pairs(design, timing), timing


def check_staggered(formula: str, data: Data, treatment: str, **options: Any) -> None:
    """Validate the arguments of `staggered`, and estimate nothing."""
    shaping = {key: options.pop(key, None) for key in ("where", "cluster", "weights", "offset")}
    _read(formula, data, treatment, Inference(**options), **shaping)


def _by_cell(design: Design, timing: Timing) -> tuple[Design, CohortCells]:
    """The design with a term for each cell, less the rows of cells that nothing identifies."""
    while True:
        cells = CohortCells.of(timing, design.positions)
        if not len(cells.ages):
            raise InputError(
                f"No effect of '{timing.treatment}' can be told apart from the fixed effects. Each "
                "period needs pairs with no agreement, and each cohort some trade before its own."
            )
        found = estimable_design(with_dummies(design, cells.codes[design.positions], cells.names))
        used = np.isin(np.arange(len(cells.ages)), cells.codes[found.positions])
        emptied = [name for name, own in zip(cells.names, used, strict=True) if not own]
        lost = used & np.isin(cells.names, list(found.omitted))
        if not lost.any():
            omitted = {term: why for term, why in found.omitted.items() if term not in emptied}
            return replace(found, omitted=omitted), CohortCells.of(timing, found.positions)
        # The cells that an omitted one is collinear with would be measured against it.
        lost |= np.isin(cells.names, list(found.confounded))
        rows = np.append(lost, False)[cells.codes[design.positions]]
        note = (
            f"Left out {rows.sum():,} rows with an agreement, which no row without one compares "
            f"with: {listing(np.array(cells.names)[lost], 4)} (cohort::period). The means are "
            "over the rest."
        )
        design = design.without(rows, "nothing to compare its agreement with")
        design = replace(design, warnings=(*design.warnings, note))


@dataclass(frozen=True, eq=False)
class _CombinedFit(Fit):
    """A fit whose terms are linear combinations of another's, so that each has its own errors.

    There are more of them than the other has. The spare columns of `within` and `root` are zero.
    """

    known_root: Array

    @classmethod
    def of(cls, fit: Fit, weights: Array) -> "_CombinedFit":
        """Among the rows of `weights`, the last pick out the fit's own terms, in any order."""
        spare = len(weights) - len(fit.coefficients)
        within = np.zeros((len(fit.mean), len(weights)), order="F")
        within[:, spare + weights[spare:].argmax(axis=0)] = fit.within
        root = np.pad(weights @ fit.root, ((0, 0), (0, spare)))
        return cls(weights @ fit.coefficients, fit.mean, within, fit.curvature, fit.scores, root)

    @cached_property
    def root(self) -> Array:
        return self.known_root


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
    errors: GravityErrors = "robust",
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
    design, cells = _by_cell(plain, timing)
    outcome, effects, fitted = design.outcome, design.effect_codes, design.regressors.names
    fit = fit_poisson(outcome, design.regressors.values, effects, design.weights, design.offset)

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
        _CombinedFit.of(fit, combined),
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
