"""The reporting checklist: what a paper on this analysis should say, and who supplies each item."""

from collections.abc import Iterator

from psjax.data.effects import TrialEffects
from psjax.report.document import Part, statements
from psjax.report.sections.subject import Subject

_SUPPLIED, _PARTLY, _AUTHOR, _LACKING = "Supplied", "Partly supplied", "Author to add", "Not available"
Item = tuple[str, str, str]  # what to report, its status, and where it is or what to add


def section(subject: Subject) -> list[Part]:
    """The section that marks each item of a report as supplied by the analysis, or as the author's to add."""
    judged = subject.verdict.conclusion != "not_assessed"
    items = [
        *_design(subject, judged),
        *(_on_surrogate(subject) if judged else _on_stratum(subject)),
        *_closing(judged),
    ]
    rows = {name: rest for name, *rest in items}
    return [
        "A paper or a submission needs more than these data can give. This list is psjax's own, and does not replace "
        "the guideline of a journal or an agency.",
        statements(
            "checklist", "What to report, and who supplies it", ("Item", "Status", "Where, or what to add"), rows
        ),
    ]


def _if_present(present: object, item: str, where: str, otherwise: str) -> Item:
    return (item, _SUPPLIED, where) if present else (item, _LACKING, otherwise)


def _design(subject: Subject, judged: bool) -> Iterator[Item]:
    yield "Protocol", _AUTHOR, "Say which analyses were planned before the data were seen, and cite any registration."
    if judged:
        why = f"Explain how treatment could act on {subject.words.outcome} through {subject.words.surrogate}."
        yield "Biological plausibility", _AUTHOR, f"{why} Name any other routes."
    if len(subject.data) > 1:
        selection = "Give the search, the eligibility criteria, and the eligible trials whose data could not be had."
        yield "How trials were selected", _AUTHOR, selection
    yield "Patients and treatments", _AUTHOR, "Describe the disease and its stage, the treatments and the comparators."
    yield "Risk of bias", _AUTHOR, "Assess randomisation, blinding and loss to follow-up."
    definitions = "See Methods. Add how and when each variable was assessed, and any later treatment or crossover."
    yield "Definitions and follow-up", _PARTLY, definitions
    yield "Numbers analysed and left out", _SUPPLIED, "See Data."


def _on_surrogate(subject: Subject) -> Iterator[Item]:
    meta, by_patient = subject.meta, not isinstance(subject.data, TrialEffects)
    by_table, few = "This needs patient-level data.", "This needs more trials that give both effects."
    yield _if_present(subject.effects, "Each trial's two effects", "See Data.", "The patients' rows were not saved.")
    unmeasured = "This analysis did not estimate it." if by_patient else by_table
    yield _if_present(subject.association, "Association within patients", "See Within patients.", unmeasured)
    yield _if_present(meta, "Association across trials, and the threshold effect", "See Across trials.", few)
    left_out = (meta and meta.can_validate) or (subject.evidence and subject.evidence.cross_validation)
    yield _if_present(left_out, "Prediction of trials left out", "See Validation and prediction.", few)
    causal = by_patient and subject.verdict.conclusion != "undetermined"
    unjudged = "The headline says why they cannot be judged." if by_patient else by_table
    yield _if_present(causal, "Causal necessity and sufficiency", "See the questions on the first page.", unjudged)
    if causal:
        yield "Margin for a negligible effect", _PARTLY, "See Methods. Add why a smaller effect would not matter."
    if meta:
        yield "Publication bias", _PARTLY, "See Across trials for small-study effects. Add any unpublished trials."
    yield "External validation", _AUTHOR, "Report any test of these predictions in trials that were not analysed here."


def _on_stratum(subject: Subject) -> Iterator[Item]:
    yield "Estimand", _PARTLY, "See Estimand. Add why the effect in this stratum answers a clinical question."
    yield "Intention-to-treat effect, and the strata's shares", _SUPPLIED, "See the first page."
    why = "Argue from the design and the disease for each assumption that the answer rests on."
    yield "Clinical plausibility of the assumptions", _AUTHOR, why
    if subject.side_by_side and subject.side_by_side.scores:
        yield "Choice of covariates", _AUTHOR, "Say how they were chosen, and that all precede randomisation."


def _closing(judged: bool) -> Iterator[Item]:
    yield "Assumptions and sensitivity analyses", _SUPPLIED, "See Assumptions."
    yield "Statistical methods and software", _SUPPLIED, "See Methods and Provenance."
    if judged:
        yield "Scope", _AUTHOR, "Name the treatments and patients to which the findings are meant to carry over."
    yield "Funding and conflicts of interest", _AUTHOR, "State them."
