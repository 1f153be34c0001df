"""The files that a run writes."""

import json
from collections.abc import Sequence
from pathlib import Path

from ...data_schemas.core.hashes import digest
from ...model.runtime.fingerprint import source_hash, versions
from ...model.runtime.workers import Workers
from ...report.page.render import render
from ...report.page.saving import write_csv, write_tables
from ..effects.draws import write_netcdf
from .folder import RECORD, contents
from .result import Result

FORMAT = 1


def write_output(
    result: Result, folder: Path, bilateral: bool, workers: Workers, reused: Sequence[str]
) -> None:
    """Fill an empty folder. With `bilateral`, outcomes by pair are written too."""
    effects = result.counterfactual
    write_csv(result.estimates, folder / "estimates.csv")
    write_csv(result.effects, folder / "effects.csv")
    write_csv(result.dropped, folder / "dropped.csv")
    write_csv(result.parameters, folder / "parameters.csv")
    if effects:
        write_csv(effects.changes, folder / "changes.csv")
    if effects and effects.focus and len(partners := effects.partners(workers=workers)):
        write_csv(partners, folder / "partners.csv")
    if effects and bilateral:
        for number, part in enumerate(effects._bilateral_parts(None, workers)):
            write_csv(part, folder / "bilateral.csv", append=number > 0)
    write_netcdf(result._variables(), result.draw_count, folder / "draws.nc")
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
