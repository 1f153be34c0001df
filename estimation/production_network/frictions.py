"""What links reveal once search is known: iceberg and matching frictions, and substitution.

Both rest on δ = 1/(1 − λB/γB − λS/γS), by which search multiplies the response of flows.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal, TypeAlias, get_args

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array, Positions
from ...data_schemas.core.errors import InputError, listing, require_choice, suggestion, warn
from ...data_schemas.core.names import label, resolve
from ...data_schemas.tables.intake import Data, as_table
from ...data_schemas.tables.table import Table
from ...model.core.distributions import Distribution
from ...model.runtime.workers import Workers
from ..core.derived import Derived
from ..core.estimate import Estimate, as_normal
from ..gravity.estimators import ols
from ..inference.delta_method import Propagation
from ..inference.error_model import ErrorKind
from ..inference.options import Errors, Inference, Uncertainty
from ..inference.tied_term import with_percentiles
from .links import CURVATURE, gravity_margin, split_formula

Given: TypeAlias = float | Estimate | Mapping[str, float | Estimate] | Mapping[str, Estimate]
Friction = Literal["iceberg", "matching"]
FEW_LINKS = 10
_ALL = ""
_PLACES = ("origin", "destination", "region")


class _Sources:
    """Quantities that may come from estimates, and their values at any coefficients of those."""

    def __init__(self) -> None:
        self.estimates: list[Estimate] = []

    def place(self, fit: Estimate, term: str, what: str) -> tuple[int, int]:
        if term not in fit.terms:
            raise InputError(f"{what} has no term '{term}'. {suggestion(term, fit.terms)}")
        if not any(fit is each for each in self.estimates):
            self.estimates.append(fit)
        return [fit is each for each in self.estimates].index(True), fit.terms.index(term)

    def read(self, given: Given, term: str, what: str) -> "_Quantity":
        parts = given.items() if isinstance(given, Mapping | pd.Series) else [(_ALL, given)]
        places = {
            label(key): self.place(part, term, what) if isinstance(part, Estimate) else float(part)
            for key, part in parts
        }
        return _Quantity(places, what)

    def propagated(
        self, function: Callable[[Sequence[Array]], Array], terms: Sequence[str]
    ) -> dict[str, Any]:
        """Keywords for `Estimate`. Draws are normal when a source is itself such a function."""
        through = Propagation.by_source(function, self.estimates, terms)
        nested = any(isinstance(each.sampler, Derived) for each in self.estimates)
        return through.moments() | ({} if nested else through.exact_draws())

    @property
    def points(self) -> list[Array]:
        return [each.coefficients.to_numpy() for each in self.estimates]

    @property
    def caveats(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(text for each in self.estimates for text in each.caveats))


@dataclass(frozen=True)
class _Quantity:
    """By sector, or under "" for all: a number, or a position among the sources' coefficients."""

    places: Mapping[str, float | tuple[int, int]]
    what: str

    @property
    def sectors(self) -> list[str]:
        return [key for key in self.places if key != _ALL]

    def along(self, sectors: Sequence[str]) -> "_Quantity":
        """The quantity for these sectors, in their order."""
        if self.sectors and _ALL in sectors:
            raise InputError(f"{self.what} is by sector, and the data are not. Give one for all.")
        keys = resolve(sectors, self.sectors, f"{self.what} for") if self.sectors else None
        found = [self.places[key] for key in keys or [_ALL] * len(sectors)]
        return _Quantity(dict(zip(sectors, found, strict=True)), self.what)

    def at(self, coefficients: Sequence[Array]) -> Array:
        found = self.places.values()
        return np.array([coefficients[p[0]][p[1]] if isinstance(p, tuple) else p for p in found])


@dataclass(frozen=True)
class _Search:
    """The curvatures by selling and by buying sector, and the matching elasticities."""

    buyer: _Quantity
    supplier: _Quantity
    matching: tuple[float, float]

    def check(self, points: Sequence[Array]) -> None:
        if not (
            min(*self.buyer.at(points), *self.supplier.at(points)) > 1 and min(self.matching) >= 0
        ):
            raise InputError("Curvatures must exceed 1, and matching elasticities be 0 or more.")
        if not self.rest(points).min() > 0:
            raise InputError(
                "Each matching elasticity over its curvature must add up to less than 1, or search "
                "would feed on itself without end. Lower the matching elasticities."
            )

    def rest(self, coefficients: Sequence[Array]) -> Array:
        """1/δ, (selling sectors, buying sectors)."""
        b = self.matching[0] / self.buyer.at(coefficients)
        return np.asarray(1 - b[:, None] - self.matching[1] / self.supplier.at(coefficients))


