"""What drawing needs to know of an estimate."""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any, Protocol

import pandas as pd

from ...data_schemas.core.arrays import Array, Keys
from ...model.runtime.workers import Workers


class Sampler(Protocol):
    """Makes an estimate's draws when they are not normal. It must pickle."""

    def __call__(self, count: int, seed: int, workers: Workers) -> Array:
        """Return draws (count, terms) in the order of the coefficients; NaN for one that failed."""


class Influence:
    """Each row's first-order share of the estimation error, which makes estimates' draws joint.

    `values` is (rows, terms). `rows` comes from `Table.row_keys`. `clusters` comes from
    `Table.hashes` on the first cluster, and is None when rows are independent. Few estimates are
    drawn jointly, so either may be given as a function that makes it on first use.
    """

    def __init__(
        self,
        values: Array,
        rows: Keys | Callable[[], Keys],
        clusters: Keys | Callable[[], Keys] | None = None,
    ) -> None:
        self.values, self._rows, self._clusters = values, rows, clusters

    @cached_property
    def rows(self) -> Keys:
        return self._rows() if callable(self._rows) else self._rows

    @cached_property
    def clusters(self) -> Keys | None:
        return self._clusters() if callable(self._clusters) else self._clusters

    def __reduce__(self) -> tuple[Any, ...]:
        return Influence, (self.values, self.rows, self.clusters)


class Drawable(Protocol):
    """The parts of an `Estimate` that its draws rest on."""

    @property
    def coefficients(self) -> "pd.Series[float]": ...
    @property
    def covariance(self) -> pd.DataFrame: ...
    @property
    def terms(self) -> list[str]: ...
    @property
    def uncertainty(self) -> str: ...
    @property
    def freedom_by_term(self) -> Mapping[str, float]: ...
    @property
    def influence(self) -> Influence | None: ...
    @property
    def sampler(self) -> Any:
        """A `Sampler`, a `Derived`, or None for normal draws."""
