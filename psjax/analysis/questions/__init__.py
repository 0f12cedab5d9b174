"""The verdict as three questions, each answered "yes", "no" or "unknown"."""
