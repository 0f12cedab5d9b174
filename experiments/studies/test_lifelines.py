"""Each arm's fitted curve and restricted mean against lifelines, on large trials with crossing hazards and a cure."""

import numpy as np
import pytest
from endpoint_worlds import OUTCOMES, simulate

import psjax as ps

pytestmark = pytest.mark.release
lifelines = pytest.importorskip("lifelines", reason="It is in the extra oracles, because it holds pandas back.")


@pytest.mark.parametrize("step", [1e-9, 0.25], ids=["exact times", "quarterly visits"])
def test_each_arm_agrees_with_kaplan_meier(step):
    frame = simulate("crossing", np.random.default_rng(0), 5, 20_000)[0]
    frame["years"] = np.ceil(frame.years / step) * step
    patients = ps.Patients.from_frame(frame, outcome=OUTCOMES["crossing"])
    posterior = ps.sample(patients, ps.Model(monotone=True, random_effects=True), method="hmc", chains=16, draws=250)
    for z, arm in frame.groupby("z"):
        curve = lifelines.KaplanMeierFitter().fit(arm.years, arm.y)
        for at in (0.25, 0.5, 1, 2, 3, 4.5):
            fitted, area = (
                posterior.means(by="arm", at=at, scale=own).at[z, "estimate"] for own in ("survival", "rmst")
            )
            assert fitted == pytest.approx(curve.predict(at), abs=0.01)
            assert area == pytest.approx(lifelines.utils.restricted_mean_survival_time(curve, at), rel=0.01)
        for s, group in arm.groupby("s"):
            curve, endpoint = lifelines.KaplanMeierFitter().fit(group.years, group.y), patients.endpoint
            assert posterior.means(by="surrogate", at=2).at[(z, s), "estimate"] == pytest.approx(
                curve.predict(2), abs=0.01
            )
            np.testing.assert_allclose(endpoint.observed[z, s, 2:100:2], curve.predict(endpoint.times[2:100:2]))


def test_each_trials_hazard_ratio_is_coxs():
    frame = simulate("crossing", np.random.default_rng(0), 3, 500)[0]
    effects = ps.trial_effects(ps.Patients.from_frame(frame, outcome=OUTCOMES["crossing"]), scale="hazard_ratio")
    for place, (_, trial) in enumerate(frame.groupby("trial")):
        cox = lifelines.CoxPHFitter().fit(trial[["years", "y", "z"]], "years", "y", robust=True)
        found = effects.outcome[place], effects.outcome_se[place]
        assert found == pytest.approx((cox.params_["z"], cox.standard_errors_["z"]), abs=1e-4)
