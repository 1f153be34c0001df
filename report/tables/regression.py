"""Estimates side by side."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, TypeAlias

from ...data_schemas.core.caveats import finding_of
from ...data_schemas.core.errors import InputError, listing, require_choice
from ...data_schemas.core.spelling import effect_key, first_spellings, term_key
from ..core import digits
from ..core.labels import Labels
from ..formats.cell_grid import Cell, Row
from ..formats.sheet import Sheet
from .parameters import Stated

if TYPE_CHECKING:
    from ...estimation.core.estimate import Estimate

Estimates: TypeAlias = (
    "Estimate | Sequence[Estimate] | Mapping[str, Estimate | Mapping[str, Estimate]]"
)
Show: TypeAlias = Literal["se", "interval", "both"]
STARS = (0.1, 0.05, 0.01)


def name_estimates(estimates: Estimates) -> list[tuple[str, "Estimate"]]:
    """Estimates with their names, which are empty for a list."""
    from ...estimation.core.estimate import Estimate

    found: list[tuple[str, object]] = []
    if isinstance(estimates, Mapping):
        for name, each in estimates.items():
            if isinstance(each, Mapping):
                found += [(f"{name}[{label}]", part) for label, part in each.items()]
            else:
                found.append((str(name), each))
    else:
        listed = estimates if isinstance(estimates, Sequence) else [estimates]
        found = [("", each) for each in listed]
    fits = [(name, fit) for name, fit in found if isinstance(fit, Estimate)]
    if not fits or len(fits) < len(found):
        raise InputError(
            "Give an estimate, such as that of hatband.ppml, a list of them, or a dict of them "
            "by name."
        )
    return fits


def family(name: str) -> tuple[str, str]:
    """The estimate and the label in the name `estimate[label]`; the label may be empty."""
    whole, _, label = name.partition("[")
    return (whole, label[:-1]) if label.endswith("]") else (name, "")


def choose_names(what: str, wanted: Sequence[str] | None, known: Iterable[str]) -> list[str]:
    """The names that the user picked, in their order, or else all."""
    names = list(dict.fromkeys(known))
    if wanted is None:
        return names
    picked = [wanted] if isinstance(wanted, str) else list(dict.fromkeys(map(str, wanted)))
    for name in picked:
        require_choice(what, name, names)
    return picked


def _spellings(fits: Iterable["Estimate"], wanted: Sequence[str] | None = None) -> dict[str, str]:
    """For each term of any estimate, and each that is wanted, the spelling that heads its row."""
    lists = [(*fit.terms, *fit.omitted) for fit in fits]
    asked = [wanted] if isinstance(wanted, str) else wanted or ()
    return first_spellings([*lists, *([str(term)] for term in asked)], term_key)


def terms_of(fits: Iterable["Estimate"], wanted: Sequence[str] | None) -> list[str]:
    known = (
        term
        for fit in fits
        for term in (*fit.terms, *fit.omitted)
        if wanted is not None or term not in fit.background
    )
    terms = choose_names("A term", wanted, known)
    if wanted is not None and not terms:
        raise InputError("terms is empty. Name a term, or leave it out to show them all.")
    return terms


def interval_pieces(fit: "Estimate") -> dict[str, Sequence[tuple[float, float]]]:
    """Each term's interval, as its pieces."""
    ends = fit.summary()
    wald = zip(fit.terms, ends["low"].tolist(), ends["high"].tolist(), strict=True)
    return {t: fit.intervals.get(t, [] if math.isnan(a) else [(a, b)]) for t, a, b in wald}


def number(value: float, decimals: int, stars: str = "", wrap: str = "{}") -> Cell:
    text = digits.fixed(value, decimals)
    return Cell(text and wrap.format(text), float(value) if math.isfinite(value) else None, stars)


