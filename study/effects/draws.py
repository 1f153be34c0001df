"""A run's draws as labelled arrays, in memory or in a NetCDF file that ArviZ opens."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...estimation.core.confidence_sets import allows_no_band
from ...model.core.contract import Model
from ...model.runtime.guarded_file import GuardedFile, write_hdf5
from ..parameters.quantities import Quantities
from .series import Series

if TYPE_CHECKING:
    import xarray as xr

_SLAB = 2**22


@dataclass(frozen=True, eq=False)
class Variable:
    """One array along `draw` and `axes`. Its cells are the `parts` (cells, draws or 1) in turn."""

    name: str
    axes: Mapping[str, Sequence[str]]
    parts: Sequence[Array]
    count: int
    unit: str = ""

    def values(self, first: int, last: int) -> Array:
        """These draws, (draws, *axes)."""
        size = min(last, self.count) - first
        cut = [
            part[:, first:last].T if part.shape[1] == self.count else part.T.repeat(size, axis=0)
            for part in self.parts
        ]
        return np.concatenate(cut, axis=1).reshape(size, *map(len, self.axes.values()))


def variables(quantities: Quantities, series: Sequence[Series]) -> list[Variable]:
    """Outcomes by scenario, then parameters, then each estimate as `estimate_NAME`."""
    count, own = quantities.count, [each for each in series if not each.grouped]
    scenarios = list(dict.fromkeys(each.scenario for each in own))
    found: list[Variable] = []
    taken = {"chain", "draw", "scenario", *(axis for each in own for axis in each.axes)}

    def free(name: str) -> str:
        name = re.sub(r"\W+", "_", name).strip("_") or "unnamed"
        while name in taken:
            name += "_"
        taken.add(name)
        return name

    for name in dict.fromkeys(each.outcome.name for each in own):
        by = {each.scenario: each for each in own if each.outcome.name == name}
        first = next(iter(by.values()))
        values = {k: s.point[:, None] if s.draws is None else s.draws for k, s in by.items()}
        absent = np.full((len(first.point), 1), np.nan)
        parts = [values.get(scenario, absent) for scenario in scenarios]
        axes = {"scenario": scenarios, **first.axes}
        found.append(Variable(free(name), axes, parts, count, first.outcome.unit))
    shared = {tuple(labels): axis for each in own for axis, labels in each.axes.items()}
    for name in quantities.parameters:
        quantity, name = quantities.known[name], free(name)
        table = quantity.values.reshape(len(quantity.values), -1)
        labels = quantity.labels
        axes = {shared.get(labels) or free(f"{name}_label"): labels} if labels else {}
        found.append(Variable(name, axes, [table[int(quantity.uncertain) :].T], count))
    for name, frame in quantities.drawn.items():
        if len(frame.columns):
            axes = {free(f"{name}_term"): list(frame.columns)}
            found.append(Variable(free(f"estimate_{name}"), axes, [frame.to_numpy().T], count))
    return found


def as_dataset(found: Sequence[Variable]) -> "xr.Dataset":
    import xarray as xr

    arrays = {
        each.name: (("draw", *each.axes), each.values(0, each.count), _attributes(each))
        for each in found
    }
    coords = {axis: list(labels) for each in found for axis, labels in each.axes.items()}
    return xr.Dataset(arrays, {"draw": np.arange(found[0].count if found else 0), **coords})


def _attributes(variable: Variable) -> dict[str, str]:
    return {"unit": variable.unit} if variable.unit else {}


def write_netcdf(found: Sequence[Variable], count: int, path: Path) -> None:
    """Write the group `posterior`, with one chain, a slab of draws at a time."""
    write_hdf5(path, partial(_fill, found, count))


def _fill(found: Sequence[Variable], count: int, target: GuardedFile) -> None:
    import h5netcdf
    import h5py

    with h5netcdf.File(target, "w") as file:
        group = file.create_group("posterior")
        group.attrs["inference_library"] = "hatband"
        for axis, size in (("chain", 1), ("draw", count)):
            group.dimensions[axis] = size
            group.create_variable(axis, (axis,), data=np.arange(size))
        for axis, labels in {a: x for each in found for a, x in each.axes.items()}.items():
            group.dimensions[axis] = len(labels)
            group.create_variable(axis, (axis,), h5py.string_dtype())[:] = np.array(labels, object)
        for each in found:
            stored = group.create_variable(each.name, ("chain", "draw", *each.axes), float)
            stored.attrs.update(_attributes(each))
            step = max(1, _SLAB // sum(len(part) for part in each.parts))
            for first in range(0, count, step):
                if target.failure is not None:
                    return
                stored[0, first : min(first + step, count)] = each.values(first, first + step)


def parameter_table(quantities: Quantities, level: float, model: Model | None) -> pd.DataFrame:
    """The point and band of each parameter, defaults included."""
    defaults = {p.name: p.default for p in model.parameters} if model else {}

    def rows() -> Iterator[tuple[str, str, float, float, float]]:
        for name in quantities.parameters:
            quantity = quantities.known[name]
            table = quantity.values.reshape(len(quantity.values), -1)
            tail = 0.0 if quantities.from_sets([name]) else (1 - level) / 2
            banded = not any(map(allows_no_band, quantities.estimates_behind([name]).values()))
            for own, column in zip(quantity.labels or [""], table.T, strict=True):
                drawn = column[1:][~np.isnan(column[1:])]
                varies = banded and len(drawn) and drawn.min() < drawn.max()
                low, high = np.quantile(drawn, [tail, 1 - tail]) if varies else (np.nan, np.nan)
                yield name, own, column[0], low, high
        for name, default in defaults.items():
            if name not in quantities.parameters and default is not None:
                yield name, "", default, np.nan, np.nan

    return pd.DataFrame(list(rows()), columns=["parameter", "label", "point", "low", "high"])
