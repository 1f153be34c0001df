"""Root finding for every model: Newton's method for one draw, Broyden's for a block of them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ...data_schemas.core.arrays import Array
from .contract import System
from .inputs import Inputs

TOLERANCE = 1e-10
SPARE_TOLERANCE = 1e-7
MOST_DIFFERENCED = 4000
"""Unknowns up to which a Jacobian by differences backs up a preconditioner that fails."""

Build = Callable[[Inputs], System]
Inverse = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Product:
    """Multiplies rows of residuals by a matrix, and pickles."""

    transposed: Array

    def __call__(self, residuals: Array) -> Array:
        return residuals @ self.transposed


def _size(residuals: Array) -> Array:
    return np.asarray(np.abs(residuals).max(axis=1))


def _invert_by_differences(build: Build, inputs: Inputs, x: Array) -> Inverse:
    """The inverse of one draw's Jacobian, by forward differences taken as batches."""
    unknowns = x.shape[1]
    width = max(1, min(unknowns + 1, 64, 4_000_000 // inputs.cells))
    system = build(inputs.take(np.zeros(width, dtype=np.intp)))
    step, parts = 1e-7, []
    for first in range(0, unknowns + 1, width):  # the row after the last unknown is x itself
        parts.append(system.residuals(x + step * np.eye(width, unknowns, first)))
    moved = np.concatenate(parts)
    transposed = np.nan_to_num((moved[:unknowns] - moved[unknowns]) / step, posinf=0, neginf=0)
    try:
        return Product(np.linalg.inv(transposed))
    except np.linalg.LinAlgError:
        return Product(np.linalg.pinv(transposed))


def linearise(build: Build, inputs: Inputs, x: Array) -> Inverse:
    """What stands for the inverse Jacobian of one draw at x."""
    return build(inputs).preconditioner(x) or _invert_by_differences(build, inputs, x)


def _krylov_step(system: System, x: Array, at_x: Array, wanted: Array, inverse: Inverse) -> Array:
    """Solve J·step = wanted by GMRES, with J known only through directional differences."""
    from scipy.sparse.linalg import LinearOperator, gmres

    def apply(vector: Array) -> Array:
        direction = inverse(vector.reshape(1, -1))
        step = 1e-7 / max(np.abs(direction).max(), 1e-300)
        return np.asarray(np.nan_to_num((system.residuals(x + step * direction) - at_x)[0] / step))

    operator = LinearOperator((x.size, x.size), apply, dtype=float)
    found, _ = gmres(operator, wanted[0], rtol=1e-3, restart=80, maxiter=2)
    return inverse(found[None])


def _solve_by_newton(
    build: Build, inputs: Inputs, x: Array, target: Array | float, tolerance: float, exact: bool
) -> Array | None:
    """Drive one draw's residuals to `target`, halving any step that does not bring them nearer."""
    system = build(inputs)
    gap = system.residuals(x) - target
    short = 0
    for _ in range(50):
        if not np.isfinite(gap).all() or short > 3:
            return None
        if _size(gap)[0] <= tolerance:
            return x
        inverse = None if exact else system.preconditioner(x)
        if inverse is None:
            step = _invert_by_differences(build, inputs, x)(-gap)
        else:
            step = _krylov_step(system, x, gap + target, -gap, inverse)
        step = step / max(1.0, np.abs(step).max() / 2)
        for halvings in range(12):
            trial = x + step / 2**halvings
            trial_gap = system.residuals(trial) - target
            if np.linalg.norm(trial_gap) < np.linalg.norm(gap):
                break
        else:
            return None
        short += halvings > 3
        x, gap = trial, trial_gap
    return None


def _phase_in(build: Build, inputs: Inputs, exact: bool) -> Array | None:
    """Phase the shock in, and the baseline's own imbalance out, in steps that adapt."""
    unshocked = build(inputs.toward(0))
    x: Array = np.zeros((1, unshocked.unknowns))
    imbalance = unshocked.residuals(x)
    slope, done, stride = np.zeros_like(x), 0.0, 0.25
    for _ in range(60):
        part = min(1.0, done + stride)
        partial, tolerance = (inputs, TOLERANCE) if part == 1 else (inputs.toward(part), 1e-6)
        start = x + slope * (part - done)
        found = _solve_by_newton(build, partial, start, (1 - part) * imbalance, tolerance, exact)
        if found is None:
            stride = (part - done) / 4
            if stride < 5e-4:
                break
        elif part == 1:
            return found
        else:
            slope, x, done, stride = (found - x) / (part - done), found, part, 2 * stride
    return None


def solve_one(build: Build, inputs: Inputs, start: Array | None = None) -> Array | None:
    """One draw's solution (1, unknowns) by the safest means, or None when there is none."""
    system = build(inputs)
    zero = np.zeros((1, system.unknowns))
    start = zero if start is None else start
    backed = system.unknowns <= MOST_DIFFERENCED and system.preconditioner(zero) is not None
    for exact in (False, True) if backed else (False,):
        x = _solve_by_newton(build, inputs, start, 0.0, TOLERANCE, exact)
        if x is None or not abs(system.redundant_condition(x)[0]) <= SPARE_TOLERANCE:
            x = _phase_in(build, inputs, exact)
        if x is not None and abs(system.redundant_condition(x)[0]) <= SPARE_TOLERANCE:
            return x
    return None


def solve_block(
    build: Build, system: System, inputs: Inputs, x: Array, inverse: Inverse
) -> tuple[Array, Array]:
    """Broyden's method for all draws at once, each updating one shared inverse Jacobian.

    Returns the solutions and each one's largest residual, which is NaN where it did not converge.
    The update is kept in product form, H ← (I + w·sᵀ)·H, so no draw holds a matrix.
    """
    residuals = system.residuals(x)
    errors = _size(residuals)
    if (errors <= TOLERANCE).all():
        return x, errors
    solved, reached = x.copy(), np.full(len(x), np.nan)
    rows, live = np.arange(len(x)), np.ones(len(x), dtype=bool)
    updates: list[tuple[Array, Array]] = []
    step: Array = np.zeros((len(x), 0))
    previous = step
    for iteration in range(60):
        done = live & (errors <= TOLERANCE)
        solved[rows[done]], reached[rows[done]] = x[done], errors[done]
        live &= ~done & np.isfinite(errors)
        if not live.any():
            break
        if 3 * live.sum() <= 2 * len(live):
            rows, x, residuals = rows[live], x[live], residuals[live]
            step, previous = step[live], previous[live]
            updates = [(w[live], s[live]) for w, s in updates]
            system, live = build(inputs.take(rows)), np.ones(len(rows), dtype=bool)
        newton = inverse(residuals)
        for w, s in updates:
            newton = newton + w * np.vecdot(s, newton)[:, None]
        if iteration:
            moved = newton - previous
            w = (step - moved) / np.vecdot(step, moved)[:, None]
            newton = newton + w * np.vecdot(step, newton)[:, None]
            updates.append((w, step))
        step, previous = -newton / np.maximum(1.0, _size(newton))[:, None], newton
        x = x + step
        residuals = system.residuals(x)
        errors = _size(residuals)
    return solved, reached
