"""Whether the surrogate can stand in for the endpoint, and what it predicts."""
