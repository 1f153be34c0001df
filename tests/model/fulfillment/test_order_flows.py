import numpy as np
import pandas as pd
import pytest

from hatband import Fulfillment, InputError
from hatband.data_schemas.geography.places import Places
from hatband.data_schemas.tables.table import Table
from hatband.fulfillment import order_flows
from hatband.model.fulfillment.order_flows import Geography, Radii, clusters, miles_between

MILES_A_DEGREE = 69.0934


def scattered(seed=0):
    random = np.random.default_rng(seed)
    counties, sites = (
        Places(random.uniform(38, 42, n), random.uniform(-90, -85, n)) for n in (30, 9)
    )
    geography = Geography(counties, np.arange(30) % 3, sites, np.arange(9) % 3, Radii(20, 120, 90))
    floor = random.uniform(0.3, 2, (70, 2, 9)) * (random.random((70, 2, 9)) < 0.6)
    floor[:, 0, 0] = 1
    return geography, floor, random.uniform(1, 2, (2, 30))


def along_a_meridian():
    """Warehouses at 0, 10 and 200 miles, sortation at 20, and counties at 0, 160 and 300."""

    def at(*miles):
        return 35 + np.array(miles) / MILES_A_DEGREE

    counties = pd.DataFrame(
        {"county": ["a", "b", "c"], "state": "X", "lat": at(0, 160, 300), "lon": -80.0}
    )
    spending = pd.DataFrame(
        {
            "county": ["a", "b", "c"] * 2,
            "year": 2010,
            "mode": ["offline"] * 3 + ["retailer"] * 3,
            "spending": [5000, 5000, 5000, 1050, 2100, 3150],
            "tax": 0.05,
        }
    )
    facilities = pd.DataFrame(
        {
            "facility": ["small", "large", "far", "sorter"],
            "kind": ["fulfillment", "Fulfilment", "fulfillment", "sortation"],
            "state": "X",
            "lat": at(0, 10, 200, 28),
            "lon": -80.0,
            "opened": 2005,
            "square_feet": [1e5, 2e5, 1e5, 1e5],
        }
    )
    return {"counties": counties, "spending": spending, "facilities": facilities}


def flows_of(tables, **options):
    return order_flows(**tables, **{"availability": 1, "order_value": 10, **options})


def test_probabilities_sum_to_one_and_no_order_is_lost():
    geography, floor, orders = scattered()
    for rate in (1e-4, 0.5, 1e4):
        np.testing.assert_allclose(geography.probabilities(floor[0, 0], rate).sum(axis=1), 1)
        flows = geography.route(floor, orders, rate)
        placed = np.where(flows.nexus[:, geography.county_region], orders[1], orders[0])
        np.testing.assert_allclose(flows.handled[:, 0].sum(axis=1), placed.sum(axis=1))
        np.testing.assert_allclose(flows.handled[:, 1].sum(axis=1), flows.sorted.sum(axis=1))


def test_flows_agree_with_a_simulation_of_single_orders():
    geography, floor, _ = scattered()
    (capacity, sorting), random, count = floor[0], np.random.default_rng(1), 300_000
    county = random.integers(30, size=count)
    stocked = random.random((count, 9)) < 1 - np.exp(-0.4 * capacity)
    county, stocked = county[stocked.any(axis=1)], stocked[stocked.any(axis=1)]
    miles = np.where(stocked, geography.miles[county], np.inf)
    source = miles.argmin(axis=1)
    able = sorting * (geography.miles[county] <= 120) * (geography.between[source] <= 90)
    assert (np.count_nonzero(able, axis=1) > 1).any()
    ticket = random.random(len(county))[:, None] * able.sum(axis=1, keepdims=True)
    sorter = (able.cumsum(axis=1) > ticket).argmax(axis=1)[able.any(axis=1)]

    orders = np.bincount(county).astype(float)
    flows = geography.route(floor[:1], np.array([orders, orders]), 0.4)
    for seen, expected in zip((source, sorter), flows.handled[0], strict=True):
        assert (np.abs(np.bincount(seen, minlength=9) - expected) <= 4 * np.sqrt(expected)).all()
    assert flows.miles.sum() == pytest.approx(miles.min(axis=1).sum(), rel=0.004)
    shares = np.bincount(9 * county + source, minlength=270).reshape(30, 9) / orders[:, None]
    np.testing.assert_allclose(shares, geography.probabilities(capacity, 0.4), atol=0.02)


