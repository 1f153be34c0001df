"""What drawing needs to know of an estimate."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Protocol

import pandas as pd

from ...data_schemas.core.arrays import Array, Keys
from ...model.runtime.workers import Workers


class Sampler(Protocol):
    """Makes an estimate's draws when they are not normal. It must pickle."""

    def __call__(self, count: int, seed: int, workers: Workers) -> Array:
        """Return draws (count, terms) in the order of the coefficients; NaN for one that failed."""


@dataclass(frozen=True, eq=False)
class Influence:
    """Each row's first-order share of the estimation error, which makes estimates' draws joint.

    `values` is (rows, terms). `rows` comes from `Table.row_keys`. `clusters` comes from
    `Table.hashes` on the first cluster, and is None when rows are independent.
    """

    values: Array
    rows: Keys
    clusters: Keys | None = None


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
