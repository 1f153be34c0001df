"""Build instruments."""
