"""The analytical bias of three-way PPML (Weidner and Zylkin 2021).

Once the pair effects are profiled out, noise in each exporter's and importer's period effects
biases the coefficients by an amount of the same order as their standard errors. For one such unit,
sum over its pairs, with S the residuals, θ the periods' shares of the pair's fitted total, and u
the fitted flows times the regressor net of all effects:

    H = Σ diag(μ) - μθ'      Ω = Σ SS'      G = Σ uθ' + θu' - diag(u)
    bias of the score = -tr(H⁺ Σ uS') + tr(G H⁺ Ω H⁺) / 2

The paper has a pair effect for each direction. When both directions share one, a region's exporter
and importer effects are tied together, and the same expansion is applied to them as one unit.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array, Positions
from ...data_schemas.core.errors import InputError
from ..inference.sandwich import regions
from ..regression.design import Design
from ..regression.fixed_effects import is_nested, reciprocal, sum_by
from ..regression.gravity_structure import GravityStructure, ranks
from ..regression.poisson import Fit


def _units(
    design: Design, layout: GravityStructure, pair: Positions, sides: tuple[str, str]
) -> Positions:
    """The unit of each row's exporter effect and of its importer effect, (2, rows)."""
    market, _, origin, destination = np.unravel_index(layout.cells, layout.shape)
    if is_nested(pair, origin) and is_nested(pair, destination):
        destination = destination + layout.shape[2]
    else:
        named = replace(design.rows, columns={"origin": sides[0], "destination": sides[1]})
        origin, destination, _ = regions(named)
        ends = (np.minimum(origin, destination), np.maximum(origin, destination))
        if not all(is_nested(pair, end) for end in ends):
            raise InputError(
                "The analytical bias correction needs a fixed effect for each pair, but here "
                "different pairs share one. Use exporter^importer, or leave the correction out."
            )
    units = np.stack([origin, destination]) * layout.shape[0] + market
    return np.reshape(pd.factorize(units.ravel())[0], (2, -1)).astype(np.intp)


def three_way_bias(design: Design, layout: GravityStructure, fit: Fit) -> Array:
    """The estimated bias, to be subtracted from the coefficients."""
    assert layout.pair is not None and layout.sides is not None
    pair = layout.pair
    unit = _units(design, layout, pair, layout.sides)
    effect = np.stack([layout.exporter, layout.importer + layout.exporter.max() + 1])
    slot = ranks(effect, unit)
    partner = ranks(pd.factorize((unit * (pair.max() + 1) + pair).ravel())[0], unit.ravel())
    _, partners, slots = shape = (unit.max() + 1, partner.max() + 1, slot.max() + 1)
    cells = (unit.ravel() * partners + partner) * slots + slot.ravel()
    own = unit[0] == unit[1]

    def by_pair(values: Array) -> Array:  # (unit, partner, slot)
        return sum_by(cells, np.tile(values, 2), int(np.prod(shape))).reshape(shape)

    def diagonal(values: Array) -> Array:  # (unit, slot, slot); an own flow fills two slots
        total = by_pair(values).sum(axis=1)[:, :, None] * np.eye(slots)
        np.add.at(total, (unit[:, own], slot[:, own], slot[::-1, own]), values[own])
        return np.asarray(total)

    mean, scores = fit.curvature, by_pair(fit.scores)
    shares = by_pair(mean / np.bincount(pair, mean)[pair])
    plain = diagonal(mean)
    scale = np.sqrt(reciprocal(np.einsum("uss->us", plain)))
    scale = scale[:, :, None] * scale[:, None]
    values, vectors = np.linalg.eigh((plain - by_pair(mean).mT @ shares) * scale)
    inverse = (vectors * reciprocal(values * (values > 1e-10))[:, None]) @ vectors.mT * scale
    moves = scores @ inverse
    noise = moves.mT @ moves
    bias = np.empty(len(fit.coefficients))
    for at, column in enumerate(fit.within.T):
        tilted = by_pair(mean * column)
        third = 2 * tilted.mT @ shares - diagonal(mean * column)
        bias[at] = (third * noise).sum() / 2 - (tilted * moves).sum()
    count = min(layout.shape[2:])
    return np.asarray(fit.root @ (fit.root.T @ bias) * count / (count - 1))
