"""From a formula to a fit on arrays."""
