import itertools

import numpy as np
import pandas as pd
import pytest

import hatband as hb

REGIONS, SECTORS, THETA = list("ABC"), ["food", "tools"], np.array([6.0, 3.0])
ELASTICITIES = dict(zip(SECTORS, THETA, strict=True))
RANDOM = np.random.default_rng(1)
FOREIGN = (1 - np.eye(3))[:, :, None]
INPUT_SHARES = RANDOM.uniform(0.1, 0.35, (3, 2, 2))
FINAL_SHARES = RANDOM.dirichlet([5, 5], 3)
WORLD = {
    "tau": 1 + FOREIGN * RANDOM.uniform(0.1, 0.4, (3, 3, 2)),
    "tariff": FOREIGN * RANDOM.uniform(0, 0.2, (3, 3, 2)),
    "productivity": RANDOM.uniform(0.9, 1.1, (3, 2)),
    "deficit": np.array([0.02, -0.03, 0.01]),
}


def levels(tau, tariff, productivity, deficit):
    """The equilibrium in levels by plain iteration; flows are (origin, destination, sector)."""
    labor, people = 1 - INPUT_SHARES.sum(axis=1), np.array([0.2, 0.5, 0.3])
    wage, price, spending = np.ones(3), np.ones((3, 2)), np.ones((3, 2))
    for _ in range(400):
        cost = wage[:, None] ** labor * (price[:, :, None] ** INPUT_SHARES).prod(axis=1)
        appeal = ((cost / productivity)[:, None] * tau * (1 + tariff)) ** -THETA
        price = appeal.sum(axis=0) ** (-1 / THETA)
        flows = appeal / appeal.sum(axis=0) * spending / (1 + tariff)
        output = flows.sum(axis=1)
        income = wage * people + (tariff * flows).sum(axis=(0, 2)) + deficit
        used = INPUT_SHARES * output[:, None]
        spending = used.sum(axis=2) + FINAL_SHARES * income[:, None]
        wage *= ((labor * output).sum(axis=1) / (wage * people)) ** 0.25
        wage /= wage @ people
    return {
        "flows": flows,
        "inputs": used,
        "value_added": labor * output,
        "final": FINAL_SHARES * income[:, None],
        "welfare": income / (price**FINAL_SHARES).prod(axis=1),
        "cost": cost,
    }


def long(values, *keys):
    labels = [SECTORS if key in ("sector", "input") else REGIONS for key in keys]
    return pd.DataFrame(itertools.product(*labels), columns=keys).assign(value=values.ravel())


@pytest.fixture(scope="module")
def before():
    return levels(**WORLD)


@pytest.fixture
def tables(before):
    flows = long(before["flows"], "origin", "destination", "sector")
    return {
        "flows": flows.assign(tariff=WORLD["tariff"].ravel()),
        "inputs": long(before["inputs"], "region", "input", "sector"),
        "value_added": long(before["value_added"], "region", "sector"),
        "final": long(before["final"], "region", "sector"),
    }


def effects(model, changes):
    return hb.counterfactual(model, changes, draws=0, trade_elasticity=ELASTICITIES)


def points(found, outcome, by_sector=False):
    frame = found.frame[found.frame["outcome"] == outcome]
    return frame[(frame["sector"].fillna("") != "") == by_sector]["point"].to_numpy()


FREE_TRADE = hb.Change(set={"tariff": 0})
CHANGES = {
    "tariff": (FREE_TRADE, 0 * FOREIGN),
    "tau": (hb.Change(scale={"trade_cost": 1.2}, between=REGIONS), WORLD["tau"] * 1.2**FOREIGN),
    "productivity": (
        hb.Change(scale={"productivity": 1.1}, region="B", sector="food"),
        WORLD["productivity"] * [[1, 1], [1.1, 1], [1, 1]],
    ),
}


