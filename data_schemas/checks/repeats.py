"""Rows that are in a table twice, as against firms or products that share their keys."""

import numpy as np
import pandas as pd

from ..core.arrays import Mask, Positions
from ..core.errors import counted, listing
from .keyed import KeyedRows, positions_of, spread

_MIX = np.uint64(0x9E3779B97F4A7C15)
_SAMPLE = 20_000


def repeats(keyed: KeyedRows, harm: str, *, rivals: bool = True) -> list[str]:
    """A warning about copied rows or, with `rivals`, different rows for the same keys."""
    if keyed.distinct == keyed.size:
        return []
    keys = listing(key.name for key in keyed.keys)
    if copies := _copies(keyed):
        count, later, earlier = copies
        same = f"the {keys} and {keyed.value}" if keys else "every cell"
        return [
            f"{keyed.table.source} has {counted(count, 'repeated row')}: row "
            f"{keyed.row_name(later)} repeats {same} of row {keyed.row_name(earlier)}. {harm} "
            "Remove the duplicates, and check the merge or append that made them."
        ]
    if rivals and (found := _rivals(keyed)):
        return [
            f"{keyed.table.source} has {counted(keyed.size - keyed.distinct, 'row')} that repeat "
            f"the {keys} of another, with no column to tell them apart: rows "
            f"{listing(map(keyed.row_name, found))}, for one. {harm} Keep one row for each, or "
            "sum them with add_up."
        ]
    return []


def _seen_before(numbers: np.ndarray) -> Mask:
    return np.asarray(pd.Index(numbers).duplicated())


def _rows(keyed: KeyedRows, positions: Positions) -> pd.DataFrame:
    """Some rows, without the columns that count rows or hold lists."""
    frame = keyed.table.frame
    rows = frame.iloc[positions if isinstance(keyed.rows, slice) else keyed.rows[positions]]
    counters = [
        name
        for name in frame.select_dtypes("integer")
        if str(name).casefold().startswith(("unnamed", "column_", "index", "row", "_n", "obs"))
    ]
    rows = rows.drop(columns=counters)
    return rows.astype(dict.fromkeys([n for n in rows if rows[n].dtype == object], str))


def _copies(keyed: KeyedRows) -> tuple[int, int, int] | None:
    """How many rows are copies, one of them and its original. Equal zeros prove nothing."""
    if (amounts := keyed.amounts) is None:
        return None
    bits = np.ascontiguousarray(amounts, dtype=float).view(np.uint64)
    marks = (bits ^ (bits >> np.uint64(32))) * _MIX + keyed.cells.astype(np.uint64)
    ordered = np.sort(marks[amounts != 0])
    twice = ordered[1:][ordered[1:] == ordered[:-1]]
    if not len(twice):
        return None
    sample = amounts[spread(keyed.size, _SAMPLE)]
    sample = sample[sample != 0]
    shares = np.unique(sample, return_counts=True)[1] / max(len(sample), 1)
    # The chance that two rows with the same keys have one amount, if they are not copies.
    chance = float(shares @ shares)
    again = _seen_before(marks)
    unique = keyed.size - int(again.sum()) == keyed.distinct
    if not (unique and keyed.size <= 4 * keyed.distinct and chance < 0.2):
        # Rows have further keys, so a copy agrees in every column, and in a rare amount.
        suspects = np.flatnonzero(pd.Index(marks).isin(twice))
        if chance > 0.01 + 2 / max(len(sample), 1):
            return None
        again = np.zeros(keyed.size, dtype=bool)
        again[suspects] = _rows(keyed, suspects).duplicated().to_numpy()
        expected = chance * keyed.size**2 / keyed.distinct / 2
        whole = bool((sample % 1 == 0).all())
        if again.sum() < (max(1.0, min(3 * expected, 0.3 * len(ordered))) if whole else 1):
            return None
        if not keyed.keys and again.sum() < max(20, keyed.size / 3):
            return None  # nothing says that rows should differ
        if again.sum() < 0.01 * len(ordered) and not _are_identified(
            keyed, _rows_sharing_keys(keyed, ~again)
        ):
            return None  # transactions, a few of which may well be alike
    later = int(np.argmax(again & (amounts != 0)))
    return int(again.sum()), later, int(np.argmax(marks == marks[later]))


def _rows_sharing_keys(keyed: KeyedRows, among: Mask | None = None) -> Positions:
    """All the rows of some of the keys that have several."""
    rows = np.arange(keyed.size) if among is None else np.flatnonzero(among)
    if len(rows) > _SAMPLE:
        cells = keyed.cells if among is None else keyed.cells[rows]
        order = np.sort(cells)
        shared = order[1:][order[1:] == order[:-1]]
        if not len(shared):
            return rows[:0]
        chosen = shared[spread(len(shared), max(2, _SAMPLE * keyed.distinct // keyed.size // 10))]
        rows = rows[positions_of(chosen, cells)]
    return rows[pd.Index(keyed.cells[rows]).duplicated(keep=False)]


def _are_identified(keyed: KeyedRows, rows: Positions) -> bool:
    """Whether other columns of names or whole numbers tell most crowded `rows` apart."""
    frame = _rows(keyed, rows).drop(columns=[keyed.value], errors="ignore")
    floats = [name for name in frame if frame[name].dtype.kind == "f"]
    frame = frame.drop(columns=[name for name in floats if (frame[name] % 1 > 0).any()])
    left = frame.assign(**{" cell": keyed.cells[rows]}).duplicated().sum()
    return bool(2 * left <= _seen_before(keyed.cells[rows]).sum())


def _rivals(keyed: KeyedRows) -> list[int]:
    """Two rows with the same keys, if one row for each seems to have been meant."""
    panel = keyed.key("region") and keyed.key("period")
    if not (keyed.ends or panel) or keyed.size > 2 * keyed.distinct:
        return []
    rows = _rows_sharing_keys(keyed)
    if np.unique(keyed.cells[rows], return_counts=True)[1].max() > 4 or _are_identified(
        keyed, rows
    ):
        return []
    return [int(row) for row in rows[keyed.cells[rows] == keyed.cells[rows[0]]][:2]]
