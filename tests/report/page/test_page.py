"""The page's content. `tests/test_examples.py` opens pages in a browser."""

import html
import json
import re
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import hatband as hb
from hatband.data_schemas.core.exhibits import Exhibit
from hatband.model.core.contract import Outcome
from hatband.report.core.labels import Labels
from hatband.report.core.reading import Effect, Reading
from hatband.report.drawing.whiskers import of_effects
from hatband.report.page import exhibits, sentences
from hatband.report.page.render import render
from hatband.report.tables.regression import Style


def text_of(page):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", page.partition("<body>")[2])).split())


def page_of(folder):
    return (folder / "report.html").read_text("utf-8")


def reading(rows, unit="percent", band="quantile"):
    listed = [Effect(name, "", *values, *[np.nan] * 5) for name, values in rows.items()]
    return Reading("s", "welfare", Outcome("welfare", ""), unit, band, 0.9, (), listed, [])


@pytest.mark.parametrize(
    ("given", "expected"),
    [
        (
            reading({"A": (0.5, -0.1, 1), "B": (-6, -8, -4), "C": (0, 0, 0)}),
            "Welfare falls in 1 of 3 regions and rises in 1. The largest fall is in B, at −6.00% "
            "(90% band −8.00 to −4.00); the largest rise is in A, at +0.50% (90% band −0.10 to "
            "+1.00). The direction is uncertain in 1 of the 3.",
        ),
        (
            reading({"A": (1, 0.5, 2), "B": (2, 1, 3)}, band="set"),
            "Welfare rises in all 2 regions. The largest rise is in B, at +2.00% (range +1.00 to "
            "+3.00); the smallest is in A, at +1.00% (range +0.50 to +2.00).",
        ),
        (reading({"A": (1e-12, np.nan, np.nan)}, band=""), "Welfare does not change."),
        (
            reading({"A": (2, 1, 3), "B": (2 + 1e-9, 1, 3)}),
            "Welfare changes by +2.00% (90% band +1.00 to +3.00) in all 2 regions.",
        ),
        (reading({"": (-2, np.nan, np.nan)}, band=""), "Welfare changes by −2.00%."),
        (
            reading({"A": (1500, np.nan, np.nan), "B": (300, np.nan, np.nan)}, "jobs", ""),
            "Welfare is highest in A, at 1,500 jobs, and lowest in B, at 300 jobs.",
        ),
    ],
)
def test_the_headline(given, expected):
    assert sentences.headline(given, Labels()) == expected


def test_dots_and_ticks_share_one_axis():
    given = reading({"A": (2, 1, 4), "B": (-1, -2, 0.5)})
    chart = of_effects(given, given.rows, Labels())
    ticks = {text: x for x, text in chart.ticks()}
    assert [ticks["2"], ticks["−2"]] == [chart.place(2), chart.place(-2)]
    assert chart.place(4) - ticks["0"] == pytest.approx(2 * (ticks["0"] - ticks["−2"]), abs=0.2)
    assert [row.unsure for row in chart.rows] == [False, True]


def test_the_page_says_what_was_asked_and_found(study, awkward):
    out = study(top='draws = 200\ntitle = "<script>alert(1)</script>"')
    page, frame = page_of(out), pd.read_csv(out / "effects.csv")
    row = frame.query("outcome == 'welfare' and region == '<b>'").iloc[0]
    expected = [
        *awkward,
        "<script>alert(1)</script>",
        "What each change did",
        f"The largest rise is in <b>, at {row.point:+.2f}%",
        f"{row.positive:.0%}",
        "What drives the bands",
        "Joint band",
        "All 200 draws were solved.",
        "25 rows used.",
        "depends on the numeraire",
    ]
    assert [text for text in expected if text not in text_of(page)] == []
    assert "<script>alert" not in page
    assert not re.search(r"https?:|\bnan\b", page.partition("<script type")[0])


@pytest.mark.parametrize("count", [1, 4])
def test_scenarios_side_by_side(study, count):
    more = "".join(f"[[scenario.eu_{k}]]\nscale.productivity = 1.0{k + 1}\n" for k in range(count))
    more += "[[scenario.nafta_stays]]\nscale.productivity = 1\n"
    out = study(more, 'title = "NAFTA"\ndraws = 0')
    summary = page_of(out).partition("side by side")[2].partition("</table>")[0]
    rows = [re.findall(r">([^<\n]+)</t[dh]>", row) for row in summary.split("<tr>")[1:]]
    cells = {
        (row[0], name): text for row in rows[1:] for name, text in zip(rows[0], row, strict=True)
    }
    cells |= {(b, a): text for (a, b), text in cells.items()}
    # With productivity up by 1% everywhere, so is everyone's welfare.
    assert cells["Eu 0", "All regions"] == cells["Eu 0", "&lt;b&gt;"] == "1.00"
    assert float(cells["NAFTA stays", "All regions"]) == 0


def test_studies_with_no_model_or_no_band(study):
    assert "the coefficient on x is" in text_of(page_of(study(model=False)))
    text = text_of(page_of(study(top="draws = 0")))
    assert "these are point results" in text
    assert "95% band" not in text


