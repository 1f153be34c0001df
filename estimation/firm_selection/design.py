"""From the tables of constrained gravity to its arrays.

The constraints need every pair's covariates. The regression uses only some pairs' flows.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array, Positions
from ...data_schemas.core.errors import InputError, counted
from ...data_schemas.tables.grid import Grid
from ...data_schemas.tables.intake import Data, as_table
from ...data_schemas.tables.table import Table
from ...model.firm_selection.equations import Space
from ...model.firm_selection.region_pairs import distance_column, region_grid, with_own_distance
from ..core.outcome_scale import scale_of
from ..regression.collinearity import magnitudes
from ..regression.design import Design, build_design
from ..regression.fixed_effects import demean
from ..regression.formula import Formula, column_name, parse_formula
from ..regression.terms import evaluate, numeric

_EVERY_PAIR = (
    "The constraints need the covariates of every pair of regions, each region with itself too. "
    "Add the rows and leave unknown flows empty, or build them with region_pairs. To keep rows out "
    "of the regression, put where on the estimate and not on the table."
)


@dataclass(frozen=True, eq=False)
class Sample:
    """The regression's rows: their `design`, with the flows as its outcome, and their `cells`."""

    space: Space
    pairs: Grid
    regions: Grid
    design: Design
    cells: Positions


def _read_formula(formula: str, table: Table) -> Formula:
    parsed = parse_formula(formula)
    if parsed.groupings or parsed.endogenous or not parsed.intercept or not parsed.regressors:
        raise InputError(
            "Constrained gravity takes the flow and its trade-cost covariates, as in value ~ "
            "log(distance) + border. The constraints stand in for fixed effects, the constant "
            "stays, and there are no instruments."
        )
    scale = scale_of(table, parsed.outcome)
    # Only where neither its definition nor the data can tell is the name taken as a hint.
    if scale.logged or (scale.kind == "unknown" and re.match(r"(?i)(log|ln)[_.]", parsed.outcome)):
        raise InputError(
            f"'{parsed.outcome}' looks like a log. Give the flow in levels: the estimator takes "
            "the log itself."
        )
    return parsed


def _require_covariates(table: Table, parsed: Formula) -> None:
    """Name the cell behind any covariate that is missing or not finite."""
    texts = dict.fromkeys(factor.expression for term in parsed.regressors for factor in term)
    sources = {text: table.ingredients((text,) if text in table.frame else text) for text in texts}
    if table.find("distance") or table.find("dist"):
        name = distance_column(table)
        if any(name in columns for columns in sources.values()):
            remedy = (
                'Correct it. For own distances, own_distance = "nearest" or "area" builds them.'
            )
            table.numbers(name, above=0, remedy=remedy)
    for text, columns in sources.items():
        values = evaluate(table, text)
        bad = pd.isna(values) if values.dtype == object else ~np.isfinite(values)
        if bad.any():
            raw = sorted(columns - set(table.derived))
            empty = [name for name in raw if table.frame[name].isna().to_numpy()[bad][0]]
            raise table.error(
                (empty or raw or [text])[0],
                bad,
                f"the covariate {text} is missing or not finite",
                "The constraints need it for every pair, even one with no flow. A log needs a "
                "positive number.",
            )


def read_sample(
    formula: str,
    data: Data,
    regions: Data,
    *,
    where: str | None,
    cluster: str | Sequence[str] | None,
    own_distance: str,
    own_flows: bool,
    drop_zeros: bool,
) -> Sample:
    """Validate the tables, and account for each row that the regression leaves out."""
    by_region = region_grid(regions)
    names, remedy = by_region.axes["region"], "Every region needs a positive one."
    population, productivity = (
        by_region.array(by_region.table.numbers(role, above=0, remedy=remedy))
        for role in ("population", "productivity")
    )
    pairs = Grid.of(as_table(data), origin=names, destination=names)
    pairs.array(np.zeros(len(pairs.cells)), remedy=_EVERY_PAIR)
    parsed = _read_formula(formula, pairs.table)
    if own_distance != "given":
        pairs = with_own_distance(pairs, by_region, own_distance)
    table = pairs.table
    _require_covariates(table, parsed)
    whole = build_design(replace(parsed, outcome="0"), table)
    read = set().union(*map(table.ingredients, whole.expressions.values()))
    if own_distance != "given" and distance_column(table) not in read:
        raise InputError(
            f"own_distance rebuilds the column '{distance_column(table)}', which the formula does "
            'not use. Name the right one with columns = { distance = "..." }, and take its log in '
            "the formula or with derive."
        )
    covariates = np.stack([pairs.array(column) for column in whole.regressors.values.T[1:]])
    space = Space(names, population, productivity, whole.regressors.names[1:], covariates)

    flows = numeric(table, parsed.outcome, "the flow")
    design = replace(whole, formula=parsed, outcome=flows)
    design = design.without(np.isnan(flows), "no observed flow: used in the constraints only")
    design = _select_rows(design, where, cluster)
    if not own_flows:
        own = pairs.cells[design.positions] % (len(names) + 1) == 0
        design = design.without(own, "own flow, with own_flows = false")
    if (bad := (design.outcome < 0) | np.isinf(design.outcome)).any():
        raise design.rows.error(
            column_name(parsed.outcome) or parsed.outcome,
            bad,
            "a flow must be finite and not negative",
            "Give flows in levels, and leave a missing one empty.",
        )
    if not design.outcome.any():
        raise InputError(
            f"'{parsed.outcome}' is zero in every row used, so there is nothing to fit."
        )
    if drop_zeros:
        design = design.without(design.outcome == 0, "zero flow")
    return Sample(space, pairs, by_region, design, pairs.cells[design.positions])


def _select_rows(design: Design, where: str | None, cluster: str | Sequence[str] | None) -> Design:
    """The design's rows that meet the condition, with their clusters."""
    if where is not None:
        held = design.data.condition(where)
        design = design.without(held[design.positions] == 0, f"outside the condition {where}")
        if (unknown := np.isnan(held[design.positions])).any():
            reason = f"a missing value leaves {where} undecided"
            note = f"Left out {counted(int(unknown.sum()), 'row')}: {reason}. Check those rows."
            design = replace(design.without(unknown, reason), warnings=(note,))
    if not cluster:
        return design
    grouped = build_design(Formula("", "0", ()), design.rows, cluster=cluster)
    before = design.positions
    for reason, rows in grouped.left_out:
        design = design.without(np.isin(design.positions, before[rows]), reason)
    return replace(design, clusters=grouped.clusters, warnings=design.warnings + grouped.warnings)


def fixed_effects_start(sample: Sample) -> Array:
    """Step 1: least squares on positive flows, with origin and destination effects.

    A term that the effects absorb starts from zero.
    """
    positive = sample.design.outcome > 0
    ends = np.divmod(sample.cells[positive], len(sample.space.regions))
    codes = [np.unique(end, return_inverse=True)[1] for end in ends]
    values = sample.design.regressors.values[positive, 1:]
    scale = magnitudes(values)
    within = demean(
        np.column_stack([np.log(sample.design.outcome[positive]), values / scale]), codes
    )
    within[:, np.abs(within).max(axis=0) < 1e-7] = 0
    return np.asarray(np.linalg.lstsq(within[:, 1:], within[:, 0], rcond=1e-7)[0] / scale)
