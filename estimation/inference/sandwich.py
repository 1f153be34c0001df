"""Sandwich covariances from influence values: robust, clustered any number of ways, and dyadic.

An estimator's `influence` is (rows, terms): each row's score times the inverse Hessian, so that
the rows sum to the estimation error. The same functions give the variance of any other scores.
"""

import itertools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array, Positions
from ...data_schemas.core.errors import InputError, counted
from ...data_schemas.tables.table import Table
from ..regression.design import Design
from ..regression.fixed_effects import absorbed_parameters, cross_groups, reciprocal

FEW_CLUSTERS = 30


@dataclass(frozen=True, eq=False)
class Covariance:
    """A positive semi-definite matrix, its note for a table, and its t degrees of freedom."""

    matrix: Array
    note: str
    degrees_of_freedom: float | None = None
    warnings: tuple[str, ...] = ()
    freedom_by_term: Mapping[str, float] = field(default_factory=dict)


def group_sums(
    values: Array, codes: Positions, count: int = 0, weights: Array | None = None
) -> Array:
    """Sum the rows of `values` (rows, columns) within groups, each times its weight."""
    sums = np.empty((values.shape[1], max(count, codes.max() + 1)))
    for own, column in zip(sums, values.T, strict=True):
        own[:] = np.bincount(codes, column if weights is None else column * weights, len(own))
    return sums.T


def one_way(influence: Array, codes: Positions | None = None) -> Array:
    """The sum over clusters (rows, when there are none) of the outer product of their totals."""
    sums = influence if codes is None else group_sums(influence, codes)
    return sums.T @ sums


def multiway(
    piece: Callable[[Positions], Array], clusters: Sequence[Positions]
) -> tuple[Array, Array]:
    """Combine one-way covariances by inclusion and exclusion (Cameron, Gelbach and Miller 2011).

    Returns the result, which may be indefinite, and the plain sum of the one-way pieces.
    """
    total = bound = sum((piece(codes) for codes in clusters[1:]), piece(clusters[0]))
    for size in range(2, len(clusters) + 1):
        for codes, *others in itertools.combinations(clusters, size):
            for other in others:
                codes = cross_groups(codes, other)
            total = total - (-1) ** size * piece(codes)
    return total, bound


def regions(table: Table) -> tuple[Positions, Positions, pd.Index]:
    """Each row's origin and destination as positions in one list of regions, and that list."""
    (origin, origins), (destination, destinations) = map(table.codes, ("origin", "destination"))
    merged, labels = origins.append(destinations).factorize()
    return merged[origin], merged[len(origins) + destination], pd.Index(labels)


def region_sums(values: Array, origin: Positions, destination: Positions) -> Array:
    """For each region, the sum of `values` (rows, columns) over the rows that it is part of."""
    count, foreign = max(origin.max(), destination.max()) + 1, (origin != destination)[:, None]
    return group_sums(values, origin, count) + group_sums(values * foreign, destination, count)


def own_noise(influence: Array, origin: Positions, destination: Positions) -> Array:
    """The covariance that comes from within foreign pairs, taking both directions as one pair."""
    first, second = np.minimum(origin, destination), np.maximum(origin, destination)
    return one_way(influence * (origin != destination)[:, None], cross_groups(first, second))


def dyadic(influence: Array, origin: Positions, destination: Positions) -> tuple[Array, Array]:
    """The covariance when any two rows that share a region, on either side, may be correlated.

    Fafchamps and Gubert (2007). Returns the result, which may be indefinite, and the upper bound
    that counts each pair's own variance twice.
    """
    bound = one_way(region_sums(influence, origin, destination))
    return bound - own_noise(influence, origin, destination), bound


