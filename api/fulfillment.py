"""Fulfilment networks and sales tax, after Houde, Newberry and Seim (2022)."""

from .estimation.fulfillment.costs import network_costs
from .estimation.fulfillment.demand import mode_demand
from .estimation.fulfillment.labor import facility_labor
from .model.fulfillment.rollout import order_flows
from .model.fulfillment.simulate import simulate_rollout
from .model.runtime.library_warnings import offer_to_users as _offer_to_users

__all__ = ["facility_labor", "mode_demand", "network_costs", "order_flows", "simulate_rollout"]
_offer_to_users(globals())
