"""Solve one scenario at the point estimates and then for every draw, block by block."""

import copy
import tempfile
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from threadpoolctl import threadpool_limits

from ...data_schemas.core.arrays import Array, Mask, Positions
from ...data_schemas.core.errors import ComputationError, InputError, counted, listing
from ...data_schemas.core.exhibits import Exhibit
from ...data_schemas.core.limits import check_draws
from ..core import solver
from ..core.contract import Model, Parameter, Solve, SystemT
from ..core.flow_noise import NOISE
from ..core.inputs import Inputs, Quantity
from ..core.warm_start import Basis
from ..runtime.workers import Workers
from .deficit_check import deficit_advice, review_deficits
from .edits import POINT
from .scenario import Scenario

MOST_FAILED = 0.01
IN_MEMORY = 2**27
"""Bytes of one outcome's draws beyond which they go to a temporary file."""
UNSOLVED = "the model must have an equilibrium"


@dataclass(frozen=True, eq=False)
class _Anchor:
    """What the draws borrow from the point: its solution, its Jacobian and a fitted start."""

    x: Array
    inverse: solver.Inverse | None
    weights: Array | None = None


@dataclass
class _PointSolve:
    linearised: bool
    anchors: dict[str, _Anchor] = field(default_factory=dict)
    residual: float = 0.0

    def __call__(
        self, name: str, build: Callable[[Inputs], SystemT], inputs: Inputs
    ) -> tuple[SystemT, Array]:
        x = solver.solve_one(build, inputs)
        if x is None:
            raise ComputationError(
                f"No equilibrium was found for the {name} at the point estimates, even with the "
                "shock phased in. Check the parameters and the size of the shock."
            )
        inverse = solver.linearise(build, inputs, x) if self.linearised else None
        self.anchors[name] = _Anchor(x, inverse)
        system = build(inputs)
        self.residual = max(self.residual, float(np.abs(system.residuals(x)).max()))
        return system, x


@dataclass
class _BlockSolve:
    anchors: Mapping[str, _Anchor]
    terms: Array | None
    patience: int
    failed: Mask
    untried: Mask
    solutions: dict[str, Array] = field(default_factory=dict)
    residual: float = 0.0
    fallbacks: int = 0

    def __call__(
        self, name: str, build: Callable[[Inputs], SystemT], inputs: Inputs
    ) -> tuple[SystemT, Array]:
        anchor, system = self.anchors[name], build(inputs)
        if self.terms is None or anchor.weights is None:
            x = anchor.x.repeat(inputs.size, axis=0)
        else:
            x = anchor.x + self.terms @ anchor.weights
        x, errors = solver.solve_block(build, system, inputs, x, anchor.inverse or np.asarray)
        accepted = np.isfinite(errors) & (
            np.abs(system.redundant_condition(x)) <= solver.SPARE_TOLERANCE
        )
        self.residual = max(self.residual, errors[accepted].max(initial=0))
        if not accepted.all():
            x = np.where(accepted[:, None], x, np.nan)
        for row in np.flatnonzero(~accepted & ~self.failed & ~self.untried):
            if self.failed.sum() > self.patience:  # the run is lost, and failures are slow
                self.untried[row] = True
                continue
            self.fallbacks += 1
            one = inputs.take(np.array([row]))
            found = solver.solve_one(build, one, anchor.x)
            if found is None:
                self.failed[row] = True
            else:
                x[row] = found[0]
                self.residual = max(self.residual, np.abs(build(one).residuals(found)).max())
        self.solutions[name] = x
        return system, x


@dataclass(frozen=True, eq=False)
class _Block:
    """The rows that were evaluated, their results (cells, rows), and the rows under each rule."""

    rows: Positions
    results: Mapping[str, Array]
    failures: Mapping[str, Positions]
    cautions: Mapping[str, int] = field(default_factory=dict)
    solutions: Mapping[str, Array] = field(default_factory=dict)
    residual: float = 0.0
    fallbacks: int = 0


