import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hatband as hb
from hatband.study.effects import bands

DATA = hb.simulate_world(regions=6, periods=1)
MODEL = hb.Armington(DATA)
BLOC = ["Alder", "Ash"]
SCENARIOS = {
    "cost": hb.Change(scale={"trade_cost": "rise"}, between=BLOC),
    "skill": hb.Change(scale={"productivity": 1.1}, region="Beech"),
}


@pytest.fixture(scope="module")
def effects():
    beliefs = {"trade_elasticity": hb.LogNormal(4, 0.2), "rise": hb.Normal(1.1, 0.1)}
    return hb.counterfactual(MODEL, SCENARIOS, draws=4000, level=0.9, **beliefs)


def rows(effects, scenario, outcome="welfare"):
    frame = effects.frame
    return frame[(frame["scenario"] == scenario) & (frame["outcome"] == outcome)].set_index(
        "region"
    )


def test_a_band_is_the_effect_at_the_quantiles_of_a_single_parameter():
    rise = hb.Normal(1.2, 0.05)
    effects = hb.counterfactual(
        MODEL, SCENARIOS["cost"], trade_elasticity=4, rise=rise, draws=20000
    )
    found = rows(effects, "scenario").loc["Ash"]
    for end, value in (("high", 1.2 - 1.96 * 0.05), ("low", 1.2 + 1.96 * 0.05), ("point", 1.2)):
        exact = hb.counterfactual(MODEL, SCENARIOS["cost"], trade_elasticity=4, rise=value)
        alone = rows(exact, "scenario").loc["Ash"]
        assert abs(found[end] - alone["point"]) < 4 * found.get(f"{end}_error", 1e-9)
        assert alone["band"] == ""
        assert np.isnan(alone["low"])


def test_the_chance_of_a_gain_is_the_chance_that_costs_fall(effects):
    assert rows(effects, "cost").loc["Ash", "positive"] == pytest.approx(
        stats.norm.cdf(-1), abs=0.02
    )


def test_monte_carlo_errors_match_the_spread_of_repeated_runs():
    draws = np.random.default_rng(0).lognormal(size=(2000, 1000))
    found = bands.quantile_bands(draws, np.ones(1000, dtype=bool), 0.95)
    for end in ("low", "high"):
        assert found[f"{end}_error"].mean() == pytest.approx(found[end].std(), rel=0.1)


def test_joint_bands_of_independent_normals_are_sidaks():
    draws = np.random.default_rng(0).normal(size=(10, 100_000))
    found = bands.quantile_bands(draws, np.ones(100_000, dtype=bool), 0.95, families=1)
    np.testing.assert_allclose(found["joint_high"], stats.norm.ppf((1 + 0.95**0.1) / 2), rtol=0.02)


def test_joint_bands_hold_all_regions_at_once(effects):
    found, draws = rows(effects, "cost"), effects.draws["welfare"].sel(scenario="cost").values
    inside = (draws >= found["joint_low"].values) & (draws <= found["joint_high"].values)
    assert inside.all(axis=1).mean() == pytest.approx(0.9, abs=0.002)


def test_a_difference_is_taken_draw_by_draw(effects):
    found = rows(effects.with_difference("cost", "skill", "gap"), "gap")
    welfare = effects.draws["welfare"]
    gap = welfare.sel(scenario="cost") - welfare.sel(scenario="skill")
    np.testing.assert_allclose(found[["low", "high"]].T, np.quantile(gap, [0.05, 0.95], axis=0))
    assert set(found["unit"]) == {"percentage points"}


@pytest.mark.parametrize("deficits", ["additive", "purged"])
def test_the_group_of_all_regions_is_the_world(deficits):
    model = hb.Armington(DATA, deficits=deficits)
    effects = hb.counterfactual(
        model, SCENARIOS["cost"], trade_elasticity=hb.Uniform(3, 5), rise=1.3, draws=200
    ).with_groups({"all": model.axes["region"]})
    for own, total in (("welfare", "world_welfare"), ("exports", "world_trade")):
        group = rows(effects, "scenario", own).loc["all", ["point", "low", "high"]]
        whole = rows(effects, "scenario", total).iloc[0][["point", "low", "high"]]
        np.testing.assert_allclose(group.astype(float), whole.astype(float), rtol=1e-8)


