"""The levels of the multilateral resistances of Anderson and van Wincoop (2003).

With Y output, E spending and T the effect of trade costs on a flow,

    X_od = (Y_o / Y) · Π_o^θ · E_d · P_d^θ · T_od

so the outward resistance Π and the inward one P follow from the flows once T is known. Changes need
no T. For levels it is what the estimate's terms say, and whatever those leave of the flows is taken
to be 1 within a region and, on average, the same in both directions.
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError
from ...data_schemas.core.exhibits import Exhibit
from ...data_schemas.tables.grid import Grid, matching_rows
from ..core.contract import TradeCostEstimate
from ..trade.baseline_flows import fitted_flows
from ..trade.numeraire import Numeraire
from .equations import ArmingtonBaseline


def _log_effects(grid: Grid, estimate: TradeCostEstimate | None) -> Array:
    """The log of each fitted flow less the estimate's terms, NaN where it lacks the pair."""
    flows = fitted_flows(grid, estimate)[0]
    assert estimate is not None and estimate.data is not None
    data, terms = estimate.data, estimate.expressions
    explained = np.zeros(len(data))
    for term, slope in estimate.coefficients.items():
        if term in terms:
            explained += slope * data.evaluate(terms[str(term)])
    if offset := estimate.details.get("offset"):
        explained += data.values(offset) if offset in data.frame else data.evaluate(offset)
    by_cell = np.empty(flows.size)
    by_cell[grid.cells] = np.append(explained, np.nan)[matching_rows(grid, data)]
    return np.asarray(np.log(flows) - by_cell.reshape(flows.shape))


def _sides(logs: Array) -> tuple[Array, Array]:
    """s and m in logs_od = s_o + m_d + a symmetric part that is 0 on the diagonal.

    They are NaN for a region with no own flow, or with no trade in both directions.
    """
    lopsided = logs - logs.T
    both = np.isfinite(lopsided) & ~np.eye(len(logs), dtype=bool)
    laplacian = np.diag(both.sum(axis=1)) - both.astype(float)
    apart = np.linalg.lstsq(laplacian, np.where(both, lopsided, 0).sum(axis=1))[0]
    together = np.where(np.isfinite(np.diag(logs)) & both.any(axis=1), np.diag(logs), np.nan)
    return (together + apart) / 2, (together - apart) / 2


def changes_in_resistances(old: Mapping[str, Array], new: Mapping[str, Array]) -> dict[str, Array]:
    """The outcomes, from two equilibria's factors on the data. An observed `old` has none."""
    after = np.stack([new["price"], new["outward"]], axis=1)
    before = np.ones_like(after)
    if "outward" in old:
        before = np.stack([old["price"], old["outward"]], axis=1)
    inward, outward = (after / before).swapaxes(0, 1)
    both = np.stack([before, after], axis=1)
    return {"inward_resistance": inward, "outward_resistance": outward, "_resistances": both}


@dataclass(frozen=True, eq=False)
class Resistances:
    """θ·log P and θ·log Π in the data, and the assumptions behind them in words."""

    inward: Array
    outward: Array
    basis: str

    @classmethod
    def of(
        cls,
        base: ArmingtonBaseline,
        grid: Grid,
        estimate: TradeCostEstimate | None,
        numeraire: Numeraire | None,
    ) -> "Resistances":
        with np.errstate(all="ignore"):
            try:
                logs = _log_effects(grid, estimate) - np.log(base.total)
                basis = "Trade costs are those of the estimate's terms, and any others are"
            except InputError:  # there is no estimate that fits these flows
                logs, basis = np.log(base.flows), "Trade costs are"
            seller, buyer = _sides(logs)
        basis += " taken to be none within a region and, on average, equal in both directions. "
        inward, outward = buyer - np.log(base.spending), seller - np.log(base.output)
        if numeraire is None:
            weights = base.spending * np.isfinite(inward)
            unit = np.nansum(inward * weights) / max(weights.sum(), 1e-300)
            basis += "Inward resistances start with a geometric mean of 1, weighted by spending."
        else:
            unit = inward[numeraire.position]
            basis += f"The inward resistance of {numeraire.region} starts at 1."
        return cls(inward - unit, outward + unit, basis)

    def exhibit(self, regions: list[str], theta: float, changes: Array) -> Exhibit:
        """`changes` are factors on the data: (before and after, inward and outward, regions)."""
        levels = np.exp(np.stack([self.inward, self.outward]) / theta) * changes
        columns = {
            f"{side} {time}": levels[when, at]
            for at, side in enumerate(("inward", "outward"))
            for when, time in enumerate(("before", "after"))
        }
        frame = pd.DataFrame({"region": regions, **columns})
        note = f"At the point estimates. {self.basis}"
        return Exhibit("resistances", "Multilateral resistances", frame, note)
