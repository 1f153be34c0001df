import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import hatband as hb
from hatband.estimation.bayes import nuts
from hatband.estimation.bayes.quasi_posterior import with_posterior

FORMULA = "trade ~ agreement | origin^year + destination^year + origin^destination"


@pytest.fixture(autouse=True)
def shorter_chains(monkeypatch):
    monkeypatch.setattr(nuts, "DRAWS", 500)
    monkeypatch.setattr(nuts, "TUNE", 300)


def normal(values, covariance):
    terms = [f"s{k}" for k in range(len(values))]
    return hb.Estimate(
        method="Given",
        coefficients=pd.Series(values, terms, dtype=float),
        covariance=pd.DataFrame(covariance, terms, terms, dtype=float),
        n=100,
    )


def quadratic(centre, curvature):
    def objective(beta):
        gap = beta - centre
        return -gap @ curvature @ gap / 2, -curvature @ gap

    return objective


def test_units_change_nothing_and_a_flat_prior_gives_the_sandwich():
    frame = hb.simulate_world(regions=10, periods=3).frame
    options = {"cluster": "origin^destination", "errors": "jackknife"}
    plain = hb.ppml(FORMULA, frame, **options)
    options |= {"uncertainty": "posterior", "priors": {"agreement": hb.Uniform(-50, 50)}}
    first, second = (
        hb.ppml(FORMULA, frame.assign(trade=frame["trade"] * unit), **options) for unit in (1, 1e6)
    )
    columns, se = ["value", "se", "low", "high"], plain.se.iloc[0]
    np.testing.assert_allclose(second.summary()[columns], first.summary()[columns], atol=0.01 * se)
    np.testing.assert_allclose(first.summary()[columns], plain.summary()[columns], atol=0.3 * se)
    assert first.statistics["Largest R-hat"] < 1.02
    assert first.draw(500)["agreement"].std() == pytest.approx(se, rel=0.15)


@pytest.mark.versions
def test_a_normal_prior_gives_the_conjugate_posterior_whatever_the_curvature():
    centre, covariance = np.array([1.0, 2e-3]), np.array([[0.04, 1.5e-4], [1.5e-4, 1e-6]])
    objective = quadratic(centre, np.diag([3e9, 1e14]))
    fit = with_posterior(normal(centre, covariance), objective, {"s0": hb.Normal(0, 0.1)}, seed=0)
    after = np.linalg.inv(np.linalg.inv(covariance) + np.diag([100, 0]))
    mean, sd = after @ np.linalg.solve(covariance, centre), np.sqrt(np.diag(after))
    np.testing.assert_allclose((fit.coefficients - mean) / sd, 0, atol=0.15)
    np.testing.assert_allclose(fit.se, sd, rtol=0.1)


@pytest.mark.parametrize(
    ("prior", "ends"),
    [
        (hb.Uniform(-100, 100), (-np.inf, np.inf)),
        (hb.Uniform(0, 1), (-1, 1)),
        (hb.Normal(0, 1e4, lower=0), (-1, np.inf)),
        (hb.Normal(0, 1e4, upper=0), (-np.inf, -1)),
    ],
)
def test_bounds_truncate_the_posterior(prior, ends):
    objective = quadratic(np.array([0.5]), np.eye(1))
    script = runpy.run_path(str(Path(__file__).parents[3] / "benchmarks" / "quadrature.py"))
    found = script["quadrature_interval"](normal([0.5], [[0.25]]), objective, {"s0": prior})
    assert found == pytest.approx(stats.truncnorm(*ends, 0.5, 0.5).ppf([0.025, 0.975]), abs=0.03)


@pytest.mark.versions
def test_bad_diagnostics_warn_loudly():
    values = np.random.default_rng(0).normal(size=(4, 500, 1)) + np.arange(4)[:, None, None]
    trace = SimpleNamespace(sample_stats={"diverging": np.ones(7)})
    (alarm,) = nuts.from_trace(normal([0], [[1]]), trace, values).caveats
    for part in ("MAY BE WRONG", "R-hat", "effective sample size", "7 of 2,000 steps diverged"):
        assert part in alarm


@pytest.mark.versions
@pytest.mark.long_chains
def test_pooling_moves_noisy_sectors_and_leaves_precise_ones():
    raw, se = [4, 5, 6, 3, 8, -3, 40], np.array([0.1, 0.2, 0.1, 0.3, 0.2, 6, 50])
    fit = hb.bayes.hierarchical(normal(raw, np.diag(se**2)))
    np.testing.assert_allclose(fit.coefficients[:5], raw[:5], atol=0.1)
    assert fit.coefficients[5:].between(3, 7).all()
    assert fit.draw(2000).min().min() > 0
    assert fit.statistics["Divergences"] <= 2


def test_a_regressions_controls_are_not_pooled():
    from hatband.estimation.bayes.hierarchical import _elasticities

    data = hb.simulate_world(regions=6, periods=3)
    fit = hb.ppml("trade ~ i(year, tariff) + log(distance) | origin + destination", data)
    assert _elasticities(fit, "-value")[0] == ["2001", "2002", "2003"]
    with pytest.raises(hb.InputError, match="exactly one slope by sector"):
        hb.bayes.hierarchical(hb.ppml("trade ~ tariff + distance + agreement | origin", data))


def test_pooling_corrects_the_wrong_signs_of_the_real_triads(shared):
    triads = hb.read(shared / "data" / "caliendo_parro" / "triads.csv.gz")
    fits = hb.split(hb.ols, "y ~ x - 1", triads, by="sector", where="sample == 975")
    fit = hb.bayes.hierarchical(fits, elasticity="-x")
    assert sum(each.coefficients["x"] > 0 for each in fits.values()) == 3
    assert (fit.summary()["low"] > 0).all()


@pytest.mark.parametrize(
    ("given", "options", "message"),
    [
        (normal([4, 5], np.eye(2)), {}, "three sectors or more"),
        (normal([-4, -5, -6], np.eye(3)), {}, "sign is likely reversed"),
        (normal([4, 5, 6], np.diag([1, 0, 1])), {}, "zero or not finite for s1"),
        (normal([4, 5, 6], np.ones((3, 3))), {}, "singular"),
        (normal([4, 5, 6], np.eye(3)), {"spread": hb.Normal(0, 1)}, "must be positive"),
        ({"a": normal([4], [[1]])}, {}, "needs elasticity"),
        ({"a": normal([4], [[1]])}, {"elasticity": "-s"}, "for a has no term 's'"),
    ],
)
def test_bad_pooling_is_explained(given, options, message):
    with pytest.raises(hb.InputError, match=message):
        hb.bayes.hierarchical(given, **options)
