"""Safeguards of instrumental variables. benchmarks/safeguards.py checks that each is noticed."""

import numpy as np
import pandas as pd
import pytest

import hatband as hb


@pytest.fixture(scope="module")
def frame():
    """Simulated. z1 and z2 move x and w alike, z3 moves only w, and `invalid` enters y too."""
    random = np.random.default_rng(0)
    z1, z2, z3, invalid, u, v, e = random.normal(size=(7, 400))
    x = z1 + z2 + invalid + u
    columns = {"z1": z1, "z2": z2, "z3": z3, "invalid": invalid, "x": x, "w": x + z3 + v}
    y = x + invalid + u + e
    return pd.DataFrame(columns).assign(
        y=y, flow=np.exp(y / 4), double=2 * x, shifted=x + z3, half=np.arange(400) % 2
    )


def says(fit, words):
    return any(words in text for text in (*fit.warnings, *fit.caveats))


def test_instruments_that_move_two_regressors_alike_are_weak(frame):
    assert says(hb.iv("y ~ 1 | x + w ~ z1 + z2", frame), "Weak first stage")
    assert not says(hb.iv("y ~ 1 | x + w ~ z1 + z3", frame), "Weak first stage")


def test_only_instruments_that_disagree_are_warned_about(frame):
    assert says(hb.iv("y ~ 1 | x ~ z1 + invalid", frame), "over-identification test rejects")
    assert not says(hb.iv("y ~ 1 | x ~ z1 + z2", frame), "over-identification test rejects")


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        pytest.param("y ~ 1 | x ~ double", "that regressor in disguise", id="disguise"),
        pytest.param("double ~ 1 | x ~ z1", "nothing to estimate", id="exact_fit"),
        pytest.param("y ~ 1 | x + w ~ z1", "Too few instruments", id="too_few"),
    ],
)
def test_what_iv_cannot_do_is_refused(frame, formula, message):
    with pytest.raises(hb.InputError, match=message):
        hb.iv(formula, frame)


def test_gmm_with_fewer_clusters_than_instruments_is_refused(frame):
    with pytest.raises(hb.ComputationError, match="GMM cannot weight its moments"):
        hb.iv("y ~ 1 | x ~ z1 + z2 + z3", frame, estimator="gmm", cluster="half")


def test_control_functions_that_repeat_each_other_are_refused(frame):
    with pytest.raises(hb.ComputationError, match="first-stage residuals are collinear"):
        hb.instruments.iv_ppml("flow ~ 1 | x + shifted ~ z1 + z3", frame)
