"""From what the user says of each parameter to its draws."""
