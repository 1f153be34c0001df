"""A table whose columns have roles and whose rows remember where they came from."""

import re
from collections.abc import Callable, Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ..core.arrays import Array, Keys, Mask, Positions
from ..core.errors import InputError, counted, listing, require_choice, suggestion
from ..core.exhibits import Exhibit
from ..core.expressions import Values, parse
from ..core.names import code_number, fold, label, match, positions_among
from ..core.notebook import html_heading, html_lines, html_table
from ..core.roles import (
    KEY_ROLES,
    NAME_ROLES,
    USUAL_NAMES,
    looks_like_tariff,
    plain_header,
    role_of,
)
from .coding import column_codes, shallow_copy
from .declared import as_floats, as_texts, holds_numbers, merges_as_floats
from .missing_codes import missing_codes
from .validation import checked_numbers

_HUNDREDTHS = re.compile(r"(`[^`]+`|[^\W\d][\w.]*)\s*(?:/\s*100(?:\.0*)?|\*\s*0?\.01)(?![\d.])")


@dataclass(frozen=True)
class Built:
    """How a column was built across rows: the builder's name, first argument and other keys."""

    builder: str
    argument: Any
    options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False, repr=False)
class Table:
    """Rows and columns, with what is needed to speak of them in an error.

    The frame's index is unique and is the row's number in its file. `columns` maps roles to
    columns. `derived` holds each derived column's expression, or for a built column the names it
    was built from, and `built` says how. `notes` are warnings for the reader of any result that
    uses the table. `rates` are the columns that are known to hold fractions, not percentages.
    """

    frame: pd.DataFrame
    source: str = "the data"
    columns: Mapping[str, str] = field(default_factory=dict)
    derived: Mapping[str, str | tuple[str, ...]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    exhibits: tuple[Exhibit, ...] = ()
    built: Mapping[str, Built] = field(default_factory=dict)
    rates: frozenset[str] = frozenset()

    def __len__(self) -> int:
        return len(self.frame)

    def __repr__(self) -> str:
        return f"Table from {self.source}\n{self.frame!r}"

    def _repr_html_(self) -> str:
        size = f"{counted(len(self), 'row')}, {counted(self.frame.shape[1], 'column')}"
        notes = html_lines(f"Note: {text}" for text in self.notes)
        return html_heading(f"Table from {self.source}: {size}") + html_table(self.frame, 6) + notes

    def head(self, n: int = 5) -> pd.DataFrame:
        """The first `n` rows, as a DataFrame."""
        return self.frame.head(n).copy()

    def error(self, column: str, bad: Mask, problem: str, remedy: str) -> InputError:
        """An error that names the file, the column, the first of the `bad` rows and the remedy."""
        positions = np.flatnonzero(bad)
        where = f"{self.source}, column '{column}', row {self.frame.index[positions[0]]}"
        cell = self.frame[column].iloc[positions[0]] if column in self.frame else None
        shown = "" if cell is None or pd.isna(cell) else f" (found '{label(cell)}')"
        more = (
            f" The same goes for {counted(len(positions) - 1, 'more row')}."
            if len(positions) > 1
            else ""
        )
        return InputError(f"{where}: {problem}{shown}.{more} {remedy}")

    def find(self, role: str) -> str | None:
        """The column that plays `role`, or None. A column's own name is a role too."""
        if role in self.columns:
            return self.column(self.columns[role])
        taken = set(self.columns.values())
        for names in ((plain_header(role),), USUAL_NAMES.get(role, ())):
            found = [name for name in self.frame if plain_header(name) in names]
            found = [name for name in found if name == role or name not in taken]
            if role in found:
                return role
            if len(found) > 1:
                raise InputError(
                    f"{self.source}: the columns {listing(found)} could each be the {role}. "
                    f'Choose one with columns = {{ {role} = "{found[0]}" }}.'
                )
            if found:
                return str(found[0])
        return None

    def role(self, role: str) -> str:
        """The column that plays `role`; an error when there is none."""
        name = self.find(role)
        if name is None:
            raise InputError(
                f"{self.source} has no column for '{role}'. Its columns are "
                f'{listing(self.frame, 20)}. Name one with columns = {{ {role} = "..." }}.'
            )
        return name

    def column(self, name: str) -> str:
        """The frame's spelling of a column that the user named."""
        if name in self.frame:
            return name
        found = [str(own) for own in self.frame if fold(own) == fold(name)]
        if len(found) != 1:
            raise InputError(
                f"{self.source} has no column '{name}'. {suggestion(name, self.frame)}"
            )
        return found[0]

    def values(self, name: str) -> Values:
        """A column as floats if it holds numbers, and otherwise as text."""
        series = self.frame[self.column(name)]
        if series.dtype.kind in "biuf" and not merges_as_floats(series):
            return as_floats(series)
        codes, distinct = column_codes(self.frame, self.column(name))
        cells = pd.Series(distinct.to_numpy() if distinct.dtype == "category" else distinct)
        cells = cells.infer_objects() if cells.dtype == object else cells
        if cells.empty or (cells.dtype.kind in "biuf" and not merges_as_floats(cells)):
            return np.asarray(np.append(as_floats(cells), np.nan)[codes])
        return np.asarray(np.append(as_texts(distinct), np.array(None))[codes])

    def numbers(
        self,
        role: str,
        *,
        at_least: float | None = None,
        above: float | None = None,
        at_most: float | None = None,
        missing: bool = False,
        remedy: str = "Correct the cell, or leave the row out with where.",
    ) -> Array:
        """A role's column as finite floats within the bounds; NaN passes only with `missing`."""
        name = self.role(role)
        blame = partial(self.error, name)
        return checked_numbers(self.values(name), blame, at_least, above, at_most, missing, remedy)

    def fractions(self, role: str, *, missing: bool = False, above: float = -1) -> Array:
        """A tariff or tax rate as a fraction. Values that may be percentages are refused."""
        name = self.role(role)
        values = self.numbers(role, above=above, missing=missing)
        if name not in self.rates and like_percentages(values):
            largest = values == np.nanmax(values)
            size, rates = values[largest][0], values[values > 0]
            if rates.min() >= 1 and np.median(rates) < 1.5:
                raise self.error(
                    name,
                    largest,
                    "these rates look like one plus the rate, since none lies between 0 and 1",
                    f'Subtract 1, or say units = {{ {role} = "percent" }} or units = '
                    f'{{ {role} = "fraction" }} where the table is read.',
                )
            raise self.error(
                name,
                largest,
                f"this rate could mean {size:g}% or {100 * size:,g}%",
                f'Say which with units = {{ {role} = "percent" }} or units = '
                f'{{ {role} = "fraction" }} where the table is read.',
            )
        return values

    def in_units(self, units: Mapping[str, str]) -> "Table":
        """The table with rates, each declared a "percent" or a "fraction", as fractions."""
        table = self
        for role, unit in units.items():
            require_choice(f"The unit of '{role}'", unit, ("percent", "fraction"))
            name = table.role(role)
            if name not in table.rates:
                values = table.numbers(role, missing=True)
                if unit == "percent":
                    rule = table.derived.get(name, ())
                    rule = f"({rule}) / 100" if isinstance(rule, str) else rule
                    notes = _before_dividing(f"{table.source}, column '{name}'", values)
                    table = table.assign(name, values / 100, rule).noting(*notes)
                table = replace(table, rates=table.rates | {name})
        return table

    def codes(self, role: str) -> tuple[Positions, pd.Index]:
        """A role's distinct labels in order of appearance, and each row's position among them."""
        name = self.role(role)
        codes, uniques = column_codes(self.frame, name)
        if (codes < 0).any():
            raise self.error(name, codes < 0, f"the {role} is empty", "Fill it in or drop the row.")
        merged, labels = pd.Index([label(value) for value in uniques], dtype=object).factorize()
        return merged[codes], pd.Index(labels, dtype=object)

    def groups(self, roles: Iterable[str]) -> Positions:
        """A number from 0 for each combination of the roles' labels, in order of appearance."""
        groups = np.zeros(len(self), dtype=np.intp)
        for role in roles:
            codes, labels = self.codes(role)
            groups = pd.factorize(groups * len(labels) + codes)[0]
        return groups

    def labels(self, role: str) -> Values:
        """A role's column as text, with no empty cell."""
        codes, labels = self.codes(role)
        return labels.to_numpy(dtype=object)[codes]

    def evaluate(self, expression: str) -> Values:
        """An expression's value for each row."""
        if not isinstance(expression, str):
            raise InputError(
                f'Give a column\'s name or an expression as text, such as "year >= 2000", not '
                f"{type(expression).__name__}. To use values of your own, add them as a column."
            )
        values = parse(expression).evaluate(self.values)
        return values if values.ndim else np.full(len(self), values)

    def condition(self, expression: str) -> Array:
        """1 where a condition holds, 0 where it does not, NaN where a missing value hides it."""
        values = self.evaluate(expression)
        if values.dtype == object or not np.isin(values[~np.isnan(values)], (0, 1)).all():
            raise InputError(
                f"'{expression}' must be true or false for each row of {self.source}. "
                "Make it a comparison, as in: year == 2006."
            )
        return values

    def strangers(self, expression: str) -> list[str]:
        """A warning for each column in which an expression seeks a name that is not there."""
        sought: dict[str, list[str | float]] = {}
        named = {name for role, name in self.columns.items() if role in NAME_ROLES}
        wanted, period = parse(expression).sought(wanted=True), self.key_columns().get("period")
        for name, value in parse(expression).sought():
            column = self.column(name)
            is_name = isinstance(value, str) or column in named or role_of(column) in NAME_ROLES
            if is_name or (column == period and (name, value) in wanted):
                sought.setdefault(column, []).append(value)
        notes = []
        for name, texts in sought.items():
            known = sorted(set(map(label, self.frame[name].dropna().unique())))
            numbers = set(map(code_number, known)) - {None}
            numeric = holds_numbers(self.frame[name])
            absent = [
                text
                for text, at in zip(texts, positions_among(texts, known), strict=True)
                if at < 0
                and (code_number(text) not in numbers or (isinstance(text, str) and not numeric))
            ]
            if absent:
                near, shown = suggestion(absent[0], known), listing(f"'{text}'" for text in absent)
                note = f"{self.source}, column '{name}': no row has {shown}."
                notes.append(f"{note} {near}" if near.startswith("Did") else note)
        return notes

    def doubts(self, expression: str) -> list[str]:
        """Warnings about an expression: names that no row has, and percentages taken as rates."""
        notes = self.strangers(expression)
        for name in dict.fromkeys(_HUNDREDTHS.findall(expression)):
            if (name := name.strip("`")) in self.frame and self._holds_fractions(name):
                notes.append(
                    f"{self.source}, column '{name}': {expression} divides it by 100, but it holds "
                    f"fractions already, up to {np.nanmax(self.values(name)):.3g}. Remove the "
                    "division, or the percentage is divided twice."
                )
        for name in dict.fromkeys(map(self.column, parse(expression).markups())):
            tariff = name == self.columns.get("tariff") or looks_like_tariff(name)
            if tariff and name not in self.rates:
                rates = self.values(name)
                if rates.dtype != object and like_percentages(rates):
                    notes.append(
                        f"{self.source}, column '{name}': {expression} takes it for a fraction, "
                        f"so its largest rate is {100 * np.nanmax(rates):,g}%. If it is in "
                        f'percent, divide it by 100 or set units = {{ {name} = "percent" }}.'
                    )
        return notes

    def _holds_fractions(self, name: str) -> bool:
        rates = self.values(name)
        if rates.dtype == object or not (rates > 0).any():
            return False
        is_rate = (
            name == self.columns.get("tariff")
            or looks_like_tariff(name)
            or "tax" in plain_header(name)
        )
        return name in self.rates or (is_rate and not like_percentages(rates))

    def where(self, expression: str) -> "Table":
        """The rows for which a condition holds."""
        held = self.condition(expression)
        if not (held == 1).any():
            advice = " ".join(self.strangers(expression)) or "Loosen the condition."
            raise InputError(f"No row of {self.source} meets '{expression}'. {advice}")
        kept = self.take(held == 1).noting(*self.strangers(expression))
        if unknown := int(np.isnan(held).sum()):
            kept = kept.noting(
                f"{self.source}: left out {counted(unknown, 'row')} where a missing value "
                f"leaves '{expression}' undecided."
            )
        return kept

    def take(self, rows: Mask | Positions) -> "Table":
        """Some rows, by mask or position."""
        return replace(self, frame=self.frame.iloc[rows])

    def in_period(self, period: object) -> "Table":
        """One period of a panel. `None` is accepted only when there is no choice."""
        if period is None and self.find("period") is None:
            return self
        codes, periods = self.codes("period")
        if period is None and len(periods) <= 1:
            return self
        found = None if period is None else match(period, periods)
        if found is None:
            problem = "is a panel" if period is None else f"has no period {period}"
            raise InputError(
                f"{self.source} {problem}. Set period to one of: {listing(sorted(periods), 30)}."
            )
        return self.take(codes == periods.get_loc(found))

    def noting(self, *notes: str) -> "Table":
        """The table with more warnings attached."""
        return replace(self, notes=tuple(dict.fromkeys((*self.notes, *notes))))

    def assign(
        self,
        name: str,
        values: Any,
        made_from: str | tuple[str, ...] = (),
        built: Built | None = None,
    ) -> "Table":
        """The table with one more column, made from an expression or from the named columns."""
        derived = {key: rule for key, rule in self.derived.items() if key != name}
        if made_from and name not in _inputs(made_from):
            derived[name] = made_from
        if name in self.frame:  # what was derived from the old column no longer follows this one
            derived = {k: rule for k, rule in derived.items() if name not in _inputs(rule)}
        frame = shallow_copy(self.frame)
        frame[name] = values
        how = {key: old for key, old in self.built.items() if key != name}
        how |= {name: built} if built else {}
        return replace(self, frame=frame, derived=derived, built=how, rates=self.rates - {name})

    def derive(self, /, **expressions: str | float) -> "Table":
        """The table with a new column for each expression, in order."""
        table = self
        for name, given in expressions.items():
            expression = str(given) if isinstance(given, int | float) else given
            values, notes = table.evaluate(expression), table.doubts(expression)
            table = table.assign(name, values, expression).noting(*notes)
        return table

    def overwritten(self, name: str, rows: Mask, values: Values | float) -> "Table":
        """The table with some cells of a column replaced, and all that is known of it kept."""
        column = self.values(name).copy()
        column[rows] = values
        frame = shallow_copy(self.frame)
        frame[name] = column
        return replace(self, frame=frame)

    def rederived(self, rows: Mask, keep: Collection[str] = ()) -> "Table":
        """The table with its derived columns, other than `keep`, computed again for some rows."""
        table = self
        for name, rule in self.derived.items():
            if isinstance(rule, str) and name not in keep:
                table = table.overwritten(name, rows, table.take(rows).evaluate(rule))
        return table

    def ingredients(self, expression: str | tuple[str, ...]) -> set[str]:
        """Every column that an expression reads, directly or through derived columns."""
        found: set[str] = set()
        waiting = list(_inputs(expression))
        while waiting:
            if (name := self.column(waiting.pop())) not in found:
                found.add(name)
                waiting += _inputs(self.derived.get(name, ()))
        return found

    def following(self, read: Callable[[str], Values], changed: Mapping[str, Values]) -> Any:
        """A lookup in which the `changed` columns are replaced and derived columns follow them."""
        known = dict(changed)

        def lookup(name: str) -> Values:
            name = self.column(name)
            rule = self.derived.get(name, ())
            if name in known:
                return known[name]
            if not self.ingredients(rule) & set(changed):
                return read(name)
            if not isinstance(rule, str):
                raise InputError(
                    f"'{name}' was built from {listing(rule)} across rows, so it cannot follow a "
                    f"change in them. Give '{name}' its new value too."
                )
            known[name] = parse(rule).evaluate(lookup)
            return known[name]

        return lookup

    def key_columns(self) -> dict[str, str]:
        """The roles that identify a row (origin, period and so on), where the table has them."""
        found = {}
        for role in KEY_ROLES:
            try:
                name = self.find(role)
            except InputError:  # two candidates matter only to code that needs the role
                continue
            if name is not None:
                found[role] = name
        return found

    def hashes(self, names: list[str]) -> Keys:
        """A number for each row's labels in these columns, the same in any table and process."""
        keys = np.zeros(len(self), dtype=np.uint64)
        for name in names:
            codes, uniques = column_codes(self.frame, name)
            texts = np.array([*map(label, uniques), "nan"], dtype=object)
            keys = pd.util.hash_array(keys) + pd.util.hash_array(texts)[codes]
        return keys

    def row_keys(self) -> Keys:
        """A number for each observation, by which two estimates find the rows they share."""
        roles = self.key_columns()
        if "origin" in roles or "region" in roles:
            keys = self.hashes(list(roles.values()))
            if pd.Index(keys).is_unique:
                return keys
        source = pd.util.hash_array(np.array([self.source], dtype=object))
        return np.asarray(pd.util.hash_array(self.frame.index.to_numpy()) + source)


def _before_dividing(place: str, percents: Array) -> list[str]:
    """Warnings about a column that is said to be in percent, which its division would hide."""
    if notes := missing_codes(place, percents):
        return notes
    if like_percentages(percents) or not (percents > 0).any():
        return []
    top = np.nanmax(percents)
    return [
        f'{place}: units = "percent" makes its highest rate {top:.3g}%. These look like fractions '
        f'already: if {top:.3g} means {100 * top:.3g}%, say "fraction", or they are divided twice.'
    ]


def like_percentages(rates: Array) -> bool:
    """Real tariffs pass 100% now and then, whereas most percentages pass 1."""
    return bool((rates >= 1).sum() > 0.05 * (rates > 0).sum() or (rates >= 10).any())


def _inputs(rule: str | tuple[str, ...]) -> tuple[str, ...]:
    return parse(rule).names if isinstance(rule, str) else rule


def has_column(table: Table | None, name: str) -> bool:
    return table is not None and name.casefold() in (str(own).casefold() for own in table.frame)
