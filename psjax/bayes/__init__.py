"""Posterior sampling: the density, the engines, their diagnostics and their results."""
