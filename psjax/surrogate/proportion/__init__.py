"""The proportion of a treatment's effect that a surrogate explains, and Prentice's criteria."""
