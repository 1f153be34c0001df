from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def quick_posteriors(monkeypatch):
    """Importance sampling from the sampler's own coordinates stands in for NUTS."""
    from scipy.stats import norm, qmc

    from hatband.estimation.bayes import nuts, quasi_posterior

    def sample(rough, likelihood, priors, seed, flatten=False):
        density = quasi_posterior._Density.of(rough, likelihood, priors)
        points = 1.2 * norm.ppf(qmc.Sobol(len(priors), seed=seed).random(256))
        logs = np.array([density(w)[0] + w @ w / 2 / 1.2**2 for w in points])
        mass = np.cumsum(np.exp(logs - logs.max()))
        picks = mass.searchsorted(mass[-1] * (np.arange(2000) + 0.5) / 2000)
        values = np.array([density.coefficients(w)[0] for w in points])[picks]
        return SimpleNamespace(sample_stats={"diverging": np.zeros(1)}), values.reshape(4, 500, -1)

    sound = pd.DataFrame({"r_hat": [1.0], "ess_bulk": 2000, "ess_tail": 2000})
    monkeypatch.setattr(quasi_posterior, "sample_posterior", sample)
    monkeypatch.setattr("hatband.estimation.iv.posterior.sample_posterior", sample)
    monkeypatch.setattr(nuts, "diagnose", lambda values, terms: sound)


@pytest.fixture(scope="session")
def gravity_panel():
    """Makes small simulated panels in which rta has a coefficient of 0.5 and x one of -0.3."""

    def make(regions=8, periods=3, seed=0, noise=0.3, zeros=0.0, missing=0.0):
        random = np.random.default_rng(seed)
        year, i, j = np.indices((periods, regions, regions)).reshape(3, -1)
        low, high = np.minimum(i, j), np.maximum(i, j)
        size = random.normal(size=regions)
        start = random.integers(1, 2 * periods, (regions, regions))[low, high]
        rta, x = 1.0 * ((year >= start) & (i != j)), random.normal(size=len(i))
        sides = random.normal(0, 0.2, (2, periods, regions))
        pair = random.normal(0, 0.5, (regions, regions))[low, high] + 2 * (i == j)
        index = size[i] + size[j] + sides[0, year, i] + sides[1, year, j] + pair
        mean = np.exp(index + 0.5 * rta - 0.3 * x)
        trade = mean * random.lognormal(0, noise, len(i)) * (random.random(len(i)) >= zeros)
        names = np.array([f"R{k}" for k in range(regions)])
        frame = pd.DataFrame({"exporter": names[i], "importer": names[j], "year": 2000 + year})
        frame = frame.assign(pair=low * regions + high, rta=rta, x=x, trade=trade, mean=mean)
        frame = frame.assign(w=random.uniform(0.5, 2, len(i)), shift=random.normal(0, 0.2, len(i)))
        return frame[random.random(len(i)) >= missing]

    return make
