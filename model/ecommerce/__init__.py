"""Online and store retail across regions, after Li."""
