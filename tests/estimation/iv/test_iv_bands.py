"""Bands that rest on an Anderson-Rubin set."""

import numpy as np
import pandas as pd
import pytest

import hatband as hb
from hatband.estimation.core.confidence_sets import as_distribution

FORMULA = "log(trade) ~ w | origin + destination | x ~ z"
CHANGE = {"where": "origin != destination"}


def flows(strength):
    random = np.random.default_rng(3)
    origin, destination = np.indices((8, 8)).reshape(2, -1)
    z, w, u, v = random.normal(size=(4, 64))
    x = strength * z + 0.5 * u + 0.3 * v + w
    trade = np.exp(0.5 * x - 0.4 * w + 0.2 * u + 3 * (origin == destination) * 0.1)
    names = np.array(list("ABCDEFGH"))
    frame = pd.DataFrame({"origin": names[origin], "destination": names[destination]})
    return frame.assign(trade=trade, x=x, z=z, w=w)


def effects(frame, fit, change, **options):
    options = {"trade_elasticity": 4, "draws": 100, "workers": 1} | options
    return hb.counterfactual(hb.Armington(frame), change, trade_costs=fit, **options)


def welfare(found):
    return found.frame.query("outcome == 'welfare'")


def test_the_band_is_the_range_over_a_bounded_set():
    frame = flows(0.25)
    fit = hb.iv(FORMULA, frame, interval="anderson_rubin")
    ((low, high),), value = fit.intervals["x"], fit.coefficients["x"]
    assert max(high - value, value - low) > 1.3 * min(high - value, value - low)
    band = welfare(effects(frame, fit, hb.Change(add={"x": 0.1}, **CHANGE)))
    at_ends = [
        welfare(effects(frame, fit, hb.Change(add={"x": 0.1 * end / value}, **CHANGE), draws=0))
        for end in (low, high)
    ]
    assert (band["band"] == "set").all()
    ends = np.sort([each["point"] for each in at_ends], axis=0)
    np.testing.assert_allclose(band[["low", "high"]].T, ends, rtol=1e-5)
    draws = as_distribution(fit).draw(20_000)["x"]
    assert draws.quantile([0.025, 0.975]).tolist() == pytest.approx([low, high], abs=0.03)


def test_controls_follow_the_endogenous_coefficient_across_the_set():
    frame = flows(0.25)
    fit = hb.iv(FORMULA, frame, interval="anderson_rubin")
    draws = fit.draw(2000)
    for end in fit.intervals["x"][0]:
        rest = frame.assign(y=np.log(frame.trade) - end * frame.x)
        given = hb.ols("y ~ w | origin + destination", rest).summary().loc["w"]
        found = draws.loc[draws["x"] == end, "w"].agg(["min", "max"])
        np.testing.assert_allclose(found, given[["low", "high"]], atol=0.6 * given["se"])


def test_an_unbounded_set_gives_points_and_no_band_until_there_is_a_prior(quick_posteriors):
    frame, change = flows(0.0), hb.Change(add={"x": 0.1}, **CHANGE)
    fit = hb.iv(FORMULA, frame, interval="anderson_rubin")
    assert np.isinf(fit.intervals["x"]).any()
    found = effects(
        frame,
        fit,
        {"uses": change, "other": hb.Change(scale={"trade_cost": 1.1}, **CHANGE)},
        trade_elasticity=hb.LogNormal(4, 0.1),
    )
    table = welfare(found).set_index("scenario")
    assert table["point"].notna().all()
    assert table.loc["uses", "low"].isna().all()
    assert table.loc["other", "low"].notna().all()
    assert "'uses': It has no band" in " ".join(found.warnings)
    priors = {"x": hb.Normal(0.5, 0.2)}
    fit = hb.iv(FORMULA, frame, interval="anderson_rubin", uncertainty="posterior", priors=priors)
    assert welfare(effects(frame, fit, change))["low"].notna().all()