@dataclass(frozen=True, eq=False)
class _Friction:
    """A regression's slopes, moved by those of the value per link as δ moves from `assumed`."""

    main: _Quantity
    per_link: _Quantity
    search: _Search
    mass: Array
    assumed: float
    sign: int

    def __call__(self, coefficients: Sequence[Array]) -> Array:
        rise = (self.mass / self.search.rest(coefficients)).sum() - self.assumed
        return np.asarray(
            self.main.at(coefficients) + self.sign * rise * self.per_link.at(coefficients)
        )


@dataclass(frozen=True, eq=False)
class _Sigma:
    """σ when the trade elasticity is `sign` times `source`, less `shift`."""

    source: _Quantity
    sign: int
    shift: int
    search: _Search

    def __call__(self, coefficients: Sequence[Array]) -> Array:
        theta = self.sign * self.source.at(coefficients) - self.shift
        return np.asarray(1 + theta * self.search.rest(coefficients).mean(axis=1))


def _sectors(table: Table, role: str) -> tuple[Positions, list[str]]:
    if table.find(role) is None:
        return np.zeros(len(table), dtype=np.intp), [_ALL]
    codes, labels = table.codes(role)
    return codes, list(labels)


def _markets(table: Table) -> list[str]:
    return [name for role, name in table.key_columns().items() if role not in _PLACES]


def _partners(table: Table) -> tuple[Positions, Positions, Positions, Positions]:
    """For each row: its unordered pair, and the rows of the way back and of both own flows."""
    (origin, names), (destination, others) = table.codes("origin"), table.codes("destination")
    merged, regions = names.append(others).factorize(sort=True)
    origin, destination, size = merged[origin], merged[len(names) + destination], len(regions)
    market = pd.factorize(table.hashes(_markets(table)))[0] * size**2
    cells = pd.Index(market + origin * size + destination)
    if not cells.is_unique:
        problem = "this pair already has a row for its sectors and period"
        raise table.error(table.role("origin"), cells.duplicated(), problem, "Add them up.")
    ends = ((destination, origin), (origin, origin), (destination, destination))
    back, home, away = (cells.get_indexer(pd.Index(market + o * size + d)) for o, d in ends)
    pair = np.minimum(origin, destination) * size + np.maximum(origin, destination)
    return pair, back, home, away


