"""An estimate as plain values, to be stored."""

import io
from collections.abc import Mapping
from dataclasses import asdict, dataclass, fields
from typing import Any

import numpy as np

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError
from ...data_schemas.core.paths import AnyPath, as_path, write_whole
from ...data_schemas.formats.archive import Record, is_storable, write_archive
from ...model.runtime.workers import Workers
from .contrasts import Contrasts, Freedom, Sums, contrasts_of

MOST_INFLUENCE = 5_000_000
"""Values of an influence function beyond which a run keeps the estimate's draws in its place."""


@dataclass(frozen=True, eq=False)
class SavedDraws:
    """Serves stored draws in their order, so that estimates saved together stay together."""

    values: Array

    @property
    def distinct(self) -> int:
        return len(self.values)

    def __call__(self, count: int, seed: int, workers: Workers) -> Array:
        if not len(self.values):
            raise InputError(
                "This estimate was saved without draws, and they cannot be made from its standard "
                "errors. Use draws = 0, or estimate it again."
            )
        return self.values[np.arange(count) % len(self.values)]


def estimate_record(estimate: Any, draws: Array | None, rows: bool) -> Record:
    """The fields of an `Estimate`, with or without those that have a value for each row.

    `draws` stand in for a sampler, which is code, and for an influence function that is left out.
    """
    values = {each.name: getattr(estimate, each.name) for each in fields(estimate)}
    details = values["details"].items()
    values["details"] = {name: each for name, each in details if is_storable(each)}
    sampler, influence = values.pop("sampler"), values["influence"]
    if not rows:
        values |= {"data": None, "fitted": None}
        values["details"].pop("economy", None)
    has_draws = draws is not None and len(draws) > 0
    if influence is not None and (
        not rows or (has_draws and influence.values.size > MOST_INFLUENCE)
    ):
        values["influence"] = None
    if sampler is not None or (has_draws and values["influence"] is not influence):
        values["draws"] = draws if has_draws else np.zeros((0, len(estimate.terms)))
    if (contrasts := contrasts_of(estimate.freedom_by_term)) is not None:
        values["contrasts"] = asdict(contrasts)
    return Record("estimate", values)


def stored_freedom(by_term: Mapping[str, float], contrasts: Mapping[str, Any]) -> Freedom:
    """An estimate's `freedom_by_term`, from the two fields of its record."""
    parts: dict[str, Any] = {**contrasts, "sums": Sums(**contrasts["sums"])}
    return Freedom(by_term, Contrasts(**parts))


def save_record(path: AnyPath, record: Record) -> None:
    """Write a whole file or none of it."""
    buffer = io.BytesIO()
    write_archive(buffer, record)
    write_whole(as_path(path), buffer.getvalue())
