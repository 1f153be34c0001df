"""The names that a study may use, and where the code behind each lives."""

from dataclasses import dataclass
from importlib import import_module
from typing import Any, Literal

from ...data_schemas.core.errors import InputError, suggestion


@dataclass(frozen=True)
class Declared:
    """All that a study knows of a model, method or builder. Code is named as "module:name".

    Attributes:
        code: The class or function. Its arguments are the section's keys.
        check: A function of the same arguments that validates them and estimates nothing.
        formula_terms: Its terms are those of its formula, and so are known before estimating.
        adds_covariates: Scenarios may change columns that only its estimate has.
    """

    code: str
    check: str | None = None
    formula_terms: bool = False
    adds_covariates: bool = False


MODELS = {
    "armington": Declared("model.armington.model:Armington"),
    "firm_selection": Declared("model.firm_selection.model:FirmSelection"),
    "input_output": Declared("model.input_output.model:InputOutput"),
    "production_network": Declared("model.production_network.model:ProductionNetwork"),
    "ecommerce": Declared("model.ecommerce.model:Ecommerce"),
    "fulfillment": Declared("model.fulfillment.model:Fulfillment"),
}
"""The `kind` of a `[model]`."""

METHODS = {
    "hierarchical": Declared("estimation.bayes.hierarchical:hierarchical"),
    "ppml": Declared(
        "estimation.gravity.estimators:ppml",
        check="estimation.gravity.estimators:check_ppml",
        formula_terms=True,
    ),
    "ols": Declared(
        "estimation.gravity.estimators:ols",
        check="estimation.gravity.estimators:check_ols",
        formula_terms=True,
    ),
    "staggered": Declared(
        "estimation.gravity.staggered:staggered",
        check="estimation.gravity.staggered:check_staggered",
        adds_covariates=True,
    ),
    "gamma": Declared(
        "estimation.gravity.gamma:gamma",
        check="estimation.gravity.gamma:check_gamma",
        formula_terms=True,
    ),
    "iv": Declared(
        "estimation.iv.linear:iv", check="estimation.iv.design:check_iv", formula_terms=True
    ),
    "iv_ppml": Declared(
        "estimation.iv.ppml:iv_ppml", check="estimation.iv.ppml:check_iv_ppml", formula_terms=True
    ),
    "constrained_gravity": Declared(
        "estimation.firm_selection.constrained_gravity:constrained_gravity",
        check="estimation.firm_selection.constrained_gravity:check_constrained_gravity",
    ),
    "frictions": Declared("estimation.production_network.frictions:frictions"),
    "gravity_margin": Declared("estimation.production_network.links:gravity_margin"),
    "search_curvature": Declared("estimation.production_network.links:search_curvature"),
    "substitution_elasticity": Declared(
        "estimation.production_network.frictions:substitution_elasticity"
    ),
    "triads": Declared("estimation.gravity.triads:triads"),
    "ecommerce_shock": Declared("estimation.ecommerce.shock:ecommerce_shock"),
    "mode_demand": Declared("estimation.fulfillment.demand:mode_demand"),
    "facility_labor": Declared("estimation.fulfillment.labor:facility_labor"),
    "network_costs": Declared("estimation.fulfillment.costs:network_costs"),
}
"""The `method` of an `[estimate.NAME]`."""

TABLES = {
    "simulate_world": Declared("model.armington.simulate:simulate_world"),
    "facility_distances": Declared("estimation.instruments.facilities:facility_distances"),
    "simulate_demand": Declared("estimation.instruments.simulate:simulate_demand"),
    "simulate_facilities": Declared("estimation.instruments.simulate:simulate_facilities"),
    "compare_border_effects": Declared("study.effects.border_effects:compare_border_effects"),
    "region_pairs": Declared("model.firm_selection.region_pairs:region_pairs"),
    "simulate_border": Declared("model.firm_selection.simulate:simulate_border"),
    "aggregate_transactions": Declared("data_schemas.prepare.transactions:aggregate_transactions"),
    "from_wide_table": Declared("data_schemas.reading.wide_tables:from_wide_table"),
    "simulate_firms": Declared("model.production_network.simulate:simulate_firms"),
    "calibrate_ecommerce": Declared("model.ecommerce.calibration:calibrate_ecommerce"),
    "online_presence": Declared("estimation.ecommerce.measures:online_presence"),
    "sales_from_ranks": Declared("estimation.ecommerce.measures:sales_from_ranks"),
    "seller_concentration": Declared("estimation.ecommerce.measures:seller_concentration"),
    "simulate_ecommerce": Declared("estimation.ecommerce.simulate:simulate_ecommerce"),
    "order_flows": Declared("model.fulfillment.rollout:order_flows"),
    "simulate_rollout": Declared("model.fulfillment.simulate:simulate_rollout"),
}
"""The `build` of a `[data.NAME]`."""

COLUMNS = {
    "hausman": Declared("estimation.instruments.hausman:hausman"),
    "lag": Declared("data_schemas.prepare.builders:lag"),
    "lead": Declared("data_schemas.prepare.builders:lead"),
    "total": Declared("data_schemas.prepare.builders:total"),
    "distance": Declared("data_schemas.prepare.builders:distance"),
}
"""Builders in `derive`."""

Kind = Literal["MODELS", "METHODS", "TABLES", "COLUMNS"]
_KINDS = {
    "MODELS": ("model kind", MODELS),
    "METHODS": ("method", METHODS),
    "TABLES": ("table builder", TABLES),
    "COLUMNS": ("column builder", COLUMNS),
}


def names(kind: Kind) -> list[str]:
    return list(_KINDS[kind][1])


def lookup(kind: Kind, name: str) -> Any:
    """The class or function behind a name, imported on first use."""
    what, entries = _KINDS[kind]
    if name not in entries:
        raise InputError(f"There is no {what} '{name}'. {suggestion(name, entries)}")
    return load(entries[name].code)


def load(code: str) -> Any:
    module, attribute = code.split(":")
    return getattr(import_module(f"...{module}", __package__), attribute)
