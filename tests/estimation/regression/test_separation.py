import numpy as np
import pandas as pd
import pytest
from scipy.optimize import linprog

import hatband as hb
from hatband.estimation.regression.design import build_design
from hatband.estimation.regression.separation import without_separated


def formula_for(frame):
    terms, effects = ([name for name in frame if name.startswith(k)] for k in ("x", "id"))
    return f"y ~ {' + '.join(terms) or 1} | {' + '.join(effects) or 0}"


def separated(dropped):
    return {row for row, reason in dropped.to_numpy() if reason.startswith("separated")}


@pytest.mark.parametrize("number", range(1, 19))
def test_the_tables_flagged_by_ppmlhdfe(shared, number):
    frame = pd.read_csv(shared / f"data/separation/{number:02}.csv")
    fit = hb.ppml(formula_for(frame), frame)
    assert separated(fit.dropped) == set(frame.index[frame["separated"] == 1])


def by_definition(frame):
    """One linear programme on all the dummies, straight from the definition."""
    dummies = [pd.get_dummies(frame[name]) for name in frame if name.startswith("id")]
    if "t" in frame:
        dummies.append(dummies[0].mul(frame["t"], axis=0))
    columns = np.column_stack([np.ones(len(frame)), frame.filter(like="x"), *dummies])
    zero = frame["y"].to_numpy() == 0
    k, m = columns.shape[1], zero.sum()
    best = linprog(
        np.r_[np.zeros(k), -np.ones(m)],
        A_ub=np.hstack([-columns[zero], np.eye(m)]),
        b_ub=np.zeros(m),
        A_eq=np.hstack([columns[~zero], np.zeros((len(frame) - m, m))]),
        b_eq=np.zeros(len(frame) - m),
        bounds=[(None, None)] * k + [(0, 1)] * m,
    )
    return set(frame.index[zero][best.x[k:] > 0.5])


def random_table(seed):
    random = np.random.default_rng(seed)
    rows = random.integers(10, 60)
    frame = pd.DataFrame({"y": random.exponential(size=rows) * (random.random(rows) < 0.3)})
    frame.loc[:1, "y"] = 1.0, 2.0
    for k in range(random.integers(0, 4)):
        frame[f"id{k}"] = random.integers(0, random.integers(2, 7), rows)
    for k in range(random.integers(1, 5)):
        frame[f"x{k}"] = random.integers(-1, 3, rows) * (random.random(rows) < random.random())
    return frame


def test_random_tables_agree_with_the_definition_in_any_units():
    subtle = 0
    for seed in range(60):
        frame = random_table(seed)
        scaled = frame.assign(x0=frame["x0"] * 10.0 ** (seed % 21 - 10))
        dropped = without_separated(build_design(formula_for(frame), scaled)).fields()["dropped"]
        assert separated(dropped) == by_definition(frame), seed
        subtle += any("together" in reason for reason in dropped["reason"])
    assert subtle >= 5


def test_random_tables_with_trends_agree_with_the_definition():
    reasons = set()
    for seed in range(20):
        random = np.random.default_rng(seed)
        group, t = np.indices((10, 5)).reshape(2, -1)
        y = random.exponential(size=50) * (random.random(50) < random.uniform(0.3, 0.7))
        frame = pd.DataFrame({"y": y, "id0": group, "id1": random.integers(0, 4, 50), "t": t})
        frame["x"] = random.integers(0, 2, 50)
        dropped = without_separated(build_design("y ~ x | id0[t] + id1", frame)).fields()["dropped"]
        assert separated(dropped) == by_definition(frame), seed
        reasons |= set(dropped["reason"])
    assert "separated: the slope of its group predicts a zero" in reasons


def test_a_separating_policy_gets_no_coefficient(gravity_panel):
    frame = gravity_panel()
    frame["embargo"] = 1.0 * ((frame["pair"] == 3) & (frame["year"] == 2002))
    frame.loc[frame["embargo"] == 1, "trade"] = 0
    formula = "trade ~ rta + embargo | exporter^year + importer^year + pair"
    fit = hb.ppml(formula, frame, cluster="pair")
    assert set(fit.dropped["reason"]) == {"separated: the outcome is zero wherever embargo is not"}
    assert "2 separated zeros" in fit.omitted["embargo"]
    rest = hb.ppml(formula.replace("+ embargo", ""), frame.query("embargo == 0"), cluster="pair")
    pd.testing.assert_frame_equal(fit.summary(), rest.summary())
