"""Matching names that people spell in another letter case, or pad with spaces."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from .errors import InputError, suggestion

# Terminal colour codes, control characters and invisible marks.
_UNSEEN = re.compile(
    r"\x1b\[[\d;]*m|[\x00-\x08\x0e-\x1b\x7f-\x84\x86-\x9f\u200b\u200e\u200f\u2060\ufeff]"
)
_TYPEWRITER = str.maketrans("‘’ʼ“”‐‑–—", "'''\"\"----")


def trim(text: str) -> str:
    """Text without padding or invisible marks, its accents and inner spaces in one form."""
    if not text.isprintable():
        text = _UNSEEN.sub("", text)
    return " ".join(unicodedata.normalize("NFC", text).split())


def label(value: object) -> str:
    """A region, sector or period as text; 2006.0 is "2006"."""
    if isinstance(value, float | np.floating) and float(value).is_integer():
        return str(int(value))
    return trim(str(value))


def fold(value: object) -> str:
    """What two spellings of one name have in common."""
    return label(value).casefold().translate(_TYPEWRITER)


def code_number(value: object) -> int | None:
    """The number that a code such as "01001" spells, if a float holds it exactly."""
    text = label(value)
    return int(text) if re.fullmatch(r"[0-9]{1,15}", text) else None


def positions_among(names: Iterable[object], known: Iterable[str]) -> NDArray[np.intp]:
    """Each name's first position among the `known` labels, or -1. An exact spelling wins."""
    labels = list(known)
    wanted = [label(name) for name in names]
    index = pd.Index(labels, dtype=object)
    first = np.flatnonzero(~index.duplicated())
    positions = np.append(first, -1)[index[first].get_indexer(pd.Index(wanted, dtype=object))]
    if (positions < 0).any():
        folded: dict[str, int] = {}
        for position in map(int, first):
            name = labels[position]
            folded[fold(name)] = -1 if fold(name) in folded else position
        for at in np.flatnonzero(positions < 0):
            positions[at] = folded.get(fold(wanted[at]), -1)
    return positions


def match(name: object, known: Iterable[str]) -> str | None:
    """The known label that `name` means, or None."""
    labels = list(known)
    position = positions_among([name], labels)[0]
    return labels[position] if position >= 0 else None


def resolve(names: Iterable[object], known: Iterable[str], what: str = "region") -> list[str]:
    """The known labels that `names` mean; an error with a suggestion for one that is not there."""
    wanted, labels = list(names), list(known)
    positions = positions_among(wanted, labels)
    for name, position in zip(wanted, positions, strict=True):
        if position < 0:
            raise InputError(f"There is no {what} '{name}'. {suggestion(name, labels)}")
    return [labels[position] for position in positions]


def positions(names: Sequence[object], labels: Sequence[str], what: str) -> list[int]:
    """Where each name stands among the labels, forgiving letter case and padding."""
    at = {text: i for i, text in enumerate(labels)}
    return [at[name] for name in resolve([label(name) for name in names], labels, what)]