@dataclass(frozen=True)
class Style:
    """How coefficients are shown; `table` explains each choice."""

    labels: Labels
    show: Show = "se"
    stars: Sequence[float] = STARS
    decimals: int | None = None

    def coefficients(self, fit: "Estimate") -> dict[str, tuple[Cell, Cell, Cell]]:
        """For each term: its value, its standard error and its interval, where shown."""
        found = dict.fromkeys(fit.omitted, (Cell("omitted"), Cell(), Cell()))
        pieces = interval_pieces(fit)
        for term, (value, se, p) in zip(
            fit.terms, fit.summary()[["value", "se", "p"]].to_numpy().tolist(), strict=True
        ):
            decimals = self.decimals
            if decimals is None:
                needed = digits.decimals_for([2 * se], 2) if se > 1e-6 * abs(value) else 0
                decimals = max(needed, min(digits.decimals_for([value, se], 5), 3))
                decimals = max(decimals, digits.decimals_for([value, se], 2))
            tested = fit.uncertainty != "posterior"
            stars = "*" * sum(p < level for level in self.stars) * tested
            ranged = self.show != "se" or term in fit.intervals or not tested
            ranged = ranged and (term in fit.intervals or bool(pieces[term]))
            found[term] = (
                number(value, decimals, stars),
                number(se, decimals, wrap="({})") if self.show != "interval" else Cell(),
                Cell(digits.interval(pieces[term], decimals) if ranged else ""),
            )
        return found

    def parameter(self, stated: Stated) -> tuple[Cell, Cell, Cell]:
        """A parameter as a coefficient is shown, but with no stars, since zero is no benchmark."""
        decimals = stated.decimals if self.decimals is None else self.decimals
        error = not math.isnan(stated.se) and self.show != "interval"
        return (
            number(stated.point, decimals),
            number(stated.se, decimals, wrap="({})") if error else Cell(),
            Cell("" if error and self.show == "se" else stated.band(decimals)),
        )


def statistic(value: float | str) -> Cell:
    if isinstance(value, str):
        return Cell(value)
    if 0 < value < 1e-4:
        return Cell("<0.0001")
    whole = not math.isfinite(value) or float(value).is_integer()
    decimals = 3 if abs(value) < 10 else 1 if abs(value) < 1000 else 0
    return number(value, 0 if whole else 4 if abs(value) < 0.01 else decimals)


def _facts(
    fits: Sequence["Estimate"], style: Style, statistics: Sequence[str] | None
) -> Iterator[list[Row]]:
    """The rows of fixed effects, and then those of counts and statistics."""
    spelt = first_spellings((fit.fixed_effects for fit in fits), effect_key)
    yield [
        (
            Cell(style.labels.effect(name)),
            *(Cell("Yes" if name in map(spelt.get, fit.fixed_effects) else "No") for fit in fits),
        )
        for name in dict.fromkeys(spelt.values())
    ]
    rows = [(Cell(style.labels.of("Observations")), *(number(fit.n, 0) for fit in fits))]
    for name in dict.fromkeys(name for fit in fits for name in fit.clusters):
        counts = (number(fit.clusters.get(name, math.nan), 0) for fit in fits)
        rows.append((Cell(f"{style.labels.of('Clusters')}: {style.labels.effect(name)}"), *counts))
    for name in choose_names(
        "A statistic", statistics, (s for fit in fits for s in fit.statistics)
    ):
        values = (statistic(fit.statistics.get(name, "")) for fit in fits)
        rows.append((Cell(style.labels.of(name)), *values))
    yield rows


def _brackets(fit: "Estimate", terms: Sequence[str], style: Style) -> list[str]:
    level, own = digits.percent(fit.level), [term in fit.intervals for term in terms]
    if fit.uncertainty == "posterior":
        spread = "Posterior standard deviations in parentheses. " * (style.show != "interval")
        name = fit.interval_name.replace("credible interval", "credible") or "credible"
        return [f"{spread}{level} {name} intervals in brackets."]
    said = ["Standard errors in parentheses."] * (style.show != "interval")
    if any(own):
        name = fit.interval_name or "confidence"
        name += (
            ""
            if name.endswith(("interval", "intervals", "set", "sets", "region"))
            else " intervals"
        )
        others = style.show != "se" and not all(own)
        where = (
            f" for {listing(style.labels.term(t) for t in terms if t in fit.intervals)}" * others
        )
        said += [f"In brackets{where}: {level} {name}{'; Wald intervals for the rest' * others}."]
    elif style.show != "se":
        said += [f"{level} confidence intervals in brackets."]
    return said


def _notes(
    fits: Sequence["Estimate"], marks: Sequence[str], terms: Sequence[str], style: Style
) -> list[str]:
    """What each column's figures are and what to beware of, said once for the columns it fits."""
    said: dict[tuple[int, str], list[str]] = {}
    for mark, fit in zip(marks, fits, strict=True):
        omitted = [
            f"{style.labels.term(t)} is omitted: {style.labels.inside(w)}"
            for t, w in fit.omitted.items()
            if t in terms
        ]
        own = [term for term in terms if term in fit.terms]
        caveats = [style.labels.inside(finding_of(text)) for text in fit.caveats]
        kinds = (_brackets(fit, own, style), [style.labels.inside(fit.errors)], omitted, caveats)
        for rank, texts in enumerate(kinds):
            for text in filter(None, texts):
                said.setdefault((rank, text.rstrip(".") + "."), []).append(mark)
    return [
        text if len(own) == len(fits) else f"{', '.join(own)}: {text}"
        for (_, text), own in sorted(said.items(), key=lambda item: item[0][0])
    ]


