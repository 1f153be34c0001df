import inspect

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hatband as hb
from hatband.estimation.fulfillment.costs import set_estimate
from hatband.estimation.fulfillment.swap_groups import SHIFTERS, TERMS, trade_offs
from hatband.estimation.inference.moment_inequalities import Inequalities
from hatband.fulfillment import (
    facility_labor,
    mode_demand,
    network_costs,
    order_flows,
    simulate_rollout,
)

LABOR = {
    "availability": 0.5,
    "labor_elasticity": 0.5,
    "fulfillment_labor": 180,
    "sortation_labor": 40,
}
COSTS = np.array([0.34, -0.5, 1])
KNOWN = {"demand": {"sigma": 2.5}, "labor": LABOR, "margin": 0.1, "order_value": 30}
LIMITS = {"distance_cost": [0, 3], "sortation_cost": [-3, 3], "density_cost": [0, 9]}


def simulated(noise):
    world = simulate_rollout(counties=60, facilities=56, years=5, noise=noise, seed=1)
    frames = {name: table.frame for name, table in world.items()}
    return frames, frames.pop("employment")


@pytest.fixture(scope="module")
def exact():
    return simulated(0)


@pytest.fixture(scope="module")
def noisy():
    return simulated(0.1)


@pytest.fixture(scope="module")
def costs(exact):
    return network_costs(**exact[0], **KNOWN, limits=LIMITS)


def test_the_ten_ratios_of_table_one_follow_from_its_means():
    printed = [  # the signs that choose the group, its two means, and the bound as printed
        ({"tax": 1, "mean_distance": -1, "gross_profit": -13.30, "distance": -93.60}, "0.14"),
        ({"tax": -1, "mean_distance": 1, "gross_profit": 37.10, "distance": 140.19}, "0.26"),
        (
            {"input_prices": 1, "mean_distance": -1, "gross_profit": -5.94, "distance": -82.68},
            "0.07",
        ),
        (
            {"input_prices": -1, "mean_distance": 1, "gross_profit": 7.60, "distance": 128.21},
            "0.06",
        ),
        ({"tax": 1, "sorted_share": 1, "gross_profit": -30.92, "sortation": 36.22}, "0.85"),
        ({"tax": -1, "sorted_share": -1, "gross_profit": 34.10, "sortation": -16.36}, "2.08"),
        ({"input_prices": 1, "sorted_share": 1, "gross_profit": -3.51, "sortation": 20.44}, "0.17"),
        (
            {"input_prices": -1, "sorted_share": -1, "gross_profit": 4.58, "sortation": -16.81},
            "0.27",
        ),
        ({"mean_distance": -1, "density": 24.17, "distance": -71.97}, "0.336"),
        ({"mean_distance": 1, "density": -33.44, "distance": 108.97}, "0.307"),
    ]
    swaps = pd.DataFrame([row for row, _ in printed], columns=[*TERMS, *SHIFTERS]).fillna(0.0)
    table, members = trade_offs(swaps, similar=0.5, sharpen=False)
    np.testing.assert_array_equal(members, np.eye(10))
    for bound, (_, text) in zip(table["bound"], printed, strict=True):
        assert f"{bound:.{len(text) - 2}f}" == text
    assert list(table["side"]) == ["lower", "upper"] * 5
    assert list(table["crossing"][::2]) == ["no", "yes", "no", "no", "yes"]


def test_without_noise_demand_and_labor_are_exact(exact):
    tables, employment = exact
    demand = mode_demand(tables["spending"])
    assert demand.coefficients.to_dict() == pytest.approx({"tax_gap": -1.5, "sigma": 2.5})
    tastes = demand.details["tastes"].query("year == 2018").pivot(index="county", columns="mode")
    np.testing.assert_allclose(tastes["taste"].eval("retailer / untaxed_rivals"), 0.035 / 0.02)
    labor = facility_labor(employment, **tables, order_value=30)
    assert labor.coefficients.to_dict() == pytest.approx(LABOR, rel=1e-5)


