import itertools

import numpy as np
import pandas as pd
import pytest

import hatband as hb

EFFECTS = " | origin^year + destination^year + origin^destination"
FORMULA, PAIR, YEARS = "trade ~ rta" + EFFECTS, "origin^destination", (2000, 2002, 2004, 2006)


def truth(entry, year):
    return np.where(year >= entry, 0.2 + 0.1 * (year - entry) + 0.3 * (entry == 2004), 0.0)


def panel(noise=0.0, trend=0.0, size=10):
    """Simulated flows, with agreements from 2004 and 2006 whose effects grow and differ."""
    random, names = np.random.default_rng(0), [f"R{k}" for k in range(size)]
    keys = itertools.product(names, names, YEARS)
    rows = pd.DataFrame(keys, columns=["origin", "destination", "year"])
    entry = random.choice([2004, 2006, 9999], (size, size), p=[0.25, 0.2, 0.55])
    np.fill_diagonal(entry, 9999)
    rows["entry"] = entry.repeat(4)
    rows["rta"] = (rows["year"] >= rows["entry"]).astype(int)
    shapes = [(size, size, 1), (size, 1, 4), (1, size, 4)]
    logs = sum(random.normal(0, 0.4, shape) for shape in shapes).ravel()
    logs += truth(rows["entry"], rows["year"]) + random.normal(0, noise, len(rows))
    rows["other"] = random.normal(size=len(rows))
    return rows.assign(trade=np.exp(logs + trend * (rows["year"] - 2000) * (rows["entry"] < 9999)))


def fit(data, formula=FORMULA, **options):
    return hb.staggered(formula, data, treatment="rta", **{"cluster": PAIR} | options)


@pytest.fixture(scope="module")
def noisy():
    return fit(panel(0.1))


def test_it_recovers_each_effect_and_averages_them_by_rows():
    data = panel(1e-9)
    found = fit(
        data.assign(trade=data["trade"] * 2 ** data["other"]), "trade ~ other + rta" + EFFECTS
    )
    treated = data.query("rta == 1").assign(effect=lambda t: truth(t["entry"], t["year"]))
    expected = {
        "rta": treated["effect"].mean(),
        "rta::0": treated.query("year == entry")["effect"].mean(),
        "rta::2": 0.7,
        "other": np.log(2),
        "rta::2004::2004": 0.5,
        "rta::2004::2006": 0.7,
        "rta::2006::2006": 0.2,
    }
    assert found.terms == list(expected)
    assert found.coefficients.to_dict() == pytest.approx(expected, abs=1e-7)


@pytest.mark.parametrize("errors", ["robust", "jackknife", "dyadic_jackknife"])
def test_the_mean_has_the_error_of_a_fit_in_which_it_is_one_coefficient(errors):
    data = panel(0.1)
    cells = [
        data.eval(f"entry == {g} and year == {t}") * 1.0
        for g, t in [(2004, 2004), (2004, 2006), (2006, 2006)]
    ]
    apart = {f"d{k}": cells[k] - cells[0] * cells[k].sum() / cells[0].sum() for k in (1, 2)}
    by_hand = hb.ppml(
        "trade ~ rta + d1 + d2" + EFFECTS, data.assign(**apart), cluster=PAIR, errors=errors
    )
    found = fit(data, errors=errors)
    pd.testing.assert_series_equal(
        found.summary().loc["rta"][:4], by_hand.summary().loc["rta"][:4], rtol=1e-5
    )


def test_a_small_cohort_around_one_region_does_not_take_the_means_degrees_of_freedom():
    data = panel(0.1, size=14)
    data.loc[data.eval("origin == 'R0' and destination == 'R1'"), "rta"] = [0, 1, 1, 1]
    found = fit(data, errors="dyadic_jackknife")
    assert found.freedom_by_term["rta::2002::2004"] == 1
    assert found.freedom_by_term["rta"] > 4
    assert "'rta::2002::2004'" in found.caveats[0]


def test_draws_of_the_mean_are_the_mean_of_the_cells_draws(noisy):
    data = panel(0.1)
    rows = data.query("rta == 1").groupby(["entry", "year"]).size().to_numpy()
    resampled = fit(data, uncertainty="bootstrap", replicates=20)
    for each in (noisy, resampled, fit(data, errors="dyadic")):
        draws = each.draw(5, workers=1)
        assert draws["rta"].std() > 0
        np.testing.assert_allclose(draws["rta"], draws.iloc[:, 3:] @ rows / rows.sum(), atol=1e-7)


def test_an_earlier_trend_is_measured_and_reported(noisy):
    found = fit(panel(0.002, trend=0.05))
    study = found.details["event_study"].set_index("age")["value"]
    assert study.index.tolist() == [-6, -4, 0, 2]
    assert study[[-6, -4]].tolist() == pytest.approx([-0.2, -0.1], abs=0.005)
    assert any("already on another path" in text for text in found.warnings)
    assert noisy.statistics["Earlier trends, p"] > 0.05
    assert not noisy.warnings
    assert (
        "could not be tested" in fit(panel(0.1).query("year > 2000 and entry != 2006")).warnings[0]
    )


