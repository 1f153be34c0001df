import pickle

import numpy as np
import pandas as pd
import pytest
from linearmodels.iv import IV2SLS, IVGMM, IVLIML
from scipy import linalg, stats

import hatband as hb

TWO = "y ~ w | f + g | x1 + x2 ~ z1 + z2 + z3"
ONE = "y ~ w | f + g | x1 ~ z1 + z2 + z3"


def sample(seed=0, rows=600, strength=1.0, invalid=0.0):
    random = np.random.default_rng(seed)
    frame = pd.DataFrame(random.normal(size=(rows, 5)), columns=["w", "z1", "z2", "z3", "u"])
    for name, count in {"f": 12, "g": 5, "c": 40, "d": 35}.items():
        frame[name] = random.integers(count, size=rows)
    frame["u"] *= np.exp(0.3 * frame.z1)
    frame["mass"] = random.uniform(0.2, 3, rows)
    frame["x1"] = strength * (frame.z1 + 0.5 * frame.z2) + frame.u + random.normal(size=rows)
    frame["x2"] = 0.5 * (frame.z3 - frame.z2) + 0.1 * frame.f + random.normal(size=rows)
    frame["y"] = 2 * frame.x1 + frame.w + 0.3 * frame.f + frame.u + invalid * frame.z3
    return frame


@pytest.fixture(scope="module")
def data():
    return sample()


def controls(frame):
    dummies = pd.get_dummies(frame[["f", "g"]].astype(str), drop_first=True, dtype=float)
    return dummies.assign(one=1.0, w=frame.w)


def with_dummies(model, frame, endogenous=("x1", "x2"), **options):
    return model(
        frame.y, controls(frame), frame[list(endogenous)], frame[["z1", "z2", "z3"]], **options
    )


def net(frame, *names):
    columns, exogenous = frame[list(names)].to_numpy(), controls(frame).to_numpy()
    return columns - exogenous @ np.linalg.lstsq(exogenous, columns)[0]


@pytest.mark.parametrize("errors", ["iid", "robust", "clustered"])
@pytest.mark.parametrize(("estimator", "model"), [("2sls", IV2SLS), ("liml", IVLIML)])
@pytest.mark.parametrize("weights", [None, "mass"])
def test_absorbing_equals_dummies_with_their_degrees_of_freedom(
    data, estimator, model, errors, weights
):
    ours = {"cluster": "c"} if errors == "clustered" else {"errors": errors}
    theirs = {"clusters": data.c} if errors == "clustered" else {}
    fit = hb.iv(TWO, data, estimator=estimator, weights=weights, **ours)
    peer = with_dummies(model, data, weights=weights and data[weights]).fit(
        cov_type=errors.replace("iid", "unadjusted"), debiased=True, **theirs
    )
    assert fit.coefficients.to_numpy() == pytest.approx(peer.params[fit.terms], rel=1e-8)
    assert fit.se.to_numpy() == pytest.approx(peer.std_errors[fit.terms], rel=1e-7)
    assert fit.fitted.to_numpy() == pytest.approx(peer.fitted_values.iloc[:, 0], abs=1e-7)


@pytest.mark.parametrize("cluster", [None, "c"])
def test_gmm_and_hansen_j(data, cluster):
    fit = hb.iv("y ~ w | x1 + x2 ~ z1 + z2 + z3", data, estimator="gmm", cluster=cluster)
    kind, keys = ("clustered", {"clusters": data.c}) if cluster else ("robust", {})
    exogenous = data[["w"]].assign(Intercept=1.0)
    model = IVGMM(
        data.y, exogenous, data[["x1", "x2"]], data[["z1", "z2", "z3"]], weight_type=kind, **keys
    )
    peer = model.fit(cov_type=kind, debiased=True, **keys)
    assert fit.coefficients.to_numpy() == pytest.approx(peer.params[fit.terms], rel=1e-8)
    assert fit.se.to_numpy() == pytest.approx(peer.std_errors[fit.terms], rel=1e-7)
    assert fit.statistics["Hansen J"] == pytest.approx(peer.j_stat.stat)
    assert fit.statistics["Over-identification p"] == pytest.approx(peer.j_stat.pval)


def test_sargan_is_n_times_r_squared(data):
    fit = hb.iv("y ~ w + i(f) + i(g) | x1 + x2 ~ z1 + z2 + z3", data, errors="iid")
    assert fit.statistics["Sargan"] == pytest.approx(with_dummies(IV2SLS, data).fit().sargan.stat)


