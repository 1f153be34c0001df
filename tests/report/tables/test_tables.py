import math
import re

import numpy as np
import pandas as pd
import pytest

import hatband as hb
from hatband.report.core import digits


def grid(sheet):
    return [[cell.text + cell.stars for cell in row] for row in sheet.rows]


def under(sheet, label, count=1):
    """A row's cells, and those of the rows beneath it."""
    rows = grid(sheet)
    at = [row[0] for row in rows].index(label)
    return [row[1:] for row in rows[at : at + count]]


def test_stars_follow_the_normal_critical_values(estimate):
    ratios = [1.64, 1.65, 1.95, 1.97, 2.57, -2.58]
    sheet = hb.table([estimate({"x": (z, 1)}) for z in ratios])
    expected = ["1.640", "1.650*", "1.950*", "1.970**", "2.570**", "−2.580***"]
    assert under(sheet, "x") == [expected]
    assert sheet.notes[-1] == "* p < 0.1, ** p < 0.05, *** p < 0.01."


def test_stars_use_the_degrees_of_freedom_and_the_users_levels(estimate):
    fits = [estimate({"x": (2.2, 1)}, degrees_of_freedom=df) for df in (10, 11)]  # 2.228, 2.201
    fits += [estimate({"x": (2.2, 1)}, degrees_of_freedom=12)]  # 2.179
    assert under(hb.table(fits, stars=[0.05]), "x") == [["2.200", "2.200", "2.200*"]]
    assert "*" not in repr(hb.table(fits, stars=False))


def test_intervals_replace_or_join_errors(estimate):
    fit = estimate({"x": (1, 0.5)})
    assert under(hb.table(fit, show="interval"), "x", 2)[1] == ["[0.020, 1.980]"]
    assert under(hb.table(fit, show="both", decimals=1), "x", 3)[1:] == [["(0.5)"], ["[0.0, 2.0]"]]


def test_a_weak_instrument_set_is_shown_as_it_is_and_earns_no_stars(estimate):
    sets = [((-np.inf, -1.0), (2.0, np.inf)), (), ((-np.inf, np.inf),)]
    fits = [
        estimate(
            {"x": (9, 1)}, intervals={"x": own}, interval_name="Anderson-Rubin", caveats=("Weak",)
        )
        for own in sets
    ]
    sheet = hb.table([*fits, estimate({"x": (9, 1)})])
    value, _, pieces = under(sheet, "x", 3)
    assert value == ["9.000", "9.000", "9.000", "9.000***"]
    assert pieces == ["(−∞, −1.000] ∪ [2.000, ∞)", "empty set", "(−∞, ∞)", ""]
    assert "(1), (2), (3): Weak." in sheet.notes
    assert sheet.notes[-1].endswith("are not starred.")
    assert any("95% Anderson-Rubin" in note for note in sheet.notes)


def test_a_posterior_has_a_credible_interval_and_its_diagnostics(estimate):
    fit = estimate(
        {"x": (9, 1)},
        uncertainty="posterior",
        intervals={"x": ((7.0, 12.0),)},
        statistics={"R-hat": 1.0123, "Divergences": 3},
    )
    sheet = hb.table(fit)
    assert under(sheet, "x", 3) == [["9.000"], ["(1.000)"], ["[7.000, 12.000]"]]
    assert under(sheet, "R-hat", 2) == [["1.012"], ["3"]]
    assert "credible" in sheet.notes[0]


def test_no_coefficient_or_error_reads_as_zero(estimate):
    for power in range(-14, 12):
        value, se = -3.14159 * 10.0**power, 0.27 * 10.0**power
        shown = under(hb.table(estimate({"x": (value, se)}), stars=False), "x", 2)
        read = [float(re.sub("[(),]", "", text).replace("−", "-")) for (text,) in shown]
        assert read == pytest.approx([value, se], rel=0.02, abs=0)


def test_rows_for_fixed_effects_clusters_and_omitted_terms(estimate):
    first = estimate({"a": (1, 1), "b": (2, 1)}, fixed_effects={"o^t": 9}, clusters={"pair": 2400})
    second = estimate({"b": (3, 1)}, omitted={"a": "absorbed by pair"}, statistics={"J": "none"})
    sheet = hb.table([first, second], terms=["b", "a"], labels={"o": "Exporter", "a": "Distance"})
    names = [row[0] for row in grid(sheet)]
    assert names.index("b") < names.index("Distance")
    assert "Exporter × t" in names
    assert under(sheet, "Distance") == [["1.000", "omitted"]]
    assert under(sheet, "Fixed effects", 5) == [
        ["", ""],
        ["Yes", "No"],
        ["1,234", "1,234"],
        ["2,400", ""],
        ["", "none"],
    ]
    assert "(2): Distance is omitted: absorbed by pair." in sheet.notes