def frictions(
    formula: str,
    data: Data,
    *,
    friction: Friction,
    buyer_curvature: Given,
    supplier_curvature: Given,
    buyer_matching_elasticity: float = 0.5,
    supplier_matching_elasticity: float = 0.5,
    estimator: Literal["ppml", "index"] = "ppml",
    where: str | None = None,
    cluster: str | Sequence[str] | None = None,
    errors: Errors = "jackknife",
    uncertainty: Uncertainty = "normal",
    replicates: int = 1000,
    priors: Mapping[str, Distribution] | None = None,
    level: float = 0.95,
    seed: int = 0,
    workers: Workers | int | None = None,
) -> Estimate:
    """The elasticity of iceberg or matching frictions to distance or travel time.

    Coefficients are for one direction and on the scale of flows, so the two frictions add up to
    gravity's slope. Errors include those of estimated curvatures.

    Args:
        formula: With the value of the flow on the left: "value ~ log(minutes) |
            origin^sector^buyer_sector + destination^sector^buyer_sector".
        data: Flows with a `links` column.
        buyer_curvature, supplier_curvature: Numbers or results of `search_curvature`, one for all
            sectors or one for each.
        estimator: "ppml" combines the slopes of links and of the value per link. "index" regresses
            half the paper's Head-Ries index (35), and needs links both ways and at both ends.
        cluster: By default, each pair of regions, whatever the direction.
        errors: As in `ppml`. Own flows have great leverage, hence the default.
        where, uncertainty, replicates, priors, level, seed, workers: As for `ppml`.
    """
    inference = Inference(errors, uncertainty, replicates, priors, level, seed, workers)
    inference.check_choices("frictions")
    require_choice("friction", friction, get_args(Friction))
    require_choice("estimator", estimator, ("ppml", "index"))
    table, sources = as_table(data), _Sources()
    matching = (buyer_matching_elasticity, supplier_matching_elasticity)
    (seller, selling), (buyer, buying) = _sectors(table, "sector"), _sectors(table, "buyer_sector")
    search = _Search(
        sources.read(buyer_curvature, CURVATURE, "buyer_curvature").along(selling),
        sources.read(supplier_curvature, CURVATURE, "supplier_curvature").along(buying),
        matching,
    )
    search.check(sources.points)
    delta = 1 / search.rest(sources.points)
    pair, back, home, away = _partners(table)
    table = table.assign("pair of regions", pair)
    options: dict[str, Any] = {"where": where, **inference.before_posterior()}
    by_region_alone = inference.kind == ErrorKind(by_region=True)
    options["cluster"] = cluster or (None if by_region_alone else "pair of regions")

    links, notes = table.numbers("links", at_least=0, missing=True), []
    if estimator == "ppml":
        per_link, counts = (
            gravity_margin(formula, table, margin=margin, **options)
            for margin in ("value_per_link", "links")
        )
        main, weights = per_link if friction == "iceberg" else counts, links
    else:
        value, rest = split_formula(formula, "flows")
        values = table.numbers(value.strip("`"), at_least=0, missing=True)
        with np.errstate(all="ignore"):
            logs = np.log([values / links, np.where(values > 0, links, np.nan)])
            logs = np.pad(logs, ((0, 0), (0, 1)), constant_values=np.nan)  # for absent rows
            size, count = (logs[:, :-1] + logs[:, back] - logs[:, home] - logs[:, away]) / 2
        size = np.where(np.isfinite(size), size, np.nan)
        if np.isnan(size[home != away]).all():
            raise InputError(
                "The index needs links both ways and within both regions, and no pair has them "
                f"among rows with the same {listing(_markets(table)) or 'keys'}. Check those "
                'columns and the own flows, or use estimator = "ppml".'
            )
        table = table.assign(
            "between_regions", (table.labels("origin") != table.labels("destination")) * 1.0
        )
        options["where"] = f"({where}) and between_regions" if where else "between_regions"
        iceberg = delta[seller, buyer] * size
        index = iceberg if friction == "iceberg" else count + size - iceberg
        main, per_link = (
            ols(f"`Head-Ries index` {rest}", table.assign("Head-Ries index", each), **options)
            for each in (index, size)
        )
        weights, notes = np.ones(len(table)), _index_notes(main, table, back)
    terms = [term for term in main.terms if term in per_link.terms and term != "Intercept"]
    if not terms:
        raise InputError(f"No term of '{formula}' varies among the pairs that have links.")
    mass = np.zeros((len(selling), len(buying)))
    used = ~table.frame.index.isin(main.dropped["row"])
    np.add.at(mass, (seller[used], buyer[used]), weights[used])
    mean = float(np.average(delta, weights=mass))
    own, slopes = (
        _Quantity({term: sources.place(fit, term, "The fit") for term in terms}, "term")
        for fit in (main, per_link)
    )
    assumed, sign = mean if estimator == "index" else 1.0, 1 if friction == "iceberg" else -1
    combined = _Friction(own, slopes, search, mass / mass.sum(), assumed, sign)
    widened = as_normal(main)
    estimate = replace(
        widened,
        **sources.propagated(combined, terms),
        outcome=f"{friction} friction",
        formula=formula,
        level=level,
        fitted=None,
        statistics={"Mean δ": mean},
        errors=f"{widened.errors} They include the error in any estimated curvature.",
        warnings=(*main.warnings, *notes),
        caveats=sources.caveats,
    )
    if uncertainty == "bootstrap":
        if not isinstance(estimate.sampler, Derived):
            raise InputError(
                "A bootstrap cannot follow a curvature with combined terms. Drop them."
            )
        draws = estimate.draw(replicates, seed, workers=workers).to_numpy()
        estimate = with_percentiles(estimate, draws)
    if uncertainty == "posterior":
        estimate = inference.posterior(estimate)
    warn([*notes, *estimate.caveats[len(sources.caveats) :]])
    return estimate


