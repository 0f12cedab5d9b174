"""The matplotlib figures behind `psjax.plots` and the HTML report."""

MOST_COVARIATES = 30
"""The rows in a figure of balance. It is here so that a report in text need not import matplotlib."""
