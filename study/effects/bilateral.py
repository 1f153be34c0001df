"""Outcomes by pair with their bands, a few origins at a time so that memory stays small."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array, Positions
from ...model.core.inputs import STOPPED
from ...model.scenarios.edits import POINT
from ...model.scenarios.solve_draws import Solved, to_reported_units
from .series import Uncertainty

_VALUES = 4_000_000
"""Draws × pairs held at once, or those of one origin if that is more."""


@dataclass(frozen=True, eq=False)
class PairBands:
    """Turns a slice of origins into rows of a table."""

    solved: Solved
    uncertainty: Uncertainty
    level: float

    def slices(self) -> list[slice]:
        regions = len(self.solved.scenario.model.labels("origin"))
        size = max(1, _VALUES // (regions * max(len(self.solved.kept), 10)))
        return [slice(first, min(first + size, regions)) for first in range(0, regions, size)]

    def _values(self, rows: Positions, origins: slice) -> dict[str, Array]:
        scenario = self.solved.scenario
        if scenario.model.noise is not None:  # each block of draws has its own baselines
            size = scenario.model.block_size(scenario.inputs(POINT))
            if len(rows) > size:
                parts = [
                    self._values(rows[k : k + size], origins) for k in range(0, len(rows), size)
                ]
                return {name: np.hstack([part[name] for part in parts]) for name in parts[0]}
        inputs, state = scenario.inputs(rows, origins), self.solved.state(rows)
        with np.errstate(all="ignore"):
            found = scenario.model.for_draws(inputs).bilateral(inputs, state, origins)
        return {
            name: np.ascontiguousarray(to_reported_units(scenario, name, values, len(rows)))
            for name, values in found.items()
        }

    def __call__(self, origins: slice) -> pd.DataFrame:
        model, kept = self.solved.scenario.model, self.solved.kept
        units = {outcome.name: outcome.unit for outcome in model.outcomes}
        labels = np.array(model.labels("origin"), dtype=object)
        draws = self._values(np.flatnonzero(kept) + 1, origins) if len(kept) else {}
        reading = Uncertainty(self.uncertainty.band, self.uncertainty.kept[kept], {})
        frames = []
        for name, point in self._values(POINT, origins).items():
            read = reading.read(point[:, 0], draws.get(name), self.level, 0)
            for key in ("point", "low", "high"):  # what is left of a flow under an embargo
                read[key] = np.where(np.abs(read[key]) < STOPPED**0.5, 0.0, read[key])
            keys = {
                "outcome": name,
                "origin": labels[origins].repeat(len(labels)),
                "destination": np.resize(labels, len(point)),
            }
            frame = pd.DataFrame({**keys, **{key: read[key] for key in ("point", "low", "high")}})
            frames.append(frame.assign(unit=units[name], band=reading.band).dropna(subset="point"))
        return pd.concat(frames) if frames else pd.DataFrame()
