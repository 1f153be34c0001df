import numpy as np
import pytest
from numpy.testing import assert_allclose

import hatband as hb

pytestmark = pytest.mark.filterwarnings("ignore")
FRAME = hb.simulate_world(regions=7, periods=3).frame.assign(
    pair=lambda f: f.origin + f.destination
)
FRAME = FRAME.set_axis(FRAME.index[::-1] + 500).assign(
    z=lambda f: f.tariff + np.sin(f.distance) / 99
)
FRAME.loc[510, "tariff"] = np.nan
TERMS = "agreement + log(distance) + log1p(tariff) + i(year, agreement, ref=2001)"
THEIRS = "agreement + np.log(distance) + np.log1p(tariff) + i(year, agreement, ref=2001)"
CHANGE = hb.Change(set={"agreement": 0}, scale={"distance": 0.9}, between=["Alder", "Ash"])


def welfare(fit):
    model = hb.Armington(FRAME.drop(columns="tariff"), period=2003)
    effects = hb.counterfactual(model, CHANGE, trade_costs=fit, trade_elasticity=4, draws=0)
    assert not [text for text in effects.warnings if "natural log" in text or "no fixed" in text]
    return effects.frame.point


def same(adopted, ours, errors=True):
    terms = [term for term in ours.terms if term != "Intercept"]
    assert_allclose(adopted.coefficients[terms], ours.coefficients[terms], 1e-4)
    if errors:
        assert_allclose(adopted.summary().loc[terms], ours.summary().loc[terms], 1e-3, 1e-8)
    assert adopted.in_logs and adopted.n == ours.n
    assert_allclose(welfare(adopted), welfare(ours), 1e-3, 1e-6)


def test_pyfixest_fits_are_adopted():
    import pyfixest as pf

    effects, options = " | origin^year + destination", {"vcov": {"CRV1": "pair"}}
    poisson = pf.fepois(f"trade ~ {THEIRS}{effects}", FRAME, ssc=pf.ssc(k_adj=False), **options)
    ours = hb.ppml(f"trade ~ {TERMS}{effects}", FRAME, cluster="pair")
    same(hb.adopt(poisson), ours)
    assert list(hb.adopt(poisson, FRAME).dropped["row"]) == [510]
    assert_allclose(hb.adopt(poisson, FRAME).fitted[ours.fitted.index], ours.fitted, 1e-3)
    linear = pf.feols(f"np.log(trade) ~ {THEIRS}{effects}", FRAME, **options)
    same(hb.adopt(linear, FRAME), hb.ols(f"log(trade) ~ {TERMS}{effects}", FRAME, cluster="pair"))
    assert "log(distance)" in repr(hb.table({"theirs": hb.adopt(linear), "ours": ours}))
    with pytest.raises(hb.InputError, match="very DataFrame"):
        hb.adopt(linear, FRAME.sort_values("trade"))


def test_statsmodels_fits_are_adopted():
    import statsmodels.api as sm
    import statsmodels.formula.api as smf

    right = " ~ C(year):agreement + np.log(distance) + I(distance > 301) + origin + destination"
    ours = "trade ~ i(year):agreement + log(distance) + I(distance > 301) | origin + destination"
    for method, family in ((hb.ppml, sm.families.Poisson), (hb.gamma, sm.families.Gamma)):
        fit = smf.glm("trade" + right, FRAME, family=family(sm.families.links.Log())).fit(tol=1e-13)
        same(hb.adopt(fit), method(ours, FRAME), errors=False)
    plain = sm.OLS(FRAME.trade.to_numpy(), sm.add_constant(FRAME.z.fillna(0).to_numpy())).fit()
    assert_allclose(hb.adopt(plain).summary()[["low", "high"]], plain.conf_int())
    odd = hb.adopt(smf.ols("np.log10(trade) ~ center(distance)", FRAME).fit())
    assert odd.in_logs is False and "'center(distance)'" in odd.caveats[0]
    with pytest.raises(hb.ComputationError, match="did not converge"):
        hb.adopt(smf.poisson("trade ~ distance", FRAME).fit(maxiter=1, disp=0))
    with pytest.raises(hb.InputError, match="Call fit"):
        hb.adopt(smf.ols("trade ~ distance", FRAME))


def test_linearmodels_fits_are_adopted():
    import linearmodels as lm

    formula = "np.log(trade) ~ agreement + np.log(distance) + TimeEffects"
    panel = FRAME.set_index(["pair", "year"])
    ours = hb.ols("log(trade) ~ agreement + log(distance) | year", FRAME, errors="iid")
    same(hb.adopt(lm.PanelOLS.from_formula(formula, panel).fit(), panel), ours)
    logs = FRAME.assign(y=np.log(FRAME.trade), far=np.log(FRAME.distance))
    absorb = logs[["year"]].astype("category")
    absorbed = hb.adopt(
        lm.AbsorbingLS(logs.y, logs[["agreement", "far"]], absorb=absorb).fit(), logs
    )
    assert absorbed.in_logs and absorbed.fixed_effects == ours.fixed_effects
    fit = lm.IV2SLS.from_formula("np.log(trade) ~ 1 + [tariff ~ z]", FRAME).fit(debiased=True)
    adopted = hb.adopt(fit, FRAME)
    assert_allclose(adopted.summary(), hb.iv("log(trade) ~ 1 | tariff ~ z", FRAME).summary(), 1e-6)
    assert adopted.method == "2SLS" and adopted.expressions == {"tariff": "tariff"}


@pytest.mark.parametrize(
    ("method", "formula", "options"),
    [
        (hb.ppml, f"trade ~ {TERMS} | origin^year", {"cluster": "pair", "offset": "z"}),
        (hb.ppml, "trade ~ log(distance)", {"weights": "distance"}),
        (hb.ols, "log(trade) ~ agreement | pair + year", {"cluster": "pair"}),
        (hb.ols, "log(trade) ~ agreement", {"errors": "iid"}),
        (hb.iv, "log(trade) ~ agreement | origin | tariff ~ z", {}),
    ],
)
def test_pyfixest_as_the_engine_gives_the_same_numbers(method, formula, options):
    ours, theirs = (method(formula, FRAME, engine=e, **options) for e in ("hatband", "pyfixest"))
    assert_allclose(theirs.summary(), ours.summary(), 1e-4, 1e-10)
    assert "pyfixest" in theirs.statistics["Engine"] and theirs.warnings == ours.warnings


def test_the_engines_numbers_are_reported_and_a_gap_is_named(monkeypatch):
    found = (np.array([9.0]), np.eye(1))
    monkeypatch.setattr("hatband.estimation.ecosystem.engine._fit", lambda *_: found)
    fit = hb.ppml("trade ~ agreement | origin", FRAME, engine="pyfixest")
    assert fit.coefficients.iloc[0] == 9 and "differ from hatband's" in fit.warnings[-1]
    with pytest.raises(hb.InputError, match="cannot be used with errors"):
        hb.ppml("trade ~ agreement", FRAME, engine="pyfixest", errors="jackknife")
