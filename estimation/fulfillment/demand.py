"""The tax sensitivity of spending across shopping modes: section A.1 of the supplement."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from ...data_schemas.checks.review import review_all
from ...data_schemas.core.errors import InputError, warn
from ...data_schemas.core.names import resolve
from ...data_schemas.tables.grid import distinct_labels
from ...data_schemas.tables.intake import Data, as_table
from ...data_schemas.tables.table import Table
from ...model.core.distributions import Distribution
from ...model.fulfillment.baseline import tax_rates
from ...model.runtime.workers import Workers
from ..core.estimate import Estimate
from ..gravity.estimators import ols
from ..inference.error_model import UnpairedErrors
from ..inference.options import Inference, Uncertainty
from ..inference.tied_term import TiedTerm


def _relative_to_offline(table: Table, offline: str) -> Table:
    """The online rows, with their log spending and log gross tax rate less the offline row's."""
    keys = [table.role("county"), *([table.role("period")] if table.find("period") else [])]
    (offline,) = resolve([offline], distinct_labels(table, "mode"), "mode")
    modes, cells = table.labels("mode"), table.hashes(keys)
    if (again := pd.Index(table.hashes([*keys, table.role("mode")])).duplicated()).any():
        problem = f"this mode already has a row with the same {' and '.join(keys)}"
        raise table.error(table.role("mode"), again, problem, "Add the rows up.")
    table = table.noting(*review_all(table, amounts=["spending"], groups=["county", "mode"]))
    reference = np.flatnonzero(modes == offline)
    if len(reference) == len(table):
        raise InputError(f"{table.source} has only the mode '{offline}'. Add the online modes.")
    at = pd.Index(cells[reference]).get_indexer(pd.Index(cells))
    if (at < 0).any():
        problem = f"there is no '{offline}' row with the same {' and '.join(keys)}"
        raise table.error(keys[0], at < 0, problem, "Add it, or leave these rows out with where.")
    with np.errstate(divide="ignore", invalid="ignore"):
        spent = np.log(table.numbers("spending", at_least=0, missing=True))
        relative = spent - spent[reference[at]]
    dearer = np.log1p(tax_rates(table))
    table = table.assign("relative_spending", relative)
    return table.assign("tax_gap", dearer - dearer[reference[at]]).take(modes != offline)


def mode_demand(
    spending: Data,
    *,
    controls: Sequence[str] = (),
    fixed_effects: Sequence[str] | None = None,
    cluster: str | Sequence[str] | None = None,
    errors: UnpairedErrors = "robust",
    weights: str | None = None,
    where: str | None = None,
    offline: str = "offline",
    uncertainty: Uncertainty = "normal",
    replicates: int = 1000,
    priors: Mapping[str, Distribution] | None = None,
    level: float = 0.95,
    seed: int = 0,
    workers: Workers | int | None = None,
) -> Estimate:
    """Spending in each online mode relative to offline, regressed on the gap in sales tax.

    The coefficient `tax_gap` is 1 − σ, and `sigma` is reported beside it. `details["tastes"]` has
    each row's taste relative to offline: its relative spending with the tax's effect taken out.

    Args:
        spending: County, mode, spending (tax included), the tax rate paid, and perhaps period.
        controls: Further terms of the formula.
        fixed_effects: By default the county, and the mode in each period.
        cluster: By default the region, since regions set the tax, or failing that the county.
        errors: "jackknife" is safer when few regions change their tax.
        offline: The label of the reference mode.
        priors: For the posterior. One may be for `sigma`, in place of `tax_gap`.
        weights, where, uncertainty, replicates, level, seed, workers: As for `ols`.
    """
    inference = Inference(errors, uncertainty, replicates, priors, level, seed, workers)
    inference.check_choices("mode_demand")
    table = _relative_to_offline(as_table(spending, "the spending"), offline)
    county, mode, period = (_quote(table.find(role)) for role in ("county", "mode", "period"))
    if fixed_effects is None:
        fixed_effects = [county, f"{mode}^{period}" if period else mode]
    formula = " + ".join(["relative_spending ~ tax_gap", *_texts(controls)])
    formula += f" | {' + '.join(_texts(fixed_effects))}" if fixed_effects else ""
    if cluster is None and not inference.kind.equal_variances:
        cluster = table.find("region") or table.role("county")
    options = inference.before_posterior()
    fit = ols(formula, table, where=where, cluster=cluster, weights=weights, **options)
    if "tax_gap" not in fit.terms:
        raise InputError(
            f"The tax coefficient cannot be estimated: {fit.omitted['tax_gap']}. The gap between "
            "online and offline rates must vary within the fixed effects. Use coarser ones, or "
            "data in which the retailer begins to collect in some regions."
        )
    at = fit.terms.index("tax_gap")
    tied = TiedTerm("sigma", at + 1, at, partial(np.subtract, 1)).added(fit, inference)
    warn(tied.caveats[len(fit.caveats) :])
    slope = tied.coefficients["tax_gap"]
    keys = [name for name in map(table.find, ("county", "period", "mode")) if name]
    taste = np.exp(table.values("relative_spending") - slope * table.values("tax_gap"))
    wrong = "Spending does not fall with the tax here, so σ is not above 1. Check the tax column."
    return replace(
        tied,
        method="Mode demand",
        in_logs=True,
        warnings=(*fit.warnings, *([wrong] if slope >= 0 else [])),
        details={**tied.details, "tastes": table.frame[keys].assign(taste=taste)},
    )


def _quote(name: str | None) -> str:
    return f"`{name}`" if name and not name.isidentifier() else name or ""


def _texts(terms: Sequence[str]) -> list[str]:
    return [terms] if isinstance(terms, str) else list(terms)
