"""How well a Poisson regression fits."""

import numpy as np

from ...data_schemas.core.arrays import Array


def pseudo_r_squared(
    outcome: Array, fitted: Array, weights: Array | float = 1.0, offset: Array | float = 0.0
) -> float:
    """McFadden's: one less the log likelihood over that of a constant and the offset alone.

    The likelihood keeps its log Γ(y + 1), as in ppmlhdfe and fixest, so the figure depends on the
    outcome's unit.
    """
    from scipy.special import gammaln, xlogy

    with np.errstate(all="ignore"):
        exposure = np.exp(offset - np.max(offset)) * np.ones(len(outcome))
        null = exposure * np.sum(weights * outcome) / np.sum(weights * exposure)
        constant = gammaln(outcome + 1)
        full, least = (
            np.sum(weights * (xlogy(outcome, mean) - mean - constant)) for mean in (fitted, null)
        )
        return float(1 - full / least)
