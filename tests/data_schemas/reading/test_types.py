"""Declared types survive every format, and a DataFrame is cleaned as a file is."""

import base64
import pickle
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pytest

import hatband as hb
from hatband.data_schemas.tables.declared import widen_floats

# Written by R's saveRDS. The columns are described by the test that reads it.
R_FILE = (
    "/Td6WFoAAAFpIt42AgAhARYAAAB0L+Wj4ATrAa9dACwCfBn5r/QdSaDkt5HeFBOjk6abhgJ+spsvTD5ndURcQ2rhJMrb"
    "7Ke72YSCa9DkuBPxfZnmXIRz1RL5qAe9+F+rKUW0lLohxDUXZlBPSpZhiH6VRFsE6aGrN2sYyHzQinMdYHtc37tTssLg"
    "X28qDxlvfB8bQRKn/EO3AtwzRsxJmAMaN+kgE6Fx7tvBxifxrdbZ2k6dy4mNzkEwtLp5ZJAi6PpCuWKrs/6u1HOwZwcP"
    "yjgRY57qBOJ3dospXNgLSKI5X6HmmV3jhBYgLm6PkKInqhmQxVZkvM54C3EoDUxLhw2k9i+u9jTsL7Xz1W0Ctig9PYDB"
    "8dqWaqoJHjBU7Vyw+ew0rsLoCbAfPJZsrcaeDBg+La2HWqzYdQ2QS4jHitOzGEaAD88kCRQd/qxFlmy3/pdrpVqKTv8+"
    "wJSw7oeQ+4gaan+HVuzYPs3dd8RVrTbsztVjhSqbYMv11a/t5cnUtEXYW4p4r+1cuZw1cR1hoZynMbg32FjWNwgoQFNe"
    "yRZ8wEBkL5s+Hn7hkMPuKUhaSpAcuI2Lg1L5D29Q9xaJ8NuZrH2GKDukGWVGiTfgAAC6XDYrAAHHA+wJAAAORWAbPjAN"
    "iwIAAAAAAVla"
)
WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
}


def through(kind, frame, folder, **options):
    if kind == "frame":
        return hb.read(frame, **options)
    WRITERS[kind](frame, folder / f"a.{kind}")
    return hb.read(folder / f"a.{kind}", **options)


def test_r_classes(tmp_path):
    (tmp_path / "a.rds").write_bytes(base64.b64decode(R_FILE))
    table = hb.read(tmp_path / "a.rds")
    frame = table.frame
    assert list(frame["size"].cat.categories) == ["small", "mid", "large"]  # an ordered factor
    assert list(frame["kind"].cat.categories) == [1, 2, 3]  # a factor of numbers
    assert list(table.labels("origin")) == ["USA", "CAN", "USA", "4"]  # haven_labelled
    np.testing.assert_array_equal(frame["deal"], [0, 1, np.nan, 1])
    assert list(table.values("deal_label")) == ["none", "fta", None, "fta"]
    assert list(frame["year"]) == [2001, 2002, 2003, 2004]  # POSIXct in Tokyo
    assert list(table.values("day")) == ["2001-01-01", "2001-07-01", None, "2002-01-01"]  # no zone
    np.testing.assert_array_equal(frame["trade"], [2**32 + 5, 7, np.nan, 2**33])  # integer64
    assert list(table.values("id")[:3]) == [str(2**60 + 1), str(2**60 + 2), None]


@pytest.mark.parametrize("kind", ["frame", "parquet"])
def test_categories_make_dummies_in_their_own_order(kind, tmp_path):
    size = pd.Categorical(["small", "mid", "large"] * 4, ["small", "mid", "large"], ordered=True)
    frame = pd.DataFrame(
        {"size": size, "kind": pd.Categorical([5, 6, 9] * 4), "word": list("cab") * 4}
    )
    frame = frame.assign(y=np.tile([1.0, 3, 8], 4) + np.repeat([0.1, -0.1], 6))
    table = through(kind, frame.assign(rta=pd.Categorical([0] * 6 + [1] * 6)), tmp_path)
    for formula, expected in {
        "size": {"size::mid": 2, "size::large": 7},
        "kind": {"kind::6": 2, "kind::9": 7},
        "word": {"word::b": 5, "word::c": -2},
        "rta": {"rta": -0.2},
    }.items():
        assert dict(hb.ols(f"y ~ {formula}", table).coefficients[1:]) == pytest.approx(expected)
    assert len(table.where("kind > 5")) == 8


