"""Each key of a change gives what the same scenario gives when it is spelt out by hand."""

import numpy as np
import pytest

import hatband as hb

DATA = hb.simulate_world(regions=6, periods=3)
WORLD = hb.Armington(DATA, period=2003, deficits="purged")
REGIONS = list(WORLD.axes["region"])
A, B, C, D = REGIONS[:4]
GROUPS = {"Bloc": [B, C], "Wide": ["Bloc", D], "One": A}
ABROAD = "origin != destination"


def solve(changes, **options):
    options = {"trade_elasticity": 4, "draws": 0, "groups": GROUPS, **options}
    return hb.counterfactual(WORLD, changes, **options)


def points(effects, scenario="scenario"):
    rows = effects.frame.query("scenario == @scenario and outcome == 'welfare'")
    return rows.set_index("region")["point"][REGIONS]


def raised(amount, **rows):
    return hb.Change(set={"tariff": f"tariff + {amount}"}, **rows)


@pytest.mark.parametrize(
    ("short", "by_hand"),
    [
        ({"origin": "Wide", "destination": "One"}, [raised(0.2, origin=[B, C, D], destination=A)]),
        ({"between": "bloc"}, [raised(0.2, between=[B, C])]),
        (
            {"region": [A, B], "partners": "Bloc"},
            [raised(0.2, between=pair) for pair in ([A, B], [A, C], [B, C])],
        ),
        (
            {"where": f"origin == 'Bloc' and destination not in ['Wide', '{A}']"},
            [raised(0.2, origin=[B, C], destination=REGIONS[4:])],
        ),
    ],
)
def test_groups_partners_and_add(short, by_hand):
    found = points(solve(hb.Change(add={"tariff": 0.2}, **short)))
    np.testing.assert_allclose(found, points(solve(by_hand)), atol=1e-9)


@pytest.mark.parametrize("otherwise", [{}, {"otherwise": "rate"}])
def test_values_by_label(otherwise):
    value = {"by": "origin", "each": {D: 0.3, "Bloc": "2 * rate"}, **otherwise}
    found = solve(hb.Change(add={"tariff": value}, destination=A, where=ABROAD), rate=0.1)
    rates = {D: 0.3, B: 0.2, C: 0.2} | dict.fromkeys(REGIONS[4:] if otherwise else (), 0.1)
    by_hand = [raised(rate, origin=name, destination=A) for name, rate in rates.items()]
    np.testing.assert_allclose(points(found), points(solve(by_hand)), atol=1e-9)
    assert found.changes["selected"].item() == len(rates)


def test_a_parameter_by_region_takes_groups():
    change = hb.Change(scale={"productivity": "growth"})
    found = solve(change, growth=hb.Each({"Bloc": 1.1}, otherwise=1))
    by_hand = solve(hb.Change(scale={"productivity": 1.1}, region=[B, C]))
    np.testing.assert_allclose(points(found), points(by_hand), atol=1e-9)


def test_extends_brings_changes_and_parameters_on_the_same_draws():
    first = hb.Change(scale={"trade_cost": "1 + 1 / sigma"}, between=[A, B])
    scenarios = {
        "last": [
            hb.Change(extends="high", parameters={"theta": "theta + 1"}),
            raised(0.1, between="Bloc"),
        ],
        "base": first,
        "high": hb.Change(extends="base", parameters={"theta": "2 * theta"}),
    }
    prior = {"theta": hb.Uniform(3, 5), "draws": 6}
    found = solve(scenarios, trade_elasticity="theta", sigma="theta + 1", **prior)
    by_hand = solve(
        [first, raised(0.1, between=[B, C])],
        trade_elasticity="2 * theta + 1",
        sigma="2 * theta + 2",
        **prior,
    )
    np.testing.assert_allclose(
        found.draws["welfare"].sel(scenario="last"), by_hand.draws["welfare"][:, 0], atol=1e-8
    )
    np.testing.assert_allclose(found.draws["theta_in_last"], 2 * found.draws["theta"] + 1)
    assert found.scenarios["high"][-1] == "with theta = 2 * theta"


def test_a_parameters_own_name_may_be_its_default():
    change = hb.Change(scale={"trade_cost": 1.2}, between=[A, B])
    more = hb.Change(parameters={"supply_elasticity": "supply_elasticity + 1"})
    expected = points(solve(change, supply_elasticity=1))
    np.testing.assert_allclose(points(solve([change, more])), expected, atol=1e-9)


