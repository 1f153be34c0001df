"""Fitted terms that depend on a covariate in the data, though no recorded rule says so.

A lag or an interaction that was made in Stata or R is just another column. It stays put when a
scenario moves its source, and the effect is then silently too small. These tests find such
columns from their values.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array, Mask, Positions
from ...data_schemas.core.errors import InputError
from ...data_schemas.tables.table import Table

MOST_ROWS = 60_000
"""Rows of a large table that are examined, taken as whole series."""
AGREEMENT = 0.9
"""The share of rows in which a lag must match, among series in which both columns vary."""
CHANCE = 1e-3
"""How unlikely a pattern must be among unrelated columns before it counts."""


@dataclass(frozen=True, eq=False)
class Moved:
    """One covariate, or one term that follows it, in the rows of the scenario where it moves."""

    name: str
    expression: str
    before: Array
    after: Array


def _same(first: Array, second: Array) -> Mask:
    """To the precision in which Stata stores a generated column."""
    return np.isclose(first, second, rtol=1e-5, atol=1e-7)


class Evidence:
    """An estimate's table, cut to a size that is quick to examine, in its series and periods."""

    def __init__(self, data: Table, moved: str) -> None:
        self.keys = data.key_columns()
        series = _codes(data, [name for role, name in self.keys.items() if role != "period"])
        if len(data) > MOST_ROWS:
            rows = _whole_series(series, np.nan_to_num(data.values(moved)) != 0)
            data, series = data.take(rows), pd.factorize(series[rows])[0]
        self.data, self.series = data, series
        self.foreign = np.ones(len(data), dtype=bool)
        if {"origin", "destination"} <= set(self.keys):
            ends = (data.values(self.keys[end]) for end in ("origin", "destination"))
            self.foreign = np.asarray(next(ends) != next(ends))

    @cached_property
    def periods(self) -> Positions:
        if "period" not in self.keys:
            return np.zeros(len(self.data), dtype=np.intp)
        return pd.factorize(self.data.values(self.keys["period"]), sort=True)[0].clip(0)

    @cached_property
    def columns(self) -> dict[str, Array]:
        """Every column of numbers, and the log of each that has one."""
        found = {}
        for name in map(str, self.data.frame):
            if pd.api.types.is_numeric_dtype(self.data.frame[name]):
                found[name] = values = self.data.values(name)
                if (values > 0).any() and not (values < 0).any():
                    with np.errstate(divide="ignore"):
                        found[f"log({name})"] = np.log(values)
        return found

    def shift(self, x: Array, term: Array) -> str | None:
        """ "lag" or "lead" if the term is x at another time, which may fall between two periods."""
        count = self.periods.max() + 1
        if not 1 < count <= 400 or (self.series.max() + 1) * count > 100 * len(x):
            return None
        panel, wanted = np.full((2, self.series.max() + 1, count), np.nan)
        panel[self.series, self.periods], wanted[self.series, self.periods] = x, term
        both = _varies(panel) & _varies(wanted)
        if both.sum() < 4:
            return None
        for kind, (source, own) in {
            "lag": (panel, wanted),
            "lead": (panel[:, ::-1], wanted[:, ::-1]),
        }.items():
            for steps in range(1, min(count, 21)):
                now, far = own[:, steps:], source[:, :-steps]
                near = source[:, 1 : count - steps + 1]
                telling = np.isfinite(now + far + near) & ((now != 0) | ((far != 0) & (near != 0)))
                agrees = _same(now, far) | _same(now, near)
                # Real lags often come from another vintage, and disagree for some whole series.
                if telling[both].any(axis=1).sum() >= 4 and agrees[telling].mean() > 0.5:
                    close = agrees[both][telling[both]].mean()
                    if close >= AGREEMENT:
                        return kind
        return None

    def factor(self, x: Array, term: Array) -> str | None:
        """What x is multiplied by to give the term, if the term is such a product."""
        known = np.isfinite(x) & np.isfinite(term)
        on, off = known & (x != 0), known & (x == 0)
        if (term[off] != 0).any() or not term[on].any():
            return None
        ratio = term[on] / x[on]
        switch = ((ratio == 0) | _same(ratio, np.ones(1))).all()
        if switch and len(np.unique(x[on][ratio != 0])) > 5:
            return "a 0/1 column"
        if np.ptp(ratio) == 0:
            return None
        for role, name in self.keys.items():
            codes = pd.factorize(self.data.values(name)[on])[0]
            if codes.max() < on.sum() / 4 and _constant_within(ratio, codes):
                return f"something that varies by {role}"
        for name, values in self.columns.items():
            itself = _same(values[known], term[known]).all()
            if not itself and np.nan_to_num(values[off], posinf=1, neginf=1).any():
                usable = np.isfinite(values[on])
                if usable.mean() > 0.9 and _collinear(values[on][usable], ratio[usable]):
                    return name
        return None

    def is_nested(self, x: Array, term: Array, within: float) -> bool:
        """Whether x is in use for the share `within` of the term's rows, and not by chance."""
        rows = self.foreign & np.isfinite(x) & np.isfinite(term)
        active = rows & (term != 0)
        if not active.any() or (x[active] != 0).mean() < within:
            return False
        # Compare like with like in time, and count a pair's two directions once.
        share = (x[rows & np.isin(self.periods, self.periods[active])] != 0).mean()
        series = len(np.unique(self.series[active])) / 2
        return bool(share < 0.9 * within and (share / within) ** (series * within) < CHANCE)

    def curve(self, x: Array, term: Array) -> tuple[Array, Array] | None:
        """The term as a function of a continuous x, such as its log, its square or a bin."""
        rows = self.foreign & np.isfinite(x) & np.isfinite(term)
        levels, first, codes = np.unique(x[rows], return_index=True, return_inverse=True)
        values = term[rows][first]
        if len(levels) < 12 or not _same(values[codes], term[rows]).all():
            return None
        steps = np.sign(np.diff(values))[~_same(values[1:], values[:-1])]
        if not len(steps) or (steps[1:] != steps[:-1]).sum() > 1:
            return None
        rarest = len(levels) - np.unique(values, return_counts=True)[1].max()
        return (levels, values) if rarest >= 4 else None


