"""Fill a table of flows: absent pairs, empty cells and own flows. None happens unasked."""

from dataclasses import replace
from typing import Literal

import numpy as np
import pandas as pd

from ..checks.summing import announce_notes, before_adding_pairs, before_summing
from ..checks.units import out_of_scale
from ..core.arrays import Array, Mask
from ..core.errors import InputError, counted, listing, require_choice
from ..core.limits import check_cells, check_regions
from ..tables.intake import Data, as_table
from ..tables.table import Table
from ..tables.tidy import columns_for
from .joins import partners

_ENDS = ("origin", "destination")


def is_own_flow(table: Table) -> Mask:
    return np.asarray(table.labels("origin") == table.labels("destination"))


def _absent_pairs(table: Table, *, own: bool, foreign: bool) -> pd.DataFrame:
    """The keys of the pairs with no row, among the regions and sectors of each period."""
    ends = [table.role(end) for end in _ENDS]
    period = columns_for(table, ("period",))
    sectors = columns_for(table, ("sector", "buyer_sector"))
    for name in (*ends, *period, *sectors):
        table.codes(name)  # refuses an empty key
    keys = table.frame[[*ends, *sectors, *period]]
    stacked = [keys[[end, *period]].set_axis([ends[0], *period], axis=1) for end in ends]
    regions = pd.concat(stacked).drop_duplicates()
    count = regions[ends[0]].nunique()
    check_regions(count, table.source)
    groups = keys[[*sectors, *period]].drop_duplicates() if sectors or period else None
    size = count ** (2 if foreign else 1) * (1 if groups is None else len(groups))
    check_cells(size * table.frame.shape[1], f"With every pair, {table.source}")

    def product(left: pd.DataFrame, right: pd.DataFrame) -> pd.DataFrame:
        return left.merge(right, on=period) if period else left.merge(right, how="cross")

    if foreign:
        full = product(regions, regions.rename(columns={ends[0]: ends[1]}))
        full = full if own else full[full[ends[0]] != full[ends[1]]]
    else:
        full = regions.assign(**{ends[1]: regions[ends[0]]})
    if sectors and groups is not None:
        full = product(full, groups)
    full = full[list(keys)]
    return full[~pd.MultiIndex.from_frame(full).isin(pd.MultiIndex.from_frame(keys))]


def _append_rows(table: Table, keys: pd.DataFrame) -> tuple[Table, Mask]:
    """The table with a row for each of `keys`, and a mask of those rows."""
    added = np.arange(len(table) + len(keys)) >= len(table)
    if keys.empty:
        return table, added
    first, others = keys.iloc[:, 0].astype(str), keys.iloc[:, 1:].astype(str)
    keys = keys.set_axis("(added for " + first.str.cat(others, sep=", ") + ")")
    frame = pd.concat([table.frame.set_axis(table.frame.index.astype(str)), keys])
    table = replace(table, frame=frame.rename_axis(None))
    return table.rederived(added), added


def add_pairs(data: Data, value: Literal["zero", "missing"] = "missing") -> Table:
    """The table with a row for every pair of the regions seen in each period.

    An own flow is never taken to be zero, and none is added to a table that has no own flows.
    """
    require_choice("add_pairs", value, ("zero", "missing"))
    table = as_table(data)
    absent = _absent_pairs(table, own=bool(is_own_flow(table).any()), foreign=True)
    table, added = _append_rows(table if absent.empty else before_adding_pairs(table), absent)
    if value == "missing":
        return table
    return _zeros(table, added & ~is_own_flow(table), "absent pair")


def fill_zeros(data: Data, where: str | None = None) -> Table:
    """The table with zero for each missing flow that meets `where`.

    Without a condition, that is every missing or absent flow between two different regions.
    """
    table = as_table(data) if where is not None else add_pairs(data)
    chosen = ~is_own_flow(table) if where is None else table.condition(where) == 1
    table = table if where is None else table.noting(*table.strangers(where))
    return _zeros(table, chosen & np.isnan(table.numbers("value", missing=True)), "missing flow")


