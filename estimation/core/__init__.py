"""The estimate, and drawing several estimates together."""
