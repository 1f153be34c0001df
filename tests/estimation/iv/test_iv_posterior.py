import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats

import hatband as hb
from hatband.estimation.inference.error_model import ErrorModel
from hatband.estimation.iv.diagnostics import ReducedForm
from hatband.estimation.iv.k_class import IVData
from hatband.estimation.iv.posterior import _IVLikelihood
from hatband.estimation.regression.design import build_design


def sample(strength, rows=500):
    random = np.random.default_rng(1)
    frame = pd.DataFrame(random.normal(size=(rows, 4)), columns=["w", "z1", "z2", "u"])
    frame["group"] = np.arange(rows) % 50
    frame["u"] += random.normal(size=50)[frame.group]
    frame["z1"] += random.normal(size=50)[frame.group]
    frame["x"] = 3 + strength * (frame.z1 + frame.z2) + frame.w + frame.u + random.normal(size=rows)
    return frame.assign(y=1000 * (2 * frame.x - frame.w + frame.u))


@pytest.mark.versions
@pytest.mark.long_chains
def test_a_strong_instrument_gives_the_clustered_gmm_answer():
    formula, options = "y ~ w | x ~ z1 + z2", {"data": sample(2.0), "cluster": "group"}
    fit = hb.iv(formula, uncertainty="posterior", **options)
    classical = hb.iv(formula, estimator="gmm", **options)
    assert ((fit.coefficients - classical.coefficients).abs() < 0.25 * classical.se).all()
    assert fit.se.to_numpy() == pytest.approx(classical.se, rel=0.12)
    assert fit.statistics["Largest R-hat"] < 1.01
    assert fit.draw(100).shape == (100, 3)


def test_the_likelihood_is_a_multivariate_t_with_the_right_gradient():
    frame = sample(0.2).assign(other=lambda rows: rows.z1 - rows.z2 + rows.u**2)
    design = build_design("y ~ 1 | x + other ~ z1 + z2 + w", frame, cluster="group")
    likelihood = _IVLikelihood.of(
        ReducedForm(IVData.of_design(design), ErrorModel(design, "robust"))
    )

    def density(values):
        loadings = np.vstack([np.eye(2), values[:2] * likelihood.to_scale]) * values[2:]
        shape = likelihood.covariance + np.kron(loadings @ loadings.T, np.eye(3))
        return stats.multivariate_t(shape=shape, df=49).logpdf(likelihood.slopes.ravel())

    here, there = np.array([1500.0, 100, 2, 3]), np.array([-300.0, 900, 5, 1])
    assert likelihood(here)[0] - likelihood(there)[0] == pytest.approx(
        density(here) - density(there)
    )
    numerical = optimize.approx_fprime(here, density, 1e-6 * here)
    assert likelihood(here)[1] == pytest.approx(numerical, rel=1e-3)


def test_a_control_takes_no_prior():
    with pytest.raises(hb.InputError, match="Remove the prior of w"):
        hb.iv("y ~ w | x ~ z1", sample(1), uncertainty="posterior", priors={"w": hb.Normal(0, 1)})
