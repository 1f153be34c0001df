from dataclasses import replace

import numpy as np
import pytest

import hatband as hb
from hatband.study.effects.trade_cost_doubts import doubts_about

WORLD = hb.simulate_world(regions=8).frame
MODEL = hb.Armington(WORLD, period=2006)
RIGHT = " ~ agreement + log(distance) | origin^year + destination^year"
NOISE = np.random.default_rng(0).lognormal(size=len(WORLD))
FRAME = WORLD.assign(
    lng=WORLD.trade / WORLD.trade.max(),
    y=np.log(WORLD.trade).round(3),
    ln_trade=np.log10(WORLD.trade),
    tall=np.log(WORLD.trade / WORLD.trade.min()),
    size=NOISE,
    mystery=np.log(WORLD.trade * NOISE**2),
    sparse=WORLD.trade.where(NOISE > 0.3, 0),
)
DATA = hb.read(FRAME).derive(z="log(trade)", pct="100 * z", share="trade / size", w="z - log(size)")


def told(fit):
    return " ".join(doubts_about("fit", fit, MODEL))


@pytest.mark.parametrize(
    ("method", "outcome", "in_logs", "words"),
    [
        (hb.ppml, "lng", True, ""),
        (hb.ppml, "share", True, ""),
        (hb.ppml, "I(sparse + 1)", True, ""),
        (hb.ppml, "tall", False, "already a log"),
        (hb.ppml, "log1p(trade)", False, "already a log"),
        (hb.ols, "lng", False, "is not such a log"),
        (hb.ols, "y", True, ""),
        (hb.ols, "w", True, ""),
        (hb.ols, "ln(share)", True, ""),
        (hb.ols, "I(log10(trade) / log10(exp(1)))", True, ""),
        (hb.ols, "ln_trade", False, "0.434 times"),
        (hb.ols, "log2(trade)", False, "1.44 times"),
        (hb.ols, "pct", False, "100 times"),
        (hb.ols, "I(-z)", False, "-1 times"),
        (hb.ols, "asinh(sparse)", False, "only for large flows"),
        (hb.ols, "mystery", None, "not known"),
    ],
)
def test_the_scale_comes_from_definitions_and_data(method, outcome, in_logs, words):
    fit = method(outcome + RIGHT, DATA)
    assert fit.in_logs is in_logs
    assert words in told(fit) and bool(words) == bool(told(fit))
    assert any("in levels" in text for text in fit.warnings) == ("already" in words)


@pytest.mark.parametrize(("outcome", "words"), [("y", ""), ("ln_trade", "0.434"), ("lng", "not s")])
def test_the_models_flows_settle_a_column_of_unknown_origin(outcome, words):
    alone = FRAME[["origin", "destination", "year", "agreement", "distance", outcome]]
    fit = hb.ols(outcome + RIGHT, alone)
    assert fit.in_logs is None
    assert words in told(fit) and bool(words) == bool(told(fit))


def test_an_estimate_built_by_hand_needs_only_its_method():
    fit = hb.ppml("trade" + RIGHT, DATA)
    kept = ("coefficients", "covariance", "n", "outcome", "data", "expressions", "fixed_effects")
    assert not told(hb.Estimate(method="PPML", **{key: getattr(fit, key) for key in kept}))
    assert not told(replace(hb.ols("mystery" + RIGHT, DATA), in_logs=True))


def test_dummies_for_regions_count_as_fixed_effects():
    assert "no fixed effects" in told(hb.ppml("trade ~ agreement", DATA))
    assert not told(hb.ppml("trade ~ agreement + i(origin) + i(destination)", DATA))