def test_ordered_labels_compare_by_their_order():
    size = pd.Categorical(["small", "large", None, "mid"], ["small", "mid", "large"], ordered=True)
    table = hb.read(pd.DataFrame({"size": size}))
    np.testing.assert_array_equal(table.evaluate("size >= 'mid'"), [0, 1, np.nan, 1])
    np.testing.assert_array_equal(table.evaluate("'mid' > size"), [1, 0, np.nan, 0])


@pytest.mark.parametrize("kind", ["frame", *WRITERS])
@pytest.mark.parametrize("digits", [17, 20])
@pytest.mark.parametrize("gap", [[], [None]])
def test_long_identifiers_stay_apart(kind, digits, gap, tmp_path):
    ids = [str(10 ** (digits - 1) * 9 + n) for n in range(3)]
    table = through(kind, pd.DataFrame({"id": ids + gap}).assign(x=1.5), tmp_path)
    assert list(table.values("id")) == ids + gap
    assert len(table.where(f"id == '{ids[1]}'")) == 1


def test_long_integers_in_parquet_stay_apart(tmp_path):
    frame = pd.DataFrame(
        {
            "a": pd.array([2**60, 2**60 + 1, None]),
            "b": np.uint64(2**63) + np.arange(3, dtype=np.uint64),
        }
    )
    table = through("parquet", frame, tmp_path)
    assert table.values("a")[1] == str(2**60 + 1) and table.values("b")[2] == str(2**63 + 2)


@pytest.mark.parametrize("kind", ["frame", "parquet", "dta"])
def test_single_precision_is_read_as_typed(kind, tmp_path):
    typed = [0.1, 0.035, 1234.567, -7.3e-6, 16_777_216, np.nan]
    table = through(kind, pd.DataFrame({"x": np.float32(typed)}), tmp_path)
    np.testing.assert_array_equal(table.values("x"), typed)


def test_widening_never_leaves_the_single_precision_number():
    single = np.random.default_rng(0).lognormal(0, 12, 5000).astype(np.float32)
    np.testing.assert_array_equal(widen_floats(single).astype(np.float32), single)


def test_a_data_frame_equals_its_file(tmp_path):
    frame = pd.DataFrame(
        {
            "name": [" a", "a", "", None],
            "mixed": [1, "2.5", "", Decimal("0.25")],
            "truth": [True, None, False, "TRUE"],
            "digits": ["10", "..", "-99", "3"],
            "code": ["01", "02", "10", "."],
            "day": pd.to_datetime(["2001-03-04", None, "2002-01-01", "2002-01-02"]),
            "number": [1, -99, 3, 4],
        }
    )
    before = frame.copy()
    ours, saved = (through(kind, frame, tmp_path, missing=[-99]) for kind in ("frame", "csv"))
    for name in frame:
        np.testing.assert_array_equal(ours.values(name), saved.values(name), name)
    pd.testing.assert_frame_equal(frame, before)
    assert len(hb.read(frame).where("digits >= '3'")) == 2


@pytest.mark.parametrize(("cells", "top"), [([0.125, 0.05], 0.125), ([12.5, 5], 0.125)])
def test_a_sheet_in_percent_is_divided_once(cells, top, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["name", "tariff"])
    for cell in cells:
        book.active.append(["a", cell])
        book.active.cell(book.active.max_row, 2).number_format = "0.0%"
    book.save(tmp_path / "a.xlsx")
    table = hb.read(tmp_path / "a.xlsx", units={"tariff": "percent"})
    assert table.fractions("tariff").max() == top and not table.notes


@pytest.mark.parametrize("kind", ["frame", "csv"])
def test_select_keeps_a_known_layout(kind, tmp_path):
    frame = pd.DataFrame({"iso3_o": ["A", "A"], "iso3_d": "B", "country_exists_o": [1, 0]})
    frame = frame.assign(country_exists_d=1, dist=[5, 6], tradeflow_baci=2)
    table = through(kind, frame, tmp_path, select=["iso3_o", "iso3_d", "dist"])
    assert table.frame.to_numpy().tolist() == [["A", "B", 5]] and table.find("value") is None


@pytest.mark.parametrize("dtype", [object, "string", "category"])
def test_codes_follow_an_edit_in_place_and_are_not_pickled(dtype):
    frame = pd.DataFrame({"firm": pd.Series(list("aab"), dtype=dtype), "n": [1, 1, 2]})
    table = hb.Table(frame)
    size = len(pickle.dumps(table))
    assert list(table.groups(["firm", "n"])) == [0, 0, 1] and len(pickle.dumps(table)) == size
    table.frame.loc[1, "firm"], table.frame.loc[1, "n"] = "b", 2
    assert list(table.groups(["firm", "n"])) == [0, 1, 1]
