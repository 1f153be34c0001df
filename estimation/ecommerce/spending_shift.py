"""Changes in online spending between two periods, by pair and sector, and their means."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ...data_schemas.checks.review import review_all
from ...data_schemas.core.arrays import Array, Mask
from ...data_schemas.core.errors import InputError, counted
from ...data_schemas.core.names import label
from ...data_schemas.tables.grid import Grid, distinct_labels
from ...data_schemas.tables.table import Table
from ..core.drawable import Influence
from ..core.estimate import Estimate
from ..inference.sandwich import FEW_CLUSTERS, multiway, one_way, repair_covariance
from ..regression.terms import numeric

_AMOUNTS = ("cost", "sellers")


class SpendingShift:
    """Arrays are (origin, destination, sector). A cell that lacks something is left out of all."""

    def __init__(self, table: Table, before: object, after: object, weights: str | None) -> None:
        self.table, self._periods = table, (before, after)
        self.span = f"{label(before)} to {label(after)}"
        if label(before) == label(after):
            raise InputError(f"before and after are both {label(before)}. Give two periods.")
        panels = [table.in_period(period) for period in self._periods]
        both = table.take(
            table.frame.index.isin(panels[0].frame.index.union(panels[1].frame.index))
        )
        self._axes = {
            role: distinct_labels(both, role) for role in ("origin", "destination", "sector")
        }
        self._grids = [Grid.of(panel, **self._axes) for panel in panels]
        self.sectors, self.notes = self._axes["sector"], review_all(both, amounts=_AMOUNTS)
        self._reasons = np.full(self._grids[0].shape, "", dtype=object)
        first, last = (grid.array(np.ones(len(grid.cells)), fill=0) > 0 for grid in self._grids)
        self._listed = first | last
        self._drop(~(first & last), "not in both periods")
        self._weights: Array = np.ones(self._reasons.shape)
        if weights is not None:
            mass = numeric(panels[0], weights, "a weight")
            if (mass < 0).any():
                raise panels[0].error(
                    weights, mass < 0, "a weight is negative", "Use zero or more."
                )
            self._weights = self._grids[0].array(mass, fill=np.nan)
            self._drop(~(self._weights > 0), "no weight")

    @property
    def kept(self) -> Mask:
        return np.asarray(self._reasons == "")

    def _drop(self, cells: Mask, reason: str) -> None:
        cells = cells & self.kept
        self._reasons[cells] = reason
        if count := int((cells & self._listed).sum()):
            self.notes.append(f"Left out {counted(count, 'flow')} from {self.span}: {reason}.")
        if (empty := ~self.kept.any(axis=(0, 1))).any():
            raise InputError(
                f"No flow of {self.sectors[empty.argmax()]} in {self.table.source} is left to "
                f"compare from {self.span}: {reason}. Check the sector's rows."
            )

    def _log_change(self, grids: Sequence[Grid], role: str) -> Array:
        values = (grid.table.numbers(role, at_least=0, missing=True) for grid in grids)
        old, new = (grid.array(own, fill=np.nan) for grid, own in zip(grids, values, strict=True))
        with np.errstate(all="ignore"):
            change = np.broadcast_to(np.log(new / old), self._reasons.shape)
        name = f"{grids[0].table.role(role)} in {grids[0].table.source}"
        self._drop(~np.isfinite(change), f"{name} is zero or missing")
        return np.where(np.isfinite(change), change, 0.0)

    def of_terms(self, expressions: Sequence[str]) -> Array:
        """The change in a term, given its expression in each sector."""
        change = np.empty(self._reasons.shape)
        for j, text in enumerate(expressions):
            old, new = (g.array(numeric(g.table, text, "a term"), fill=np.nan) for g in self._grids)
            with np.errstate(invalid="ignore"):
                change[..., j] = (new - old)[..., j]
        self._drop(~np.isfinite(change), f"{expressions[0]} is missing or not finite")
        return np.where(np.isfinite(change), change, 0.0)

    def from_stores(self, stores: Table) -> tuple[Array, Array]:
        """The log changes in online sales per seller, and in costs, each over the stores'."""
        axes = {"region": self._axes["destination"], "sector": self.sectors}
        grids = [Grid.of(stores.in_period(period), **axes) for period in self._periods]
        spending = self._log_change(self._grids, "value") - self._log_change(grids, "value")
        costs = np.zeros_like(spending)
        self.notes += review_all(stores, amounts=_AMOUNTS)
        if bool(self.table.find("cost")) != bool(stores.find("cost")):
            raise InputError(
                f"Only one of {self.table.source} and {stores.source} has a cost, so inflation "
                "would count as match efficiency. Give both a cost, or neither."
            )
        if stores.find("cost"):
            costs = self._log_change(self._grids, "cost") - self._log_change(grids, "cost")
        if self.table.find("sellers"):
            spending = spending - self._log_change(self._grids, "sellers")
        if absent := [f"'{role}'" for role in ("cost", "sellers") if not self.table.find(role)]:
            self.notes.append(
                f"{self.table.source} has no column {' or '.join(absent)}, so any change in that "
                "counts as match efficiency."
            )
        return spending, costs

    def _shares(self) -> Array:
        mass = np.where(self.kept, self._weights, 0.0)
        return np.asarray(mass / mass.sum(axis=(0, 1)))

    def mean(self, values: Array) -> Array:
        """The mean over the pairs still kept, (sector,)."""
        return np.asarray((self._shares() * values).sum(axis=(0, 1)))

    def estimate(self, values: Array, residuals: Array) -> Estimate:
        """The means of `values`, with errors from `residuals` that regions may share."""
        grid = self._grids[1]
        used = self.kept.flat[grid.cells]
        cells, rows = grid.cells[used], grid.table.frame.index[used]
        origin, destination, sector = np.unravel_index(cells, grid.shape)
        scores = (self._shares() * (residuals - self.mean(residuals))).flat[cells]
        influence = np.eye(len(self.sectors))[sector] * scores[:, None]
        ways = [codes for codes in (destination, origin) if len(np.unique(codes)) > 1]
        if len(np.unique(destination)) < 2:
            raise InputError(f"{self.table.source} needs two destinations or more to give errors.")
        count = min(len(np.unique(codes)) for codes in ways)
        matrix, bound = multiway(lambda codes: one_way(influence, codes), ways)
        matrix, notes = repair_covariance(matrix * count / (count - 1), bound * count / (count - 1))
        few = f"The shift rests on only {count} regions, so intervals may be too narrow."
        self.notes += [*notes, *([few] if count < FEW_CLUSTERS else [])]
        at = self.table.frame.index.get_indexer(rows)
        clusters = self.table.hashes([self.table.role("destination")])[at]
        return Estimate(
            method="Mean",
            in_logs=False,
            coefficients=pd.Series(self.mean(values), index=self.sectors),
            covariance=pd.DataFrame(matrix, index=self.sectors, columns=self.sectors),
            n=len(cells),
            influence=Influence(influence, self.table.row_keys()[at], clusters),
        )

    def dropped(self) -> pd.DataFrame:
        """The `row` and `reason` of each row that was not used."""
        reasons = pd.Series("in neither period", index=self.table.frame.index, dtype=object)
        for grid in self._grids:
            reasons.loc[grid.table.frame.index] = self._reasons.flat[grid.cells]
        reasons = reasons[reasons != ""]
        return pd.DataFrame({"row": reasons.index, "reason": reasons.to_numpy()})
