import numpy as np
import pandas as pd
import pytest

import hatband as hb

DATA = hb.simulate_world(regions=6, periods=3).derive(log_distance="log(distance)", one="1")
BLOC = ["Alder", "Ash"]
PLAIN = hb.Armington(DATA, period=2003)


@pytest.fixture(scope="module")
def fit():
    formula = "trade ~ log_distance + agreement + one | origin^year + destination^year"
    return hb.ppml(formula, DATA, where="origin != destination", cluster="origin^destination")


def solve(changes, fit=None, model=PLAIN, **options):
    options = {"trade_elasticity": 4, "draws": 0, **options}
    return hb.counterfactual(model, changes, trade_costs=fit, **options)


def same(first, second):
    np.testing.assert_allclose(first.frame["point"], second.frame["point"], atol=1e-8)


def test_a_derived_column_follows_and_acts_as_the_equivalent_trade_cost(fit):
    cost = 0.8 ** (fit.coefficients["log_distance"] / -4)
    through_distance = solve(hb.Change(scale={"distance": 0.8}, between=BLOC), fit)
    same(through_distance, solve(hb.Change(scale={"trade_cost": cost}, between=BLOC)))


def test_covariates_are_joined_from_the_estimates_table(fit):
    bare = DATA.frame[["origin", "destination", "year", "trade", "tariff"]].sample(
        frac=1, random_state=0
    )
    change = hb.Change(set={"agreement": 0}, where="distance > 2000")
    same(solve(change, fit, hb.Armington(bare, period=2003)), solve(change, fit))


def test_changes_apply_in_order_and_names_forgive_case():
    steps = [
        hb.Change(set={"tariff": 0.1}, between=[" alder", "ASH"]),
        hb.Change(scale={"tariff": "double"}, between=BLOC),
    ]
    same(solve(steps, double=2), solve(hb.Change(set={"tariff": 0.2}, between=BLOC)))


def test_a_value_that_reads_its_own_target_adds_to_earlier_changes():
    steps = [hb.Change(set={"tariff": f"tariff + {x}"}, between=BLOC) for x in (0.1, 0.25)]
    same(solve(steps), solve(hb.Change(set={"tariff": "tariff + 0.35"}, between=BLOC)))


def test_the_tariff_column_under_its_own_name_is_the_tariff():
    table = hb.read(DATA.frame.rename(columns={"tariff": "mfn"}), columns={"tariff": "mfn"})
    table = table.derive(log_mfn="log(1 + mfn)")
    fit = hb.ppml("trade ~ log_mfn | origin^year + destination^year + origin^destination", table)
    model, halved = hb.Armington(table, period=2003), solve(hb.Change(scale={"tariff": 0.5}))
    same(solve(hb.Change(set={"mfn": "mfn / 2"}), fit, model), halved)
    with pytest.warns(hb.HatbandWarning, match="leaves the model's tariff and its revenue alone"):
        solve(hb.Change(set={"log_mfn": 0}), fit, model)


def test_tariffs_that_only_the_estimate_has_are_not_taken_for_the_models(fit):
    model = hb.Armington(DATA.frame.drop(columns="tariff"), period=2003)
    effects = solve(hb.Change(set={"tariff": "tariff / 2"}), fit, model)
    assert (effects.frame["point"] == 0).all()
    assert "has no tariff column, so every tariff starts from 0" in effects.warnings[0]


def test_selections_may_be_arrays_and_changes_may_be_described():
    change = hb.Change(set={"tariff": 0}, between=DATA.frame["origin"][:12], description="A deal")
    assert str(change) == "A deal (set tariff to 0 between Alder, Ash)"
    with pytest.raises(hb.InputError, match="a condition in quotes"):
        hb.Change(set={"tariff": 0}, where=DATA.frame["distance"] > 1)


def test_a_lag_changes_together_with_its_source():
    lagged = DATA.frame["agreement"].shift(36, fill_value=0)
    table = DATA.assign("phased", lagged, ("agreement",))
    fit = hb.ppml("trade ~ agreement + phased | origin^year + destination^year", table)
    both = solve(hb.Change(set={"agreement": 0, "phased": 0}), fit)
    cost = (
        f"exp(({fit.coefficients.iloc[0]} * agreement + {fit.coefficients.iloc[1]} * phased) / 4)"
    )
    same(both, solve(hb.Change(scale={"trade_cost": cost}), fit))


def test_a_category_that_the_data_lack_is_refused():
    fit = hb.ppml("trade ~ i(agreement) + log(1+tariff) | origin + destination", DATA)
    with pytest.raises(hb.InputError, match="none of them is 2"):
        solve(hb.Change(set={"agreement": 2}), fit)
    spaced = solve(hb.Change(set={"agreement": 1}), fit, x="trade_costs.`log(1 + tariff)`")
    assert spaced.parameters["point"][1] == fit.coefficients.iloc[1]


