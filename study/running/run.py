"""Run a study file."""

import hashlib
import warnings
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from pathlib import Path

from ...data_schemas.core.errors import HatbandWarning, InputError, require_choice
from ...data_schemas.core.exhibits import Exhibit
from ...data_schemas.core.paths import as_path
from ...data_schemas.formats.text import decode
from ...data_schemas.reading.datasets import cache_folder
from ...estimation.core.joint_draws import draw_jointly
from ...model.core.contract import PAIRS, Model
from ...model.runtime.workers import Workers, as_workers
from ...model.scenarios.groups import Regions
from ...model.scenarios.plans import Plan, make_plans, with_contributions
from ..effects.counterfactual import check_settings, spell_focus
from ..effects.effects import Effects
from ..effects.scenario_parameters import check_parameters, worth_drawing
from ..effects.solving import draw_parameters, solve_scenarios
from ..output.folder import claim_folder, publish
from ..output.result import Result
from ..parameters.quantities import Quantities, flatten_estimates
from ..spec.binding import at, validate_section
from ..spec.presentation import Presentation, load_presentation
from ..spec.sections import (
    OutputSection,
    Spec,
    change_of,
    encoding_warnings,
    read_study,
    sections_of,
)
from .cache import Cache
from .study import Study


def run(
    path: str | Path,
    out: str | Path | None = None,
    draws: int | None = None,
    seed: int | None = None,
    workers: Workers | int | None = None,
    *,
    cache: bool = True,
) -> Result:
    """Estimate, draw and solve everything in a study file.

    Args:
        out: The folder for the output. Without it nothing is written, not even to the cache.
        draws, seed, workers: These override the study's own.
        cache: Reuse unchanged estimates, and the finished blocks of a run that was stopped.
    """
    path, out = as_path(path), None if out is None else as_path(out)
    sections, content = read_study(path)
    overrides = {k: v for k, v in {"draws": draws, "seed": seed}.items() if v is not None}
    spec = validate_section(Spec, sections | overrides, path.name)
    check_settings(spec.draws, spec.seed, spec.level)
    folder = cache_folder() / "runs" if cache and out is not None else None
    store = Cache(folder, as_workers(spec.workers if workers is None else workers))
    study = Study(path, spec, store)
    with (
        nullcontext() if out is None else claim_folder(out) as stage,
        warnings.catch_warnings(action="ignore", category=HatbandWarning),
    ):
        result = _result(study, path, content)
        if stage is not None and out is not None:
            from ..output.files import write_output

            write_output(result, stage, output_of(spec), store.workers, store.reused)
            kept = publish(stage, out, study.files)
            result = replace(result, warnings=(*result.warnings, *kept)) if kept else result
            store.finish()
    return result


def output_of(spec: Spec) -> OutputSection:
    return validate_section(OutputSection, spec.output, "[output]")


def plans_of(study: Study) -> dict[str, Plan]:
    """The scenarios to solve, those of single contributions included."""
    spec = study.spec
    if not (spec.data or spec.estimate or spec.model):
        raise InputError("The study is empty. `hatband init DATA` writes one for your file.")
    if spec.model is None and (spec.scenario or spec.groups or spec.differences):
        raise InputError('Scenarios need a model. Add [model], with kind = "armington" or another.')
    found = make_plans(
        {
            name: [change_of(name, own, study.value_of) for own in sections_of(spec, name)]
            for name in spec.scenario
        }
    )
    if output_of(spec).contributions:
        found = dict(with_contributions(found))
    known = list(found)
    for name, pair in spec.differences.items():
        with at(f"[differences] {name}"):
            for each in pair:
                require_choice("A scenario in a difference", each, known)
            if name in known:
                raise InputError("a scenario already has this name. Choose another.")
        known.append(name)
    return found


def presentation_of(study: Study, scenarios: list[str]) -> Presentation:
    spec = study.spec
    return load_presentation(
        spec.table,
        spec.map,
        study,
        list(spec.estimate),
        [*scenarios, *spec.differences],
        list(spec.parameters),
        output_of(spec),
    )


def regions_of(spec: Spec, model: Model) -> Regions:
    with at("[groups]"):
        return Regions(model.axes["region"]).with_groups(spec.groups)


