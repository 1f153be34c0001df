"""Named groups of regions, which stand for their members wherever regions are listed."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field

from ...data_schemas.core.errors import InputError, suggestion
from ...data_schemas.core.names import label, match, positions_among
from .change import as_labels


@dataclass(frozen=True, eq=False)
class Regions:
    """A model's regions, and the positions of each group's members among them."""

    names: Sequence[str]
    groups: Mapping[str, list[int]] = field(default_factory=dict)

    def with_groups(self, groups: Mapping[str, object]) -> "Regions":
        """These regions with further groups, which may list regions and each other."""
        if not isinstance(groups, Mapping):
            raise InputError(
                'groups maps names to regions, as in {"NAFTA": ["CAN", "MEX", "USA"]}.'
            )
        listed = {str(name): as_labels(members) for name, members in groups.items()}
        found = dict(self.groups)

        def add(name: str, *within: str) -> None:
            if name in within:
                circle = " → ".join([*within[within.index(name) :], name])
                raise InputError(
                    f"These groups contain each other: {circle}. List regions instead."
                )
            for member, at in zip(
                listed[name], positions_among(listed[name], self.names), strict=True
            ):
                if at < 0 and (inner := match(member, listed)) and inner not in found:
                    add(inner, *within, name)
            found[name] = Regions(self.names, found).positions(listed[name])

        for name, members in listed.items():
            if name in self.groups:
                raise InputError(f"There is already a group '{name}'. Choose another name.")
            if label(name) in self.names or not name:
                raise InputError(
                    f"The group '{name}' needs a name that no region has, since a list of regions "
                    "could mean either. Rename the group."
                )
            if not members:
                raise InputError(f"The group '{name}' must be a list of regions.")
        for name in listed:
            add(name)
        return Regions(self.names, {name: found[name] for name in (*self.groups, *listed)})

    def spell(self, names: Iterable[object]) -> list[str]:
        """Regions and groups as they are spelt here. An exact spelling wins, then a region."""
        wanted, known = [label(name) for name in names], [*self.names, *self.groups]
        among_all, among_regions = (positions_among(wanted, own) for own in (known, self.names))
        found = []
        for name, first, second in zip(wanted, among_all, among_regions, strict=True):
            if first < 0 and second < 0:
                what = "region or group" if self.groups else "region"
                raise InputError(f"There is no {what} '{name}'. {suggestion(name, known)}")
            found.append(known[first if first >= 0 else second])
        return found

    def positions(self, names: Iterable[object]) -> list[int]:
        """The positions of these regions and of these groups' members, each once and in order."""
        at = {name: [k] for k, name in enumerate(self.names)} | dict(self.groups)
        spelt = self.spell(names)
        if unknown := [name for name in spelt if not at[name]]:
            raise InputError(f"The members of '{unknown[0]}' were not saved. List its regions.")
        return sorted({k for name in spelt for k in at[name]})

    def members(self) -> dict[str, tuple[str, ...]]:
        return {name: tuple(self.names[k] for k in at) for name, at in self.groups.items()}
