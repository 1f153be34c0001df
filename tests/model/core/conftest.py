import numpy as np
import pytest

import hatband as hb
from hatband.model.core.contract import Model, Outcome, Parameter, Range, Shock, System


@pytest.fixture
def solve():
    """Runs a counterfactual of a model whose equations are given as functions of x and `a`.

    `a` is the parameter `size` times the shock, which the scenario takes from 0 to 1 unless told
    otherwise. The outcome "x" is the first unknown, as changed by `report`.
    """

    def run(residuals, size=1.0, *, push=1, draws=400, **parts):
        law, report = parts.get("law", lambda x, a: 0 * x), parts.get("report", lambda x: x)

        class Equations(System):
            unknowns = parts.get("unknowns", 1)

            def __init__(self, inputs):
                self.a = (inputs["size"] * inputs.shock("push"))[:, None]

            def residuals(self, x):
                return residuals(x, self.a)

            def redundant_condition(self, x):
                return law(x, self.a)[:, 0]

            def preconditioner(self, x):
                return parts.get("preconditioner")

        class Toy(Model):
            title = "Toy"
            parameters = (Parameter("size", "the size", Range(above=-50, below=50)),)
            shocks = (Shock("push", "push", (), Range(below=10)),)
            outcomes = (Outcome("x", "The first unknown", (), unit="number"),)

            def __init__(self):
                self.axes, self.levels = {"region": ["only"]}, {"push": np.zeros(())}

            def evaluate(self, inputs, solve):
                return {"x": report(solve("scenario", Equations, inputs)[1][:, 0])}

            def impossible(self, inputs):
                return {"size must not lie between 40 and 45": abs(inputs["size"] - 42.5) < 2.5}

        change = hb.Change(set={"push": push})
        return hb.counterfactual(Toy(), change, size=size, draws=draws, workers=1)

    return run
