"""Simulated trials whose effects lie on a predictiveness curve, for studies and for planning."""
