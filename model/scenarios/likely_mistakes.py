"""Changes that are valid, and yet more likely a slip than meant."""

import re
from collections.abc import Iterator

import numpy as np

from ...data_schemas.core.errors import listing
from ..core.contract import PAIRS, Shock
from ..core.inputs import Shift
from .edits import CovariateEdit
from .selection import ShockCells

_FACTORS = ("trade_cost", "productivity", "population")
_LOGGED = re.compile(r"l(og|n)_|l(og|n)?dist|.*_(log|ln)$")
_TARIFF = re.compile(r"tariff|mfn|duty")


def covariate_slips(edit: CovariateEdit, source: ShockCells, has_tariffs: bool) -> Iterator[str]:
    """Warnings about the covariates that a scenario changes."""
    column = source.grid.table.find("tariff") if has_tariffs else None
    for target, scales in dict.fromkeys((step.target, step.scales) for step in edit.steps):
        rule = edit.table.derived.get(target)
        if scales and (_LOGGED.match(target.lower()) or str(rule).startswith(("log(", "ln("))):
            yield (
                f"'{target}' looks like a log, and scale multiplies the log itself. For a 10% cut "
                f'in the level, use set = {{ {target} = "{target} + log(0.9)" }}.'
            )
        is_tariff = bool(_TARIFF.search(target.lower()))
        if column is not None and edit.before[target].any():
            rates = source.read(column)[edit.rows]
            is_tariff |= bool(rates.any()) and any(
                np.allclose(edit.before[target], form, rtol=1e-4)
                for form in (rates, 100 * rates, 1 + rates, np.log1p(rates))
            )
        if is_tariff and has_tariffs:
            yield (
                f"'{target}' looks like a tariff. As a covariate it leaves the model's tariff and "
                "its revenue alone, and changing both counts it twice. Change tariff and not it."
            )


def shock_slips(shock: Shock, shift: Shift, source: ShockCells) -> Iterator[str]:
    """Warnings about one shock at the point estimates."""
    name, grid, new, old = shock.name, source.grid, shift.values[0], shift.old
    if shock.rate and (highest := new[new > old].max(initial=0)) >= 2:
        yield (
            f"The scenario raises {name} to {highest:g}, which is {100 * highest:,g}%. "
            f"Rates are fractions: for {highest:g}%, write {highest / 100:g}."
        )
    if name == "tariff" and shock.by[:2] == PAIRS and source.level_column(shock) is None:
        yield (
            f"{grid.table.source} has no tariff column, so every tariff starts from 0. "
            'If it has one by another name, set columns = { tariff = "..." }.'
        )
    if name in _FACTORS and (least := new[old == 1].min(initial=1)) < 0.4:
        yield f"{name} is a factor: {least:.3g} cuts it by {1 - least:.0%}. For +10%, use 1.1."
    if shock.foreign:
        origin, destination, *_ = np.unravel_index(shift.cells[new != old], grid.shape)
        if len(own := np.unique(origin[origin == destination])):
            regions = listing(grid.axes["origin"][i] for i in own)
            yield (
                f"The change in {name} also applies to sales within {regions}. If that is not "
                'meant, add where = "origin != destination".'
            )
