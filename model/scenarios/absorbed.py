"""Covariates whose level the fixed effects absorb, while their interactions have coefficients."""

import re
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from ...data_schemas.core.errors import InputError, listing
from ...data_schemas.tables.table import Table, has_column
from ..core.contract import TradeCostEstimate


def _is_constant_within(data: Table, column: str, groups: Sequence[str]) -> bool:
    values = pd.Series(data.values(column))
    if not groups:
        return bool(values.nunique() <= 1)
    keys = [data.frame[name].to_numpy() for name in groups]
    first = values.groupby(keys, sort=False).transform("first")
    return bool(np.allclose(first, values, rtol=1e-6, atol=0, equal_nan=True))


def _rows_used(estimate: TradeCostEstimate, data: Table) -> Table:
    if not len(estimate.dropped):
        return data
    return data.take(~data.frame.index.isin(estimate.dropped["row"]))


def _effects(estimate: TradeCostEstimate, data: Table) -> Iterator[tuple[str, list[str]]]:
    """Each fixed effect with the columns that make its groups."""
    for name in estimate.fixed_effects:
        columns = [name] if name in data.frame else re.sub(r"\[.*", "", name).split("^")
        if "[[" not in name and all(has_column(data, column) for column in columns):
            yield name, [data.column(column) for column in columns]


def _is_one_sided(data: Table, column: str) -> bool:
    """Whether a column describes only the seller or only the buyer, as an MFN tariff does."""
    keys = data.key_columns()
    rest = [name for role, name in keys.items() if role not in ("origin", "destination")]
    ends = [keys[end] for end in ("origin", "destination") if end in keys]
    return any(_is_constant_within(data, column, [end, *rest]) for end in ends)


def review_level(
    estimate: TradeCostEstimate, data: Table, column: str, terms: Sequence[str]
) -> Iterator[str]:
    """Refuse to move a covariate through its interactions alone; `terms` are those that move.

    The level of something that describes one end of a flow is no trade cost between the two, and
    its interaction with the border is how such a policy is measured. That gets a warning instead.
    """
    for name in estimate.fixed_effects:
        slopes = "" if name in data.frame else name.partition("[")[2].strip("[]")
        if slopes and column in data.ingredients(f"0 in [{slopes}]"):
            raise InputError(
                f"The scenario moves '{column}', on which each group of {name} has its own slope. "
                f"Those slopes are absorbed, so only {listing(terms)} would move. Estimate them as "
                "terms, as in i(group, x), or give the change as a trade_cost."
            )
    used = _rows_used(estimate, data)
    effects = list(_effects(estimate, data))
    absorbing = (name for name, groups in effects if _is_constant_within(used, column, groups))
    effect = next(absorbing, None)
    if effect is None:
        yield from _border_of_a_period(used, column, effects)
        return
    if column == data.key_columns().get("period"):
        return
    cause = f"the fixed effects {effect} absorb the level of '{column}'"
    if _is_one_sided(data, column) and not _is_constant_within(data, column, []):
        yield (
            f"It moves only {listing(terms)}, because {cause}. The results leave out whatever "
            f"{column} does to all of a region's flows alike."
        )
        return
    raise InputError(
        f"The scenario moves '{column}', but {cause}, so that level has no coefficient. Only "
        f"{listing(terms)} would move, which is a part of the effect and may have the opposite "
        f"sign. Estimate the level, with {column} in the formula and without {effect}; or give "
        "the change as a trade_cost. To move the interaction alone on purpose, derive it as a "
        "column and change that."
    )


def _border_of_a_period(
    used: Table, column: str, effects: Sequence[tuple[str, list[str]]]
) -> Iterator[str]:
    """Warn of a ready-made column that marks all foreign flows in some periods only."""
    keys, values = used.key_columns(), used.values(column)
    if not {"origin", "destination", "period"} <= set(keys):
        return
    foreign = used.values(keys["origin"]) != used.values(keys["destination"])
    if foreign.all() or values[~foreign].any():
        return
    if not _is_constant_within(used.take(foreign), column, [keys["period"]]):
        return
    marked = used.assign(column, foreign.astype(float))
    for name, groups in effects:
        if _is_constant_within(marked, column, groups):
            yield (
                f"'{column}' measures the border against that of another period, since the fixed "
                f"effects {name} absorb the border's level. Changing it does not remove borders."
            )
            return