def test_flows_tend_to_nearest_centre_routing():
    geography, floor, orders = scattered()
    miles = np.where(floor[0, 0] > 0, geography.miles, np.inf)
    nearest = np.eye(9)[miles.argmin(axis=1)]
    gaps = [np.abs(geography.probabilities(floor[0, 0], r) - nearest).max() for r in (1, 10, 1e3)]
    assert gaps[0] > gaps[1] > gaps[2] == 0
    flows = geography.route(floor[:1], orders[[0, 0]], 1e3)
    np.testing.assert_allclose(flows.handled[0, 0], orders[0] @ nearest)


def test_a_network_gets_the_same_flows_alone_and_in_a_batch():
    geography, floor, orders = scattered()
    together = geography.route(floor, orders, 0.7)
    for row in (0, 63, 69):
        alone = geography.route(floor[[row]], orders, 0.7)
        np.testing.assert_allclose(alone.handled[0], together.handled[row], rtol=1e-13)
        np.testing.assert_allclose(alone.miles[0], together.miles[row], rtol=1e-13)


def test_clusters_are_narrow_stay_within_a_region_and_ignore_row_order():
    random = np.random.default_rng(0)
    places = Places(random.uniform(40, 41, 60), random.uniform(-90, -89, 60))
    region, shuffle = np.arange(60) % 2, random.permutation(60)
    found = clusters(places, region, 20)
    together = found[:, None] == found
    assert found.max() < 40
    assert miles_between(places)[together].max() <= 20
    assert (region[:, None] == region)[together].all()
    np.testing.assert_array_equal(
        clusters(places.take(shuffle), region[shuffle], 20), found[shuffle]
    )


def test_order_flows_worked_by_hand():
    south, north = 1 - np.exp(-1.5), 1 - np.exp(-0.5)  # K̄ is 200,000
    filled = 1 - np.exp(-2)
    from_south = np.array([south, (1 - north) * south, (1 - north) * south]) / filled
    shipped = from_south @ [100, 200, 300]
    flows = flows_of(along_a_meridian())
    sorted_orders = from_south[:2] @ [100, 200]  # the third county is 272 miles from the sorter
    expected = [shipped / 3, 2 * shipped / 3, 600 - shipped, sorted_orders]
    np.testing.assert_allclose(flows["facilities"].frame["orders"], expected)
    miles = from_south * [5, 155, 295] + (1 - from_south) * [200, 40, 100]
    np.testing.assert_allclose(flows["counties"].frame["miles"], miles, rtol=1e-5)
    np.testing.assert_allclose(flows["counties"].frame["sorted_share"], from_south * [1, 1, 0])
    np.testing.assert_allclose(flows["routes"].frame.groupby("county")["probability"].sum(), 1)
    narrow = flows_of(along_a_meridian(), delivery_miles=100)["facilities"].frame
    assert narrow["orders"].iloc[3] == pytest.approx(100 * from_south[0])


def test_a_sortation_centre_with_no_warehouse_in_reach_is_named():
    built = flows_of(along_a_meridian(), feeder_miles=20)["facilities"]
    assert built.frame["orders"].iloc[3] == 0
    assert "within 20 miles" in built.notes[0]
    assert "sorter (23 miles)" in built.notes[0]


def swapped(frame):
    return frame.rename(columns={"lat": "lon", "lon": "lat"})


