"""What users ask of a finished fit: residuals, effects, combinations and tests."""