@dataclass(frozen=True, eq=False)
class _Job:
    """Evaluates a block of draws, on any worker."""

    scenario: Scenario
    point: Mapping[str, Array]
    anchors: Mapping[str, _Anchor]
    patience: int
    basis: Basis | None = None
    piloting: bool = False

    def __call__(self, rows: Positions) -> _Block:
        with np.errstate(all="ignore"):
            return self._evaluate(rows)

    def _evaluate(self, rows: Positions) -> _Block:
        inputs = self.scenario.inputs(rows)
        model = self.scenario.model.for_draws(inputs)
        failures, usable = {}, np.ones(len(rows), dtype=bool)
        for rule, bad in self.scenario.impossible(model, inputs, rows).items():
            failures[rule], usable = rows[bad & usable], usable & ~bad
        if not usable.any():
            return _Block(rows[usable], {}, failures)
        if failures:
            rows, inputs = rows[usable], inputs.take(np.flatnonzero(usable))
            model = self.scenario.model.for_draws(inputs)
        terms = self.basis.at(rows) if self.basis else None
        failed, untried = np.zeros((2, len(rows)), dtype=bool)
        solve = _BlockSolve(self.anchors, terms, self.patience, failed, untried)
        results = _results_of(model, inputs, solve)
        if self.piloting:
            return _Block(rows, {}, failures, solutions=solve.solutions)
        flat = {}
        for name, values in results.items():
            point = self.point[name].reshape(-1)
            flat[name] = to_reported_units(
                self.scenario, name, values, len(rows), np.flatnonzero(point == 0)
            )
            if np.isnan(flat[name].sum()):
                defined = ~np.isnan(point)
                failed |= np.isnan(flat[name][defined]).any(axis=0) & ~untried
        failures[UNSOLVED] = rows[failed]
        cautions = {
            clause: int((bad & ~failed).sum())
            for clause, bad in model.cautions(inputs, results).items()
        }
        return _Block(rows, flat, failures, cautions, {}, solve.residual, solve.fallbacks)


def _results_of(model: Model, inputs: Inputs, solve: Solve) -> Mapping[str, Array]:
    """With noise in the flows, the weights of regions vary by draw too."""
    results = model.evaluate(inputs, solve)
    if model.noise is None:
        return results
    return {**{f"_weight_{n}": np.atleast_2d(own) for n, own in model.weights.items()}, **results}


def to_reported_units(
    scenario: Scenario, name: str, values: Array, size: int, still: Positions | slice = slice(None)
) -> Array:
    """A model's result in its reported unit, as (cells, draws).

    Rounding is not an effect: in the cells `still`, a change that small becomes none.
    """
    flat = np.asarray(values, dtype=float).reshape(len(values), -1)
    if any(each.name == name and each.unit == "percent" for each in scenario.model.outcomes):
        flat = flat - 1
        flat *= 100
        flat[:, still] = np.where(np.abs(flat[:, still]) < 1e-11, 0.0, flat[:, still])
    return (flat if len(flat) == size else flat.repeat(size, axis=0)).T


@dataclass(frozen=True, eq=False)
class Solved:
    """A scenario's results in their reported units.

    `point` holds each result with its own axes. `draws` holds it as (cells, draws), and is empty
    when nothing that the scenario uses is uncertain. Draws outside `kept` are NaN.
    """

    scenario: Scenario
    point: Mapping[str, Array]
    draws: Mapping[str, Array]
    kept: Mask
    warnings: tuple[str, ...]
    diagnostics: Mapping[str, float]
    exhibits: tuple[Exhibit, ...]

    def state(self, rows: Positions) -> dict[str, Array]:
        """What the model kept for itself, (draws, *axes), at the point or in some draws."""
        kept = {name: point for name, point in self.point.items() if name.startswith("_")}
        if not rows.any():
            return {name: point[None] for name, point in kept.items()}
        run = rows[-1] - rows[0] == len(rows) - 1
        at = slice(rows[0] - 1, rows[-1]) if run else rows - 1
        return {
            name: np.ascontiguousarray(self.draws[name][:, at].T).reshape(len(rows), *point.shape)
            for name, point in kept.items()
            if not name.startswith(("_weight_", "_money_"))
        }