def test_effects_nested_in_clusters_cost_no_degrees_of_freedom(data):
    fit = hb.iv("y ~ w | c | x1 ~ z1 + z2", data, cluster="c")
    within = data - data.groupby("c").transform("mean")
    model = IV2SLS(within.y, within[["w"]].assign(one=1.0), within.x1, within[["z1", "z2"]])
    peer = model.fit(cov_type="clustered", clusters=data.c, debiased=True)
    assert fit.se.to_numpy() == pytest.approx(peer.std_errors[fit.terms], rel=1e-7)
    assert fit.degrees_of_freedom == 39


def test_iid_kleibergen_paap_is_cragg_donald(data):
    x, z = net(data, "x1", "x2"), net(data, "z1", "z2", "z3")
    fitted = z @ np.linalg.lstsq(z, x)[0]
    noise = (x - fitted).T @ (x - fitted) / (len(data) - controls(data).shape[1] - 3)
    expected = linalg.eigvalsh(fitted.T @ fitted, noise)[0] / 3
    assert hb.iv(TWO, data, errors="iid").statistics["Kleibergen-Paap F"] == pytest.approx(expected)


def test_robust_kleibergen_paap_follows_the_paper(data):
    x, z = net(data, "x1", "x2"), net(data, "z1", "z2", "z3")
    x, z = (each @ linalg.inv(linalg.sqrtm(each.T @ each)) for each in (x, z))
    theta = z.T @ x
    scores = np.hstack([z * column[:, None] for column in (x - z @ theta).T])
    u, _, vt = np.linalg.svd(theta)
    a = u[:, 1:] @ linalg.inv(u[1:, 1:]) @ linalg.sqrtm(u[1:, 1:] @ u[1:, 1:].T)
    picks = np.kron(vt[1:], a.T)
    least = picks @ theta.T.ravel()
    statistic = least @ np.linalg.solve(picks @ scores.T @ scores @ picks.T, least)
    expected = statistic / 3 * (len(data) - controls(data).shape[1] - 3) / len(data)
    assert hb.iv(TWO, data).statistics["Kleibergen-Paap F"] == pytest.approx(expected)


@pytest.mark.parametrize(
    "options", [{}, {"cluster": ["c", "d"]}, {"cluster": "c", "errors": "jackknife"}]
)
def test_the_first_stage_has_the_errors_of_the_second(data, options):
    fit = hb.iv(ONE, data, **options)
    first = hb.ols("x1 ~ z1 + z2 + z3 + w | f + g", data, **options)
    slopes, variance = first.coefficients[:3].to_numpy(), first.covariance.to_numpy()[:3, :3]
    cross = (z := net(data, "z1", "z2", "z3")).T @ z
    shown = fit.details["first_stage"]
    assert shown["value"].to_numpy() == pytest.approx(slopes)
    assert shown["se"].to_numpy() == pytest.approx(first.se[:3])
    effective = slopes @ cross @ slopes / np.trace(variance @ cross)
    assert fit.statistics["Effective F"] == pytest.approx(effective)
    wald = slopes @ np.linalg.solve(variance, slopes)
    assert fit.statistics["Kleibergen-Paap F"] == pytest.approx(wald / 3)


def test_several_regressors_under_two_way_clusters_have_an_f(data):
    assert 10 < hb.iv(TWO, data, cluster=["c", "d"]).statistics["Kleibergen-Paap F"] < 200


def test_the_jackknife_is_close_to_refitting_without_each_cluster(data):
    fit = hb.iv(ONE, data, cluster="g", errors="jackknife")
    refits = np.array([hb.iv(ONE, data[data.g != g]).coefficients for g in range(5)])
    exact = np.sqrt(4 / 5 * ((refits - fit.coefficients.to_numpy()) ** 2).sum(axis=0))
    assert fit.se.to_numpy() == pytest.approx(exact, rel=0.1)


def test_units_and_row_order_do_not_matter(data):
    options = {"estimator": "gmm", "cluster": "c", "interval": "anderson_rubin"}
    fit = hb.iv(ONE, data, **options)
    other = data.assign(y=data.y * 1e-12, x1=data.x1 * 1e9, z1=data.z1 * 1e15 + 1e17)[::-1]
    scaled = hb.iv(ONE, other, **options)
    assert scaled.summary().loc["x1"][:4].to_numpy() * 1e21 == pytest.approx(
        fit.summary().loc["x1"][:4]
    )
    assert scaled.statistics == pytest.approx(fit.statistics)