def test_scaling_a_log_and_a_fit_without_fixed_effects_warn():
    fit = hb.ppml("trade ~ log_distance", DATA)
    warnings = " ".join(solve(hb.Change(scale={"log_distance": 0.99}, between=BLOC), fit).warnings)
    assert "looks like a log" in warnings
    assert "has no fixed effects" in warnings


def test_a_shock_reaches_the_regions_that_its_table_leaves_out():
    some = pd.DataFrame({"region": BLOC, "growth": [1.1, 1.2]})
    model, everywhere = hb.Armington(DATA, period=2003, regions=some), {"population": 1.1}
    same(solve(hb.Change(scale=everywhere), model=model), solve(hb.Change(scale=everywhere)))
    with pytest.raises(hb.InputError, match="makes it nan at region Aspen"):
        solve(hb.Change(scale={"population": "growth"}), model=model)


def test_an_offset_follows_a_change():
    formula = "trade ~ log_distance | origin^year + destination^year"
    change = hb.Change(scale={"distance": 0.9}, between=BLOC)
    same(*(solve(change, hb.ppml(formula, DATA, offset=o)) for o in (None, "-log(distance)")))


@pytest.mark.parametrize(
    ("outcome", "doubted"),
    [("trade", True), ("log10(trade)", True), ("log(trade)", False), ("y", False)],
)
def test_a_linear_fit_must_be_in_natural_logs(outcome, doubted):
    fit = hb.ols(f"{outcome} ~ agreement | origin + destination", DATA.derive(y="log(trade)"))
    warnings = solve(hb.Change(set={"agreement": 0}), fit).warnings
    assert any("natural log" in text for text in warnings) == doubted


def test_an_uncertain_value_reaches_its_own_draw(fit):
    change = hb.Change(scale={"distance": "cut"}, between=BLOC)
    draws = solve(change, fit, cut=hb.Uniform(0.5, 0.9), draws=5).draws.isel(draw=3)
    slope = float(draws["estimate_trade_costs"].sel(trade_costs_term="log_distance"))
    alone = solve(
        hb.Change(scale={"trade_cost": float(draws["cut"]) ** (slope / -4)}, between=BLOC)
    )
    expected = alone.frame.query("outcome == 'welfare'")["point"]
    np.testing.assert_allclose(draws["welfare"][0], expected, atol=1e-8)


def test_a_value_by_region_reaches_its_region():
    growth = hb.Each({"Ash": 1.1}, otherwise=1)
    by_label = solve(hb.Change(scale={"productivity": "growth"}), growth=growth)
    same(by_label, solve(hb.Change(scale={"productivity": 1.1}, region="Ash")))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scale": {"trade_cost": 1.1}, "origin": "Ash"}, "also applies to sales within Ash"),
        ({"set": {"tariff": 25}, "between": BLOC}, "for 25%, write 0.25"),
        ({"set": {"trade_cost": 0.1}, "between": BLOC}, "cuts it by 90%"),
        ({"set": {"productivity": 0.1}, "region": "Ash"}, "cuts it by 90%"),
        ({"set": {"tariff": 0}, "where": "origin in ['Alder', 'Ashh']"}, "no row has 'Ashh'"),
    ],
)
def test_likely_slips_warn(change, message):
    model = hb.Armington(DATA, period=2003, deficits="purged")
    with pytest.warns(hb.HatbandWarning, match=message):
        solve(hb.Change(**change), model=model)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({}, "needs set, scale or add"),
        ({"set": {"agreement": 0}, "scale": {"agreement": 2}}, "both sets and scales"),
        ({"set": {"tariff": float("nan")}}, "must be a finite number"),
        ({"set": {"agreemnt": 0}}, "Did you mean 'agreement'"),
        ({"set": {"expected": 0}}, "neither a shock of the model nor a covariate"),
        ({"set": {"one": 0}}, "the term 'one', which has no coefficient"),
        ({"set": {"agreement": 0}, "between": ["Ash"]}, "two regions or more"),
        ({"set": {"agreement": 0}, "origin": ["Aldr"]}, "Did you mean 'Alder'"),
        ({"set": {"agreement": 0}, "where": "distance < 0"}, "selects no row"),
        ({"set": {"agreement": 0}, "where": "distance"}, "true or false"),
        ({"set": {"agreement": 0}, "region": "Ash"}, "between, region with partners"),
        ({"scale": {"productivity": 2}, "origin": "Ash"}, "varies by region"),
        ({"scale": {"trade_cost": -1}}, "'trade_cost' must be above 0.*origin Alder"),
        ({"scale": {"distance": 0}}, "'log_distance' is missing or not finite"),
        ({"scale": {"distance": 2, "log_distance": 2}}, "derived from 'distance'"),
        ({"set": {"tariff": "proposal"}}, "neither a column nor a parameter"),
        ({"set": {"tariff": "origin"}}, "holds text"),
    ],
)
def test_bad_changes_are_explained(fit, change, message):
    with pytest.raises(hb.InputError, match=message):
        solve(hb.Change(**change), fit)
