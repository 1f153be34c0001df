import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import root

import hatband as hb
from hatband.model.trade import sector_equations

NAMES = list("ABCD")
SIGMA, BETA, MU, GAMMA_B, GAMMA_S, LAMBDA_B, LAMBDA_S = 4.0, 0.4, 0.58, 2.5, 2.2, 0.5, 0.4
B, S = LAMBDA_B / GAMMA_B, LAMBDA_S / GAMMA_S
DELTA = 1 / (1 - B - S)
IN_REVENUE = BETA * (SIGMA - 1) / SIGMA + 1 / SIGMA
SHARED = {
    "substitution_elasticity": SIGMA,
    "advertising_labor_share": MU,
    "buyer_search_curvature": GAMMA_B,
    "supplier_search_curvature": GAMMA_S,
    "buyer_matching_elasticity": LAMBDA_B,
    "supplier_matching_elasticity": LAMBDA_S,
}
ONE = SHARED | {"labor_share": BETA}
RANDOM = np.random.default_rng(3)
WORLD = {
    "tau": RANDOM.uniform(1.1, 1.5, (4, 4)) ** (1 - np.eye(4)),
    "kappa": RANDOM.uniform(0.5, 1, (4, 4)),
    "f_b": np.ones((4, 4)),
    "f_s": np.ones((4, 4)),
    "people": np.array([1.0, 2.0, 0.7, 1.4]),
    "z": np.array([1.0, 1.1, 0.9, 1.0]),
}


def levels(tau, kappa, f_b, f_s, people, z, move=None):
    """The paper's one-sector equilibrium in levels, up to constants, from (A.9) and (A.20) to
    (A.29). All firms of a place have productivity z. `move` is (υ, amenities)."""
    d1 = (SIGMA - 1) / (1 - 1 / GAMMA_B - (1 - BETA) / GAMMA_S)
    m, m_b, m_s = z**d1, z ** (d1 / GAMMA_B), z ** (d1 / GAMMA_S)

    def economy(x):
        w, c, n = np.exp(x.reshape(3, -1))
        e, mean_cost = w**MU * c ** (1 - MU), c ** (1 - SIGMA) * m / m_b
        own_demand = w * n / (c ** (1 - SIGMA) * n * m)
        inputs = (c / w**BETA) ** ((1 - SIGMA) / (1 - BETA))
        demand = w * n / (n * m_s * inputs)
        seller = (n * m_b) ** (LAMBDA_B - B) * (c ** (1 - SIGMA) / e) ** B * mean_cost**S
        buyer = (n * m_s) ** (LAMBDA_S - S) * demand**B
        buyer *= (own_demand * c ** (1 - SIGMA) / (e * inputs)) ** S
        chi = kappa * f_b**-B * f_s**-S * tau ** ((1 - SIGMA) * (B + S))
        links = (chi * np.outer(seller, buyer)) ** DELTA
        flows = links * tau ** (1 - SIGMA) * np.outer(mean_cost, demand)
        price = ((n * m) ** (1 - 1 / GAMMA_B) * (w * n / e) ** (1 / GAMMA_B)) ** (1 / (1 - SIGMA))
        return {"flows": flows, "links": links, "welfare": w / (price * c), "income": w * n, "n": n}

    def gaps(x):
        now, wanted = economy(x), people
        if move:
            wanted = move[1] * now["welfare"] ** move[0]
            wanted = wanted * people.sum() / wanted.sum()
        sides = [now["flows"].sum(axis=axis) / now["income"] for axis in (0, 1)]
        return np.log([sides[0], sides[1] / now["income"].sum(), now["n"] / wanted]).ravel()

    found = root(gaps, np.zeros(12), tol=1e-13)
    assert np.abs(found.fun).max() < 1e-11
    return economy(found.x)


def by_pair(**columns):
    frame = pd.DataFrame(itertools.product(NAMES, NAMES), columns=["origin", "destination"])
    return frame.assign(**{name: values.ravel() for name, values in columns.items()})


def solved(model, changes, parameters=ONE, **more):
    effects = hb.counterfactual(model, changes, **({"draws": 0} | parameters | more))
    frame = effects.frame[effects.frame["sector"].fillna("") == ""]
    return {k: 1 + rows["point"].to_numpy() / 100 for k, rows in frame.groupby("outcome")}


@pytest.fixture(scope="module")
def before():
    return levels(**WORLD)


