"""Call a Python function with the keys of a study's section, guided by its type hints."""

import inspect
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import UnionType
from typing import Any, TypeVar, Union, get_args, get_origin, get_type_hints

from pydantic import BaseModel, ConfigDict, TypeAdapter, ValidationError

from ...data_schemas.core.errors import HatbandError, InputError, listing, suggestion
from ...data_schemas.tables.table import Table
from ...estimation.core.estimate import Estimate
from ...model.core.contract import TradeCostEstimate
from ...model.core.distributions import Distribution, LogNormal, Normal, Uniform

Section = TypeVar("Section", bound=BaseModel)
PRIORS = {"normal": Normal, "lognormal": LogNormal, "uniform": Uniform}
AMBIENT = ("level", "seed", "workers")
"""Parameters that the study fills in. A section may set its own seed."""


@contextmanager
def at(place: str) -> Iterator[None]:
    """Say where in the study an error arose, unless it already does."""
    try:
        yield
    except HatbandError as error:
        if str(error).startswith("["):
            raise
        raise type(error)(f"{place}: {error}") from None


def _unknown_key_text(key: object, known: Sequence[str]) -> str:
    return f"there is no key '{key}'. {suggestion(key, known)}"


def _complaint(key: str, value: object, errors: Sequence[Any]) -> str:
    wants = dict.fromkeys(str(each["msg"]).removeprefix("Input should be ") for each in errors)
    wanted = " or ".join(wants).replace("a valid ", "a ").replace("a integer", "a whole number")
    wanted = wanted.replace("a dictionary", "a table of keys").replace("a string", "quoted text")
    near = ""
    if isinstance(value, str) and errors[0]["type"] == "literal_error":
        near = " " + suggestion(value, errors[0]["ctx"]["expected"].split("'")[1::2])
    if not errors[0]["msg"].startswith("Input should be"):
        return f"{key} cannot be {str(value)[:80]!r}: {wanted.removeprefix('Value error, ')}."
    return f"{key} must be {wanted}, not {repr(value)[:80]}.{near * near.startswith(' Did')}"


def problems(model: type[BaseModel], failure: ValidationError, place: str) -> dict[str, str]:
    """A message for each key that pydantic refused."""
    known = [field.alias or name for name, field in model.model_fields.items()]
    by_key: dict[str, list[Any]] = {}
    for error in failure.errors():
        by_key.setdefault(str(error["loc"][0]) if error["loc"] else "", []).append(error)
    found = {}
    for key, errors in by_key.items():
        first = errors[0]
        path = ".".join(str(part) for part in first["loc"][:2] if str(part).isidentifier())
        if first["type"] == "extra_forbidden" and len(first["loc"]) == 1:
            found[key] = f"{place}: {_unknown_key_text(key, known)}"
        elif first["type"] == "missing":
            found[key] = f"{place} needs the key '{first['loc'][-1]}'."
        else:
            same = [each for each in errors if each["input"] is first["input"]]
            name = path if len(same) == 1 or len(first["loc"]) > 2 else key
            found[key] = f"{place}: {_complaint(name or 'it', first['input'], same)}"
    return found


def validate_section(model: type[Section], section: object, place: str) -> Section:
    """A section as a pydantic model, or an error about every key that is wrong."""
    try:
        return model.model_validate(section)
    except ValidationError as failure:
        raise InputError("\n".join(problems(model, failure, place).values())) from None


def keys_of(target: Callable[..., Any]) -> dict[str, tuple[Any, Any]]:
    """The type hint and default of each named parameter of a function or class."""
    hints = get_type_hints(target.__init__ if isinstance(target, type) else target)  # type: ignore[misc]
    return {
        name: (hints.get(name, Any), each.default)
        for name, each in inspect.signature(target).parameters.items()
        if each.kind not in (each.VAR_KEYWORD, each.VAR_POSITIONAL)
    }


def options(hint: Any) -> tuple[Any, ...]:
    return get_args(hint) if get_origin(hint) in (Union, UnionType) else (hint,)


def _needs_study(hint: Any) -> bool:
    """Whether a value of this type needs the study to make it."""
    named = hint in (Table, Estimate, TradeCostEstimate, Distribution, Path)
    return named or any(_needs_study(part) for part in get_args(hint) if not isinstance(part, list))


def check_keys(
    target: Callable[..., Any],
    section: Mapping[str, Any],
    place: str,
    given: Sequence[str] = (),
    also: Sequence[str] = (),
) -> None:
    """Refuse unknown keys, and the lack of needed ones. The caller reads the keys in `also`."""
    keys = {name: each for name, each in keys_of(target).items() if name not in given}
    known = [name for name in keys if name not in ("level", "workers")] + [*also]
    found = [f"{place}: {_unknown_key_text(key, known)}" for key in section if key not in known]
    needed = [name for name, (_, default) in keys.items() if default is inspect.Parameter.empty]
    if absent := [name for name in needed if name not in section and name not in AMBIENT]:
        found.append(f"{place} needs the key{'s' * (len(absent) > 1)} {listing(absent)}.")
    if found:
        raise InputError("\n".join(found))


