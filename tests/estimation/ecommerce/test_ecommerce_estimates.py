from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import hatband as hb
from hatband.ecommerce import (
    ecommerce_shock,
    online_presence,
    sales_from_ranks,
    seller_concentration,
    simulate_ecommerce,
)
from hatband.estimation.core.joint_draws import draw_jointly
from hatband.instruments import facility_distances, hausman

SIGMA = {"durable": 3.1, "nondurable": 4.0}
EFFECTS = "origin^destination + origin^year + destination^year"
SALES = pd.DataFrame(
    {"region": list("AABA"), "seller": list("xxyz"), "sales": [3, 3, 2, 5], "fba": [1, 1, 1, 0]}
)
PLACES = pd.DataFrame({"region": list("CBA"), "population": [2, 1, 1]})


def test_sales_from_ranks():
    table = sales_from_ranks(pd.DataFrame({"rank": [1, 100, None], "price": 2.0}))
    assert table.values("sales")[:2] == pytest.approx([6789.6, 107.61], rel=1e-4)
    assert "1 row" in table.notes[0]
    with pytest.raises(hb.InputError, match="rank 1"):
        sales_from_ranks(pd.DataFrame({"rank": [0]}))
    with pytest.raises(hb.InputError, match="must be negative"):
        sales_from_ranks(table, slope=0.9)


def test_concentration_counts_each_seller_once_and_keeps_empty_regions():
    table = seller_concentration(SALES, regions=PLACES, by=["fba"], compare=["population"])
    own = table.frame.query("fba == 1")
    assert own["sales_share"].tolist() == [0.75, 0.25, 0]
    assert own["seller_share"].tolist() == [0.5, 0.5, 0]
    summary = table.exhibits[0].frame.query("fba == 1")
    assert summary["Herfindahl index"].tolist() == [0.625, 0.5, 0.375]
    expected = own["population"].corr(own["sales_share"], method="spearman")
    assert summary["rank correlation with sales"].iloc[2] == pytest.approx(expected)
    with pytest.raises(hb.InputError, match="not in the regions"):
        seller_concentration(SALES, regions=PLACES.iloc[:2])


def test_presence_follows_each_end_of_a_flow():
    flows = pd.DataFrame({"origin": list("AB"), "destination": list("CA")})
    table = online_presence(flows, sellers=seller_concentration(SALES, regions=PLACES))
    assert table.numbers("origin_presence") == pytest.approx([2 / 3, 1 / 3])
    assert table.numbers("destination_presence") == pytest.approx([0, 2 / 3])


@cache
def study():
    world = simulate_ecommerce(seed=3)
    products = sales_from_ranks(world["products"])
    products = hausman(products, "log(price)", market="market", within=["item", "year"])
    network = {name: world[name] for name in ("regions", "sites", "facilities")}
    orders = facility_distances(
        world["online"], **network, geography=["log(elevation)", "temperature"], leg="whole"
    )

    def by_sector(formula, data, *cluster):
        return {j: hb.iv(formula, data, where=f"sector == '{j}'", cluster=cluster) for j in SIGMA}

    demand = "log(sales) ~ 1 | item^market + year | log(price) ~ other_prices"
    shipping = f"log(value) ~ 1 | {EFFECTS} | log(real_distance) ~ log(simulated_distance)"
    return {
        "online": orders,
        "stores": world["stores"],
        "before": 2007,
        "after": 2017,
        "demand": by_sector(demand, products, "item"),
        "demand_outcome": "sales",
        "shipping": by_sector(shipping, orders, "origin", "destination"),
    }


def test_the_estimators_recover_a_simulated_shock():
    shock = ecommerce_shock(**study())
    logs = np.log(study()["online"].frame.set_index("year")["real_distance"])
    shipping = np.exp(0.05 * (logs[2017].mean() - logs[2007].mean()))
    for sector, sigma in SIGMA.items():
        truths = {
            "retailer_elasticity": sigma,
            "distance_elasticity": 0.05,
            "shipping_cost": shipping,
            "match_efficiency": 1.27,
        }
        for term, truth in truths.items():
            value, se = shock.summary().loc[f"{term}[{sector}]", ["value", "se"]]
            assert abs(value - truth) < 3 * se
            assert se < truth / 2


