"""What a file of bilateral flows seems to hold: the guesses behind `hatband init`."""

import itertools
import re
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...data_schemas.checks.aggregates import Aggregate, find_aggregates, leaving_out
from ...data_schemas.checks.spellings import placeholders_among
from ...data_schemas.checks.summing import with_every_key
from ...data_schemas.core.errors import HatbandWarning, InputError, UnsettledError, listing
from ...data_schemas.core.expressions import Values
from ...data_schemas.core.names import fold
from ...data_schemas.core.roles import plain_header, role_of
from ...data_schemas.prepare.gaps import add_pairs, is_own_flow
from ...data_schemas.prepare.merging import add_up
from ...data_schemas.reading.files import read
from ...data_schemas.tables.missing_codes import codes_among
from ...data_schemas.tables.table import Table
from ...data_schemas.tables.tidy import columns_for, tidy

_IMPORTER = re.compile(r"(^|_)(im|imp|to|d|buyer)($|_)|import|dest")
_DISTANCE = re.compile(r"dist|miles")
_LOGGED = re.compile(r"^(ln|log|l_?dist)|_(ln|log)$")
_POLICY = re.compile(r"(^|_)(rta|fta|pta|agree|agreement|eu|wto)")
_NOT_COVARIATE = re.compile(r"lag|lead|flag|exists|_id$|_code$")
_MOST_COVARIATES = 6


@dataclass
class Survey:
    """A table as the study will have it, with the keys that make it so and a remark on each."""

    table: Table
    keys: dict[str, tuple[Any, str]] = field(default_factory=dict)

    def column(self, role: str) -> str | None:
        return next(iter(columns_for(self.table, (role,))), None)

    @property
    def own(self) -> "np.ndarray[Any, np.dtype[np.bool_]]":
        return is_own_flow(self.table)

    def distance(self) -> str | None:
        """A column of distances that is positive for nearly all pairs of different regions."""
        for name in self._numeric():
            between = self.table.values(name)[~self.own]
            named = _DISTANCE.search(plain_header(name)) and not _LOGGED.search(plain_header(name))
            if named and not (between <= 0).any() and (between > 0).mean() > 0.8:
                return name
        return None

    def log_distance(self) -> str | None:
        """A column of distances that is in logs already."""
        names = (name for name in self._numeric() if _LOGGED.search(plain_header(name)))
        names = (name for name in names if _DISTANCE.search(plain_header(name)))
        return next((n for n in names if np.isfinite(self.table.values(n)).mean() > 0.8), None)

    def varies(self, values: Values, effects: list[list[str]]) -> bool:
        """Whether values are mostly known, and vary within each of the fixed effects."""
        series = pd.Series(values)
        spreads = (series.groupby(self.table.groups(effect)).nunique() for effect in effects)
        return bool(series.notna().mean() >= 0.8 and all(s.max() > 1 for s in spreads))

    def dummies(self, effects: list[list[str]]) -> list[str]:
        """Columns of 0 and 1 that none of the fixed effects absorbs, policies first."""
        found: dict[str, Any] = {"": ~self.own}
        for name in self._numeric():
            values = self.table.values(name)
            known = ~np.isnan(values)
            if _NOT_COVARIATE.search(plain_header(name)) or set(np.unique(values[known])) != {0, 1}:
                continue
            varies = self.varies(values, effects)
            if varies and all(np.ptp((values == old)[known] * 1) for old in found.values()):
                found[name] = values
        return sorted(list(found)[1:], key=lambda name: not is_policy(name))[:_MOST_COVARIATES]

    def _numeric(self) -> list[str]:
        roles = {*self.table.key_columns().values(), self.column("value"), self.column("tariff")}
        return [
            name for name in self.table.frame.select_dtypes("number").columns if name not in roles
        ]


def is_policy(name: str) -> bool:
    """Whether a column's name suggests a trade agreement."""
    return bool(_POLICY.search(plain_header(name)))


def survey(path: Path) -> Survey:
    """Read a file and settle, by the likeliest guess, all that stands between it and a study."""
    keys: dict[str, tuple[Any, str]] = {}
    while True:
        try:
            table = read(path, **{key: value for key, (value, _) in keys.items()})
            break
        except UnsettledError as question:
            if question.setting in keys:
                raise
            keys[question.setting] = (question.likely, f"CHECK: {question}")
    found = Survey(_with_plain_types(table), keys)
    with warnings.catch_warnings(action="ignore", category=HatbandWarning):  # a run lists them
        for step in (_roles, _codes, _units, _totals, _sums, _pairs):
            step(found)
    return found


def _with_plain_types(table: Table) -> Table:
    """Factors as their labels, so that a factor of years or of 0 and 1 is seen as numbers."""
    factors = table.frame.select_dtypes("category")
    return replace(
        table, frame=table.frame.assign(**{n: factors[n].to_numpy() for n in factors.columns})
    )


