"""Where the paper's model says something else than the one that the verdict rests on, and why."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from psjax.analysis.conclusion import conclude
from psjax.analysis.evidence import Evidence
from psjax.analysis.findings import Finding, found
from psjax.analysis.running.parts import typical_threshold
from psjax.bayes.posterior import Posterior, pooled_shares
from psjax.data.cohort import Cohort
from psjax.model.strata import HELPED, with_always

_FIRM = ("valid", "invalid", "paradox")
_INFLATED = 1.25
_MATERIAL = 0.1  # a spread on the log-odds


def comparison(evidence: Evidence, conclusion: str) -> Iterator[Finding]:
    """The effects on which the two disagree, a firm conclusion that differs, and then the causes."""
    if evidence.primary is evidence.main or len(evidence.table) == 1:  # the paper's models need more than one trial
        return
    differences = [*_effects(evidence), *_conclusion(evidence, conclusion)]
    if differences:
        yield from (*differences, *(list(_causes(evidence)) or [found("differ_by_priors_and_rules")]))
    else:
        yield found("paper_agrees", model=evidence.main.model, fits=not evidence.main.rejected)


def _effects(evidence: Evidence) -> Iterator[Finding]:
    """They disagree if only one shows a sign, or if the paper's median is outside the other's interval."""
    ours, paper = evidence.primary.posterior.summary().align(evidence.main.posterior.summary(), join="inner")
    own_sign, paper_sign = (np.sign(table["lower"]) + np.sign(table["upper"]) for table in (ours, paper))
    estimated, inside = ours["lower"] < ours["upper"], paper["estimate"].between(ours["lower"], ours["upper"])
    if (apart := (own_sign != paper_sign) | (estimated & ~inside)).any():
        values = {
            f"{prefix}{name}s": tuple(table.loc[apart, column].tolist())
            for prefix, table in (("", ours), ("paper_", paper))
            for name, column in (("median", "estimate"), ("lower", "lower"), ("upper", "upper"))
        }
        yield found("paper_effects_differ", model=evidence.main.model, strata=tuple(ours.index[apart]), **values)


def _conclusion(evidence: Evidence, conclusion: str) -> Iterator[Finding]:
    paper, _ = conclude(dataclasses.replace(evidence, threshold_effect=None))
    if paper == "valid" and not typical_threshold(evidence.main.posterior, evidence.options.seed).exists:
        return
    if paper in _FIRM and paper != conclusion:
        yield found("paper_concludes_otherwise", conclusion=paper)


def _moved(posterior: Posterior) -> float:
    return float(np.median(with_always(pooled_shares(posterior))[..., HELPED::2].sum(axis=-1)))


def _causes(evidence: Evidence) -> Iterator[Finding]:
    ours, paper = evidence.primary, evidence.main
    if isinstance(evidence.trials, Cohort):
        yield found("differ_by_patients")
    if paper.model.monotone != ours.model.monotone:
        yield found("differ_by_monotonicity", monotone=paper.model.monotone)
    if ours.model.exclusion:
        yield found("differ_by_exclusion")
    if not ours.model.random_effects:
        return
    by_paper, learned = _moved(paper.posterior), _moved(ours.posterior)
    if by_paper > _INFLATED * learned and paper.model.monotone >= ours.model.monotone:
        yield found("differ_by_flat_prior", paper_share=by_paper, share=learned)
    prognosis, departure = (float(ours.posterior.draws[name].median()) for name in ("tau_b", "sigma"))
    if paper.rejected or max(prognosis, departure) > _MATERIAL:
        yield found("differ_by_heterogeneity", prognosis=prognosis, departure=departure, fits=not paper.rejected)
