"""The sentence for each code, in the vocabulary of a setting."""
