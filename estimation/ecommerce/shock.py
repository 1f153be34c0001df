"""The size of an online platform's shock, as one estimate with joint draws (Li 2023, V.B).

A demand estimate gives σ. A shipping estimate gives δ, the response of online sales to distance,
so that log κ̂ = δ·Δdistance/(1 − σ). Match efficiency is what is then left of the shift from
stores to online sellers, whose ratio cancels the destination's price index and spending:

    (σ − 1)·log μ̂ = mean[ Δlog(online/stores) − Δlog sellers − δ·Δdistance
                          + (σ − 1)·(Δlog online cost − Δlog store cost) ]

Or, as in the paper's (20), it is only the shift that the platform's terms in that estimate predict.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Literal, TypeAlias

import numpy as np

from ...data_schemas.core.arrays import Array, Positions
from ...data_schemas.core.errors import InputError, listing, require_choice, suggestion, warn
from ...data_schemas.core.names import match
from ...data_schemas.tables.intake import Data, as_table
from ...model.runtime.workers import Workers, as_workers
from ..core.confidence_sets import as_distribution
from ..core.estimate import Estimate
from ..inference.delta_method import Propagation, percentile_intervals
from .spending_shift import SpendingShift

Fits: TypeAlias = Estimate | Mapping[str, Estimate]
Terms: TypeAlias = str | Mapping[str, str] | None
TERMS = ("retailer_elasticity", "distance_elasticity", "shipping_cost", "match_efficiency")


@dataclass(frozen=True, eq=False)
class _Shock:
    """Maps the coefficients of several estimates, side by side, to the shock.

    `price` and `distance` (sector,) are positions among those coefficients. The shift that
    matching explains is the coefficients times `gain` (coefficients, sector), plus (σ − 1)·`cost`.
    """

    price: Positions
    distance: Positions
    of_sales: bool
    shortening: Array
    gain: Array
    cost: Array

    def __call__(self, coefficients: Array) -> Array:
        sigma = self.of_sales - coefficients[:, self.price]
        excess = np.where(sigma > 1, sigma - 1, np.nan)
        elasticity = -coefficients[:, self.distance] / excess
        with np.errstate(over="ignore"):
            shipping = np.exp(elasticity * self.shortening)
            matching = np.exp(coefficients @ self.gain / excess + self.cost)
        return np.hstack([sigma, elasticity, shipping, matching])


class _Parts:
    """The distinct estimates behind the shock, and where their coefficients stand."""

    def __init__(self) -> None:
        self.fits: dict[str, Estimate] = {}

    def place(self, name: str, fit: Estimate, term: str) -> int:
        start = 0
        for known in self.fits.values():
            if known is fit:
                break
            start += len(known.terms)
        else:
            self.fits[name] = fit
        return start + fit.terms.index(term)

    def find(self, key: str, fits: Fits, sector: str, option: str, terms: Terms) -> tuple[int, str]:
        """The position of a sector's term, and the expression behind it."""
        name = f"{key}[{sector}]" if isinstance(fits, Mapping) else key
        fit = fits[_key(key, fits, sector)] if isinstance(fits, Mapping) else fits
        if not isinstance(fit, Estimate):
            raise InputError(f"{key} must be an estimate, or one for each sector.")
        if as_distribution(fit).uncertainty == "set":
            raise InputError(
                f"{name} is a confidence set, which has no draws to combine. Write the shock as "
                "expressions in the scenario."
            )
        term = terms[_key(option, terms, sector)] if isinstance(terms, Mapping) else terms
        slopes = [each for each in fit.terms if each != "Intercept"]
        if term is None and len(slopes) != 1:
            raise InputError(f"{name} has the terms {listing(slopes)}. Choose one with {option}.")
        term = term or slopes[0]
        if term not in fit.terms:
            raise InputError(f"{name} has no term '{term}'. {suggestion(term, fit.terms)}")
        return self.place(name, fit, term), fit.expressions.get(term, term)


def _key(name: str, by_sector: Mapping[str, object], sector: str) -> str:
    if (found := match(sector, by_sector)) is None:
        raise InputError(f"{name} has nothing for {sector}; it has {listing(by_sector)}. Add it.")
    return found


