"""From a formula and a table to arrays, with an account of every row and term left out.

An estimator's usual course:

    design = build_design(formula, data, where=..., cluster=...).without_singletons().identified()
    x = design.demean(design.regressors.values)
    ...
    return Estimate(method=..., coefficients=..., covariance=..., **design.fields())
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from ...data_schemas.checks.review import review
from ...data_schemas.core.arrays import Array, Keys, Mask, Positions
from ...data_schemas.core.errors import InputError, counted, listing
from ...data_schemas.core.expressions import Values, parse
from ...data_schemas.tables.coding import column_codes, shallow_copy
from ...data_schemas.tables.intake import Data, as_table
from ...data_schemas.tables.table import Table
from ..core.drawable import Influence
from .collinearity import find_redundant
from .fixed_effects import Absorber, Effect, Sloped, renumbered
from .formula import Formula, column_name, parse_formula, parse_groups
from .lags import with_lags
from .terms import Block, evaluate, expand, numeric

SINGLETON = "singleton: alone in its group of"


@dataclass(frozen=True, eq=False)
class Groups:
    """A fixed effect or a cluster. `codes` numbers each row's group from 0, with no gaps.

    Each group of an effect may have a coefficient on every column of `slopes` (rows, slopes), with
    an `intercept` or without.
    """

    name: str
    columns: tuple[str, ...]
    codes: Positions
    slopes: Array | None = None
    intercept: bool = True

    @property
    def count(self) -> int:
        return int(self.codes.max(initial=-1)) + 1

    @property
    def effect(self) -> Effect:
        if self.slopes is None:
            return self.codes
        return Sloped(self.codes, self.slopes, self.intercept)

    def take(self, rows: Mask | Positions) -> "Groups":
        slopes = None if self.slopes is None else self.slopes[rows]
        return replace(self, codes=renumbered(self.codes[rows], self.count), slopes=slopes)


def groups(table: Table, columns: Sequence[str]) -> Groups:
    """The groups that some columns make together; -1 where one of them is empty."""
    names = tuple(table.column(name) for name in columns)
    first, *others = parts = [column_codes(table.frame, name) for name in names]
    codes, count = first.codes, len(first.distinct)
    if others:
        gaps = [own < 0 for own, _ in parts if own.min(initial=0) < 0]
        full = ~np.any(gaps, axis=0) if gaps else slice(None)
        keys = codes[full]
        for own, distinct in others:
            if count > len(keys):  # lest the keys overflow
                keys, count = renumbered(keys, count), len(keys)
            keys, count = keys * len(distinct), count * len(distinct)
            keys += own[full]
        codes = renumbered(keys, count)
        if gaps:
            keys, codes = codes, np.full(len(table), -1)
            codes[full] = keys
    return Groups("^".join(names), names, codes)


@dataclass(frozen=True, eq=False)
class Design:
    """The arrays of one regression. All have a row for each of `positions` in `data`.

    `regressors` are the exogenous ones, led by "Intercept" when there is a constant. `weights`
    are ones and `offset` zeros when not given. `left_out` holds positions in `data` by reason.
    `confounded` names the terms whose coefficients also carry an omitted term's effect.
    Terms in the `background` serve others, and get no caveats of their own.
    """

    formula: Formula
    data: Table
    positions: Positions
    outcome: Array
    regressors: Block
    endogenous: Block
    instruments: Block
    weights: Array
    offset: Array
    fixed_effects: tuple[Groups, ...]
    clusters: tuple[Groups, ...]
    expressions: Mapping[str, str]
    left_out: tuple[tuple[str, Positions], ...] = ()
    omitted: Mapping[str, str] = field(default_factory=dict)
    confounded: Mapping[str, str] = field(default_factory=dict)
    warnings: tuple[str, ...] = ()
    background: frozenset[str] = frozenset()
    # Designs made from one another share the last absorber built, with the effects that it is for.
    _built: list[Any] = field(default_factory=list, repr=False)

    def __len__(self) -> int:
        return len(self.positions)

    @cached_property
    def rows(self) -> Table:
        """The rows in use, as a table."""
        return self.data if len(self) == len(self.data) else self.data.take(self.positions)

    @property
    def effect_codes(self) -> list[Effect]:
        return [effect.effect for effect in self.fixed_effects]

    @property
    def cluster_codes(self) -> list[Positions]:
        return [cluster.codes for cluster in self.clusters]

    @property
    def absorber(self) -> Absorber:
        """The fixed effects, ready to be removed."""
        effects, absorber = self._built or (None, None)
        if effects is not self.fixed_effects or absorber is None:
            self._built[:] = self.fixed_effects, (absorber := Absorber(self.effect_codes))
        return absorber

    def demean(self, values: Array) -> Array:
        """The residuals of `values` on the fixed effects, under the design's weights."""
        return self.absorber.demean(values, self.weights)

    def without(self, rows: Mask, reason: str) -> "Design":
        """The design less some rows, which are recorded with the reason."""
        if not rows.any():
            return self
        left_out, kept = (*self.left_out, (reason, self.positions[rows])), ~rows
        if not kept.any():
            raise _nothing_left(self.data, left_out)
        effects, clusters = _groups_on_rows(self.fixed_effects, self.clusters, kept)
        return replace(
            self,
            positions=self.positions[kept],
            outcome=self.outcome[kept],
            regressors=self.regressors.take(kept),
            endogenous=self.endogenous.take(kept),
            instruments=self.instruments.take(kept),
            weights=self.weights[kept],
            offset=self.offset[kept] if self.offset.any() else np.zeros(kept.sum()),
            fixed_effects=effects,
            clusters=clusters,
            left_out=left_out,
        )

    def without_singletons(self) -> "Design":
        """Drop rows alone in a fixed effect's group, until none is left, as reghdfe does."""
        effects = [(at, each.codes) for at, each in enumerate(self.fixed_effects) if each.intercept]
        sizes, cause = [np.bincount(codes) for _, codes in effects], np.full(len(self), -1)
        while any((own == 1).any() for own in sizes):
            for (at, codes), own in zip(effects, sizes, strict=True):
                if (own == 1).any():
                    alone = np.flatnonzero((own == 1).take(codes) & (cause < 0))
                    cause[alone] = at
                    for (_, others), theirs in zip(effects, sizes, strict=True):
                        np.subtract.at(theirs, others[alone], 1)
        if cause.max() < 0:
            return self
        design = self
        for at, effect in enumerate(self.fixed_effects):
            design = design.without(cause == at, f"{SINGLETON} {effect.name}")
            cause = cause[cause != at]
        return design

    def identified(self) -> "Design":
        """Omit terms that the fixed effects absorb or earlier terms repeat, and say which.

        Call it once the rows are final. Endogenous terms and instruments are each checked after
        the exogenous regressors.
        """
        effects = {effect.name: effect.effect for effect in self.fixed_effects}
        omitted, confounded = dict(self.omitted), dict(self.confounded)
        own = self.regressors
        blocks = [
            Block(own.names + extra.names, np.hstack([own.values, extra.values]))
            for extra in (self.endogenous, self.instruments)
            if extra.names
        ]
        warnings = list(self.warnings)
        for block in blocks or [own]:
            redundant, carriers, notes = find_redundant(block, effects, self.absorber)
            warnings += notes
            omitted |= redundant
            confounded |= carriers
        return replace(
            self,
            regressors=own.without(omitted),
            endogenous=self.endogenous.without(omitted),
            instruments=self.instruments.without(omitted),
            omitted=omitted,
            confounded=confounded,
            warnings=tuple(dict.fromkeys(warnings)),
        )

    def series(self, values: Array) -> "pd.Series[float]":
        """A value for each row in use, indexed like the data: the form of `Estimate.fitted`."""
        return pd.Series(values, index=self.data.frame.index[self.positions], copy=False)

    def influence(self, values: Array, by_region: bool = False) -> Influence:
        """Label each row's share of the estimation error, (rows, terms), for joint draws.

        With errors `by_region` and no cluster, the rows of a pair belong together.
        """
        ends = [self.data.role(end) for end in ("origin", "destination") if by_region]
        columns = self.clusters[0].columns if self.clusters else ends
        data = replace(self.data, frame=shallow_copy(self.data.frame))
        rows = partial(_keys_at, data.row_keys, self.positions)
        clusters = partial(_keys_at, partial(data.hashes, sorted(columns)), self.positions)
        return Influence(values, rows, clusters if columns else None)

    def doubts(self) -> list[str]:
        """Warnings about the rows in use: repeats, totals, misspelt names, codes and units."""
        parts = (self.formula.regressors, self.formula.endogenous, self.formula.instruments)
        factors = [factor for part in parts for term in part for factor in term]
        return review(
            self.data,
            self.positions,
            outcome=self.formula.outcome,
            amounts=[factor.expression for factor in factors if not factor.categorical],
            groups=[name for g in (*self.fixed_effects, *self.clusters) for name in g.columns],
        )

    def fields(self, *warnings: str) -> dict[str, Any]:
        """Keywords for `Estimate`: n, outcome, formula, fixed_effects, clusters, data, dropped,
        expressions, omitted, background and warnings (the design's own, then those given here).
        """
        positions = np.concatenate([self.positions[:0], *(rows for _, rows in self.left_out)])
        reasons = np.array([reason for reason, _ in self.left_out], dtype=object)
        reasons = reasons.repeat([len(rows) for _, rows in self.left_out])
        order = np.argsort(positions)
        rows = self.data.frame.index[positions[order]]
        lost = [f"'{term}' has no estimate: {why}." for term, why in self.omitted.items()]
        notes = (*self.doubts(), *self.warnings, *lost, *warnings, *self.data.notes)
        return {
            "n": len(self),
            "outcome": column_name(self.formula.outcome) or self.formula.outcome,
            "formula": self.formula.text,
            "fixed_effects": {effect.name: effect.count for effect in self.fixed_effects},
            "clusters": {cluster.name: cluster.count for cluster in self.clusters},
            "data": self.data,
            "dropped": pd.DataFrame({"row": rows, "reason": reasons[order]}),
            "expressions": self.expressions,
            "omitted": self.omitted,
            "background": self.background,
            "warnings": tuple(dict.fromkeys(notes)),
        }


