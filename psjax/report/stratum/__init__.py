"""The analysis of a principal stratum estimand, and its report."""
