"""One change of a scenario, as the user states it."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from numbers import Real
from typing import Any, Literal, TypeAlias, cast

import numpy as np

from ...data_schemas.core.errors import InputError, listing, suggestion
from ...data_schemas.core.expressions import parse
from ...data_schemas.core.names import label

Names: TypeAlias = Sequence[str | int] | str | int | None
Amount: TypeAlias = float | str
Verb: TypeAlias = Literal["set", "scale", "add"]

VERBS: tuple[Verb, ...] = ("set", "scale", "add")
SELECTORS = {
    "origin": "from",
    "destination": "to",
    "region": "in",
    "partners": "and",
    "sector": "in the sector",
    "buyer_sector": "in the buyer sector",
    "between": "between",
}
"""The keys that list labels, each with the word that introduces its list."""
_BY_LABEL = '{ by = "origin", each = { CHN = 0.34, EU = 0.2 }, otherwise = 0.1 }'


@dataclass(frozen=True)
class ByLabel:
    """An amount for each label of the role or column `by`, and perhaps one for the other rows."""

    by: str
    each: Mapping[str, Amount]
    otherwise: Amount | None


@dataclass(frozen=True)
class Assignment:
    """What a change does to one covariate or shock."""

    target: str
    verb: Verb
    value: Amount | ByLabel

    @property
    def amounts(self) -> list[Amount]:
        if not isinstance(self.value, ByLabel):
            return [self.value]
        rest = self.value.otherwise
        return [*self.value.each.values(), *([] if rest is None else [rest])]

    def __str__(self) -> str:
        if isinstance(self.value, ByLabel):
            parts = [
                f"{_format_amount(amount)} for {name}" for name, amount in self.value.each.items()
            ]
            if self.value.otherwise is not None:
                parts.append(f"{_format_amount(self.value.otherwise)} otherwise")
            value = f"(by {self.value.by}: {listing(parts)})"
        else:
            value = _format_amount(self.value)
        return {
            "set": f"set {self.target} to {value}",
            "scale": f"multiply {self.target} by {value}",
            "add": f"add {value} to {self.target}",
        }[self.verb]


@dataclass(frozen=True, kw_only=True, repr=False)
class Change:
    """Set, scale or add to covariates or shocks, on some rows or on all.

    For example, `Change(add={"tariff": 0.25}, origin="CHN", destination="USA")`. A row must meet
    every key that is given. Wherever regions are listed, a group's name stands for its regions.

    Attributes:
        set, scale, add: New values, factors or additions, by the name of a covariate or of a
            model's shock. Each is a number, an expression in columns and parameters, or values by
            label, as in `{"by": "origin", "each": {"CHN": 0.34}, "otherwise": 0.1}`. A
            `trade_cost` of infinity stops the flow.
        origin, destination, region, sector, buyer_sector: Keep the rows with these labels.
        partners: With `region`, keep both directions between any of those regions and any of
            these, and never a region with itself.
        between: Keep both directions among these regions, and never a region with itself.
        where: Keep the rows that meet a condition, read at the baseline.
        extends: The name of another scenario, whose changes and parameters come first.
        parameters: Other values of parameters for this whole scenario, on the same draws. In an
            expression, a parameter's own name is its value so far.
        particular: A term of `trade_costs` that the scenario moves. The band is then for one
            agreement, whose effect may differ from the average as those in the data do.
        description: The change in your own words, for the report.
    """

    set: Mapping[str, Amount | Mapping[str, Any]] = field(default_factory=dict)
    scale: Mapping[str, Amount | Mapping[str, Any]] = field(default_factory=dict)
    add: Mapping[str, Amount | Mapping[str, Any]] = field(default_factory=dict)
    origin: Names = None
    destination: Names = None
    region: Names = None
    partners: Names = None
    sector: Names = None
    buyer_sector: Names = None
    between: Names = None
    where: str | None = None
    extends: str | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    particular: str | None = None
    description: str | None = None

    def __post_init__(self) -> None:
        for key in SELECTORS:  # arrays, Series and sets serve as lists
            if (names := getattr(self, key)) is not None:
                object.__setattr__(self, key, as_labels(names))
        if not isinstance(self.where, str | None):
            raise InputError('where must be a condition in quotes, such as "distance > 1000".')
        if not isinstance(self.extends, str | None):
            raise InputError('extends names one other scenario, as in extends = "tariffs".')
        if not isinstance(self.particular, str | None):
            raise InputError('particular names a term of trade_costs, as in particular = "rta".')
        if not all(isinstance(getattr(self, key), Mapping) for key in (*VERBS, "parameters")):
            raise InputError(
                'set, scale, add and parameters map names to values, as in set={"rta": 0}.'
            )
        self._check_targets()
        if self.partners is not None and self.region is None:
            raise InputError('partners needs region, as in region = "GBR", partners = "EU".')

    def _check_targets(self) -> None:
        does = {"set": "sets", "scale": "scales", "add": "adds to"}
        verbs: dict[str, Verb] = {}
        for each in self.assignments:
            if (first := verbs.setdefault(each.target, each.verb)) != each.verb:
                raise InputError(
                    f"One change both {does[first]} and {does[each.verb]} '{each.target}'. "
                    "Make two changes."
                )
        whole = self.extends or self.parameters or self.particular
        if not verbs and (self.lists or self.where or not whole):
            raise InputError("A change needs set, scale or add, as in set = { rta = 0 }.")

    @property
    def assignments(self) -> list[Assignment]:
        return [
            Assignment(target, verb, _value(target, value))
            for verb in VERBS
            for target, value in getattr(self, verb).items()
        ]

    @property
    def lists(self) -> dict[str, list[str]]:
        """The labels under each of the keys that list some."""
        return {key: getattr(self, key) for key in SELECTORS if getattr(self, key) is not None}

    @property
    def names_read(self) -> list[str]:
        """The columns and parameters that its values name."""
        amounts = (amount for each in self.assignments for amount in each.amounts)
        return [name for own in amounts if isinstance(own, str) for name in parse(own).names]

    def only(self, target: str) -> "Change":
        """The part of the change that acts on one covariate or shock."""
        kept: dict[str, Any] = {
            verb: {key: value for key, value in getattr(self, verb).items() if key == target}
            for verb in VERBS
        }
        return replace(self, description=None, extends=None, parameters={}, particular=None, **kept)

    def __repr__(self) -> str:
        values = {each.name: getattr(self, each.name) for each in fields(self)}
        given = (f"{k}={v!r}" for k, v in values.items() if v is not None and v != {})
        return f"Change({', '.join(given)})"

    def __str__(self) -> str:
        words = SELECTORS | ({"region": "between"} if self.partners is not None else {})
        scope = [f"{words[key]} {listing(names)}" for key, names in self.lists.items()]
        scope += [f"where {self.where}"] if self.where else []
        exact = f"{' and '.join(map(str, self.assignments))} {' '.join(scope) or 'everywhere'}"
        if not self.assignments:
            exact = f"as {self.extends}" if self.extends else "other parameters"
        return f"{self.description.rstrip('.')} ({exact})" if self.description else exact


def _format_amount(amount: Amount) -> str:
    return amount if isinstance(amount, str) else f"{amount:g}"


def _amount(target: str, value: object) -> Amount:
    if isinstance(value, str):
        parse(value)
        return value
    if not isinstance(value, Real | np.bool_) or not float(value) > -math.inf:
        raise InputError(
            f"The value for '{target}' must be a finite number, a column or a parameter's "
            f"name, not {value!r}."
        )
    return float(value)


def _value(target: str, value: object) -> Amount | ByLabel:
    if not isinstance(value, Mapping):
        return _amount(target, value)
    keys = ("by", "each", "otherwise")
    unknown = [suggestion(key, keys) for key in value if key not in keys]
    each: Any = value.get("each")
    if (
        unknown
        or not isinstance(value.get("by"), str)
        or not hasattr(each, "items")
        or not len(each)
    ):
        near = "".join(f" {hint}" for hint in unknown[:1] if hint.startswith("Did"))
        raise InputError(f"Values of '{target}' by label are written {_BY_LABEL}.{near}")
    amounts = {label(name): _amount(target, amount) for name, amount in each.items()}
    if len(amounts) < len(each):
        raise InputError(f"'{target}' has two values for one label. Keep one.")
    rest = value.get("otherwise")
    return ByLabel(value["by"], amounts, None if rest is None else _amount(target, rest))


def as_labels(names: object) -> list[str]:
    """One name or several, as a list of distinct labels."""
    single = isinstance(names, str) or not isinstance(names, Iterable)
    return list(dict.fromkeys(map(label, [names] if single else cast(Iterable[object], names))))
