"""The data sections of a study, from raw files to a counterfactual."""

import itertools
import json
import shutil

import numpy as np
import pandas as pd
import pytest

import hatband
from hatband import InputError
from hatband.study.starters.init import write_study

MODEL = """
[model]
kind = "armington"
flows = "baseline"
[parameters]
trade_elasticity = 4
[[scenario.cheaper]]
scale = { trade_cost = 0.9 }
where = "origin != destination"
"""


def gravity_world(size=6):
    """Simulated flows that follow gravity exactly, with a distance elasticity of -1."""
    random = np.random.default_rng(0)
    mass, spot = random.uniform(1, 5, (2, size)), random.uniform(0, 900, size)
    rows = [
        (
            f"R{i}",
            f"R{j}",
            abs(spot[i] - spot[j]) + 30,
            1e4 * mass[0, i] * mass[1, j] * (1 + (i == j)),
        )
        for i, j in itertools.product(range(size), repeat=2)
    ]
    frame = pd.DataFrame(rows, columns=["origin", "destination", "dist", "value"])
    return frame.assign(value=frame["value"] / frame["dist"])


@pytest.fixture
def study(tmp_path):
    def write(text, **frames):
        for name, frame in frames.items():
            frame.to_csv(tmp_path / f"{name}.csv", index=False)
        (tmp_path / "study.toml").write_text("draws = 0\n" + text)
        return tmp_path / "study.toml"

    return write


def welfare(result):
    effects = result.effects
    return effects[effects["outcome"] == "welfare"].set_index("region")["point"].sort_index()


def clean_welfare(study, frame):
    return welfare(hatband.run(study('[data.baseline]\npath = "clean.csv"' + MODEL, clean=frame)))


def test_from_a_baci_file_to_the_result_of_clean_flows(study):
    world = gravity_world()
    world.loc[1, "value"] = 0
    abroad = world[(world["origin"] != world["destination"]) & (world["value"] > 0)]
    codes = pd.DataFrame({"code": range(4, 10), "iso": [f"R{n}" for n in range(6)]})
    number = dict(zip(codes["iso"], codes["code"], strict=True))
    ends = {"t": 2020, "i": abroad["origin"].map(number), "j": abroad["destination"].map(number)}
    parts = (("010121", 0.25), ("870323", 0.75), ("TOTAL", 1))
    baci = pd.concat(pd.DataFrame({**ends, "k": k, "v": abroad["value"] * s}) for k, s in parts)
    output = world.groupby("origin")["value"].sum().rename_axis("country").reset_index(name="gross")
    text = """
    [data.codes]
    path = "codes.csv"
    [data.output]
    path = "output.csv"
    [data.baseline]
    path = "baci.csv"
    skip = "k == 'TOTAL'"
    recode = { data = "codes", old = "code", new = "iso" }
    add_up = ["origin", "destination"]
    add_pairs = "zero"
    own_flows = { data = "output", column = "gross" }
    merge_regions = { regions = ["r4", "r5"] }
    """
    text += MODEL.replace("origin != destination", "i != j")
    found = welfare(hatband.run(study(text, baci=baci, codes=codes, output=output)))
    merged = world.replace(["R4", "R5"], "ROW").groupby(["origin", "destination"])["value"].sum()
    pd.testing.assert_series_equal(found, clean_welfare(study, merged.reset_index()), atol=1e-7)


FILLED = """
[data.distances]
path = "distances.csv"
[data.trade]
path = "trade.csv"
add_pairs = "missing"
join = "distances"
derive = { abroad = "origin != destination" }
[estimate.gravity]
method = "ppml"
data = "trade"
formula = "value ~ log(dist) + abroad | origin + destination"
[data.baseline]
from = "trade"
fill_from = "gravity"
"""


def test_flows_filled_from_an_exact_fit_are_the_true_ones(study):
    world = gravity_world()
    trade = world.drop(columns="dist").drop(index=[2, 9]).astype({"value": object})
    trade.loc[[13, 22], "value"] = "S"
    files = {"trade": trade, "distances": world.drop(columns="value")}
    found = welfare(hatband.run(study(FILLED + MODEL, **files)))
    pd.testing.assert_series_equal(found, clean_welfare(study, world), atol=1e-6)
    for old, new, message in (
        ('fill_from = "gravity"', "", "A missing value is not a zero"),
        ('add_pairs = "missing"', "", "cannot predict this flow.*add_pairs"),
        ('"ppml"', '"ols"', "from a PPML estimate of 'value'"),
    ):
        with pytest.raises(InputError, match=message):
            hatband.run(study(FILLED.replace(old, new) + MODEL))


