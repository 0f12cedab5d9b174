"""Estimators of principal effects from principal scores, which need only one trial."""
