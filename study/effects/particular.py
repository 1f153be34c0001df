"""Whether a band is for the average effect of a term, or for a particular agreement's."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import InputError, suggestion
from ...estimation.after.spread import Spread
from ...estimation.core.estimate import Estimate
from ...model.scenarios.plans import Plan
from ...model.scenarios.scenario import Scenario
from ..parameters.quantities import Quantities


@dataclass(frozen=True)
class Scope:
    """The `sentences` that say what a scenario's band is for, and the further `inputs` drawn."""

    sentences: list[str] = field(default_factory=list)
    inputs: dict[str, Array] = field(default_factory=dict)


def _require_moved(term: str, scenario: Scenario, estimate: Estimate | None) -> None:
    if estimate is None or not scenario.term_moves:
        raise InputError(
            f'particular = "{term}" needs a change in a covariate of trade_costs, and this '
            "scenario moves none. Remove it."
        )
    if term not in scenario.term_moves:
        raise InputError(
            f"particular must name a term that the scenario moves, and '{term}' is none. "
            f"{suggestion(term, scenario.term_moves)}"
        )
    if term in scenario.model.coefficients:
        raise InputError(
            f"This model's baseline rests on one coefficient of '{term}' for all pairs, so no "
            "agreement can have its own. Remove particular."
        )
    if estimate.uncertainty == "set":
        raise InputError(
            "The estimate of trade_costs gives a confidence set, to which no spread across "
            "agreements can be added. Remove particular."
        )


def _indicators(scenario: Scenario, estimate: Estimate | None) -> Iterator[str]:
    """The moved terms that are 0 or 1 in every row of the estimate's table."""
    if estimate is not None and estimate.data is not None:
        for term in scenario.term_moves:
            values = estimate.data.evaluate(estimate.expressions[term])
            if ((values == 0) | (values == 1) | np.isnan(values)).all():
                yield term


def draw_own_effects(
    scenario: Scenario,
    plan: Plan,
    quantities: Quantities,
    costs: str | None,
    spread_of: Callable[[str], Spread],
) -> Scope:
    """Add to each `particular` term's draws how far one agreement lies from the average.

    Scenarios that move the term for the same pairs share those draws, and others do not.
    """
    scope, estimate = Scope(), None if costs is None else quantities.estimates[costs]
    for term in plan.particular:
        _require_moved(term, scenario, estimate)
        spread, name = spread_of(term), scenario.prefix + term
        if len((known := scenario.known[name]).values) == 1:
            continue
        pairs = hashlib.sha256(scenario.term_moves[term].cells.astype("<i8").data).hexdigest()
        own = spread.deviations(quantities.count, quantities.stream("particular", term, pairs))
        scenario.known[name] = replace(known, values=known.values + np.append(0, own))
        scope.inputs[f"this agreement's own effect of {term}"] = own
        scope.sentences.append(
            f"The band is for a particular agreement: it allows the effect of {term} to differ "
            f"from the average, as it does across {spread.pairs:,} pairs with a standard "
            f"deviation of about {spread.typical:.2g}."
        )
    average = [
        term
        for term in _indicators(scenario, estimate)
        if term not in plan.particular and scenario.known[scenario.prefix + term].uncertain
    ]
    if average:
        named = " and ".join(average) if len(average) < 3 else "each term that moves"
        scope.sentences.append(
            f"The band is for the average effect of {named} over the pairs that have it, not for "
            "a particular agreement or pair among them."
        )
    return scope
