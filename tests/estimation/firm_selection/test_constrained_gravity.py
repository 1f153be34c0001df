import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import root

import hatband as hb
from hatband.estimation.firm_selection.constrained_gravity import check_constrained_gravity
from hatband.estimation.firm_selection.draws import system_covariance
from hatband.estimation.firm_selection.iteration import iterate
from hatband.estimation.inference.bootstrap import Resampling
from hatband.estimation.inference.error_model import ErrorModel
from hatband.estimation.regression.design import build_design

FORMULA = "value ~ log(distance) + border"
TERMS = ["log(distance)", "border"]


def world(**options):
    tables = hb.border.simulate_border(**{"north": 4, "south": 8, "unobserved": 2} | options)
    return tables["pairs"].frame.copy(), tables["regions"].frame.copy()


def estimate(pairs, regions, formula=FORMULA, **options):
    return hb.constrained_gravity(
        formula, pairs, regions=regions, **{"pareto_shape": 3.6} | options
    )


@pytest.fixture(scope="module")
def noisy():
    return world()


@pytest.fixture(scope="module")
def fit(noisy):
    return estimate(*noisy)


def papers_solution(pairs, regions, k=3.6, weights=1.0, poisson=False):
    """Equations (32) and (33) as printed and step 3's normal equations, as one system."""
    n = len(regions)
    d, b, flows = (pairs[c].to_numpy().reshape(n, n) for c in ("distance", "border", "value"))
    size = regions["population"].to_numpy() / 1e6
    m = 5e4 / regions["productivity"].to_numpy()
    d, used = d / 100, ~np.isnan(flows)

    def parts(v):
        w, mu, (gamma, theta, constant) = np.exp(v[:n]), np.exp(v[n : 2 * n]), v[2 * n :]
        tau = d**gamma * np.exp(theta * b)
        common = tau**-k * np.diag(tau) ** (k + 1)
        relative = w / w[:, None]
        first = np.log((size[:, None] * common * relative**k / mu[:, None]).sum(0) * m ** (k + 1))
        second = np.log((size * common * (relative * m) ** (k + 1)).sum(1) / mu)
        fitted = np.outer(size * w / mu, size) * common * (relative * m) ** (k + 1)
        fitted *= 1e10 * np.exp(constant)
        errors = ((flows - fitted) / 1e10 if poisson else np.log(flows / fitted))[used] * weights
        z = (np.log(d) - (k + 1) / k * np.log(np.diag(d)), b, np.ones((n, n)))
        scores = [np.mean(errors * each[used]) for each in z]
        return np.concatenate([first + v[0], second, scores]), w, mu, fitted

    found = root(lambda v: parts(v)[0], np.r_[np.zeros(n), np.ones(n), 0.33, 0.47, 0], tol=1e-13)
    assert np.abs(found.fun).max() < 1e-9
    return -k * found.x[-3:-1], *parts(found.x)[1:]


@pytest.mark.parametrize("regression", ["ols", "ppml"])
def test_agrees_with_the_papers_equations_solved_at_once(noisy, regression):
    fit = estimate(*noisy, regression=regression)
    beta, wage, mu, flows = papers_solution(*noisy, poisson=regression == "ppml")
    found = fit.details["regions"]
    np.testing.assert_allclose(fit.coefficients[TERMS], beta, atol=1e-8)
    np.testing.assert_allclose(found["wage"] / found["wage"].iloc[0], wage, rtol=1e-7)
    np.testing.assert_allclose(found["mu"] / found["mu"].iloc[0], mu / mu[0], rtol=1e-6)
    np.testing.assert_allclose(fit.details["flows"], flows, rtol=1e-6)
    np.testing.assert_allclose(found["technology"], found["mu"] ** (-1 / 3.6))
    np.testing.assert_allclose(fit.coefficients[["cost_log(distance)", "cost_border"]], -beta / 3.6)
    assert fit.coefficients["own_log(distance)"] == pytest.approx(-beta[0] * 4.6 / 3.6)


