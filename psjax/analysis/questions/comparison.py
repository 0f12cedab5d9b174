"""Where the paper's model says something else than the one that the verdict rests on, and why."""

from collections.abc import Iterator

import numpy as np

from psjax.analysis.conclusion import conclude
from psjax.analysis.evidence import Evidence
from psjax.analysis.findings import Finding, found
from psjax.analysis.running.parts import typical_threshold
from psjax.bayes.posterior import Posterior, estimands_of
from psjax.data.cohort import Cohort

_FIRM = ("valid", "invalid", "paradox")
_INFLATED = 1.25
_MATERIAL = 0.1  # a spread on the log-odds


def comparison(evidence: Evidence) -> Iterator[Finding]:
    """The effects and the conclusion on which the primary model and the paper's disagree, and then the causes."""
    if evidence.primary is evidence.main or len(evidence.table) == 1:  # the paper's models need more than one trial
        return
    differences = [*_effects(evidence), *_conclusion(evidence)]
    if differences:
        yield from (*differences, *(list(_causes(evidence)) or [found("differ_by_priors_and_rules")]))
    else:
        yield found("paper_agrees", model=evidence.main.model, fits=not evidence.main.rejected)


def _effects(evidence: Evidence) -> Iterator[Finding]:
    """The effects on which the primary model and the paper's disagree, in sign or by more than the interval."""
    ours, paper = evidence.posterior.summary().align(evidence.main.posterior.summary(), join="inner")
    our_sign, paper_sign = (np.sign(table["lower"]) + np.sign(table["upper"]) for table in (ours, paper))
    estimated = ours["lower"] < ours["upper"]
    inside = paper["estimate"].between(ours["lower"], ours["upper"])
    if (differ := (our_sign != paper_sign) | (estimated & ~inside)).any():
        values = {
            f"{prefix}{name}s": tuple(table.loc[differ, column].tolist())
            for prefix, table in (("", ours), ("paper_", paper))
            for name, column in (("median", "estimate"), ("lower", "lower"), ("upper", "upper"))
        }
        yield found("paper_effects_differ", model=evidence.main.model, strata=tuple(ours.index[differ]), **values)


def _conclusion(evidence: Evidence) -> Iterator[Finding]:
    if evidence.main.surrogacy is None:
        return
    paper, _ = conclude(evidence, threshold=None)
    if paper == "valid" and not typical_threshold(evidence.main.posterior, evidence.options.seed).exists:
        return
    if paper in _FIRM and paper != evidence.decision.conclusion:
        yield found("paper_concludes_otherwise", conclusion=paper)


def _moved(posterior: Posterior) -> float:
    """The posterior median share of patients whose surrogate is changed by treatment."""
    return float(np.median(estimands_of(posterior).share[..., posterior.model.structure.strata.moved].sum(axis=-1)))


def _causes(evidence: Evidence) -> Iterator[Finding]:
    ours = evidence.primary
    paper = evidence.main
    if isinstance(evidence.trials, Cohort):
        yield found("differ_by_patients")
    if paper.model.monotone != ours.model.monotone:
        yield found("differ_by_monotonicity", monotone=paper.model.monotone)
    if ours.model.exclusion:
        yield found("differ_by_exclusion")
    if not ours.model.random_effects:
        return
    paper_share = _moved(paper.posterior)
    share = _moved(ours.posterior)
    if paper_share > _INFLATED * share and paper.model.monotone >= ours.model.monotone:
        yield found("differ_by_flat_prior", paper_share=paper_share, share=share)
    prognosis, departure = (float(ours.posterior.draws[name].median()) for name in ("tau_b", "sigma"))
    if paper.rejected or max(prognosis, departure) > _MATERIAL:
        yield found("differ_by_heterogeneity", prognosis=prognosis, departure=departure, fits=not paper.rejected)
