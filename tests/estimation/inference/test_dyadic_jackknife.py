"""The dyadic jackknife against brute force, closed forms and simulated truth."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hatband as hb
from hatband.estimation.core.joint_draws import draw_jointly
from hatband.estimation.inference import dyadic_jackknife

EFFECTS = ["exporter^year", "importer^year", "exporter^importer"]
FORMULA = f"trade ~ rta + x | {' + '.join(EFFECTS)}"
ERRORS = {"errors": "dyadic_jackknife"}


@pytest.mark.parametrize("method", [hb.ols, hb.ppml])
@pytest.mark.parametrize("effects", [EFFECTS, EFFECTS[:2], ["year"]])
def test_it_is_the_manuals_formula_with_each_region_deleted(gravity_panel, method, effects):
    frame = gravity_panel(regions=9, zeros=0.05, missing=0.05)
    formula = f"trade ~ rta + x | {' + '.join(effects)}"
    fit = method(formula, frame, weights="w", offset="shift", **ERRORS)
    used = frame.loc[fit.fitted.index]
    slope = fit.fitted.to_numpy() if method is hb.ppml else 1.0
    root = np.sqrt(used["w"] * slope).to_numpy()
    dummies = [pd.get_dummies(used[each.split("^")].astype(str).sum(axis=1)) for each in effects]
    x = root[:, None] * np.column_stack([used[["rta", "x"]], *dummies]).astype(float)
    y = root * (used["trade"] - fit.fitted).to_numpy() / slope
    solver, squares, rises = np.linalg.pinv(x, rcond=1e-10)[:2], 0, []
    for region in set(used["exporter"]):
        kept = ((used["exporter"] != region) & (used["importer"] != region)).to_numpy()
        without = np.linalg.pinv(x[kept], rcond=1e-10)[:2]
        squares += (without @ y[kept]) ** 2
        rises.append((without**2).sum(axis=1) - (solver**2).sum(axis=1))
    pairs = pd.DataFrame((solver * y).T).groupby(used["pair"].to_numpy()).sum() ** 2
    foreign = pairs.loc[used.query("exporter != importer")["pair"].unique()].sum()
    effective = np.sum(rises, axis=0) ** 2 / np.sum(np.square(rises), axis=0)
    effective = effective.clip(2)
    expected = np.maximum((1 - 1 / effective) * (squares - foreign), pairs.sum())
    np.testing.assert_allclose(fit.se**2, expected, rtol=1e-4)
    reach, freedom = fit.summary().eval("(high - low) / 2"), np.maximum(effective - 1, 4)
    np.testing.assert_allclose(reach, stats.t.ppf(0.975, freedom) * fit.se, rtol=1e-4)


def test_equal_regions_all_count(gravity_panel):
    fit = hb.ols("trade ~ 1", gravity_panel(regions=12), **ERRORS)
    assert fit.freedom_by_term == {"Intercept": pytest.approx(11)}
    assert "11.0 degrees of freedom" in fit.errors


def test_units_and_row_order_change_nothing(gravity_panel):
    frame = gravity_panel()
    other = frame.assign(trade=1e6 * frame["trade"], x=1e3 * frame["x"]).iloc[::-1]
    first, second = (hb.ppml(FORMULA, each, **ERRORS) for each in (frame, other))
    np.testing.assert_allclose(first.se, second.se * [1, 1e3], rtol=1e-5)
    assert first.freedom_by_term == pytest.approx(second.freedom_by_term, rel=1e-5)


def test_draws_follow_the_intervals_and_stay_joint(gravity_panel):
    frame = gravity_panel()
    first, second = (hb.ppml(FORMULA, each, **ERRORS) for each in (frame, frame.iloc[::-1]))
    draws, table = draw_jointly({"a": first, "b": second}, 40_000, 0).draws, first.summary()
    for end, share in (("low", 0.025), ("high", 0.975)):
        np.testing.assert_allclose((draws["a"] < table[end]).mean(), share, atol=0.003)
    assert (draws["a"] - draws["b"]).abs().median().max() < 0.01 * first.se.min()


def test_a_bootstrap_is_stretched_to_the_width_of_the_interval(gravity_panel):
    frame = gravity_panel()
    reach = hb.ppml(FORMULA, frame, **ERRORS).summary().eval("(high - low) / 2")
    fit = hb.ppml(FORMULA, frame, uncertainty="bootstrap", replicates=20, **ERRORS)
    np.testing.assert_allclose(stats.norm.ppf(0.975) * fit.draw(20).std(), reach)


def test_a_flat_posterior_has_the_width_of_the_interval(gravity_panel):
    frame = gravity_panel(regions=12)
    plain = hb.ols(FORMULA.replace("trade", "log(trade)"), frame, **ERRORS)
    fit = hb.ols(plain.formula, frame, uncertainty="posterior", **ERRORS)
    widths = [each.summary().eval("high - low") for each in (fit, plain)]
    np.testing.assert_allclose(*widths, rtol=0.08)


def test_a_large_design_leaves_out_only_its_weightiest_regions(gravity_panel, monkeypatch):
    frame = gravity_panel(regions=30)
    expected = hb.ppml(FORMULA, frame, **ERRORS)
    monkeypatch.setattr(dyadic_jackknife, "WORK", 1)
    fit = hb.ppml(FORMULA, frame, **ERRORS)
    assert "only the 20 weightiest" in fit.warnings[0] and not expected.warnings
    np.testing.assert_allclose(fit.se, expected.se, rtol=0.03)


def test_a_term_of_one_pair_is_flagged_and_no_surer_than_by_the_jackknife(gravity_panel):
    frame = gravity_panel().eval("deal = pair == 3 and year == 2002")
    formula = FORMULA.replace("x |", "x + deal |")
    fit = hb.ppml(formula, frame, **ERRORS)
    assert (
        "'deal' cannot be estimated once any of these regions is left out: R0, R3."
        in fit.caveats[0]
    )
    by_pair = hb.ppml(formula, frame, cluster="exporter^importer", errors="jackknife")
    assert fit.se["deal"] >= by_pair.se["deal"]
    assert fit.freedom_by_term["deal"] == 1 < fit.freedom_by_term["x"]
    assert np.linalg.eigvalsh(fit.covariance).min() > 0


@pytest.mark.parametrize("errors", ["dyadic", "dyadic_jackknife"])
def test_sectors_with_the_same_shocks_are_drawn_together_without_a_cluster(gravity_panel, errors):
    frame = pd.concat([gravity_panel().assign(sector=k) for k in "ab"], ignore_index=True)
    draws = draw_jointly(
        hb.split(hb.ppml, FORMULA, frame, by="sector", errors=errors), 200, 0
    ).draws
    assert draws["a"].corrwith(draws["b"]).min() > 0.99


@pytest.mark.parametrize("errors", ["dyadic", "dyadic_jackknife"])
def test_rows_that_all_share_a_region_or_have_none_are_refused(gravity_panel, errors):
    frame = gravity_panel()
    with pytest.raises(hb.InputError, match="Every row used involves R2"):
        hb.ppml("trade ~ x", frame, where="exporter == 'R2' or importer == 'R2'", errors=errors)
    with pytest.raises(hb.InputError, match="need each row's two regions"):
        hb.ppml("trade ~ x", frame[["trade", "x"]], errors=errors)


def test_one_exporters_partners_can_still_be_reweighted(gravity_panel):
    frame = gravity_panel(regions=30).query("exporter == 'R2' and importer != 'R2'")
    options = {"uncertainty": "bootstrap", "replicates": 300}
    by_region = hb.ols("log(trade) ~ x", frame, errors="dyadic", **options)
    by_partner = hb.ols("log(trade) ~ x", frame, cluster="importer", **options)
    np.testing.assert_allclose(by_region.se, by_partner.se, rtol=0.2)


def test_a_term_of_a_small_bloc_is_flagged(gravity_panel):
    frame = gravity_panel().eval("rta = (pair in [1, 2, 10]) * (year == 2002) * 1.0")
    fit = hb.ppml(FORMULA, frame, **ERRORS)
    assert "fewer than 3 regions carry the estimate of 'rta'" in fit.caveats[0]


@pytest.mark.parametrize("errors", ["dyadic", "dyadic_jackknife"])
def test_a_cluster_that_regions_do_not_cover_is_reported(gravity_panel, errors):
    def warned(cluster):
        fit = hb.ppml(FORMULA, gravity_panel(), cluster=cluster, errors=errors)
        return any("takes the place of clusters" in text for text in fit.warnings)

    assert warned("year")
    assert not any(map(warned, ("pair", "importer", "exporter^importer")))


def test_it_covers_when_regions_have_their_own_effects(gravity_panel):
    held, random = [], np.random.default_rng(0)
    for seed in range(60):
        frame = gravity_panel(regions=16, seed=seed, noise=0.1)
        own = {f"R{k}": random.normal(0, 0.15) for k in range(16)}
        frame["trade"] *= np.exp(
            frame["x"] * (frame["exporter"].map(own) + frame["importer"].map(own))
        )
        for errors in ("jackknife", "dyadic_jackknife"):
            formula = FORMULA.replace("trade", "log(trade)")
            row = hb.ols(formula, frame, cluster="pair", errors=errors).summary().loc["x"]
            held.append(row["low"] < -0.3 < row["high"])
    by_pair, by_region = np.reshape(held, (-1, 2)).mean(axis=0)
    assert by_pair < 0.7 and by_region > 0.86
