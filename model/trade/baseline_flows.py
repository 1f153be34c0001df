"""The square matrix of baseline flows that one-sector models start from."""

from collections.abc import Iterable

import numpy as np

from ...data_schemas.checks.review import review
from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError, counted, listing
from ...data_schemas.tables.grid import Grid, distinct_labels, matching_rows
from ...data_schemas.tables.table import Table
from ..core.contract import PAIRS, TradeCostEstimate

_MISSING = (
    "A model needs every pair, a region's sales to itself included, and a missing row is not a "
    "zero. Add the rows, or have the table fill them in with add_pairs or own_flows."
)


def pair_grid(table: Table) -> Grid:
    """A table with one row for each origin and destination."""
    regions = distinct_labels(table, *PAIRS)
    if len(regions) < 2:
        raise InputError(f"{table.source} has only one region. A model needs two or more.")
    return Grid.of(table, origin=regions, destination=regions)


def observed_flows(grid: Grid) -> Array:
    values = grid.table.numbers("value", at_least=0)
    # A total or a misspelt name leaves pairs absent too, and filling those in would hide it.
    causes = review(grid.table) if len(values) < np.prod(grid.shape) else []
    return grid.array(values, remedy=" ".join(causes) or _MISSING)


def fitted_flows(grid: Grid, estimate: TradeCostEstimate | None) -> tuple[Array, list[str]]:
    """The flows that an estimate fits, and a note on any pairs that keep their observed value."""
    if estimate is None or estimate.data is None or estimate.fitted is None:
        raise InputError('baseline = "fitted" needs trade_costs, a PPML estimate on these flows.')
    fitted = estimate.fitted.reindex(estimate.data.frame.index)
    separated = estimate.dropped["reason"].astype(str).str.startswith("separated")
    fitted.loc[estimate.dropped["row"][separated].to_numpy()] = 0.0
    values = np.append(fitted.to_numpy(), np.nan)[matching_rows(grid, estimate.data)]
    unfitted = np.isnan(values)
    observed = grid.table.numbers("value", at_least=0, missing=True)
    both = ~unfitted & ~np.isnan(observed)
    if not both.any() or values[both].min() < 0 or not 0.5 < _scale(values, observed, both) < 2:
        raise InputError(
            f'baseline = "fitted" needs fitted flows in the units of {grid.table.source}, for its '
            "pairs and period. Estimate by PPML, with the flow itself on the left."
        )
    if (unknown := unfitted & np.isnan(observed)).any():
        problem = "the flow is missing and the estimate has no fit for it"
        raise grid.table.error(grid.table.role("value"), unknown, problem, "Fill it in.")
    notes = []
    if unfitted.any():
        notes.append(
            f"The fitted baseline keeps the observed flow of {counted(int(unfitted.sum()), 'pair')}"
            f" that the estimate did not use, such as {grid.name(int(grid.cells[unfitted][0]))}."
        )
    return grid.array(np.where(unfitted, observed, values), remedy=_MISSING), notes


def _scale(fitted: Array, observed: Array, rows: np.ndarray) -> float:
    return float(fitted[rows].sum() / max(observed[rows].sum(), 1e-300))


def no_own_flows(regions: Iterable[str]) -> str:
    """The warning about regions whose sales to themselves are zero or absent."""
    return (
        f"Own flows are zero for {listing(regions)}, as if these regions bought nothing from "
        "themselves. That overstates their gains from trade."
    )


def require_connected(flows: Array, grid: Grid) -> None:
    """Refuse a world in which some wage is not determined."""
    regions, source = np.array(grid.axes["origin"], dtype=object), grid.table.source
    for axis, verb in ((1, "sell"), (0, "buy")):
        if (idle := flows.sum(axis=axis) == 0).any():
            raise InputError(
                f"In {source} these regions {verb} nothing, even at home: {listing(regions[idle])}."
                " Correct their flows, or leave them out with where."
            )
    linked = flows > 0
    linked |= linked.T
    reached = front = np.arange(len(flows)) == flows.sum(axis=1).argmax()
    while front.any():
        front = linked[front].any(axis=0) & ~reached
        reached = reached | front
    if not reached.all():
        raise InputError(
            f"In {source} these regions do not trade with the rest, so their relative wages are "
            f"not determined: {listing(regions[~reached])}. Leave them out with where."
        )
