"""From coded rows to the counts of trials that can be analysed."""
