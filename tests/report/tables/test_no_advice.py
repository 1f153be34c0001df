"""Advice about the software reaches the warnings, and never a table or a figure."""

import ast
import re
from functools import cache
from pathlib import Path

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest

import hatband as hb

mpl.use("agg")
ROOT = Path(__file__).parents[3]
ADVICE = re.compile(
    r"""\w+ ?= ?["'\[]|\w\(\)|\bh(at)?b(and)?\.\w|\[\w+\.NAME\]|\b(anderson_rubin|\w+_\w+ =)"""
    r"|(^|\. )(Set|Use|Give|Try|Check|Choose|Remove|Add|Pass|State|Look|Do not|Name|Write) "
)
SHOWN = ("caveats", "errors", "omitted", "interval_name", "statistics")


def texts_reaching(node, scope, seen=()):
    """The texts that an expression is made of, through names and calls of the same file."""
    if isinstance(node, ast.Constant) and isinstance(node.value, str):
        yield node.value
    elif isinstance(node, ast.Name) and node.id not in seen:
        for source in scope(node):
            yield from texts_reaching(source, scope, (*seen, node.id))
    elif isinstance(node, ast.Call) and getattr(node.func, "id", "") == "with_remedy":
        yield from texts_reaching(node.args[0], scope, seen)
    elif not isinstance(node, ast.Name):
        for child in ast.iter_child_nodes(node):
            yield from texts_reaching(child, scope, seen)


def printable_texts(source):
    """Texts that may become part of a caveat, or of anything else that a table prints."""
    tree = ast.parse(
        source if re.search("|".join([*SHOWN, "remedy", r"Outcome\("]), source) else ""
    )
    functions = [node for node in ast.walk(tree) if isinstance(node, ast.FunctionDef)]

    inside = cache(lambda home: [n for n in ast.walk(home) if isinstance(n, ast.stmt | ast.Call)])

    def scope(name):
        homes = [each for each in functions if each.lineno <= name.lineno <= each.end_lineno]
        for node in [*tree.body, *(node for home in homes for node in inside(home))]:
            match node:
                case (
                    ast.Assign(targets=[ast.Name(id=own)], value=value)
                    | ast.AugAssign(target=ast.Name(id=own), value=value)
                    | ast.Call(func=ast.Attribute(ast.Name(id=own), "append"), args=[value])
                ) if own == name.id:
                    yield value
                case ast.FunctionDef(name=own) if own == name.id and "warn" not in own:
                    yield from (n.value for n in ast.walk(node) if isinstance(n, ast.Return))

    for node in ast.walk(tree):
        match node:
            case ast.keyword(arg=key, value=value) if key in SHOWN:
                yield from texts_reaching(value, scope)
            case ast.Call(
                func=ast.Name(id="with_remedy" | "Outcome" | "Diagnosis" | "Uncertainty")
            ):
                yield from texts_reaching(node, scope)
            case ast.FunctionDef(name=name) if "caveat" in name:
                for each in ast.walk(node):
                    if isinstance(each, ast.Return) and each.value:
                        yield from texts_reaching(each.value, scope)


def test_no_estimator_or_model_puts_advice_in_what_tables_print():
    paths = [
        p for top in ("estimation", "model", "study/effects") for p in (ROOT / top).rglob("*.py")
    ]
    texts = {text for path in paths for text in printable_texts(path.read_text("utf-8"))}
    for known in ("Weak first stage", "A few ", "Triangles that", "POSTERIOR", "the numeraire"):
        assert any(known in text for text in texts), known
    assert [text for text in texts if ADVICE.search(text)] == []


@pytest.mark.parametrize(
    "source",
    [
        'def fit():\n note = "Few. Use more."\n return Estimate(caveats=(note,))',
        """def _caveats():\n found = []\n found.append(f'{x}, so errors = "iid"')\n return found""",
        'NOTE = "See hb.ppml."\nOutcome("a", "b", note=NOTE)',
    ],
)
def test_advice_in_the_source_is_seen(source):
    assert any(map(ADVICE.search, printable_texts(source)))


def test_the_finding_is_printed_and_the_remedy_is_warned(flows, awkward):
    treated = (flows["origin"] == awkward[0]) & flows["destination"].isin(awkward[1:4])
    data = flows.assign(deal=treated * 1.0, z=np.random.default_rng(3).normal(size=25))
    data["log_value"] = np.log(data["value"])
    with pytest.warns(hb.HatbandWarning, match="anderson_rubin"):
        weak = hb.iv("log_value ~ 1 | deal ~ z", data)
    with pytest.warns(hb.HatbandWarning, match='Set errors = "dyadic_jackknife"'):
        few = hb.ppml("value ~ deal | origin + destination", data)
    effects = hb.counterfactual(
        hb.Armington(data), hb.Change(set={"deal": 0}), trade_costs=few, trade_elasticity=4, draws=0
    )
    figures = hb.plots.coefficients([weak, few]), effects.plot()
    printed = [" ".join(hb.table(each).notes) for each in ([weak, few], effects)]
    printed += [" ".join(figure.axes[0].texts[-1].get_text().split()) for figure in figures]
    mpl.pyplot.close("all")
    assert all("The jackknife band is about" in text for text in printed)
    assert all("Weak first stage" in text for text in printed[::2])
    assert not any(map(ADVICE.search, printed))


@pytest.mark.parametrize("offset", [None, "exposure"])
def test_pseudo_r_squared_is_mcfaddens(offset):
    import statsmodels.formula.api as smf
    from statsmodels.genmod.families import Poisson

    random = np.random.default_rng(0)
    data = pd.DataFrame(random.normal(size=(90, 2)), columns=["x", "exposure"])
    data["group"], data["w"] = np.arange(90) % 3, random.integers(1, 4, 90)
    data["y"] = random.poisson(np.exp(1 + data["x"] + data["exposure"]))
    options = {"family": Poisson(), "freq_weights": data["w"], "offset": offset and data[offset]}
    full, null = (smf.glm(f"y ~ {x}", data, **options).fit().llf for x in ("x + C(group)", "1"))
    fit = hb.ppml("y ~ x | group", data, weights="w", offset=offset)
    assert fit.statistics["Pseudo-R²"] == pytest.approx(1 - full / null, rel=1e-7)
