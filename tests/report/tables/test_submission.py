"""What makes a table fit to submit: its label, notes, further rows, names and pairs."""

import numpy as np
import pandas as pd
import pytest

import hatband as hb
from hatband.report.core import maths
from hatband.report.core.countries import country_names
from hatband.report.core.money import Money


def grid(sheet):
    return [[cell.text + cell.stars for cell in row] for row in sheet.rows]


def by_heading(sheet):
    return {row[0]: row[1:] for row in grid(sheet)}


def test_notes_are_added_replaced_or_switched_off(estimate, effects):
    for given in (estimate({"x": (9, 1)}, caveats=("Weak.",)), effects):
        usual = hb.table(given).notes
        assert len(usual) > 1
        assert hb.table(given, notes="Mine.").notes == (*usual, "Mine.")
        assert hb.table(given, notes=["Mine."], standard_notes=False).notes == ("Mine.",)
        assert hb.table(given, notes=False).notes == ()


def test_labels_reach_inside_interactions_and_notes(estimate):
    fit = estimate(
        {"rta:border": (1, 1), "year::2000:rta": (1, 1), "log(dist)": (1, 1), "p:q": (1, 1)},
        outcome="log(trade)",
        errors="Standard errors are clustered by o^d and year.",
        omitted={"a": "it is collinear with rta:border and the fixed effects"},
        caveats=("The estimate of 'log(dist)' rests on a single cluster, 9% wider for rta.",),
    )
    labels = {"rta": "RTA", "border": "Border", "year": "Year", "dist": "Distance", "a": "Area"}
    sheet = hb.table(fit, labels=labels | {"o": "Exporter", "d": "Importer", "trade": "Exports"})
    expected = {"RTA × Border", "Year: 2000 × RTA", "log(Distance)", "p:q", "Area"}
    assert expected <= set(by_heading(sheet))
    assert by_heading(sheet)["Dependent variable"] == ["log(Exports)"]
    assert sheet.notes[1:] == (
        "Standard errors are clustered by Exporter × Importer and Year.",
        "Area is omitted: it is collinear with RTA × Border and the fixed effects.",
        "The estimate of log(Distance) rests on a single cluster, 9% wider for RTA.",
    )


def test_rows_of_text(estimate, effects):
    fits = [estimate({"x": (1, 1)})] * 2
    rows = {"Controls": [False, True], "Sample": "All", "From": [1990, 0.25]}
    found = by_heading(hb.table(fits, rows=rows))
    assert [found[name] for name in rows] == [["No", "Yes"], ["All", "All"], ["1990", "0.250"]]
    assert "Controls" in [cell.text for cell in hb.table(fits, rows=rows, transpose=True).head[0]]
    assert grid(hb.table(effects, rows={"Case": ["a", "b"]}))[-1] == ["Case", "a", "", "b", ""]


def test_a_parameter_in_the_terms_has_its_delta_method_error(estimate):
    fits = [
        estimate({"t": (-4, 0.5), "rta": (0.8, 0.1)}),
        estimate({"rta": (1, 1)}),
        estimate({"t": (-2, 1), "rta": (1, 1)}, intervals={"t": ((-np.inf, 0.0),)}),
    ]
    rows = grid(hb.table(fits, parameters={"Ratio": "rta / t"}, decimals=4))
    at = [row[0] for row in rows].index("Ratio")
    se = 0.2 * np.hypot(0.5 / 4, 0.1 / 0.8)
    assert rows[at : at + 2] == [["Ratio", "−0.2000", "", "−0.5000"], ["", f"({se:.4f})", "", ""]]


def test_parameters_of_a_counterfactual(effects):
    row = effects.parameters.set_index("parameter").loc["trade_elasticity"]
    cells = [f"{row.point:.2f}", f"[{row.low:.2f}, {row.high:.2f}]"]
    sheet = hb.table(effects, parameters=["trade_elasticity"], labels={"trade_elasticity": "θ"})
    assert grid(sheet)[-1] == ["θ", *cells, *cells]


def test_a_scenario_shows_its_own_parameters_and_those_that_follow(flows):
    scenarios = {
        "usual": hb.Change(scale={"trade_cost": 1.1}, where="origin != destination"),
        "high": hb.Change(extends="usual", parameters={"half": 4}),
    }
    effects = hb.counterfactual(
        hb.Armington(flows), scenarios, half=2, trade_elasticity="2 * half", draws=0
    ).with_difference("high", "usual")
    assert grid(hb.table(effects, parameters=["half", "trade_elasticity"]))[-2:] == [
        ["half", "2", "4", ""],
        ["trade_elasticity", "4", "8", ""],
    ]


def test_a_study_has_all_of_it(study):
    out = study(
        r"""
        [parameters.twice]
        each = { a = "2 * fit.x" }
        [estimate.other]
        method = "ols"
        data = "flows"
        formula = "value ~ x"
        [output]
        labels = { twice = { math = '2\beta' } }
        [table.main]
        title = "Slopes"
        parameters = ["twice", "gain"]
        rows = { Levels = [false, true] }
        notes = false
        [table.pairs]
        label = "tab:flows"
        origins = ["<b>"]
        notes = [{ math = 'With $\theta = 4$.' }]
        standard_notes = false
        """
    )
    main, pairs = ((out / "tables" / f"{n}.tex").read_text("utf-8") for n in ("main", "pairs"))
    slope = pd.read_csv(out / "estimates.csv")["value"][0]
    assert rf"$2\beta$: a & {2 * slope:.3f} &  \\" in main
    assert "gain & 1.020 & 1.020" in main
    assert "Levels & No & Yes" in main
    assert r"\caption{Slopes}\label{tab:main}" in main
    assert "Standard errors" not in main
    assert r"\caption{}\label{tab:flows}" in pairs
    assert pairs.count(r"\rightarrow") == 4
    assert "{Notes:}\nWith $\\theta  = 4$.\n\\end" in pairs