def repair_covariance(matrix: Array, bound: Array | None = None) -> tuple[Array, tuple[str, ...]]:
    """A covariance with no negative eigenvalue, and a warning if it had to be changed.

    Eigenvalues are clipped on the scale of correlations, so units do not matter. Clipping would
    give a negative variance an error near zero, so that term gets the conservative `bound`'s, and
    the others keep their own.
    """
    variances = np.diag(matrix)
    if bound is not None and (variances < 0).any():
        lost = variances < 0
        mixed = repair_covariance(np.where(lost | lost[:, None], bound, matrix))[0]
        wanted = np.where(lost, np.diag(bound), variances)
        ratios = np.sqrt(wanted * reciprocal(np.diag(mixed)))
        return mixed * np.outer(ratios, ratios), (
            f"The covariance had a negative variance for {counted(int(lost.sum()), 'term')}, as "
            "can happen with few clusters or regions. Each was replaced by the sum of its one-way "
            "parts, which errs on the wide side.",
        )
    scale = np.sqrt(np.where(variances == 0, 1.0, np.abs(variances)))
    values, vectors = np.linalg.eigh(matrix / np.outer(scale, scale))
    if values.min(initial=0) >= -1e-10:
        return (matrix + matrix.T) / 2, ()
    root = scale[:, None] * vectors * np.sqrt(np.maximum(values, 0))
    return root @ root.T, (
        "The covariance had negative eigenvalues, as can happen with few clusters or regions. "
        "They were set to zero, which widens the errors a little.",
    )


def independent_units(design: Design, by_region: bool = False) -> tuple[int, str, tuple[str, ...]]:
    """The number of units taken as independent, words for them, and a warning if they are few."""
    if by_region:
        try:
            labels = regions(design.rows)[2]
        except InputError as error:
            raise InputError(f"Dyadic errors need each row's two regions. {error}") from None
        count, noun, words = len(labels), "regions", "dyadic, by region"
    elif design.clusters:
        count, noun = min(cluster.count for cluster in design.clusters), "clusters"
        words = "clustered by " + " and ".join(cluster.name for cluster in design.clusters)
    else:
        count, noun, words = len(design), "rows", "robust to heteroskedasticity"
    if count < 2 + by_region:
        remedy = "Choose other errors" if by_region else "Cluster on a finer column"
        raise InputError(
            f"Errors {words} need more {noun} than the {count} in the rows used. "
            f"{remedy}, or use more data."
        )
    few = f"The errors rest on only {count} {noun}, so intervals may be too narrow."
    return count, words, (few,) if count < FEW_CLUSTERS else ()


def require_no_hub(design: Design) -> None:
    """Refuse dyadic errors when one region is in every row: they would be zero or undefined."""
    origin, destination, labels = regions(design.rows)
    ends = (origin[0], destination[0])
    if hubs := [end for end in ends if ((origin == end) | (destination == end)).all()]:
        raise InputError(
            f"Every row used involves {labels[int(hubs[0])]}, so no two rows are independent "
            'under dyadic errors. Use errors = "jackknife", clustered by partner.'
        )


def residual_freedom(design: Design, terms: int, clusters: Sequence[Positions] = ()) -> int:
    """Rows less terms less the fixed effects that are not nested in `clusters`."""
    freedom = len(design) - terms - absorbed_parameters(design.effect_codes, clusters)
    if freedom < 1:
        raise InputError(
            f"The {len(design):,} rows used are too few for the terms and fixed effects, so no "
            "error can be estimated. Use more rows or a smaller formula."
        )
    return freedom


def sandwich(
    design: Design, influence: Array, *, by_region: bool = False, linear: bool = False
) -> Covariance:
    """The design's robust, clustered or (`by_region`) dyadic covariance, repaired if need be.

    With G the fewest clusters, or regions, or rows, the factor is G/(G-1) as in ppmlhdfe. A
    `linear` model also gets (n-1)/(n-k) and t intervals as in reghdfe; unclustered that is HC1.
    Dyadic intervals always use t with G-1 degrees of freedom.
    """
    count, words, few = independent_units(design, by_region)
    if by_region:
        matrix, bound = dyadic(influence, *regions(design.rows)[:2])
    elif design.clusters:
        matrix, bound = multiway(lambda codes: one_way(influence, codes), design.cluster_codes)
    else:
        matrix = bound = one_way(influence)
    factor, freedom = count / (count - 1), count - 1 if by_region else None
    if linear:
        left = residual_freedom(design, influence.shape[1], design.cluster_codes)
        factor *= (len(design) - 1) / left
        freedom = count - 1 if by_region or design.clusters else left
    matrix, notes = repair_covariance(factor * matrix, factor * bound)
    return Covariance(matrix, f"Standard errors are {words}.", freedom, few + notes)
