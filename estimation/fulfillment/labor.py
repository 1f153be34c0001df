"""Labour by facility and the stock-out parameter, by minimum distance (supplement, section C.3)."""

from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, replace

import numpy as np
import pandas as pd

from ...data_schemas.checks.review import review_all
from ...data_schemas.core.arrays import Array, Mask, Positions
from ...data_schemas.core.errors import ComputationError, InputError, counted
from ...data_schemas.tables.grid import row_positions
from ...data_schemas.tables.intake import Data, as_table
from ...data_schemas.tables.table import Table
from ...model.core.distributions import Distribution, LogNormal
from ...model.fulfillment.baseline import whole_years
from ...model.fulfillment.order_flows import KINDS, Radii
from ...model.fulfillment.profit import MILLION
from ...model.fulfillment.rollout import Rollout, Router, require_positive
from ...model.runtime.workers import Workers
from ..bayes.sandwich_posterior import Unknowns
from ..core.drawable import Influence
from ..core.estimate import Estimate
from ..inference.bootstrap import Bootstrap, Resampling
from ..inference.error_model import ErrorKind, UnpairedErrors
from ..inference.options import Inference, Uncertainty
from ..inference.sandwich import FEW_CLUSTERS, one_way
from ..inference.tied_term import with_mapped_replicates

GRID = np.log(np.geomspace(0.01, 20, 31))
"""The values of log ψ searched first."""
STEP = 1e-4
WIDE = 10.0
"""The standard deviation of the default prior for the log of ψ and of each A."""


@dataclass(frozen=True, eq=False)
class _LogNormal:
    """Normal draws, exponentiated for the terms that were estimated in logs."""

    centre: Array
    covariance: Array
    logged: Mask

    def __call__(self, count: int, seed: int, workers: Workers) -> Array:
        random = np.random.default_rng(seed)
        draws = random.multivariate_normal(self.centre, self.covariance, count, method="eigh")
        return self.levels(draws)

    def levels(self, values: Array) -> Array:
        return np.where(self.logged, np.exp(values * self.logged), values)

    def logs(self, levels: Array) -> Array:
        return np.where(self.logged, np.log(np.where(self.logged, levels, 1)), levels)


@dataclass(frozen=True, eq=False)
class _Orders:
    """The orders that each row's facility handles in its year."""

    routers: list[Router]
    year: Positions
    facility: Positions

    def at(self, log_availability: Array) -> Array:
        """(ψ, row)."""
        each = [router.by_facility(np.exp(log_availability)) for router in self.routers]
        return np.stack(each, axis=1)[:, self.year, self.facility]

    def logs(self, log_availability: Array) -> Array:
        return np.log(np.maximum(self.at(log_availability), 1e-300) / MILLION)


def _rows(table: Table, rollout: Rollout, order_value: float) -> tuple[_Orders, list[int | None]]:
    built = rollout.facilities
    built.table.role("facility")
    facility = row_positions(table, "facility", built.names, built.table.source)
    if len(rollout.spending.years) > 1:
        table.role("period")
    if table.find("period"):
        found, year = np.unique(whole_years(table, "period"), return_inverse=True)
        if len(found) > 1 and not rollout.spending.years:
            raise InputError(
                f"{table.source} covers {len(found)} years, but {rollout.spending.table.source} "
                "has no period column, so one year's orders would stand for all. Give the "
                "spending of each year, or keep only the employment of the spending's year."
            )
        years = [rollout.spending.year(int(each)) for each in found]
    else:
        years, year = [rollout.spending.year(None)], np.zeros(len(table), dtype=np.intp)
    if (again := pd.Index(year * len(built.names) + facility).duplicated()).any():
        problem = "the facility already has a row for this period"
        raise table.error(table.role("facility"), again, problem, "Keep one row.")
    return _Orders([rollout.router(each, order_value) for each in years], year, facility), years


def _best_availability(
    logs: Callable[[Array], Array], kinds: Array, outcome: Array, weights: Array
) -> float:
    """log ψ with the least squared distance, the linear parameters being concentrated out."""
    from scipy.optimize import minimize_scalar

    def within(values: Array) -> Array:
        means = (values * weights) @ kinds / (weights @ kinds)
        return np.asarray((values - means @ kinds.T) * np.sqrt(weights))

    def distances(log_availability: Array) -> Array:
        x, y = within(logs(log_availability)), within(outcome)
        return np.asarray(y @ y - (x @ y) ** 2 / np.maximum((x * x).sum(axis=1), 1e-300))

    best = int(distances(GRID).argmin())
    if best in (0, len(GRID) - 1):
        meaning = "orders ignore distance" if best == 0 else "the nearest cluster ships everything"
        raise ComputationError(
            f"Employment fits best at the end of the range searched, ψ = {np.exp(GRID[best]):g}, "
            f"where {meaning}, so ψ has no standard error. Fix it, as in availability = "
            f"{np.exp(GRID[best]):g}, or add facilities or years."
        )
    found = minimize_scalar(
        lambda x: distances(np.array([x]))[0],
        bounds=GRID[[best - 1, best + 1]],
        options={"xatol": 1e-7},
    )
    return float(found.x)


