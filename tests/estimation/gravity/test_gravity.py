"""PPML and OLS against other programs, published numbers and known parameters."""

import os
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import hatband as hb
from hatband.estimation.gravity.estimators import check_ols, check_ppml
from hatband.estimation.gravity.predict import predicted_means
from hatband.estimation.regression import poisson
from hatband.estimation.regression.fixed_effects import demean

TWO_WAY = "trade ~ rta + x | exporter^year + importer^year"
THREE_WAY = TWO_WAY + " + pair"
GENERAL = "trade ~ rta + x | exporter + importer + year"

pytestmark = pytest.mark.filterwarnings("ignore:::pyfixest")


@pytest.mark.parametrize("formula", [THREE_WAY, TWO_WAY, GENERAL, "trade ~ rta + x"])
def test_ppml_agrees_with_pyfixest_under_statas_convention(gravity_panel, formula):
    import pyfixest as pf

    frame = gravity_panel(zeros=0.1, missing=0.05)
    ours = hb.ppml(formula, frame, cluster="pair", weights="w", offset="shift")
    used = frame.loc[ours.fitted.index].assign(copy=lambda f: f["pair"])
    options = {"weights": "w", "offset": "shift", "ssc": pf.ssc(k_adj=False), "iwls_tol": 1e-12}
    theirs = pf.fepois(formula, used, vcov={"CRV1": "copy"}, **options)
    np.testing.assert_allclose(ours.coefficients, theirs.coef(), atol=1e-6)
    np.testing.assert_allclose(ours.se, theirs.se(), rtol=1e-4)
    np.testing.assert_allclose(ours.fitted, theirs.predict(type="response"), rtol=1e-4)


@pytest.mark.parametrize(
    ("options", "vcov"),
    [
        ({"errors": "iid"}, "iid"),
        ({}, "hetero"),
        ({"cluster": "pair"}, {"CRV1": "pair"}),
        ({"cluster": ["exporter", "importer"]}, {"CRV1": "exporter + importer"}),
    ],
)
def test_ols_agrees_with_pyfixest(gravity_panel, options, vcov):
    import pyfixest as pf

    frame = gravity_panel(regions=12, missing=0.1)
    frame["rta"] += frame["exporter"].str[-1].astype(int)
    frame["x"] += frame["importer"].str[-1].astype(int)
    frame["kind"] = np.arange(len(frame)) % 5
    formula = "log(trade) ~ rta + x | year + kind"
    ours = hb.ols(formula, frame, weights="w", **options)
    theirs = pf.feols(formula, frame, weights="w", vcov=vcov)
    np.testing.assert_allclose(ours.coefficients, theirs.coef(), atol=1e-6)
    np.testing.assert_allclose(ours.se, theirs.se(), rtol=1e-5)
    np.testing.assert_allclose(ours.summary()[["low", "high"]], theirs.confint(), atol=1e-5)


def test_effects_nested_in_the_cluster_cost_only_the_constant(gravity_panel):
    frame = gravity_panel()
    fit = hb.ols("log(trade) ~ x | pair", frame, cluster="pair")
    x = frame["x"] - frame.groupby("pair")["x"].transform("mean")
    scores = (x * (np.log(frame["trade"]) - fit.fitted)).groupby(frame["pair"]).sum()
    n, clusters = len(frame), len(scores)
    variance = (n - 1) / (n - 2) * clusters / (clusters - 1) * (scores**2).sum() / (x @ x) ** 2
    assert fit.se["x"] == pytest.approx(np.sqrt(variance))


def test_the_wto_guides_published_estimates(shared):
    frame = pd.read_csv(shared / "data/wto_guide/panel.csv.gz").query("year % 4 == 2")
    effects, foreign = "exporter^year + importer^year", "exporter != importer"
    right = f"log(dist) + cntg + lang + clny | {effects}"
    fit = hb.ppml(f"trade ~ {right}", frame, where=foreign, cluster="pair_id")
    np.testing.assert_allclose(fit.coefficients, [-0.841, 0.437, 0.247, -0.222], atol=6e-4)
    np.testing.assert_allclose(fit.se, [0.032, 0.083, 0.077, 0.116], atol=6e-4)
    logs = hb.ols(f"log(trade) ~ {right}", frame, where=foreign, cluster="pair_id")
    np.testing.assert_allclose(logs.coefficients, [-1.216, 0.223, 0.661, 0.670], atol=6e-4)
    deals = hb.ppml(f"trade ~ rta | {effects} + pair_id", frame, cluster="pair_id")
    assert (deals.coefficients["rta"], deals.se["rta"]) == pytest.approx((0.557, 0.102), abs=6e-4)
    assert (fit.n, logs.n, deals.n) == (28152, 25689, 28482)


