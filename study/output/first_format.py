"""A run from a folder without results.zip, as the first release wrote them.

Its numbers come from the CSV files and the draws. Its words, such as each estimate's method and
each scenario's changes, were written only into the Markdown tables and the report.
"""

import html
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...data_schemas.core.exhibits import Exhibit
from ...model.core.contract import INDUSTRIES, Model, Outcome
from ...model.core.inputs import Quantity
from ..effects import bands
from ..effects.effects import CHANGES, Effects
from ..effects.saving import SavedModel
from ..effects.series import Series, Uncertainty
from ..parameters.quantities import Quantities
from ..spec import registry
from ..spec.presentation import Presentation
from .first_format_estimates import read_estimates
from .result import Result
from .stored_files import StoredDraws, read_rows


def _variable(name: str, taken: list[str]) -> str | None:
    """Take off the list the first variable that draws.nc would have given this name."""
    stem = re.sub(r"\W+", "_", name).strip("_") or "unnamed"
    found = next((own for own in taken if own.rstrip("_") == stem), None)
    if found is not None:
        taken.remove(found)
    return found


def _parameters(rows: pd.DataFrame, draws: StoredDraws, left: list[str]) -> dict[str, Quantity]:
    found = {}
    for name, own in rows.groupby("parameter", sort=False):
        point = own["point"].to_numpy()
        labels = tuple(own["label"]) if own["label"].any() else None
        values = point[None] if labels else point
        if (variable := _variable(str(name), left)) and own["low"].notna().any():
            values = np.concatenate([values, draws.values(variable)])
        if variable:  # the others are the model's defaults
            found[str(name)] = Quantity(values, labels)
    return found


def _model(outcomes: Mapping[str, Mapping[str, list[str]]]) -> SavedModel:
    """The declarations of the model whose outcomes these are."""
    kinds: list[type[Model]] = [registry.lookup("MODELS", name) for name in registry.MODELS]
    kind = min(kinds, key=lambda own: len(set(outcomes) - {each.name for each in own.outcomes}))
    declared = {each.name: each for each in kind.outcomes}
    return SavedModel(
        title=kind.title,
        axes={a: x for own in outcomes.values() for a, x in own.items() if a != "scenario"},
        parameters=kind.parameters,
        shocks=kind.shocks,
        additive=kind.additive,
        outcomes=[
            *(
                replace(declared.get(name, Outcome(name, name)), by=tuple(axes)[1:])
                for name, axes in outcomes.items()
            ),
            *(each for each in kind.outcomes if "origin" in each.by),
        ],
    )


def _with_bands(series: Series, rows: pd.DataFrame) -> Series | None:
    """The series with its point and bands from the rows of effects.csv, if it has any there."""
    keys = pd.DataFrame(series.keys())[["region", "sector"]]
    found = keys.merge(rows, how="left", on=["region", "sector"])
    if found["point"].isna().all():
        return None
    first = found.dropna(subset="point").iloc[0]
    return replace(
        series,
        outcome=replace(series.outcome, unit=first["unit"]),
        point=found["point"].to_numpy(float),
        uncertainty=replace(series.uncertainty, band=first["band"]),
        written={name: found[name].to_numpy(float) for name in bands.COLUMNS},
    )


