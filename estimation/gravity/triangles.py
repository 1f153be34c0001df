"""Sums over triangles of regions, from flows or from ready-made ratios, and their errors.

Going round a triangle one way, over going round it the other, cancels everything that belongs to
an exporter, an importer or a pair in both directions. What is left is y = −θ·x + error, with y
that ratio of flows and x that of one plus the tariff, in logs. From flows, the sums over all
triangles are matrix products, so none is ever listed.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from ...data_schemas.core.arrays import Array, Positions
from ..inference.sandwich import dyadic, one_way, own_noise
from ..regression.fixed_effects import cross_groups


def _around(gaps: Array, edges: Array, weights: Array) -> Array:
    """For each pair, the sum of x over its triangles, each times its third region's weight."""
    onward = edges * weights
    sides = (gaps * weights) @ edges + onward @ gaps
    return np.asarray(edges * (gaps * (onward @ edges) + sides.mT))


def one_market(x: Array, y: Array) -> tuple[Array, Array, Array]:
    """From logs by pair, NaN where unusable: each pair's weight in the sum over triangles of x
    times anything, its gaps between the two directions (x, y), and those net of region effects
    followed by its leverage through those effects."""
    gaps = np.stack([x - x.T, y - y.T])
    linked = np.isfinite(gaps).all(axis=0) & ~np.eye(len(x), dtype=bool)
    linked &= linked.astype(float) @ linked > 0
    gaps, edges = np.where(linked, gaps, 0.0), linked.astype(float)
    inverse = np.linalg.pinv(np.diag(edges.sum(axis=1)) - edges, rcond=1e-10, hermitian=True)
    effects = gaps.sum(axis=2) @ inverse
    leverage = edges * (np.diag(inverse)[:, None] + np.diag(inverse) - 2 * inverse)
    within = edges * (gaps - (effects[:, :, None] - effects[:, None]))
    weights = _around(gaps[0], edges, np.ones(len(x)))
    return weights, gaps, np.concatenate([within, leverage[None]])


class Triangles(ABC):
    """Every sector's triangles, each weighted by the product of its three regions' weights."""

    @abstractmethod
    def sums(self, weights: Array) -> Array:
        """Σ x·x and Σ x·y, (2, sectors)."""

    @abstractmethod
    def by_pair(self, influence: Array) -> tuple[Array, Array]:
        """The covariance when pairs are independent, and a bound that is never indefinite."""

    @abstractmethod
    def by_region(self, influence: Array) -> tuple[Array, Array]:
        """The same when all that shares a region may err together."""

    def __call__(self, weights: Array) -> Array:
        """Each sector's slope."""
        squares, products = self.sums(weights)
        return np.asarray(products / squares)


@dataclass(frozen=True, eq=False)
class FlowTriangles(Triangles):
    """`gaps` is (2, market, region, region), and `sectors` is 1 where (market, sector) match.

    `origin` and `destination` belong to the table's rows.
    """

    gaps: Array
    edges: Array
    sectors: Array
    origin: Positions
    destination: Positions

    def sums(self, weights: Array) -> Array:
        around = _around(self.gaps[0], self.edges, weights) * np.outer(weights, weights)
        return np.asarray(np.einsum("kmij,mij->km", self.gaps, around) @ self.sectors)

    def by_pair(self, influence: Array) -> tuple[Array, Array]:
        return (own_noise(influence, self.origin, self.destination),) * 2

    def by_region(self, influence: Array) -> tuple[Array, Array]:
        return dyadic(influence, self.origin, self.destination)


@dataclass(frozen=True, eq=False)
class ListedTriangles(Triangles):
    """Ready-made ratios. `products` is x·x and x·y (2, triangles), and `corners` their regions
    (3, triangles) in rising order. `rows` are their places in the table."""

    products: Array
    corners: Positions
    sector: Positions
    rows: Positions

    def sums(self, weights: Array) -> Array:
        weighted = self.products * weights.take(self.corners).prod(axis=0)
        return np.array([np.bincount(self.sector, each) for each in weighted])

    def _squares(self, influence: Array) -> tuple[Array, Array, Array]:
        """Of the totals by region, by pair and by triangle."""
        own, (first, second, third) = influence[self.rows], self.corners
        thrice = np.tile(own, (3, 1))
        pairs = cross_groups(np.r_[first, first, second], np.r_[second, third, third])
        by_triangle = one_way(own, cross_groups(cross_groups(first, second), third))
        return one_way(thrice, self.corners.ravel()), one_way(thrice, pairs), by_triangle

    def by_pair(self, influence: Array) -> tuple[Array, Array]:
        _, pairs, triangles = self._squares(influence)
        return pairs - 2 * triangles, pairs

    def by_region(self, influence: Array) -> tuple[Array, Array]:
        regions, pairs, triangles = self._squares(influence)
        return regions - pairs + triangles, regions
