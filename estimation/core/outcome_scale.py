"""Whether a regression's outcome is a level or a log, from its definition and its values.

Names are never consulted. An expression, followed through the table's derived columns, shows what
it is when its inputs are scaled up. A bare column is compared with the columns beside it.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError
from ...data_schemas.core.expressions import Values, parse, quote
from ...data_schemas.tables.table import Table

ROWS_INSPECTED = 400
LARGEST_LOG = 1e4
"""No log of a flow reaches this, even in hundredths."""
LARGEST_NATURAL_LOG = 50


@dataclass(frozen=True)
class OutcomeScale:
    """What an outcome is. A "log" is `factor` times a natural log, plus a constant. A "near log",
    such as log(1 + x), is that for large values only."""

    kind: Literal["level", "log", "near log", "unknown"]
    factor: float = 1.0

    @property
    def logged(self) -> bool:
        return self.kind in ("log", "near log")

    def gives_log_effects(self, exponential_mean: bool) -> bool | None:
        """Whether the coefficients of a fit to it are effects on the natural log of a level."""
        if exponential_mean:
            return not self.logged
        if self.kind == "unknown":
            return None
        return self.kind == "log" and abs(self.factor - 1) < 0.01


def scale_of(table: Table, outcome: str) -> OutcomeScale:
    """The scale of a column or an expression."""
    rows = table.take(np.arange(0, len(table), max(1, len(table) // ROWS_INSPECTED)))
    text = quote(outcome) if outcome in table.frame else outcome
    try:
        values, read = rows.evaluate(text), rows.ingredients(text)
    except InputError:
        return OutcomeScale("unknown")
    if values.dtype == object:
        return OutcomeScale("unknown")
    largest = np.abs(values[np.isfinite(values)]).max(initial=0)
    if largest > LARGEST_LOG:
        return OutcomeScale("level")
    given = [name for name in sorted(read) if not isinstance(rows.derived.get(name), str)]
    if (defined := _by_definition(rows, text, given)).logged:
        return defined
    others = {name: rows.values(name) for name in rows.frame if isinstance(name, str)}
    others = {name: own for name, own in others.items() if own.dtype != object}
    flow = others.get(_value_column(rows) or "")
    if (seen := scale_beside(values, others.values(), None)).logged:
        return seen
    if flow is not None and not np.array_equal(flow, values, equal_nan=True):
        seen = scale_beside(values, (), flow)
    # A log of flows has no mass at zero, and no natural log is large.
    mass_at_zero = (values == 0).mean() > 0.02 and not (values < 0).any()
    level = seen.kind == "level" or largest > LARGEST_NATURAL_LOG or mass_at_zero
    return OutcomeScale("level" if level else "unknown")


def scale_beside(values: Array, candidates: Iterable[Array], flows: Array | None) -> OutcomeScale:
    """A log if the values are that of a candidate, and a level if they are in line with `flows`."""
    with np.errstate(all="ignore"):
        for level in candidates:
            if _exact_slope(level, values) is not None:  # over a narrow range, a log is a line too
                continue
            if (factor := _exact_slope(np.log(level), values)) is not None:
                zeros = np.isfinite(values[level == 0]).any()
                return OutcomeScale("near log" if zeros else "log", factor)
    proportional = flows is not None and _exact_slope(flows, values) is not None
    return OutcomeScale("level" if proportional else "unknown")


def logged_twice(outcome: str, method: str) -> str:
    """The warning for an outcome in logs under an estimator whose mean is exponential."""
    return (
        f"{method} takes its outcome in levels, but {outcome} is in logs, so the coefficients are "
        "not effects on the flows. Remove the log, or use ols."
    )


def _value_column(table: Table) -> str | None:
    try:
        return table.find("value")
    except InputError:
        return None


def _by_definition(rows: Table, text: str, given: list[str]) -> OutcomeScale:
    """A log is what rises by a fixed step whenever its input is multiplied by a fixed factor."""

    def scaled(names: list[str], by: float) -> Values:
        changed = {name: rows.values(name) * by for name in names}
        return parse(text).evaluate(rows.following(rows.values, changed))

    numeric = [name for name in given if rows.values(name).dtype != object]
    flow = _value_column(rows)
    choices = [[name] for name in sorted(numeric, key=lambda name: name != flow)]
    found = []
    for names in [*choices, numeric]:
        try:
            with np.errstate(all="ignore"):
                near, far = (scaled(names, by * np.e) - scaled(names, by) for by in (1.0, 1e30))
        except InputError:  # a column that was built across rows cannot follow
            continue
        moved = far[np.isfinite(far) & (far != 0)]
        if len(moved) and 1e-6 < abs(moved[0]) < LARGEST_LOG and np.allclose(moved, moved[0]):
            exact = np.allclose(near[np.isfinite(near)], moved[0], rtol=0.01)
            found.append(OutcomeScale("log" if exact else "near log", float(moved[0])))
    if flow not in numeric:  # then any input may be the flow
        found.sort(key=lambda each: not each.gives_log_effects(False))
    return found[0] if found else OutcomeScale("unknown")


def _exact_slope(x: Array, y: Array) -> float | None:
    """The slope of a line through nine in ten points, give or take rounding, if there is one."""
    both = np.isfinite(x) & np.isfinite(y)
    x, first = np.unique(x[both], return_index=True)
    if (half := len(x) // 2) < 3:
        return None
    distinct, spread = y[both][first], np.std(y[both])
    slope = float(np.median((distinct[-half:] - distinct[:half]) / (x[-half:] - x[:half])))
    gaps = distinct - slope * x
    misses = np.abs(gaps - np.median(gaps)) > 0.01 * min(spread, abs(slope) * np.std(x))
    return slope if slope and misses.mean() <= 0.1 else None
