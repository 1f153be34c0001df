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
    from scipy.special import gammaln

    observed, mass = weights * outcome, np.broadcast_to(weights, len(outcome))
    shift = np.broadcast_to(offset - np.max(offset), len(outcome))
    with np.errstate(all="ignore"):
        constant, total = np.dot(mass, gammaln(outcome + 1)), observed.sum()
        full = np.dot(observed, np.log(np.maximum(fitted, 1e-320))) - np.dot(mass, fitted)
        exposure = np.dot(mass, np.exp(shift))
        least = np.dot(observed, shift) + total * (np.log(total / exposure) - 1)
        return float(1 - (full - constant) / (least - constant))
