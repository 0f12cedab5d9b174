"""The level of evidence: the highest of prognostic, predictive and causal that the data show."""

from psjax.analysis.evidence import Evidence
from psjax.analysis.findings import Finding, Level, Ruling, found, from_message
from psjax.analysis.questions.across import favourable_groups
from psjax.analysis.questions.prediction import grade, grades_by_correlation
from psjax.data.effects import ROLES
from psjax.model.families.family import family_of
from psjax.surrogate.association.result import Association
from psjax.surrogate.trial_level.result import TrialLevel

_BY_DEFINITION = {"times_coincide", "guarantee_time"}


def prognosis(link: Association | None) -> Ruling:
    """Whether the surrogate is associated with the endpoint within trial and arm.

    Kendall's tau must exclude zero. If it is a copula's, so must the model-free gamma, unless that is perfect.
    """
    if link is None:
        return Ruling("unknown", found("no_association"))
    table, codes = link.summary(), {from_message(warning).code for warning in link.warnings}
    perfect = "gamma" in table.index and abs(table.at["gamma", "estimate"]) > 1 - 1e-12
    tests = table[table.index.isin(["kendall_tau"] if perfect else ["kendall_tau", "gamma"])]
    signs = {int(lower > 0) - int(upper < 0) for lower, upper in tests[["lower", "upper"]].to_numpy()}
    measure = "gamma" if "copula_not_converged" in codes else link.measure
    if measure not in table.index:
        return Ruling("unknown", found("no_association"))
    size = {"measure": measure} | table.loc[measure].to_dict()
    if signs not in ({1}, {-1}):
        return Ruling("unknown", found("association_open", **size))
    surrogate, outcome = (family_of(link.trials, role).sign for role in ROLES)
    doubts = {"opposed": signs != {surrogate * outcome}, "by_definition": bool(codes & _BY_DEFINITION)}
    return Ruling("yes", found("association_shown", **doubts, **size))


def level_of(evidence: Evidence) -> Level:
    """The highest level of evidence that an analysis of a surrogate shows, with the finding that says how strongly."""
    conclusion, _, answers = evidence.decision
    by_patient = "association" in evidence.store.names
    prognostic = prognosis(evidence.association) if by_patient else Ruling("unknown", found("needs_patients"))
    predicts = answers["prediction"].answer if answers else "unknown"
    line = _strength(evidence.store["trial_level"]) if predicts == "yes" else None
    if conclusion == "valid":
        return Level("causal", line, prognostic)
    if line:
        return Level("predictive", line, prognostic)
    if prognostic.answer == "yes":
        return Level("prognostic", prognostic.reason, prognostic)
    return Level("none", None, prognostic)


def _strength(meta: TrialLevel) -> Finding:
    correlation = meta.summary().loc["correlation"].to_dict()
    groups = {"n_groups": len(meta.effects.group_names), "n_shown": len(favourable_groups(meta))} if meta.groups else {}
    graded = grade(meta)
    if graded == "high" and grades_by_correlation(meta) - {"high"}:
        graded = "varies"
    return found("line_predicts", n_trials=int(meta.effects.complete.sum()), grade=graded, **correlation, **groups)
