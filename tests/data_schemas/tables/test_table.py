"""Roles, validation, expressions and the step from rows to arrays."""

import math

import numpy as np
import pandas as pd
import pytest

from hatband import InputError, prepare, read
from hatband.data_schemas.core.expressions import parse
from hatband.data_schemas.core.names import resolve
from hatband.data_schemas.tables.grid import Grid, distinct_labels
from hatband.data_schemas.tables.intake import as_table

FRAME = pd.DataFrame(
    {
        "Exporter": ["USA", "USA", "CAN", "CAN"],
        "importer": ["USA", "CAN", "USA ", "can"],
        "Trade Value": [4.0, 1.0, np.nan, 9.0],
        "class": [1, 2, 3, 4],
    }
)


def test_a_frame_is_tidied_and_never_changed():
    before = FRAME.copy()
    table = as_table(FRAME).derive(x="class * 2")
    assert table.role("value") == "Trade Value"
    assert distinct_labels(table, "origin", "destination") == ["CAN", "USA"]
    pd.testing.assert_frame_equal(FRAME, before)


def test_roles_that_are_absent_or_doubtful():
    table = as_table(pd.DataFrame({"trade": [1], "flow": [2]}))
    with pytest.raises(InputError, match="trade, flow could each be the value"):
        table.role("value")
    with pytest.raises(InputError, match=r"no column for 'origin'.*columns = \{ origin"):
        table.role("origin")
    with pytest.raises(InputError, match=r"no column 'flw'. Did you mean 'flow'"):
        read(table.frame, columns={"value": "flw"}).role("value")
    for data, message in (([1], "must be a pandas DataFrame"), (FRAME[:0], "has no rows")):
        with pytest.raises(InputError, match=message):
            as_table(data)


@pytest.mark.parametrize(
    ("cell", "bounds", "message"),
    [
        (-1, {"at_least": 0}, "at least 0"),
        (0, {"above": 0}, "above 0"),
        (2, {"at_most": 1}, "at most 1"),
        (np.inf, {}, "finite"),
        (-np.inf, {}, "finite"),
        (np.nan, {}, "missing"),
        ("abc", {}, "not a number"),
        ("1,234", {}, "could be 1234 or 1.234"),
    ],
)
def test_a_bad_cell_is_named(cell, bounds, message):
    table = as_table(pd.DataFrame({"x": [1, cell, cell]}))
    with pytest.raises(InputError, match=f"column 'x', row 1: .*{message}.*1 more row"):
        table.numbers("x", **bounds)


@pytest.mark.parametrize(
    ("expression", "expected"),
    [
        ("-class ** 2 % 3", [2, 2, 0, 2]),
        ("sqrt(`Trade Value`) + log(1)", [2, 1, math.nan, 3]),
        ("1 < class <= 3", [0, 1, 1, 0]),
        ("exporter != importer", [0, 1, 1, 0]),
        ("exporter == ' usa'", [1, 1, 0, 0]),
        ("importer not in ['can', 'MEX']", [1, 0, 1, 0]),
        ("`Trade Value` > 2 or class == 3", [1, 0, 1, 1]),
        ("not `Trade Value` > 2", [0, 1, math.nan, 0]),
        ("ifelse(missing(`Trade Value`), 0, min(class, 2))", [1, 2, 0, 2]),
        ("9 ** 9 ** 9", [math.inf] * 4),
    ],
)
def test_expressions(expression, expected):
    np.testing.assert_array_equal(as_table(FRAME).evaluate(expression), expected)


@pytest.mark.parametrize(
    ("expression", "message"),
    [
        ("open('notes.txt')", "is no function"),
        ("x.real.imag", "a dot may only"),
        ("x[0]", "Expressions allow"),
        ("[x for x in y]", "Cannot read"),
        ("x ^ 2", r"Write \*\* for a power"),
        ("x & y", "Write 'and'"),
        ("x = 1", "Write == to compare"),
        ("x in y", "needs a list"),
        ("log(x, 2)", "takes 1 argument"),
        ("lg(x)", "Did you mean 'log'"),
    ],
)
def test_what_is_outside_the_language(expression, message):
    with pytest.raises(InputError, match=message):
        parse(expression)


def test_conditions_account_for_their_rows():
    table = as_table(FRAME)
    assert "left out 1 row where a missing value" in table.where("`Trade Value` > 2").notes[-1]
    for condition, message in (
        ("class > 9", "No row"),
        ("class", "true or false"),
        ("exporter == 1", "compares text with a number"),
        ("exporter + 1 > 0", "'exporter' holds text"),
    ):
        with pytest.raises(InputError, match=message):
            table.where(condition)


@pytest.mark.parametrize("codes", [[36, 124, 840], ["036", "124", "840"], ["36", "124", "840"]])
def test_codes_of_digits_are_found_by_number(codes):
    table = as_table(pd.DataFrame({"origin": codes, "year": 2000}))
    for condition in ("origin in [36, '124']", "origin != 840 and year != 1"):
        kept = table.where(condition)
        assert kept.frame["origin"].tolist() == codes[:2]
        assert not kept.notes
    assert "no row has '999'" in table.where("origin in [36, 999]").notes[0]
    with pytest.raises(InputError, match="Quote a code that begins with 0: '036'"):
        table.where("origin == 036")