@pytest.fixture(scope="module")
def model(before):
    return hb.ProductionNetwork(by_pair(value=before["flows"], links=before["links"]))


def sectors(regions=4, count=3, seed=0):
    random, names = np.random.default_rng(seed), [f"R{i:02}" for i in range(regions)]
    kinds = ["farms", "mills", "shops"][:count]
    keys = ["origin", "destination", "sector", "buyer_sector"]
    flows = pd.DataFrame(itertools.product(names, names, kinds, kinds), columns=keys)
    flows["value"] = random.uniform(0.5, 1.5, len(flows))
    flows.loc[flows["origin"] == flows["destination"], "value"] *= regions
    final = pd.DataFrame(itertools.product(names, kinds), columns=["region", "sector"])
    return flows, final.assign(value=random.uniform(3, 4, len(final)) * regions * count)


BRIDGE = hb.Change(scale={"trade_cost": 0.8}, between=["R00", "R01"], sector="mills")
A_TO_B = np.outer(np.eye(4)[0], np.eye(4)[1])


@pytest.mark.parametrize(
    ("shock", "primitive"),
    [
        ("trade_cost", "tau"),
        ("matching_efficiency", "kappa"),
        ("buyer_search_cost", "f_b"),
        ("supplier_search_cost", "f_s"),
        ("population", "people"),
        ("productivity", "z"),
    ],
)
def test_each_shock_matches_the_equilibrium_in_levels(model, before, shock, primitive):
    paired = WORLD[primitive].ndim == 2
    rows = {"origin": "A", "destination": "B"} if paired else {"region": "A"}
    after = levels(
        **WORLD | {primitive: WORLD[primitive] * 1.3 ** (A_TO_B if paired else np.eye(4)[0])}
    )
    found = solved(model, hb.Change(scale={shock: 1.3}, **rows))
    assert found["welfare"] == pytest.approx(after["welfare"] / before["welfare"], abs=1e-8)
    assert found["firms"] == pytest.approx(after["n"] / before["n"], abs=1e-8)
    for name, axis in (("supplier_links", 0), ("buyer_links", 1)):
        expected = after["links"].sum(axis=axis) / before["links"].sum(axis=axis)
        assert found[name] == pytest.approx(expected, abs=1e-8)


def test_flows_and_links_by_pair_match_the_levels(model, before):
    after = levels(**WORLD | {"tau": WORLD["tau"] * 1.3**A_TO_B})
    change = hb.Change(scale={"trade_cost": 1.3}, origin="A", destination="B")
    frame = hb.counterfactual(model, change, draws=0, **ONE).bilateral()
    for name, key in (("flow", "flows"), ("links", "links")):
        found = frame[frame["outcome"] == name]["point"].to_numpy()
        assert found == pytest.approx(100 * (after[key] / before[key] - 1).ravel(), abs=1e-6)


def test_frictions_on_the_scale_of_flows_equal_their_primitives(model):
    rows, keys = {"between": ["A", "C"]}, ("welfare", "supplier_links", "fixed_network_welfare")
    primitive = {"trade_cost": 0.9, "matching_efficiency": 1.2}
    scaled = {"iceberg_friction": 0.9 ** ((1 - SIGMA) * DELTA), "matching_friction": 1.2**DELTA}
    first, second = (solved(model, hb.Change(scale=each, **rows)) for each in (primitive, scaled))
    for key in keys:
        assert first[key] == pytest.approx(second[key], abs=1e-9)


def test_mobile_labour_matches_the_equilibrium_in_levels(before):
    move = (1.5, WORLD["people"] / before["welfare"] ** 1.5)
    after = levels(**WORLD | {"tau": WORLD["tau"] * 0.8**A_TO_B}, move=move)
    regions = pd.DataFrame({"region": NAMES, "population": WORLD["people"]})
    mobile = hb.ProductionNetwork(by_pair(value=before["flows"]), regions=regions, labor="mobile")
    change = hb.Change(scale={"trade_cost": 0.8}, origin="A", destination="B")
    found = solved(mobile, change, migration_elasticity=1.5)
    assert found["population"] == pytest.approx(after["n"] / before["n"], abs=1e-8)
    assert found["welfare"] == pytest.approx(after["welfare"] / before["welfare"], abs=1e-8)
    assert found["utility"] == pytest.approx(found["welfare"] / found["population"] ** (1 / 1.5))
    with pytest.warns(hb.HatbandWarning, match="outweighs crowding"):
        solved(mobile, change, migration_elasticity=3.1)


