"""What every layer uses: errors, names, limits and expressions."""
