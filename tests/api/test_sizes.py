"""Every size is refused before its memory is taken."""

import tracemalloc
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import hatband as hb

SIMULATORS = {
    hb.simulate_world: "regions periods",
    hb.border.simulate_border: "north south",
    hb.ecommerce.simulate_ecommerce: "regions",
    hb.fulfillment.simulate_rollout: "counties facilities years",
    hb.instruments.simulate_demand: "markets products years",
    hb.instruments.simulate_facilities: "regions sites years openings",
    hb.networks.simulate_firms: "places partners sectors firms",
}
WORLD = hb.simulate_world(regions=6, periods=2)
BORDER = hb.border.simulate_border(north=3, south=4)
FORMULA = "trade ~ agreement | origin + destination"
CONSTRAINED = partial(
    hb.constrained_gravity,
    "value ~ border",
    BORDER["pairs"],
    regions=BORDER["regions"],
    pareto_shape=3.6,
    uncertainty="bootstrap",
)
IV = "trade ~ 1 | origin | agreement ~ distance"
SIZES = [
    *((make, name) for make, names in SIMULATORS.items() for name in names.split()),
    (partial(hb.ppml, FORMULA, WORLD, uncertainty="bootstrap"), "replicates"),
    (partial(hb.iv, IV, WORLD, uncertainty="bootstrap"), "replicates"),
    (partial(hb.instruments.iv_ppml, IV, WORLD, uncertainty="bootstrap"), "replicates"),
    (CONSTRAINED, "replicates"),
    (CONSTRAINED, "max_iterations"),
    (lambda n: hb.ols(FORMULA, WORLD).draw(n), "n"),
]


@pytest.mark.parametrize(("make", "name"), SIZES)
def test_a_size_past_its_limit_or_not_whole_is_refused(make, name):
    for size in (10**9, np.int32(2**31 - 1), 10**30, 50.5):
        with pytest.raises(hb.InputError, match=r"limit is|whole number|twice as many"):
            make(**{name: size})


def test_dummies_are_counted_before_they_are_made(monkeypatch):
    world = hb.simulate_world(regions=40, periods=2)
    monkeypatch.setenv("HATBAND_MAX_CELLS", "1e6")
    tracemalloc.start()
    with pytest.raises(hb.InputError, match="HATBAND_MAX_CELLS"):
        hb.ols("trade ~ i(origin):i(destination)", world)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(world) * 40**2 / 4


def test_any_number_of_workers_starts_few_threads(monkeypatch):
    import threading

    monkeypatch.setattr("hatband.model.runtime.workers.THREADS_PER_CORE", 0)
    assert set(hb.Workers(10**9).map(lambda _: threading.get_ident(), range(99), "")) == {
        threading.get_ident()
    }
    with pytest.raises(hb.InputError, match="whole number"):
        hb.Workers(2.5)


def test_an_estimate_that_is_made_from_others_gives_no_draws_too():
    firms = WORLD.derive(buyers="trade ** 0.4 * distance ** 0.01")
    curvature = hb.networks.search_curvature("buyers ~ log(trade)", firms)
    sigma = hb.networks.substitution_elasticity(
        buyer_curvature=curvature, supplier_curvature=2.2, trade_elasticity={"a": 5, "b": 6}
    )
    assert sigma.draw(0).shape == (0, 2)


def test_a_confidence_set_gives_no_draws_too():
    fit = hb.ols("trade ~ agreement + distance + tariff", WORLD)
    ranged = replace(fit, covariance=fit.covariance * np.nan, uncertainty="set", sampler=print)
    assert ranged.draw(0).shape == (0, 4)