@dataclass(frozen=True, eq=False)
class _Refit:
    """The parameters, with ψ and each A in logs, when the rows have other weights.

    `logs` gives the log orders (ψ, row) at values of log ψ. `imposed` is one that is not estimated.
    """

    logs: Callable[[Array], Array]
    kinds: Array
    outcome: Array
    imposed: float | None

    def __call__(self, weights: Array) -> Array:
        best, root = self.imposed, np.sqrt(weights)
        if best is None:
            best = _best_availability(self.logs, self.kinds, self.outcome, weights)
        slopes = np.c_[self.logs(np.array([best]))[0], self.kinds]
        centre = np.linalg.lstsq(slopes * root[:, None], self.outcome * root)[0]
        return np.append(best, centre) if self.imposed is None else centre

    def interpolated(self) -> "_Refit":
        """The same with a spline through the orders, so that no replicate routes them again."""
        from scipy.interpolate import CubicSpline

        knots = np.linspace(GRID[0], GRID[-1], 2 * len(GRID))
        knots = knots if self.imposed is None else self.imposed + np.array([0, STEP])
        return replace(self, logs=CubicSpline(knots, self.logs(knots)))


def _errors(
    slopes: Array, residuals: Array, facility: Positions, kind: ErrorKind
) -> tuple[Array, Array, str]:
    """Each row's influence, the covariance, and words for it."""
    influence = _influence(slopes, residuals, facility)  # it refuses too little variation
    if kind.leverage:
        return influence, one_way(influence, facility), "a jackknife over facilities"
    (rows, terms), count = slopes.shape, len(np.unique(facility))
    sensitivity = np.linalg.pinv(slopes).T
    influence = sensitivity * residuals[:, None]
    if kind.equal_variances:
        variance = residuals @ residuals / (rows - terms)
        return influence, variance * one_way(sensitivity), "those of equal variances"
    factor = count / (count - 1) * (rows - 1) / (rows - terms)
    return influence, factor * one_way(influence, facility), "clustered by facility"


def _resampled(
    estimate: Estimate, draws: _LogNormal, refit: _Refit, inference: Inference
) -> Estimate:
    """The estimate with a bootstrap or a posterior, either of which works in logs."""
    terms, influence = estimate.terms, estimate.influence
    in_logs = replace(
        estimate,
        coefficients=pd.Series(draws.centre, terms),
        covariance=pd.DataFrame(draws.covariance, terms, terms),
    )
    if inference.uncertainty == "bootstrap" and influence and influence.clusters is not None:
        resampling = Resampling.by_keys(influence.clusters, "facility")
        fit = inference.bootstrapped(
            in_logs, Bootstrap(refit.interpolated(), resampling, len(terms))
        )
        estimate = replace(estimate, errors=fit.errors, warnings=fit.warnings)
        return with_mapped_replicates(estimate, fit, draws.levels)
    positive = estimate.coefficients[draws.logged].items()
    priors = {str(term): LogNormal(value, WIDE) for term, value in positive}
    for term, prior in (inference.priors or {}).items():
        if term in priors and prior.support[0] < 0:
            raise InputError(f"'{term}' is positive. Give its prior lower = 0, or use a lognormal.")
    inference = replace(inference, priors={**priors, **(inference.priors or {})})
    return inference.posterior(estimate, Unknowns(terms, in_logs, draws.logs))


def _influence(slopes: Array, residuals: Array, facility: Positions) -> Array:
    """Each row's share of the error, scaled so that a facility's sum is its jackknife change."""
    scale = np.linalg.norm(slopes, axis=0)
    unit = slopes / np.where(scale > 0, scale, 1)
    whole, influence = unit.T @ unit, np.empty(slopes.shape)
    for each in np.unique(facility):
        rows = facility == each
        others = whole - unit[rows].T @ unit[rows]
        if np.linalg.eigvalsh(others)[0] < 1e-10:
            raise InputError(
                "The employment data cannot tell the labour parameters apart once any one facility "
                "is left out. Each kind needs several facilities of different sizes, and ψ needs "
                "several clusters. Add facilities, or fix availability."
            )
        influence[rows] = np.linalg.solve(others, unit[rows].T * residuals[rows]).T / scale
    return influence


