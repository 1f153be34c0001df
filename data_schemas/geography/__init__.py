"""Places on the globe, and the routes between them."""
