"""The sentences on one topic each, whether they are findings or caveats."""
