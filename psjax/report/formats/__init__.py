"""One report, written three ways: as text, as a page and as CSV files."""