def test_percentages_become_fractions_once_and_before_any_expression(study):
    world = gravity_world().eval("duty = 25 * (origin != destination)")
    expected = clean_welfare(study, world.eval("tariff = duty / 100"))
    head = '[data.baseline]\npath = "w.csv"\n'
    for keys in (
        'columns = { tariff = "duty" }\nunits = { tariff = "percent" }',
        'units = { duty = "percent" }\nderive = { tariff = "duty" }',
        'units = { tariff = "percent" }\nderive = { tariff = "duty" }',
        'columns = { tariff = "duty" }\nunits.duty = "percent"\nderive.duty = "duty + 0"',
    ):
        found = welfare(hatband.run(study(head + keys + MODEL, w=world)))
        pd.testing.assert_series_equal(found, expected)
    with pytest.raises(InputError, match='tariff = "percent"'):
        hatband.run(study(head + 'columns = { tariff = "duty" }' + MODEL))


def test_lags_are_built_before_where_drops_their_years(study):
    random = np.random.default_rng(1)
    panel = pd.DataFrame(itertools.product("ABC", range(2000, 2006)), columns=["region", "year"])
    panel["x"] = random.normal(size=len(panel))
    panel["y"] = 3 * panel.groupby("region")["x"].shift(2) + random.normal(0, 1e-6, len(panel))
    text = """
    [data.panel]
    path = "panel.csv"
    where = "year >= 2002"
    derive = { before = { lag = "x", periods = 2 } }
    [estimate.fit]
    method = "ols"
    data = "panel"
    formula = "y ~ before | region"
    """
    row = hatband.run(study(text, panel=panel)).estimates.iloc[0]
    assert (row["value"], row["n"]) == (pytest.approx(3, abs=1e-5), 12)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("", "needs exactly one of path, dataset, from, build"),
        ('path = "w.csv"\ndataset = "x"', "It has path, dataset"),
        ('path = "w.csv"\nwere = "dist > 0"', "Did you mean 'where'"),
        ('path = "w.csv"\njoin = { data = "t", unmached = "drop" }', "Did you mean 'unmatched'"),
        ('path = "w.csv"\nmerge_regions = { kep = ["R1"] }', "Did you mean 'keep'"),
        ('path = "w.csv"\nown_flows = { column = "x" }', "needs the key 'data'"),
        ('path = "w.csv"\ncolumns = { value = "valu" }', "Did you mean 'value'"),
        ('path = "w.csv"\nunits = { duty = "percent" }', "no column for 'duty'"),
        ('path = "w.csv"\nderive = { x = { lagg = "dist" } }', "derive.x: .*Did you mean 'lag'"),
        ('path = "w.csv"\nskip = "dist > 0"', "skip leaves no row"),
        ('from = "u"\nsheet = "a"', "sheet applies to a file"),
        ('from = "t"', "need each other"),
    ],
)
def test_a_wrong_section_is_named(study, keys, message):
    with pytest.raises(InputError, match=rf"\[data.t\].*{message}"):
        hatband.check(
            study("[data.t]\n" + keys + MODEL.replace("baseline", "t"), w=gravity_world())
        )


def test_shipments_with_withheld_cells(shared, study):
    folder = shared / "data" / "us"
    text = f"""
    [data.states]
    path = {json.dumps(str(folder / "states.csv"))}
    columns = {{ latitude = "popcenter_lat", longitude = "popcenter_lon", area = "land_km2" }}
    [data.trade]
    path = {json.dumps(str(folder / "shipments_2007.csv"))}
    add_pairs = "zero"
    fill_zeros = "value_flag == 'Z'"
    derive = {{ km = {{ distance = "states", own = "area" }}, away = "origin != destination" }}
    [estimate.gravity]
    method = "ppml"
    data = "trade"
    formula = "value_musd ~ log(km) + away | origin + destination"
    [data.baseline]
    from = "trade"
    fill_from = "gravity"
    """
    result = hatband.run(study(text + MODEL))
    assert result.estimates["n"].iloc[0] == 51 * 51 - 316
    assert any("filled 316 missing flows" in text for text in result.warnings)
    assert len(welfare(result)) == 51 and (welfare(result) > 0).all()


def test_two_files_that_spell_regions_differently(shared, study):
    folder = shared / "data" / "upstream"
    text = f"""
    [data.distances]
    path = {json.dumps(str(folder / "dist.csv"))}
    columns = {{ origin = "c_e", destination = "c_I" }}
    [data.baseline]
    path = {json.dumps(str(folder / "trade_93.csv"))}
    columns = {{ origin = "c_e", destination = "c_I", value = "vx" }}
    join = "distances"
    derive = {{ border = "l_ex != l_im" }}
    [estimate.gravity]
    method = "ppml"
    data = "baseline"
    where = "c_e != c_I"
    formula = "vx ~ log(dist) + border | c_e + c_I"
    [model]
    kind = "armington"
    flows = "baseline"
    trade_costs = "gravity"
    [parameters]
    trade_elasticity = 4
    [[scenario.no_border]]
    set = {{ border = 0 }}
    """
    result = hatband.run(study(text))
    gains = welfare(result)
    assert (result.estimates["n"].iloc[0], len(gains)) == (40 * 39, 40)
    assert gains["ON"] > 5 * gains["Cal"] > 0


