"""Results and diagnostics in plain words."""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING

from ...data_schemas.core.caveats import finding_of
from ...data_schemas.core.errors import counted, listing
from ..core import digits
from ..core.countries import with_article
from ..core.labels import Labels
from ..core.reading import Effect, Reading
from ..tables.regression import Style, interval_pieces

if TYPE_CHECKING:
    from ...estimation.core.estimate import Estimate
    from ..core.results import EffectsView

_GLOSSARY = {
    r"r-?hat|r̂": "R-hat compares the sampler's chains. Above 1.01 they disagree, and the "
    "posterior should not be relied on.",
    r"effective sample|\bess\b": "The effective sample size is the number of independent draws "
    "that the chains are worth. It should be 400 or more.",
    r"divergen": "Divergences are steps on which the sampler lost its way. There should be none.",
    r"effective f\b|kleibergen": "The F statistics measure how strongly the instruments move the "
    "regressor. When they are small, the usual intervals are too narrow.",
    r"over-identification": "A small over-identification p means that the instruments disagree, "
    "so that at least one is invalid or they measure different effects.",
}


def rounded(reading: Reading, row: Effect) -> tuple[str, str, str]:
    """An effect and the ends of its band, to the decimals that suit it alone."""
    decimals = reading.decimals([row])
    decimals = min(decimals, max(2, decimals - 1)) if reading.change else decimals
    if digits.NOISE < row.high - row.low < 2 * 10.0**-decimals:  # or both ends might read the same
        decimals += 1
    point, low, high = (digits.fixed(value, decimals, signed=reading.change) for value in row[2:5])
    return point, low, high


def figure(reading: Reading, row: Effect) -> str:
    """One effect with its unit and band: "−5.61% (95% band −8.59 to −3.52)"."""
    point, low, high = rounded(reading, row)
    return point + reading.suffix + (f" ({reading.band_name} {low} to {high})" if low else "")


def subject(reading: Reading, labels: Labels) -> str:
    """The outcome's name inside a sentence. A user's label and an acronym keep their capitals."""
    title = reading.title(labels)
    kept = reading.name in labels.given or title.startswith(("Gini", "GDP"))
    return title if kept else title[:1].lower() + title[1:]


def verdict(reading: Reading, row: Effect, labels: Labels) -> str:
    """What happens, without a figure: "a fall in welfare"."""
    what = subject(reading, labels)
    if not reading.change:
        return what
    within = reading.unit == "percent"
    if not row.moves or row.unsure:
        return f"no {'clear ' * row.moves}{'change' if within else 'difference'} in {what}"
    words = ("a fall in", "a rise in") if within else ("lower", "higher")
    # Without a band, nothing says that even the sign is right.
    return f"{words[row.point > 0]} {what}{', at the point estimates' * (not reading.band)}"


def of_region(reading: Reading, row: Effect, labels: Labels) -> str:
    """One region's effect, also in money where it has such a value."""
    said = f"{row.name(labels)}: {subject(reading, labels)} {figure(reading, row)}"
    if reading.change and reading.money.currency and not math.isnan(row.change):
        said += f", or {reading.money.text(row.change)}"
    return f"{said}."


def rank(reading: Reading, row: Effect) -> str:
    """Where a region's rise or fall stands among those of all regions."""
    size, sign = abs(row.point), math.copysign(1, row.point)
    alike = [abs(each.point) for each in reading.totals if sign * each.point > digits.NOISE]
    if (
        reading.unit != "percent"
        or not alike
        or (len(alike) - 1 and min(alike) > max(alike) - digits.NOISE)
    ):
        return ""
    place, kind = (
        1 + sum(other > size + digits.NOISE for other in alike),
        "rise" if sign > 0 else "fall",
    )
    if len(alike) == 1:
        return f"This is the only {kind} among the {len(reading.totals):,} regions."
    ending = "th" if 10 < place % 100 < 14 else {1: "st", 2: "nd", 3: "rd"}.get(place % 10, "th")
    return (
        f"Of the {len(reading.totals):,} regions, {len(alike):,} see a {kind}, and this is the "
        f"{f'{place}{ending} ' * (place > 1)}largest."
    )


def scenario_in_words(effects: "EffectsView", scenario: str, labels: Labels) -> list[str]:
    """Its changes, with labels for the names in them. The user's own descriptions stay as typed."""
    axes, typed = effects.model.axes, "\n".join(effects.scenarios[scenario]).casefold()
    regions = [*axes["region"], *effects.groups]
    others = [name for axis, names in axes.items() if axis != "region" for name in names]
    others += [*effects.changes["target"], *effects.scenarios]
    return [
        text if text.rstrip(".").casefold() in typed else labels.in_sentence(text, regions, others)
        for text in effects.in_words[scenario]
    ]


def headline(reading: Reading, labels: Labels) -> str:
    """The main thing to know about one outcome of one scenario."""
    rows, title = reading.totals, reading.title(labels)
    if not reading.moves:
        return f"{title} {'does not change' if reading.change else 'is zero'}."
    if all(figure(reading, row) == figure(reading, rows[0]) for row in rows):
        verb = (
            "changes by" if reading.unit == "percent" else "differs by" if reading.change else "is"
        )
        where = f" in all {len(rows):,} {noun(rows)}" * (len(rows) > 1)
        return f"{title} {verb} {figure(reading, rows[0])}{where}."

    def at(row: Effect) -> str:
        return f"in {with_article(row.name(labels))}, at {figure(reading, row)}"

    ends = min(rows, key=lambda row: row.point), max(rows, key=lambda row: row.point)
    if reading.change:
        said = _rises_and_falls(reading, title, [at(row) for row in ends])
    else:
        said = f"{title} is highest {at(ends[1])}, and lowest {at(ends[0])}."
    if reading.change and (unsure := sum(row.moves and row.unsure for row in rows)):
        said += f" The direction is uncertain in {unsure:,} of the {len(rows):,}."
    return said


