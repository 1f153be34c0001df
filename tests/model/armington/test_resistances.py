import numpy as np
import pandas as pd
import pytest

import hatband as hb

NAMES, THETA, RANDOM = list("ABCDE"), 4, np.random.default_rng(0)
DISTANCE = RANDOM.uniform(2, 9, (5, 5))
DISTANCE = DISTANCE + DISTANCE.T - np.diag(2 * np.diag(DISTANCE) - RANDOM.uniform(1, 2, 5))
OUTPUT, SPENDING = RANDOM.dirichlet(np.full(5, 20), 2)
CLOSER = hb.Change(scale={"trade_cost": 0.8}, between=["A", "C"])


def system(effect, output=OUTPUT, spending=SPENDING):
    """Anderson and van Wincoop's equations by iteration, with A's inward resistance at 1."""
    inward = np.ones(5)
    for _ in range(500):
        outward = effect @ (spending / inward) / output.sum()
        inward = (output / outward) @ effect / output.sum()
        inward, outward = inward / inward[0], outward * inward[0]
    flows = np.outer(output / outward, spending / inward) * effect / output.sum()
    return flows, inward ** (-1 / THETA), outward ** (-1 / THETA)


def table(flows):
    keys = {"origin": np.repeat(NAMES, 5), "destination": NAMES * 5}
    return pd.DataFrame({**keys, "value": 700 * flows.ravel(), "distance": DISTANCE.ravel()})


def solve(model, changes=CLOSER):
    found = hb.counterfactual(model, changes, trade_elasticity=THETA, draws=0)
    points = found.frame.dropna(subset="region").query("region != ''")
    return found, 1 + points.pivot(index="region", columns="outcome", values="point") / 100


@pytest.mark.parametrize("equilibrium", ["conditional", "full"])
@pytest.mark.parametrize("estimated", [False, True])
def test_levels_and_changes_solve_the_system_in_levels(equilibrium, estimated):
    effect = 1 / DISTANCE
    if not estimated:  # flows alone cannot show a cost within a region
        np.fill_diagonal(effect, 1)
    flows, *before = system(effect)
    data = table(flows)
    fit = hb.ppml("value ~ log(distance) | origin + destination", data) if estimated else None
    settings = {"equilibrium": equilibrium, "numeraire": {"price": "A"}, "resistances": True}
    found, hats = solve(hb.Armington(data, trade_costs=fit, **settings))
    new = found.bilateral().query("outcome == 'new_flow'")["point"].to_numpy().reshape(5, 5)
    effect[[0, 2], [2, 0]] *= 0.8**-THETA
    _, *after = system(effect, new.sum(axis=1), new.sum(axis=0))
    levels = next(each.frame for each in found.exhibits if "resistances" in each.name)
    for side, old, now in zip(("inward", "outward"), before, after, strict=True):
        np.testing.assert_allclose(levels[f"{side} before"], old, rtol=1e-7)
        np.testing.assert_allclose(levels[f"{side} after"], now, rtol=1e-7)
        np.testing.assert_allclose(hats[f"{side}_resistance"], now / old, rtol=1e-7)


@pytest.mark.parametrize("deficits", ["additive", "purged"])
def test_a_price_as_numeraire_moves_only_nominal_changes(deficits):
    data = table(system(1 / DISTANCE)[0])
    world, wage, price = (
        solve(hb.Armington(data, deficits=deficits, numeraire=each, resistances=True))[1]
        for each in (None, "B", {"price": "B"})
    )
    assert (wage["wage"]["B"], price["price"]["B"]) == pytest.approx((1, 1), abs=1e-12)
    unit = world["price"]["B"]
    np.testing.assert_allclose(price["welfare"], world["welfare"])
    np.testing.assert_allclose(price["exports"], world["exports"] / unit)
    np.testing.assert_allclose(price["outward_resistance"], world["outward_resistance"] * unit)


def test_resistances_come_on_request_and_a_numeraire_is_checked():
    data = table(system(1 / DISTANCE)[0])
    found, hats = solve(hb.Armington(data))
    assert "inward_resistance" not in hats
    assert not found.exhibits
    with pytest.raises(hb.InputError, match="numeraire cannot be"):
        hb.Armington(data, numeraire={"prices": "A"})
    with pytest.raises(hb.InputError, match="nor a wage as numeraire"):
        hb.Armington(data, equilibrium="conditional", numeraire="A")


def test_a_world_without_borders_is_the_wto_guides(shared):
    folder = shared / "data" / "wto_guide"
    flows = pd.read_csv(folder / "panel.csv.gz").query("year == 2006")
    flows["border"] = flows["exporter"] != flows["importer"]
    fit = hb.ppml("trade ~ log(dist) + cntg + border | exporter + importer", flows)
    published = pd.read_csv(folder / "published_chapter_2.csv").query("exercise == 'no_borders'")

    def gaps(equilibrium, outcome, column):
        settings = {"baseline": "fitted", "deficits": "multiplicative", "resistances": True}
        model = hb.Armington(
            flows, trade_costs=fit, equilibrium=equilibrium, numeraire={"price": "DEU"}, **settings
        )
        found = hb.counterfactual(model, hb.Change(set={"border": 0}), trade_elasticity=6, draws=0)
        points = found.frame[found.frame["outcome"] == outcome].set_index("region")["point"]
        return (points - published.set_index("country")[column]).abs()

    assert gaps("conditional", "exports", "change_Xi_CDL").max() < 1e-3
    inward = gaps("full", "inward_resistance", "change_IMR_FULL")
    assert inward.max() < 0.9
    assert inward.median() < 0.1
