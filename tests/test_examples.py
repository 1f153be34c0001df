"""Every example finds its truth, and its report holds up in a real browser."""

import json
import os
import re
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hatband as hb
from hatband.data_schemas.reading.datasets import SOURCES

EXAMPLES = Path(__file__).parents[1] / "examples"
NAMES = sorted(study.parent.name for study in EXAMPLES.glob("*/study.toml"))

# The truth behind each estimate, as "estimate term": (truth, the largest miss allowed). The truth
# must also lie in the estimate's own interval, widened by half. NAFTA's is the published figure of
# Yotov, Piermartini, Monteiro and Larch (2016).
TRUE_ESTIMATES = {
    "border": {
        f"{fit} {term}": (truth, 0.07)
        for fit in ("benchmark", "by_area", "own_flows", "no_zeros")
        for term, truth in (("log_distance", -1.2), ("border", -1.7))
    },
    "bridge": {
        "buyers curvature": (2.5, 0.05),
        "suppliers curvature": (2.2, 0.05),
        "iceberg log_minutes": (-0.6, 0.03),
        "matching log_minutes": (-0.5, 0.04),
        "substitution sigma": (4, 0.4),
    },
    "ecommerce": {
        "shock retailer_elasticity[durable]": (3.1, 0.25),
        "shock retailer_elasticity[nondurable]": (4, 0.25),
        "shock distance_elasticity[durable]": (0.05, 0.025),
        "shock distance_elasticity[nondurable]": (0.05, 0.025),
        "shock match_efficiency[durable]": (1.27, 0.05),
        "shock match_efficiency[nondurable]": (1.27, 0.05),
    },
    "fulfillment": {
        "demand sigma": (2.5, 0.3),
        "labor availability": (0.5, 0.08),
        "labor labor_elasticity": (0.5, 0.04),
        "labor fulfillment_labor": (180, 25),
        "labor sortation_labor": (40, 6),
        "costs distance_cost": (0.34, 0.2),
    },
    "gravity": {
        f"{fit} {term}": truth
        for fit in ("usual", "jackknife", "regions", "corrected", "bootstrap", "logs")
        for term, truth in (("agreement", (0.4, 0.03)), ("log_tariff", (-5, 0.2)))
    },
    "instruments": {"demand log_price": (-4, 0.12), "shipping log_distance": (-0.2, 0.1)},
    "nafta": {"agreements rta": (0.557, 0.0005)},
    "brexit": {"agreements rta": (0.557, 0.0005)},
    "tariffs": {
        "buyers[farms] curvature": (2.4, 0.1),
        "buyers[factories] curvature": (2.6, 0.1),
        "buyers[services] curvature": (3, 0.1),
        "suppliers[farms] curvature": (2, 0.1),
        "suppliers[factories] curvature": (2.5, 0.1),
        "suppliers[services] curvature": (3.5, 0.1),
        "substitution farms": (3.5, 0.7),
        "substitution factories": (4.5, 0.7),
        "substitution services": (6, 1),
    },
}
# Caliendo and Parro (2015) for Mexico, Canada and the USA, and independent solvers for the rest.
KNOWN_EFFECTS = {
    "us_tariffs": ("retaliation", ["MEX", "CHN", "USA"], {"welfare": [-0.405, -0.081, -0.067]}),
    "nafta_sectors": (
        "nafta",
        ["Mexico", "Canada", "USA"],
        {
            "welfare_linear": [1.31, -0.06, 0.08],
            "terms_of_trade": [-0.41, -0.11, 0.04],
            "volume_of_trade": [1.72, 0.04, 0.04],
            "real_wage": [1.72, 0.32, 0.11],
        },
    ),
    "nafta": ("no_nafta", ["MEX", "CAN", "USA"], {"welfare": [-5.044, -5.608, -0.619]}),
}
# What puts the simulation's own parameters in place of a study's estimates.
TRUE_PARAMETERS = {
    "bridge": {
        '"substitution.sigma"': "4",
        '"buyers.curvature"': "2.5",
        '"suppliers.curvature"': "2.2",
        "iceberg.log_minutes": "-0.6",
        "matching.log_minutes": "-0.5",
    },
    "ecommerce": {
        '"shock.retailer_elasticity"': "{ each = { durable = 3.1, nondurable = 4 } }",
        "shock.distance_elasticity": "0.05",
        '"shock.match_efficiency"': "1.27",
        "contributions = true": "",
    },
    "tariffs": {
        '{ each = "substitution" }': "{ each = { farms = 3.5, factories = 4.5, services = 6 } }",
        '"buyers.curvature"': "{ each = { farms = 2.4, factories = 2.6, services = 3 } }",
        '"suppliers.curvature"': "{ each = { farms = 2, factories = 2.5, services = 3.5 } }",
    },
}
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
        output = {{ focus = ["<b>", "{"W" * 45}"], money = "<i>{"m" * 45}" }}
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


