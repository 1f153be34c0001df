import hashlib
import json
import os

import numpy as np
import pandas as pd
import pytest

import hatband as hb
from hatband._cli import main

PRIOR = '{ prior = "lognormal", median = 4, sigma = 0.2 }'


def test_a_study_gives_what_the_python_calls_give(small_study, tmp_path):
    result, data = hb.run(small_study()), hb.read(tmp_path / "trade.csv")
    fit = hb.ppml(result.fits["gravity"].formula, data, cluster="origin^destination")
    effects = hb.counterfactual(
        hb.Armington(data, period=2003),
        {"exit": hb.Change(set={"agreement": 0}, between=["Alder", "Ash"])},
        estimates={"gravity": fit},
        trade_costs=fit,
        trade_elasticity=hb.LogNormal(4, 0.2),
        draws=300,
    )
    pd.testing.assert_frame_equal(result.effects, effects.frame)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["study.toml", "trade.csv"]
    assert not os.listdir(os.environ["HATBAND_CACHE"])  # noqa: PTH208


@pytest.mark.versions
def test_the_output_files_hold_the_result(small_study, tmp_path):
    import arviz

    more = '[output]\nbilateral = true\n[groups]\nbloc = ["Alder", "Ash"]\n'
    path = small_study(
        ('data = "trade"', 'data = "trade"\nwhere = "origin != destination"'), more=more
    )
    result, out = hb.run(path, tmp_path / "out", seed=5), tmp_path / "out"
    effects = pd.read_csv(out / "effects.csv")
    assert (
        ",".join(effects.columns[:9]) == "scenario,outcome,region,sector,point,low,high,unit,band"
    )
    np.testing.assert_allclose(effects["low"], result.effects["low"], rtol=1e-13)
    assert "bloc" in set(effects["region"])
    estimates = pd.read_csv(out / "estimates.csv")
    assert ",".join(estimates.columns[:7]) == "estimate,term,value,se,low,high,n"
    assert repr(float(result.estimates["value"][0])) in (out / "estimates.csv").read_text()
    dropped = pd.read_csv(out / "dropped.csv")
    assert len(dropped) + estimates["n"][0] == 8 * 8 * 3
    assert (dropped["origin"] == dropped["destination"]).all()
    assert len(pd.read_csv(out / "bilateral.csv")) == 2 * 64
    stored = arviz.from_netcdf(out / "draws.nc").posterior
    np.testing.assert_array_equal(stored["welfare"][0], result.draws["welfare"])
    assert list(stored["region"].values[:2]) == ["Alder", "Ash"]
    record = json.loads((out / "run.json").read_text())
    assert (record["format"], record["seed"], record["solver"]["exit"]["failed"]) == (1, 5, 0)
    digest = hashlib.sha256((tmp_path / "trade.csv").read_bytes()).hexdigest()
    assert record["inputs"]["trade.csv"] == digest


def test_points_only(small_study, tmp_path):
    result = hb.run(small_study(), tmp_path / "out", draws=0)
    assert result.effects["low"].isna().all()
    assert result.effects["point"].equals(hb.run(small_study()).effects["point"])


def test_a_study_may_only_estimate_or_only_simulate(small_study, tmp_path):
    text = small_study().read_text()
    (tmp_path / "a.toml").write_text(text.split("[model]")[0] + 'split = "year"\n')
    (tmp_path / "a.toml").write_text(
        (tmp_path / "a.toml").read_text().replace(" + origin^destination", "")
    )
    only = hb.run(tmp_path / "a.toml", tmp_path / "a")
    assert list(only.fits) == ["gravity[2001]", "gravity[2002]", "gravity[2003]"]
    assert only.effects.empty
    model = "[model]" + text.split("[model]")[1].replace('trade_costs = "gravity"', "")
    (tmp_path / "b.toml").write_text(
        text.split("[estimate")[0] + model.replace("agreement", "tariff")
    )
    only = hb.run(tmp_path / "b.toml", tmp_path / "b")
    assert only.estimates.empty
    assert len(only.effects)


