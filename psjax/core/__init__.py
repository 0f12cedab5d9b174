"""Threads, JAX set-up, safe writes, errors and printing: what every layer uses, and none of it statistics."""
