"""From what the user says of each parameter to its point and its draws."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError, listing, suggestion
from ...data_schemas.core.expressions import parse
from ...data_schemas.core.names import label, positions_among
from ...estimation.core.estimate import Estimate
from ...estimation.core.joint_draws import draws_along
from ...model.core.contract import Model
from ...model.core.distributions import Distribution, stream
from ...model.core.flow_noise import NOISE
from ...model.core.inputs import Quantity
from .samples import Samples

Single: TypeAlias = float | str | Distribution


@dataclass(frozen=True, eq=False)
class Each:
    """One value for each sector or region.

    `values` maps labels to numbers, expressions or distributions. It may instead be an expression
    in an estimate that is split by sector, or whose terms are the sectors. Labels that it leaves
    out get `otherwise`.
    """

    values: "Mapping[Any, Single] | pd.Series[Any] | str"
    otherwise: "Value | None" = None


Value: TypeAlias = "Single | Each | Samples | Mapping[Any, Single] | pd.Series[Any]"
Estimates: TypeAlias = Mapping[str, Estimate | Mapping[str, Estimate]]


def flatten_estimates(estimates: Estimates) -> dict[str, Estimate]:
    """Every estimate by its name in the output; the parts of a split one are `name[label]`."""
    flat = {}
    for name, each in estimates.items():
        parts = {f"{name}[{k}]": v for k, v in each.items()} if isinstance(each, Mapping) else None
        for own, part in ({name: each} if parts is None else parts).items():
            if not isinstance(part, Estimate):
                raise InputError(f"'{own}' must be an estimate, not {type(part).__name__}.")
            flat[own] = part
    return flat


def names_in(value: "Value | None") -> list[str]:
    """The names that a parameter's expressions read."""
    if isinstance(value, str):
        return list(parse(value).names)
    if isinstance(value, Each):
        return names_in(value.values) + names_in(value.otherwise)
    if isinstance(value, Mapping | pd.Series):
        return [name for _, part in value.items() for name in names_in(part)]
    return []


def check_names(
    given: Mapping[str, Value], model: Model, read: Iterable[str], elsewhere: Iterable[str] = ()
) -> None:
    """Refuse a missing parameter, and one that nothing reads: it is most likely misspelt.

    Those that are given `elsewhere`, by every scenario for itself, are not missing.
    """
    own = [each.name for each in model.parameters]
    used = {*own, *read, *(name for value in given.values() for name in names_in(value))}
    used |= {each.name for each in type(model).parameters}  # these get a warning
    for name in (name for name in given if name not in used):
        if not names_in(given[name]) or difflib.get_close_matches(name, own, cutoff=0.85):
            raise InputError(
                f"The model has no parameter '{name}', and nothing else uses it. "
                f"{suggestion(name, own)}"
            )
    supplied = {*given, *elsewhere}
    absent = [p for p in model.parameters if p.name not in supplied and p.default is None]
    if absent:
        needs = "; ".join(f"{each.name} ({each.meaning})" for each in absent)
        raise InputError(f"The model needs a value for {needs}. Add it to the parameters.")


def unused_parameter_warnings(given: Iterable[str], model: Model) -> list[str]:
    """Warnings about parameters that the model has only under other settings."""
    unused = {p.name for p in type(model).parameters} - {p.name for p in model.parameters}
    return [
        f"With these settings the model does not use {name}." for name in given if name in unused
    ]


def _stack_parts(parts: Sequence[Quantity], labels: Iterable[str]) -> Quantity:
    columns = np.broadcast_arrays(*(part.values for part in parts))
    return Quantity(np.stack(columns, axis=1), tuple(labels))


