"""Regression tables and tables of effects."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from ...data_schemas.core.errors import InputError, require_choice
from ..core import digits
from ..core.reading import Effect, Reading, cautions, readings, respell
from ..formats.cell_grid import Cell, Row
from ..formats.sheet import Sheet
from .regression import (
    STARS,
    Estimates,
    Show,
    Style,
    choose_names,
    name_estimates,
    number,
    regression_table,
)

if TYPE_CHECKING:
    from ..core.results import EffectsView


def table(
    results: "Estimates | EffectsView",
    *,
    title: str = "",
    labels: Mapping[str, str] | None = None,
    notes: str | Sequence[str] = (),
    decimals: int | None = None,
    terms: Sequence[str] | None = None,
    statistics: Sequence[str] | None = None,
    show: Show | None = None,
    stars: bool | Sequence[float] | None = None,
    transpose: bool | None = None,
    scenarios: Sequence[str] | None = None,
    outcomes: Sequence[str] | None = None,
    regions: Sequence[str] | None = None,
    sectors: Sequence[str] | None = None,
) -> Sheet:
    """A table of estimates or of effects, to print or to `save` as LaTeX, Word, Excel and more.

    Args:
        results: An estimate, a list or a dict of them, or the effects of a counterfactual.
        labels: What to print for a term, estimate, fixed effect, statistic, scenario, outcome,
            region or sector. Labels are plain text in every format.
        decimals: By default, enough that no coefficient or error reads as zero.
        terms, statistics: For estimates: which to show, in this order.
        show: "se" (the default), "interval" or "both". An interval that the standard error does
            not imply, such as an Anderson-Rubin set, is always shown.
        stars: False for none, or the p-values that earn one; by default 0.1, 0.05 and 0.01.
        transpose: A row for each estimate, which suits one that is split many ways.
        scenarios, outcomes: For effects: the columns. By default, the headline of every scenario.
        regions, sectors: For effects: the rows. By default, each group's and region's total.
    """
    if decimals is not None and decimals not in range(8):
        raise InputError(f"decimals must be a whole number from 0 to 7, not {decimals!r}.")
    labels = {str(name): str(text) for name, text in (labels or {}).items()}
    notes = [notes] if isinstance(notes, str) else notes
    terms, statistics, scenarios, outcomes, regions, sectors = (
        names if names is None or isinstance(names, str) else list(names)  # arrays serve too
        for names in (terms, statistics, scenarios, outcomes, regions, sectors)
    )
    given: Any = results
    if hasattr(given, "scenarios"):
        _refuse(
            "effects",
            terms=terms,
            statistics=statistics,
            show=show,
            stars=stars,
            transpose=transpose,
        )
        found = _columns(given, scenarios, outcomes)
        picks = respell(regions, found, "region"), respell(sectors, found, "sector")
        return effects_table(found, *picks, labels, decimals, title, notes)
    _refuse("estimates", scenarios=scenarios, outcomes=outcomes, regions=regions, sectors=sectors)
    require_choice("show", show or "se", ("se", "interval", "both"))
    levels = STARS if stars is None or stars is True else stars or ()
    if not isinstance(levels, Sequence) or not all(0 < level < 1 for level in levels):
        raise InputError("stars must be true, false or a list of p-values, such as [0.05, 0.01].")
    return regression_table(
        name_estimates(given),
        Style(labels, show or "se", levels, decimals),
        terms=terms,
        statistics=statistics,
        transpose=bool(transpose),
        title=title,
        notes=notes,
    )


def _refuse(kind: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{name} does not apply to a table of {kind}. Leave it out.")


def _columns(
    effects: "EffectsView", scenarios: Sequence[str] | None, outcomes: Sequence[str] | None
) -> list[Reading]:
    names = choose_names("An outcome", outcomes, effects.outcomes)[
        : 1 if outcomes is None else None
    ]
    found = readings(effects, names)
    keys = [
        (s, name)
        for s in choose_names("A scenario", scenarios, effects.scenarios)
        for name in names
    ]
    return [found[key] for key in keys if key in found]


def effects_table(
    found: Sequence[Reading],
    regions: Sequence[str] | None,
    sectors: Sequence[str] | None,
    labels: Mapping[str, str],
    decimals: int | None,
    title: str,
    notes: Sequence[str],
) -> Sheet:
    step = 2 if any(each.band for each in found) else 1
    picked = [(each, rows) for each in found if (rows := each.picked(regions, sectors))]
    if not picked:
        raise InputError(
            "No effect has all that the table asks for. Choose other outcomes or rows."
        )
    found = [each for each, _ in picked]
    groups = {row.region for each in found for row in each.groups}
    names: dict[tuple[str, str], str] = {}
    columns: list[dict[tuple[str, str], Row]] = []
    for each, rows in picked:
        common = each.decimals(rows)
        columns.append({row[:2]: _cells(row, decimals, common)[:step] for row in rows})
        names |= {row[:2]: row.name(labels) or "All" for row in rows}
    blocks: dict[int, list[Row]] = {0: [], 1: [], 2: []}
    for key, name in names.items():
        cells = (cell for own in columns for cell in own.get(key, (Cell(),) * step))
        rank = 0 if not any(key) else 1 if key[0] in groups and regions is None else 2
        blocks[rank].append((Cell(name), *cells))
    meanings = {f"{r.title(labels)}: {r.outcome.meaning.rstrip('.')}.": None for r in found}
    said = [" ".join(meanings), *_bands(found, labels), *cautions(found, labels), *notes]
    return Sheet(
        title,
        _head(found, labels, step),
        tuple(tuple(block) for block in blocks.values() if block),
        tuple(said),
        step,
    )


def _head(found: Sequence[Reading], labels: Mapping[str, str], step: int) -> tuple[Row, ...]:
    scenarios = [labels.get(each.scenario, each.scenario) for each in found]
    outcomes = [each.title(labels) for each in found]
    units = [f"({each.unit_words})" for each in found]
    rows, corner = [scenarios, outcomes, units], ""
    if set(scenarios) == {"scenario"}:  # the name that a lone scenario gets by default
        rows = [outcomes, units]
    elif len(set(outcomes)) == len(set(units)) == 1:
        rows, corner = [scenarios], f"{outcomes[0]} {units[0]}"
    elif len(set(scenarios)) == 1:
        rows, corner = [outcomes, units], scenarios[0]
    return tuple(
        (Cell("" if k else corner), *(Cell(text, span=step) for text in row))
        for k, row in enumerate(rows)
    )


def _cells(row: Effect, asked: int | None, common: int) -> Row:
    decimals = digits.widen_decimals(common, row.point) if asked is None else asked
    return number(row.point, decimals), Cell(row.band(decimals))


def _bands(found: Sequence[Reading], labels: Mapping[str, str]) -> list[str]:
    kinds: dict[str, dict[str, None]] = {}
    for each in found:
        if each.band:
            kinds.setdefault(each.band_meaning, {})[labels.get(each.scenario, each.scenario)] = None
    return [
        f"In brackets{' for ' + ', '.join(own) if len(kinds) > 1 else ''}: {meaning}."
        for meaning, own in kinds.items()
    ]
