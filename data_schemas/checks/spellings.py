"""Labels that name nothing, and one region or sector under two names."""

import difflib
import math
import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import combinations, islice

import numpy as np

from ..core.arrays import Mask
from ..core.errors import counted, listing
from . import vocabulary
from .keyed import KeyColumn, KeyedRows

_MOST_NAMES = 1000
_MOST_TESTS = 12


def placeholders_among(labels: Sequence[str]) -> list[str]:
    """The labels, such as N/A, that stand for no name. NA does only among three-letter codes."""
    found = [text for text in labels if vocabulary.is_placeholder(text)]
    if "NA" in labels and sum(len(text) == 3 for text in labels) >= max(3, len(labels) - 1):
        found.append("NA")
    return found


def placeholders(keyed: KeyedRows) -> list[str]:
    """A warning for each column of regions or sectors with such a label."""
    notes = []
    for key in keyed.named:
        if key.role and (found := placeholders_among([key.labels[at] for at in key.present])):
            rows = sum(int(key.counts[key.labels.index(text)]) for text in found)
            shown = listing(f"'{text}'" for text in found)
            notes.append(
                f"{keyed.place(key.name)}: {shown} names no {key.noun}, yet counts as one in "
                f"{counted(rows, 'row')}, which may belong to several. Give those rows their "
                f'{key.noun}, or leave them out, as with missing = ["{found[0]}"] in reading.'
            )
    return notes


def respellings(keyed: KeyedRows) -> list[str]:
    """A warning about names that never occur together and look like one region, or one sector."""
    notes = []
    for noun in ("region", "sector"):
        keys = [key for key in keyed.named if key.noun == noun and key.size <= _MOST_NAMES]
        if keys and (pairs := list(_one_in_two(keyed, keys))):
            shown = listing((f"'{rare}' and '{usual}'" for rare, usual in pairs), 5)
            remedy = f', as with rename = {{ "{pairs[0][0]}" = "{pairs[0][1]}" }}' * (
                noun == "region"
            )
            notes.append(
                f"{keyed.table.source}: {shown} count as two {noun}s, but each has rows only "
                f"where the other has none. If they are one, give them one name{remedy}."
            )
    return notes


def _one_in_two(keyed: KeyedRows, keys: list[KeyColumn]) -> Iterator[tuple[str, str]]:
    names = sorted({key.labels[at] for key in keys for at in key.present})
    if len(names) < 3 or not any(re.search(r"[^\W\d]", name) for name in names):
        return
    cells = math.prod(len(key.present) for key in keyed.keys)
    if keyed.distinct == cells and all(len(key.present) == len(names) for key in keys):
        return  # a full table has every name beside every other
    place = {name: at for at, name in enumerate(names)}
    counts = np.zeros(len(names), dtype=np.intp)
    for key in keys:
        np.add.at(counts, [place[key.labels[at]] for at in key.present], key.counts[key.present])
    order = np.argsort(counts, kind="stable")
    rank = np.argsort(order)
    seen = _presence(keyed, keys, place)
    suspects = dict.fromkeys(_similar_pairs(names, counts, seen), True)
    suspects = dict.fromkeys(_complements(seen), False) | suspects
    told: set[frozenset[int]] = set()
    for pair, alike in islice(suspects.items(), _MOST_TESTS):
        rare, usual = sorted(pair, key=lambda at: rank[at])
        if frozenset(pair) not in told and (
            not alike or _avoid_each_other(keyed, keys, names[rare], names[usual])
        ):
            told.add(frozenset(pair))
            yield names[rare], names[usual]


def _presence(keyed: KeyedRows, keys: list[KeyColumn], place: dict[str, int]) -> Mask:
    """Whether each name (down) occurs in each column and period (across)."""
    period = keyed.key("period")
    period = period if period in keyed.named else None
    width = 1 if period is None else period.size
    blocks = []
    for key in keys:
        found = np.zeros(key.size * width, dtype=bool)
        found[key.codes if period is None else key.codes * np.intp(width) + period.codes] = True
        block = np.zeros((len(place), width), dtype=bool)
        block[[place[key.labels[at]] for at in key.present]] = found.reshape(-1, width)[key.present]
        blocks.append(block)
    seen = np.hstack(blocks)
    return np.asarray(seen[:, seen.any(axis=0)])


def _complements(seen: Mask) -> Iterator[tuple[int, int]]:
    """Two names, among others that are always there, of which each fills just the other's gaps."""
    partial = np.flatnonzero(~seen.all(axis=1))
    if len(partial) <= max(2, len(seen) // 5) and len(seen) - len(partial) > 2:
        patterns = defaultdict(list)
        for at in partial.tolist():
            patterns[seen[at].tobytes()].append(at)
        for first, *more in patterns.values():
            second = patterns.get((~seen[first]).tobytes(), [])
            if not more and len(second) == 1 and first < second[0]:
                yield first, second[0]


def _similar_pairs(names: list[str], counts: np.ndarray, seen: Mask) -> Iterator[tuple[int, int]]:
    """Known spellings of one name; then similar names, of which one is rare or often absent."""
    same = defaultdict(list)
    for at, name in enumerate(names):
        same[vocabulary.canonical_name(name)].append(at)
    for group in same.values():
        if not re.search(r"\d", names[group[0]]):  # 1.10 and 11.0 are different codes
            yield from combinations(group, 2)
    words = {
        vocabulary.bare_name(name): at
        for at, name in enumerate(names)
        if len(name) > 3 and not re.search(r"\d", name)
    }
    rare = counts < 0.2 * np.median(counts)
    odd = [word for word, at in words.items() if rare[at] or not seen[at].all()]
    for word in sorted(odd, key=lambda word: counts[words[word]])[:20]:
        at = words[word]
        apart = rare[at] | ~(seen & seen[at]).any(axis=1)
        others = [other for other in words if other != word and apart[words[other]]]
        near = difflib.get_close_matches(word, others, n=1, cutoff=0.8) or [
            other
            for other in others
            if f"{word} ".startswith(f"{other} ") or other.startswith(f"{word} ")
        ]
        if near:
            yield at, words[near[0]]


def _avoid_each_other(keyed: KeyedRows, keys: list[KeyColumn], rare: str, usual: str) -> bool:
    """Whether two names never share their other keys, though by chance they would."""
    chance = 1.0
    for key in keys:
        first, second = (
            np.flatnonzero(key.codes == (key.labels.index(name) if name in key.labels else -1))
            for name in (rare, usual)
        )
        if len(first) and len(second):
            ours, theirs = (keyed.contexts(key, rows) for rows in (first, second))
            if np.isin(ours, theirs).any():
                return False
            chance *= (1 - min(len(second) / key.counts.max(), 0.99)) ** len(first)
        elif len(first) or len(second):
            chance *= 0.5 ** max(len(first), len(second)) if len(keys) > 1 else 1
    return chance < 0.1 or vocabulary.canonical_name(rare) == vocabulary.canonical_name(usual)
