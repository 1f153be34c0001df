"""Totals that stand beside their parts, found by their labels and by their numbers."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, Mask, Positions
from ..core.errors import listing
from ..core.expressions import quote
from ..core.roles import REGION_ROLES
from ..tables.table import Table
from . import vocabulary
from .keyed import KeyColumn, KeyedRows, spread

_LEAST_EVIDENCE = 4  # a sum must hold for this many different numbers
_MOST_COMPARISONS = 4_000_000


@dataclass(frozen=True)
class Aggregate:
    """A label that includes others. It is `certain` when its name and its numbers both say so."""

    column: str
    label: str
    parts: tuple[str, ...]
    relation: str
    certain: bool = False


def find_aggregates(keyed: KeyedRows, keys: Sequence[KeyColumn] | None = None) -> list[Aggregate]:
    """The totals along each key, or along the given ones."""
    found: list[Aggregate] = []
    for key in keyed.named if keys is None else keys:
        if key in keyed.named and len(key.present) > 1:
            found += _aggregates_along(keyed, key)
    return found


def leaving_out(table: Table, found: Sequence[Aggregate]) -> str:
    """A condition that holds in the rows of these totals."""
    by_column: dict[str, list[str]] = defaultdict(list)
    for each in found:
        numeric = table.take(np.arange(1)).values(each.column).dtype != object
        by_column[quote(each.column)].append(each.label if numeric else repr(each.label))
    return " or ".join(
        f"{name} in [{', '.join(texts)}]" if texts[1:] else f"{name} == {texts[0]}"
        for name, texts in by_column.items()
    )


def describe(table: Table, found: Sequence[Aggregate], harm: str) -> list[str]:
    """A warning for each column with totals. `harm` says what follows from using them."""
    notes = []
    for column in dict.fromkeys(each.column for each in found):
        first, *others = own = [each for each in found if each.column == column]
        more = listing((f"'{each.label}'" for each in others), 5)
        condition = leaving_out(table, own[:12])
        notes.append(
            f"{table.source}, column '{column}': '{first.label}' {first.relation} "
            f"{listing(first.parts, 4)}{f'. The same goes for {more}' * bool(others)}. {harm} "
            f'Leave {"such totals" if others else "it"} out: in a study skip = "{condition}", in '
            f'Python table.where("not ({condition})").'
        )
    return notes


def _aggregates_along(keyed: KeyedRows, key: KeyColumn) -> list[Aggregate]:
    labels, present = key.labels, key.present.tolist()
    totals = [at for at in present if vocabulary.means_total(labels[at])]
    perhaps = [at for at in present if vocabulary.may_mean_total(labels[at], len(present))]
    rest = [at for at in present if at not in totals]
    found: dict[int, Aggregate] = {}

    def add(at: int, parts: Sequence[int], relation: str, certain: bool = False) -> None:
        names = tuple(labels[part] for part in parts)
        found.setdefault(at, Aggregate(key.name, labels[at], names, relation, certain))

    views = [] if key.role == "period" and not totals else _views(keyed, key, totals)
    groups = dict(_groups(key)) if key.role in ("", *REGION_ROLES) else {}
    parents = _parents(key) if key.role != "period" else {}
    for view in views:
        for at, parts in _sums(view, key.present):
            named = at in totals or at in perhaps or at in groups or at in parents
            add(at, parts, "is the sum of", named)
    for at in totals:
        if len(rest) > 1 or (rest and key.noun != "region"):
            add(at, rest, "looks like a total of")
    for at in perhaps:
        others = [other for other in rest if other != at and other not in found]
        if len(others) > 1 and any(_covers(view, at, others, 0.98) for view in views):
            add(at, others, "looks like a total of")
    for at, members in groups.items():
        if not views or any(_covers(view, at, members) for view in views):
            add(at, members, "looks like a group that includes")
    # Sectors numbered 1 to 200 begin with one another too, but few of those cover the others.
    wider = [at for at in parents if not views or _covers(views[0], at, parents[at], least=1)]
    seen = [at for at in parents if not views or views[0][:, at].any()]
    if 0 < 0.8 * len(seen) <= len(wider) and (views or _has_levels(key, parents)):
        for at in parents:
            add(at, parents[at], "is a wider code that includes")
    return list(found.values())


def _views(keyed: KeyedRows, key: KeyColumn, wanted: list[int]) -> list[Array]:
    """A sample of the amounts as (context, label), with own flows and, if any, without them."""
    if (amounts := keyed.amounts) is None:
        return []
    seeds = np.random.default_rng(0).permutation(spread(keyed.size, 2000))
    for at in wanted[:3]:
        seeds = np.concatenate([np.flatnonzero(key.codes == at)[:30], seeds])
    rows, context = keyed.beside(key, seeds, int(np.clip(2 * key.size, 100, 300)))
    cells, size = context * key.size + key.codes[rows], (context.max() + 1) * key.size
    views = [amounts[rows]]
    if key.noun == "region" and (own := keyed.own(rows)).any():
        views.append(np.where(own, 0.0, amounts[rows]))
    return [np.bincount(cells, each, size).astype(float).reshape(-1, key.size) for each in views]


def _groups(key: KeyColumn) -> Iterator[tuple[int, list[int]]]:
    """Each group of countries, with its known members, if two or more of them are there too."""
    if key.size < 1000:
        for at in key.present.tolist():
            if members := vocabulary.members_of(key.labels[at]):
                inside = [m for m in key.present if vocabulary.bare_name(key.labels[m]) in members]
                if len(inside) > 1:
                    yield at, inside


def _parents(key: KeyColumn) -> dict[int, list[int]]:
    """Codes such as 01, with the longer codes, such as 0101, that come directly under them."""
    codes = {key.labels[at]: at for at in key.present.tolist()}
    codes = {text: at for text, at in codes.items() if text[-1:].isdigit()}
    numbers = sorted(int(text) for text in codes if text.isdecimal())
    found: dict[int, list[int]] = defaultdict(list)
    if len(numbers) > 9 and numbers[-1] < 2 * len(numbers):  # merely numbered
        return found
    for text, at in codes.items():
        starts = (text[:end] for end in range(len(text) - 1, 1, -1))
        if parent := next((start for start in starts if start in codes), None):
            found[codes[parent]].append(at)
    return found


def _has_levels(key: KeyColumn, parents: dict[int, list[int]]) -> bool:
    """With no amounts to go by: whether most codes are under another."""
    under = [key.labels[at] for parts in parents.values() for at in parts]
    return key.noun == "sector" and 2 * len(under) > len(key.present) and min(map(len, under)) > 3


def _covers(
    view: Array, at: int, parts: Sequence[int], share: float = 0.999, least: int = _LEAST_EVIDENCE
) -> bool:
    """Whether a label is nearly always at least as large as some others together."""
    whole, summed = view[:, at], view[:, parts].sum(axis=1)
    both = (whole > 0) & (summed > 0)
    return bool(both.sum() >= least and (whole >= share * summed)[both].mean() >= 0.95)


def _sums(view: Array, present: Positions) -> Iterator[tuple[int, list[int]]]:
    """The labels that equal the sum of some others, smallest first, each with those others."""
    pool = np.zeros(view.shape[1], dtype=bool)
    pool[present] = True
    if len(present) < 3 or (view < 0).mean() > 0.1:
        return
    unit = next((10.0**-d for d in range(5) if _is_whole(view[:20] * 10**d)), 0.0)
    if not len(candidates := _candidates(view, present)):
        return
    explained = _near_combinations(view)
    for at in candidates[explained[candidates] | np.isin(candidates, candidates[-3:])]:
        rows = view[view[:, at] > 0]
        whole, others = rows[:, at], pool & (np.arange(len(pool)) != at)
        below = others & ((rows > 1.01 * whole[:, None]).mean(axis=0) <= 0.05) & rows.any(axis=0)
        for parts in _subsets(rows, whole, others, below, search=explained[at]):
            if _adds_up(rows[:, parts], whole, unit, lenient=parts is others):
                pool[at] = False
                yield int(at), np.flatnonzero(parts).tolist()
                break


def _is_whole(values: Array) -> bool:
    return bool((np.abs(values - values.round()) < 1e-6).all())


def _near_combinations(view: Array) -> Mask:
    """The labels that some combination of the others comes near; all, if there are few.

    One regression for all of them spares a search for each.
    """
    rows = view[view.any(axis=1)]
    spare = len(rows) - np.count_nonzero(rows.any(axis=0))
    if view.shape[1] < 25 or spare < 20:
        return np.ones(view.shape[1], dtype=bool)
    rows = rows / np.abs(rows).sum(axis=1, keepdims=True)
    rows /= np.maximum(np.linalg.norm(rows, axis=0), 1e-100)
    unexplained = 1 / np.linalg.inv(rows.T @ rows + 1e-9 * np.eye(view.shape[1])).diagonal()
    return np.asarray(unexplained * len(rows) / spare < 0.1**2)


def _candidates(view: Array, present: Positions) -> Positions:
    """The labels for which those that never exceed them add up to as much: few, in real data."""
    some = view[:40]
    order = present[np.argsort(view[:, present].sum(axis=0), kind="stable")]
    order = order[-max(_MOST_COMPARISONS // some.size, 10) :]
    whole = some.take(order, axis=1)
    limit = np.where(whole > 0, 1.01 * whole, np.inf)
    above = np.zeros((len(order), view.shape[1]), dtype=np.int8)
    for amounts, limits in zip(some, limit, strict=True):
        above += (amounts > limits[:, None]).view(np.int8)
    counts = (whole > 0).sum(axis=0)
    reach = some @ (above <= counts[:, None] // 20).astype(float).T - whole
    short = (reach < 0.99 * whole).sum(axis=0)
    enough = counts >= min(_LEAST_EVIDENCE, len(view))
    return np.asarray(order[enough & (short <= 0.1 * counts)][-40:])


def _subsets(
    rows: Array, whole: Array, others: Mask, below: Mask, *, search: bool
) -> Iterator[Mask]:
    yield others
    if len(rows) < _LEAST_EVIDENCE or below.sum() < 2:
        return
    yield below
    shares = rows[:, below] / whole[:, None]
    if search and below.sum() <= 300 and (shares.sum(axis=1) > 0.99).mean() >= 0.9:
        from scipy.optimize import nnls

        fitted = below.copy()
        try:
            fitted[below] = nnls(shares, np.ones(len(rows)))[0] > 0.5
        except RuntimeError:  # it did not settle, so no exact sum is there
            return
        yield fitted


def _adds_up(parts: Array, whole: Array, unit: float, *, lenient: bool) -> bool:
    """Whether the parts make the whole, to rounding, too often for chance.

    With `lenient`, one number is enough if it has many parts and many digits.
    """
    gaps = np.abs(parts.sum(axis=1) - whole)
    if 10 * np.count_nonzero(gaps <= 0.011 * whole) < 9 * len(whole):  # beyond any slack
        return False
    count = np.count_nonzero(parts, axis=1)
    slack = 1e-5 * whole + np.minimum(unit * np.sqrt(count), 0.01 * whole)
    equal = gaps <= slack
    telling = equal & (parts.max(axis=1, initial=0) < 0.98 * whole) & (count > 1)
    if equal.mean() < 0.9:
        return False
    precise = lenient and (telling & (count >= 6) & (slack < 1e-4 * whole)).any()
    return bool(precise or len(np.unique(whole[telling])) >= _LEAST_EVIDENCE)
