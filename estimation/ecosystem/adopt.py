"""Another library's fit as an Estimate."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Positions
from ...data_schemas.core.caveats import with_remedy
from ...data_schemas.core.errors import ComputationError, InputError, listing, warn
from ...data_schemas.tables.intake import Data, as_table
from ...data_schemas.tables.table import Table
from ..core.estimate import Estimate
from ..core.outcome_scale import scale_of
from ..inference.sandwich import repair_covariance
from ..regression.formula import INTERCEPT
from .foreign_fits import READERS, ForeignFit
from .foreign_terms import as_expression, translate

_SAME_DATA = "Give adopt the very DataFrame that was fitted, with its rows in the same order."


def adopt(fit: Any, data: Data | None = None, *, level: float = 0.95) -> Estimate:
    """A fit from pyfixest, statsmodels or linearmodels, for tables, parameters and `trade_costs`.

    The coefficients and their covariance are the library's own. Draws are normal, and independent
    of every other estimate's. With data, terms take hatband's names: np.log(x) becomes log(x).

    Args:
        fit: The result of fitting one equation.
        data: The DataFrame that was fitted. A scenario needs it to move the fit's covariates,
            unless the library keeps its own copy, as pyfixest and statsmodels' formulas do.
        level: The probability that intervals hold.
    """
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level}.")
    if isinstance(fit, Estimate):
        return fit
    library, foreign = _read(fit)
    terms = [INTERCEPT if name == "const" else str(name) for name in foreign.coefficients.index]
    covariance, notes = repair_covariance(foreign.covariance)
    estimate = Estimate(
        method=foreign.method,
        coefficients=pd.Series(foreign.coefficients.to_numpy(dtype=float), terms),
        covariance=pd.DataFrame(covariance, terms, terms),
        n=foreign.n,
        outcome=as_expression(foreign.outcome, None),
        in_logs={"log": True, "": False}.get(foreign.link),
        family=foreign.family,
        formula=as_expression(foreign.formula, None),
        errors=f"Standard errors are {foreign.errors}, from {library}.",
        degrees_of_freedom=foreign.degrees_of_freedom,
        level=level,
        fixed_effects=foreign.fixed_effects,
        clusters=foreign.clusters,
        statistics={k: float(v) for k, v in foreign.statistics.items() if np.isfinite(v)},
        omitted=dict.fromkeys(foreign.omitted, f"{library} dropped it as collinear"),
        warnings=notes,
    )
    if (source := foreign.frame if data is None else data) is not None:
        estimate = _with_data(estimate, foreign, source, f"not used by {library}")
    warn((*estimate.warnings, *estimate.caveats))
    return estimate


def _read(fit: Any) -> tuple[str, ForeignFit]:
    library = type(fit).__module__.partition(".")[0]
    wanted = "adopt takes one fitted equation from pyfixest, statsmodels or linearmodels"
    if library not in READERS:
        raise InputError(f"{wanted}, not a {type(fit).__name__}.")
    try:
        foreign = READERS[library](fit)
    except (AttributeError, TypeError, ValueError) as failure:
        raise InputError(
            f"{wanted}, and cannot read this {type(fit).__name__} ({failure}). Call fit() on a "
            "model first, and take one fit from a set of them."
        ) from failure
    if not foreign.converged:
        raise ComputationError(f"{library} says that this fit did not converge. Fit it again.")
    if not (np.isfinite(foreign.coefficients).all() and np.isfinite(foreign.covariance).all()):
        raise InputError(
            f"This fit of {library} lacks some coefficients or errors. Remove collinear terms, "
            "and fit it again."
        )
    return library, foreign


def _with_data(estimate: Estimate, foreign: ForeignFit, data: Data, unused: str) -> Estimate:
    """The estimate with its table, and with an expression for each term that the table gives."""
    table, used = _rows_used(foreign, data)
    rows, names, expressions, unread = table.take(used), {}, {}, []
    for term in (*estimate.terms, *estimate.omitted):
        if (found := None if term == INTERCEPT else translate(term, rows)) is None:
            unread += [term] * ((term != INTERCEPT and term in foreign.columns) or "(" in term)
            continue
        _require_same(foreign, rows, term, found[1])
        names[term] = term if found[0] in expressions else found[0]
        expressions[names[term]] = found[1]
    outcome = as_expression(foreign.outcome, table)
    in_logs = estimate.in_logs
    if foreign.link:
        in_logs = scale_of(rows, outcome).gives_log_effects(foreign.link == "log")
    stuck = [*map(repr, unread), *["the offset"] * (foreign.offset == "")]
    caveat = with_remedy(
        f"It is not known how {listing(stuck)} follows from the data, so no scenario moves it.",
        "If it depends on a covariate that a scenario changes, write it with plain arithmetic in "
        "the formula, or fit with hatband.",
    )
    terms = [names.get(term, term) for term in estimate.terms]
    left_out = table.frame.index.delete(used)
    return replace(
        estimate,
        coefficients=estimate.coefficients.set_axis(terms),
        covariance=pd.DataFrame(estimate.covariance.to_numpy(), terms, terms),
        outcome=foreign.outcome if foreign.outcome in table.frame else outcome,
        in_logs=in_logs,
        data=table,
        fitted=None if foreign.fitted is None else pd.Series(foreign.fitted, rows.frame.index),
        dropped=pd.DataFrame({"row": left_out, "reason": unused}),
        expressions=expressions,
        omitted={names.get(term, term): why for term, why in estimate.omitted.items()},
        caveats=(caveat,) * bool(stuck),
        details={"offset": foreign.offset or None},
    )


def _rows_used(foreign: ForeignFit, data: Data) -> tuple[Table, Positions]:
    table = as_table(data)
    frame = data if isinstance(data, pd.DataFrame) else table.frame
    used = foreign.locate(frame)
    if len(frame) != len(table) or used.min() < 0 or used.max() >= len(table):
        raise InputError(
            f"The rows of the fit cannot be found in the data. {_SAME_DATA} With pyfixest, leave "
            "store_data and lean as they are by default."
        )
    return table, used


def _require_same(foreign: ForeignFit, rows: Table, term: str, expression: str) -> None:
    """Refuse data that do not give the term the values that were fitted."""
    if term in foreign.columns and pd.api.types.is_numeric_dtype(foreign.columns[term]):
        fitted = foreign.columns[term].to_numpy(dtype=float)
    elif rows.ingredients(expression) <= set(foreign.columns):
        fitted = Table(foreign.columns).evaluate(expression)
    else:
        return
    size = np.abs(fitted).max()
    if (differs := ~np.isclose(rows.evaluate(expression), fitted, 1e-5, 1e-6 * size)).any():
        raise InputError(
            f"The data do not give '{term}' the values that were fitted, first in row "
            f"{rows.frame.index[differs][0]}. {_SAME_DATA}"
        )
