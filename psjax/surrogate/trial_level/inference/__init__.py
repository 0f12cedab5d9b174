"""The bivariate random-effects model of trials' effects, with Bayesian and profile-likelihood inference for it."""
