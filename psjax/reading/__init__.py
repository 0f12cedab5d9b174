"""Reading trial data from files and data frames. `driver.py` lists the steps in order."""

from psjax.reading.effects.reader import read_effects
from psjax.reading.join import Join
from psjax.reading.landmark import Landmark, Threshold
from psjax.reading.readers import read_patients, read_trials

__all__ = ["Join", "Landmark", "Threshold", "read_effects", "read_patients", "read_trials"]