@pytest.mark.parametrize("deficits", ["additive", "purged"])
@pytest.mark.parametrize("name", CHANGES)
def test_each_shock_matches_the_equilibrium_in_levels(tables, name, deficits):
    world = WORLD | ({"deficit": 0} if deficits == "purged" else {})
    (change, new), old = CHANGES[name], levels(**world)
    after, found = (
        levels(**world | {name: new}),
        effects(hb.InputOutput(**tables, deficits=deficits), change),
    )

    def percent(measure):
        return pytest.approx(100 * (measure(after) / measure(old) - 1).ravel(), abs=1e-6)

    assert points(found, "welfare") == percent(lambda e: e["welfare"])
    assert points(found, "output", True) == percent(lambda e: e["flows"].sum(axis=1))
    assert points(found, "imports", True) == percent(lambda e: (e["flows"] * FOREIGN).sum(axis=0))
    shares = percent(lambda e: e["value_added"] / e["value_added"].sum(axis=1, keepdims=True))
    assert points(found, "employment", True) == shares
    pairs = found.bilateral().query("outcome == 'flow'")["point"].to_numpy()
    assert pairs == percent(lambda e: e["flows"].sum(axis=2))
    revenue = (new if name == "tariff" else WORLD["tariff"]) * after["flows"]
    revenue = (revenue - WORLD["tariff"] * old["flows"]).sum(axis=(0, 2))
    assert points(found, "tariff_revenue") == pytest.approx(revenue, abs=1e-9)


def test_the_linear_split_is_the_derivative_of_welfare(tables):
    model = hb.InputOutput(**tables, deficits="purged")
    found = effects(model, hb.Change(scale={"tariff": 0.999}, destination="A"))
    assert points(found, "welfare_linear") == pytest.approx(points(found, "welfare"), rel=5e-3)
    with pytest.warns(hb.HatbandWarning, match="leaves out the direct gain"):
        effects(model, CHANGES["tau"][0])


@pytest.mark.parametrize("deficits", ["additive", "multiplicative", "purged"])
def test_one_sector_without_inputs_is_armington(tables, deficits):
    flows = tables["flows"].query("sector == 'food'")
    model = hb.InputOutput(flows, deficits=deficits)
    ours, theirs = (
        points(hb.counterfactual(each, FREE_TRADE, draws=0, trade_elasticity=5), "welfare")
        for each in (model, hb.Armington(flows, deficits=deficits))
    )
    assert ours == pytest.approx(theirs, abs=1e-7)


@pytest.mark.parametrize(
    ("deficits", "name"),
    [("additive", "tariff"), ("multiplicative", "tau"), ("purged", "productivity")],
)
def test_flows_alone_are_the_limit_of_vanishing_input_links(tables, deficits, name):
    flows = tables["flows"].assign(gross=lambda t: t["value"] * (1 + t["tariff"]))

    def total(side, column):
        sums = flows.groupby([side, "sector"])[column].sum()
        return sums.rename_axis(["region", "sector"]).reset_index(name="value")

    faint = tables["inputs"].assign(value=1e-13)
    linked = (flows, faint, total("origin", "value"), total("destination", "gross"))
    alone, limit = (
        effects(hb.InputOutput(*given, deficits=deficits), CHANGES[name][0])
        for given in ([flows], linked)
    )
    exact = (e.frame.query("outcome != 'welfare_linear'") for e in (alone, limit))
    pd.testing.assert_frame_equal(*(each.reset_index(drop=True) for each in exact), atol=1e-7)
    pd.testing.assert_frame_equal(alone.bilateral(), limit.bilateral(), atol=1e-7)


def test_input_links_need_all_three_tables(tables):
    with pytest.raises(hb.InputError, match="lacks inputs, value_added"):
        hb.InputOutput(tables["flows"], final=tables["final"])


def test_flows_alone_without_own_flows_are_reported(tables):
    model = hb.InputOutput(tables["flows"].query("origin != destination"))
    assert any("Own flows are zero for A, B" in text for text in model.warnings)


def test_tables_that_do_not_add_up_run_and_no_shock_changes_nothing(tables):
    assert not hb.InputOutput(**tables).warnings
    tables["final"].loc[3, "value"] *= 1.5
    model = hb.InputOutput(**tables)
    assert "the use of tools in B" in model.warnings[0]
    assert model.exhibits[0].frame["account"].tolist() == ["use"]
    assert (effects(model, hb.Change(scale={"tariff": 1})).frame["point"] == 0).all()


