import itertools
import pickle

import numpy as np
import pandas as pd
import pytest

import hatband as hb
from hatband.model.fulfillment.order_flows import Radii
from hatband.model.fulfillment.profit import Economics, Firm
from hatband.model.fulfillment.rollout import Rollout
from hatband.model.fulfillment.search import Search

VALUES = {
    "sigma": 2.5,
    "margin": 0.15,
    "order_value": 30,
    "availability": 1.0,
    "labor_elasticity": 0.5,
    "fulfillment_labor": 180,
    "sortation_labor": 40,
    "distance_cost": 0.34,
    "sortation_cost": -0.5,
    "density_cost": 1.0,
}
MODES = ["offline", "retailer", "taxed", "untaxed"]
UNIFORM = hb.Change(set={"uniform_tax": 1})
ANEW = hb.Change(set={"uniform_tax": 1, "reoptimize": 1})


def world(seed=0, count=24, sites=6):
    """Counties in four states, one warehouse with sortation in the first, and candidate sites."""
    random = np.random.default_rng(seed)
    east = (np.arange(count) % 4 + random.random(count)) * 5
    counties = pd.DataFrame(
        {
            "county": [f"c{i:03d}" for i in range(count)],
            "state": [f"S{i % 4}" for i in range(count)],
            "lat": random.uniform(35, 42, count),
            "lon": east - 105,
            "wage": random.lognormal(10.3, 0.2, count),
            "rent": random.uniform(3, 8, count),
            "density": random.lognormal(6, 0.5, count),
        }
    )
    rate = random.uniform(0.02, 0.09, 4)[np.arange(count) % 4]
    tax = np.array([rate, rate * (counties["state"] == "S0"), rate, 0 * rate])
    spent = np.c_[[0.9, 0.04, 0.03, 0.03]] * random.lognormal(0, 0.4, (4, count)) * 6e11 / count
    spending = pd.DataFrame(
        {
            "county": np.tile(counties["county"], 4),
            "mode": np.repeat(MODES, count),
            "spending": spent.ravel(),
            "tax": tax.ravel(),
        }
    )
    facilities = counties.iloc[[0, 0]].assign(
        kind=["fulfillment", "sortation"], square_feet=[8e5, 3e5]
    )
    tables = {"counties": counties, "spending": spending, "facilities": facilities}
    return tables | {"sites": counties.iloc[1:sites]}


def effects(tables, change, draws=0, workers=1, options=None, **values):
    model = hb.Fulfillment(**tables, **{"runs": 2, **(options or {})})
    return hb.counterfactual(model, change, draws=draws, workers=workers, **VALUES | values)


def points(found, outcome):
    return found.frame.query("outcome == @outcome")["point"].to_numpy()


def search_in(tables, most):
    counties, spending, facilities, sites = tables.values()
    market = Rollout(counties, spending, facilities, Radii(), candidates=sites).market(None)
    return Search(Firm(market, Economics(**VALUES)), np.array([8e5, 3e5]), most)


