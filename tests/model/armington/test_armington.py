import numpy as np
import pandas as pd
import pytest
from scipy.optimize import root

import hatband as hb

FOREIGN = "origin != destination"
RULES = ["additive", "multiplicative", "purged"]


def long(flows, **columns):
    names = [f"r{k:03}" for k in range(len(flows))]
    keys = {"origin": np.repeat(names, len(names)), "destination": np.tile(names, len(names))}
    return pd.DataFrame(
        {**keys, "value": flows.ravel(), **{k: v.ravel() for k, v in columns.items()}}
    )


def world(seed, size=6, balanced=False, spread=1.0):
    random = np.random.default_rng(seed)
    mass = random.lognormal(0, spread, size)
    flows = np.outer(mass, mass) * random.uniform(0.5, 1, (size, size)) / mass.sum()
    flows = flows + flows.T if balanced else flows
    return flows + np.diag(3 * mass)


def factors(model, changes, **options):
    frame = hb.counterfactual(model, changes, **{"trade_elasticity": 4, **options}).frame
    return {name: 1 + rows["point"].to_numpy() / 100 for name, rows in frame.groupby("outcome")}


def new_flows(effects):
    values = effects.bilateral().query("outcome == 'new_flow'")["point"].to_numpy()
    return values.reshape(round(len(values) ** 0.5), -1)


@pytest.mark.parametrize("deficits", RULES)
def test_no_shock_changes_exactly_nothing(deficits):
    model = hb.Armington(long(world(0), tariff=0.1 * (1 - np.eye(6))), deficits=deficits)
    effects = hb.counterfactual(model, hb.Change(scale={"trade_cost": 1}), trade_elasticity=4)
    assert (effects.frame["point"] == 0).all()
    assert "Nothing changes" in effects.warnings[0]


@pytest.mark.parametrize("psi", [0, 1.5])
def test_welfare_follows_the_own_share(psi):
    flows = world(1, balanced=True)
    change = hb.Change(scale={"trade_cost": 1.3}, between=["r000", "r001", "r004"])
    effects = hb.counterfactual(
        hb.Armington(long(flows)), change, trade_elasticity=5, supply_elasticity=psi
    )
    new = new_flows(effects)
    own = (np.diag(new) / new.sum(axis=0)) / (np.diag(flows) / flows.sum(axis=0))
    welfare = effects.frame.query("outcome == 'welfare'")["point"]
    np.testing.assert_allclose(welfare, 100 * (own ** (-(1 + psi) / 5) - 1), atol=1e-8)


def in_levels(flows, old, new, cost, productivity, population, theta, deficits):
    """The textbook system in wages and spending, by SciPy."""
    size, output = len(flows), flows.sum(axis=1)
    spending, purchases = (flows * (1 + old)).sum(axis=0), flows.sum(axis=0)

    def state(logs):
        wage, spent = np.exp(logs[:size]), np.exp(logs[size:]) * spending
        price = cost * (1 + new) / (1 + old) * (wage / productivity)[:, None]
        shares = flows * (1 + old) / spending * price**-theta
        return wage, spent, shares.sum(axis=0), shares / shares.sum(axis=0) * spent / (1 + new)

    def gaps(logs):
        wage, _, _, net = state(logs)
        made, grown = output * wage * population, purchases * wage * population
        bought = {
            "additive": made + purchases - output,
            "multiplicative": grown * made.sum() / grown.sum(),
            "zero": made,
        }[deficits]
        return np.r_[(net.sum(1) / made)[1:], made.sum() / output.sum(), net.sum(0) / bought] - 1

    found = root(gaps, np.zeros(2 * size), tol=1e-13)
    assert np.abs(found.fun).max() < 1e-11
    wage, spent, access, net = state(found.x)
    return spent * access ** (1 / theta) / population, wage, net