def _index_notes(fit: Estimate, table: Table, back: Positions) -> list[str]:
    """Why a regression of the index may mislead."""
    notes, used = [], ~table.frame.index.isin(fit.dropped["row"])
    if (few := np.mean(table.numbers("links", missing=True)[used] < FEW_LINKS)) > 0.1:
        notes.append(
            f"{few:.0%} of the rows used have under {FEW_LINKS} links, and logs of so few bias the "
            'index. Compare with estimator = "ppml".'
        )
    if not fit.fixed_effects:
        notes.append(
            "The index is relative to frictions within each region. Add origin and destination "
            "fixed effects, unless those are the same everywhere."
        )
    for term in (term for term in fit.terms if term in fit.expressions):
        values = table.evaluate(fit.expressions[term])
        if np.nanstd((values - values[back])[used]) > 0.2 * np.nanstd(values[used]) + 1e-12:
            notes.append(
                f"'{term}' differs between the two directions, which the index cannot tell apart, "
                'so its coefficient is biased. Use estimator = "ppml".'
            )
    return notes


def substitution_elasticity(
    *,
    buyer_curvature: Given,
    supplier_curvature: Given,
    buyer_matching_elasticity: float = 0.5,
    supplier_matching_elasticity: float = 0.5,
    trade_elasticity: float | Mapping[str, float] | None = None,
    gravity: Estimate | Mapping[str, Estimate] | None = None,
    term: str | None = None,
    net_of_tariffs: bool = False,
    level: float = 0.95,
) -> Estimate:
    """The elasticity of substitution σ at which the trade elasticity, (σ − 1)·δ, is as given.

    Its terms are the sectors when the trade elasticity or γB is by sector, and otherwise `sigma`.

    Args:
        buyer_curvature, supplier_curvature: Numbers or results of `search_curvature`, one for all
            sectors or one for each. λS/γS is averaged over the buying sectors.
        trade_elasticity: A known value, or one for each sector.
        gravity, term: Instead, an estimate and its term whose coefficient is minus the trade
            elasticity. Without `term`, its terms are the sectors, as with `triads`.
        net_of_tariffs: The term is log(1 + tariff) and the flows leave the tariff out, so that the
            coefficient is lower by one.
    """
    sources = _Sources()
    buyer = sources.read(buyer_curvature, CURVATURE, "buyer_curvature")
    supplier = sources.read(supplier_curvature, CURVATURE, "supplier_curvature")
    if trade_elasticity is not None and gravity is None and not net_of_tariffs:
        theta = sources.read(trade_elasticity, "", "trade_elasticity")
    elif trade_elasticity is None and gravity is not None and term is not None:
        theta = sources.read(gravity, term, "gravity")
    elif trade_elasticity is None and isinstance(gravity, Estimate):
        theta = _Quantity({k: sources.place(gravity, k, "") for k in gravity.terms}, "gravity")
    else:
        raise InputError("Give either trade_elasticity alone, or gravity and its term.")
    sectors = theta.sectors or buyer.sectors or [_ALL]
    matching = (buyer_matching_elasticity, supplier_matching_elasticity)
    search = _Search(buyer.along(sectors), supplier, matching)
    search.check(sources.points)
    implied = _Sigma(
        theta.along(sectors), 1 if gravity is None else -1, int(net_of_tariffs), search
    )
    terms = [sector or "sigma" for sector in sectors]
    if low := [t for t, sigma in zip(terms, implied(sources.points), strict=True) if sigma <= 1]:
        raise InputError(
            f"The trade elasticity is not positive for {listing(low)}, so it implies no elasticity "
            "of substitution above 1. Check its sign, or pool that sector with others."
        )
    return Estimate(
        method="Implied",
        in_logs=False,
        **sources.propagated(implied, terms),
        n=sum({id(each.data): each.n for each in sources.estimates}.values()),
        outcome="substitution elasticity",
        errors="Standard errors are by the delta method, from the estimates behind it.",
        level=level,
        caveats=sources.caveats,
    )