def test_a_parameter_from_a_column_with_errors(small_study, tmp_path):
    (tmp_path / "growth.csv").write_text("region,rate,error\nash,1.1,0.02\nBeech,1.2,0\n")
    given = 'growth = { data = "growth", column = "rate", se = "error", otherwise = 1 }'
    more = (
        '[[scenario.boom]]\nscale = { productivity = "growth" }\n[data.growth]\npath = "growth.csv"'
    )
    result = hb.run(small_study((PRIOR, f"4\n{given}"), more=more), draws=3000)
    growth = result.draws["growth"]
    assert float(growth.sel(region="Ash").std()) == pytest.approx(0.02, rel=0.05)
    assert (growth.sel(region="Beech") == 1.2).all()
    assert (growth.sel(region="Alder") == 1).all()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_as_editors_save_it(small_study, encoding):
    path = small_study(("A small study", "Études"), ("period = 2003", "period = 2003.0"))
    clean = hb.run(path, draws=0)
    path.write_bytes(path.read_text("utf-8").replace("\n", "\r\n").encode(encoding))
    saved = hb.run(path, draws=0)
    assert saved.title == "Études"
    assert any("not UTF-8" in text for text in saved.warnings) == (encoding == "cp1252")
    assert saved.effects.equals(clean.effects)


SLIPS = [
    ("draws = 300", "drws = 300", "no key 'drws'. Did you mean 'draws'"),
    ("draws = 300", "draws = -1", "draws must be greater than or equal to 0"),
    ("draws = 300", "draws = 1e9", "the limit is"),
    ("draws = 300", "format = 2", "reads up to 1"),
    ("draws = 300", "level = 0,9", "decimals with a point"),
    ('"A small study"', "“A small study”", "curly quotes"),
    ('"trade.csv"', '"C:\\Users\\trade.csv"', "write / in place of"),
    ('"trade.csv"', '"absent.csv"', "absent.csv"),
    ('path = "trade.csv"', 'from = "trade"', "need each other"),
    ('method = "ppml"', "method = ppml", "double quotes"),
    ('method = "ppml"', 'method = "pplm"', "Did you mean 'ppml'"),
    ('method = "ppml"', "", "needs the key 'method'"),
    ("cluster =", "clusters =", "Did you mean 'cluster'"),
    ("cluster =", 'errors = "jacknife"\ncluster =', "Did you mean 'jackknife'"),
    ('data = "trade"', 'data = "trad"', "no table 'trad'. Did you mean 'trade'"),
    ('data = "trade"', "data = 3", "data must be a name in quotes"),
    ("~ agreement", "~ agrement", "Did you mean 'agreement'"),
    ('"armington"', '"armingtn"', "Did you mean 'armington'"),
    ('flows = "trade"', "", "needs the key flows"),
    ("period = 2003", "period = 1999", "has no period 1999"),
    ('trade_costs = "gravity"', 'trade_costs = "gravty"', "Did you mean 'gravity'"),
    ('trade_costs = "gravity"', "", "A covariate needs trade_costs"),
    (PRIOR, '"gravity.agreemnt"', "agreement'"),
    (PRIOR, "0", "must be above 0"),
    ('"lognormal"', '"lognorml"', "Did you mean 'lognormal'"),
    ("sigma = 0.2", "sd = 0.2", "no key 'sd'"),
    ("{ prior", "{ priors", "Did you mean 'prior'"),
    ("between =", "betwen =", "Did you mean 'between'"),
    ('"Ash"]', '"Ashe"]', "Did you mean 'Ash'"),
    ('"Ash"]', '"Ash"]\nwhere = "distance < 0"', "selects no row"),
    ('"Ash"]', '"Ash"]\n[differences]\nd = ["exit", "exot"]', "Did you mean 'exit'"),
    ('"Ash"]', '"Ash"]\n[groups]\ng = ["Oak"]', "no region 'Oak'"),
]


@pytest.mark.parametrize("command", ["run", "check"])
@pytest.mark.parametrize(("old", "new", "message"), SLIPS)
def test_slips_exit_with_2_and_a_remedy(small_study, tmp_path, capsys, command, old, new, message):
    out = ["--out", str(tmp_path / "out")] * (command == "run")
    assert main([command, str(small_study((old, new))), *out]) == 2
    assert message in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


def test_check_lists_every_problem_and_estimates_nothing(small_study, monkeypatch):
    from hatband.study.running.study import Study

    monkeypatch.setattr(Study, "_fit", None)
    assert hb.check(small_study()) == []
    edits = [("draws", "drws"), (PRIOR, "-1"), ('"Ash"]', '"Ashe"]')]
    more = '[estimate.other]\nmethod = "ols"\ndata = "trade"\nformula = "trade ~ nothing"'
    with pytest.raises(hb.InputError, match=r"(?s)4 problems.*drws.*nothing.*above 0.*Ashe"):
        hb.check(small_study(*edits, more=more))


def test_failed_draws_exit_with_3(small_study, tmp_path, capsys):
    path = small_study((PRIOR, '{ prior = "normal", mean = 2, sd = 2 }'))
    assert main(["run", str(path), "--out", str(tmp_path / "out")]) == 3
    assert "trade_elasticity must be above 0, at trade_elasticity from -" in capsys.readouterr().err
