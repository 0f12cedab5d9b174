"""Reading a table of published treatment effects as `TrialEffects`. `reader.py` has the steps in order."""