@pytest.mark.parametrize("regression", ["ols", "ppml"])
@pytest.mark.parametrize("shape", [1.4, 3.6, 6.5])
def test_noiseless_flows_return_the_truth_from_distant_starts(regression, shape):
    pairs, regions = world(noise=0, pareto_shape=shape, north=6, south=14, unobserved=5)
    for start in ([0, 0], [-4, -8], [0.5, 3], [-8, 4]):
        options = {"regression": regression, "start": dict(zip(TERMS, start, strict=True))}
        fit = estimate(pairs, regions, pareto_shape=shape, own_flows=False, **options)
        assert fit.details["path"].loc[0, TERMS].tolist() == start
        np.testing.assert_allclose(fit.coefficients[TERMS], [-1.2, -1.7], atol=1e-8, rtol=0)
        np.testing.assert_allclose(fit.details["regions"]["wage"], regions["wage"], rtol=1e-8)


def test_a_fixed_point_that_the_iteration_flees_is_never_returned():
    pairs, regions = world(noise=0, pareto_shape=1.4, north=6, south=14, unobserved=5)
    start = dict(zip(TERMS, [0.85, -3], strict=True))  # there is one at (0.81, -2.99)
    with pytest.raises(hb.ComputationError, match="did not settle"):
        estimate(pairs, regions, pareto_shape=1.4, own_flows=False, start=start)


def test_the_start_is_the_fixed_effects_estimate(noisy, fit):
    rows = noisy[0].dropna()
    plain = hb.ols("log(value) ~ log(distance) + border | origin + destination", rows)
    np.testing.assert_allclose(fit.details["path"].loc[0, TERMS], plain.coefficients, atol=1e-7)


def test_regions_without_flows_enter_the_constraints(noisy, fit):
    pairs, regions = noisy
    assert (fit.n, fit.statistics["Regions"], fit.statistics["Regions with flows"]) == (100, 12, 10)
    assert len(fit.dropped) == 44
    without = estimate(pairs.dropna(), regions.iloc[:10])
    assert abs(without.coefficients - fit.coefficients)[TERMS].max() > 1e-3


def test_any_covariates_even_asymmetric_or_categorical():
    pairs, regions = world(noise=0)
    random = np.random.default_rng(1)
    pairs["uphill"] = random.normal(size=len(pairs))
    pairs["road"] = random.choice(["none", "paved", "rail"], len(pairs))
    formula = FORMULA + " + uphill + road"
    flows = pairs["value"] * np.exp(0.3 * pairs["uphill"] + 0.5 * (pairs["road"] == "rail"))
    first = estimate(pairs.assign(value=flows), regions, formula)
    exact = first.details["flows"].to_numpy()
    np.testing.assert_allclose(exact.sum(axis=0), exact.sum(axis=1), rtol=1e-10)
    again = estimate(pairs.assign(value=exact.ravel()), regions, formula, start={"uphill": -1})
    np.testing.assert_allclose(again.coefficients, first.coefficients, atol=1e-8)
    assert first.coefficients["road::rail"] > 0.2


def test_units_and_order_do_not_matter(noisy, fit):
    pairs, regions = noisy
    pairs = pairs.assign(value=pairs["value"] * 1e-15, distance=pairs["distance"] * 1e3)
    regions = regions.assign(
        population=regions["population"] / 1e6, productivity=regions["productivity"] * 7
    )
    other = estimate(pairs.sample(frac=1, random_state=0), regions.iloc[::-1])
    np.testing.assert_allclose(other.summary().loc[TERMS], fit.summary().loc[TERMS], rtol=1e-6)


@pytest.mark.parametrize("regression", ["ols", "ppml"])
def test_errors_follow_the_whole_systems_response_to_each_row(noisy, regression):
    fit, poisson = estimate(*noisy, regression=regression), regression == "ppml"
    for row in (3, 57):
        step = 1e-3 * (np.arange(100) == row)
        up, down = (
            papers_solution(*noisy, weights=1 + s, poisson=poisson)[0] for s in (step, -step)
        )
        np.testing.assert_allclose(fit.influence.values[row, :2], (up - down) / 2e-3, rtol=2e-3)
    factor = 100 / 99 if poisson else 100 / 97
    np.testing.assert_allclose(fit.se**2, factor * (fit.influence.values**2).sum(axis=0))


