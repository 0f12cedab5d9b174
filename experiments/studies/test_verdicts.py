"""The worlds of experiments/verdicts.py, each of which asserts its own verdict."""

import numpy as np
import pytest
import verdicts

import psjax as ps


@pytest.mark.parametrize("world", verdicts.WORLDS)
def test_a_simulated_world_gets_its_verdict(world):
    assert world().verdict.headline


def test_colorectal_matches_the_reference_and_fits_neither_model(data_dir):
    assert verdicts.colorectal(data_dir).verdict.conclusion == "undetermined"


def test_one_trial_of_non_compliance_leads_with_the_wald_ratio():
    counts = np.array([[[[300, 150], [20, 30]], [[70, 30], [150, 250]]]])
    analysis = ps.analyze(ps.Trials(counts), setting="noncompliance", bootstrap=100, draws=25, progress=False)
    assert f"effect in compliers is {(0.56 - 0.36) / (0.8 - 0.1):.3f}" in analysis.verdict.headline
    assert str(analysis).count("trials to be identified") == 1 and "as much as by chance" not in str(analysis)
