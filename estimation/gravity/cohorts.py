"""When each pair's agreement began, and the terms that give each cohort and period its own effect.

A cohort is the pairs whose first period in an agreement is the same. A cell is a cohort in one
period, and its age is the time since the cohort's first.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array, Mask, Positions
from ...data_schemas.core.errors import InputError, counted, suggestion
from ...data_schemas.core.expressions import quote
from ...data_schemas.core.limits import check_cells
from ...data_schemas.core.names import label
from ...data_schemas.tables.table import Table, has_column
from ..regression.design import Design
from ..regression.fixed_effects import is_nested
from ..regression.terms import Block

NO_AGE = -1.0


@dataclass(frozen=True, eq=False)
class Timing:
    """The agreements in a table. Each array has a value for each of its rows.

    `entry` is the pair's first period in an agreement, or infinity. `always` marks the pairs that
    have one when first seen, and `ended` those that are later without it.
    """

    treatment: str
    pairs: Positions
    period: Array
    entry: Array
    always: Mask
    ended: Mask

    @property
    def age(self) -> Array:
        """Periods since entry, negative before it."""
        return np.round(self.period - self.entry, 9)


def _require_treatment(design: Design, treatment: str) -> str:
    names, table = design.regressors.names, design.data
    name = table.column(treatment) if has_column(table, treatment) else treatment
    if name not in names:
        raise InputError(
            f"The treatment '{treatment}' must be a term of the formula. "
            f"{suggestion(treatment, names)}"
        )
    if name not in table.frame:
        raise InputError(f"The treatment must be a column. Derive one from {treatment}.")
    for other in names:
        if other != name and name in table.ingredients(design.expressions.get(other, "1")):
            raise InputError(
                f"The term '{other}' is made from '{name}', whose effect already differs by cohort "
                "and period. Remove that term."
            )
    values = table.numbers(name, missing=True)
    if (odd := ~np.isin(values, (0, 1)) & ~np.isnan(values)).any():
        remedy = "Derive a column that is 1 while the pair has an agreement."
        raise table.error(name, odd, "a treatment must be 0 or 1", remedy)
    for added in scenario_columns(name):
        if has_column(table, added):
            raise InputError(
                f"{table.source} has a column '{added}', a name that scenarios need for the "
                "agreements' timing. Rename that column."
            )
    return name


def scenario_columns(treatment: str) -> tuple[str, str]:
    """The columns that an estimate adds to its table: each row's cell, and its agreement's age."""
    return f"{treatment}_cell", f"{treatment}_age"


def read_timing(design: Design, treatment: str, where: str | None) -> Timing:
    """Date the agreements from the rows that meet `where`, even those that lack a flow."""
    table, name = design.data, _require_treatment(design, treatment)
    pairs = table.groups(["origin", "destination", *["sector"] * bool(table.find("sector"))])
    period, treated = table.numbers("period", missing=True), table.numbers(name, missing=True)
    seen = ~np.isnan(period + treated) & (True if where is None else table.condition(where) == 1)

    def earliest(rows: Mask) -> Array:
        first = np.full(pairs.max() + 1, np.inf)
        np.minimum.at(first, pairs[rows], period[rows])
        return np.asarray(first[pairs])

    entry = earliest(seen & (treated == 1))
    always = np.isfinite(entry) & (entry == earliest(seen))
    ended = np.isfinite(earliest(seen & (treated == 0) & (period > entry)))
    return Timing(name, pairs, period, entry, always & ~ended, ended)


def comparable_pairs(design: Design, timing: Timing) -> Design:
    """The design less its treatment, and less the pairs whose agreement has no before and after."""
    name = timing.treatment
    design = design.without(np.isnan(timing.period[design.positions]), "missing period")
    for pairs, why in (
        (timing.always, f"its pair has {name} from its first period"),
        (timing.ended, f"its pair's {name} ends"),
    ):
        if (rows := pairs[design.positions]).any():
            count = counted(len(np.unique(timing.pairs[design.positions[rows]])), "pair")
            note = f"Left out {counted(int(rows.sum()), 'row')} of {count}, each because {why}."
            design = replace(design.without(rows, why), warnings=(*design.warnings, note))
    if not (timing.age[design.positions] >= 0).any():
        raise InputError(
            f"No pair's '{name}' goes from 0 to 1 and stays there, in the rows used. "
            "Use a panel that starts before some agreements do."
        )
    cohorts = pd.factorize(timing.entry[design.positions])[0]
    if not any(is_nested(effect.codes, cohorts) for effect in design.fixed_effects):
        raise InputError(
            "Each pair must be compared with its own past, so the formula needs a fixed effect "
            "for the pair, such as exporter^importer."
        )
    return replace(design, regressors=design.regressors.without({name: ""}))


def with_dummies(design: Design, codes: Positions, names: Sequence[str]) -> Design:
    """The design with a dummy for each code but −1, ahead of its other terms."""
    others, rows = design.regressors, np.flatnonzero(codes >= 0)
    check_cells(len(design) * (len(names) + len(others.names)), "The terms by cohort and period")
    values = np.zeros((len(design), len(names) + len(others.names)), order="F")
    values[rows, codes[rows]] = 1
    values[:, len(names) :] = others.values
    return replace(design, regressors=Block((*names, *others.names), values))


@dataclass(frozen=True, eq=False)
class CohortCells:
    """The cells that some rows fill. `codes` has each row of the table's cell, or −1."""

    timing: Timing
    entries: Array
    ages: Array
    codes: Positions

    @classmethod
    def of(cls, timing: Timing, positions: Positions) -> "CohortCells":
        keys = pd.MultiIndex.from_arrays([timing.entry, timing.age])
        found = keys[positions[timing.age[positions] >= 0]].unique().sort_values()
        codes = np.where(timing.always | timing.ended, -1, found.get_indexer(keys))
        entries, ages = (found.get_level_values(at).to_numpy(dtype=float) for at in (0, 1))
        return cls(timing, entries, ages, codes)

    @property
    def names(self) -> list[str]:
        """As in rta::1994::2006, for the cohort of 1994 in 2006."""
        periods = np.round(self.entries + self.ages, 9)
        return [
            f"{self.timing.treatment}::{label(entry)}::{label(period)}"
            for entry, period in zip(self.entries, periods, strict=True)
        ]

    def means(self, positions: Positions) -> dict[str, Array]:
        """The weights of the cells in the mean of these rows, overall and at each age."""
        codes, name = self.codes[positions], self.timing.treatment
        rows = np.bincount(codes[codes >= 0], minlength=len(self.ages))
        parts = {f"{name}::{label(age)}": rows * (self.ages == age) for age in np.unique(self.ages)}
        return {term: each / each.sum() for term, each in ({name: rows} | parts).items()}

    def for_scenarios(self, table: Table) -> tuple[Table, dict[str, str], dict[str, str]]:
        """The table with `scenario_columns`, each term's expression, and one with no coefficient.

        Just one term is on in a row with an agreement: its cell's, unless it has none or is given
        another age; then the mean at its age; or the overall mean when it has no age either.
        """
        name, columns = self.timing.treatment, scenario_columns(self.timing.treatment)
        table = table.assign(columns[0], self.codes)
        table = table.assign(columns[1], np.append(self.ages, NO_AGE)[self.codes])
        on, cell, age = map(quote, (name, *columns))
        terms = {name: f"{on} * ({age} == {NO_AGE})"}
        known = np.unique(self.ages).tolist()
        for each in known:
            own = np.flatnonzero(self.ages == each).tolist()
            terms[f"{name}::{label(each)}"] = f"{on} * ({age} == {each} and {cell} not in {own})"
        for at, term in enumerate(self.names):
            terms[term] = f"{on} * ({age} == {self.ages[at]} and {cell} == {at})"
        other = f"{name} at another age"
        terms[other] = f"{on} * ({age} not in {[NO_AGE, *known]})"
        why = f"{columns[1]} must be one of {', '.join(map(label, known))}"
        return table, terms, {other: why}