def test_variance_shares_of_a_linear_function():
    inputs = np.random.default_rng(0).normal(size=(50_000, 3))
    found = bands.variance_shares(inputs, (inputs @ [1, 2, 0])[None], np.ones(50_000, dtype=bool))
    np.testing.assert_allclose(found[0], [0.2, 0.8, 0], atol=0.01)


def test_drivers_name_only_what_a_scenario_reads(effects):
    shares = effects.drivers().query("region == 'Ash'").set_index(["scenario", "source"])["share"]
    assert shares["cost", "rise"] > 0.8
    assert list(shares["skill"].index) == ["trade_elasticity"]


def test_bilateral_bands_do_not_depend_on_the_chunks(effects, monkeypatch):
    from hatband.study.effects import bilateral

    def table():
        return (
            effects.bilateral("cost").set_index(["outcome", "origin", "destination"]).sort_index()
        )

    whole = table()
    monkeypatch.setattr(bilateral, "_VALUES", 1)
    pd.testing.assert_frame_equal(table(), whole)
    row = whole.loc["flow", "Alder", "Ash"]
    assert row["low"] < row["point"] < 0 < row["high"]


def test_contributions_are_each_shock_alone():
    both = {"both": [hb.Change(scale={"trade_cost": 1.2}, between=BLOC), SCENARIOS["skill"]]}
    effects = hb.counterfactual(MODEL, both, trade_elasticity=4, contributions=True)
    alone = hb.counterfactual(MODEL, SCENARIOS["skill"], trade_elasticity=4)
    assert list(effects.scenarios) == ["both", "both: trade_cost alone", "both: productivity alone"]
    assert rows(effects, "both: productivity alone")["point"].equals(
        rows(alone, "scenario")["point"]
    )


def test_a_confidence_set_gives_the_range_over_it():
    region = hb.Estimate(
        method="Set",
        coefficients=pd.Series({"theta": 4.0}),
        covariance=pd.DataFrame([[np.nan]], ["theta"], ["theta"]),
        n=1,
        uncertainty="set",
        sampler=lambda count, seed, workers: np.linspace(3, 6, count)[:, None],
    )
    options = {"estimates": {"e": region}, "draws": 300}
    effects = hb.counterfactual(MODEL, SCENARIOS["skill"], trade_elasticity="e.theta", **options)
    ends = [hb.counterfactual(MODEL, SCENARIOS["skill"], trade_elasticity=x) for x in (3, 6)]
    found = rows(effects, "scenario").loc["Beech"]
    expected = [rows(each, "scenario").loc["Beech", "point"] for each in ends]
    assert [found["low"], found["high"]] == pytest.approx(expected)
    assert found["band"] == "set"
    assert "not a probability" in effects.caveats["scenario"][0]


def test_estimates_from_the_same_rows_are_drawn_together():
    data = hb.simulate_world(regions=12, periods=2)
    formula = "trade ~ agreement | origin^year + destination^year"
    fits = {name: hb.ppml(formula, data, cluster="origin^destination") for name in "ab"}
    change = hb.Change(scale={"productivity": "exp(a.agreement - b.agreement)"}, region="Ash")
    effects = hb.counterfactual(MODEL, change, estimates=fits, trade_elasticity=4, draws=300)
    assert float(abs(effects.draws["welfare"]).max()) < 1e-3
    assert effects.draws["estimate_a"].std() == pytest.approx(fits["a"].se.iloc[0], rel=0.15)


def test_results_read_well_and_names_stay_text():
    frame = DATA.frame.replace({"Ash": "<b>Ash"})
    change = hb.Change(scale={"productivity": 1.1}, region="<b>Ash")
    effects = hb.counterfactual(hb.Armington(frame), change, trade_elasticity=hb.Uniform(3, 5))
    assert effects.summary().index[0] == "<b>Ash"
    assert "95% bands from 2,000 draws" in repr(effects)
    assert "<b>" not in effects._repr_html_()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda e: e.summary("welfar"), "Did you mean 'welfare'"),
        (lambda e: e.with_difference("cost", "skil"), "Did you mean 'skill'"),
        (lambda e: e.with_difference("cost", "skill", "cost"), "already a scenario"),
        (lambda e: e.with_groups({"Ash": BLOC}), "a name that no region has"),
        (lambda e: e.with_groups({"bloc": []}), "must be a list"),
        (lambda e: e.with_groups({"bloc": ["Oak"]}), "no region 'Oak'"),
    ],
)
def test_bad_requests_are_explained(effects, call, message):
    with pytest.raises(hb.InputError, match=message):
        call(effects)
