"""`hatband.table`: a table of estimates or of effects, from the user's choices."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from itertools import product
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np

from ...data_schemas.core.errors import InputError, counted, listing, require_choice
from ..core import digits
from ..core.labels import Label, Labels, as_text
from ..core.pairs import pair_readings
from ..core.reading import Reading, band_meaning, in_money, readings, respell
from ..formats.cell_grid import Cell
from ..formats.sheet import Sheet
from .effects import effects_table
from .parameters import Stated, implied_by, stated_in
from .regression import (
    STARS,
    Estimates,
    Show,
    Style,
    choose_names,
    name_estimates,
    regression_table,
    statistic,
)

if TYPE_CHECKING:
    from ...estimation.core.estimate import Estimate
    from ..core.results import EffectsView, FitsView

Entry: TypeAlias = Label | float
Parameters: TypeAlias = Sequence[str] | Mapping[str, str]


def table(
    results: "Estimates | EffectsView | FitsView",
    *,
    title: Label = "",
    label: str = "",
    labels: Mapping[str, Label] | None = None,
    country_names: bool = False,
    notes: Label | Sequence[Label] | Literal[False] = (),
    standard_notes: bool = True,
    decimals: int | None = None,
    rows: Mapping[str, Entry | Sequence[Entry]] | None = None,
    parameters: Parameters | None = None,
    terms: Sequence[str] | None = None,
    statistics: Sequence[str] | None = None,
    show: Show | None = None,
    stars: bool | Sequence[float] | None = None,
    transpose: bool | None = None,
    scenarios: Sequence[str] | None = None,
    outcomes: Sequence[str] | None = None,
    regions: Sequence[str] | None = None,
    sectors: Sequence[str] | None = None,
    origins: Sequence[str] | None = None,
    destinations: Sequence[str] | None = None,
    money: bool | None = None,
) -> Sheet:
    r"""A table of estimates or of effects, to print or to `save` as LaTeX, Word, Excel and more.

    Args:
        results: An estimate, a list or a dict of them, a run (for its estimates), or the effects
            of a counterfactual.
        title: The caption.
        label: The name by which LaTeX's \ref, Typst or a link refers to the table.
        labels: What to print for a term, estimate, fixed effect, statistic, parameter, scenario,
            outcome, region or sector, also inside interactions and notes. A label, title or note
            is plain text in every format, unless it is given as `{"math": r"\theta_{ij}"}`.
        country_names: Print countries' names in place of their ISO codes.
        notes: Text to add beneath the table, or False for no notes at all.
        standard_notes: False leaves only your own `notes`.
        decimals: By default, enough that no coefficient or error reads as zero.
        rows: Further rows by their heading: an entry for each column, or one for all.
        parameters: Rows for these parameters of a run or a counterfactual. For estimates, also
            expressions in their terms by heading, with delta-method errors.
        terms, statistics: For estimates: which to show, in this order.
        show: "se" (the default), "interval" or "both". An interval that the standard error does
            not imply, such as an Anderson-Rubin set, is always shown.
        stars: False for none, or the p-values that earn one; by default 0.1, 0.05 and 0.01.
        transpose: A row for each estimate, which suits one that is split many ways.
        scenarios, outcomes: For effects: the columns. By default, the headline of every scenario.
        regions, sectors: For effects: the rows. By default, each group's and region's total.
        origins, destinations: For effects: a row for each pair in place of each region. The one
            that is left out stands for every other region.
        money: For effects: changes in money in place of percent.
    """
    if decimals is not None and decimals not in range(8):
        raise InputError(f"decimals must be a whole number from 0 to 7, not {decimals!r}.")
    require_label(label)
    terms, statistics, scenarios, outcomes, regions, sectors, origins, destinations = map(
        _name_list,
        (terms, statistics, scenarios, outcomes, regions, sectors, origins, destinations),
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
        named = Labels.read(labels, given if country_names else None)
        if origins is None and destinations is None:
            found = _columns(given, scenarios, outcomes)
            regions, sectors = respell(regions, found, "region"), respell(sectors, found, "sector")
        else:
            _refuse("pairs", regions=regions)
            found = pair_readings(given, outcomes, scenarios, origins, destinations, sectors)
            sectors = None
        found = [each for each in found if each.picked(regions, sectors)]
        if not found:
            raise InputError(
                "No effect has all that the table asks for. Choose other outcomes or rows."
            )
        found = in_money(found) if money else found
        more = _last_rows(given, found, Style(named, decimals=decimals), parameters, rows)
        sheet = effects_table(found, regions, sectors, named, decimals, given.focus, more)
    else:
        _refuse(
            "estimates",
            scenarios=scenarios,
            outcomes=outcomes,
            regions=regions,
            sectors=sectors,
            origins=origins,
            destinations=destinations,
            money=money,
        )
        fits, named = name_estimates(getattr(given, "fits", given)), Labels.read(labels)
        named = with_countries(named, fits) if country_names else named
        texts = _entries(rows, len(fits), named)
        sheet = regression_table(
            fits,
            _style(named, show, stars, decimals),
            terms=terms,
            statistics=statistics,
            transpose=bool(transpose),
            parameters=_parameters(given, fits, parameters, named),
            rows=[(Cell(name), *cells) for name, cells in texts.items()],
        )
    own = [notes] if isinstance(notes, str | Mapping) else () if isinstance(notes, bool) else notes
    kept = sheet.notes if standard_notes and notes is not False else ()
    said = tuple(filter(None, (*kept, *map(as_text, own))))
    return replace(sheet, title=as_text(title), label=label, notes=said)


def require_label(label: object) -> None:
    if not (isinstance(label, str) and re.fullmatch(r"([A-Za-z0-9][\w:.-]*)?", label, re.ASCII)):
        raise InputError(
            "label is the table's name in a document, such as 'tab:gravity': letters, digits "
            "and : . - _ alone." + " Did you mean 'labels'?" * (not isinstance(label, str))
        )


def with_countries(labels: Labels, fits: Sequence[tuple[str, "Estimate"]]) -> Labels:
    terms = (term for _, fit in fits for term in (*fit.terms, *fit.omitted))
    return labels.with_countries_in((name for name, _ in fits), terms)


def _name_list(names: Iterable[str] | None) -> list[str] | None:
    """One name, or any sequence of them, arrays too."""
    return None if names is None else [names] if isinstance(names, str) else list(names)


def _refuse(kind: str, **options: object) -> None:
    for name, value in options.items():
        if value is not None:
            raise InputError(f"{name} does not apply to a table of {kind}. Leave it out.")


def _style(
    labels: Labels, show: Show | None, stars: bool | Sequence[float] | None, decimals: int | None
) -> Style:
    require_choice("show", show or "se", ("se", "interval", "both"))
    levels = STARS if stars is None or stars is True else stars or ()
    if not isinstance(levels, Sequence) or not all(0 < level < 1 for level in levels):
        raise InputError("stars must be true, false or a list of p-values, such as [0.05, 0.01].")
    return Style(labels, show or "se", levels, decimals)


def _entries(rows: Mapping[str, Any] | None, columns: int, labels: Labels) -> dict[str, list[Cell]]:
    """The user's own rows, with a cell for each column."""

    def cell(entry: Any) -> Cell:
        if isinstance(entry, bool | np.bool_):
            return Cell("Yes" if entry else "No")
        if isinstance(entry, Integral) and abs(int(entry)) < 3000:  # perhaps a year
            return Cell(str(entry).replace("-", digits.MINUS))
        return statistic(float(entry)) if isinstance(entry, Real) else Cell(as_text(entry or ""))

    if not isinstance(rows or {}, Mapping):
        raise InputError('rows takes each row under its heading: {"Controls": ["No", "Yes"]}.')
    found = {}
    for name, given in (rows or {}).items():
        alone = isinstance(given, str | Mapping) or not isinstance(given, Iterable)
        cells = [cell(given)] * columns if alone else list(map(cell, given))
        if len(cells) != columns:
            raise InputError(
                f"The row '{name}' has {len(cells)} entries, and the table "
                f"{counted(columns, 'column')}. Give one for each column, or a single one for all."
            )
        found[labels.of(str(name))] = cells
    return found


