"""What was stored opens whole: in this release's format, and in that of the first."""

import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import hatband as hb

FIRST = Path(__file__).with_name("format_1")
SAVED = Path(__file__).with_name("saved_1")
DATA = hb.simulate_world(regions=6, periods=3).derive(log_distance="log(distance)")
FORMULA = "trade ~ agreement + log_distance | origin^year + destination^year"
CHANGE = hb.Change(scale={"distance": 0.9}, between=["Alder", "Ash"])


def same(first, second):
    assert_frame_equal(first, second, check_dtype=False, check_exact=True)


@pytest.fixture(scope="module")
def rerun(tmp_path_factory):
    """The first format's study, run by this release with a focus."""
    folder = tmp_path_factory.mktemp("rerun")
    shutil.copy(FIRST / "trade.csv", folder)
    (folder / "study.toml").write_text((FIRST / "study.toml").read_text() + 'focus = "NA"\n')
    return hb.run(folder / "study.toml", out=folder / "out", cache=False), folder / "out"


def test_a_run_opens_as_it_was(rerun):
    made, folder = rerun
    loaded = hb.load(folder)
    for name in ("estimates", "effects", "parameters", "dropped"):
        same(getattr(loaded, name), getattr(made, name))
    assert loaded.draws.identical(made.draws)
    assert repr(loaded) == repr(made)
    assert loaded.study == (folder / "study-as-run.toml").read_text() == made.study
    assert hb.table(loaded.fits).text("tex") == hb.table(made.fits).text("tex")
    for ask in (
        lambda e: e.with_groups({"Two": ["Ash", "NA"]}).with_difference("exit", "duty").frame,
        lambda e: e.partners(),
        lambda e: e.bilateral("duty"),
        lambda e: e.drivers(),
        lambda e: e.changes,
    ):
        same(ask(loaded.counterfactual), ask(made.counterfactual))
    with pytest.raises(hb.InputError, match="add Ash to the focus"):
        loaded.counterfactual.partners("Ash")


def test_a_runs_estimate_drives_the_same_counterfactual(rerun):
    made, folder = rerun
    world = hb.Armington(hb.read(FIRST / "trade.csv"), period=2003)
    first, second = (
        hb.counterfactual(
            world, hb.Change(set={"agreement": 0}), trade_costs=fit, trade_elasticity=4, draws=20
        )
        for fit in (made.fits["gravity"], hb.load(folder).fits["gravity"])
    )
    same(first.frame, second.frame)


def test_the_first_format_opens_whole(rerun):
    made, loaded = rerun[0], hb.load(FIRST / "written")
    written = pd.read_csv(FIRST / "written/effects.csv", keep_default_na=False, dtype=str)
    assert list(loaded.effects["region"]) == [name.lstrip("'") for name in written["region"]]
    for column in ("point", "low", "high", "joint_low"):
        np.testing.assert_array_equal(
            loaded.effects[column], [float(x) for x in written[column].replace("", "nan")]
        )
    # The same study still gives the same numbers, and the folder's words are recovered.
    np.testing.assert_allclose(loaded.effects["low"], made.effects["low"], rtol=1e-4, atol=1e-6)
    np.testing.assert_allclose(loaded.draws["welfare"], made.draws["welfare"], rtol=1e-4, atol=1e-6)
    assert set(loaded.draws) == set(made.draws) and len(loaded.dropped) == 15
    for name, fit in loaded.fits.items():
        assert_frame_equal(fit.summary(), made.fits[name].summary(), rtol=1e-3)
        for field in ("method", "outcome", "errors", "uncertainty", "n", "clusters"):
            assert getattr(fit, field) == getattr(made.fits[name], field)
        assert list(fit.fixed_effects) == list(made.fits[name].fixed_effects)
    table = hb.table(loaded.fits).text("md")
    assert "A few clusters" in table and "errors =" not in table
    effects = loaded.counterfactual
    assert effects.scenarios["exit"] == ("Set agreement to 0 everywhere.",)
    assert "=Beech" in hb.table(effects).text("md") and effects.plot().axes
    assert set(effects.bilateral()["origin"]) == set(made.counterfactual.model.axes["region"])


def test_the_first_format_takes_new_groups_and_differences(rerun):
    effects = hb.load(FIRST / "written").counterfactual
    with pytest.raises(hb.InputError, match=r"with_groups\(groups, weights=gdp\)"):
        effects.with_groups({"Two": ["Alder", "=Beech"]})
    sizes = rerun[0].effects.query("scenario == 'exit' and outcome == 'welfare'")
    sizes = sizes.set_index("region")["baseline"]
    more = effects.with_groups({"Two": ["Alder", "=Beech"]}, sizes).with_difference(
        "duty", "exit", "again"
    )
    rows = more.frame.query("outcome == 'welfare'").set_index(["scenario", "region"])
    columns = ["point", "low", "high"]
    for first, second in ((("exit", "Two"), ("exit", "Pair")), (("again", "Two"), ("gap", "Pair"))):
        np.testing.assert_allclose(
            *(rows.loc[key, columns].astype(float) for key in (first, second))
        )
    assert ("again", "Pair") not in rows.index  # its draws were never stored


