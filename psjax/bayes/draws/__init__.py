"""From an engine's arrays to draws that describe patients."""