@pytest.mark.parametrize("sigma", [0.6, 2.5])
def test_a_uniform_tax_matches_the_equations_in_levels(sigma):
    tables = world()
    spent, tax = (
        tables["spending"][name].to_numpy().reshape(4, -1) for name in ("spending", "tax")
    )
    tastes = spent / spent[0] / ((1 + tax) / (1 + tax[0])) ** (1 - sigma)
    was, now = (tastes * (1 + rate) ** (1 - sigma) for rate in (tax, tax[0]))
    budget = spent.sum(axis=0)
    variation = budget * (was.sum(axis=0) / now.sum(axis=0)) ** (1 / (sigma - 1)) - budget
    sales = [spent / (1 + tax), budget * now / now.sum(axis=0) / (1 + tax[0])]
    counties = tables["counties"]
    north, east = np.radians(counties[["lat", "lon"]].to_numpy().T)
    cosine = np.sin(north) * np.sin(north[0]) + np.cos(north) * np.cos(north[0]) * np.cos(
        east - east[0]
    )
    miles = 3958.7613 * np.arccos(cosine.clip(max=1))

    def profit(sold):
        orders = sold / 30
        handled = orders[miles <= 150].sum()
        staff = 180 * (orders.sum() / 1e6) ** 0.5 + 40 * (handled / 1e6) ** 0.5
        return (
            0.15 * sold.sum()
            - 0.34 * orders @ miles / 100
            + 0.5 * handled
            - staff * counties["wage"][0]
        )

    found = effects(tables, UNIFORM, sigma=sigma)
    np.testing.assert_allclose(points(found, "county_compensating_variation"), variation)
    revenue = (sales[1] * tax[0] - sales[0] * tax).reshape(4, -1, 4).sum(axis=(0, 1))
    np.testing.assert_allclose(points(found, "tax_revenue"), revenue)
    gain = profit(sales[1][1]) - profit(sales[0][1])
    assert points(found, "total_profit")[0] == pytest.approx(gain, rel=1e-6)
    assert (points(found, "consumer_welfare") < 0).all()
    assert not points(found, "facilities").any()
    uses = ("tax_revenue", "sales", "rival_sales", "offline_sales")
    assert np.abs(sum(points(found, name) for name in uses)).max() < 1e-12 * budget.sum()


def test_unit_elasticity_is_the_limit():
    exact, near = (effects(world(), UNIFORM, sigma=s).frame["point"] for s in (1, 1 + 1e-9))
    np.testing.assert_allclose(exact, near, rtol=1e-6, atol=100)  # among billions


@pytest.mark.parametrize("network", ["observed", "optimal"])
@pytest.mark.parametrize("shock", [{"uniform_tax": 0}, {"reoptimize": 1}])
def test_no_policy_means_no_change(shock, network):
    found = effects(
        world(), hb.Change(set=shock), 4, options={"network": network}, sigma=hb.Uniform(2, 3)
    )
    assert not found.frame[["point", "low", "high"]].to_numpy().any()


def test_results_ignore_row_order_and_follow_the_unit_of_money():
    tables, base = world(), effects(world(), ANEW).frame
    shuffled = {name: frame.sample(frac=1, random_state=1) for name, frame in tables.items()}
    np.testing.assert_allclose(effects(shuffled, ANEW).frame["point"], base["point"], rtol=1e-9)
    tables["counties"][["wage", "rent"]] /= 1000
    tables["spending"]["spending"] /= 1000
    money = {k: v / 1000 for k, v in VALUES.items() if k.endswith(("_cost", "_value"))}
    scaled = effects(tables, ANEW, **money).frame["point"] * np.where(
        base["unit"] == "value", 1e3, 1
    )
    np.testing.assert_allclose(scaled, base["point"], rtol=1e-7)


def test_a_uniform_tax_spreads_the_network_and_both_are_mapped():
    found = effects(world(), ANEW, margin=0.4)
    sites = next(each.frame for each in found.exhibits if each.kind == "sites")
    states = sites.groupby("group")["region"].nunique()
    assert states["Scenario"] > states["Best under nexus"]
    assert points(found, "total_shipping_distance")[0] < 0
    stuck = effects(world(), UNIFORM, options={"network": "optimal"}, margin=0.4)
    assert points(stuck, "total_profit")[0] < points(found, "total_profit")[0] < 0


def test_regional_shocks_stay_in_their_region():
    found = effects(world(), hb.Change(set={"uniform_tax": 1}, region=["S2"]))
    np.testing.assert_array_equal(points(found, "consumer_welfare") < 0, [0, 0, 1, 0])
    tables = world()
    found = effects(tables, hb.Change(set={"tax": 0}, region=["S1"]))
    paid = tables["spending"].eval("spending * tax / (1 + tax)").to_numpy()[1::4].sum()
    np.testing.assert_allclose(points(found, "tax_revenue"), [0, -paid, 0, 0])
    found = effects(tables, hb.Change(scale={"rent": 0}, region=["S0"]))
    assert points(found, "total_profit")[0] == pytest.approx(11e5 * tables["counties"]["rent"][0])


