"""Changes that are valid, and yet more likely a slip than meant."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import listing
from ...data_schemas.core.roles import looks_like_tariff
from ...data_schemas.tables.table import Table
from ..core.contract import COVARIATES, PAIRS
from ..core.inputs import Shift
from .edits import CovariateEdit, Edit
from .selection import ShockCells, level_column

_LOGGED = re.compile(r"l(og|n)_|l(og|n)?dist|.*_(log|ln)$")
_EXAMINED = 5000


def _is_log(data: Table, column: str) -> bool:
    """From the column's rule or its values; from its name only where neither tells."""
    if isinstance(rule := data.derived.get(column), str):
        return rule.lstrip("(").startswith(("log", "ln(")) and "(" in rule
    rows = data.take(np.arange(0, len(data), max(1, len(data) // _EXAMINED)))
    values = rows.values(column)
    if len(pd.unique(values)) <= 3 or np.nanmax(np.abs(values)) > 50:
        return False
    for name in map(str, rows.frame):
        if name != column and pd.api.types.is_numeric_dtype(rows.frame[name]):
            with np.errstate(all="ignore"):
                logs = np.log(rows.values(name))
            known = np.isfinite(logs + values)
            if known.mean() > 0.5 and np.allclose(logs[known], values[known], rtol=1e-5, atol=1e-5):
                return True
    return bool(_LOGGED.match(column.lower()))


def _is_tariff(column: str, values: Array, rates: Array | None) -> bool:
    """From the model's own tariffs where it has some; else from the name, unless it is a dummy."""
    if rates is not None and rates.any() and values.any():
        forms = (rates, 100 * rates, 1 + rates, np.log1p(rates))
        if any(np.allclose(values, form, rtol=1e-4) for form in forms):
            return True
    return looks_like_tariff(column) and not np.isin(values[~np.isnan(values)], (0, 1)).all()


def covariate_slips(
    edit: CovariateEdit, source: ShockCells, data: Table, has_tariffs: bool
) -> Iterator[str]:
    """Warnings about the covariates that a scenario changes."""
    column = source.grid.table.find("tariff") if has_tariffs else None
    rates = None if column is None else source.read(column)
    for target, verb in dict.fromkeys((step.target, step.verb) for step in edit.steps):
        if verb == "scale" and _is_log(data, target):
            yield (
                f"'{target}' looks like a log, and scale multiplies the log itself. For a 10% cut "
                f'in the level, use add = {{ {target} = "log(0.9)" }}.'
            )
        if has_tariffs and _is_tariff(target, source.read(target), rates):
            yield (
                f"'{target}' looks like a tariff. As a covariate it leaves the model's tariff and "
                "its revenue alone, and changing both counts it twice. Change tariff and not it."
            )


def shock_slips(edit: Edit, shift: Shift, source: ShockCells) -> Iterator[str]:
    """Warnings about one shock at the point estimates."""
    shock, grid, new, old = edit.shock, source.grid, shift.values[0], shift.old
    name = shock.name
    if shock.rate and (highest := new[new > old].max(initial=0)) >= 2:
        yield (
            f"The scenario raises {name} to {highest:g}, which is {100 * highest:,g}%. "
            f"Rates are fractions: for {highest:g}%, write {highest / 100:g}."
        )
    if name == "tariff" and shock.by[:2] == PAIRS and level_column(source.grid, shock) is None:
        yield (
            f"{grid.table.source} has no tariff column, so every tariff starts from 0. "
            'If it has one by another name, set columns = { tariff = "..." }.'
        )
    if name != COVARIATES and not shock.rate and (old == 1).all():
        yield from _factor_slips(edit, new)
    if shock.foreign:
        origin, destination, *_ = np.unravel_index(shift.cells[new != old], grid.shape)
        if len(own := np.unique(origin[origin == destination])):
            regions = listing(grid.axes["origin"][i] for i in own)
            yield (
                f"The change in {name} also applies to sales within {regions}. If that is not "
                'meant, add where = "origin != destination".'
            )


def _factor_slips(edit: Edit, new: Array) -> Iterator[str]:
    """A factor that was written as the change itself, or as a percentage."""
    name = edit.shock.name
    typed = [(s.verb, s.value) for s in edit.steps if not isinstance(s.value, str)]
    is_usual = name in ("trade_cost", "productivity", "population")
    least = new[new > 0].min(initial=1)
    if least < 0.4 and (is_usual or any(verb != "add" and 0 < x < 0.4 for verb, x in typed)):
        yield f"{name} is a factor: {least:.3g} cuts it by {1 - least:.0%}. For +10%, use 1.1."
    # Prohibitive costs are an ordinary way to ask about autarky.
    for verb, x in typed:
        if np.isfinite(x) and x >= (1 if verb == "add" else np.inf if edit.shock.stops else 5):
            rise = x if verb == "add" else x - 1
            yield (
                f"{name} is a factor: {verb} = {x:g} raises it by {100 * rise:,g}%. For +{x:g}%, "
                f"use add = {x / 100:g}."
            )
