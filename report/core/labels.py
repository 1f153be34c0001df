"""What to print for a name: alone, inside an interaction, or inside a sentence."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Self, TypeAlias

from ...data_schemas.core.errors import InputError
from . import maths
from .countries import country_names, with_article

if TYPE_CHECKING:
    from .results import EffectsView

Label: TypeAlias = str | Mapping[str, str]
"""Text, or `{"math": ...}`."""

SECTOR = "sector:"
"""Before a name, it gives a label to the sector alone, and not to a region of that name."""

_MOST_ARE_COUNTRIES = 0.8
_NAME = re.compile(r"`([^`]+)`|\b([^\W\d][\w.]*)(?![\w.(])")
_BEFORE = r"(?:^|(?<=\b(?:of|by|in) )|(?<=\b(?:for|and) )|(?<=\bwith )|(?<=\beffects )|(?<=, ))"
_AFTER = r"(?=[.,:;](?: |$)|$| and | is | \()"


def as_text(label: object) -> str:
    """A label, title or note as printed. Only `{"math": ...}` is read as anything but text."""
    if not isinstance(label, Mapping):
        return str(label)
    if list(label) != ["math"]:
        raise InputError(
            f"A label is text, or mathematics such as {{ math = '\\theta' }}, not {dict(label)}."
        )
    return maths.mark(str(label["math"]))


@dataclass(frozen=True)
class Labels:
    """The user's labels, and beneath them the names of those regions that are countries.

    The two are kept apart because a sector may be called FIN too.
    """

    given: Mapping[str, str] = field(default_factory=dict)
    countries: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def read(
        cls, labels: Mapping[str, Label] | None, countries_of: "EffectsView | None" = None
    ) -> Self:
        given = {str(name): as_text(label) for name, label in (labels or {}).items()}
        if countries_of is None:
            return cls(given)
        axes = countries_of.model.axes
        return cls(given, country_names([*axes["region"], *axes.get("country", ())]))

    def with_countries_in(self, estimates: Iterable[str], terms: Iterable[str]) -> Self:
        """These labels, naming the parts of a split and the categories that are countries."""
        sets: dict[tuple[str, str], set[str]] = {}
        for name in estimates:
            if found := re.fullmatch(r"(.*?)\[(.*)\]", name):
                sets.setdefault((found[1], "{}[{}]"), set()).add(found[2])
        for factor in (factor for term in terms for factor in _factors(term) if "::" in factor):
            column, _, level = factor.partition("::")
            sets.setdefault((column, "{}::{}"), set()).add(level)
        named = {
            shape.format(owner, code): self.given.get(code, name)
            for (owner, shape), codes in sets.items()
            for code, name in country_names(codes, _MOST_ARE_COUNTRIES).items()
        }
        return replace(self, countries={**self.countries, **named})

    def without_maths(self) -> Self:
        return replace(self, given={name: maths.plain(text) for name, text in self.given.items()})

    def of(self, name: str) -> str:
        return self.given.get(SECTOR + name, self.given.get(name, name))

    def region(self, name: str) -> str:
        return self.given.get(name, self.countries.get(name, name))

    def part(self, name: str, alone: bool = False) -> str:
        """An estimate's label. That of `whole[part]` is the part's, when it stands `alone`."""
        found = re.fullmatch(r"(.*?)\[(.+)\]", name)
        if name in self.given or not found:
            return self.of(name)
        part = self.countries.get(name, self.of(found[2]))
        if alone:
            return part
        return (
            name if (self.of(found[1]), part) == found.groups() else f"{self.of(found[1])}: {part}"
        )

    def term(self, name: str) -> str:
        """A term's label or, without one, the term with a label for each name inside it."""
        if name in self.given:
            return self.given[name]
        factors = _factors(name)
        shown = list(map(self._factor, factors))
        return name if shown == factors else " × ".join(shown)

    def _factor(self, name: str) -> str:
        if name in self.given:
            return self.given[name]
        column, _, level = name.partition("::")
        shown = self.given.get(column) or _NAME.sub(
            lambda found: self.given.get(found[1] or found[2], found[0]), column
        )
        own = self.countries.get(name, self.of(level)) if level else ""
        return name if (shown, own) == (column, level) else shown + f": {own}" * bool(level)

    def effect(self, name: str) -> str:
        """The label of a fixed effect or a cluster, in which `a^b` is an interaction."""
        return self.given.get(name) or " × ".join(map(self.of, name.split("^")))

    def in_sentence(self, text: str, regions: Iterable[str], others: Iterable[str]) -> str:
        """A sentence with labels for these names, unless one is a number or has two meanings."""
        shown = {name: self.of(name) for name in others}
        for name in regions:
            shown[name] = name if name in shown else with_article(self.region(name))
        names = [name for name in shown if name in text and re.search(r"[^\d.,]", name)]
        spelt = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
        return (
            re.sub(rf"(?<=\s)({spelt})(?!\w)", lambda own: shown[own[0]], text) if names else text
        )

    def inside(self, note: str) -> str:
        """A note with labels for the names in it: those in quotes, and those that it lists."""
        spelt = "".join(f"{re.escape(name)}|" for name in sorted(self.given, key=len)[::-1] if name)
        unit = r"\w+(?:\.\w+)*(?:\([^()]*\)|\[[^\[\]]*\])?"
        pattern = rf"(?<!\w)'([^']+)'(?!\w)|{_BEFORE}({spelt}{unit}(?:(?:::?|\^){unit})*){_AFTER}"

        def labelled(found: re.Match[str]) -> str:
            name = found[1] or found[2]
            if re.fullmatch(r"[^\W\d]\w*(\^[^\W\d]\w*)+", name):
                return self.effect(name)
            shown = self.part(name) if name.endswith("]") else self.term(name)
            return found[0] if shown == name else shown

        return re.sub(pattern, labelled, note)


def _factors(term: str) -> list[str]:
    return re.split(r"(?<!:):(?!:)", term)
