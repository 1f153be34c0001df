import itertools
import pickle

import numpy as np
import pandas as pd
import pytest

import hatband as hb
from hatband import networks
from hatband.estimation.core.joint_draws import draw_jointly

EFFECTS = "origin^sector^buyer_sector + destination^sector^buyer_sector"
GRAVITY = f"value ~ log_minutes + log_tariff | {EFFECTS}"
KNOWN = {"buyer_curvature": 2.5, "supplier_curvature": 2.2}
DELTA = 1 / (1 - 0.5 / 2.5 - 0.5 / 2.2)


@pytest.fixture(scope="module")
def world():
    made = networks.simulate_firms(places=12, sectors=2, firms=8000, seed=1)
    totals = networks.aggregate_transactions(made["firms"], made["transactions"])
    flows = hb.prepare.join(totals["flows"], made["pairs"])
    return totals | {
        "flows": flows.derive(log_minutes="log(minutes)", log_tariff="log(1 + tariff)")
    }


@pytest.fixture(scope="module")
def curvatures(world):
    return {
        f"{side}_curvature": networks.search_curvature(
            f"{side}s ~ log(revenue) | region^sector", world["firms"]
        )
        for side in ("buyer", "supplier")
    }


@pytest.fixture(scope="module")
def total(world):
    options = {"cluster": "origin^destination", "errors": "jackknife"}
    return networks.gravity_margin(GRAVITY, world["flows"], margin="total", **options)


def assert_recovers(fit, term, truth, precision):
    assert abs(fit.coefficients[term] - truth) < 3 * fit.se[term] < 3 * precision


def test_the_curvatures_are_recovered(curvatures):
    for name, fit in curvatures.items():
        assert_recovers(fit, "curvature", KNOWN[name], 0.04)
        slope, se = fit.coefficients.iloc[0], fit.se.iloc[0]
        assert fit.se["curvature"] == pytest.approx(se / slope**2)


def test_least_squares_gives_the_exact_curvature_of_exact_powers():
    revenue = np.exp(np.linspace(0, 5, 40))
    firms = pd.DataFrame({"revenue": revenue, "buyers": 3 * revenue**0.4, "fewer": 1 / revenue})
    fit = networks.search_curvature("buyers ~ log(revenue)", firms, estimator="ols")
    assert fit.coefficients["curvature"] == pytest.approx(2.5)
    with pytest.raises(hb.ComputationError, match="do not rise"):
        networks.search_curvature("fewer ~ log(revenue)", firms, estimator="ols")
    with pytest.raises(hb.InputError, match="in levels, not 'log"):
        networks.search_curvature("log(buyers) ~ log(revenue)", firms)
    with pytest.raises(hb.InputError, match="first term must be log revenue"):
        networks.search_curvature("buyers ~ 1", firms)


def test_simulated_firms_in_denser_places_have_more_links(world):
    home = world["firms"].frame.query("not region.str.startswith('Partner')")
    fit = hb.ppml("suppliers ~ log(revenue) + log(density) | sector", home)
    assert fit.coefficients["log(density)"] > 0


def test_the_margins_add_up_in_every_joint_draw(world):
    options = {"estimator": "ols", "cluster": "origin^destination"}
    fits = {
        margin: networks.gravity_margin(GRAVITY, world["flows"], margin=margin, **options)
        for margin in ("total", "links", "value_per_link")
    }
    parts = fits["links"].coefficients + fits["value_per_link"].coefficients
    assert fits["total"].coefficients.to_numpy() == pytest.approx(parts.to_numpy())
    draws = draw_jointly(fits, 200, 0).draws
    gap = draws["total"] - draws["links"] - draws["value_per_link"]
    assert (gap.std() < 1e-3 * draws["total"].std()).all()


@pytest.mark.parametrize("estimator", ["ppml", "index"])
def test_the_frictions_are_recovered(world, curvatures, estimator):
    formula = GRAVITY if estimator == "ppml" else GRAVITY.replace(" + log_tariff", "")
    where = None if estimator == "ppml" else "tariff == 0"
    for friction, truth in (("iceberg", -0.6), ("matching", -0.5)):
        fit = networks.frictions(
            formula,
            world["flows"],
            friction=friction,
            estimator=estimator,
            where=where,
            **curvatures,
        )
        assert_recovers(fit, "log_minutes", truth, 0.03 if estimator == "ppml" else 0.1)


