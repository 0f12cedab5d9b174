"""What the maximum-likelihood and Bayesian engines share: data checked against a model, and tables of estimates."""
