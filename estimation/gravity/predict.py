"""A regression's fitted means on rows that it did not use."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError
from ...data_schemas.core.expressions import parse
from ...data_schemas.tables.declared import declared_levels
from ...data_schemas.tables.intake import Data, as_table
from ...data_schemas.tables.table import Table
from ..core.estimate import Estimate
from ..regression.design import build_design, groups
from ..regression.formula import parse_formula
from ..regression.lags import with_lags
from ..regression.separation import Extrapolation

_LINKS: dict[str, tuple[Any, Any]] = {
    "poisson": (np.log, np.exp),
    "gamma": (np.log, np.exp),
    "gaussian": (np.asarray, np.asarray),
}


def predicted_means(estimate: Estimate, data: Data) -> Array:
    """The mean of the outcome for each row of `data`, under a regression.

    It is NaN where a covariate is missing, or where the rows used do not determine the row's fixed
    effects or omitted terms. It is zero in a group whose flows were all zero.
    """
    if estimate.family is None or estimate.data is None or estimate.fitted is None:
        raise InputError(f"Only a regression with its data can predict, not {estimate.method}.")
    formula = parse_formula(estimate.details.get("fit", {}).get("formula", estimate.formula))
    if formula.endogenous and estimate.family != "gaussian":
        raise InputError(f"{estimate.method} cannot predict. Use an estimate by ppml.")
    regressors = (*formula.regressors, *formula.endogenous)
    formula = replace(formula, regressors=regressors, endogenous=(), instruments=())
    old, new = estimate.data, as_table(data)
    offset, (link, inverse) = estimate.details.get("offset"), _LINKS[estimate.family]
    texts = [factor.expression for term in formula.regressors for factor in term]
    texts += [text for each in formula.slopes for text in each.expressions]
    names = formula.groupings
    for text in [*texts, offset] if offset else texts:
        names += [text] if text in old.frame else parse(text).names
    lags = [each for each in formula.lags if each.name in names]
    new = with_lags(new, lags, formula.groupings, like=old)

    reasons = estimate.dropped["reason"].astype(str)
    exact = pd.Index(estimate.dropped["row"][reasons.str.startswith("singleton")])
    zeros = pd.Index(estimate.dropped["row"][reasons.str.startswith("separated")])
    at = old.frame.index.get_indexer(estimate.fitted.index.append([exact, zeros]))
    observed = old.evaluate(formula.outcome)[at[len(estimate.fitted) : len(at) - len(zeros)]]
    index = link(np.concatenate([estimate.fitted.to_numpy(), observed]))

    columns = {name: [old.values(name)[at], new.values(name)] for name in names}
    for name, (before, after) in columns.items():
        if before.dtype != after.dtype:
            raise InputError(
                f"'{name}' holds text in one of {old.source} and {new.source} and numbers in the "
                "other. Make them agree."
            )
    frame = pd.DataFrame({name: np.concatenate(both) for name, both in columns.items()})
    for name in columns:  # categories stay categories, though their labels be numbers
        if declared_levels(old.frame[old.column(name)]) is not None:
            first = dict.fromkeys(
                [*old.frame[old.column(name)].cat.categories, *frame[name].dropna()]
            )
            frame[name] = pd.Categorical(frame[name], list(first))
    both = Table(frame.reindex(range(len(at) + len(new))), new.source)
    design = build_design(replace(formula, outcome="0", lags=()), both, offset=offset)
    known = design.positions < len(index)
    means = np.full(len(both), np.nan)
    space = Extrapolation(design.regressors.values, design.effect_codes, known)
    found = space.extend(index - design.offset[known]) + design.offset[~known]
    means[design.positions[~known]] = inverse(np.where(space.undetermined(), np.nan, found))
    for effect in formula.fixed_effects:
        codes = groups(both, effect).codes
        empty = np.setdiff1d(codes[len(index) : len(at)], codes[: len(index)])
        means[np.isin(codes, empty)] = 0.0
    return means[len(at) :]
