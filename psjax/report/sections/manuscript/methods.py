"""A methods paragraph for a manuscript. Every statement in it is read from the results."""

from collections.abc import Iterable, Iterator
from typing import Any

from psjax.analysis.evidence import Evidence
from psjax.analysis.findings import THRESHOLD
from psjax.analysis.questions.prediction import SOME_SKILL
from psjax.bayes.engines import ENGINES
from psjax.bayes.posterior import Posterior
from psjax.core.display import a, brief, listing
from psjax.data.cohort import design_of, n_missing
from psjax.data.origin import Origin
from psjax.model.hierarchies import spread_prior
from psjax.model.hierarchies.random_effects import DIRECT_SPREAD, DOSE
from psjax.model.prior import MU_LIMIT
from psjax.model.spec import Model
from psjax.model.strata import STRATA
from psjax.report.document import Heading, Part, bullets
from psjax.report.sections.manuscript.references import REFERENCES
from psjax.report.sections.sensitivity import curves_of_primary
from psjax.report.sections.subject import Subject
from psjax.report.words.settings import Setting, opening
from psjax.report.words.unit import Verbatim
from psjax.surrogate.trial_level.result import TrialLevel

_SAMPLERS = {"hmc": "Hamiltonian Monte Carlo", "nuts": "the No-U-Turn sampler", "gibbs": "Gibbs sampling"}
_LIKELIHOODS = {"reml": "restricted maximum likelihood", "ml": "maximum likelihood"}


def section(subject: Subject) -> list[Part]:
    """The methods section: a paragraph for a manuscript, and the works that it cites."""
    sentences = [
        *(_within_strata(subject, subject.evidence) if subject.evidence else ()),
        *side_by_side(subject),
        *association(subject),
        *(across_trials(subject, subject.meta) if subject.meta else ()),
    ]
    return with_references(subject, sentences)


def with_references(subject: Subject, sentences: Iterable[str]) -> list[Part]:
    """Some sentences as a paragraph that ends with the versions and the seed, and the works that it cites."""
    versions = subject.versions
    used = f"The analysis used psjax {versions['psjax']} with JAX {versions['jax']}, and the seed {subject.seed}."
    text = " ".join([*sentences, used])
    return [
        text,
        Heading("References"),
        *bullets(Verbatim(work) for cited, work in REFERENCES.items() if cited in text),
    ]


def patients_in_trials(subject: Subject) -> str:
    """A phrase with the numbers of patients and of trials that were analysed."""
    data: Any = subject.data
    trials = "one randomised trial" if len(data) == 1 else f"{len(data):,} randomised trials"
    return f"{'an effective ' * subject.origin.weighted}{data.cells.sum():,.0f} patients from {trials}"


def association(subject: Subject) -> Iterator[str]:
    """The sentence on the association within patients, if the analysis has it."""
    if link := subject.association:
        source = (
            " (Burzykowski et al., 2001)" * bool(link.copula)
            + ", and four copulas were compared by AIC" * link.compared
        )
        yield f"The association within patients was estimated {link.method}{source}."


def side_by_side(subject: Subject) -> Iterator[str]:
    """The sentences on the bounds, on principal scores and on the proportion explained, if the analysis has them."""
    if side := subject.side_by_side:
        design = design_of(side.trials)
        yield (
            "Effects were bounded by trimming (Zhang and Rubin, 2003; Lee, 2009)"
            f"{', within groups of like patients where that narrowed them' * bool(design or len(side.trials) > 1)}, "
            "with the confidence intervals of Imbens and Manski (2004)."
        )
        if side.scores and design:
            yield (
                "Under monotonicity and principal ignorability they were estimated by the multiply robust estimator "
                f"(Jiang, Yang and Ding, 2022), from {listing(design.levels, len(design.levels))}"
                f"{' and the trial' * (len(side.trials) > 1)}, with sandwich standard errors."
            )
        if subject.words.family.timed:
            yield "For those methods, censoring was weighted for within each arm and observed group."
    if subject.proportion:
        yield (
            "The proportion of the effect that the surrogate explains was standardised to the controls (Wang and "
            "Taylor, 2002), with Fieller's interval."
        )


