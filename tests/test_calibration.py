"""The default batched sampler passes simulation-based calibration. `experiments/studies` has the others."""

import calibration
import pytest


@pytest.mark.filterwarnings("ignore::psjax.PsjaxWarning")
@pytest.mark.slow
def test_the_truths_rank_is_uniform():
    assert calibration.uniformity(calibration.ranks(calibration.MODELS["non-monotone"], "hmc", 300)) > 1e-3