def test_the_headline_of_an_iv_estimate_is_its_instrumented_term(estimate):
    terms = {"Intercept": (1, 1), "control": (2, 1), "price": (3, 1)}
    fit = estimate(
        terms,
        method="2SLS",
        intervals={"price": ()},
        interval_name="Anderson-Rubin",
        details={"first_stage": pd.DataFrame({"regressor": ["price"]})},
    )
    assert sentences.coefficient(fit, Style(Labels())) == (
        "By 2SLS, the coefficient on price is 3.000, and its 95% Anderson-Rubin set is empty."
    )
    assert "on control is 2.000" in sentences.coefficient(estimate(terms), Style(Labels()))


def test_a_caveat_stands_beside_every_chart_of_its_scenario(study):
    result = hb.run(study().parent / "study.toml")
    effects = result.counterfactual
    series = [
        replace(each, uncertainty=replace(each.uncertainty, band="set", caveats=("fit: Weak.",)))
        for each in effects._series
    ]
    page = render(replace(result, counterfactual=replace(effects, _series=tuple(series))))
    section = page.partition('id="scenario-1"')[2].partition("</section>")[0]
    charts = section.split('<table class="whiskers')[1:]
    assert len(charts) > 5
    assert all("fit: Weak." in each for each in charts)
    assert "fit: Weak." in page.partition('id="scenario-1"')[0]
    assert "hance above" not in page
    assert "95% band" not in page


def test_a_warning_for_many_estimates_is_said_once():
    warnings = [f"Estimate 'fit[{k}]': Few clusters." for k in range(3)] + ["Other."]
    merged = ["Estimates 'fit[0]', 'fit[1]', 'fit[2]': Few clusters.", "Other."]
    assert sentences.merge_warnings(warnings) == merged


def test_many_warnings_alike_do_not_hide_another():
    warnings = [f"Estimate 'fit[{k}]': F is {k}.5." for k in range(20)] + ["Chains disagree."]
    first, rest = sentences.split_warnings(warnings, 10)
    assert first == [f"{warnings[0]} There are 19 more warnings like this.", "Chains disagree."]
    assert rest == warnings[1:20]


def test_every_kind_of_exhibit_and_the_samplers_diagnostics(study, estimate):
    result = hb.run(study(model=False).parent / "study.toml")
    lines = pd.DataFrame({"year": [2001, 2002, 2003], "<a>": [1, np.nan, 3], "b": 1e6})
    sites = pd.DataFrame({"group": ["<g>", "h"], "latitude": 40, "longitude": -90, "size": [0, 2]})
    shown = (
        Exhibit("t", "<T>", pd.DataFrame({"=c": ["<i>", None], "v": [1e-9, 1234.5], "ok": True})),
        Exhibit("l", "Lines", lines, "A note.", "lines"),
        Exhibit("s", "Sites", sites, kind="sites"),
        Exhibit("e", "Empty", pd.DataFrame(), kind="lines"),
    )
    fit = estimate({"x": (1, 1)}, uncertainty="posterior", statistics={"R-hat": 1.25})
    page = render(replace(result, exhibits=shown, fits={"fit": fit}, warnings=("Chains <differ>",)))
    expected = ["<T>", "<i>", "1.00e−09", "1,234", "<a>", "<g>", "A note.", "tables/l.csv", "1.250"]
    expected += ["R-hat compares", "Read with care Chains <differ>", "There are no rows."]
    assert [text for text in expected if text not in text_of(page)] == []
    assert page.count('class="lines"') == page.count('class="map sites"') == 2
    assert exhibits.line_path(np.arange(3.0), lines["<a>"].to_numpy()) == "M0.0 1.0h0M2.0 3.0h0"


def test_maps_from_a_file_and_from_coordinates(study, awkward, tmp_path):
    features = [
        {
            "id": name,
            "geometry": {"type": "Polygon", "coordinates": [[[k, 0], [k + 1, 0], [k, 1], [k, 0]]]},
        }
        for k, name in enumerate(awkward[:4])
    ]
    (tmp_path / "a.geojson").write_text(json.dumps({"features": features}))
    out = study('[map]\npath = "a.geojson"\noutcomes = ["welfare", "wage"]')
    page, record = page_of(out), json.loads((out / "run.json").read_text("utf-8"))
    assert page.count('<svg class="map') == 6
    assert "95% band includes zero" in text_of(page)
    assert "a.geojson" in record["inputs"]
    assert any("The maps leave out 1 region" in text for text in record["warnings"])

    pd.DataFrame({"region": awkward, "lat": range(5), "lon": 7}).to_csv(
        tmp_path / "p.csv", index=False
    )
    page = page_of(study('[data.places]\npath = "p.csv"\n[map]\ndata = "places"'))
    assert page.count('<svg class="map') == 3


def test_a_thousand_regions_make_a_small_page(study):
    result = hb.run(study().parent / "study.toml")
    effects, names = result.counterfactual, [f"region {k}" for k in range(1000)]
    draws = np.random.default_rng(0).normal(size=(1000, 200))
    series = [
        replace(
            each, axes={"region": names}, point=draws[:, 0], draws=draws, weights=None, money=None
        )
        for each in effects._series
        if each.by_region
    ]
    page = render(replace(result, counterfactual=replace(effects, _series=tuple(series))))
    assert len(page) < 250_000
    assert f"region {np.abs(draws[:, 0]).argmax()}" in text_of(page)
    assert "Of 1,000 regions, these 20" in text_of(page)