def _series(
    rows: pd.DataFrame, model: Model, draws: StoredDraws, groups: list[str], reading: Uncertainty
) -> Iterator[Series]:
    by_outcome = dict(list(rows.groupby(["scenario", "outcome"], sort=False)))
    for scenario in rows["scenario"].unique():
        for outcome in (each for each in model.outcomes if "origin" not in each.by):
            own = by_outcome.get((scenario, outcome.reported_as or outcome.name))
            if own is None:
                continue
            axes = {axis: model.labels(axis) for axis in outcome.by}
            size = int(np.prod([len(labels) for labels in axes.values()]))
            blank = Series(scenario, outcome, axes, np.zeros(size), None, reading)
            if (series := _with_bands(blank, own)) is None:
                continue
            if series.uncertainty.band:
                values = draws.outcome(outcome.name, scenario)
                kept = np.asarray(~np.isnan(values[~np.isnan(series.point)]).all(axis=0))
                series = replace(
                    series, draws=values, uncertainty=replace(series.uncertainty, kept=kept)
                )
            yield series
            if groups and series.by_region:
                cells = np.zeros(size // len(axes["region"]) * len(groups))
                blank = replace(
                    series, axes={**axes, "region": groups}, point=cells, draws=None, grouped=True
                )
                yield from filter(None, [_with_bands(blank, own)])


def _descriptions(page: Path, scenarios: list[str]) -> dict[str, tuple[str, ...]]:
    text = page.read_text("utf-8", "replace") if page.is_file() else ""
    lists = re.findall(r'<ul class="changes">(.*?)</ul>', text, re.DOTALL)
    if len(lists) != len(scenarios):
        return dict.fromkeys(scenarios, ("as the report describes",))
    return {
        name: tuple(map(html.unescape, re.findall(r"<li>(.*?)</li>", own, re.DOTALL)))
        for name, own in zip(scenarios, lists, strict=True)
    }


def read_first_format(folder: Path, record: Mapping[str, Any], draws: StoredDraws) -> Result:
    def rows(name: str) -> pd.DataFrame:
        return read_rows(folder, name, record["files"].get(name, ""))

    files = {
        name: rows(f"{name}.csv") for name in ("estimates", "effects", "parameters", "dropped")
    }
    outcomes = {n: draws.axes(n) for n in draws.names if "scenario" in draws.axes(n)}
    left = [name for name in draws.names if name not in outcomes]
    parameters = _parameters(files["parameters"], draws, left)
    names = [str(name) for name in files["estimates"]["estimate"].unique()]
    variables = {name: _variable(f"estimate_{name}", left) for name in sorted(names)}
    drawn = {name: draws.values(own) for name, own in variables.items() if own}
    fits = read_estimates(folder, record, files["estimates"], files["dropped"], drawn)
    quantities = Quantities.restore(fits, drawn, parameters, {}, {}, record["draws"])
    exhibits = tuple(
        Exhibit(Path(name).stem, Path(name).stem.replace("_", " "), rows(name))
        for name in record["files"]
        if re.fullmatch(r"tables/[^/\\]+\.csv", name) and (folder / name).is_file()
    )
    effects = None
    if outcomes:
        model, table = _model(outcomes), files["effects"]
        labels = {
            name for axis, own in model.axes.items() if axis not in INDUSTRIES for name in own
        }
        groups = [name for name in table["region"].unique() if name and name not in labels]
        caveats = tuple(f"{name}: {text}" for name, fit in fits.items() for text in fit.caveats)
        reading = Uncertainty("", np.ones(record["draws"], bool), {}, caveats)
        said = _descriptions(folder / "report.html", list(table["scenario"].unique()))
        effects = Effects(
            model=model,
            level=record["level"],
            scenarios=said,
            in_words=said,
            changes=pd.DataFrame(columns=CHANGES),
            groups=dict.fromkeys(groups, ()),
            warnings=tuple(text for text in record["warnings"] if not text.startswith("Estimate")),
            diagnostics=record["solver"],
            exhibits=(),
            _series=tuple(_series(table, model, draws, groups, reading)),
            _pairs={},
            _quantities=quantities,
        )
    result = Result(
        title=record["title"],
        seed=record["seed"],
        level=record["level"],
        fits=fits,
        counterfactual=effects,
        warnings=tuple(record["warnings"]),
        data_notes=(),
        exhibits=exhibits,
        inputs=record["inputs"],
        _quantities=quantities,
        _presentation=Presentation(),
    )
    vars(result).update({name: files[name] for name in ("estimates", "parameters", "dropped")})
    return result
