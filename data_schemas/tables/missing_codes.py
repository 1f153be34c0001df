"""Numbers such as -99 that stand for a missing value."""

import numpy as np

from ..core.arrays import Array
from ..core.errors import counted, listing

_POSITIVE = [float(digit * length) for digit in "987" for length in range(2, 11)]
_POSITIVE += [99.9, 99.99, 999.9, 999.99, 9999.9, 9999.99, 98, 998, 9998, 997, 9997]
CODES = frozenset([*_POSITIVE, *(-code for code in _POSITIVE), -66, -666, -9, 9, -1])


def codes_among(values: Array) -> list[float]:
    """The usual codes that lie far from a column's other values, or are far too frequent."""
    found: list[float] = []
    for extreme in (np.fmin, np.fmax):
        rest, peeled = values, list[float]()
        while len(rest) and (code := float(extreme.reduce(rest))) in CODES and len(peeled) < 3:
            if (code < 0) != (extreme is np.fmin):
                break
            rest = rest[(rest != code) & ~np.isnan(rest)]
            peeled.append(code)
            if len(rest) > 2 and _stands_apart(code, rest):
                found += peeled
                values, peeled = rest, []
    return found + _spikes(values)


def _stands_apart(code: float, rest: Array) -> bool:
    low, high = float(rest.min()), float(rest.max())
    if code == -1:  # a usual value among small whole numbers and among changes
        return low >= 0 and high > 100 and len(np.unique(rest[:5000])) > 50 and low > 1
    if code == 9:
        return bool(np.isin(rest, (0, 1)).all()) and low < high and len(rest) > 20
    if code < 0:
        return low >= 0 or (code < -9 and low - code > 2 * (high - low))
    # Flows have long tails, so their largest may be anything.
    return (
        high < code / 3 and code - high > 2 * (high - low) and (len(rest) > 20 or high < code / 30)
    )


def _spikes(values: Array) -> list[float]:
    """Codes inside the range of the others, such as a distance of 9999."""
    sample = values[:: max(1, len(values) // 20_000) | 1]
    distinct, counts = np.unique(sample[np.isfinite(sample) & (sample != 0)], return_counts=True)
    if len(distinct) < 12:
        return []
    usual = float(np.quantile(counts, 0.9))
    frequent = distinct[counts >= max(4 * usual, 3)]
    # Where other round numbers are frequent too, the column is heaped, not coded.
    codes = [float(each) for each in frequent if each in CODES and abs(each) >= 99]
    codes = [code for code in codes if set(f"{abs(code):.10g}") <= {"9", "."}]
    return codes if len(frequent) <= len(codes) + 1 else []


def missing_codes(place: str, values: Array) -> list[str]:
    """A warning if a column, which `place` names, seems to have such codes."""
    if not (codes := codes_among(values)):
        return []
    marked = np.isin(values, codes)
    rest, shown = values[~marked], listing(f"{code:.10g}" for code in codes)
    return [
        f"{place}: {shown} in {counted(int(marked.sum()), 'row')} looks like a code for a missing "
        f"value, but is used as a number. The others run from {np.nanmin(rest):.4g} to "
        f"{np.nanmax(rest):.4g}. If it is a code, read the table with missing = [{shown}]."
    ]
