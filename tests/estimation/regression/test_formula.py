import numpy as np
import pandas as pd
import pytest

from hatband import InputError
from hatband.data_schemas.tables.intake import as_table
from hatband.estimation.regression.design import build_design
from hatband.estimation.regression.formula import parse_formula


@pytest.fixture
def frame():
    random = np.random.default_rng(0)
    numbers = {name: random.uniform(1, 2, 12) for name in ("y", "a", "b", "c", "log gdp")}
    return pd.DataFrame(numbers | {"year": [2000, 2001, 2002] * 4, "kind": ["u", "v'|~"] * 6})


@pytest.mark.parametrize(
    ("right", "names"),
    [
        ("a + log(b)", "Intercept, a, log(b)"),
        ("a*b - 1", "a, b, a:b"),
        ("0 + (a + b):c", "a:c, b:c"),
        ("-1 + a:b + b:a + a + a", "a:b, a"),
        ("a - 1 + b", "a, b"),
        ("a^2 + I(a / b) + (a > 1.5) | year", "a**2, I(a / b), (a > 1.5)"),
        ("`log gdp` | year^kind", "log gdp"),
        ("i(year)", "Intercept, year::2001, year::2002"),
        ("0 + C(year)", "year::2000, year::2001, year::2002"),
        ("i(year, a) | kind", "year::2000:a, year::2001:a, year::2002:a"),
        ("i(year, a, ref=2001) | kind", "year::2000:a, year::2002:a"),
        ("a*kind | year", "a, kind::v'|~, a:kind::v'|~"),
        ('I(kind == "v\'|~") | 0', 'Intercept, I(kind == "v\'|~")'),
        ("1 | year", ""),
    ],
)
def test_terms_expand_as_in_fixest_and_their_expressions_rebuild_them(frame, right, names):
    design = build_design(f"y ~ {right}", frame)
    assert ", ".join(design.regressors.names) == names
    for name, column in zip(design.regressors.names, design.regressors.values.T, strict=True):
        expression = "1" if name == "Intercept" else design.expressions[name]
        np.testing.assert_allclose(as_table(frame).evaluate(expression), column)


def test_both_instrumental_forms(frame):
    for text, effects in (("y ~ a | year | b ~ c", (("year",),)), ("y ~ a | b ~ c", ())):
        design = build_design(text, frame)
        assert (design.endogenous.names, design.instruments.names) == (("b",), ("c",))
        assert parse_formula(text).fixed_effects == effects


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("y + a", "needs one ~"),
        ("y ~ a +", "a term is missing"),
        ("y ~ log(a", "brackets do not match"),
        ("y ~ a | year[kind]", "a slope must be a number"),
        ("y ~ a | log(year)", "must be a column"),
        ("y ~ a / b", r"write I\(a / b\)"),
        ("y ~ a - b", r"write I\(a - b\)"),
        ("y ~ (a + b)^2", "ambiguous"),
        ("y ~ a + kind^year", "Put it after a |"),
        ("y ~ a + 2", "uses no column"),
        ("y ~ a + offset(b)", 'offset = "b"'),
        ("y ~ sw(a, b)", "several regressions"),
        ("y + a ~ b", "several outcomes"),
        ("y ~ a | year | kind", "its parts must be"),
        ("y ~ a | b ~ 1", "endogenous ~ instruments"),
        ("y ~ i(year, sep=2)", "not sep="),
        ("y ~ i()", "write categories as"),
        ("y ~ i(year, ref=1999)", "no category 1999"),
        ("y ~ aa", "Did you mean 'a'"),
        ("y ~ i.year", r"Write i\(year\)"),
        ("y ~ np.log(a)", r"Write log\(a\)"),
        ("y ~ y", "both sides"),
        ("y ~ a | b ~ a", "two parts"),
        ("kind ~ a", "column 'kind', row 0: the outcome must be a number"),
        ("y ~ " + "*".join(f"x{k}" for k in range(30)), "over 2,000 terms"),
        ("y ~ " + "(" * 99 + "a" + ")" * 99, "nest too deeply"),
    ],
)
def test_a_bad_formula_is_explained(frame, formula, message):
    with pytest.raises(InputError, match=message):
        build_design(formula, frame)


def test_a_formula_cannot_run_code(frame, tmp_path):
    target = tmp_path / "made"
    for term in (f"open('{target}', 'w')", "I(a.__class__.__name__)", "{a}", "i(a.sum())"):
        with pytest.raises(InputError):
            build_design(f"y ~ {term}", frame)
    assert not target.exists()


def test_a_stray_word_does_not_turn_numbers_into_categories(frame):
    frame["a"] = frame["a"].astype(str).where(frame.index != 7, "tbd")
    with pytest.raises(InputError, match=r"column 'a', row 7: a regressor must be a number.*'tbd'"):
        build_design("y ~ a", frame)


def test_every_row_left_out_has_its_reason(frame):
    frame["w"] = 1.0
    frame.loc[0, "a"], frame.loc[1, "y"], frame.loc[2, "w"] = np.nan, 0, 0
    frame.loc[3, "kind"], frame.loc[4, "kind"] = None, "alone"
    frame.index += 100
    design = build_design("log(y) ~ a | kind", frame, weights="w", where="b < 9 and year < 2003")
    assert design.without_singletons().fields()["dropped"].to_numpy().tolist() == [
        [100, "missing a"],
        [101, "log(y) is infinite or undefined"],
        [102, "zero weight"],
        [103, "missing kind"],
        [104, "singleton: alone in its group of kind"],
    ]
    assert len(design.warnings) == 3
    with pytest.raises(InputError, match=r"No row .* 12 rows \(outside the condition b > 9\)"):
        build_design("y ~ a", frame, where="b > 9")
    with pytest.raises(InputError, match="a weight is negative"):
        build_design("y ~ a", frame, weights="-b")