def _groups_on_rows(
    effects: Sequence[Groups], clusters: Sequence[Groups], kept: Mask
) -> tuple[tuple[Groups, ...], tuple[Groups, ...]]:
    """Effects and clusters on the kept rows. Groups that serve as both stay one object."""
    taken = {each: each if kept.all() else each.take(kept) for each in {*effects, *clusters}}
    return tuple(taken[each] for each in effects), tuple(taken[each] for each in clusters)


def _keys_at(keys: Callable[[], Keys], positions: Positions) -> Keys:
    return keys()[positions]


def _nothing_left(table: Table, left_out: Sequence[tuple[str, Positions]]) -> InputError:
    counts = listing(f"{counted(len(rows), 'row')} ({reason})" for reason, rows in left_out)
    return InputError(
        f"No row of {table.source} is left to estimate from. Left out: {counts}. "
        "Check the data, the condition and the fixed effects."
    )


class _Sieve:
    """The rows still in use, and why each of the others went."""

    def __init__(self, table: Table) -> None:
        self.kept = np.ones(len(table), dtype=bool)
        self.left_out: list[tuple[str, Positions]] = []
        self.warnings: list[str] = []

    def drop(self, rows: Mask, reason: str, advice: str = "") -> None:
        positions = np.flatnonzero(rows & self.kept)
        if len(positions):
            self.kept[positions] = False
            self.left_out.append((reason, positions))
            if advice:
                self.warnings.append(
                    f"Left out {counted(len(positions), 'row')}: {reason}. {advice}"
                )

    def drop_unusable(self, table: Table, text: str, values: Values) -> None:
        bad = pd.isna(values) if values.dtype == object else ~np.isfinite(values)
        if not (bad & self.kept).any():
            return
        for name in [text] if text in table.frame else parse(text).names:
            empty, built = table.frame[table.column(name)].isna().to_numpy(), table.built.get(name)
            shifted = built is not None and built.builder in ("lag", "lead")
            advice = "A period with no row gives no lag or lead, unless fill does." * shifted
            self.drop(
                bad & empty, f"missing {name}", advice or "A missing value is not read as zero."
            )
        advice = "The log of zero is the usual cause, and leaving such rows out can bias the fit."
        self.drop(bad, f"{text} is infinite or undefined", advice)


