"""A draw with noise is the model solved on the table that the noise makes."""

import numpy as np
import pandas as pd
import pytest

import hatband as hb
from hatband.model.core.distributions import stream
from hatband.model.core.flow_noise import NOISE

RANDOM = np.random.default_rng(0)
KEYS = pd.MultiIndex.from_product([list("ABCD"), list("ABCD"), ["cars", "food"]])
FLOWS = KEYS.to_frame(index=False, name=["origin", "destination", "sector"])
HOME = FLOWS["origin"] == FLOWS["destination"]
FLOWS = FLOWS.assign(value=RANDOM.uniform(5, 10, 32) + 30 * HOME)
TAXED = FLOWS.assign(tariff=0.05 * ~HOME)
TOTALS = TAXED.query("sector == 'cars'").drop(columns="sector")
PLACES = FLOWS.query("destination == 'A'").rename(columns={"origin": "region"})[
    ["region", "sector"]
]
BY_BUYER = FLOWS.merge(pd.DataFrame({"buyer_sector": ["cars", "food"]}), how="cross")
INPUTS = PLACES.merge(pd.DataFrame({"input": ["cars", "food"]}), how="cross").assign(value=15)
REGIONS = pd.DataFrame({"region": list("ABCD"), "services": 400, "non_employment": [0.2, 0.3] * 2})
THETA = {"trade_elasticity": 4}
SEARCH = {"substitution_elasticity": 4, "advertising_labor_share": 0.6}
for side in ("buyer", "supplier"):
    SEARCH |= {f"{side}_search_curvature": 4, f"{side}_matching_elasticity": 0.5}
RETAIL = THETA | {"retailer_elasticity": 3, "labor_supply_elasticity": 2, "structures_share": 0.2}
# Each model, its tables of flows in the order of their cells, its other tables and its parameters.
MODELS = {
    "armington": (hb.Armington, [TOTALS], {}, THETA),
    "purged": (hb.Armington, [TOTALS], {"deficits": "purged", "numeraire": "B"}, THETA),
    "flows alone": (hb.InputOutput, [TAXED], {}, THETA),
    "input links": (
        hb.InputOutput,
        [TAXED],
        {
            "inputs": INPUTS,
            "value_added": PLACES.assign(value=30),
            "final": PLACES.assign(value=31),
        },
        THETA,
    ),
    "network": (hb.ProductionNetwork, [BY_BUYER], {"final": PLACES.assign(value=200)}, SEARCH),
    "ecommerce": (
        hb.Ecommerce,
        [FLOWS, FLOWS.assign(value=FLOWS["value"] / 2)],
        {"stores": PLACES.assign(value=150), "regions": REGIONS},
        RETAIL,
    ),
}


@pytest.mark.parametrize("name", MODELS)
def test_a_draw_is_the_model_on_its_own_table(name):
    kind, tables, others, parameters = MODELS[name]
    cost = "shipping_cost" if kind is hb.Ecommerce else "trade_cost"
    change = hb.Change(scale={cost: 1.3}, origin=["A", "B"], destination="A")
    options = {"groups": {"BC": ["B", "C"]}, "focus": "A", **parameters}
    model = kind(*tables, **others, flow_noise=0.2)
    noisy = hb.counterfactual(model, change, draws=3, **options)
    exact = []
    for factors in zip(*model.noise.factors(stream(0, NOISE).integers(1, 2**52, 3)), strict=True):
        own = [t.assign(value=t["value"] * f.ravel()) for t, f in zip(tables, factors, strict=True)]
        exact.append(hb.counterfactual(kind(*own, **others), change, draws=0, **options))
    plain = hb.counterfactual(kind(*tables, **others), change, draws=0, **options)
    np.testing.assert_allclose(noisy.frame["point"], plain.frame["point"], atol=1e-7)
    reads = [lambda e: e.frame, lambda e: e.partners()]
    reads += [lambda e: e.bilateral()] * (kind in (hb.Armington, hb.InputOutput))
    for read in reads:
        for column, end in (("point", "low"), ("change", "change_low"))[: 1 + (read in reads[:2])]:
            expected = np.quantile([read(each)[column] for each in exact], 0.025, axis=0)
            np.testing.assert_allclose(read(noisy)[end], expected, atol=1e-6)


