"""Check or run a study."""
