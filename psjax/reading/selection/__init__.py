"""Which table, which of its columns and which of its rows hold the data."""
