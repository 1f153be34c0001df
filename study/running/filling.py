"""Missing flows taken from a gravity estimate."""

import numpy as np

from ...data_schemas.core.arrays import Array, Mask
from ...data_schemas.core.errors import InputError, counted
from ...data_schemas.prepare.gaps import add_pairs, is_own_flow, with_values
from ...data_schemas.tables.intake import Data
from ...data_schemas.tables.table import Table
from ...estimation.core.estimate import Estimate
from ...model.core.flow_noise import FILLED, mean_by_size


def _misses(estimate: Estimate, means: Array, own: Mask) -> Array:
    """The lognormal spread that matches the fit's relative errors on flows of a like size."""
    assert estimate.data is not None and estimate.fitted is not None
    used = estimate.data.take(estimate.data.frame.index.get_indexer(estimate.fitted.index))
    fitted = estimate.fitted.to_numpy()
    errors = (used.values(estimate.outcome) / fitted - 1) ** 2
    apart = mean_by_size(errors, fitted, is_own_flow(used), means, own)
    together = mean_by_size(errors, fitted, np.zeros(len(used), bool), means, own & False)
    return np.sqrt(np.log1p(np.where(np.isnan(apart), together, apart)))


def fill_from_fit(data: Data, estimate: Estimate) -> Table:
    """The table with each missing or absent flow set to the mean that a PPML estimate predicts.

    The new column `fill_noise` says how far such flows tend to lie from their mean, as a standard
    deviation in logs. Models allow for it in their bands; drop the column to take them as exact.
    """
    from ...estimation.gravity.predict import predicted_means

    table = add_pairs(data)
    name = table.role("value")
    if estimate.family in (None, "gaussian") or estimate.outcome.casefold() != name.casefold():
        raise InputError(
            f"Flows can be filled from a PPML estimate of '{name}', but this is "
            f"{estimate.method} on '{estimate.outcome}'."
        )
    flows = table.numbers("value", missing=True)
    if not (gaps := np.isnan(flows)).any():
        return table
    means = predicted_means(estimate, table.take(gaps))
    if (unknown := ~np.isfinite(means)).any():
        raise table.take(gaps).error(
            name,
            unknown,
            "the estimate cannot predict this flow, for want of a covariate or a fixed effect",
            'Give absent pairs their covariates with add_pairs = "missing" in the table that '
            "joins or builds them, and use no fixed effect that only missing flows have.",
        )
    share = means.sum() / (means.sum() + np.nansum(flows))
    noise = np.zeros(len(table))
    noise[gaps] = _misses(estimate, means, is_own_flow(table)[gaps])
    return (
        with_values(table, gaps, means)
        .assign(FILLED, noise)
        .noting(
            f"{table.source}: filled {counted(int(gaps.sum()), 'missing flow')} from the fit, as "
            f"asked. They make {share:.1%} of all flows, and bands allow for the fit's misses."
        )
    )
