"""Bayesian estimators beyond `uncertainty="posterior"`."""

from .estimation.bayes.hierarchical import hierarchical

__all__ = ["hierarchical"]