def _storage(cells: int, count: int) -> Array:
    if 8 * cells * count <= IN_MEMORY:
        return np.empty((cells, count))
    try:
        with tempfile.TemporaryFile() as file:
            for _ in range(cells):  # claim the space now: a full disk under a mapping is fatal
                file.write(bytes(8 * count))
            file.flush()
            return np.memmap(file, dtype=float, mode="r+", shape=(cells, count))
    except OSError as failure:
        raise ComputationError(
            f"The draws need {8 * cells * count / 1e9:.2g} GB in the temporary folder, and cannot "
            f"be written there: {failure.strerror}. Take fewer, or point TMPDIR at a larger disk."
        ) from None


def _blocks(scenario: Scenario, rows: Positions) -> list[Positions]:
    size = scenario.model.block_size(scenario.inputs(POINT))
    return [rows[first : first + size] for first in range(0, len(rows), size)]


def _run_pilots(job: _Job, workers: Workers, label: str) -> _Job:
    if job.scenario.model.noise is not None:  # a draw's parameters then say too little about it
        return job
    basis = Basis.of(job.scenario.known.values()) if job.anchors else None
    if basis is None:
        return job
    pilot = replace(job, patience=0, piloting=True)
    blocks = list(workers.map(pilot, _blocks(job.scenario, basis.pilot()), f"{label}: pilot"))
    blocks = [block for block in blocks if len(block.rows)]
    if not blocks:
        return job
    rows, anchors = np.concatenate([block.rows for block in blocks]), {}
    for name, anchor in job.anchors.items():
        solutions = np.concatenate([block.solutions[name] for block in blocks])
        anchors[name] = replace(anchor, weights=basis.fit(rows, solutions, anchor.x))
    return replace(job, anchors=anchors, basis=basis)


def _account(scenario: Scenario, failures: Mapping[str, list[int]]) -> str:
    """Which rules the failed draws break, and the parameter values at which they do."""
    sentences = []
    for rule, rows in failures.items():
        spans = []
        for name, quantity in scenario.known.items():
            if not quantity.uncertain or name == NOISE:
                continue
            table = quantity.values.reshape(len(quantity.values), -1)
            known = np.where(np.isfinite(table), table, table[:1])
            shift = np.abs(known[rows].mean(axis=0) - known[0]) / known.std(axis=0).clip(1e-300)
            column = int(shift.argmax())
            own = f" ({quantity.labels[column]})" if quantity.labels else ""
            low, high = known[rows, column].min(), known[rows, column].max()
            span = f"{name}{own} from {low:.4g} to {high:.4g} (point {table[0, column]:.4g})"
            spans += [(-shift[column], span)] if np.isfinite(table[rows, column]).all() else []
        where = f", at {listing((span for _, span in sorted(spans)), 3)}" if spans else ""
        sentences.append(f"In {counted(len(rows), 'draw')} it fails that {rule}{where}.")
    return " ".join(sentences)


def check_range(parameter: Parameter, quantity: Quantity) -> None:
    """Refuse a parameter whose point lies outside its range."""
    point = quantity.values[0].reshape(-1)
    if len(bad := np.flatnonzero(~parameter.range.holds(point))):
        labels = quantity.labels if np.ptp(point) != 0 else None
        found = [f"{point[k]:g} for {labels[k]}" for k in bad] if labels else [f"{point[0]:g}"]
        raise InputError(
            f"{parameter.name} must be {parameter.range}, but it is {listing(found)}. Correct it, "
            f"or the sign of the estimate behind it ({parameter.meaning})."
        )


