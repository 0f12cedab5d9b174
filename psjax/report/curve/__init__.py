"""The analysis of a whole surrogate: its result, its short answer and the sections of its report."""
