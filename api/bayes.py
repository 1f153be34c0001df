"""Bayesian estimators beyond `uncertainty="posterior"`."""

from .estimation.bayes.hierarchical import hierarchical
from .model.runtime.library_warnings import offer_to_users as _offer_to_users

__all__ = ["hierarchical"]
_offer_to_users(globals())
