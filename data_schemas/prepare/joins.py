"""Join tables on their keys, and say which names found no partner."""

import difflib
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from ..checks.summing import before_merging
from ..core.arrays import Mask, Positions
from ..core.errors import InputError, counted, listing, require_choice
from ..core.names import fold, label, positions_among, resolve
from ..core.roles import KEY_ROLES, REGION_ROLES, USUAL_NAMES
from ..tables.declared import holds_numbers
from ..tables.intake import Data, as_table
from ..tables.table import Table
from ..tables.tidy import columns_for, relabel

Unmatched = Literal["error", "missing", "drop"]
_SHOWN = 8


def join(
    data: Data,
    other: Data,
    *,
    on: Sequence[str] | Mapping[str, str] | None = None,
    columns: Sequence[str] | Mapping[str, str] | None = None,
    unmatched: Unmatched = "error",
) -> Table:
    """The table with the columns of `other`, which has at most one row for each key.

    A table of regions joins a table of pairs twice, giving NAME_origin and NAME_destination.

    Args:
        on: The roles or columns to match, or a map from ours to theirs. By default, the roles
            that both have among origin, destination, region, sector and period.
        columns: The columns to bring, or a map from new names to theirs. By default, all.
        unmatched: Whether a row with no partner is an "error", is kept with "missing" values, or
            is a row to "drop".
    """
    require_choice("unmatched", unmatched, ("error", "missing", "drop"))
    table, right = as_table(data), as_table(other, "the other table")
    ours, theirs = table.key_columns(), right.key_columns()
    if on is not None:
        keys = dict(on) if isinstance(on, Mapping) else {key: key for key in on}
        sides = {"": keys}
    else:
        keys = {role: role for role in KEY_ROLES if role in ours and role in theirs}
        ends = [role for role in ("origin", "destination") if role in ours and role not in theirs]
        by_end = "region" in theirs and "region" not in ours and ends
        sides = {f"_{end}": {end: "region", **keys} for end in ends} if by_end else {"": keys}
    table = pin_roles(table).noting(*right.notes)
    for suffix, keys in sides.items():
        if not keys:
            raise InputError(
                f"{table.source} and {right.source} share no role to join on. Give their key "
                'columns roles with columns, or name them, as in on = ["origin", "destination"].'
            )
        positions, why = partners(table, right, keys)
        if (lost := positions < 0).any():
            count = counted(int(lost.sum()), "row")
            if unmatched == "error" or lost.all():
                raise InputError(
                    f"{right.source} has no match for {count} of {table.source}. {why} Correct "
                    'the names with rename, or set unmatched = "missing" or "drop".'
                )
            done = "left out" if unmatched == "drop" else "kept, with missing values,"
            table = table.noting(
                f"{table.source}: {done} {count} with no match in {right.source}. {why}"
            )
            if unmatched == "drop":
                table, positions = table.take(~lost), positions[~lost]
        table = _bring_columns(
            table, right, positions, _chosen_columns(right, keys, columns), suffix
        )
    return table


def pin_roles(table: Table) -> Table:
    """The table with its present roles fixed, so that no new column can take one over."""
    found = {role: names[0] for role in USUAL_NAMES if (names := columns_for(table, (role,)))}
    return replace(table, columns={**found, **table.columns})


def partners(table: Table, right: Table, keys: Mapping[str, str]) -> tuple[Positions, str]:
    """Each row's position in `right`, or -1, and sentences about those with none."""
    mine, theirs = np.zeros(len(table), dtype=np.intp), np.zeros(len(right), dtype=np.intp)
    strangers = np.zeros(len(table), dtype=bool)
    reasons = []
    for role, other in keys.items():
        (codes, names), (other_codes, known) = table.codes(role), right.codes(other)
        sides = (table.frame[table.role(role)], right.frame[right.role(other)])
        at = _positions(list(names), list(known), any(map(holds_numbers, sides)))
        if (at < 0).any():
            spare = list(known.delete(at[at >= 0]))
            reasons.append(f"Not found under {role}: {_nearest_names(list(names[at < 0]), spare)}.")
            strangers |= at[codes] < 0
        size = len(known) + 1
        both = np.concatenate([mine * size + at[codes] + 1, theirs * size + other_codes + 1])
        mine, theirs = np.split(pd.factorize(both)[0], [len(table)])
    if (again := pd.Index(theirs).duplicated()).any():
        raise right.error(
            right.role(next(iter(keys.values()))),
            again,
            f"there is already a row for ({_keys_of(right, again, list(keys.values()))[0]})",
            f"A table that is joined needs one row for each {' and '.join(keys.values())}. "
            "Filter it with where, add it up, or join on more columns.",
        )
    positions = pd.Index(theirs).get_indexer(pd.Index(mine))
    if (absent := (positions < 0) & ~strangers).any():
        shown = listing((f"({text})" for text in _keys_of(table, absent, list(keys))), _SHOWN)
        more = " and more" if absent.sum() > _SHOWN else ""
        reasons.append(f"The names are known, but there is no row for {shown}{more}.")
    return positions, " ".join(reasons)