def test_jackknife_is_near_that_of_leaving_each_cluster_out(noisy):
    pairs, regions = noisy
    with pytest.warns(hb.HatbandWarning, match="only 10 clusters"):
        fit = estimate(pairs, regions, cluster="origin", errors="jackknife")
    left = [
        estimate(pairs, regions, where=f"origin != '{r}'").coefficients
        for r in regions["region"][:10]
    ]
    exact = np.sqrt(0.9 * ((pd.DataFrame(left) - fit.coefficients) ** 2).sum())
    np.testing.assert_allclose(fit.se[TERMS], exact[TERMS], rtol=0.05)


def test_iid_errors_are_near_robust_ones_under_equal_variances():
    tables = world(north=10, south=30)
    np.testing.assert_allclose(estimate(*tables, errors="iid").se, estimate(*tables).se, rtol=0.1)


def test_dyadic_errors_join_the_rows_that_share_a_region():
    pairs, regions = world(north=10, south=20, unobserved=0)
    shock = pd.Series(np.random.default_rng(0).lognormal(0, 0.5, 30), regions["region"])
    pairs["value"] *= pairs["origin"].map(shock) * pairs["destination"].map(shock)
    fit = estimate(pairs, regions, errors="dyadic")
    ends = (pd.get_dummies(pairs["origin"]) | pd.get_dummies(pairs["destination"])).to_numpy(float)
    shares = fit.influence.values
    expected = 900 / 897 * 899 / 900 * 30 / 29 * shares.T @ (ends @ ends.T > 0) @ shares
    np.testing.assert_allclose(fit.covariance, expected, rtol=1e-6)


@pytest.mark.parametrize("regression", ["ols", "ppml"])
def test_each_bootstrap_draw_solves_the_reweighted_system(noisy, regression):
    fit = estimate(*noisy, uncertainty="bootstrap", replicates=30, regression=regression, seed=5)
    resampling = Resampling.of(build_design(FORMULA, noisy[0]))
    draws = fit.draw(40, seed=5)
    for number in (0, 17, 39):
        weights = resampling.weights(5, number)
        beta = papers_solution(*noisy, weights=weights, poisson=regression == "ppml")[0]
        np.testing.assert_allclose(draws.loc[number, TERMS], beta, atol=1e-8)
    pd.testing.assert_frame_equal(pickle.loads(pickle.dumps(fit)).draw(40, 5, workers=2), draws)


def test_each_draw_of_the_shape_gets_its_own_coefficients(noisy):
    prior = hb.LogNormal(3.6, 0.3)
    fit = estimate(*noisy, pareto_shape=prior, uncertainty="bootstrap", replicates=60)
    draws, resampling = fit.draw(60), Resampling.of(build_design(FORMULA, noisy[0]))
    for number in (draws["pareto_shape"].idxmin(), draws["pareto_shape"].idxmax()):
        k = draws.loc[number, "pareto_shape"]
        beta = papers_solution(*noisy, k=k, weights=resampling.weights(0, number))[0]
        np.testing.assert_allclose(draws.loc[number, TERMS], beta, atol=1e-8)
    np.testing.assert_allclose(draws["cost_border"], -draws["border"] / draws["pareto_shape"])


def test_normal_draws_with_an_uncertain_shape_centre_on_that_shapes_estimate(noisy):
    fit = estimate(*noisy, pareto_shape=hb.Uniform(1.5, 6), replicates=100)
    assert fit.uncertainty == "normal"
    draws = fit.draw(3000)
    for low, high in ((1.5, 1.8), (5.5, 6)):
        near = draws[draws["pareto_shape"].between(low, high)][TERMS]
        at = estimate(*noisy, pareto_shape=(low + high) / 2)
        assert (abs(near.mean() - at.coefficients[TERMS]) < 0.25 * at.se[TERMS]).all()
        np.testing.assert_allclose(near.std(), at.se[TERMS], rtol=0.25)


