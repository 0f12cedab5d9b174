"""Columns of measurements and times: their units, their plausibility, and their comparison with a cut."""
