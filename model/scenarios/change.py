"""One change of a scenario, and the rows that it selects."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from numbers import Real
from typing import Any, cast

import numpy as np

from ...data_schemas.core.arrays import Mask
from ...data_schemas.core.errors import InputError, listing
from ...data_schemas.core.expressions import parse
from ...data_schemas.core.names import label, positions
from ...data_schemas.tables.grid import Grid

_SELECTORS = ("origin", "destination", "region", "sector", "buyer_sector")
Names = Sequence[str | int] | str | None


@dataclass(frozen=True, kw_only=True, repr=False)
class Change:
    """Set or scale covariates or shocks, on some rows or on all.

    Attributes:
        set, scale: New values, or factors, by the name of a covariate or of a model's shock. Each
            is a number, or an expression in columns and parameters.
        origin, destination, region, sector, buyer_sector: Keep the rows with these labels.
        between: Keep both directions among these regions, and never a region with itself.
        where: Keep the rows that meet a condition, read at the baseline.
        description: The change in your own words, for the report.
    """

    set: Mapping[str, float | str] = field(default_factory=dict)
    scale: Mapping[str, float | str] = field(default_factory=dict)
    origin: Names = None
    destination: Names = None
    region: Names = None
    sector: Names = None
    buyer_sector: Names = None
    between: Names = None
    where: str | None = None
    description: str | None = None

    def __post_init__(self) -> None:
        for key in (*_SELECTORS, "between"):  # arrays, Series and sets serve as lists
            if (names := getattr(self, key)) is not None:
                object.__setattr__(self, key, _names(names))
        if not isinstance(self.where, str | None):
            raise InputError('where must be a condition in quotes, such as "distance > 1000".')
        if not isinstance(self.set, Mapping) or not isinstance(self.scale, Mapping):
            raise InputError('set and scale map names to values, as in set={"rta": 0}.')
        if not self.set and not self.scale:
            raise InputError("A change needs set or scale, as in set = { rta = 0 }.")
        if both := [name for name in self.set if name in self.scale]:
            raise InputError(f"One change both sets and scales '{both[0]}'. Make two changes.")
        for name, value in {**self.set, **self.scale}.items():
            if isinstance(value, str):
                parse(value)
            elif not isinstance(value, Real | np.bool_) or not np.isfinite(float(value)):
                raise InputError(
                    f"The value for '{name}' must be a finite number, a column or a parameter's "
                    f"name, not {value!r}."
                )
        if self.between is not None and len({*_names(self.between)}) < 2:
            raise InputError("between needs two regions or more. For one, use origin or region.")

    def _given(self) -> dict[str, Any]:
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        return {name: value for name, value in values.items() if value is not None and value != {}}

    def __repr__(self) -> str:
        return f"Change({', '.join(f'{k}={v!r}' for k, v in self._given().items())})"

    def __str__(self) -> str:
        parts = [f"set {name} to {_shown(value)}" for name, value in self.set.items()]
        parts += [f"multiply {name} by {_shown(value)}" for name, value in self.scale.items()]
        words = {"origin": "from", "destination": "to", "region": "in", "between": "between"}
        scope = [
            f"{words.get(key, 'in the ' + key.replace('_', ' '))} {listing(_names(names))}"
            for key, names in self._given().items()
            if key in (*_SELECTORS, "between")
        ]
        scope += [f"where {self.where}"] if self.where else []
        exact = f"{' and '.join(parts)} {' '.join(scope) or 'everywhere'}"
        return f"{self.description.rstrip('.')} ({exact})" if self.description else exact


def _shown(value: float | str) -> str:
    return value if isinstance(value, str) else f"{value:g}"


def _names(names: Names) -> list[str]:
    if names is None:
        return []
    single = isinstance(names, str) or not isinstance(names, Iterable)
    return list(dict.fromkeys(map(label, [names] if single else cast(Iterable[object], names))))


def select_rows(change: Change, target: str, grid: Grid) -> Mask:
    """The rows of a grid's table that a change's lists of labels keep."""
    keep = np.ones(len(grid.cells), dtype=bool)
    roles = list(grid.axes)

    def along(role: str, key: str) -> Any:
        if role not in roles:
            usable = [*roles, *(["between"] if "origin" in roles else []), "where"]
            raise InputError(
                f"'{target}' varies by {' and '.join(roles) or 'nothing'}, so {key} cannot choose "
                f"its rows. Use {listing(usable)}."
            )
        axis = roles.index(role)
        return grid.cells // int(np.prod(grid.shape[axis + 1 :])) % grid.shape[axis]

    def among(role: str, key: str) -> Mask:
        at = along(role, key)
        what = "sector" if "sector" in role else "region"
        return np.isin(at, positions(_names(getattr(change, key)), grid.axes[role], what))

    for role in _SELECTORS:
        if getattr(change, role) is not None:
            keep &= among(role, role)
    if change.between is not None:
        keep &= among("origin", "between") & among("destination", "between")
        keep &= along("origin", "between") != along("destination", "between")
    return keep
