"""The files that a run writes."""

import json
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from ...data_schemas.core.hashes import digest
from ...data_schemas.formats.archive import Record, write_archive
from ...estimation.core.estimate import Estimate
from ...model.runtime.fingerprint import source_hash, versions
from ...model.runtime.workers import Workers
from ...report.page.render import render
from ...report.page.saving import write_csv, write_tables
from ..effects.draws import write_netcdf
from ..effects.saving import effects_record, quantities_record
from ..spec.sections import OutputSection
from .folder import RECORD, contents
from .result import Result

FORMAT = 1
ARCHIVE = "results.zip"
STUDY = "study-as-run.toml"
MOST_CELLS = 20_000_000
"""The size beyond which an estimate's table is not stored with the run."""


def _has_rows_to_keep(fit: Estimate) -> bool:
    """A change in a covariate needs the table of pairs. Firms' own rows stay out of the folder."""
    data = fit.data
    if data is None or not fit.expressions or data.frame.size > MOST_CELLS:
        return False
    keys = data.key_columns()
    return {"origin", "destination"} <= set(keys) and not data.frame.duplicated(
        list(keys.values())
    ).any()


def _archive(result: Result, partners: pd.DataFrame | None, rows: bool) -> Record:
    quantities = quantities_record(result._quantities, lambda fit: rows and _has_rows_to_keep(fit))
    effects = result.counterfactual
    names = ("title", "seed", "level", "warnings", "data_notes", "exhibits", "inputs", "study")
    values = {name: getattr(result, name) for name in (*names, "dropped")}
    stored = effects and effects_record(effects, quantities, partners, beside_draws=True)
    return Record("run", {**values, "quantities": quantities, "counterfactual": stored})


def write_output(
    result: Result, folder: Path, asked: OutputSection, workers: Workers, reused: Sequence[str]
) -> None:
    """Fill an empty folder."""
    effects = result.counterfactual
    write_csv(result.estimates, folder / "estimates.csv")
    write_csv(result.effects, folder / "effects.csv")
    write_csv(result.dropped, folder / "dropped.csv")
    write_csv(result.parameters, folder / "parameters.csv")
    if effects:
        write_csv(effects.changes, folder / "changes.csv")
    partners = effects.partners(workers=workers) if effects and effects.focus else None
    if partners is not None and len(partners):
        write_csv(partners, folder / "partners.csv")
    if effects and asked.bilateral:
        for number, part in enumerate(effects._bilateral_parts(None, workers)):
            write_csv(part, folder / "bilateral.csv", append=number > 0)
    write_netcdf(result._variables(), result.draw_count, folder / "draws.nc")
    write_archive(folder / ARCHIVE, _archive(result, partners, asked.keep_rows))
    (folder / STUDY).write_bytes(result.study.encode())
    (folder / "tables").mkdir()
    write_tables(result, folder / "tables")
    (folder / "report.html").write_text(render(result), encoding="utf-8")
    record = {
        "format": FORMAT,
        "title": result.title,
        "seed": result.seed,
        "draws": result.draw_count,
        "level": result.level,
        "versions": versions(),
        "source": source_hash(),
        "inputs": dict(result.inputs),
        "solver": {name: dict(own) for name, own in effects.diagnostics.items()} if effects else {},
        "warnings": list(result.warnings),
        "reused": list(reused),
        "files": {name: digest(folder / name) for name in contents(folder)},
    }
    text = json.dumps(record, indent=2, ensure_ascii=False)
    (folder / RECORD).write_text(text + "\n", encoding="utf-8")
