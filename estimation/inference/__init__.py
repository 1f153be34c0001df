"""From a fit to its errors, confidence sets and draws."""