@pytest.mark.parametrize("deficits", RULES)
def test_every_shock_agrees_with_an_independent_solution(deficits):
    random, foreign, flows = np.random.default_rng(2), 1 - np.eye(6), world(2)
    old, new = random.uniform(0, 0.3, (2, 6, 6)) * foreign
    cost, (skill, people) = random.uniform(0.9, 1.2, (6, 6)), random.uniform(0.9, 1.2, (2, 6))
    table = long(flows, tariff=old, proposed=new, cost=cost)
    regions = pd.DataFrame({"region": table["origin"].unique(), "skill": skill, "people": people})
    changes = [
        hb.Change(set={"tariff": "proposed"}, scale={"trade_cost": "cost"}),
        hb.Change(scale={"productivity": "skill", "population": "people"}),
    ]
    model = hb.Armington(table, deficits=deficits, regions=regions)
    effects = hb.counterfactual(model, changes, trade_elasticity=3)
    rule = "zero" if deficits == "purged" else deficits
    before = in_levels(flows, old, old, 1, 1, 1, 3, rule)
    after = in_levels(flows, old, new, cost, skill, people, 3, rule)
    found = effects.frame.set_index("outcome")["point"]
    np.testing.assert_allclose(found["welfare"], 100 * (after[0] / before[0] - 1), atol=1e-7)
    np.testing.assert_allclose(found["wage"], 100 * (after[1] / before[1] - 1), atol=1e-7)
    revenue = (after[2] * new - before[2] * old).sum(axis=0)
    np.testing.assert_allclose(found["tariff_revenue"], revenue, atol=1e-8)
    trade = (after[2] * foreign).sum() / (before[2] * foreign).sum()
    assert found["world_trade"] == pytest.approx(100 * (trade - 1))
    np.testing.assert_allclose(new_flows(effects), after[2], rtol=1e-8)


def test_markets_clear_and_deficits_stay_fixed():
    flows = world(3)
    change = hb.Change(set={"tariff": 0.4}, origin="r002", where=FOREIGN)
    effects = hb.counterfactual(hb.Armington(long(flows)), change, trade_elasticity=4)
    new, wage = new_flows(effects), 1 + effects.frame.query("outcome == 'wage'")["point"] / 100
    np.testing.assert_allclose(new.sum(axis=1), flows.sum(axis=1) * wage, rtol=1e-9)
    np.testing.assert_allclose((new.T - new).sum(1), (flows.T - flows).sum(1), atol=1e-8)
    assert new.sum() == pytest.approx(flows.sum(), rel=1e-9)


def test_a_conditional_equilibrium_is_the_rescaled_matrix_with_the_old_margins():
    flows, model = world(4), hb.Armington(long(world(4)), equilibrium="conditional")
    change = hb.Change(scale={"trade_cost": 1.2}, between=["r000", "r001"])
    expected = flows.copy()
    expected[[0, 1], [1, 0]] *= 1.2**-4
    for _ in range(2000):
        expected *= (flows.sum(axis=1) / expected.sum(axis=1))[:, None]
        expected *= flows.sum(axis=0) / expected.sum(axis=0)
    effects = hb.counterfactual(model, change, trade_elasticity=4)
    np.testing.assert_allclose(new_flows(effects), expected, rtol=1e-8)
    assert "welfare" not in effects.outcomes


@pytest.mark.parametrize("seed", range(6))
def test_units_order_and_numeraire_leave_real_outcomes_alone(seed):
    random, table = np.random.default_rng(seed), long(world(seed, size=7))
    options = {"deficits": RULES[seed % 3]}
    change = hb.Change(set={"tariff": random.uniform(0.1, 0.5)}, between=["r001", "r005"])
    plain = factors(hb.Armington(table, **options), change)
    reversed_names = {f"r{k:03}": f"r{6 - k:03}" for k in range(7)}
    other = table.replace(reversed_names).sample(frac=1, random_state=seed)
    other["value"] *= 10.0 ** random.integers(-12, 12)
    turned = factors(hb.Armington(other, numeraire="r003", **options), change)
    for outcome in ("welfare", "real_wage"):
        np.testing.assert_allclose(turned[outcome][::-1], plain[outcome], rtol=1e-9)
    np.testing.assert_allclose(turned["wage"][::-1], plain["wage"] / plain["wage"][3], rtol=1e-9)


@pytest.mark.parametrize("size", [8, 200])
@pytest.mark.parametrize("deficits", ["additive", "purged"])
def test_near_autarky_among_regions_a_millionfold_apart(size, deficits):
    mass = np.logspace(0, 6, size)
    flows = np.outer(mass, mass) / mass.sum() + np.diag(mass)
    model = hb.Armington(long(flows), deficits=deficits)
    effects = hb.counterfactual(
        model,
        hb.Change(scale={"trade_cost": 1000}, where=FOREIGN),
        trade_elasticity=hb.Uniform(3, 8),
        draws=20,
    )
    own, theta = np.diag(flows) / flows.sum(axis=0), effects.draws["trade_elasticity"].values
    expected = 100 * (own ** (1 / theta[:, None]) - 1)
    np.testing.assert_allclose(effects.draws["welfare"][:, 0], expected, atol=1e-5)


