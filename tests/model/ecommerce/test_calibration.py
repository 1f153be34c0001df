import numpy as np
import pandas as pd
import pytest

import hatband as hb
from hatband.ecommerce import calibrate_ecommerce


def pairs(values):
    index = pd.MultiIndex.from_product([["A", "B"]] * 2, names=["origin", "destination"])
    return pd.DataFrame({"sector": "toys", "value": values}, index).reset_index()


def markets(**columns):
    return pd.DataFrame({"region": ["A", "B"], "sector": "toys", **columns})


REGIONS = pd.DataFrame({"region": ["A", "B"], "services": [200, 500], "non_employment": 0.4})


def calibrated(**changes):
    given = {
        "shipments": pairs([400, 100, 100, 400]),
        "spending": markets(value=[100, 300]),
        "regions": REGIONS,
        "online_share": 0.1,
        "sellers": markets(value=[3, 1]).drop(columns="sector"),
        "value_added": markets(manufacturing=[50, 50], retail=[40, 120]),
    }
    return calibrate_ecommerce(**(given | changes))


def matrix(table):
    return table.numbers("value").reshape(2, 2)


def test_totals_hold_and_the_pattern_keeps_its_odds_ratio():
    tables = calibrated()
    online, wholesale = matrix(tables["online"]), matrix(tables["wholesale"])
    assert tables["stores"].numbers("value") == pytest.approx([90, 270])
    assert online.sum(axis=0) == pytest.approx([10, 30])
    assert online.sum(axis=1) == pytest.approx([30, 10])
    assert wholesale.sum(axis=0) == pytest.approx([90 + 30 - 40, 270 + 10 - 120])
    assert wholesale.sum(axis=1) == pytest.approx([120, 120])
    for flows in (online, wholesale):
        assert flows[0, 0] * flows[1, 1] / (flows[0, 1] * flows[1, 0]) == pytest.approx(16)
    assert hb.Ecommerce(**tables).axes["sector"] == ["toys"]


def test_each_adjustment_is_reported():
    tables = calibrated()
    steps, accounts = (exhibit.frame for exhibit in tables["regions"].exhibits)
    assert steps["total given"].tolist() == pytest.approx([400, 4, 1000, 100, 1000])
    assert steps["total used"].tolist() == pytest.approx([360, 40, 40, 240, 240])
    moved = np.abs(matrix(tables["online"]).ravel() / 40 - [0.4, 0.1, 0.1, 0.4]).sum() / 2
    assert steps["percent moved"][2] == pytest.approx(100 * moved)
    assert accounts["value added"].tolist() == pytest.approx([360, 740])
    assert accounts["spending"].tolist() == pytest.approx([300, 800])
    assert "sources disagree" in tables["regions"].notes[0]


def test_a_consistent_baseline_is_left_alone():
    first = calibrated()
    again = calibrated(shipments=first["wholesale"], online_pattern=first["online"])
    assert matrix(again["wholesale"]) == pytest.approx(matrix(first["wholesale"]))
    assert again["regions"].exhibits[0].frame["percent moved"].max() < 1e-6


def test_the_fewest_inputs_and_total_value_added():
    regions = REGIONS.drop(columns="services").assign(value_added=[500, 900])
    parcels = pairs([1, 1, 1, 1]).drop(columns="sector").assign(km=[1, 2, 3, 4]).iloc[::-1]
    tables = calibrated(
        sellers=None,
        value_added=None,
        retail_margin={"Toys": 0.25},
        regions=regions,
        online_pattern=parcels,
    )
    assert matrix(tables["online"]).ravel() == pytest.approx([5, 15, 5, 15])
    assert tables["online"].numbers("km") == pytest.approx([1, 2, 3, 4])
    assert matrix(tables["wholesale"]).sum(axis=0) == pytest.approx([82.5, 217.5])
    assert tables["regions"].exhibits[1].frame["value added"].tolist() == pytest.approx([500, 900])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"online_share": 3}, "0.03 for 3%"),
        ({"online_share": None}, "Give either online_share"),
        ({"online_share": {}}, "no value for toys"),
        ({"online_share": None, "spending": markets(value=1, online_share=12)}, "0.38 for 38%"),
        ({"retail_margin": 0.3}, "but not both"),
        ({"value_added": markets(retail=[400, 120])}, "exceeds retail sales of 120"),
        ({"shipments": pairs([1, np.nan, 1, 1])}, "not a zero"),
        ({"shipments": pairs([0, 0, 1, 1])}, "no flow of toys from A"),
        ({"online_pattern": pairs([1, 0, 1, 1])}, "A must sell more than"),
        ({"sellers": markets(value=0)}, "zero everywhere"),
        ({"regions": REGIONS.assign(non_employment=40)}, "0.38 for 38%"),
        ({"regions": REGIONS.drop(columns="services").assign(value_added=1)}, "one unit"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(hb.InputError, match=message):
        calibrated(**changes)
