"""Effects when the surrogate or the endpoint is missing for reasons that the other one explains."""

import numpy as np
import pytest
from surrogate.whole.made import frame, read

import psjax as ps

LARGE = frame(1, 9000)
CHANCE = np.arange(len(LARGE)) * 0.6180339887 % 1


@pytest.mark.parametrize(
    ("surrogate", "lacking", "likely"),
    [
        ("grade", "score", LARGE.grade == "PD"),
        ("marker", "score", LARGE.marker < 0),
        ("pfs", "score", LARGE.pfs < 4),
        ("marker", "marker", LARGE.score < 0),
    ],
)
def test_the_effects_are_those_of_the_complete_data(surrogate, lacking, likely):
    gone = likely & (LARGE.z == 1) & (CHANCE < 0.7)
    tables = LARGE, LARGE.assign(**{lacking: LARGE[lacking].mask(gone)}), LARGE[~gone]
    role = "outcome" if lacking == "score" else "surrogate"
    whole, kept, complete_cases = (ps.trial_effects(read(surrogate, "score", each, missing="keep")) for each in tables)
    error = getattr(kept, f"{role}_se")
    assert abs(getattr(kept, role) - getattr(whole, role)) < error and error > getattr(whole, f"{role}_se")
    assert abs(getattr(complete_cases, role) - getattr(whole, role)) > 3 * error
    assert "badly biased" not in " ".join(kept.notes)


@pytest.mark.filterwarnings("ignore::psjax.DataWarning")
@pytest.mark.parametrize(("lacking", "other"), [("score", "marker"), ("marker", "score")])
def test_patients_for_whom_nobody_can_stand_make_the_answer_provisional(lacking, other):
    gone = (frame()[other] < 0) & (frame().z == 1)
    patients = read("marker", "score", frame().assign(**{lacking: frame()[lacking].mask(gone)}), missing="keep")
    with pytest.warns(ps.DataWarning, match=f"For {gone.sum()} patients who lack"):
        ps.trial_effects(patients)
    assert "provisional" in str(ps.analyze(patients, progress=False)).lower()
