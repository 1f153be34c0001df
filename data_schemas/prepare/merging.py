"""Make one row of several: sum over products, or merge regions into one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ..checks.summing import before_merging, before_summing
from ..core.errors import InputError, counted, listing
from ..core.names import label, match, resolve
from ..core.roles import KEY_ROLES
from ..tables.intake import Data, as_table
from ..tables.table import Table
from ..tables.tidy import columns_for, relabel
from .joins import pin_roles, region_columns


def add_up(
    data: Data, by: Sequence[str], *, add: Sequence[str] = (), average: Sequence[str] = ()
) -> Table:
    """One row for each combination of `by`, with its flows summed.

    A sum with a missing part is missing. Other columns are kept where their rows agree. A
    total among its parts, such as the product TOTAL, draws a warning, and is left out if
    its label and its numbers agree.

    Args:
        by: The roles or columns to keep apart, such as origin, destination and period.
        add: Further columns to sum.
        average: Columns to average, weighted by the flows. The tariff always is.
    """
    table = pin_roles(as_table(data))
    if not len(by):
        raise InputError('add_up needs the columns to keep, as in ["origin", "destination"].')
    keys = list(dict.fromkeys(map(table.role, _name_list(by))))
    sums = [*columns_for(table, ("value",)), *map(table.role, _name_list(add))]
    table, kept = before_summing(table, keys, next(iter(sums), None), sums)
    table, mixed = _combine(table if kept.all() else table.take(kept), keys, add, average)
    roles = {role: name for role, name in table.columns.items() if table.column(name) not in mixed}
    derived = {
        name: rule
        for name, rule in table.derived.items()
        if not ({name} | table.ingredients(rule)) & set(mixed)
    }
    return replace(table, frame=table.frame.drop(columns=mixed), columns=roles, derived=derived)


def merge_regions(
    data: Data,
    into: str = "ROW",
    *,
    keep: Sequence[str] | None = None,
    regions: Sequence[str] | None = None,
    add: Sequence[str] = (),
    average: Sequence[str] = (),
) -> Table:
    """The table with several regions as one. Their trade with each other becomes its own flow.

    Args:
        into: The new region's name.
        keep: The regions that stay as they are; all others are merged.
        regions: The regions to merge, in place of `keep`.
        add: Columns to sum besides the flows, such as population.
        average: Columns to average, weighted by the flows if there are any. The tariff always is.
    """
    table = pin_roles(as_table(data))
    if (keep is None) == (regions is None):
        raise InputError("Merging regions needs either keep or regions, but not both.")
    columns, known = region_columns(table)
    chosen = _name_list(regions if keep is None else keep)
    named = set(resolve(chosen, known, f"region in {table.source} called"))
    merged = [name for name in known if (name in named) == (keep is None)]
    if not merged:
        raise InputError(f"No region of {table.source} is left to merge into {into}.")
    if (taken := match(into, known)) and taken not in merged:
        raise InputError(
            f"{table.source} already has a region {taken}. Merge it too, or choose another name."
        )
    keys = columns_for(table, (*KEY_ROLES, "input"))
    if (again := table.frame.duplicated(keys).to_numpy()).any():
        problem = f"an earlier row has the same {listing(keys)}, so merging would count it twice"
        raise table.error(keys[0], again, problem, "Filter with where, or sum with add_up.")
    new = dict.fromkeys(merged, label(into))
    table = relabel(before_merging(table, new, known), columns, new)
    table, mixed = _combine(table, keys, add, average)
    note = f"{table.source}: {into} stands for {counted(len(merged), 'region')}: {listing(merged)}."
    if mixed:
        note += f" Its {listing(mixed)} are missing where they differ; see add and average."
    return table.noting(note)


def _name_list(names: Sequence[str] | None) -> list[str]:
    """One name, or a list, array or Series of them, as a list."""
    return [names] if isinstance(names, str) else [] if names is None else list(names)


def _combine(
    table: Table, keys: list[str], add: Sequence[str], average: Sequence[str]
) -> tuple[Table, list[str]]:
    """One row for each key, and the columns that were left with gaps where rows disagreed."""
    add, average = _name_list(add), _name_list(average)
    groups = table.groups(keys)
    first = np.unique(groups, return_index=True)[1]
    sizes = np.bincount(groups)
    has_flows = table.find("value") is not None
    if not (has_flows or add or average):
        table.role("value")
    summed = {table.role(name) for name in (*add, *["value"] * has_flows)}
    averaged = {*map(table.role, average), *columns_for(table, ("tariff",))} - summed
    flows = table.numbers("value", missing=True) if has_flows else np.ones(len(table))
    totals = np.bincount(groups, flows)
    weights = np.where(((totals == 0) | (sizes == 1))[groups], 1.0, flows)
    frame, mixed = table.frame.iloc[first].copy(), []
    for name in table.frame.columns:
        if name in summed:
            frame[name] = np.bincount(groups, table.numbers(name, missing=True))
        elif name in averaged:
            parts = np.where(weights == 0, 0, weights * table.numbers(name, missing=True))
            frame[name] = np.bincount(groups, parts) / np.bincount(groups, weights)
        elif name not in keys:
            codes = pd.factorize(table.frame[name])[0]
            if (differs := np.bincount(groups, codes != codes[first][groups]) > 0).any():
                frame[name] = frame[name].mask(differs)
                mixed.append(name)
    table = replace(table, frame=frame)
    kept = summed | averaged | set(keys)
    # A derived column follows what was summed, averaged or renamed, and is otherwise left alone.
    still = {
        name for name, rule in table.derived.items() if not table.ingredients(rule) & kept
    } | kept
    table = table.rederived(np.ones(len(table), dtype=bool), keep=still)
    return table, [name for name in mixed if table.frame[name].isna().any()]