def test_demand_agrees_with_dummies_and_sigma_moves_with_the_coefficient(noisy):
    import statsmodels.formula.api as smf

    spending = noisy[0]["spending"]
    rows = spending.merge(spending.query("mode == 'offline'"), on=["county", "year", "state"])
    rows = rows.query("mode_x != 'offline'").eval(
        "y = log(spending_x / spending_y)\ngap = log((1 + tax_x) / (1 + tax_y))"
    )
    peer = smf.ols("y ~ gap + county + mode_x * C(year)", rows).fit()
    fit = mode_demand(spending)
    assert fit.coefficients["tax_gap"] == pytest.approx(peer.params["gap"])
    assert fit.clusters == {"state": 30}
    assert mode_demand(spending, errors="jackknife").se["sigma"] > fit.se["sigma"]
    np.testing.assert_allclose(fit.draw(20).sum(axis=1), 1, atol=1e-6)


def test_demand_accounts_for_bad_rows(noisy):
    spending = noisy[0]["spending"].copy()
    with pytest.raises(hb.InputError, match="no 'offline' row"):
        mode_demand(spending[1:])
    with pytest.raises(hb.InputError, match="already has a row"):
        mode_demand(pd.concat([spending, spending[:1]]))
    with pytest.raises(hb.InputError, match="tax coefficient cannot be estimated"):
        mode_demand(spending.assign(tax=0.05))
    with pytest.raises(hb.InputError, match="percent"):
        mode_demand(spending.assign(tax=100 * spending["tax"]))
    spending.loc[500, "spending"] = 0
    assert list(mode_demand(spending).dropped["row"]) == [500]


def test_labor_errors_are_the_jackknife(noisy):
    tables, employment = noisy
    fit = facility_labor(employment, **tables, order_value=30, availability=0.5)
    flows = {
        year: order_flows(**tables, availability=0.5, order_value=30, period=year)[
            "facilities"
        ].frame
        for year in employment["year"].unique()
    }
    rows = employment.merge(pd.concat(flows, names=["year"]).reset_index(level=0))
    x = np.c_[np.log(rows["orders"] / 1e6), pd.get_dummies(rows["kind"]).to_numpy(float)]
    y = np.log(rows["employees"].to_numpy())
    whole = np.linalg.lstsq(x, y)[0]
    kept = [rows["facility"] != name for name in rows["facility"].unique()]
    errors = np.sqrt(sum((np.linalg.lstsq(x[k], y[k])[0] - whole) ** 2 for k in kept))
    np.testing.assert_allclose(fit.coefficients, [whole[0], *np.exp(whole[1:])])
    np.testing.assert_allclose(fit.se, errors * [1, *np.exp(whole[1:])])


def test_labor_recovers_the_truth_and_accounts_for_rows(noisy):
    tables, employment = noisy
    employment = employment.assign(employees=employment["employees"].mask(employment.index == 3))
    fit = facility_labor(employment, **tables, order_value=30)
    assert (np.abs(fit.coefficients - pd.Series(LABOR)) < 3 * fit.se).all()
    np.testing.assert_allclose(fit.draw(4000).std(), fit.se, rtol=0.1)
    assert fit.dropped.to_numpy().tolist() == [[3, "missing employees"]]
    with pytest.raises(hb.InputError, match="at least 6"):
        facility_labor(employment[:4], **tables, order_value=30)


def test_availability_at_the_end_of_its_range_is_refused(exact):
    tables = exact[0]
    built = order_flows(**tables, availability=1e-4, order_value=30, period=2018)[
        "facilities"
    ].frame
    employment = built.assign(year=2018, employees=built["orders"] ** 0.5)
    with pytest.raises(hb.ComputationError, match=r"ignore distance.*availability = 0\.01"):
        facility_labor(employment, **tables, order_value=30)


