"""What the data can and cannot tell: identification, tests of fit, bounds and sensitivity."""