def _zeros(table: Table, rows: Mask, noun: str) -> Table:
    if not rows.any():
        return table
    note = f"{table.source}: took {counted(int(rows.sum()), noun)} for zero, as asked."
    return with_values(table, rows, 0.0).noting(note)


def with_values(table: Table, rows: Mask, values: Array | float) -> Table:
    """The table with new flows in some rows. Derived columns follow."""
    name = table.role("value")
    frame = table.frame.copy(deep=False)
    frame[name] = table.numbers("value", missing=True)
    # Flows that were themselves derived no longer follow their expression in every row.
    derived = {key: rule for key, rule in table.derived.items() if key != name}
    table = replace(table, frame=frame, derived=derived)
    return table.overwritten(name, rows, values).rederived(rows)


def own_flows(
    data: Data,
    output: Data,
    *,
    column: str = "output",
    negative: Literal["error", "missing"] = "error",
) -> Table:
    """The table with each region's own flow set to its gross output less its exports.

    Args:
        output: A row for each region, and for each sector and period that the flows have.
        column: Its column of gross output, in the units of the flows.
        negative: Whether exports above output are an "error" or leave the own flow "missing".
    """
    require_choice("negative", negative, ("error", "missing"))
    table, made = as_table(data), as_table(output, "the table of output")
    sellers = columns_for(table, ("origin", "sector", "period"))
    table, kept = before_summing(table, sellers, table.role("value"))
    table = table if kept.all() else table.take(kept)
    flows, own = table.numbers("value", at_least=0, missing=True), is_own_flow(table)
    replaced = int((own & ~np.isnan(flows)).sum())
    if (unknown := np.isnan(flows) & ~own).any():
        problem = "own flows need total exports, and this export is missing"
        raise table.error(table.role("value"), unknown, problem, "Fill it in, or set fill_zeros.")
    table, added = _append_rows(table, _absent_pairs(table, own=True, foreign=False))
    own = is_own_flow(table)
    shared = [role for role in ("sector", "period") if table.find(role)]
    for role in shared:
        if made.find(role) is None and len(table.codes(role)[1]) > 1:
            raise InputError(
                f"{table.source} has flows by {role}, but {made.source} has no {role}. Give output "
                f"by {role}, or sum the flows with add_up."
            )
    keys = {"origin": "region"} | {role: role for role in shared if made.find(role)}
    positions, why = partners(table, made, keys)
    if (positions < 0).any():
        raise InputError(
            f"{made.source} lacks the output of some regions of {table.source}. {why} Add them, "
            "correct their names with rename, or merge them into one region first."
        )
    if (again := pd.Index(positions[own]).duplicated()).any():
        problem = "this region has more than one own flow"
        raise table.take(own).error(table.role("origin"), again, problem, "Sum them with add_up.")
    sold = np.where(own, 0, table.numbers("value", missing=True))
    exports = np.bincount(positions, sold, len(made))[positions[own]]
    gross = made.take(positions[own]).numbers(column, at_least=0, missing=negative == "missing")
    notes = [
        f"{table.source}: own flows are the output in {made.source} less exports, which come to "
        f"{exports.sum() / max(np.nansum(gross), 1e-300):.1%} of output."
        + (f" They replace {counted(replaced, 'own flow')} in the file." if replaced else "")
    ]
    if (short := exports > gross * (1 + 1e-12)).any():
        names = listing(dict.fromkeys(table.labels("origin")[own][short]))
        if negative == "error":
            raise made.take(positions[own]).error(
                made.role(column),
                short,
                f"exports of {exports[short][0]:,.6g} exceed output",
                f"This concerns {names}. Check that output is gross, not GDP, and in the units "
                'of the flows. For re-exporters, set negative = "missing".',
            )
        notes.append(f"{table.source}: exports exceed output, so no own flow is known in {names}.")
    for name in columns_for(table, ("tariff",)):
        table = table.overwritten(name, added, 0.0)
    totals = (
        (f"the exports in {table.source}", exports.sum()),
        (made.source, float(np.nansum(gross))),
    )
    table = announce_notes(table, out_of_scale(*totals, 0.004, np.inf))
    left = np.where(short, np.nan, np.maximum(gross - exports, 0))
    return with_values(table, own, left).noting(*made.notes, *notes)