def test_init_on_a_panel_with_unusual_names(tmp_path):
    random = np.random.default_rng(2)
    world = gravity_world()
    panel = pd.concat([world.assign(when=year) for year in (2000, 2004, 2008)], ignore_index=True)
    abroad = panel["origin"] != panel["destination"]
    panel["fta"] = (abroad & (random.random(len(panel)) < 0.4)).astype(int)
    panel["value"] *= np.exp(0.5 * panel["fta"] + random.normal(0, 0.01, len(panel)))
    names = {"origin": "Sold by", "destination": "Bought by", "value": 'Sales "net"'}
    panel.rename(columns=names).to_csv(tmp_path / "t.csv", sep=";", decimal=",", index=False)
    path = write_study(tmp_path / "t.csv", tmp_path / "studies")
    assert "CHECK: guessed the origin, destination, period, value" in path.read_text()
    result = hatband.run(path, draws=20)
    assert result.estimates["value"].tolist() == [pytest.approx(0.5, abs=0.02)]
    assert set(result.effects["scenario"]) == {"cheaper_trade", "policy_ends"}


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda w: w.drop(index=[2, 9]), 'add_pairs = "zero"'),
        (lambda w: w.assign(value=w["value"].mask(w.index == 3)), "fill_from"),
        (lambda w: w.eval("tariff = 25 * (origin != destination)").drop(index=2), "percent"),
        (lambda w: pd.concat([w.assign(sector="a"), w.assign(sector="b")]), "add_up"),
        (lambda w: pd.concat([w, w[::6].assign(destination="World")]), "skip"),
        (lambda w: w.query("origin != destination"), "own_flows"),
        (lambda w: w.query("origin != destination").drop(columns="dist"), "nothing is estimated"),
        (lambda w: w.assign(value=[f"1,{n:03}" for n in w.index], dist=1 + w.index % 5), "decimal"),
        (
            lambda w: w.pivot(index="origin", columns="destination", values="value").reset_index(),
            "model",
        ),
    ],
)
def test_init_writes_a_study_that_runs(tmp_path, change, expected):
    change(gravity_world()).to_csv(tmp_path / "t.csv", index=False)
    path = write_study(tmp_path / "t.csv", tmp_path)
    assert expected in path.read_text()
    assert len(hatband.run(path, draws=0).effects) or "# A counterfactual needs" in path.read_text()


def test_init_does_not_credit_an_agreement_with_its_tariff_cuts(tmp_path):
    random = np.random.default_rng(3)
    panel = pd.concat(
        [gravity_world().assign(year=y) for y in range(2000, 2004)], ignore_index=True
    )
    abroad = panel["origin"] != panel["destination"]
    panel["fta"] = (abroad & (random.random(len(panel)) < 0.4)).astype(int)
    panel["tariff"] = random.uniform(0, 0.3, len(panel)) * (1 - panel["fta"])
    panel["value"] *= np.exp(0.4 * panel["fta"]) * (1 + panel["tariff"] * abroad) ** -5
    panel["value"] *= np.exp(random.normal(0, 0.001, len(panel)))
    panel["tariff"] = panel["tariff"].where(abroad)
    panel.to_csv(tmp_path / "t.csv", index=False)
    result = hatband.run(write_study(tmp_path / "t.csv", tmp_path), draws=0)
    assert result.estimates["value"].tolist() == pytest.approx([0.4, -5], abs=0.02)


def test_init_uses_a_distance_that_is_in_logs(tmp_path):
    world = gravity_world().eval("ldist = log(dist)").drop(columns="dist")
    world["value"] *= np.exp(np.random.default_rng(0).normal(0, 0.001, len(world)))
    world.to_csv(tmp_path / "t.csv", index=False)
    result = hatband.run(write_study(tmp_path / "t.csv", tmp_path), draws=0)
    assert result.estimates["value"].tolist() == pytest.approx([-1, np.log(0.5)], abs=0.02)


def test_init_never_overwrites(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    data = tmp_path / "t.csv"
    gravity_world().to_csv(data, index=False)
    (tmp_path / "study.toml").write_text("mine")
    assert write_study(data, None).name == "study-2.toml"
    with pytest.raises(InputError, match="exists already"):
        write_study(data, tmp_path / "study.toml")
    assert (tmp_path / "study.toml").read_text() == "mine"
    data.write_text("region,people\nA,1\nB,2\n")
    with pytest.raises(InputError, match="does not look like flows"):
        write_study(data, None)


@pytest.mark.parametrize("name", ["us/shipments_2007.csv", "upstream/trade_93.csv"])
def test_init_on_real_files(shared, tmp_path, name):
    data = shutil.copy(shared / "data" / name, tmp_path)
    gains = welfare(hatband.run(write_study(tmp_path / data, tmp_path), draws=0))
    assert 0 < gains.min() < gains.median() < 10  # 11.1 if sales at home were cheaper too
