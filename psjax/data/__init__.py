"""Trials, and the ways to get them from frames and files."""
