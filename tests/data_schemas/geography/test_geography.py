import numpy as np
import pandas as pd
import pytest

from hatband import InputError
from hatband.data_schemas.geography.places import EARTH_RADIUS_KM, Places, own_distance
from hatband.data_schemas.geography.routing import nearest, route
from hatband.data_schemas.tables.intake import as_table

DEGREE = np.pi * EARTH_RADIUS_KM / 180


def places(latitude, longitude):
    return Places.of(as_table(pd.DataFrame({"lat": latitude, "lon": longitude})))


def equator(*longitudes):
    return places([0] * len(longitudes), longitudes)


def test_distances_match_the_sphere():
    found = places([0, 90, 0, 0], [179, 0, -179, 359]).distances()
    assert found[0] == pytest.approx(np.array([0, 90, 2, 180]) * DEGREE)
    assert found == pytest.approx(found.T)


def test_own_distance_is_the_mean_over_a_disc():
    points = np.random.default_rng(0).uniform(-10, 10, (200_000, 2))
    radius = np.hypot(*points.T)
    assert own_distance(np.array(100 * np.pi)) == pytest.approx(radius[radius < 10].mean(), 0.005)


@pytest.mark.parametrize(
    ("latitude", "longitude", "message"),
    [
        ([-80, -122], [40, 47], "column 'lat', row 1.*look swapped"),
        ([4_500_000], [300_000], "not metres"),
        ([40], [-200], "column 'lon'.*longitude lies between"),
        ([40, None], [1, 2], "missing"),
    ],
)
def test_bad_coordinates_are_named(latitude, longitude, message):
    with pytest.raises(InputError, match=message):
        places(latitude, longitude)


def test_a_slip_within_range_shows_against_a_second_table():
    north, east = [40, 42, 35], [-75, -83, -80]
    known = places(north, east)
    places([41], [-78]).require_near(known, "a", "b")
    with pytest.raises(InputError, match="exchanged"):
        places(east, north).require_near(known, "a", "b")
    with pytest.raises(InputError, match="change sign"):
        places(north, np.abs(east)).require_near(known, "a", "b")


def test_of_the_three_nearest_the_destination_the_one_nearest_the_origin_ships():
    routes = route(equator(0, 40), equator(20), equator(1, 16, 19, 23))
    assert routes.facility.tolist() == [[1], [3]]
    assert routes.distance("last")[:, 0] == pytest.approx(np.array([4, 3]) * DEGREE)
    assert routes.distance("whole")[:, 0] == pytest.approx(np.array([20, 20]) * DEGREE)


def test_closed_facilities_are_passed_over():
    is_open = np.array([True, False, True, False])
    routes = route(equator(0), equator(20), equator(1, 16, 19, 23), is_open=is_open)
    assert routes.facility.tolist() == [[0]]
    with pytest.raises(InputError, match="No facility is open"):
        nearest(np.ones((2, 4)), 3, ~np.ones(4, dtype=bool))
