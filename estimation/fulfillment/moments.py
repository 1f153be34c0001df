"""From swaps of opening dates to moment inequalities, with the error in their means."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array, Mask
from ...data_schemas.core.errors import InputError, listing, require_choice
from ...model.fulfillment.order_flows import SORTATION
from ...model.fulfillment.profit import Economics
from ...model.fulfillment.rollout import Rollout, require_positive
from ...model.fulfillment.swaps import Swaps, profit_terms, shifters
from ..core.estimate import Estimate
from ..inference.moment_inequalities import Inequalities
from ..inference.sandwich import group_sums
from .swap_groups import SHIFTERS, TERMS, trade_offs

LABOR = ("availability", "labor_elasticity", "fulfillment_labor", "sortation_labor")
FEWEST_SWAPS = 10
STEP = 1e-3


@dataclass(frozen=True, eq=False)
class SwapMoments:
    """The inequalities, in the costs that `varies` marks, and the swaps and groups behind them."""

    inequalities: Inequalities
    varies: Mask
    swaps: Swaps
    frame: pd.DataFrame
    groups: pd.DataFrame
    used: int


def _first_stage(
    name: str, given: Estimate | Mapping[str, float], wanted: Sequence[str]
) -> tuple[dict[str, float], list[dict[str, float]]]:
    """Values of earlier parameters, and independent errors of one standard deviation in them."""
    values, errors = {}, []
    if isinstance(given, Estimate):
        values = {k: given.details[k] for k in wanted if k in given.details}
        terms = [term for term in wanted if term in given.terms]
        values |= {term: float(given.coefficients[term]) for term in terms}
        sizes, directions = np.linalg.eigh(given.covariance.loc[terms, terms].to_numpy())
        for size, direction in zip(sizes, directions.T, strict=True):
            errors += [dict(zip(terms, size**0.5 * direction, strict=True))] if size > 0 else []
    else:
        for term, value in given.items():
            require_choice(f"A key of {name}", term, (*wanted, *(LABOR if name == "labor" else ())))
            values[term] = float(value)
    if absent := [term for term in wanted if term not in values]:
        raise InputError(
            f"{name} lacks {listing(absent)}. Give an estimate that has it, or the values by name."
        )
    require_positive(**values)
    return values, errors


def _years(rollout: Rollout) -> list[int]:
    years, source = rollout.spending.years, rollout.spending.table.source
    rollout.facilities.table.role("opened")
    if len(years) < 2:
        raise InputError(f"Swaps of opening dates need several periods in {source}. Add years.")
    if gaps := sorted(set(range(years[0], years[-1])) - set(years)):
        raise InputError(
            f"{source} skips {listing(gaps)}, and a swap's profit is a sum over every year between "
            "two openings. Fill those years in, or keep an unbroken run."
        )
    return years


def _jackknife(swaps: Swaps, values: Array, members: Mask) -> Array:
    """How each group's means move when a facility's swaps are left out, (facility, group, term)."""
    ends, count = np.r_[swaps.early, swaps.late], len(swaps.opened)
    errors = []
    for inside in np.tile(members, 2):
        rows = np.r_[values, values][inside]
        sums = group_sums(rows - rows.mean(axis=0), ends[inside], count)
        errors.append(sums / (len(rows) / 2 - np.bincount(ends[inside], minlength=count))[:, None])
    return np.stack(errors, axis=1)


def _usable_groups(swaps: Swaps, members: Mask) -> Mask:
    """Groups with enough swaps left, whichever facility is left out."""
    most = [np.bincount(np.r_[swaps.early[each], swaps.late[each]]).max() for each in members]
    return np.asarray(members.sum(axis=1) - np.array(most, dtype=int) >= FEWEST_SWAPS)


def swap_moments(
    rollout: Rollout,
    *,
    demand: Estimate | Mapping[str, float],
    labor: Estimate | Mapping[str, float],
    margin: float,
    order_value: float,
    discount: float,
    similar: float,
    sharpen: bool,
    limits: Array,
    level: float,
    seed: int,
) -> SwapMoments:
    """The errors are a jackknife over facilities, and those of demand and labour."""
    years, built = _years(rollout), rollout.facilities
    sorts = bool((built.kind[built.opened <= years[-1]] == SORTATION).any())
    taste, taste_errors = _first_stage("demand", demand, ["sigma"])
    work, work_errors = _first_stage("labor", labor, LABOR if sorts else LABOR[:-1])
    known = {"sortation_labor": 0.0, **taste, **work}
    economics = Economics(margin=margin, order_value=order_value, **known)
    markets = [rollout.market(year) for year in years]
    swaps = Swaps.of(rollout, built.opened, years[0], years[-1])

    def profits(some: Swaps, at: Economics) -> Array:
        return some.differences(years, [profit_terms(each, at) for each in markets], discount)

    too_few = InputError(
        f"{built.table.source} gives {len(swaps):,} swaps of opening dates from {years[0]} to "
        f"{years[-1]}, too few to bound the costs: no trade-off has {FEWEST_SWAPS} that do not "
        "hang on one facility. Use a longer rollout, or raise similar."
    )
    if not len(swaps):
        raise too_few
    measures = [
        shifters(
            market,
            economics,
            rollout.networks(built.open_in(year)[None]),
            rollout.counties.column("population", year),
        )
        for year, market in zip(years, markets, strict=True)
    ]
    values = profits(swaps, economics)
    frame = pd.DataFrame(
        np.c_[values, swaps.differences(years, measures, discount)], columns=[*TERMS, *SHIFTERS]
    )
    table, members = trade_offs(frame, similar, sharpen)
    usable = _usable_groups(swaps, members)
    if not usable.any():
        raise too_few
    table["used"], members = np.where(usable, "yes", "no"), members[usable]

    used = np.asarray(members.any(axis=0))
    average = members[:, used] / members.sum(axis=1, keepdims=True)
    means, errors = average @ values[used], [*_jackknife(swaps, values, members)]
    for error in (*taste_errors, *work_errors):
        step = STEP / max(1, *(abs(by) / known[term] for term, by in error.items()))
        nudged = replace(economics, **{term: known[term] + step * by for term, by in error.items()})
        errors.append((average @ profits(swaps.take(used), nudged) - means) / step)
    varies = np.r_[True, means[:, 1:].any(axis=0)]
    units = len(np.unique(np.r_[swaps.early[used], swaps.late[used]]))
    moments = Inequalities(
        means[:, varies], np.array(errors)[:, :, varies], units, limits[varies[1:]], level, seed
    )

    return SwapMoments(moments, varies[1:], swaps, frame, table, int(used.sum()))