def test_units_and_order_do_not_matter(tables):
    other = {k: t.assign(value=t["value"] * 1e12).iloc[::-1] for k, t in tables.items()}
    first, second = (effects(hb.InputOutput(**each), FREE_TRADE) for each in (tables, other))
    assert points(first, "welfare") == pytest.approx(points(second, "welfare"), abs=1e-8)


@pytest.mark.parametrize(
    ("zeroed", "note"),
    [
        ({"flows": "origin == 'C' and sector == 'food'"}, "sell nothing"),
        ({"flows": "destination == 'C' and sector == 'food'"}, "made at home"),
        (
            dict.fromkeys(("inputs", "value_added"), "region == 'C' and sector == 'food'"),
            "labour alone",
        ),
    ],
)
def test_empty_sectors_run_and_are_reported(tables, zeroed, note):
    for name, rows in zeroed.items():
        tables[name].loc[tables[name].eval(rows), "value"] = 0.0
    model = hb.InputOutput(**tables)
    assert any(note in text and "(region C, sector food)" in text for text in model.warnings)
    found = effects(model, FREE_TRADE)
    assert np.isfinite(found.frame["point"]).all()
    assert points(found, "imports").min() > 0


@pytest.mark.parametrize("name", ["flows", "inputs", "value_added", "final"])
def test_slightly_negative_cells_are_reported_and_large_ones_named(tables, name):
    tables[name].loc[3, "value"] = -1e-6
    assert "1 slightly negative cell" in hb.InputOutput(**tables).warnings[0]
    tables[name].loc[3, "value"] = -0.05
    with pytest.raises(hb.InputError, match=r"row 3: .*sector tools is negative by over 5%"):
        hb.InputOutput(**tables)


def test_tables_that_do_not_match_are_explained(tables):
    with pytest.raises(hb.InputError, match=r"no positive total for \(region A\)"):
        hb.InputOutput(**tables | {"value_added": tables["value_added"].iloc[2:]})
    with pytest.raises(hb.InputError, match="Did you mean 'tools'"):
        hb.InputOutput(**tables | {"final": tables["final"].replace("tools", "tols")})
    assert (
        "no row for 1 cell" in hb.InputOutput(**tables | {"flows": tables["flows"][1:]}).warnings[0]
    )


def test_nafta_gives_the_published_figures_with_bands(shared):
    folder = shared / "data" / "caliendo_parro"
    files = ("flows.csv.gz", "inputs.csv.gz", "value_added.csv", "final.csv")
    model = hb.InputOutput(*(pd.read_csv(folder / name) for name in files), deficits="purged")
    theta = pd.read_csv(folder / "sectors.csv", index_col="sector")["theta"]
    uncertain = {sector: hb.LogNormal(value, 0.2) for sector, value in theta.items()}
    change = hb.Change(set={"tariff": "tariff_nafta"})
    found = hb.counterfactual(model, change, draws=20, trade_elasticity=uncertain)
    rows = found.frame.query("outcome == 'welfare_linear'").set_index("region")
    assert rows["point"][["Mexico", "Canada", "USA"]].round(2).tolist() == [1.31, -0.06, 0.08]
    assert rows["low"]["Mexico"] < 1.31 < rows["high"]["Mexico"]
    assert found.diagnostics["scenario"]["fallbacks"] == 0


def test_a_covariate_acts_through_its_coefficient(tables):
    flows = tables["flows"].assign(border=np.broadcast_to(FOREIGN, (3, 3, 2)).ravel())
    fit, model = hb.ols("log(value) ~ border", flows), hb.InputOutput(**tables)
    change = hb.Change(set={"border": 0}, sector="tools")
    found = hb.counterfactual(
        model, change, trade_costs=fit, draws=0, trade_elasticity=ELASTICITIES
    )
    cost = np.exp(fit.coefficients["border"] / ELASTICITIES["tools"])
    same = effects(model, hb.Change(scale={"trade_cost": cost}, between=REGIONS, sector="tools"))
    assert points(found, "welfare") == pytest.approx(points(same, "welfare"))
