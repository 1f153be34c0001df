"""From longitude and latitude to the page, keeping areas in proportion."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ...data_schemas.core.arrays import Array

WIDTH, _TALLEST = 1000, 720
_REGIONAL = np.cos(np.radians(70))
_FAR_SIDE = np.cos(np.radians(150))


def _on_sphere(points: Array) -> Array:
    east, north = np.radians(points).T
    return np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )


def equal_earth(points: Array) -> Array:
    """The world projection of Šavrič, Patterson and Jenny (2018), on the unit sphere."""
    east, north = np.radians(points).T
    unwrapped = np.unwrap(east)
    # A ring that crosses the date line stays whole, unless it goes round a pole.
    if abs(unwrapped[0] - unwrapped[-1]) < 1e-9 and np.ptp(unwrapped) < 1.9 * np.pi:
        east = unwrapped - 2 * np.pi * np.round(unwrapped.mean() / (2 * np.pi))
    angle = np.arcsin(np.sqrt(3) / 2 * np.sin(north))
    height = np.array([0.003796, 0, 0.000893, 0, 0, 0, -0.081106, 0, 1.340264, 0])
    across = 2 / np.sqrt(3) * east * np.cos(angle) / np.polyval(np.polyder(height), angle)
    return np.column_stack([across, np.polyval(height, angle)])


def _azimuthal(centre: Array) -> Callable[[Array], Array]:
    """Lambert's equal-area projection about a point, with north up."""
    longitude = np.arctan2(centre[1], centre[0])
    east = np.array([-np.sin(longitude), np.cos(longitude), 0])
    axes = np.column_stack([east, np.cross(centre, east)])

    def project(points: Array) -> Array:
        vectors = _on_sphere(points)
        nearness = (vectors @ centre).clip(_FAR_SIDE)
        return np.asarray(vectors @ axes * np.sqrt(2 / (1 + nearness))[:, None])

    return project


def _projection(parts: Sequence[Array]) -> Callable[[Array], Array]:
    points = np.concatenate(parts)
    if (np.abs(points) > [360.1, 90.1]).any():  # already projected, as in metres
        return np.asarray
    vectors = _on_sphere(points)
    centre = vectors.mean(axis=0)
    centre /= np.linalg.norm(centre) or 1
    return _azimuthal(centre) if (vectors @ centre).min() > _REGIONAL else equal_earth


@dataclass(frozen=True)
class Frame:
    """A view `WIDTH` across and `height` down, with y growing downwards as in SVG."""

    height: int
    place: Callable[[Array], Array]

    @classmethod
    def around(cls, parts: Sequence[Array], margin: float) -> "Frame":
        """The view that holds these rings and points: regional if it can be, or of the world."""
        project = _projection(parts)
        flat = np.concatenate([project(part) for part in parts])
        low, high = flat.min(axis=0), flat.max(axis=0)
        room = np.array([WIDTH, _TALLEST]) - 2 * margin
        scale = 1 / (((high - low) / room).max() or 1)
        height = round(max((high - low)[1] * scale + 2 * margin, 120))
        middle, shift = (low + high) / 2, np.array([WIDTH, height]) / 2
        return cls(height, lambda points: (project(points) - middle) * [scale, -scale] + shift)