def test_the_shock_is_drawn_jointly_with_the_estimates_behind_it():
    shock, demand = ecommerce_shock(**study()), study()["demand"]["durable"]
    shipping = study()["shipping"]["durable"]
    drawn = draw_jointly({"shock": shock, "demand": demand, "shipping": shipping}, 4000, 1).draws
    own = drawn["shock"]
    sigma = own["retailer_elasticity[durable]"]
    assert sigma.to_numpy() == pytest.approx(1 - drawn["demand"]["log(price)"])
    delta = own["distance_elasticity[durable]"] * (1 - sigma)
    assert delta.to_numpy() == pytest.approx(drawn["shipping"]["log(real_distance)"])
    assert sigma.corr(own["match_efficiency[durable]"]) < -0.3
    assert own.std().to_numpy() == pytest.approx(shock.se.to_numpy(), rel=0.06)


def known(**coefficients):
    values = pd.Series(coefficients, dtype=float)
    covariance = pd.DataFrame(1e-4 * np.eye(len(values)), values.index, values.index)
    return hb.Estimate(method="Known", coefficients=values, covariance=covariance, n=1)


def exact(**changes):
    """σ = 3, a distance elasticity of 0.1 and μ = 1.2, with no noise."""
    random = np.random.default_rng(0)
    names = list("ABC")
    old = pd.MultiIndex.from_product([names] * 2, names=["origin", "destination"]).to_frame(
        index=False
    )
    old = old.assign(sector="toys", year=1, value=1.0, cost=1.0, sellers=1.0, far=2.0, reach=0.0)
    stores = pd.DataFrame({"region": names, "sector": "toys", "year": 1, "value": 5.0, "cost": 1.0})
    cost, sellers, store_cost, market = random.uniform(0.8, 1.3, (4, 3))
    new = old.assign(year=2, cost=cost.repeat(3), sellers=sellers.repeat(3), reach=2.0)
    new["far"] = np.linspace(1, 2, 9)
    price = new["cost"] * np.exp(0.1 * (new["far"] - 2)) / 1.2
    new["value"] = new["sellers"] * price**-2 * np.tile(market, 3)
    later = stores.assign(year=2, cost=store_cost, value=5 * store_cost**-2 * market)
    given = {
        "online": pd.concat([old, new], ignore_index=True),
        "stores": pd.concat([stores, later]),
        "before": 1,
        "after": 2,
        "demand": known(price=-3),
        "demand_outcome": "quantity",
        "shipping": known(far=-0.2),
    }
    return given | changes


def test_match_efficiency_is_net_of_costs_shipping_and_sellers():
    assert ecommerce_shock(**exact()).coefficients.tolist() == pytest.approx(
        [3, 0.1, np.exp(-0.05), 1.2]
    )


def test_platform_terms_count_only_the_shift_that_they_predict():
    given = exact(
        stores=None, shipping=known(far=-0.2, reach=0.1), platform=["reach"], distance="far"
    )
    found = ecommerce_shock(**given).coefficients["match_efficiency[toys]"]
    assert found == pytest.approx(np.exp(0.1 * 2 / (3 - 1)))


def test_weights_and_rows_left_out():
    online = exact()["online"].assign(mass=lambda f: (f["origin"] != "C") * 1.0)
    online.loc[10, "value"] = 0
    shock = ecommerce_shock(**exact(online=online.iloc[1:], weights="mass"))
    assert shock.n == 4
    assert shock.dropped["row"].tolist() == [1, 6, 7, 8, 9, 10, 15, 16, 17]
    assert shock.dropped["reason"].nunique() == 3
    shipping = np.exp(0.1 * (np.linspace(1, 2, 9)[2:6].mean() - 2))
    assert shock.coefficients.tolist()[2:] == pytest.approx([shipping, 1.2])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"demand": known(price=-0.8)}, "must be above 1"),
        ({"demand": known(price=-3, rating=1)}, "Choose one with price"),
        ({"demand": {"books": known(price=-3)}}, "nothing for toys"),
        ({"demand": replace(known(price=-3), uncertainty="set")}, "confidence set"),
        ({"distance": "fra"}, "Did you mean 'far'"),
        ({"stores": None}, "Give either stores"),
        ({"stores": None, "platform": ["far"]}, "Leave it out of platform"),
        ({"stores": exact()["stores"].drop(columns="cost")}, "Give both a cost"),
        ({"after": 1}, "Give two periods"),
        ({"after": 3}, "no period 3"),
    ],
)
def test_bad_input(changes, message):
    with pytest.raises(hb.InputError, match=message):
        ecommerce_shock(**exact(**changes))
