"""From firm-to-firm transactions to tables by place, by sector and by firm."""

import math
from dataclasses import replace
from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from ..core.arrays import Array, Positions
from ..core.errors import InputError, require_choice
from ..core.limits import check_cells
from ..core.paths import as_path
from ..tables.intake import Data, as_table
from ..tables.table import Table
from .ledger import Columns, Ledger


def _role_codes(table: Table, role: str) -> tuple[Positions, list[str]]:
    """Each row's position among a role's sorted labels; one blank label without the role."""
    if role != "region" and table.find(role) is None:
        return np.zeros(len(table), dtype=np.intp), [""]
    codes, labels = table.codes(role)
    return labels.argsort().argsort()[codes], sorted(labels)


def _frame(
    axes: dict[str, list[str]], cells: Positions, **columns: Array | Positions
) -> pd.DataFrame:
    """Rows for some flat positions of an array, leaving out the axes that are blank."""
    keys: dict[str, object] = {}
    stride = math.prod(map(len, axes.values()))
    for role, labels in axes.items():
        stride //= len(labels)
        if labels != [""]:
            codes = cells // stride % len(labels)
            keys[role] = pd.Categorical.from_codes(codes, pd.Index(labels))
            if role == "period" and all(each.isdigit() for each in labels):
                keys[role] = np.array(labels, dtype=np.int64)[codes]
    return pd.DataFrame(keys | columns, index=pd.RangeIndex(1, len(cells) + 1), copy=False)


def _flows(
    axes: dict[str, list[str]], cells: Positions, value: Array, links: Array, zeros: bool
) -> pd.DataFrame:
    if zeros:
        size = math.prod(map(len, axes.values()))
        check_cells(5 * size, "With zeros, the table of flows")
        value, links = (np.bincount(cells, each, size).astype(float) for each in (value, links))
        cells = np.arange(size)
    per_link = value / np.where(links > 0, links, np.nan)
    return _frame(axes, cells, value=value, links=links, value_per_link=per_link)


def _by_place(
    firms: Table, places: Positions, axes: dict[str, list[str]]
) -> dict[str, pd.DataFrame]:
    """Final sales by region and sector, if the firms show them, and links per firm by region."""
    size, sectors = math.prod(map(len, axes.values())), len(axes["sector"])
    regions = {role: labels for role, labels in axes.items() if role != "sector"}
    count = np.bincount(places // sectors, minlength=size // sectors)
    means = {
        name: np.bincount(places // sectors, firms.values(name), len(count))
        / np.where(count > 0, count, np.nan)
        for name in ("buyers", "suppliers")
    }
    frames = {"regions": _frame(regions, np.arange(len(count)), firms=count, **means)}
    if firms.find("final_sales"):
        final = firms.numbers("final_sales")
    elif firms.find("revenue"):
        final = firms.numbers("revenue") - firms.values("sales")
    else:
        return frames
    totals = {"value": np.bincount(places, final, size), "firms": np.bincount(places, None, size)}
    return frames | {"final": _frame(axes, np.arange(size), **totals)}


def aggregate_transactions(
    firms: Data,
    transactions: Data | None = None,
    *,
    file: Path | str | None = None,
    seller: str = "seller",
    buyer: str = "buyer",
    value: str = "value",
    period: str | None = None,
    decimal_mark: Literal[".", ","] | None = None,
    unknown_firms: Literal["error", "drop"] = "error",
    zeros: bool = True,
    memory_gb: float = 0.8,
) -> dict[str, Table]:
    """Add up firm-to-firm transactions into flows, links and each firm's partners.

    A link is a seller and a buyer whose transactions in a period add up to more than zero.

    Args:
        firms: `firm`, `region` and optionally `sector`, `period`, and `final_sales` or `revenue`.
        transactions, file: The transactions as a table, or as a CSV or Parquet file of any size.
        seller, buyer, value: Their columns.
        period: Their column of periods. Without it, all transactions are pooled.
        decimal_mark: That of a CSV file; a point unless given.
        unknown_firms: Whether to refuse or leave out transactions of firms not in `firms`.
        zeros: Give `flows` a row for every cell, as PPML needs, and not only those with links.
        memory_gb: What the database may hold before it spills to temporary files.

    Returns:
        `flows` (value, links and value_per_link by origin, destination, sector and buyer_sector),
        `pairs` (the same by origin and destination), `firms` (with buyers, suppliers, sales and
        purchases), `regions` (firms, and their mean buyers and suppliers), and, when the firms
        have final sales or revenue, `final` (value and firms by region and sector).
    """
    require_choice("unknown_firms", unknown_firms, ("error", "drop"))
    if (transactions is None) == (file is None):
        raise InputError("Give the transactions either as file, a path, or as a table, not both.")
    table = as_table(firms, "the firms")
    if period is None and table.find("period") and len(table.codes("period")[1]) > 1:
        raise InputError(
            f"{table.source} has several periods. Name the transactions' column for them with "
            "period, or keep one row for each firm."
        )
    for name in ("buyers", "suppliers", "sales", "purchases"):
        if name in table.frame:
            raise InputError(
                f"{table.source} already has a column '{name}', which is made from the "
                "transactions. Rename yours; if it is the firm's total sales, call it revenue."
            )
    columns = Columns(seller, buyer, value, period)
    given = (
        as_path(file or "") if transactions is None else as_table(transactions, "the transactions")
    )
    with Ledger(given, columns, decimal_mark, memory_gb) as ledger:
        if period is not None and table.find("period") is None:
            dates = ledger.periods()
            table = table.take(np.tile(np.arange(len(table)), len(dates)))
            table = table.assign("period", np.repeat(dates, len(table) // len(dates)))
            table = replace(table, frame=table.frame.set_axis(pd.RangeIndex(1, len(table) + 1)))
        (date, dates), (region, regions), (sector, sectors) = (
            _role_codes(table, role) for role in ("period", "region", "sector")
        )
        notes = (*table.notes, *ledger.link(table, drop_unknown=unknown_firms == "drop"))
        size, count = len(regions), len(sectors)
        selling = (date * size**2 + region * size) * count**2 + sector * count
        cells, values, links = ledger.by_cell(selling, region * count**2 + sector)
        for name, column in ledger.by_firm(len(table)).items():
            table = table.assign(name, column)

    pairs = {"period": dates, "origin": regions, "destination": regions}
    frames = {
        "pairs": _flows(pairs, cells // count**2, values, links, True),
        "flows": _flows(
            pairs | {"sector": sectors, "buyer_sector": sectors}, cells, values, links, zeros
        ),
    }
    places = {"period": dates, "region": regions, "sector": sectors}
    frames |= _by_place(table, (date * size + region) * count + sector, places)
    made = {
        name: Table(frame, f"the {name} from {ledger.source}", notes=notes)
        for name, frame in frames.items()
    }
    return {"flows": made["flows"], **made, "firms": replace(table, notes=notes)}
