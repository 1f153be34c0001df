import numpy as np
import pandas as pd
import pytest


@pytest.fixture(scope="session")
def after_panel():
    """A small simulated panel, with zeros, weights and noise that is not Poisson."""
    random = np.random.RandomState(3)  # its stream never changes
    names = list("ABCDEFGH")
    index = pd.MultiIndex.from_product(
        [names, names, [1, 2, 3]], names=["origin", "destination", "year"]
    )
    frame = index.to_frame(index=False)
    frame["pair"] = frame.origin + frame.destination
    frame["dist"] = np.exp(random.normal(size=64)).repeat(3)
    for name in ("rta", "lag"):
        frame[name] = 1.0 * (random.uniform(size=192) < 0.4)
    frame["w"] = random.uniform(0.5, 2, 192)
    size = random.normal(size=8).repeat(24) + np.tile(random.normal(size=8).repeat(3), 8)
    mean = np.exp(size + 0.4 * frame.rta + 0.2 * frame.lag) / frame.dist
    frame["y"] = mean * random.gamma(4, 0.25, 192)
    frame["sparse"] = frame.y * (random.uniform(size=192) > 0.1)
    return frame
