"""The jackknives of instrumented regressions, against refits without each region or cluster."""

import numpy as np
import pandas as pd
import pytest

import hatband as hb
from hatband.instruments import iv_ppml

REGIONS = 12
PARTS = "~ w | origin + destination | x ~ z"


@pytest.fixture(scope="module")
def flows():
    random = np.random.default_rng(0)
    origin, destination = np.indices((REGIONS, REGIONS)).reshape(2, -1)
    z, w, u, v = random.normal(size=(4, REGIONS**2))
    x = z + 0.2 * u + 0.1 * v + 0.3 * w
    shock = random.normal(0, 0.1, REGIONS)[origin] * z
    value = np.exp(0.5 * x - 0.3 * w + 0.15 * u + shock + 0.05 * origin)
    return pd.DataFrame(
        {"origin": origin, "destination": destination, "z": z, "w": w, "x": x, "value": value}
    )


@pytest.mark.parametrize(
    ("method", "outcome", "options"),
    [
        (hb.iv, "log(value)", {}),
        (iv_ppml, "value", {}),
        (iv_ppml, "value", {"estimator": "additive"}),
    ],
)
def test_the_changes_are_near_those_of_refits(flows, method, outcome, options):
    def fit(rows=flows, **more):
        return method(f"{outcome} {PARTS}", rows, **options, **more)

    whole = fit(errors="dyadic_jackknife")
    parts = (flows.query(f"origin != {r} and destination != {r}") for r in range(REGIONS))
    changes = np.array([whole.coefficients - fit(rows).coefficients for rows in parts])
    squares = whole.freedom_by_term.contrasts.sums.squares
    np.testing.assert_allclose(np.diag(squares) ** 0.5, np.linalg.norm(changes, axis=0), rtol=0.06)


def test_the_first_stage_and_the_set_take_the_dyadic_jackknife_too(flows):
    options = {"errors": "dyadic_jackknife"}
    fit = hb.iv(f"log(value) {PARTS}", flows, interval="anderson_rubin", **options)
    first = hb.ols("x ~ w + z | origin + destination", flows, **options)
    assert fit.details["first_stage"]["se"].item() == pytest.approx(first.se["z"], rel=0.15)
    usual = hb.iv(f"log(value) {PARTS}", flows, **options).summary().loc["x"]
    assert np.ptp(fit.intervals["x"]) == pytest.approx(usual["high"] - usual["low"], rel=0.2)


def test_iv_ppml_says_when_its_usual_errors_are_too_small(flows):
    skewed = flows.assign(value=flows.value * np.where(flows.origin < 2, 100, 1))
    assert "errors too small" in " ".join(iv_ppml(f"value {PARTS}", skewed).caveats)
    assert not iv_ppml(f"value {PARTS}", skewed, errors="jackknife").caveats