def test_a_swap_is_the_discounted_difference_in_flows(exact, costs):
    tables, swaps = exact[0], costs.details["swaps"]
    built = tables["facilities"].set_index("facility")
    years = built["opened"].reindex(swaps["late"]).to_numpy() - built["opened"].reindex(
        swaps["early"]
    )
    swap = swaps[(swaps["tax"] == 0) & (swaps["distance"] != 0) & (years.to_numpy() == 2)].iloc[0]
    pair = [swap["early"], swap["late"]]
    other = built.copy()
    other.loc[pair, "opened"] = built.loc[pair[::-1], "opened"].to_numpy()

    def miles(facilities, year, capacity=None):
        args = tables["counties"], tables["spending"], facilities.reset_index()
        rows = order_flows(*args, availability=1, order_value=30, period=year)["facilities"].frame
        sizes = rows.join(built["square_feet"], on="facility").query("kind == 'fulfillment'")
        mean = sizes.groupby("cluster")["square_feet"].sum().mean()
        availability = 0.5 * mean / (capacity or mean)  # holds K̄ at the observed network's
        rows = order_flows(*args, availability=availability, order_value=30, period=year)[
            "counties"
        ]
        return rows.frame.eval("orders * miles / 100").sum(), mean

    expected = 0
    for year in range(*built.loc[pair, "opened"]):
        observed, capacity = miles(built, year)
        expected += 0.95 ** (year - 2014) * (observed - miles(other, year, capacity)[0])
    assert swap["distance"] == pytest.approx(expected)


def test_the_true_costs_lie_in_the_set_and_the_set_in_the_region(costs):
    swaps = costs.details["swaps"]
    assert (swaps[list(TERMS)] @ np.r_[1, -COSTS]).min() > -1
    found, region = costs.details["identified_set"], costs.summary()
    assert ((found["low"] <= COSTS) & (found["high"] >= COSTS)).all()
    assert ((region["low"] <= found["low"]) & (found["high"] <= region["high"])).all()
    assert list(costs.details["accepts"](np.array([COSTS, [2.9, 0, 0]]))) == [True, False]
    points = costs.draw(60)
    assert costs.uncertainty == "set"
    assert costs.details["accepts"](points.to_numpy()).all()
    np.testing.assert_allclose(points[:6].agg(["min", "max"]).T, region[["low", "high"]])


def test_error_in_demand_widens_the_region(exact, costs):
    vague = hb.Estimate(
        method="",
        coefficients=pd.Series({"sigma": 2.5}),
        covariance=pd.DataFrame(1.0, ["sigma"], ["sigma"]),
        n=1,
    )
    wider = network_costs(**exact[0], **KNOWN | {"demand": vague}, limits=LIMITS)
    cloud = np.random.default_rng(0).uniform(*np.array(list(LIMITS.values())).T, (4000, 3))
    assert wider.details["accepts"](cloud).sum() > costs.details["accepts"](cloud).sum()


def test_a_band_covers_the_whole_region_and_says_so(exact, costs):
    model = hb.Fulfillment(**exact[0], period=2018)
    fixed = {"sigma": 2.5, "margin": 0.1, "order_value": 30, "sortation_cost": 0, "density_cost": 1}

    def shipping(**values):
        found = hb.counterfactual(
            model, hb.Change(set={"uniform_tax": 1}), **LABOR, **fixed, **values
        )
        return found.frame.set_index("outcome").loc["total_shipping_cost"]

    band = shipping(estimates={"costs": costs}, distance_cost="costs.distance_cost", draws=12)
    ends = (
        costs.summary().loc["distance_cost", ["high", "low"]] * shipping(distance_cost=1)["point"]
    )
    assert band["band"] == "set"
    np.testing.assert_allclose(band[["low", "high"]].astype(float), ends, atol=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"margin": 10}, "margin must be a fraction"),
        ({"limits": {"distance": [0, 1]}}, "Did you mean 'distance_cost'"),
        ({"limits": {"distance_cost": [1, 0]}}, "a low and a high"),
        ({"labor": {"availability": 1}}, "labor lacks labor_elasticity"),
        ({"similar": 0.001}, "too few to bound"),
    ],
)
def test_bad_options_are_refused(exact, options, message):
    with pytest.raises(hb.InputError, match=message):
        network_costs(**exact[0], **KNOWN | options)


def test_rollouts_that_cannot_be_swapped_are_refused(exact):
    tables, employment = exact
    with pytest.raises(hb.InputError, match="skips 2016"):
        network_costs(**tables | {"spending": tables["spending"].query("year != 2016")}, **KNOWN)
    late = tables["facilities"].query("opened > 2014")
    with pytest.raises(hb.InputError, match="no fulfilment centre open in 2014"):
        network_costs(**tables | {"facilities": late}, **KNOWN)
    labor = facility_labor(employment, **tables, order_value=40)
    with pytest.raises(hb.InputError, match="order_value is 30 here but was 40"):
        network_costs(**tables, **KNOWN | {"labor": labor})


