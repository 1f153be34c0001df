import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hatband as hb
from hatband.instruments import facility_distances, hausman, simulate_demand, simulate_facilities

CELL = {"market": "market", "within": ["product", "year"]}
GEOGRAPHY = ["log(elevation)", "temperature", "log(storms)"]
SHIPPING = "log(value) ~ 1 | origin^destination + year | log(real_distance) ~ log_simulated"
DEGREE = 111.19508


@pytest.fixture(scope="module")
def sales():
    return simulate_demand(markets=6, products=3, years=4).frame.sample(frac=0.8, random_state=0)


@pytest.mark.parametrize("weights", [None, "quantity"])
@pytest.mark.parametrize("group", [None, "side"])
@pytest.mark.parametrize("pairs", [[], [("M1", "M2"), ("M2", "M1"), ("m3", "M4")]])
def test_hausman_is_the_mean_over_the_others(sales, weights, group, pairs):
    frame = pd.concat([sales, sales[:5].assign(price=2.0)], ignore_index=True)
    frame.loc[7, "price"] = np.nan
    frame["side"] = frame.market > "M3"
    neighbours = pd.DataFrame(pairs, columns=["origin", "destination"]) if pairs else None
    found = hausman(frame, "price", **CELL, weights=weights, group=group, neighbours=neighbours)
    near = {frozenset(name.upper() for name in pair) for pair in pairs}
    rows = list(frame.itertuples())
    for row, value in zip(rows, found.frame.other_prices, strict=True):
        others = [
            (other.price, other.quantity if weights else 1)
            for other in rows
            if (other.product, other.year) == (row.product, row.year) and other.price > 0
            if other.market != row.market and not (group and other.side == row.side)
            if {other.market, row.market} not in near
        ]
        expected = sum(p * w for p, w in others) / sum(w for _, w in others) if others else np.nan
        assert value == pytest.approx(expected, nan_ok=True)


@pytest.mark.parametrize(
    "controls", ["1 | market + product^year", "i(product):i(year)", "1 | product^year^half"]
)
@pytest.mark.parametrize("options", [{}, {"weights": "quantity"}, {"group": "side"}])
def test_a_mean_within_a_period_under_period_effects_is_refused(sales, controls, options):
    frame = sales.assign(side=sales.market > "M3", half=sales.market.isin(["M1", "M2", "M4"]))
    table = hausman(frame, "price", **CELL, **options).derive(z="log(other_prices)")
    with pytest.raises(hb.InputError, match="'other_prices' is price in disguise"):
        hb.iv(f"log(quantity) ~ {controls} | log(price) ~ z", table)


def test_the_disguise_is_caught_in_a_column_built_elsewhere(sales):
    plain = hausman(sales, "price", **CELL).frame
    with pytest.raises(hb.InputError, match="'other_prices' is 'price' in disguise"):
        hb.iv("quantity ~ 1 | market + product^year | price ~ other_prices", plain)


def test_a_tariff_cut_from_its_initial_level_is_no_disguise():
    random = np.random.default_rng(0)
    industry, year = np.indices((50, 4)).reshape(2, -1)
    initial, cut = random.uniform(0.2, 1, (2, 50))[:, industry]
    frame = pd.DataFrame({"industry": industry, "year": year, "z": initial * year})
    frame["tariff"] = initial * (1 - cut * year / 3)
    frame["y"] = 2 * frame.tariff + random.normal(0, 0.01, 200)
    fit = hb.iv("y ~ 1 | industry + year | tariff ~ z", frame)
    assert fit.coefficients["tariff"] == pytest.approx(2, abs=0.1)


def test_hausman_recovers_the_elasticity_that_ols_misses():
    table = hausman(simulate_demand(), "log(price)", **CELL)
    effects = "market^product + year"
    fit = hb.iv(f"log(quantity) ~ 1 | {effects} | log(price) ~ other_prices", table)
    assert fit.coefficients.iloc[0] == pytest.approx(-4, abs=0.15)
    assert hb.ols(f"log(quantity) ~ log(price) | {effects}", table).coefficients.iloc[0] > -3


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"market": "markets"}, "Did you mean 'market'"),
        ({"within": ["market"]}, "has another market's price"),
        ({"weights": "log(price)"}, "weight is missing or negative"),
        ({"group": "year"}, "in another group"),
        ({"neighbours": pd.DataFrame({"origin": ["M1"], "destination": ["M9"]})}, "no such market"),
    ],
)
def test_hausman_errors(sales, options, message):
    with pytest.raises(hb.InputError, match=message):
        hausman(sales, "price", **CELL | options)


@pytest.fixture
def line():
    """Ten sites a degree apart on the equator, lower to the east, where most facilities are."""
    sites = pd.DataFrame({"lat": 0.0, "lon": np.arange(10.0), "code": list("abcdefghij")})
    return {
        "flows": pd.DataFrame({"origin": "W", "destination": "E", "year": [1, 2, 3]}),
        "regions": pd.DataFrame({"region": ["W", "E"], "lat": 0.0, "lon": [-1.0, 11.0]}),
        "sites": sites.assign(height=-sites.lon),
        "facilities": pd.DataFrame(
            {"lat": 0.0, "lon": [8.0, 3.0, 9.0, 6.0], "opened": [1, 2, 3, 3], "code": list("idjg")}
        ),
        "geography": ["height"],
    }


