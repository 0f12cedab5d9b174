"""The matplotlib figures behind `psjax.plots` and the HTML report."""
