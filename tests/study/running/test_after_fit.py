import numpy as np
import pytest

import hatband as hb

CLUSTER = 'cluster = ["origin^destination"]'
MORE = f"""{CLUSTER}
combine = {{ theta = "-log1p(tariff) - 1", tariff = "100 * (exp(agreement / theta) - 1)" }}
tests = ["reset", "variance", ["agreement", "theta = 4"]]"""
EDITS = (
    (CLUSTER, MORE),
    ("~ agreement", "~ agreement + log1p(tariff)"),
    ('{ prior = "lognormal", median = 4, sigma = 0.2 }', '"gravity.theta"'),
)


def test_a_study_combines_and_tests_its_terms(small_study, tmp_path):
    study = small_study(*EDITS, ("ppml", "gamma"))
    hb.check(study)
    first, cached = (hb.run(study, tmp_path / "out", draws=20, workers=1) for _ in range(2))
    assert first.estimates.equals(cached.estimates)
    draws = first.draws["estimate_gravity"].to_pandas()
    np.testing.assert_allclose(first.draws["trade_elasticity"], -draws["log1p(tariff)"] - 1)
    assert list(draws) == ["agreement", "log1p(tariff)", "theta", "tariff"]
    rows = {"RESET p", "Variance power", "Wald p: agreement = 0, theta = 4"}
    assert rows <= set(first.fits["gravity"].statistics)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ('combine = { a = "agrement" }', "Did you mean 'agreement'"),
        ('combine = "agreement"', "combine must be a table"),
        ('combin = { a = "agreement" }', "Did you mean 'combine'"),
    ],
)
def test_check_finds_slips_in_them(small_study, keys, message):
    with pytest.raises(hb.InputError, match=message):
        hb.check(small_study((CLUSTER, keys)))


def test_run_and_check_read_paths_as_a_study_does(small_study, tmp_path, monkeypatch):
    for name in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(name, str(tmp_path))
    small_study(('"trade.csv"', r"'~\trade.csv'"))
    hb.check("~/study.toml")
    hb.run("~\\study.toml", out="~/results\\first", draws=0)
    assert (tmp_path / "results" / "first" / "run.json").is_file()
