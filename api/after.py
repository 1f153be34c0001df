"""After a fit: predictions, residuals, the fixed effects' values, and tests."""

from .estimation.after.effect_values import fixed_effects
from .estimation.after.hypotheses import reset, variance_test, wald
from .estimation.after.rows import predict, residuals
from .model.runtime.library_warnings import offer_to_users as _offer_to_users

__all__ = ["fixed_effects", "predict", "reset", "residuals", "variance_test", "wald"]
_offer_to_users(globals())
