"""Findings as words, figures and a page. No rule is applied here, and no statistic computed."""
