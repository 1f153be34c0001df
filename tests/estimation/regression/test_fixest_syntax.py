"""Slopes, lags, options of i(), hints and spellings, against terms that are built by hand."""

import re

import numpy as np
import pandas as pd
import pytest

import hatband as hb
from hatband.estimation.regression.design import build_design

TWO_WAY = "origin^year + destination^year"
THREE_WAY = f"{TWO_WAY} + pair"


@pytest.fixture(scope="module")
def frame():
    axes = {"origin": list("ABCDEF"), "destination": list("ABCDEF"), "year": range(2000, 2024, 4)}
    frame = pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)
    random, n = np.random.default_rng(0), len(frame)
    frame = frame.assign(pair=frame.origin + frame.destination, z=random.normal(size=n))
    signed = np.repeat(random.integers(2000, 2030, 36), 6)
    abroad = frame.origin != frame.destination
    frame = frame.assign(x=frame.z + random.normal(size=n), rta=(frame.year > signed) * abroad * 1)
    return frame.assign(trade=np.exp(3 * ~abroad + frame.rta / 2 + random.normal(0, 0.2, n)))


@pytest.mark.parametrize(
    ("right", "expected"),
    [
        ("i(year, ref=c(2000, 2008, 2012), keep=2000:2016)", "year::2004, year::2016"),
        ("i(year, x, keep=[2004])", "year::2004:x"),
        ("i(year, bin={'late': [2012, 2016, 2020]}, ref=2004:2008)", "year::2000, year::late"),
        ("i(year, bin='bin::10')", "year::2012, year::2020"),
        ("(x + I(z > 0)):rta", "x:rta, I(z > 0):rta"),
        ("(x + z > 0) + x^-1", "(x + z > 0), x**-1"),
        ("log(9+x) + ln(x + 9) + x:z + I(z * x)", "log(9+x), x:z"),
        ("l(x, 0:1) + exp(f(z))", "l(x, 0), l(x, 1), exp(f(z, 1))"),
    ],
)
def test_names_and_the_expressions_that_scenarios_read(frame, right, expected):
    design = build_design(f"trade ~ {right} | origin", frame)
    assert ", ".join(design.regressors.names) == expected
    for name, column in zip(design.regressors.names, design.regressors.values.T, strict=True):
        np.testing.assert_allclose(design.rows.evaluate(design.expressions[name]), column)


@pytest.mark.parametrize(
    ("method", "errors"),
    [(hb.ppml, "robust"), (hb.ppml, "dyadic_jackknife"), (hb.ols, "jackknife"), (hb.ols, "dyadic")],
)
def test_slopes_equal_their_dummies(frame, method, errors):
    frame = frame.assign(t=frame.year - 2000)
    absorbed = method(f"trade ~ x | {TWO_WAY} + origin^destination[year]", frame, errors=errors)
    spelt = method(f"trade ~ x + i(pair, t) | {THREE_WAY}", frame, errors=errors)
    assert "origin^destination[year]" in absorbed.fixed_effects
    np.testing.assert_allclose(absorbed.fitted, spelt.fitted, rtol=1e-6, atol=1e-7)
    if errors in ("robust", "jackknife"):
        assert absorbed.se["x"] == pytest.approx(spelt.se["x"], rel=1e-4)


def test_slopes_with_instruments(frame):
    absorbed = hb.iv("trade ~ 1 | year + pair[[rta]] | x ~ z", frame)
    spelt = hb.iv("trade ~ i(pair, rta) | year | x ~ z", frame)
    assert absorbed.coefficients["x"] == pytest.approx(spelt.coefficients["x"])


def test_lags_go_by_the_calendar_in_any_order_and_before_where(frame):
    gappy = frame.drop(index=[8, 20]).sample(frac=1, random_state=0)
    earlier = gappy.assign(year=gappy.year + 8)[["pair", "year", "x"]].rename(columns={"x": "old"})
    by_hand = hb.ols("trade ~ old | pair", gappy.merge(earlier), where="year > 2008")
    for data in (gappy, gappy.drop(columns=["origin", "destination"])):
        fit = hb.ols("trade ~ l(x, 2) | pair", data, where="year > 2008")
        assert fit.coefficients["l(x, 2)"] == pytest.approx(by_hand.coefficients["old"])
        assert any("l(x, 2) spans 8" in note for note in fit.warnings)


