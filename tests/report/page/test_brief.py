"""The first screen: what it says of the focus, and its controls in a real browser."""

import base64
import gzip
import html
import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hatband as hb
from hatband.report.core.reading import pool_sources
from hatband.report.page.render import render

ODD = "</script><img src=x>&'\""
REGIONS, SECTORS = ["CHN", "DEU", "FIN", "USA", ODD], ["C29", "FIN", "<i>"]
STUDY = """
title = "Tariffs"
draws = 60
data.flows.path = "flows.csv"
data.sectors.path = "sectors.csv"
model = { kind = "input_output", flows = "flows" }
parameters.trade_elasticity = { prior = "lognormal", median = 4, sigma = 0.2 }
groups.EU = ["DEU", "FIN"]
[[scenario.tariffs]]
add.tariff = 0.25
origin = "CHN"
destination = "USA"
where = "sector != 'FIN'"
[[scenario."</option>"]]
description = "USA <b>tariffs</b> are met in kind"
add.tariff = 0.1
origin = "USA"
destination = "EU"
[output]
focus = "USA"
money = "US$ million"
country_names = true
labels_from = "sectors"
[table.pairs]
origins = ["USA"]
destinations = ["EU", "World"]
sectors = ["C29"]
money = true
"""


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("brief")
    values = np.random.default_rng(0).uniform(1e5, 3e5, (5, 5, 3))
    values = values + values.swapaxes(0, 1) + 4e6 * np.eye(5)[..., None]
    cells = pd.MultiIndex.from_product([REGIONS, REGIONS, SECTORS])
    flows = cells.to_frame(index=False, name=["origin", "destination", "sector"])
    flows.assign(value=values.ravel()).to_csv(folder / "flows.csv", index=False)
    names = {"sector": SECTORS[:2], "name": ["Cars", "Finance"]}
    pd.DataFrame(names).to_csv(folder / "sectors.csv", index=False)
    (folder / "study.toml").write_text(STUDY)
    return folder


@pytest.fixture(scope="module")
def result(out):
    return hb.run(out / "study.toml", out=out, cache=False)


