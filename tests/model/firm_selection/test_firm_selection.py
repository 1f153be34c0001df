import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq, minimize_scalar, root
from scipy.special import lambertw

import hatband as hb

K = 3.6
FORMULA = "value ~ log(distance) + border"
NO_BORDER = hb.Change(set={"border": 0})
EXAMPLE = Path(__file__).resolve().parents[3] / "examples" / "border"


@pytest.fixture(scope="module")
def world():
    return hb.border.simulate_border(north=3, south=5, unobserved=1)


def estimate(pairs, regions, **options):
    return hb.constrained_gravity(FORMULA, pairs, regions=regions, **{"pareto_shape": K} | options)


@pytest.fixture(scope="module")
def fit(world):
    return estimate(**world)


def points(fit, changes, **options):
    """Each outcome by label, with percentages turned back into new over old."""
    frame = hb.counterfactual(hb.FirmSelection(fit, **options), changes, draws=0).frame
    values = frame["point"].where(frame["unit"] != "percent", 1 + frame["point"] / 100)
    return {name: own.to_numpy() for name, own in values.groupby(frame["outcome"])}


def in_levels(size, mu, tau, country):
    """The paper's equations (17), (19), (23), (25), (26) and (31), with the first wage at one."""
    n = len(size)

    def unpack(v):
        w, m = np.exp(np.r_[0, v[: n - 1]]), np.exp(v[n - 1 :])
        return w, m, np.diag(tau) * w * m / (tau * w[:, None])

    def conditions(v):
        _, m, export = unpack(v)
        profits = (size * tau * export ** (K + 1)).sum(1) / mu
        spending = np.diag(tau) * m * ((size / mu)[:, None] * export**K).sum(0)
        return np.log(np.r_[profits, spending])

    start = np.r_[np.zeros(n - 1), np.log(mu / size / np.diag(tau)) / (K + 1)]
    found = root(lambda v: conditions(v)[1:], start, tol=1e-13).x
    assert np.abs(conditions(found)).max() < 1e-9
    w, m, export = unpack(found)
    sellers = (size / mu)[:, None] * export**K
    abroad = country[:, None] != country
    return {
        "wage": w,
        "cutoff": m,
        "welfare": 1 / (np.diag(tau) * m),
        "markup": w / sellers.sum(0),
        "varieties_consumed": sellers.sum(0),
        "varieties_produced": np.diag(sellers),
        "exporters": 100 * (sellers * abroad).max(1) / sellers.max(1),
        "flows": size * tau * w[:, None] * export * sellers,
    }


