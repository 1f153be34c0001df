"""Changes that are valid, and yet more likely a slip than meant."""

import re
from collections.abc import Iterator

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import counted, listing
from ...data_schemas.core.roles import looks_like_tariff
from ...data_schemas.tables.table import Table
from ..core.contract import COVARIATES, PAIRS, Model
from ..core.inputs import Inputs, Shift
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
    if shock.rate:
        yield from _rate_slips(edit, shift, source)
    if name == "tariff" and shock.by[:2] == PAIRS and level_column(source.grid, shock) is None:
        yield (
            f"{grid.table.source} has no tariff column, so every tariff starts from 0. "
            'If it has one by another name, set columns = { tariff = "..." }.'
        )
    if name != COVARIATES and not shock.rate and (old == 1).all():
        yield from _factor_slips(edit, new)
    elif name != COVARIATES and not shock.rate and (old > 0).all():
        yield from _level_slips(edit, shift, source)
    if shock.foreign:
        origin, destination, *_ = np.unravel_index(shift.cells[new != old], grid.shape)
        if len(own := np.unique(origin[origin == destination])):
            regions = listing(grid.axes["origin"][i] for i in own)
            yield (
                f"The change in {name} also applies to sales within {regions}. If that is not "
                'meant, add where = "origin != destination".'
            )


def _rate_slips(edit: Edit, shift: Shift, source: ShockCells) -> Iterator[str]:
    """A rate that was written as a percentage or as one plus the rate, or that is cut below 0."""
    name, new, old = edit.shock.name, shift.values[0], shift.old
    verbs, moved = {step.verb for step in edit.steps}, new[new != old]
    if (highest := new[new > old].max(initial=0)) >= 2:
        advice = f"Rates are fractions: for {highest:g}%, write {highest / 100:g}."
        if verbs == {"scale"}:
            advice = "scale multiplies the rate. To add 25 points, use add with 0.25."
        yield f"The scenario raises {name} to {highest:g}, which is {100 * highest:,g}%. {advice}"
    elif verbs == {"set"} and highest > 1 and moved.min() >= 1 and np.median(moved) < 1.5:
        yield (
            f"The scenario sets {name} to {highest:g}, which is {100 * highest:g}%. It is the rate "
            f"and not one plus the rate: for {100 * (highest - 1):.3g}%, write {highest - 1:.3g}."
        )
    if "add" in verbs and (below := (new < -1e-12) & (old > 0)).any():
        yield (
            f"The scenario takes {name} below zero in {counted(int(below.sum()), 'row')}, which "
            f"is a subsidy: {new[below][0]:.3g} at {source.grid.name(int(shift.cells[below][0]))}. "
            f'To stop at zero, set it to an expression such as "max({name} - 0.1, 0)".'
        )


def _factor_slips(edit: Edit, new: Array) -> Iterator[str]:
    """A factor that was written as the change itself, or as a percentage."""
    name = edit.shock.name
    typed = [(s.verb, s.value) for s in edit.steps if not isinstance(s.value, str)]
    if not typed and np.ptp(new) == 0:  # one parameter
        verb = edit.steps[0].verb
        typed = [(verb, float(new[0]) - (verb == "add"))]
    is_usual = name in ("trade_cost", "productivity", "population")
    least = new[new > 0].min(initial=1)
    if least < 0.4 and (is_usual or any(verb != "add" and 0 < x < 0.4 for verb, x in typed)):
        yield f"{name} is a factor: {least:.3g} cuts it by {1 - least:.0%}. For +10%, use 1.1."
    # Prohibitive costs are an ordinary way to ask about autarky.
    most = 100 if edit.shock.stops else np.inf
    for verb, x in typed:
        if (1 <= x < np.inf) if verb == "add" else (5 <= x < most):
            rise = x if verb == "add" else x - 1
            yield (
                f"{name} is a factor: {verb} = {x:g} raises it by {100 * rise:,g}%. For +{x:g}%, "
                f"use add = {x / 100:g}.{' To stop a flow, set it to inf.' * edit.shock.stops}"
            )


def _level_slips(edit: Edit, shift: Shift, source: ShockCells) -> Iterator[str]:
    """A level, such as a number of people, that was given as a factor or in another unit."""
    new, old = shift.values[0], shift.old
    change = np.abs(new / old - 1)
    odd = (new < 0.4 * old) | (new >= 5 * old)
    if any(step.verb == "add" for step in edit.steps) and 0 < change.max() < 1e-4:
        odd = change > 0
    if odd.any():
        yield (
            f"The scenario takes {edit.shock.name} from {old[odd][0]:,.10g} to "
            f"{new[odd][0]:,.10g} at {source.grid.name(int(shift.cells[odd][0]))}. It is the "
            f"{edit.shock.meaning}. For +10%, use scale with 1.1."
        )


def parameter_slips(model: Model, point: Inputs) -> Iterator[str]:
    """Parameters far from any estimate. Of values by sector or region, the median counts."""
    for each in model.parameters:
        middle = np.median(point[each.name])
        if each.usual is not None and not each.usual.holds(np.array(middle)):
            yield (
                f"{each.name} is {middle:.3g}, far from published estimates. Check that it is "
                f"not an inverse, a percentage or another quantity ({each.meaning})."
            )
