"""Where a table of effects keeps what: its header, its columns, its rows, and its rows for each endpoint."""
