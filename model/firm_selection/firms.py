"""Single firms in the model of Behrens, Mion, Murata and Südekum (2008), sections 2.2 and 3.2.

A firm whose delivered marginal cost c is below a market's reservation price p* sets the price
c / W and sells (1 − W) / α to each consumer, where W is the Lambert function at e·c / p*.
"""

import math

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from ...data_schemas.core.errors import InputError


def _require_positive(**numbers: ArrayLike) -> None:
    for name, values in numbers.items():
        try:
            array = np.asarray(values, dtype=float)
        except (TypeError, ValueError):
            raise InputError(f"{name} must be a number, not {values!r}.") from None
        if (bad := ~(np.isfinite(array) & (array > 0))).any():
            raise InputError(f"{name} must be positive and finite, not {array[bad][0]:g}.")


def kappas(pareto_shape: float) -> tuple[float, float, float]:
    """The constants κ₁, κ₂ and κ₃ in firms' total labour use, profit and revenue.

    Each is k·∫ g(z)·z^(k−1)·exp((k+1)(z−1)) dz over [0, 1], for a cubic g; κ₃ = κ₁ + κ₂.
    """
    from scipy.integrate import quad

    _require_positive(pareto_shape=pareto_shape)
    k = float(pareto_shape)

    def integrand(u: float, cost: int, profit: int) -> float:
        z = u ** (1 / k)  # in u = z^k, the share of firms below a cost, nothing is singular
        return float(z**cost * (1 - z) ** profit * (1 - z * z) * math.exp((k + 1) * (z - 1)))

    first, second, third = (
        quad(integrand, 0, 1, powers, epsabs=0, epsrel=1e-11, limit=200)[0]
        for powers in ((1, 0), (0, 1), (0, 0))
    )
    return first, second, third


def firm_outcomes(
    productivity: ArrayLike,
    *,
    cutoff_productivity: float = 1.0,
    wage: float = 1.0,
    trade_cost: float = 1.0,
    population: float = 1.0,
    alpha: float = 1.0,
) -> pd.DataFrame:
    """What firms of each productivity do in one market.

    Args:
        productivity: Output per unit of labour, 1/m.
        cutoff_productivity: That of the firm which just breaks even in this market.
        wage, trade_cost: The seller's wage and the iceberg factor to the market.
        population: The market's consumers.
        alpha: The taste parameter α, which only sets the unit of quantity.

    Returns:
        `productivity`, `price`, `quantity` per consumer, `markup` (price over delivered marginal
        cost), and `sales` and `profit` in the whole market. A firm below the cutoff sells nothing
        and has no price or markup.
    """
    from scipy.special import lambertw

    _require_positive(productivity=productivity, cutoff_productivity=cutoff_productivity)
    _require_positive(wage=wage, trade_cost=trade_cost, population=population, alpha=alpha)
    level = np.asarray(productivity, dtype=float).reshape(-1)
    sells, cost = level >= cutoff_productivity, trade_cost * wage / level
    w = np.minimum(lambertw(math.e * cutoff_productivity / level).real, 1.0)
    price, quantity = cost / w, (1 - w) / alpha
    return pd.DataFrame(
        {
            "productivity": level,
            "price": np.where(sells, price, np.nan),
            "quantity": quantity,
            "markup": np.where(sells, 1 / w, np.nan),
            "sales": population * price * quantity,
            "profit": population * (price - cost) * quantity,
        }
    )
