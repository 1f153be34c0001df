"""What every output shares: the results as they are read, and numbers as they are shown."""