def _parameter_notes(parameters: Mapping[str, Sequence[Stated | None]]) -> list[str]:
    kinds: dict[str, dict[str, None]] = {}
    for name, own in parameters.items():
        for each in filter(None, own):
            if not math.isnan(each.se):
                kinds.setdefault("by the delta method", {})[name] = None
            elif each.low < each.high:
                kinds.setdefault(f"in brackets, {each.band_meaning}", {})[name] = None
    return [f"Uncertainty in {listing(names)}: {kind}." for kind, names in kinds.items()]


def regression_table(
    estimates: Sequence[tuple[str, "Estimate"]],
    style: Style,
    *,
    terms: Sequence[str] | None = None,
    statistics: Sequence[str] | None = None,
    transpose: bool = False,
    parameters: Mapping[str, Sequence[Stated | None]] = {},
    rows: Sequence[Row] = (),
) -> Sheet:
    """A column for each estimate or, transposed, a row. `parameters` are by heading."""
    fits = [fit for _, fit in estimates]
    spelt = _spellings(fits, terms)
    if terms is not None:
        terms = [spelt[str(term)] for term in ([terms] if isinstance(terms, str) else terms)]
    heads = list(dict.fromkeys(spelt[term] for term in terms_of(fits, terms)))
    terms = [term for term, head in spelt.items() if head in heads]
    marks = [f"({k})" for k in range(1, len(fits) + 1)]
    alone = len({family(name)[0] for name, _ in estimates}) == 1
    names = [style.labels.part(name, alone) for name, _ in estimates]
    columns = [{spelt[t]: cells for t, cells in style.coefficients(fit).items()} for fit in fits]
    blank = (Cell(),) * 3
    shown = [(style.labels.term(t), [own.get(t, blank) for own in columns]) for t in heads]
    stated = [
        (name, [style.parameter(each) if each else blank for each in own])
        for name, own in parameters.items()
    ]
    about = [
        (Cell(style.labels.of(what)), *(Cell(style.labels.term(text)) for text in texts))
        for what, texts in (
            ("Dependent variable", [fit.outcome for fit in fits]),
            ("Method", [fit.method for fit in fits]),
        )
        if any(texts)
    ]
    effects, facts = _facts(fits, style, statistics)
    facts = [*rows, *facts]
    starred = any(cells[0].stars for own in columns for t, cells in own.items() if t in terms)
    levels = sorted(style.stars, reverse=True) * starred
    legend = ", ".join(f"{'*' * k} p < {level:g}" for k, level in enumerate(levels, 1))
    if starred and any(
        t in fit.intervals or fit.uncertainty == "posterior" for fit in fits for t in terms
    ):
        legend += ". Coefficients with an interval of their own are not starred"
    blocks: list[list[Row]] = [[]]
    if transpose:
        marks = [name or mark for name, mark in zip(names, marks, strict=True)]
        effects = [(Cell(f"{row[0].text} fixed effects"), *row[1:]) for row in effects]
        same = [row for row in about + effects if len(set(row[1:])) == 1]
        extra = [row for row in about + effects + facts if row not in same]
        head = [(Cell(), *(Cell(name) for name, _ in shown + stated), *(row[0] for row in extra))]
        for k, mark in enumerate(marks, 1):
            cells = [own[k - 1] for _, own in shown + stated]
            blocks[0] += _stacked_rows(mark, cells + [(row[k], *blank[1:]) for row in extra])
        common = [" ".join(f"{row[0].text}: {row[1].text}." for row in same)]
    else:
        head = [(Cell(), *map(Cell, marks))] * (len(fits) > 1 or not any(names))
        head += [(Cell(), *map(Cell, names))] * any(names)
        body = [[row for each in own for row in _stacked_rows(*each)] for own in (shown, stated)]
        heading: Row = (Cell(style.labels.of("Fixed effects")), *(Cell() for _ in fits))
        blocks, common = [about, *body, effects and [heading, *effects], facts], []
    said = [
        *common,
        *_notes(fits, marks, terms, style),
        *_parameter_notes(parameters),
        legend and f"{legend}.",
    ]
    kept = tuple(tuple(block) for block in blocks if block)
    return Sheet("", tuple(head), kept, tuple(filter(None, said)))


def _stacked_rows(label: str, cells: Sequence[tuple[Cell, ...]]) -> list[Row]:
    """A row of values, with those of errors and intervals beneath where there are any."""
    first, *rest = zip(*cells, strict=True)
    return [(Cell(label), *first), *((Cell(), *row) for row in rest if any(c.text for c in row))]
