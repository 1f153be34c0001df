"""Baseline tables that a model can use, and that are probably not what it expects."""

from collections.abc import Iterator

import numpy as np

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import listing
from ...data_schemas.tables.grid import Grid, distinct_labels
from ...data_schemas.tables.table import Table

_ENOUGH_REGIONS = 8
"""Among so many, the largest flow in levels is many times the mean."""


def flow_doubts(grid: Grid, flows: Array, tariffs: Array | None = None) -> Iterator[str]:
    """Warnings about flows and their tariffs, each (origin, destination, *sectors)."""
    source, regions = grid.table.source, np.array(grid.axes["origin"], dtype=object)
    if _look_like_logs(flows):
        yield (
            f"The values in {source} look like logs: the largest is {flows.max():.3g}, and only "
            f"{flows.max() / flows[flows > 0].mean():.2g} times their mean. The model needs values "
            "in money."
        )
    elif found := _common_total(flows):
        yield (
            f"The values in {source} look like shares: {found}. The model needs values in money, "
            "from which it takes each region's size and deficit."
        )
    if tariffs is not None:
        taxed = (np.einsum("ii...->i...", tariffs) != 0) & (np.einsum("ii...->i...", flows) > 0)
        if (own := taxed.reshape(len(regions), -1).any(axis=1)).any():
            yield (
                f"{source} has a tariff on sales within {listing(regions[own])}, which then "
                "protects nothing. If that is not meant, make it 0 where origin == destination."
            )


def _look_like_logs(flows: Array) -> bool:
    """Small and alike. Made-up numbers may be that too, but are round or show no gravity."""
    if len(flows) < _ENOUGH_REGIONS or not 0 < flows.max() <= 40:
        return False
    positive = flows[flows > 0]
    if positive.max() > 6 * positive.mean() or 4 * len(np.unique(positive)) < len(positive):
        return False
    by_pair = flows.reshape(len(flows), len(flows), -1).sum(axis=2)
    return bool(np.trace(by_pair) < 0.4 * by_pair.sum())


def _common_total(flows: Array) -> str:
    """Words for totals that are 1 or 100 on one side only; a symmetric world has them on both."""
    sides = {"destination's purchases": flows.sum(axis=0), "origin's sales": flows.sum(axis=1)}
    found = [
        f"each {side} add up to {whole}"
        for side, totals in sides.items()
        for whole in (1, 100)
        if any(
            np.allclose(sums[sums > 0], whole, rtol=5e-3)
            for sums in (totals, totals.reshape(len(totals), -1).sum(axis=1))
        )
    ]
    return found[0] if len(found) == 1 and len(flows) > 2 and flows.any() else ""


def period_doubts(*tables: Table | None) -> Iterator[str]:
    """A warning if tables that each hold one period do not hold the same one."""
    dated = [table for table in tables if table is not None and table.find("period")]
    periods = {table.source: distinct_labels(table, "period")[0] for table in dated}
    if len(set(periods.values())) > 1:
        named = listing(f"{period} in {source}" for source, period in periods.items())
        yield (
            f"The baseline's tables are for different periods: {named}. The model takes them as "
            "one, so growth in between distorts its shares."
        )
