"""Which facility ships an order, and how far the order travels.

The rule is that of Li (2023): of the three open facilities nearest the destination, the one nearest
the origin ships. Ties go to the facility nearer the destination, then to the one listed first.
"""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from ..core.arrays import Array, Mask, Positions
from ..core.errors import InputError, require_choice
from ..core.limits import check_cells
from .places import Places

Leg: TypeAlias = Literal["last", "whole"]


def nearest(distances: Array, count: int, is_open: Mask | None = None) -> Positions:
    """Each place's `count` nearest open facilities, nearest first; fewer if fewer are open.

    `distances` is (place, facility) and the result (place, count).
    """
    if count < 1:
        raise InputError(f"An order needs at least 1 facility to choose from, not {count}.")
    usable = np.arange(distances.shape[1]) if is_open is None else np.flatnonzero(is_open)
    if not len(usable):
        raise InputError("No facility is open, so no order can be routed. Check the opening dates.")
    return usable[np.argsort(distances[:, usable], axis=1, kind="stable")[:, :count]]


@dataclass(frozen=True, eq=False)
class Routes:
    """The shipping facility's position and the two legs in km, each (origin, destination)."""

    facility: Positions
    first_leg: Array
    last_leg: Array

    def distance(self, leg: Leg) -> Array:
        """The `last` leg, from facility to destination, or the `whole` route."""
        require_choice("leg", leg, ("last", "whole"))
        return self.last_leg if leg == "last" else self.first_leg + self.last_leg


def route_by_distance(
    from_origins: Array, to_destinations: Array, *, is_open: Mask | None = None, choices: int = 3
) -> Routes:
    """Route every pair, given distances (origin, facility) and (destination, facility)."""
    near = nearest(to_destinations, choices, is_open)  # (destination, choice)
    check_cells(len(from_origins) * near.size, "The choice of a facility for each pair")
    destinations = np.arange(len(to_destinations))
    facility = near[destinations, from_origins[:, near].argmin(axis=2)]
    first_leg = np.take_along_axis(from_origins, facility, axis=1)
    return Routes(facility, first_leg, to_destinations[destinations, facility])


def route(
    origins: Places,
    destinations: Places,
    facilities: Places,
    *,
    is_open: Mask | None = None,
    choices: int = 3,
) -> Routes:
    """Route every pair along great circles through the facilities that are open."""
    return route_by_distance(
        origins.distances(facilities),
        destinations.distances(facilities),
        is_open=is_open,
        choices=choices,
    )