def exact_flows():
    random = np.random.default_rng(0)
    spots = random.uniform(0, 100, 7)
    minutes = 5 + np.abs(spots[:, None] - spots) + 9 * np.eye(7) * random.uniform(size=7)
    ends = random.lognormal(size=(4, 7))
    per_link = minutes ** (-0.6 / DELTA) * np.outer(*ends[:2])
    links = minutes ** (-0.5 - 0.6 * (1 - 1 / DELTA)) * np.outer(*ends[2:])
    frame = pd.DataFrame(itertools.product("abcdefg", repeat=2), columns=["origin", "destination"])
    return frame.assign(
        minutes=minutes.ravel(), links=links.ravel(), value=(links * per_link).ravel()
    )


@pytest.mark.parametrize("estimator", ["ppml", "index"])
def test_exact_gravity_gives_the_one_way_elasticities(estimator):
    formula = "value ~ log(minutes) | origin + destination"
    for friction, truth in (("iceberg", -0.6), ("matching", -0.5)):
        fit = networks.frictions(
            formula, exact_flows(), friction=friction, estimator=estimator, errors="robust", **KNOWN
        )
        assert fit.coefficients.iloc[0] == pytest.approx(truth)
        assert any("under 10 links" in text for text in fit.warnings) == (estimator == "index")


def test_the_error_of_a_curvature_reaches_the_frictions(curvatures):
    buyer, formula = curvatures["buyer_curvature"], "value ~ log(minutes) | origin + destination"
    given = KNOWN | {"buyer_curvature": buyer}
    fit = networks.frictions(formula, exact_flows(), friction="iceberg", errors="robust", **given)
    draws = draw_jointly({"buyer": buyer, "iceberg": fit}, 300, 0).draws
    implied = -0.6 / DELTA / (1 - 0.5 / draws["buyer"]["curvature"] - 0.5 / 2.2)
    assert np.abs(draws["iceberg"].iloc[:, 0] - implied).max() < 1e-6 * implied.std()


def test_the_substitution_elasticity_is_recovered_and_drawn_with_its_sources(curvatures, total):
    fit = networks.substitution_elasticity(gravity=total, term="log_tariff", **curvatures)
    assert_recovers(fit, "sigma", 4, 0.4)
    fit = pickle.loads(pickle.dumps(fit))
    draws = draw_jointly({"sigma": fit, "total": total, **curvatures}, 300, 0).draws
    assert draws["sigma"]["sigma"].std() == pytest.approx(fit.se["sigma"], rel=0.15)
    ratios = sum(0.5 / draws[name]["curvature"] for name in curvatures)
    implied = 1 - draws["total"]["log_tariff"] * (1 - ratios)
    assert np.abs(draws["sigma"]["sigma"] - implied).max() < 1e-6 * implied.std()


def test_substitution_by_sector_averages_over_buying_sectors():
    fit = networks.substitution_elasticity(
        trade_elasticity={"a": 4, "b": 8},
        buyer_curvature={"b": 5, "a": 2.5},
        supplier_curvature={"a": 2, "b": 10},
    )
    assert fit.coefficients.to_dict() == pytest.approx({"a": 1 + 4 * 0.65, "b": 1 + 8 * 0.75})


def test_bad_input_is_explained(total):
    flows, formula = exact_flows(), "value ~ log(minutes) | origin + destination"
    with pytest.raises(hb.InputError, match="either trade_elasticity alone"):
        networks.substitution_elasticity(**KNOWN)
    with pytest.raises(hb.InputError, match="not positive for sigma"):
        networks.substitution_elasticity(trade_elasticity=-4, **KNOWN)
    with pytest.raises(hb.InputError, match="Did you mean 'log_tariff'"):
        networks.substitution_elasticity(gravity=total, term="log_tarif", **KNOWN)
    with pytest.raises(hb.InputError, match="add up to less than 1"):
        networks.substitution_elasticity(trade_elasticity=4, buyer_matching_elasticity=2, **KNOWN)
    with pytest.raises(hb.InputError, match="by sector, and the data are not"):
        networks.frictions(
            formula, flows, friction="iceberg", **KNOWN | {"buyer_curvature": {"a": 2}}
        )
    with pytest.raises(hb.InputError, match="row 0: only one of the links"):
        networks.gravity_margin(formula, flows.assign(links=flows.index), margin="links")
    with pytest.raises(hb.InputError, match="within both regions, and no pair has them"):
        abroad = flows.query("origin != destination")
        networks.frictions(formula, abroad, friction="iceberg", estimator="index", **KNOWN)
    with pytest.warns(hb.HatbandWarning, match="differs between the two directions"):
        uphill = flows.assign(
            minutes=flows["minutes"] * 3 ** (flows["origin"] < flows["destination"])
        )
        networks.frictions(formula, uphill, friction="iceberg", estimator="index", **KNOWN)


