"""The one kind of result that every estimator returns."""

from collections.abc import Mapping
from contextlib import nullcontext, suppress
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np
import pandas as pd

from ...data_schemas.core.errors import HatbandError, InputError
from ...data_schemas.core.exhibits import Exhibit
from ...data_schemas.core.notebook import html_heading, html_lines, html_table
from ...data_schemas.core.paths import AnyPath
from ...data_schemas.tables.table import Table
from ...model.runtime.workers import Workers
from .derived import Derived
from .drawable import Influence, Sampler
from .joint_draws import draw_jointly, freedom_of
from .saving import estimate_record, save_record

Interval = tuple[tuple[float, float], ...]
"""A confidence set as its pieces: one as a rule, two when split, none when empty."""
Family = Literal["gaussian", "poisson", "gamma"]
_FAMILIES = {"OLS": "gaussian", "PPML": "poisson"}


def _no_rows() -> pd.DataFrame:
    return pd.DataFrame({"row": [], "reason": []})


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Estimate:
    """Coefficients, their uncertainty, and an account of the rows behind them.

    Attributes:
        method: The estimator as a table heads it, such as "PPML".
        coefficients: The point estimates, by term.
        covariance: Their covariance, positive semi-definite, labelled by term both ways.
        n: The rows used.
        outcome: The dependent variable.
        in_logs: Whether the coefficients are effects on the natural log of a level, as those of
            PPML are, or of least squares on log(trade). None when that is not known.
        family: For a regression, "gaussian" when its mean is linear in the terms, and "poisson"
            or "gamma" when the log of its mean is.
        errors: How the covariance was made, in words for a table's note.
        uncertainty: Where draws come from. With "set" they are points of a confidence region.
        degrees_of_freedom: Of the t distribution behind intervals and draws; None for the normal.
        freedom_by_term: Each term's own degrees of freedom, where they differ.
        intervals: Confidence sets at `level` that replace the Wald interval of some terms.
        interval_name: What those sets are, such as "Anderson-Rubin".
        fixed_effects, clusters: The number of groups in each.
        statistics: Further rows for a regression table, by label.
        data: The whole table given to the estimator.
        fitted: The fitted mean of each row used, indexed like `data.frame`.
        dropped: The `row` and `reason` of each row of `data` that was not used.
        expressions: For each term that is a covariate, the expression in `data` that gives it.
        omitted: Terms that could not be estimated, and why. Their expressions are listed too.
        background: Terms that tables and charts show only when asked for by name.
        warnings: What a reader of the estimate should know.
        caveats: Warnings that also belong beside every band that depends on the estimate.
        details: What else the method yields, by name.
    """

    method: str
    coefficients: "pd.Series[float]"
    covariance: pd.DataFrame
    n: int
    outcome: str = ""
    in_logs: bool | None = None
    family: Family | None = None
    formula: str = ""
    errors: str = ""
    uncertainty: Literal["normal", "bootstrap", "posterior", "set"] = "normal"
    degrees_of_freedom: float | None = None
    freedom_by_term: Mapping[str, float] = field(default_factory=dict)
    intervals: Mapping[str, Interval] = field(default_factory=dict)
    interval_name: str = ""
    level: float = 0.95
    fixed_effects: Mapping[str, int] = field(default_factory=dict)
    clusters: Mapping[str, int] = field(default_factory=dict)
    statistics: Mapping[str, float | str] = field(default_factory=dict)
    data: Table | None = None
    fitted: "pd.Series[float] | None" = None
    dropped: pd.DataFrame = field(default_factory=_no_rows)
    expressions: Mapping[str, str] = field(default_factory=dict)
    omitted: Mapping[str, str] = field(default_factory=dict)
    background: frozenset[str] = frozenset()
    warnings: tuple[str, ...] = ()
    caveats: tuple[str, ...] = ()
    exhibits: tuple[Exhibit, ...] = ()
    details: Mapping[str, Any] = field(default_factory=dict)
    influence: Influence | None = None
    sampler: Sampler | Derived | None = None

    def __post_init__(self) -> None:
        if self.family is None:  # an estimate that was built by hand may give only its method
            object.__setattr__(self, "family", _FAMILIES.get(self.method))

    @property
    def terms(self) -> list[str]:
        return list(self.coefficients.index)

    @property
    def se(self) -> "pd.Series[float]":
        """Standard errors, by term."""
        return pd.Series(np.sqrt(np.diag(self.covariance)), index=self.coefficients.index)

    def summary(self, level: float | None = None) -> pd.DataFrame:
        """`value`, `se`, `low`, `high` and `p` by term. A split set shows its outer ends."""
        from scipy import special

        level = self.level if level is None else level
        if not 0 < level < 1:
            raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level}.")
        if self.intervals and level != self.level:
            raise InputError(
                f"This estimate's intervals were made at level {self.level}. "
                f"Estimate it again with level={level}."
            )
        value, se, freedom = self.coefficients, self.se, freedom_of(self)
        reach = special.stdtrit(freedom, (1 + level) / 2) * se
        p = 2 * special.stdtr(freedom, -(value / se).abs())
        frame = pd.DataFrame(
            {"value": value, "se": se, "low": value - reach, "high": value + reach, "p": p}
        )
        for term, pieces in self.intervals.items():
            ends = (pieces[0][0], pieces[-1][1]) if pieces else (np.nan, np.nan)
            frame.loc[term, ["low", "high", "p"]] = [*ends, np.nan]
        return frame.rename_axis("term")

    def draw(self, n: int, seed: int = 0, *, workers: Workers | int | None = None) -> pd.DataFrame:
        """`n` draws of the coefficients, a column for each term."""
        return draw_jointly({"estimate": self}, n, seed, workers).draws["estimate"]

    def save(self, path: AnyPath, *, draws: int = 2000, seed: int = 0, rows: bool = True) -> None:
        """Write one file that `hatband.load` opens, in any later release.

        Args:
            path: The file, such as "gravity.zip".
            draws, seed: For a bootstrap, a posterior or a function of other estimates: how many
                draws to store, and their seed. Other estimates draw anew after loading.
            rows: Whether the file holds the table, which a change in a covariate needs.
        """
        drawn = None
        if self.sampler is not None:
            with suppress(HatbandError) if self.uncertainty == "set" else nullcontext():
                drawn = self.draw(draws, seed).to_numpy()  # an unbounded set has none
        save_record(path, estimate_record(self, drawn, rows))

    def _shown(self) -> tuple[str, pd.DataFrame, list[str]]:
        """A heading, the coefficients, and the lines beneath them."""
        lines = [f"{self.n:,} rows used. {self.errors}".strip()]
        left_out = self.dropped["reason"].value_counts()
        lines += [f"{count:,} left out: {reason}" for reason, count in left_out.items()]
        lines += [f"Warning: {text}" for text in (*self.caveats, *self.warnings)]
        shown = self.summary().drop(index=list(self.background), errors="ignore")
        return f"{self.method}: {self.formula or self.outcome}".rstrip(": "), shown, lines

    def __repr__(self) -> str:
        heading, shown, lines = self._shown()
        table = shown.to_string(float_format=lambda x: f"{x:.4g}", na_rep="")
        return "\n".join([heading, table, *lines])

    def _repr_html_(self) -> str:
        heading, shown, lines = self._shown()
        return html_heading(heading) + html_table(shown) + html_lines(lines)


def as_normal(estimate: Estimate) -> Estimate:
    """For methods that need a normal: errors widened until its intervals reach as far as the t's.

    These are the effective standard errors of Imbens and Kolesár (2016).
    """
    from scipy.special import ndtri, stdtrit

    if not estimate.freedom_by_term:
        return estimate
    top = (1 + estimate.level) / 2
    wider = stdtrit([estimate.freedom_by_term[term] for term in estimate.terms], top) / ndtri(top)
    return replace(
        estimate,
        covariance=estimate.covariance * np.outer(wider, wider),
        errors=f"{estimate.errors} They are widened to allow for so few.",
        degrees_of_freedom=None,
        freedom_by_term={},
    )
