"""The values written out here are those of R's fixest 0.14.2 on the same simulated panel."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import hatband as hb

RIGHT = " ~ rta + lag + log(dist) | origin + destination"
FIXEST = {
    "ppml": {
        "predict": [0.0505486162, 0.0348533687, 4.22784284],
        "residuals": [0.29194625, 1.01621012, 0.699958003, 4.65969913],
        "effects": [-2.30504369, 1.7904992],
        "wald": 10.2391011,
    },
    "gamma": {
        "predict": [0.238387596, 0.0267064125, 3.25286719],
        "residuals": [-0.0828778549, -0.165057723, -0.176810169, -0.189444821],
        "effects": [-2.32274128, 1.92611364],
        "wald": 8.80806291,
    },
    "ols": {
        "predict": [-1.64553553, -3.71890492, 1.03273833],
        "residuals": [-0.0200520661, -0.0174707785, -0.0174707785, -0.0200520661],
        "effects": [-2.39497323, 1.83240251],
        "wald": 5.64908971,
    },
}
THREE_WAY = "sparse ~ rta + lag | origin^year + destination^year + pair"


def fitted(method, frame, **options):
    outcome = {"ppml": "sparse", "gamma": "y", "ols": "log(y)"}[method]
    return getattr(hb, method)(outcome + RIGHT, frame, weights="w", cluster="pair", **options)


@pytest.mark.parametrize("method", FIXEST)
def test_everything_after_a_fit_agrees_with_fixest(after_panel, method):
    fit, theirs = fitted(method, after_panel), FIXEST[method]
    new = after_panel.iloc[[0, 49, 189]].eval("rta = 1 - rta").assign(dist=2.0)
    assert_allclose(hb.after.predict(fit, new.drop(columns=["y", "w"])), theirs["predict"], 1e-5)
    kinds = ("response", "pearson", "deviance", "working")
    assert_allclose([hb.after.residuals(fit, k)[4] for k in kinds], theirs["residuals"], 1e-5)
    origin, destination = hb.after.fixed_effects(fit).values()
    assert_allclose([origin["B"], destination["C"]], theirs["effects"], 1e-5)
    assert destination["A"] == 0
    assert hb.after.wald(fit, "rta", "lag").statistic == pytest.approx(theirs["wald"], 1e-5)


def test_gamma_reset_and_the_variance_test_agree_with_fixest(after_panel):
    gamma, fit = fitted("gamma", after_panel), fitted("ppml", after_panel)
    assert_allclose(gamma.coefficients, [0.324882262, 0.0416411235, -0.917282751], 1e-5)
    assert_allclose(gamma.se, [0.0774681213, 0.0802563612, 0.0323825659], 1e-5)
    assert hb.after.reset(fit, index="whole").statistic == pytest.approx(25.048898, 1e-5)
    assert hb.after.reset(fit).statistic == pytest.approx(9.073147, 1e-5)
    found = hb.after.variance_test(fit)
    assert_allclose([found.value, found.se], [1.76898604, 0.128083783], 1e-6)


def test_gamma_keeps_zeros_and_meets_its_conditions(after_panel):
    frame = after_panel.assign(sparse=after_panel["sparse"].where(after_panel.origin != "A", 0))
    fit = hb.gamma("sparse" + RIGHT, frame, offset="log(w)")
    assert fit.n == 168 and fit.dropped["reason"].str.startswith("separated").all()
    used = frame.loc[fit.fitted.index].assign(gap=hb.after.residuals(fit, "working"))
    assert abs(used.gap @ used.rta) + used.groupby("origin").gap.sum().abs().max() < 1e-7
    assert (hb.after.predict(fit)[frame.origin == "A"] == 0).all()


def test_a_gamma_replicate_is_a_weighted_fit_and_short_groups_are_noted(after_panel):
    fit = fitted("gamma", after_panel, uncertainty="bootstrap", replicates=20, workers=1)
    frame = after_panel.assign(w=after_panel.w * fit.sampler.resampling.weights(0, 3))
    assert_allclose(fit.draw(4).iloc[3], fitted("gamma", frame).coefficients, 1e-7)
    profile, shift = fit.sampler.refit.profile, np.array([0.1, 0.0, 0.0])
    slope = (profile(1.001 * shift)[0] - profile(0.999 * shift)[0]) / 2e-4
    assert slope == pytest.approx(profile(shift)[1][0], 1e-4)
    assert "average 3.0 rows" in " ".join(hb.gamma("y ~ rta | pair", after_panel).caveats)


@pytest.mark.parametrize(("power", "better"), [(1, "suits PPML"), (2, "suits Gamma")])
def test_the_variance_test_finds_the_true_family(power, better):
    random = np.random.default_rng(0)
    x = random.normal(size=2000)
    mean = np.exp(2 + x)
    shape = 4 * (mean / 7) ** (2 - power)
    frame = pd.DataFrame({"x": x, "y": mean * random.gamma(shape) / shape})
    found = [hb.after.variance_test(method("y ~ x", frame)) for method in (hb.ppml, hb.gamma)]
    assert all(f"to what {better}" in each.reading for each in found)
    assert found[power - 1].value == pytest.approx(power, abs=0.15) and found[2 - power].p < 1e-6
    fits = (hb.ppml("y ~ x", frame), hb.ols("y ~ x", frame))
    assert [hb.after.reset(fit, powers=3).p < 0.001 for fit in fits] == [False, True]


def test_three_sets_of_effects_add_up_to_the_fit(after_panel):
    frame = after_panel.sample(frac=0.9, random_state=0)
    fit = hb.ppml(THREE_WAY, frame, where="pair != 'AB'", offset="log(w)")
    rows, total = frame.loc[fit.fitted.index], 0
    for name, values in hb.after.fixed_effects(fit).items():
        total += values.loc[rows.set_index(name.split("^")).index].to_numpy()
    total += rows[fit.terms] @ fit.coefficients + np.log(rows.w)
    assert_allclose(total, np.log(fit.fitted), atol=1e-8)
    with pytest.warns(hb.HatbandWarning, match="no prediction for"):
        assert hb.after.predict(fit, scale="link")[frame.pair == "AB"].isna().all()


def test_an_instrumented_fit_predicts_from_its_own_coefficients(after_panel):
    fit = hb.iv("log(y) ~ lag | origin | rta ~ z", after_panel.eval("z = rta + w"))
    moved = hb.after.predict(fit, after_panel.eval("rta = rta + 1"))
    assert_allclose(moved - fit.fitted, fit.coefficients["rta"])
    assert_allclose(hb.after.residuals(fit), np.log(after_panel.y) - fit.fitted)


@pytest.mark.parametrize("method", FIXEST)
@pytest.mark.parametrize("errors", ["robust", "jackknife", "dyadic_jackknife"])
def test_a_sum_has_the_error_that_it_would_have_as_a_coefficient(after_panel, method, errors):
    fit = hb.combine(fitted(method, after_panel, errors=errors), total="rta + lag")
    rewritten = fitted(method, after_panel.eval("lag = lag - rta"), errors=errors).summary()
    assert_allclose(fit.summary().loc["total"], rewritten.loc["rta"], 1e-5)
    for hypothesis in ("rta = -lag", "total"):
        assert hb.after.wald(fit, hypothesis).p == pytest.approx(rewritten.p["rta"], 1e-4)
    again = hb.combine(fit, gap="total - rta").summary()
    assert_allclose(again.loc["gap"], again.loc["lag"], 1e-5)


@pytest.mark.parametrize("options", [{}, {"uncertainty": "bootstrap", "replicates": 40}])
def test_draws_follow_the_parts_and_leave_them_as_they_were(after_panel, options):
    plain = fitted("ppml", after_panel, **options)
    fit = hb.combine(plain, tariff="100 * (exp(rta / 4) - 1)", double="2 * log(dist)")
    draws, summary = fit.draw(60, seed=1), fit.summary()
    pd.testing.assert_frame_equal(draws[plain.terms], plain.draw(60, seed=1))
    pd.testing.assert_frame_equal(summary[:3], plain.summary())
    assert_allclose(draws.tariff, 100 * np.expm1(draws.rta / 4))
    assert_allclose(summary.loc["double"][:4], 2 * summary.loc["log(dist)"][:4])
    if not options:
        slope = 25 * np.exp(plain.coefficients["rta"] / 4)
        assert fit.se["tariff"] == pytest.approx(slope * plain.se["rta"], 1e-7)


def test_hypotheses_may_be_patterns_and_chains(after_panel):
    fit = hb.ols("log(y) ~ i(year, rta) | pair", after_panel)
    each = hb.after.wald(fit, fit.terms)
    assert hb.after.wald(fit, "year::*") == each == hb.after.wald(fit)
    assert hb.after.wald(fit, " = ".join(fit.terms)).restrictions == 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: hb.combine(fit, a="rta + lga"), "Did you mean 'lag'"),
        (lambda fit: hb.combine(fit, rta="lag"), "already a term"),
        (lambda fit: hb.combine(fit, a="rta + dist"), "'dist' has no estimate"),
        (lambda fit: hb.combine(fit, a="log(-1 - abs(rta))"), "no finite value"),
        (lambda fit: hb.combine({"a": fit}, a="rta"), "one estimate"),
        (lambda fit: hb.after.wald(fit, "rta", "lag", "rta = lag"), "cannot be tested together"),
        (lambda fit: hb.after.wald(fit, "lead*"), "No term matches"),
        (lambda fit: hb.after.reset(hb.ppml("y ~ rta | pair", fit.data)), "nothing to test"),
        (lambda fit: hb.after.variance_test(hb.ols("y ~ rta", fit.data)), "ppml or gamma"),
        (lambda fit: hb.after.fixed_effects(hb.ols("y ~ rta", fit.data)), "no fixed effects"),
    ],
)
def test_slips_are_explained(after_panel, call, message):
    with pytest.raises(hb.InputError, match=message):
        call(hb.ppml("y ~ rta + lag + dist | pair", after_panel))


def test_a_posteriors_combination_is_read_from_its_draws(after_panel):
    from hatband.estimation.bayes.nuts import Stored

    values = np.random.default_rng(0).lognormal(size=(400, 3))
    fit = replace(fitted("ols", after_panel), sampler=Stored(values), uncertainty="posterior")
    found, ratios = hb.combine(fit, ratio="rta / lag").summary(), values[:, 0] / values[:, 1]
    expected = [ratios.std(ddof=1), *np.quantile(ratios, [0.025, 0.975])]
    assert_allclose(found.loc["ratio", ["se", "low", "high"]], expected)


def test_a_combination_of_weakly_instrumented_terms_is_doubted(after_panel):
    frame = after_panel.eval("z = rta + w")
    fit = hb.iv("log(y) ~ lag | origin | rta ~ z", frame, interval="anderson_rubin")
    ((low, high),) = fit.intervals["rta"]
    assert_allclose(hb.combine(fit, a="-rta").intervals["a"], [(-high, -low)])
    fit = replace(fit, intervals={"rta": ((-np.inf, high),)}, sampler=None, uncertainty="normal")
    assert "interval of a is the usual one" in hb.combine(fit, a="-rta", b="-lag").caveats[-1]


@pytest.mark.parametrize("method", [hb.ppml, hb.gamma])
def test_lags_and_varying_slopes_carry_through(after_panel, method):
    frame = after_panel.assign(year=after_panel.year + 2000)
    fit = method("y ~ l(rta, 1) + log(dist) | origin[year] + destination", frame, where="w < 1.9")
    rows, found = frame.loc[fit.fitted.index], hb.after.fixed_effects(fit)
    columns = np.c_[frame.groupby("pair").rta.shift()[rows.index], np.log(rows.dist)]
    total = rows.origin.map(found["origin"]) + rows.origin.map(found["origin[[year]]"]) * rows.year
    total += rows.destination.map(found["destination"]) + columns @ fit.coefficients
    assert_allclose(total, np.log(fit.fitted), atol=1e-7)
    assert_allclose(hb.after.predict(fit), hb.after.predict(fit, frame))
    assert hb.after.predict(fit).isna().equals(frame.year == 2001)
    assert_allclose(hb.after.residuals(fit), rows.y - fit.fitted)
    by_hand = frame.assign(before=frame.groupby("pair").rta.shift())
    same = method(fit.formula.replace("l(rta, 1)", "before"), by_hand, where="w < 1.9")
    assert hb.after.reset(fit).p == pytest.approx(hb.after.reset(same).p)
    assert hb.after.wald(fit, "l(rta, 1) = 0").p == pytest.approx(same.summary().p["before"])