def text_of(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


def part(page, start, end):
    return text_of(page.partition(start)[2].partition(">")[2].partition(end)[0])


def numbers(text):
    found = re.findall(r"[+−](?:US\$)?[\d,]*\.?\d+", text)
    return [float(re.sub(r"US\$|,", "", each).replace("−", "-")) for each in found]


def expected_figures(result, scenario, outcome, region):
    row = result.effects.set_index(["scenario", "outcome", "region", "sector"])
    row = row.loc[scenario, outcome, region, ""]
    money = [row[key] / 1e3 for key in ("change", "change_low", "change_high")]
    return pytest.approx([row["point"], row["low"], row["high"], *money], rel=0.03)


def test_the_first_screen_answers_for_the_focus(result):
    page = render(result)
    scenario = part(page, 'id="brief-scenario"', "</div>")
    assert "25 percentage points on sales from China to the United States" in scenario
    assert "except in FIN" in scenario  # which could be Finland or Finance
    assert ">Finland</option>" in page
    assert "Finance" in part(page, 'id="brief-sectors"', 'id="brief-partners"')
    effect = part(page, 'id="brief-effect"', '<div class="rankings">')
    assert "United States: no clear change in welfare" in effect  # its band holds zero
    assert numbers(effect) == expected_figures(result, "tariffs", "welfare", "USA")
    first = part(page, 'id="brief"', "</section>")
    assert "!=" not in first
    flows = result.counterfactual.partners().query("scenario == 'tariffs' and sector == ''")
    china = flows.query("origin == 'CHN'").iloc[0]
    shown = numbers(first.partition("Partners that move most")[2].partition("from China")[2])
    assert shown[:2] == pytest.approx([china["change"] / 1e3, china["point"]], rel=0.02)
    assert "Exports to the EU" in first
    assert "Exports to Germany" not in first
    assert "Cars" in first.partition("Sectors that move most")[2].partition("Partners")[0]
    assert "Only one input is uncertain Trade elasticity" in first


def test_the_focus_leads_every_chart_and_table(result, out):
    section = render(result).partition('id="scenario-1"')[2].partition("</section>")[0]
    charts = re.findall(r'<table class="whiskers.*?<tbody>(.*?)</th>', section, re.DOTALL)
    assert text_of(charts[0]) == "United States"
    assert not {text_of(each) for each in charts} & {"China", "EU", "Germany", "Finland", ODD}
    assert "United States" in (out / "tables" / "effects.md").read_text("utf-8").splitlines()[4]
    assert "USA" in set(pd.read_csv(out / "effects.csv")["region"])


def test_a_table_by_partner_and_sector_in_money(result):
    sheet = result._presentation.sheets(result)["pairs"]
    flows = result.counterfactual.partners().set_index(
        ["scenario", "origin", "destination", "sector"]
    )
    assert [row[0].text for row in sheet.rows] == [
        f"United States → {to}, Cars" for to in ("EU", "World")
    ]
    assert "US$ billion" in sheet.head[0][0].text
    assert sheet.rows[0][1].number == pytest.approx(
        flows.loc[("tariffs", "USA", "EU", "C29"), "change"] / 1e3
    )


def test_a_reopened_run_gives_the_same_tables(result, out):
    loaded = hb.load(out).counterfactual
    for options in (
        {"parameters": ["trade_elasticity"], "money": True},
        {"origins": ["CHN"], "destinations": ["USA"], "sectors": ["C29"]},
    ):
        options["country_names"] = True
        assert hb.table(loaded, **options) == hb.table(result.counterfactual, **options)


def test_expressions_and_notes_on_the_data_come_later(result):
    noted = replace(result, warnings=("Result doubt.", "Data note."), data_notes=("Data note.",))
    text = text_of(render(noted).partition("<body>")[2])
    account = result.counterfactual.changes["account"][0]
    order = [
        "1 warning",
        "Result doubt.",
        "What each change did",
        "!= 'FIN'",
        account,
        "Data note.",
    ]
    assert sorted(order, key=text.index) == order


def test_a_scenarios_own_warning_stands_beside_its_words(result):
    said = ("Scenario '</option>': Other.", "Scenario 'tariffs': Most of it does nothing.")
    scenario = part(render(replace(result, warnings=said)), 'id="brief-scenario"', "</div>")
    assert "Most of it does nothing." in scenario
    assert "Other." not in scenario


def test_the_many_values_of_a_parameter_drive_a_band_together():
    alike = {f"theta ({k})": 0.05 for k in range(10)}
    assert set(pool_sources(alike | {"fit.x": 0.5}).values()) == {"theta (all 10 values)", "fit.x"}
    pooled = pool_sources(alike | {"theta (big)": 0.5})
    assert set(pooled.values()) == {"theta (the other 10 values)", "theta (big)"}


def test_users_text_stays_text_in_every_choice(result):
    page = render(result)
    packed = re.search(r'id="choices">([A-Za-z0-9+/=]+)</script>', page)[1]
    slots = json.loads(gzip.decompress(base64.b64decode(packed)))
    markup = page + "".join(text for own in slots.values() for text in own.values())
    assert markup.count("<script") == markup.count("</script") == 2
    assert "<img" not in markup
    assert "USA <b>tariffs</b> are met in kind" in text_of(slots["scenario"]["1,,"])
    assert not re.search(r"\bnan\b", markup.replace(packed, ""))


def test_the_controls_in_a_browser(browser, result, out):
    errors = []
    with browser.new_context(offline=True, viewport={"width": 1280, "height": 800}) as context:
        page = context.new_page()
        page.on("console", lambda message: errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.goto((out / "report.html").as_uri())
        opening = page.inner_html("#brief .lead"), page.inner_html("#brief .rankings")
        box = page.locator("#brief .rankings").bounding_box()
        assert box["y"] + box["height"] < 800

        def choose(**texts):
            for control, text in texts.items():
                page.select_option(f"#controls [name={control}]", label=text)
            return page.inner_text("#brief-effect")

        shown = choose(region="China", outcome="Exports")
        assert "China: a fall in exports" in shown
        assert numbers(shown) == expected_figures(result, "tariffs", "exports", "CHN")
        assert "Exports, US$ billion" in page.inner_text("#brief-sectors")
        assert "Exports: Cars" in page.inner_text("#brief-partners")
        shown = choose(scenario="</option>", region=ODD)
        assert ODD in shown
        assert numbers(shown) == expected_figures(result, "</option>", "exports", ODD)
        assert "<b>tariffs</b>" in page.inner_text("#brief-scenario")
        assert "world welfare" in choose(outcome="World welfare")
        assert "of 5 regions" in choose(region="All regions", outcome="Welfare")
        assert page.is_visible("#brief-regions")
        assert not page.is_visible("#brief-partners")
        choose(region="United States", scenario="Tariffs")
        assert (page.inner_html("#brief .lead"), page.inner_html("#brief .rankings")) == opening
        page.emulate_media(media="print")
        assert not page.is_visible("#controls")
    assert errors == []


def test_without_scripts_the_controls_are_hidden_and_the_answer_is_not(browser, result, out):
    with browser.new_context(java_script_enabled=False) as context:
        page = context.new_page()
        page.goto((out / "report.html").as_uri())
        assert not page.is_visible("#controls")
        assert numbers(page.inner_text("#brief-effect")) == expected_figures(
            result, "tariffs", "welfare", "USA"
        )


def test_a_focus_has_partners_in_a_model_with_no_outcome_called_flow(tmp_path):
    world = hb.border.simulate_border(north=3, south=4, unobserved=0)
    for name, table in world.items():
        table.frame.to_csv(tmp_path / f"{name}.csv", index=False)
    (tmp_path / "study.toml").write_text("""
draws = 0
data = { pairs.path = "pairs.csv", regions.path = "regions.csv" }
model = { kind = "firm_selection", trade_costs = "gravity" }
scenario.open = [{ set.border = 0 }]
output.focus = "N1"
[estimate.gravity]
method = "constrained_gravity"
formula = "value ~ log(distance) + border"
data = "pairs"
regions = "regions"
pareto_shape = 3.6
""")
    assert "Partners that move most" in render(hb.run(tmp_path / "study.toml"))


def test_without_a_band_the_heading_claims_no_more_than_the_point(out, result, tmp_path):
    hb.run(out / "study.toml", out=tmp_path, draws=0)
    hedge = "in welfare, at the point estimates"
    assert hedge in (tmp_path / "report.html").read_text("utf-8")
    assert hedge not in (out / "report.html").read_text("utf-8")
