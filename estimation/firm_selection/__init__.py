"""Gravity constrained by the equilibrium of the firm-selection model."""
