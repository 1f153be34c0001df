"""The rows, columns and errors behind a finished regression, made again from what it records."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError
from ...data_schemas.tables.table import Table
from ..core.estimate import Estimate
from ..regression.design import Design, build_design
from ..regression.terms import Block

POWERS = {"gaussian": 0, "poisson": 1, "gamma": 2}
"""The power of the mean to which each family takes the variance to be proportional."""


def require_estimate(fit: object) -> Estimate:
    if not isinstance(fit, Estimate):
        raise InputError(
            f"The fit must be one estimate, not a {type(fit).__name__}. Take one part of a split "
            "estimate, and pass another library's fit through hatband.adopt."
        )
    return fit


def can_be_rebuilt(fit: Estimate) -> bool:
    """Whether the estimate has its table, and records the arguments that made its design."""
    return fit.data is not None and fit.fitted is not None and {"fit", "where"} <= {*fit.details}


@dataclass(frozen=True, eq=False)
class Finished:
    """A regression that hatband fitted, with its table and its fitted means."""

    estimate: Estimate
    data: Table
    fitted: "pd.Series[float]"

    @classmethod
    def of(cls, fit: Estimate, wanted: str) -> "Finished":
        """`wanted` names what the user asked for, to begin a sentence."""
        require_estimate(fit)
        if fit.data is None or fit.fitted is None or not can_be_rebuilt(fit):
            raise InputError(
                f"{wanted} needs a fit by hatband's own ppml, gamma, ols or iv, with its data. "
                f"This {fit.method} estimate is not one."
            )
        return cls(fit, fit.data, fit.fitted)

    @property
    def formula(self) -> str:
        return str(self.estimate.details["fit"]["formula"])

    @property
    def errors(self) -> str:
        return str(self.estimate.details["fit"]["errors"])

    @property
    def shaping(self) -> dict[str, Any]:
        keys = ("where", "cluster", "weights", "offset")
        return {key: self.estimate.details.get(key) for key in keys}

    @property
    def power(self) -> int:
        return POWERS[str(self.estimate.family)]

    @cached_property
    def design(self) -> Design:
        """The rows that were used and the terms that were estimated, instrumented ones last."""
        design = build_design(self.formula, self.data, **self.shaping)
        rows = self.data.frame.index[design.positions]
        design = design.without(~rows.isin(self.fitted.index), "not used")
        own, extra = design.regressors, design.endogenous
        terms = Block(own.names + extra.names, np.hstack([own.values, extra.values]))
        return replace(design, regressors=terms.without(self.estimate.omitted))

    @property
    def mean(self) -> Array:
        return self.fitted.to_numpy(dtype=float)

    @property
    def coefficients(self) -> Array:
        return self.estimate.coefficients[list(self.design.regressors.names)].to_numpy()

    @property
    def index(self) -> Array:
        """The terms and the fixed effects together, without the offset."""
        return np.asarray((np.log(self.mean) if self.power else self.mean) - self.design.offset)
