"""Jackknife, dyadic and bootstrap uncertainty and the bias correction, against brute force."""

import numpy as np
import pandas as pd
import pytest

import hatband as hb
from hatband.estimation.core.joint_draws import draw_jointly
from hatband.estimation.gravity.bias_correction import three_way_bias
from hatband.estimation.inference import jackknife
from hatband.estimation.inference.bootstrap import (
    Bootstrap,
    Resampling,
    dirichlet_weights,
    with_bootstrap,
)
from hatband.estimation.inference.leverage import Effort
from hatband.estimation.inference.sandwich import repair_covariance
from hatband.estimation.regression import poisson_refit
from hatband.estimation.regression.design import build_design
from hatband.estimation.regression.gravity_structure import find_structure
from hatband.estimation.regression.poisson import Poisson, fit_poisson

SIDES = "exporter^year + importer^year"
THREE_WAY = f"trade ~ rta + x | {SIDES} + pair"
DIRECTED = f"trade ~ rta + x | {SIDES} + exporter^importer"


def keys(frame, text):
    return frame[text.split("^")].astype(str).sum(axis=1)


def with_dummies(frame, effects):
    dummies = [pd.get_dummies(keys(frame, each)) for each in effects.split(" + ")]
    return np.column_stack([frame[["rta", "x"]], *dummies]).astype(float)


@pytest.mark.parametrize("method", [hb.ols, hb.ppml])
@pytest.mark.parametrize(
    ("effects", "cluster"),
    [
        (f"{SIDES} + pair", "pair"),
        (f"{SIDES} + pair", "exporter^importer"),
        (f"{SIDES} + exporter^importer", "exporter"),
        (f"{SIDES} + pair", None),
        (SIDES, "pair"),
        ("year", "pair"),
        ("pair", "pair"),
    ],
)
def test_the_jackknife_is_that_of_deleting_each_cluster(gravity_panel, method, effects, cluster):
    frame = gravity_panel(regions=6, zeros=0.05, missing=0.05)
    options = {"cluster": cluster, "weights": "w", "offset": "shift", "errors": "jackknife"}
    fit = method(f"trade ~ rta + x | {effects}", frame, **options)
    used = frame.loc[fit.fitted.index]
    slope = fit.fitted.to_numpy() if method is hb.ppml else 1.0
    root = np.sqrt(used["w"] * slope).to_numpy()
    x = root[:, None] * with_dummies(used, effects)
    y = root * (used["trade"] - fit.fitted).to_numpy() / slope
    ids = keys(used, cluster).to_numpy() if cluster else used.index.to_numpy()
    changes = np.array([np.linalg.lstsq(x[ids != g], y[ids != g])[0][:2] for g in set(ids)])
    expected = (1 - 1 / len(changes)) * changes.T @ changes
    np.testing.assert_allclose(fit.covariance, expected, rtol=1e-5)


def test_large_designs_reach_the_same_jackknife_by_projections(gravity_panel, monkeypatch):
    frame, options = gravity_panel(), {"cluster": "pair", "errors": "jackknife"}
    expected = hb.ppml(THREE_WAY, frame, **options)
    monkeypatch.setattr(jackknife, "ON_REQUEST", Effort(1, 500))
    np.testing.assert_allclose(hb.ppml(THREE_WAY, frame, **options).se, expected.se, rtol=1e-6)
    monkeypatch.setattr(jackknife, "ON_REQUEST", Effort(1, 10))
    assert "10 weightiest clusters" in hb.ppml(THREE_WAY, frame, **options).warnings[0]
    monkeypatch.setattr(jackknife, "ON_REQUEST", Effort(1000, 0))
    apart = hb.ppml(THREE_WAY, frame, **options)
    assert "period by period" in apart.warnings[0]
    np.testing.assert_allclose(apart.se, expected.se, rtol=0.1)