class Context(ABC):
    """What a section can refer to: the study's tables, estimates, files and settings."""

    @abstractmethod
    def table(self, name: str) -> Table: ...

    @abstractmethod
    def estimate(self, name: str) -> Estimate:
        """An estimate that is not split."""

    @abstractmethod
    def parts(self, name: str) -> Estimate | Mapping[str, Estimate]:
        """An estimate, split or not."""

    @abstractmethod
    def path(self, text: str) -> Path: ...

    @abstractmethod
    def record(self, label: str, sha256: str) -> None:
        """Note the hash of an input."""

    @abstractmethod
    def file(self, text: str) -> Path:
        """A path whose contents are hashed and noted."""

    @abstractmethod
    def ambient(self, name: str) -> Any:
        """The study's value for one of `AMBIENT`."""

    def covariates(self, name: str) -> TradeCostEstimate:
        return self.estimate(name)

    def arguments(
        self, target: Callable[..., Any], section: Mapping[str, Any], place: str, /, **given: Any
    ) -> dict[str, Any]:
        """The keyword arguments that a section stands for."""
        check_keys(target, section, place, list(given))
        keys = keys_of(target)
        bound = {name: self.ambient(name) for name in AMBIENT if name in keys}
        with at(place):
            bound |= {key: self._value(key, keys[key][0], value) for key, value in section.items()}
        return bound | given

    def call(
        self, target: Callable[..., Any], section: Mapping[str, Any], place: str, /, **given: Any
    ) -> Any:
        bound = self.arguments(target, section, place, **given)
        with at(place):
            return target(**bound)

    def prior(self, value: Mapping[str, Any], key: str) -> Distribution:
        """The distribution that `{ prior = ... }` describes."""
        if not isinstance(name := value.get("prior"), str) or name not in PRIORS:
            raise InputError(f"{key}: there is no prior '{name}'. {suggestion(name, PRIORS)}")
        keys = {own: each for own, each in value.items() if own != "prior"}
        made: Distribution = self.call(PRIORS[name], keys, f"{key} ({name} prior)")
        return made

    def _value(self, key: str, hint: Any, value: Any) -> Any:
        kinds = options(hint)
        if isinstance(value, str):
            if Mapping[str, Estimate] in kinds:
                return self.parts(value)
            lookups: dict[Any, Callable[[str], Any]] = {
                Table: self.table,
                Estimate: self.estimate,
                TradeCostEstimate: self.covariates,
                Path: self.file,
            }
            if lookup := next((lookups[kind] for kind in lookups if kind in kinds), None):
                return lookup(value)
        if isinstance(value, dict) and Distribution in kinds and "prior" in value:
            return self.prior(value, key)
        for kind in filter(_needs_study, kinds):
            origin, inner = get_origin(kind), get_args(kind)
            if isinstance(value, dict) and origin in (Mapping, dict):
                return {k: self._value(f"{key}.{k}", inner[1], v) for k, v in value.items()}
            if isinstance(value, list) and origin in (Sequence, list, tuple):
                return [self._value(key, inner[0], each) for each in value]
        return _validate_plain(key, kinds, value)


def _validate_plain(key: str, kinds: Sequence[Any], value: Any) -> Any:
    plain = [kind for kind in kinds if not _needs_study(kind) and kind is not type(None)]
    if not plain or (Table in kinds and len(plain) == 1):
        wanted = 'a prior, as in { prior = "normal", mean = 0, sd = 1 }'
        wanted = wanted if Distribution in kinds else "a name in quotes"
        wanted = "a table of keys" if get_origin(kinds[0]) is Mapping else wanted
        raise InputError(f"{key} must be {wanted}, not {value!r}.")
    either: Any = Union[tuple(plain)]  # noqa: UP007
    adapter = TypeAdapter(list[either], config=ConfigDict(arbitrary_types_allowed=True))
    try:
        return adapter.validate_python([value])[0]
    except ValidationError as failure:
        errors = [each for each in failure.errors() if each["type"] != "is_instance_of"]
        if isinstance(value, str) and any(get_origin(k) in (Sequence, list) for k in plain):
            return _validate_plain(
                key, [k for k in plain if get_origin(k) in (Sequence, list)], [value]
            )
        raise InputError(_complaint(key, value, errors or failure.errors())) from None