def test_every_shock_and_outcome_agrees_with_the_equations_in_levels(world, fit):
    pairs, regions = world["pairs"].frame, world["regions"].frame
    d, b = (pairs[c].to_numpy().reshape(8, 8) for c in ("distance", "border"))
    gamma, theta = fit.coefficients[["cost_log(distance)", "cost_border"]]
    size, mu = regions["population"].to_numpy(), fit.details["regions"]["mu"].to_numpy()
    country, growth = regions["country"].to_numpy(), 1 + regions["population_change"] / 100
    tau = d**gamma * np.exp(theta * b)
    new_tau, new_mu = d**gamma, mu.copy()
    new_tau[4] *= 1.1
    new_mu[1] /= 1.2**K
    old = in_levels(size, mu, tau, country)
    new = in_levels(size * growth.to_numpy(), new_mu, new_tau, country)
    assert np.ptp(np.log(old["cutoff"] * regions["productivity"])) < 1e-8
    changes = [
        NO_BORDER,
        hb.Change(scale={"trade_cost": 1.1}, origin="S2"),
        hb.Change(scale={"technology": 1.2}, region="N2"),
        hb.Change(set={"population": "population * (1 + population_change / 100)"}),
    ]
    with pytest.warns(hb.HatbandWarning, match="sales within S2"):
        found = points(fit, changes, numeraire="N1")
    for name in list(old)[:6]:
        np.testing.assert_allclose(found[name], new[name] / old[name], rtol=1e-7, err_msg=name)
    np.testing.assert_allclose(found["population"], growth)
    np.testing.assert_allclose(found["exporters_before"], old["exporters"], rtol=1e-7)
    np.testing.assert_allclose(found["exporters_after"], new["exporters"], rtol=1e-7)

    def effect(rows):
        ratios = [
            (new["flows"] * side)[rows].sum() / (old["flows"] * side)[rows].sum()
            for side in (b, 1 - b)
        ]
        return ratios[0] / ratios[1]

    np.testing.assert_allclose(found["border_effect"], [effect(r) for r in range(8)], rtol=1e-7)
    national = [effect(country == name) for name in ("North", "South")]
    np.testing.assert_allclose(found["national_border_effect"], national, rtol=1e-7)
    assert abs(found["border_effect"][:3].mean() - national[0]) > 1e-3

    with pytest.warns(hb.HatbandWarning, match="sales within S2"):
        effects = hb.counterfactual(hb.FirmSelection(fit, numeraire="N1"), changes, draws=0)
    parts = effects.bilateral().pivot_table("point", ["origin", "destination"], "outcome")
    total = parts.pop("bilateral_border_effect")
    np.testing.assert_allclose(total, (new["flows"] / old["flows"]).ravel(), rtol=1e-7)
    np.testing.assert_allclose(parts.prod(axis=1), total)
    np.testing.assert_allclose(parts["selection_effect"]["N1"], found["cutoff"] ** (K + 1))


def test_wages_are_those_of_armington_on_the_fitted_flows(fit):
    flows = fit.details["flows"].stack().reset_index(name="value")
    change = hb.Change(scale={"trade_cost": 0.8}, between=["N1", "N2", "S3"])
    frame = hb.counterfactual(hb.Armington(flows), change, trade_elasticity=K, draws=0).frame
    theirs = {name: 1 + own["point"] / 100 for name, own in frame.groupby("outcome")}
    ours = points(fit, change)
    np.testing.assert_allclose(ours["wage"], theirs["wage"], rtol=1e-8)
    np.testing.assert_allclose(ours["welfare"], theirs["welfare"] ** (K / (K + 1)), rtol=1e-8)


def test_no_shock_is_exactly_no_change_in_every_draw(fit):
    with pytest.warns(hb.HatbandWarning, match="Nothing changes"):
        effects = hb.counterfactual(
            hb.FirmSelection(fit), hb.Change(scale={"border": 1}), draws=300
        )
    rows = effects.frame[effects.frame["unit"] == "percent"]
    assert not rows[["point", "low", "high"]].to_numpy().any()


def test_real_outcomes_do_not_depend_on_the_numeraire(fit):
    first, second = points(fit, NO_BORDER), points(fit, NO_BORDER, numeraire="S4")
    assert second["wage"][6] == 1
    for name in set(first) - {"wage", "markup"}:
        np.testing.assert_allclose(first[name], second[name])
    priced = points(fit, NO_BORDER, numeraire={"price": "S4"})
    assert priced["wage"][6] == pytest.approx(first["welfare"][6])


def test_each_draw_has_its_own_baseline_and_shape(world):
    fit = estimate(**world, pareto_shape=hb.LogNormal(K, 0.2), replicates=50)
    effects = hb.counterfactual(hb.FirmSelection(fit), NO_BORDER, draws=300)
    banded = pd.concat([effects.frame, effects.bilateral().query("origin < 'S' < destination")])
    assert (banded["low"] < banded["high"]).all()
    draw = effects.draws.isel(draw=7)
    terms = ["log(distance)", "border", "pareto_shape"]
    distance, border, k = draw["estimate_trade_costs"].sel(trade_costs_term=terms).to_numpy()
    truth = {"distance": distance, "border": border, "pareto_shape": k, "noise": 0}
    exact = estimate(**hb.border.simulate_border(north=3, south=5, **truth), pareto_shape=k)
    found = 1 + draw["welfare"].squeeze() / 100
    np.testing.assert_allclose(found, points(exact, NO_BORDER)["welfare"], rtol=1e-8)