def tariff_world(seed, size=9, noise=0.3, zeros=0.15):
    random, frames = np.random.default_rng(seed), []
    for sector, theta in (("food", 8), ("tools", 3)):
        tariff, shared = random.uniform(0, 0.3, (size, size)), random.normal(size=(size, size))
        logs = (
            -(theta + 1) * np.log1p(tariff)
            + shared
            + shared.T
            + noise * random.normal(size=tariff.shape)
        )
        value = np.exp(logs + random.normal(size=size) + random.normal(size=(size, 1)))
        value *= random.uniform(size=value.shape) >= zeros
        frame = pd.DataFrame(
            itertools.product(range(size), repeat=2), columns=["origin", "destination"]
        )
        frames.append(frame.assign(sector=sector, value=value.ravel(), tariff=tariff.ravel()))
    return pd.concat(frames, ignore_index=True)


def test_triads_equal_the_regression_on_every_triangle():
    flows = tariff_world(0)
    fit = networks.triads(flows)
    for sector, rows in flows.groupby("sector"):
        x = np.log1p(rows["tariff"].to_numpy()).reshape(9, 9)
        y = np.log(rows["value"].replace(0, np.nan).to_numpy()).reshape(9, 9) + x
        ratios = np.array(
            [
                [m[i, j] + m[j, k] + m[k, i] - m[j, i] - m[k, j] - m[i, k] for m in (x, y)]
                for i, j, k in itertools.combinations(range(9), 3)
            ]
        )
        xs, ys = ratios[~np.isnan(ratios[:, 1])].T
        assert fit.coefficients[sector] == pytest.approx(xs @ ys / (xs @ xs))
    assert fit.n + len(fit.dropped) == len(flows)
    exact = networks.triads(tariff_world(0, noise=0)).coefficients
    assert exact.to_dict() == pytest.approx({"food": -8, "tools": -3})


def test_the_errors_of_triads_match_their_spread():
    fits = [networks.triads(tariff_world(seed, size=14)) for seed in range(60)]
    scores = np.array([(fit.coefficients + np.array([8, 3])) / fit.se for fit in fits])
    assert 0.8 < scores.std() < 1.25


def test_tariffs_that_depend_only_on_the_importer_give_no_elasticity():
    flows = tariff_world(0)
    flows.loc[flows["sector"] == "food", "tariff"] = flows["destination"] / 50
    fit = networks.triads(flows)
    assert (fit.terms, list(fit.omitted)) == (["tools"], ["food"])
    with pytest.raises(hb.InputError, match="do not differ around any triangle"):
        networks.triads(flows, where="sector == 'food'")


def test_ready_made_triads_give_the_published_estimate(shared):
    ratios = pd.read_csv(shared / "data" / "caliendo_parro" / "triads.csv.gz")
    fit = networks.triads(ratios, where="sample == 100")
    assert fit.summary().loc["Agriculture", ["value", "se"]].round(3).tolist() == [-8.109, 1.86]
    assert "too small" in fit.caveats[0]


def test_a_study_takes_curvatures_by_sector_as_numbers(tmp_path):
    (tmp_path / "study.toml").write_text(
        '[estimate.sigma]\nmethod = "substitution_elasticity"\ntrade_elasticity = 4\n'
        "buyer_curvature = { a = 2.5, b = 5 }\nsupplier_curvature = 2\n"
    )
    found = hb.run(tmp_path / "study.toml").estimates
    assert found["value"].tolist() == pytest.approx([1 + 4 * 0.55, 1 + 4 * 0.65])
