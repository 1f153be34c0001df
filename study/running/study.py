"""A study file brought to life: its tables, estimates, parameters and model, made on demand."""

import glob
import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from ...data_schemas.core.errors import HatbandError, InputError, suggestion
from ...data_schemas.core.hashes import digest
from ...data_schemas.core.paths import as_path
from ...data_schemas.tables.intake import Data, as_table
from ...data_schemas.tables.table import Table
from ...estimation.core.estimate import Estimate
from ...estimation.core.split import by_group
from ...estimation.inference.offers import require_offered
from ...model.core.contract import Model
from ...model.core.distributions import Normal
from ..parameters.quantities import Each, Value
from ..parameters.samples import Samples
from ..spec import registry
from ..spec.binding import Context, at, check_keys, keys_of
from ..spec.sections import Spec
from .after_fit import AfterFit
from .cache import Cache, key
from .data import load_table

Made = TypeVar("Made")
_FORMS = ("prior", "data", "each", "draws")


def from_column(
    data: Data,
    *,
    column: str,
    se: str | None = None,
    by: str | None = None,
    lower: float = -np.inf,
    upper: float = np.inf,
) -> dict[str, float | Normal]:
    """One value for each sector or region of a table; with `se`, independent normal draws."""
    table = as_table(data)
    by = by or ("region" if table.find("region") and not table.find("sector") else "sector")
    labels, values = table.labels(by), table.numbers(column)
    errors = table.numbers(se, at_least=0, missing=True) if se else np.zeros(len(table))
    found: dict[str, float | Normal] = {}
    for row, (name, value, error) in enumerate(zip(labels, values, errors, strict=True)):
        own = Normal(value, error, lower, upper) if error > 0 else float(value)
        if found.setdefault(name, own) != own:
            bad = np.arange(len(table)) == row
            raise table.error(column, bad, f"{name} already has another value", "Keep one.")
    if se and np.isnan(errors).any():
        problem = "the standard error is missing"
        raise table.error(se, np.isnan(errors), problem, "Write 0 for a value that is certain.")
    return found


def from_file(*, draws: Path, variable: str | None = None) -> Samples:
    """Draws made elsewhere, in a NetCDF or CSV file."""
    return Samples(draws, variable)


