"""Checks on a column's numbers, by pandera, reworded to name the cell and the remedy."""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np
import pandas as pd

from ..core.arrays import Array, Mask
from ..core.errors import InputError
from ..core.expressions import Values

Blame: TypeAlias = Callable[[Mask, str, str], InputError]
"""Makes the error about some cells of a column, given the problem and the remedy."""


def checked_numbers(
    values: Values,
    blame: Blame,
    at_least: float | None,
    above: float | None,
    at_most: float | None,
    missing: bool,
    remedy: str,
) -> Array:
    """The column as floats, or an error about its first bad cell."""
    if values.dtype == object:
        values = _from_text(values, blame, remedy)
    if not missing and np.isnan(values).any():
        advice = "A missing value is not a zero. Fill it in, with 0 if that is what it means."
        raise blame(np.isnan(values), "the value is missing", advice)
    # pandera takes a second to import, so it is spared a column whose extremes are in range.
    low, high = np.fmin.reduce(values, initial=np.inf), np.fmax.reduce(values, initial=-np.inf)
    floor = -np.inf if above is None else above
    if (
        low > floor
        and high < np.inf
        and not (
            (at_least is not None and low < at_least) or (at_most is not None and high > at_most)
        )
    ):
        return values
    import pandera.pandas as pa

    checks = [pa.Check(np.isfinite, error="the value must be finite")]
    if at_least is not None:
        checks.append(pa.Check.ge(at_least, error=f"the value must be at least {at_least:g}"))
    if above is not None:
        checks.append(pa.Check.gt(above, error=f"the value must be above {above:g}"))
    if at_most is not None:
        checks.append(pa.Check.le(at_most, error=f"the value must be at most {at_most:g}"))
    try:
        pa.SeriesSchema(float, checks, nullable=True).validate(pd.Series(values))
    except pa.errors.SchemaError as failure:
        bad = np.zeros(len(values), dtype=bool)
        bad[failure.failure_cases["index"].to_numpy(dtype=int)] = True
        raise blame(bad, failure.check.error, remedy) from None
    return values


def _from_text(values: Values, blame: Blame, remedy: str) -> Array:
    """Numbers held as text. The cell to blame fits neither the rest nor a missing mark."""
    import pyarrow

    from .numerals import Numerals, ambiguity

    numerals = Numerals(pyarrow.array(values, pyarrow.large_string()).fill_null(""))
    point, fits = numerals.best_fit()
    if (text := ~fits[numerals.codes]).any():
        advice = f'{remedy} If it marks a missing value, say missing = ["{values[text][0]}"].'
        raise blame(text, "this is not a number", advice)
    if len(numerals.points) == 2:
        doubtful = numerals.doubtful() & np.array(["," in (cell or "") for cell in values])
        if doubtful.any():
            raise blame(doubtful, *ambiguity(values[doubtful][0]))
    return numerals.floats(point)
