"""Seeded fuzzing. HATBAND_FUZZ multiplies the number of cases for a longer hunt."""

import csv
import gzip
import io
import os
import random

import numpy as np
import pandas as pd
import pytest

from hatband import InputError, read
from hatband.data_schemas.core.expressions import parse
from hatband.data_schemas.tables.intake import as_table

TIMES = int(os.environ.get("HATBAND_FUZZ", "1"))
FRAME = pd.DataFrame(
    {"origin": ["A", "B", "NA"], "year": [1, 2, 3], "x": [1.5, np.nan, -2], "y": [0, 1, 2]}
)
TOKENS = [
    "x",
    "y",
    "origin",
    "`x`",
    "`a",
    "b`",
    "1",
    "0",
    "2.5",
    "1e400",
    "1j",
    "0x1f",
    "'A'",
    '""',
    "b'a'",
    "f'{x}'",
    "None",
    "...",
    "true",
    "+",
    "-",
    "*",
    "/",
    "//",
    "%",
    "**",
    "@",
    "<",
    "<=",
    "==",
    "!=",
    "=",
    ":=",
    "and",
    "or",
    "not",
    "in",
    "is",
    "if",
    "else",
    "for",
    "lambda",
    "(",
    ")",
    "(",
    ")",
    "[",
    "]",
    "{",
    "}",
    ",",
    ".",
    ":",
    ";",
    "#",
    "\\",
    "'",
    "`",
    "~",
    "^",
    "&",
    "_0",
    "log(",
    "min(",
    "ifelse(",
    "missing(",
    "round(",
    "I(",
    "__class__",
    "é",
    "²",
    "\n",
    "\x00",
    "�",
]


def test_any_text_gives_values_or_an_input_error():
    chance, table, accepted = random.Random(0), as_table(FRAME), 0
    for _ in range(6000 * TIMES):
        text = chance.choice(["", " "]).join(chance.choices(TOKENS, k=chance.randint(0, 6)))
        try:
            assert table.evaluate(text).shape == (3,), text
            accepted += 1
        except InputError:
            pass
    assert accepted > 50


def arithmetic(chance, depth):
    """An expression as text, and its value at x = 1.5 computed alongside."""
    if not depth:
        return chance.choice([("x", 1.5), ("2", 2.0), ("0.25", 0.25)])
    (a, left), (b, right) = (
        arithmetic(chance, depth - 1),
        arithmetic(chance, chance.randrange(depth)),
    )
    return chance.choice(
        [
            (f"({a} + {b})", left + right),
            (f"({a}-{b})", left - right),
            (f"{a} * {b}", left * right),
            (f"max({a}, {b})", max(left, right)),
            (f"({a} < {b})", float(left < right)),
            (f"({a} and not {b})", float(bool(left) and not right)),
            (f"({a} in [{b}, 2])", float(left in (right, 2))),
            (f"ifelse({a}, -{b}, 2)", -right if left else 2.0),
        ]
    )


def test_well_formed_expressions_have_their_value():
    chance = random.Random(1)
    for _ in range(500 * TIMES):
        text, value = arithmetic(chance, 3)
        assert parse(text).evaluate(lambda _: 1.5) == pytest.approx(value), text


def samples():
    text = FRAME.to_csv(index=False).encode()
    book, stata = io.BytesIO(), io.BytesIO()
    FRAME.to_excel(book, index=False)
    FRAME.to_stata(stata, write_index=False, version=118, time_stamp=pd.Timestamp(2000, 1, 1))
    european = b"Title\n\n" + text.replace(b",", b";").replace(b".", b",") + b"\nNote: x\n"
    others = [book.getvalue(), stata.getvalue(), FRAME.to_parquet(), gzip.compress(text, mtime=0)]
    return [text, european, b",A,B\nA,1,2\nB,3,4\n"] * 3 + [text.decode().encode("utf-16"), *others]


def test_any_bytes_give_a_table_or_an_input_error(tmp_path):
    chance, originals, accepted = random.Random(2), samples(), 0
    pieces = [*(bytes([b]) for b in b',;\t"\n\r .%-(0eS#\0\xff\xe9'), b"Total", b"1,234", b"\n\n"]
    for _ in range(250 * TIMES):
        original = chance.choice(originals)
        data = bytearray(original)
        for _ in range(chance.randint(1, 4)):
            at = chance.randrange(len(data) + 1)
            data[at : at + chance.choice([0, 1, 1, 8])] = chance.choice([b"", *pieces])
        (tmp_path / "f").write_bytes(data)
        try:
            table = read(tmp_path / "f")
            assert len(table) and table.frame.index.is_unique and table.frame.columns.is_unique
            accepted += 1
            table.numbers(chance.choice(list(table.frame)), missing=True)
        except InputError as error:
            # "Damaged" wraps a library's exception, and must never hide one of ours on text.
            assert "damaged or cut" not in str(error) or b"\0" in original, bytes(data)
    assert accepted > 60


def test_random_tables_in_random_styles_come_back_exactly(tmp_path):
    chance = random.Random(3)
    names = ["NA", "Korea, Rep.", 'The "Cape"', "Perú", "a;b", "None", "S", "Total Eclipse", "#1"]
    for _ in range(100 * TIMES):
        size, point = chance.randint(1, 12), chance.choice(".,")
        origins = ["NA", *chance.choices(names, k=size)]
        amounts = [round(chance.uniform(-1, 1) * 10 ** chance.randint(0, 7), 2) for _ in origins]
        group = chance.choice(["", " ", "," if point == "." else "."])
        style = str.maketrans({",": group, ".": point})
        cells = [f"{amount:,.2f}".translate(style) for amount in amounts]
        for at in chance.sample(range(1, size + 1), size // 3):
            amounts[at], cells[at] = np.nan, chance.choice(["", ".", "..", "NA", "S"])
        codes = [f"{chance.randrange(9999):05}" for _ in origins]
        text = io.StringIO()
        writer = csv.writer(
            text,
            delimiter=chance.choice(",;\t|"),
            quoting=chance.choice([csv.QUOTE_ALL, csv.QUOTE_MINIMAL]),
            lineterminator=chance.choice(["\n", "\r\n"]),
        )
        writer.writerows(chance.choice([[], [["Flows, by origin"]], [["A title"], []]]))
        writer.writerows([("origin", "code", "value"), *zip(origins, codes, cells, strict=True)])
        writer.writerows(chance.choice([[], [[], ["Source: simulated, 2020"]], [["", "", ""]]]))
        page = chance.choice(["utf-8", "utf-8-sig", "utf-16", "cp1252"])
        (tmp_path / "f").write_bytes(text.getvalue().encode(page))
        table = read(tmp_path / "f")
        assert (list(table.labels("origin")), list(table.labels("code"))) == (origins, codes)
        np.testing.assert_array_equal(table.values("value"), amounts, text.getvalue())
