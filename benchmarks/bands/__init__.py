"""How often bands hold a known truth."""
