"""Find the zeros that a Poisson model fits perfectly, for which no finite estimate exists.

A zero is separated when some combination of regressors and fixed effects is zero on every positive
row, never negative on the zeros, and positive on this one (Correia, Guimarães and Zylkin 2019).
Least squares finds the combinations that vanish on the positive rows. There are usually none. When
there are, a small linear programme decides exactly which zeros they separate.
"""

from collections.abc import Sequence

import numpy as np

from ...data_schemas.core.arrays import Array, Mask
from ...data_schemas.core.errors import ComputationError
from .collinearity import magnitudes, stand_apart
from .design import Design
from .fixed_effects import Absorber, Effect, Sloped, as_sloped, merge_effects
from .poisson import gram

NOISE = 1e-7
EXACT = 1e-9


def _add_random_effects(columns: Array, absorber: Absorber, random: np.random.Generator) -> None:
    """Add to each of the sorted (columns, rows) every fixed effect, with random coefficients."""
    for effect in absorber.effects:
        codes, count = effect.codes, effect.codes.max() + 1
        for load in effect.orthonormal(np.ones(len(codes))):
            for column in columns:
                column += absorber.sort(load * random.standard_normal(count).take(codes))


def _look_roughly(regressors: Array, absorber: Absorber, known: Mask) -> tuple[bool, bool]:
    """Whether the `known` rows plainly pin down all the others, and whether the terms stand apart.

    They do if no combination of the terms comes near the effects on those rows, and if the rows
    reveal two random combinations of the effects everywhere. Each group must have a known row.
    """
    columns, weights = np.zeros((2 + regressors.shape[1], len(known))), absorber.sort(known)
    probes, terms = columns[:2], absorber.sort(regressors.T, columns[2:])
    lengths = np.sqrt(np.einsum("kr,kr->k", terms, terms))
    if not np.all(lengths < 1e100):
        return False, False
    if absorber.effects:
        random, projection = np.random.default_rng(0), absorber.project(weights)
        if any(effect.slopes.size for effect in absorber.effects):
            _add_random_effects(probes, absorber, random)
        else:  # the first effect is removed exactly, and so needs no probe
            projection.add(random.standard_normal((2, len(projection.scale))), probes)
        projection.remove(columns, 1e-6)
    products, revealed = gram(terms.T, weights), max(probes.max(), -probes.min()) < 1e-4
    determined = bool(revealed) and stand_apart(products, lengths, 1e-3)
    return determined, determined and stand_apart(products, lengths)


class Extrapolation:
    """What the `known` rows of a linear model with fixed effects say about the other rows."""

    def __init__(self, regressors: Array, effects: Sequence[Effect], known: Mask) -> None:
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
        values = np.zeros((count, len(self.known)))
        _add_random_effects(values, self.absorber, self.random)
        mixed = self.loose @ self.random.standard_normal((self.loose.shape[1], count))
        return np.asarray(self.demean(self.absorber.unsort(values).T)[~self.known] + mixed)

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


def _free_trends(effect: Sloped, slope: Array, positive: Mask) -> tuple[Mask, Mask]:
    """The zeros at other values of a slope, in groups that trade at just one.

    First come those where that value is the group's least or most, which are separated. In the
    others the slope is free too, but raises some zeros as it lowers the rest.
    """
    count = effect.codes.max() + 1

    def span(rows: Mask | slice) -> tuple[Array, Array]:
        low, high = np.full(count, np.inf), np.full(count, -np.inf)
        if not effect.intercept:  # its line must pass through zero
            low[:] = high[:] = 0
        np.minimum.at(low, effect.codes[rows], slope[rows])
        np.maximum.at(high, effect.codes[rows], slope[rows])
        return low, high

    (least, most), (low, high) = span(slice(None)), span(positive)
    at_an_end = ((low == least) | (high == most))[effect.codes]
    free = (low == high)[effect.codes] & (slope != low[effect.codes])
    return free & at_an_end, free & ~at_an_end


def _with_trends_pinned(design: Design) -> Mask:
    """The positive rows, and one zero from each group whose only slope is free but harmless.

    If these determine all rows, nothing else is free, and so no row is separated.
    """
    known = design.outcome > 0
    for effect in design.absorber.effects:
        if effect.slopes.shape[1] == 1:
            rows = np.flatnonzero(_free_trends(effect, effect.slopes[:, 0], known)[1])
            known[rows[np.unique(effect.codes[rows], return_index=True)[1]]] = True
            break
    return known


def _without_plain_cases(design: Design) -> Design:
    """Drop the zeros that one fixed effect or one term separates by itself."""
    for at, group in enumerate(design.fixed_effects):
        effect = as_sloped(design.effect_codes[at])
        trades = np.bincount(effect.codes, design.outcome) > 0
        if effect.intercept and not trades.all():
            reason = f"separated: only zeros in its group of {group.name}"
            design = design.without(~trades[effect.codes], reason)
    positive = design.outcome > 0
    beyond = np.zeros(len(design), dtype=bool)
    for effect in merge_effects(design.effect_codes):
        for slope in effect.slopes.T:
            beyond |= _free_trends(effect, slope, positive)[0]
    design = design.without(beyond, "separated: the slope of its group predicts a zero")
    for at, name in enumerate(design.regressors.names):
        values = design.regressors.values[:, at]
        if len(positive) != len(design):
            positive = design.outcome > 0
        if not (positive & (values != 0)).any() and (values.min() >= 0 or values.max() <= 0):
            reason = f"separated: the outcome is zero wherever {name} is not"
            design = design.without(values != 0, reason)
    return design


def without_separated(design: Design) -> Design:
    """Drop separated rows, each with a reason that starts with "separated"."""
    return examine_zeros(design)[0]


def examine_zeros(design: Design) -> tuple[Design, bool]:
    """The design less its separated rows, and whether it was seen that no term is redundant."""
    if design.outcome.all():
        return design, False
    design = _without_plain_cases(design)
    zero, columns = design.outcome == 0, design.regressors.values
    if not zero.any():
        return design, False
    if design.endogenous.names:
        columns = np.hstack([columns, design.endogenous.values])
    if not (used := columns.any(axis=0)).all():
        columns = columns[:, used]
    determined, apart = _look_roughly(columns, design.absorber, _with_trends_pinned(design))
    if determined:
        return design, apart and bool(used.all())
    return _without_subtle_cases(design, columns, zero), False


def _without_subtle_cases(design: Design, columns: Array, zero: Mask) -> Design:
    space = Extrapolation(columns, design.effect_codes, ~zero)
    doubtful = space.undetermined()
    if not doubtful.any():
        return design
    separated = np.zeros(len(design), dtype=bool)
    separated[np.flatnonzero(zero)[doubtful]] = _can_be_positive(_free_directions(space, doubtful))
    return design.without(separated, "separated: terms and fixed effects together predict a zero")
