"""The pilot's polynomial saves work, and is set aside when it would mislead."""

import numpy as np

import hatband as hb
from hatband.model.core.inputs import Quantity
from hatband.model.core.warm_start import Basis


def sample_basis(count=1000):
    values = np.append(0.0, np.random.default_rng(0).normal(size=count))
    return values, Basis.of([Quantity(values)])


def test_a_draw_that_starts_from_the_pilot_needs_no_step(solve):
    evaluated = []

    def residuals(x, a):
        evaluated.append(len(x))
        return np.exp(x) - 1 - a

    effects = solve(residuals, hb.Uniform(0, 1), draws=4000)
    np.testing.assert_allclose(effects.draws["x"][:, 0], np.log1p(effects.draws["size"]), atol=1e-9)
    assert sum(evaluated) < 1.5 * 4000


def test_the_pilot_reaches_the_outermost_draws():
    values, basis = sample_basis()
    assert {values.argmin(), values.argmax()} <= set(basis.pilot())


def test_pilot_draws_that_failed_are_left_out_of_the_fit():
    values, basis = sample_basis()
    rows = basis.pilot()
    solutions = values[rows, None] ** 3
    solutions[-2:] = np.nan
    weights = basis.fit(rows, solutions, np.zeros(1))
    np.testing.assert_allclose(basis.at(np.arange(1001)) @ weights[:, 0], values**3, atol=1e-8)


def test_solutions_that_no_polynomial_follows_give_no_start():
    _, basis = sample_basis()
    rows = basis.pilot()
    jumps = np.random.default_rng(1).choice([-1.0, 1.0], (len(rows), 1))
    assert basis.fit(rows, jumps, np.zeros(1)) is None


def test_a_draw_without_a_value_does_not_spoil_the_others_starts():
    values, _ = sample_basis()
    values[7] = np.nan
    assert np.isfinite(Basis.of([Quantity(values)]).at(np.arange(1001))).all()
