"""A study's results as one self-contained page."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from functools import cache
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup

from ...data_schemas.core.caveats import finding_of
from ...data_schemas.core.errors import counted
from ..core import digits
from ..core.labels import SECTOR, Labels
from ..core.reading import cautions, readings, words
from ..drawing.maps import ABSENT, Drawing, svg_path
from ..drawing.whiskers import Whiskers, of_coefficients
from ..formats import markup
from ..formats.sheet import Sheet
from ..tables.comparison import comparison
from ..tables.parameters import Stated
from ..tables.regression import Style, family
from ..tables.tables import table
from . import exhibits, sentences
from .brief import Brief
from .partners import FocusTrade
from .rankings import ROWS
from .saving import families, file_name, runs_down
from .scenarios import across_scenarios, sections
from .switching import Switch

if TYPE_CHECKING:
    from ...data_schemas.core.exhibits import Exhibit
    from ...estimation.core.estimate import Estimate
    from ..core.results import EffectsView
    from .run_view import RunView

_CHARTED_TERMS, _CHARTED_ROWS = 3, 60
_ROOMS = {"wide": (108, 24), "narrow": (46, 11)}
"""The characters that fit across a table, and across its first column."""


def _table(sheet: Sheet, whole: bool = False) -> Markup:
    """The table in panels, narrower ones for a phone. One that must stay `whole` may scroll."""
    if whole:
        return Markup(markup.html_figure(sheet, {"panel": (sum(sheet.widths()) * 4 + 9, 0)}))
    rooms = dict(_ROOMS)
    if len(sheet.rows) > 120 or len(list(sheet.panels(*rooms["narrow"]))) == 1:
        rooms = {"panel": rooms["wide"]}
    return Markup(markup.html_figure(sheet, rooms))


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        optimized=False,
    )
    environment.filters |= {
        "sheet": _table,
        "lines": lambda sheet: len(sheet.rows) * len(list(sheet.panels(*_ROOMS["wide"]))),
        "counted": counted,
        "percent": digits.percent,
        "words": words,
        "finding": finding_of,
        "zip": zip,
        "path": svg_path,
        "sentence": lambda text: text[:1].upper() + text[1:].rstrip(".") + ".",
    }
    environment.globals |= {
        "exhibits": exhibits,
        "sentences": sentences,
        "ABSENT": ABSENT,
        "ROWS": ROWS,
        "TABLE_STYLE": Markup(markup.STYLE),
    }
    return environment


def _titles(scenarios: Iterable[str], title: str) -> dict[str, str]:
    """Headings for scenarios, with the acronyms of the study's title: no_nafta is "No NAFTA"."""
    acronyms: dict[str, str] = {word.lower(): word for word in re.findall(r"\b[A-Z]{2,}\b", title)}

    def spelt(found: re.Match[str]) -> str:
        word: str = found[0]
        return acronyms.get(word.lower(), word)

    return {n: n if words(n) == n else re.sub(r"\w+", spelt, words(n)) for n in scenarios}


def _coefficient_charts(fits: Mapping[str, "Estimate"], style: Style) -> list[tuple[str, Whiskers]]:
    """The terms that several estimates share, and all terms of an estimate that has many."""
    entries: dict[str, list[tuple[str, Estimate, str]]] = {}
    for name, fit in fits.items():
        for term in (term for term in fit.terms if term.lower() != "intercept"):
            shown = style.labels.part(name, alone=True)
            entries.setdefault(term, []).append((shown, fit, term))
    shared = [(style.labels.term(term), own) for term, own in entries.items() if len(own) > 1]
    many = [
        (
            style.labels.of(name),
            [(style.labels.term(term), fit, term) for term in fit.terms if term != "Intercept"],
        )
        for name, fit in fits.items()
        if len(fit.terms) >= 8 and not family(name)[1]
    ]
    charts = [*shared[:_CHARTED_TERMS], *many[:_CHARTED_TERMS]]
    return [(title, of_coefficients(own)) for title, own in charts if len(own) <= _CHARTED_ROWS]


def _related_estimates(fits: Mapping[str, "Estimate"]) -> list[dict[str, "Estimate"]]:
    """Estimates in sets that share terms, so that no table is mostly empty."""
    sets: list[tuple[set[str], set[str]]] = []
    for name, fit in fits.items():
        terms, names = {*fit.terms, *fit.omitted} - {"Intercept"}, {name}
        for linked in [each for each in sets if each[0] & terms]:
            sets.remove(linked)
            terms, names = terms | linked[0], names | linked[1]
        sets.append((terms, names))
    ordered = ({name: fit for name, fit in fits.items() if name in names} for _, names in sets)
    return sorted(ordered, key=lambda own: list(fits).index(next(iter(own))))


def _extras(shown: Sequence["Exhibit"]) -> list[tuple["Exhibit", str, bool]]:
    """Each exhibit with its file, and whether it starts unfolded: maps, and a few that differ."""
    found, taken, opened = [], set[str](), set[str]()
    for each in shown:
        kind = each.title.rsplit(" (", 1)[0]
        small = each.kind != "table" or len(each.frame) <= 15
        unfolded = each.kind == "sites" or (small and kind not in opened and len(opened) < 6)
        opened |= {kind} if unfolded else set()
        found.append((each, f"tables/{file_name(each.name, taken)}.csv", unfolded))
    return found


