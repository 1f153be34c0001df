"""Each format is opened by a program other than ours, and must give back the text that went in."""

import csv
import html
import re
import shutil
import subprocess
import textwrap

import numpy as np
import pandas as pd
import pytest

import hatband as hb
from hatband.report.core import maths
from hatband.report.page.saving import file_name, write_csv


@pytest.fixture
def sheet(estimate, awkward):
    fit = estimate({f"x{k}": (-0.5 - k, 0.125) for k in range(len(awkward))})
    labels = {f"x{k}": name for k, name in enumerate(awkward)}
    notes = ["1. _a_", "=3+3"]
    return hb.table({"=2+2": fit}, labels=labels, title="50% & <i>", label="tab:a_1", notes=notes)


@pytest.fixture
def texts(awkward):
    return [*awkward, "=2+2", "50% & <i>", "1. _a_", "=3+3", "−1.500", "(0.125)", "1,234"]


def tool(name, *arguments, cwd):
    if not shutil.which(name):
        pytest.skip(f"{name} is not installed")
    return subprocess.run([name, *arguments], cwd=cwd, check=True, capture_output=True).stdout


def printed(pdf):
    return tool("pdftotext", "-raw", pdf.name, "-", cwd=pdf.parent).decode().replace(" ", "")


def latex(sheet, folder):
    sheet.save(folder / "table.tex")
    needs = re.search(r"\\usepackage\S+", sheet.text("tex"))[0]
    (folder / "paper.tex").write_text(
        r"\documentclass{article}\usepackage[T1]{fontenc}\usepackage{lmodern}"
        rf"\usepackage[margin=1in]{{geometry}}{needs}\begin{{document}}\input{{table}}"
        + rf" See Table~\ref{{{sheet.label}}}." * bool(sheet.label)
        + r"\end{document}"
    )
    for _ in range(1 + bool(sheet.label)):
        log = tool(
            "pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex", cwd=folder
        )
    assert b"Overfull" not in log
    return printed(folder / "paper.pdf")


def test_latex_compiles_to_the_same_text(sheet, texts, tmp_path):
    found = latex(sheet, tmp_path)
    assert [text for text in texts if text.replace(" ", "") not in found] == []
    assert "SeeTable1." in found


def test_marked_maths_is_set_as_such_in_every_format(estimate, tmp_path):
    import docx
    import openpyxl
    import typst

    every = " ".join(f"\\{name}{{a}}{{b}}" for name in maths._COMMANDS)
    notes = [{"math": part} for part in textwrap.wrap(every, 60)]
    labels = {"x": {"math": r"<b> $\tau_{ij}^2 < |a|$"}}
    sheet = hb.table(estimate({"x:z": (1, 1)}), labels=labels, notes=notes)
    assert "τ" in latex(sheet, tmp_path)
    assert "&lt;b&gt; <i>τ</i><sub><i>ij</i></sub><sup>2</sup> &lt; |<i>a</i>| × z" in sheet.text(
        "html"
    )
    assert r"\<b\> $\tau _{ij}^{2} < \vert a\vert$ × z" in sheet.text("md")
    for ending in ("typ", "docx", "xlsx"):
        sheet.save(tmp_path / f"table.{ending}")
    assert typst.compile(str(tmp_path / "table.typ")).startswith(b"%PDF")
    runs = docx.Document(tmp_path / "table.docx").tables[0].cell(3, 0).paragraphs[0].runs
    assert [run.text for run in runs if run.font.subscript] == ["ij"]
    blocks = openpyxl.load_workbook(tmp_path / "table.xlsx", rich_text=True).active["A4"].value
    assert [block.text for block in blocks if block.font.vertAlign == "subscript"] == ["ij"]


def test_a_long_wide_table_with_greek_and_split_sets_fits_the_page(estimate, tmp_path):
    terms = {f"θ_{k} Λ ≤ R²": (k + 100.25, 1) for k in range(30)}
    sets = {"θ_0 Λ ≤ R²": ((-np.inf, -1.0), (2.0, np.inf))}
    found = latex(hb.table([estimate(terms, intervals=sets)] * 9, title="Wide"), tmp_path)
    assert found.count("129.25") == 9
    assert found.count("∞") == 18


def test_typst_compiles_to_the_same_text(sheet, texts, tmp_path):
    typst = pytest.importorskip("typst")
    sheet.save(tmp_path / "table.typ")
    typst.compile(str(tmp_path / "table.typ"), output=str(tmp_path / "table.pdf"))
    found = printed(tmp_path / "table.pdf")
    assert [text for text in texts if text.replace(" ", "") not in found] == []


def between_tags(page):
    return [html.unescape(text) for text in re.findall(r">([^<]+)<", page)]


def test_html_keeps_text(sheet, texts, tmp_path):
    sheet.save(tmp_path / "table.html")
    assert set(texts) <= set(between_tags((tmp_path / "table.html").read_text("utf-8")))
    assert "<b>" not in sheet._repr_html_()


