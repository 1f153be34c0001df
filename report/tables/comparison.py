"""The scenarios side by side, in one small table."""

from collections.abc import Sequence
from dataclasses import replace

from ..core.labels import Labels
from ..core.reading import Reading
from ..formats.cell_grid import Cell
from ..formats.sheet import Sheet
from .effects import effects_table

_ACROSS, _REGIONS = 3, 8


def comparison(
    found: Sequence[Reading], overall: Sequence[Reading], labels: Labels, focus: Sequence[str]
) -> Sheet | None:
    """One outcome in each scenario: the focus, the `overall` figure, groups and the most moved.

    Past three scenarios, each has a row and only a few of those figures have a column.
    """
    if len(found) < 2 or any(row.sector for row in found[0].totals):
        return None
    ranked = (sorted(each.totals, key=lambda row: -abs(row.point)) for each in found if each.moves)
    regions = list({row.region: 0 for rank in zip(*ranked, strict=False) for row in rank})
    if not regions:
        return None
    groups = list(dict.fromkeys([*focus, *(row.region for row in found[0].groups)]))
    regions = [name for name in regions if name not in focus]
    totals = {
        each.scenario: each.rows
        for each in overall
        if each.change and (len(found) <= _ACROSS or not focus)
    }
    found = [replace(r, groups=[*totals.get(r.scenario, ()), *r.groups]) for r in found]
    labels = replace(labels, countries={**labels.countries, "": "All regions"})
    if len(found) <= _ACROSS:
        return effects_table(
            found, [*focus, "", *groups[len(focus) :], *regions[:_REGIONS]], None, labels
        )
    picked = [*groups[: len(focus) or 1], *regions][: (2 if found[0].band else 4) - bool(totals)]
    sheet = effects_table(found, picked, None, labels)
    step, same = sheet.step, len({each.unit for each in found}) == 1
    corner = found[0].title(labels) + f" ({found[0].unit_words})" * same
    rows = tuple(
        (
            Cell(labels.of(each.scenario) + f" ({each.unit_words})" * (not same)),
            *(cell for row in sheet.rows for cell in row[1 + k * step : 1 + (k + 1) * step]),
        )
        for k, each in enumerate(each for each in found if each.picked(picked))
    )
    head = (Cell(corner), *(Cell(row[0].text, span=step) for row in sheet.rows))
    return replace(sheet, head=(head,), blocks=(rows,))
