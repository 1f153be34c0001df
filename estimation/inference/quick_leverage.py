"""A quick stand-in for the jackknife, by which every large fit checks its usual errors.

Effects that are nested in the clusters are removed exactly. Of the other effects' hat matrix only
the diagonal h is kept. Leaving out a cluster is then a regression on its own rows, with weights
divided by 1 - h. With pair effects and clusters by directed pair, that is the jackknife with each
period's effects inverted apart. On the WTO panel its errors are within about 5% of the full
jackknife's, and within about 10% when both directions share a cluster.
"""

from collections.abc import Mapping, Sequence
from itertools import combinations
from typing import TypeAlias

import numpy as np

from ...data_schemas.core.arrays import Array, Positions
from ..regression.fixed_effects import (
    Absorber,
    Effect,
    Sloped,
    components,
    cross_groups,
    is_nested,
    merge_effects,
    reciprocal,
    sum_by,
)
from ..regression.gravity_structure import ranks
from ..regression.poisson import Fit
from .leverage import Deletions, Effort, delete_exactly, rows_by_size
from .sandwich import group_sums

ROWS_SAMPLED = 5_000
MOST_LEVERAGE = 0.9
CELLS_AT_ONCE = 30_000
CELLS_A_ROW = 10
WORK_A_ROW = 1000

Scaled: TypeAlias = Mapping[Sloped, Array]
"""Effects, with one over the weight of each of their groups."""


