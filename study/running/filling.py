"""Missing flows taken from a gravity estimate."""

import numpy as np

from ...data_schemas.core.errors import InputError, counted
from ...data_schemas.prepare.gaps import add_pairs, with_values
from ...data_schemas.tables.intake import Data
from ...data_schemas.tables.table import Table
from ...estimation.core.estimate import Estimate


def fill_from_fit(data: Data, estimate: Estimate) -> Table:
    """The table with each missing or absent flow set to the mean that a PPML estimate predicts."""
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
    return with_values(table, gaps, means).noting(
        f"{table.source}: filled {counted(int(gaps.sum()), 'missing flow')} from the fit, as "
        f"asked. They make {share:.1%} of all flows, and bands treat them as known."
    )
