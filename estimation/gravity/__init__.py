"""PPML, OLS and triads."""