def _cluster_columns(table: Table, cluster: str | Sequence[str] | None) -> list[tuple[str, ...]]:
    listed = isinstance(cluster, list | tuple)
    texts: list[Any] = list(cluster or ()) if listed else [] if cluster is None else [cluster]
    if not all(isinstance(text, str) for text in texts):
        raise InputError('cluster takes the names of columns, as in ["exporter^importer"].')
    parts = [p for text in texts for p in ([text] if text in table.frame else text.split("+"))]
    columns = [(part,) if part in table.frame else parse_groups(part) for part in parts]
    return list({frozenset(each): each for each in columns}.values())


def _fixed_effects(table: Table, formula: Formula, values: Mapping[str, Array]) -> list[Groups]:
    """The effects with their slopes, named as in pair[year], or pair[[year]] with no intercept."""
    effects = {columns: groups(table, columns) for columns in formula.fixed_effects}
    for each in formula.slopes:
        intercept, inside = each.columns in effects, ", ".join(each.expressions)
        plain = effects[each.columns] if intercept else groups(table, each.columns)
        effects[each.columns] = replace(
            plain,
            name=f"{plain.name}[{inside}]" if intercept else f"{plain.name}[[{inside}]]",
            slopes=np.column_stack([values[text] for text in each.expressions]),
            intercept=intercept,
        )
    return list(effects.values())


