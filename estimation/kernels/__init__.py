"""The loops over rows behind every regression, compiled for large data and in NumPy for small."""
