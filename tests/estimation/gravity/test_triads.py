import itertools

import numpy as np
import pandas as pd
import pytest

import hatband as hb
from hatband.estimation.inference.bootstrap import dirichlet_weights
from hatband.networks import triads

NAMES, CORNERS = np.array(list("ABCDEFG"), dtype=object), ["first", "second", "third"]


@pytest.fixture(scope="module")
def tables():
    """Flows with a zero in each of two sectors, and their triangles listed one by one."""
    random, flows, ratios = np.random.default_rng(0), [], []
    for sector in ("food", "tools"):
        x = random.uniform(0, 0.3, (7, 7))
        y = -5 * x + random.normal(0, 0.3, (7, 7))
        y[1, 3 + len(flows) // 49] = -np.inf
        pairs = itertools.product(range(7), repeat=2)
        flows += [(sector, *NAMES[[i, j]], np.exp(y[i, j]), np.expm1(x[i, j])) for i, j in pairs]
        for i, j, k in itertools.combinations(range(7), 3):
            own = [m[i, j] + m[j, k] + m[k, i] - m[j, i] - m[k, j] - m[i, k] for m in (x, y)]
            ratios += [(sector, *own, *random.permutation(NAMES[[i, j, k]]))] * np.isfinite(
                own[1]
            ).item()
    return (
        pd.DataFrame(flows, columns=["sector", "origin", "destination", "value", "tariff"]),
        pd.DataFrame(ratios, columns=["sector", "x", "y", *CORNERS]),
    )


def slopes(ratios, weights=1.0):
    sums = ratios[["x", "y"]].mul(ratios.x * weights, axis=0).groupby(ratios.sector).sum()
    return sums.y / sums.x


def test_each_triangle_takes_the_product_of_its_regions_weights(tables):
    flows, ratios = tables
    weights = pd.Series(dirichlet_weights(pd.util.hash_array(NAMES), 0, [3])[0], NAMES)
    expected = slopes(ratios, np.prod([ratios[each].map(weights) for each in CORNERS], axis=0))
    options = {"uncertainty": "bootstrap", "replicates": 20, "workers": 1}
    for fit in (
        triads(flows, net_of_tariffs=False, **options),
        triads(ratios, regions=CORNERS, **options),
    ):
        np.testing.assert_allclose(fit.draw(20).iloc[3], expected)
        assert not fit.caveats


@pytest.mark.parametrize(("errors", "shared", "factor"), [("robust", 2, 1), ("dyadic", 1, 7 / 6)])
def test_triangles_that_share_a_pair_or_a_region_err_together(tables, errors, shared, factor):
    ratios = tables[1].query("sector == 'food'")
    corners = [set(each) for each in ratios[CORNERS].to_numpy()]
    linked = np.array([[len(a & b) >= shared for a in corners] for b in corners])
    scores = ratios.x * (ratios.y - slopes(ratios).item() * ratios.x) / (ratios.x @ ratios.x)
    variance = scores @ linked @ scores * len(ratios) / (len(ratios) - 1) * factor
    fit = triads(ratios, regions=CORNERS, errors=errors)
    if variance > 0:
        assert fit.se.item() ** 2 == pytest.approx(variance)
    else:
        assert "negative variance" in " ".join(fit.warnings)


def test_the_dyadic_jackknife_leaves_out_every_triangle_of_a_region(tables):
    flows, ratios = tables
    changes = [
        slopes(ratios) - slopes(ratios[~ratios[CORNERS].eq(name).any(axis=1)]) for name in NAMES
    ]
    for fit in (
        triads(flows, net_of_tariffs=False, errors="dyadic_jackknife"),
        triads(ratios, regions=CORNERS, errors="dyadic_jackknife"),
    ):
        squares = fit.freedom_by_term.contrasts.sums.squares
        np.testing.assert_allclose(squares, np.transpose(changes) @ np.array(changes))


@pytest.mark.parametrize(
    ("which", "options", "message"),
    [
        (1, {"uncertainty": "bootstrap"}, "Name each triangle's three regions"),
        (1, {"regions": CORNERS[:2]}, "three different columns"),
        (1, {"regions": ["first", "second", "thrid"]}, "Did you mean 'third'"),
        (1, {"regions": ["first", "second", "again"]}, "three different regions"),
        (0, {"regions": CORNERS}, "for ready-made ratios"),
    ],
)
def test_regions_that_cannot_be_used_are_refused(tables, which, options, message):
    data = tables[1].assign(again=tables[1]["first"]) if which else tables[0]
    with pytest.raises(hb.InputError, match=message):
        triads(data, **options)
