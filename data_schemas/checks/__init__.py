"""What may be wrong with a table that is valid: totals, repeats, misspellings, codes and units."""
