"""Tests after a fit: of its coefficients, of its mean and of its variance."""

import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from typing import Any, Literal

import numpy as np
import pandas as pd

from ...data_schemas.core.errors import (
    ComputationError,
    HatbandWarning,
    InputError,
    listing,
    require_choice,
)
from ...data_schemas.tables.table import Table
from ..core.contrasts import combined_errors
from ..core.estimate import Estimate
from ..gravity.estimators import ols, ppml
from ..gravity.gamma import gamma, short_groups
from ..regression.formula import Factor, parse_formula
from .combinations import extend, quote_terms, split_combination
from .refitting import Finished

_METHODS: dict[int, Any] = {0: ols, 1: ppml, 2: gamma}
_EQUALS = re.compile(r"(?<![<>!=])==?(?=(?:[^`]*`[^`]*`)*[^`]*$)")


@dataclass(frozen=True, repr=False)
class Verdict:
    """The result of a test.

    Attributes:
        hypothesis: What was tested, in words.
        statistic: An F statistic. With one restriction it is the square of t.
        restrictions, degrees_of_freedom: Those of the F distribution. The second is infinite when
            the estimate's intervals are normal; the F times the first is then a chi-squared.
        p: The chance of so large a statistic if the hypothesis holds.
        value, se: For one restriction, the quantity that was tested and its standard error.
        reading: What the result means, in a sentence.
    """

    hypothesis: str
    statistic: float
    restrictions: int
    degrees_of_freedom: float
    p: float
    value: float | None = None
    se: float | None = None
    reading: str = ""

    def __repr__(self) -> str:
        shown = f"F({self.restrictions}, {self.degrees_of_freedom:.4g}) = {self.statistic:.4g}"
        if np.isinf(self.degrees_of_freedom):
            shown = f"χ²({self.restrictions}) = {self.restrictions * self.statistic:.4g}"
        return f"Test of {self.hypothesis}: {shown}, p = {self.p:.3g}. {self.reading}".strip()


def _restrictions(fit: Estimate, hypotheses: Sequence[object]) -> Iterator[tuple[str, str]]:
    """Each restriction as it reads, and as an expression that it makes zero."""
    for text in hypotheses:
        if not isinstance(text, str):
            raise InputError(f'A hypothesis is text, such as "a = b", not {text!r}.')
        if text not in fit.terms and text.strip("*") != text and "=" not in text:
            pattern = text.replace("[", "[[]")
            if not (found := [term for term in fit.terms if fnmatchcase(term, pattern)]):
                raise InputError(f"No term matches '{text}'. They are {listing(fit.terms, 20)}.")
            yield from ((f"{term} = 0", f"`{term}`") for term in found)
            continue
        *sides, last = _EQUALS.split(quote_terms(text, [*fit.terms, *fit.omitted]))
        for side, other in [(side, last) for side in sides] or [(last, "0")]:
            shown = f"{side.strip()} = {other.strip()}".replace("`", "")
            yield shown, f"({side.strip()}) - ({other.strip()})"


def wald(fit: Estimate, *hypotheses: str | Sequence[str]) -> Verdict:
    """Test that several restrictions all hold, under the estimate's own errors.

    Args:
        fit: Any estimate with standard errors.
        hypotheses: Each is an expression in the terms, which is tested against zero, or an equation
            such as "rta = rta_lag4". A * at either end, as in "rta_lead*", stands for all terms
            that match. With none, every term but the constant is tested.
    """
    from scipy.special import chdtrc, fdtrc

    texts = [t for each in hypotheses for t in (each if isinstance(each, list | tuple) else [each])]
    base, earlier = split_combination(fit)
    if not hypotheses:
        texts = [f"`{term}`" for term in base.terms if term != "Intercept"]
    if not (given := dict(_restrictions(fit, texts))):
        raise InputError("There is nothing to test: name a term or an equation.")
    if fit.covariance.isna().any(axis=None):
        raise InputError(f"{fit.method} gives a confidence set and no errors. Read its intervals.")
    fit, first = base, len(fit.terms)
    through, function = extend(fit, {**earlier, **given})
    count, slopes = len(given), through.slopes()[:, first:]
    values = function(fit.coefficients.to_numpy()[None])[0, first:]
    covariance, freedom = slopes.T @ fit.covariance.to_numpy() @ slopes, fit.degrees_of_freedom
    se = np.sqrt(np.diag(covariance))
    if not se.all() or np.linalg.eigvalsh(covariance / np.outer(se, se))[0] < 1e-9:
        raise InputError(
            f"{listing(given)}: these cannot be tested together. One may follow from the others, "
            "or the errors may rest on fewer clusters than there are restrictions. Test fewer."
        )
    if fit.freedom_by_term:
        own = fit.covariance.to_numpy()
        covariance, degrees = combined_errors(fit.terms, own, fit.freedom_by_term, slopes)
        freedom = float(degrees.min())
    se = np.sqrt(np.diag(covariance))
    statistic = float((values / se) @ np.linalg.solve(covariance / np.outer(se, se), values / se))
    p = fdtrc(count, freedom, statistic / count) if freedom else chdtrc(count, statistic)
    single = (float(values[0]), float(se[0])) if count == 1 else (None, None)
    return Verdict(listing(given), statistic / count, count, freedom or np.inf, float(p), *single)


def _quietly(method: Any, *arguments: Any, **options: Any) -> Estimate:
    """An auxiliary regression, whose warnings would repeat those of the fit."""
    with warnings.catch_warnings(action="ignore", category=HatbandWarning):
        found: Estimate = method(*arguments, **options)
    return found


