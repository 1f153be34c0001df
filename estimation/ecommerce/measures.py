"""Measuring online retail (Li 2023, section III): sales from ranks, and where the sellers are."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from ...data_schemas.core.errors import InputError, counted
from ...data_schemas.core.exhibits import Exhibit
from ...data_schemas.tables.grid import Grid, distinct_labels, row_positions
from ...data_schemas.tables.intake import Data, as_table
from ...data_schemas.tables.table import Table


def sales_from_ranks(products: Data, *, slope: float = -0.9, intercept: float = 8.13) -> Table:
    """Add `quantity` from each product's sales `rank`, and `sales` when there is a `price`.

    log(quantity) = intercept + slope · log(rank). The defaults are those of Li (2023), who draws
    on Chevalier and Goolsbee (2003) and Brynjolfsson, Hu and Simester (2011).
    """
    if not -np.inf < slope < 0 or not np.isfinite(intercept):
        raise InputError(
            "Quantity falls with rank, so slope must be negative, such as -0.9, and intercept "
            f"finite. Found {slope} and {intercept}."
        )
    table = as_table(products, "the products")
    remedy = "The best seller has rank 1. Leave the cell empty for a product with no rank."
    rank = table.numbers("rank", at_least=1, missing=True, remedy=remedy)
    quantity = np.exp(intercept) * rank**slope
    made = {"quantity": quantity}
    if table.find("price"):
        made["sales"] = quantity * table.numbers("price", above=0, missing=True)
    for name, values in made.items():
        if table.find(name):
            raise InputError(f"{table.source} already has a column '{name}'. Rename it.")
        table = table.assign(name, values)
    if unranked := int(np.isnan(rank).sum()):
        return table.noting(
            f"{table.source}: no rank, so no quantity, in {counted(unranked, 'row')}."
        )
    return table


def seller_concentration(
    products: Data, *, regions: Data, by: Sequence[str] = (), compare: Sequence[str] = ()
) -> Table:
    """Each region's `sales_share` and `seller_share`, with Herfindahl indices as an exhibit.

    Args:
        products: Rows with the seller's `region`, its `sales` and, for `seller_share`, a `seller`.
        regions: One row for each region, those with no seller too. Its columns are kept.
        by: Columns of `products`, such as the year or the fulfilment method, within which shares
            are taken.
        compare: Columns of `regions`, such as population or retail value added. Each gets a
            `_share` column, its own index, and its rank correlation with online sales.
    """
    products, regions = as_table(products, "the products"), as_table(regions, "the regions")
    by, compare = ([each] if isinstance(each, str) else list(each) for each in (by, compare))
    names = distinct_labels(regions, "region")
    regions = regions.take(np.argsort(Grid.of(regions, region=names).cells))
    remedy = "Fill it in, or leave such rows out with where."
    rows = pd.DataFrame({"sales": products.numbers("sales", at_least=0, remedy=remedy)})
    rows["place"] = row_positions(products, "region", names, regions.source)
    if products.find("seller"):
        rows["seller"] = products.codes("seller")[0]
    for name in compare:
        values = regions.numbers(name, at_least=0)
        regions = regions.assign(f"{name}_share", values / values.sum())

    keys = [products.labels(name) for name in by] or [np.zeros(len(rows))]
    parts, summary = [], []
    for labels, own in rows.groupby(keys):
        group = {name: products.frame[products.role(name)].iloc[own.index[0]] for name in by}
        if not own["sales"].any():
            where = f" for {', '.join(map(str, labels))}" if by else ""
            raise InputError(f"{products.source} has no sales{where}, so there are no shares.")
        totals = {"sales_share": own.groupby("place")["sales"].sum()}
        if "seller" in own:
            totals["seller_share"] = own.groupby("place")["seller"].nunique()
        found = {
            name: (each.reindex(range(len(names)), fill_value=0) / each.sum()).to_numpy()
            for name, each in totals.items()
        }
        parts.append(regions.frame.assign(**group, **found))
        for name in (*found, *(f"{each}_share" for each in compare)):
            share = parts[-1][name]
            with np.errstate(all="ignore"):
                alike = np.corrcoef(share.rank(), parts[-1]["sales_share"].rank())[0, 1]
            measures = {
                "measure": name,
                "Herfindahl index": (share**2).sum(),
                "largest region": names[int(np.argmax(share))],
                "its share": share.max(),
                "rank correlation with sales": alike,
            }
            summary.append(group | measures)
    exhibit = Exhibit(
        "seller_concentration",
        "Concentration of online retail across regions",
        pd.DataFrame(summary),
        f"Equal shares would give an index of {1 / len(names):.3g}.",
    )
    frame = pd.concat(parts, ignore_index=True)
    table = replace(regions, frame=frame, source="the sellers by region", exhibits=(exhibit,))
    return table.noting(*products.notes)


def online_presence(flows: Data, *, sellers: Data, column: str = "seller_share") -> Table:
    """Add `origin_presence` and `destination_presence`, the online sellers at each end of a flow.

    Args:
        sellers: One row for each region, and for each sector or period if both tables have one.
        column: The column of `sellers` that measures presence.
    """
    flows, sellers = as_table(flows, "the flows"), as_table(sellers, "the sellers")
    shared = [role for role in ("sector", "period") if sellers.find(role) and flows.find(role)]
    grid = Grid.of(
        sellers, **{role: distinct_labels(sellers, role) for role in (*shared, "region")}
    )
    presence = grid.array(sellers.numbers(column))
    at = [row_positions(flows, role, grid.axes[role], sellers.source) for role in shared]
    for end in ("origin", "destination"):
        place = row_positions(flows, end, grid.axes["region"], sellers.source)
        flows = flows.assign(f"{end}_presence", presence[(*at, place)])
    return flows