def test_people_stay_within_their_labour_market():
    people = np.array([1.0, 2, 3, 4])
    regions = pd.DataFrame({"region": [f"R0{i}" for i in range(4)], "population": people})
    regions["labor_market"] = ["x", "y", "x", "z"]
    model = hb.ProductionNetwork(*sectors(), regions=regions, labor="mobile", deficits="purged")
    moved = solved(model, BRIDGE, SHARED, migration_elasticity=1)["population"]
    assert moved[0] > 1.001
    assert (moved[0] + 3 * moved[2], moved[1], moved[3]) == pytest.approx((4, 1, 1))


def test_proposition_3(model):
    changes = hb.Change(scale={"trade_cost": 1.4, "buyer_search_cost": 0.5}, between=NAMES[:3])
    found = solved(model, changes)
    power = (1 - BETA) / BETA / (SIGMA - 1) * (1 + (1 - MU) / (GAMMA_B * (SIGMA - 1)))
    assert found["welfare"] == pytest.approx((found["own_links"] / found["own_share"]) ** power)
    assert found["welfare"] == pytest.approx(found["welfare_statistic"], abs=1e-9)
    assert found["welfare"][0] < 0.99


def world_path(model, before, step):
    """Log world welfare at current income weights, for a step in the log cost from A to B."""
    change = hb.Change(scale={"trade_cost": np.exp(step)}, origin="A", destination="B")
    found = solved(model, change)
    return (before["income"] * (1 + found["wage"]) / 2) @ np.log(found["welfare"]), found


def test_proposition_4(model, before):
    (up, found), (down, _) = (world_path(model, before, step) for step in (1e-4, -1e-4))
    flows = before["flows"] * (1 - IN_REVENUE) / IN_REVENUE
    domar = (1 - BETA) / (1 - IN_REVENUE) * IN_REVENUE / BETA
    domar *= 1 + (1 - MU) / (GAMMA_B * (SIGMA - 1))
    links = levels(**WORLD | {"tau": WORLD["tau"] * np.exp(1e-4 * A_TO_B)})["links"]
    network = domar / (SIGMA - 1) * (flows * np.log(links / before["links"])).sum()
    assert found["technology_effect"] - 1 == pytest.approx(-domar * flows[0, 1] * 1e-4, rel=1e-6)
    assert found["network_effect"] - 1 == pytest.approx(network, rel=1e-2)
    both = found["technology_effect"] + found["network_effect"] - 2
    assert both == pytest.approx((up - down) / 2, rel=1e-4)


def test_proposition_5(model, before):
    (up, found), (down, other) = (world_path(model, before, step) for step in (0.01, -0.01))
    second = found["second_order_effect"] + other["second_order_effect"] - 2
    assert second == pytest.approx(up + down, rel=2e-3)
    assert second > 0


def test_the_benchmark_has_fixed_links_and_the_same_trade_elasticity(model):
    change = hb.Change(scale={"trade_cost": 1.2}, between=NAMES)
    off = dict.fromkeys(("buyer_matching_elasticity", "supplier_matching_elasticity"), 0)
    fixed = solved(model, change, **off, substitution_elasticity=1 + (SIGMA - 1) * DELTA)
    found = solved(model, [change, hb.Change(scale={"matching_efficiency": 0.9})])
    assert found["fixed_network_welfare"] == pytest.approx(fixed["welfare"], abs=1e-9)
    assert fixed["supplier_links"] == pytest.approx(1)


@pytest.mark.parametrize("deficits", ["additive", "multiplicative", "purged"])
def test_one_sector_is_a_special_case_of_several(before, deficits):
    flows = before["flows"] * np.random.default_rng(0).uniform(0.9, 1.1, (4, 4))
    final = flows.sum(axis=0) / (1 - IN_REVENUE) - flows.sum(axis=1)
    twins = pd.DataFrame(itertools.product("xy", "xy"), columns=["sector", "buyer_sector"])
    several = hb.ProductionNetwork(
        by_pair(value=flows / 4).merge(twins, how="cross"),
        pd.DataFrame({"region": NAMES * 2, "sector": [*"xxxxyyyy"], "value": [*final / 2] * 2}),
        deficits=deficits,
    )
    changes = [
        hb.Change(scale={"trade_cost": 0.8, "supplier_search_cost": 2}, between=["A", "B"]),
        hb.Change(scale={"population": 1.1, "productivity": 0.95}, region="C"),
    ]
    one = solved(hb.ProductionNetwork(by_pair(value=flows), deficits=deficits), changes)
    found = solved(several, changes, SHARED)
    for name in ("welfare", "fixed_network_welfare", "wage", "price", "supplier_links"):
        assert found[name] == pytest.approx(one[name], abs=1e-8)


