"""Combinations and scenarios under the dyadic jackknife, against formulas that are rewritten."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hatband as hb
from hatband.estimation.inference import dyadic_jackknife

EFFECTS = "origin^year + destination^year + origin^destination"
BLOC = ["Alder", "Ash", "Aspen"]


@pytest.fixture(scope="module")
def panel():
    frame = hb.simulate_world(regions=12).frame
    inside = frame["origin"].isin(BLOC) & frame["destination"].isin(BLOC)
    inside &= (frame["origin"] != frame["destination"]) & (frame["year"] == frame["year"].max())
    noise = np.random.default_rng(0).normal(0, 0.2, len(frame))
    return frame.assign(bloc=1.0 * inside, x=noise + frame["agreement"])


def fitted(terms, data):
    return hb.ppml(f"trade ~ {terms} | {EFFECTS}", data, errors="dyadic_jackknife")


@pytest.fixture(scope="module")
def fit(panel):
    return fitted("agreement + x + bloc", panel)


@pytest.fixture(scope="module")
def as_coefficient(panel):
    """The row of agreement + x, in a formula that makes that sum a coefficient."""
    return fitted("agreement + x + bloc", panel.eval("x = x - agreement")).summary().iloc[0]


def test_the_covariance_is_valid_and_near_right_for_a_sum(fit, as_coefficient):
    assert np.linalg.eigvalsh(fit.covariance).min() > 0
    se = np.sqrt(fit.covariance.to_numpy()[:2, :2].sum())
    assert se == pytest.approx(as_coefficient["se"], rel=0.15)


def test_a_bloc_of_three_has_four_degrees_of_freedom(fit):
    assert fit.freedom_by_term["bloc"] == 4 < fit.freedom_by_term["x"]


def test_a_saved_estimate_still_gives_a_sum_its_own_interval(fit, as_coefficient, tmp_path):
    fit.save(tmp_path / "fit.zip")
    total = hb.combine(hb.load(tmp_path / "fit.zip"), total="agreement + x").summary()
    assert_allclose(total.loc["total"], as_coefficient, rtol=1e-4)


def test_a_combinations_draws_follow_its_interval(fit):
    combined = hb.combine(fit, total="x + bloc / 10")
    draws, table = combined.draw(20_000), combined.summary()
    for end, share in (("low", 0.025), ("high", 0.975)):
        assert_allclose((draws < table[end]).mean(), share, atol=0.004)


@pytest.mark.parametrize("combined", [False, True])
def test_a_scenario_that_moves_two_terms_has_the_band_of_their_sum(panel, fit, combined):
    """Among the bloc's pairs both terms fall alike, so the scenario reads only their sum."""
    world = hb.Armington(panel, period=panel["year"].max())
    options = {"trade_elasticity": 4, "draws": 100, "workers": 1}
    both = hb.Change(add={"x": -1, "bloc": -1}, between=BLOC)
    costs = hb.combine(fit, twice="2 * x") if combined else fit
    found = hb.counterfactual(world, both, trade_costs=costs, **options)
    total = hb.combine(fit, total="x + bloc")
    known = {"estimates": {"trade_costs": total}, "cost": "exp(trade_costs.total / 4)"}
    direct = hb.Change(scale={"trade_cost": "cost"}, between=BLOC)
    expected = hb.counterfactual(world, direct, **known, **options)
    assert_allclose(found.draws["welfare"], expected.draws["welfare"], rtol=1e-4, atol=1e-5)


def test_a_small_part_that_needs_one_region_costs_a_sum_few_degrees_of_freedom(panel):
    without_ash = (panel[["origin", "destination"]] != "Ash").all(axis=1)
    fit = fitted("x + deal", panel.assign(deal=panel["bloc"] * without_ash))
    freedom = hb.combine(fit, near="x + deal / 100", far="deal + x / 100").freedom_by_term
    assert freedom["deal"] == freedom["far"] == 1
    assert freedom["near"] == pytest.approx(freedom["x"], rel=0.1)


def test_with_very_many_terms_a_sum_takes_the_fewest_degrees_of_freedom(panel, fit, monkeypatch):
    monkeypatch.setattr(dyadic_jackknife, "MOST_KEPT", 0)
    large = hb.combine(fitted("agreement + x + bloc", panel), total="x + bloc / 100")
    assert large.freedom_by_term["total"] == 4
    assert_allclose(large.se[fit.terms], fit.se)


@pytest.mark.parametrize("errors", ["robust", "iid", "jackknife"])
def test_draws_are_t_where_the_interval_is(errors):
    data = pd.DataFrame(np.random.default_rng(0).normal(size=(7, 2)), columns=["y", "x"])
    fit = hb.ols("y ~ x", data, errors=errors)
    assert_allclose((fit.draw(20_000) > fit.summary()["high"]).mean(), 0.025, atol=0.004)


@pytest.mark.parametrize(("keys", "advice"), [(True, "dyadic_jackknife"), (False, "jackknife")])
def test_the_warning_about_default_errors_names_the_recommended_ones(panel, keys, advice):
    data = panel if keys else panel.rename(columns={"origin": "a", "destination": "b"})
    fit = hb.ppml(f"trade ~ bloc | {EFFECTS if keys else 'a^year + b^year + a^b'}", data)
    assert f'Set errors = "{advice}"' in fit.caveats[0]


def test_a_studys_estimates_have_the_degrees_of_freedom_of_t_intervals(tmp_path):
    (tmp_path / "rows.csv").write_text("y,x\n1,0\n3,1\n2,2\n6,3\n5,4\n")
    fits = "".join(
        f'[estimate.{method}]\nmethod = "{method}"\ndata = "rows"\nformula = "y ~ x"\n'
        for method in ("ols", "ppml")
    )
    (tmp_path / "study.toml").write_text(f'[data.rows]\npath = "rows.csv"\n{fits}')
    estimates = hb.run(tmp_path / "study.toml").estimates
    assert_allclose(estimates["degrees_of_freedom"], [3, 3, np.nan, np.nan])
