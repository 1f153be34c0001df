"""A change as a plain sentence, with no expression in it."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...data_schemas.core.arrays import Mask
from ..core.contract import COVARIATES
from .accounts import Action
from .change import Amount, ByLabel

_MOST_NAMES = 6


def _series(parts: Sequence[str]) -> str:
    """ "A, B and C", with a count in place of a long list's tail."""
    if len(parts) > _MOST_NAMES:
        parts = [*parts[: _MOST_NAMES - 2], f"{len(parts) - _MOST_NAMES + 2:,} others"]
    return " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))


def _number(value: float) -> str:
    return f"{float(f'{value:.4g}'):,.10g}"


def _what(action: Action) -> str:
    """The verb, the thing that changes and by how much."""
    move, shock, verb = action.move, action.edit.shock, action.assignment.verb
    covariate, value = shock.name == COVARIATES, action.assignment.value
    thing = action.assignment.target if covariate else f"the {shock.name.replace('_', ' ')}"
    if np.isinf(move.after).all():
        return "Stop all sales"
    amounts: dict[str, Amount] = {"": value} if not isinstance(value, ByLabel) else {}
    if isinstance(value, ByLabel):
        amounts = {f" for {name}": amount for name, amount in value.each.items()}
        amounts |= {} if value.otherwise is None else {" for the rest": value.otherwise}
    numbers = {whom: x for whom, x in amounts.items() if not isinstance(x, str) and np.isfinite(x)}
    factor = not covariate and move.unit == "percent" and bool((move.before == 1).all())
    if len(numbers) < len(amounts) or len(numbers) > _MOST_NAMES:
        by = action.mean(move.after - move.before if covariate else move.effect)
        unit = {"percent": "%", "percentage points": " percentage points"}.get(move.unit, "")
        size = f" by {_number(abs(by))}{unit} on average" if by and np.isfinite(by) else ""
        return f"{'Raise' if by > 0 else 'Cut' if by < 0 else 'Change'} {thing}{size}"
    if verb == "set" and not factor:
        scale, unit = (100, "%") if shock.rate else (1, "")
        sizes = [f"{_number(scale * x)}{unit}{whom}" for whom, x in numbers.items()]
        return f"Set {thing} to {_series(sizes)}"
    scale, unit = (100, "%") if verb != "add" or factor else (1, "")
    if verb == "add" and shock.rate:
        scale, unit = 100, " percentage points"
    steps = {whom: scale * (x - (verb != "add")) for whom, x in numbers.items()}
    signs = {np.sign(x) for x in steps.values()} - {0}
    word = "Raise" if signs == {1} else "Cut" if signs == {-1} else "Change"
    sizes = []
    for whom, x in steps.items():
        shown = unit if unit == "%" or not sizes else ""
        sizes.append(f"{_number(x if word == 'Change' else abs(x))}{shown}{whom}")
    return f"{word} {thing} by {_series(sizes)}"


def _labels(action: Action, role: str, positions: np.ndarray) -> list[str]:
    """Labels of one axis, with a group's name in place of all its members."""
    names, left = action.source.grid.axes[role], set(positions.tolist())
    found = []
    if "sector" not in role:
        groups = action.source.regions.groups
        for name in sorted(groups, key=lambda name: -len(groups[name])):
            if len(groups[name]) > 1 and left >= set(groups[name]):
                found.append(name)
                left -= set(groups[name])
    return found + [names[k] for k in sorted(left)]


def _conditions(action: Action, listed: Mask) -> Iterator[str]:
    """What a condition takes from the listed rows: whole labels where it can be put so."""
    source = action.source
    chosen = source.select(action.change, action.assignment.target, [])
    if (listed & source.own).any() and not (chosen & source.own).any():
        listed = listed & ~source.own
        yield "between different regions only"
    for role in source.grid.axes:
        along = source.along(role)
        had, has = (np.flatnonzero(np.bincount(along[rows])) for rows in (listed, chosen))
        if len(has) < len(had):
            listed = listed & np.isin(along, has)
            kept, lost = (_labels(action, role, at) for at in (has, np.setdiff1d(had, has)))
            word = {"origin": "from", "destination": "to", "buyer_sector": "bought by"}
            few = ("except", lost) if len(lost) < len(kept) else ("only", kept)
            yield f"{few[0]} {word.get(role, 'in')} {_series(few[1])}"
    if chosen.sum() < listed.sum():
        yield f"in {chosen.sum():,} of those {listed.sum():,} cases"


def in_words(action: Action) -> str:
    """For example: "Raise the tariff by 25 percentage points on sales from CHN to USA." """
    change, source = action.change, action.source
    lists = {
        key: _series(names if "sector" in key else source.regions.spell(names))
        for key, names in change.lists.items()
    }
    if "partners" in lists:
        lists = {"between": f"{lists.pop('region')} and {lists.pop('partners')}", **lists}
    words = {"origin": "from", "destination": "to", "buyer_sector": "bought by"}
    if len(change.lists.get("between", ())) == 1:
        words["between"] = "within"
    scope = [
        f"{words.get(key, 'between' if key == 'between' else 'in')} {names}"
        for key, names in lists.items()
    ]
    what, varies = _what(action), bool(source.grid.axes)
    if scope and "origin" in source.grid.axes and not what.startswith("Stop"):
        scope.insert(0, "on sales")
    clauses = [" ".join([what, *(scope or ["everywhere"] * varies)])]
    if varies and change.where is not None:
        clauses += _conditions(action, source.listed(change, action.assignment.target))
    text = ", ".join(clauses).replace("everywhere, between", "between")
    return f"{text}."