def test_own_distances(noisy):
    pairs, regions = noisy
    own = pairs["origin"] == pairs["destination"]
    blank = hb.Table(pairs.assign(distance=pairs["distance"].mask(own, 0))).derive(
        far="log(distance)"
    )
    nearest = pairs[~own].groupby("origin")["distance"].min().to_numpy() / 4
    for measure, inner in (
        ("nearest", nearest),
        ("area", 2 / 3 * np.sqrt(regions["area"] / np.pi)),
    ):
        by_hand = pairs.copy()
        by_hand.loc[own, "distance"] = np.asarray(inner)
        built = estimate(blank, regions, "value ~ far + border", own_distance=measure)
        np.testing.assert_allclose(built.coefficients, estimate(by_hand, regions).coefficients)
        assert built.data.derived == {"far": "log(distance)"}


@pytest.mark.parametrize("unit", [100, 1e-6])
def test_areas_in_another_unit_than_distances_get_a_warning(noisy, unit):
    pairs, regions = noisy
    assert not estimate(pairs, regions, own_distance="area").data.notes
    with pytest.warns(hb.HatbandWarning, match="in the square of the unit of 'distance'"):
        estimate(pairs, regions.assign(area=regions["area"] * unit), own_distance="area")


def test_zeros_are_dropped_aloud_or_get_a_dummy_or_stay_in_ppml():
    pairs, regions = world(zeros=0.1)
    count = int((pairs["value"] == 0).sum())
    with pytest.warns(hb.HatbandWarning, match=f"Left out {count} zero flows"):
        assert estimate(pairs, regions).n == 100 - count
    assert estimate(pairs, regions, regression="ppml").n == 100
    dummy = estimate(pairs, regions, zeros="dummy", own_flows=False)
    scaled = estimate(pairs.eval("value = value / 1e6"), regions, zeros="dummy", own_flows=False)
    assert dummy.n == 90
    np.testing.assert_allclose(scaled.coefficients[TERMS], dummy.coefficients[TERMS])
    assert (scaled.coefficients - dummy.coefficients)["zero_flow"] == pytest.approx(np.log(1e6))


def test_pairs_from_coordinates():
    regions = pd.DataFrame(
        {
            "region": ["B", "NA", "C"],
            "country": ["x", "x", "y"],
            "latitude": 0,
            "longitude": [0, 1, 4],
        }
    )
    flows = pd.DataFrame({"origin": ["NA"], "destination": ["C"], "value": [5.0]})
    table = hb.border.region_pairs(regions, flows=flows)
    found = table.frame.set_index(["origin", "destination"])
    np.testing.assert_allclose(found.loc["NA", "C"], [3 * 111.195, 1, 5], rtol=1e-5)
    np.testing.assert_allclose(found.loc["C", "C"], [3 * 111.195 / 4, 0, np.nan], rtol=1e-5)
    assert "no row for 8 pairs" in table.notes[0]
    with pytest.raises(hb.InputError, match="same coordinates"):
        hb.border.region_pairs(regions.assign(longitude=[0, 4, 4]))