def test_no_shock_changes_nothing_and_units_and_order_do_not_matter():
    flows, final = sectors()
    calm = solved(hb.ProductionNetwork(flows, final), hb.Change(scale={"trade_cost": 1}), SHARED)
    assert all((values == 1).all() for values in calm.values())
    scaled = [
        t.assign(value=t["value"] * 1e9).sample(frac=1, random_state=0) for t in (flows, final)
    ]
    first, second = (
        solved(hb.ProductionNetwork(*t), BRIDGE, SHARED) for t in ((flows, final), scaled)
    )
    assert first["welfare"] == pytest.approx(second["welfare"], abs=1e-10)


def test_near_autarky_gives_the_closed_form(model, before):
    found = solved(model, hb.Change(scale={"trade_cost": 1000}, between=NAMES))
    own = np.diag(before["flows"]) / before["flows"].sum(axis=0)
    power = 1 / (DELTA * (BETA * (SIGMA - 1) / (1 - BETA) - (1 - MU) * (B + S)))
    assert found["welfare"] == pytest.approx(
        own ** (power * (1 + (1 - MU) / (GAMMA_B * (SIGMA - 1))))
    )


def test_draws_of_a_large_system_equal_separate_exact_solves(monkeypatch):
    flows, final = sectors(regions=18)
    pairs = flows[["origin", "destination"]].drop_duplicates().assign(cut=0.8)
    regions = final[["region"]].drop_duplicates().assign(population=1.0)
    options = {"regions": regions, "labor": "mobile"}
    monkeypatch.setattr(sector_equations, "DIFFERENCED", 100)
    effects = hb.counterfactual(
        hb.ProductionNetwork(flows, final, pairs=pairs, **options),
        hb.Change(scale={"trade_cost": "cut"}, between=["R00", "R01"], sector="mills"),
        draws=6,
        migration_elasticity=1,
        **SHARED | {"substitution_elasticity": hb.Uniform(3.5, 6)},
    )
    assert effects.diagnostics["scenario"]["fallbacks"] == 0
    monkeypatch.undo()
    draws = effects.draws
    sigma = float(draws["substitution_elasticity"].values.ravel()[-1])
    exact = hb.ProductionNetwork(flows, final, **options)
    exact = solved(exact, BRIDGE, SHARED, substitution_elasticity=sigma, migration_elasticity=1)
    found = draws["welfare"].isel(draw=-1).values.ravel()
    assert found == pytest.approx(100 * (exact["welfare"] - 1), abs=1e-6)


def test_the_share_of_draws_that_break_uniqueness_is_reported(model):
    # β(σ − 1)/(1 − β) = (1 − μ)(b + s) and δ_G = 1 set the least β that passes.
    least = max(
        1 / (1 + (SIGMA - 1) / ((1 - MU) * (B + S))), 1 - (SIGMA - 1) / (SIGMA - 1 + B + S - S * MU)
    )
    change = hb.Change(scale={"trade_cost": 1.001}, between=["A", "B"])
    parameters = ONE | {"labor_share": hb.Uniform(0.07, 0.2)}
    effects = hb.counterfactual(model, change, draws=200, **parameters)
    share = 100 * float((effects.draws["labor_share"] < least).mean())
    assert 5 < share < 50
    assert any(f"in {share:.3g}% of the draws: the sufficient" in text for text in effects.warnings)


def test_efficient_search_and_the_trade_elasticity(model):
    change = hb.Change(scale={"trade_cost": 1.1}, between=["A", "B"])
    efficient = ONE | {"supplier_matching_elasticity": LAMBDA_B * SIGMA / (SIGMA - 1)}
    points = hb.counterfactual(model, change, draws=0, **efficient).frame.set_index("outcome")
    assert points.loc["search_balance", "point"] == pytest.approx(1)
    assert points.loc["trade_elasticity", "point"] == pytest.approx(3 / (1 - 0.2 - 2 / 3 / 2.2))