@pytest.mark.parametrize("where", [FOREIGN, "origin < 'r002'", "origin == 'r003'"])
def test_cells_that_move_alike_give_what_each_cell_alone_would(monkeypatch, where):
    from hatband.model.scenarios import scenario

    model = hb.Armington(long(world(6, size=30), tariff=0.1 * (1 - np.eye(30))))
    changes = [
        hb.Change(scale={"trade_cost": "cost"}, where=where),
        hb.Change(set={"tariff": 0.3}, origin="r003", destination=["r001", "r005"]),
    ]
    beliefs = {"trade_elasticity": hb.Uniform(3, 6), "cost": hb.Uniform(0.8, 1.2), "draws": 30}
    shared = hb.counterfactual(model, changes, **beliefs).draws["welfare"]
    monkeypatch.setattr(scenario, "kinds_of", lambda traits, count: None)
    alone = hb.counterfactual(model, changes, **beliefs).draws["welfare"]
    np.testing.assert_allclose(shared, alone, atol=1e-7)


def test_a_large_world_solves_as_a_small_one_does(monkeypatch):
    from hatband.model.armington import equations

    model = hb.Armington(long(world(5, size=160, spread=2)))
    change = hb.Change(set={"tariff": 0.5}, origin=["r001", "r002"], where=FOREIGN)
    iterated = factors(model, change, supply_elasticity=1)
    monkeypatch.setattr(equations, "DIFFERENCED", 1000)
    np.testing.assert_allclose(
        factors(model, change, supply_elasticity=1)["wage"], iterated["wage"], rtol=1e-8
    )


FORMULA = (
    "trade ~ agreement + log(1 + tariff) | origin^year + destination^year + origin^destination"
)


def test_simulated_parameters_are_recovered_and_the_fitted_baseline_is_the_fit():
    data = hb.simulate_world(regions=12, noise=0.02, trade_elasticity=6, agreement_effect=0.3)
    fit = hb.ppml(FORMULA, data, cluster="origin^destination", errors="jackknife")
    assert (np.abs(fit.coefficients - [0.3, -7]) < 3 * fit.se).all()
    model = hb.Armington(data, period=2006, baseline="fitted", trade_costs=fit)
    effects = hb.counterfactual(model, hb.Change(scale={"agreement": 1}), trade_elasticity=6)
    last = fit.fitted[data.frame["year"] == 2006]
    np.testing.assert_allclose(new_flows(effects).ravel(), last)


def test_pairs_that_never_trade_are_zeros_in_a_fitted_baseline():
    frame = hb.simulate_world(regions=6).frame
    frame.loc[(frame["origin"] == "Alder") & (frame["destination"] == "Ash"), "trade"] = 0
    fit = hb.ppml(FORMULA, frame, cluster="origin^destination")
    model = hb.Armington(frame, period=2006, baseline="fitted", trade_costs=fit)
    effects = hb.counterfactual(model, hb.Change(set={"agreement": 1}), trade_elasticity=4, draws=0)
    assert new_flows(effects)[0, 1] == 0
    assert not model.warnings


def edited(cells, value):
    flows = world(0, size=4)
    flows[cells] = value
    return long(flows)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (long(world(0)).iloc[1:], {}, r"lacks 1 row: \(origin r000, destination r000\).*own_flows"),
        (pd.concat([long(world(0))] * 2), {}, "already has a row"),
        (edited((0, 1), -1), {}, "column 'value', row 1: the value must be at least 0"),
        (edited((0, 1), np.nan), {}, "A missing value is not a zero"),
        (edited(2, 0), {}, "sell nothing, even at home: r002"),
        (long(np.kron(np.eye(2), world(0, 2))), {}, "do not trade with the rest"),
        (long(np.ones((1, 1))), {}, "only one region"),
        (long(world(0), tariff=25 * (1 - np.eye(6))), {}, "could mean 25%"),
        (long(world(0)), {"deficits": "aditive"}, "Did you mean 'additive'"),
        (long(world(0)), {"numeraire": "r0000"}, "Did you mean 'r000'"),
        (long(world(0)), {"baseline": "fitted"}, "needs trade_costs"),
        (long(world(0)), {"equilibrium": "conditional", "deficits": "purged"}, "neither purged"),
        (hb.simulate_world(regions=3), {}, "is a panel. Set period to one of: 2001"),
    ],
)
def test_bad_baselines_are_explained(table, options, message):
    with pytest.raises(hb.InputError, match=message):
        hb.Armington(table, **options)


def test_a_fit_in_logs_cannot_be_a_baseline():
    data = hb.simulate_world(regions=5)
    fit = hb.ols("log(trade) ~ agreement | origin + destination", data)
    with pytest.raises(hb.InputError, match="Estimate by PPML"):
        hb.Armington(data, period=2006, baseline="fitted", trade_costs=fit)