def _rows_of_a_cluster_meet(
    weights: Array, crossing: Scaled, clusters: Positions, limit: float
) -> bool:
    """Whether, in a heavy cluster, a row's fellows hold more than `limit` of its groups' weight."""
    totals = sum_by(clusters, weights)
    count = min(len(totals), max(1, ROWS_SAMPLED * len(totals) // len(weights)))
    heavy = np.zeros(len(totals), dtype=bool)
    heavy[np.argpartition(totals, -count)[-count:]] = True
    rows = np.flatnonzero(heavy.take(clusters))
    own, mass, shares = clusters[rows], weights[rows], np.zeros(len(rows))
    for effect, scales in crossing.items():
        codes = effect.codes[rows]
        both = cross_groups(own, codes)
        shares += (sum_by(both, mass)[both] - mass) * scales[codes]
    return bool((sum_by(own, mass * shares, len(totals)) > limit * totals).any())


def _invert(table: Array, links: Array, scales: Array) -> None:
    """Turn some blocks' weights into the parts of each row's leverage, in place.

    `table` holds the weights that the first effect's groups share with the others, and `links`
    those that the others share. `scales` is one over the first's totals. Per unit of weight, a
    row's leverage is then its entries in `scales` and `table`, and twice those in `links`.
    """
    from scipy.linalg.lapack import dpotrf, dtrtri

    shares, totals = table * scales[..., None], table.sum(axis=1)
    matrices = links + links.mT
    matrices -= table.mT @ shares
    np.einsum("bii->bi", matrices)[:] += np.where(totals > 0, totals * (1 + 1e-9), 1)
    for matrix in matrices.mT:  # LAPACK's order, so that it works in place
        dpotrf(matrix, lower=True, overwrite_a=True)
        dtrtri(matrix, lower=True, overwrite_c=True)
    np.matmul(matrices, matrices.mT, out=links)
    np.matmul(shares, links, out=table)
    scales += np.einsum("bgh,bgh->bg", table, shares)
    table *= -2
    table += np.einsum("bii->bi", links)[:, None]


def _leverage_by_blocks(given: Sequence[Sloped], weights: Array, fewest: int) -> Array | None:
    """Each row's leverage, if the effects fall into `fewest` or more blocks of a modest size."""
    first, *others = effects = [effect.codes for effect in given]
    sizes = [effect.count for effect in given]
    count, block = components(*effects)
    if not fewest <= count <= len(weights) / 100:
        return None
    if sizes[0] * sum(sizes[1:]) > CELLS_A_ROW * count * len(weights):
        return None
    homes = [np.zeros(size, dtype=np.intp) for size in sizes]
    for home, codes in zip(homes, effects, strict=True):
        home[codes] = block
    down, places = (ranks(np.arange(len(h)), h) for h in (homes[0], np.concatenate(homes[1:])))
    height, width = down.max() + 1, places.max() + 1
    cells = count * max(height, width) * width / len(weights)
    if cells > CELLS_A_ROW or cells * width > WORK_A_ROW:
        return None
    down, ends = homes[0] * height + down, np.cumsum(sizes[1:-1], dtype=int)
    across = list(zip(np.split(places, ends), others, strict=True))
    shared = [(down * width).take(first) + place.take(codes) for place, codes in across]
    linked = [
        (block * width + np.take(*a)) * width + np.take(*b) for a, b in combinations(across, 2)
    ]
    del block
    table, links = np.zeros((count, height, width)), np.zeros((count * bool(linked), width, width))
    for totals, positions in ((table, shared), (links, linked)):
        for own in positions:
            np.add.at(totals.reshape(-1), own, weights)
    scales = reciprocal(table.sum(axis=2) / len(others))
    step = max(1, CELLS_AT_ONCE // table[0].size)
    for at in range(0, count, step):
        part = slice(at, at + step)
        room = links[part] if linked else np.zeros((len(table[part]), width, width))
        _invert(table[part], room, scales[part])
    leverage = table.take(shared.pop())
    for own in shared:
        leverage += table.take(own)
    for own in linked:
        leverage += 2 * links.take(own)
    leverage += scales.take(down).take(first)
    leverage *= weights
    return np.asarray(leverage)


def _shares(effect: Sloped, scales: Array, weights: Array) -> Array:
    """Each row's leverage under one effect alone."""
    shares = scales.take(effect.codes)
    shares *= weights
    if effect.slopes.size:
        shares *= (effect.orthonormal(weights) ** 2).sum(axis=0)
    return shares


def _one_less_leverage(effects: Scaled, weights: Array) -> Array:
    """One less each row's leverage.

    Where the effects are too large to invert, the largest is taken apart from the rest, as a pair
    effect can be. Failing that, a row's largest share of any group stands in, which errs low.
    """
    given = list(effects)
    for apart in (0, 1):
        rest = given[apart:]
        if len(rest) < 2 or any(effect.slopes.size for effect in rest):
            continue
        leverage = _leverage_by_blocks(rest, weights, fewest=1 + apart)
        if leverage is not None and np.isfinite(leverage.sum()):
            left = np.subtract(1, leverage, out=leverage)
            if apart:
                left *= 1 - _shares(given[0], effects[given[0]], weights)
            return np.clip(left, 1e-6, 1, out=left)
    most = np.zeros(len(weights))
    for effect, scales in effects.items():
        np.maximum(most, _shares(effect, scales, weights), out=most)
    return np.clip(np.subtract(1, most, out=most), 1e-6, 1, out=most)


def _remove(effects: Sequence[Sloped], columns: Array, weights: Array) -> None:
    """Replace `columns` (rows, terms) by their residuals. One plain effect needs no sorting."""
    if len(effects) == 1 and not effects[0].slopes.size:
        codes = effects[0].codes
        scales = reciprocal(sum_by(codes, weights))
        for column in columns.T:
            column -= (scales * sum_by(codes, weights * column)).take(codes)
    elif effects:
        columns[:] = Absorber(effects).demean(columns, weights, 1e-4)


def quick_deletions(
    fit: Fit, effects: Sequence[Effect], clusters: Positions, effort: Effort
) -> Deletions | None:
    """Roughly the estimate less the estimate without each cluster; None where this cannot tell.

    A cluster that holds nearly all the information on some term gets an exact projection, as far
    as the effort allows.
    """
    nested: list[Sloped] = []
    crossing: dict[Sloped, Array] = {}
    for effect in merge_effects(effects):
        if is_nested(effect.codes, clusters):
            nested.append(effect)
        else:
            crossing[effect] = reciprocal(sum_by(effect.codes, fit.curvature))
    if _rows_of_a_cluster_meet(fit.curvature, crossing, clusters, effort.negligible):
        return None
    weights, columns = _one_less_leverage(crossing, fit.curvature), fit.whitened
    np.divide(fit.curvature, weights, out=weights)
    _remove(nested, columns, weights)
    columns *= np.sqrt(weights, out=weights)[:, None]
    residuals = np.divide(weights, fit.curvature, out=weights, where=fit.curvature > 0)
    residuals *= fit.scores
    changes = group_sums(columns, clusters, weights=residuals)
    shares = sum_by(clusters, np.einsum("rk,rk->r", columns, columns, out=residuals))
    most = np.zeros(len(shares))
    for rows in rows_by_size(clusters, shares > effort.negligible):
        own, x = clusters[rows[:, 0]], columns[rows]
        if x.shape[1] > x.shape[2]:
            x = np.asarray(np.linalg.qr(x, mode="r"))
        values, vectors = np.linalg.eigh(x @ x.mT)
        most[own], turned = values[:, -1], vectors.mT @ x
        gains = 1 / (1 - np.minimum(values, MOST_LEVERAGE))
        changes[own] += (turned.mT @ (gains[..., None] * (turned @ changes[own, :, None])))[..., 0]
    lone = np.zeros(len(fit.coefficients), dtype=bool)
    rough = Deletions(changes @ fit.root.T, lone, "by an approximation to the leverage")
    affordable = 4 * effort.projections // max(4, columns.shape[1])
    doubtful = np.flatnonzero(most > MOST_LEVERAGE)
    chosen = doubtful[np.argsort(-most[doubtful])[:affordable]]
    return delete_exactly(fit, effects, clusters, chosen, rough, 1e-4)
