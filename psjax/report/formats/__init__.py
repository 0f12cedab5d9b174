"""The report's output formats: terminal text, an HTML page and CSV files."""
