"""Generated formulas give fixest 0.14's fit. benchmarks/parity_formulas.py stores its values.

Equal rows, sums of squared residuals and coefficients on `w` show equal column spaces, whichever
reference levels were chosen.
"""

import functools
from pathlib import Path

import numpy as np
import pandas as pd

import hatband as hb


@functools.cache
def panel():
    """Six regions in every second year, with one year and some rows absent."""
    axes = {"origin": list("ABCDEF"), "destination": list("ABCDEF")}
    axes["year"] = [2000, 2002, 2004, 2006, 2010, 2012, 2014, 2016]
    frame = pd.MultiIndex.from_product(axes.values(), names=axes).to_frame(index=False)
    random, n = np.random.RandomState(0), len(frame)  # a stream that NumPy never changes
    frame = frame.assign(
        pair=frame.origin + frame.destination,
        **{name: random.normal(size=n).round(4) for name in "wxz"},
        v=random.uniform(1, 3, n).round(4),
        k=random.randint(1, 5, n),
        g=random.choice(list("abc"), n),
        h=random.choice(list("uv"), n),
        size=pd.Categorical.from_codes(random.randint(0, 3, n), ["small", "mid", "large"]),
        rare=(frame.origin == "B") * random.uniform(size=n).round(4),
    )
    frame["y"] = np.exp(0.3 * frame.w + 0.2 * frame.x + random.normal(0, 0.4, n)).round(4)
    return frame[random.uniform(size=n) > 0.04]


def difference(method, formula, n, w, squares):
    try:
        fit = getattr(hb, method)(formula, panel())
    except hb.HatbandError as error:
        return str(error)
    ours = fit.n, fit.coefficients["w"], ((panel().y - fit.fitted).dropna() ** 2).sum()
    same = np.allclose(ours, (n, w, squares), rtol=2e-6, atol=0)
    return "" if same else f"{method}: {ours} against {n, w, squares}"


def test_generated_formulas_give_fixests_fit():
    values = pd.read_csv(Path(__file__).with_name("fixest_values.csv"))
    assert len(values) == 60
    assert {row[1]: gap for row in values.to_numpy() if (gap := difference(*row))} == {}
