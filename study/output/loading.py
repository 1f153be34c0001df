"""Open again what a run, an estimate or effects stored."""

import inspect
import json
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError
from ...data_schemas.core.exhibits import Exhibit
from ...data_schemas.core.hashes import digest
from ...data_schemas.core.paths import AnyPath, as_path
from ...data_schemas.formats.archive import TAGS, read_archive
from ...data_schemas.tables.grid import Grid
from ...data_schemas.tables.table import Built, Table
from ...estimation.core.drawable import Influence
from ...estimation.core.estimate import Estimate
from ...estimation.core.saving import SavedDraws, stored_freedom
from ...model.core.contract import Outcome, Parameter, Range, Shock
from ...model.core.inputs import Quantity
from ...model.firm_selection.equations import Space
from ...model.firm_selection.model import Fitted
from ..effects.effects import Effects
from ..effects.saving import SavedModel
from ..effects.series import Series, Uncertainty
from ..parameters.quantities import Quantities
from ..spec.presentation import Presentation
from .files import ARCHIVE, FORMAT
from .first_format import read_first_format
from .folder import RECORD
from .result import Result
from .stored_files import StoredDraws, read_rows

_CLASSES = (
    Built,
    Exhibit,
    Fitted,
    Grid,
    Influence,
    Outcome,
    Parameter,
    Quantity,
    Range,
    Shock,
    Space,
    Table,
    Uncertainty,
)


def _make(kind: Any, /, **values: Any) -> Any:
    """Fields that a later release added are passed over, so adding one needs no new format."""
    known = inspect.signature(kind).parameters
    return kind(**{name: value for name, value in values.items() if name in known})


def _estimate(draws: Array | None = None, **values: Any) -> Any:
    if "contrasts" in values:
        values["freedom_by_term"] = stored_freedom(values["freedom_by_term"], values["contrasts"])
    return _make(Estimate, **values, sampler=None if draws is None else SavedDraws(draws))


def _effects(
    quantities: Quantities, series: tuple[Series, ...], partners: pd.DataFrame | None, **values: Any
) -> Any:
    saved = {} if partners is None else {"partners": partners.copy}
    return _make(Effects, **values, _series=series, _pairs={}, _quantities=quantities, _saved=saved)


def _result(quantities: Quantities, dropped: pd.DataFrame, **values: Any) -> Any:
    result = _make(
        Result,
        **values,
        fits=quantities.estimates,
        _quantities=quantities,
        _presentation=Presentation(),
    )
    vars(result)["dropped"] = dropped  # its keys come from rows that may not have been kept
    return result


_MAKERS: Mapping[str, Callable[..., Any]] = {
    **{TAGS[kind.__name__]: partial(_make, kind) for kind in _CLASSES},
    "estimate": _estimate,
    "series of effects": partial(_make, Series),
    "quantities": Quantities.restore,
    "model": SavedModel,
    "effects": _effects,
    "run": _result,
}


def load(path: AnyPath) -> Any:
    """Open an output folder, or a file that `Estimate.save` or `Effects.save` wrote.

    Nothing is estimated or solved, and nothing in the files is run as code.

    Args:
        path: The folder or the file.

    Returns:
        For a folder, the `Result` that `run` gave. For a file, the `Estimate` or the `Effects`.
    """
    path = as_path(path)
    if path.is_file() and path.name not in (RECORD, ARCHIVE):
        return read_archive(path, _MAKERS)
    folder = path.parent if path.is_file() else path
    record = _read_record(folder)
    needed = (ARCHIVE, "draws.nc") if ARCHIVE in record["files"] else ("draws.nc",)
    for name in needed:
        if not (folder / name).is_file() or digest(folder / name) != record["files"].get(name):
            raise InputError(
                f"{folder / name} is missing, or is not the file that this run wrote. Copy the "
                "whole folder again, or run the study again."
            )
    with StoredDraws(folder / "draws.nc") as draws:
        if ARCHIVE in needed:
            result: Result = read_archive(
                folder / ARCHIVE, {**_MAKERS, "in draws.nc": draws.outcome}
            )
        else:
            result = read_first_format(folder, record, draws)
    effects, made = result.counterfactual, dict(vars(result))
    if effects is not None and "bilateral.csv" in record["files"]:
        pairs = partial(read_rows, folder, "bilateral.csv", record["files"]["bilateral.csv"])
        effects = replace(effects, _saved={**effects._saved, "bilateral": pairs})
    result = replace(result, counterfactual=effects, warnings=tuple(record["warnings"]))
    vars(result).update({name: value for name, value in made.items() if name not in vars(result)})
    return result


def _read_record(folder: Path) -> dict[str, Any]:
    if not folder.is_dir():
        raise InputError(f"There is no folder or file {folder}. Check the path.")
    try:
        record: dict[str, Any] = json.loads((folder / RECORD).read_text("utf-8"))
        version, _ = int(record["format"]), dict(record["files"])
    except (OSError, ValueError, KeyError, TypeError):
        raise InputError(
            f"{folder} is not the output of a run: it has no readable {RECORD}. Give the folder "
            "that --out named."
        ) from None
    if version > FORMAT:
        raise InputError(
            f"{folder} has format {version}, and this hatband reads up to {FORMAT}. Upgrade it."
        )
    return record