def _varies(panel: Array) -> Mask:
    return np.asarray(np.fmax.reduce(panel, axis=1) > np.fmin.reduce(panel, axis=1))


def _codes(data: Table, names: list[str]) -> Positions:
    if not names:
        return np.arange(len(data))
    return np.asarray(data.frame.groupby(names, sort=False, observed=True, dropna=False).ngroup())


def _whole_series(series: Positions, active: Mask) -> Positions:
    """About `MOST_ROWS` rows: up to half of them from series in which the covariate is used."""
    sizes, used = np.bincount(series), np.bincount(series, active) > 0
    order = np.random.default_rng(0).permutation(len(sizes))
    kept = np.zeros(len(sizes), dtype=bool)
    for part in (order[used[order]], order[~used[order]]):
        kept[part[np.cumsum(sizes[part]) - sizes[part] < MOST_ROWS // 2]] = True
    return np.flatnonzero(kept[series])


def _constant_within(values: Array, codes: Positions) -> bool:
    example = np.empty(codes.max() + 1)
    example[codes] = values
    return bool(_same(example[codes], values).all())


def _collinear(first: Array, second: Array) -> bool:
    """Whether one is the other, perhaps centred or in another unit."""
    if np.ptp(first) == 0 or np.ptp(second) == 0:
        return False
    if len(np.unique(first)) == 2:
        return bool(_same(first, second).all())
    return bool(abs(np.corrcoef(first, second)[0, 1]) > 1 - 1e-7)


def _relation(evidence: Evidence, moved: Moved, expression: str, held: Array) -> str | None:
    """How a term that is `held` in the scenario depends on what moves, if it ought to move too."""
    x, term = evidence.data.evaluate(moved.expression), evidence.data.evaluate(expression)
    if x.dtype == object or term.dtype == object:
        return None
    if (kind := evidence.shift(x, term)) and not _same(held, moved.after).all():
        return f"a {kind} of {moved.name}"
    if (curve := evidence.curve(x, term)) is not None:
        before, after = (np.interp(values, *curve) for values in (moved.before, moved.after))
        return None if _same(before, after).all() else f"a function of {moved.name}"
    could_move = (held != 0).any() or (moved.before == 0).any()
    if could_move and (other := evidence.factor(x, term)):
        return f"{moved.name} times {other}"
    named_after = moved.name.casefold() in expression.casefold()
    if evidence.is_nested(x, term, 0.99) or (named_after and evidence.is_nested(x, term, 0.6)):
        ended = ((moved.after == 0) & (held != 0)).any()
        begun = ((moved.before == 0) & (held == 0)).any() and named_after
        if ended or begun:
            return f"in use mainly where {moved.name} is"
    return None


def find_companions(
    evidence: Evidence, moves: list[Moved], still: Mapping[str, tuple[str, Array]]
) -> Iterator[tuple[str, str]]:
    """The terms that ought to have moved, each with what the data show it to be.

    `still` has each unmoved term's expression and its values in the rows that `moves` describe.
    """
    for term, (expression, held) in still.items():
        try:
            relations = (_relation(evidence, moved, expression, held) for moved in moves)
            if relation := next(filter(None, relations), None):
                yield term, relation
        except InputError:  # a term that the table alone cannot give has nothing to compare
            continue
