"""Parts of a table, or whole tables, that seem to be in another unit than the rest.

Units differ by a thousand or a million. Each limit lies between that and the widest gap in real
tables of flows among countries, states and sectors.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from ..core.arrays import Array, Mask, Positions
from ..core.errors import listing
from .keyed import KeyColumn, KeyedRows, spread

_SAMPLE = 100_000  # rows, in which a jump of a thousand shows
_DUST = 1e-11  # less than this share is what rounding left of a zero
_CHECK = "Check that all are in one unit, not some in thousands or millions."


def times(ratio: float) -> str:
    """A ratio in words, to two digits: "1,100 times" or "1/950 of"."""
    size = float(f"{max(ratio, 1 / ratio):.2g}")
    return f"{size:,.10g} times" if ratio >= 1 else f"1/{size:,.10g} of"


def out_of_scale(
    first: tuple[str, float], second: tuple[str, float], least: float, most: float
) -> list[str]:
    """A warning if one named total over another is outside the range that real data keep to."""
    if min(first[1], second[1]) <= 0 or least <= (ratio := first[1] / second[1]) <= most:
        return []
    return [f"The total of {first[0]} is {times(ratio)} that of {second[0]}. {_CHECK}"]


def outliers(ratios: Array, far: float = 200, gap: float = 20) -> Mask:
    """The positive ratios that are `far` from their median, and a `gap` beyond all the rest."""
    found = np.zeros(len(ratios), dtype=bool)
    usable = np.flatnonzero(np.isfinite(ratios) & (ratios > 0))
    if len(usable) < 3:
        return found
    logs = np.log(ratios[usable])
    for side in (logs - np.median(logs), np.median(logs) - logs):
        ordered = np.sort(side)
        breaks = (np.diff(ordered) > np.log(gap)) & (ordered[1:] > np.log(far))
        if breaks.any():
            found[usable[side >= ordered[1:][breaks][0]]] = True
    return found


def out_of_line(source: str, what: str, labels: Sequence[str], ratios: Array) -> list[str]:
    """A warning about the labels whose `what`, such as income per head, is far from all others."""
    if not (odd := outliers(ratios)).any():
        return []
    usual = float(np.median(ratios[np.isfinite(ratios) & (ratios > 0)]))
    names = listing(np.asarray(labels, dtype=object)[odd])
    return [f"{source}: {what} of {names} is {times(ratios[odd][0] / usual)} the usual. {_CHECK}"]


def mixed_units(keyed: KeyedRows) -> list[str]:
    """A warning about the first part of the flows that is out of scale with the rest."""
    if (amounts := keyed.amounts) is None or not amounts.any():
        return []
    # In one sector, a region may well sell a thousand times what it buys.
    sector = keyed.key("sector")
    whole = sector is None or len(sector.present) > max(1, sector.size / 2)
    for search in (_periods, *[_one_side, _one_own_flow] * whole, _own_flows, _sectors, _regions):
        for finding in search(keyed, amounts):
            return [f"{keyed.place(str(keyed.value))}: {finding}. {_CHECK}"]
    return []


def _periods(keyed: KeyedRows, amounts: Array) -> Iterator[str]:
    """Jumps from one period to the next, in everything or in one region's or sector's rows."""
    period = keyed.key("period")
    if period is None or period not in keyed.named or len(period.present) < 2:
        return
    order = sorted(period.present, key=lambda at: (len(period.labels[at]), period.labels[at]))
    rows = spread(keyed.size, _SAMPLE)
    rows = rows[amounts[rows] > 0]
    logs, when = np.log(amounts[rows]), period.codes[rows]
    keys = [key for key in keyed.named if key.role and key.size * period.size < 1_000_000]
    for key in [None, *(key for key in keys if key is not period)]:
        names = ["amounts", "own flows"] if key is None else key.labels
        parts = keyed.own(rows) if key is None else key.codes[rows]
        cells, size = parts * np.intp(period.size) + when, len(names) * period.size
        with np.errstate(all="ignore"):
            means = np.bincount(cells, logs, size) / np.bincount(cells, minlength=size)
        jumps = np.nan_to_num(np.abs(np.diff(means.reshape(len(names), -1)[:, order])))
        for flat in np.argsort(-jumps, axis=None)[:3]:
            part, step = np.unravel_index(flat, jumps.shape)
            if jumps[part, step] < np.log(50):
                break
            inside = np.flatnonzero((keyed.own() if key is None else key.codes) == int(part))
            before, after = (inside[period.codes[inside] == at] for at in order[step : step + 2])
            if ratio := _common_ratio(keyed, period, amounts, after, before):
                what = names[part] if key is None else f"amounts for {key.name} {names[part]}"
                yield (
                    f"the {what} in {period.labels[order[step + 1]]} are about "
                    f"{times(ratio)} those in {period.labels[order[step]]}"
                )


def _common_ratio(
    keyed: KeyedRows, key: KeyColumn, amounts: Array, upper: Positions, lower: Positions
) -> float | None:
    """The ratio between like rows of two sets, if it is huge in nearly all of them."""
    upper, lower = upper[amounts[upper] > 0], lower[amounts[lower] > 0]
    _, ours, theirs = np.intersect1d(
        keyed.contexts(key, upper), keyed.contexts(key, lower), return_indices=True
    )
    return _huge_ratio(np.log(amounts[upper[ours]]) - np.log(amounts[lower[theirs]]))


def _huge_ratio(logs: Array, limit: float = 300) -> float | None:
    if len(logs) < 3:
        return None
    middle = float(np.median(logs))
    agree = (logs * np.sign(middle) > np.log(10)).mean() >= 0.9
    return float(np.exp(middle)) if abs(middle) > np.log(limit) and agree else None


def _own_flows(keyed: KeyedRows, amounts: Array) -> Iterator[str]:
    flows = keyed.among_regions[0]
    own = np.diag(flows)
    abroad = flows.sum() - own.sum()
    if 2 * np.count_nonzero(own) <= len(own) or len(own) < 3 or abroad <= _DUST * own.sum():
        return
    # What regions would buy from themselves with no home bias, which real ones all have.
    neutral = flows.sum(axis=0) * (flows.sum(axis=1) / flows.sum())
    small = own.sum() < min(0.25 * neutral.sum(), 0.05 * abroad)
    if small or abroad < 0.004 * own.sum():
        yield f"own flows are {times(own.sum() / abroad)} the flows between regions"


def _one_side(keyed: KeyedRows, amounts: Array) -> Iterator[str]:
    """A region whose sales to each partner are out of scale with its purchases from them."""
    flows, names = keyed.among_regions
    with np.errstate(all="ignore"):
        own = np.diag(flows)
        balance = np.abs(np.log((flows.sum(axis=1) - own) / (flows.sum(axis=0) - own)))
        for at in np.argsort(-np.nan_to_num(balance, posinf=0))[:5]:
            logs = np.delete(np.log(flows[at] / flows[:, at]), at)
            if balance[at] > np.log(100) and (ratio := _huge_ratio(logs[np.isfinite(logs)], 150)):
                yield f"the sales of {names[at]} are about {times(ratio)} its purchases"


def _one_own_flow(keyed: KeyedRows, amounts: Array) -> Iterator[str]:
    flows, names = keyed.among_regions
    own = np.diag(flows)
    with np.errstate(all="ignore"):
        ratios = 2 * own / (flows.sum(axis=0) + flows.sum(axis=1) - 2 * own)
    for at in np.flatnonzero(outliers(ratios, 150, 15)):
        yield f"the own flow of {names[at]} is {times(ratios[at])} its trade with the others"


def _regions(keyed: KeyedRows, amounts: Array) -> Iterator[str]:
    """In a table by region, one whose total is far beyond all the others."""
    if (key := keyed.key("region")) in keyed.named and key is not None and len(key.present) > 7:
        sums = np.bincount(key.codes, amounts).astype(float)
        for at in np.flatnonzero(outliers(sums, gap=50)):
            usual = float(np.median(sums[sums > 0]))
            yield f"the total of {key.labels[at]} is {times(sums[at] / usual)} the usual one"


def _sectors(keyed: KeyedRows, amounts: Array) -> Iterator[str]:
    """One sector that dwarfs all others or is dwarfed by them. Products may differ that much.

    A sector may well buy, or supply, next to no inputs.
    """
    ends = [(-1, -2, "largest"), *[(0, 1, "smallest")] * (keyed.key("input") is None)]
    for key in keyed.named:
        if key.noun == "sector" and 1 < len(key.present) <= 100:
            sums = np.bincount(key.codes, amounts)
            order = [at for at in np.argsort(sums) if at and sums[at] > _DUST * sums.max()]
            limit = 300 if len(order) < 4 else 50
            for odd, near, word in ends if order[1:] else ():
                ratio = sums[order[odd]] / sums[order[near]]
                if max(ratio, 1 / ratio) > (limit if odd else 2 * limit):
                    yield (
                        f"the total of sector {key.labels[order[odd]]} is {times(ratio)} that of "
                        f"the next {word}"
                    )
