import gzip

import numpy as np
import pandas as pd
import pytest

import hatband as hb
from hatband.networks import aggregate_transactions, simulate_firms

FIRMS = pd.DataFrame(
    {
        "firm": ["007", "7", "NA", "x"],
        "region": ["North", "North", "NA", "NA"],
        "revenue": [100.0, 50, 40, 30],
    }
)
TEXT = "seller,buyer,value\n007,7,10\n007,7,5.5\n007,NA,3\n7,x,4\nNA,x,2\n"


def saved(tmp_path, text=TEXT, name="sales.csv"):
    (tmp_path / name).write_text(text)
    return tmp_path / name


def cells(tables):
    return tables["flows"].frame[["origin", "destination", "value", "links"]].to_numpy().tolist()


EXPECTED = [
    ["NA", "NA", 2, 1],
    ["NA", "North", 0, 0],
    ["North", "NA", 7, 2],
    ["North", "North", 15.5, 1],
]


def test_a_small_file_by_hand(tmp_path):
    tables = aggregate_transactions(FIRMS, file=saved(tmp_path))
    assert cells(tables) == EXPECTED
    assert tables["flows"].frame["value_per_link"].tolist()[2:] == [3.5, 15.5]
    firms = tables["firms"].frame
    assert firms[["buyers", "suppliers"]].to_numpy().tolist() == [[2, 0], [1, 1], [1, 1], [0, 2]]
    assert tables["final"].frame["value"].tolist() == [70 - 2, 150 - 22.5]
    assert tables["regions"].frame["buyers"].tolist() == [0.5, 1.5]
    assert len(aggregate_transactions(FIRMS, file=saved(tmp_path), zeros=False)["flows"]) == 3


@pytest.mark.parametrize("form", ["table", "parquet", "csv.gz"])
def test_sectors_and_periods_agree_with_pandas(tmp_path, form):
    made = simulate_firms(places=3, partners=0, sectors=2, firms=200)
    firms, sales = (
        made["firms"].frame,
        made["transactions"].frame.astype({"seller": str, "buyer": str}),
    )
    sales = pd.concat([sales, sales[::2]], ignore_index=True)
    sales["year"] = np.random.default_rng(0).integers(2018, 2020, len(sales))
    given = {"transactions": sales} if form == "table" else {"file": tmp_path / f"sales.{form}"}
    if form != "table":
        (sales.to_parquet if form == "parquet" else sales.to_csv)(given["file"])
    found = aggregate_transactions(firms, **given, period="year", zeros=False)
    links = sales.groupby(["year", "seller", "buyer"])["value"].sum().reset_index()
    at = firms.set_index("firm")
    keys = [links[end].map(at[key]) for key in ("region", "sector") for end in ("seller", "buyer")]
    expected = links.groupby([links["year"], *keys])["value"].agg(["sum", "size"])
    assert found["flows"].frame[["value", "links"]].to_numpy() == pytest.approx(expected.to_numpy())
    assert found["pairs"].frame["links"].sum() == found["firms"].frame["buyers"].sum() == len(links)


def test_what_is_left_out_is_counted(tmp_path):
    file = saved(tmp_path, TEXT + "x,x,9\nx,7,6\nx,7,-6\nghost,7,2.45\n")
    with pytest.raises(hb.InputError, match="row 10: the seller 'ghost' is not in the firms"):
        aggregate_transactions(FIRMS, file=file)
    tables = aggregate_transactions(FIRMS, file=file, unknown_firms="drop")
    assert cells(tables) == EXPECTED
    unknown, own, cancelled = tables["flows"].notes
    assert "1 transaction with a firm that is not in the firms, worth 10.00%" in unknown
    assert "1 transaction of a firm with itself" in own
    assert "2 transactions between firms whose sales add up to zero" in cancelled


@pytest.mark.parametrize(
    "column", ['a"b', "x'; DROP TABLE firms; --", "t.value", "$path", "#1", "{0}"]
)
def test_a_column_name_is_only_a_name(tmp_path, column):
    sales = pd.read_csv(saved(tmp_path), dtype=str, keep_default_na=False)
    sales.rename(columns={"value": column}).to_csv(tmp_path / "odd.csv", index=False)
    assert cells(aggregate_transactions(FIRMS, file=tmp_path / "odd.csv", value=column)) == EXPECTED
    with pytest.raises(hb.InputError, match="has no column"):
        aggregate_transactions(FIRMS, file=saved(tmp_path), value=column)


@pytest.mark.parametrize("name", ["it's'); --.csv", "*.csv", "[ab].csv", "?.csv", "value=1/a.csv"])
def test_a_path_is_only_that_file(tmp_path, name):
    saved(tmp_path, TEXT.replace("10", "999"), "a.csv")
    (tmp_path / name).parent.mkdir(exist_ok=True)
    assert cells(aggregate_transactions(FIRMS, file=saved(tmp_path, name=name))) == EXPECTED


def test_decimal_commas_and_codes_saved_as_numbers(tmp_path):
    file = saved(tmp_path, TEXT.replace(",", ";").replace(".", ","))
    assert cells(aggregate_transactions(FIRMS, file=file, decimal_mark=",")) == EXPECTED
    for text in ("5,5", "1.234"):
        with pytest.raises(hb.InputError, match=f"row 3: '{text}' is not a plain number"):
            aggregate_transactions(
                FIRMS, file=saved(tmp_path, TEXT.replace(",", ";").replace("5.5", text))
            )
    pd.DataFrame({"seller": [1.0], "buyer": [20], "value": [3]}).to_parquet(tmp_path / "a.parquet")
    firms = pd.DataFrame({"firm": [1, 20], "region": "a"})
    assert cells(aggregate_transactions(firms, file=tmp_path / "a.parquet")) == [["a", "a", 3, 1]]


def test_bad_input_is_explained(tmp_path):
    for text in ("", "inf", "n/a"):
        with pytest.raises(hb.InputError, match=f"column 'value', row 4: '{text}' is not a plain"):
            aggregate_transactions(FIRMS, file=saved(tmp_path, TEXT.replace("NA,3", f"NA,{text}")))
    with pytest.raises(hb.InputError, match="Cannot open"):
        aggregate_transactions(FIRMS, file=tmp_path / "none.csv")
    with pytest.raises(hb.InputError, match="either as file"):
        aggregate_transactions(FIRMS)
    with pytest.raises(hb.InputError, match="already has a row"):
        aggregate_transactions(FIRMS.assign(firm="7"), file=saved(tmp_path))
    with pytest.raises(hb.InputError, match="call it revenue"):
        aggregate_transactions(FIRMS.assign(sales=1), file=saved(tmp_path))
    with pytest.raises(hb.InputError, match="no sale from one listed firm"):
        aggregate_transactions(FIRMS, file=saved(tmp_path, "seller,buyer,value\n"))
    (tmp_path / "cut.parquet").write_bytes(b"PAR1" + gzip.compress(TEXT.encode()))
    with pytest.raises(hb.InputError, match="cannot be read as UTF-8 CSV or as Parquet"):
        aggregate_transactions(FIRMS, file=tmp_path / "cut.parquet")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_unicode_as_windows_and_macs_save_it(tmp_path, encoding):
    file = tmp_path / "sales.txt"
    file.write_bytes(TEXT.replace("x", "u\u0308").replace(",", "\t").encode(encoding))
    assert cells(aggregate_transactions(FIRMS.replace("x", "\u00fc"), file=file)) == EXPECTED
