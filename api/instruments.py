"""Instruments to build, IV with a Poisson mean, and simulated data to try them on."""

from .estimation.instruments.facilities import facility_distances
from .estimation.instruments.hausman import hausman
from .estimation.instruments.simulate import simulate_demand, simulate_facilities
from .estimation.iv.ppml import iv_ppml

__all__ = ["facility_distances", "hausman", "iv_ppml", "simulate_demand", "simulate_facilities"]
