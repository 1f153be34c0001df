"""The estimates of a folder that the first release wrote, from estimates.csv and its tables."""

import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.caveats import with_remedy
from ...estimation.core.estimate import Estimate, Interval
from ...estimation.core.saving import SavedDraws
from ...report.page.saving import file_name
from ...report.tables.regression import family


def _unescape(text: str) -> str:
    return re.sub(r"\\(.)", r"\1", text.strip())


def _columns(path: Path, count: int) -> Iterator[tuple[dict[str, str], list[str]]]:
    """Each estimate's cells by the heading of their row, and its notes, from a Markdown table."""
    lines = path.read_text("utf-8", "replace").splitlines() if path.is_file() else []
    rows = [
        list(map(_unescape, re.split(r"(?<!\\)\|", line)[1:-1]))
        for line in lines
        if line[:1] == "|"
    ]
    notes = [_unescape(line) for line in lines[1:] if line and line[0] != "|"]
    across = any(row[0] == "Method" for row in rows) and all(len(row) == count + 1 for row in rows)
    for at in range(1, count + 1):
        marked = (re.fullmatch(r"((?:\(\d+\), )*\(\d+\)): (.*)", note) or note for note in notes)
        own = [
            m if isinstance(m, str) else m[2]
            for m in marked
            if isinstance(m, str) or f"({at})" in m[1]
        ]
        yield {row[0]: row[at] for row in rows if across and row[0]}, own


def _number(text: str) -> float | str:
    try:
        return float(text.replace(",", "").replace("−", "-"))
    except ValueError:
        return text


def _text_keywords(
    cells: Mapping[str, str], notes: list[str], warnings: list[str]
) -> dict[str, Any]:
    """The keywords of `Estimate` that are words, or rows of its table."""
    names = list(cells)
    end = names.index("Observations") if "Observations" in names else len(names)
    effects = names[names.index("Fixed effects") : end] if "Fixed effects" in names else []
    facts = {name: _number(cells[name]) for name in names[end + 1 :] if cells[name]}
    clusters = {name: facts.pop(name) for name in list(facts) if name.startswith("Clusters: ")}
    caveats = [text for text in warnings if text.rstrip(".") + "." in notes]
    errors = (
        n for n in notes if re.match(r"(Standard e|E)rrors (?!in paren)|Posterior medians", n)
    )
    return {
        "method": cells.get("Method", "Estimate"),
        "outcome": cells.get("Dependent variable", ""),
        "errors": next(errors, ""),
        "fixed_effects": {name.replace(" × ", "^"): 0 for name in effects if cells[name] == "Yes"},
        "clusters": {name[10:].replace(" × ", "^"): size for name, size in clusters.items()},
        "statistics": facts,
        "warnings": tuple(text for text in warnings if text not in caveats),
        "caveats": tuple(map(_with_remedy_apart, caveats)),
    }


def _with_remedy_apart(text: str) -> str:
    """Tables show a caveat's finding only, and here the advice was its last sentences."""
    sentences = re.split(r"(?<=\.) ", text)
    first = next((at for at, each in enumerate(sentences) if at and " = " in each), None)
    return (
        text
        if first is None
        else with_remedy(" ".join(sentences[:first]), " ".join(sentences[first:]))
    )


def _pieces(text: str) -> Interval:
    return tuple((float(low), float(high)) for low, high in re.findall(r"\[(\S+), (\S+?)\]", text))


def _freedom(rows: pd.DataFrame, level: float) -> dict[str, float]:
    """The degrees of freedom that give each Wald interval its width; none for the normal."""
    from scipy.special import ndtri, stdtridf

    reach, top = ((rows["high"] - rows["value"]) / rows["se"]).to_numpy(), (1 + level) / 2
    is_t = (rows["interval"] == "").to_numpy() & (reach > ndtri(top) * (1 + 1e-9))
    freedom = np.where(is_t, stdtridf(top, np.where(is_t, reach, 1e3)), 1e15)
    return dict(zip(rows["term"], freedom.tolist(), strict=True)) if is_t.any() else {}


def _estimate(rows: pd.DataFrame, draws: Array | None, level: float, **words: Any) -> Estimate:
    terms, se = list(rows["term"]), rows["se"].to_numpy(float)
    correlation = np.eye(len(terms))
    if draws is not None and len(draws) > len(terms):
        found = pd.DataFrame(draws).corr().to_numpy()
        correlation = np.where(np.isnan(found), correlation, found)
    named = {term: text for term, text in zip(terms, rows["interval"], strict=True) if text}
    name = next(iter(named.values()), "").partition(":")[0]
    kinds: dict[str, Any] = {"bootstrap": "bootstrap", "credible": "posterior", "region": "set"}
    sampler: SavedDraws | None = SavedDraws(np.zeros((0, len(terms))) if draws is None else draws)
    if not named and len(terms) == 1 and (draws is None or not len(draws)):
        sampler = None  # one term has no correlations that the folder could lack
    return Estimate(
        coefficients=pd.Series(rows["value"].to_numpy(float), terms),
        covariance=pd.DataFrame(correlation * np.outer(se, se), terms, terms),
        n=int(rows["n"].iloc[0]),
        level=level,
        uncertainty=next((kind for word, kind in kinds.items() if word in name), "normal"),
        freedom_by_term=_freedom(rows, level),
        intervals={term: _pieces(text) for term, text in named.items()},
        interval_name=name,
        sampler=sampler,
        **words,
    )


def read_estimates(
    folder: Path,
    record: Mapping[str, Any],
    rows: pd.DataFrame,
    dropped: pd.DataFrame,
    drawn: Mapping[str, Array],
) -> dict[str, Estimate]:
    by_name = {str(name): own for name, own in rows.groupby("estimate", sort=False)}
    families: dict[str, list[str]] = {}
    for name in by_name:
        whole, label = family(name)
        families.setdefault(whole if label else "", []).append(name)
    found = {}
    for whole, names in families.items():
        table = folder / "tables" / f"{file_name(f'estimates_{whole}', set())}.md"
        for name, (cells, notes) in zip(names, _columns(table, len(names)), strict=True):
            opening = f"Estimate '{name}': "
            said = [
                text.removeprefix(opening)
                for text in record["warnings"]
                if text.startswith(opening)
            ]
            left_out = dropped.loc[dropped["estimate"] == name, ["row", "reason"]]
            found[name] = _estimate(
                by_name[name],
                drawn.get(name),
                record["level"],
                dropped=left_out.reset_index(drop=True),
                **_text_keywords(cells, notes, said),
            )
    return {name: found[name] for name in by_name}
