"""Measure online retail, estimate a platform's shock and calibrate `hatband.Ecommerce`."""

from .estimation.ecommerce.measures import online_presence, sales_from_ranks, seller_concentration
from .estimation.ecommerce.shock import ecommerce_shock
from .estimation.ecommerce.simulate import simulate_ecommerce
from .model.ecommerce.calibration import calibrate_ecommerce
from .model.runtime.library_warnings import offer_to_users as _offer_to_users

__all__ = [
    "calibrate_ecommerce",
    "ecommerce_shock",
    "online_presence",
    "sales_from_ranks",
    "seller_concentration",
    "simulate_ecommerce",
]
_offer_to_users(globals())
