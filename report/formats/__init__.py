"""A finished table, in each file format."""