@pytest.mark.parametrize(
    ("name", "spoil", "message"),
    [
        ("facilities", swapped, "latitude and longitude are exchanged"),
        ("counties", swapped, "latitude and longitude are exchanged"),
        ("counties", lambda f: swapped(f.assign(lon=-100.0)), "look swapped"),
        (
            "facilities",
            lambda f: f.assign(lat=[35, 35, -80, 35], lon=[-80, -80, 38, -80]),
            "row 2.*swapped",
        ),
        ("spending", lambda f: f.assign(tax=5.0), "could mean 5% or 500%.*percent"),
        ("spending", lambda f: f.assign(tax=-0.01), "fraction from 0 to below 1"),
        ("facilities", lambda f: f.assign(opened=2012), "no fulfilment centre open in 2010.*2012"),
        ("facilities", lambda f: f.assign(closed=2010), "no fulfilment centre open in 2010"),
        ("facilities", lambda f: f.assign(closed=2005), "closes before"),
        ("facilities", lambda f: f.assign(opened=2005.5), "not a whole year"),
        ("facilities", lambda f: f.assign(kind="depot"), "kind is unknown"),
        ("facilities", lambda f: f.assign(state="Y"), "region is not in the counties"),
        ("facilities", lambda f: f.assign(facility="same"), "listed twice"),
        ("facilities", lambda f: f.assign(square_feet=np.nan), "value is missing"),
        ("spending", lambda f: f.iloc[:-1], "lacks 1 row.*retailer, county c"),
        ("spending", lambda f: pd.concat([f, f[:1]]), "already has a row"),
        ("spending", lambda f: f.replace("retailer", "amazon"), "no mode 'retailer'"),
        ("spending", lambda f: f.replace(5000, 0), "offline spending, which is zero"),
        ("spending", lambda f: pd.concat([f, f.assign(year=2011)]), "is a panel"),
    ],
)
def test_bad_tables_are_refused(name, spoil, message):
    tables = along_a_meridian()
    with pytest.raises(InputError, match=message):
        flows_of(tables | {name: spoil(tables[name])})


def test_percentages_are_read_once_declared():
    tables = along_a_meridian()
    declared = Table(tables["spending"].assign(tax=5.0)).in_units({"tax": "percent"})
    orders = flows_of(tables | {"spending": declared})["counties"].frame["orders"]
    np.testing.assert_allclose(orders, [100, 200, 300])


@pytest.mark.parametrize(
    ("kind", "second", "later", "named"),
    [
        ("sortation", -22, 18, "first, second."),  # the centre moves out of the feeder's reach
        ("sortation", -24.8, 1, "first, second."),  # and does so by moving only half a mile
        ("fulfillment", 15, -10, "first, second."),  # the cluster splits
        ("fulfillment", 100, 10, "first."),
        ("fulfillment", 15, 100, None),
        ("sortation", -22, 0, None),
    ],
)
def test_a_later_facility_warns_only_when_it_changes_a_cluster(kind, second, later, named):
    tables = along_a_meridian()
    tables["facilities"] = tables["facilities"][:3].assign(
        facility=["first", "second", "later"],
        kind=["fulfillment", kind, "fulfillment"],
        lat=35 + np.array([0, second, later]) / MILES_A_DEGREE,
        opened=[2005, 2005, 2013],
    )
    tables["counties"] = tables["counties"].assign(wage=30_000, rent=5, density=1)
    flows = flows_of(tables)["counties"]
    for notes in (flows.notes, Fulfillment(**tables).warnings):
        said = " ".join(notes)
        assert ("not open in 2010" in said) == bool(named)
        assert not named or f"the cluster of {named}" in said
    alone = flows_of(tables | {"facilities": tables["facilities"][:2]})["counties"]
    assert not alone.notes
    assert np.allclose(flows.frame["miles"], alone.frame["miles"]) == (not named)
