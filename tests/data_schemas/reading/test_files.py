"""Files as people save them give the table that a clean file gives, or a message with the cause."""

import bz2
import datetime
import gzip
import io
import lzma
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest

from hatband import InputError, read
from hatband.data_schemas.formats.text import decode

HEADER = ["exporter", "importer", "year", "trade", "county"]
ROWS = [
    ["NA", "NA", 2005, 1234567.25, "01001"],
    ["NA", "Côte d'Ivoire", 2005, 2345.5, "01003"],
    ["Côte d'Ivoire", "NA", 2006, None, "12001"],
    ["Côte d'Ivoire", "Côte d'Ivoire", 2006, 98765.75, "48201"],
]
FRAME = pd.DataFrame(ROWS, columns=HEADER)


def text(delimiter=",", number=str, year=str, name=str, mark="", end="\n"):
    lines = [
        [name(a), name(b), year(t), mark if x is None else number(x), c] for a, b, t, x, c in ROWS
    ]
    return "".join(delimiter.join(line) + end for line in [HEADER, *lines])


def european(x):
    return f"{x:,}".translate(str.maketrans(",.", ".,"))


@pytest.fixture
def load(tmp_path):
    def load(content, name="flows.csv", **options):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read(tmp_path / name, **options)

    return load


def assert_clean(table):
    assert list(table.labels("origin")) == [row[0] for row in ROWS]
    assert list(table.labels("destination")) == [row[1] for row in ROWS]
    assert table.frame[table.role("period")].tolist() == [2005, 2005, 2006, 2006]
    assert list(table.labels("county")) == ["01001", "01003", "12001", "48201"]
    np.testing.assert_array_equal(table.values("trade"), [1234567.25, 2345.5, np.nan, 98765.75])


def zipped(**members):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return buffer.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        page = book.create_sheet(name)
        for row in rows:
            page.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


