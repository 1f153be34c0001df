"""Instruments to build, IV with a Poisson mean, and simulated data to try them on."""

from .estimation.instruments.facilities import facility_distances
from .estimation.instruments.hausman import hausman
from .estimation.instruments.simulate import simulate_demand, simulate_facilities
from .estimation.iv.ppml import iv_ppml
from .model.runtime.library_warnings import offer_to_users as _offer_to_users

__all__ = ["facility_distances", "hausman", "iv_ppml", "simulate_demand", "simulate_facilities"]
_offer_to_users(globals())
