"""The shared solver, on a model with a closed form: exp(x)·(exp(x) − 1) + root = 0 at best."""

import numpy as np
import pytest

import hatband as hb
from hatband.model.core import solver
from hatband.model.core.contract import Model, Outcome, Parameter, Range, Shock, System
from hatband.model.scenarios import solve_draws


class Square(System):
    """exp(2x) = 1 + gap · (push − 1), which has no solution once the right side is negative."""

    unknowns = 1

    def __init__(self, inputs):
        self.target = 1 + inputs["gap"][:, None] * (inputs.shock("push")[:, None] - 1)

    def residuals(self, x):
        return 2 * x - np.log(self.target)

    def redundant_condition(self, x):
        return (np.exp(2 * x) / self.target - 1)[:, 0]


class Toy(Model):
    title = "Toy"
    parameters = (Parameter("gap", "the gap", Range(below=50)),)
    shocks = (Shock("push", "push", ()),)
    outcomes = (Outcome("root", "The square root", (), unit="number"),)

    def __init__(self):
        self.axes = {"region": ["only"]}

    def evaluate(self, inputs, solve):
        return {"root": np.exp(solve("scenario", Square, inputs)[1][:, 0])}

    def cautions(self, inputs, results):
        return {"the gap is wide": inputs["gap"] > 2}


def solve(gap, draws=2000, **options):
    return hb.counterfactual(Toy(), hb.Change(set={"push": 2}), gap=gap, draws=draws, **options)


@pytest.mark.parametrize("draws", [1, 7, 3000])
def test_each_draw_is_its_closed_form(draws):
    effects = solve(hb.LogNormal(1, 1), draws, seed=1)
    kept = effects.draws.dropna("draw")
    np.testing.assert_allclose(kept["root"][:, 0], np.sqrt(1 + kept["gap"]), rtol=1e-9)
    assert effects.diagnostics["scenario"]["largest_residual"] <= 1e-10


def test_the_fallback_rescues_draws_that_the_block_loses(monkeypatch):
    monkeypatch.setattr(solver, "solve_block", lambda b, s, i, x, m: (x, np.full(len(x), np.nan)))
    effects = solve(hb.Uniform(0, 3), 20)
    assert effects.diagnostics["scenario"]["fallbacks"] == 20
    np.testing.assert_allclose(effects.draws["root"][:, 0], np.sqrt(1 + effects.draws["gap"]))


def test_a_few_failed_draws_are_counted_shown_and_left_empty():
    effects = solve(hb.Uniform(-1.01, 1))
    failed = (effects.draws["gap"] <= -1).values
    assert effects.diagnostics["scenario"]["failed"] == failed.sum() > 0
    assert (effects.draws["root"].isnull()[:, 0] == failed).all()
    assert f"{failed.sum()} of 2,000 draws failed" in effects.warnings[0]


@pytest.mark.parametrize(
    ("gap", "message"),
    [
        (hb.Uniform(-1.2, 1), r"must have an equilibrium, at gap from -1\.[12]\d* to -1\.0"),
        (hb.Uniform(0, 60), r"gap must be below 50, at gap from 50"),
    ],
)
def test_past_one_percent_the_run_fails_and_names_the_values(gap, message):
    with pytest.raises(hb.ComputationError, match=message):
        solve(gap)


def test_the_point_must_be_valid_and_solvable():
    with pytest.raises(hb.InputError, match="gap must be below 50, but it is 70"):
        solve(70)
    with pytest.raises(hb.ComputationError, match="No equilibrium was found"):
        solve(-3)


def test_cautions_give_their_share_of_draws():
    effects = solve(hb.Uniform(0, 3))
    share = 100 * float((effects.draws["gap"] > 2).mean())
    assert f"in {share:.3g}% of the draws: the gap is wide" in effects.warnings[0]


def test_draws_on_disk_and_on_two_threads_are_the_same(monkeypatch):
    plain = solve(hb.Uniform(0, 3), workers=1)
    monkeypatch.setattr(solve_draws, "IN_MEMORY", 0)
    other = solve(hb.Uniform(0, 3), workers=2)
    assert plain.frame.equals(other.frame)
    assert plain.draws.equals(other.draws)
