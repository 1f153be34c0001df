"""Long studies. Run one from the clone's root, as in `python -m benchmarks.speed.fixest`."""