def check_point(scenario: Scenario) -> Inputs:
    """The inputs at the point estimates, which must themselves be possible."""
    for parameter in scenario.model.parameters:
        check_range(parameter, scenario.known[parameter.name])
    inputs = scenario.inputs(POINT)
    for rule in scenario.impossible(scenario.model, inputs, POINT):
        values = [
            f"{name} = {listing((f'{x:g}' for x in quantity.values[0].reshape(-1)), 6)}"
            for name, quantity in scenario.known.items()
            if name in rule
        ]
        found = f" Found {'; '.join(values)}." if values else ""
        raise InputError(f"{rule}.{found} Correct the parameter, or the estimate behind it.")
    return inputs


def solve_scenario(scenario: Scenario, label: str, workers: Workers) -> Solved:
    """Solve the point and every draw. More than 1% of failed draws is an error."""
    count = max((len(each.values) for each in scenario.known.values()), default=1) - 1
    inputs, central = check_point(scenario), _PointSolve(count > 0)
    scenario = copy.copy(scenario)
    scenario.model = model = scenario.model.anchored(inputs, workers)

    with np.errstate(all="ignore"), threadpool_limits(1):
        try:
            results = _results_of(model, inputs, central)
        except ComputationError as failure:
            raise ComputationError(f"{failure}{deficit_advice(scenario, POINT)}") from None
        at_point = {k for k, bad in model.cautions(inputs, results).items() if bad.any()}
        exhibits = tuple(model.describe(inputs, results))
        point = {
            name: to_reported_units(scenario, name, values, 1).reshape(values.shape[1:])
            for name, values in results.items()
        }
        check_draws(count, sum(values.size for values in point.values()))
        job = _Job(scenario, point, central.anchors, min(int(MOST_FAILED * count), 20))
        job = _run_pilots(job, workers, label) if count else job

    draws = {name: _storage(values.size, count) for name, values in point.items() if count}
    kept, residual, fallbacks = np.zeros(count, dtype=bool), central.residual, 0
    failures: dict[str, list[int]] = {}
    cautions = dict.fromkeys(sorted(at_point), 0)
    job, lost = replace(job, patience=int(MOST_FAILED * count)), 0
    for block in workers.map(job, _blocks(scenario, np.arange(1, count + 1)), label):
        at = block.rows - 1
        whole = len(at) and at[-1] - at[0] == len(at) - 1
        for name, values in block.results.items():
            draws[name][:, slice(at[0], at[-1] + 1) if whole else at] = values
        kept[at] = True
        for rule, rows in block.failures.items():
            if len(rows):
                failures.setdefault(rule, []).extend(rows)
                kept[rows - 1], lost = False, lost + len(rows)
        for clause, number in block.cautions.items():
            cautions[clause] = cautions.get(clause, 0) + number
        residual, fallbacks = max(residual, block.residual), fallbacks + block.fallbacks
        if lost > MOST_FAILED * count:
            unsolved = np.array(failures.get(UNSOLVED, [])[:1], dtype=np.intp)
            raise ComputationError(
                f"At least {lost:,} of {count:,} draws failed, and past {MOST_FAILED:.0%} a band "
                f"from the rest would mislead. {_account(scenario, failures)} Bound the parameter "
                "with a prior, estimate it more precisely, or make the shock smaller."
                + " The noise in the flows may be the cause." * (model.noise is not None)
                + (deficit_advice(scenario, unsolved) if len(unsolved) else "")
            )

    for values in draws.values() if lost else ():
        values[:, ~kept] = np.nan
    doubts, compared = review_deficits(scenario, point, draws)
    warnings, exhibits = [*doubts, *scenario.warnings], (*exhibits, *compared)
    if lost:
        warnings.append(
            f"{lost:,} of {count:,} draws failed and are not in the bands, which may therefore be "
            f"too narrow. {_account(scenario, failures)}"
        )
    for clause, number in cautions.items():
        places = ["at the point estimates"] * (clause in at_point)
        places += [f"in {100 * number / count:.3g}% of the draws"] if number else []
        warnings += [f"Caution, {' and '.join(places)}: {clause}."] if places else []
    diagnostics = {
        "draws": count,
        "failed": lost,
        "fallbacks": fallbacks,
        "largest_residual": float(residual),
    }
    return Solved(scenario, point, draws, kept, tuple(warnings), diagnostics, exhibits)