def check_output(spec: Spec, model: Model, regions: Regions) -> None:
    output = output_of(spec)
    with at("[output]"):
        spell_focus(output.focus, regions)
        if output.bilateral and not any(each.by == PAIRS for each in model.outcomes):
            raise InputError("this model has no outcomes by pair. Remove bilateral.")


def _result(study: Study, path: Path, content: bytes) -> Result:
    digest = hashlib.sha256(content).hexdigest()
    spec, scenarios = study.spec, plans_of(study)
    for name in spec.estimate:  # slips in the keys surface before any long work
        study.method(name)
    if spec.model is not None:
        study.model_class()
    for name in spec.data:
        study.section_tables(name)
    presentation = presentation_of(study, list(scenarios))
    parameters = {name: study.parameter(name) for name in spec.parameters}
    estimates = {name: study.parts(name) for name in spec.estimate}
    model = None if spec.model is None else study.model()
    regions = None if model is None else regions_of(spec, model)
    if model is not None and regions is not None:
        check_output(spec, model, regions)
        with at("[parameters]"):
            check_parameters(parameters, model, scenarios)
    notes = presentation.check(
        flatten_estimates(estimates), model, list(spec.groups)
    ) + encoding_warnings(path, content)

    needed = worth_drawing(estimates, parameters, scenarios)
    entry = study.estimation_key("draws", spec.draws, list(needed))
    workers = study.cache.resuming(entry)
    joint = study.cache.get(
        entry,
        "the estimates' draws",
        lambda: draw_jointly(needed, spec.draws, spec.seed, workers),
        {},
    )
    quantities = draw_parameters(
        estimates, joint, parameters, model, regions, spec.draws, spec.seed
    )
    effects = None
    if model is not None and regions is not None and scenarios:
        workers = study.cache.resuming(study.estimation_key(digest, spec.draws))
        effects = solve_scenarios(
            model, scenarios, quantities, study.trade_costs, regions, spec.level, workers
        )
        output = output_of(spec)
        effects = replace(effects, focus=spell_focus(output.focus, regions), money=output.money)
        for name, (first, second) in spec.differences.items():
            effects = effects.with_difference(first, second, name)
    handling = [note for table in study.tables.values() for note in table.notes]
    said = [*_warnings(quantities, model, effects, handling), *notes, *handling]
    return Result(
        title=spec.title or path.stem,
        seed=spec.seed,
        level=spec.level,
        fits=quantities.estimates,
        counterfactual=effects,
        warnings=tuple(dict.fromkeys(said)),
        data_notes=tuple(dict.fromkeys(handling)),
        exhibits=_exhibits(study, quantities, effects.exhibits if effects else ()),
        inputs={path.name: digest, **study.inputs},
        study=decode(content, path.name),
        _quantities=quantities,
        _presentation=presentation,
    )


def _warnings(
    quantities: Quantities, model: Model | None, effects: Effects | None, notes: Sequence[str]
) -> Iterator[str]:
    """Those about results, then those about estimates, and last those about the baseline."""
    baseline = model.warnings if model else ()
    yield from (
        t for t in (effects.warnings if effects else quantities.warnings) if t not in baseline
    )
    if model is not None and effects is None:
        yield "The study has a model and no scenario, so nothing was solved. Add [[scenario.NAME]]."
    for name, fit in quantities.estimates.items():
        yield from (
            f"Estimate '{name}': {t}" for t in (*fit.caveats, *fit.warnings) if t not in notes
        )
    yield from (text for text in baseline if text not in notes)


def _exhibits(
    study: Study, quantities: Quantities, others: tuple[Exhibit, ...]
) -> tuple[Exhibit, ...]:
    found = {id(each): each for table in study.tables.values() for each in table.exhibits}
    for name, fit in quantities.estimates.items():
        for each in fit.exhibits:
            named = replace(each, name=f"{name}_{each.name}", title=f"{each.title} ({name})")
            found.setdefault(id(each), named)
    distinct: dict[str, Exhibit] = {}
    for each in ({id(each): each for each in others} | found).values():
        name = each.name
        while name in distinct:
            name += "_"
        distinct[name] = replace(each, name=name)
    return tuple(distinct.values())
