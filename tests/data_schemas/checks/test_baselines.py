"""Every model says when one of its tables, or one region in it, is in another unit."""

import numpy as np
import pandas as pd
import pytest

import hatband as hb
from hatband.data_schemas.checks.review import review

REGIONS, SECTORS = list("ABCD"), ["farms", "mills"]


def filled(level, **axes):
    frame = pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)
    home = np.where(frame.origin == frame.destination, 5, 1) if "origin" in axes else 1
    return frame.assign(value=level * home * np.random.default_rng(0).uniform(0.9, 1.1, len(frame)))


PAIRS = {"origin": REGIONS, "destination": REGIONS, "sector": SECTORS}
PLACES = {"region": REGIONS, "sector": SECTORS}
TABLES = {
    hb.InputOutput: {
        "flows": filled(1, **PAIRS),
        "inputs": filled(2, **PLACES, input=SECTORS),
        "value_added": filled(4, **PLACES),
        "final": filled(4, **PLACES),
    },
    hb.ProductionNetwork: {
        "flows": filled(1, **PAIRS, buyer_sector=SECTORS),
        "final": filled(20, **PLACES),
    },
    hb.Ecommerce: {
        "wholesale": filled(1, **PAIRS),
        "online": filled(0.1, **PAIRS),
        "stores": filled(12, **PLACES),
        "regions": pd.DataFrame({"region": REGIONS, "services": 50.0, "non_employment": 0.3}),
    },
}


def about_units(result):
    return " ".join(note for note in result.warnings if "thousands or millions" in note)


@pytest.mark.parametrize(
    ("model", "name", "factor"),
    [
        (hb.InputOutput, "flows", 1e3),
        (hb.InputOutput, "inputs", 1e-3),
        (hb.InputOutput, "value_added", 1e3),
        (hb.InputOutput, "final", 1e-3),
        (hb.ProductionNetwork, "final", 1e3),
        (hb.Ecommerce, "wholesale", 1e-3),
        (hb.Ecommerce, "online", 1e-3),
        (hb.Ecommerce, "stores", 1e3),
    ],
)
def test_a_table_in_another_unit(model, name, factor):
    tables = TABLES[model]
    assert not about_units(model(**tables))
    changed = tables | {name: tables[name].assign(value=tables[name].value * factor)}
    assert name.replace("_", " ") in about_units(model(**changed))


def test_fulfillment_spending_in_another_unit():
    counties = pd.DataFrame(
        {"county": REGIONS, "state": "S", "lat": 40.0, "lon": [-99, -98, -97, -96]}
    )
    counties = counties.assign(wage=3e4, rent=5.0, density=400.0)
    spending = filled(1e9, county=REGIONS, mode=["offline", "retailer"], year=[2010, 2011])
    share = np.where(spending["mode"] == "offline", 1, 0.05)
    spending, year = spending.assign(spending=spending.pop("value") * share, tax=0.05), 2011
    facilities = counties[:1].assign(square_feet=8e5)
    tables = {"counties": counties, "spending": spending, "facilities": facilities}
    assert not about_units(hb.Fulfillment(**tables, period=year))
    for rows, named in (
        (spending["mode"] == "offline", "offline"),
        (spending.year == year, str(year)),
    ):
        wrong = spending.assign(spending=spending.spending * np.where(rows, 1e3, 1))
        assert named in about_units(hb.Fulfillment(**tables | {"spending": wrong}, period=year))


def test_a_region_whose_productivity_is_in_another_unit():
    world = hb.border.simulate_border(north=3, south=5)
    regions = world["regions"].frame.copy()
    regions.loc[regions.index[0], "productivity"] /= 1000
    formula = "value ~ log(distance) + border"
    fit = hb.constrained_gravity(formula, world["pairs"], regions=regions, pareto_shape=3.6)
    assert f"productivity of {regions.region.iloc[0]}" in about_units(fit)


def test_a_sector_may_buy_next_to_no_inputs():
    inputs = filled(2, region=REGIONS, sector=list("wxyz"), input=list("wxyz"))
    inputs["value"] /= np.where(inputs["sector"] == "z", 1e3, 1)
    assert review(hb.read(inputs)) == []
