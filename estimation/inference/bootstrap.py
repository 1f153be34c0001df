"""The Bayesian bootstrap (Rubin 1981): re-estimate under random weights on clusters or regions.

A weight is a function of the seed, the replicate's number and the cluster's labels, and nothing
else. Estimates that share clusters therefore share weights, in any process and any row order.

    sampler = Bootstrap(refit, Resampling.of(design), terms)
    estimate = with_bootstrap(estimate, sampler, replicates=1000, seed=seed, workers=workers)
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array, Keys, Positions
from ...data_schemas.core.errors import ComputationError, InputError
from ...data_schemas.core.limits import REPLICATES, check_cells, whole_numbers
from ...model.runtime.workers import Workers, as_workers
from ..core.estimate import Estimate
from ..regression.design import Design
from .delta_method import percentile_intervals
from .sandwich import regions

BLOCK = 25
FEWEST_REPLICATES = 20
MOST_FAILED = 0.01


def _mix(bits: Keys) -> Keys:
    """The SplitMix64 output function, which makes neighbouring integers look independent."""
    bits = bits + np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


def dirichlet_weights(keys: Keys, seed: int, replicates: Sequence[int]) -> Array:
    """Unit exponentials (replicates, keys): Dirichlet weights, up to a scale that no fit feels."""
    start = _mix(np.array([seed % 2**64], dtype=np.uint64))
    salt = _mix(start + np.array(replicates, dtype=np.uint64))
    bits = _mix(_mix(keys) ^ salt[:, None]) >> np.uint64(12)
    return -np.log((bits + 0.5) / 2.0**52)


@dataclass(frozen=True, eq=False)
class Resampling:
    """Which rows share a weight. Each way is its units' keys and each row's unit.

    A row's weight is the product over the ways; unit -1 contributes a factor of one.
    """

    ways: tuple[tuple[Keys, Positions], ...]
    words: str

    @classmethod
    def by_keys(cls, keys: Keys, words: str = "cluster") -> "Resampling":
        """One weight for each distinct key, as from `Table.hashes` or `Table.row_keys`."""
        codes, distinct = pd.factorize(keys)
        return cls(((np.asarray(distinct), codes),), words)

    @classmethod
    def of(cls, design: Design, by_region: bool = False) -> "Resampling":
        """Weights by the design's clusters, or its rows, or both regions of each pair."""
        if by_region:
            origin, destination, labels = regions(design.rows)
            keys = pd.util.hash_array(labels.to_numpy(dtype=object))
            foreign = np.where(origin == destination, -1, destination)
            return cls(((keys, origin), (keys, foreign)), "region")
        if not design.clusters:
            return cls.by_keys(design.data.row_keys()[design.positions], "row")
        table = design.rows
        ways: list[tuple[Keys, Positions]] = []
        roles = {column: role for role, column in table.key_columns().items()}
        for cluster in design.clusters:
            # Order by role, so that exporter^importer meets importer^exporter and iso_o^iso_d.
            columns = sorted(cluster.columns, key=lambda name: roles.get(name, name))
            keys = table.hashes(columns)
            if len(design.clusters) > 1:  # exporter USA and importer USA are separate clusters
                way = "^".join(roles.get(name, name) for name in columns)
                keys = keys + pd.util.hash_array(np.array([way], dtype=object))
            ways += cls.by_keys(keys).ways
        return cls(tuple(ways), " and ".join(cluster.name for cluster in design.clusters))

    def weights_block(self, seed: int, replicates: Sequence[int]) -> Array:
        """The rows' weights in several replicates, (replicates, rows)."""
        factors = []
        for keys, codes in self.ways:
            padded = np.ones((len(replicates), len(keys) + 1))
            padded[:, :-1] = dirichlet_weights(keys, seed, replicates)
            factors.append(padded.take(codes, axis=1))
        return math.prod(factors[1:], start=factors[0])

    def weights(self, seed: int, replicate: int) -> Array:
        """Each row's weight in one replicate."""
        return np.asarray(self.weights_block(seed, [replicate])[0])


