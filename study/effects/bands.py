"""Bands and other readings of a set of draws. Arrays of draws are (cells, draws)."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from ...data_schemas.core.arrays import Array, Mask

COLUMNS = ("low", "high", "positive", "joint_low", "joint_high", "low_error", "high_error")
_CHUNK = 2**16


def chunks(draws: Array, kept: Mask) -> Iterator[tuple[slice, Array]]:
    """The kept draws of a few cells at a time, so that the work stays in the cache."""
    rows, whole = max(1, _CHUNK // draws.shape[1]), kept.all()
    for first in range(0, len(draws), rows):
        part = slice(first, first + rows)
        yield part, np.asarray(draws[part]) if whole else draws[part][:, kept]


def _quantiles(ordered: Array, probabilities: Array) -> Array:
    place = np.clip(probabilities, 0, 1) * (ordered.shape[1] - 1)
    below, above = ordered[:, np.floor(place).astype(int)], ordered[:, np.ceil(place).astype(int)]
    return np.where(above == below, below, below + (above - below) * (place % 1))


def quantile_bands(draws: Array, kept: Mask, level: float, families: int = 0) -> dict[str, Array]:
    """Equal-tailed bands, the chance of a gain, and the Monte Carlo error of each band's ends.

    The error of a quantile is half the gap between the order statistics one binomial standard
    deviation to each side. With `families`, cell c belongs to family c % families, and the joint
    band widens each side of the family's bands by one factor until `level` of the draws lie inside
    all of them (the sup-t band of Montiel Olea and Plagborg-Møller, 2019, with quantile scales).
    """
    count, tail = int(kept.sum()), (1 - level) / 2
    step = np.sqrt(tail * (1 - tail) / count)
    around = np.add.outer([tail, 1 - tail], [0, -step, step]).reshape(-1)
    wanted = np.concatenate([around, [0, 0.5, 1]])
    table, positive = np.empty((len(draws), len(wanted))), np.empty(len(draws))
    reach = np.zeros((families, count))
    with np.errstate(all="ignore"):
        for part, values in chunks(draws, kept):
            ordered = np.sort(values, axis=1)
            table[part] = found = _quantiles(ordered, wanted)
            positive[part] = [count - row.searchsorted(0, "right") for row in ordered]
            if families:
                gaps = values - found[:, [7]]
                scales = 1 / (found[:, [0, 3]] - found[:, [7]])
                scales[~np.isfinite(scales)] = 0
                np.multiply(gaps, scales[:, :1], out=ordered)
                np.fmax(ordered, np.multiply(gaps, scales[:, 1:], out=gaps), out=gaps)
                for cell, row in enumerate(gaps, part.start):
                    np.fmax(reach[cell % families], row, out=reach[cell % families])
        low, high, least, middle, most = table[:, [0, 3, 6, 7, 8]].T
        bands = {"low": low, "high": high}
        bands["positive"] = np.where(np.isnan(middle), np.nan, positive / count)
        bands["low_error"] = (table[:, 2] - table[:, 1]) / 2
        bands["high_error"] = (table[:, 5] - table[:, 4]) / 2
        if families:
            factor = np.resize(np.quantile(reach, level, axis=1).clip(1), len(draws)) - 1
            bands["joint_low"] = np.maximum(low + factor * (low - middle), least)
            bands["joint_high"] = np.minimum(high + factor * (high - middle), most)
    return bands


def range_bands(point: Array, draws: Array, kept: Mask) -> dict[str, Array]:
    """The range over a confidence set, which holds for all cells at once."""
    low, high = point.copy(), point.copy()
    for part, values in chunks(draws, kept):
        low[part] = np.minimum(low[part], values.min(axis=1))
        high[part] = np.maximum(high[part], values.max(axis=1))
    return {"low": low, "high": high, "joint_low": low, "joint_high": high}


def _whiten(inputs: Array) -> tuple[Array, Array]:
    """Inputs (draws, k) as uncorrelated normal scores, and the root of their correlation."""
    from scipy.special import ndtri

    ranks = inputs.argsort(axis=0, kind="stable").argsort(axis=0)
    scores = ndtri((ranks + 0.5) / len(inputs))
    scores = (scores - scores.mean(axis=0)) / scores.std(axis=0)
    left, sizes, right = np.linalg.svd(scores / np.sqrt(len(inputs)), full_matrices=False)
    real = sizes > 1e-8
    left, sizes, right = left[:, real], sizes[real], right[real]
    return left @ right * np.sqrt(len(inputs)), (right.T * sizes) @ right


def central_draws(inputs: Array, level: float) -> Mask:
    """The share `level` of the draws (draws, k) that lie nearest their joint centre."""
    distance = (_whiten(inputs)[0] ** 2).sum(axis=1)
    return np.asarray(distance <= np.quantile(distance, level))


def variance_shares(inputs: Array, draws: Array, kept: Mask) -> Array:
    """Each input's share of each cell's variance, (cells, k), by Johnson's (2000) relative weights.

    Correlated inputs split what they explain together. What is left of 1 is curvature and
    interaction.
    """
    scores, root = _whiten(inputs[kept])
    shares = np.empty((len(draws), inputs.shape[1]))
    with np.errstate(all="ignore"):
        for part, values in chunks(draws, kept):
            slopes = values @ scores / len(scores)
            spread = np.where(np.ptp(values, axis=1) > 0, values.var(axis=1), np.nan)
            shares[part] = slopes**2 @ root**2 / spread[:, None]
    return shares


def unexplained_shares(inputs: Array, draws: Array, kept: Mask) -> Array:
    """The share of each cell's variance, (cells,), that no smooth function of the inputs explains.

    With noise in the flows this is the noise's part. The function is a polynomial in the inputs'
    normal scores, of the highest degree up to 4 that leaves twenty draws for each of its terms.
    """
    count, size = int(kept.sum()), inputs.shape[1]
    terms: Array = np.ones((count, 1))
    if size:
        scores = np.column_stack([terms, _whiten(inputs[kept])[0]])
        degree = max([1, *(d for d in (2, 3, 4) if 20 * math.comb(size + d, d) <= count)])
        picks = itertools.combinations_with_replacement(range(size + 1), degree)
        terms = np.column_stack([scores[:, pick].prod(axis=1) for pick in picks])
    basis, shares = np.linalg.qr(terms)[0], np.empty(len(draws))
    with np.errstate(all="ignore"):
        for part, values in chunks(draws, kept):
            left = ((values - values @ basis @ basis.T) ** 2).sum(axis=1) / (count - terms.shape[1])
            spread = np.where(np.ptp(values, axis=1) > 0, values.var(axis=1, ddof=1), np.nan)
            shares[part] = np.minimum(left / spread, 1)
    return shares
