"""From the changes of a scenario to solved draws."""