def test_default_errors_say_how_much_wider_the_jackknife_is(gravity_panel):
    frame = gravity_panel()
    plain, careful = (
        hb.ppml(THREE_WAY, frame, cluster="pair", errors=e) for e in ("robust", "jackknife")
    )
    assert f"{careful.se['rta'] / plain.se['rta'] - 1:.0%} wider for rta" in plain.caveats[0]
    assert not careful.caveats
    assert not hb.ols("log(trade) ~ x", gravity_panel(regions=30), cluster="pair").caveats


@pytest.mark.parametrize("errors", ["robust", "jackknife"])
def test_a_term_that_rests_on_one_cluster_is_flagged(gravity_panel, errors):
    frame = gravity_panel().eval("deal = pair == 3 and year == 2002")
    fit = hb.ppml(THREE_WAY.replace("x |", "x + deal |"), frame, cluster="pair", errors=errors)
    assert "The estimate of 'deal' rests on a single cluster" in fit.caveats[0]
    assert fit.se.max() < 1


def test_dyadic_errors_sum_over_all_rows_that_share_a_region(gravity_panel):
    frame = gravity_panel(regions=10, missing=0.2)
    fit = hb.ppml("trade ~ x", frame, errors="dyadic")
    x, mean = np.column_stack([np.ones(len(frame)), frame["x"]]), fit.fitted.to_numpy()
    scores = (x.T * (frame["trade"].to_numpy() - mean)).T @ np.linalg.inv((x.T * mean) @ x)
    ends = [{a, b} for a, b in zip(frame["exporter"], frame["importer"], strict=True)]
    linked = np.array([[bool(a & b) for b in ends] for a in ends])
    np.testing.assert_allclose(fit.covariance, 10 / 9 * scores.T @ linked @ scores)


def test_indefinite_covariances_are_repaired_aloud_in_any_units(gravity_panel):
    matrix, units = np.array([[1, 2], [2, 1.0]]), np.outer([1, 1e6], [1, 1e6])
    np.testing.assert_allclose(repair_covariance(matrix * units)[0] / units, np.full((2, 2), 1.5))
    fixed, notes = repair_covariance(np.array([[-1.0]]), np.array([[3.0]]))
    assert fixed == 3 and "negative variance" in notes[0]
    formula = "log(trade) ~ rta + x + w + shift | exporter + importer"
    fit = hb.ols(formula, gravity_panel(regions=5), cluster=["exporter", "importer"])
    assert np.linalg.eigvalsh(fit.covariance).min() > -1e-12
    assert any("negative" in text for text in fit.warnings)


def test_the_bias_is_the_papers_formula_with_the_full_third_derivative(gravity_panel):
    frame = gravity_panel(regions=7, zeros=0.05).query("exporter != importer")
    plain = hb.ppml(DIRECTED, frame, cluster="pair")
    fit = hb.ppml(DIRECTED, frame, cluster="pair", bias_correction="analytical")
    mean, columns = plain.fitted.to_numpy(), with_dummies(frame, f"{SIDES} + exporter^importer")
    weighted = np.sqrt(mean)[:, None] * columns
    x = columns[:, :2] - columns[:, 2:] @ np.linalg.lstsq(weighted[:, 2:], weighted[:, :2])[0]
    score, total = frame["trade"].to_numpy() - mean, np.zeros(2)
    for side in ("exporter", "importer"):
        for rows in frame.groupby(side).indices.values():
            h = omega = cross = third = 0
            for pair in rows.reshape(3, -1).T:  # a pair's rows, by period
                share = mean[pair] / mean[pair].sum()
                gaps = np.eye(3) - share
                own = mean[pair].sum() * np.einsum("p,pr,ps->rs", share, gaps, gaps)
                h, omega = h + own, omega + np.outer(score[pair], score[pair])
                cross += np.einsum("rs,sk,t->krt", own, x[pair], score[pair])
                third -= np.einsum("p,pr,ps,pk->krs", mean[pair], gaps, gaps, gaps @ x[pair])
            inverse = np.linalg.pinv(h, rcond=1e-10)
            total += np.einsum("krr->k", third @ inverse @ omega @ inverse / 2 - inverse @ cross)
    expected = 7 / 6 * np.linalg.solve((x.T * mean) @ x, total)
    np.testing.assert_allclose(plain.coefficients - fit.coefficients, expected, rtol=1e-6)
    np.testing.assert_allclose(fit.fitted.sum(), frame["trade"].sum())


