"""Variables that are not binary, as a user declares them: their columns, and the checks on their values."""
