"""The parts of a report that serve a manuscript: its methods, their references, and the reporting checklist."""
