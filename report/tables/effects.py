"""Effects by region or by pair, with a column for each scenario and outcome."""

from collections.abc import Mapping, Sequence

from ..core import digits
from ..core.labels import Labels
from ..core.reading import Effect, Reading, cautions
from ..formats.cell_grid import Cell, Row
from ..formats.sheet import Sheet
from .regression import number


def effects_table(
    found: Sequence[Reading],
    regions: Sequence[str] | None,
    sectors: Sequence[str] | None,
    labels: Labels,
    decimals: int | None = None,
    focus: Sequence[str] = (),
    added: Sequence[Mapping[str, tuple[Cell, Cell]]] = (),
) -> Sheet:
    """Unless `regions` gives the order, the `focus` leads. `added` are each column's last rows."""
    picked = [(each, rows) for each in found if (rows := each.picked(regions, sectors))]
    found = [each for each, _ in picked]
    banded = any(each.band for each in found) or any(
        c[1].text for own in added for c in own.values()
    )
    step = 2 if banded else 1
    groups = {row.region for each in found for row in each.groups}
    names: dict[tuple[str, str, str], str] = {}
    columns: list[dict[tuple[str, str, str], Row]] = []
    for each, rows in picked:
        common = each.decimals(rows)
        columns.append({row.key: _cells(row, decimals, common)[:step] for row in rows})
        names |= {row.key: row.name(labels) or labels.region("") or "All" for row in rows}
    blocks: dict[int, list[Row]] = {rank: [] for rank in range(5)}
    for key, name in names.items():
        cells = (cell for own in columns for cell in own.get(key, (Cell(),) * step))
        rank = 0 if key[0] in focus else 2 if key[0] in groups else 3
        if regions is not None and (any(key) or "" in regions):  # their order is given
            rank = 3
        else:
            rank = 1 if not any(key) else 3 if key[1] else rank
        blocks[rank].append((Cell(name), *cells))
    for name in dict.fromkeys(name for own in added for name in own):
        cells = (cell for own in added for cell in own.get(name, (Cell(), Cell()))[:step])
        blocks[4].append((Cell(name), *cells))
    meanings = {f"{r.title(labels)}: {r.outcome.meaning.rstrip('.')}.": None for r in found}
    said = [" ".join(meanings), *_bands(found, labels), *cautions(found, labels)]
    return Sheet(
        "",
        _head(found, labels, step),
        tuple(tuple(block) for block in blocks.values() if block),
        tuple(said),
        step,
    )


def _head(found: Sequence[Reading], labels: Labels, step: int) -> tuple[Row, ...]:
    scenarios = [labels.of(each.scenario) for each in found]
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


def _bands(found: Sequence[Reading], labels: Labels) -> list[str]:
    kinds: dict[str, dict[str, None]] = {}
    for each in found:
        if each.band:
            kinds.setdefault(each.band_meaning, {})[labels.of(each.scenario)] = None
    return [
        f"In brackets{' for ' + ', '.join(own) if len(kinds) > 1 else ''}: {meaning}."
        for meaning, own in kinds.items()
    ]
