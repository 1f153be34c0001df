import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import hatband as hb
from hatband.instruments import iv_ppml

FORMULA = "y ~ w | f + g | x ~ z1"


def sample(rows=400, seed=0, invalid=0.0):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(random.normal(size=(rows, 4)), columns=["w", "z1", "z2", "u"])
    frame["f"], frame["g"] = random.integers(4, size=rows), random.integers(3, size=rows)
    frame["mass"], frame["shift"] = random.uniform(0.5, 2, (2, rows))
    frame["x"] = 0.5 * frame.z1 + 0.3 * frame.z2 + 0.5 * frame.u + 0.2 * frame.w + 0.1 * frame.f
    index = 0.5 * frame.x - 0.3 * frame.w + 0.2 * frame.g + 0.5 * frame.u + invalid * frame.z2
    return frame.assign(y=random.poisson(np.exp(index)))


def by_moments(moments, start, count):
    """The root of summed moments and its sandwich errors, by numerical derivatives."""
    root = optimize.root(lambda theta: moments(theta).sum(axis=0), start, tol=1e-13).x
    slope = optimize.approx_fprime(root, lambda theta: moments(theta).sum(axis=0), 1e-7)
    influence = moments(root) @ np.linalg.inv(slope).T
    rows = len(influence)
    return root[:count], np.sqrt((influence**2).sum(axis=0) * rows / (rows - 1))[:count]


@pytest.mark.parametrize("estimator", ["additive", "control_function"])
def test_estimates_and_errors_equal_those_of_the_stacked_moments(estimator):
    frame = sample()
    dummies = np.c_[np.eye(4)[frame.f], np.eye(3)[frame.g][:, 1:]]
    x, z = np.c_[frame.w, frame.x, dummies], np.c_[frame.w, frame.z1, dummies]
    y, mass, shift = frame[["y", "mass", "shift"]].to_numpy().T

    def additive(theta):
        return z * (mass * (y - np.exp(x @ theta + shift)))[:, None]

    def two_step(theta):
        left = x[:, 1] - z @ theta[9:]
        both = np.c_[x, left]
        gap = y - np.exp(both @ theta[:9] + shift)
        return np.c_[both * gap[:, None], z * left[:, None]] * mass[:, None]

    first = np.linalg.lstsq(z, x[:, 1])[0]
    problem = (
        (additive, np.zeros(8)) if estimator == "additive" else (two_step, np.r_[[0] * 9, first])
    )
    values, errors = by_moments(*problem, 2)
    fit = iv_ppml(FORMULA, frame, estimator=estimator, weights="mass", offset="shift")
    assert fit.coefficients.to_numpy() == pytest.approx(values, abs=1e-7)
    assert fit.se.to_numpy() == pytest.approx(errors, rel=1e-4)


@pytest.mark.parametrize("estimator", ["additive", "control_function"])
def test_it_recovers_the_truth_that_ppml_misses_in_any_unit(estimator):
    frame, formula = sample(20_000), FORMULA + " + z2"
    fit = iv_ppml(formula, frame, estimator=estimator)
    assert hb.ppml("y ~ w + x | f + g", frame).coefficients["x"] > 0.8
    assert abs(fit.coefficients["x"] - 0.5) < 3 * fit.se["x"] < 0.08
    assert fit.statistics["Over-identification p"] > 0.01
    tiny = iv_ppml(formula, frame.assign(y=frame.y * 1e-15), estimator=estimator)
    assert tiny.summary().to_numpy() == pytest.approx(fit.summary().to_numpy())
    invalid = iv_ppml(formula, sample(3000, invalid=0.4), estimator=estimator)
    assert invalid.statistics["Over-identification p"] < 1e-4


def test_the_bootstrap_refits_both_stages():
    frame = sample(800)
    drawn = iv_ppml(FORMULA, frame, uncertainty="bootstrap", replicates=100, workers=1)
    assert drawn.se.to_numpy() == pytest.approx(iv_ppml(FORMULA, frame).se, rel=0.25)
    assert drawn.statistics["Exogeneity p"] < 1e-4


def test_groups_of_zeros_are_listed_and_other_zeros_stay():
    frame = sample()
    frame.loc[frame.f == 0, "y"] = 0
    fit = iv_ppml(FORMULA, frame)
    assert fit.n == (frame.f != 0).sum()
    assert fit.dropped["reason"].str.startswith("separated").all()


def test_a_binary_regressor_is_flagged():
    fit = iv_ppml("y ~ w | f | I(x > 0) ~ z1", sample())
    assert "takes two values" in fit.warnings[-1]


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("w ~ 1 | x ~ z1", {}, "the outcome is negative"),
        ("y ~ w | f | x ~ f", {}, "instrument 'f'.*absorbed"),
        (FORMULA, {"errors": "iid"}, "depend on the unit"),
    ],
)
def test_errors_name_the_cause(formula, options, message):
    with pytest.raises(hb.InputError, match=message):
        iv_ppml(formula, sample(), **options)


def test_equations_with_no_solution_are_an_error():
    # Rows with z = 1 have the higher mean at both values of x, so no slope balances them.
    cells = pd.DataFrame(
        {"z": [0, 0, 0, 1, 1, 1], "x": [0, 0, 1, 0, 1, 1], "y": [1, 2, 1, 9, 9, 8]}
    )
    with pytest.raises(hb.ComputationError, match="did not converge"):
        iv_ppml("y ~ 1 | x ~ z", pd.concat([cells] * 10), estimator="additive")
