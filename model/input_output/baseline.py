"""From the tables of the input-output model to its baseline shares."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...data_schemas.checks.review import review_all
from ...data_schemas.checks.units import out_of_scale
from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError
from ...data_schemas.core.exhibits import Exhibit
from ...data_schemas.tables.grid import Grid, distinct_labels
from ...data_schemas.tables.table import Table
from ..core.contract import PAIRS
from ..trade.baseline_doubts import flow_doubts, period_doubts
from ..trade.baseline_flows import no_own_flows, require_connected
from ..trade.baseline_sectors import cells_named, review_negatives, shares, values_of
from ..trade.partner_sums import Markets
from .equations import InputOutputShares

NOTABLE_GAP = 1e-4
"""A gap between two tables, as a share of the region's output, that is worth reporting."""


@dataclass(frozen=True, eq=False)
class InputOutputBaseline:
    """The shares, with the grids that scenarios select from and what the reader should know."""

    tables: InputOutputShares
    flows: Grid
    by_sector: Grid | None
    net: Array
    tariffs: Array
    notes: list[str]
    exhibits: list[Exhibit]

    def with_flows(self, net: Array) -> InputOutputShares:
        """The shares if trade were `net`, (origin, destination, sector), with the other tables."""
        if self.by_sector is None:
            return _without_links(net, self.tariffs)
        gross, shares = _trade_shares(net, self.tariffs)
        return replace(
            self.tables, gross=gross, net=shares, deficit=_deficits(net) / self.tables.total
        )


def _trade(table: Table, notes: list[str]) -> tuple[Grid, Array, Array]:
    """The flows' grid, and their values and tariffs as (origin, destination, sector)."""
    regions, sectors = distinct_labels(table, *PAIRS), distinct_labels(table, "sector")
    if len(regions) < 2:
        raise InputError(f"{table.source} has only one region. A model needs two or more.")
    grid = Grid.of(table, origin=regions, destination=regions, sector=sectors)
    flows = values_of(grid, notes)
    bought = flows.clip(0).sum(axis=0)
    review_negatives(grid, flows, bought, "the buyer's spending", notes, "set to zero")
    require_connected(flows.clip(0).sum(axis=2), grid)
    tariffs: Array = np.zeros(flows.shape)
    if table.find("tariff"):
        tariffs = grid.array(table.fractions("tariff"), fill=0.0)
    net = flows.clip(0)
    if (empty := ~np.einsum("iis->is", net).any(axis=1)).any():
        notes.append(no_own_flows(np.array(grid.axes["origin"])[empty]))
    notes += flow_doubts(grid, net, tariffs)
    return grid, net, tariffs


def _trade_shares(flows: Array, tariffs: Array) -> tuple[Markets, Markets]:
    """Flows with and without tariffs over the buyer's spending on the sector.

    A good that nobody supplies to a region is made at home.
    """
    taxed = flows * (1 + tariffs)
    spending = taxed.sum(axis=0)
    gross, net = (shares(each, spending).transpose(2, 0, 1).copy() for each in (taxed, flows))
    at, sector = np.nonzero(spending == 0)
    gross[sector, at, at], net[sector, at, at] = 1.0, 1 / (1 + tariffs[at, at, sector])
    return Markets(gross), Markets(net)


def _deficits(flows: Array) -> Array:
    return np.asarray(flows.sum(axis=(0, 2)) - flows.sum(axis=(1, 2)))


def _implied_output(net: Markets, input_shares: Array, final: Array) -> Array:
    """Output, (sector, region), that meets final spending at baseline prices."""
    output = np.zeros_like(final)
    for _ in range(500):
        spending = final + np.einsum("ris,sr->ir", input_shares, output)
        exports = (net.foreign @ spending[:, :, None])[:, :, 0]
        output, before = exports + net.own * spending, output
        if (np.abs(output - before) <= 1e-14 * np.abs(output)).all():
            break
    return output


def _accounts(
    net: Array, tariffs: Array, used: Array, added: Array, consumed: Array
) -> dict[str, tuple[Array, Array]]:
    """Each account, (region, sector), as the flows have it and as the other tables do."""
    return {
        "output": (net.sum(axis=1), used.sum(axis=1) + added),
        "use": ((net * (1 + tariffs)).sum(axis=0), used.sum(axis=2) + consumed),
    }


def _misreadings(
    tables: Sequence[Table], net: Array, tariffs: Array, used: Array, added: Array, consumed: Array
) -> list[str]:
    """A warning if the tables would add up far better when read in another way."""

    def gap(*parts: Array) -> float:
        return float(sum(np.abs(a - b).sum() for a, b in _accounts(*parts).values()) / net.sum())

    given = {"net": net, "tariffs": tariffs, "used": used, "added": added, "consumed": consumed}
    if (now := gap(*given.values())) < NOTABLE_GAP:
        return []
    flows, inputs, value_added, final = (table.source for table in tables)
    readings: dict[str, dict[str, Array]] = {
        f"origin and destination were swapped in {flows}": {
            "net": net.swapaxes(0, 1),
            "tariffs": tariffs.swapaxes(0, 1),
        },
        f"input and sector were swapped in {inputs}, where sector is the buyer": {
            "used": used.swapaxes(1, 2)
        },
        f"{value_added} and {final} changed places": {"added": consumed, "consumed": added},
        f"the values in {flows} were divided by one plus the tariff, to make them net": {
            "net": net / (1 + tariffs)
        },
    }
    least, reading = min((gap(*(given | own).values()), text) for text, own in readings.items())
    if least > now / 3:
        return []
    return [
        f"The tables would add up far better if {reading}: their gaps would fall from "
        f"{100 * now:.2g}% of all flows to {100 * least:.2f}%. The results use them as given."
    ]