def _positions(names: list[str], known: list[str], numeric: bool) -> Positions:
    at = positions_among(names, known)
    if numeric and (at < 0).any():  # a spreadsheet has turned 01001 into 1001 on one side
        bare = [name.lstrip("0") for name in known]
        if len(set(bare)) == len(bare):
            return positions_among([name.lstrip("0") for name in names], bare)
    return at


def _keys_of(table: Table, rows: Mask, roles: list[str]) -> list[str]:
    some = table.take(np.flatnonzero(rows)[:_SHOWN])
    return [", ".join(row) for row in zip(*map(some.labels, roles), strict=True)]


def _nearest_names(names: list[str], spare: list[str]) -> str:
    """Names, each with its nearest among those that the other table has left over."""
    folded = {fold(name): name for name in spare}

    def described(name: str) -> str:
        near = difflib.get_close_matches(fold(name), folded, n=1) or [
            other
            for other in folded
            if other.startswith(fold(name)) or fold(name).startswith(other)
        ]
        return f"'{name}' (did you mean '{folded[near[0]]}'?)" if near else f"'{name}'"

    most = 3 * _SHOWN
    return listing([*map(described, names[:most]), *names[most:]], most)


def _chosen_columns(
    right: Table, keys: Mapping[str, str], columns: Sequence[str] | Mapping[str, str] | None
) -> dict[str, str]:
    if isinstance(columns, Mapping):
        return {new: right.column(old) for new, old in columns.items()}
    if columns is not None:
        return {right.column(name): right.column(name) for name in columns}
    used = set(map(right.role, keys.values()))
    return {name: name for name in right.frame.columns if name not in used}


def _bring_columns(
    table: Table, right: Table, positions: Positions, chosen: Mapping[str, str], suffix: str
) -> Table:
    for new, old in chosen.items():
        name = new + suffix
        series = right.frame[old].reset_index(drop=True).reindex(positions)
        series.index = table.frame.index
        completed = np.zeros(len(table), dtype=bool)
        if name in table.frame:
            mine = table.frame[name]
            if "category" in (mine.dtype, series.dtype) and mine.dtype != series.dtype:
                mine, series = (pd.Series(each.to_numpy(), each.index) for each in (mine, series))
            if ((mine == series).fillna(False) | mine.isna() | series.isna()).all():
                completed = (mine.isna() & series.notna()).to_numpy(dtype=bool)
                series = mine.where(mine.notna(), series)
            else:
                raise InputError(
                    f"{table.source} and {right.source} both have a column '{name}', and they "
                    f'differ. Choose what to bring, as in columns = {{ {name}_2 = "{old}" }}.'
                )
        derived, rates = table.derived, table.rates  # completing a column changes neither
        table = replace(table.assign(name, series, built=right.built.get(old)), derived=derived)
        roles = {role: name for role, column in right.columns.items() if column == old}
        roles = {} if suffix else {k: v for k, v in roles.items() if k not in KEY_ROLES}
        rates |= {name} if old in right.rates else set()
        table = replace(table, columns={**roles, **table.columns}, rates=rates)
        if completed.any():
            table = table.rederived(completed, keep={name})
    return table


def region_columns(table: Table) -> tuple[list[str], list[str]]:
    """The columns that name regions, and every name in them."""
    names = columns_for(table, REGION_ROLES) or [table.role("region")]
    found = {label(value) for name in names for value in table.frame[name].dropna().unique()}
    return names, sorted(found)


def rename_regions(data: Data, names: Mapping[str, str]) -> Table:
    """The table with regions renamed, from old name to new, wherever they occur."""
    table = as_table(data)
    columns, known = region_columns(table)
    names = dict(names)  # a Series would yield its values
    old = resolve(names, known, f"region in {table.source} called")
    new = dict(zip(old, map(label, names.values()), strict=True))
    return relabel(before_merging(table, new, known), columns, new)


def recode_regions(data: Data, codes: Data, *, old: str, new: str) -> Table:
    """The table with each region looked up in the column `old` of `codes` and renamed to `new`."""
    table, lookup = as_table(data), as_table(codes, "the table of codes")
    columns, known = region_columns(table)
    regions = pd.Series(known, dtype=object)
    if all(holds_numbers(table.frame[name]) for name in columns):
        regions = pd.to_numeric(regions)
    positions, why = partners(Table(pd.DataFrame({"region": regions})), lookup, {"region": old})
    if (positions < 0).any():
        raise InputError(
            f"{lookup.source} does not list every region of {table.source}. {why} Add them to it, "
            "or leave their rows out with skip."
        )
    names = dict(zip(known, lookup.take(positions).labels(new), strict=True))
    return relabel(before_merging(table, names, known), columns, names)
