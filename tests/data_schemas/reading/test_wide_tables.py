import io

import pandas as pd
import pytest

import hatband as hb
from hatband.networks import from_wide_table

TEXT = """V1,B_food,B_car_parts,NA_food,NA_car_parts,B_HFCE,B_INVNT,NA_HFCE,OUT
B_food,5,1,2,0,20,1,6,35
B_car_parts,2,4,1,3,12,0,8,30
NA_food,1,0,6,2,4,0,25,38
NA_car_parts,0,2,1,5,3,-1,15,25
VA,27,23,28,15,0,0,0,0
"""


@pytest.fixture
def wide():
    return pd.read_csv(io.StringIO(TEXT))


def values(table, *keys):
    return table.frame.set_index(list(keys))["value"]


def test_the_input_output_tables_add_up(tmp_path):
    (tmp_path / "icio.csv").write_text(TEXT)
    tables = from_wide_table(hb.read(tmp_path / "icio.csv"))
    assert values(tables["flows"], "origin", "destination", "sector")["B", "NA", "car_parts"] == 12
    assert values(tables["inputs"], "region", "input", "sector")["NA", "car_parts", "food"] == 2
    assert tables["value_added"].frame["value"].tolist() == [23, 27, 15, 28]
    assert values(tables["final"], "region", "sector")["B", "food"] == 25
    (note,) = hb.InputOutput(**tables).warnings
    assert "sum of HFCE, INVNT" in note
    assert "rows are not used: VA. These columns are not used: OUT." in note


def test_tariffs_are_added_to_what_buyers_spend(wide):
    tariffs = pd.DataFrame([{"origin": "B", "destination": "NA", "sector": "food", "tariff": 0.5}])
    tables = from_wide_table(wide, tariffs=tariffs)
    assert values(tables["final"], "region", "sector")["NA", "food"] == 25 + 9
    assert values(tables["value_added"], "region", "sector")["NA", "food"] == 27
    assert not hb.InputOutput(**tables).exhibits


@pytest.mark.parametrize(("mapping", "final", "flow"), [("producer", 27, 2), ("resold", 25, 8)])
def test_traded_final_demand_in_the_network(wide, mapping, final, flow):
    tables = from_wide_table(wide, model="production_network", traded_final=mapping)
    assert values(tables["final"], "region", "sector")["B", "food"] == final
    flows = values(tables["flows"], "origin", "destination", "sector", "buyer_sector")
    assert flows["B", "NA", "food", "food"] == flow
    assert tables["final"].frame["value"].sum() == 93
    assert "cross borders, 21.5% of final demand" in hb.ProductionNetwork(**tables).warnings[-1]


def test_labels_in_two_levels_or_two_columns(wide):
    expected = from_wide_table(wide)["flows"].frame
    frame = wide.set_index("V1").iloc[:4, :7]
    frame.index, frame.columns = (
        pd.MultiIndex.from_tuples(tuple(name.split("_", 1)) for name in axis) for axis in frame.axes
    )
    columns = frame.set_axis(map("".join, frame.columns), axis=1).rename_axis(
        ["country", "industry"]
    )
    for tables in (from_wide_table(frame), from_wide_table(columns.reset_index(), separator="")):
        pd.testing.assert_frame_equal(tables["flows"].frame, expected)


def test_adjustments_are_reported(wide):
    wide.loc[3, "B_INVNT"], wide.loc[0, "NA_car_parts"] = -5, 40
    _, negative, costs = from_wide_table(wide)["flows"].notes
    assert "1 negative final cell" in negative
    assert "Inputs exceed sales in NA car_parts" in costs


def test_bad_tables_are_explained(wide):
    for table, message in [
        (wide.drop(columns="NA_HFCE"), "no column of final demand for NA"),
        (wide.drop(columns="NA_food"), "no column 'NA_food'"),
        (wide.drop(index=2), r"lacks 1 row: \(region NA, sector food\)"),
        (wide.replace(12, None), "column 'B_HFCE', row 1"),
        (wide.drop(columns="V1"), "not a wide input-output table"),
    ]:
        with pytest.raises(hb.InputError, match=message):
            from_wide_table(table)