def _imbalances(
    grid: Grid, sides: dict[str, tuple[Array, Array]], notes: list[str]
) -> list[Exhibit]:
    """The cells in which the flows and the other tables disagree; sides are (region, sector)."""
    regions, sectors = (np.array(labels, dtype=object) for labels in grid.axes.values())
    frames = []
    for account, (traded, booked) in sides.items():
        gap = (booked - traded) / traded.sum(axis=1, keepdims=True)
        at = np.nonzero(np.abs(gap) > NOTABLE_GAP)
        columns = {"region": regions[at[0]], "sector": sectors[at[1]], "account": account}
        values = {"in flows": traded[at], "in other tables": booked[at], "gap, %": 100 * gap[at]}
        frames.append(pd.DataFrame(columns | values))
    frame = pd.concat(frames).sort_values("gap, %", key=abs, ascending=False, kind="stable")
    if frame.empty:
        return []
    region, sector, account, *_, gap = frame.iloc[0]
    notes.append(
        f"The tables do not add up in {len(frame):,} of their accounts. The largest gap is in the "
        f"{account} of {sector} in {region}: {gap:+.3g}% of the region's total. The model keeps "
        "the tables' shares, solves for the levels at which they balance, and starts from there."
    )
    note = "The gap is in percent of the region's total in the flows."
    return [Exhibit("imbalances", "The largest gaps between the tables", frame.head(15), note)]


def _without_links(net: Array, tariffs: Array) -> InputOutputShares:
    """Value added is sales, and final spending is purchases."""
    sales, spending = net.sum(axis=1), (net * (1 + tariffs)).sum(axis=0)
    total = sales.sum()
    return InputOutputShares(
        *_trade_shares(net, tariffs),
        None,
        np.ones(sales.T.shape),
        (spending.T / spending.sum(axis=1)).copy(),
        (sales.T / total).copy(),
        sales.sum(axis=1) / total,
        _deficits(net) / total,
        total,
    )


def read_flows_alone(flows: Table) -> InputOutputBaseline:
    """A world without input links."""
    notes = review_all(flows)
    grid, net, tariffs = _trade(flows, notes)
    return InputOutputBaseline(_without_links(net, tariffs), grid, None, net, tariffs, notes, [])


def read_baseline(
    flows: Table, inputs: Table, value_added: Table, final: Table
) -> InputOutputBaseline:
    """Validate the tables and take their shares."""
    given = flows, inputs, value_added, final
    notes = [*period_doubts(*given), *review_all(*given)]
    grid, net, tariffs = _trade(flows, notes)
    regions, sectors = grid.axes["origin"], grid.axes["sector"]
    grids = [
        Grid.of(inputs, region=regions, input=sectors, sector=sectors),
        Grid.of(value_added, region=regions, sector=sectors),
        Grid.of(final, region=regions, sector=sectors),
    ]
    axes = grids[1].axes
    used, added, consumed = (values_of(each, notes) for each in grids)
    for table, values in ((inputs, used), (value_added, added), (final, consumed)):
        notes += out_of_scale((table.source, values.sum()), (flows.source, net.sum()), 0.01, 20)
    costs = used.sum(axis=1) + added
    review_negatives(grids[0], used, costs[:, None], "the sector's costs", notes)
    review_negatives(grids[1], added, costs, "the sector's costs", notes)
    review_negatives(grids[2], consumed, consumed.sum(axis=1)[:, None], "final spending", notes)
    for table, values in ((value_added, added), (final, consumed)):
        if (none := values.sum(axis=1) <= 0).any():
            where = cells_named(none, {"region": regions})
            raise InputError(f"{table.source} has no positive total for {where}. Add its rows.")

    accounts = _accounts(net, tariffs, used, added, consumed)
    spending, demand = accounts["use"]
    notes[:0] = _misreadings(given, net, tariffs, used, added, consumed)
    exhibits = _imbalances(grids[1], accounts, notes)
    gross_shares, net_shares = _trade_shares(net, tariffs)
    if (unsupplied := (spending == 0) & (demand != 0)).any():
        notes.append(
            f"{flows.source} shows no supplier for goods that the other tables use, so they are "
            f"taken to be made at home: {cells_named(unsupplied, axes)}."
        )

    input_shares, labor_shares = shares(used, costs[:, None]), shares(added, costs) + (costs == 0)
    output = _implied_output(net_shares, input_shares, consumed.T.copy())
    if (bad := ~(output.T >= 0) | (1e6 * added.sum() < output.T)).any():
        raise InputError(
            f"The tables imply a negative or unbounded output for {cells_named(bad, axes)}. Look "
            f"for negative uses or no value added there, in {inputs.source} and {final.source}."
        )
    if (costless := (costs == 0) & (output.T > 0)).any():
        notes.append(
            "Some sectors sell but have no inputs and no value added, so they are taken to use "
            f"labour alone: {cells_named(costless, axes)}."
        )
    if (idle := output.T == 0).any():
        notes.append(f"Some sectors sell nothing, and stay so: {cells_named(idle, axes)}.")
    total = added.sum()
    tables = InputOutputShares(
        gross_shares,
        net_shares,
        input_shares if input_shares.any() else None,
        labor_shares.T.copy(),
        (consumed.T / consumed.sum(axis=1)).copy(),
        output / (labor_shares.T * output).sum(),
        added.sum(axis=1) / total,
        _deficits(net) / total,
        total,
    )
    return InputOutputBaseline(tables, grid, grids[1], net, tariffs, notes, exhibits)
