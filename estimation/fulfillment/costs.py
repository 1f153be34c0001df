"""The costs of distance, own sortation and density, bounded by the order of openings."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.caveats import with_remedy
from ...data_schemas.core.errors import InputError, listing, require_choice
from ...data_schemas.core.exhibits import Exhibit
from ...data_schemas.tables.intake import Data
from ...model.fulfillment.order_flows import Radii
from ...model.fulfillment.rollout import Rollout, require_positive
from ..core.estimate import Estimate
from ..inference.moment_inequalities import Inequalities, Region
from ..inference.sandwich import FEW_CLUSTERS
from .moments import swap_moments
from .swap_groups import TERMS

COSTS = ("distance_cost", "sortation_cost", "density_cost")


def _limits(given: Mapping[str, Sequence[float]] | None) -> Array:
    limits = np.array([[0, np.inf], [-np.inf, np.inf], [0, np.inf]])
    for name, ends in (given or {}).items():
        require_choice("A key of limits", name, COSTS)
        if np.shape(ends) != (2,) or not ends[0] < ends[1]:
            raise InputError(f"The limits of {name} must be a low and a high value, as in [0, 5].")
        limits[COSTS.index(name)] = ends
    return limits


def network_costs(
    counties: Data,
    spending: Data,
    facilities: Data,
    *,
    demand: Estimate | Mapping[str, float],
    labor: Estimate | Mapping[str, float],
    margin: float,
    order_value: float,
    discount: float = 0.95,
    similar: float = 0.5,
    sharpen: bool = True,
    limits: Mapping[str, Sequence[float]] | None = None,
    cluster_miles: float = 20,
    delivery_miles: float = 150,
    feeder_miles: float = 25,
    offline: str = "offline",
    retailer: str = "retailer",
    level: float = 0.95,
    seed: int = 0,
) -> Estimate:
    """Bounds on the costs of distance, own sortation and density, from swapped opening dates.

    The firm preferred its rollout to each one with two opening dates exchanged. Averaged within
    ten groups of swaps, that gives moment inequalities. The intervals are the projections of a
    confidence region, whose points `draw` returns. They allow for swaps that share a facility and
    for the error in `demand` and `labor`.

    `details` has "identified_set" (None when the bounds cross), "swaps", and "accepts", which
    tests rows of costs.

    Args:
        demand: The result of `mode_demand`, or {"sigma": value}.
        labor: The result of `facility_labor`, or its terms' values by name.
        margin: The share of sales left after the cost of the goods.
        discount: The yearly discount factor.
        similar: A group keeps swaps whose other changes are below this quantile in size.
        sharpen: Add each group's closest calls as a further group. The supplement does not.
        limits: What is known of a cost beforehand, as [low, high]. By default the costs of
            distance and density are not negative.
    """
    shares = {"margin": margin, "discount": discount, "similar": similar, "level": level}
    for name, value in shares.items():
        if not 0 < value <= 1 or (name == "level" and value == 1):
            raise InputError(f"{name} must be a fraction between 0 and 1, not {value}.")
    require_positive(order_value=order_value)
    radii, bounds = Radii(cluster_miles, delivery_miles, feeder_miles), _limits(limits)
    earlier = labor.details.get("settings", {}) if isinstance(labor, Estimate) else {}
    for name, value in {"order_value": order_value, **asdict(radii)}.items():
        if earlier.get(name, value) != value:
            raise InputError(
                f"{name} is {value:g} here but was {earlier[name]:g} when labour was estimated. "
                "Use one value for both."
            )
    rollout = Rollout(counties, spending, facilities, radii, offline, retailer)
    found = swap_moments(
        rollout,
        demand=demand,
        labor=labor,
        margin=margin,
        order_value=order_value,
        discount=discount,
        similar=similar,
        sharpen=sharpen,
        limits=bounds,
        level=level,
        seed=seed,
    )
    built, years, units = rollout.facilities, rollout.spending.years, found.inequalities.units
    names, frame, swaps = np.array(built.names), found.frame, found.swaps
    frame.insert(0, "early", names[swaps.early])
    frame.insert(1, "late", names[swaps.late])
    swappable = np.isin(np.arange(len(names)), np.r_[swaps.early, swaps.late])
    reason = "in no swap: it opened outside the years of the spending, closed, or has no partner"
    terms = [term for term, kept in zip(COSTS, found.varies, strict=True) if kept]
    omitted = {term: "no swap in the groups changes it" for term in COSTS if term not in terms}
    notes = [*rollout.notes, *rollout.idle(years[-1]), *rollout.reshaped(years)]
    notes += [note for year in years for note in rollout.exempt(year)][-1:]
    notes += [f"'{term}' has no estimate: {why}." for term, why in omitted.items()]
    if limits:
        stated = (f"{name} from {low:g} to {high:g}" for name, (low, high) in limits.items())
        notes.append(f"The set and the region are cut at assumed limits: {listing(stated)}.")
    if units < FEW_CLUSTERS:
        notes.append(f"The region rests on only {units} facilities, so it may be too small.")
    fit = set_estimate(found.inequalities, terms, found.used)
    groups = Exhibit(
        "trade_offs",
        "Trade-offs in the swaps of opening dates",
        found.groups.assign(**{term: found.groups[term] / 1e6 for term in TERMS}),
        "Means of the observed less the swapped rollout, discounted, in millions. Each bound is a "
        "ratio of two means and ignores the other terms; the estimate does not.",
    )
    return replace(
        fit,
        data=built.table,
        dropped=pd.DataFrame({"row": built.table.frame.index[~swappable], "reason": reason}),
        omitted=omitted,
        warnings=(*notes, *_crossings(found.groups)),
        exhibits=(*fit.exhibits, groups),
        details={**fit.details, "swaps": frame},
    )


def _crossings(groups: pd.DataFrame) -> list[str]:
    crossed = groups[(groups["crossing"] == "yes") & (groups["group"] == "all")]
    return [
        f"The simple bounds on {bounded} from {shifter} cross: the lower, "
        f"{pair['bound'].max():.3g}, exceeds the upper, {pair['bound'].min():.3g}."
        for (bounded, shifter), pair in crossed.groupby(["bounded", "shifter"])
    ]


def _caveats(terms: Sequence[str], identified: Array | None, region: Region) -> list[str]:
    if not len(region.ends):
        return [
            "The bounds on the network costs cross by more than sampling error explains: the "
            "confidence region is empty and the model is rejected. The values shown violate the "
            "inequalities least."
        ]
    caveats = []
    if identified is None:
        caveats.append(
            "The bounds on the network costs cross: no costs meet every inequality in the sample. "
            "The values shown violate them least. If the model is wrong, the region is narrow for "
            "that reason and not because the costs are well measured."
        )
    if (endless := np.isinf(region.ends).any(axis=1)).any():
        caveats.append(
            with_remedy(
                f"The confidence region is unbounded in {listing(np.array(terms)[endless])}.",
                "State what is known with limits, or use a longer rollout.",
            )
        )
    return caveats


def set_estimate(moments: Inequalities, terms: list[str], swaps: int) -> Estimate:
    """The identified set and the confidence region, as an estimate."""
    point, identified = moments.identified()
    region, blank = moments.region(point), np.full((len(terms), 2), np.nan)
    found = pd.DataFrame(blank if identified is None else identified, terms, ["low", "high"])
    ends = pd.DataFrame(region.ends if len(region.ends) else blank, terms, ["low", "high"])
    sets = Exhibit(
        "cost_sets",
        "Network costs: the identified set and its confidence region",
        found.add_prefix("set ").join(ends.add_prefix("region ")).rename_axis("term").reset_index(),
        "Each is the range of one cost over a set in all of them. A blank set is empty: the bounds "
        "cross.",
    )
    return Estimate(
        method="Moment inequalities",
        in_logs=False,
        coefficients=pd.Series(point, terms),
        covariance=pd.DataFrame(np.nan, terms, terms),
        n=swaps,
        outcome="profit from swaps",
        errors="Intervals project a confidence region (Andrews and Soares 2010); a set has no "
        "standard errors. Rows are swaps, and those that share a facility may be dependent.",
        uncertainty="set",
        intervals={
            term: ((low, high),) if len(region.ends) else ()
            for term, (low, high) in zip(terms, ends.to_numpy().tolist(), strict=True)
        },
        interval_name="confidence region",
        level=moments.level,
        clusters={"facility": moments.units},
        statistics={
            "Moments": len(moments.means),
            "Bounds cross": "yes" if identified is None else "no",
        },
        caveats=tuple(_caveats(terms, identified, region)),
        exhibits=(sets,),
        details={
            "identified_set": None if identified is None else found,
            "accepts": moments.accepts,
        },
        sampler=region,
    )
