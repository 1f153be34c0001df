"""The focus's trade with its partners, as the page picks from it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Self

from ...model.core.contract import PAIRS, Outcome
from ..core.pairs import as_rows, pair_outcomes
from ..core.reading import Effect, Reading, readings_in

if TYPE_CHECKING:
    from ..core.results import EffectsView


@dataclass(frozen=True, eq=False)
class FocusTrade:
    """One scenario's flows from and to each focus. `flows` has the rows of each pair."""

    reading: Reading
    flows: Mapping[tuple[str, str], Sequence[Effect]]
    regions: Sequence[str]
    groups: Mapping[str, Sequence[str]]

    @classmethod
    def by_scenario(cls, effects: "EffectsView") -> dict[str, Self]:
        """Empty without a focus, or when the model has no flows, or several kinds of them."""
        if not effects.focus or (frame := effects.partners())["outcome"].nunique() != 1:
            return {}
        name, made = frame["outcome"].iloc[0], {}
        plain = Outcome(name, "The flow from origin to destination", PAIRS)
        found = readings_in(
            effects, as_rows(frame), {name: pair_outcomes(effects).get(name, plain)}
        )
        for (scenario, _), reading in found.items():
            flows: dict[tuple[str, str], list[Effect]] = {}
            for row in reading.rows:
                flows.setdefault((row.region, row.partner), []).append(row)
            made[scenario] = cls(reading, flows, effects.model.axes["region"], effects.groups)
        return made

    def _members(self, name: str) -> set[str]:
        return set(self.groups.get(name, [name]))

    def outsiders(self, focus: str, grouped: bool) -> list[str]:
        """The focus's partners. If `grouped`, an outside group stands for its members."""
        taken, groups = self._members(focus), []
        for name in sorted(self.groups, key=lambda name: -len(self.groups[name])) * grouped:
            if not taken & self._members(name):
                groups.append(name)
                taken |= self._members(name)
        return [*groups, *(name for name in self.regions if name not in taken)]

    def between(self, focus: str, partners: Sequence[str], by_sector: bool) -> list[Effect]:
        """The flows in both directions: their totals, or their sectors."""
        pairs = [pair for other in partners for pair in ((focus, other), (other, focus))]
        rows = (row for pair in dict.fromkeys(pairs) for row in self.flows.get(pair, ()))
        return [row for row in rows if bool(row.sector) == by_sector]