@pytest.mark.parametrize("pairs", ["exporter^importer", "pair"])
def test_the_correction_removes_most_of_a_known_bias(gravity_panel, pairs):
    # Only the large flows are noisy. Noise e and then -e cancels the first-order error.
    frame = gravity_panel(regions=25, periods=2).query("exporter != importer")
    frame = frame.assign(x=1.0 * (frame["x"] > 0.8))
    design = build_design(f"trade ~ x | {SIDES} + {pairs}", frame)
    random, layout = np.random.default_rng(0), find_structure(design)
    mean, errors = np.exp(frame["x"].to_numpy()), []
    for _ in range(20):
        noise = 0.4 * random.choice([-1, 1], len(mean)) * (mean > 1)
        for sign in (1, -1):
            fit = fit_poisson(
                mean * (1 + sign * noise), design.regressors.values, design.effect_codes
            )
            errors.append([fit.coefficients[0] - 1, three_way_bias(design, layout, fit)[0]])
    bias, estimated = np.mean(errors, axis=0)
    assert 0.7 < estimated / bias < 1.3


@pytest.mark.parametrize(
    ("method", "formula", "options"),
    [
        (hb.ppml, THREE_WAY, {"cluster": "pair"}),
        (hb.ppml, DIRECTED, {"errors": "dyadic"}),
        (hb.ppml, f"trade ~ rta + x | {SIDES}", {"cluster": ["exporter", "importer"]}),
        (hb.ppml, "trade ~ rta + x", {}),
        (hb.ols, THREE_WAY, {"cluster": "pair"}),
    ],
)
def test_a_replicate_is_a_full_refit_under_its_weights(gravity_panel, method, formula, options):
    frame = gravity_panel(zeros=0.1, missing=0.1)
    options = {"weights": "w", "offset": "shift", **options}
    fit = method(formula, frame, uncertainty="bootstrap", replicates=20, seed=3, **options)
    used = frame.loc[fit.fitted.index]
    used = used.assign(w=used["w"] * fit.sampler.resampling.weights(3, 21))
    expected = method(formula, used, **options).coefficients
    np.testing.assert_allclose(fit.draw(22, 3).iloc[21], expected, atol=1e-6)


def test_gravity_designs_stay_on_the_fast_path_and_can_leave_it(gravity_panel, monkeypatch):
    frame = pd.concat(
        [gravity_panel(seed=k, missing=0.2).assign(sector=k) for k in (0, 1)], ignore_index=True
    )
    frame["ready"] = keys(frame, "exporter^year^sector")
    formula = "trade ~ rta + x | pair^sector + importer^year^sector + ready"
    fit = hb.ppml(formula, frame, cluster="pair", uncertainty="bootstrap", replicates=20)
    with monkeypatch.context() as patch:
        patch.delattr(Poisson, "fit")
        fast = fit.draw(5, seed=1)
    monkeypatch.setattr(poisson_refit, "MAX_SWEEPS", 1)
    np.testing.assert_allclose(fit.draw(5, seed=1), fast, atol=1e-6)


def test_shared_clusters_share_weights_whatever_the_order_or_workers(gravity_panel):
    frame, options = gravity_panel(), {"uncertainty": "bootstrap", "replicates": 20}
    first = hb.ppml(DIRECTED, frame, cluster="exporter^importer", workers=1, **options)
    renamed = frame.iloc[::-1].rename(columns={"exporter": "iso_o", "importer": "iso_d"})
    formula = DIRECTED.replace("exporter", "iso_o").replace("importer", "iso_d")
    second = hb.ppml(formula, renamed, cluster="iso_d^iso_o", seed=5, **options)
    draws = draw_jointly({"a": first, "b": second}, 55, 0, workers=2).draws
    np.testing.assert_allclose(draws["a"], draws["b"], atol=1e-6)
    pd.testing.assert_frame_equal(draws["a"], first.draw(55, 0, workers=1), check_exact=True)