@pytest.mark.parametrize(
    "options", [{"errors": "dyadic_jackknife"}, {"uncertainty": "bootstrap", "replicates": 40}]
)
def test_a_saved_estimate_gives_the_same_bands(options, tmp_path):
    fit = hb.ppml(FORMULA, DATA, cluster="origin^destination", **options)
    fit.save(tmp_path / "fit.zip", draws=40)
    loaded, world = hb.load(tmp_path / "fit.zip"), hb.Armington(DATA, period=2003)
    assert repr(loaded) == repr(fit)
    same(
        *(
            hb.counterfactual(world, CHANGE, trade_costs=own, trade_elasticity=4, draws=40).frame
            for own in (fit, loaded)
        )
    )
    assert {Path(name).suffix for name in zipfile.ZipFile(tmp_path / "fit.zip").namelist()} == {
        ".json",
        ".npy",
        ".parquet",
    }


def test_a_saved_constrained_estimate_builds_its_model(tmp_path):
    world = hb.border.simulate_border(north=3, south=4, unobserved=0)
    fit = hb.constrained_gravity(
        "value ~ log(distance) + border", world["pairs"], regions=world["regions"], pareto_shape=3.6
    )
    fit.save(tmp_path / "fit.zip")
    first, second = (
        hb.counterfactual(hb.FirmSelection(own), hb.Change(set={"border": 0}), draws=10)
        for own in (fit, hb.load(tmp_path / "fit.zip"))
    )
    same(first.frame, second.frame)
    first.save(tmp_path / "effects.zip")
    same(hb.load(tmp_path / "effects.zip").frame, first.frame)


def test_rows_can_be_kept_out(small_study, tmp_path):
    hb.run(small_study(more="[output]\nkeep_rows = false"), out=tmp_path / "out", draws=5)
    fit = hb.load(tmp_path / "out").fits["gravity"]
    assert (fit.data, fit.fitted, fit.influence) == (None, None, None)
    with pytest.raises(hb.InputError, match="holds no table"):
        hb.counterfactual(
            hb.Armington(DATA, period=2003),
            hb.Change(set={"agreement": 0}),
            trade_costs=fit,
            trade_elasticity=4,
        )


def test_files_saved_in_the_first_archive_format_open():
    """These files must never change. They hold `CHANGE` on `DATA`, and a constrained estimate."""
    fit, effects = hb.load(SAVED / "estimate.zip"), hb.load(SAVED / "effects.zip")
    again = hb.counterfactual(
        hb.Armington(fit.data, period=2003),
        CHANGE,
        trade_costs=fit,
        trade_elasticity=4,
        draws=5,
        focus="Ash",
    )
    np.testing.assert_allclose(again.summary()["low"], effects.summary()["low"], rtol=1e-6)
    np.testing.assert_allclose(again.partners()["change"], effects.partners()["change"], rtol=1e-6)
    assert hb.FirmSelection(hb.load(SAVED / "constrained.zip")).axes["region"]
    assert len(hb.load(SAVED / "run").counterfactual.with_groups({"G": "Ash"}).summary()) == 7


def test_what_cannot_be_opened_is_explained(rerun, tmp_path):
    folder = shutil.copytree(rerun[1], tmp_path / "out")
    for path, message in ((tmp_path, "not the output of a run"), (FIRST / "trade.csv", "use read")):
        with pytest.raises(hb.InputError, match=message):
            hb.load(path)
    shutil.copy(FIRST / "written/draws.nc", folder)
    with pytest.raises(hb.InputError, match="is not the file that this run wrote"):
        hb.load(folder)
    record = json.loads((folder / "run.json").read_text())
    (folder / "run.json").write_text(json.dumps(record | {"format": 99}))
    with pytest.raises(hb.InputError, match="Upgrade"):
        hb.load(folder)


def test_results_show_as_tables_in_a_notebook(rerun):
    table = hb.read(pd.DataFrame({"<b>": ["<script>", "x"] * 4}))
    assert len(table.head()) == 5
    for thing in (table, rerun[0], rerun[0].fits["gravity"], rerun[0].counterfactual):
        shown = thing._repr_html_()
        assert "<table" in shown and "<script>" not in shown and "<b>" not in shown
