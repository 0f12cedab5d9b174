"""Families of endpoints: for each, its link, its likelihood, its sufficient statistics, its estimate and its draws."""
