"""What the trade models share: baselines, deficits and sums over partners."""
