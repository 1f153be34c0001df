"""Labour by facility and the stock-out parameter, by minimum distance (supplement, section C.3)."""

from dataclasses import asdict, dataclass

import numpy as np
import pandas as pd

from ...data_schemas.checks.review import review_all
from ...data_schemas.core.arrays import Array, Mask, Positions
from ...data_schemas.core.errors import ComputationError, InputError, counted
from ...data_schemas.tables.grid import row_positions
from ...data_schemas.tables.intake import Data, as_table
from ...data_schemas.tables.table import Table
from ...model.fulfillment.baseline import whole_years
from ...model.fulfillment.order_flows import KINDS, Radii
from ...model.fulfillment.profit import MILLION
from ...model.fulfillment.rollout import Rollout, Router, require_positive
from ...model.runtime.workers import Workers
from ..core.drawable import Influence
from ..core.estimate import Estimate
from ..inference.sandwich import FEW_CLUSTERS, group_sums

GRID = np.log(np.geomspace(0.01, 20, 31))
"""The values of log ψ searched first."""
STEP = 1e-4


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


def _best_availability(orders: _Orders, kinds: Array, outcome: Array) -> float:
    """log ψ with the least squared distance, the linear parameters being concentrated out."""
    from scipy.optimize import minimize_scalar

    def within(values: Array) -> Array:
        return np.asarray(values - (values @ kinds / kinds.sum(axis=0)) @ kinds.T)

    def distances(log_availability: Array) -> Array:
        x, y = within(orders.logs(log_availability)), within(outcome)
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
    level: float = 0.95,
) -> Estimate:
    """Labour needs and the stock-out parameter, from employment at fulfilment facilities.

    Minimises the squared distance between log employees and log A·q^γ, where q is the millions of
    orders that the cascade sends to the facility at availability ψ. Errors are a linearised
    jackknife over facilities. ψ and each A are estimated, bounded and drawn in logs.

    Args:
        employment: Facility, employees and perhaps period.
        order_value: The mean value of an order before tax.
        availability: A value of ψ to impose.
    """
    from scipy.special import stdtrit

    if not 0 < level < 1:
        raise InputError(f"level must lie between 0 and 1, such as 0.95, not {level}.")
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
    if availability is None:
        best = _best_availability(orders, kinds, outcome)
    else:
        require_positive(availability=availability)
        best = float(np.log(availability))
    below, handled, above = orders.logs(best + np.array([-STEP, 0, STEP]))
    slopes = np.c_[handled, kinds]
    centre = np.linalg.lstsq(slopes, outcome)[0]
    fitted = slopes @ centre
    terms = ["labor_elasticity", *(f"{KINDS[each]}_labor" for each in present)]
    if availability is None:
        slopes = np.c_[centre[0] * (above - below) / (2 * STEP), slopes]
        terms, centre = ["availability", *terms], np.r_[best, centre]

    influence = _influence(slopes, outcome - fitted, orders.facility)
    sums = group_sums(influence, orders.facility)
    draws = _LogNormal(centre, sums.T @ sums, np.array(terms) != "labor_elasticity")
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
    return Estimate(
        method="Minimum distance",
        in_logs=False,
        coefficients=pd.Series(values, terms),
        covariance=pd.DataFrame(draws.covariance * np.outer(scale, scale), terms, terms),
        n=len(outcome),
        outcome="log employees",
        errors="Standard errors are a jackknife over facilities, and take spending as known.",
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
