"""2SLS on a million rows with two fixed effects, beside pyfixest."""

import numpy as np
import pandas as pd
import pyfixest

import hatband as hb
from benchmarks.harness import Row, timed

FORMULA = "y ~ w | firm + market | x ~ z1 + z2"


def sample(rows: int) -> pd.DataFrame:
    random = np.random.default_rng(0)
    firm, market = random.integers(20_000, size=rows), random.integers(500, size=rows)
    w, z1, z2, u, v = random.normal(size=(5, rows))
    effects = random.normal(size=20_000)[firm] + random.normal(size=500)[market]
    x = z1 + 0.5 * z2 + 0.5 * effects + u + v
    columns = {"y": 2 * x - w + effects + u, "x": x, "w": w, "z1": z1, "z2": z2}
    return pd.DataFrame({**columns, "firm": firm, "market": market})


def measure() -> list[Row]:
    data, found = sample(1_000_000), {}

    def ours() -> None:
        fit = hb.iv(FORMULA, data, cluster="firm")
        found["ours"] = [fit.coefficients["x"], fit.se["x"]]

    def peer() -> None:
        fit = pyfixest.feols(FORMULA, data, vcov={"CRV1": "firm"})
        found["peer"] = [fit.coef()["x"], fit.se()["x"]]

    seconds, peer_seconds = timed(ours), timed(peer)
    return [
        Row(
            "2SLS with its diagnostics: a million rows, two fixed effects, clustered",
            seconds,
            "pyfixest",
            peer_seconds,
            float(np.abs(np.subtract(found["ours"], found["peer"])).max()),
            target="2",
        )
    ]


if __name__ == "__main__":
    print(*measure(), sep="\n")