@pytest.mark.parametrize("formula", [THREE_WAY, GENERAL])
@pytest.mark.parametrize(("flow", "regressor"), [(1e6, 1), (1e-15, 1e-12), (1e200, 1e15)])
def test_units_and_row_order_change_nothing(gravity_panel, formula, flow, regressor):
    frame = gravity_panel(zeros=0.1)
    base = hb.ppml(formula, frame)
    changed = frame.assign(trade=frame["trade"] * flow, x=frame["x"] * regressor)
    fit = hb.ppml(formula, changed.sample(frac=1, random_state=0))
    np.testing.assert_allclose(fit.coefficients * [1, regressor], base.coefficients, rtol=1e-8)
    np.testing.assert_allclose(fit.se * [1, regressor], base.se, rtol=1e-7)


def test_a_regressor_with_a_large_mean_keeps_its_digits(gravity_panel):
    frame = gravity_panel()
    for method in (hb.ols, hb.ppml):
        base, moved = method("trade ~ x", frame), method("trade ~ I(x + 1e7)", frame)
        np.testing.assert_allclose(moved.summary().iloc[1, :2], base.summary().iloc[1, :2], 1e-6)


def test_exact_recovery_when_flows_span_thirty_orders_of_magnitude(gravity_panel):
    frame = gravity_panel(noise=0)
    size = frame["exporter"].str[1].astype(int) + frame["importer"].str[1].astype(int)
    frame["trade"] *= 150.0**size
    fit = hb.ppml(THREE_WAY, frame, cluster="pair")
    np.testing.assert_allclose(fit.coefficients, [0.5, -0.3], atol=1e-6)
    np.testing.assert_allclose(fit.fitted, frame["trade"], rtol=1e-5)


def test_errors_do_not_depend_on_the_hash_seed(gravity_panel, tmp_path):
    frame = gravity_panel()
    frame.to_csv(tmp_path / "panel.csv")
    options = {"cluster": "pair", "uncertainty": "bootstrap", "replicates": 20}
    code = (
        "import hatband as hb, pandas as pd, sys; frame = pd.read_csv(sys.argv[1]);"
        f"print(hb.ppml({THREE_WAY!r}, frame, cluster='pair').se.iloc[0]);"
        f"print(hb.ppml({THREE_WAY!r}, frame, **{options}).se.iloc[0], 'pyfixest' in sys.modules)"
    )
    command = [sys.executable, "-c", code, tmp_path / "panel.csv"]
    done = subprocess.run(command, env=os.environ | {"PYTHONHASHSEED": "7"}, capture_output=True)
    plain, resampled, imported = done.stdout.decode().split()
    assert float(plain) == pytest.approx(hb.ppml(THREE_WAY, frame, cluster="pair").se.iloc[0])
    assert float(resampled) == pytest.approx(hb.ppml(THREE_WAY, frame, **options).se.iloc[0])
    assert imported == "False"


def test_a_fit_that_has_not_converged_is_refused(gravity_panel, monkeypatch):
    monkeypatch.setattr(poisson, "MAX_STEPS", 1)
    with pytest.raises(hb.ComputationError, match="PPML did not converge"):
        hb.ppml(THREE_WAY, gravity_panel())


def test_absorbed_and_collinear_terms_are_named(gravity_panel):
    frame = gravity_panel()
    gdp = {
        side: 25 + np.sin(frame[side].str[1].astype(int) + frame["year"])
        for side in frame.columns[:2]
    }
    frame["mass"] = (gdp["exporter"] + gdp["importer"]).astype("float32")  # as Stata stores it
    frame = frame.assign(distance=np.sqrt(frame["pair"]), twin=2 * frame["x"], one=1)
    formula = THREE_WAY.replace("x |", "x + distance + mass + twin + one |")
    with pytest.warns(hb.HatbandWarning) as caught:
        fit = hb.ppml(formula, frame, cluster="pair")
    assert "'distance' has no estimate: it is absorbed by the fixed effects pair." in [
        str(each.message) for each in caught
    ]
    assert fit.terms == ["rta", "x"]
    assert fit.omitted["mass"].endswith("exporter^year + importer^year")
    assert "collinear with x" in fit.omitted["twin"]
    assert "does not vary" in fit.omitted["one"]
    assert list(fit.details["confounded"]) == ["x"]


def test_rows_keep_their_labels_and_fits_pickle(gravity_panel):
    frame = gravity_panel().rename(index=lambda k: f"row {k}")
    frame.loc[frame["pair"] == 1, "trade"] = 0
    frame.loc[frame["exporter"] == "R7", "trade"] = 0
    fit = hb.ppml(THREE_WAY, frame, cluster="pair", uncertainty="bootstrap", replicates=20)
    assert set(fit.dropped["row"]) == set(frame.index[frame["trade"] == 0])
    assert fit.dropped["reason"].str.startswith("separated: only zeros").all()
    assert sorted([*fit.fitted.index, *fit.dropped["row"]]) == sorted(frame.index)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).draw(22), fit.draw(22))


