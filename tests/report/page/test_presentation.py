import pytest

import hatband as hb

SPLIT = """
[estimate.halves]
method = "ols"
data = "flows"
formula = "log(value) ~ x"
split = "half"
"""


def test_sections_pick_columns_and_formats(study):
    out = study(
        SPLIT
        + """
        [table."../main"]
        estimates = ["halves[1]", "fit"]
        terms = ["x"]
        labels = { x = "Slope", "halves[1]" = "Odd" }
        [table.effects]
        regions = ["=1+1"]
        outcomes = ["real_wage"]
        formats = ["md"]
        """
    )
    stems = ("effects_2", "estimates", "estimates_halves")
    usual = {f"{stem}.{end}" for stem in stems for end in ("tex", "html", "md", "typ")}
    asked = {f"main.{end}" for end in ("tex", "html", "md", "typ", "docx", "xlsx")}
    assert {path.name for path in (out / "tables").iterdir()} == {*usual, *asked, "effects.md"}
    main, effects = ((out / "tables" / f"{n}.md").read_text("utf-8") for n in ("main", "effects"))
    assert [text.strip() for text in main.split("|")[2:4]] == ["(1) Odd", "(2) fit"]
    assert "Slope" in main
    assert "| Intercept" not in main
    assert "=1+1" in effects
    assert "R\\&D" not in effects
    assert "Slope" in (out / "report.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("section", "message"),
    [
        ('[table.a]\nestimates = ["fitt"]', r"\[table.a\].*Did you mean 'fit'"),
        ('[table.a]\nestimates = ["fit[x]"]', r"\[table.a\].*cannot be 'fit\[x\]'"),
        ('[table.a]\nscenarios = ["bom"]', "Did you mean 'boom'"),
        ('[table.a]\nterms = ["xx"]', r"\[table.a\].*Did you mean 'x'"),
        ('[table.a]\noutcomes = ["welfar"]', r"\[table.a\].*Did you mean 'welfare'"),
        ('[table.a]\nregions = ["Atlantis"]', "There is no region 'Atlantis'"),
        ('[table.a]\nformats = ["pdf"]', "formats"),
        ("[table.a]\nlabel = {}", "Did you mean 'labels'"),
        ('[table.a]\nterms = ["x"]\noutcomes = ["wage"]', "Make it two tables"),
        ('[table.a]\nparameters = ["gian"]', r"\[table.a\].*Did you mean 'gain'"),
        ("[output]\nlabels.x.math = '\\tehta'", r"\[output\].*Did you mean 'theta'"),
        ("[map]", "give either path"),
        ('[map]\npath = "absent.geojson"', "absent.geojson"),
        ('[map]\ndata = "flows"', r"\[map\].*no column for 'latitude'"),
        ('[map]\ndata = "flows"\nkey = "a"', "key names a property"),
    ],
)
def test_faults(study, section, message):
    with pytest.raises(hb.InputError, match=message):
        study(section)


@pytest.mark.parametrize("section", ['[table.a]\nregions = ["<b>"]', '[map]\ndata = "flows"'])
def test_effects_need_a_scenario(study, section):
    with pytest.raises(hb.InputError, match="no scenario"):
        study(section, model=False)
