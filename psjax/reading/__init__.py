"""A file to a table, and a table to data."""

from psjax.data.files import read_trials
from psjax.data.landmark import Landmark, Threshold

__all__ = ["Landmark", "Threshold", "read_trials"]
