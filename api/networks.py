"""Firm-to-firm data, input-output tables, and the estimators for the models that use them."""

from .data_schemas.prepare.transactions import aggregate_transactions
from .data_schemas.reading.wide_tables import from_wide_table
from .estimation.gravity.triads import triads
from .estimation.production_network.frictions import frictions, substitution_elasticity
from .estimation.production_network.links import gravity_margin, search_curvature
from .model.production_network.simulate import simulate_firms
from .model.runtime.library_warnings import offer_to_users as _offer_to_users

__all__ = [
    "aggregate_transactions",
    "frictions",
    "from_wide_table",
    "gravity_margin",
    "search_curvature",
    "simulate_firms",
    "substitution_elasticity",
    "triads",
]
_offer_to_users(globals())
