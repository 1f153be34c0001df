import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import hatband as hb

MODEL = hb.Armington(hb.simulate_world(regions=3, periods=1))
CHANGE = hb.Change(scale={"productivity": 1.1}, region="Ash")


def drawn(draws=3000, **parameters):
    return hb.counterfactual(MODEL, CHANGE, draws=draws, **parameters)


@pytest.mark.parametrize(
    ("prior", "truth"),
    [
        (hb.LogNormal(4, 0.2), stats.lognorm(0.2, scale=4)),
        (hb.Normal(2, 1, lower=1), stats.truncnorm(-1, np.inf, 2)),
        (hb.Uniform(2, 6), stats.uniform(2, 4)),
    ],
)
def test_a_prior_is_drawn_and_its_median_is_the_point(prior, truth):
    effects = drawn(trade_elasticity=prior)
    assert stats.kstest(effects.draws["trade_elasticity"], truth.cdf).pvalue > 0.01
    assert effects.parameters["point"][0] == pytest.approx(truth.median())


def test_a_parameter_that_the_settings_leave_idle_warns():
    model = hb.Armington(hb.simulate_world(regions=3, periods=1), equilibrium="conditional")
    with pytest.warns(hb.HatbandWarning, match="does not use supply_elasticity"):
        hb.counterfactual(
            model, hb.Change(set={"tariff": 0}), trade_elasticity=4, supply_elasticity=1
        )


def test_an_expression_shares_its_draws_and_other_parameters_leave_them_alone():
    sigma = hb.Uniform(3, 6)
    first = drawn(trade_elasticity="sigma - 1", sigma=sigma).draws
    other = drawn(supply_elasticity=hb.Uniform(0, 1), sigma=sigma, trade_elasticity="sigma").draws
    np.testing.assert_array_equal(first["trade_elasticity"], first["sigma"] - 1)
    np.testing.assert_array_equal(first["sigma"], other["sigma"])
    assert abs(xr.corr(other["sigma"], other["supply_elasticity"])) < 0.07


@pytest.mark.parametrize("kind", ["arviz", "netcdf", "stan", "csv", "frame"])
def test_draws_from_elsewhere_keep_their_rows(tmp_path, kind):
    theta = np.random.default_rng(0).uniform(3, 5, 400)
    source = frame = pd.DataFrame({"theta": theta, "psi": theta / 10})
    if kind in ("arviz", "netcdf"):
        data = xr.Dataset(
            {k: (("chain", "draw"), v.values.reshape(4, -1)) for k, v in frame.items()}
        )
        group = "posterior" if kind == "arviz" else None
        data.to_netcdf(source := tmp_path / "draws.nc", group=group, engine="h5netcdf")
    elif kind != "frame":
        lines = frame.to_csv(index=False).splitlines()
        comments = [
            "# model = mine",
            lines[0],
            "99,99",
            "# Adaptation terminated",
            *lines[1:],
            "# Elapsed",
        ]
        (source := tmp_path / "draws.csv").write_text(
            "\n".join(comments if kind == "stan" else lines)
        )
    given = {
        "trade_elasticity": hb.Samples(source, "theta"),
        "supply_elasticity": hb.Samples(source, "psi"),
    }
    effects = drawn(400, **given)
    np.testing.assert_allclose(np.sort(effects.draws["trade_elasticity"]), np.sort(theta))
    np.testing.assert_allclose(
        effects.draws["supply_elasticity"] * 10, effects.draws["trade_elasticity"]
    )
    assert effects.parameters["point"][0] == pytest.approx(np.median(theta))
    assert "so they repeat" in drawn(401, **given).warnings[0]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({}, "needs a value for trade_elasticity"),
        ({"trade_elasticity": 4, "supply_elasticty": 1}, "Did you mean 'supply_elasticity'"),
        ({"trade_elasticity": -4}, "must be above 0, but it is -4"),
        ({"trade_elasticity": "a", "a": "trade_elasticity"}, "define each other"),
        ({"trade_elasticity": "sigm - 1"}, "neither a parameter nor an estimate's term"),
        ({"trade_elasticity": "__import__('os')"}, "is no function"),
        ({"trade_elasticity": "'four'"}, "text, not a number"),
        ({"trade_elasticity": [4]}, "give a number"),
        ({"trade_elasticity": {"a": 4, "b": 5}}, "is one number in this model"),
        ({"trade_elasticity": hb.Samples("absent.nc", "x")}, "There is no file"),
        ({"trade_elasticity": hb.Samples(pd.DataFrame({"theta": [4, 5]}), "thet")}, "Did you mean"),
        ({"trade_elasticity": hb.Samples([4, np.nan])}, "each a number"),
        ({"trade_elasticity": 4, "level": 95}, "level must lie between 0 and 1"),
        ({"trade_elasticity": 4, "draws": -1}, "draws must be a whole number"),
        ({"trade_elasticity": 4, "draws": 10**9}, "the limit is"),
    ],
)
def test_bad_parameters_are_explained(parameters, message):
    with pytest.raises(hb.InputError, match=message):
        drawn(**parameters)
