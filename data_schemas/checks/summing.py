"""Checks made before rows are summed or merged, after which a total or a copy leaves no trace."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ..core.arrays import Mask
from ..core.errors import counted, listing, warn
from ..tables.coding import column_codes
from ..tables.table import Table
from ..tables.tidy import columns_for
from .aggregates import Aggregate, describe, find_aggregates
from .keyed import KeyColumn, KeyedRows
from .repeats import repeats
from .spellings import placeholders_among, respellings

_SUMMED_TWICE = "A sum over both counts the same amounts twice."


def with_every_key(table: Table, value: str | None, amounts: Collection[str] = ()) -> KeyedRows:
    """The rows, keyed also by the columns with no role that tell them apart, such as a product."""
    ranked = []
    for name, dtype in table.frame.dtypes.items():
        if dtype.kind in "OUiu" and name != value and name not in amounts:
            try:
                count = len(column_codes(table.frame, str(name)).distinct)
            except (TypeError, NotImplementedError):  # lists in cells
                continue
            if 1 < count <= len(table) / 2:
                ranked.append((dtype.kind in "iu", -count, str(name)))
    return KeyedRows(table, None, value, [name for *_, name in sorted(ranked)])


def before_summing(
    table: Table, within: Sequence[str], value: str | None, amounts: Collection[str] = ()
) -> tuple[Table, Mask]:
    """The table with warnings about summing `value` over the rows that agree in `within`.

    The mask marks the rows to sum: all but those that are certainly totals of others in their sum.
    """
    keyed, groups = with_every_key(table, value, amounts), table.groups(within)
    summed = {key.name: key for key in keyed.keys if key.name not in within}
    twice = {}
    for total in find_aggregates(keyed, list(summed.values())):
        key = summed[total.column]
        beside = np.bincount(groups, _rows_of(key, total.parts)) > 0
        twice[total] = _rows_of(key, [total.label]) & beside[groups]
    copies = repeats(keyed, "A sum counts each of them.", rivals=False)
    return _drop_totals(table, twice, copies)


def before_merging(table: Table, new: Mapping[str, str], known: Collection[str]) -> Table:
    """The table about to have some `known` regions renamed, less any total that would be merged."""
    sources: dict[str, list[str]] = {}
    for name in known:
        sources.setdefault(new.get(name, name), []).append(name)
    notes = [
        f"{table.source}: the new name of {listing(sources[name])} is '{name}', which names no "
        f"region{', and makes one of them all' * (len(sources[name]) > 1)}. Give each its own "
        "name, or leave their rows out with skip."
        for name in placeholders_among(list(sources))
        if sources[name] != [name]
    ]
    twice = {}
    if merged := {name for names in sources.values() if len(names) > 1 for name in names}:
        keyed = with_every_key(table, next(iter(columns_for(table, ("value",))), None))
        keys = {key.name: key for key in keyed.keys if key.noun == "region"}
        found = [
            each for each in find_aggregates(keyed, list(keys.values())) if each.label in merged
        ]
        twice = {total: _rows_of(keys[total.column], [total.label]) for total in found}
    table, kept = _drop_totals(table, twice, notes)
    return table if kept.all() else table.take(kept)


def before_adding_pairs(table: Table) -> Table:
    """The table with a warning if one region, spelt two ways, is to get two sets of rows."""
    return announce_notes(table, respellings(KeyedRows(table)))


def announce_notes(table: Table, notes: Sequence[str]) -> Table:
    """The table with these notes, which a Python caller is shown at once."""
    warn(note for note in notes if note not in table.notes)
    return table.noting(*notes) if notes else table


def _rows_of(key: KeyColumn, labels: Sequence[str]) -> Mask:
    return np.asarray(np.isin(key.labels, labels)[key.codes])


def _drop_totals(
    table: Table, twice: Mapping[Aggregate, Mask], notes: list[str]
) -> tuple[Table, Mask]:
    """Leave out the rows of certain totals, and warn of those and of the doubtful ones."""
    found, kept = [total for total in twice if twice[total].any()], np.ones(len(table), dtype=bool)
    for column in dict.fromkeys(total.column for total in found if total.certain):
        certain = [total for total in found if total.certain and total.column == column]
        rows = np.any([twice[total] for total in certain], axis=0)
        shown = listing(f"'{total.label}'" for total in certain)
        notes = [
            f"{table.source}, column '{column}': left {counted(int(rows.sum()), 'row')} for "
            f"{shown} out of the sum. They are totals, which would have counted twice.",
            *notes,
        ]
        kept &= ~rows
    doubtful = describe(table, [total for total in found if not total.certain], _SUMMED_TWICE)
    return announce_notes(table, [*doubtful, *notes]), kept
