"""Whole scenarios: their own changes and parameters, after those of the ones they extend."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from ...data_schemas.core.errors import InputError, suggestion
from .change import Change


@dataclass(frozen=True, eq=False)
class Plan:
    """A scenario before it meets a model.

    Attributes:
        changes: Those that move something, in order.
        parameters: Other values of parameters, as layers in the order in which they apply.
        inherited: How many of the first changes belong to another scenario, which answers for them.
        remarks: The descriptions of its own changes that only extend or set parameters.
        particular: The terms whose band is for one agreement, and not for the average.
    """

    changes: tuple[Change, ...] = ()
    parameters: tuple[Mapping[str, Any], ...] = ()
    inherited: int = 0
    remarks: tuple[str, ...] = ()
    particular: tuple[str, ...] = ()


def make_plans(scenarios: Mapping[str, Sequence[Change]]) -> dict[str, Plan]:
    """Each scenario with everything that it extends put first."""

    def plan(name: str, *within: str) -> Plan:
        if name in within:
            circle = " → ".join([*within[within.index(name) :], name])
            raise InputError(f"These scenarios extend each other: {circle}. Remove one extends.")
        own = scenarios[name]
        parents = list(dict.fromkeys(each.extends for each in own if each.extends is not None))
        if len(parents) > 1:
            raise InputError(
                f"Scenario '{name}' extends both '{parents[0]}' and '{parents[1]}'. Extend one, "
                "and repeat the other's changes."
            )
        if parents and parents[0] not in scenarios:
            near = suggestion(parents[0], (other for other in scenarios if other != name))
            raise InputError(f"Scenario '{name}' extends '{parents[0]}', which is none. {near}")
        base = plan(parents[0], *within, name) if parents else Plan()
        particular = (each.particular for each in own if each.particular is not None)
        return Plan(
            (*base.changes, *(each for each in own if each.assignments)),
            (*base.parameters, *(each.parameters for each in own if each.parameters)),
            len(base.changes),
            tuple(each.description for each in own if each.description and not each.assignments),
            tuple(dict.fromkeys([*base.particular, *particular])),
        )

    return {name: plan(name) for name in scenarios}


def with_contributions(plans: Mapping[str, Plan]) -> Iterator[tuple[str, Plan]]:
    """Each scenario, then one for each thing that it changes, unless that is there already."""

    def identity(plan: Plan) -> tuple[object, ...]:
        return plan.changes, [id(layer) for layer in plan.parameters], plan.particular

    seen = [identity(plan) for plan in plans.values()]
    for name, plan in plans.items():
        yield name, plan
        touching: dict[str, list[Change]] = {}
        for change in plan.changes:
            for each in change.assignments:
                touching.setdefault(each.target, []).append(change.only(each.target))
        for target, changes in touching.items() if len(touching) > 1 else ():
            own = (target,) * (target in plan.particular)
            alone = Plan(tuple(changes), plan.parameters, len(changes), particular=own)
            if identity(alone) not in seen:
                seen.append(identity(alone))
                yield f"{name}: {target} alone", alone
