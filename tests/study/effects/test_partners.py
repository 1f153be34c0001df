"""Flows by partner and changes in money, against the accounts that they must satisfy."""

import numpy as np
import pandas as pd
import pytest

import hatband as hb
from hatband.study.effects import partners as by_partner


def by_sector():
    random = np.random.default_rng(0)
    index = pd.MultiIndex.from_product([list("ABCD"), list("ABCD"), ["food", "cars"]])
    frame = index.to_frame(index=False, name=["origin", "destination", "sector"])
    own = frame["origin"] == frame["destination"]
    return frame.assign(value=random.uniform(5, 10, 32) + 30 * own, tariff=0.05 * ~own)


FLOWS = by_sector()
TOTALS = FLOWS.groupby(["origin", "destination"], as_index=False).agg(
    {"value": "sum", "tariff": "mean"}
)
THETA = {"trade_elasticity": hb.Uniform(3, 5)}
NETWORK = {
    "substitution_elasticity": hb.Uniform(3, 5),
    "advertising_labor_share": 0.6,
    "buyer_search_curvature": 4,
    "supplier_search_curvature": 4,
    "buyer_matching_elasticity": 0.5,
    "supplier_matching_elasticity": 0.5,
}


def network():
    flows = pd.concat(
        FLOWS.assign(buyer_sector=name).drop(columns="tariff") for name in ("food", "cars")
    )
    final = FLOWS.query("destination == 'A'").rename(columns={"origin": "region"})
    final = final[["region", "sector"]].assign(value=200)
    return hb.ProductionNetwork(flows.reset_index(drop=True), final)


MODELS = {
    "armington": (lambda: hb.Armington(TOTALS), THETA),
    "purged": (lambda: hb.Armington(TOTALS, deficits="purged", numeraire="B"), THETA),
    "input_output": (lambda: hb.InputOutput(FLOWS, deficits="purged"), THETA),
    "network": (network, NETWORK),
    "one-sector network": (lambda: hb.ProductionNetwork(TOTALS), NETWORK | {"labor_share": 0.3}),
}


def solve(kind, change=None, **options):
    make, parameters = MODELS[kind]
    change = change or hb.Change(scale={"trade_cost": 1.2}, region="A", partners=["B", "C"])
    groups = {"BC": ["B", "C"]}
    return hb.counterfactual(make(), change, draws=12, groups=groups, **parameters, **options)


@pytest.mark.parametrize("kind", MODELS)
def test_flows_with_the_world_are_exports_and_imports(kind, monkeypatch):
    monkeypatch.setattr(by_partner, "_VALUES", 50)  # several blocks
    effects = solve(kind, focus="A")
    flows = effects.partners().set_index(["origin", "destination", "sector"])
    totals = effects.frame.query("region == 'A' and sector == ''").set_index("outcome")
    columns = ["point", "low", "high", "baseline", "change", "change_low", "change_high"]
    for outcome, key in (("exports", ("A", "World", "")), ("imports", ("World", "A", ""))):
        expected = totals.loc[outcome, columns].astype(float)
        np.testing.assert_allclose(flows.loc[key, columns].astype(float), expected, rtol=1e-6)
    members = flows["change"]["A"][["B", "C"]].groupby("sector").sum()
    np.testing.assert_allclose(flows["change"]["A"]["BC"][members.index], members)


def test_a_groups_own_row_is_trade_among_its_members():
    effects = solve("armington")
    new = effects.bilateral().query("outcome == 'new_flow'").set_index(["origin", "destination"])
    old = TOTALS.set_index(["origin", "destination"])["value"]
    flows = effects.partners("BC").set_index(["origin", "destination"])
    for key, pairs in {
        ("BC", "BC"): ["BC", "CB"],
        ("BC", "World"): ["BA", "BD", "CA", "CD"],
    }.items():
        pairs = list(map(tuple, pairs))
        assert flows.loc[key, "baseline"] == pytest.approx(old[pairs].sum())
        assert flows.loc[key, "change"] == pytest.approx((new["point"] - old)[pairs].sum())


@pytest.mark.parametrize("kind", MODELS)
def test_an_embargo_stops_the_flow_and_is_the_limit_of_a_high_cost(kind):
    stopped, high = (
        solve(kind, hb.Change(set={"trade_cost": cost}, region="A", partners="B"))
        for cost in (np.inf, 1e6)
    )
    assert set(stopped.partners("A").query("origin == 'B'")["point"]) == {-100}
    assert np.isfinite(stopped.frame["point"]).all()
    np.testing.assert_allclose(stopped.summary()["point"], high.summary()["point"], atol=1e-6)


def test_welfare_in_money_is_a_share_of_baseline_spending():
    costs = {
        name: hb.Change(scale={"trade_cost": x}, between="BC")
        for name, x in (("a", 1.1), ("b", 1.3))
    }
    effects = solve("armington", costs, money="euros", focus="D").with_difference("b", "a", "gap")
    rows = effects.with_groups({"AD": ["A", "D"]}).frame.query("outcome == 'welfare'")
    rows = rows.set_index(["scenario", "region"])
    spending = (TOTALS["value"] * (1 + TOTALS["tariff"])).groupby(TOTALS["destination"]).sum()
    np.testing.assert_allclose(rows["baseline"]["a"][spending.index], spending)
    np.testing.assert_allclose(rows["change_low"], rows["baseline"] * rows["low"] / 100)
    np.testing.assert_allclose(rows["change"]["gap"], rows["change"]["b"] - rows["change"]["a"])
    assert rows["change"]["gap"]["AD"] == pytest.approx(rows["change"]["gap"][["A", "D"]].sum())
    heading, first = repr(effects).split("draws\n")[1].splitlines()[:2]
    assert heading.endswith("euros") and first.startswith("D")


def test_a_study_writes_its_changes_and_partners(small_study, tmp_path):
    more = """
        [[scenario.elastic]]
        extends = "exit"
        parameters.trade_elasticity = { prior = "uniform", lower = 7, upper = 9 }
        [[scenario.elastic]]
        add.tariff = { by = "origin", each = { Pair = 0.1 } }
        destination = "Aspen"
        [groups]
        Pair = ["Alder", "Ash"]
        [output]
        focus = "Pair"
        money = "crowns"
        """
    path = small_study(more=more)
    hb.check(path)
    result = hb.run(path, out=tmp_path / "out", draws=20)
    changes = pd.read_csv(tmp_path / "out" / "changes.csv")
    assert changes["target"].tolist() == ["agreement", "agreement", "tariff"]
    flows = pd.read_csv(tmp_path / "out" / "partners.csv", keep_default_na=False)
    np.testing.assert_allclose(flows["low"], result.counterfactual.partners()["low"])
    assert result.parameters.set_index("parameter")["point"]["trade_elasticity in elastic"] == 8
