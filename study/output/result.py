"""Everything that a study produced."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...data_schemas.core.exhibits import Exhibit
from ...data_schemas.core.notebook import html_heading, html_lines
from ...estimation.core.estimate import Estimate
from ...estimation.core.joint_draws import freedom_of
from ..effects.draws import Variable, as_dataset, parameter_table, variables
from ..effects.effects import COLUMNS, Effects
from ..parameters.quantities import Quantities

if TYPE_CHECKING:
    import xarray as xr

    from ..spec.presentation import Presentation

_FREEDOM = "degrees_of_freedom"
_ESTIMATES = ["estimate", "term", "value", "se", "low", "high", "n", "p", "interval", _FREEDOM]
_DROPPED = ["estimate", "source", "row", "reason"]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Result:
    """What `hatband.run` returns.

    Attributes:
        title, seed, level: As the study set them.
        fits: Each estimate by name; the parts of a split one are `name[label]`.
        counterfactual: The scenarios' effects, or None for a study with no model.
        warnings: Everything that a reader should know, those about results first.
        data_notes: Those of the warnings that only say how the data were read and prepared.
        exhibits: Further tables from data, estimates and the model, with distinct names.
        inputs: The SHA-256 of the study and of each file that it read.
        study: The text of the study file, as it was run.
    """

    title: str
    seed: int
    level: float
    fits: Mapping[str, Estimate]
    counterfactual: Effects | None
    warnings: tuple[str, ...]
    data_notes: tuple[str, ...]
    exhibits: tuple[Exhibit, ...]
    inputs: Mapping[str, str]
    study: str = ""
    _quantities: Quantities
    _presentation: "Presentation"

    @cached_property
    def estimates(self) -> pd.DataFrame:
        """A row for each estimate and term.

        `interval` spells out a set that is not Wald's. `degrees_of_freedom` are those of a Wald
        interval that uses t, and missing otherwise.
        """
        frames = []
        for name, fit in self.fits.items():
            frame = fit.summary().reset_index().assign(estimate=name, n=fit.n)
            frame["interval"] = [_pieces(fit, term) for term in fit.terms]
            freedom = freedom_of(fit)
            is_t = np.isfinite(freedom) & (frame["interval"] == "")
            frame[_FREEDOM] = np.where(is_t, freedom, np.nan)
            frames.append(frame[_ESTIMATES])
        return pd.concat(frames or [pd.DataFrame(columns=_ESTIMATES)], ignore_index=True)

    @property
    def effects(self) -> pd.DataFrame:
        """A row for each scenario, outcome, region and sector; see `Effects.frame`."""
        return self.counterfactual.frame if self.counterfactual else pd.DataFrame(columns=COLUMNS)

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """The `point`, `low` and `high` of each parameter."""
        model = self.counterfactual.model if self.counterfactual else None
        return parameter_table(self._quantities, self.level, model)

    @cached_property
    def dropped(self) -> pd.DataFrame:
        """Every row that an estimate left out, with its number in the file, its keys and why."""
        frames = [pd.DataFrame(columns=_DROPPED)]
        for name, fit in self.fits.items():
            if len(fit.dropped):
                frame = fit.dropped.assign(
                    estimate=name, source=fit.data.source if fit.data else ""
                )
                frame = frame[_DROPPED].reset_index(drop=True)
                for role, column in fit.data.key_columns().items() if fit.data else ():
                    assert fit.data is not None
                    frame[role] = fit.data.frame[column].reindex(frame["row"]).astype(object).array
                frames.append(frame)
        return pd.concat(frames[1:] or frames, ignore_index=True)

    @property
    def draw_count(self) -> int:
        return self._quantities.count

    def _variables(self) -> list[Variable]:
        return variables(
            self._quantities, self.counterfactual._series if self.counterfactual else ()
        )

    @cached_property
    def draws(self) -> "xr.Dataset":
        """Every coefficient, parameter and outcome along `draw`. A failed draw is NaN."""
        return as_dataset(self._variables())

    def _quiet_fits(self) -> dict[str, Estimate]:
        """The estimates without their warnings, which come last with all the others."""
        return {name: replace(fit, warnings=(), caveats=()) for name, fit in self.fits.items()}

    def _said(self) -> list[str]:
        return [f"{'Note' if t in self.data_notes else 'Warning'}: {t}" for t in self.warnings]

    def __repr__(self) -> str:
        parts = [self.title, *(f"{name}, {fit!r}" for name, fit in self._quiet_fits().items())]
        parts += [self.counterfactual._summary()] if self.counterfactual else []
        return "\n\n".join(filter(None, [*parts, "\n".join(self._said())]))

    def _repr_html_(self) -> str:
        parts = [html_heading(self.title)]
        parts += [
            html_lines([name]) + fit._repr_html_() for name, fit in self._quiet_fits().items()
        ]
        parts += [self.counterfactual._summary(html=True)] if self.counterfactual else []
        return "".join([*parts, html_lines(self._said())])


def _pieces(fit: Estimate, term: str) -> str:
    if term not in fit.intervals:
        return ""
    pieces = " and ".join(f"[{low!r}, {high!r}]" for low, high in _floats(fit, term))
    return f"{fit.interval_name or 'set'}: {pieces or 'empty'}"


def _floats(fit: Estimate, term: str) -> list[tuple[float, float]]:
    return [(float(low), float(high)) for low, high in fit.intervals[term]]
