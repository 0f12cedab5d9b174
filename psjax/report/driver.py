"""`analyze`: checks its arguments, and runs the plan that suits the data and the setting."""

from collections.abc import Iterable
from typing import Any, overload

from psjax.analysis.evidence import MODELS, REPLICATES, Options
from psjax.analysis.plan import plan_for
from psjax.analysis.plans import DEFAULT_STRATA, PAPER_SETTINGS, SETTINGS
from psjax.bayes.engines import ENGINES
from psjax.checks.identification import MAX_TRIALS
from psjax.core.display import progress_bar
from psjax.core.errors import DataError, check_choice, check_count, check_replicates
from psjax.core.runtime import Seed, as_seed
from psjax.data.cohort import Cohort, Data, has_whole_surrogate, is_truncated
from psjax.data.effects import TrialEffects
from psjax.inference.inputs import as_data
from psjax.model.families.family import family_of, measured
from psjax.model.spec import Model, as_model
from psjax.report.analysis import Analysis
from psjax.report.curve.analysis import CurveAnalysis, analyze_curve
from psjax.report.effects import EffectsAnalysis, analyze_effects
from psjax.report.started import started
from psjax.report.stratum.analysis import StratumAnalysis, analyze_stratum
from psjax.report.verdict import word_verdict
from psjax.report.words.settings import checked_names, setting_of
from psjax.storage import versions
from psjax.surrogate.criteria import MARGIN, check_margin
from psjax.surrogate.curve.driver import on_curve_scales
from psjax.surrogate.planned import KEYWORDS, PlannedTrial
from psjax.surrogate.trial_level.fitting import METHODS

_OF_ALL = (
    "draws",
    "seed",
    "full",
    "progress",
    "treatment_name",
    "surrogate_name",
    "outcome_name",
    "unit_name",
    *KEYWORDS,
)
_OF_EFFECTS = (*_OF_ALL, "method")
_OF_CURVES = (*_OF_ALL, "margin", "at", "scale", "surrogate_at")


