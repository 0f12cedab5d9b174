"""The causal effect predictiveness curve: the effect on the endpoint as a line in a patient's gain on the surrogate."""