@pytest.fixture(scope="module")
def twins():
    """Two like regions, with τ = 1 at home and 1.5 between them."""
    pairs = pd.DataFrame(
        {"origin": list("AABB"), "destination": list("ABAB"), "apart": [0, 1, 1, 0]}
    )
    pairs["value"] = 1.5 ** (-K * pairs["apart"])
    regions = pd.DataFrame({"region": ["A", "B"], "population": 1.0, "productivity": 1.0})
    with pytest.warns(hb.HatbandWarning, match="only 4 rows"):
        return hb.constrained_gravity("value ~ apart", pairs, regions=regions, pareto_shape=K)


def relative_wage(twins, size=1.0, technology=1.0, own=1.0, to_b=1.0, to_a=1.0):
    """w_A/w_B from the model, checked against equation (30)."""
    changes = [hb.Change(scale={"population": size, "technology": technology}, region="A")]
    for (origin, destination), factor in {"AA": own, "AB": to_b, "BA": to_a}.items():
        changes.append(
            hb.Change(scale={"trade_cost": factor}, origin=origin, destination=destination)
        )
    found = points(twins, changes, numeraire="B")["wage"][0]
    rho, t12, t21 = technology**K, 1.5 * to_b, 1.5 * to_a

    def gap(w):
        right = rho * size * (t21 / t12) ** K * (rho * own**-K - t21**-K * w ** (K + 1))
        return w**K * (w ** (K + 1) - rho * t12**-K) - right

    assert found == pytest.approx(brentq(gap, 0.3, 3, xtol=1e-13), rel=1e-8)
    return found


@pytest.mark.filterwarnings("ignore::hatband.HatbandWarning")
def test_the_comparative_statics_of_two_regions(twins):
    assert relative_wage(twins, size=2) > 1
    assert relative_wage(twins, technology=1.2) > 1
    assert relative_wage(twins, own=1.1) < 1
    assert relative_wage(twins, to_b=0.9) > 1 > relative_wage(twins, to_a=0.9)
    for gap in ({"size": 2}, {"technology": 1.2}):
        wages = [relative_wage(twins, to_a=f, to_b=f, **gap) for f in (1.3, 1, 0.8)]
        assert wages[0] > wages[1] > wages[2] > 1


def test_a_firms_price_maximises_its_profit():
    market = {
        "cutoff_productivity": 2,
        "wage": 3,
        "trade_cost": 1.4,
        "population": 10,
        "alpha": 0.5,
    }
    frame = hb.border.firm_outcomes([1.0, 2.0, 2.5, 9.0], **market)
    assert frame.loc[0, ["quantity", "sales", "profit"]].tolist() == [0, 0, 0]
    assert np.isnan(frame.loc[0, "price"])
    assert frame.loc[1, "markup"] == pytest.approx(1)
    for firm in frame[2:].itertuples():
        cost = 3 * 1.4 / firm.productivity
        best = minimize_scalar(
            lambda p, c: 20 * (c - p) * np.log(2.1 / p), args=(cost,), bounds=(cost, 2.1)
        )
        expected = (best.x, 2 * np.log(2.1 / best.x), best.x / cost, -best.fun)
        assert (firm.price, firm.quantity, firm.markup, firm.profit) == pytest.approx(
            expected, rel=1e-4
        )
    with pytest.raises(hb.InputError, match="wage must be positive"):
        hb.border.firm_outcomes(2, wage=0)


@pytest.mark.parametrize("k", [0.6, 1, 3.6, 20])
def test_kappas_are_the_integrals_over_firms(k):
    def integral(of):
        return quad(lambda m: m * of(lambertw(np.e * m).real) * k * m ** (k - 1), 0, 1)[0]

    expected = [
        integral(f) for f in (lambda w: 1 - w, lambda w: 1 / w + w - 2, lambda w: 1 / w - 1)
    ]
    assert hb.border.kappas(k) == pytest.approx(expected, rel=1e-6)


