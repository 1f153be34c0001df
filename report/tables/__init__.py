"""Tables of estimates and of effects."""