def _within_strata(subject: Subject, evidence: Evidence) -> Iterator[str]:
    words = subject.words
    origin = subject.origin
    data = evidence.trials
    posterior = evidence.posterior
    yield (
        f"We analysed {patients_in_trials(subject)} by principal "
        "stratification (Frangakis and Rubin, 2002), with strata defined by whether a patient would "
        f"{words.have} under each assignment. Within each stratum we estimated the effect of assignment to "
        f"{words.treatment} as the difference in {words.quantity}."
    )
    yield from _landmarks(origin, words)
    yield from _model(
        posterior.model, words, chosen=evidence.primary is evidence.main and bool(evidence.models) and len(data) > 2
    )
    yield from words.endpoint.methods()
    if design := design_of(data):
        yield (
            f"Effects were adjusted for {listing(design.levels, len(design.levels))}, with normal priors on the "
            "coefficients, and standardised to the patients analysed."
        )
    if lacking := [f"{words.noun(role)} ({n:,.0f})" for role, n in n_missing(data).items() if n]:
        yield (
            f"Patients with no value for {' or '.join(lacking)} were kept, and the values taken to be missing at "
            "random."
        )
        if "missing_unrelated_to_endpoint" in subject.caveat_codes:
            yield f"A missing value for {words.surrogate} was also taken to be unrelated to {words.outcome}."
    yield sampling(posterior)
    yield (
        "Fit was assessed by a posterior predictive check (Meng, 1994) with "
        f"{evidence.primary.weakness.check.replicates:,} replicates."
    )
    if evidence.primary.surrogacy:
        yield _rule(evidence, words, by_questions=bool(subject.verdict.answers))
    if evidence.complier_fit:
        yield (
            "The complier effect was also estimated by maximum likelihood under monotonicity and the exclusion "
            "restriction (Angrist, Imbens and Rubin, 1996), with a profile-likelihood interval."
        )
        if design and not design_of(evidence.complier_fit.trials):
            yield "That fit left out the covariates, with which it had no maximum."
    if validation := evidence.cross_validation:
        how = f"each of {validation.folds} groups of trials" if validation.folds else "each trial"
        yield f"That model was cross-validated by leaving out {how} in turn{', without the covariates' * bool(design)}."
    if varied := [words.meaning(name) for name in curves_of_primary(evidence)]:
        yield f"Sensitivity analyses varied {'; '.join(varied[:-1])}{'; and ' * (len(varied) > 1)}{varied[-1]}."


def _landmarks(origin: Origin, words: Setting) -> Iterator[str]:
    for role, time in origin.landmarks.items():
        yield f"{opening(words.noun(role))} was defined as being event-free beyond {time}."
    if origin.weighted:
        yield (
            "Patients censored before a landmark were allowed for by weighting the rest within trial and arm, with "
            "censoring taken to be unrelated to prognosis, and each arm was scaled to its effective size."
        )
    if censored := origin.left_out.get("censored"):
        yield f"We left out {censored:,} rows that were censored before a landmark."


def _rule(evidence: Evidence, words: Setting, by_questions: bool) -> str:
    opened = f"An effect within {brief(evidence.options.margin)} of zero counted as negligible."
    if not by_questions:
        return (
            f"{opened} A valid surrogate took a posterior probability of {THRESHOLD} for causal sufficiency, and the "
            "same for causal necessity together with the other conditions against the surrogate paradox."
        )
    model = evidence.primary.model
    offset = "" if model.monotone else f" and made up for any loss in {words.patients('harmed')}"
    at_doses = ", and no likely direct effect of the weakest or the strongest treatment" * model.separates_routes
    beyond = ", both in all and beyond the direct effect," * model.separates_routes
    return (
        f"{opened} Causal necessity took a posterior probability of {THRESHOLD} that each direct effect was "
        f"negligible{at_doses}. Causal sufficiency took the same probability that the benefit in "
        f"{words.patients('helped')}{beyond} was not negligible{offset}. Each probability had to clear its threshold "
        "by three Monte Carlo standard errors."
    )


def _robust_terms(model: Model, words: Setting) -> str:
    prior = model.prior
    return (
        f"The {words.endpoint.predictor} of a trial's treated patients had a further term, the same in every stratum"
        f"{' with a free effect' * model.exclusion}: a slope on the trial's risk difference for {words.positive} "
        f"(prior scale {prior.dose:g}), plus a deviation of its own (whose scale had the prior "
        f"{spread_prior.in_words(prior.direct)}). The slope and the deviations had heavy tails: Tukey's "
        f"h distribution, with h = {DOSE.tails.h:g} and {DIRECT_SPREAD.tails.h:g}. Prognosis also had a slope on that "
        f"risk difference (normal prior, standard deviation {prior.selection:g})."
    )


