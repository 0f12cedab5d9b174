"""The paper's table of counts: its rows for the density, its likelihood, and simulated or reduced tables."""
