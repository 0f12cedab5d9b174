"""The outcome part of the density: one file for each kind of endpoint."""