def test_noise_keeps_the_mean_and_has_the_spread_asked_for():
    model = hb.Armington(TOTALS, flow_noise="0.5 * (origin != destination)")
    (factors,) = model.noise.factors(np.arange(1, 4001))
    foreign = factors[:, ~np.eye(4, dtype=bool)]
    assert (np.einsum("nii->ni", factors) == 1).all()
    assert (foreign.mean(), np.log(foreign).std()) == pytest.approx((1, 0.5), abs=0.01)


def test_a_mirror_measures_noise_by_size():
    truth = hb.simulate_world(regions=40, periods=1).frame
    own, small = truth["origin"] == truth["destination"], truth["trade"] < truth["trade"].median()
    spread = np.where(own, 0, np.where(small, 0.5, 0.1))
    first, second = truth["trade"].to_numpy() * np.exp(spread * RANDOM.normal(size=(2, 1600)))
    model = hb.Armington(truth.assign(trade=first, other=second), flow_noise={"mirror": "other"})
    found = pd.Series(model.noise.deviations[0].ravel()[model.grids["tariff"].cells])
    ends = truth["trade"].quantile([0.25, 0.75]).tolist()
    assert found[truth["trade"] < ends[0]].mean() == pytest.approx(0.5, abs=0.05)
    assert found[(truth["trade"] > ends[1]) & ~own].mean() == pytest.approx(0.1, abs=0.02)
    assert any("take those as exact" in text for text in model.warnings)


def test_noise_is_a_driver_and_results_do_not_depend_on_workers():
    model, change = (
        hb.Armington(TOTALS, flow_noise=0.1),
        hb.Change(scale={"trade_cost": "cost"}, between=["A", "B"]),
    )

    def solve(cost, workers=1):
        return hb.counterfactual(model, change, cost=cost, draws=600, workers=workers, **THETA)

    both, alone = solve(hb.Uniform(1.15, 1.25)), solve(1.2)
    shares = both.drivers().query("region == 'A'").set_index("source")["share"]
    variances = [each.draws["welfare"].sel(region="A").var() for each in (alone, both)]
    assert shares["noise in the flows"] == pytest.approx(
        float(variances[0] / variances[1]), abs=0.05
    )
    assert shares.sum() == pytest.approx(1, abs=0.03)
    assert solve(1.2, workers=2).frame.equals(alone.frame)


def test_filled_flows_count_as_uncertain():
    data = hb.simulate_world(regions=8, periods=1).frame
    data = data.assign(trade=data["trade"].mask(data.index == 1))
    fit = hb.ppml("trade ~ log(distance) + I(origin == destination) | origin + destination", data)
    filled = hb.prepare.fill_from_fit(data, fit)
    assert np.flatnonzero(filled.frame["fill_noise"]).tolist() == [1]
    change = hb.Change(
        scale={"trade_cost": 1.2}, between=list(data.loc[1, ["origin", "destination"]])
    )
    rows = hb.counterfactual(hb.Armington(filled), change, draws=50, **THETA).summary()
    assert (rows["low"] < rows["high"]).all()


@pytest.mark.parametrize(
    ("noise", "message"),
    [
        (30, "Write 0.3"),
        (-0.1, "from 0 to 3"),
        ("origin", "holds text"),
        ("spred", "no column 'spred'"),
        ({"miror": "other"}, "must be a number, a column or"),
        ({"mirror": "other"}, "Put them in one unit"),
    ],
)
def test_bad_noise_is_explained(noise, message):
    with pytest.raises(hb.InputError, match=message):
        hb.Armington(TOTALS.assign(other=TOTALS["value"] * 1000), flow_noise=noise)
