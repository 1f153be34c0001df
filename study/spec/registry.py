"""The names that a study may use, and where the code behind each lives."""

from importlib import import_module
from typing import Any, Literal

from ...data_schemas.core.errors import InputError, suggestion

MODELS = {
    "armington": "model.armington.model:Armington",
    "firm_selection": "model.firm_selection.model:FirmSelection",
    "input_output": "model.input_output.model:InputOutput",
    "production_network": "model.production_network.model:ProductionNetwork",
    "ecommerce": "model.ecommerce.model:Ecommerce",
    "fulfillment": "model.fulfillment.model:Fulfillment",
}
"""The `kind` of a `[model]`."""

METHODS = {
    "hierarchical": "estimation.bayes.hierarchical:hierarchical",
    "ppml": "estimation.gravity.estimators:ppml",
    "ols": "estimation.gravity.estimators:ols",
    "iv": "estimation.iv.linear:iv",
    "iv_ppml": "estimation.iv.ppml:iv_ppml",
    "constrained_gravity": "estimation.firm_selection.constrained_gravity:constrained_gravity",
    "frictions": "estimation.production_network.frictions:frictions",
    "gravity_margin": "estimation.production_network.links:gravity_margin",
    "search_curvature": "estimation.production_network.links:search_curvature",
    "substitution_elasticity": "estimation.production_network.frictions:substitution_elasticity",
    "triads": "estimation.gravity.triads:triads",
    "ecommerce_shock": "estimation.ecommerce.shock:ecommerce_shock",
    "mode_demand": "estimation.fulfillment.demand:mode_demand",
    "facility_labor": "estimation.fulfillment.labor:facility_labor",
    "network_costs": "estimation.fulfillment.costs:network_costs",
}
"""The `method` of an `[estimate.NAME]`."""

CHECKS = {
    "ppml": "estimation.gravity.estimators:check_ppml",
    "ols": "estimation.gravity.estimators:check_ols",
    "iv": "estimation.iv.design:check_iv",
    "iv_ppml": "estimation.iv.ppml:check_iv_ppml",
    "constrained_gravity": "estimation.firm_selection.constrained_gravity:prepare",
}
"""For a method, a function of the same arguments that validates them and estimates nothing."""

TABLES = {
    "simulate_world": "model.armington.simulate:simulate_world",
    "facility_distances": "estimation.instruments.facilities:facility_distances",
    "simulate_demand": "estimation.instruments.simulate:simulate_demand",
    "simulate_facilities": "estimation.instruments.simulate:simulate_facilities",
    "compare_border_effects": "study.effects.border_effects:compare_border_effects",
    "region_pairs": "model.firm_selection.region_pairs:region_pairs",
    "simulate_border": "model.firm_selection.simulate:simulate_border",
    "aggregate_transactions": "data_schemas.prepare.transactions:aggregate_transactions",
    "from_wide_table": "data_schemas.reading.wide_tables:from_wide_table",
    "simulate_firms": "model.production_network.simulate:simulate_firms",
    "calibrate_ecommerce": "model.ecommerce.calibration:calibrate_ecommerce",
    "online_presence": "estimation.ecommerce.measures:online_presence",
    "sales_from_ranks": "estimation.ecommerce.measures:sales_from_ranks",
    "seller_concentration": "estimation.ecommerce.measures:seller_concentration",
    "simulate_ecommerce": "estimation.ecommerce.simulate:simulate_ecommerce",
    "order_flows": "model.fulfillment.rollout:order_flows",
    "simulate_rollout": "model.fulfillment.simulate:simulate_rollout",
}
"""The `build` of a `[data.NAME]`."""

COLUMNS = {
    "hausman": "estimation.instruments.hausman:hausman",
    "lag": "data_schemas.prepare.builders:lag",
    "lead": "data_schemas.prepare.builders:lead",
    "total": "data_schemas.prepare.builders:total",
    "distance": "data_schemas.prepare.builders:distance",
}
"""Builders in `derive`."""

FORMULA_TERMS = ("ppml", "ols", "iv", "iv_ppml")
"""Methods whose terms are those of their formula, and so are known before estimating."""

Kind = Literal["MODELS", "METHODS", "CHECKS", "TABLES", "COLUMNS"]
_KINDS = {
    "MODELS": ("model kind", MODELS),
    "METHODS": ("method", METHODS),
    "CHECKS": ("check", CHECKS),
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
    module, attribute = entries[name].split(":")
    return getattr(import_module(f"...{module}", __package__), attribute)
