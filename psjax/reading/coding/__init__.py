"""Coding of each row's trial, arm, surrogate and endpoint from its cells."""
