"""Where the paper's model says something else than the one that the verdict rests on, and why."""

import dataclasses
from collections.abc import Iterator

import numpy as np

from psjax.analysis.conclusion import conclude
from psjax.analysis.evidence import Evidence, typical_threshold
from psjax.analysis.findings import Finding, found
from psjax.bayes.posterior import Posterior, pooled_shares
from psjax.model.strata import HELPED

_FIRM = ("valid", "invalid", "paradox")
_INFLATED = 1.25


def comparison(evidence: Evidence, conclusion: str) -> Iterator[Finding]:
    """Each effect on which the two disagree, a firm conclusion that differs, and then the causes."""
    if evidence.primary is evidence.main:
        return
    differences = [*_effects(evidence), *_conclusion(evidence, conclusion)]
    yield from (*differences, *_causes(evidence)) if differences else [found("paper_agrees", model=evidence.main.model)]


def _effects(evidence: Evidence) -> Iterator[Finding]:
    """They disagree if only one shows a sign, or if the paper's median is outside the other's interval."""
    tables = (
        results.posterior.summary()[["estimate", "lower", "upper"]] for results in (evidence.primary, evidence.main)
    )
    both = next(tables).join(next(tables), how="inner", rsuffix="_paper")
    for stratum, estimate, lower, upper, *paper in both.itertuples():
        signs = [np.sign(low) + np.sign(high) for low, high in ((lower, upper), paper[1:])]
        if lower < upper and (signs[0] != signs[1] or not lower <= paper[0] <= upper):
            own = {"estimate": estimate, "lower": lower, "upper": upper}
            yield found("paper_effect_differs", model=evidence.main.model, stratum=stratum, paper=tuple(paper), **own)


def _conclusion(evidence: Evidence, conclusion: str) -> Iterator[Finding]:
    paper, _ = conclude(dataclasses.replace(evidence, threshold_effect=None))
    if paper == "valid" and not typical_threshold(evidence.main.posterior, evidence.options.seed).exists:
        return
    if paper in _FIRM and paper != conclusion:
        yield found("paper_concludes_otherwise", conclusion=paper)


def _moved(posterior: Posterior) -> float:
    return float(np.median(pooled_shares(posterior)[..., HELPED::2].sum(axis=-1)))


def _causes(evidence: Evidence) -> Iterator[Finding]:
    ours, paper = evidence.primary, evidence.main
    if paper.model.monotone != ours.model.monotone:
        yield found("differ_by_monotonicity", monotone=paper.model.monotone)
    if not ours.model.random_effects:
        yield found("differ_by_assumptions", model=ours.model)
        return
    if (by_paper := _moved(paper.posterior)) > _INFLATED * (learned := _moved(ours.posterior)):
        yield found("differ_by_flat_prior", paper_share=by_paper, share=learned)
    prognosis, departure = (float(ours.posterior.draws[name].median()) for name in ("tau_b", "sigma"))
    yield found("differ_by_heterogeneity", prognosis=prognosis, departure=departure, fits=not paper.rejected)
