"""Sums over trading partners for a batch of draws, with no work on cells that stay unchanged."""

from dataclasses import dataclass

import numpy as np

from ...data_schemas.core.arrays import Array, Positions
from ..core.inputs import Kinds


@dataclass(frozen=True, eq=False)
class _Segments:
    """Adds up columns by a label."""

    order: Positions
    starts: Positions
    labels: Positions

    @classmethod
    def of(cls, labels: Positions) -> "_Segments":
        order = np.argsort(labels, kind="stable")
        distinct, starts = np.unique(labels[order], return_index=True)
        return cls(order, starts, distinct)

    def add(self, values: Array, to: Array) -> Array:
        if len(self.order):
            to[:, self.labels] += np.add.reduceat(values[:, self.order], self.starts, axis=1)
        return to


def is_grouped(size: int, kinds: Kinds | None) -> bool:
    """Whether a matrix product for each kind is cheaper than visiting each changed cell."""
    held = 0 if kinds is None else len(kinds.examples) * size * size
    return kinds is not None and held <= min(40_000_000, 24 * len(kinds.codes))


class SplitMatrix:
    """A square matrix, split into its diagonal, the cells that change and the rest.

    Many changed cells of few `kinds` become one fixed matrix for each kind, in `parts`.
    """

    def __init__(self, matrix: Array, cells: Positions, kinds: Kinds | None = None) -> None:
        size, self.kinds = len(matrix), kinds
        self.cells, self.old, self.own = cells, matrix.flat[cells], np.diag(matrix).copy()
        self.rest = matrix.copy()
        self.rest.flat[cells] = 0
        np.fill_diagonal(self.rest, 0)
        self.has_rest = bool(self.rest.any())
        origins, destinations = np.divmod(cells, size)
        self.home = np.flatnonzero(origins == destinations)
        self.homes = origins[self.home]
        self.parts: Array | None = None
        self.dense = len(cells) > size * size // 8
        if kinds is not None and is_grouped(size, kinds):
            self.parts, self.dense = np.zeros((len(kinds.examples), size, size)), False
            self.parts[kinds.codes, origins, destinations] = self.old
            self.parts[:, np.arange(size), np.arange(size)] = 0
        elif not self.dense:
            self.origins, self.destinations = origins, destinations
            self.by_origin, self.by_destination = _Segments.of(origins), _Segments.of(destinations)


class Pairs:
    """A matrix for each draw: the layout's, with its changed cells times `factors`.

    `factors` is (draws or 1, cells), or by kind if the layout has kinds. `own` is the diagonal,
    which the sums leave out: near autarky, subtracting it afterwards would lose every digit of the
    trade that is left.
    """

    def __init__(self, layout: SplitMatrix, factors: Array) -> None:
        self._layout, self._new, self.own = layout, factors, layout.own[None]
        if len(layout.home):
            at = layout.home if layout.kinds is None else layout.kinds.codes[layout.home]
            self.own = self.own.repeat(len(factors), axis=0)
            self.own[:, layout.homes] *= factors[:, at]
        if layout.parts is not None:
            return
        by_cell = factors if layout.kinds is None else factors.take(layout.kinds.codes, axis=1)
        self._new = layout.old * by_cell
        self._new[:, layout.home] = 0
        if layout.dense:
            full = np.tile(layout.rest.reshape(1, -1), (len(factors), 1))
            full[:, layout.cells] = self._new
            self._new = full.reshape(-1, *layout.rest.shape)

    def _by_kind(self, weights: Array, rest: Array, parts: Array) -> Array:
        total = weights @ rest if self._layout.has_rest else np.zeros(weights.shape)
        for factor, part in zip(self._new.T, parts, strict=True):
            total += weights @ part * factor[:, None]
        return total

    def over_origins(self, weights: Array) -> Array:
        """For each destination, the weighted sum over other origins; (draws, regions)."""
        layout, new = self._layout, self._new
        if layout.parts is not None:
            return self._by_kind(weights, layout.rest, layout.parts)
        if layout.dense:
            return weights @ new[0] if len(new) == 1 else (weights[:, None] @ new)[:, 0]
        return layout.by_destination.add(new * weights[:, layout.origins], weights @ layout.rest)

    def over_destinations(self, weights: Array) -> Array:
        """For each origin, the weighted sum over other destinations; (draws, regions)."""
        layout, new = self._layout, self._new
        if layout.parts is not None:
            return self._by_kind(weights, layout.rest.T, layout.parts.mT)
        if layout.dense:
            return weights @ new[0].T if len(new) == 1 else (new @ weights[..., None])[..., 0]
        return layout.by_origin.add(new * weights[:, layout.destinations], weights @ layout.rest.T)