def groups(reading: Reading, labels: Labels, focus: Sequence[str] = ()) -> list[str]:
    """The outcome for the first few groups of regions."""
    rows = [row for row in reading.groups if not row.sector and row.region not in focus]
    return [
        f"{row.name(labels)} as a whole: {figure(reading, row)}."
        for row in rows[: 3 * reading.moves]
    ]


def _rises_and_falls(reading: Reading, subject: str, ends: Sequence[str]) -> str:
    points = [row.point for row in reading.totals]
    counts = sum(p < -digits.NOISE for p in points), sum(p > digits.NOISE for p in points)
    verbs = ("falls", "rises") if reading.unit == "percent" else ("is lower", "is higher")
    nouns = ("fall", "rise") if reading.unit == "percent" else ("shortfall", "lead")
    first = int(max(points) > -min(points))
    whole = f"{len(points):,} {noun(reading.totals)}"
    if not any(counts):
        return f"{subject} does not change at the point estimates."
    share = f"all {whole}" if counts[first] == len(points) else f"{counts[first]:,} of {whole}"
    said, other = f"{subject} {verbs[first]} in {share}", 1 - first
    if counts[other]:
        return (
            f"{said} and {verbs[other]} in {counts[other]:,}. The largest {nouns[first]} is "
            f"{ends[first]}; the largest {nouns[other]} is {ends[other]}."
        )
    least = f"; the smallest is {ends[other]}" * (counts[first] == len(points))
    return f"{said}. The largest {nouns[first]} is {ends[first]}{least}."


def noun(rows: Sequence[Effect]) -> str:
    """What these rows are, in the plural."""
    return "regions" if not rows[0].sector else "region-sectors" if rows[0].region else "sectors"


def coefficient(fit: "Estimate", style: Style) -> str:
    """An estimate's instrumented or first term, for a study that has no scenario."""
    if not fit.terms:
        return f"{fit.method} with no coefficient to report."
    instrumented = list(fit.details.get("first_stage", {}).get("regressor", ()))
    term = min(fit.terms, key=lambda term: (term not in instrumented, term == "Intercept"))
    value, _, pieces = Style(Labels(), "both", ()).coefficients(fit)[term]
    name = fit.interval_name if term in fit.intervals else ""
    kind = " ".join(filter(None, [digits.percent(fit.level), name.removesuffix(" interval")]))
    band = f" ({kind} interval {pieces.text})" if pieces.text else ""
    band = band if interval_pieces(fit)[term] or not band else f", and its {kind} set is empty"
    return f"By {fit.method}, the coefficient on {style.labels.term(term)} is {value.text}{band}."


def solver(diagnostics: Mapping[str, float]) -> str:
    """How the solving went."""
    draws, failed = int(diagnostics["draws"]), int(diagnostics["failed"])
    if failed:
        said = f"{failed:,} of {counted(draws, 'draw')} failed, and the bands leave them out."
    elif draws:
        said = f"All {counted(draws, 'draw')} were solved."
    else:
        said = "Solved once, at the point estimates, so there is no band."
    error = diagnostics["largest_residual"]
    exact = f" The largest relative error in an equilibrium condition is {error:.0e}."
    return said + exact * bool(error)


def sample(fit: "Estimate") -> str:
    """The rows behind an estimate."""
    reasons = [f"{n:,} ({why})" for why, n in fit.dropped["reason"].value_counts().items()]
    left_out = f"Left out: {'; '.join(reasons)}." if reasons else "None was left out."
    return f"{counted(fit.n, 'row')} used. {left_out}"


def glossary(fits: Iterable["Estimate"]) -> list[str]:
    """How to read the diagnostics that these estimates report."""
    names = "\n".join(
        name for fit in fits for name, value in fit.statistics.items() if not isinstance(value, str)
    )
    return [text for pattern, text in _GLOSSARY.items() if re.search(pattern, names.lower())]


def warnings_about(scenario: str, warnings: Iterable[str]) -> list[str]:
    """The findings of those warnings that concern this scenario alone."""
    start = f"Scenario '{scenario}': "
    return [finding_of(text[len(start) :]) for text in warnings if text.startswith(start)]


def merge_warnings(warnings: Iterable[str]) -> list[str]:
    """Warnings, with one that holds for several estimates or scenarios said once."""
    owners: dict[tuple[str, str], list[str]] = {}
    for text in warnings:
        found = re.fullmatch(r"(Estimate|Scenario) ('.*?'): (.*)", text, re.DOTALL)
        kind, name, said = found.groups() if found else ("", "", text)
        owners.setdefault((kind, said), []).append(name)
    return [
        f"{kind}{'s' * (len(names) > 1)} {listing(names)}: {said}" if kind else said
        for (kind, said), names in owners.items()
    ]


def split_warnings(warnings: Sequence[str], most: int) -> tuple[list[str], list[str]]:
    """Up to `most` warnings to show at once, and the rest. Of many alike, only one is shown."""
    alike: dict[str, list[str]] = {}
    for text in warnings:
        said = re.sub(r"^(Estimate|Scenario)s? '.*?: ", "", text)
        alike.setdefault(re.sub(r"[\d.,]+", "", said), []).append(text)
    shown: dict[str, str] = {}
    for own in alike.values():
        if len(own) > 3:
            shown[own[0]] = f"{own[0]} There are {len(own) - 1} more warnings like this."
        else:
            shown |= {text: text for text in own}
    first = list(shown)[:most]
    return [shown[text] for text in first], [text for text in warnings if text not in first]