def inside(pieces, value):
    return any(low <= value <= high for low, high in pieces)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("strength", [0.0, 0.1, 1.0])
def test_the_set_is_where_the_instruments_fail_to_explain_the_error(seed, strength):
    frame = sample(seed, strength=strength)
    pieces = hb.iv(ONE, frame, interval="anderson_rubin").intervals["x1"]
    z, (x, y) = np.linalg.qr(net(frame, "z1", "z2", "z3"))[0], net(frame, "x1", "y").T
    freedom = len(frame) - controls(frame).shape[1] - 3

    def p(beta):
        slopes = z.T @ (y - beta * x)
        scores = z * (y - beta * x - z @ slopes)[:, None]
        wald = slopes @ np.linalg.solve(scores.T @ scores, slopes) * freedom / len(frame)
        return stats.f.sf(wald / 3, 3, freedom)

    for beta in 2 + np.sinh(np.linspace(-9, 9, 61)):
        assert inside(pieces, beta) == (p(beta) >= 0.05)
    for end in np.ravel(pieces)[np.isfinite(np.ravel(pieces))]:
        assert p(end) == pytest.approx(0.05)


def test_odd_sets_are_shown_as_they_are():
    shapes = {}
    for seed in range(12):
        fit = hb.iv("y ~ w | x1 ~ z1", sample(seed, strength=0.08), interval="anderson_rubin")
        pieces = fit.intervals["x1"]
        shapes[len(pieces), bool(np.isinf(pieces).any())] = " ".join(fit.caveats)
    assert "is unbounded: -inf to inf" in shapes[1, True]
    assert "is split and unbounded" in shapes[2, True]
    empty = hb.iv(ONE, sample(invalid=1), interval="anderson_rubin")
    assert empty.intervals["x1"] == ()
    assert "is empty" in empty.caveats[-1]
    assert "over-identification test rejects" in empty.warnings[-1]
    assert empty.summary().loc["x1", ["low", "high"]].isna().all()


def test_projected_sets_match_the_quadric_of_dufour_and_taamouti(data):
    fit = hb.iv(TWO, data, errors="iid", interval="anderson_rubin")
    z, both = np.linalg.qr(net(data, "z1", "z2", "z3"))[0], net(data, "x1", "x2", "y")
    freedom, explained = len(data) - controls(data).shape[1] - 3, both.T @ z @ z.T @ both
    form = explained - 3 * stats.f.ppf(0.95, 3, freedom) / freedom * (both.T @ both - explained)
    centre = np.linalg.solve(form[:2, :2], form[:2, 2])
    reach = np.sqrt((centre @ form[:2, 2] - form[2, 2]) * np.diag(np.linalg.inv(form[:2, :2])))
    found = np.array([fit.intervals["x1"][0], fit.intervals["x2"][0]])
    assert found == pytest.approx(np.c_[centre - reach, centre + reach], abs=1e-6)


def test_only_a_weak_first_stage_warns(data):
    assert not [text for text in hb.iv(ONE, data).caveats if "Weak" in text]
    with pytest.warns(hb.HatbandWarning, match=r"Weak first stage for x1.*critical value of 23\.1"):
        weak = hb.iv("y ~ w | x1 ~ z1", sample(strength=0.15))
    assert "anderson_rubin" in weak.caveats[-1]


def test_too_few_clusters_give_no_f_and_no_set(data):
    frame = data.assign(half=data.c % 2)
    assert hb.iv(ONE, frame, cluster="half").statistics["Kleibergen-Paap F"] == "too few clusters"
    with pytest.raises(hb.InputError, match="needs more clusters"):
        hb.iv(ONE, frame, cluster="half", interval="anderson_rubin")
    with pytest.raises(hb.ComputationError, match="GMM cannot weight"):
        hb.iv(ONE, frame, cluster="half", estimator="gmm")


