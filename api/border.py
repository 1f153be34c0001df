"""Around the firm-selection model: its pairs of regions, single firms, and a simulated world."""

from .model.firm_selection.firms import firm_outcomes, kappas
from .model.firm_selection.region_pairs import region_pairs
from .model.firm_selection.simulate import simulate_border
from .model.runtime.library_warnings import offer_to_users as _offer_to_users
from .study.effects.border_effects import compare_border_effects

__all__ = ["compare_border_effects", "firm_outcomes", "kappas", "region_pairs", "simulate_border"]
_offer_to_users(globals())