def _roles(found: Survey) -> None:
    table = found.table
    roles = {}
    for role in ("origin", "destination", "period", "value"):
        usual = [name for name in table.frame.columns if role_of(name) == role]
        if name := found.column(role) or next(iter(usual), None):
            roles[role] = name
    sure = {role for role in roles if found.column(role)}
    if not {"origin", "destination"} <= set(roles):
        roles["origin"], roles["destination"] = _ends(table)
        sure -= {"origin", "destination"}
    numbers = table.frame.select_dtypes("number").drop(columns=roles.values(), errors="ignore")
    years = [n for n, c in numbers.items() if c.between(1800, 2100).all() and c.dtype.kind == "i"]
    if "period" not in roles and years:
        roles["period"] = str(years[0])
    if "value" not in roles:
        # Flows are the most unequal of all the columns of amounts.
        spread = {
            str(name): (column.std() / column.mean()) * (1 - column.isna().mean())
            for name, column in numbers.items()
            if column.min() >= 0 and column.nunique() > 2 and name not in years
            if not _DISTANCE.search(plain_header(name))
        }
        if not spread:
            raise InputError(
                f"{table.source} has no column that looks like flows among "
                f"{listing(table.frame, 20)}. Call that column 'value'."
            )
        roles["value"] = max(spread, key=lambda name: spread[name])
    guessed = [role for role in roles if role not in sure]
    remark = f"CHECK: guessed the {listing(guessed)}." if guessed else "The role of each column."
    found.keys["columns"] = (roles, remark)
    found.table = tidy(replace(table, columns={**table.columns, **roles}))


def _codes(found: Survey) -> None:
    """Codes for missing values, where every such number in the file is one."""
    table = found.table
    columns = {str(name): table.values(str(name)) for name in table.frame.select_dtypes("number")}
    seen = {name: codes_among(values) for name, values in columns.items()}
    codes = [
        int(code) if code.is_integer() else code
        for code in sorted({code for each in seen.values() for code in each})
        if all(code in seen[name] or code not in values for name, values in columns.items())
    ]
    marked = [name for name in seen if set(seen[name]) & set(codes)]
    if marked and not set(marked) & set(table.key_columns().values()):
        remark = f"CHECK: in {listing(marked)}, these look like codes for a missing value."
        found.keys["missing"] = (codes, remark)
        frame = table.frame.assign(
            **{n: table.frame[n].mask(table.frame[n].isin(codes)) for n in marked}
        )
        found.table = replace(table, frame=frame)
    found.table.numbers("value", at_least=0, missing=True)


def _ends(table: Table) -> tuple[str, str]:
    """The first two columns that hold much the same names."""
    names = {
        str(name): set(map(fold, column.dropna().unique()))
        for name, column in table.frame.items()
        if column.dtype.kind != "f" and 2 < column.nunique() < len(table) / 1.5
    }
    for first, second in itertools.combinations(names, 2):
        if len(names[first] & names[second]) > len(names[first] | names[second]) / 2:
            imports_first = _IMPORTER.search(plain_header(first)) and not _IMPORTER.search(
                plain_header(second)
            )
            return (second, first) if imports_first else (first, second)
    raise InputError(
        f"{table.source} does not look like flows between regions: no two of its columns "
        f"({listing(table.frame, 20)}) hold the same names. Call them 'origin' and 'destination'."
    )


def _units(found: Survey) -> None:
    if found.column("tariff") is None:
        return
    found.table.numbers("tariff", above=-1, missing=True)
    try:
        found.table.fractions("tariff", missing=True)
    except InputError:
        units = {"tariff": "percent"}
        found.keys["units"] = (units, 'CHECK: tariffs look like percentages; else say "fraction".')
        found.table = found.table.in_units(units)


def _totals(found: Survey) -> None:
    """Leave out totals, until none is left: one may hide another, as World does EU27."""
    totals: list[Aggregate] = []
    whole = table = found.table
    for _ in range(4):
        keyed = with_every_key(table, table.role("value"))
        more = find_aggregates(keyed) + [
            Aggregate(key.name, name, (), "names no region")
            for key in keyed.named
            if key.noun == "region"
            for name in placeholders_among([key.labels[at] for at in key.present])
        ]
        if not more:
            break
        totals += more
        table = whole.take(whole.condition(leaving_out(whole, totals)) != 1)
    if totals:
        shown = listing(dict.fromkeys(total.label for total in totals))
        remark = f"CHECK: {shown} look like totals of other rows, or name no region."
        found.keys["skip"], found.table = (leaving_out(whole, totals), remark), table


def _sums(found: Survey) -> None:
    table = found.table
    by = [role for role in ("origin", "destination", "period") if found.column(role)]
    if table.groups(by).max() + 1 < len(table):
        kept = set(map(table.role, by))
        summed = [
            f"{key.name} ({listing((key.labels[at] for at in key.present), 5)})"
            for key in with_every_key(table, table.role("value")).keys
            if key.name not in kept and len(key.present) > 1
        ]
        remark = (
            f"CHECK: flows are summed over {' and '.join(summed)}. To keep some only, use skip."
            if summed
            else "CHECK: pairs have several rows, which no column tells apart. They are summed, "
            "which is wrong if they are copies or two reports of one flow."
        )
        found.keys["add_up"] = (by, remark)
        found.table = add_up(table, by)


def _pairs(found: Survey) -> None:
    """Absent pairs matter to a model; without one, the estimate takes the rows as they are."""
    whole = add_pairs(found.table, "zero") if found.own.any() else found.table
    if absent := len(whole) - len(found.table):
        remark = f'CHECK: {absent:,} pairs have no row. If unknown, not zero, say "missing".'
        found.keys["add_pairs"] = ("zero", remark)
        found.table = whole
