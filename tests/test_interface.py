"""What holds for the whole interface: results cannot be changed, and a likely slip gets its remedy."""

import copy
import inspect
import pickle

import numpy as np
import pandas as pd
import pytest
from support import PAPER, random_counts, saved_result

import psjax as ps
from psjax.core.display import Result


@pytest.fixture(scope="module")
def posterior(example):
    return ps.sample(example, ps.Model(), method="hmc", draws=250)


@pytest.mark.parametrize("passed", [lambda each: each, copy.deepcopy, lambda each: pickle.loads(pickle.dumps(each))])
def test_nothing_handed_out_can_change_a_result(example, posterior, passed):
    fit, posterior = passed(ps.fit(example, method="newton")), passed(posterior)
    before = str(fit), str(posterior), dict(posterior.versions)
    for array in (fit.params.pi, fit.trials.counts, posterior.draws["ace"].values):
        with pytest.raises(ValueError, match="read-only"):
            array[...] = 0
    posterior.draws["ace"] = 0 * posterior.draws["ace"]
    posterior.versions.clear()
    for table in (fit.summary(), posterior.summary(), posterior.diagnostics()):
        table.iloc[0, 0] = 99
    assert (str(fit), str(posterior), posterior.versions) == before and posterior.draws["ace"].any()


def test_labelled_strata_are_matched_by_name():
    shares = {"never": 0.1, "harmed": 0.2, "always": 0.3, "helped": 0.4}
    params = ps.Params(pd.DataFrame([shares]), pd.DataFrame([shares, shares]))
    assert params.pi.tolist() == [[0.3, 0.4, 0.1, 0.2]] and params.delta.tolist() == 2 * params.pi.tolist()
    assert ps.Prior(strata=pd.Series(shares)).strata == (0.3, 0.4, 0.1, 0.2)
    assert ps.Scenario(ps.Model(), params, truth=pd.Series(shares)).truth.tolist() == [0.3, 0.4, 0.1, 0.2]


def test_the_likelihood_takes_trials_or_their_counts(example):
    params = ps.Params(np.full((len(example), 4), 0.25), np.full((2, 4), 0.5))
    assert ps.log_likelihood(params, example) == pytest.approx(example.counts.sum() * np.log(0.25))


@pytest.mark.parametrize(
    ("slip", "remedy"),
    [
        (lambda trials: ps.fit(trials, ps.Model), "the class Model itself"),
        (lambda trials: ps.fit_many(trials, ps.Model()), "use fit or sample"),
        (lambda trials: ps.cell_probabilities(trials), "fit.params"),
        (lambda _: ps.cross_validate(ps.example_effects()), "pass them to trial_level"),
        (lambda trials: ps.surrogacy(trials), "analysis.posterior"),
        (lambda _: ps.Trials.from_frame(pd.DataFrame({"z": [0, 1], "s": [0, 1], "y": [0, 1]})), "For a single trial"),
    ],
)
def test_a_likely_slip_gets_its_remedy(example, slip, remedy):
    with pytest.raises((TypeError, ValueError), match=remedy):
        slip(example)


def test_replicates_and_bootstrap_are_one_option():
    trials = ps.Trials(random_counts(PAPER, 100, 0))
    fit = ps.fit(trials, method="newton")
    for function, subject in ((ps.goodness_of_fit, fit), (ps.monotonicity_test, trials)):
        new, old = function(subject, replicates=20), function(subject, bootstrap=20)
        assert repr(new) == repr(old) and new.replicates == old.bootstrap == 20
    with pytest.warns(ps.PsjaxWarning):
        assert ps.bounds(trials, replicates=20).equals(ps.bounds(trials, bootstrap=20))
    for function in (ps.analyze, ps.bounds, ps.monotonicity_test):
        with pytest.raises(ValueError, match="two names for one number"):
            function(trials, replicates=200, bootstrap=300)
        with pytest.raises(ValueError, match="replicates is -1"):
            function(trials, replicates=-1)


def test_every_summary_takes_a_scale_or_says_how_to_get_it():
    analysis = saved_result("analysis_v2")
    meta, primary = saved_result("trial_level_v2"), analysis.primary
    for result in (primary.weakness, primary.surrogacy, analysis.cross_validation):
        assert result.summary(scale="difference").equals(result.summary())
        with pytest.raises(ValueError, match='only "difference"'):
            result.summary(scale="odds_ratio")
    for result in (meta, meta.predict(meta.effects.surrogate[0], 0.1)):
        assert result.summary(scale=meta.effects.outcome_scale).equals(result.summary())
        with pytest.raises(ValueError, match="Pass the scale to trial_effects"):
            result.summary(scale="rmst")
    with pytest.raises(ValueError, match="Run sensitivity on its"):
        saved_result("analysis_v1").sensitivity["harmed"].summary(scale="risk_ratio")


def test_no_summary_lacks_that_option():
    kinds, summaries = [Result], []
    for name in ps.__all__:
        getattr(ps, name)
    while kinds:
        kinds += (kind := kinds.pop()).__subclasses__()
        summaries += [vars(kind)["summary"]] if "summary" in vars(kind) else []
    assert len(summaries) > 10 and all("scale" in inspect.signature(each).parameters for each in summaries)


@pytest.mark.slow
def test_the_ratio_of_a_fit_to_log_ratios_has_its_own_remedy():
    meta = ps.trial_level(ps.example_effects(), method="reml")
    with pytest.raises(ValueError, match="take the exponential"):
        meta.summary(scale=meta.effects.outcome_scale.removeprefix("log_"))


def test_what_analyze_takes_for_a_model_or_method_its_parts_take(monkeypatch):
    monkeypatch.setattr("psjax.report.many.judge_many", lambda trials, model, *more: [{"model": model}])
    assert ps.analyze_many(np.ones((1, 3, 2, 2, 2)), "auto")["model"][0] == ps.Model(random_effects=True, robust=True)
    assert ps.trial_level(ps.example_effects(), method="hmc").method == "bayes"
