"""Every example runs, and its report holds up in a real browser."""

import json
import os
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hatband as hb
from hatband.data_schemas.reading.datasets import SOURCES

STUDIES = sorted((Path(__file__).parents[1] / "examples").glob("*/study.toml"))
PHONE, PAPER = 360, 673  # A4 less the page's margins, in CSS pixels

# A listing may scroll sideways in a box of its own. Nothing else may leave the page or its cell.
CUT_OFF = """() => {
    const page = document.documentElement, faults = [];
    if (page.scrollWidth > page.clientWidth) faults.push(`the page is ${page.scrollWidth} wide`);
    for (const each of document.querySelectorAll("body *:not(svg *), svg text")) {
        if (!each.checkVisibility() || each.closest("[tabindex] > table, .shared")) continue;
        const box = each.getBoundingClientRect();
        const spills = each.matches("td:not(.plot), th") && each.scrollWidth > each.clientWidth + 1;
        if (box.left < 0 || box.right > page.clientWidth || spills)
            faults.push(each.outerHTML.slice(0, 120));
    }
    return faults;
}"""
SCROLLING = """() => [...document.querySelectorAll("[tabindex]")]
    .filter(each => each.scrollWidth > each.clientWidth + 2)
    .filter(each => matchMedia("print").matches || !each.closest(".listing"))
    .map(each => each.innerText.slice(0, 120))"""
# A picture has a label, or else it repeats the text of its table row or legend entry.
UNDESCRIBED = """() => [...document.querySelectorAll("svg:not(.shared), img, canvas")]
    .filter(each => each.ariaHidden == "true"
        ? !each.closest("tr, li")?.textContent.trim()
        : each.role != "img" || !each.ariaLabel?.trim())
    .map(each => each.outerHTML.slice(0, 120))"""
DANGLING = """() => [...document.querySelectorAll("[href^='#']")]
    .map(each => each.getAttribute("href")).filter(link => !document.querySelector(link))"""


def run_example(study, out):
    sections = tomllib.loads(study.read_text("utf-8"))
    for name in (
        each["dataset"] for each in sections.get("data", {}).values() if "dataset" in each
    ):
        folder = os.environ.get("HATBAND_DATA")
        if not folder or not (Path(folder) / SOURCES[name.partition(".")[0]].file).exists():
            pytest.skip(f"needs the data set {name}: name its folder in HATBAND_DATA")
    hb.run(study, out=out, draws=min(sections.get("draws", 50), 50), cache=False)


def run_awkward(out):
    """Long names, markup, huge values, many estimates and a map: all that strains a layout."""
    names = ["<img src=x>", "R&D_50%", "W" * 45, "The Former Republic of Somewhere Far Away"]
    names += [f"Region {k}" for k in range(36)]
    random = np.random.default_rng(0)
    flows = pd.DataFrame({"origin": np.repeat(names, 40), "destination": np.tile(names, 40)})
    flows["x"], flows["part"] = random.normal(size=1600), np.arange(1600) % 20
    flows["value"] = 1e12 * np.exp(flows["x"] / 3 + 5 * (flows["origin"] == flows["destination"]))
    flows.to_csv(out / "flows.csv", index=False)
    places = {"region": names, "lat": random.uniform(30, 50, 40), "lon": random.uniform(0, 40, 40)}
    pd.DataFrame(places).to_csv(out / "places.csv", index=False)
    fit = 'method = "ols"\ndata = "flows"\nformula = "value ~ x | origin"\n'
    (out / "study.toml").write_text(
        f"""title = "</title><img src=x> {"W" * 45}"
        draws = 50
        data.flows.path = "flows.csv"
        data.places.path = "places.csv"
        map.data = "places"
        model = {{ kind = "armington", flows = "flows" }}
        parameters.trade_elasticity = {{ prior = "lognormal", median = 4, sigma = 0.2 }}
        parameters.rate = {{ prior = "uniform", lower = 0.1, upper = 0.3 }}
        groups."<b>" = {json.dumps(names[:3])}
        differences.gap = ["{"w" * 45}", "</svg>"]
        scenario.{"w" * 45} = [{{ set.tariff = "rate", where = "origin != destination" }}]
        scenario."</svg>" = [{{ scale.productivity = 1.1, region = {json.dumps(names[:3])} }}]
        """
        + "".join(f"[estimate.fit_{k}]\n{fit}" for k in range(7))
        + f'[estimate.parts]\nsplit = "part"\n{fit}'
    )
    hb.run(out / "study.toml", out=out, cache=False)


@pytest.fixture(
    scope="module", params=[*STUDIES, None], ids=lambda s: s.parent.name if s else "awkward"
)
def output(request, tmp_path_factory):
    out = tmp_path_factory.mktemp("example")
    if request.param:
        run_example(request.param, out)
    else:
        run_awkward(out)
    return out


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    found = filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome")))
    if not (path := next(found, None)):
        pytest.skip("the browser test needs chromium or google-chrome on PATH")
    with api.sync_playwright() as playwright:
        opened = playwright.chromium.launch(executable_path=path)
        yield opened
        opened.close()


def test_the_example_runs(output):
    values = (
        pd.read_csv(output / "estimates.csv")["value"],
        pd.read_csv(output / "effects.csv")["point"],
    )
    values = np.concatenate(values).astype(float)
    assert len(values)
    assert np.isfinite(values).all()
    assert list((output / "tables").glob("*.tex"))


def test_its_report_in_a_browser(browser, output):
    address, errors, requests = (output / "report.html").as_uri(), [], []
    with browser.new_context(viewport={"width": PHONE, "height": 740}, offline=True) as context:
        page = context.new_page()
        page.on("console", lambda message: errors.append(message.text))
        page.on("pageerror", lambda error: errors.append(str(error)))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(address)
        page.evaluate("document.querySelectorAll('details').forEach(each => each.open = true)")
        assert page.title()
        assert page.locator("img, script").count() == 0
        assert page.evaluate(UNDESCRIBED) == []
        assert page.evaluate(DANGLING) == []
        for media, width in (("screen", PHONE), ("print", PAPER)):
            page.emulate_media(media=media)
            page.set_viewport_size({"width": width, "height": 740})
            assert page.evaluate(CUT_OFF) == [], media
            assert page.evaluate(SCROLLING) == [], media
    assert errors == []
    assert requests == [address]
