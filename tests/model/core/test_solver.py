"""Each safeguard of the solver, on equations with a known root that cannot be solved without it.

benchmarks/safeguards.py switches each one off, and checks that its test here fails.
"""

import numpy as np
import pytest

import hatband as hb
from hatband.model.core import solver


def point(effects):
    return effects.frame["point"].item()


def fallbacks(effects):
    return effects.diagnostics["scenario"]["fallbacks"]


def line(x, a):
    return x - a


def defined_within(reach):
    return lambda x, a: np.where(abs(x - a) < reach, x - a, np.nan)


def assert_only_these_draws_fail(effects, fails):
    size, x = effects.draws["size"].values, effects.draws["x"].values[:, 0]
    count = fails(size).sum()
    assert effects.diagnostics["scenario"]["failed"] == count > 0
    np.testing.assert_allclose(x, np.where(fails(size), np.nan, size), atol=1e-9)
    assert any(f"{count} of {len(size):,} draws failed" in text for text in effects.warnings)


@pytest.fixture
def no_continuation(monkeypatch):
    """Continuation would make up for most faults of Newton's method, at many times the cost."""
    monkeypatch.setattr(solver, "_phase_in", lambda *_: None)


def test_a_root_that_breaks_walras_law_is_passed_over_for_the_true_one(solve):
    """From zero, Newton's method finds the nearer root, -0.6."""
    assert point(solve(lambda x, a: (x - a) * (x + 0.6), law=line)) == pytest.approx(1)


def test_a_point_that_breaks_walras_law_is_refused(solve):
    with pytest.raises(hb.ComputationError, match="No equilibrium was found"):
        solve(line, law=lambda x, a: 1e-5 * a)


def test_draws_that_break_walras_law_fail(solve):
    effects = solve(line, hb.Uniform(0, 1), law=lambda x, a: 1e-5 * (a > 0.995), draws=2000)
    assert_only_these_draws_fail(effects, lambda size: size > 0.995)


def test_a_large_shock_is_phased_in(solve):
    assert point(solve(defined_within(0.6))) == pytest.approx(1)


def test_phasing_in_shortens_its_steps_and_follows_the_path(solve):
    """The first step must be under 1/200, and 60 such steps would not arrive."""
    assert point(solve(defined_within(0.005))) == pytest.approx(1)


def test_a_baseline_far_from_balance_is_phased_out(solve):
    assert point(solve(lambda x, a: x - a - 150)) == pytest.approx(151)


def test_a_step_that_overshoots_is_halved(solve, no_continuation):
    """Whole steps go back and forth between 0 and 2."""
    assert point(solve(lambda x, a: np.arctan(5 * (x - a)))) == pytest.approx(1)


def test_a_step_from_a_flat_start_is_capped(solve, no_continuation):
    assert point(solve(lambda x, a: np.tanh(x - a), 7)) == pytest.approx(7)


def test_an_unknown_that_no_equation_holds_does_not_stop_the_rest(solve):
    assert point(solve(lambda x, a: (x - a) * [1, 0], unknowns=2)) == pytest.approx(1)


def test_a_preconditioner_that_fails_is_backed_up(solve):
    assert point(solve(line, preconditioner=np.zeros_like)) == pytest.approx(1)


def test_draws_that_the_block_loses_are_solved_one_by_one(solve):
    effects = solve(defined_within(0.6), hb.Uniform(0, 2), draws=12)
    np.testing.assert_allclose(effects.draws["x"][:, 0], effects.draws["size"])
    assert fallbacks(effects) == (abs(effects.draws["size"] - 1) > 0.6).sum() > 0


def test_each_draw_of_a_block_learns_its_own_slope(solve):
    """With the point's slope, a draw whose own is over twice as steep would never settle."""
    effects = solve(lambda x, a: np.exp(3 * a) * (x - a), hb.Uniform(0, 2), draws=12)
    np.testing.assert_allclose(effects.draws["x"][:, 0], effects.draws["size"])
    assert fallbacks(effects) == 0


def test_a_blocks_steps_are_capped(solve):
    def steep(x, a):
        return np.exp(3 * a) * defined_within(2.5)(x, a)

    assert fallbacks(solve(steep, hb.Uniform(0, 2), draws=12)) == 0


def test_draws_without_a_root_fail(solve):
    def residuals(x, a):
        return np.where(a > 0.995, 1 + x**2, x - a)

    effects = solve(residuals, hb.Uniform(0, 1), draws=1000)
    assert_only_these_draws_fail(effects, lambda size: size > 0.995)


def test_draws_whose_outcome_is_undefined_fail(solve):
    effects = solve(
        line, hb.Uniform(0, 1), report=lambda x: np.where(x > 0.995, np.nan, x), draws=2000
    )
    assert_only_these_draws_fail(effects, lambda size: size > 0.995)


@pytest.mark.parametrize(
    ("size", "fails"),
    [
        pytest.param(hb.Uniform(46, 50.02), lambda size: size >= 50, id="parameter"),
        pytest.param(hb.Uniform(36, 40.02), lambda size: size > 40, id="restriction"),
    ],
)
def test_impossible_draws_fail_although_they_could_be_solved(solve, size, fails):
    assert_only_these_draws_fail(solve(line, size, draws=2000), fails)


def test_draws_of_a_shock_outside_its_range_fail(solve):
    with pytest.raises(hb.ComputationError, match="it fails that push must be below 10"):
        solve(line, hb.Uniform(0, 4), push="3 * size")


@pytest.mark.parametrize(
    ("size", "push", "message"),
    [
        pytest.param(70, 1, "size must be above -50 and below 50, but it is 70", id="parameter"),
        pytest.param(42, 1, "size must not lie between 40 and 45. Found", id="restriction"),
        pytest.param(1, 11, "'push' must be below 10, but the scenario makes it 11", id="shock"),
    ],
)
def test_an_impossible_point_is_refused(solve, size, push, message):
    with pytest.raises(hb.InputError, match=message):
        solve(line, size, push=push)


def test_too_many_failed_draws_stop_the_run(solve):
    with pytest.raises(hb.ComputationError, match="past 1% a band from the rest would mislead"):
        solve(line, hb.Uniform(0, 1), law=lambda x, a: 1.0 * (a > 0.97))


def test_a_lost_run_does_not_retry_every_draw(solve, monkeypatch):
    tries, solve_one = [], solver.solve_one
    monkeypatch.setattr(solver, "solve_one", lambda *given: tries.append(1) or solve_one(*given))
    with pytest.raises(hb.ComputationError, match="draws failed"):
        solve(line, hb.Uniform(0, 1), law=lambda x, a: 1.0 * (a > 0.6))
    assert len(tries) < 15
