"""Fits that pyfixest, statsmodels and linearmodels make."""
