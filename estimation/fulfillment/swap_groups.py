"""The groups of swaps that bound each cost, and their simple bounds: section B.2 and its table I.

Every column of a frame of swaps is the observed rollout less the swapped one. The four `TERMS` make
up profit. The four `SHIFTERS` weigh by people, and with `density` choose the groups.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Mask

TERMS = ("gross_profit", "distance", "sortation", "density")
SHIFTERS = ("tax", "input_prices", "mean_distance", "sorted_share")


@dataclass(frozen=True)
class TradeOff:
    """Swaps in which the firm accepted more `shifter` for a gain in `gain`, or the reverse.

    The first give a lower bound on `bounded` and the second an upper bound. `sign` is that of a
    gain. Each bound is the mean of `over` divided by the mean of `under`, times `factor`.
    """

    bounded: str
    shifter: str
    gain: str
    sign: int
    over: str
    under: str
    factor: int

    def sides(self, swaps: pd.DataFrame, similar: float) -> Iterator[tuple[str, Mask]]:
        """Each side's swaps, among those in which everything else changes little."""
        held = [name for name in (*SHIFTERS, "density") if name not in (self.shifter, self.gain)]
        sizes = swaps[held].abs().to_numpy()
        steady = (sizes <= np.quantile(sizes, similar, axis=0)).all(axis=1)
        paid, gained = swaps[self.shifter].to_numpy(), self.sign * swaps[self.gain].to_numpy()
        yield "lower", steady & (paid > 0) & (gained > 0)
        yield "upper", steady & (paid < 0) & (gained < 0)

    def closest(self, swaps: pd.DataFrame, side: str, group: Mask) -> Mask:
        """The quarter of a group in which the firm paid most for a gain, or refused the least."""
        rate = np.abs(swaps[self.shifter].to_numpy()[group] / swaps[self.gain].to_numpy()[group])
        rate *= 1 if side == "lower" else -1
        kept = group.copy()
        kept[group] = rate >= np.quantile(rate, 0.75)
        return kept


_DISTANCE = ("mean_distance", -1, "gross_profit", "distance", 1)
_SORTATION = ("sorted_share", 1, "gross_profit", "sortation", -1)
_DENSITY = ("mean_distance", -1, "density", "distance", -1)
TRADE_OFFS = (
    TradeOff("distance_cost", "tax", *_DISTANCE),
    TradeOff("distance_cost", "input_prices", *_DISTANCE),
    TradeOff("-sortation_cost", "tax", *_SORTATION),
    TradeOff("-sortation_cost", "input_prices", *_SORTATION),
    TradeOff("distance_cost / density_cost", "density", *_DENSITY),
)


def trade_offs(swaps: pd.DataFrame, similar: float, sharpen: bool) -> tuple[pd.DataFrame, Mask]:
    """A row for each group that has swaps, and which swaps are in each, (group, swap).

    With `sharpen`, the closest calls of each group form a further one.
    """
    rows, members, values = [], [], swaps[list(TERMS)].to_numpy()
    for closest, each in itertools.product([False, True][: 1 + sharpen], TRADE_OFFS):
        found = {side: mask for side, mask in each.sides(swaps, similar) if mask.any()}
        if closest:
            found = {side: each.closest(swaps, side, mask) for side, mask in found.items()}
        means = {s: dict(zip(TERMS, values[m].mean(axis=0), strict=True)) for s, m in found.items()}
        with np.errstate(all="ignore"):
            bounds = {s: each.factor * m[each.over] / m[each.under] for s, m in means.items()}
        crosses = bounds.get("lower", -np.inf) > bounds.get("upper", np.inf)
        for side, mask in found.items():
            head = {"bounded": each.bounded, "shifter": each.shifter, "side": side}
            head["group"] = "closest calls" if closest else "all"
            tail = {"bound": bounds[side], "crossing": "yes" if crosses else "no"}
            rows.append({**head, "swaps": int(mask.sum()), **means[side], **tail})
            members.append(mask)
    return pd.DataFrame(rows), np.array(members, dtype=bool).reshape(len(rows), len(swaps))