def _model(model: Model, words: Setting, chosen: bool) -> Iterator[str]:
    prior = model.prior
    harmed = words.patients("harmed")
    if model.random_effects:
        yield (
            "We extended the model of Jiang, Ding and Geng (2016) with random effects, so that trials could differ in "
            "their shares of the strata, in prognosis, and in each arm and stratum."
        )
        yield (
            _robust_terms(model, words)
            if model.robust
            else "It assumes that a trial's direct effects are unrelated to its shares."
        )
        association = (
            ""
            if model.monotone
            else (
                f", and the typical log odds ratio between a patient's values of {words.surrogate} under the two arms "
                f"a normal prior with mean {prior.association[0]:g} and standard deviation {prior.association[1]:g}"
            )
        )
        yield (
            f"Spreads between trials had the prior {spread_prior.in_words(prior.between_trials)} "
            f"({spread_prior.in_words(prior.departure)} for departures in one arm and stratum){association}."
        )
    else:
        alike = (
            f", with a standard deviation of {model.sigma:g} between trials in the outcomes' predictor"
            * model.hierarchical
        )
        picked = ", chosen by tests of fit and of monotonicity" * chosen
        kind = "one-sided" if model.one_sided else "monotone" if model.monotone else "non-monotone"
        yield f"We used a {kind} model based on Jiang, Ding and Geng (2016){alike}{picked}."
        weights = [prior.strata[STRATA.index(name)] for name in model.strata]
        yield f"The strata's shares had a Dirichlet({', '.join(map('{:g}'.format, weights))}) prior."
    scale = words.endpoint.predictor
    if model.outcome_prior == "logit_uniform":
        yield f"Each stratum's outcome had a uniform prior from {-MU_LIMIT:g} to {MU_LIMIT:g} on its {scale}."
    else:
        yield f"Each stratum's outcome had a standard logistic prior on its {scale}."
    assumed = (
        [f"that no control could {words.have}"]
        if model.one_sided
        else [f"that nobody was among {harmed} (monotonicity)"] * model.monotone
    )
    assumed += [f"that assignment acted only through {words.surrogate} (exclusion)"] * model.exclusion
    yield (
        f"We assumed {listing(assumed)}."
        if assumed
        else "Neither monotonicity nor exclusion was assumed in this model."
    )


def sampling(posterior: Posterior) -> str:
    """The sentences on how a posterior was sampled, and on its convergence."""
    sizes = posterior.draws.sizes
    worst = posterior.diagnostics()
    sampler = _SAMPLERS.get(posterior.method, posterior.method)
    can_diverge = not ENGINES[posterior.method].imputes
    diverged = f"; {posterior.divergences or 'none'} of the draws diverged" * can_diverge
    return (
        f"We report posterior medians with 95% equal-tailed intervals, from {sizes['chain']} chains of "
        f"{sizes['draw']:,} draws by {sampler}. The largest R-hat was {worst['r_hat'].max():.3f} "
        f"and the smallest effective sample size {worst['ess_bulk'].min():,.0f} (Vehtari et al., 2021){diverged}."
        + " That falls short of convergence."
        * (not posterior.converged)
    )


def across_trials(subject: Subject, meta: TrialLevel) -> Iterator[str]:
    """The sentences on the trial-level model."""
    words = subject.words
    effects = meta.effects
    x, y = meta.effects.axes
    logged = ", with ratios on the log scale" * (x.is_ratio or y.is_ratio)
    yield (
        f"Across {len(effects):,} {'comparisons' if effects.control_id else 'trials'}, the effect on {words.outcome} "
        f"({a(y.measure)}) was related to that on {words.surrogate} ({a(x.measure)}) by a bivariate random-effects "
        f"meta-analysis (Daniels and Hughes, 1997; Buyse et al., 2000){logged}."
    )
    short = "" if meta.converged else " It did not converge."
    if meta.draws is None:
        yield f"It was fitted by {_LIKELIHOODS[meta.method]}, with 95% profile-likelihood intervals.{short}"
    else:
        priors = (
            f"Each of {len(effects.group_names):,} groups had its own parameters, drawn from normal populations. A "
            "group's line was exchangeable with the others with prior probability 0.5, and otherwise had a wide prior "
            "(after Papanikos et al., 2020). The model"
            if meta.groups
            else "It had flat priors on the means, half-Cauchy priors on the spreads and a uniform prior on the angle "
            "of the correlation, and"
        )
        yield (
            f"{priors} was sampled by Hamiltonian Monte Carlo ({meta.draws.sizes['chain']} chains of "
            f"{meta.draws.sizes['draw']:,} draws).{short}"
        )
    if effects.control_id:
        yield "Comparisons with one control arm shared its sampling error, and half the variance of their true effects."
    if n_lacking := int((~effects.complete).sum()):
        yield f"One of the two effects was missing in {n_lacking:,}, and was taken to be missing at random."
    if n_unknown := int(effects.unknown.sum()):
        low, high = effects.correlation_range
        yield (
            f"The within-trial correlation was unknown in {n_unknown:,} of them, and was allowed to lie from {low:g} "
            f"to {high:g}."
        )
    else:
        source = "taken as given" if subject.data is effects else "estimated from the patients"
        yield f"Within-trial correlations were {source}."
    text = "From that model we sought the surrogate threshold effect (Burzykowski and Buyse, 2006)"
    if meta.can_validate:
        folds = meta.cross_validate().folds
        text += (
            ", and checked its predictions by leaving out "
            f"{f'each of {folds} sets of trials' if folds else 'each trial'} in turn"
        )
    yield f"{text}."
    if meta.can_validate and subject.verdict.prognostic:
        yield (
            f"{opening(words.surrogate)} was called predictive "
            "if the slope's 95% interval was favourable, the "
            "left-out trials fell inside their prediction intervals often enough, and their absolute prediction "
            f"error was at least {SOME_SKILL:.0%} below that of a comparator without it."
        )
