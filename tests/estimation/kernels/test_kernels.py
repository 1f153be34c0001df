"""Both sets of kernels, and the fits that rest on them, against dummies written out in full."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import hatband as hb
from hatband.estimation.kernels import choice
from hatband.estimation.regression import poisson, projection
from hatband.estimation.regression.fixed_effects import (
    Sloped,
    absorbed_parameters,
    as_sloped,
    components,
    demean,
)
from hatband.estimation.regression.poisson import GAMMA, POISSON, fit_poisson

ROWS = 400


@pytest.fixture(params=["plain", "compiled"])
def either_kernels(request, monkeypatch):
    if request.param == "compiled":
        monkeypatch.setattr(choice, "LEAST_COMPILED", 0)


def make_effects(kind, random):
    first, second, third = (random.integers(0, count, ROWS) for count in (30, 12, 7))
    year = 2000.0 + random.integers(0, 5, (ROWS, 1))
    year[first == 3] = 2001  # a group in which the slope cannot be told from the intercept
    if kind == "intercepts":
        return [second, first, third]
    trends = Sloped(first, np.hstack([year, (year - 2000) ** 2]))
    return [trends, Sloped(second, random.normal(size=(ROWS, 1)), intercept=False), third]


def dummies(effects):
    columns = []
    for effect in map(as_sloped, effects):
        own = np.eye(effect.codes.max() + 1)[effect.codes]
        centred = effect.slopes - effect.intercept * effect.slopes.mean(axis=0)
        columns += [own] * effect.intercept + [own * slope[:, None] for slope in centred.T]
    return np.hstack(columns)


@pytest.mark.usefixtures("either_kernels")
@pytest.mark.parametrize("kind", ["intercepts", "slopes"])
def test_residuals_are_those_on_the_dummies(kind):
    random = np.random.default_rng(0)
    effects, values = make_effects(kind, random), random.normal(5, 1, (ROWS, 6))
    weights = random.lognormal(0, 2, ROWS) * (random.random(ROWS) > 0.05)
    root, columns = np.sqrt(weights)[:, None], dummies(effects)
    expected = values - columns @ np.linalg.lstsq(root * columns, root * values, 1e-11)[0]
    np.testing.assert_allclose(root * demean(values, effects, weights), root * expected, atol=1e-7)


@pytest.mark.usefixtures("either_kernels")
@pytest.mark.parametrize("family", [POISSON, GAMMA])
@pytest.mark.parametrize("kind", ["intercepts", "slopes"])
def test_a_fit_meets_its_first_order_conditions_and_lies_in_the_model(kind, family):
    random = np.random.default_rng(1)
    effects, x = make_effects(kind, random), random.normal(size=(ROWS, 2))
    weights, offset = random.uniform(0.5, 2, ROWS), random.normal(0, 1, ROWS)
    y = np.exp(x @ [0.5, -1] + offset + random.normal(0, 0.5, ROWS))
    fit, columns = fit_poisson(y, x, effects, weights, offset, family), dummies(effects)
    scores = weights * (y - fit.mean) / (fit.mean if family is GAMMA else 1)
    np.testing.assert_allclose(scores @ np.hstack([x, columns]), 0, atol=1e-7)
    rest = np.log(fit.mean) - offset - x @ fit.coefficients
    np.testing.assert_allclose(columns @ np.linalg.lstsq(columns, rest)[0], rest, atol=1e-8)
    np.testing.assert_allclose(fit.scores / fit.scores[0], scores / scores[0], atol=1e-8)


@pytest.mark.parametrize("kind", ["intercepts", "slopes"])
def test_a_flow_far_above_its_mean_costs_no_digits(kind):
    random = np.random.default_rng(1)
    effects, x = make_effects(kind, random), random.normal(size=(ROWS, 1))
    y, offset = np.exp(random.normal(x[:, 0], 0.5)), -45.0 * (np.arange(ROWS) % 100 == 0)
    fit, columns = fit_poisson(y, x, effects, None, offset), np.hstack([x, dummies(effects)])
    np.testing.assert_allclose((y - fit.mean) @ columns, 0, atol=1e-7)
    index = np.log(fit.mean) - offset
    np.testing.assert_allclose(columns @ np.linalg.lstsq(columns, index)[0], index, atol=1e-8)


def test_slopes_count_only_where_they_vary():
    trends = make_effects("slopes", np.random.default_rng(0))[0]
    apart = [trends.codes, Sloped(trends.codes, trends.slopes, intercept=False)]
    rank = np.linalg.matrix_rank(dummies([trends]))
    assert absorbed_parameters([trends]) == absorbed_parameters(apart) == rank == 88


def test_small_data_never_load_the_compiler(gravity_panel, tmp_path):
    gravity_panel(zeros=0.1).to_csv(tmp_path / "panel.csv")
    code = (
        "import hatband as hb, pandas as pd, sys; frame = pd.read_csv(sys.argv[1]);"
        "hb.ppml('trade ~ rta | exporter + importer + year + pair', frame, cluster='pair');"
        "print({'numba', 'pyfixest'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code, tmp_path / "panel.csv"], capture_output=True)
    assert done.stdout.strip() == b"set()"


@pytest.mark.usefixtures("either_kernels")
def test_linked_sets_are_those_of_the_graph():
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    for seed in range(20):
        ends = np.random.default_rng(seed).integers(0, 40, (2, 20 + 6 * seed))
        first, second = (np.unique(own, return_inverse=True)[1] for own in ends)
        graph = coo_array((np.ones(len(first)), (first, second + 40)), shape=(80, 80))
        expected = connected_components(graph, directed=False)[1][first]
        count, found = components(first, second)
        assert count == found.max() + 1 == len(set(expected))
        assert (np.equal.outer(found, found) == np.equal.outer(expected, expected)).all()


@pytest.mark.parametrize("family", [POISSON, GAMMA])
def test_dummies_fitted_as_an_effect_give_the_same_fit(family, monkeypatch):
    random = np.random.default_rng(2)
    effects, cells = make_effects("intercepts", random), random.integers(0, 14, ROWS)
    x = np.column_stack([random.normal(size=ROWS), np.eye(14)[cells, 4:], cells % 2])
    offset = random.normal(0, 1, ROWS)
    y = np.exp(x @ np.linspace(-1, 1, 12) + offset + random.normal(0, 0.5, ROWS))
    assert poisson._exclusive_dummies(x)[0].sum() == 10
    fit = fit_poisson(y, x, effects, None, offset, family)
    monkeypatch.setattr(poisson, "MANY_DUMMIES", 99)
    expected = fit_poisson(y, x, effects, None, offset, family)
    np.testing.assert_allclose(fit.coefficients, expected.coefficients, atol=1e-8)
    np.testing.assert_allclose(fit.influence, expected.influence, atol=1e-7)


def test_own_flows_do_not_slow_the_projection(gravity_panel, monkeypatch):
    frame = gravity_panel(regions=20, periods=4)
    sides = (["exporter", "year"], ["importer", "year"], ["pair"])
    effects = [frame.groupby(columns).ngroup().to_numpy() for columns in sides]
    weights = frame["trade"] * np.where(frame["exporter"] == frame["importer"], 1000, 1)
    monkeypatch.setattr(projection, "PATIENCE", 25)
    monkeypatch.setattr(projection, "MAX_STEPS", 0)
    residuals = demean(frame["x"].to_numpy(), effects, weights.to_numpy())
    np.testing.assert_allclose(np.bincount(effects[0], weights * residuals), 0, atol=1e-4)


def test_rounding_in_huge_groups_does_not_stop_a_fit():
    rng, rows = np.random.default_rng(0), 120_000
    data = pd.DataFrame(
        {"f": rng.integers(1, 9, rows), "g": rng.integers(1, 6, rows), "x": rng.normal(size=rows)}
    )
    data["w"] = rng.lognormal(size=rows)
    data["y"], data["c"] = rng.poisson(np.exp(0.3 * data.x)), np.sqrt(data.f) * 1e3 + 1e6
    fit = hb.ppml("y ~ x + sqrt(f) + log(g + 1) + c | f + g", data)
    assert len(fit.omitted) == 3
    assert fit.coefficients["x"] == pytest.approx(0.3, abs=3 * fit.se["x"])
