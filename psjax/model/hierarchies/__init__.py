"""How trials differ: the prior on their shares and outcomes, a draw of a new trial, and the hyperparameters."""
