"""A multi-regional input-output table in the usual wide layout, as the models' tables."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
import pandas as pd

from ..checks.vocabulary import may_mean_total, means_total
from ..core.arrays import Array, Mask
from ..core.errors import InputError, counted, listing, require_choice
from ..core.limits import check_cells
from ..core.names import label
from ..tables.grid import Grid, distinct_labels
from ..tables.intake import Data, as_table
from ..tables.table import Table


@dataclass(frozen=True, eq=False)
class _Wide:
    """`used` is (origin, sector, destination, buyer sector); `final` lacks the last axis."""

    regions: list[str]
    sectors: list[str]
    used: Array
    final: Array
    notes: list[str]

    def named(self, marked: Mask) -> str:
        """The first cells of an array by region and sector."""
        return listing((f"{self.regions[r]} {self.sectors[s]}" for r, s in np.argwhere(marked)), 4)


def _flatten_index(data: Data, separator: str) -> Table:
    """A frame whose labels are in its index, in one level or two, with them as a column."""
    if isinstance(data, pd.DataFrame) and not pd.api.types.is_integer_dtype(data.index):
        rows, columns = (
            [separator.join(map(label, k)) if isinstance(k, tuple) else label(k) for k in axis]
            for axis in (data.index, data.columns)
        )
        data = data.set_axis(columns, axis=1).set_axis(pd.Index(rows, name="label")).reset_index()
    return as_table(data, "the input-output table")


def _industries(table: Table, separator: str) -> Table:
    """The rows that also have a column, with their `region`, `sector` and `column`."""
    frame = table.frame
    if table.find("region") and table.find("sector"):
        ends = [frame[table.role(role)].map(label) for role in ("region", "sector")]
    else:
        labels = frame.iloc[:, 0].map(label)
        parts = labels.str.partition(separator or "\0")
        ends = [parts[0], parts[2]]
    keys = pd.DataFrame({"region": ends[0], "sector": ends[1]})
    keys["column"] = keys["region"] + separator + keys["sector"]
    found = keys["column"].isin(frame.columns) & (keys["sector"] != "")
    if keys["region"][found].nunique() < 2:
        raise InputError(
            f"{table.source} is not a wide input-output table: it needs a row and a column for "
            f"each region and sector, both labelled as in USA{separator}food. Check the separator."
        )
    lone = ~found & keys["region"].isin(keys["region"][found])
    if (lone := lone & keys["sector"].isin(keys["sector"][found])).any():
        problem = f"this industry has no column '{keys['column'][lone].iloc[0]}'"
        raise table.error(str(frame.columns[0]), lone.to_numpy(), problem, "Add the column.")
    return Table(keys[found], table.source)


def _is_total(use: str) -> bool:
    return means_total(use) or may_mean_total(use, 0)


def _read(table: Table, separator: str) -> _Wide:
    keys = _industries(table, separator)
    regions, sectors = distinct_labels(keys, "region"), distinct_labels(keys, "sector")
    grid, rows = (
        Grid.of(keys, region=regions, sector=sectors),
        table.frame.index.isin(keys.frame.index),
    )
    grid.array(np.ones(len(keys)), remedy="Every region needs a row and a column for each sector.")
    check_cells(len(keys) ** 2, table.source)
    body, order = table.take(rows), np.argsort(grid.cells)

    def numbers(columns: list[str]) -> Array:
        block = body.frame[columns]
        if not all(map(pd.api.types.is_numeric_dtype, block.dtypes)) or block.isna().any(axis=None):
            remedy = "Correct the cell, with 0 where there is no flow."
            return np.column_stack([body.numbers(name, remedy=remedy) for name in columns])[order]
        return block.to_numpy(dtype=float)[order]

    industries = list(keys.frame["column"].iloc[order])
    others, uses = [c for c in table.frame.columns[1:] if c not in set(industries)], {}
    for region in sorted(regions, key=len, reverse=True):
        uses[region] = [name for name in others if name.startswith(region + separator)]
        parts = [name for name in uses[region] if not _is_total(name[len(region + separator) :])]
        uses[region] = parts or uses[region]
        others = [name for name in others if name not in uses[region]]
        if not uses[region]:
            raise InputError(
                f"{table.source} has no column of final demand for {region}. Add one, labelled as "
                f"in {region}{separator}households."
            )
    shape = (len(regions), len(sectors))
    final = np.stack([numbers(uses[region]).sum(axis=1) for region in regions], axis=1)
    kinds = dict.fromkeys(n[len(r + separator) :] for r, names in uses.items() for n in names)
    unused = [label(each) for each in table.frame.iloc[~rows, 0]]
    notes = [
        *table.notes,
        f"In {table.source}, final demand is the sum of {listing(kinds, 12)}, and value added is "
        "sales less inputs, so it includes taxes."
        + (f" These rows are not used: {listing(unused)}." if unused else "")
        + (f" These columns are not used: {listing(others)}." if others else ""),
    ]
    used = numbers(industries).reshape(*shape, *shape)
    wide = _Wide(regions, sectors, used, final.reshape(*shape, -1), notes)
    return replace(
        wide,
        used=_clip_negatives(wide, used, "input"),
        final=_clip_negatives(wide, wide.final, "final"),
    )


def _clip_negatives(wide: _Wide, values: Array, kind: str) -> Array:
    if (negative := values < 0).any():
        sellers = negative.reshape(*values.shape[:2], -1).sum(axis=2) > 0
        wide.notes.append(
            f"{counted(int(negative.sum()), f'negative {kind} cell')}, such as falls in stocks, "
            f"worth {-values[negative].sum() / values.sum():.3%} of all, became zero. They are "
            f"sales of {wide.named(sellers)}."
        )
    return values.clip(0)


def _long_frame(values: Array, **axes: list[str]) -> pd.DataFrame:
    index = pd.MultiIndex.from_product(
        [pd.CategoricalIndex(a) for a in axes.values()], names=[*axes]
    )
    frame = index.to_frame(index=False).assign(value=values.reshape(-1))
    return frame.set_axis(pd.RangeIndex(1, len(frame) + 1))


def _input_output(wide: _Wide, tariffs: Table | None) -> dict[str, pd.DataFrame]:
    regions, sectors = wide.regions, wide.sectors
    flows = wide.used.sum(axis=3) + wide.final
    added = flows.sum(axis=2) - wide.used.sum(axis=(0, 1))
    axes, rates = (
        {"origin": regions, "sector": sectors, "destination": regions},
        np.zeros(flows.shape),
    )
    frame = _long_frame(flows, **axes)
    if tariffs is not None:
        grid = Grid.of(tariffs, **axes)
        rates = grid.array(tariffs.fractions("tariff"), fill=0.0)
        frame["tariff"] = rates.reshape(-1)
        if absent := rates.size - len(tariffs):
            wide.notes.append(f"{tariffs.source} lacks {counted(absent, 'flow')}, taken as free.")
    inputs = np.einsum("osdb,osd->dsb", wide.used, 1 + rates)
    added -= np.einsum("osdb,osd->db", wide.used, rates)
    if (negative := added < -1e-12 * added.sum()).any():
        wide.notes.append(
            f"Inputs exceed sales in {wide.named(negative)}: value added is set to 0."
        )
    return {
        "flows": frame,
        "inputs": _long_frame(inputs, region=regions, input=sectors, sector=sectors),
        "value_added": _long_frame(added.clip(0), region=regions, sector=sectors),
        "final": _long_frame(
            (wide.final * (1 + rates)).sum(axis=0).T, region=regions, sector=sectors
        ),
    }


def _production_network(wide: _Wide, resold: bool) -> dict[str, pd.DataFrame]:
    regions, sectors, final = wide.regions, wide.sectors, wide.final
    traded = final * (1 - np.eye(len(regions)))[:, None]
    share = f"Final goods that cross borders, {traded.sum() / final.sum():.1%} of final demand,"
    if resold:
        np.einsum("osds->osd", wide.used)[:] += traded
        wide.notes.append(f"{share} are bought by the importer's own sector and sold on at home.")
    else:
        wide.notes.append(
            f"{share} count as sold where they are made, out of reach of trade costs."
        )
    bought = final.sum(axis=0).T if resold else final.sum(axis=2)
    return {
        "flows": _long_frame(
            wide.used, origin=regions, sector=sectors, destination=regions, buyer_sector=sectors
        ),
        "final": _long_frame(bought, region=regions, sector=sectors),
    }


def from_wide_table(
    table: Data,
    *,
    model: Literal["input_output", "production_network"] = "input_output",
    separator: str = "_",
    tariffs: Data | None = None,
    traded_final: Literal["producer", "resold"] = "producer",
) -> dict[str, Table]:
    """Turn a wide multi-regional input-output table into the tables that a model takes.

    Args:
        table: Rows sell and columns buy, net of tariffs. Both are labelled region, separator,
            sector, as in "USA_food"; rows may instead have `region` and `sector` columns. Any
            other column that starts with a region and the separator is its final demand.
        model: "input_output" gives `flows`, `inputs`, `value_added` and `final`, with final goods
            traded like inputs. "production_network" gives `flows` and `final`.
        tariffs: For "input_output": origin, destination, sector and tariff.
        traded_final: For "production_network", whose consumers buy only at home. "producer" counts
            final exports as sold in their own region, which keeps every sector's revenue and
            costs. "resold" routes them through the importer's same sector, which keeps trade.
    """
    require_choice("model", model, ("input_output", "production_network"))
    require_choice("traded_final", traded_final, ("producer", "resold"))
    if tariffs is not None and model != "input_output":
        raise InputError("The production network has no tariff revenue. Leave tariffs out.")
    given = _flatten_index(table, separator)
    wide = _read(given, separator)
    if model == "input_output":
        frames = _input_output(wide, None if tariffs is None else as_table(tariffs, "the tariffs"))
    else:
        frames = _production_network(wide, traded_final == "resold")
    notes, rates = tuple(wide.notes), frozenset({"tariff"})
    return {
        name: Table(frame, f"the {name} from {given.source}", notes=notes, rates=rates)
        for name, frame in frames.items()
    }
