"""The worlds of experiments/verdicts.py, each of which asserts its own verdict."""

import pytest
import verdicts


@pytest.mark.parametrize("world", verdicts.WORLDS)
def test_a_simulated_world_gets_its_verdict(world):
    assert world().verdict.headline


def test_colorectal_matches_the_reference_and_fits_neither_model(data_dir):
    assert verdicts.colorectal(data_dir).verdict.conclusion == "undetermined"