def test_each_period_gives_its_openings_to_the_best_unused_sites(line):
    table = facility_distances(**line)
    # Real networks: 8; 8 and 3; then 9, 8, 6 are the nearest three. Simulated: 9; 9, 8; 9 to 6.
    assert table.frame.real_distance.to_numpy() / DEGREE == pytest.approx([3, 8, 5])
    assert table.frame.simulated_distance.to_numpy() / DEGREE == pytest.approx([2, 3, 4])
    whole = facility_distances(**line, leg="whole", site="code").frame
    assert whole.simulated_distance.to_numpy() / DEGREE == pytest.approx([12, 12, 12])
    sites = table.exhibits[-1]
    assert sites.kind == "sites"
    assert sites.frame.query("group == 'Simulated'").longitude.tolist() == [9, 8, 7, 6]


def test_without_sites_only_the_real_distance_is_added(line):
    frame = facility_distances(**line | {"sites": None, "geography": ()}).frame
    assert frame.iloc[:, -1].to_numpy() / DEGREE == pytest.approx([3, 8, 5])
    with pytest.raises(hb.InputError, match="Give sites too"):
        facility_distances(**line | {"sites": None})


def test_a_closing_shrinks_both_networks(line):
    line["facilities"]["closed"] = [3, 3, None, None]
    frame = facility_distances(**line).frame
    assert frame.iloc[2, -2:].to_numpy(float) / DEGREE == pytest.approx([5, 3])


def test_the_placebo_flags_geography_that_predicts_growth(line):
    table = facility_distances(**line, growth="lon ** 2")
    assert table.exhibits[1].frame["rank correlation"][0] == pytest.approx(1)
    assert "rank correlation of 1.00" in table.notes[0]


def test_sites_without_geography_and_zero_distances_are_noted(line):
    line["sites"].loc[0, "height"] = np.nan
    line["regions"].loc[1, "lon"] = 9
    table = facility_distances(**line, shortest=20)
    assert table.frame.simulated_distance[0] == 20
    assert "1 site without complete geography" in table.notes[0]
    assert "raised to 20 km in 1 row" in table.notes[1]


@pytest.mark.parametrize(
    ("table", "column", "values", "message"),
    [
        ("flows", "year", [0, 1, 2], "no facility is open in this period"),
        ("flows", "origin", "X", "not in the table of regions"),
        ("regions", "region", "W", "listed twice"),
        ("sites", "height", 1.0, "'height' is the same at every site"),
        ("facilities", "code", "zz", "no such site"),
        ("facilities", "opened", [1, 2, None, 3], "missing"),
        ("facilities", "closed", 0, "closes before it opens"),
        ("facilities", "lat", -100, "look swapped"),
    ],
)
def test_facility_errors(line, table, column, values, message):
    line[table][column] = values
    with pytest.raises(hb.InputError, match=message):
        facility_distances(**line, site="code")


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("term", ["lon in [3, 6, 8, 9]", "lon in [1, 2]"], ids=["wholly", "partly"])
def test_a_probit_that_separates_is_an_error(line, term):
    with pytest.raises(hb.ComputationError, match="no finite solution"):
        facility_distances(**line | {"geography": [term]})


def routed(seed, **sizes):
    world = simulate_facilities(years=3, openings=16, seed=seed, **sizes)
    world["flows"] = world["flows"].where("origin in ['R01', 'R02']")
    table = facility_distances(**world, geography=GEOGRAPHY)
    return world, table.derive(log_simulated="log(simulated_distance)")


def test_simulated_facilities_recover_the_elasticity_that_ols_misses():
    tables = [routed(seed)[1] for seed in range(15)]
    plain = "log(value) ~ log(real_distance) | origin^destination + year"
    assert np.median([hb.ols(plain, each).coefficients.iloc[0] for each in tables]) < -0.26
    instrumented = np.median([hb.iv(SHIPPING, each).coefficients.iloc[0] for each in tables])
    assert instrumented == pytest.approx(-0.2, abs=0.05)


def test_the_bootstrap_refits_the_probit_whatever_the_row_order_or_workers():
    world, table = routed(0)
    options = {"cluster": "destination", "uncertainty": "bootstrap", "replicates": 30}
    fixed = hb.iv(SHIPPING, table, **options, workers=1)
    refitted = hb.iv(SHIPPING, table, **options, refit_probit=True, workers=1)
    assert refitted.coefficients.equals(fixed.coefficients)
    assert (refitted.draw(30) != fixed.draw(30)).all(axis=None)
    assert "refits the probit" in refitted.errors

    backwards = {name: replace(each, frame=each.frame[::-1]) for name, each in world.items()}
    table = facility_distances(**backwards, geography=GEOGRAPHY)
    table = pickle.loads(pickle.dumps(table.derive(log_simulated="log(simulated_distance)")))
    again = hb.iv(SHIPPING, table, **options, refit_probit=True, workers=2)
    assert again.draw(30).to_numpy() == pytest.approx(refitted.draw(30).to_numpy())
