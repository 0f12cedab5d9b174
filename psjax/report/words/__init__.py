"""The report's sentences: one function for each finding's code, in the vocabulary of the analysis's setting."""
