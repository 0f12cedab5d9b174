"""Warnings are text, and keep their codes wherever they go."""

import copy
import importlib
import json
import pickle

import numpy as np
import pytest

import psjax as ps
from psjax.analysis.findings import found, from_message
from psjax.bayes.cautions import SAMPLING_WARNINGS, warn_about_data
from psjax.model.estimands import Estimands


def test_a_message_is_its_text_and_survives_copying():
    message = SAMPLING_WARNINGS.message("too_few_trials", model=ps.Model(), n_trials=2)
    text = str(message)
    assert type(text) is str and {message} == {text} and json.dumps(message) == json.dumps(text)
    message.values.clear()
    for same in (message, copy.copy(message), copy.deepcopy(message), pickle.loads(pickle.dumps(message))):
        assert same == text and from_message(same) == found("too_few_trials", model=ps.Model(), n_trials=2)


def test_the_warnings_about_data_are_given_and_coded():
    counts = np.tile([8000, 0.5], (1, 2, 2, 2, 1))
    with pytest.warns(ps.PsjaxWarning) as given:
        notes = warn_about_data(counts, ps.Model(sigma=0.2), "gibbs")
    assert [str(warning.message) for warning in given] == list(notes)
    assert [note.code for note in notes] == ["too_few_trials", "prior_excludes_data", "counts_rounded"]
    assert (notes[0].values["n_trials"], notes[2].values) == (2, {"n_counts": 8})


def test_a_curve_that_mixes_poorly_names_its_points(monkeypatch):
    module = importlib.import_module("psjax.checks.sensitivity")
    notes = []
    points = np.full((2, 4, 2, 4, 1), 0.5)

    def sample_together(data, cases, rng, **options):
        notes.extend([SAMPLING_WARNINGS.message("poor_mixing", cases=tuple(cases)[::2]), "Plain."])
        return [Estimands(points, points)] * len(cases), tuple(notes)

    monkeypatch.setattr(module, "sample_together", sample_together)
    warnings = ps.sensitivity(ps.example_trials(), harmed=(1, 0.5, 0.25)).warnings
    assert warnings == tuple(notes)
    assert from_message(warnings[0]) == found("poor_mixing_on_curve", parameter="harmed", points=(1, 0.25))