def test_a_first_tax_is_collected_as_it_is_elsewhere():
    tables = world()
    tables["spending"].loc[1::4, "tax"] = 0.0
    found = effects(tables, hb.Change(set={"tax": 0.05}, region=["S1"]), sigma=1)
    taxed = tables["spending"][1::4].query("mode in ['offline', 'taxed']")["spending"].sum()
    assert points(found, "total_tax_revenue")[0] == pytest.approx(taxed * 0.05 / 1.05)


def test_draws_depend_on_the_seed_alone():
    one, two = (
        effects(world(), ANEW, 10, workers, distance_cost=hb.Uniform(0.1, 1)) for workers in (1, 2)
    )
    pd.testing.assert_frame_equal(one.frame, two.frame, check_exact=True)
    assert (one.frame["high"] > one.frame["low"]).any()
    assert pickle.loads(pickle.dumps(one.model)).axes == one.model.axes


def test_doubtful_inputs_are_flagged():
    tables = world()
    assert "makes a loss" in " ".join(effects(tables, UNIFORM, order_value=0.03).warnings)
    assert "most_at_site" in " ".join(effects(tables, ANEW, options={"most_at_site": 1}).warnings)
    with pytest.raises(hb.InputError, match="reoptimize must be 0 or 1"):
        effects(tables, hb.Change(set={"reoptimize": 0.5}))
    with pytest.raises(hb.InputError, match="floor space free"):
        effects(tables, UNIFORM, density_cost=-100)
    tables["spending"].loc[tables["spending"]["mode"] == "retailer", "tax"] = 0.0
    assert "has a facility in S0" in hb.Fulfillment(**tables).warnings[0]


def test_the_search_finds_the_exhaustive_optimum():
    choices = [(0, 0), (1, 0), (1, 1), (2, 0), (2, 1)]
    every = np.array(list(itertools.product(choices, repeat=6)), dtype=np.int16).transpose(0, 2, 1)
    hits = 0
    for seed in range(20):
        search = search_in(world(seed), most=2)
        found = search.optimize(every[3125], 4, seed, hb.Workers(1))
        hits += search.profit(found)[0] == pytest.approx(search.profit(every).max(), rel=1e-12)
    assert hits >= 19


def test_learning_beats_chance_and_the_search_beats_greedy():
    search, random = search_in(world(count=80, sites=40), most=12), np.random.default_rng(0)
    guesses = search.allowed(random.poisson(0.25, (2000, 2, 40)).astype(np.int16))
    learnt = search.learn(np.array([10.0, 5.0]), random)
    assert search.profit(learnt[None])[0] > search.profit(guesses).max()
    found = search.optimize(guesses[0], 2, 0, hb.Workers(1))
    assert search.profit(found)[0] >= search.profit(search.greedy()[None])[0]
    assert (found[:, 1] <= np.minimum(found[:, 0], 1)).all()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (hb.Change(set={"uniform_tax": 0.07}), "a switch and not a rate"),
        (hb.Change(set={"uniform_tax": 1}, scale={"wage": 0.9}, region="S2"), "no facility in S2"),
    ],
)
def test_a_shock_that_does_less_than_it_seems_is_named(change, words):
    assert words in " ".join(effects(world(), change).warnings)


def test_an_hourly_wage_is_noticed():
    tables = world()
    assert "The wage is for a year" not in " ".join(hb.Fulfillment(**tables).warnings)
    tables["counties"] = tables["counties"].assign(wage=15.0)
    assert "The wage is for a year" in " ".join(hb.Fulfillment(**tables).warnings)
