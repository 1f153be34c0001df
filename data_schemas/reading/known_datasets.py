"""The column layouts of well-known data sets, and of a matrix of flows."""

import re
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from ..checks.vocabulary import means_total
from ..core.errors import InputError, counted
from ..core.names import fold, label
from ..core.roles import role_of
from ..formats.cells import TOTALS, Body
from ..tables.numerals import Numerals
from ..tables.table import Table

_BUYERS = ("to", "buyer", "buyers", "importers", "destinations")


@dataclass(frozen=True)
class KnownDataset:
    """A data set known by the columns in `signature`.

    `roles` lists each role's possible columns, best first. `text` are columns of codes.
    `adjust` reads only the columns of the signature.
    """

    name: str
    signature: tuple[str, ...]
    roles: Mapping[str, tuple[str, ...]]
    text: tuple[str, ...] = ()
    adjust: Callable[[Table], Table] = lambda table: table

    def columns(self, header: Iterable[str]) -> dict[str, str]:
        """The column that plays each role in a file with this header."""
        spelt = {fold(name): name for name in header}
        found = {
            role: [spelt[n] for n in names if n in spelt] for role, names in self.roles.items()
        }
        return {role: names[0] for role, names in found.items() if names and role not in spelt}


def _leave_out(table: Table, rows: "np.ndarray[tuple[int], np.dtype[np.bool_]]", why: str) -> Table:
    if not rows.any() or rows.all():
        return table
    return table.take(~rows).noting(
        f"{table.source}: left out {counted(int(rows.sum()), 'row')} {why}."
    )


def _existing_countries(table: Table) -> Table:
    gone = table.evaluate("country_exists_o == 0 or country_exists_d == 0") == 1
    return _leave_out(table, gone, "for countries that did not exist in that year")


def _survey_table(table: Table) -> Table:
    name = table.column("val")
    cells = pa.array(table.frame[name].fillna("").astype(str).tolist(), pa.string())
    numerals = Numerals(cells)
    if "." in numerals.points:
        values = numerals.floats(".")
        values[table.frame[name].isin(["Z"]).to_numpy()] = 0  # the survey's "rounds to zero"
        table = table.assign(name, values)
        if withheld := int(np.isnan(values).sum()):
            table = table.noting(
                f"{table.source}: read {counted(withheld, 'withheld value')} as missing, not zero."
            )
    nation = np.zeros(len(table), dtype=bool)
    for column in table.frame:
        if fold(column) in ("geo_id", "ddestgeo"):
            nation |= table.frame[column].astype(str).str.match(r"0100000US").to_numpy(dtype=bool)
    return _leave_out(table, nation, "of totals for the United States")


def _survey_shipments(table: Table) -> Table:
    table = table.derive(weighted_value="shipmt_value * wgt_factor")
    table = replace(table, columns={"value": "weighted_value", **table.columns})
    origins = table.frame[table.column("orig_state")].map(label)
    return _leave_out(table, origins.isin(["0", "00"]).to_numpy(), "whose origin is withheld")


LAYOUTS = (
    KnownDataset(
        "BACI",
        ("t", "i", "j", "k", "v"),
        {
            "period": ("t",),
            "origin": ("i",),
            "destination": ("j",),
            "sector": ("k",),
            "value": ("v",),
        },
        text=("k",),
    ),
    KnownDataset(
        "CEPII Gravity",
        ("iso3_o", "iso3_d", "country_exists_o", "country_exists_d"),
        {"origin": ("iso3_o",), "destination": ("iso3_d",), "value": ("tradeflow_baci",)},
        adjust=_existing_countries,
    ),
    KnownDataset(
        "CEPII Gravity",
        ("iso3_o", "iso3_d", "tradeflow_baci"),
        {"origin": ("iso3_o",), "destination": ("iso3_d",), "value": ("tradeflow_baci",)},
    ),
    KnownDataset(
        "ITPD-E",
        ("exporter_iso3", "importer_iso3", "industry_id", "trade"),
        {
            "origin": ("exporter_iso3",),
            "destination": ("importer_iso3",),
            "sector": ("industry_id",),
        },
    ),
    KnownDataset(
        "Commodity Flow Survey table",
        ("geo_id", "ddestgeo", "val"),
        {
            "origin": ("name", "geo_ttl", "geo_id"),
            "destination": ("ddestgeo_label", "ddestgeo_ttl", "ddestgeo"),
            "sector": ("comm", "naics2017", "naics2012", "naics2007", "naics"),
            "value": ("val",),
        },
        text=("val",),
        adjust=_survey_table,
    ),
    KnownDataset(
        "Commodity Flow Survey shipments",
        ("orig_state", "dest_state", "shipmt_value", "wgt_factor"),
        {"origin": ("orig_state",), "destination": ("dest_state",), "sector": ("sctg",)},
        text=("sctg",),
        adjust=_survey_shipments,
    ),
    KnownDataset(
        "Commodity Flow Survey extract",
        ("origin", "destination", "value_musd"),
        {"value": ("value_musd",)},
    ),
)


def recognise(header: Iterable[str]) -> KnownDataset | None:
    """The known layout that has these columns, if any."""
    names = set(map(fold, header))
    return next((layout for layout in LAYOUTS if names.issuperset(layout.signature)), None)


def is_matrix(body: Body) -> bool:
    """Whether the names across the top are those down the first column."""
    corner, *across = body.columns
    if not 2 <= len(body.rows) <= len(across) + 1:
        return False
    top, down = (
        {fold(name) for name in names if not means_total(label(name))} - set(TOTALS)
        for names in (across, body.columns[corner].tolist())
    )
    return len(top) > 1 and top == down


def unstack(body: Body, value: str, source: str) -> Body:
    """A matrix as a row for each cell. Origins run down, unless the corner says otherwise."""
    corner, *across = body.columns
    across = [name for name in across if fold(name) not in TOTALS]
    if not across or value in ("origin", "destination"):
        raise InputError(
            f"{source} is not a matrix of {value}. It needs origins down the first column and "
            "destinations across the top."
        )
    names = [label(name) for name in body.columns[corner].tolist()]
    down = np.flatnonzero([fold(name) not in TOTALS for name in names])
    row, column = np.repeat(down, len(across)), np.tile(np.arange(len(across)), len(down))
    parts = [body.columns[name] for name in across]
    if all(isinstance(part, np.ndarray) for part in parts):
        cells = np.concatenate(parts)
    else:
        cells = pa.concat_arrays([pa.array(part).cast(pa.large_string()) for part in parts])
    roles = ["origin", "destination"]
    first = fold(re.split(r"[\\/]", corner)[0])
    if role_of(first) == "destination" or first in _BUYERS:
        roles.reverse()
    columns = {
        roles[0]: pa.array(names, pa.large_string()).take(row),
        roles[1]: pa.array(across, pa.large_string()).take(column),
        value: cells.take(column * len(names) + row),
    }
    places = pd.Index([f"{row} under {name}" for row in body.rows[down] for name in across])
    note = f"{source} was read as a matrix, with each {roles[0]} down and each {roles[1]} across."
    percents = frozenset([value] if body.percents else [])
    return Body(columns, places, (*body.notes, note), body.delimiter, percents)
