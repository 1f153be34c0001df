"""One-sector structural gravity."""
