"""What each choice of `errors` means. No other module compares that option's values.

An estimator describes itself near its solution as a `Linearised`, with a method for each way of
measuring errors that it supports. `ErrorModel.measure` picks the one that the user chose.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, Literal, NamedTuple, TypeAlias, TypeVar

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.caveats import with_remedy
from ...data_schemas.core.errors import ComputationError, InputError, require_choice
from ..core.drawable import Influence
from ..regression.design import Design
from ..regression.poisson import Fit
from . import sandwich
from .bootstrap import Resampling
from .dyadic_jackknife import dyadic_jackknife
from .jackknife import jackknife
from .sandwich import Covariance

Errors = Literal["robust", "iid", "jackknife", "dyadic", "dyadic_jackknife"]
UnpairedErrors = Literal["robust", "iid", "jackknife"]
"""For rows that are not pairs of regions."""
Measured: TypeAlias = tuple[Covariance, tuple[str, ...]]
"""The coefficients' covariance, and caveats for every band that rests on it."""
Result = TypeVar("Result")


class ErrorKind(NamedTuple):
    """Whether rows that share a region err together, leverage counts, and variances are equal."""

    by_region: bool = False
    leverage: bool = False
    equal_variances: bool = False


_KINDS: Mapping[str, ErrorKind] = {
    "robust": ErrorKind(),
    "iid": ErrorKind(equal_variances=True),
    "jackknife": ErrorKind(leverage=True),
    "dyadic": ErrorKind(by_region=True),
    "dyadic_jackknife": ErrorKind(by_region=True, leverage=True),
}


def kind_of(errors: str) -> ErrorKind:
    require_choice("errors", errors, _KINDS)
    return _KINDS[errors]


class Linearised(Generic[Result]):
    """An estimator near its solution. It overrides the measures that it supports."""

    def sandwich(self, model: "ErrorModel") -> Result:
        raise model.unsupported()

    def classical(self, model: "ErrorModel") -> Result:
        raise model.unsupported()

    def jackknife(self, model: "ErrorModel") -> Result:
        raise model.unsupported()

    def dyadic_jackknife(self, model: "ErrorModel") -> Result:
        raise model.unsupported()


@dataclass(frozen=True, eq=False)
class ErrorModel:
    """How the rows of a design err: alike and independently, or freely within some groups."""

    design: Design
    errors: str

    @cached_property
    def kind(self) -> ErrorKind:
        return kind_of(self.errors)

    def measure(self, estimator: Linearised[Result]) -> Result:
        """The estimator's errors, measured in the chosen way."""
        if self.kind.equal_variances:
            return estimator.classical(self)
        if not self.kind.leverage:
            return estimator.sandwich(self)
        if self.kind.by_region:
            return estimator.dyadic_jackknife(self)
        return estimator.jackknife(self)

    def unsupported(self) -> InputError:
        return InputError(f'This estimator has no errors = "{self.errors}". Use "robust".')

    def influence(self, values: Array) -> Influence:
        """Each row's share of the estimation error, (rows, terms), labelled for joint draws."""
        return self.design.influence(values, self.kind.by_region)

    def resampling(self) -> Resampling:
        """Which rows share a weight in a bootstrap."""
        return Resampling.of(self.design, self.kind.by_region)

    @property
    def grouped(self) -> bool:
        return self.kind.by_region or bool(self.design.clusters)

    @cached_property
    def units(self) -> int:
        """The number of independent rows, clusters or regions."""
        return sandwich.independent_units(self.design, self.kind.by_region)[0]

    @cached_property
    def rows_left(self) -> int:
        """Rows less the fixed effects that no cluster nests."""
        return sandwich.residual_freedom(self.design, 0, self.design.cluster_codes)

    def freedom(self, terms: int) -> int:
        """The degrees of freedom of t and F tests in a regression with so many terms."""
        return self.units - 1 if self.grouped else self.rows_left - terms

    def factor(self, terms: int) -> float:
        """The small-sample factor of reghdfe, which without clusters is that of HC1."""
        if self.rows_left <= terms:
            sandwich.residual_freedom(self.design, terms, self.design.cluster_codes)  # raises
        return self.units / (self.units - 1) * (len(self.design) - 1) / (self.rows_left - terms)

    def spreads(self, scores: Array) -> tuple[Array, Array]:
        """The covariance of the scores' sum, which may be indefinite, and a bound that is not."""
        if self.kind.by_region:
            return sandwich.dyadic(scores, *sandwich.regions(self.design.rows)[:2])
        if self.design.clusters:
            codes = self.design.cluster_codes
            return sandwich.multiway(lambda each: sandwich.one_way(scores, each), codes)
        return (sandwich.one_way(scores),) * 2

    def spread(self, scores: Array) -> Array:
        return definite_or_bound(*self.spreads(scores))