@overload
def analyze(
    trials: Data,
    *,
    model: str | Model = ...,
    setting: str = ...,
    stratum: str | None = ...,
    margin: float = ...,
    at: float | None = ...,
    scale: str | None = ...,
    surrogate_at: float | None = ...,
    method: str = ...,
    draws: int | None = ...,
    replicates: int | None = ...,
    bootstrap: int = ...,
    seed: Seed = ...,
    full: bool = ...,
    progress: bool = ...,
    treatment_name: str | None = ...,
    surrogate_name: str | None = ...,
    outcome_name: str | None = ...,
    unit_name: str | None = ...,
    new: str | None = ...,
    new_group: str | None = ...,
    new_events: float | None = ...,
    new_patients: float | None = ...,
    new_outcome_se: float | None = ...,
    new_same_trial: bool = ...,
) -> Analysis | CurveAnalysis | StratumAnalysis: ...
@overload
def analyze(
    trials: TrialEffects,
    *,
    method: str = ...,
    draws: int | None = ...,
    seed: Seed = ...,
    full: bool = ...,
    progress: bool = ...,
    treatment_name: str | None = ...,
    surrogate_name: str | None = ...,
    outcome_name: str | None = ...,
    unit_name: str | None = ...,
    new: str | None = ...,
    new_group: str | None = ...,
    new_events: float | None = ...,
    new_patients: float | None = ...,
    new_outcome_se: float | None = ...,
    new_same_trial: bool = ...,
) -> EffectsAnalysis: ...
def analyze(
    trials: Data | TrialEffects,
    *,
    model: str | Model = "auto",
    setting: str = "surrogate",
    stratum: str | None = None,
    margin: float = MARGIN,
    at: float | None = None,
    scale: str | None = None,
    surrogate_at: float | None = None,
    method: str = "hmc",
    draws: int | None = None,
    replicates: int | None = None,
    bootstrap: int = REPLICATES,
    seed: Seed = 0,
    full: bool = False,
    progress: bool = True,
    treatment_name: str | None = None,
    surrogate_name: str | None = None,
    outcome_name: str | None = None,
    unit_name: str | None = None,
    new: str | None = None,
    new_group: str | None = None,
    new_events: float | None = None,
    new_patients: float | None = None,
    new_outcome_se: float | None = None,
    new_same_trial: bool = False,
) -> Analysis | CurveAnalysis | EffectsAnalysis | StratumAnalysis:
    """The whole analysis, with a verdict in plain words.

    It samples the robust random-effects model and probes it: its fit, its priors, identification and cross-validation.
    The paper's models and the trial-level model are fitted beside it. What would be warnings become the verdict's
    caveats. `TrialEffects` get the trial-level model alone, in an `EffectsAnalysis`, and take only `method`, `draws`,
    `seed`, `full`, `progress`, the names and a new trial.

    Patients with a whole surrogate get a `CurveAnalysis`: the predictiveness curve, the association within patients and
    the trial-level model. They take no `model`, `setting`, `method` or `replicates`.

    Args:
        trials: `Trials`, `Patients` or `TrialEffects`. S = 1 should be good, and so should Y = 1 unless the endpoint
            has `better=`.
        model: What the verdict rests on: "auto" for `Model(random_effects=True, robust=True)`, "paper" for the paper's
            models and criteria alone, or a `Model`, such as the `Model(random_effects=True)` of psjax 0.2.0. For one
            trial, "auto" is `Model()`, or for non-compliance `Model(monotone=True, exclusion=True)`.
        setting: "surrogate", or "noncompliance" where S is the treatment taken: the strata then have
            that field's names, and surrogacy is left out. "intercurrent", where S = 1 is an intercurrent event, and
            "survivors", where S = 1 is being alive, ask about one stratum and give a `StratumAnalysis`. A truncated
            endpoint implies "survivors".
        stratum: For "intercurrent", the stratum of the estimand. By default it is "never": the patients who would be
            free of the event in both arms.
        margin: The largest effect that counts as none, in the endpoint's units. `surrogacy` lists the defaults.
        at, scale: For a `Survival` endpoint, what the effects compare: "survival" at that time, or the restricted mean
            ("rmst") up to it. With a whole surrogate they are as for `predictiveness`, and so is `surrogate_at`.
        method: The sampler, as for `sample`. With "gibbs", random effects are sampled by "hmc".
            `TrialEffects` take "hmc", or "reml" or "ml" in place of a posterior.
        draws: The draws kept from each of its chains.
        replicates: For each simulated p-value; at least 100, and by default 500.
        bootstrap: Another name for that.
        seed: An int or a JAX key.
        full: Compute everything now. By default what the short answer does not rest on (the paper's models and the
            verdict's `findings`) is computed when it is first used, with the same result.
        progress: Show a bar once the run has taken two seconds.
        treatment_name, surrogate_name, outcome_name: What the text calls them. Name what is coded 1, as it would stand
            in a sentence: "adjuvant chemotherapy", "tumour response", "survival at 5 years".
        unit_name: What the text calls a trial, in the singular, if the units are something else: "centre", "country".
        new: A new trial's result on the surrogate, to forecast its endpoint. It is text as a paper prints it, such as
            "0.65 (0.52-0.81)"; or for a binary surrogate, those with S = 1 in each arm: "375/500 vs 300/500".
        new_group: Its group, for effects that have groups. By default it is of one not yet seen.
        new_events, new_patients, new_outcome_se: The size of the trial whose chance of success is wanted, as for
            `probability_of_success`. By default that of a typical trial.
        new_same_trial: Whether that is the very trial which gave the result on the surrogate, and not a separate one.
    """
    given = dict(locals())
    planned = PlannedTrial.of(given)
    names = checked_names(
        treatment_name=treatment_name, surrogate_name=surrogate_name, outcome_name=outcome_name, unit_name=unit_name
    )

    def bars(show: bool) -> Any:
        return progress_bar("Analysing", progress and show)

    if isinstance(trials, TrialEffects):
        _refuse_others(given, _OF_EFFECTS, "is for patients or counts, and a table of effects has neither")
        check_choice("method", method, ("hmc", *METHODS))
        options = Options(setting, margin, "bayes" if method == "hmc" else method, draws, bootstrap, as_seed(seed))
        if planned:
            planned.check_against(trials)
        return analyze_effects(trials, options, bars, names)._planning(planned)
    draws = None if draws is None else check_count("draws", draws, 4)
    if has_whole_surrogate(trials):
        _refuse_others(given, _OF_CURVES, "is for a binary surrogate, and this one is whole")
        trials = on_curve_scales(trials, at, scale, surrogate_at)
        options = Options(setting, check_margin(margin, trials), method, draws, bootstrap, as_seed(seed), model)
        return analyze_curve(trials, options, bars, names, full)._planning(planned)
    if surrogate_at is not None:
        raise ValueError("surrogate_at is for a surrogate that is a Survival, and this one is binary. Leave it out.")
    read = trials
    trials = measured(as_data(read, model if isinstance(model, Model) else None), at, scale)
    if not isinstance(model, Model) and not (isinstance(model, str) and model in MODELS):
        raise ValueError(f'model is {model!r}. Pass "auto", "paper" or a Model, such as Model(random_effects=True).')
    if isinstance(trials, Cohort) and model == "paper":
        raise ValueError(
            'model="paper" takes no covariates, missing values or lone arms, and only a binary endpoint. Pass "auto" '
            "or a Model, such as Model(monotone=True)"
            + ("; or analyse patients.to_trials()." if family_of(trials).tabular else ".")
        )
    if is_truncated(trials) and setting == "noncompliance":
        raise ValueError(
            'setting="noncompliance" needs an endpoint that every patient has, and this one exists only where S = 1. '
            'Pass setting="survivors" or "intercurrent".'
        )
    setting = "survivors" if is_truncated(trials) and setting == "surrogate" else setting
    check_choice("setting", setting, PAPER_SETTINGS if model == "paper" else SETTINGS)
    check_choice("method", method, ENGINES)
    if len(trials) > MAX_TRIALS:
        raise DataError(
            f"analyze takes at most {MAX_TRIALS:,} trials, and there are {len(trials):,}. Use fit and sample."
        )
    bootstrap = check_replicates(replicates, bootstrap, REPLICATES, 100)
    model = as_model(model) if isinstance(model, Model) else model
    options = Options(setting, check_margin(margin, trials), method, draws, bootstrap, as_seed(seed), model)
    if planned:
        planned.check_strata(options.assesses_surrogate)
    if setting in DEFAULT_STRATA:
        _refuse_changed(given, ["margin"], "is for judging a surrogate")
        return analyze_stratum(trials, options, stratum, bars, names, started(read))
    _refuse_changed(given, ["stratum"], 'is for setting="intercurrent"')
    plan = plan_for(options)
    evidence = plan.gather(trials, options, bars, full=full)
    verdict = word_verdict(plan.judge(evidence), setting_of(plan, trials, names))
    analysis = Analysis._of(evidence, verdict=verdict, versions=versions(), names=names, origin=started(read))
    return analysis._planning(planned)


def _refuse_others(given: dict[str, Any], taken: tuple[str, ...], why: str) -> None:
    """Refuses any keyword of `analyze` that was changed from its default, and that this kind of data does not take."""
    _refuse_changed(given, [name for name in _DEFAULTS if name not in taken], why)


def _refuse_changed(given: dict[str, Any], names: Iterable[str], why: str) -> None:
    """Refuses the first of some keywords of `analyze` that was changed from its default."""
    for name in names:
        if given[name] != _DEFAULTS[name]:
            raise ValueError(f"{name} {why}. Leave it out.")


_DEFAULTS = analyze.__kwdefaults__ or {}