def test_pairs_without_a_before_and_after_are_left_out_and_listed():
    data = panel(0.1)
    always, ends = (data.eval(f"origin == 'R0' and destination == '{d}'") for d in ("R1", "R2"))
    data.loc[always, "rta"], data.loc[ends, "rta"] = 1, [0, 1, 1, 0]
    found = fit(data)
    assert set(found.dropped["row"]) == set(data.index[always | ends])
    assert sum("Left out 4 rows of 1 pair" in text for text in found.warnings) == 2
    pd.testing.assert_series_equal(found.coefficients, fit(data[~always & ~ends]).coefficients)


def test_a_period_with_nothing_to_compare_is_left_out_of_the_means():
    found = fit(panel(1e-9, size=14).query("entry < 9999"))
    assert found.coefficients.to_dict() == pytest.approx(
        dict.fromkeys(["rta", "rta::0", "rta::2004::2004"], 0.5), abs=1e-6
    )
    assert any("no row without one compares" in text for text in found.warnings)


@pytest.mark.parametrize(
    ("formula", "columns", "message"),
    [
        ("trade ~ other" + EFFECTS, {}, "must be a term of the formula"),
        ("trade ~ rta + rta:other" + EFFECTS, {}, "is made from 'rta'"),
        ("trade ~ rta | origin^year + destination^year", {}, "fixed effect for the pair"),
        (FORMULA, {"rta": 0.5}, "must be 0 or 1"),
        (FORMULA, {"rta": 0}, "goes from 0 to 1"),
        (FORMULA, {"rta_age": 3}, "Rename that column"),
    ],
)
def test_what_cannot_be_estimated_is_refused(formula, columns, message):
    with pytest.raises(hb.InputError, match=message):
        fit(panel().assign(**columns), formula)


@pytest.mark.parametrize(
    ("entry", "change", "gained", "lost"),
    [
        (2004, {"rta": 0}, None, "rta::2004::2006"),
        (2006, {"rta_age": 2}, "rta::2", "rta::2006::2006"),
        (9999, {"rta": 1, "rta_age": 0}, "rta::0", None),
        (9999, {"rta": 1}, "rta", None),
    ],
)
def test_a_scenario_takes_the_pairs_own_effect_or_the_mean(noisy, entry, change, gained, lost):
    data = panel(0.1)
    pair = data.query(f"entry == {entry} and origin != destination").iloc[0]
    rows = pair[["origin", "destination"]].to_dict()
    effect = noisy.coefficients.get(gained, 0) - noisy.coefficients.get(lost, 0)
    changes = {
        "agreement": hb.Change(set=change, **rows),
        "cost": hb.Change(scale={"trade_cost": float(np.exp(-effect / 4))}, **rows),
    }
    model = hb.Armington(data, period=2006, trade_costs=noisy)
    found = hb.counterfactual(model, changes, trade_elasticity=4, draws=0)
    assert not [text for text in found.warnings if "Nothing changes" in text]
    points = found.frame.groupby("scenario")["point"].apply(list)
    assert points["agreement"] == pytest.approx(points["cost"], abs=1e-8)
    with pytest.raises(hb.InputError, match="rta_age must be one of 0, 2"):
        hb.counterfactual(model, hb.Change(set={"rta": 1, "rta_age": 1}), trade_elasticity=4)


def test_tables_leave_out_the_cells_unless_asked_and_the_chart_has_every_age(noisy):
    assert "2004" not in str(hb.table(noisy)) + repr(noisy)
    assert "2004" in str(hb.table(noisy, terms=["rta::2004::2006"]))
    (ax,) = hb.plots.event_study(noisy).axes
    assert [x for line in ax.lines[:2] for x in line.get_xdata()] == [-6, -4, 0, 2]


def test_a_study_checks_runs_and_draws_the_event_study(tmp_path):
    panel(0.1).to_csv(tmp_path / "flows.csv", index=False)
    (tmp_path / "study.toml").write_text(f"""
        draws = 50
        data.flows.path = "flows.csv"
        model = {{ kind = "armington", flows = "flows", period = 2006, trade_costs = "deals" }}
        [estimate.deals]
        method = "staggered"
        data = "flows"
        formula = "{FORMULA}"
        treatment = "rta"
        [parameters]
        trade_elasticity = 4
        [[scenario.new]]
        set = {{ rta = 1, rta_age = 2 }}
        between = ["R0", "R1", "R2"]
    """)
    result = hb.run(tmp_path / "study.toml", out=tmp_path / "out", workers=1)
    assert (result.effects.query("outcome == 'welfare'").eval("low < high")).all()
    assert "Line chart by time since entry" in (tmp_path / "out" / "report.html").read_text("utf-8")