def build_design(
    formula: str | Formula,
    data: Data,
    *,
    where: str | None = None,
    cluster: str | Sequence[str] | None = None,
    weights: str | None = None,
    offset: str | None = None,
) -> Design:
    """Evaluate a formula on a table. `weights` and `offset` are columns or expressions.

    Rows outside `where`, with a missing or infinite value, or with no weight are left out and
    recorded. Singletons and redundant terms stay until `without_singletons` and `identified`.
    """
    parsed = formula if isinstance(formula, Formula) else parse_formula(formula)
    table = as_table(data)
    clustering = _cluster_columns(table, cluster)
    if parsed.lags:
        names = [*parsed.groupings, *(name for columns in clustering for name in columns)]
        table = with_lags(table, parsed.lags, names)
    for key, given in (("where", where), ("weights", weights), ("offset", offset)):
        if not isinstance(given, str | None):
            raise InputError(
                f"{key} takes a column's name or an expression as text, not a "
                f"{type(given).__name__}. Add the values to the data as a column, and name it."
            )
    sieve = _Sieve(table)
    if where is not None:
        held = table.condition(where)
        sieve.drop(held == 0, f"outside the condition {where}")
        sieve.drop(np.isnan(held), f"a missing value leaves {where} undecided", "Check those rows.")
    parts = (parsed.regressors, parsed.endogenous, parsed.instruments)
    terms = [term for part in parts for term in part]
    values = {f.expression: evaluate(table, f.expression) for term in terms for f in term}
    if any([f.expression for f in term] == [parsed.outcome] for term in terms):
        raise InputError(f"'{parsed.outcome}' is on both sides of the formula. Remove one.")
    outcome = numeric(table, parsed.outcome, "the outcome")
    mass = np.ones(len(table)) if weights is None else numeric(table, weights, "a weight")
    shift = np.zeros(len(table)) if offset is None else numeric(table, offset, "the offset")
    slopes = {e: numeric(table, e, "a slope") for each in parsed.slopes for e in each.expressions}
    used = [(parsed.outcome, outcome), *values.items(), *slopes.items()]
    for text, own in [*used, (weights, mass), (offset, shift)]:
        if text is not None:
            sieve.drop_unusable(table, text, own)
    if (negative := sieve.kept & (mass < 0)).any():
        raise table.error(str(weights), negative, "a weight is negative", "Use zero or more.")
    sieve.drop(mass == 0, "zero weight")
    for text in (where, offset, *values):
        if text is not None and text not in table.frame:
            sieve.warnings += table.doubts(text)
    effects = _fixed_effects(table, parsed, slopes)
    made = {effect.columns: effect for effect in effects if effect.slopes is None}
    clusters = [made.get(columns) or groups(table, columns) for columns in clustering]
    for each in (*effects, *clusters):
        sieve.drop(each.codes < 0, f"missing {each.name}", "Each row needs its group.")
    kept = sieve.kept
    if not kept.any():
        raise _nothing_left(table, sieve.left_out)

    rows = table if kept.all() else table.take(kept)
    values = {text: own[kept] for text, own in values.items()}
    blocks: list[Block] = []
    expressions: dict[str, str] = {}
    for at, part in enumerate(parts):
        block, rules = expand(
            rows,
            part,
            values,
            parsed.regressors,
            constant=parsed.intercept or bool(parsed.fixed_effects),
            intercept=parsed.intercept and not at,
        )
        if twice := [name for name in block.names if any(name in b.names for b in blocks)]:
            raise InputError(
                f"'{twice[0]}' is in two parts of the formula. List each term once: exogenous "
                "regressors serve as their own instruments."
            )
        blocks.append(block)
        expressions |= rules if at < 2 else {}
    fixed_effects, cluster_groups = _groups_on_rows(effects, clusters, kept)
    return Design(
        formula=parsed,
        data=table,
        positions=np.flatnonzero(kept),
        outcome=outcome[kept],
        regressors=blocks[0],
        endogenous=blocks[1],
        instruments=blocks[2],
        weights=mass[kept],
        offset=shift[kept] if offset is not None else np.zeros(len(rows)),
        fixed_effects=fixed_effects,
        clusters=cluster_groups,
        expressions=expressions,
        left_out=tuple(sieve.left_out),
        warnings=tuple(dict.fromkeys(sieve.warnings)),
    )