def facility_labor(
    employment: Data,
    counties: Data,
    spending: Data,
    facilities: Data,
    *,
    order_value: float,
    availability: float | None = None,
    cluster_miles: float = 20,
    delivery_miles: float = 150,
    feeder_miles: float = 25,
    offline: str = "offline",
    retailer: str = "retailer",
    errors: UnpairedErrors = "jackknife",
    uncertainty: Uncertainty = "normal",
    replicates: int = 1000,
    priors: Mapping[str, Distribution] | None = None,
    level: float = 0.95,
    seed: int = 0,
    workers: Workers | int | None = None,
) -> Estimate:
    """Labour needs and the stock-out parameter, from employment at fulfilment facilities.

    Minimises the squared distance between log employees and log A·q^γ, where q is the millions of
    orders that the cascade sends to the facility at availability ψ. ψ and each A are
    estimated, bounded and drawn in logs.

    Args:
        employment: Facility, employees and perhaps period.
        order_value: The mean value of an order before tax.
        availability: A value of ψ to impose.
        errors: As for `ols`, with each facility as a cluster.
        uncertainty, replicates, priors, level, seed, workers: As for `ols`.
    """
    from scipy.special import stdtrit

    inference = Inference(errors, uncertainty, replicates, priors, level, seed, workers)
    inference.check_choices("facility_labor")
    radii = Radii(cluster_miles, delivery_miles, feeder_miles)
    rollout = Rollout(counties, spending, facilities, radii, offline, retailer)
    table = as_table(employment, "the employment")
    employees = table.numbers("employees", at_least=0, missing=True)
    every, years = _rows(table, rollout, order_value)
    is_open = np.array([router.is_open for router in every.routers])[every.year, every.facility]
    stranded = np.array([rollout.stranded(year) for year in years])[every.year, every.facility]
    rules = {
        "missing employees": np.isnan(employees),
        "the facility is not open in this period": ~is_open,
        "a sortation centre with no warehouse in reach": stranded,
        "the facility handles no orders": every.at(GRID[:1])[0] == 0,
        "no employees": employees == 0,
    }
    reasons = np.select(list(rules.values()), list(rules), "")
    kept = reasons == ""
    orders = _Orders(every.routers, every.year[kept], every.facility[kept])
    count, outcome = len(np.unique(orders.facility)), np.log(employees[kept])
    if count < 6:
        raise InputError(
            f"{table.source} has usable employment for {count} facilities, and labour needs at "
            "least 6. Add facilities, and check their opening dates."
        )
    present, kind = np.unique(rollout.facilities.kind[orders.facility], return_inverse=True)
    kinds = np.eye(len(present))[kind]
    if availability is not None:
        require_positive(availability=availability)
    imposed = None if availability is None else float(np.log(availability))
    refit = _Refit(orders.logs, kinds, outcome, imposed)
    centre = refit(np.ones(len(outcome)))
    best = centre[0] if imposed is None else imposed
    below, handled, above = orders.logs(best + np.array([-STEP, 0, STEP]))
    slopes = np.c_[handled, kinds]
    fitted = slopes @ centre[-slopes.shape[1] :]
    terms = ["labor_elasticity", *(f"{KINDS[each]}_labor" for each in present)]
    if availability is None:
        slopes = np.c_[centre[1] * (above - below) / (2 * STEP), slopes]
        terms = ["availability", *terms]

    influence, covariance, how = _errors(slopes, outcome - fitted, orders.facility, inference.kind)
    draws = _LogNormal(centre, covariance, np.array(terms) != "labor_elasticity")
    reach = stdtrit(count - 1, (1 + level) / 2) * np.sqrt(np.diag(draws.covariance))
    values, low, high = draws.levels(np.array([centre, centre - reach, centre + reach]))
    scale = np.where(draws.logged, values, 1.0)
    doubts = review_all(table, amounts=["employees"], groups=["facility"])
    warnings = [*rollout.notes, *doubts, *rollout.idle(years[-1]), *rollout.reshaped(years)]
    warnings += [
        f"Left out {counted(int((reasons == reason).sum()), 'row')}: {reason}."
        for reason in rules
        if reason in reasons
    ]
    if count < FEW_CLUSTERS:
        warnings.append(f"The errors rest on only {count} facilities, so may be too small.")
    if availability is None and high[0] > 100 * low[0]:
        warnings.append("Employment says little about ψ: its interval spans a factor of over 100.")
    estimate = Estimate(
        method="Minimum distance",
        in_logs=False,
        coefficients=pd.Series(values, terms),
        covariance=pd.DataFrame(draws.covariance * np.outer(scale, scale), terms, terms),
        n=len(outcome),
        outcome="log employees",
        errors=f"Standard errors are {how}, and take spending as known.",
        degrees_of_freedom=count - 1,
        intervals={terms[j]: ((low[j], high[j]),) for j in np.flatnonzero(draws.logged)},
        interval_name="log-scale",
        level=level,
        clusters={"facility": count},
        statistics={"R²": 1 - np.var(outcome - fitted) / np.var(outcome)},
        data=table,
        fitted=pd.Series(np.exp(fitted), table.frame.index[kept]),
        dropped=pd.DataFrame({"row": table.frame.index[~kept], "reason": reasons[~kept]}),
        warnings=tuple(dict.fromkeys(warnings)),
        details={
            "settings": {"order_value": order_value, **asdict(radii)},
            "availability": float(np.exp(best)),
        },
        influence=Influence(
            influence * scale, table.row_keys()[kept], table.hashes([table.role("facility")])[kept]
        ),
        sampler=draws,
    )
    return estimate if uncertainty == "normal" else _resampled(estimate, draws, refit, inference)
