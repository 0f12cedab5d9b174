"""The plans for a principal stratum estimand: the effect in survivors, or in a stratum of an intercurrent event.

The answer rests on the weakest set of assumptions under which the effect's interval excludes zero.
"""

import dataclasses
from collections.abc import Iterator

import pandas as pd

from psjax.analysis import endpoints
from psjax.analysis.evidence import Evidence, Options
from psjax.analysis.findings import Decision, Finding, found, from_message
from psjax.analysis.plan import Plan
from psjax.analysis.running.parts import Run
from psjax.analysis.store import Step, Steps, Store
from psjax.bayes.posterior import Posterior
from psjax.checks.weakness import WeakIdentification, weakness_given
from psjax.data.cohort import Data, n_comparing, n_missing
from psjax.model.spec import Model
from psjax.weighting.agreement import Agreement, identified_strata, multi_trial_model, multi_trial_posterior
from psjax.weighting.side_by_side import SideBySide, side_by_side

# The order in which assumptions are added. The exclusion restriction is shown, and no answer rests on it.
_WEAKEST_FIRST = ("randomisation", "monotonicity", "trials", "ignorability")


def _steps(data: Data, options: Options) -> Steps:
    run = Run(data, options)

    def posterior(parts: Store) -> Posterior | None:
        chosen = options.model
        model = chosen if isinstance(chosen, Model) else multi_trial_model(data, parts["pooled"].moved == "helped")
        if n_comparing(data) < max(model.min_trials, 2):
            return None
        return multi_trial_posterior(data, model, **run.sampling(model))

    def weakness(parts: Store) -> WeakIdentification | None:
        return parts["posterior"] and weakness_given(parts["posterior"], run.deciding_check(parts["posterior"]))

    def every_estimate(parts: Store) -> SideBySide:
        if (fitted := parts["posterior"]) is None:
            return parts["pooled"]
        known = [name for name in identified_strata(fitted) if name not in parts["weakness"].weak]
        return parts["pooled"].including("trials", fitted.summary().loc[known])

    def agreement(parts: Store) -> Agreement | None:
        scores, fitted = parts["pooled"].scores, parts["posterior"]
        return scores.compare(fitted) if scores and fitted and {*scores.strata} & {*identified_strata(fitted)} else None

    return {
        "pooled": Step(lambda _: side_by_side(data), "inside"),
        "posterior": Step(posterior, "inside"),
        "weakness": Step(weakness, "inside"),
        "side_by_side": Step(every_estimate, "first"),
        "agreement": Step(agreement, "first"),
    }


def _usable(evidence: Evidence) -> pd.DataFrame:
    """The rows for the stratum of interest whose assumptions the data do not speak against, the weakest first."""
    store, rows = evidence.store, evidence.store["side_by_side"].of(evidence.options.stratum)
    posterior = store["posterior"]
    refuted = any(from_message(each).code == "monotonicity_refuted" for each in store["side_by_side"].warnings)
    doubted = {
        "monotonicity": refuted,
        "trials": posterior
        and ((refuted and posterior.model.monotone) or not (posterior.converged and store["weakness"].check.passes)),
        "ignorability": refuted or (store["agreement"] and not store["agreement"].agree),
    }
    return rows.loc[[name for name in _WEAKEST_FIRST if name in rows.index and not doubted.get(name)]]


def _decide(evidence: Evidence) -> Decision:
    rows, stratum = _usable(evidence), evidence.options.stratum
    if rows.empty:
        return Decision("not_assessed", found("stratum_unseen", stratum=stratum), {})
    shown = rows[(rows["lower"] > 0) | (rows["upper"] < 0)]
    assumed = shown.index[0] if len(shown) else "trials" if "trials" in rows.index else rows.index[-1]
    values = {name: float(value) for name, value in rows.loc[assumed].items()}
    return Decision("not_assessed", found("stratum_effect", stratum=stratum, assumed=assumed, **values), {})


def _assumed(evidence: Evidence) -> str:
    return str(evidence.decision.headline.values.get("assumed", ""))


def _as_randomised(evidence: Evidence) -> Iterator[Finding]:
    table = evidence.store["side_by_side"].as_randomised[["estimate", "lower", "upper"]]
    for variable, row in table.iterrows():
        yield found("effect_as_randomised", variable=variable, **row.to_dict())


def _agreement(evidence: Evidence) -> Iterator[Finding]:
    if (agreement := evidence.store["agreement"]) and agreement.agree:
        table = agreement.summary()
        stratum = evidence.options.stratum if evidence.options.stratum in table.index else table.index[0]
        yield found("scores_agree", stratum=stratum, **table.loc[stratum, ["estimate", "lower", "upper"]].to_dict())


def _across_trials(evidence: Evidence) -> Iterator[Finding]:
    """What speaks against the multi-trial model, and against principal ignorability in its light."""
    store, stratum = evidence.store, evidence.options.stratum
    if (agreement := store["agreement"]) and not agreement.agree:
        yield found("scores_disagree", strata=agreement.disagreeing)
    if (posterior := store["posterior"]) is None:
        return
    yield from map(from_message, posterior.warnings)
    if not (check := store["weakness"].check).passes:
        yield found("predictive_check_doubts", model=posterior.model, p_value=check.p_value)
    if "trials" not in store["side_by_side"].of(stratum).index:
        yield found("trials_do_not_identify", stratum=stratum)


def _about_scores(evidence: Evidence) -> Iterator[Finding]:
    side: SideBySide = evidence.store["side_by_side"]
    yield from (finding for finding in map(from_message, side.warnings) if finding.code != "monotonicity_reversed")


def _assumptions(evidence: Evidence) -> Iterator[Finding]:
    """The assumptions that the answer rests on, which the data cannot confirm."""
    side, assumed = evidence.store["side_by_side"], _assumed(evidence)
    if assumed == "ignorability":
        yield found("ignorability_assumed")
    if assumed == "trials":
        yield found("trials_assumed_alike", model=evidence.store["posterior"].model)
    if not side.by_design:
        yield found("one_direction_assumed", stratum=side.ruled_out)
    if any((lacking := n_missing(evidence.trials)).values()):
        yield found("missing_at_random", n_surrogate=round(lacking["surrogate"]), n_outcome=round(lacking["outcome"]))


SURVIVORS = Plan(
    vocabulary="psjax.report.stratum.vocabulary:SURVIVORS",
    steps=_steps,
    decide=_decide,
    findings=(_as_randomised, _agreement),
    caveats=(_across_trials, _about_scores, _assumptions, endpoints.follow_up),
)
INTERCURRENT = dataclasses.replace(SURVIVORS, vocabulary="psjax.report.stratum.vocabulary:INTERCURRENT")
