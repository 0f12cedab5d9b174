"""The prior part of the density: one file for each kind of prior."""
