"""`better=` turns every criterion, prediction and answer round, and leaves effects their own sign."""

import dataclasses

import numpy as np
import pytest
from support import saved_result

import psjax as ps
from psjax.analysis.questions.causal import sufficiency
from psjax.analysis.questions.draws import Draws
from psjax.report.words.phrasebook import word
from psjax.report.words.settings import SURROGATE

NEW = {"treated": (450, 500), "control": (100, 500)}


def turned(posterior):
    endpoint = posterior.trials.endpoint
    other = dataclasses.replace(endpoint, better="lower" if endpoint.better == "higher" else "higher")
    return dataclasses.replace(posterior, trials=dataclasses.replace(posterior.trials, endpoint=other))


@pytest.mark.parametrize(("name", "sign"), [("survival", 1), ("continuous", 1), ("count", -1)])
def test_a_benefit_becomes_a_harm(name, sign):
    """In each of these files the surrogate helps."""
    good = saved_result(f"{name}_v2")
    bad = turned(good)
    assert good.summary().equals(bad.summary()) and sign * good.summary().at["helped", "estimate"] > 0
    assert ps.surrogacy(good).p_offset > 0.5 and ps.surrogacy(bad).p_offset < 0.1
    assert ps.surrogacy(good).p_necessity == ps.surrogacy(bad).p_necessity
    one, other = ps.predict(good, **NEW), ps.predict(bad, **NEW)
    assert one.p_benefit == pytest.approx(1 - other.p_benefit) and one.p_benefit > 0.9 and sign * one.estimate > 0
    for field in ("estimate", "lower", "upper", "worst_lower", "worst_upper"):
        assert getattr(one, field) == pytest.approx(getattr(other, field))
    assert ps.threshold_effect(good, control_rate=0.2).exists and not ps.threshold_effect(bad, control_rate=0.2).exists


def test_a_default_margin_is_stated_with_its_rule_and_a_given_one_is_in_the_endpoints_units():
    posterior = saved_result("continuous_v2")
    default, given = ps.surrogacy(posterior), ps.surrogacy(posterior, margin=0.05)
    assert default.margin == pytest.approx(posterior.trials.endpoint.sd / 10) and given.margin == 0.05
    assert "a tenth of the standard deviation" in " ".join(str(default).split()) and "default" not in str(given)
    assert ps.surrogacy(posterior, margin=50).p_necessity == 1


def test_a_saved_curve_can_be_read_at_any_time_within_follow_up():
    posterior = saved_result("survival_v2")
    np.testing.assert_allclose(posterior.summary(at=2.0).estimate, posterior.summary().estimate)
    early, late = (posterior.means(at=at).estimate for at in (0.5, 3))
    area = posterior.means(at=3, scale="rmst").estimate
    assert (early > late).all() and (3 * late < area).all() and (area < 3).all()
    lost = 3 - posterior.means(by="arm", at=3, scale="rmst").estimate.mean()
    assert ps.surrogacy(posterior, at=3, scale="rmst").margin == pytest.approx(lost / 10, rel=0.02)
    with pytest.raises(ValueError, match="beyond follow-up"):
        posterior.summary(at=6)


def test_the_figure_draws_the_curves_and_the_check():
    import matplotlib.pyplot as plt

    posterior = saved_result("survival_v2")
    panels = {ax.get_title(): ax for ax in ps.plots.survival(posterior).axes}
    assert list(panels) == [*posterior.model.strata, "Control", "Treatment"]
    drawn = np.interp(2, *panels["helped"].lines[-1].get_data())
    assert drawn == pytest.approx(posterior.means().at[(1, "helped"), "estimate"], abs=0.003)
    np.testing.assert_array_equal(panels["Treatment"].lines[-1].get_ydata(), posterior.trials.endpoint.observed[1, 1])
    plt.close("all")


def test_the_words_give_a_fall_as_the_benefit():
    ace = np.random.default_rng(0).normal([0, -0.6, 0], 0.01, (4000, 3))
    ruling = sufficiency(Draws(-ace, np.full(ace.shape, 1 / 3), -1, ps.Model(monotone=True).structure.strata), 0.1)
    words = dataclasses.replace(SURROGATE, family=saved_result("count_v2").trials.endpoint)
    assert ruling.answer == "yes" and "the effect is -0.600 (-0.6" in word(ruling.reason, words)
    assert "it is under -0.1," in word(ruling.reason, words)
