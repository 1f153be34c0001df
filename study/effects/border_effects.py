"""Bilateral border effects under several constrained gravity estimates, side by side."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError
from ...data_schemas.core.exhibits import Exhibit
from ...data_schemas.tables.grid import Grid
from ...data_schemas.tables.table import Table
from ...estimation.core.estimate import Estimate
from ...model.core.inputs import Quantity
from ...model.firm_selection.model import FirmSelection
from ...model.runtime.workers import Workers
from ...model.scenarios.change import Change
from ...model.scenarios.edits import POINT
from ...model.scenarios.plans import Plan
from ...model.scenarios.scenario import Scenario
from ...model.scenarios.solve_draws import solve_scenario


def _effects(model: FirmSelection, estimate: Estimate, covariate: str) -> Array:
    known = {str(term): Quantity(np.array([x])) for term, x in estimate.coefficients.items()}
    scenario = Scenario(model, Plan((Change(set={covariate: 0}),)), known, estimate)
    point = solve_scenario(scenario, covariate, Workers(1)).point
    state = {name: values[None] for name, values in point.items()}
    origins = slice(0, len(model.axes["region"]))
    return model.bilateral(scenario.inputs(POINT), state, origins)[
        "bilateral_border_effect"
    ].ravel()


def compare_border_effects(
    estimates: Mapping[str, Estimate], *, covariate: str = "border", numeraire: str | None = None
) -> Table:
    """Each pair's border effect under each of several estimates, with their moments.

    Args:
        estimates: Constrained gravity estimates on the same regions, by the heading of each.
        covariate: What is set to zero.
        numeraire: A region whose wage stays fixed, in place of world income per head.

    Returns:
        A row for each pair and a column of new over old flows for each estimate, at its point.
        The table's exhibits hold the columns' moments and correlations.
    """
    if not isinstance(estimates, Mapping) or not estimates:
        raise InputError('estimates takes estimates by heading, as in { "(1)" = "benchmark" }.')
    models = {name: FirmSelection(each, numeraire=numeraire) for name, each in estimates.items()}
    regions, *others = (list(model.axes["region"]) for model in models.values())
    if any(own != regions for own in others):
        raise InputError("The estimates cover different regions. Give them one table of regions.")
    effects = pd.DataFrame(
        {n: _effects(models[n], each, covariate) for n, each in estimates.items()}
    )
    scores = (effects - effects.mean()) / effects.std(ddof=0)
    moments = {
        "Minimum": effects.min(),
        "Maximum": effects.max(),
        "Mean": effects.mean(),
        "Standard deviation": effects.std(),
        "Median": effects.median(),
        "Skewness": (scores**3).mean(),
        "Kurtosis": (scores**4).mean(),
    }
    note = f"New over old flows of all {len(effects):,} pairs when {covariate} is set to zero."
    frames = {
        "moments": pd.DataFrame(moments).T.reset_index(names="Statistic"),
        "correlations": effects.corr().reset_index(names="Estimate"),
    }
    exhibits = tuple(
        Exhibit(f"border_effect_{name}", f"Bilateral border effects: {name}", frame, note)
        for name, frame in frames.items()
    )
    pairs = Grid.full(origin=regions, destination=regions).table.frame
    return Table(pd.concat([pairs, effects], axis=1), "the border effects", exhibits=exhibits)
