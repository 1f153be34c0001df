"""What a fit of pyfixest, statsmodels or linearmodels holds, in one form. None is imported."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ...data_schemas.core.arrays import Array, Positions
from ..core.estimate import Family


@dataclass(frozen=True, eq=False, kw_only=True)
class ForeignFit:
    """Another library's fit, with its terms under that library's names.

    Attributes:
        link: "log" or "identity", between the mean and the terms; "" for any other.
        frame: The data, if the library keeps them.
        locate: The positions, in a frame of the data, of the rows that were used.
        columns: For those rows, the values of the terms or else of the data's columns.
        offset: Its column; "" for values with no name; None when there is none.
    """

    method: str
    coefficients: "pd.Series[float]"
    covariance: Array
    n: int
    outcome: str
    errors: str
    degrees_of_freedom: float | None
    link: str
    locate: Callable[[pd.DataFrame], Positions]
    columns: pd.DataFrame
    family: Family | None = None
    frame: pd.DataFrame | None = None
    fitted: Array | None = None
    formula: str = ""
    fixed_effects: Mapping[str, int] = field(default_factory=dict)
    clusters: Mapping[str, int] = field(default_factory=dict)
    omitted: Sequence[str] = ()
    offset: str | None = None
    statistics: Mapping[str, Any] = field(default_factory=dict)
    converged: bool = True


def _by_labels(labels: pd.Index | None, count: int) -> Callable[[pd.DataFrame], Positions]:
    def locate(frame: pd.DataFrame) -> Positions:
        if len(frame) == count and (labels is None or not frame.index.is_unique):
            return np.arange(count)
        if labels is not None and labels.nlevels > frame.index.nlevels:
            keys = [name for name in labels.names if name in frame]
            frame = frame.set_index(keys) if len(keys) == labels.nlevels else frame
        if labels is None or not frame.index.is_unique:
            return np.full(count, -1)
        return np.asarray(frame.index.get_indexer(labels))

    return locate


def _from_pyfixest(fit: Any) -> ForeignFit:
    kind, used = type(fit).__name__, getattr(fit, "_data", None)
    linear = kind in ("Feols", "Feiv", "Fegaussian")
    frame = used if isinstance(used, pd.DataFrame) and len(used) else None
    rows = np.asarray(frame.index) if frame is not None else np.full(int(fit._N_rows), -1)
    names = fit._fixef.replace(" ", "").split("+") if fit._has_fixef else []
    clusters = dict(zip(fit._clustervar or (), map(int, fit._G), strict=False))
    errors = f"clustered by {' and '.join(clusters)}" if clusters else "robust"
    fitted = getattr(fit, "_Y_hat_response", None) if kind == "Fepois" else None
    return ForeignFit(
        method={"Feols": "OLS", "Feiv": "2SLS", "Fepois": "PPML"}.get(kind, kind[2:].capitalize()),
        coefficients=fit.coef(),
        covariance=fit._vcov,
        n=int(fit._N),
        outcome=fit._depvar,
        errors=f"{errors} ({fit._vcov_type_detail})".replace("robust (iid)", "classical"),
        degrees_of_freedom=float(fit._df_t) if kind in ("Feols", "Feiv") else None,
        link="identity" if linear else "log" if kind == "Fepois" else "",
        family="gaussian" if linear else "poisson" if kind == "Fepois" else None,
        frame=None if frame is None else frame.reset_index(drop=True),
        # pyfixest numbers the rows that it was given, and keeps only those that it used.
        locate=lambda data: np.arange(len(rows)) if len(data) == len(rows) else rows,
        columns=pd.DataFrame() if frame is None else frame,
        fitted=fitted,
        formula=fit._fml,
        fixed_effects=dict(zip(names, map(int, fit._k_fe if names else ()), strict=False)),
        clusters=clusters,
        omitted=[str(name) for name in fit._collin_vars],
        offset=getattr(fit, "_offset_name", None),
        statistics={"R²": fit._r2, "Within R²": fit._r2_within},
        converged=bool(getattr(fit, "_convergence", True)),
    )


def _from_statsmodels(fit: Any) -> ForeignFit:
    model, names = fit.model, list(fit.model.exog_names)
    kind = type(getattr(model, "family", model)).__name__
    link = type(getattr(getattr(model, "family", None), "link", None)).__name__.lower()
    link = "identity" if kind in ("OLS", "WLS", "GLS", "QuantReg", "RLM") else link
    link = "log" if kind.startswith(("Poisson", "NegativeB")) and link == "nonetype" else link
    families: dict[tuple[str, str], tuple[str, Family]] = {
        ("Poisson", "log"): ("PPML", "poisson"),
        ("Gamma", "log"): ("Gamma PML", "gamma"),
        **{(each, "identity"): ("OLS", "gaussian") for each in ("OLS", "WLS", "Gaussian")},
    }
    method, family = families.get((kind, link), (kind, None))
    columns = pd.DataFrame(model.exog, columns=names[: model.exog.shape[1]])
    shifted = any(getattr(model, key, None) is not None for key in ("offset", "exposure"))
    freedom = getattr(fit, "df_resid_inference", None) or fit.df_resid
    errors = getattr(fit, "cov_type", "nonrobust")
    groups = np.atleast_1d(getattr(fit, "n_groups", ()))
    return ForeignFit(
        method=method,
        coefficients=pd.Series(np.asarray(fit.params), getattr(fit.params, "index", names)),
        covariance=np.asarray(fit.cov_params()),
        n=int(fit.nobs),
        outcome=str(model.endog_names),
        errors={"nonrobust": "classical", "cluster": "clustered"}.get(errors, f"robust ({errors})"),
        degrees_of_freedom=float(freedom) if fit.use_t else None,
        link=link if link in ("log", "identity") else "",
        family=family,
        frame=getattr(model.data, "frame", None),
        locate=_by_labels(model.data.row_labels, len(columns)),
        columns=columns,
        fitted=np.asarray(fit.predict()) if family else None,
        formula=str(getattr(model, "formula", "") or ""),
        clusters={f"group {at}": int(count) for at, count in enumerate(groups, 1)},
        offset="" if shifted else None,
        statistics={"R²": getattr(fit, "rsquared", np.nan)},
        converged=bool(
            getattr(fit, "converged", True) and getattr(fit, "mle_retvals", {}).get("converged", 1)
        ),
    )


def _from_linearmodels(fit: Any) -> ForeignFit:
    model, panel = fit.model, hasattr(fit, "entity_info")
    blocks = [getattr(model, key, None) for key in ("exog", "endog")]
    blocks = [getattr(each, "dataframe" if panel else "pandas", None) for each in blocks]
    frames = [each for each in blocks if each is not None and each.shape[1]]
    columns = pd.concat(frames, axis=1) if frames else pd.DataFrame(index=fit.resids.index)
    effects: dict[str, int] = {}
    if panel:
        for at, name in enumerate(columns.index.names):
            if getattr(model, ("entity_effects", "time_effects")[at], False):
                effects[str(name)] = columns.index.get_level_values(at).nunique()
        if getattr(model, "other_effects", False):
            effects |= model._other_effect_cats.dataframe.nunique().to_dict()
        outcome, errors, t = model.dependent.vars[0], fit._cov_type, fit._debiased
    else:
        absorbed: Any = getattr(model, "_absorb", pd.DataFrame())
        effects |= absorbed.select_dtypes("category").nunique().to_dict()
        dependent = getattr(model, "dependent", None) or model._dependent
        outcome, errors, t = dependent.cols[0], fit.cov_type, fit.debiased
    method = str(fit.name if panel else fit.method).removeprefix("IV-")
    return ForeignFit(
        method={"PanelOLS": "OLS", "PooledOLS": "OLS", "Absorbing LS": "OLS"}.get(method, method),
        coefficients=fit.params,
        covariance=fit.cov.to_numpy(),
        n=int(fit.nobs),
        outcome=str(outcome),
        errors=str(errors).lower().replace("unadjusted", "classical"),
        degrees_of_freedom=float(fit.df_resid) if t else None,
        link="identity",
        family="gaussian",
        locate=_by_labels(columns.index, len(columns)),
        columns=columns,
        formula=str(getattr(model, "formula", "") or ""),
        fixed_effects={str(name): int(count) for name, count in effects.items()},
        statistics={"R²": fit.rsquared},
    )


READERS: Mapping[str, Callable[[Any], ForeignFit]] = {
    "pyfixest": _from_pyfixest,
    "statsmodels": _from_statsmodels,
    "linearmodels": _from_linearmodels,
}
