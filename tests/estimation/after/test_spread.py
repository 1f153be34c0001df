"""The spread of an effect across pairs, and bands for a particular agreement, on simulated data."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hatband as hb
from hatband.estimation.after.spread import spread_across_pairs

RIGHT = "rta | origin^year + destination^year + origin^destination"


def simulated(spread, regions=30):
    """All pairs have trends of their own, and those that sign have effects of their own too."""
    random, shape = np.random.default_rng(0), (regions, regions)
    signs, own, trend = (
        np.triu(each, 1) + np.triu(each, 1).T
        for each in (1.0 * (random.random(shape) < 0.4), *random.normal(size=(2, *shape)))
    )
    level = random.normal(0, 0.5, shape) + 4 * np.eye(regions)
    year, origin, destination = np.indices((3, *shape))
    rta = signs * (year == 2)
    logs = (
        level + rta * (0.5 + spread * own) + 0.1 * trend * year + random.normal(0, 0.05, rta.shape)
    )
    columns = {"year": year, "origin": origin, "destination": destination, "rta": rta}
    columns |= {"trade": np.exp(logs), "x": random.normal(size=rta.shape)}
    return pd.DataFrame({name: values.ravel() for name, values in columns.items()})


@pytest.fixture(scope="module")
def panel():
    return simulated(0.3)


@pytest.fixture(scope="module")
def fit(panel):
    return hb.ppml(f"trade ~ x + {RIGHT}", panel, cluster="origin^destination")


def solved(panel, fit, changes, draws=400):
    world = hb.Armington(panel, period=2)
    return hb.counterfactual(world, changes, trade_costs=fit, trade_elasticity=4, draws=draws)


def test_the_spread_is_recovered_and_trends_are_not_taken_for_it(panel, fit):
    assert spread_across_pairs(fit, "rta").typical == pytest.approx(0.3, abs=0.05)
    in_logs = [hb.ols(f"log(trade) ~ {RIGHT}", each) for each in (panel, simulated(0))]
    some, none = (spread_across_pairs(each, "rta").typical for each in in_logs)
    assert some == pytest.approx(0.3, abs=0.05) and 0 < none < 0.07


def test_a_particular_agreement_has_the_band_of_the_spread_and_says_so(panel, fit):
    pair = list(panel.query("rta == 1").iloc[0][["origin", "destination"]].astype(int))
    reach = stats.norm.ppf(0.975) * np.hypot(spread_across_pairs(fit, "rta").typical, fit.se["rta"])
    changes = {
        "average": hb.Change(set={"rta": 0}, between=pair),
        "own": hb.Change(extends="average", particular="rta"),
        "again": hb.Change(set={"rta": 0}, between=pair, particular="rta"),
        "other": hb.Change(add={"x": 1}, between=pair),
    }
    for end, sign in (("low", 1), ("high", -1)):
        factor = np.exp((fit.coefficients["rta"] + sign * reach) / 4)
        changes[end] = hb.Change(scale={"trade_cost": factor}, between=pair)
    effects = solved(panel, fit, changes)
    rows = effects.frame.query(f"outcome == 'welfare' and region == '{pair[0]}'")
    rows = rows.set_index("scenario")[["point", "low", "high"]]
    width = rows.at["high", "point"] - rows.at["low", "point"]
    for end in ("low", "high"):
        assert rows.at["own", end] == pytest.approx(rows.at[end, "point"], abs=0.12 * width)
    assert rows.at["own", "point"] == rows.at["average", "point"]
    assert rows.loc["own"].equals(rows.loc["again"])
    assert "for the average effect of rta" in effects.in_words["average"][-1]
    assert "for a particular agreement:" in effects.in_words["own"][-1]
    assert all(effects.in_words[name][-1] in repr(effects) for name in ("average", "own"))
    assert "The band" not in "".join(effects.in_words["other"] + effects.warnings)
    drivers = effects.drivers("welfare", "own").query(f"region == '{pair[0]}'")
    assert "own effect of rta" in drivers.loc[drivers["share"].idxmax(), "source"]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"set": {"rta": 0}, "particular": "x"}, "must name a term that the scenario moves"),
        ({"scale": {"trade_cost": 1.1}, "origin": 0, "particular": "rta"}, "moves none"),
        ({"add": {"x": 1}, "particular": "x"}, "stays the same for 0"),
        ({"set": {"rta": 0}, "particular": True}, "particular names a term"),
    ],
)
def test_a_band_that_cannot_be_particular_is_refused(panel, fit, change, message):
    with pytest.raises(hb.InputError, match=message):
        solved(panel, fit, hb.Change(**change), draws=0)


def test_a_cross_section_has_no_spread(panel):
    fit = hb.ppml(
        "trade ~ rta | origin + destination", panel.query("year == 2").drop(columns="year")
    )
    with pytest.raises(hb.InputError, match="from a panel"):
        spread_across_pairs(fit, "rta")
