"""To and from NumPyro, and to ArviZ."""
