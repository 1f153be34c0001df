"""The values of a regression's fixed effects."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array, Positions
from ...data_schemas.core.errors import ComputationError, InputError
from ..core.estimate import Estimate
from ..regression.design import Design, Groups
from ..regression.fixed_effects import components, reciprocal, sum_by
from .refitting import Finished


@dataclass(frozen=True, eq=False)
class _EffectColumns:
    """One coefficient for each group, numbered in the order of `labels`, on the column `load`."""

    name: str
    labels: pd.Index
    codes: Positions
    load: Array | None = None


def fixed_effects(fit: Estimate) -> dict[str, "pd.Series[float]"]:
    """Each fixed effect's value in each group, in logs for `ppml` and `gamma`.

    The data fix only the sum of a row's effects. So the first effect carries the level, and each
    later one is zero in the first group of each set of groups that rows connect. Compare groups
    only within such a set: exporter^year within one year. Groups with no row used are absent.
    The slopes of pair[year] are under "pair[[year]]".

    Args:
        fit: From `ppml`, `gamma`, `ols` or `iv`.
    """
    finished = Finished.of(fit, "Finding the fixed effects' values")
    design = finished.design
    if not design.fixed_effects:
        raise InputError(f"'{finished.formula}' has no fixed effects. They go after a |.")
    parts = [part for effect in design.fixed_effects for part in _parts(design, effect)]
    values = _solve(parts, finished.index - design.regressors.values @ finished.coefficients)
    constants = [at for at, part in enumerate(parts) if part.load is None]
    for later in reversed(constants):
        for earlier in (at for at in constants if at < later):
            _move_level(parts[later].codes, values[later], parts[earlier].codes, values[earlier])
    return {
        part.name: pd.Series(own, part.labels, name=part.name)
        for part, own in zip(parts, values, strict=True)
    }


def _parts(design: Design, effect: Groups) -> list[_EffectColumns]:
    rows = design.rows
    first = np.unique(effect.codes, return_index=True)[1]
    keys = rows.frame[list(effect.columns)].iloc[first].reset_index(drop=True)
    keys = keys.sort_values(list(effect.columns))
    labels = pd.MultiIndex.from_frame(keys) if keys.shape[1] > 1 else pd.Index(keys.iloc[:, 0])
    codes, name = np.argsort(keys.index.to_numpy())[effect.codes], "^".join(effect.columns)
    slopes = () if effect.slopes is None else effect.slopes.T
    written = [
        text
        for each in design.formula.slopes
        if set(map(rows.column, each.columns)) == set(effect.columns)
        for text in each.expressions
    ]
    return [_EffectColumns(name, labels, codes)] * effect.intercept + [
        _EffectColumns(f"{name}[[{column}]]", labels, codes, load)
        for column, load in zip(written, slopes, strict=True)
    ]


def _solve(parts: Sequence[_EffectColumns], total: Array) -> list[Array]:
    """Coefficients whose sum in each row is `total`."""
    from scipy.sparse import csr_array, hstack
    from scipy.sparse.linalg import lsmr

    blocks: list[Any] = []
    rows, scales, centres = np.arange(len(total)), [], []
    constants = {part.name: at for at, part in enumerate(parts) if part.load is None}
    for part in parts:
        load = np.ones(len(total)) if part.load is None else part.load
        if part.load is not None and (owner := part.name.partition("[[")[0]) in constants:
            centre = sum_by(part.codes, load) / np.bincount(part.codes)  # a year is far from 0
            load = load - centre[part.codes]
            centres.append((constants[owner], len(blocks), centre))
        scales.append(np.sqrt(reciprocal(sum_by(part.codes, load**2))))
        blocks.append(csr_array((load * scales[-1][part.codes], (rows, part.codes))))
    matrix = hstack(blocks, format="csr")
    found = lsmr(matrix, total, atol=1e-13, btol=1e-13, conlim=0, maxiter=20_000)[0]
    if np.abs(matrix @ found - total).max() > 1e-6 * np.abs(total).max() + 1e-9:
        raise ComputationError(
            "The fixed effects' values could not be told apart, since few rows connect their "
            "groups. hatband.after.predict still gives their sum in each row."
        )
    pieces = np.split(found, np.cumsum([len(scale) for scale in scales])[:-1])
    values = [piece * scale for piece, scale in zip(pieces, scales, strict=True)]
    for constant, slope, centre in centres:
        values[constant] -= centre * values[slope]
    return values


def _move_level(codes: Positions, values: Array, other_codes: Positions, others: Array) -> None:
    """Make the first group of each connected set zero, and have the other effect make up for it."""
    count, sets = components(codes, other_codes)
    first = np.full(count, len(values))
    np.minimum.at(first, sets, codes)
    level = values[first][sets]
    values[codes] = values[codes] - level
    others[other_codes] = others[other_codes] + level
