"""Bootstrap draws of an instrumented regression, with the simulated facilities made afresh."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...data_schemas.core.arrays import Array
from ...data_schemas.core.errors import ComputationError
from ..core.estimate import Estimate
from ..inference.bootstrap import Bootstrap, with_bootstrap
from ..inference.error_model import ErrorModel
from ..inference.options import Inference
from ..regression.design import Design, build_design
from .design import built_instruments, instrument_columns


@dataclass(frozen=True, eq=False)
class _Replicate:
    """`rebuilders` holds, for each built column, a function that makes it from random numbers."""

    design: Design
    fit: Callable[[Design], Array]
    rebuilders: dict[str, Callable[[np.random.Generator], Array]]

    def __call__(self, weights: Array) -> Array:
        design = self._rebuilt(weights) if self.rebuilders else self.design
        return self.fit(replace(design, weights=design.weights * weights))

    def _rebuilt(self, weights: Array) -> Design:
        design, rows = self.design, self.design.rows
        # The largest weight seeds the sites' resampling: it is the same in any order of rows.
        seed = int(weights.max().view(np.uint64))
        changed = {n: make(np.random.default_rng(seed)) for n, make in self.rebuilders.items()}
        lookup = rows.following(rows.values, changed)
        for name in instrument_columns(design):
            if rows.ingredients((name,)) & set(changed):
                rows = replace(rows, frame=rows.frame.assign(**{name: lookup(name)}))
        instruments = build_design(design.formula, rows).instruments.without(design.omitted)
        if instruments.values.shape != design.instruments.values.shape:
            raise ComputationError("A rebuilt instrument is undefined in some rows.")
        return replace(design, instruments=instruments)


def with_iv_bootstrap(
    estimate: Estimate,
    design: Design,
    fit: Callable[[Design], Array],
    inference: Inference,
    refit_probit: bool,
) -> Estimate:
    """The estimate with draws from `fit`, which maps a reweighted design to coefficients."""
    built = built_instruments(design, "facility_distances") if refit_probit else {}
    rebuilders = {name: each.argument.refit(design.rows) for name, each in built.items()}
    resampling = ErrorModel(design, inference.errors).resampling()
    drawn = with_bootstrap(
        estimate,
        Bootstrap(_Replicate(design, fit, rebuilders), resampling, len(estimate.terms)),
        replicates=inference.replicates,
        seed=inference.seed,
        workers=inference.workers,
        keep_errors=inference.kind.leverage and not refit_probit,
    )
    again = " Each resamples the sites, refits the probit and routes again." * refit_probit
    return replace(drawn, errors=drawn.errors + again)