def test_an_empty_sector_runs_and_is_reported():
    flows, final = sectors()
    gone = "(origin == 'R02' and sector == 'farms')"
    gone += " or (destination == 'R02' and buyer_sector == 'farms')"
    final.loc[(final["region"] == "R02") & (final["sector"] == "farms"), "value"] = 0
    model = hb.ProductionNetwork(flows.query(f"not ({gone})"), final)
    assert "has no row for 23 cells, taken as zero" in model.warnings[0]
    assert "(region R02, sector farms)" in model.warnings[1]
    tiny = flows.assign(value=flows["value"] * np.where(flows.eval(gone), 1e-9, 1))
    near = hb.ProductionNetwork(tiny, final.assign(value=final["value"] + 1e-7))
    expected = solved(near, BRIDGE, SHARED)["welfare"]
    assert solved(model, BRIDGE, SHARED)["welfare"] == pytest.approx(expected, abs=1e-7)


def test_impossible_cost_shares_name_the_cell_or_are_floored():
    flows, final = sectors()
    buys = (flows["destination"] == "R03") & (flows["buyer_sector"] == "shops")
    sells = (flows["origin"] == "R03") & (flows["sector"] == "shops")
    cell = (final["region"] == "R03") & (final["sector"] == "shops")
    final.loc[cell, "value"] = flows["value"][buys].sum() / 0.8 - flows["value"][sells].sum()
    with pytest.raises(hb.InputError, match=r"\(region R03, sector shops\).*floored"):
        solved(hb.ProductionNetwork(flows, final), BRIDGE, SHARED)
    floored = hb.ProductionNetwork(flows, final, cost_shares="floored")
    effects = hb.counterfactual(floored, BRIDGE, draws=0, labor_share_floor=0.05, **SHARED)
    assert any("raised to its floor" in text for text in effects.warnings)
    row = effects.exhibits[-1].frame.to_numpy().tolist()
    assert row == [["R03", "shops", pytest.approx(1 - 0.8 * 4 / 3), pytest.approx(0.05)]]
    flows.loc[buys, "value"] *= 9
    with pytest.raises(hb.InputError, match=r"no labour income, in \(region R03, sector shops\)"):
        hb.ProductionNetwork(flows, final)


def test_bad_input_is_explained(model, before):
    flows, final = sectors()
    with pytest.raises(hb.InputError, match="needs both a buyer_sector column and"):
        hb.ProductionNetwork(flows)
    with pytest.raises(hb.InputError, match=r"no final spending for \(region R00\)"):
        hb.ProductionNetwork(flows, final[final["region"] != "R00"])
    with pytest.raises(hb.InputError, match="needs regions"):
        hb.ProductionNetwork(flows, final, labor="mobile")
    with pytest.raises(hb.InputError, match="lacks 1 row"):
        hb.ProductionNetwork(by_pair(value=before["flows"]).iloc[1:])
    with pytest.raises(hb.InputError, match="must be below 1"):
        solved(model, hb.Change(scale={"trade_cost": 2}), buyer_matching_elasticity=2.4)
    with pytest.raises(hb.InputError, match="leave firms a profit"):
        solved(model, hb.Change(scale={"productivity": 2}), buyer_search_curvature=1.2)
    lopsided = by_pair(value=before["flows"] * 200**A_TO_B)
    assert "not balanced" in hb.ProductionNetwork(lopsided).warnings[0]
    with pytest.raises(hb.InputError, match=r"trade surplus, and does not in \(region A\)"):
        solved(
            hb.ProductionNetwork(lopsided, deficits="additive"), hb.Change(scale={"population": 2})
        )


def test_a_covariate_acts_as_an_iceberg_cost():
    flows, final = sectors()
    pairs = flows.groupby(["origin", "destination"], as_index=False)["value"].sum()
    pairs["border"] = (pairs["origin"] != pairs["destination"]) * 1.0
    fit = hb.ols("log(value) ~ border", pairs)
    model, rows = hb.ProductionNetwork(flows, final), {"between": ["R00", "R01"]}
    found = solved(model, hb.Change(set={"border": 0.5}, **rows), SHARED, trade_costs=fit)
    cost = np.exp(-0.5 * fit.coefficients["border"] / ((1 - SIGMA) * DELTA))
    expected = solved(model, hb.Change(scale={"trade_cost": cost}, **rows), SHARED)
    for name in ("welfare", "fixed_network_welfare", "supplier_links"):
        assert found[name] == pytest.approx(expected[name], abs=1e-9)
