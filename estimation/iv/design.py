"""The arrays of an instrumented regression, once the instruments have passed inspection."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields, replace
from itertools import product
from typing import Any

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array, Positions
from ...data_schemas.core.errors import InputError, counted, listing
from ...data_schemas.core.expressions import parse
from ...data_schemas.tables.intake import Data
from ...data_schemas.tables.table import Built
from ..inference.options import Inference
from ..instruments.hausman import cells
from ..regression.collinearity import magnitudes
from ..regression.design import Design, build_design
from ..regression.formula import Term
from ..regression.terms import Block

ROWS_INSPECTED = 50_000
_DISGUISE_REMEDY = (
    "Remove the fixed effect or dummies of the period, or average within finer cells than they "
    "absorb: within = [product, period] is sound under product and period effects taken singly."
)


def instrumented_design(
    formula: str,
    data: Data,
    *,
    where: str | None = None,
    cluster: str | Sequence[str] | None = None,
    weights: str | None = None,
    offset: str | None = None,
) -> Design:
    """The design less its singletons. Follow it with `inspected` once the rows are final."""
    design = build_design(
        formula, data, where=where, cluster=cluster, weights=weights, offset=offset
    )
    if not design.formula.endogenous:
        raise InputError(
            f"The formula '{design.formula.text}' names no instrument. End it with "
            "| endogenous ~ instruments, or estimate it by ols or ppml."
        )
    return design.without_singletons()


def inspect_instruments(design: Design) -> Design:
    """The design less redundant controls; an error for instruments that cannot do their job."""
    kept = design.identified()
    for name in design.endogenous.names:
        if name in kept.omitted:
            raise InputError(
                f"The endogenous regressor '{name}' cannot be estimated: {_cause(kept, name)}. "
                "Remove it, or what takes its place."
            )
    too_few = len(kept.instruments.names) < len(kept.endogenous.names)
    for name in design.instruments.names:
        # A set of dummies may lose a level or two and still do its work.
        if name in kept.omitted and (too_few or "::" not in name):
            raise InputError(
                f"The instrument '{name}' adds nothing: {_cause(kept, name)}. Remove it or what "
                "takes its place, or use an instrument with variation of its own."
            )
    if too_few:
        regressors, instruments = kept.endogenous.names, kept.instruments.names
        raise InputError(
            f"Too few instruments: {counted(len(instruments), 'instrument')} "
            f"({listing(instruments)}) for {len(regressors)} endogenous regressors "
            f"({listing(regressors)}). Give at least one for each."
        )
    _refuse_built_on_endogenous(kept)
    _refuse_absorbed_hausman(kept)
    _refuse_mirrors(kept)
    return kept


def check_iv(formula: str, data: Data, **options: Any) -> None:
    """Validate the arguments of `iv`, and estimate nothing."""
    refuse_priors_of_controls(check_options(formula, data, options), options.get("priors"))


def check_options(formula: str, data: Data, options: Mapping[str, Any]) -> Design:
    """The design, once the arguments that `iv` and `iv_ppml` share are known to be sound."""
    keys = {key: options.get(key) for key in ("where", "cluster", "weights", "offset")}
    own = {key.name: options[key.name] for key in fields(Inference) if key.name in options}
    design = inspect_instruments(instrumented_design(formula, data, **keys))
    require_options(design, Inference(**own), options.get("refit_probit", False))
    return design


def refuse_priors_of_controls(design: Design, priors: Iterable[str] | None) -> None:
    if others := [term for term in priors or () if term in design.regressors.names]:
        raise InputError(
            f"Controls have flat priors in a Bayesian IV. Remove the prior of {listing(others)}."
        )


def require_options(design: Design, inference: Inference, refit_probit: bool) -> None:
    """Refuse options that contradict each other or the design."""
    inference.check(second_stage(design))
    if refit_probit and inference.uncertainty != "bootstrap":
        raise InputError('refit_probit would be ignored. Add uncertainty = "bootstrap".')
    if refit_probit and not built_instruments(design, "facility_distances"):
        raise InputError(
            "refit_probit needs an instrument made from the simulated_distance of "
            "facility_distances, in the table that it returned. Remove refit_probit."
        )


def built_instruments(design: Design, builder: str) -> dict[str, Built]:
    """The columns behind the instruments that a builder made."""
    columns = instrument_columns(design)
    return {n: b for n, b in design.data.built.items() if b.builder == builder and n in columns}


def second_stage(design: Design) -> Design:
    """The design with the endogenous regressors listed after the others, and no instruments."""
    own, extra = design.regressors, design.endogenous
    regressors = Block(own.names + extra.names, np.hstack([own.values, extra.values]))
    return replace(design, regressors=regressors, formula=replace(design.formula, endogenous=()))


def instrument_columns(design: Design) -> set[str]:
    """Every column that the instruments read, directly or through derived columns."""
    factors = (factor for term in design.formula.instruments for factor in term)
    return set().union(*(design.data.ingredients(factor.expression) for factor in factors))


def _cause(design: Design, name: str) -> str:
    return design.omitted[name].partition(", whose coefficients")[0]


def _refuse_built_on_endogenous(design: Design) -> None:
    """Refuse a control or an instrument that names every column of an endogenous term.

    Sharing only some, such as a deflator, is sound. Derived columns are not followed, since a
    Hausman instrument is rightly made from the regressor's other rows.
    """

    def columns(term: Term) -> set[str]:
        return {design.data.column(n) for factor in term for n in parse(factor.expression).names}

    def text(term: Term) -> str:
        return ":".join(factor.name for factor in term)

    formula = design.formula
    remedies = {
        "control": "Move it among the endogenous terms and give it an instrument, as in "
        "| x + x:c ~ z + z:c.",
        "instrument": "Build it on an instrument instead, as in z:c for x:c. If the row's own "
        "value cancels, as in a leave-one-out mean, make it a column first.",
    }
    for role, terms in {"control": formula.regressors, "instrument": formula.instruments}.items():
        for term, endogenous in product(terms, formula.endogenous):
            if columns(endogenous) <= columns(term):
                raise InputError(
                    f"The {role} '{text(term)}' is built on the endogenous regressor "
                    f"'{text(endogenous)}', so it is not exogenous. {remedies[role]}"
                )


def _refuse_absorbed_hausman(design: Design) -> None:
    """Refuse a mean over other markets when the mean over all markets is controlled for."""
    for name, built in built_instruments(design, "hausman").items():
        within = built.options.get("within", ())
        cell = cells(design.rows, within)
        # What absorbs one arbitrary value for each cell absorbs any.
        marker = np.random.default_rng(0).uniform(1, 2, cell.max() + 1)[cell]
        controls = design.regressors.values / magnitudes(design.regressors.values)
        both = design.demean(np.column_stack([controls, marker]))
        left = both[:, -1] - both[:, :-1] @ np.linalg.lstsq(both[:, :-1], both[:, -1])[0]
        if np.abs(left).max() < 1e-6:
            over = " and ".join([within] if isinstance(within, str) else within) or "table"
            raise InputError(
                f"The instrument '{name}' is {built.argument} in disguise. It averages the other "
                f"markets in the same {over}, and the formula absorbs the average over all of "
                f"them, so only the market's own value is left. {_DISGUISE_REMEDY}"
            )


def _refuse_mirrors(design: Design) -> None:
    """Catch a leave-one-out mean that was built elsewhere, within a fixed effect's groups."""
    for codes in (effect.codes for effect in design.fixed_effects if effect.intercept):
        sizes = np.bincount(codes)
        telling = (sizes > 2) & (np.cumsum(sizes) - sizes < ROWS_INSPECTED)
        rows = np.flatnonzero(telling[codes])
        groups = pd.factorize(codes[rows])[0]
        for regressor, x in zip(design.endogenous.names, design.endogenous.values.T, strict=True):
            for name, z in zip(design.instruments.names, design.instruments.values.T, strict=True):
                if len(rows) and _mirrors(x[rows], z[rows], groups):
                    raise InputError(
                        f"The instrument '{name}' is '{regressor}' in disguise: it averages the "
                        "other rows of a fixed effect's group, so once that is absorbed only the "
                        f"row's own value is left. {_DISGUISE_REMEDY}"
                    )


def _mirrors(x: Array, z: Array, groups: Positions) -> bool:
    """Whether z is a falling line in x in every group, and in some the mean of the other rows.

    Rows that were left out spoil the mean but not the line. The line alone proves nothing: a
    tariff cut from its initial level makes one too.
    """
    sizes = np.bincount(groups)[groups]
    mean_x, mean_z = (np.bincount(groups, each)[groups] / sizes for each in (x, z))
    x, z = x - mean_x, z - mean_z
    miss = mean_z + z - (mean_x - x / (sizes - 1))
    xx, xz, zz, missed = (np.bincount(groups, v) for v in (x * x, x * z, z * z, miss * miss))
    return bool(-xz.sum() > (1 - 1e-6) * np.sqrt(xx * zz).sum() and (missed < 1e-6 * zz).any())
