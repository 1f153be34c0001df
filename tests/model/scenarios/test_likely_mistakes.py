"""Requests that can be computed, and that are not what a hurried user meant."""

from functools import cache

import numpy as np
import pytest

import hatband as hb
from hatband import Change

DATA = hb.simulate_world(regions=8).frame
FOREIGN = DATA["origin"] != DATA["destination"]
PAIR, ABROAD = ["Alder", "Ash"], "origin != destination"
TWO_WAY = " | origin^year + destination^year"
END, WAR = Change(set={"agreement": 0}), Change(set={"tariff": 0.25}, between=PAIR)
DEARER = Change(scale={"trade_cost": 1.1}, between=PAIR)


@cache
def fit(right="agreement + log(distance) + I(origin != destination)" + TWO_WAY):
    return hb.ppml(f"trade ~ {right}", DATA, errors="robust")


def said(changes, data=DATA, **given):
    model = hb.Armington(data, period=2006, deficits="purged")
    given = {"trade_elasticity": 4, "trade_costs": fit(), "draws": 0, "workers": 1} | given
    return " ".join(hb.counterfactual(model, changes, **given).warnings)


def test_ordinary_requests_get_no_warning():
    scenarios = {
        "end": END,
        "war": WAR,
        "nearer": Change(scale={"distance": 0.5}, where=ABROAD),
        "prohibitive": Change(scale={"trade_cost": 1000}, between=PAIR),
        "steep": Change(add={"tariff": 1.25}, between=PAIR),
        "stacked": [
            Change(add={"tariff": 0.1}, where=where) for where in (ABROAD, "tariff > 0.05")
        ],
    }
    assert said(scenarios, DATA.assign(distance=DATA["distance"] / 1.609)) == ""


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (Change(set={"tariff": 1.25}, between=PAIR), "for 25%, write 0.25"),
        (Change(set={"tariff": "1 + tariff"}, where=ABROAD), "not one plus the rate"),
        (Change(add={"tariff": -0.2}, between=PAIR), "which is a subsidy"),
        (Change(scale={"trade_cost": 10}, between=PAIR), "raises it by 900%"),
        (Change(scale={"productivity": "2 * trade_elasticity"}, region="Ash"), "by 700%"),
        (Change(add={"agreement": 1}, where=ABROAD), "takes agreement to 2"),
        (Change(set={"distance": "log(distance)"}, between=PAIR), "Check the unit"),
        (Change(set={"agreement": 0}, origin="Alder"), "in one direction only"),
        ([DEARER, DEARER], "twice on the same rows"),
        ({"a": DEARER, "b": [Change(extends="a"), DEARER]}, "extends brings it along"),
    ],
)
def test_a_slip_in_a_change_is_named(changes, words):
    assert words in said(changes)


@pytest.mark.parametrize("theta", [0.25, 400])
def test_an_inverse_or_a_percentage_is_no_elasticity(theta):
    assert "far from published" in said(WAR, trade_elasticity=theta)


def test_a_level_of_five_percent_is_questioned():
    assert "write 0.95" in said(WAR, trade_elasticity=hb.LogNormal(4, 0.1), level=0.05, draws=20)


def test_the_models_table_must_agree_with_the_estimates():
    assert "100 against 1" in said(END, DATA.assign(agreement=100 * DATA["agreement"]))
    swapped = DATA.rename(columns={"origin": "destination", "destination": "origin"})
    assert "are swapped" in said(END, swapped)
    early = hb.ppml("trade ~ agreement" + TWO_WAY, DATA[DATA["year"] < 2006], errors="robust")
    with pytest.raises(hb.InputError, match="no period 2006"):
        said(END, DATA.drop(columns="agreement"), trade_costs=early)


def test_an_estimate_that_is_no_gravity_equation_is_questioned():
    assert "home bias" in said(END, trade_costs=fit("agreement" + TWO_WAY))
    assert "only the fixed effects year" in said(END, trade_costs=fit("agreement | year"))


def test_sigma_is_not_taken_for_theta():
    rates = np.random.default_rng(0).uniform(0, 0.3, len(DATA)) * FOREIGN
    data = DATA.assign(tariff=rates, t=np.log1p(rates), trade=DATA["trade"] * (1 + rates) ** -5)
    formula = f" ~ t{TWO_WAY} + origin^destination"
    net = hb.ppml("trade" + formula, data, errors="robust")
    gross = hb.ppml("I(trade * (1 + tariff))" + formula, data, errors="robust")
    assert "that is θ + 1" in said(WAR, data, trade_costs=net, trade_elasticity="-trade_costs.t")
    assert said(WAR, data, trade_costs=net, trade_elasticity="-trade_costs.t - 1") == ""
    assert said(WAR, data, trade_costs=gross, trade_elasticity="-trade_costs.t") == ""


def test_a_slip_is_named_once_however_many_scenarios_extend_it():
    steep = Change(add={"tariff": 25}, between=PAIR)
    elastic = Change(extends="a", parameters={"trade_elasticity": 8})
    assert said({"a": steep, "b": elastic}).count("Rates are fractions") == 1
