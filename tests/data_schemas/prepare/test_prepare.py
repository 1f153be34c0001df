"""Joins, gaps, merged regions and built columns, against sums done on paper."""

import math

import numpy as np
import pandas as pd
import pytest

from hatband import InputError, prepare, read


def flows(*rows, more=()):
    return pd.DataFrame(rows, columns=["exporter", "importer", "trade", *more])


def cells(table, column="value"):
    keys = map("".join, zip(table.labels("origin"), table.labels("destination"), strict=True))
    values = table.numbers(column, missing=True)
    return {
        key: None if np.isnan(value) else value for key, value in zip(keys, values, strict=True)
    }


TRADE = flows(("A", "B", 1), ("B", "A", 2), ("A", "C", 3), ("C", "B", 4))


def test_join_matches_roles_whatever_the_order_case_and_padding():
    other = pd.DataFrame({"iso_d": ["b ", "C", "A", "B"], "iso_o": ["C", "a", "B", "A"]})
    table = prepare.join(TRADE, other.assign(flow=[40, 30, 20, 10]))
    assert cells(table, "flow") == {"AB": 10, "BA": 20, "AC": 30, "CB": 40}
    assert table.role("value") == "trade"


def test_join_of_regions_gives_both_ends():
    table = prepare.join(TRADE, pd.DataFrame({"country": list("CBA"), "gdp": [30, 20, 10]}))
    assert table.frame["gdp_origin"].tolist() == [10, 20, 10, 30]
    assert table.frame["gdp_destination"].tolist() == [20, 10, 30, 20]


def test_join_finds_codes_that_lost_their_zeros():
    counties = pd.DataFrame({"fips": ["01001", "12001"]})
    people = pd.DataFrame({"code": [12001, 1001], "people": [2, 1]})
    assert prepare.join(counties, people, on={"fips": "code"}).frame["people"].tolist() == [1, 2]


def test_unmatched_names_are_listed_with_near_matches():
    ours = pd.DataFrame({"region": ["Viet Nam", "Korea", "Peru", "Chad"]})
    theirs = pd.DataFrame({"region": ["Vietnam", "Korea, Republic of", "Peru"], "x": [1, 2, 3]})
    listed = (
        r"'Viet Nam' \(did you mean 'Vietnam'\?\), "
        r"'Korea' \(did you mean 'Korea, Republic of'\?\), 'Chad'"
    )
    with pytest.raises(InputError, match=f"no match for 3 rows.*{listed}.*rename"):
        prepare.join(ours, theirs)
    kept = prepare.join(ours, theirs, unmatched="missing")
    np.testing.assert_array_equal(kept.values("x"), [np.nan, np.nan, 3, np.nan])
    dropped = prepare.join(ours, theirs, unmatched="drop")
    assert (len(dropped), "left out 3 rows" in dropped.notes[0]) == (1, True)
    renamed = prepare.rename_regions(ours[:1], {"viet nam": "Vietnam"})
    assert prepare.join(renamed, theirs).values("x") == [1]


def test_join_refusals():
    for other, message in (
        (TRADE[:3].drop(columns="trade"), r"names are known, but there is no row for \(B, A\)|'C'"),
        (pd.concat([TRADE, TRADE[:1]]), r"already a row for \(A, B\)"),
        (TRADE.assign(trade=0), "both have a column 'trade', and they differ"),
        (pd.DataFrame({"x": [1]}), "share no role"),
    ):
        with pytest.raises(InputError, match=message):
            prepare.join(TRADE, other)
    with pytest.raises(InputError, match=r"names are known, but there is no row for \(A, B\)"):
        prepare.join(TRADE, TRADE[1:])
    assert (
        list(prepare.join(TRADE, TRADE.assign(trade=0), columns={"z": "trade"}).frame["z"])
        == [0] * 4
    )


def test_recode():
    codes = pd.DataFrame({"code": [4, 8, 12], "iso": ["AFG", "ALB", "DZA"]})
    table = prepare.recode_regions(flows((4, 8, 1), (8, 4, 2)), codes, old="code", new="iso")
    assert cells(table) == {"AFGALB": 1, "ALBAFG": 2}
    with pytest.raises(InputError, match=r"does not list every region.*'99'"):
        prepare.recode_regions(flows((4, 99, 1)), codes, old="code", new="iso")