@dataclass(frozen=True, eq=False)
class Bootstrap:
    """An estimate's sampler. `refit` maps the rows' bootstrap weights to `terms` coefficients.

    `refit` must pickle, be safe to call from several threads, and depend on its argument alone.
    When it raises ComputationError the replicate is NaN. `known` holds the replicates already
    made under `known_seed`. Each is reported as `shift + stretch * replicate`.
    """

    refit: Callable[[Array], Array]
    resampling: Resampling
    terms: int
    shift: Array | float = 0.0
    stretch: Array | float = 1.0
    known: Array | None = None
    known_seed: int = 0

    def replicates(self, count: int, seed: int, workers: Workers) -> Array:
        """The first `count` re-estimates, (count, terms)."""
        done: Array = np.empty((0, self.terms))
        if self.known is not None and seed == self.known_seed:
            done = self.known[:count]
        blocks = [range(at, min(at + BLOCK, count)) for at in range(len(done), count, BLOCK)]
        work = partial(_block, self.refit, self.resampling, self.terms, seed)
        return np.vstack([done, *workers.map(work, blocks, "Bootstrap")])

    def __call__(self, count: int, seed: int, workers: Workers) -> Array:
        return self.shift + self.stretch * self.replicates(count, seed, workers)


def _block(
    refit: Callable[[Array], Array], resampling: Resampling, terms: int, seed: int, numbers: range
) -> Array:
    draws = np.full((len(numbers), terms), np.nan)
    for at, replicate in enumerate(numbers):
        try:
            draws[at] = refit(resampling.weights(seed, replicate))
        except (ComputationError, np.linalg.LinAlgError):
            continue
    return draws


def check_replicates(replicates: int, terms: int) -> None:
    """Refuse too few replicates, or more than should be held."""
    (count,) = whole_numbers(replicates=replicates)
    if count < FEWEST_REPLICATES:
        raise InputError(f"replicates must be at least {FEWEST_REPLICATES}; 1000 is usual.")
    REPLICATES.check(count, "The bootstrap asks for")
    check_cells(count * terms, f"{count:,} replicates of {terms:,} terms")


def with_bootstrap(
    estimate: Estimate,
    sampler: Bootstrap,
    *,
    replicates: int = 1000,
    seed: int = 0,
    workers: Workers | int | None = None,
    keep_errors: bool = False,
) -> Estimate:
    """The estimate with bootstrap draws, and errors and percentile intervals from `replicates`.

    With `keep_errors` the replicates are stretched about the point estimate to the standard errors
    that the estimate already has.
    """
    check_replicates(replicates, sampler.terms)
    known = sampler.replicates(replicates, seed, as_workers(workers))
    draws = sampler.shift + known[np.isfinite(known).all(axis=1)]
    failed = f"{replicates - len(draws):,} of {replicates:,} bootstrap replicates did not converge"
    if len(draws) < (1 - MOST_FAILED) * replicates:
        raise ComputationError(
            f"{failed}, so the rest would give too narrow a band. A term probably rests on very "
            'few clusters. Remove it, or use uncertainty = "normal".'
        )
    note = f"{replicates:,} Bayesian bootstrap replicates by {sampler.resampling.words}"
    sampler = replace(sampler, known=known, known_seed=seed)
    if keep_errors:
        point, spread = estimate.coefficients.to_numpy(), draws.std(axis=0, ddof=1)
        stretch = estimate.se.to_numpy() / np.where(spread > 0, spread, 1.0)
        sampler = replace(sampler, stretch=stretch, shift=point + stretch * (sampler.shift - point))
        draws = point + stretch * (draws - point)
        note = f"{estimate.errors} Intervals are from {note}, stretched to those errors."
    else:
        note = f"Standard errors and intervals are from {note}."
    terms = estimate.terms
    lost = (f"{failed} and are left out of the intervals.",) if len(draws) < replicates else ()
    return replace(
        estimate,
        covariance=pd.DataFrame(np.atleast_2d(np.cov(draws.T)), index=terms, columns=terms),
        errors=note,
        uncertainty="bootstrap",
        intervals=percentile_intervals(draws, terms, estimate.level, few=True),
        interval_name="bootstrap percentile",
        warnings=(*estimate.warnings, *lost),
        sampler=sampler,
    )
