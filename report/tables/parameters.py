"""Rows of parameters, for tables of estimates and of effects."""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from ...data_schemas.core.errors import InputError, listing, require_choice, suggestion
from ...data_schemas.core.expressions import parse
from ..core import digits
from ..core.labels import Labels

if TYPE_CHECKING:
    from ...estimation.core.estimate import Estimate


class Stated(NamedTuple):
    """A parameter's value, with a standard error or a band where it has one."""

    point: float
    low: float = math.nan
    high: float = math.nan
    se: float = math.nan
    band_meaning: str = ""

    @property
    def decimals(self) -> int:
        if math.isnan(self.low):
            exact = (count for count in range(4) if round(self.point, count) == self.point)
            return next(exact, digits.decimals_for([self.point], 4))
        return digits.decimals_for([self.high - self.low], 2, digits.decimals_for([self.point], 3))

    def band(self, decimals: int) -> str:
        return digits.interval([(self.low, self.high)], decimals) if self.low < self.high else ""


def stated_in(
    frame: pd.DataFrame, name: str, labels: Labels, scenario: str = ""
) -> Iterator[tuple[str, Stated]]:
    """The heading and value of a parameter, or of each of its values, from a table of them.

    A `scenario` that has values of its own shows those.
    """
    require_choice("A parameter", name, dict.fromkeys(frame["parameter"]))
    its_own = frame["parameter"] == f"{name} in {scenario}"
    chosen = its_own if its_own.any() else frame["parameter"] == name
    rows = frame.loc[chosen, ["label", "point", "low", "high"]]
    for own, point, low, high in rows.itertuples(index=False):
        stated = Stated(float(point), float(low), float(high))
        yield labels.of(name) + f": {labels.of(own)}" * bool(own), stated


def implied_by(fits: Sequence["Estimate"], name: str, text: str) -> list[Stated | None]:
    """An expression in each estimate's terms, or None where the estimate lacks one of them."""
    expression = parse(str(text))
    found = [
        _by_delta_method(fit, str(text)) if set(expression.names) <= set(fit.terms) else None
        for fit in fits
    ]
    if not any(found):
        known = dict.fromkeys(term for fit in fits for term in fit.terms)
        absent = [each for each in expression.names if each not in known]
        raise InputError(
            f"The parameter '{name}' needs {listing(absent or expression.names)}, which no one "
            f"estimate has. {suggestion(absent[0], known) if absent else ''} "
            "A term such as `log(dist)` goes between backticks."
        )
    return found


def _by_delta_method(fit: "Estimate", text: str) -> Stated:
    """Terms whose intervals are not Wald's give a value alone: its error would mislead."""
    from scipy.special import stdtrit

    expression = parse(text)
    terms = list(expression.names)
    point, se = fit.coefficients[terms].to_numpy(float), fit.se[terms].to_numpy(float)

    def at(values: Mapping[str, float]) -> float:
        return float(expression.evaluate(lambda name: np.asarray(values[name])))

    value = at(dict(zip(terms, point, strict=True)))
    if not terms or any(term in fit.intervals for term in terms):
        return Stated(value)
    steps = 1e-6 * (np.abs(point) + se) + 1e-100
    up, down = (
        np.array([at(dict(zip(terms, point + move, strict=True))) for move in moves])
        for moves in (np.diag(steps), -np.diag(steps))
    )
    slopes = (up - down) / (2 * steps)
    error = math.sqrt(max(slopes @ fit.covariance.loc[terms, terms].to_numpy() @ slopes, 0))
    freedom = min(fit.freedom_by_term.get(t, fit.degrees_of_freedom or math.inf) for t in terms)
    reach = float(stdtrit(freedom, (1 + fit.level) / 2)) * error
    return Stated(value, value - reach, value + reach, error)