def test_a_split_estimate_can_run_down_the_page(estimate):
    parts = {str(year): estimate({"x": (year - 2000, 9)}, n=year) for year in range(2001, 2021)}
    sheet = hb.table({"by_year": parts}, transpose=True)
    assert under(sheet, "2003", 2) == [["3.000", "2,003"], ["(9.000)", ""]]
    assert sheet.notes[0] == "Dependent variable: y. Method: OLS."


def test_panels_lose_no_column(estimate):
    sheet = hb.table([estimate({"x": (k, 1)}) for k in range(1, 21)], stars=False)
    panels = list(sheet.panels(60))
    assert len(panels) > 2
    assert [text for each in panels for text in under(each, "x")[0]] == under(sheet, "x")[0]


def test_a_table_of_effects_holds_the_frames_numbers(effects, awkward):
    sheet = hb.table(effects, outcomes=["welfare", "wage"], regions=["<B>", "Bloc"], decimals=4)
    frame = effects.frame.set_index(["region", "scenario", "outcome"])
    assert [row[0] for row in grid(sheet)] == ["<b>", "Bloc"]
    for name, *texts in grid(sheet):
        read = re.findall(r"-?[\d.]+", " ".join(texts).replace("−", "-"))
        keys = [(name, s, o) for s in ("sure", "unsure") for o in ("welfare", "wage")]
        expected = frame.loc[keys, ["point", "low", "high"]].to_numpy().ravel()
        assert list(map(float, read)) == pytest.approx(expected, abs=5.1e-5)
    assert f"Wage: {effects.outcomes['wage'].note}" in sheet.notes


def test_large_amounts_are_counted_in_billions(flows):
    world = hb.Armington(flows.assign(value=flows["value"] * 1e10))
    change = hb.Change(set={"tariff": 0.2}, where="origin != destination")
    effects = hb.counterfactual(world, change, trade_elasticity=hb.LogNormal(4, 0.2), draws=200)
    sheet = hb.table(effects, outcomes=["tariff_revenue"], regions=["<b>"], decimals=3)
    row = effects.frame.query("outcome == 'tariff_revenue' and region == '<b>'").iloc[0]
    point, low, high = row[["point", "low", "high"]] / 1e9
    assert grid(sheet) == [["<b>", f"{point:.3f}", f"[{low:.3f}, {high:.3f}]"]]
    assert sheet.head[-1][1].text == "(billions, in the data's units)"


@pytest.mark.parametrize("kind", [np.array, pd.Index, pd.Series, tuple])
def test_names_may_come_in_any_sequence(estimate, effects, kind):
    fit = estimate({"a": (1, 1), "b": (2, 1), "c": (3, 1)})
    assert hb.table(fit, terms=kind(["c", "a"])) == hb.table(fit, terms=["c", "a"])
    picks = {"regions": ["<b>", "Bloc"], "outcomes": ["wage", "price"], "scenarios": ["sure"]}
    given = {key: kind(names) for key, names in picks.items()}
    assert hb.table(effects, **given) == hb.table(effects, **picks)


def test_an_outcome_with_no_region_has_a_row(effects):
    assert [row[0] for row in grid(hb.table(effects, outcomes=["world_trade"]))] == ["All"]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"terms": ["xx"]}, "Did you mean 'x'"),
        ({"terms": []}, "terms is empty"),
        ({"statistics": ["F"]}, "A statistic cannot be 'F'"),
        ({"show": "t"}, "show cannot be 't'"),
        ({"stars": [5]}, "list of p-values"),
        ({"decimals": -1}, "from 0 to 7"),
        ({"regions": ["A"]}, "regions does not apply to a table of estimates"),
    ],
)
def test_bad_options_for_estimates(estimate, options, message):
    with pytest.raises(hb.InputError, match=message):
        hb.table(estimate({"x": (1, 1)}), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"outcomes": ["welfar"]}, "Did you mean 'welfare'"),
        ({"scenarios": ["sur"]}, "Did you mean 'sure'"),
        ({"regions": ["Blok"]}, "Did you mean 'Bloc'"),
        ({"scenarios": []}, "No effect has"),
        ({"stars": True}, "stars does not apply to a table of effects"),
    ],
)
def test_bad_options_for_effects(effects, options, message):
    with pytest.raises(hb.InputError, match=message):
        hb.table(effects, **options)


@pytest.mark.parametrize("given", [[], "fit", [1], None])
def test_only_results_make_tables(given):
    with pytest.raises(hb.InputError, match="Give an estimate"):
        hb.table(given)


def test_numbers():
    assert digits.fixed(-0.0004, 2, signed=True) == "0.00"
    assert digits.fixed(1234.5678, 1, signed=True) == "+1,234.6"
    assert digits.fixed(math.nan, 2) == ""
    assert [digits.chance(p) for p in (0, 0.5, 0.996, 1)] == ["<1%", "50%", ">99%", ">99%"]
    assert digits.percent(0.975) == "97.5%"
    assert digits.ticks(-0.31, 0.62) == [-0.2, 0, 0.2, 0.4, 0.6]
