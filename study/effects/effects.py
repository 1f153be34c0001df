"""What scenarios do to a model's outcomes, with bands."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from html import escape
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...data_schemas.core.errors import InputError, counted, require_choice
from ...data_schemas.core.exhibits import Exhibit
from ...data_schemas.core.names import positions
from ...model.core.contract import PAIRS, Model, Outcome
from ...model.runtime.workers import Workers, as_workers
from ..parameters.quantities import Quantities
from . import bands
from .bilateral import PairBands
from .draws import as_dataset, parameter_table, variables
from .series import Series

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

KEYS = ["scenario", "outcome", "region", "sector"]
COLUMNS = [*KEYS, "point", "low", "high", "unit", "band", *bands.COLUMNS[2:]]


@dataclass(frozen=True, eq=False, repr=False)
class Effects:
    """The effects of one or more scenarios. `counterfactual` makes it.

    Attributes:
        model: The model that was solved.
        level: The share of draws that a band holds.
        scenarios: Each scenario's changes, in words.
        groups: The regions of each group that `with_groups` added.
        warnings: What a reader of the results should know.
        diagnostics: For each scenario, the `draws`, how many `failed`, how many needed the solver's
            `fallbacks`, and the `largest_residual` of those accepted.
        exhibits: Further tables from the model.
    """

    model: Model
    level: float
    scenarios: Mapping[str, tuple[str, ...]]
    groups: Mapping[str, tuple[str, ...]]
    warnings: tuple[str, ...]
    diagnostics: Mapping[str, Mapping[str, float]]
    exhibits: tuple[Exhibit, ...]
    _series: tuple[Series, ...]
    _pairs: Mapping[str, PairBands]
    _quantities: Quantities

    @cached_property
    def frame(self) -> pd.DataFrame:
        """A row for each scenario, outcome, region and sector.

        Beside `point`, `low`, `high`, `unit` and `band` are `positive`, the share of draws above
        zero; `joint_low` and `joint_high`, a band that holds for all regions at once; and
        `low_error` and `high_error`, the Monte Carlo standard errors of the band's ends.
        """
        parts = [each.columns(self.level) for each in self._series]
        return pd.DataFrame({key: np.concatenate([own[key] for own in parts]) for key in COLUMNS})

    @cached_property
    def outcomes(self) -> dict[str, Outcome]:
        """The outcomes in `frame`, with their meanings; the first is the headline."""
        found: dict[str, Outcome] = {}
        for each in self._series:
            found.setdefault(each.name, each.outcome)
        return found

    @property
    def caveats(self) -> dict[str, tuple[str, ...]]:
        """For each scenario, what belongs beside its bands, such as a weak instrument."""
        return {each.scenario: each.uncertainty.caveats for each in self._series}

    @cached_property
    def parameters(self) -> pd.DataFrame:
        """The `point`, `low` and `high` of each parameter, by `label` where it has several."""
        return parameter_table(self._quantities, self.level, self.model)

    @cached_property
    def draws(self) -> "xr.Dataset":
        """Every coefficient, parameter and outcome along `draw`. A failed draw is NaN."""
        return as_dataset(variables(self._quantities, self._series))

    def _chosen(self, outcome: str | None, scenario: str | None) -> list[Series]:
        outcome = outcome or next(iter(self.outcomes))
        require_choice("outcome", outcome, self.outcomes)
        if scenario is not None:
            require_choice("scenario", scenario, self.scenarios)
        return [s for s in self._series if s.name == outcome and scenario in (None, s.scenario)]

    def summary(self, outcome: str | None = None, scenario: str | None = None) -> pd.DataFrame:
        """One outcome (by default the headline), with the largest effects first."""
        chosen = self._chosen(outcome, scenario)
        names = {each.scenario: k for k, each in enumerate(chosen)}
        rows = self.frame[self.frame["outcome"].isin([each.name for each in chosen])]
        rows = rows[rows["scenario"].isin(list(names))]
        rows = rows.iloc[np.lexsort((-rows["point"].abs(), rows["scenario"].map(names)))]
        keys = ["scenario"] * (len(names) > 1) + [k for k in KEYS[2:] if rows[k].any()]
        shown = rows.set_index(keys or "outcome")[["point", "low", "high", "positive", "unit"]]
        return shown.dropna(axis="columns", how="all")

    def drivers(self, outcome: str | None = None, scenario: str | None = None) -> pd.DataFrame:
        """The `share` of each effect's variance that is due to each uncertain `source`."""
        frames = [pd.DataFrame(columns=[*KEYS, "source", "share"])]
        for each in self._chosen(outcome, scenario):
            inputs, kept = each.uncertainty.inputs, each.uncertainty.kept
            if each.draws is not None and inputs and kept.sum() > 2 * len(inputs):
                shares = bands.variance_shares(
                    np.column_stack([*inputs.values()]), each.draws, kept
                )
                keys = pd.DataFrame(each.keys()).iloc[np.arange(len(shares)).repeat(len(inputs))]
                frames.append(keys.assign(source=[*inputs] * len(shares), share=shares.reshape(-1)))
        return pd.concat(frames[1:] or frames).dropna(subset="share").reset_index(drop=True)

    def bilateral(
        self, scenario: str | None = None, *, workers: Workers | int | None = None
    ) -> pd.DataFrame:
        """Outcomes by origin and destination, such as new flows, with bands."""
        return pd.concat(self._bilateral_parts(scenario, as_workers(workers)), ignore_index=True)

    def _bilateral_parts(self, scenario: str | None, workers: Workers) -> Iterator[pd.DataFrame]:
        if not any(outcome.by == PAIRS for outcome in self.model.outcomes):
            raise InputError(f"The model has no outcomes by pair: {self.model.title}.")
        if scenario is not None:
            require_choice("scenario", scenario, self._pairs)
        for name, pairs in self._pairs.items():
            if scenario in (None, name):
                for part in workers.map(pairs, pairs.slices(), f"{name}: pairs"):
                    part.insert(0, "scenario", name)
                    yield part

    def with_groups(self, groups: Mapping[str, Sequence[str]]) -> "Effects":
        """The effects with a row for each group of regions: their mean, weighted by size."""
        members = group_members(self.model, groups)
        if not members:
            return self
        if again := [name for name in members if name in self.groups]:
            raise InputError(f"There is already a group '{again[0]}'. Choose another name.")
        series: list[Series] = []
        for each in self._series:
            combined = each.over(members, each.outcome.name in self.model.additive)
            series += [each] if combined is None else [each, combined]
        regions = self.model.axes["region"]
        named = {name: tuple(regions[k] for k in at) for name, at in members.items()}
        return replace(self, groups={**self.groups, **named}, _series=tuple(series))

    def with_difference(self, first: str, second: str, name: str | None = None) -> "Effects":
        """The effects with one more scenario: `first` minus `second`, draw by draw."""
        name = name or f"{first} - {second}"
        for each in (first, second):
            require_choice("A scenario in a difference", each, self.scenarios)
        if name in self.scenarios:
            raise InputError(f"There is already a scenario '{name}'. Choose another name.")
        added = [
            a.minus(b, name)
            for a in self._series
            for b in self._series
            if (a.scenario, b.scenario, a.outcome, a.axes) == (first, second, b.outcome, b.axes)
        ]
        scenarios = {**self.scenarios, name: (f"the effect of {first} minus that of {second}",)}
        return replace(self, scenarios=scenarios, _series=(*self._series, *added))

    def plot(self, outcome: str | None = None, scenario: str | None = None, **how: Any) -> "Figure":
        """A sorted dot-and-whisker chart; `hatband.plots` has its options and other charts."""
        from ...report.figures.charts import effects_chart

        return effects_chart(self, outcome, scenario, **how)

    def __repr__(self) -> str:
        lines, said = [self.model.title], set[str]()
        for name, changes in self.scenarios.items():
            series = next(each for each in self._series if each.scenario == name)
            table, reading = self.summary(series.name, name), series.uncertainty
            basis = f"{100 * self.level:g}% bands from {counted(int(reading.kept.sum()), 'draw')}"
            basis = {"": "no band", "set": "range over a confidence set"}.get(reading.band, basis)
            lines += ["", f"{name}: {'; '.join(changes) or 'no change'}"]
            lines += [f"{series.name} ({series.outcome.unit}), {basis}"]
            shown = table.drop(columns="unit").head(8).rename(columns={"positive": "P(>0)"})
            lines += [shown.to_string(float_format=lambda x: f"{x:.3g}", index_names=False)]
            lines += [f"and {len(table) - 8:,} smaller effects"] if len(table) > 8 else []
            lines += [f"Note: {text}" for text in reading.caveats if text not in said]
            lines += ["The notes above apply here too."] * bool(said & set(reading.caveats))
            said |= set(reading.caveats)
        return "\n".join([*lines, *(f"Warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        return f"<pre>{escape(repr(self))}</pre>"


def group_members(model: Model, groups: Mapping[str, Sequence[str]]) -> dict[str, list[int]]:
    """Each group's regions by position."""
    regions, members = model.axes["region"], {}
    for name, names in groups.items():
        if name in regions or not name:
            raise InputError(f"The group '{name}' needs a name that no region has.")
        if isinstance(names, str) or not len(names):
            raise InputError(f"The group '{name}' must be a list of regions.")
        members[name] = sorted(set(positions(list(names), regions, "region")))
    return members
