"""Checks made before rows are summed or merged, after which a total or a copy leaves no trace."""

from collections.abc import Collection, Mapping, Sequence

import numpy as np

from ..core.errors import InputError, listing, warn
from ..tables.coding import coded
from ..tables.table import Table
from ..tables.tidy import columns_for
from .aggregates import Aggregate, describe, find_aggregates
from .keyed import KeyedRows
from .repeats import repeats
from .spellings import placeholders_among, respellings

_SUMMED_TWICE = "A sum over both counts the same amounts twice."


def with_every_key(table: Table, value: str | None, amounts: Collection[str] = ()) -> KeyedRows:
    """The rows, keyed also by the columns with no role that tell them apart, such as a product."""
    ranked = []
    for name, dtype in table.frame.dtypes.items():
        if dtype.kind in "OUiu" and name != value and name not in amounts:
            try:
                count = len(coded(table.frame, str(name)).distinct)
            except (TypeError, NotImplementedError):  # lists in cells
                continue
            if 1 < count <= len(table) / 2:
                ranked.append((dtype.kind in "iu", -count, str(name)))
    return KeyedRows(table, None, value, [name for *_, name in sorted(ranked)])


def before_summing(
    table: Table, within: Sequence[str], value: str | None, amounts: Collection[str] = ()
) -> Table:
    """The table with warnings about summing `value` over the rows that agree in `within`.

    A total that would certainly be added to its parts is refused.
    """
    keyed, groups = with_every_key(table, value, amounts), table.groups(within)
    summed = [key for key in keyed.keys if key.name not in within]

    def meets_its_parts(total: Aggregate) -> bool:
        key = next(key for key in summed if key.name == total.column)
        whole, parts = (
            np.isin(key.labels, names)[key.codes] for names in (total.label, total.parts)
        )
        return bool(np.isin(groups[whole], groups[parts]).any())

    totals = list(filter(meets_its_parts, find_aggregates(keyed, summed)))
    copies = repeats(keyed, "A sum counts each of them.", rivals=False)
    return telling(table, [*_judged(table, totals), *copies])


def before_merging(table: Table, new: Mapping[str, str], known: Collection[str]) -> Table:
    """The table with warnings about giving some of its `known` regions these new names."""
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
    if merged := {name for names in sources.values() if len(names) > 1 for name in names}:
        keyed = with_every_key(table, next(iter(columns_for(table, ("value",))), None))
        found = find_aggregates(keyed, [key for key in keyed.keys if key.noun == "region"])
        notes += _judged(table, [total for total in found if total.label in merged])
    return telling(table, notes)


def before_adding_pairs(table: Table) -> Table:
    """The table with a warning if one region, spelt two ways, is to get two sets of rows."""
    return telling(table, respellings(KeyedRows(table)))


def telling(table: Table, notes: Sequence[str]) -> Table:
    """The table with these notes, which a Python caller is shown at once."""
    warn(note for note in notes if note not in table.notes)
    return table.noting(*notes) if notes else table


def _judged(table: Table, totals: list[Aggregate]) -> list[str]:
    if any(total.certain for total in totals):
        ordered = sorted(totals, key=lambda total: not total.certain)
        raise InputError(" ".join(describe(table, ordered, _SUMMED_TWICE)))
    return describe(table, totals, _SUMMED_TWICE)
