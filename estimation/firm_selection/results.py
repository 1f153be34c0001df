"""What constrained gravity reports: its terms, its fit, and the regions and path behind them."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError
from ...data_schemas.core.exhibits import Exhibit
from ...model.firm_selection.model import SHAPE, Fitted
from ..regression.formula import INTERCEPT
from ..regression.likelihood import pseudo_r_squared
from .design import Sample
from .iteration import Problem, Round

ZERO_FLOW = "zero_flow"


@dataclass(frozen=True, eq=False)
class Terms:
    """Maps the regression's coefficients (draws, coefficients) and shapes to the reported terms.

    Beside each covariate's β come `own_NAME`, the tied coefficient −β(k+1)/k of the destination's
    own value, and `cost_NAME`, the effect −β/k on log trade costs.
    """

    problem: Problem
    uncertain: bool

    @cached_property
    def _tied(self) -> list[int]:
        return [at for at, own in enumerate(self.problem.space.own) if own.any()]

    @cached_property
    def free(self) -> list[str]:
        """The regression's own coefficients."""
        return [*self.problem.space.terms, INTERCEPT, ZERO_FLOW][: self.problem.columns.shape[1]]

    @cached_property
    def names(self) -> list[str]:
        terms = self.problem.space.terms
        names = [*self.free]
        names += [f"own_{terms[at]}" for at in self._tied] + [f"cost_{term}" for term in terms]
        if twice := [name for name in terms if name in (*names[len(terms) :], SHAPE)]:
            raise InputError(
                f"The estimate has a term '{twice[0]}' of its own. Rename that column."
            )
        return names + [SHAPE] * self.uncertain

    def __call__(self, coefficients: Array, shapes: Array) -> Array:
        k = shapes[:, None]
        costs = -coefficients[:, : len(self.problem.space.terms)] / k
        parts = [coefficients, (k + 1) * costs[:, self._tied], costs]
        return np.hstack(parts + [k] * self.uncertain)


def _statistics(sample: Sample, fit: Round, fitted: Array, wage: Array) -> dict[str, float | str]:
    problem, positive = fit.problem, fit.problem.flows > 0
    statistics: dict[str, float | str] = {
        "Regions": len(wage),
        "Regions with flows": len(np.union1d(problem.origin, problem.destination)),
        "Pareto shape": fit.shape,
    }
    with np.errstate(all="ignore"):
        if problem.poisson:
            unit = fitted.max()
            correlation = np.corrcoef(problem.flows / unit, fitted / unit)[0, 1]
            statistics["Pseudo-R²"] = pseudo_r_squared(problem.flows, fitted)
            statistics["Squared correlation"] = float(correlation**2)
        else:
            left = fit.scores @ fit.scores / (len(fitted) - len(fit.coefficients))
            statistics["Adjusted R²"] = float(
                1 - left / np.var(problem.log_flows - fit.offset, ddof=1)
            )
        logs = np.corrcoef(problem.log_flows[positive], np.log(fitted[positive]))
        statistics["Correlation of log flows with their fit"] = float(logs[0, 1])
        regions = sample.regions
        if regions.table.find("wage"):
            seen = regions.array(regions.table.numbers("wage", above=0, missing=True))
            correlation = pd.Series(seen).corr(pd.Series(wage), min_periods=3)
            statistics["Correlation of wages with their fit"] = float(correlation)
    return statistics


def findings(sample: Sample, fit: Round, path: Array) -> dict[str, Any]:
    """Keywords for `Estimate`: fitted, statistics, exhibits and details."""
    space, system = sample.space, fit.system
    now, names = system.trade(np.zeros((1, system.unknowns))), list(space.regions)
    total = np.exp(fit.coefficients[len(space.terms)])
    flows = system.flows(now) * total
    wage = now.income[0] * total / space.population
    # a = L·w^(−k)/μ, and μ is proportional to the worst draw of productivity to the power −k.
    log_technology = np.log(now.seller[0] / space.size) / fit.shape + system.log_wage
    relative = log_technology - space.size @ log_technology
    regions = pd.DataFrame(
        {
            "region": names,
            "wage": wage,
            "relative_wage": np.exp(system.log_wage),
            "technology": np.exp(relative),
            "mu": np.exp(-fit.shape * relative),
        }
    )
    steps = pd.DataFrame(path, columns=list(space.terms))
    steps.insert(0, "Iteration", np.arange(len(path)), allow_duplicates=True)
    fitted = flows.flat[sample.cells]
    exhibits = (
        Exhibit(
            "regions",
            "Implied wages and technologies",
            regions,
            "The wage is fitted sales per head, in the unit of the flows. Technology scales the "
            "productivity that entrants draw, and mu is the paper's measure of its inverse. The "
            "last three are relative to a mean weighted by population.",
        ),
        Exhibit("path", "The path of the iteration", steps, "Iteration 0 is the start.", "lines"),
    )
    return {
        "fitted": sample.design.series(fitted),
        "statistics": _statistics(sample, fit, fitted, wage) | {"Iterations": len(path)},
        "exhibits": exhibits,
        "details": {
            "regions": regions.set_index("region"),
            "flows": pd.DataFrame(flows, names, names).rename_axis(
                index="origin", columns="destination"
            ),
            "path": steps,
            "economy": Fitted(space, sample.pairs, sample.regions, fit.shape, system.log_wage),
        },
    }