def test_weights_are_independent_unit_exponentials():
    from scipy.stats import kstest

    weights = dirichlet_weights(np.arange(5000, dtype=np.uint64), 0, range(4))
    weights = np.vstack([weights, dirichlet_weights(np.arange(5000, dtype=np.uint64), 1, [0])])
    assert kstest(weights.ravel(), "expon").pvalue > 0.001
    assert np.abs(np.corrcoef(weights) - np.eye(5)).max() < 0.05


def test_a_bootstrap_keeps_jackknife_errors_and_the_corrected_centre(gravity_panel):
    frame, options = gravity_panel(), {"cluster": "pair", "errors": "jackknife"}
    normal = hb.ppml(THREE_WAY, frame, **options)
    options |= {"uncertainty": "bootstrap", "replicates": 20}
    fit = hb.ppml(THREE_WAY, frame, **options)
    corrected = hb.ppml(THREE_WAY, frame, bias_correction="analytical", **options)
    np.testing.assert_allclose(fit.draw(20).std(), normal.se)
    moved = corrected.draw(20) - corrected.coefficients
    np.testing.assert_allclose(moved, fit.draw(20) - fit.coefficients, atol=1e-12)


def test_failed_replicates_are_never_dropped_silently(gravity_panel):
    fit = hb.ols("trade ~ x - 1", gravity_panel())
    resampling = Resampling.by_keys(np.arange(2, dtype=np.uint64))

    def failing_below(limit):
        def refit(weights):
            if weights[0] < limit:
                raise hb.ComputationError
            return weights[1:]

        return Bootstrap(refit, resampling, 1)

    assert "did not converge" in with_bootstrap(fit, failing_below(0.004)).warnings[-1]
    with pytest.raises(hb.ComputationError, match="too narrow a band"):
        with_bootstrap(fit, failing_below(0.1))


@pytest.mark.parametrize("formula", [THREE_WAY, "trade ~ rta + x"])
def test_the_posteriors_objective_is_the_profile_likelihood(gravity_panel, formula):
    frame = gravity_panel(zeros=0.1)
    fit = hb.ppml(formula, frame, uncertainty="bootstrap", replicates=20)
    profile, shift = fit.sampler.refit.profile, np.full(len(fit.terms), 0.1)
    if "|" in formula:
        rule = "{} * rta + {} * x".format(*(fit.coefficients + shift))
        mean = hb.ppml(formula.replace("rta + x", "1"), frame, offset=rule).fitted
    else:
        mean = fit.fitted * np.exp(0.1 * (1 + frame["rta"] + frame["x"]))
    y = frame["trade"][mean.index]
    expected = (y * np.log(mean / fit.fitted) - mean + fit.fitted).sum() / y.mean()
    value, gradient = profile(shift)
    assert value == pytest.approx(expected, rel=1e-5)
    difference = profile(1.01 * shift)[0] - profile(0.99 * shift)[0]
    assert difference / 0.02 == pytest.approx(gradient @ shift, rel=1e-3)


def test_the_jackknife_covers_where_pair_clusters_fall_short(gravity_panel):
    formula, held = "trade ~ rta + x | exporter^year + importer^year + exporter^importer", []
    for seed in range(60):
        data = gravity_panel(regions=12, seed=seed)
        for errors in ("robust", "jackknife"):
            row = hb.ppml(formula, data, cluster="exporter^importer", errors=errors).summary()
            held.append(row["low"]["rta"] < 0.5 < row["high"]["rta"])
    usual, corrected = np.reshape(held, (-1, 2)).mean(axis=0)
    assert usual < 0.88 < corrected