def test_a_number_cannot_choose_between_two_codes():
    with pytest.raises(InputError, match="compares text with a number"):
        as_table(pd.DataFrame({"sector": ["01", "001"]})).where("sector == 1")


@pytest.mark.parametrize("expression", ["log(1 + mfn)", "ln(mfn+1)", "2 * log1p(mfn)"])
def test_percentages_in_a_log_tariff_are_noticed(expression):
    table = as_table(pd.DataFrame({"mfn": [0, 5, 25.0], "trade": [0, 5, 25.0]}))
    assert "largest rate is 2,500%" in table.derive(x=expression).notes[0]
    assert not table.derive(x="log(1 + mfn / 100)", y="log(1 + trade)").notes
    for unit in ("percent", "fraction"):
        assert not table.in_units({"mfn": unit}).derive(x=expression).notes


def test_region_codes_that_lost_their_zeros():
    frame = pd.DataFrame({"origin": ["01001", "01001", "06037"], "destination": [1001, 6037, 1001]})
    table = as_table(frame.assign(sector=["01", "001", "1"]))
    assert table.evaluate("origin == destination").tolist() == [1, 0, 0]
    assert distinct_labels(table, "origin", "destination") == ["01001", "06037"]
    assert "'1001' and '01001'" in table.notes[0]
    assert table.frame["sector"].nunique() == 3
    assert as_table(pd.DataFrame({"region": ["01", "001"]})).frame["region"].nunique() == 2


def test_a_repeated_index_is_noted():
    assert "reset_index" in as_table(pd.concat([FRAME, FRAME])).notes[0]


@pytest.mark.parametrize("kind", [list, np.array, pd.Series, pd.Index, lambda names: names[0]])
def test_names_as_arrays(kind):
    flows = FRAME.fillna(2).drop(columns="class")
    merged = prepare.merge_regions(flows, keep=kind(["USA"]), add=kind(["value"]))
    assert distinct_labels(merged, "origin") == ["ROW", "USA"]
    assert prepare.add_up(flows, kind(["origin"])).values("Trade Value").tolist() == [5, 11]


def test_renaming_by_a_series_and_deriving_a_number():
    table = prepare.rename_regions(FRAME, pd.Series({"USA": "US"})).derive(one=1)
    assert distinct_labels(table, "origin") == ["CAN", "US"]
    assert table.values("one").sum() == 4


@pytest.mark.parametrize(("corner", "sold"), [("to/from", 3), ("Importers", 3), ("from/to", 2)])
def test_a_matrix_corner_gives_the_direction(tmp_path, corner, sold):
    (tmp_path / "m.csv").write_text(f"{corner},A,B\nA,1,2\nB,3,4\n")
    cell = read(tmp_path / "m.csv").where("origin == 'A' and destination == 'B'")
    assert cell.values("value").tolist() == [sold]


def test_a_mask_in_place_of_a_condition():
    with pytest.raises(InputError, match=r"as text.*not Series"):
        as_table(FRAME).where(FRAME["class"] > 1)


def test_names_are_found_in_any_case():
    assert resolve([" usa", 2006.0, "Ca"], ["USA", "2006", "CA", "Ca"]) == ["USA", "2006", "Ca"]
    with pytest.raises(InputError, match=r"no region 'USB'. Did you mean 'USA'"):
        resolve(["USB"], ["USA", "CAN"])


def test_rows_to_an_array():
    table, names = as_table(FRAME), ["can", "usa"]
    grid = Grid.of(table, origin=names, destination=names)
    np.testing.assert_array_equal(grid.array(table.numbers("class")), [[4, 3], [2, 1]])
    with pytest.raises(
        InputError, match=r"lacks 1 row: \(origin can, destination can\).*not a zero"
    ):
        Grid.of(table.take(np.arange(3)), origin=names, destination=names).array(np.ones(3))
    with pytest.raises(InputError, match="row 1: origin usa already has a row, row 0"):
        Grid.of(table, origin=names)
    with pytest.raises(InputError, match="row 2: this origin is not in"):
        Grid.of(table, origin=["USA"])


def test_a_misspelt_name_in_an_expression_is_told():
    table = as_table(FRAME).derive(member="exporter in ['usa', 'CNA']")
    assert "no row has 'CNA'. Did you mean 'CAN'?" in table.notes[-1]
    with pytest.raises(InputError, match=r"No row .* Did you mean 'USA'"):
        table.where("importer == 'US'")


def test_a_long_chain_of_derived_columns_follows_a_change():
    table = as_table(pd.DataFrame({"x0": [0.0], "x1": [0.0]}))
    table = table.derive(**{f"x{n}": f"x{n - 1} + x{n - 2}" for n in range(2, 51)})
    assert table.following(table.values, {"x1": np.ones(1)})("x50") == 12_586_269_025  # Fibonacci
