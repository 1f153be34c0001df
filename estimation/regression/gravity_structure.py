"""Recognise gravity's structure in a design's fixed effects."""

import itertools
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Positions
from .design import Design, Groups, groups
from .fixed_effects import components, is_nested

LEAST_FILLED = 0.05


@dataclass(frozen=True, eq=False)
class GravityStructure:
    """Each row's place in an array (market, period, origin, destination).

    Markets, such as sectors, share no fixed effect. Periods share only pair effects. `exporter`,
    `importer` and `pair` are the rows' fixed effects, and `sides` the columns that name the two
    regions, when they are known.
    """

    shape: tuple[int, int, int, int]
    cells: Positions
    exporter: Positions
    importer: Positions
    pair: Positions | None = None
    sides: tuple[str, str] | None = None


def ranks(inner: Positions, outer: Positions) -> Positions:
    """Each row's `inner` group, renumbered from zero within the `outer` group that holds it."""
    home = np.zeros(inner.max() + 1, dtype=np.intp)
    home[inner] = outer
    order = np.argsort(home, kind="stable")
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order)) - np.searchsorted(home[order], home[order])
    return rank[inner]


def _sides(design: Design, exporter: Groups, importer: Groups) -> tuple[str, str] | None:
    first = [name for name in exporter.columns if name not in importer.columns]
    second = [name for name in importer.columns if name not in exporter.columns]
    if len(first) == len(second) == 1 < len(exporter.columns):
        return first[0], second[0]
    roles = design.data.key_columns()  # the effects are ready-made columns such as exp_year
    return (
        (roles["origin"], roles["destination"]) if {"origin", "destination"} <= set(roles) else None
    )


def _arrange(
    design: Design, exporter: Groups, importer: Groups, pair: Groups | None
) -> GravityStructure | None:
    layer, sides = components(exporter.codes, importer.codes)[1], None
    if pair is None:
        market, period = np.zeros_like(layer), layer
        origin, destination = ranks(exporter.codes, layer), ranks(importer.codes, layer)
    else:
        if (sides := _sides(design, exporter, importer)) is None:
            return None
        origin, destination = (groups(design.data, [s]).codes[design.positions] for s in sides)
        if min(origin.min(), destination.min()) < 0:
            return None
        if not (is_nested(exporter.codes, origin) and is_nested(importer.codes, destination)):
            return None
        origin, destination = pd.factorize(origin)[0], pd.factorize(destination)[0]
        market = components(layer, pair.codes)[1]
        period = ranks(layer, market)
    markets, periods, rows, columns = (
        int(a.max()) + 1 for a in (market, period, origin, destination)
    )
    if len(design) < LEAST_FILLED * markets * periods * rows * columns:
        return None
    cells = ((market * periods + period) * rows + origin) * columns + destination
    fits = (
        np.bincount(cells).max() == 1
        and is_nested(layer * rows + origin, exporter.codes)
        and is_nested(layer * columns + destination, importer.codes)
        and (
            pair is None or is_nested((market * rows + origin) * columns + destination, pair.codes)
        )
    )
    shape, codes = (markets, periods, rows, columns), None if pair is None else pair.codes
    return (
        GravityStructure(shape, cells, exporter.codes, importer.codes, codes, sides)
        if fits
        else None
    )


def find_structure(design: Design) -> GravityStructure | None:
    """The layout under exporter-period, importer-period and perhaps pair effects, else None."""
    effects = design.fixed_effects
    if any(effect.slopes is not None for effect in effects):
        return None
    if len(effects) == 2:
        return _arrange(design, effects[0], effects[1], None)
    if len(effects) == 3:
        for exporter, importer, pair in itertools.permutations(effects):
            if layout := _arrange(design, exporter, importer, pair):
                return layout
    return None
