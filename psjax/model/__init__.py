"""The model: strata, assumptions, parameters, the likelihood and its transforms."""