@pytest.fixture(scope="module", params=[*NAMES, "awkward"])
def output(request, tmp_path_factory):
    """The folder that a study wrote, which has the study's name."""
    out = tmp_path_factory.mktemp("example") / request.param
    out.mkdir()
    if request.param == "awkward":
        run_awkward(out)
    else:
        run_example(EXAMPLES / request.param / "study.toml", out)
    return out


def by_region(effects, scenario, outcome):
    chosen = (effects["scenario"] == scenario) & (effects["outcome"] == outcome)
    return effects[chosen & (effects["sector"].isna() | effects["sector"].eq(""))].set_index(
        "region"
    )


def true_effects(name, folder):
    """A simulated example's effects when its parameters need not be estimated."""
    if name == "border":  # flows without noise give the true coefficients
        world = hb.border.simulate_border(noise=0)
        fit = hb.constrained_gravity(
            "value ~ log(distance) + border",
            world["pairs"],
            regions=world["regions"],
            pareto_shape=3.6,
        )
        effects = hb.counterfactual(hb.FirmSelection(fit), hb.Change(set={"border": 0}), draws=0)
        return effects.frame.assign(scenario="no_border")
    sections = re.split(r"^(?=\[)", (EXAMPLES / name / "study.toml").read_text("utf-8"), flags=re.M)
    text = "".join(each for each in sections if not each.startswith(("[estimate", "[table")))
    for estimated, truth in TRUE_PARAMETERS[name].items():
        assert estimated in text
        text = text.replace(estimated, truth)
    (folder / "truth.toml").write_text(text, "utf-8")
    return hb.run(folder / "truth.toml", draws=0).effects


def test_every_example_has_a_truth_to_be_held_to():
    assert set(NAMES) == {*TRUE_ESTIMATES, *KNOWN_EFFECTS}


def test_the_example_finds_its_truth(output, tmp_path):
    name = output.name
    estimates, effects = (pd.read_csv(output / f"{each}.csv") for each in ("estimates", "effects"))
    assert np.isfinite([*estimates["value"], *effects["point"]]).all()
    assert list((output / "tables").glob("*.tex"))

    rows = {f"{row.estimate} {row.term}": row for row in estimates.itertuples()}
    for term, (truth, miss) in TRUE_ESTIMATES.get(name, {}).items():
        row = rows[term]
        assert row.value == pytest.approx(truth, abs=miss), term
        assert 1.5 * (row.low - row.value) < truth - row.value < 1.5 * (row.high - row.value), term

    if name in KNOWN_EFFECTS:
        scenario, regions, outcomes = KNOWN_EFFECTS[name]
        for outcome, known in outcomes.items():
            found = by_region(effects, scenario, outcome).loc[regions, "point"]
            np.testing.assert_allclose(found, known, atol=0.005, err_msg=outcome)

    if name in ("border", *TRUE_PARAMETERS):
        truths = true_effects(name, tmp_path)
        for scenario in truths["scenario"].unique():
            truth = by_region(truths, scenario, "welfare")["point"]
            found = by_region(effects, scenario, "welfare").loc[truth.index]
            miss = (found["point"] - truth).abs()
            assert miss.max() < 0.2 * truth.abs().max(), scenario
            assert (miss <= found["high"] - found["low"]).mean() >= 0.9, scenario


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
        assert page.locator("img").count() == 0
        if page.locator("#controls").count():
            page.wait_for_selector("#controls")
        assert page.evaluate(UNDESCRIBED) == []
        assert page.evaluate(DANGLING) == []
        for media, width in (("screen", PHONE), ("print", PAPER)):
            page.emulate_media(media=media)
            page.set_viewport_size({"width": width, "height": 740})
            assert page.evaluate(CUT_OFF) == [], media
            assert page.evaluate(SCROLLING) == [], media
    assert errors == []
    assert requests == [address]