def test_absent_pairs_are_zero_only_on_request_and_never_at_home():
    given = {"AB": 1, "BA": 2, "AC": 3, "CB": 4}
    assert cells(prepare.add_pairs(TRADE)) == given | {"BC": None, "CA": None}
    assert cells(prepare.add_pairs(TRADE, "zero")) == given | {"BC": 0, "CA": 0}
    table = read(flows(("A", "A", 5), ("A", "B", None))).derive(abroad="exporter != importer")
    assert cells(prepare.add_pairs(table, "zero")) == {"AA": 5, "AB": None, "BA": 0, "BB": None}
    filled = prepare.fill_zeros(table)
    assert cells(filled) == {"AA": 5, "AB": 0, "BA": 0, "BB": None}
    assert cells(filled, "abroad") == {"AA": 0, "AB": 1, "BA": 1, "BB": 0}
    assert "took 2 missing flows for zero" in filled.notes[0]
    with pytest.raises(InputError, match=r"row \(added for B, B\): the value is missing"):
        filled.numbers("value")


def test_zeros_by_flag():
    frame = flows(("A", "B", None, "Z"), ("B", "A", None, "S"), ("A", "A", 1, None), more=["flag"])
    assert cells(prepare.fill_zeros(frame, "flag == 'Z'")) == {"AB": 0, "BA": None, "AA": 1}


def test_a_region_gets_no_pairs_before_it_exists():
    table = prepare.add_pairs(
        flows(("A", "B", 1, 1), ("A", "B", 1, 2), ("C", "A", 1, 2), more=["year"])
    )
    assert table.frame["year"].value_counts().to_dict() == {1: 2, 2: 6}


def test_own_flows_are_output_less_exports():
    frame = pd.concat([TRADE.assign(year=1), TRADE.assign(year=2, trade=TRADE["trade"] * 2)])
    output = pd.DataFrame({"country": list("ABCABC"), "year": [1] * 3 + [2] * 3, "output": 10})
    table = prepare.own_flows(frame.assign(tariff=0.1), output).where("exporter == importer")
    assert cells(table.in_period(1)) == {"AA": 6, "BB": 8, "CC": 6}
    assert cells(table.in_period(2)) == {"AA": 2, "BB": 6, "CC": 2}
    assert not table.fractions("tariff").any()
    with pytest.raises(InputError, match="has flows by period, but"):
        prepare.own_flows(frame, output[:3].drop(columns="year"))


def test_own_flows_that_cannot_be_built():
    output = pd.DataFrame({"country": list("ABC"), "output": [3, 10, 10]})
    with pytest.raises(InputError, match=r"exports of 4 exceed output.*concerns A.*gross, not GDP"):
        prepare.own_flows(TRADE, output)
    assert cells(prepare.own_flows(TRADE, output, negative="missing"))["AA"] is None
    with pytest.raises(InputError, match=r"lacks the output.*'C'"):
        prepare.own_flows(TRADE, output[:2])
    with pytest.raises(InputError, match="this export is missing"):
        prepare.own_flows(TRADE.assign(trade=np.nan), output)


def test_merged_regions_keep_totals_and_tariff_revenue():
    random = np.random.default_rng(0)
    pairs = [(a, b) for a in "ABCD" for b in "ABCD"]
    frame = flows(*((*pair, random.uniform(1, 9)) for pair in pairs))
    frame = frame.assign(tariff=random.uniform(0, 0.3, 16), dist=np.arange(16.0), year=2006)
    table = read(frame).derive(abroad="exporter != importer", log_dist="log(1 + dist)")
    merged = prepare.merge_regions(table, "R", keep=["a", "B"])
    square = frame["trade"].to_numpy().reshape(4, 4)
    assert cells(merged)["RR"] == pytest.approx(square[2:, 2:].sum())
    assert cells(merged)["AR"] == pytest.approx(square[0, 2:].sum())
    assert cells(merged)["BA"] == square[1, 0]
    assert merged.evaluate("trade * tariff").sum() == pytest.approx(
        frame.eval("trade * tariff").sum()
    )
    assert (cells(merged, "abroad")["RR"], cells(merged, "abroad")["RA"]) == (0, 1)
    assert (cells(merged, "dist")["AB"], cells(merged, "log_dist")["AR"]) == (1, None)
    averaged = prepare.merge_regions(table, "R", regions=["C", "D"], average=["dist"])
    mean = np.average([2, 3], weights=square[0, 2:])
    assert cells(averaged, "log_dist")["AR"] == pytest.approx(math.log1p(mean))