class Study(Context):
    """Each thing is made once, when first asked for, so sections may come in any order."""

    def __init__(self, path: Path, spec: Spec, cache: Cache) -> None:
        self.folder, self.spec, self.cache = path.parent, spec, cache
        self.inputs: dict[str, str] = {}
        self.files: set[Path] = {path}
        self.tables: dict[str, Table] = {}
        self._made: dict[str, Any] = {}
        self._open: list[str] = []

    def path(self, text: str) -> Path:
        if not text or "\0" in text:
            raise InputError("A path is empty or holds a character that no file name can.")
        path = as_path(text, self.folder)
        self.files.add(path)
        return path

    def record(self, label: str, sha256: str) -> None:
        self.inputs[label] = sha256

    def file(self, text: str) -> Path:
        path = self.path(text)
        found = [path] if path.exists() else map(Path, glob.glob(str(path)))  # noqa: PTH207
        for own in sorted(f for each in found for f in (each, *each.rglob("*")) if f.is_file()):
            try:
                sha256 = digest(own)
            except OSError as error:
                raise InputError(f"Cannot read {own}: {error.strerror}.") from None
            self.record(
                text if own == path else f"{text}: {os.path.relpath(own, self.folder)}", sha256
            )
        return path

    def ambient(self, name: str) -> Any:
        return self.cache.workers if name == "workers" else getattr(self.spec, name)

    def _once(self, place: str, make: Callable[[], Made]) -> Made:
        if place in self._open:
            circle = " → ".join([*self._open[self._open.index(place) :], place])
            raise InputError(f"{circle}: these sections need each other. Break the circle.")
        if place not in self._made:
            self._open.append(place)
            try:
                self._made[place] = make()
            except HatbandError as error:
                self._made[place] = error
            finally:
                self._open.pop()
        made: Made = self._made[place]
        if isinstance(made, HatbandError):
            raise made
        return made

    def section_tables(self, name: str) -> dict[str, Table]:
        """The tables of one `[data.NAME]` section, by the names that other sections use."""
        made = self._once(f"[data.{name}]", lambda: load_table(name, self.spec.data[name], self))
        parts = made.items() if isinstance(made, Mapping) else ()
        found = {name: made} if isinstance(made, Table) else {f"{name}.{k}": v for k, v in parts}
        self.tables |= found
        return found

    def table(self, name: str) -> Table:
        section = name if name in self.spec.data else name.rpartition(".")[0]
        found = self.section_tables(section) if section in self.spec.data else {}
        if name not in found:
            raise InputError(
                f"There is no table '{name}'. {suggestion(name, found or self.spec.data)}"
            )
        return found[name]

    def method(self, name: str) -> tuple[Callable[..., Any], dict[str, Any]]:
        """An estimate's function and the keys that are its arguments, their names checked."""
        if name not in self.spec.estimate:
            near = suggestion(name, self.spec.estimate)
            raise InputError(f"There is no estimate '{name}'. {near}")
        place, keys = f"[estimate.{name}]", dict(self.spec.estimate[name])
        function = _pop_choice("METHODS", keys, "method", place)
        if "data" in keys_of(function) and not isinstance(keys.pop("split", ""), str):
            raise InputError(f'{place}: split must name one column, as in split = "sector".')
        AfterFit.of(keys, place)
        with at(place):
            require_offered(self.spec.estimate[name]["method"], keys)
        keys = {own: value for own, value in keys.items() if own not in AfterFit.model_fields}
        check_keys(function, keys, place, also=list(AfterFit.model_fields))
        return function, keys

    def parts(self, name: str) -> Estimate | Mapping[str, Estimate]:
        self.method(name)
        return self._once(f"[estimate.{name}]", lambda: self._fit(name))

    def estimate(self, name: str) -> Estimate:
        found = self.parts(name)
        if not isinstance(found, Estimate):
            raise InputError(f"The estimate '{name}' is split, and a single one is needed here.")
        return found

    def estimation_key(self, *more: object) -> str:
        """Changes with anything that could move an estimate, and not with scenarios."""
        spec = self.spec
        return key(
            spec.data, spec.estimate, spec.seed, spec.level, sorted(self.inputs.items()), more
        )

    def _fit(self, name: str) -> Estimate | Mapping[str, Estimate]:
        (function, keys), place = self.method(name), f"[estimate.{name}]"
        arguments = self.arguments(function, keys, place)
        entry, by = self.estimation_key(name), self.spec.estimate[name].get("split")
        if "workers" in arguments:
            arguments["workers"] = self.cache.resuming(entry)
        shared: dict[str, object] = dict(self.tables)
        shared |= {f"{own} frame": table.frame for own, table in self.tables.items()}

        def fit() -> Estimate | Mapping[str, Estimate]:
            method = AfterFit.of(self.spec.estimate[name], place).following(function)
            with at(place):
                return method(**arguments) if by is None else by_group(method, by, arguments)

        return self.cache.get(entry, f"the estimate {name}", fit, shared)

    def model_class(self) -> tuple[Callable[..., Model], dict[str, Any]]:
        """The model's class and the keys that are its arguments, their names checked."""
        keys = dict(self.spec.model or {})
        kind = _pop_choice("MODELS", keys, "kind", "[model]")
        if "trade_costs" not in keys_of(kind):
            keys.pop("trade_costs", None)
        check_keys(kind, keys, "[model]")
        if (costs := self.trade_costs) is not None:
            with at("[model] trade_costs"):
                self.method(costs)
        return kind, keys

    @property
    def trade_costs(self) -> str | None:
        name = (self.spec.model or {}).get("trade_costs")
        return None if name is None else str(name)

    def model(self) -> Model:
        kind, keys = self.model_class()
        made: Model = self._once("[model]", lambda: self.call(kind, keys, "[model]"))
        return made

    def parameter(self, name: str) -> Value:
        with at("[parameters]"):
            return self.value_of(name, self.spec.parameters[name])

    def value_of(self, name: str, value: Any) -> Value:
        """A parameter from any of the forms in which a study may give it."""
        if isinstance(value, str | int | float) and not isinstance(value, bool):
            return value
        form = next((own for own in _FORMS if isinstance(value, dict) and own in value), None)
        if form is None:
            near = suggestion(next(iter(value), ""), _FORMS) if isinstance(value, dict) else ""
            raise InputError(
                f"{name} must be a number, an expression in quotes, or a table with the key prior, "
                f"data, each or draws. {near if near.startswith('Did') else ''}".strip()
            )
        if form == "prior":
            return self.prior(value, name)
        if form == "draws":
            samples: Samples = self.call(from_file, value, name)
            return samples
        keys = dict(value)
        rest = self.value_of(name, keys.pop("otherwise")) if "otherwise" in keys else None
        if form == "data":
            return Each(self.call(from_column, keys, name), rest)
        each = keys.pop("each")
        if keys or not isinstance(each, str | dict):
            raise InputError(
                f"{name}: each takes an expression or a value for each label, and its only "
                "companion key is otherwise."
            )
        if isinstance(each, dict):
            each = {own: self.value_of(f"{name}.{own}", part) for own, part in each.items()}
        return Each(each, rest)


def _pop_choice(kind: registry.Kind, keys: dict[str, Any], name: str, place: str) -> Any:
    """Take the key that chooses a method or a model out of a section, and look it up."""
    if name not in keys:
        raise InputError(f"{place} needs the key '{name}'. {suggestion('', registry.names(kind))}")
    with at(place):
        return registry.lookup(kind, str(keys.pop(name)))
