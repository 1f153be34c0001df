"""Transactions of any number, netted into links by DuckDB.

Nothing that a user wrote is ever part of a query's text: a path is a bound value, a column is
reached by its position, and labels arrive as data.
"""

import glob
import tempfile
from codecs import BOM_UTF16_LE
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from ..core.arrays import Array, Positions
from ..core.errors import ComputationError, InputError, counted, suggestion
from ..core.names import match
from ..tables.table import Table

_CSV = (
    "read_csv($path, header = true, all_varchar = true, hive_partitioning = false, "
    "encoding = $code)"
)
_PARQUET = "read_parquet($path, hive_partitioning = false)"
_PADDING = "' ' || chr(9) || chr(160)"
_NUMBER = {
    ".": "try_cast({0} AS DOUBLE)",
    ",": "CASE WHEN NOT contains({0}, '.') THEN try_cast(replace({0}, ',', '.') AS DOUBLE) END",
    # Beside semicolons, 1.234 is as likely to be over a thousand.
    "doubtful": r"CASE WHEN NOT {0} ~ '.*\.\d{{3}}\s*' THEN try_cast({0} AS DOUBLE) END",
}


@dataclass(frozen=True)
class Columns:
    seller: str
    buyer: str
    value: str
    period: str | None


class Ledger:
    """A temporary database over a file or table of transactions. Use it in a `with` block."""

    def __init__(
        self, given: Path | Table, columns: Columns, decimal_mark: str | None, memory_gb: float
    ) -> None:
        if not memory_gb >= 0.1:
            raise InputError(f"memory_gb must be at least 0.1, not {memory_gb}.")
        if decimal_mark not in (None, ".", ","):
            raise InputError(f"decimal_mark must be '.' or ',', not {decimal_mark!r}.")
        self._given, self._columns, self._mark = given, columns, decimal_mark
        self._memory, self._stack = memory_gb, ExitStack()
        self.source = given.name if isinstance(given, Path) else given.source

    def __enter__(self) -> Self:
        import duckdb

        with ExitStack() as stack:
            folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="hatband-"))
            settings: dict[str, Any] = {
                "memory_limit": f"{int(1000 * self._memory)}MB",
                "temp_directory": folder,
                "threads": 1,  # so that sums are taken in one order, whatever the machine
                "autoinstall_known_extensions": False,
                "autoload_known_extensions": False,
            }
            self._database = stack.enter_context(duckdb.connect(config=settings))
            self._database.execute("SET enable_progress_bar = false")
            self._open()
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        import duckdb

        try:
            yield
        except duckdb.OutOfMemoryException:
            raise ComputationError(
                f"Adding up {self.source} needs more memory or temporary disk space. Raise "
                "memory_gb, or point TMPDIR at a larger disk."
            ) from None
        except duckdb.Error as failure:
            cause = " ".join(str(failure).split("Possible")[0].split())[:250]
            raise InputError(
                f"{self.source} cannot be read as UTF-8 CSV or as Parquet ({cause}). Correct it "
                "or, if it fits in memory, read it as a table and pass that as transactions."
            ) from None

    def _run(self, query: str) -> Any:
        with self._explained():
            return self._database.execute(query, self._bound if "$path" in query else None)

    def _open(self) -> None:
        """Prepare `_rows`, a query for the seller, buyer, period, value and the value's text."""
        given, mark, self._first_row = self._given, self._mark or ".", 1
        wanted = {role: name for role, name in vars(self._columns).items() if name is not None}
        if isinstance(given, Table):
            roles = [role for role in wanted if role != "value"]
            frame = {r: pd.Categorical.from_codes(*given.codes(wanted[r])) for r in roles}
            numbers = {"value": given.numbers(wanted["value"])}
            self._database.register("given", pd.DataFrame(frame | numbers))
            scan, wanted, mark = "given", {role: role for role in wanted}, "."
        else:
            try:
                with given.open("rb") as file:
                    head = file.readline(1 << 16)
            except OSError as failure:
                raise InputError(f"Cannot open {given}: {failure.strerror}. Check it.") from None
            scan, self._first_row = (_PARQUET, 1) if head.startswith(b"PAR1") else (_CSV, 2)
            self._bound = {"path": glob.escape(str(given.resolve()))}
            if scan == _CSV:
                self._bound["code"] = "utf-16" if head.startswith(BOM_UTF16_LE) else "utf-8"
            if scan == _CSV and self._mark is None:
                query = "SELECT delimiter FROM sniff_csv($path, encoding = $code)"
                found = self._run(query).fetchone()
                mark = "doubtful" if found[0] == ";" else "."
        described = self._run(f"SELECT * FROM {scan} LIMIT 0").description
        names, cells = [each[0] for each in described], {"period": "''"}
        for role, name in wanted.items():
            if (own := match(name, [each.strip() for each in names])) is None:
                raise InputError(
                    f"{self.source} has no column '{name}'. {suggestion(name, names)} "
                    f'Name its column with {role} = "...", and put the header in the first row.'
                )
            at = [each.strip() for each in names].index(own)
            kind, cells[role] = str(described[at][1]), f"trim(#{at + 1}::VARCHAR, {_PADDING})"
            if role == "value":
                plain = kind != "VARCHAR" or mark == "."
                cells["number"] = _NUMBER["." if plain else mark].format(f"#{at + 1}")
            elif kind.startswith(("DOUBLE", "FLOAT", "DECIMAL")):  # codes saved as numbers
                cells[role] = rf"regexp_replace({cells[role]}, '\.0+$', '')"
            elif kind == "VARCHAR":
                cells[role] = f"nfc_normalize({cells[role]})"
        self._rows = f"SELECT {', '.join(f'{v} AS {k}' for k, v in cells.items())} FROM {scan}"

    def periods(self) -> list[str]:
        query = f"SELECT DISTINCT period FROM ({self._rows}) WHERE period <> '' ORDER BY 1"
        if not (found := [row[0] for row in self._run(query).fetchall()]):
            raise InputError(f"{self.source} has no value in '{self._columns.period}'. Fill it in.")
        return found

    def _joined(self, rows: str) -> str:
        return (
            f"({rows}) t LEFT JOIN firms s ON t.seller = s.firm AND t.period = s.period "
            "LEFT JOIN firms b ON t.buyer = b.firm AND t.period = b.period"
        )

    def _first(self, condition: str) -> tuple[Any, ...]:
        """The first transaction that meets a condition of ours, for an error message."""
        joined = self._joined(f"SELECT *, row_number() OVER () AS line FROM ({self._rows})")
        shown = "line, t.value, s.id IS NULL, t.seller, t.buyer, t.period"
        line, *rest = self._run(
            f"SELECT {shown} FROM {joined} WHERE {condition} ORDER BY line LIMIT 1"
        ).fetchone()
        if isinstance(self._given, Table):
            return self._given.frame.index[line - 1], *rest
        return line - 1 + self._first_row, *rest

    def link(self, firms: Table, *, drop_unknown: bool) -> list[str]:
        """Net the transactions into links between rows of `firms`, and say what was left out."""
        dated = self._columns.period is not None
        keys = pd.DataFrame(
            {"firm": firms.labels("firm"), "period": firms.labels("period") if dated else ""}
        )
        if (again := keys.duplicated().to_numpy()).any():
            remedy = "Keep one row for each, and give each plant of a firm a code of its own."
            raise firms.error(firms.role("firm"), again, "this firm already has a row", remedy)
        self._database.register("keys", keys.assign(id=np.arange(len(keys), dtype=np.int32)))
        self._run(
            "CREATE TABLE firms AS SELECT firm::VARCHAR firm, period::VARCHAR period, id FROM keys"
        )
        unreadable = "NOT coalesce(isfinite(number), false)"
        self._run(
            "CREATE TABLE netted AS SELECT s.id AS seller, b.id AS buyer, "
            f"sum(CASE WHEN {unreadable} THEN 'nan'::DOUBLE ELSE number END) AS value, "
            f"count(*) AS records FROM {self._joined(self._rows)} "
            "WHERE coalesce(t.seller, '') <> '' OR coalesce(t.buyer, '') <> '' OR t.value <> '' "
            "GROUP BY ALL"
        )
        kinds = self._run(
            "SELECT CASE WHEN isnan(value) THEN 'unreadable' "
            "WHEN seller IS NULL OR buyer IS NULL THEN 'unknown' WHEN seller = buyer THEN 'self' "
            "WHEN value <= 0 THEN 'cancelled' ELSE 'kept' END, sum(records), sum(abs(value)) "
            "FROM netted GROUP BY ALL"
        ).fetchall()
        totals = {kind: (records, value) for kind, records, value in kinds}
        if "unreadable" in totals:
            line, text, *_ = self._first(
                f"{unreadable} AND concat(t.seller, t.buyer, t.value) <> ''"
            )
            raise InputError(
                f"{self.source}, column '{self._columns.value}', row {line}: '{text or ''}' is not "
                "a plain number. Correct it, remove any thousands separator, or set decimal_mark."
            )
        if "unknown" in totals and not drop_unknown:
            line, _, selling, *ends, period = self._first(
                "(s.id IS NULL OR b.id IS NULL) AND number IS NOT NULL"
            )
            side, name = ("seller", ends[0]) if selling else ("buyer", ends[1])
            raise InputError(
                f"{self.source}, row {line}: the {side} '{name or ''}' is not in {firms.source}"
                f"{f' for the period {period}' if dated else ''}. Firms that are not listed have "
                f"{counted(totals['unknown'][0], 'transaction')}. List them, or set "
                'unknown_firms = "drop".'
            )
        if "kept" not in totals:
            raise InputError(f"{self.source} has no sale from one listed firm to another.")
        self._run("CREATE VIEW links AS FROM netted WHERE seller <> buyer AND value > 0")
        reasons = {
            "unknown": f"with a firm that is not in {firms.source}",
            "self": "of a firm with itself",
            "cancelled": "between firms whose sales add up to zero or less",
        }
        return [
            f"{self.source}: left out {counted(totals[kind][0], 'transaction')} {reason}, worth "
            f"{totals[kind][1] / totals['kept'][1]:.2%} of the rest."
            for kind, reason in reasons.items()
            if kind in totals
        ]

    def by_cell(self, selling: Positions, buying: Positions) -> tuple[Positions, Array, Array]:
        """Each cell's value and links, in order. A link's cell is the sum of its firms' parts."""
        parts = {"id": np.arange(len(selling), dtype=np.int32), "sold": selling, "bought": buying}
        self._database.register("parts", pd.DataFrame(parts))
        self._run(
            "CREATE TABLE cells AS SELECT s.sold + b.bought AS cell, sum(value) AS value, "
            "count(*)::DOUBLE AS links FROM links JOIN parts s ON seller = s.id "
            "JOIN parts b ON buyer = b.id GROUP BY ALL"
        )
        with self._explained():
            found = self._run("FROM cells ORDER BY cell").fetchnumpy()
        return found["cell"], found["value"], found["links"]

    def by_firm(self, firms: int) -> dict[str, Array]:
        """Each firm's numbers of buyers and suppliers, and its sales to and purchases from them."""
        columns = {}
        for side, names in (("seller", ("buyers", "sales")), ("buyer", ("suppliers", "purchases"))):
            query = f"SELECT {side}, count(*), sum(value) FROM links GROUP BY ALL"
            ids, *totals = self._run(query).fetchnumpy().values()
            for name, total in zip(names, totals, strict=True):
                columns[name] = np.bincount(ids, total, firms).astype(float)
        return columns
