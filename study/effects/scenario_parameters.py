"""The parameters that a run's scenarios read, and the other values that some of them give."""

from collections.abc import Iterable, Iterator, Mapping
from numbers import Real

import numpy as np

from ...data_schemas.core.errors import InputError, suggestion
from ...estimation.core.estimate import Estimate
from ...model.core.contract import Model
from ...model.scenarios.plans import Plan
from ..parameters.quantities import (
    Estimates,
    Quantities,
    Value,
    check_names,
    flatten_estimates,
    names_in,
)


def overridden_names(plan: Plan) -> list[str]:
    """The parameters to which a scenario gives other values."""
    return list(dict.fromkeys(name for layer in plan.parameters for name in layer))


def altered_names(plan: Plan, usual: Quantities, own: Quantities) -> list[str]:
    """The parameters to which a scenario gives other values, and those that follow from them."""
    given = overridden_names(plan)
    return given + [
        name
        for name in (own.parameters if given else ())
        if name not in given
        and not np.array_equal(own.known[name].values, usual.known[name].values, equal_nan=True)
    ]


def names_read(plans: Iterable[Plan]) -> list[str]:
    """The names in the values of the scenarios' changes and of their own parameters."""
    found = []
    for plan in plans:
        found += [name for change in plan.changes for name in change.names_read]
        for layer in plan.parameters:
            found += [n for own, value in layer.items() for n in names_in(value) if n != own]
    return found


def check_parameters(given: Mapping[str, Value], model: Model, plans: Mapping[str, Plan]) -> None:
    """Refuse a parameter that a scenario lacks, and one that nothing reads."""
    read = names_read(plans.values())
    own = [set(overridden_names(plan)) for plan in plans.values()]
    check_names(given, model, read, set.intersection(*own) if own else ())
    declared = [each.name for each in model.parameters]
    known = {*given, *declared, *read, *(n for value in given.values() for n in names_in(value))}
    for name, plan in plans.items():
        for parameter in overridden_names(plan):
            if parameter not in known:
                raise InputError(
                    f"Scenario '{name}': there is no parameter '{parameter}' to give another "
                    f"value. {suggestion(parameter, dict.fromkeys([*declared, *given]))}"
                )


def worth_drawing(
    estimates: Estimates, parameters: Mapping[str, Value], plans: Mapping[str, Plan]
) -> dict[str, Estimate]:
    """All estimates, except confidence sets that nothing reads: those may be empty or unbounded.

    A regression's set is neither, and may be read as trade costs.
    """
    names = names_read(plans.values()) + [n for own in parameters.values() for n in names_in(own)]
    stems = {name.split(".")[0] for name in names}
    read = flatten_estimates({name: each for name, each in estimates.items() if name in stems})
    return {
        name: each
        for name, each in flatten_estimates(estimates).items()
        if each.uncertainty != "set" or name in read or each.expressions
    }


def unread_warnings(plan: Plan, quantities: Quantities, used: Iterable[str]) -> Iterator[str]:
    """Warn of other values for parameters on which the scenario does not depend."""
    reached = quantities.reached_from(used)
    for name in overridden_names(plan):
        if name not in reached:
            yield f"It gives {name} another value, but nothing in this scenario reads {name}."


def describe_parameters(plan: Plan, quantities: Quantities) -> tuple[list[str], list[str]]:
    """The scenario's own parameters: exactly, and in plain sentences."""
    exact = [
        f"{name} = {value:g}"
        if isinstance(value, Real)
        else f"{name} = {value}"
        if isinstance(value, str)
        else f"other values of {name}"
        for layer in plan.parameters
        for name, value in layer.items()
    ]
    plain = []
    for name in overridden_names(plan):
        quantity, words = quantities.known[name], name.replace("_", " ")
        low, high = quantity.values[0].min(), quantity.values[0].max()
        size = f"{low:.3g}" if low == high else f"{low:.3g} to {high:.3g}"
        about = "about " * bool((quantity.values != quantity.values[:1]).any() and low == high)
        plain.append(f"Take the {words} to be {about}{size}.")
    return [f"with {', then '.join(exact)}"] if exact else [], plain