def between(low, high, error=0.1):
    """One parameter with a lower and perhaps an upper bound, measured with independent errors."""
    means = np.array([[-low, -1.0], [high, 1.0]])[: 1 + (high < np.inf)]
    errors = error * np.eye(len(means))[:, :, None] * [1, 0]
    moments = Inequalities(means, errors, 100, np.array([[-np.inf, np.inf]]))
    return set_estimate(moments, ["cost"], 100)


def test_distant_bounds_each_get_a_one_sided_interval():
    fit, reach = between(1, 3), 0.1 * stats.norm.ppf(0.95)
    np.testing.assert_allclose(fit.details["identified_set"], [[1, 3]])
    np.testing.assert_allclose(fit.intervals["cost"], [(1 - reach, 3 + reach)], atol=1e-3)
    assert fit.coefficients["cost"] == pytest.approx(2)


def test_crossing_bounds_are_reported_as_crossing():
    fit, reach = between(1.1, 1), 0.1 * stats.norm.ppf(np.sqrt(0.95))
    assert fit.details["identified_set"] is None
    assert fit.statistics["Bounds cross"] == "yes"
    assert "cross" in fit.caveats[0]
    assert fit.coefficients["cost"] == pytest.approx(1.05)
    np.testing.assert_allclose(fit.intervals["cost"], [(1.1 - reach, 1 + reach)], atol=0.01)


def test_an_empty_or_unbounded_region_gives_no_band():
    empty, endless = between(2, 1), between(1, np.inf)
    assert empty.summary()[["low", "high"]].isna().all(axis=None)
    assert "rejected" in empty.caveats[0]
    assert endless.intervals["cost"][0][1] == endless.details["identified_set"].iloc[0, 1] == np.inf
    for fit, word in ((empty, "empty"), (endless, "unbounded")):
        with pytest.raises(hb.ComputationError, match=word):
            fit.draw(5)


def test_a_retailer_without_sortation_has_no_sortation_terms(exact):
    tables = exact[0] | {"facilities": exact[0]["facilities"].query("kind == 'fulfillment'")}
    employment = exact[1][exact[1]["facility"].isin(tables["facilities"]["facility"])]
    labor = facility_labor(employment, **tables, order_value=30, availability=0.5)
    costs = network_costs(**tables, **KNOWN | {"labor": labor})
    assert labor.terms == ["labor_elasticity", "fulfillment_labor"]
    assert costs.terms == ["distance_cost", "density_cost"]
    assert list(costs.omitted) == ["sortation_cost"]
    values = {**labor.coefficients, **costs.coefficients, "availability": 0.5, "sigma": 2.5}
    model = hb.Fulfillment(**tables, period=2018, runs=1)
    change = hb.Change(set={"uniform_tax": 1, "reoptimize": 1})
    found = hb.counterfactual(model, change, draws=0, margin=0.1, order_value=30, **values).frame
    assert not found.query("outcome == 'sortation_centers'")["point"].any()


def test_an_employment_panel_needs_dated_spending(exact):
    tables, employment = exact
    undated = tables | {"spending": tables["spending"].query("year == 2018").drop(columns="year")}
    with pytest.raises(hb.InputError, match=r"covers 3 years.*no period column"):
        facility_labor(employment, **undated, order_value=30)
    labor = facility_labor(employment.query("year == 2018"), **undated, order_value=30)
    assert labor.coefficients.to_dict() == pytest.approx(LABOR, rel=1e-5)


def test_labor_records_the_settings_that_the_model_must_share(exact):
    tables, employment = exact
    settings = facility_labor(employment, **tables, order_value=30).details["settings"]
    defaults = inspect.signature(hb.Fulfillment).parameters
    radii = ("cluster_miles", "delivery_miles", "feeder_miles")
    assert settings == {"order_value": 30} | {name: defaults[name].default for name in radii}
