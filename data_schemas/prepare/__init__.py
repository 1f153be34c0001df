"""From tables to better tables: joined, filled, summed or with new columns."""