def test_the_bootstrap_agrees_with_the_sandwich_and_pickles(data):
    fit = hb.iv(ONE, data, cluster="c", uncertainty="bootstrap", replicates=200, workers=1)
    assert fit.se.to_numpy() == pytest.approx(hb.iv(ONE, data, cluster="c").se, rel=0.2)
    again = pickle.loads(pickle.dumps(fit))
    assert again.draw(30, seed=1, workers=2).equals(fit.draw(30, seed=1, workers=1))


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ w | x1 + x2 ~ z1", {}, r"Too few instruments: 1 instrument \(z1\).*\(x1, x2\)"),
        ("y ~ w | f + g | x1 ~ sqrt(f)", {}, r"instrument 'sqrt\(f\)'.*fixed effects f\."),
        ("y ~ w | f + g | x1 ~ z1 + g", {}, "instrument 'g'.*absorbed by the fixed effects g"),
        ("y ~ w | x1 ~ I(2 * w)", {}, "instrument .* collinear with w"),
        ("y ~ w | f | sqrt(f) ~ z1", {}, r"endogenous regressor 'sqrt\(f\)'.*absorbed"),
        ("y ~ w | x1 ~ I(twin + w)", {}, "reproduce 'x1' exactly"),
        ("I(2 * x1) ~ w | x1 ~ z1", {}, "nothing to estimate"),
        ("y ~ w | f", {}, "names no instrument"),
        (ONE, {"estimator": "lmil"}, "Did you mean 'liml'"),
        (ONE, {"errors": "iid", "cluster": "c"}, "iid"),
        (ONE, {"refit_probit": True}, "refit_probit would be ignored"),
        (ONE, {"refit_probit": True, "uncertainty": "bootstrap"}, "needs an instrument made from"),
        (ONE, {"priors": {"x1": hb.Normal(0, 1)}}, "priors would be ignored"),
        ("y ~ w | x1 ~ z1", {"cluster": "one"}, "need more clusters"),
    ],
)
def test_errors_name_the_cause(data, formula, options, message):
    with pytest.raises(hb.InputError, match=message):
        hb.iv(formula, data.assign(twin=data.x1, one=1), **options)


def test_an_instrument_that_explains_nothing_is_refused():
    frame = pd.DataFrame({"x": [1, 1, 2, 2] * 5, "z": [0, 1] * 10, "y": np.sin(np.arange(20))})
    with pytest.raises(hb.ComputationError, match="explain none"):
        hb.iv("y ~ 1 | x ~ z", frame)


def test_published_estimates(shared):
    taxes = hb.iv(
        "log(packs) ~ log(income / population / cpi) "
        "| log(price / cpi) ~ I((taxs - tax) / cpi) + I(tax / cpi)",
        hb.read(shared / "data/demand/cigarettes.csv"),
        where="year == 1995",
    )
    assert taxes.summary().iloc[-1, :2].to_numpy() == pytest.approx([-1.27742, 0.24961], abs=1e-5)
    regions = " + ".join(f"reg66{number}" for number in range(1, 9))
    card = hb.iv(
        f"lwage ~ exper + expersq + black + south + smsa + smsa66 + {regions} | educ ~ nearc4",
        hb.read(shared / "data/demand/card.csv"),
        errors="iid",
        interval="anderson_rubin",
    )
    assert card.intervals["educ"][0] == pytest.approx((0.0248048, 0.2848236), abs=1e-6)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y ~ w + x1:w | x1 ~ z1", "control 'x1:w' is built on .* 'x1'.*give it an instrument"),
        ("y ~ x1^2 | x1 ~ z1", "control .* is built on"),
        ("y ~ i(g, x1, ref=0) | x1 ~ z1", "control .* is built on"),
        ("y ~ I(w * log(mass)) | log(mass) ~ z1", "control .* is built on"),
        ("y ~ w | x1 ~ z1 + w:x1", "instrument 'w:x1' is built on .* an instrument instead"),
    ],
)
def test_a_term_built_on_an_endogenous_regressor_is_refused(data, formula, message):
    with pytest.raises(hb.InputError, match=message):
        hb.iv(formula, data)


def test_instrumented_interactions_and_shared_deflators_are_allowed(data):
    fit = hb.iv("y ~ w | f | x1 + x1:w ~ z1 + z1:w", data)
    assert fit.coefficients[["x1", "x1:w"]].to_list() == pytest.approx([2, 0], abs=0.2)
    assert hb.iv("y ~ log(mass) | I(x1 / mass) ~ I(z1 / mass)", data).n == len(data)


def test_anderson_rubin_keeps_the_percentile_intervals_of_controls(data):
    options = {"uncertainty": "bootstrap", "replicates": 100, "workers": 1}
    both = hb.iv(ONE, data, interval="anderson_rubin", **options)
    alone = hb.iv(ONE, data, interval="anderson_rubin")
    assert both.intervals["w"] == hb.iv(ONE, data, **options).intervals["w"]
    assert both.intervals["x1"] == alone.intervals["x1"]
    assert both.interval_name == "Anderson-Rubin (controls: bootstrap percentile)"
    assert alone.interval_name == "Anderson-Rubin"