def test_fixed_effects_alone_fit_the_closed_form(gravity_panel):
    frame = gravity_panel(periods=1)
    totals = [frame.groupby(side)["trade"].transform("sum") for side in ("exporter", "importer")]
    fit = hb.ppml("trade ~ 1 | exporter + importer", frame)
    np.testing.assert_allclose(fit.fitted, totals[0] * totals[1] / frame["trade"].sum())
    np.testing.assert_allclose(predicted_means(fit, frame), fit.fitted)


def test_prediction_recovers_unseen_means_and_admits_what_it_cannot_know(gravity_panel):
    frame = gravity_panel(noise=0)
    frame["trade"] *= np.exp(frame["shift"]) * (frame["pair"] != 2)
    seen = frame[(np.arange(len(frame)) % 7 > 0) & (frame["pair"] != 1)]
    fit = hb.ppml(THREE_WAY, seen, weights="w", offset="shift")
    frame.loc[4, "x"] = np.nan
    expected = frame["trade"].mask((frame["pair"] == 1) | frame["x"].isna())
    np.testing.assert_allclose(
        predicted_means(fit, frame.drop(columns="trade")), expected, rtol=1e-7
    )


def test_effects_that_form_a_long_chain_are_removed_exactly():
    rows = np.arange(6000)
    first, second = rows // 4, (rows + 2) // 4
    random = np.random.default_rng(0)
    values = random.normal(size=1501).cumsum()[second] + random.normal(size=1500)[first]
    assert np.abs(demean(values, [first, second], random.lognormal(0, 1, 6000))).max() < 1e-6


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        (TWO_WAY, {"errors": "iid"}, "depend on the unit"),
        (TWO_WAY, {"errors": "jacknife"}, "Did you mean 'jackknife'"),
        (TWO_WAY, {"uncertainty": "bayes"}, "uncertainty cannot be"),
        (TWO_WAY, {"bias_correction": "analytical"}, "for three-way PPML"),
        (TWO_WAY, {"level": 95}, "between 0 and 1"),
        (TWO_WAY, {"replicates": 3}, "at least 20"),
        (TWO_WAY, {"seed": -1}, "zero or more"),
        (TWO_WAY, {"priors": {"x": hb.Normal(0, 1)}}, "would be ignored"),
        (TWO_WAY, {"priors": {"rtaa": hb.Normal(0, 1)}, "uncertainty": "posterior"}, "mean 'rta'"),
        (TWO_WAY, {"cluster": "year", "where": "year == 2000"}, "need more clusters than the 1"),
        (TWO_WAY, {"cluster": "pairs"}, "Did you mean 'pair'"),
        ("x ~ rta", {}, r"column 'x', row \d+: the outcome is negative"),
        ("rta ~ x", {"where": "rta == 0"}, "zero in every row"),
        ("trade ~ 1 | rta ~ x", {}, "method iv"),
    ],
)
def test_bad_options_are_refused_before_any_fit(gravity_panel, formula, options, message):
    for call in (hb.ppml, check_ppml):
        with pytest.raises(hb.InputError, match=message):
            call(formula, gravity_panel(), **options)


def test_least_squares_refusals(gravity_panel):
    frame = gravity_panel()
    with pytest.raises(hb.InputError, match="neither cluster nor bootstrap"):
        check_ols(TWO_WAY, frame, errors="iid", cluster="pair")
    with pytest.raises(hb.InputError, match="needs none"):
        hb.ols(TWO_WAY, frame, bias_correction="analytical")
    with pytest.raises(hb.InputError, match="too few for the terms"):
        hb.ols("trade ~ x", frame.head(2))


def test_a_panel_without_clusters_is_warned_about(gravity_panel):
    assert 'cluster = ["exporter^importer"]' in hb.ppml(TWO_WAY, gravity_panel()).warnings[0]
    assert not hb.ppml("trade ~ x | exporter + importer", gravity_panel(periods=1)).warnings


@pytest.mark.parametrize("key", ["cluster", "weights", "offset", "where"])
def test_values_in_place_of_a_name_are_refused(gravity_panel, key):
    frame = gravity_panel()
    for values in (frame["w"], frame["w"].to_numpy()):
        with pytest.raises(hb.InputError, match=f"{key} takes"):
            hb.ppml(TWO_WAY, frame, **{key: values})


def test_likely_mistakes_are_warned_about(gravity_panel):
    frame = gravity_panel().eval("tariff = 10 * w")
    assert "in levels" in hb.ppml("log1p(trade) ~ x", frame, cluster="pair").warnings[0]
    assert "tariff" in hb.ppml("trade ~ log(1 + tariff)", frame, cluster="pair").warnings[0]
    assert (
        "R99" in hb.ppml("trade ~ x", frame, cluster="pair", where="exporter != 'R99'").warnings[0]
    )
