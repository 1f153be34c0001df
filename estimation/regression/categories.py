"""The options of i(): which categories are references, which are kept, and which are merged."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ...data_schemas.core.errors import InputError, suggestion
from ...data_schemas.core.names import label, match
from .syntax import arguments, as_call, span, split

FIRST = "TRUE"
"""The reference that stands for the first category, unless one has this name."""


@dataclass(frozen=True)
class Listed:
    """Categories as they were typed. Each of `names` must exist; of `ranged`, some."""

    names: tuple[str, ...] = ()
    ranged: tuple[str, ...] = ()

    def __bool__(self) -> bool:
        return bool(self.names or self.ranged)

    def among(self, known: Sequence[str], factor: str) -> list[str]:
        """These categories as `known` spells them."""
        found = [_spelt(name, known) for name in (*self.names, *self.ranged)]
        for name, own in zip((*self.names, *self.ranged), found, strict=True):
            if own is None and (name in self.names or not any(found)):
                raise InputError(
                    f"'{factor}' has no category {name} in the rows used. {suggestion(name, known)}"
                )
        return [own for own in found if own is not None]


@dataclass(frozen=True)
class Choices:
    """`bins` are new names with their members. `width` bins numbers between its multiples."""

    references: Listed = Listed()
    keep: Listed = Listed()
    bins: tuple[tuple[str, Listed], ...] = ()
    width: int = 0

    def merged(self, known: Sequence[str], factor: str) -> list[str]:
        """Each category's name once the bins are made."""
        new = {}
        if self.width:
            if not all(re.fullmatch(r"-?\d+", name) for name in known):
                raise InputError(f"\"bin::{self.width}\" needs whole numbers, unlike '{factor}'.")
            firsts: dict[int, str] = {}
            for name in sorted(known, key=int):
                new[name] = firsts.setdefault(int(name) // self.width, name)
        for name, members in self.bins:
            found = members.among(known, factor)
            if twice := [each for each in found if each in new]:
                raise InputError(f"The category {twice[0]} of '{factor}' is in two bins. Keep one.")
            new |= dict.fromkeys(found, name or found[0])
        return [new.get(name, name) for name in known]

    def shown(self, known: Sequence[str], factor: str, *, contrast: bool) -> list[bool]:
        """Which categories get a dummy. A `contrast`, by default, leaves the first out."""
        kept = set(self.keep.among(known, factor) if self.keep else known)
        if self.references or self.keep:
            kept -= set(self.references.among(known, factor))
        elif contrast:
            kept -= {known[0]}
        return [name in kept or len(known) == 1 for name in known]


def _spelt(name: str, known: Sequence[str]) -> str | None:
    if (found := match(name, known)) is not None:
        return found
    if name == FIRST:
        return known[0]
    return match(label(float(name)), known) if re.fullmatch(r"-?[\d]*\.?\d+", name) else None


def read_listed(text: str) -> Listed:
    """One value, or several as c(1, 2), 1:3 or [1, 2]."""
    call, names, ranged = as_call(text), list[str](), list[str]()
    if call and call[0] not in ("c", ""):
        raise InputError(f"list the categories, as in c(1, 2) or 1:3, in place of {text}.")
    inside = call[1] if call else text[1:-1] if text.startswith("[") else text
    for item in filter(None, split(inside, ",")):
        if ends := re.fullmatch(r"\(?(-?\d+)\)?\s*:\s*\(?(-?\d+)\)?", item):
            ranged += map(str, span(ends[1], ends[2]))
        elif re.match(r"~|['\"](@|!?!?(cut|bin)::)", item):
            raise InputError(
                f"{item} chooses categories by a rule. List them, as in c(1, 2) or "
                "list(early = 1:3), or derive the categories as a column."
            )
        else:
            names.append(item.strip("'\""))
    return Listed(tuple(names), tuple(ranged))


def read_choices(ref: str | None, keep: str | None, bins: str | None) -> Choices:
    """The options as they stand in the formula, in fixest's or pyfixest's notation."""
    lists = [
        Listed() if text in (None, "FALSE") else read_listed(str(text)) for text in (ref, keep)
    ]
    if bins is None:
        return Choices(lists[0], lists[1])
    if width := re.fullmatch(r"""['"]bin::([1-9]\d*)['"]""", bins):
        return Choices(lists[0], lists[1], width=int(width[1]))
    plain, named = [bins], dict[str, str]()
    if (call := as_call(bins)) and call[0] in ("list", "dict"):
        plain, named = arguments(call[1])
    elif bins.startswith("{"):
        pairs = (split(item, ":") for item in split(bins[1:-1], ",") if item)
        plain, named = [], {name.strip("'\""): ":".join(rest) for name, *rest in pairs}
    merged = [*(("", text) for text in plain), *named.items()]
    return Choices(lists[0], lists[1], tuple((name, read_listed(text)) for name, text in merged))