def doubts_about_errors(coefficients: Array, covariance: Array) -> tuple[str, ...]:
    """Refuse errors that overflowed, and give a caveat for errors that are only rounding."""
    if not (np.isfinite(coefficients).all() and np.isfinite(covariance).all()):
        raise ComputationError(
            "The errors cannot be computed, because the outcome or a term is too large or too "
            "small for a computer's arithmetic. Change its unit."
        )
    caveat = with_remedy(
        "A standard error is zero, up to rounding, so intervals and bands show no uncertainty.",
        "Check that the outcome varies, is not built from the terms, and is in an ordinary unit.",
    )
    return (caveat,) * bool((np.sqrt(np.diag(covariance)) <= 1e-14 * np.abs(coefficients)).any())


def covariance_fields(found: Covariance, terms: list[str]) -> dict[str, Any]:
    """Keywords for `Estimate`: the covariance, its note and its degrees of freedom."""
    return {
        "covariance": pd.DataFrame(found.matrix, index=terms, columns=terms),
        "errors": found.note,
        "degrees_of_freedom": found.degrees_of_freedom,
        "freedom_by_term": found.freedom_by_term,
    }


def definite_or_bound(matrix: Array, bound: Array) -> Array:
    """The matrix, or its bound when it is indefinite.

    Tests invert their covariance, so an eigenvalue clipped to zero would make them reject.
    """
    scale = np.sqrt(np.where(np.diag(bound) > 0, np.diag(bound), 1.0))
    return matrix if np.linalg.eigvalsh(matrix / np.outer(scale, scale))[0] > -1e-10 else bound


class Influenced(Linearised[Measured]):
    """Coefficients with each row's `influence` on them. `linear` gives reghdfe's conventions."""

    def __init__(self, influence: Array, linear: bool) -> None:
        self.influence, self.linear = influence, linear

    def sandwich(self, model: ErrorModel) -> Measured:
        design, by_region = model.design, model.kind.by_region
        found = sandwich.sandwich(design, self.influence, by_region=by_region, linear=self.linear)
        return found, ()

    def squares_times_bread(self, model: ErrorModel) -> Array:
        """The sum of squared residuals times the covariance under errors of unit variance."""
        raise model.unsupported()

    def classical(self, model: ErrorModel) -> Measured:
        freedom = sandwich.residual_freedom(model.design, self.influence.shape[1])
        matrix = self.squares_times_bread(model) / freedom
        return Covariance(matrix, "Standard errors assume equal variances.", freedom), ()


class Regression(Influenced):
    """A regression with fixed effects, which has every kind of errors.

    When its regressors were themselves estimated, `earlier` is that regression, with the effects
    of its error on this one's coefficients as its terms.
    """

    def __init__(
        self, fit: Fit, linear: bool, threads: int | None = 1, earlier: Fit | None = None
    ) -> None:
        influence = fit.influence if earlier is None else fit.influence + earlier.influence
        super().__init__(influence, linear)
        self.fit, self.threads, self.earlier = fit, threads, earlier

    def squares_times_bread(self, model: ErrorModel) -> Array:
        fit = self.fit
        return np.asarray((fit.scores**2 / fit.curvature).sum() * fit.root @ fit.root.T)

    def jackknife(self, model: ErrorModel) -> Measured:
        return jackknife(model.design, self.fit, self.linear, self.earlier)

    def dyadic_jackknife(self, model: ErrorModel) -> Measured:
        return dyadic_jackknife(model.design, self.fit, self.threads, self.earlier)