def _fit_without_instruments(fit: Estimate, test: str) -> Finished:
    finished = Finished.of(fit, test)
    if parse_formula(finished.formula).endogenous:
        raise InputError(f"{test} is for ppml, gamma and ols, and this fit has instruments.")
    return finished


def reset(fit: Estimate, *, powers: int = 2, index: Literal["terms", "whole"] = "terms") -> Verdict:
    """Ramsey's RESET test of the form of the mean. A small p says that it is misspecified.

    The fit is made again with powers of its own linear index, which are tested under its errors.

    Args:
        fit: From `ppml`, `gamma` or `ols`.
        powers: The highest power to add, from 2 to 4.
        index: "terms" leaves the fixed effects out of the index. "whole" includes them, as most
            published gravity tests do. That rejects right models too often, since a fitted effect
            carries the noise of its own rows.
    """
    require_choice("index", index, ("terms", "whole"))
    if powers not in (2, 3, 4):
        raise InputError(f"powers must be 2, 3 or 4, not {powers!r}.")
    finished = _fit_without_instruments(fit, "RESET")
    design, table, formula = finished.design, finished.data, parse_formula(finished.formula)
    whole = index == "whole" and bool(design.fixed_effects)
    values = finished.index if whole else design.regressors.values @ finished.coefficients
    if formula.intercept or any(effect.intercept for effect in design.fixed_effects):
        values = values - values.mean()
    names = [f"fitted_index_to_power_{power}" for power in range(2, int(powers) + 1)]
    for power, name in enumerate(names, 2):
        column = np.zeros(len(table))  # the rows that were left out will be left out again
        column[design.positions] = (values / (np.abs(values).max() or 1)) ** power
        table = table.assign(name, column)
    wider = replace(formula, regressors=(*formula.regressors, *((Factor(n),) for n in names)))
    method = _METHODS[finished.power]
    again = _quietly(method, wider, table, errors=finished.errors, **finished.shaping)
    if any(name in again.omitted for name in names):
        raise InputError(
            "RESET has nothing to test: the index takes so few values, as with one 0/1 term, that "
            "the terms and fixed effects already span its powers."
        )
    found = wald(again, *names)
    reading = "The form of the mean is not rejected."
    if found.p < 1 - fit.level:
        reading = "The form of the mean is rejected: look for a missing term or interaction."
        reading += " With fixed effects in the index, a right model is often rejected too." * whole
    return replace(found, hypothesis="the mean (RESET)", value=None, se=None, reading=reading)


def variance_test(fit: Estimate) -> Verdict:
    """Choose between PPML and Gamma PML by how the variance grows with the mean.

    The log squared residual is regressed on the log fitted mean (Manning and Mullahy 2001; Head and
    Mayer 2014). The slope, `value`, is tested against the power that suits the fit: 1 for PPML and
    2 for Gamma PML. Each fit's residuals lean towards its own power, so the other is fitted too,
    and the `reading` names the one whose slope is nearer its own.

    Args:
        fit: From `ppml` or `gamma`.
    """
    own = _fit_without_instruments(fit, "The test of the variance")
    if not own.power:
        raise InputError("The test of the variance is for a fit by ppml or gamma.")
    found = wald(_variance_power(own), f"log_mean = {own.power}")
    slopes = {own.power: own.power + (found.value or 0.0)}
    try:
        other = _quietly(_METHODS[3 - own.power], own.formula, own.data, **own.shaping)
        slopes[3 - own.power] = _variance_power(Finished.of(other, "")).coefficients["log_mean"]
    except ComputationError:
        reading = f"The slope is {slopes[own.power]:.2f}. The other estimator does not converge."
    else:
        better = "PPML" if slopes[1] + slopes[2] < 3 else "Gamma PML"
        reading = (
            f"The slope is {slopes[1]:.2f} for PPML, which suits 1, and {slopes[2]:.2f} for Gamma "
            f"PML, which suits 2. The variance is nearer to what suits {better}."
        )
        if better != "PPML" and short_groups(own.design):
            reading += " But with so few rows in each fixed effect's groups, it may be biased."
    hypothesis = f"a variance proportional to the {'squared ' * (own.power - 1)}mean"
    return replace(found, hypothesis=hypothesis, value=slopes[own.power], reading=reading)


def _variance_power(finished: Finished) -> Estimate:
    design, mean = finished.design, finished.mean
    size = np.abs(design.outcome - mean)
    noisy = size > 1e-8 * mean  # a row that is fitted exactly says nothing of the variance
    if noisy.sum() < 3 or np.ptp(mean[noisy]) <= 1e-8 * mean.max():
        raise InputError("The test of the variance needs residuals, and fitted means that differ.")
    clusters = {f"cluster_{at}": codes[noisy] for at, codes in enumerate(design.cluster_codes)}
    columns = {"log_square": 2 * np.log(size[noisy]), "log_mean": np.log(mean[noisy])}
    table = Table(pd.DataFrame(columns | clusters), "the residuals")
    return _quietly(ols, "log_square ~ log_mean", table, cluster=list(clusters) or None)


def with_tests(fit: Estimate, tests: Sequence[str | Sequence[str]]) -> Estimate:
    """The estimate with a row in its table for each test: "reset", "variance" or hypotheses."""
    rows: dict[str, float | str] = {}
    for test in tests:
        if test == "reset":
            rows["RESET p"] = reset(fit).p
        elif test == "variance":
            found = variance_test(fit)
            rows |= {"Variance power": found.value or 0.0, "Variance test p": found.p}
        else:
            found = wald(fit, test)
            rows[f"Wald p: {found.hypothesis}"] = found.p
    return replace(fit, statistics={**fit.statistics, **rows})
