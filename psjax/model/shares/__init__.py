"""The shares part of the density, P(stratum | trial): one file for each kind."""
