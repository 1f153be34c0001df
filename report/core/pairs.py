"""Effects by origin and destination, read as those by region are."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import pandas as pd

from ...data_schemas.core.errors import InputError, listing, require_choice
from ...data_schemas.core.names import resolve
from ...model.core.contract import PAIRS, Outcome
from .reading import Reading, readings_in

if TYPE_CHECKING:
    from .results import EffectsView

WORLD = "World"


def pair_outcomes(effects: "EffectsView") -> dict[str, Outcome]:
    return {each.name: each for each in effects.model.outcomes if each.by == PAIRS}


def as_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """A frame by pair with the columns of one by region: the origin is the region."""
    rows = frame.rename(columns={"origin": "region", "destination": "partner"})
    return rows if "sector" in rows else rows.assign(sector="")


def pair_readings(
    effects: "EffectsView",
    outcomes: Sequence[str] | None,
    scenarios: Sequence[str] | None,
    origins: Sequence[str] | None,
    destinations: Sequence[str] | None,
    sectors: Sequence[str] | None,
) -> list[Reading]:
    """These outcomes, by default the model's first by pair, for these pairs in their order.

    An end that is None stands for every region but the other end.
    """
    known = pair_outcomes(effects)
    if not known:
        raise InputError(f"The model has no outcomes by pair: {effects.model.title}.")
    names = list(known)[:1] if outcomes is None else list(outcomes)
    for name in names:
        require_choice("An outcome by pair", name, known)
    for scenario in scenarios or ():
        require_choice("A scenario", scenario, effects.scenarios)
    regions = list(effects.model.axes["region"])
    places = list(dict.fromkeys([*regions, *effects.groups, WORLD]))
    ends = [
        regions if own is None else resolve([own] if isinstance(own, str) else own, places)
        for own in (origins, destinations)
    ]
    frame = _frame(effects, names, scenarios, ends, sectors is not None)
    wanted = [""]
    if sectors is not None:
        listed = [sectors] if isinstance(sectors, str) else sectors
        wanted = resolve(listed, filter(None, frame["sector"].unique()), "sector")
    keys = dict(zip(("region", "partner", "sector"), (*ends, wanted), strict=True))
    ranks = pd.DataFrame(
        {
            key: frame[key].map({name: k for k, name in enumerate(order)}).astype(float)
            for key, order in keys.items()
        }
    )
    if origins is None or destinations is None:
        ranks.loc[frame["region"] == frame["partner"], "region"] = math.nan
    frame = frame.loc[ranks.dropna().sort_values(list(keys)).index]
    found = readings_in(effects, frame, {name: known[name] for name in names})
    order = effects.scenarios if scenarios is None else scenarios
    chosen = [found[s, name] for s in order for name in names if (s, name) in found]
    if not chosen:
        raise InputError("No effect has these origins and destinations. Choose other pairs.")
    return chosen


def _frame(
    effects: "EffectsView",
    outcomes: Sequence[str],
    scenarios: Sequence[str] | None,
    ends: Sequence[Sequence[str]],
    by_sector: bool,
) -> pd.DataFrame:
    """The focus's rows when they hold all that is asked, being at hand; else every pair."""
    focus = set(effects.focus)
    if any(focus >= set(end) for end in ends):
        frame = effects.partners()
        if set(outcomes) <= set(frame["outcome"]):
            return as_rows(frame).reset_index(drop=True)
    wider = [name for end in ends for name in end if name not in effects.model.axes["region"]]
    if wider or by_sector:
        raise InputError(
            f"Flows {f'with {listing(wider)}' if wider else 'by sector'} are known only from and "
            "to the focus. Make the origins or the destinations the focus."
        )
    parts = list(map(effects.bilateral, scenarios)) if scenarios else [effects.bilateral()]
    return as_rows(pd.concat(parts, ignore_index=True))
