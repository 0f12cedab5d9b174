"""Simulation studies: scenarios, their replicates, and where the work runs and is kept."""