def _estimates(result: "RunView", style: Style) -> list[dict[str, Any]]:
    tabled, blocks = result._presentation.tabled(result.fits), []
    found = families(result)
    for name, fits in [
        *(("", own) for own in _related_estimates(found.pop("", {}))),
        *found.items(),
    ]:
        rest = {own: fit for own, fit in fits.items() if own not in tabled}
        options: dict[str, Any] = {**result._presentation.naming, "stars": False}
        options["show"] = "both" if sum(len(fit.terms) for fit in rest.values()) <= 7 else "se"
        blocks.append(
            {
                "title": style.labels.of(name),
                "sheet": table(rest, transpose=runs_down(name, rest), **options) if rest else None,
                "charts": _coefficient_charts(fits, style),
                "caveats": sentences.merge_warnings(
                    f"Estimate '{own}': {finding_of(text)}"
                    for own, fit in fits.items()
                    for text in fit.caveats
                ),
            }
        )
    return blocks


def _parameters(result: "RunView", labels: Labels) -> list[dict[str, Any]]:
    effects = result.counterfactual
    meanings = {each.name: each.meaning for each in effects.model.parameters} if effects else {}
    found: dict[str, list[tuple[str, str, str]]] = {}
    for name, label, point, low, high in result.parameters.itertuples(index=False):
        own = Stated(point, low, high)
        band = own.band(own.decimals)
        shown = (
            digits.fixed(own.point, own.decimals) if band else f"{own.point:,.6g}".replace("-", "−")
        )
        found.setdefault(name, []).append((labels.of(label), shown, band))
    return [
        {"name": labels.of(name), "meaning": meanings.get(name, ""), "rows": rows}
        for name, rows in found.items()
    ]


def _scenarios(result: "RunView", effects: "EffectsView", labels: Labels) -> dict[str, Any]:
    presentation, found = result._presentation, readings(effects)
    drawing = (
        Drawing.of(presentation.atlas, effects.model.axes["region"]) if presentation.atlas else None
    )
    headlines = [each for each in found.values() if each.name == next(iter(effects.outcomes))]
    # The warnings, which follow at once, already hold the estimates' own caveats, and the
    # first screen has each outcome's note.
    warned = "\n".join(result.warnings)
    unsaid = [
        replace(
            each,
            outcome=replace(each.outcome, note=""),
            caveats=tuple(c for c in each.caveats if c.split(": ", 1)[-1] not in warned),
        )
        for each in headlines
    ]
    sectors = (name for name in effects.model.axes.get("sector", ()) if name not in labels.given)
    usual = _titles(effects.scenarios, result.title) | {
        SECTOR + name: words(name) for name in sectors
    }
    labels = replace(labels, given=usual | dict(labels.given))
    trade = FocusTrade.by_scenario(effects)
    made = sections(effects, found, trade, labels, drawing, presentation.mapped)
    if not made:
        return {}
    warned_of = {
        name: sentences.warnings_about(name, result.warnings) for name in effects.scenarios
    }
    brief = Brief(
        effects,
        found,
        trade,
        labels,
        [s.name for s in sorted(made, key=lambda s: s.minor)],
        warned_of,
    )
    return {
        "brief": brief,
        "warned_of": warned_of,
        "across": across_scenarios(headlines, labels, effects.focus),
        "switch": Switch.of(brief, _environment().get_template("brief.html").module),
        "labels": labels,
        "sections": made,
        "headline": headlines[0] if headlines else None,
        "bands": list({r.band_name: r.band_meaning for r in headlines if r.band}.items()),
        "caveats": cautions(unsaid, labels),
        "comparison": comparison(
            headlines, [r for each in made for r in each.overall], labels, effects.focus
        ),
        "drawing": drawing,
        "shapes": {name: f"r{k:x}" for k, name in enumerate(drawing.regions)} if drawing else {},
    }


def render(result: "RunView") -> str:
    """The text of `report.html`."""
    effects, presentation = result.counterfactual, result._presentation
    style = Style(
        Labels.read(
            presentation.labels, effects if presentation.country_names else None
        ).without_maths()
    )
    shown: dict[str, Any] = {
        "sections": [],
        "comparison": None,
        "drawing": None,
        "switch": None,
        "labels": style.labels,
    }
    return (
        _environment()
        .get_template("page.html")
        .render(
            shown | (_scenarios(result, effects, style.labels) if effects else {}),
            result=result,
            effects=effects,
            style=style,
            warnings=sentences.merge_warnings(
                w for w in result.warnings if w not in result.data_notes
            ),
            data_notes=sentences.merge_warnings(result.data_notes),
            tables=presentation.sheets(result),
            estimates=_estimates(result, style),
            parameters=_parameters(result, style.labels),
            extras=_extras(result.exhibits),
            serial=count().__next__,
        )
    )
