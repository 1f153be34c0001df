"""Each safeguard of PPML and least squares, as a user meets it.

benchmarks/safeguards.py switches each one off, and checks that its test fails.
"""

import numpy as np
import pandas as pd
import pytest

import hatband as hb
from hatband.estimation.regression import projection

TWO_WAY = "trade ~ rta + x | exporter + importer"


def left_out(fit, reason):
    return set(fit.dropped["row"][fit.dropped["reason"].str.contains(reason)])


def assert_same_fit(fit, expected):
    assert fit.n == expected.n
    np.testing.assert_allclose(fit.coefficients, expected.coefficients, rtol=1e-7)
    np.testing.assert_allclose(fit.se, expected.se, rtol=1e-6)


def says(fit, words):
    return any(words in text for text in (*fit.warnings, *fit.caveats))


def test_a_group_of_zeros_is_left_out_under_its_name(gravity_panel):
    frame = gravity_panel()
    closed = frame["importer"] == "R3"
    fit = hb.ppml(TWO_WAY, frame.assign(trade=frame["trade"] * ~closed))
    assert left_out(fit, "only zeros in its group of importer") == set(frame.index[closed])
    assert_same_fit(fit, hb.ppml(TWO_WAY, frame[~closed]))


def test_zeros_that_one_term_predicts_are_left_out_under_its_name(gravity_panel):
    frame = gravity_panel().assign(embargo=lambda rows: 1.0 * (rows.index % 19 == 0))
    frame["trade"] *= 1 - frame["embargo"]
    fit = hb.ppml(TWO_WAY.replace("x |", "x + embargo |"), frame)
    assert left_out(fit, "zero wherever embargo") == set(frame.index[::19])
    assert list(fit.omitted) == ["embargo"]


def test_zeros_that_two_terms_predict_together_are_left_out(gravity_panel):
    frame = gravity_panel()
    hidden = frame.index % 19 == 0
    frame = frame.assign(trade=frame["trade"] * ~hidden, twin=frame["x"] + hidden)
    fit = hb.ppml(TWO_WAY.replace("x |", "x + twin |"), frame)
    assert left_out(fit, "separated") == set(frame.index[hidden])
    assert_same_fit(fit, hb.ppml(TWO_WAY, frame[~hidden]))


@pytest.mark.parametrize("method", ["ppml", "ols"])
def test_singletons_are_left_out_until_none_is_left(gravity_panel, method):
    """Once the only row of the importer Z is gone, the exporter Y has only one."""
    frame, estimate = gravity_panel(), getattr(hb, method)
    extra = frame[:2].assign(exporter="Y", importer=["R0", "Z"]).set_axis([1000, 1001])
    fit = estimate(TWO_WAY, pd.concat([frame, extra]))
    assert left_out(fit, "singleton") == {1000, 1001}
    assert_same_fit(fit, estimate(TWO_WAY, frame))


@pytest.mark.parametrize("method", ["ppml", "ols"])
def test_a_term_that_repeats_others_in_single_precision_is_omitted(gravity_panel, method):
    frame, estimate = gravity_panel(), getattr(hb, method)
    frame["total"] = (frame["rta"] + frame["x"]).astype("float32")
    fit = estimate(TWO_WAY.replace("x |", "x + total |"), frame)
    assert says(fit, "'total' has no estimate: it is collinear with rta")
    assert_same_fit(fit, estimate(TWO_WAY, frame))


@pytest.mark.parametrize("unit", [1e-300, 1e300])
def test_the_unit_of_the_flows_changes_nothing(gravity_panel, unit):
    frame = gravity_panel()
    fit = hb.ppml(TWO_WAY, frame.assign(trade=frame["trade"] * unit))
    assert_same_fit(fit, hb.ppml(TWO_WAY, frame))


def test_ppml_meets_its_first_order_conditions_from_a_poor_start():
    """With such heavy tails, whole Newton steps overflow in about one sample in ten."""
    for seed in range(50, 90):
        random = np.random.default_rng(seed)
        x, y = random.standard_cauchy((12, 3)), random.lognormal(0, 6, 12)
        frame = pd.DataFrame(x, columns=list("abc")).assign(y=y, shift=random.normal(0, 10, 12))
        gaps = y - hb.ppml("y ~ a + b + c", frame, offset="shift").fitted.to_numpy()
        np.testing.assert_allclose([gaps.sum(), *gaps @ x], 0, atol=1e-7 * y.sum())


def test_fixed_effects_that_cannot_be_removed_are_refused(gravity_panel, monkeypatch):
    for limit in ("PATIENCE", "MAX_STEPS", "MAX_FACTORED"):
        monkeypatch.setattr(projection, limit, 1)
    with pytest.raises(hb.ComputationError, match="could not be removed"):
        hb.ols(TWO_WAY, gravity_panel(missing=0.3))


def test_rows_with_unusable_values_are_left_out_aloud(gravity_panel):
    frame = gravity_panel(zeros=0.1)
    fit = hb.ols("log(trade) ~ x | exporter", frame)
    assert says(fit, f"Left out {(frame['trade'] == 0).sum()} rows: log(trade) is infinite")
    assert_same_fit(fit, hb.ols("log(trade) ~ x | exporter", frame.query("trade > 0")))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        pytest.param({"formula": "x ~ rta"}, "the outcome is negative", id="negative_flows"),
        pytest.param({"weights": "x"}, "a weight is negative", id="negative_weights"),
        pytest.param({"errors": "iid"}, "would depend on the unit", id="iid"),
        pytest.param({"cluster": "year", "where": "year == 2000"}, "more clusters", id="cluster"),
    ],
)
def test_what_ppml_cannot_do_is_refused(gravity_panel, options, message):
    with pytest.raises(hb.InputError, match=message):
        hb.ppml(data=gravity_panel(), **{"formula": TWO_WAY} | options)


def test_a_fit_with_no_degrees_of_freedom_is_refused(gravity_panel):
    with pytest.raises(hb.InputError, match="too few for the terms"):
        hb.ols("trade ~ x + w", gravity_panel()[:3])


def test_only_few_clusters_are_warned_about(gravity_panel):
    assert says(hb.ppml(TWO_WAY, gravity_panel(), cluster="exporter"), "only 8 clusters")
    assert not says(hb.ppml(TWO_WAY, gravity_panel(), cluster="pair"), "rest on only")


def test_a_negative_variance_gives_way_to_the_sum_of_its_one_way_parts():
    """Residuals in a chequerboard nearly cancel along every row and column."""
    row, column = np.indices((6, 6)).reshape(2, -1)
    frame = pd.DataFrame({"a": row, "b": column, "y": (-1.0) ** (row + column) + row / 10})
    fit = hb.ols("y ~ 1", frame, cluster=["a", "b"])
    assert says(fit, "negative variance")
    np.testing.assert_allclose(fit.se, hb.ols("y ~ 1", frame, cluster="a").se)


def test_negative_eigenvalues_are_set_to_zero(gravity_panel):
    formula = "log(trade) ~ rta + x + w + shift | exporter + importer"
    fits = [
        hb.ols(formula, gravity_panel(regions=6, seed=seed), cluster=["exporter", "importer"])
        for seed in range(6)
    ]
    assert any(says(fit, "negative eigenvalues") for fit in fits)
    assert all(np.linalg.eigvalsh(fit.covariance).min() > -1e-12 for fit in fits)