def test_merging_a_table_of_regions_and_refusals():
    regions = pd.DataFrame({"region": list("ABC"), "people": [1, 2, 4]})
    merged = prepare.merge_regions(regions, keep=["A"], add=["people"])
    assert merged.frame.to_dict("list") == {"region": ["A", "ROW"], "people": [1, 6]}
    for data, options, message in (
        (TRADE, {}, "either keep or regions"),
        (TRADE, {"keep": list("ABC")}, "No region"),
        (TRADE, {"keep": ["A"], "into": "a"}, "already has a region A"),
        (pd.concat([TRADE, TRADE]), {"keep": ["A"]}, "count it twice"),
    ):
        with pytest.raises(InputError, match=message):
            prepare.merge_regions(data, **options)


def test_a_sum_with_a_missing_part_is_missing():
    frame = flows(
        ("A", "B", 1, "x"),
        ("A", "B", 2, "y"),
        ("B", "A", 3, "x"),
        ("B", "A", None, "y"),
        more=["sector"],
    )
    table = prepare.add_up(frame, ["origin", "destination"])
    assert (cells(table), table.find("sector")) == ({"AB": 3, "BA": None}, None)


def test_lags_follow_the_calendar_across_gaps_and_row_order():
    panel = pd.DataFrame(
        {"region": list("AAABB"), "year": [3, 1, 4, 4, 3], "x": [30, 10, 40, 4, 3]}
    )
    np.testing.assert_array_equal(
        prepare.lag(panel, "x").values("x_lag1"), [np.nan, np.nan, 30, 3, np.nan]
    )
    ahead = prepare.lead(panel, "x / 10", periods=2, fill=0, name="ahead")
    assert list(ahead.values("ahead")) == [0, 3, 0, 0, 0]
    assert (ahead.built["ahead"].builder, ahead.ingredients("ahead")) == ("lead", {"ahead", "x"})
    with pytest.raises(InputError, match="Set periods to a multiple of 4"):
        prepare.lag(panel.assign(year=panel["year"] * 4), "x")
    with pytest.raises(InputError, match="same period in the same series"):
        prepare.lag(panel, "x", within=[])
    with pytest.raises(InputError, match="1 or more"):
        prepare.lag(panel, "x", periods=-1)


def test_totals():
    assert list(prepare.total(TRADE, "trade", within=["origin"]).values("trade_total")) == [
        4,
        2,
        4,
        4,
    ]


def test_distances_on_the_globe():
    places = pd.DataFrame({"region": list("ABC"), "lat": [0, 0, 90], "lon": [0, 45, 0]})
    frame = flows(("A", "B", 1), ("C", "B", 1), ("A", "A", 1))
    quarter = math.pi / 2 * 6371.0088
    found = cells(prepare.distance(frame, places), "distance")
    assert found == pytest.approx({"AB": quarter / 2, "CB": quarter, "AA": 0})
    nearest = prepare.distance(frame, places, own="nearest")
    assert cells(nearest, "distance")["AA"] == pytest.approx(quarter / 8)
    by_area = prepare.distance(frame, places.assign(area=9 * math.pi), own="area")
    assert cells(by_area, "distance")["AA"] == pytest.approx(2)
    with pytest.raises(InputError, match=r"lacks some regions.*'C'"):
        prepare.distance(frame, places[:2])


def test_a_second_join_completes_added_pairs_and_what_is_derived_from_them():
    distances = prepare.add_pairs(TRADE).frame[["exporter", "importer"]].assign(dist=100)
    table = prepare.join(TRADE, distances).derive(far="log10(dist)")
    assert set(cells(prepare.join(prepare.add_pairs(table), distances), "far").values()) == {2}