def test_a_table_by_pair_holds_the_bilateral_numbers(effects, awkward):
    pairs = (
        effects.bilateral("sure").query("outcome == 'flow'").set_index(["origin", "destination"])
    )
    sheet = hb.table(effects, scenarios=["sure"], destinations=["<B>"], decimals=3)
    assert [row[0] for row in grid(sheet)] == [f"{n} → <b>" for n in sorted(awkward) if n != "<b>"]
    point, low, high = pairs.loc[("=1+1", "<b>"), ["point", "low", "high"]]
    expected = f"{point:.3f} [{low:.3f}, {high:.3f}]".replace("-", "−")
    assert " ".join(by_heading(sheet)["=1+1 → <b>"]) == expected
    assert len(hb.table(effects, origins="<b>", destinations="<b>", outcomes="new_flow").rows) == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"label": "a}b"}, "letters, digits"),
        ({"label": {"x": "y"}}, "Did you mean 'labels'"),
        ({"rows": {"A": [1, 2]}}, "has 2 entries, and the table 1 column"),
        ({"rows": ["A"]}, "under its heading"),
        ({"parameters": ["theta"]}, "Give it as an expression"),
        ({"parameters": {"a": "2 * xx"}}, "Did you mean 'x'"),
        ({"labels": {"x": {"maths": "x"}}}, "A label is text, or mathematics"),
        ({"origins": ["A"]}, "origins does not apply"),
    ],
)
def test_bad_options(estimate, options, message):
    with pytest.raises(hb.InputError, match=message):
        hb.table(estimate({"x": (1, 1)}), **options)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"origins": ["Bloc"]}, "known only from and to the focus"),
        ({"origins": ["<b>"], "outcomes": ["welfare"]}, "An outcome by pair cannot be"),
        ({"origins": ["<b>"], "regions": ["<b>"]}, "regions does not apply"),
        ({"parameters": ["gian"]}, "Did you mean 'gain'"),
        ({"outcomes": ["price"], "money": True}, "no value in money"),
    ],
)
def test_bad_options_for_effects(effects, options, message):
    with pytest.raises(hb.InputError, match=message):
        hb.table(effects, **options)


@pytest.mark.parametrize(
    ("source", "plain"),
    [
        (r"\theta", "θ"),
        (r"\ln(1+\tau_{ij})", "ln(1 + τ_ij)"),
        (r"-\hat\beta^2 \times x_1", "−β̂² × x₁"),
        (r"\frac{1}{\sigma-1}", "1/(σ − 1)"),
        (r"From \$5, $σ_\text{low end}$", "From $5, σ_(low end)"),
    ],
)
def test_maths_in_bare_text(source, plain):
    assert maths.plain(maths.mark(source)) == plain


@pytest.mark.parametrize(
    "source", [r"\input{x}", "x^^5c", "a^b^c", "{x", "x}", "50%", "$x", "", r"\text{\x}", "{" * 999]
)
def test_maths_that_would_not_compile_is_refused(source):
    with pytest.raises(hb.InputError, match=r"Cannot read the maths|does not close"):
        maths.mark(source)


def test_countries_have_their_everyday_names():
    codes = ["KOR", "TWN", "RUS", "ROM", "ROW", "IRN", "GBR", "YUG", "Atlantis"]
    assert ", ".join(country_names(codes).values()) == (
        "South Korea, Taiwan, Russia, Romania, Rest of the world, Iran, United Kingdom, Yugoslavia"
    )
    assert country_names(["DE", "UK", "USA"]) == {"DE": "Germany", "UK": "United Kingdom"}


def test_only_regions_take_country_names_and_labels_win(estimate):
    codes = ["FIN", "KOR", "USA"]
    cells = pd.MultiIndex.from_product(
        [codes, codes, ["FIN", "MIN"]], names=["origin", "destination", "sector"]
    )
    model = hb.InputOutput(cells.to_frame(index=False).assign(value=1.0))
    change = hb.Change(scale={"productivity": 1.1}, region=["USA"])
    effects = hb.counterfactual(model, change, trade_elasticity=4).with_groups({"NOR": ["FIN"]})
    options = {"country_names": True, "labels": {"USA": "America"}}
    assert list(by_heading(hb.table(effects, **options))) == [
        "NOR",
        "Finland",
        "South Korea",
        "America",
    ]
    assert "Finland, FIN" in by_heading(
        hb.table(effects, outcomes="output", sectors="FIN", **options)
    )
    assert "KOR" in by_heading(hb.table(effects))
    fit = estimate(dict.fromkeys(("o::FIN", "o::USA", "s::FIN", "s::MIN"), (1, 1)))
    sheet = hb.table({"by": dict.fromkeys(codes, fit)}, **options)
    assert [cell.text for cell in sheet.head[1][1:]] == ["Finland", "South Korea", "America"]
    assert {"o: Finland", "o: America", "s::FIN"} <= set(by_heading(sheet))


@pytest.mark.parametrize(
    ("unit", "text"),
    [
        ("US$ million", "−US$12.3 billion"),
        ("£m", "−£12.3 billion"),
        ("thousands of 2022 euros", "−12.3 million 2022 euros"),
        ("100 million yuan", "−12,345 100 million yuan"),
        ("USD", "−12,345 USD"),
        ("", "−12,345"),
    ],
)
def test_money_in_the_multiple_that_reads_best(unit, text):
    assert Money.named(unit).text(-12_345) == text
