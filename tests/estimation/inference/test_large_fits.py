"""The shortcuts that large fits take, forced on small ones and compared with the long way."""

import numpy as np
import pytest

import hatband as hb
from hatband.estimation.inference import dyadic_jackknife, jackknife, quick_leverage
from hatband.estimation.inference.leverage import Effort, deletions
from hatband.estimation.inference.quick_leverage import quick_deletions
from hatband.estimation.regression.design import build_design
from hatband.estimation.regression.poisson import fit_poisson

SIDES, PAIR = "exporter^year + importer^year", "exporter^importer"
THREE_WAY = f"trade ~ rta + x | {SIDES} + {PAIR}"
FULL, EVERY_CLUSTER = Effort(1e8, 1000), Effort(1e8, 5, negligible=1e-12)


def fitted(effects, frame, cluster=PAIR):
    design = build_design(f"trade ~ rta + x | {effects}", frame, cluster=cluster)
    fit = fit_poisson(design.outcome, design.regressors.values, design.effect_codes)
    return fit, design.effect_codes, design.cluster_codes[0]


@pytest.mark.parametrize("effects", [SIDES, f"{SIDES} + kind^year", PAIR])
def test_the_quick_check_is_exact_when_no_effect_joins_a_clusters_rows(gravity_panel, effects):
    frame = gravity_panel(regions=26, missing=0.05).eval("kind = pair % 3")
    given = fitted(effects, frame)
    expected = deletions(*given, FULL).changes
    np.testing.assert_allclose(quick_deletions(*given, EVERY_CLUSTER).changes, expected, atol=1e-7)


def test_the_quick_check_is_near_the_jackknife_of_a_three_way_panel(gravity_panel):
    given = fitted(f"{SIDES} + {PAIR}", gravity_panel(regions=24))
    quick, full = quick_deletions(*given, jackknife.AS_A_CHECK), deletions(*given, FULL)
    np.testing.assert_allclose(*(np.linalg.norm(e.changes, axis=0) for e in (quick, full)), 0.05)


def test_own_flows_do_not_inflate_the_quick_check_of_unclustered_rows(gravity_panel, monkeypatch):
    monkeypatch.setattr(quick_leverage, "CELLS_A_ROW", 2)
    frame = gravity_panel(regions=20, periods=4)
    frame["trade"] *= np.where(frame["exporter"] == frame["importer"], 30, 1)
    given = *fitted(f"{SIDES} + {PAIR}", frame)[:2], np.arange(len(frame))
    quick, full = quick_deletions(*given, jackknife.AS_A_CHECK), deletions(*given, FULL)
    np.testing.assert_allclose(*(np.linalg.norm(e.changes, axis=0) for e in (quick, full)), 0.1)


def test_the_quick_check_declines_when_a_clusters_rows_share_their_groups(gravity_panel):
    given = fitted("exporter + importer + year", gravity_panel())
    assert quick_deletions(*given, jackknife.AS_A_CHECK) is None


@pytest.mark.parametrize(("term", "projections"), [("deal", 0), ("I(deal + year)", 5)])
def test_a_large_fit_flags_a_term_that_rests_on_one_cluster(
    gravity_panel, monkeypatch, term, projections
):
    monkeypatch.setattr(jackknife, "MOST_CHECKED_IN_FULL", 0)
    monkeypatch.setattr(jackknife, "AS_A_CHECK", Effort(5e6, projections, 0.02))
    frame = gravity_panel(regions=22).eval("deal = 1.0 * (pair == 3 and year == 2002)")
    formula = f"trade ~ x + {term} | {SIDES} + pair"
    assert "rests on a single cluster" in hb.ppml(formula, frame, cluster="pair").caveats[0]


def test_a_rough_difference_of_large_parts_is_not_reported(gravity_panel, monkeypatch):
    def caveats(variance):
        measured = np.array([[variance]]), np.array([[9.0]]), [], "roughly"
        monkeypatch.setattr(jackknife, "_measure", lambda *_: measured)
        design = build_design("trade ~ x | year", gravity_panel(), cluster=["exporter", "importer"])
        return jackknife.leverage_caveats(design, None, np.eye(1), compare=True)

    assert "150% wider" in caveats(6.25)[0]
    assert not caveats(-0.1)


def test_a_large_dyadic_jackknife_is_as_good_and_the_same_on_any_threads(
    gravity_panel, monkeypatch
):
    frame, options = gravity_panel(regions=20, zeros=0.05), {"errors": "dyadic_jackknife"}
    expected = hb.ppml(THREE_WAY, frame, **options)
    monkeypatch.setattr(dyadic_jackknife, "LARGE", 0)
    one, three = (hb.ppml(THREE_WAY, frame, workers=count, **options) for count in (1, 3))
    np.testing.assert_array_equal(one.covariance, three.covariance)
    np.testing.assert_allclose(one.se, expected.se, rtol=1e-3)