def test_markdown_renders_to_the_same_text(sheet, texts):
    from markdown_it import MarkdownIt

    page = MarkdownIt("commonmark").enable(["table", "strikethrough"]).render(sheet.text("md"))
    assert set(texts) <= {re.sub(r"\*+$", "", text) for text in between_tags(page)}
    assert set(re.findall(r"<(\w+)", page)) == {
        "p",
        "strong",
        "table",
        "thead",
        "tbody",
        "tr",
        "th",
        "td",
    }


def test_word_keeps_text(sheet, texts, tmp_path):
    from docx import Document

    sheet.save(tmp_path / "table.docx")
    document = Document(tmp_path / "table.docx")
    found = [cell.text.rstrip("*") for row in document.tables[0].rows for cell in row.cells]
    assert set(texts) <= {*found, *(each.text for each in document.paragraphs)}


def test_excel_holds_full_numbers_and_no_formula(estimate, sheet, awkward, tmp_path):
    from openpyxl import load_workbook

    def cells(table):
        table.save(tmp_path / "table.xlsx")
        return [cell for row in load_workbook(tmp_path / "table.xlsx").active for cell in row]

    assert {*awkward, "=2+2", "=3+3"} <= {c.value for c in cells(sheet) if c.data_type == "s"}
    assert 0.123456789 in [c.value for c in cells(hb.table(estimate({"x": (0.123456789, 1)})))]


def test_libreoffice_shows_the_same_text(sheet, texts, tmp_path):
    sheet.save(tmp_path / "word.docx")
    sheet.save(tmp_path / "excel.xlsx")
    profile = f"-env:UserInstallation={(tmp_path / 'profile').as_uri()}"
    tool("soffice", profile, "--convert-to", "pdf", "word.docx", "excel.xlsx", cwd=tmp_path)
    for name in ("word", "excel"):
        if name == "excel" and not (tmp_path / "excel.pdf").exists():
            pytest.skip("LibreOffice is installed without Calc")
        found = printed(tmp_path / f"{name}.pdf")
        assert [text for text in [*texts, "−1.500***"] if text.replace(" ", "") not in found] == []


@pytest.mark.parametrize("ending", ["tex", "docx", "xlsx", "html", "md", "typ"])
def test_control_characters_break_no_format(estimate, ending, tmp_path):
    hb.table(estimate({"a\x00\n\nb": (1, 1)})).save(tmp_path / f"table.{ending}")
    if not ending.endswith("x") or ending == "tex":
        assert "a b" in (tmp_path / f"table.{ending}").read_text("utf-8")


def test_saving_names_what_is_wrong(sheet, tmp_path):
    with pytest.raises(hb.InputError, match=r"End it with one of: \.tex"):
        sheet.save(tmp_path / "table.pdf")
    with pytest.raises(hb.InputError, match="There is no folder"):
        sheet.save(tmp_path / "absent" / "table.tex")


@pytest.mark.parametrize("kind", [object, "string", "category"])
def test_csv_disarms_formulas_and_nothing_else(kind, tmp_path):
    plain = ["NA", "01001", "-5", "log(1 + t)", "Côte d'Ivoire", "a,b", "a\rb", "-"]
    risky = ["=1+1", "+A1", "-2+3", "@SUM(A1)", " =1", "\t=1"]
    frame = pd.DataFrame({"=name": pd.Series(plain + risky, dtype=kind), "value": -1 / 3})
    write_csv(frame, tmp_path / "a.csv")
    write_csv(frame[:1], tmp_path / "a.csv", append=True)
    back = pd.read_csv(tmp_path / "a.csv", keep_default_na=False, dtype=str)
    assert back["'=name"].tolist() == [*plain, *(f"'{text}" for text in risky), "NA"]
    assert set(map(float, back["value"])) == {-1 / 3}
    assert frame["=name"].tolist() == plain + risky


@pytest.mark.parametrize("name", ["=é", "a,b"])
def test_a_long_csv_reads_back_exactly(name, tmp_path):
    random = np.random.default_rng(0)
    values = random.normal(size=6000) * 10.0 ** random.integers(-300, 300, 6000)
    values[:3] = np.nan, np.inf, 2
    kinds = pd.Categorical(["NA", None] * 3000)
    frame = pd.DataFrame({"name": name, "kind": kinds, "none": None, "n": 3, "value": values})
    write_csv(frame, tmp_path / "a.csv")
    write_csv(frame, tmp_path / "a.csv", append=True)
    with (tmp_path / "a.csv").open(encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    assert header == list(frame)
    safe = name.replace("=", "'=")
    assert [row[:4] for row in rows] == [[safe, "NA", "", "3"], [safe, "", "", "3"]] * 6000
    np.testing.assert_array_equal([float(row[4] or "nan") for row in rows], [*values, *values])


def test_file_names_are_safe_and_distinct():
    taken = set()
    names = ["../../a", "A", "a", "con", "", "x" * 300, "b/c:d"]
    found = [file_name(name, taken) for name in names]
    assert found == ["a", "A_2", "a_3", "con_table", "table", "x" * 50, "b_c_d"]
