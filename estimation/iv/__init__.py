"""Instrumental variables, with a linear or a Poisson mean."""