def ecommerce_shock(
    online: Data,
    *,
    before: int | str,
    after: int | str,
    demand: Estimate | Mapping[str, Estimate],
    demand_outcome: Literal["sales", "quantity"],
    shipping: Estimate | Mapping[str, Estimate],
    stores: Data | None = None,
    platform: Sequence[str] = (),
    price: str | Mapping[str, str] | None = None,
    distance: str | Mapping[str, str] | None = None,
    weights: str | None = None,
    level: float = 0.95,
    seed: int = 0,
    workers: Workers | int | None = None,
) -> Estimate:
    """Retailers' elasticity, the fall in shipping cost and match efficiency, drawn jointly.

    The terms, each for every sector, are `retailer_elasticity` σ, `distance_elasticity` (of
    shipping cost to the distance term), and the factors `shipping_cost` (its geometric mean over
    pairs) and `match_efficiency`.

    Args:
        online: A panel of online sales: origin, destination, sector, period, value, the columns of
            the distance term and, where known, indices of the sellers' `cost` and number `sellers`.
        before, after: The two periods to compare.
        demand: A regression of log sales or quantity on log price, or one for each sector.
        demand_outcome: Which of the two it explains: σ is 1 − b for sales and −b for quantity.
        shipping: A regression of online sales, in logs or by PPML, on shipping distance.
        stores: A panel of stores' sales: region, sector, period, value and, where known, `cost`.
        platform: In place of `stores`, terms of `shipping` that measure the platform's reach. Only
            the shift that they predict then counts as match efficiency.
        price, distance: The terms to use, where an estimate has several; one, or one by sector.
        weights: A column or an expression of `online`, read in `before`, that weights the pairs.
    """
    require_choice("demand_outcome", demand_outcome, ("sales", "quantity"))
    platform = [platform] if isinstance(platform, str) else list(platform)
    if (stores is None) != bool(platform):
        raise InputError(
            "Give either stores, to measure match efficiency from the whole shift in spending, or "
            "platform, to count only the shift that those terms predict."
        )
    shift = SpendingShift(as_table(online, "the online sales"), before, after, weights)
    sectors, parts = shift.sectors, _Parts()
    prices = np.array([parts.find("demand", demand, j, "price", price)[0] for j in sectors])
    found = [
        [parts.find("shipping", shipping, j, "distance", term) for j in sectors]
        for term in (distance, *platform)
    ]
    places = np.array([[at for at, _ in row] for row in found])
    if (places[1:] == places[0]).any():
        raise InputError("The distance term is shipping cost. Leave it out of platform.")
    moves = [shift.of_terms([expression for _, expression in row]) for row in found]
    point: Array = np.concatenate([fit.coefficients.to_numpy() for fit in parts.fits.values()])
    sigma = (demand_outcome == "sales") - point[prices]
    if (low := sigma <= 1).any():
        raise InputError(
            f"The demand estimate makes retailer_elasticity {sigma[low][0]:.3g} for "
            f"{sectors[low.argmax()]}, and it must be above 1. Check demand_outcome, and that the "
            "price is in logs and has an instrument."
        )

    each = np.arange(len(sectors))
    cost: Array = np.zeros(len(sectors))
    gain = np.zeros((len(point) + len(sectors) * (stores is not None), len(sectors)))
    if stores is None:
        gain[places[1:], each] = [shift.mean(move) for move in moves[1:]]
    else:
        spending, costs = shift.from_stores(as_table(stores, "the stores' sales"))
        explained = point[places[0]] * moves[0] - (sigma - 1) * costs
        parts.fits["shift"] = shift.estimate(spending, spending - explained)
        gain[len(point) + each, each], gain[places[0], each] = 1, -shift.mean(moves[0])
        cost = shift.mean(costs)
    light = {
        name: replace(as_distribution(fit), data=None, fitted=None)
        for name, fit in parts.fits.items()
    }
    of_sales = demand_outcome == "sales"
    shock = _Shock(prices, places[0], of_sales, shift.mean(moves[0]), gain, cost)
    estimate = _summarise(shock, light, shift, level, seed, as_workers(workers))
    warn(estimate.warnings)
    return estimate


def _summarise(
    shock: _Shock,
    fits: Mapping[str, Estimate],
    shift: SpendingShift,
    level: float,
    seed: int,
    workers: Workers,
) -> Estimate:
    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level}.")
    terms = [f"{term}[{sector}]" for term in TERMS for sector in shift.sectors]
    count = 1000 if any(fit.sampler for fit in fits.values()) else 20_000
    through = Propagation(shock, fits, terms)
    inner = through.source_draws(count, seed, workers)
    moments, draws = through.moments(np.atleast_2d(np.cov(inner.T))), shock(inner)
    usable = np.isfinite(draws).all(axis=1)
    notes = list(shift.notes)
    if usable.mean() < 0.999:
        notes.append(
            f"In {1 - usable.mean():.1%} of draws retailer_elasticity is 1 or less, where the "
            "shock has no meaning. The intervals leave them out and are too narrow."
        )
    if (rising := moments["coefficients"].to_numpy().reshape(len(TERMS), -1)[1] < 0).any():
        notes.append(
            f"Online sales of {listing(np.array(shift.sectors)[rising])} rise with the distance "
            "term, so shorter routes count as dearer. Check the shipping estimate."
        )
    return Estimate(
        method="Platform shock",
        in_logs=False,
        outcome=shift.span,
        coefficients=moments["coefficients"],
        covariance=moments["covariance"],
        n=int(shift.kept.sum()),
        errors=f"Delta-method errors and percentile intervals, from draws of {listing(fits)}.",
        intervals=percentile_intervals(draws, terms, level),
        interval_name="percentile",
        level=level,
        data=shift.table,
        dropped=shift.dropped(),
        warnings=tuple(notes),
        caveats=tuple(f"{name}: {text}" for name, fit in fits.items() for text in fit.caveats),
        **through.exact_draws(),
    )
