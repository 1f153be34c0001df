"""Places on the globe and the distances between them, in kilometres."""

from dataclasses import dataclass

import numpy as np

from ..core.arrays import Array, Mask, Positions
from ..core.errors import InputError
from ..core.limits import check_cells
from ..tables.table import Table

EARTH_RADIUS_KM = 6371.0088
KM_PER_MILE = 1.609344


@dataclass(frozen=True, eq=False)
class Places:
    """Points in decimal degrees, north and east positive."""

    latitude: Array
    longitude: Array

    @classmethod
    def of(cls, table: Table, latitude: str = "latitude", longitude: str = "longitude") -> "Places":
        """A place for each row, from the columns that play the two roles."""
        north, east = table.numbers(latitude), table.numbers(longitude)
        north_name, east_name = table.role(latitude), table.role(longitude)
        if (off := np.abs(north) > 90).any():
            remedy = (
                f"'{north_name}' and '{east_name}' look swapped: exchange them."
                if (np.abs(east[off]) <= 90).all() and (np.abs(north) <= 360).all()
                else "Give decimal degrees, not metres or degrees and minutes."
            )
            raise table.error(north_name, off, "a latitude lies between -90 and 90", remedy)
        if (off := (east < -180) | (east > 360)).any():
            problem = "a longitude lies between -180 and 180, or 0 and 360"
            raise table.error(east_name, off, problem, "Give decimal degrees, west negative.")
        return cls(north, np.where(east > 180, east - 360, east))

    def __len__(self) -> int:
        return len(self.latitude)

    def take(self, rows: Mask | Positions) -> "Places":
        """Some of the places, by mask or position."""
        return Places(self.latitude[rows], self.longitude[rows])

    def distances(self, others: "Places | None" = None) -> Array:
        """Great-circle kilometres (self, others); among themselves when no others are given."""
        others = self if others is None else others
        what = f"The distances from {len(self):,} places to {len(others):,}"
        check_cells(len(self) * len(others), what)
        return great_circle(
            self.latitude[:, None], self.longitude[:, None], others.latitude, others.longitude
        )

    def require_near(self, others: "Places", name: str, others_name: str) -> None:
        """Refuse places that lie among `others` only once swapped or with the longitude negated.

        Such a slip leaves every number in its valid range, so only a second table can reveal it.
        """
        if not len(self) or not len(others):
            return
        sample, known = (each.take(_spread(len(each))) for each in (self, others))
        gap = np.median(sample.distances(known).min(axis=1))
        slips = {
            "latitude and longitude are exchanged": Places(sample.longitude, sample.latitude),
            "the longitudes change sign": Places(sample.latitude, -sample.longitude),
        }
        for slip, mended in slips.items():
            if gap > 1000 and np.median(mended.distances(known).min(axis=1)) < gap / 5:
                raise InputError(
                    f"The places in {name} lie about {gap:,.0f} km from those in {others_name}, "
                    f"but among them when {slip}. Correct the coordinates in one of the two."
                )


def _spread(count: int, most: int = 500) -> Positions:
    return np.arange(0, count, -(-count // most))


def great_circle(
    latitude: Array, longitude: Array, other_latitude: Array, other_longitude: Array
) -> Array:
    """Haversine kilometres between points given in degrees; the arguments broadcast."""
    north, other_north = np.radians(latitude), np.radians(other_latitude)
    across = np.sin(np.radians(other_longitude - longitude) / 2) ** 2
    haversine = (
        np.sin((other_north - north) / 2) ** 2 + np.cos(north) * np.cos(other_north) * across
    )
    return np.asarray(2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.clip(haversine, 0, 1))))


def own_distance(area: Array) -> Array:
    """The mean distance from the centre of a disc of this area to its points: ⅔·√(area/π)."""
    return np.asarray(2 / 3 * np.sqrt(area / np.pi))
