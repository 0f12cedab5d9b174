"""Computing the evidence: its parts, and when each is run."""
