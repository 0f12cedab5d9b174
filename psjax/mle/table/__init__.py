"""Fast estimation for the paper's table of counts: Newton's method, EM, a closed form and profile likelihoods."""
