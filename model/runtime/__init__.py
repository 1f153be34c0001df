"""Run tasks, and identify the build that ran them."""