def test_a_scenario_moves_lags_only_when_told_to(frame):
    def welfare(formula, data, **values):
        model = hb.Armington(frame, period=2020, trade_costs=hb.ppml(formula, data))
        found = hb.counterfactual(model, hb.Change(set=values), trade_elasticity=4, draws=0)
        return found.frame.point

    formula = f"trade ~ rta + l(rta, 1) | {THREE_WAY}"
    with pytest.raises(hb.InputError, match=r"Give 'l\(rta, 1\)' its new value too"):
        welfare(formula, frame, rta=0)
    by_hand = frame.assign(old=frame.groupby("pair").rta.shift())
    np.testing.assert_allclose(
        welfare(formula, frame, **{"rta": 0, "l(rta, 1)": 0}),
        welfare(f"trade ~ rta + old | {THREE_WAY}", by_hand, rta=0, old=0),
    )
    with pytest.raises(hb.InputError, match="has its own slope"):
        welfare(f"trade ~ x:z | {TWO_WAY} + origin[x]", frame, x=0)
    with pytest.raises(hb.InputError, match="empty categories"):
        welfare(f"trade ~ i(pair, rta) | {TWO_WAY}", frame, rta=1)


def test_thousands_of_empty_categories_cost_nothing():
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"id": np.arange(6000) // 2, "y": random.normal(size=6000)})
    fit = hb.ols("y ~ i(id, x) | id", frame.assign(x=(frame.index < 6) * (frame.index % 2)))
    np.testing.assert_allclose(fit.coefficients, np.diff(frame.y[:6])[::2])
    assert list(fit.omitted) == ["id:x in 2,997 empty categories"]


@pytest.mark.parametrize(
    ("written", "hint"),
    [
        ("L2.x", "l(x, 2)"),
        ("ib2004.year", "i(year, ref=2004)"),
        ("c.x##i.year", "x*i(year)"),
        ("rta#c.x", "i(rta):x"),
        ("lag(x, 2)", "l(x, 2)"),
        ("poly(x, 2)", "x + I((x)^2)"),
        ("origin/x", "origin + origin:x"),
        ("x %in% origin", "x:origin"),
        ("relevel(factor(year), ref = 2004)", "i(year, ref=2004)"),
        ("(x = z)", "| x ~ z"),
        ("x | origin#year", "origin^year"),
        ("x | i.pair##c.year", "pair[year]"),
    ],
)
def test_refused_syntax_leads_to_a_formula_that_works(frame, written, hint):
    with pytest.raises(hb.InputError, match=re.escape(hint)):
        build_design(f"trade ~ {written}", frame)
    start = "x | " if " | " in written else "1 " if hint.startswith("|") else ""
    assert len(build_design(f"trade ~ {start}{hint}", frame))


def test_a_list_of_lags_is_never_summed(frame):
    with pytest.raises(hb.InputError, match="one lag at a time"):
        build_design("trade ~ exp(l(x, 1:2))", frame)


def test_a_rounded_sum_of_effects_is_flagged(frame):
    size = np.sqrt(frame.year - 1990)
    frame = frame.assign(
        both=size * (np.log(frame.origin.map(ord)) + frame.destination.map(ord) / 9)
    )
    for decimals, flagged in ((3, True), (0, False)):
        fit = hb.ppml(f"trade ~ rta + both | {TWO_WAY}", frame.round({"both": decimals}))
        assert any("'both' is nearly absorbed" in note for note in fit.warnings) == flagged


def test_a_table_has_one_row_for_two_spellings(frame):
    one = hb.ols("trade ~ rta:x + log(9+z) | origin^year + pair[x]", frame)
    two = hb.ols("trade ~ x:rta + ln(z + 9) | year^origin + pair[ x ]", frame)
    for terms in (None, ["x:rta", "log(9 + z)"]):
        text = hb.table([one, two], terms=terms).text("md")
        assert " No " not in text and text.count(f"{one.coefficients.iloc[0]:.3f}".strip("-")) == 2
        assert "| rta:x" in text and "| x:rta" not in text


def test_one_negative_variance_leaves_the_others_alone():
    from hatband.estimation.inference.sandwich import repair_covariance

    matrix, notes = repair_covariance(np.array([[2, 3], [3, -1.0]]), np.array([[9, 1], [1, 4.0]]))
    np.testing.assert_allclose(matrix, [[2, 1], [1, 4]])
    assert "for 1 term" in notes[0]


@pytest.mark.parametrize("right", ["kind + i(kind, x, ref=TRUE)", "l(x, 2) + d(z)", "x | pair[z]"])
def test_prediction_on_the_fitted_rows_gives_the_fit(frame, right):
    from hatband.estimation.gravity.predict import predicted_means

    frame = frame.assign(kind=pd.Categorical(frame.year % 3, [2, 0, 1]))
    fit = hb.ppml(f"trade ~ {right}", frame)
    np.testing.assert_allclose(predicted_means(fit, frame), fit.fitted.reindex(frame.index))
