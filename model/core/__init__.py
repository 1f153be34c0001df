"""What a model must supply, and the root finding that all models share."""
