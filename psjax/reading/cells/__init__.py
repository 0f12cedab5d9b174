"""A table and the ways to read its cells. Every stage may call these, and they call no stage."""
