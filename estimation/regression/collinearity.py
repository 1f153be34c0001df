"""Find the terms that cannot be estimated, and name what takes their place."""

import itertools
from collections.abc import Mapping

import numpy as np

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import listing
from .fixed_effects import Absorber, Effect, demean, intercepts
from .formula import INTERCEPT
from .poisson import triangle
from .terms import Block

# A term is redundant when less than this share of its spread is its own. The share is above the
# rounding of single precision, in which Stata stores a sum such as log_gdp_o + log_gdp_d.
TOLERANCE = 3e-6
# Below these shares a term is kept, with a warning. Rounding to two decimals leaves the first of
# an absorbed log. The second, for what other terms leave, spares a year beside its square.
NEARLY_ABSORBED = 2e-3
NEARLY_COLLINEAR = 1e-4


def magnitudes(values: Array) -> Array:
    """Each column's largest absolute value, or 1 for zeros: a scale that cannot overflow."""
    largest = np.maximum(values.max(axis=0, initial=0), -values.min(axis=0, initial=0))
    return np.where(largest > 0, largest, 1.0)


def stand_apart(products: Array, lengths: Array, share: float = 2 * NEARLY_ABSORBED) -> bool:
    """Whether every combination of terms keeps at least a `share` of its length, net of effects.

    `products` are those of the net terms, and `lengths` the terms' own. At the default share none
    is redundant or nearly so, and a rough projection is enough to tell.
    """
    if not np.all((lengths > 1e-100) & (lengths < 1e100)):
        return False
    overlaps = products / np.outer(lengths, lengths)
    return bool(np.linalg.eigvalsh(overlaps).min(initial=1) > share**2)


def _absorbers(column: Array, limit: float, effects: Mapping[str, Effect]) -> str:
    for size in range(1, len(effects)):
        for names in itertools.combinations(effects, size):
            if np.linalg.norm(demean(column, [effects[name] for name in names])) <= limit:
                return " + ".join(names)
    return " + ".join(effects)


def find_redundant(
    block: Block, effects: Mapping[str, Effect], absorber: Absorber | None = None
) -> tuple[dict[str, str], dict[str, str], list[str]]:
    """The terms to omit, and the kept terms that then carry their effect, each with the reason.

    Last come warnings about terms that only just escape. Of terms that repeat one another, the
    later goes. The verdict does not depend on units.
    """
    values = block.values / magnitudes(block.values)
    constant = bool(intercepts(list(effects.values()))) or INTERCEPT in block.names
    lengths = np.array([np.linalg.norm(column) for column in values.T])
    spread = np.array([np.linalg.norm(column - constant * column.mean()) for column in values.T])
    limits = np.maximum(TOLERANCE * spread, 1e-12 * lengths)
    # The triangular factor has the columns' geometry, in as many rows as there are terms.
    absorber = absorber or Absorber(list(effects.values()))
    within = triangle(absorber.demean(values), np.ones(len(values)))
    basis = np.zeros((len(within), 0))
    kept: list[int] = []
    omitted: dict[str, str] = {}
    confounded: dict[str, str] = {}
    notes: list[str] = []
    for at, name in enumerate(block.names):
        own = within[:, at] - basis @ (basis.T @ within[:, at])
        own -= basis @ (basis.T @ own)
        if np.linalg.norm(own) > limits[at]:
            if spread[at] > limits[at]:
                left = np.linalg.norm([within[:, at], own], axis=1) / spread[at]
                notes += _nearly_redundant(name, left[0], left[1], bool(effects))
            kept.append(at)
            basis = np.column_stack([basis, own / np.linalg.norm(own)])
        elif spread[at] <= limits[at]:
            omitted[name] = "it does not vary in the rows used"
        elif np.linalg.norm(within[:, at]) <= limits[at]:
            by = _absorbers(values[:, at], limits[at], effects)
            omitted[name] = f"it is absorbed by the fixed effects {by}"
        else:
            shares = np.linalg.lstsq(within[:, kept], within[:, at])[0]
            large = np.abs(shares) * np.linalg.norm(within[:, kept], axis=0) > limits[at]
            twins = [block.names[other] for other in np.array(kept)[large]]
            omitted[name] = (
                f"it is collinear with {listing(twins)}{' and the fixed effects' * bool(effects)}, "
                "whose coefficients therefore include its effect"
            )
            confounded |= dict.fromkeys(twins, f"it cannot be told apart from '{name}'")
    return omitted, confounded, notes


def _nearly_redundant(name: str, net: float, own: float, effects: bool) -> list[str]:
    """`net` is the share of a term's spread left by the effects, and `own` by earlier terms too."""
    if net < NEARLY_ABSORBED:
        cause, share = "nearly absorbed by the fixed effects", net
    elif own < NEARLY_COLLINEAR:
        cause, share = f"nearly collinear with other terms{' and the fixed effects' * effects}", own
    else:
        return []
    return [
        f"'{name}' is {cause}, which leave {share:.2g} of its spread. If that is only rounding in "
        "the data, its coefficient means nothing and it disturbs the others: remove the term."
    ]
