"""Every pair of a set of regions, and the two usual measures of a region's distance to itself."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError, counted
from ...data_schemas.core.limits import check_regions
from ...data_schemas.geography.places import Places, own_distance
from ...data_schemas.tables.grid import Grid, distinct_labels
from ...data_schemas.tables.intake import Data, as_table
from ...data_schemas.tables.table import Table


def region_grid(regions: Data) -> Grid:
    """A table with one row for each of two regions or more."""
    table = as_table(regions, "the regions")
    names = distinct_labels(table, "region")
    check_regions(len(names), table.source)
    if len(names) < 2:
        raise InputError(f"{table.source} has only one region. Gravity needs two or more.")
    return Grid.of(table, region=names)


def _column(table: Table, role: str, *others: str) -> str:
    return next(filter(None, map(table.find, (role, *others))), None) or table.role(role)


def distance_column(table: Table) -> str:
    return _column(table, "distance", "dist")


def _quarter_to_nearest(distances: Array) -> Array:
    apart = np.where(np.eye(len(distances), dtype=bool), np.inf, distances)
    return np.asarray(apart.min(axis=1) / 4)


def with_own_distance(pairs: Grid, regions: Grid, measure: str) -> Grid:
    """The pairs with own distances by "nearest" or "area". Columns derived from distance follow."""
    table, count = pairs.table, len(regions.cells)
    name, own = distance_column(table), pairs.cells % (count + 1) == 0
    table.take(~own).numbers(name, above=0, remedy="Two regions need a positive distance.")
    distances = table.numbers(name, missing=True).copy()
    inner = quarter = _quarter_to_nearest(pairs.array(distances))
    if measure == "area":
        area = _column(regions.table, "area", "area_km2")
        inner = own_distance(regions.array(regions.table.numbers(area, above=0)))
        if not 0.005 < (usual := np.median(inner / (4 * quarter))) < 1:
            table = table.noting(
                f"By '{area}', the median region's own distance is {usual:.3g} times that to its "
                f"nearest neighbour. Check that the area is in the square of the unit of '{name}'."
            )
    distances[own] = inner[pairs.cells[own] // count]
    derived = {column: rule for column, rule in table.derived.items() if column != name}
    lookup, frame = table.following(table.values, {name: distances}), table.frame.copy(deep=False)
    for column in (name, *(c for c in derived if name in table.ingredients((c,)))):
        frame[column] = lookup(column)
    return replace(pairs, table=replace(table, frame=frame, derived=derived))


def region_pairs(regions: Data, *, flows: Data | None = None) -> Table:
    """Every pair of regions, with great-circle distances and a border dummy.

    Args:
        regions: Region, latitude and longitude, and optionally country.
        flows: Origin, destination and value for some of the pairs. The others' value is missing.

    Returns:
        `origin`, `destination`, `distance` in kilometres, `border` if there are countries, and
        `value` if there are flows. Own distance is a quarter of that to the nearest region.
    """
    grid = region_grid(regions)
    table, names = grid.table.take(np.argsort(grid.cells)), grid.axes["region"]
    distances = Places.of(table).distances()
    np.fill_diagonal(distances, _quarter_to_nearest(distances))
    if (twins := np.diag(distances) == 0).any():
        problem = "another region has the same coordinates"
        raise table.error(table.role("latitude"), twins, problem, "Give each its own.")
    frame = Grid.full(origin=names, destination=names).table.frame.assign(
        distance=distances.ravel()
    )
    if table.find("country"):
        country = table.labels("country")
        frame["border"] = (country[:, None] != country).ravel().astype(float)
    notes = table.notes
    if flows is not None:
        given = Grid.of(as_table(flows, "the flows"), origin=names, destination=names)
        values = given.table.numbers("value", at_least=0, missing=True)
        frame["value"], notes = given.array(values, fill=np.nan).ravel(), notes + given.table.notes
        if absent := len(frame) - len(values):
            notes += (
                f"{given.table.source} has no row for {counted(absent, 'pair')}. Their flows are "
                "missing, not zero.",
            )
    frame.index = pd.RangeIndex(1, len(frame) + 1)
    return Table(frame, f"the pairs of {table.source}", notes=notes)