def _parameters(
    given: Any, fits: Sequence[tuple[str, "Estimate"]], wanted: Parameters | None, labels: Labels
) -> dict[str, list[Stated | None]]:
    """A run's parameter stands under the estimates that it comes from, or under all if none."""
    if isinstance(wanted, Mapping):
        own = [fit for _, fit in fits]
        return {labels.of(name): implied_by(own, name, text) for name, text in wanted.items()}
    found = {}
    for name in _name_list(wanted) or ():
        if not hasattr(given, "fits"):
            raise InputError(
                f"Estimates have no parameter '{name}'. Give it as an expression in their terms, "
                'as in parameters={"elasticity": "-log_tariff - 1"}, or make the table of a run.'
            )
        values = dict(stated_in(given.parameters, name, labels))
        behind = given._quantities.estimates_behind([name])
        if behind and not any(own in behind for own, _ in fits):
            raise InputError(
                f"The parameter '{name}' comes from {listing(behind)}, which the table does not "
                "show. Add that estimate, or leave the parameter out."
            )
        ranged = any(fit.uncertainty == "set" for fit in behind.values())
        meaning = band_meaning("set" if ranged else "quantile", given.level)
        for heading, stated in values.items():
            shown = stated._replace(band_meaning=meaning)
            found[heading] = [shown if own in behind or not behind else None for own, _ in fits]
    return found


def _columns(
    effects: "EffectsView", scenarios: Sequence[str] | None, outcomes: Sequence[str] | None
) -> list[Reading]:
    names = choose_names("An outcome", outcomes, effects.outcomes)
    found = readings(effects, names := names[: 1 if outcomes is None else None])
    keys = product(choose_names("A scenario", scenarios, effects.scenarios), names)
    return [found[key] for key in keys if key in found]


def _last_rows(
    effects: "EffectsView",
    found: Sequence[Reading],
    style: Style,
    parameters: Parameters | None,
    rows: Mapping[str, Any] | None,
) -> list[dict[str, tuple[Cell, Cell]]]:
    """For each column of effects, its parameters and the user's own entries."""
    if isinstance(parameters, Mapping):
        raise InputError("A table of effects takes its parameters as a list of their names.")
    texts, made = _entries(rows, len(found), style.labels), []
    for k, each in enumerate(found):
        stated = (
            pair
            for name in _name_list(parameters) or ()
            for pair in stated_in(effects.parameters, name, style.labels, each.scenario)
            if each.scenario in effects.diagnostics  # a difference is not solved, and has none
        )
        own = {name: style.parameter(value)[::2] for name, value in stated}
        made.append(own | {name: (cells[k], Cell()) for name, cells in texts.items()})
    return made
