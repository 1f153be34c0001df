"""Solve scenarios for every draw, and read their bands."""
