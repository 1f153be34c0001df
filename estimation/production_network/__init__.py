"""Margins of trade, search and frictions, for the production-network model."""
