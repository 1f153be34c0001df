"""A regression's predictions and residuals, row by row."""

from typing import Literal, get_args

import numpy as np
import pandas as pd

from ...data_schemas.core.errors import counted, listing, require_choice, warn
from ...data_schemas.tables.intake import Data, as_table
from ..core.estimate import Estimate
from ..gravity.predict import predicted_means
from .refitting import Finished

Residual = Literal["response", "pearson", "deviance", "working"]


def predict(
    fit: Estimate, data: Data | None = None, *, scale: Literal["response", "link"] = "response"
) -> "pd.Series[float]":
    """The mean of the outcome in each row, fixed effects included.

    A row's mean is NaN, with a warning, if a covariate is missing or if the rows that were fitted
    do not determine it. It is zero in a group whose flows were all zero.

    Args:
        fit: From `ppml`, `gamma`, `ols` or `iv`.
        data: New rows, or old ones with other covariates. By default, all of the fit's own table.
        scale: "link" gives the log of the mean for `ppml` and `gamma`.
    """
    require_choice("scale", scale, ("response", "link"))
    finished = Finished.of(fit, "A prediction")
    table = finished.data if data is None else as_table(data)
    means = np.full(len(table), np.nan)
    if data is None:
        means[:] = finished.fitted.reindex(table.frame.index)
    if (wanted := np.isnan(means)).any():
        means[wanted] = predicted_means(fit, table.take(wanted))
    if (unknown := np.isnan(means)).any():
        warn(
            [
                f"There is no prediction for {counted(int(unknown.sum()), 'row')} of "
                f"{table.source} ({listing(table.frame.index[unknown], 5)}). Each lacks a "
                "covariate, or has a group or a term about which the fitted rows say nothing."
            ]
        )
    if scale == "link" and finished.power:
        with np.errstate(divide="ignore"):
            means = np.log(means)
    found = pd.Series(means, table.frame.index, name="predicted")
    if isinstance(data, pd.DataFrame) and len(data) == len(found):
        found.index = data.index  # so that it can be assigned to the frame, whatever its index
    return found


def residuals(fit: Estimate, kind: Residual = "response") -> "pd.Series[float]":
    """The residual of each row that was used, indexed like `fit.fitted`.

    Args:
        fit: From `ppml`, `gamma`, `ols` or `iv`.
        kind: "response" is the outcome less its fitted mean, and "working" is that over the mean
            for `ppml` and `gamma`. "pearson" and "deviance" are as in R's glm, with the weights.
    """
    require_choice("kind", kind, get_args(Residual))
    finished = Finished.of(fit, "A residual")
    outcome, mean, power = finished.design.outcome, finished.mean, finished.power
    values = outcome - mean
    if kind == "working" and power:
        values = values / mean
    elif kind == "pearson" and power:
        values = values / mean ** (power / 2)
    elif kind == "deviance" and power:
        from scipy.special import kl_div

        half = kl_div(outcome, mean) if power == 1 else kl_div(1, outcome / mean)
        values = np.sign(values) * np.sqrt(2 * half.clip(0))
    if kind in ("pearson", "deviance"):
        values = values * np.sqrt(finished.design.weights)
    return pd.Series(values, finished.fitted.index, name="residual")