def test_firms_sales_integrate_to_the_flows(fit):
    model, flows = hb.FirmSelection(fit), fit.details["flows"]
    nodes, weights = np.polynomial.legendre.leggauss(60)
    share, profits, densities = (nodes + 1) / 2, 0, []
    for destination in flows:
        least = model.firms("N2", destination)["productivity"].iloc[0]
        firms = model.firms("N2", destination, least / share)
        mass = weights / 2 * firms["density"] * least / share**2
        assert mass @ firms["sales"] == pytest.approx(flows.loc["N2", destination], rel=1e-8)
        profits += mass @ firms["profit"]
        densities.append(model.firms("N2", destination, 1e6)["density"].iloc[0])
    np.testing.assert_allclose(densities, densities[0])  # the same entrants serve every market
    _, profit, revenue = hb.border.kappas(K)
    assert profits == pytest.approx(profit / revenue * flows.loc["N2"].sum(), rel=1e-8)


def test_slips_are_caught(world, fit):
    plain = hb.ols("log(value) ~ border", world["pairs"].where("value > 0"))
    with pytest.raises(hb.InputError, match="constrained_gravity"):
        hb.FirmSelection(plain)
    with pytest.raises(hb.InputError, match="S9"):
        hb.FirmSelection(fit, numeraire="S9")
    with pytest.warns(hb.HatbandWarning, match="It is the number of people"):
        points(fit, hb.Change(set={"population": 1.1}))
    with pytest.warns(hb.HatbandWarning, match="not at home"):
        points(fit, hb.Change(scale={"trade_cost": 0.1}, between=["N1", "S1"]))
    with pytest.raises(hb.InputError, match="zeros is a share"):
        hb.border.simulate_border(zeros=2)


def test_comparing_border_effects(world, fit):
    fits = {"a": fit, "b": estimate(**world, pareto_shape=6.5)}
    table = hb.border.compare_border_effects(fits)
    pairs = hb.counterfactual(hb.FirmSelection(fits["b"]), NO_BORDER, draws=0).bilateral()
    expected = pairs.query("outcome == 'bilateral_border_effect'")["point"]
    np.testing.assert_allclose(table.frame["b"], expected)
    moments = table.exhibits[0].frame.set_index("Statistic")
    assert moments.loc["Median", "b"] == pytest.approx(expected.median())


def test_the_example_on_the_real_tables_is_near_the_paper(shared, tmp_path):
    text = re.sub(r'from = "world.*\n', "", (EXAMPLE / "study.toml").read_text(encoding="utf-8"))
    text = re.sub(r"# (path|join|numeraire|decompose) =", r"\1 =", text)
    for name, folder in {
        "pairs": shared / "data/us_canada",
        "regions": shared / "data/us_canada",
        "published": EXAMPLE,
    }.items():
        text = text.replace(f'"{name}.csv"', f"'{folder / name}.csv'")
    (tmp_path / "study.toml").write_text(text, encoding="utf-8")
    result = hb.run(tmp_path / "study.toml", draws=0)
    table = result.estimates.pivot_table("value", "estimate", "term", sort=False)
    distance = [-1.2287, -1.4766, -1.2006, -1.5222, -1.2380, -1.2233]
    border = [-1.6809, -1.5378, -1.6812, -1.6504, -1.6795, -1.7682]
    np.testing.assert_allclose(table["log_distance"], distance, atol=0.02)
    np.testing.assert_allclose(table["border"], border, atol=0.07)
    paper = pd.read_csv(EXAMPLE / "published.csv", index_col="region")
    ours = result.effects.pivot_table("point", "region", ["scenario", "outcome"])
    assert ours["no_border", "welfare"].corr(paper["table4_welfare"]) >= 0.99
    assert ours["population_growth", "welfare"].corr(paper["table5_welfare"]) >= 0.99
