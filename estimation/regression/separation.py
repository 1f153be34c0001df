"""Find the zeros that a Poisson model fits perfectly, for which no finite estimate exists.

A zero is separated when some combination of regressors and fixed effects is zero on every positive
row, never negative on the zeros, and positive on this one (Correia, Guimarães and Zylkin 2019).
Least squares finds the combinations that vanish on the positive rows. There are usually none. When
there are, a small linear programme decides exactly which zeros they separate.
"""

from collections.abc import Sequence

import numpy as np

from ...data_schemas.core.arrays import Array, Mask, Positions
from ...data_schemas.core.errors import ComputationError
from .collinearity import magnitudes
from .design import Design
from .fixed_effects import Absorber

NOISE = 1e-7
EXACT = 1e-9


class Extrapolation:
    """What the `known` rows of a linear model with fixed effects say about the other rows."""

    def __init__(self, regressors: Array, effects: Sequence[Positions], known: Mask) -> None:
        self.known, self.absorber = known, Absorber(effects)
        self.random = np.random.default_rng(0)
        own = regressors[known]
        scale = np.where(own.any(axis=0), magnitudes(own), magnitudes(regressors))
        self.within = self.demean(regressors / scale)
        triangle = np.linalg.qr(self.within[known], mode="r")
        _, sizes, directions = np.linalg.svd(triangle)
        rank = int((sizes > EXACT * np.sqrt(known.sum())).sum())
        self.basis = directions[:rank].T / sizes[:rank]
        self.loose = self.within[~known] @ directions[rank:].T
        rounding = EXACT * np.abs(self.within[~known]).max(axis=1, initial=0, keepdims=True)
        self.loose[np.abs(self.loose) < rounding] = 0

    def demean(self, values: Array) -> Array:
        return self.absorber.demean(values, self.known.astype(float), 1e-13)

    def probes(self, count: int) -> Array:
        """Random combinations that vanish on the known rows, as values (other rows, count)."""
        values = np.zeros((len(self.known), count))
        for codes in self.absorber.effects:
            values += self.random.standard_normal((codes.max() + 1, count))[codes]
        mixed = self.loose @ self.random.standard_normal((self.loose.shape[1], count))
        return np.asarray(self.demean(values)[~self.known] + mixed)

    def undetermined(self) -> Mask:
        """Which of the other rows the known rows do not pin down."""
        return np.asarray(np.abs(self.probes(2)).max(axis=1) > NOISE)

    def extend(self, values: Array) -> Array:
        """The least-squares fit to the known rows' `values`, on the other rows."""
        full = np.zeros(len(self.known))
        full[self.known] = values
        residuals, spans = self.demean(full), self.within @ self.basis
        slopes = spans[self.known].T @ residuals[self.known]
        return np.asarray((spans @ slopes - residuals)[~self.known])


def _free_directions(space: Extrapolation, rows: Mask) -> Array:
    """A sparse basis (rows, directions) of the combinations that vanish on the positive rows."""
    from scipy.linalg import qr, solve_triangular

    probes, batch = np.empty((rows.sum(), 0)), max(4, 4_000_000 // len(space.known))
    while True:
        for _ in range(1 + probes.shape[1] // (2 * batch)):
            probes = np.hstack([probes, space.probes(min(batch, probes.shape[1] + 4))[rows]])
        # Only signs matter, so each row may have its own scale.
        triangle, order = qr(probes.T / np.abs(probes).max(axis=1), mode="r", pivoting=True)
        rank = int((np.abs(np.diag(triangle)) > NOISE).sum())
        if rank <= probes.shape[1] - 3:
            break
    basis = solve_triangular(triangle[:rank, :rank], triangle[:rank]).T[np.argsort(order)]
    return np.where(np.abs(basis) > EXACT, basis, 0.0)


def _can_be_positive(basis: Array) -> Mask:
    """The rows on which some combination of columns is positive while it is nowhere negative."""
    from scipy.optimize import linprog
    from scipy.sparse import csr_array

    found = np.zeros(len(basis), dtype=bool)
    while not found.all():
        # A row already found constrains nothing: its own combination can outweigh any other.
        rest = csr_array(basis[~found])
        best = linprog(-rest.sum(axis=0), -rest, np.zeros(rest.shape[0]), bounds=(-1, 1))
        if not best.success:
            raise ComputationError(
                "The check for separated rows failed, so the estimates might not exist. "
                "Remove regressors that vary only where the outcome is zero."
            )
        positive = rest @ best.x > 10 * NOISE
        if not positive.any():
            break
        found[~found] = positive
    return found


def without_separated(design: Design) -> Design:
    """Drop separated rows, each with a reason that starts with "separated"."""
    for at, effect in enumerate(design.fixed_effects):
        codes = design.fixed_effects[at].codes
        empty = (np.bincount(codes, design.outcome > 0) == 0)[codes]
        design = design.without(empty, f"separated: only zeros in its group of {effect.name}")
    columns = np.hstack([design.regressors.values, design.endogenous.values])
    for at, name in enumerate(design.regressors.names):
        values = design.regressors.values[:, at]
        if not values[design.outcome > 0].any() and (values.min() >= 0 or values.max() <= 0):
            columns = columns[values == 0]
            reason = f"separated: the outcome is zero wherever {name} is not"
            design = design.without(values != 0, reason)
    zero = design.outcome == 0
    if not zero.any():
        return design
    space = Extrapolation(columns, design.effect_codes, ~zero)
    doubtful = space.undetermined()
    if not doubtful.any():
        return design
    separated = np.zeros(len(design), dtype=bool)
    separated[np.flatnonzero(zero)[doubtful]] = _can_be_positive(_free_directions(space, doubtful))
    return design.without(separated, "separated: terms and fixed effects together predict a zero")