class Quantities:
    """Every coefficient and parameter of a run. Row s of all of them belongs to one draw.

    Attributes:
        known: By the names that expressions use: `estimate.term`, `estimate`, and parameters.
        sources: For each name, the primitive quantities that it is made from.
        owners: For each coefficient, the estimates that give it.
        parameters: The names of the parameters, as the output lists them.
    """

    def __init__(
        self,
        estimates: Estimates,
        drawn: Mapping[str, pd.DataFrame],
        parameters: Mapping[str, Value],
        axes: Mapping[str, Sequence[str]],
        count: int,
        seed: int,
        groups: Mapping[str, Sequence[str]] | None = None,
        earlier: Mapping[str, Sequence[Value]] | None = None,
    ) -> None:
        """`earlier` has the values that a parameter had before its present one, oldest first."""
        self._split, self._groups = estimates, groups or {}
        self._earlier = {name: list(values) for name, values in (earlier or {}).items()}
        self._reads: dict[str, set[str]] = {}
        self.estimates, self.drawn = flatten_estimates(estimates), drawn
        self.parameters, self.count = list(parameters), count
        self.known: dict[str, Quantity] = {}
        self.sources: dict[str, set[str]] = {}
        self.owners: dict[str, list[str]] = {}
        self.warnings: list[str] = []
        self._given, self._axes, self._seed = parameters, axes, seed
        self._open: list[str] = []
        self._omitted: dict[str, str] = {}
        for name, each in estimates.items():
            self._add_estimate(name, each)
        for name in parameters:
            self._get(name)

    @classmethod
    def restore(
        cls,
        estimates: Mapping[str, Estimate],
        drawn: Mapping[str, Array],
        parameters: Mapping[str, Quantity],
        sources: Mapping[str, Iterable[str]],
        owners: Mapping[str, list[str]],
        count: int,
    ) -> "Quantities":
        """A run's quantities from stored values, with nothing drawn again."""
        made = cls({}, {}, {}, {}, count, 0)
        made.estimates, made.known, made.parameters = (
            dict(estimates),
            dict(parameters),
            [*parameters],
        )
        made.drawn = {
            name: pd.DataFrame(values, columns=estimates[name].terms).rename_axis("draw")
            for name, values in drawn.items()
        }
        made.sources, made.owners = {name: set(own) for name, own in sources.items()}, dict(owners)
        return made

    def under(self, layers: Sequence[Mapping[str, Value]], model: Model) -> "Quantities":
        """The same draws with other values of some parameters. Those made from them follow."""
        if not layers:
            return self
        given, earlier = dict(self._given), dict[str, list[Value]]()
        defaults = {p.name: p.default for p in model.parameters if p.default is not None}
        for name, value in (pair for layer in layers for pair in layer.items()):
            if name in given or name in defaults:
                earlier.setdefault(name, []).append(
                    given[name] if name in given else defaults[name]
                )
            given[name] = value
        return Quantities(
            self._split,
            self.drawn,
            given,
            self._axes,
            self.count,
            self._seed,
            self._groups,
            earlier,
        )

    def stream(self, *path: str) -> np.random.Generator:
        """Random numbers of this run, for something else that it draws."""
        return stream(self._seed, *path)

    def along(self, name: str, weights: Mapping[str, float]) -> dict[str, Quantity]:
        """Terms of an estimate, drawn so that their sum with `weights` follows its interval."""
        fit = self.estimates[name]
        if len(weights) < 2 or not fit.freedom_by_term or not len(self.drawn.get(name, ())):
            return {}
        vector = np.array([weights.get(term, 0.0) for term in fit.terms])
        draws = draws_along(fit, self.drawn[name].to_numpy(), vector, self._seed)
        values = np.vstack([fit.coefficients, draws])
        return {f"{name}.{term}": Quantity(values[:, fit.terms.index(term)]) for term in weights}

    def record(self, name: str, other: "Quantities", own: str) -> None:
        """List another set's parameter `own` in the output, under a new name."""
        self.known[name], self.sources[name] = other.known[own], other.sources[own]
        self.parameters.append(name)

    def _add_estimate(self, name: str, estimate: Estimate | Mapping[str, Estimate]) -> None:
        def table(own: str) -> dict[str, Quantity]:
            fit = self.estimates[own]
            values = np.vstack(
                [fit.coefficients, *([self.drawn[own]] if own in self.drawn else [])]
            )
            self._omitted |= {f"{name}.{term}": why for term, why in fit.omitted.items()}
            return {term: Quantity(values[:, k]) for k, term in enumerate(fit.terms)}

        made: dict[str, tuple[Quantity, list[str]]] = {}
        if isinstance(estimate, Mapping):
            parts = {part: table(f"{name}[{part}]") for part in estimate}
            for term in dict.fromkeys(term for terms in parts.values() for term in terms):
                having = [part for part in parts if term in parts[part]]
                vector = _stack_parts([parts[part][term] for part in having], having)
                made[f"{name}.{term}"] = vector, [f"{name}[{part}]" for part in having]
        elif terms := table(name):
            made = {f"{name}.{term}": (quantity, [name]) for term, quantity in terms.items()}
            marked = {term: re.fullmatch(r"(\w+)\[(.+)\]", term) for term in terms}
            for stem in dict.fromkeys(mark[1] for mark in marked.values() if mark):
                own = {m[2]: terms[term] for term, m in marked.items() if m and m[1] == stem}
                made.setdefault(f"{name}.{stem}", (_stack_parts(list(own.values()), own), [name]))
            if name not in self._given:
                made[name] = _stack_parts(list(terms.values()), terms), [name]
        for key, (quantity, owners) in made.items():
            self.known[key], self.owners[key], self.sources[key] = quantity, owners, {key}

    def _get(self, name: str) -> Quantity:
        if self._open and self._open[-1] == name and self._earlier.get(name):
            before = self._earlier[name].pop()
            value = self._make(before, name)
            self._earlier[name].append(before)
            return value
        if name not in self.known and name not in self._given:  # spaces in a term do not matter
            name = next(
                (k for k in self.known if "".join(k.split()) == "".join(name.split())), name
            )
        if name not in self.known:
            if name in self._omitted:
                raise InputError(f"'{name}' has no coefficient: {self._omitted[name]}")
            if name not in self._given:
                near = suggestion(name, [*self.known, *self._given])
                raise InputError(f"'{name}' is neither a parameter nor an estimate's term. {near}")
            if name in self._open:
                circle = " → ".join([*self._open[self._open.index(name) :], name])
                raise InputError(f"The parameters define each other: {circle}. Give one a value.")
            self._open.append(name)
            self.sources[name] = set()
            try:
                self.known[name] = self._make(self._given[name], name)
            except InputError as error:
                if str(error).startswith("Parameter '"):
                    raise
                raise InputError(f"Parameter '{name}': {error}") from None
            self._open.pop()
        if self._open:
            self.sources[self._open[-1]] |= self.sources[name]
            self._reads.setdefault(self._open[-1], set()).update({name}, self._reads.get(name, ()))
        return self.known[name]

    def _make(self, value: Value, *path: str) -> Quantity:
        if isinstance(value, str):
            return self._expression(value)
        if isinstance(value, Real) and not isinstance(value, bool):
            return Quantity(np.array([float(value)]))
        if isinstance(value, Distribution):
            self.sources[path[0]].add(path[0])
            sample = value.sample(self.count, stream(self._seed, "parameter", *path))
            return Quantity(np.concatenate([[value.point], sample]))
        if isinstance(value, Samples):
            self.sources[path[0]].add(path[0])
            return self._resampled(value, path[0])
        if isinstance(value, Each):
            return self._completed(self._make(value.values, *path), value.otherwise, *path)
        if isinstance(value, Mapping | pd.Series) and len(value):
            labels = [label(key) for key, _ in value.items()]
            parts = [self._make(part, *path, label(key)) for key, part in value.items()]
            members = [self._members(key) for key in labels]
            parts = [part for part, own in zip(parts, members, strict=True) for _ in own]
            labels = [name for own in members for name in own]
            if len(set(labels)) < len(labels):
                twice = next(key for key in labels if labels.count(key) > 1)
                raise InputError(f"it has two values for '{twice}'. Keep one.")
            if not any(part.labels for part in parts):
                return _stack_parts(parts, labels)
        raise InputError(
            "give a number, an expression, a distribution, or one of those for each sector or "
            f"region, not {type(value).__name__}."
        )

    def _members(self, key: str) -> Sequence[str]:
        """The regions of a group, unless its name is also a sector's or another label."""
        taken = key not in self._groups or any(key in labels for labels in self._axes.values())
        return [key] if taken else self._groups[key]

    def _expression(self, text: str) -> Quantity:
        expression = parse(text)
        parts = {name: self._get(name) for name in expression.names}
        labels = next((part.labels for part in parts.values() if part.labels), None)
        columns = {
            name: spread_along(part, name, labels).values if labels else part.values
            for name, part in parts.items()
        }
        values = expression.evaluate(columns.__getitem__)
        if values.dtype == object:
            raise InputError(f"'{text}' is text, not a number.")
        return Quantity(np.atleast_1d(values), labels)

    def _completed(self, given: Quantity, otherwise: "Value | None", *path: str) -> Quantity:
        if otherwise is None or given.labels is None:
            return given
        overlaps = {a: (positions_among(given.labels, x) >= 0).sum() for a, x in self._axes.items()}
        if not overlaps:
            return given
        labels = self._axes[max(overlaps, key=overlaps.__getitem__)]
        if (stray := positions_among(given.labels, labels) < 0).any():
            self.warnings.append(
                f"The parameter {path[0]} has values for {listing(np.array(given.labels)[stray])}, "
                "which the model lacks. If one is misspelt, its place took the value in otherwise."
            )
        at = positions_among(labels, given.labels)
        absent = [name for name, k in zip(labels, at, strict=True) if k < 0]
        rest = spread_along(self._make(otherwise, *path, "otherwise"), "otherwise", absent)
        spare = iter(rest.values.T)
        return _stack_parts(
            [Quantity(given.values[:, k] if k >= 0 else next(spare)) for k in at], labels
        )

    def _resampled(self, samples: Samples, name: str) -> Quantity:
        values, labels = samples.load()
        random, rounds = stream(self._seed, "samples"), -(-self.count // len(values))
        order = [row for _ in range(rounds) for row in random.permutation(len(values))]
        if rounds > 1:
            self.warnings.append(
                f"The parameter {name} comes with {len(values):,} draws and the run takes "
                f"{self.count:,}, so they repeat. Bands are less precise than their Monte Carlo "
                "errors say."
            )
        point = np.median(values, axis=0, keepdims=True)
        return Quantity(np.concatenate([point, values[order[: self.count]]]), labels)

    def for_model(self, model: Model) -> dict[str, Quantity]:
        """All quantities, with the model's parameters along its axes and defaults filled in."""
        known = dict(self.known)
        for each in model.parameters:
            given = known.get(each.name) or Quantity(np.array([each.default], dtype=float))
            if each.per is not None:
                given = spread_along(given, each.name, model.axes[each.per])
            elif given.labels is not None:
                raise InputError(
                    f"{each.name} is one number in this model, but it was given one for each of "
                    f"{listing(given.labels)}."
                )
            known[each.name] = given
        if model.noise is not None:
            seeds = stream(self._seed, NOISE).integers(1, 2**52, self.count)
            known[NOISE] = Quantity(np.concatenate([[0.0], seeds]))
        return known

    def reached_from(self, names: Iterable[str]) -> set[str]:
        """These names, and all that their expressions read, directly or not."""
        return {own for name in names for own in (name, *self._reads.get(name, ()))}

    def behind(self, names: Iterable[str]) -> list[str]:
        """The primitive quantities from which these are made."""
        return sorted({source for name in names for source in self.sources.get(name, ())})

    def estimates_behind(self, names: Iterable[str]) -> dict[str, Estimate]:
        owners = (own for source in self.behind(names) for own in self.owners.get(source, ()))
        return {own: self.estimates[own] for own in owners}

    def from_sets(self, names: Iterable[str]) -> bool:
        """Whether any of these depends on a confidence set in place of a distribution."""
        return any(each.uncertainty == "set" for each in self.estimates_behind(names).values())


def spread_along(quantity: Quantity, name: str, labels: Sequence[str]) -> Quantity:
    """A quantity with one value for each of the labels."""
    if quantity.labels is None:
        return Quantity(quantity.values[:, None].repeat(len(labels), axis=1), tuple(labels))
    at = positions_among(labels, quantity.labels)
    if (at < 0).any():
        raise InputError(
            f"{name} has no value for {listing(np.array(labels)[at < 0])}; it has values for "
            f"{listing(quantity.labels)}. Add the rest, or give them one with otherwise."
        )
    return Quantity(quantity.values[:, at], tuple(labels))
