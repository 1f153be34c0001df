"""Input past a limit is refused, and before its memory is taken."""

import gzip
import io
import tracemalloc
import zipfile

import numpy as np
import pandas as pd
import pytest

from hatband import InputError, prepare, read
from hatband.data_schemas.core import limits
from hatband.data_schemas.core.expressions import parse
from hatband.data_schemas.formats import unpack
from hatband.data_schemas.tables.grid import Grid, distinct_labels

TEXT = b"a,b\n" + b"1,2\n" * 2000


def test_too_many_regions():
    frame = pd.DataFrame({"origin": np.arange(6000), "destination": 0, "value": 1})
    with pytest.raises(InputError, match=r"6,000 regions, and the limit is 5,000.*MAX_REGIONS"):
        distinct_labels(read(frame), "origin", "destination")
    with pytest.raises(InputError, match="6,000 regions"):
        prepare.add_pairs(frame)
    many = [str(n) for n in range(4000)]
    with pytest.raises(InputError, match="64,000,000,000 cells"):
        Grid.of(read(frame), origin=many, destination=many, sector=many)


def test_too_many_draws(monkeypatch):
    limits.check_draws(1_000_000)
    with pytest.raises(InputError, match="1,000,001 draws"):
        limits.check_draws(1_000_001)
    with pytest.raises(InputError, match="draws of 100,000 values make"):
        limits.check_draws(20_000, 100_000)
    monkeypatch.setenv("HATBAND_MAX_DRAWS", "2e6")
    limits.check_draws(1_000_001)
    monkeypatch.setenv("HATBAND_MAX_DRAWS", "many")
    with pytest.raises(InputError, match="must be a number"):
        limits.check_draws(1)


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("x" * 20_001, "the limit is 20,000"),
        ("x" + "+x" * 300, "nests more than 200"),
        ("(" * 5000 + "x" + ")" * 5000, "Cannot read"),
        ("-" * 9000 + "x", "Cannot read|nests"),
    ],
    ids=["long", "chain", "brackets", "signs"],
)
def test_expressions_too_large(expression, message):
    with pytest.raises(InputError, match=message):
        parse(expression)


def test_files_that_unpack_past_the_limit(tmp_path, monkeypatch):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as file:
        file.writestr("f.csv", TEXT)
    book = io.BytesIO()
    pd.DataFrame({"a": [1] * 500, "b": 2}).to_excel(book)
    parquet = pd.DataFrame({"a": ["x" * 50_000], "b": 1}).to_parquet(compression="zstd")
    monkeypatch.setenv("HATBAND_MAX_BYTES", "7000")
    for content in (TEXT, gzip.compress(TEXT), archive.getvalue(), book.getvalue(), parquet):
        (tmp_path / "f").write_bytes(content)
        with pytest.raises(InputError, match="bytes, and the limit is 7,000"):
            read(tmp_path / "f")


def test_a_file_that_swells_is_refused_without_being_held(tmp_path):
    (tmp_path / "f.gz").write_bytes(gzip.compress(b"0" * (1 << 24)) * 256)  # 4 GiB unpacked
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match="more than 300 times its size"):
            read(tmp_path / "f.gz")
        assert tracemalloc.get_traced_memory()[1] < 200 << 20
    finally:
        tracemalloc.stop()


def test_a_stream_too_large_to_hold_unmeasured_is_read_whole(monkeypatch):
    monkeypatch.setattr(unpack, "_SMALL", 100)
    assert unpack.unpack(gzip.compress(TEXT), "f") == TEXT


def test_too_many_cells_or_columns(tmp_path, monkeypatch):
    (tmp_path / "f").write_bytes(b"a" + b",a" * 25_000 + b"\n")
    with pytest.raises(InputError, match="25,001 columns"):
        read(tmp_path / "f")
    monkeypatch.setenv("HATBAND_MAX_CELLS", "1000")
    for content in (TEXT, pd.DataFrame({"a": [1] * 2000}).to_parquet()):
        (tmp_path / "f").write_bytes(content)
        with pytest.raises(InputError, match="cells, and the limit is 1,000"):
            read(tmp_path / "f")


def test_one_long_text_in_many_cells(tmp_path):
    column = pd.Categorical.from_codes(np.zeros(100_000, dtype=int), ["x" * 100_000])
    pd.DataFrame({"a": column}).to_parquet(
        tmp_path / "f", store_schema=False, write_statistics=False
    )
    with pytest.raises(InputError, match="more than 300 times its size"):
        read(tmp_path / "f")