def spoil(frame, row, **cells):
    frame = frame.copy()
    for column, value in cells.items():
        frame.loc[row, column] = value
    return frame


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            lambda p, r: (p.drop(index=2), r),
            r"lacks 1 row: \(origin N1, destination N2\).*every pair",
        ),
        (lambda p, r: (p, r.iloc[1:]), "row 1: this origin is not in"),
        (lambda p, r: (p, spoil(r, 3, population=0)), "column 'population', row 3.*positive"),
        (lambda p, r: (p, spoil(r, 3, productivity=np.nan)), "column 'productivity', row 3"),
        (lambda p, r: (spoil(p, 1, distance=0), r), "column 'distance', row 1.*own_distance"),
        (lambda p, r: (spoil(p, 144, distance=-5), r), "column 'distance', row 144"),
        (lambda p, r: (spoil(p, 143, border=np.nan), r), "column 'border', row 143.*every pair"),
        (lambda p, r: (spoil(p, 2, value=-1), r), "column 'value', row 2.*not negative"),
        (lambda p, r: (p.assign(value=0), r), "zero in every row"),
        (lambda p, r: (p.assign(border=0), r), "'border' cannot be estimated"),
        (lambda p, r: (pd.concat([p, p]), r), "already has a row"),
    ],
)
def test_bad_tables(noisy, change, message):
    with pytest.raises(hb.InputError, match=message):
        estimate(*change(*noisy))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "log(value) ~ border"}, "looks like a log"),
        ({"formula": FORMULA + " | origin"}, "stand in for fixed effects"),
        ({"formula": "value ~ border", "own_distance": "area"}, "does not use"),
        ({"pareto_shape": 0}, "positive number"),
        ({"pareto_shape": hb.Normal(3, 2)}, "can be zero or less"),
        ({"regression": "ppml", "zeros": "dummy"}, "separate"),
        ({"regression": "ppml", "errors": "iid"}, "unit of the flows"),
        (
            {
                "uncertainty": "bootstrap",
                "errors": "jackknife",
                "pareto_shape": hb.LogNormal(4, 0.1),
            },
            "its own errors",
        ),
        ({"own_distance": "areas"}, "Did you mean 'area'"),
        ({"start": {"bordr": 1}}, "Did you mean 'border'"),
        ({"max_iterations": 0}, "at least 1"),
    ],
)
def test_bad_options(noisy, options, message):
    with pytest.raises(hb.InputError, match=message):
        estimate(*noisy, **options)


def test_an_iteration_that_does_not_settle(noisy):
    with pytest.raises(hb.ComputationError, match=r"did not settle.*After 2 rounds.*border = "):
        estimate(*noisy, max_iterations=2)
    with pytest.raises(hb.ComputationError, match=r"did not settle.*no solution"):
        estimate(*noisy, start={"log(distance)": -1e4})


def test_shapes_that_do_not_settle_are_not_dropped_silently():
    tables = world(noise=0, north=6, south=14, unobserved=5)
    with pytest.raises(hb.ComputationError, match="over 1% of the draws of pareto_shape"):
        estimate(*tables, own_flows=False, pareto_shape=hb.LogNormal(3.6, 2), replicates=40)


def test_check_finds_a_bad_population_without_estimating(noisy, tmp_path):
    noisy[0].to_csv(tmp_path / "pairs.csv", index=False)
    spoil(noisy[1], 3, population=-1).to_csv(tmp_path / "regions.csv", index=False)
    (tmp_path / "study.toml").write_text(
        'data.pairs.path = "pairs.csv"\ndata.regions.path = "regions.csv"\n[estimate.system]\n'
        'method = "constrained_gravity"\ndata = "pairs"\nregions = "regions"\n'
        f'formula = "{FORMULA}"\npareto_shape = 3.6\n'
    )
    with pytest.raises(hb.InputError, match="column 'population'"):
        hb.check(tmp_path / "study.toml")


@pytest.mark.parametrize("regression", ["ols", "ppml"])
def test_the_dyadic_jackknife_is_near_refits_without_each_region(noisy, regression):
    fit = estimate(*noisy, regression=regression, errors="dyadic_jackknife")
    sample, problem = check_constrained_gravity(
        FORMULA, noisy[0], regions=noisy[1], pareto_shape=3.6, regression=regression
    )
    point = fit.coefficients[TERMS].to_numpy()
    whole = iterate(problem, 3.6, point)[0]
    changes = [
        point - iterate(problem, 3.6, point, np.where(gone, 1e-9, 1.0))[0].given
        for region in range(len(noisy[1]))
        if (gone := (problem.origin == region) | (problem.destination == region)).any()
    ]
    found = system_covariance(ErrorModel(sample.design, "dyadic_jackknife"), whole)
    squares = np.diag(found.freedom_by_term.contrasts.sums.squares)[:2]
    np.testing.assert_allclose(squares**0.5, np.linalg.norm(changes, axis=0), rtol=0.1)
    assert fit.freedom_by_term["cost_border"] == pytest.approx(found.freedom_by_term["border"])
    assert fit.se["cost_border"] == pytest.approx(found.matrix[1, 1] ** 0.5 / 3.6)
