"""What scenarios do to a model's outcomes, with bands."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError, require_choice
from ...data_schemas.core.exhibits import Exhibit
from ...data_schemas.core.names import label, positions, positions_among
from ...data_schemas.core.notebook import html_lines
from ...data_schemas.core.paths import AnyPath
from ...estimation.core.saving import save_record
from ...model.core.contract import PAIRS, Model, Outcome
from ...model.runtime.workers import Workers, as_workers
from ...model.scenarios.accounts import Account
from ...model.scenarios.change import Names, as_labels
from ...model.scenarios.groups import Regions
from ..parameters.quantities import Quantities
from . import bands
from . import partners as by_partner
from .bilateral import PairBands
from .draws import as_dataset, parameter_table, variables
from .saving import SavedModel, effects_record, quantities_record
from .series import MONEY, Series
from .summary import summarize

if TYPE_CHECKING:
    import xarray as xr
    from matplotlib.figure import Figure

KEYS = ["scenario", "outcome", "region", "sector"]
COLUMNS = [*KEYS, "point", "low", "high", "unit", "band", *bands.COLUMNS[2:], *MONEY]
CHANGES = ["scenario", *(each.name for each in fields(Account))]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class Effects:
    """The effects of one or more scenarios. `counterfactual` makes it.

    Attributes:
        model: The model that was solved.
        level: The share of draws that a band holds.
        scenarios: Each scenario's changes, as they were given.
        in_words: The same as plain sentences.
        changes: What each change did: the rows `selected`, those that `moved`, their `share` of
            the selected value, the `terms` that moved, and the mean `direct_effect` in its `unit`.
        groups: The regions of each group.
        focus: The regions or groups that the question is about.
        money: The name of the unit in which values are measured, or "".
        warnings: What a reader of the results should know.
        diagnostics: For each scenario, the `draws`, how many `failed`, how many needed the solver's
            `fallbacks`, and the `largest_residual` of those accepted.
        exhibits: Further tables from the model.
    """

    model: Model
    level: float
    scenarios: Mapping[str, tuple[str, ...]]
    in_words: Mapping[str, tuple[str, ...]]
    changes: pd.DataFrame
    groups: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    focus: tuple[str, ...] = ()
    money: str = ""
    warnings: tuple[str, ...]
    diagnostics: Mapping[str, Mapping[str, float]]
    exhibits: tuple[Exhibit, ...]
    _series: tuple[Series, ...]
    _pairs: Mapping[str, PairBands]
    _quantities: Quantities
    _saved: Mapping[str, Callable[[], pd.DataFrame]] = field(default_factory=dict)

    @cached_property
    def frame(self) -> pd.DataFrame:
        """A row for each scenario, outcome, region and sector.

        Beside `point`, `low`, `high`, `unit` and `band` are `positive`, the share of draws above
        zero; `joint_low` and `joint_high`, a band that holds for all regions at once; and
        `low_error` and `high_error`, the Monte Carlo standard errors of the band's ends. An outcome
        that has a value in money also has its `baseline`, and its `change` with a band.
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

    def drivers(
        self, outcome: str | None = None, scenario: str | None = None, *, by_sector: bool = True
    ) -> pd.DataFrame:
        """The `share` of each effect's variance that is due to each uncertain `source`.

        Args:
            outcome: By default the headline.
            scenario: One scenario; by default all.
            by_sector: False leaves out the rows by region and sector, which are the slow part.
        """
        frames = [pd.DataFrame(columns=[*KEYS, "source", "share"])]
        for each in self._chosen(outcome, scenario):
            if len(each.axes) > 1 and not by_sector:
                continue
            if shares := each.variance_shares():
                table = np.column_stack([*shares.values()])
                keys = pd.DataFrame(each.keys()).iloc[np.arange(len(table)).repeat(len(shares))]
                frames.append(keys.assign(source=[*shares] * len(table), share=table.reshape(-1)))
        return pd.concat(frames[1:] or frames).dropna(subset="share").reset_index(drop=True)

    def bilateral(
        self, scenario: str | None = None, *, workers: Workers | int | None = None
    ) -> pd.DataFrame:
        """Outcomes by origin and destination, such as new flows, with bands."""
        if isinstance(self.model, SavedModel):
            return self._saved_rows("bilateral", scenario, "set bilateral = true under [output]")
        return pd.concat(self._bilateral_parts(scenario, as_workers(workers)), ignore_index=True)

    def _saved_rows(self, kind: str, scenario: str | None, remedy: str) -> pd.DataFrame:
        if kind not in self._saved:
            raise InputError(
                "These effects were loaded, and those flows were not saved with them. They need "
                f"the model: {remedy}, and run it again."
            )
        rows = self._saved[kind]()
        if scenario is None:
            return rows
        require_choice("scenario", scenario, self.scenarios)
        return rows[rows["scenario"] == scenario].reset_index(drop=True)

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

    @property
    def _regions(self) -> Regions:
        names = self.model.axes["region"]
        return Regions(
            names, {k: positions(own, names, "region") for k, own in self.groups.items()}
        )

    @cached_property
    def _partners(self) -> dict[tuple[str, str], list[pd.DataFrame]]:
        """The rows found so far, by scenario and focus."""
        return {}

    def partners(
        self,
        focus: Names = None,
        scenario: str | None = None,
        *,
        workers: Workers | int | None = None,
    ) -> pd.DataFrame:
        """The flows from and to regions or groups, by partner and sector, with bands.

        Partners are the regions, the groups and "World", which is everyone outside the focus.
        `sector` is the seller's, and empty for the total. A region's sales to itself have a row of
        their own, and count in no group's.

        Args:
            focus: The regions or groups; by default those given to `counterfactual`.
            scenario: One scenario; by default all, apart from differences.
            workers: A number of threads, or `Workers`.
        """
        regions = self._regions
        wanted = self.focus if focus is None else regions.spell(as_labels(focus))
        if not wanted:
            raise InputError('Name the regions whose partners you want, as in partners("USA").')
        if isinstance(self.model, SavedModel):
            kind = "partners" if set(wanted) <= set(self.focus) else "others"
            rows = self._saved_rows(kind, scenario, f"add {wanted[-1]} to the focus")
            return rows[rows[list(PAIRS)].isin(wanted).any(axis=1)].reset_index(drop=True)
        if scenario is not None:
            require_choice("scenario", scenario, self._pairs)
        keys = [(name, own) for name in self._pairs if scenario in (None, name) for own in wanted]
        for name, own in (key for key in keys if key not in self._partners):
            pairs = self._pairs[name]
            found = by_partner.partner_frames(
                name, pairs.solved, pairs.uncertainty, self.level, regions, own, as_workers(workers)
            )
            self._partners[name, own] = list(found)
        frames = [frame for key in keys for frame in self._partners[key]]
        whole = pd.concat(frames or [pd.DataFrame(columns=by_partner.COLUMNS)])
        return whole.drop_duplicates(by_partner.KEYS, ignore_index=True)

    def with_groups(
        self,
        groups: Mapping[str, Names],
        weights: "Mapping[str, float] | pd.Series[float] | None" = None,
    ) -> "Effects":
        """The effects with a row for each group of regions: their mean, weighted by size.

        Args:
            groups: The regions of each group, by its name.
            weights: Each member's size, such as its GDP. By default the model's baseline gives
                one for each outcome, such as spending for welfare.
        """
        regions = self._regions.with_groups(groups)
        members = {name: at for name, at in regions.groups.items() if name not in self.groups}
        if not members:
            return self
        sizes = None if weights is None else _sizes(weights, regions, members)
        if sizes is None and any(each.written is not None for each in self._series):
            raise InputError(
                "This folder is from a release that did not store the sizes of regions, which a "
                "group's mean needs. Give them, as in with_groups(groups, weights=gdp), or run "
                "the study again."
            )
        series: list[Series] = []
        for each in self._series:
            additive = each.outcome.name in self.model.additive
            own = each if sizes is None or additive else each.weighted(sizes)
            series += filter(None, [each, own.over(members, additive)])
        return replace(self, groups=regions.members(), _series=tuple(series))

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
            and not (a.lacks_draws or b.lacks_draws)
        ]
        words = f"effect of {first} minus that of {second}"
        return replace(
            self,
            scenarios={**self.scenarios, name: (f"the {words}",)},
            in_words={**self.in_words, name: (f"The {words}.",)},
            _series=(*self._series, *added),
        )

    def plot(self, outcome: str | None = None, scenario: str | None = None, **how: Any) -> "Figure":
        """A sorted dot-and-whisker chart; `hatband.plots` has its options and other charts."""
        from ...report.figures.charts import effects_chart

        return effects_chart(self, outcome, scenario, **how)

    def save(self, path: AnyPath) -> None:
        """Write one file, such as "effects.zip", that `hatband.load` opens in any later release.

        It holds every draw and the focus's partners, but neither the model nor the data.
        """
        quantities = quantities_record(self._quantities, lambda _: False)
        partners = self.partners() if self.focus else None
        save_record(path, effects_record(self, quantities, partners, beside_draws=False))

    def _summary(self, html: bool = False) -> str:
        headlines = [next(s for s in self._series if s.scenario == name) for name in self.scenarios]
        return summarize(self, headlines, html)

    def __repr__(self) -> str:
        return "\n".join([self._summary(), *(f"Warning: {text}" for text in self.warnings)])

    def _repr_html_(self) -> str:
        return self._summary(html=True) + html_lines(f"Warning: {text}" for text in self.warnings)


def _sizes(weights: Any, regions: Regions, members: Mapping[str, list[int]]) -> Array:
    """The user's weights along the regions."""
    if not hasattr(weights, "items"):
        raise InputError('weights maps regions to their sizes, as in {"USA": 25.7, "CAN": 2.2}.')
    given = pd.Series({label(name): size for name, size in weights.items()}, dtype=object)
    at = positions_among(regions.names, given.index)
    sizes = np.append(pd.to_numeric(given, errors="coerce").to_numpy(float), np.nan)[at]
    for k in (k for own in members.values() for k in own):
        if not 0 < sizes[k] < np.inf:
            raise InputError(f"weights needs a size above zero for {regions.names[k]}. Add it.")
    return sizes
