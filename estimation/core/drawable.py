"""What drawing needs to know of an estimate."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar, cast

import pandas as pd

from ...data_schemas.core.arrays import Array, Keys
from ...model.runtime.workers import Workers

Value = TypeVar("Value")


class Sampler(Protocol):
    """Makes an estimate's draws when they are not normal. It must pickle."""

    def __call__(self, count: int, seed: int, workers: Workers) -> Array:
        """Return draws (count, terms) in the order of the coefficients; NaN for one that failed."""


class _OnFirstUse(Generic[Value]):
    """A field that may be given as a function, which is called when the field is first read."""

    def __set_name__(self, owner: type, name: str) -> None:
        self.name = name

    def __set__(self, instance: Any, value: Value | Callable[[], Value]) -> None:
        vars(instance)[self.name] = value

    def __get__(self, instance: Any, owner: type) -> Value:
        value = None if instance is None else vars(instance)[self.name]  # None is the default
        if callable(value):
            value = vars(instance)[self.name] = value()
        return cast(Value, value)


@dataclass(frozen=True, eq=False)
class Influence:
    """Each row's first-order share of the estimation error, which makes estimates' draws joint.

    `values` is (rows, terms). `rows` comes from `Table.row_keys`. `clusters` comes from
    `Table.hashes` on the first cluster, and is None when rows are independent. Few estimates are
    drawn jointly, so either may be given as a function that makes it on first use.
    """

    values: Array
    rows: _OnFirstUse[Keys] = _OnFirstUse()
    clusters: _OnFirstUse[Keys | None] = _OnFirstUse()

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
    def degrees_of_freedom(self) -> float | None: ...
    @property
    def freedom_by_term(self) -> Mapping[str, float]: ...
    @property
    def influence(self) -> Influence | None: ...
    @property
    def sampler(self) -> Any:
        """A `Sampler`, a `Derived`, or None for normal draws."""
