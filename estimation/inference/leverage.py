"""What leaving out each cluster would do to the coefficients, without refitting.

Leaving out cluster g moves the coefficients by its influence with the residuals multiplied by
(I - H_gg)^-1, where the hat matrix H includes the fixed effects. That is exact for OLS, and one
Newton step for PPML. Large clusters take one projection each instead, with the same result.

When a three-way panel is too large to invert, each period's exporter and importer effects are
inverted apart. That is exact if pairs keep their shares of trade over time, and otherwise counts a
little too little leverage.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ...data_schemas.core.arrays import Array, Mask, Positions
from ..regression.fixed_effects import (
    Absorber,
    Effect,
    Sloped,
    as_sloped,
    components,
    cross_groups,
    indicators,
    is_nested,
    merge_effects,
    reciprocal,
    sum_by,
)
from ..regression.gravity_structure import ranks
from ..regression.poisson import Fit
from .leave_out import LONE, LeaveOut, affected_terms
from .sandwich import group_sums

CELLS_AT_ONCE = 500_000


@dataclass(frozen=True)
class Effort:
    """How much work the leverage may take.

    At most `cells` matrix entries are inverted. Failing that, the `projections` weightiest clusters
    get a projection each. A cluster whose leverage is below about `negligible` is not adjusted.
    """

    cells: float
    projections: int
    negligible: float = 0.0


@dataclass(frozen=True, eq=False)
class Deletions:
    """`changes` is (clusters, terms). `lone` marks terms that one cluster alone identifies.

    `shortcut` says in words how the leverage was approximated, if it was.
    """

    changes: Array
    lone: Mask
    shortcut: str = ""


def _unit_columns(effect: Sloped, weights: Array) -> Array:
    """An effect's weighted columns (width, rows), orthogonal and of length one in each group."""
    shares = weights * reciprocal(sum_by(effect.codes, weights))[effect.codes]
    return np.sqrt(shares) * effect.orthonormal(weights)


class _Inverse:
    """A generalised inverse of the fixed effects' Hessian, net of the `inner` effect.

    It is block diagonal, a dense block for each connected set of groups, all in one flat array.
    """

    def __init__(self, effects: Sequence[Positions], inner: Sloped | None) -> None:
        self.dummies, self.inner = indicators(effects), inner
        self.groups = self.dummies.indices.reshape(-1, len(effects))
        self.block = np.zeros(self.dummies.shape[1], dtype=np.intp)
        linking = [*effects, *([] if inner is None else [inner.codes])]
        self.block[self.groups] = components(*linking)[1][:, None]
        self.sizes = np.bincount(self.block)
        self.starts = np.cumsum([0, *self.sizes**2])
        self.column = ranks(np.arange(len(self.block)), self.block)
        self.row = self.starts[self.block] + self.column * self.sizes[self.block]
        self.flat = np.zeros(0)

    def compute(self, weights: Array) -> None:
        from scipy.linalg.lapack import dpotri, dpstrf
        from scipy.sparse import diags_array

        scale = np.sqrt(reciprocal(self.dummies.T @ weights))
        scaled = diags_array(np.sqrt(weights)) @ self.dummies @ diags_array(scale)
        factors = [(1, scaled)]
        if self.inner is not None:
            homes = indicators([self.inner.codes]).T
            for shares in _unit_columns(self.inner, weights):
                factors.append((-1, (homes @ diags_array(shares) @ scaled).tocsr()))
        self.flat = np.zeros(self.starts[-1])
        for sign, factor in factors:
            transposed = factor.T.tocsr()
            for start in range(0, len(scale), 1000):
                part = (transposed[start : start + 1000] @ factor).tocoo()
                self.flat[self.row[part.row + start] + self.column[part.col]] += sign * part.data
        alone = self.sizes[self.block] == 1
        entries = self.flat[self.row[alone]]
        self.flat[self.row[alone]] = scale[alone] ** 2 * reciprocal(entries * (entries > 1e-11))
        members, ends = np.argsort(self.block, kind="stable"), np.cumsum(self.sizes)
        for block in np.flatnonzero(self.sizes > 1):
            start, size = self.starts[block], self.sizes[block]
            own = members[ends[block] - size : ends[block]]
            matrix = self.flat[start : start + size**2].reshape(size, size)
            factor, order, rank, _ = dpstrf(matrix.T, tol=1e-11)
            kept = order[:rank] - 1 if matrix.diagonal().max() > 1e-11 else order[:0]
            matrix[:] = 0
            if len(kept):
                upper = np.triu(dpotri(factor[:rank, :rank], overwrite_c=True)[0])
                upper[np.diag_indices(rank)] /= 2
                upper *= scale[own[kept]]
                upper *= scale[own[kept], None]
                matrix[np.ix_(kept, kept)] = upper + upper.T

    def between(self, rows: Positions) -> Array:
        """z_a' inverse z_b for rows a and b of each set: (sets, size) to (sets, size, size)."""
        groups = self.groups[rows]
        block = self.block[groups[..., 0]]
        linked = block[:, :, None] == block[:, None, :]
        total = np.zeros(linked.shape)
        for left in np.moveaxis(self.row[groups], -1, 0):
            for right in np.moveaxis(self.column[groups], -1, 0):
                total += self.flat.take(left[:, :, None] + right[:, None, :], mode="clip")
        return np.where(linked, total, 0.0)


