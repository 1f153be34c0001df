"""The recent data sets against tables that others made from the same sources."""

import numpy as np
import pandas as pd
import pytest

import hatband as hb
from hatband.data_schemas.reading import datasets

KEYS = ["origin", "destination", "sector"]


@pytest.fixture
def folder(shared, monkeypatch):
    monkeypatch.setenv("HATBAND_DATA", str(shared / "data" / "upstream"))
    monkeypatch.setattr(datasets, "_download", lambda _: pytest.fail("the file is not at hand"))
    return shared / "data"


def test_icio_is_the_reference_table_and_its_totals_raise_the_same_revenue(folder):
    flows, sectors, totals = (
        hb.dataset(f"icio_2022.{part}").frame for part in ("flows", "sectors", "totals")
    )
    both = flows.merge(pd.read_csv(folder / "icio_tariffs" / "flows.csv.gz"), on=KEYS)
    assert len(both) == 81 * 81 * 28
    for name in ("value", "tariff"):
        np.testing.assert_allclose(both[f"{name}_x"], both[f"{name}_y"], rtol=1e-5, atol=1e-6)
    expected = pd.read_csv(folder / "icio_tariffs" / "sectors.csv", index_col="sector")
    found = sectors.set_index("sector").loc[expected.index, expected.columns]
    np.testing.assert_allclose(found, expected, atol=1e-3)
    assert totals["value"] @ totals["tariff"] == pytest.approx(flows["value"] @ flows["tariff"])


def test_wiod_2014_names_its_sectors_after_their_flows(folder):
    flows, sectors = (hb.dataset(f"wiod_2014.{part}").frame for part in ("flows", "sectors"))
    sizes = flows.groupby("sector")["value"].sum()[sectors["sector"]]
    balanced = pd.read_csv(folder / "industrial_policy" / "flows.csv.gz")
    np.testing.assert_allclose(sizes, balanced.groupby("sector")["value"].sum(), rtol=0.04)
    exports = flows.query("origin != destination").groupby(["sector", "origin"])["value"].sum()
    assert "RUS" in exports["petroleum"].nlargest(5)
    assert "CAN" in exports["paper"].nlargest(5)
    # Caliendo and Parro's elasticity for petroleum is several times any other.
    assert sectors.set_index("sector")["theta_caliendo_parro"].idxmax() == "petroleum"


def test_wiod_2011_adds_up_to_the_world_economy(folder):
    parts = ("flows", "inputs", "value_added", "final")
    tables = [hb.dataset(f"wiod_2011.{part}") for part in parts]
    added = tables[2].frame.groupby("region")["value"].sum() / 1e6
    assert added["USA"] == pytest.approx(15.5, rel=0.05)  # GDP, in trillions of dollars
    assert added.sum() == pytest.approx(70, rel=0.05)
    assert len(hb.InputOutput(*tables).axes["sector"]) == 35