SAVED = {
    "clean": text(),
    **{page: text().encode(page) for page in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be")},
    **{page: text().encode(page) for page in ("utf-32", "cp1252")},
    "windows lines": text(end="\r\n"),
    "old mac lines": text(end="\r"),
    "doubled lines": text(end="\r\r\n"),
    "no last line end": text().rstrip(),
    "tabs": text("\t"),
    "bars": text("|"),
    "spaces": text("  ", name='"{}"'.format, mark="NA"),
    "padded quotes": text(", ", name='"{}"'.format),
    "declared delimiter": "sep=;\n" + text(";"),
    "decimal commas": text(";", european),
    "quoted decimal commas": text(",", lambda x: f'"{european(x)}"'),
    "thousands": text(",", '"{:,}"'.format),
    "spaced thousands": text(";", lambda x: european(x).replace(".", "\u202f")),
    "swiss thousands": text(";", lambda x: f"{x:,}".replace(",", "'")),
    "currency": text("\t", "${:,}".format),
    "exponents": text(";", lambda x: f"{x:.10E}".replace(".", ",")),
    "title": "Trade flows\nUS$ million, current prices\n\n" + text(),
    "title with commas": "Trade, in dollars, by pair, by year, with counties\n" + text(),
    "title from a sheet": "Trade flows;;;;\n;;;;\n" + text(";", european),
    "notes": text() + "\n\nSource: a survey, 2016\nFigures are rounded\n,,,,\n",
    "note at once": text() + "Note: provisional,,,,\n",
    "total": text() + "Total,,,1335678.5,\n",
    "units row": text().replace("county\n", "county\n,,,US$ million,\n"),
    "header again": text().replace("01003\n", "01003\n" + ",".join(HEADER) + "\n"),
    "comment": text().replace("01003\n", "01003\n# revised, twice\n"),
    "trailing delimiters": text(end=",,\n"),
    "delimiter after rows": text(end=",\n").replace("county,", "county"),
    "empty first column": "," + text(end="\n,"),
    "row names": "".join(
        f'"{n}",' * bool(n) + line for n, line in enumerate(text().splitlines(keepends=True))
    ),
    "header case": text().replace("exporter,importer,year", " Exporter ,IMPORTER,Year\u00a0"),
    "padded names": text(name=" {} ".format),
    "name case": text().replace("Ivoire,NA", "Ivoire,na"),
    "curly name": text().replace("NA,Côte d'I", "NA,Côte d’I"),
    "float years": text(year="{}.0".format),
    "iso dates": text(year="{}-12-31".format),
    "local dates": text(year="01.07.{}".format),
    "stata dates": text(year="01jan{}".format),
    "serial dates": text(year={2005: "38353", 2006: "38718"}.get),
    **{
        f"mark {mark}": text(mark=mark) for mark in (".", "..", "S", "NA", "#N/A", "(D)", ".a", ":")
    },
    "gzip": gzip.compress(text().encode()),
    "bzip2": bz2.compress(text().encode()),
    "xz": lzma.compress(text().encode()),
    "zstd": pa.compress(text().encode(), "zstd", asbytes=True),
    "zip": zipped(**{"data/flows.csv": text(), "README.txt": "about", "__MACOSX/._flows": "x"}),
}


@pytest.mark.parametrize("form", SAVED)
def test_text_files_as_saved(load, form):
    assert_clean(load(SAVED[form]))


def test_typed_formats(load, tmp_path):
    import rdata

    assert_clean(load(FRAME.to_parquet(), "f.parquet"))
    assert_clean(load(FRAME.set_index(["exporter", "importer"]).to_parquet(), "f.parquet"))
    dated = FRAME.assign(year=pd.to_datetime(FRAME["year"].astype(str), format="%Y"))
    assert_clean(load(dated.astype({"exporter": "category"}).to_parquet(), "f.parquet"))
    assert_clean(read(dated.set_index(["exporter", "importer"])))
    for version in (114, 118):
        dated.to_stata(
            tmp_path / "f.dta", write_index=False, version=version, convert_dates={"year": "ty"}
        )
        assert_clean(read(tmp_path / "f.dta"))
    plain = FRAME.astype(dict.fromkeys(["exporter", "importer", "county"], object))
    plain.columns = plain.columns.astype(object)
    rdata.write_rds(tmp_path / "f.rds", plain)
    assert_clean(read(tmp_path / "f.rds"))
    rdata.write_rda(tmp_path / "f.rda", {"flows": plain, "other": plain[:2]})
    assert_clean(read(tmp_path / "f.rda", sheet="flows"))
    with pytest.raises(InputError, match=r'flows, other. Choose one with sheet = "flows"'):
        read(tmp_path / "f.rda")


def test_stata_labels_name_regions_and_leave_covariates_as_numbers(tmp_path):
    frame = pd.DataFrame({"exporter": [842, 124, 484], "rta": [0, 1, 1]})
    labels = {"exporter": {842: "USA", 124: "CAN"}, "rta": {0: "no", 1: "yes"}}
    frame.to_stata(tmp_path / "f.dta", write_index=False, value_labels=labels)
    table = read(tmp_path / "f.dta")
    assert table.frame.to_dict("list") == {
        "exporter": ["USA", "CAN", "484"],
        "rta": [0, 1, 1],
        "exporter_code": [842, 124, 484],
        "rta_label": ["no", "yes", "yes"],
    }


def test_excel_sheets(load):
    rows = [[a, b, datetime.date(t, 1, 1), x or "..", c] for a, b, t, x, c in ROWS]
    page = [["Trade flows"], [], HEADER, *rows, [], ["Source: a survey"]]
    table = load(workbook(About=[["Read me"]], Data=page), "f.xlsx")
    assert_clean(table)
    assert list(table.frame.index) == [4, 5, 6, 7]
    two = workbook(Old=[HEADER, ROWS[0]], Data=page)
    assert_clean(load(two, "f.xlsx", sheet="data"))
    with pytest.raises(InputError, match=r'Old, Data. Choose one with sheet = "Data"'):
        load(two, "f.xlsx")
    with pytest.raises(InputError, match="Did you mean 'Data'"):
        load(two, "f.xlsx", sheet="Dta")


def test_excel_shows_the_zero_of_a_formatted_code(tmp_path):
    book = openpyxl.Workbook()
    for row in (["region", "people"], [1001, 1.234], [12001, 5.678]):
        book.active.append(row)
        book.active.cell(book.active.max_row, 1).number_format = "00000"
    book.save(tmp_path / "f.xlsx")
    assert read(tmp_path / "f.xlsx").frame.to_dict("list") == {
        "region": ["01001", "12001"],
        "people": [1.234, 5.678],
    }


@pytest.mark.parametrize(
    "content",
    [
        ",A,B\nA,1,2\nB,3,..\n",
        "Flows in 2006\n\nfrom/to;b;a;Total\nA;2;1;3\nB;;3;3\nTotal;2;4;6\n",
        "importer\\exporter,A,B\nA,1,3\nB,2,\n",
    ],
)
def test_matrix(load, content):
    table = load(content)
    pairs = map("".join, zip(table.labels("origin"), table.labels("destination"), strict=True))
    flows = pd.Series(table.values("value"), list(pairs)).sort_index()
    np.testing.assert_array_equal(flows[["AA", "AB", "BA", "BB"]], [1, 2, 3, np.nan])
    assert any("read as a matrix" in note for note in table.notes)


def test_matrix_on_request_names_its_cells(load):
    table = load(",01,02,03\n01,5,-6,7\n", matrix="distance")
    assert list(table.labels("destination")) == ["01", "02", "03"]
    with pytest.raises(InputError, match="column 'distance', row 2 under 02"):
        table.numbers("distance", at_least=0)
    assert list(load("x,A,B\nA,1,2\nB,3,4\n", matrix=False).frame) == ["x", "A", "B"]


@pytest.mark.parametrize(
    ("content", "point", "comma"),
    [('region,x\nA,"1,234"\nB,12\n', 1234, 1.234), ("region;x\nA;1.234\nB;12\n", 1.234, 1234)],
)
def test_an_ambiguous_number_names_its_setting(load, content, point, comma):
    with pytest.raises(InputError, match=r"column 'x', row 2: .* could be 1234 or 1.234.*decimal"):
        load(content)
    assert load(content, decimal=".").values("x")[0] == point
    assert load(content, decimal=",").values("x")[0] == comma


def test_another_column_settles_the_decimal_mark(load):
    assert load("region;x;y\nA;1.234;0,5\n").values("x")[0] == 1234
    assert load("region;x;y\nA;1,234;0,5\n").values("x")[0] == 1.234
    assert load("region;x;y\nA;1,234;0.5\n").values("x")[0] == 1234
    assert load("region,x\nA,1.234\n").values("x")[0] == 1.234


def test_a_tariff_of_25(load):
    content = "origin,tariff\nA,0\nB,25\nC,0.5\n"
    with pytest.raises(InputError, match=r'row 3: .* 25% or 2,500%.*tariff = "percent"'):
        load(content).fractions("tariff")
    assert list(load(content, units={"tariff": "percent"}).fractions("tariff")) == [0, 0.25, 0.005]
    assert load(content, units={"tariff": "fraction"}).fractions("tariff")[1] == 25
    signed = load("origin,tariff\nA,0\nB,250%\n", units={"tariff": "percent"})
    assert list(signed.fractions("tariff")) == [0, 2.5]
    with pytest.raises(InputError, match="row 2: this number lacks the % sign"):
        load("origin,tariff\nA,5\nB,25%\n")


def test_a_rare_tariff_above_one_is_a_fraction():
    assert read(pd.DataFrame({"tariff": [0.1] * 50 + [2.7]})).fractions("tariff")[-1] == 2.7


def test_namibia_a_county_and_a_missing_flow(load):
    table = load("origin,destination,value\nNA,01001,NA\nNA,12001,0\nNA,01003,S\n")
    assert list(table.labels("origin")) == ["NA"] * 3
    assert list(table.labels("destination")) == ["01001", "12001", "01003"]
    assert "read 1 cell marked 'S' as missing, not as zero" in table.notes[0]
    with pytest.raises(InputError, match=r"'value', row 2: .* A missing value is not a zero"):
        table.numbers("value")


def test_options_for_marks_codes_and_columns(load):
    content = "sector,code,x,y\n1,10.10,-999,conf\nD,10.1,2,3\n"
    table = load(content, missing=[-999, "conf"], text=["code"])
    assert list(table.labels("sector")) == ["1", "D"]
    assert list(table.labels("code")) == ["10.10", "10.1"]
    assert np.isnan(table.frame.iloc[0, 2:].to_numpy(dtype=float)).all()
    assert list(load(content, select=["Y", "sector"]).frame) == ["y", "sector"]
    assert list(load("a,b\nc,d\n1,2\n", header=2).frame) == ["c", "d"]


def test_long_identifiers_stay_apart(load):
    table = load("firm,x\n12345678901234567,1\n12345678901234568,2\n")
    assert list(table.labels("firm")) == ["12345678901234567", "12345678901234568"]


def test_months_are_not_taken_for_years(load):
    assert list(load("time,x\n2006-01-01,1\n2006-02-01,2\n").labels("period")) == [
        "2006-01-01",
        "2006-02-01",
    ]


def test_names_with_their_own_rows_are_not_merged(load):
    table = load("region,x\nCa,1\nCA,2\n")
    assert list(table.labels("region")) == ["Ca", "CA"]
    assert "kept apart" in table.notes[0]


def test_no_data_row_is_taken_for_a_note(load):
    assert len(load("region,x,y\nA,1,2\nB,3,4\n\nC,5,\n")) == 3
    assert len(load("region,x,y\nA,,\nB,3,4\nC,,\n")) == 3
    assert len(load("region,x\nA,1\nB,2\nUnited States of America,\n")) == 3
    assert len(load("region,sector,x\nA,Total,1\nB,Food,2\nB,Total,2\n")) == 3


def test_whatever_is_left_out_is_told_and_rows_keep_their_numbers(load):
    table = load("Flows\n\norigin,value,y\nA,1,1\n\nB,-2,1\nC,3\nD,4,1\n\nSource: ours\n")
    assert "fewer than 3 cells in 1 row (row 7)" in table.notes[0]
    assert "left out 2 rows of titles, notes or totals (row 1, 10)" in table.notes[1]
    with pytest.raises(InputError, match=r"flows.csv, column 'value', row 6: .* at least 0"):
        table.numbers("value", at_least=0)


def test_the_bad_cell_is_blamed_and_not_its_neighbours(load):
    table = load("origin;value\nA;1,5\nB;..\nC;2,5\nD;12o\n")
    with pytest.raises(InputError, match=r"row 5: this is not a number \(found '12o'\)"):
        table.numbers("value", missing=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("a,b\n", "has a header and no rows"),
        ("a,b,a\n1,2,3\n", "two columns called 'a'"),
        ("a,b\nx,1\ny,1,5\nz,2\n", "row 3: there are 3 cells where the table has 2"),
        ("origin,value\nx,1,5\ny,2,5\n", "row 2: there are 3 cells where the header has 2"),
        ('a,b\nx,1\n"y,2\nz,3\n', "row 3: a quotation mark"),
        ('a,b\nx,1\ny,"2\nz,3\n', "row 3: a quotation mark"),
        ("<!DOCTYPE html><p>Not found", "not a web page"),
        ("version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("a,b\n" + "x,1\n" * 50 + "y\0,2\n", "line 52: there is a zero byte"),
        ("a,b\né,1\nè,2\n".encode() + b"\xe9,3\n", "line 4: this is not utf-8"),
        (gzip.compress(b"a,b\n1,2\n", mtime=0)[:-6], "damaged or cut short"),
        (FRAME.to_parquet()[:-20], "damaged or cut short"),
        (zipped(a="x", b="a,b\n1,2\n"), 'Choose one with member = "b"'),
        (zipped(**{"content.xml": ""}), "Save it as .xlsx"),
    ],
)
def test_refusals(load, content, message):
    with pytest.raises(InputError, match=message):
        load(content)


def test_paths_and_settings_that_are_wrong(load, tmp_path):
    load(text())
    with pytest.raises(InputError, match=r"Did you mean 'flows.csv'"):
        read(tmp_path / "flow.csv")
    with pytest.raises(InputError, match="is a folder"):
        read(tmp_path)
    for options, message in (
        ({"encoding": "utf-9"}, "no encoding"),
        ({"delimiter": "tab"}, "one mark"),
        ({"decimal": ";"}, "decimal cannot be"),
        ({"header": 40}, "nothing in row 40"),
        ({"sheet": "a"}, "has no sheets"),
        ({"units": {"trade": "%"}}, "cannot be '%'"),
    ):
        with pytest.raises(InputError, match=message):
            load(text(), **options)


def test_code_pages(load):
    names = ["Москва", "Санкт-Петербург", "Новосибирская область", "Республика Татарстан"]
    content = "region,x\n" + "".join(f"{name},1\n" for name in names)
    table = load(content.encode("cp1251"))
    assert list(table.labels("region")) == names
    assert "code page cp1251" in table.notes[0]
    assert load("region,x\nŁódź,1\n".encode("cp1250"), encoding="cp1250").labels("region") == "Łódź"
    for page in ("utf-8-sig", "utf-16", "cp1252"):
        assert decode('title = "Perú"'.encode(page), "study.toml") == 'title = "Perú"'


def test_baci(load):
    table = load("t,i,j,k,v,q\n2020,4,20,010121,1.412,           NA\n2020,4,24,210610,2.5,0.1\n")
    roles = ("period", "origin", "destination", "sector")
    assert [table.labels(role)[0] for role in roles] == ["2020", "4", "20", "010121"]
    assert list(table.numbers("value")) == [1.412, 2.5]


def test_cepii_gravity(load):
    header = "year,iso3_o,iso3_d,country_exists_o,country_exists_d,tradeflow_baci,tradeflow_imf_o\n"
    content = header + "2020,DEU,FRA,0,1,,\n2020,DEU,FRA,1,1,5,6\n"
    table = load(content)
    assert list(table.numbers("value")) == [5]
    assert "did not exist" in table.notes[0]
    assert list(load(content, columns={"value": "tradeflow_imf_o"}).numbers("value")) == [6]


def test_itpd(load):
    table = load(
        "exporter_iso3,importer_iso3,year,industry_id,industry_descr,trade\nA,B,2010,34,Meat,2.5\n"
    )
    assert [table.labels(role)[0] for role in ("origin", "destination", "sector")] == [
        "A",
        "B",
        "34",
    ]


def test_commodity_flow_survey(load):
    rows = [
        "GEO_ID,NAME,DDESTGEO,DDESTGEO_LABEL,YEAR,VAL",
        "id,Geographic Area Name,Destination code,Destination,Year,Value ($ million)",
        "0400000US01,Alabama,0100000US,United States,2017,99",
        "0400000US01,Alabama,0400000US01,Alabama,2017,72",
        "0400000US01,Alabama,0400000US02,Alaska,2017,Z",
        "0400000US01,Alabama,0400000US04,Arizona,2017,S",
    ]
    table = load("\n".join(rows))
    assert list(table.labels("destination")) == ["Alabama", "Alaska", "Arizona"]
    np.testing.assert_array_equal(table.numbers("value", missing=True), [72, 0, np.nan])
    shipments = load(
        "ORIG_STATE,DEST_STATE,SCTG,SHIPMT_VALUE,WGT_FACTOR\n06,41,02,10,2.5\n00,41,03,1,1"
    )
    assert (list(shipments.numbers("value")), list(shipments.labels("origin"))) == ([25], ["06"])


def test_a_dot_among_tabs_is_a_decimal_with_a_warning(load):
    table = load("region\tx\nA\t1.234\nB\t12\n")
    assert (table.values("x")[0], "It was read as 1.234" in table.notes[0]) == (1.234, True)


def test_a_decimal_comma_leaves_excels_own_numbers_alone(load):
    book = workbook(Data=[["region", "x"], ["A", 1.234], ["B", "2,5"], ["C", "1.234"]])
    assert list(load(book, "f.xlsx", decimal=",").values("x")) == [1.234, 2.5, 1234]


def test_a_slip_that_turns_numbers_into_text_is_told(load):
    table = load("region,x\nA,1\nB,2\nC,3o\nD,4\nE,5\n")
    assert "row 4: '3o' is not a number, so the whole column is text" in table.notes[0]


def test_sector_codes_that_differ_by_a_last_zero(load):
    assert list(load("sector,x\n10.1,1\n10.10,2\n").labels("sector")) == ["10.1", "10.10"]


def test_a_parquet_index_of_years(load):
    frame = pd.DataFrame({"x": [1.5, 2.5]}, pd.RangeIndex(2000, 2008, 4, name="year"))
    assert list(load(frame.to_parquet(), "f.parquet").labels("period")) == ["2000", "2004"]


def test_a_first_row_of_words_is_data_if_its_name_comes_again(load):
    assert len(load("region,x,y\nA,conf,conf\nB,1,2\nA,3,4\n", missing=["conf"])) == 3


def test_a_header_longer_than_every_row_is_told(load):
    assert "header has 3 names" in load("a,b,c\nx,1\ny,2\n").notes[0]
