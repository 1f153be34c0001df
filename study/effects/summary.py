"""Effects in brief, for a terminal or a notebook."""

from collections.abc import Iterator, Sequence

import pandas as pd

from ...data_schemas.core.errors import counted
from ...data_schemas.core.notebook import html_lines, html_table
from ...report.core.results import EffectsView
from .series import Series

_ROWS, _CHANGES = 8, 6


def _amount(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.15g}"


def _table(effects: EffectsView, series: Series) -> Iterator[str | pd.DataFrame]:
    """The focus, and then the largest effects."""
    frame = effects.frame
    rows = frame[(frame["scenario"] == series.scenario) & (frame["outcome"] == series.name)]
    rows = rows.sort_values("point", key=abs, ascending=False, kind="stable")
    place = {name: at for at, name in enumerate(effects.focus)}
    rows = rows.iloc[rows["region"].map(place).fillna(len(place)).argsort(kind="stable")]
    keys = [key for key in ("region", "sector") if rows[key].any()] or ["outcome"]
    columns = {"point": "point", "low": "low", "high": "high", "positive": "P(>0)"}
    shown = rows.set_index(keys)[list(columns)].rename(columns=columns)
    shown = shown.dropna(axis="columns", how="all").head(max(_ROWS, len(place)))
    money = rows["change"].head(len(shown))
    if effects.money and money.notna().any():
        shown.insert(len(shown.columns), effects.money, list(map(_amount, money)), True)
    yield shown
    if len(rows) > len(shown):
        yield f"and {len(rows) - len(shown):,} {'other' if place else 'smaller'} effects"


def _accounts(changes: pd.DataFrame) -> Iterator[str]:
    several = changes["change"].nunique() > 1
    for number, text in changes[["change", "account"]].head(_CHANGES).itertuples(index=False):
        yield f"  {number}. {text}" if several else f"  {text}"
    if len(changes) > _CHANGES:
        yield f"  and {len(changes) - _CHANGES:,} more, in the table of changes"


def summarize(effects: EffectsView, headlines: Sequence[Series], html: bool) -> str:
    """For each scenario: what it asks, what that moved, and its first outcome."""
    lines: list[str | pd.DataFrame] = [effects.model.title]
    said = set[str]()
    for series in headlines:
        name, reading = series.scenario, series.uncertainty
        basis = f"{100 * effects.level:g}% bands from {counted(int(reading.kept.sum()), 'draw')}"
        basis = {"": "no band", "set": "range over a confidence set"}.get(reading.band, basis)
        lines += ["", f"{name}: {'; '.join(effects.scenarios[name]) or 'no change'}"]
        lines += _accounts(effects.changes[effects.changes["scenario"] == name])
        lines += [f"{series.name} ({series.outcome.unit}), {basis}", *_table(effects, series)]
        lines += reading.scope
        lines += [f"Note: {text}" for text in reading.caveats if text not in said]
        lines += ["The notes above apply here too."] * bool(said & set(reading.caveats))
        said |= set(reading.caveats)
    if html:
        return "".join(html_lines([p]) if isinstance(p, str) else html_table(p, 3) for p in lines)
    return "\n".join(part if isinstance(part, str) else _table_text(part) for part in lines)


def _table_text(table: pd.DataFrame) -> str:
    return table.to_string(float_format=lambda x: f"{x:.3g}", index_names=False)
