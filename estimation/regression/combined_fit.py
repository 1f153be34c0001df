"""Linear combinations of a fit's terms, in the form from which every covariance follows."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...data_schemas.core.arrays import Array, Mask
from .poisson import Fit


@dataclass(frozen=True, eq=False)
class CombinedFit(Fit):
    """A fit whose terms are linear combinations of another's, so that each has its own errors.

    `weights` is (terms, the other's terms), and `within` stays the other's.
    """

    base: Fit
    weights: Array

    @classmethod
    def of(cls, fit: Fit, weights: Array) -> "CombinedFit":
        parts = (fit.mean, fit.within, fit.curvature, fit.scores)
        return cls(weights @ fit.coefficients, *parts, fit, weights)

    @cached_property
    def root(self) -> Array:
        return self.weights @ self.base.root

    @cached_property
    def whitened(self) -> Array:
        return self.base.whitened

    @property
    def sensitivity(self) -> Array:
        return np.asarray(np.dot(self.root @ self.base.root.T, self.within.T).T)

    @property
    def pooled(self) -> Mask:
        """The terms that combine several."""
        return np.asarray((self.weights != 0).sum(axis=1) > 1)
