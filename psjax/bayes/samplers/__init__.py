"""Markov chain kernels. NUTS and HMC take any log density; Gibbs is a fast path for the paper's table."""
