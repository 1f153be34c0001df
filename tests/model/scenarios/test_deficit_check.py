import itertools

import numpy as np
import pandas as pd
import pytest

import hatband as hb
from hatband.model.scenarios.deficit_check import is_driven

REGIONS, ABROAD = list("ABC"), "origin != destination"
FLOWS = np.array([[60.0, 9, 5], [12, 80, 7], [6, 4, 40]])
NETWORK = {
    "substitution_elasticity": 4,
    "advertising_labor_share": 0.6,
    "buyer_search_curvature": 2.5,
    "supplier_search_curvature": 2.5,
    "buyer_matching_elasticity": 0.3,
    "supplier_matching_elasticity": 0.3,
    "labor_share": 0.4,
}


def table(flows=FLOWS):
    pairs = pd.DataFrame(itertools.product(REGIONS, REGIONS), columns=["origin", "destination"])
    return pairs.assign(value=flows.ravel())


def solve(kind, rule, factor, flows=FLOWS, **given):
    shocks, rows = ["trade_cost"], table(flows)
    if kind == "armington":
        model, given = hb.Armington(rows, deficits=rule), {"trade_elasticity": 4} | given
    elif kind == "input_output":
        model = hb.InputOutput(rows.assign(sector="goods"), deficits=rule)
        given = {"trade_elasticity": 4}
    elif kind == "production_network":
        model, given = hb.ProductionNetwork(rows, deficits=rule), NETWORK
    else:
        goods, regions = rows.assign(sector="goods"), pd.DataFrame({"region": REGIONS})
        model = hb.Ecommerce(
            goods,
            goods.assign(value=goods["value"] / 10),
            regions.assign(sector="goods", value=1.3 * flows.sum(axis=0)),
            regions.assign(services=30.0, non_employment=0.3),
            deficits=rule,
        )
        shocks = ["wholesale_cost", "shipping_cost"]
        given = {"retailer_elasticity": 4, "trade_elasticity": 4}
        given |= {"labor_supply_elasticity": 2, "structures_share": 0.2}
    change = hb.Change(scale=dict.fromkeys(shocks, factor), where=ABROAD)
    return hb.counterfactual(model, change, workers=1, **given)


def doubts(found):
    return [text for text in found.warnings if "deficit" in text]


def figure(found, outcome, region):
    return found.frame.set_index(["outcome", "region"])["point"][outcome, region]


@pytest.mark.parametrize(
    ("kind", "rule", "cost"),
    [
        ("armington", "additive", 4),
        ("armington", "multiplicative", 20),
        ("input_output", "additive", 4),
        ("input_output", "multiplicative", 20),
        ("production_network", "additive", 20),
        ("production_network", "multiplicative", 20),
        ("ecommerce", "additive", 20),
    ],
)
def test_a_rule_that_takes_over_is_reported_with_the_purged_figure(kind, rule, cost):
    assert not doubts(solve(kind, rule, 1.05))
    found, purged = solve(kind, rule, cost), solve(kind, "purged", cost)
    (warning,), (listed,) = doubts(found), [e for e in found.exhibits if "deficit" in e.name]
    region, outcome = listed.frame.iloc[0][["region", "outcome"]]
    ruled, without = (figure(each, outcome, region) for each in (found, purged))
    assert f"{region} {ruled:+.2f}% against {without:+.2f}%" in warning
    assert not doubts(purged)


def test_the_purged_figure_near_autarky_is_the_closed_form():
    flows = FLOWS + FLOWS.T
    flows[0, 1] += 3
    (listed,) = solve("armington", "multiplicative", 1e6, flows).exhibits
    closed = pd.Series(100 * ((np.diag(flows) / flows.sum(axis=0)) ** 0.25 - 1), REGIONS)
    expected = closed[listed.frame["region"]].to_numpy()
    assert listed.frame["purged, %"].to_numpy() == pytest.approx(expected, abs=0.4)


def test_a_band_whose_edge_the_rule_drives_is_reported():
    found = solve("armington", "additive", "cost", cost=hb.Uniform(1.0, 3.6), draws=100)
    assert "edge of the bands" in doubts(found)[0]


def test_a_failure_recommends_purging_only_because_that_solves():
    with pytest.raises(hb.ComputationError, match='solves with deficits = "purged", where welf'):
        solve("armington", "additive", 1e6)
    with pytest.raises(hb.ComputationError, match=r'draws failed.*solves with deficits = "purged"'):
        solve("armington", "additive", "cost", cost=hb.LogNormal(3, 4), draws=10)


def test_a_world_that_cannot_be_purged_is_never_recommended():
    one_way = FLOWS * [[1], [1], [0]] + np.diag([0, 0, 40])
    assert "no figure to compare" in doubts(solve("armington", "additive", 1.05, one_way))[0]
    with pytest.raises(hb.ComputationError, match='fails with deficits = "purged" too'):
        solve("armington", "additive", 1e6, one_way)
    with pytest.raises(hb.ComputationError, match='solves with deficits = "additive"'):
        solve("armington", "purged", 1.05, one_way)


@pytest.mark.parametrize(
    ("ruled", "purged", "driven"),
    [
        ([-5.5, -0.13, -0.9], [-5.6, 0.04, -0.4], []),
        ([-5.5, -4.4, 0.6], [-5.6, -2.1, -0.6], [1, 2]),
        ([-0.7, 0.1, 0.0], [-0.26, -0.05, 0.0], [0]),
        ([3.0, 8.7, 2.0], [3.1, 12.4, 2.0], []),
        ([-9.7, -7.4, -0.9], [-5.9, -4.2, -0.6], [0, 1]),
    ],
)
def test_only_gaps_that_change_the_reading_count(ruled, purged, driven):
    found = is_driven(np.array(ruled), np.array(purged), np.array([100, 1, 1]))
    assert np.flatnonzero(found).tolist() == driven
