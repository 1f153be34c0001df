"""Effects and a run's quantities as plain values, to be stored."""

from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError
from ...data_schemas.formats.archive import Record
from ...estimation.core.estimate import Estimate
from ...estimation.core.saving import estimate_record
from ...model.core.contract import Model, Solve
from ...model.core.inputs import Inputs
from ..parameters.quantities import Quantities
from .series import Series

_DECLARED = (
    "title",
    "axes",
    "settings",
    "parameters",
    "shocks",
    "outcomes",
    "additive",
    "warnings",
)


class SavedModel(Model):
    """What a model declared, without its baseline."""

    def __init__(self, **declared: Any) -> None:
        vars(self).update({name: declared[name] for name in _DECLARED if name in declared})

    def evaluate(self, inputs: Inputs, solve: Solve) -> Mapping[str, Array]:
        raise InputError("Saved results do not hold the model's baseline. Build the model again.")


def quantities_record(quantities: Quantities, keeps_rows: Callable[[Estimate], bool]) -> Record:
    drawn = quantities.drawn
    estimates = {
        name: estimate_record(
            fit, drawn[name].to_numpy() if name in drawn else None, keeps_rows(fit)
        )
        for name, fit in quantities.estimates.items()
    }
    names = quantities.parameters
    return Record(
        "quantities",
        {
            "estimates": estimates,
            "drawn": {name: frame.to_numpy() for name, frame in drawn.items()},
            "parameters": {name: quantities.known[name] for name in names},
            "sources": quantities.sources,
            "owners": quantities.owners,
            "count": quantities.count,
        },
    )


def effects_record(
    effects: Any, quantities: Record, partners: pd.DataFrame | None, *, beside_draws: bool
) -> Record:
    """The fields of `Effects`. `beside_draws` leaves out the draws that draws.nc holds."""
    records: dict[int, Record] = {}

    def record_of(series: Series) -> Record:
        if id(series) not in records:
            draws: Any = series.draws
            if draws is not None and beside_draws and not series.grouped:
                draws = Record(
                    "in draws.nc", {"variable": series.outcome.name, "scenario": series.scenario}
                )
            values = vars(series) | {
                "axes": {axis: list(labels) for axis, labels in series.axes.items()},
                "draws": draws,
                "sides": series.sides and tuple(map(record_of, series.sides)),
            }
            records[id(series)] = Record("series of effects", values)
        return records[id(series)]

    model = {name: getattr(effects.model, name) for name in _DECLARED}
    model["axes"] = {axis: list(labels) for axis, labels in model["axes"].items()}
    names = ("level", "scenarios", "in_words", "changes", "groups", "focus", "money", "warnings")
    return Record(
        "effects",
        {
            "quantities": quantities,
            "model": Record("model", model),
            **{name: getattr(effects, name) for name in (*names, "diagnostics", "exhibits")},
            "series": tuple(map(record_of, effects._series)),
            "partners": partners,
        },
    )