def rows_by_size(codes: Positions, wanted: Mask) -> Iterator[Positions]:
    """The rows of each wanted group, as arrays (groups, size) of groups with the same size."""
    rows = np.flatnonzero(wanted.take(codes))
    order = rows[np.argsort(codes[rows], kind="stable")]
    sizes = np.bincount(codes[rows], minlength=len(wanted))
    starts = np.cumsum(sizes) - sizes
    for size in np.unique(sizes[wanted]):
        own, step = starts[wanted & (sizes == size)], max(1, CELLS_AT_ONCE // size**2)
        for at in range(0, len(own), step):
            yield order[own[at : at + step, None] + np.arange(size)]


def _by_blocks(
    fit: Fit,
    clusters: Positions,
    sets: Iterator[Positions],
    inner: Sloped | None,
    inverse: _Inverse | None,
) -> Deletions:
    if inverse is not None:
        inverse.compute(fit.curvature)
    root = np.sqrt(fit.curvature)
    columns = root[:, None] * fit.whitened
    residuals = fit.scores * reciprocal(root)
    if inner is not None:
        shares = _unit_columns(inner, fit.curvature).T
    adjusted, lone = residuals.copy(), np.zeros(len(fit.coefficients), dtype=bool)
    for rows in sets:
        identity, x = np.eye(rows.shape[1]), columns[rows]
        maker = np.tile(identity, (len(rows), 1, 1))
        if inverse is not None:
            maker -= inverse.between(rows) * root[rows, None] * root[rows][:, None]
        if inner is not None:
            same = inner.codes[rows, None] == inner.codes[rows][:, None]
            within = identity - same * (shares[rows] @ shares[rows].mT)
            maker = within @ maker @ within
        maker -= x @ x.mT
        maker *= clusters[rows, None] == clusters[rows][:, None]
        # The ridge acts only where the cluster has its own fixed effect, and so no residual.
        solved = np.linalg.solve(maker + 1e-10 * identity, np.dstack([residuals[rows], x]))
        adjusted[rows] = solved[..., 0]
        for at in np.flatnonzero(np.abs((x * solved[..., 1:]).sum(axis=(1, 2))) > 1 / LONE):
            values, vectors = np.linalg.eigh(maker[at])
            free = vectors[:, values > LONE]
            adjusted[rows[at]] = free @ (free.T @ residuals[rows[at]] / values[values > LONE])
            lone |= affected_terms(fit, vectors[:, values <= LONE].T @ x[at])
    changes = group_sums(columns * adjusted[:, None], clusters) @ fit.root.T
    return Deletions(changes, lone)


def column_shares(values: Array) -> Array:
    """Each entry over its column's sum, or zero in a column of zeros."""
    return values * reciprocal(values.sum(axis=0))


def _term_shares(fit: Fit, clusters: Positions) -> Array:
    """Each cluster's share of the information on the terms, summed over them."""
    columns = fit.whitened
    return sum_by(clusters, fit.curvature * np.einsum("rk,rk->r", columns, columns))


def _rough_leverage(fit: Fit, effects: Sequence[Positions], clusters: Positions) -> Array:
    """For each row, its cluster's share of the terms and of each of the row's groups."""
    total = _term_shares(fit, clusters)[clusters]
    for codes in effects:
        both = cross_groups(clusters, codes)
        whole = reciprocal(sum_by(codes, fit.curvature))
        total += np.bincount(both, fit.curvature)[both] * whole[codes]
    return total


def delete_exactly(
    fit: Fit,
    effects: Sequence[Effect],
    clusters: Positions,
    chosen: Positions,
    rough: Deletions,
    tolerance: float,
) -> Deletions:
    """`rough`, with the changes of the `chosen` clusters replaced by a projection each."""
    if not len(chosen):
        return rough
    absorber, changes, lone = Absorber(effects), rough.changes.copy(), rough.lone
    without, codes = LeaveOut(fit, absorber), absorber.sort(clusters)
    for cluster in chosen:
        absence = without(np.flatnonzero(codes == cluster), tolerance)
        changes[cluster], lone = absence.change, lone | absence.lone
    return Deletions(changes, lone, rough.shortcut)


def _one_by_one(
    fit: Fit, effects: Sequence[Effect], clusters: Positions, effort: Effort
) -> Deletions:
    changes = group_sums(fit.influence, clusters)
    shares = _term_shares(fit, clusters) + column_shares(changes**2).sum(axis=1)
    lone, wanted = np.zeros(changes.shape[1], dtype=bool), (shares >= effort.negligible).sum()
    whole = wanted <= effort.projections
    chosen = np.argsort(-shares)[: min(wanted, effort.projections)]
    partly = f"counting the leverage of only the {effort.projections} weightiest clusters"
    rough = Deletions(changes, lone, "" if whole else partly)
    return delete_exactly(fit, effects, clusters, chosen, rough, 1e-9 if whole else 1e-4)


def deletions(
    fit: Fit, effects: Sequence[Effect], clusters: Positions, effort: Effort
) -> Deletions:
    """The estimate less the estimate without each cluster."""
    left = merge_effects(effects)
    inner, sets = None, clusters
    for at, effect in enumerate(left):
        if is_nested(effect.codes, clusters):
            inner = left.pop(at)
            break
        if (len(left) > 2 or effect.slopes.size) and is_nested(clusters, effect.codes):
            inner, sets = left.pop(at), effect.codes
            break
    if any(effect.slopes.size for effect in left):
        return _one_by_one(fit, effects, clusters, effort)
    others, wanted = [effect.codes for effect in left], np.ones(sets.max() + 1, dtype=bool)
    if effort.negligible:
        crossing = [e.codes for e in map(as_sloped, effects) if not is_nested(e.codes, clusters)]
        wanted = np.bincount(sets, _rough_leverage(fit, crossing, clusters) > effort.negligible) > 0
        if not wanted.any():
            return _by_blocks(fit, clusters, iter(()), None, None)
    sizes = np.bincount(sets)[wanted].astype(float)
    quicker = (sizes**3).sum() < 3000.0 * len(clusters) * len(sizes)
    if quicker and sizes.max() ** 2 <= effort.cells / 10 and (sizes**2).sum() <= 20 * effort.cells:
        for net_of in [inner] if inner is None else [inner, None]:
            inverse = _Inverse(others, net_of) if others else None
            if inverse is None or inverse.starts[-1] <= effort.cells:
                found = _by_blocks(fit, clusters, rows_by_size(sets, wanted), inner, inverse)
                apart = "approximating the leverage period by period"
                return found if net_of is inner else replace(found, shortcut=apart)
    return _one_by_one(fit, effects, clusters, effort)
