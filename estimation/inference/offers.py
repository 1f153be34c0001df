"""The choices of `errors` and `uncertainty` that a method refuses, and why. It takes all others."""

from collections.abc import Mapping

from ...data_schemas.core.errors import InputError

_UNITS = 'they would depend on the unit of the flows. Use "robust" or a jackknife.'
_INHERITED = "it is a function of other estimates, and follows theirs. Set it on those."


def _not_pairs(rows: str) -> dict[str, str]:
    why = f'its rows are {rows}, not pairs of regions. Use "jackknife".'
    return {"dyadic": why, "dyadic_jackknife": why}


REFUSED: Mapping[str, Mapping[str, str]] = {
    "ppml": {"iid": _UNITS},
    "iv_ppml": {"iid": _UNITS},
    "staggered": {
        "iid": _UNITS,
        "posterior": "its main terms are means of many cells, and a prior on the cells would "
        'decide them unseen. Use "bootstrap".',
    },
    "triads": {"iid": 'triangles that share a pair are not independent. Use "robust".'},
    "frictions": {"iid": 'the rows of a pair of regions err together. Use "jackknife".'},
    "search_curvature": _not_pairs("firms"),
    "mode_demand": _not_pairs("counties"),
    "facility_labor": _not_pairs("facilities"),
    "network_costs": dict.fromkeys(
        ("errors", "uncertainty"),
        "inequalities identify a set of costs, within which a posterior would only repeat its "
        "prior and a bootstrap has no point to vary. Bands span its confidence region. Remove it.",
    ),
    "hierarchical": {
        "errors": "it takes those of the estimate that it pools. Set it there.",
        "uncertainty": "it is always a posterior. Remove it.",
    },
    "substitution_elasticity": dict.fromkeys(("errors", "uncertainty"), _INHERITED),
    "ecommerce_shock": dict.fromkeys(("errors", "uncertainty"), _INHERITED),
}
"""By method: the reason against a value, or against a key whatever its value."""


def require_offered(method: str, options: Mapping[str, object]) -> None:
    """Refuse a choice that makes no sense for the method, with the reason."""
    refused = REFUSED.get(method, {})
    for key in ("errors", "uncertainty"):
        if key in options and (why := refused.get(key) or refused.get(str(options[key]))):
            raise InputError(f'The method {method} cannot have {key} = "{options[key]}": {why}')
