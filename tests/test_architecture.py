"""The rules of docs/architecture.md, checked on the source's text."""

import ast
import graphlib
from collections import Counter
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FOLDERS = ("data_schemas", "model", "estimation", "report", "study")

_CHECKED = "data_schemas.core data_schemas.tables data_schemas.checks"
_MODEL = "data_schemas model.runtime model.core"
_TRADE = f"{_MODEL} model.trade"
_FITS = f"{_MODEL} estimation.core estimation.kernels estimation.regression"
_SHARED = f"{_FITS} estimation.bayes estimation.inference"
_READS = "data_schemas model.core estimation.core report.core"
_BELOW = "data_schemas model estimation report"
MAY_IMPORT = {
    "data_schemas.core": "",
    "data_schemas.tables": "data_schemas.core",
    "data_schemas.formats": "data_schemas.core data_schemas.tables",
    "data_schemas.geography": "data_schemas.core data_schemas.tables",
    "data_schemas.checks": "data_schemas.core data_schemas.tables",
    "data_schemas.prepare": f"{_CHECKED} data_schemas.geography",
    "data_schemas.reading": f"{_CHECKED} data_schemas.formats",
    "model.runtime": "data_schemas",
    "model.core": _MODEL,
    "model.scenarios": _MODEL,
    "model.trade": _MODEL,
    "model.armington": _TRADE,
    "model.input_output": _TRADE,
    "model.firm_selection": _TRADE,
    "model.production_network": _TRADE,
    "model.ecommerce": _TRADE,
    "model.fulfillment": _MODEL,
    "estimation.core": _MODEL,
    "estimation.kernels": "data_schemas model.runtime",
    "estimation.regression": _FITS,
    "estimation.bayes": _FITS,
    "estimation.inference": _SHARED,
    "estimation.ecosystem": _SHARED,
    "estimation.gravity": f"{_SHARED} estimation.ecosystem",
    "estimation.after": f"{_SHARED} estimation.gravity",
    "estimation.instruments": _MODEL,
    "estimation.iv": f"{_SHARED} estimation.ecosystem estimation.instruments",
    "estimation.firm_selection": f"{_SHARED} model.firm_selection",
    "estimation.production_network": f"{_SHARED} estimation.gravity",
    "estimation.ecommerce": f"{_SHARED} estimation.instruments model.ecommerce",
    "estimation.fulfillment": f"{_SHARED} estimation.gravity model.fulfillment",
    "report.core": _READS,
    "report.formats": _READS,
    "report.tables": f"{_READS} report.formats",
    "report.drawing": f"{_READS} report.tables",
    "report.page": f"{_READS} report.formats report.tables report.drawing",
    "report.figures": f"{_READS} report.tables report.drawing report.page",
    "study.parameters": f"{_MODEL} estimation.core",
    "study.effects": f"{_BELOW} study.parameters",
    "study.spec": f"{_BELOW} study.parameters",
    "study.output": f"{_BELOW} study.parameters study.effects study.spec",
    "study.running": f"{_BELOW} study.parameters study.effects study.spec study.output",
    "study.starters": f"{_BELOW} study",
}


@cache
def modules():
    """The syntax tree of each source file, by its dotted name."""
    paths = (path for folder in FOLDERS for path in (ROOT / folder).rglob("*.py"))
    return {
        ".".join(path.relative_to(ROOT).with_suffix("").parts): ast.parse(path.read_text("utf-8"))
        for path in paths
    }


def imported_by(module, tree):
    """The modules of ours that one imports: at its top, in a function or only for its types."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom) and node.level:
            home = [*module.split(".")[: -node.level], *filter(None, [node.module])]
            for alias in node.names:
                inner = ".".join([*home, alias.name])
                yield inner if inner in modules() else ".".join(home)
        elif isinstance(node, ast.Import | ast.ImportFrom):
            names = [node.module] if hasattr(node, "module") else [a.name for a in node.names]
            yield from (name for name in names if name.split(".")[0] == "hatband")


def package_of(module):
    return ".".join(module.split(".")[:2])


def breaches(graph):
    def allowed(module):
        return [package_of(module), *MAY_IMPORT[package_of(module)].split()]

    return [
        f"{module} imports {other}"
        for module, others in graph.items()
        for other in others
        if not any(f"{other}.".startswith(f"{own}.") for own in allowed(module))
    ]


@pytest.fixture(scope="module")
def graph():
    return {name: set(imported_by(name, tree)) for name, tree in modules().items()}


def test_each_package_imports_only_what_it_may(graph):
    assert breaches(graph) == []


@pytest.mark.parametrize(
    "line",
    [
        "from ..input_output.model import InputOutput",
        "from ...estimation.core import estimate",
        "def late():\n    from ..scenarios.change import Change",
        "import hatband.study",
    ],
)
def test_a_forbidden_import_is_seen(line):
    module = "model.armington.model"
    assert breaches({module: set(imported_by(module, ast.parse(line)))})


def test_no_import_goes_in_a_circle(graph):
    order = list(graphlib.TopologicalSorter(graph).static_order())
    assert set(order) == set(modules())


def test_no_folder_has_more_than_twenty_source_files():
    counts = Counter(name.rpartition(".")[0] for name in modules())
    assert {folder: count for folder, count in counts.items() if count > 20} == {}


def test_a_package_states_its_job_and_exports_nothing():
    for package in (*FOLDERS, *MAY_IMPORT):
        tree = modules()[f"{package}.__init__"]
        assert ast.get_docstring(tree) and len(tree.body) == 1, package


def test_no_two_classes_share_a_name():
    nodes = (node for tree in modules().values() for node in tree.body)
    counts = Counter(node.name for node in nodes if isinstance(node, ast.ClassDef))
    assert [name for name, count in counts.items() if count > 1] == []


def test_the_tests_mirror_the_source():
    paths = (path for folder in FOLDERS for path in (ROOT / "tests" / folder).rglob("test_*.py"))
    homes = {".".join(path.relative_to(ROOT / "tests").parts[:-1]) for path in paths}
    assert homes <= set(MAY_IMPORT)


def test_the_manual_shows_every_package():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    assert [name for name in MAY_IMPORT if f"{name.split('.')[1]}/" not in page] == []