def test_an_embargo_on_everyone_gives_the_gains_from_trade():
    flows = DATA.frame.query("year == 2003").pivot(
        index="origin", columns="destination", values="trade"
    )
    flows = flows + flows.T.to_numpy()
    world = hb.Armington(flows.stack().rename("value").reset_index())
    change = hb.Change(set={"trade_cost": np.inf}, where=ABROAD)
    effects = hb.counterfactual(world, change, trade_elasticity=0.8, draws=0)
    expected = 100 * ((np.diag(flows) / flows.sum()) ** (1 / 0.8) - 1)
    np.testing.assert_allclose(points(effects), expected[REGIONS], atol=1e-7)
    stopped = effects.bilateral().query("origin != destination")
    assert set(stopped["point"]) == {-100, 0}


@pytest.mark.parametrize("name", ["groups", "focus", "money"])
def test_a_new_keyword_does_not_capture_a_parameter_of_its_name(name):
    def run(**own):
        return hb.counterfactual(WORLD, change, trade_elasticity=4, draws=0, **own)

    change = hb.Change(scale={"trade_cost": 1.1}, between=[A, B])
    expected = points(run())
    reported = run(**{name: "trade_elasticity + 1"}).parameters.set_index("parameter")["point"]
    assert reported[name] == 5
    change = hb.Change(scale={"trade_cost": name}, between=[A, B])
    np.testing.assert_array_equal(points(run(**{name: 1.1})), expected)


def by_origin(each, **rows):
    return hb.Change(add={"tariff": {"by": "origin", "each": each}}, **rows)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: solve({n: hb.Change(extends=m) for n, m in ("ab", "ba")}), "a → b → a"),
        (
            lambda: solve({"base": raised(0.1), "b": hb.Change(extends="bas")}),
            "Did you mean 'base'",
        ),
        (lambda: solve(raised(0.1), groups={A: [B]}), "needs a name that no region has"),
        (lambda: solve(raised(0.1), groups={"X": ["Y"], "Y": ["X"]}), "X → Y → X"),
        (lambda: solve(raised(0.1, origin="Blok")), "no region or group 'Blok'. Did you mean"),
        (lambda: solve(by_origin({B: 0.1, "Bloc": 0.2})), f"{B} is under both '{B}' and 'Bloc'"),
        (lambda: solve(by_origin({B: 0.1}, origin=A)), "selects no row with that origin"),
        (
            lambda: hb.Change(add={"tariff": {"by": "origin", "eahc": {A: 1}}}),
            "Did you mean 'each'",
        ),
        (lambda: hb.Change(add={"tariff": 0.1}, partners=A), "partners needs region"),
        (lambda: hb.Change(extends="a", origin=A), "needs set, scale or add"),
        (lambda: solve(hb.Change(set={"tariff": np.inf})), "To stop a flow, set trade_cost to inf"),
        (lambda: solve(hb.Change(parameters={"trade_elasticty": 8})), "Did you mean 'trade_elas"),
        (lambda: solve(raised(0.1), focus="Atlantis"), "focus: There is no region or group"),
        (
            lambda: solve(hb.Change(scale={"population": 2}, region=A, partners=B)),
            "varies by region, so partners cannot",
        ),
    ],
)
def test_errors_name_the_cause(make, message):
    with pytest.raises(hb.InputError, match=message):
        make()


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (
            by_origin({D: 0.34, "Bloc": 0.2}, destination=A),
            f"Raise the tariff by 34 percentage points for {D} and 20 for Bloc on sales to {A}.",
        ),
        (
            hb.Change(scale={"trade_cost": 0.9}, where=f"{ABROAD} and origin != '{A}'"),
            f"Cut the trade cost by 10% between different regions only, except from {A}.",
        ),
        (
            hb.Change(set={"trade_cost": np.inf}, region=A, partners="Bloc"),
            f"Stop all sales between {A} and Bloc.",
        ),
        (
            raised(0.05, between="Bloc"),
            "Raise the tariff by 5 percentage points on average on sales within Bloc.",
        ),
        (raised(0.05, between="Bloc", description="A new duty"), "A new duty."),
    ],
)
def test_a_change_in_plain_words(change, words):
    assert solve(change).in_words["scenario"] == (words,)
