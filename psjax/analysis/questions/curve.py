"""The three answers for a whole surrogate, from its predictiveness curve. The conclusion is at best inconclusive."""

import dataclasses
import functools

import pandas as pd

from psjax.analysis.findings import THRESHOLD, Decision, Finding, Ruling, found
from psjax.analysis.questions.decision import QUESTIONS
from psjax.analysis.questions.draws import CLEARANCE, cleared
from psjax.analysis.questions.prediction import prediction
from psjax.data.effects import Z
from psjax.surrogate.curve.checks import CHECK_LEVEL
from psjax.surrogate.curve.criteria import CurveDraws
from psjax.surrogate.curve.result import Predictiveness
from psjax.surrogate.trial_level.result import TrialLevel


@dataclasses.dataclass(frozen=True, eq=False)
class CurveBasis:
    """What the answers on a whole surrogate rest on.

    Attributes:
        trial_level: The fit that answers the question of prediction. For a time, it is of hazard ratios.
        clearance: The Monte Carlo standard errors by which a probability must pass its threshold.
    """

    curve: Predictiveness
    margin: float
    trial_level: TrialLevel | None
    clearance: float = CLEARANCE

    @functools.cached_property
    def draws(self) -> CurveDraws:
        """The curve's posterior draws, as gains and benefits."""
        return CurveDraws.of(self.curve)

    @functools.cached_property
    def chances(self) -> dict[str, float]:
        """The posterior probability of each finding."""
        return self.draws.chances(self.margin)

    @functools.cached_property
    def effective(self) -> float:
        """The smaller effective sample size of the direct effect and the slope."""
        return float(self.draws.mixing()[0].min())

    def shows(self, finding: str) -> bool:
        """Whether a finding's probability reaches the threshold, beyond Monte Carlo error."""
        return self.chances[finding] >= cleared(THRESHOLD, self.clearance, self.effective)

    @functools.cached_property
    def _summary(self) -> pd.DataFrame:
        return self.curve.summary()

    def size(self, parameter: str) -> dict[str, float]:
        """A parameter's `estimate`, `lower` and `upper`."""
        return self._summary.loc[parameter].to_dict()

    @property
    def nearest_gain(self) -> float:
        """The trials' gain on the surrogate that is nearest to zero, or 0 unless all are clearly on one side of it."""
        effects = self.curve.trial_level.effects
        gains, reach = self.curve.signs[0] * effects.surrogate, Z * effects.surrogate_se
        return float(gains[abs(gains).argmin()]) if (gains > reach).all() or (gains < -reach).all() else 0.0

    @property
    def signs_of_reversal(self) -> tuple[bool, bool]:
        """Whether treatment worsens the surrogate on average, and whether a better one goes with a worse endpoint."""
        return self.shows("surrogate_worsened"), self.size("within_slope")["upper"] < 0


def necessity(basis: CurveBasis) -> Ruling:
    """Whether a treatment that leaves the surrogate unchanged has a negligible effect on the endpoint."""
    chances, numbers = basis.chances, {"margin": basis.margin} | basis.size("direct")
    p_values = basis.curve.checks()["p_value"]
    if (p_values < CHECK_LEVEL).any():
        return Ruling("unknown", found("intercept_unreliable", **basis.size("direct")))
    if p_values.isna().all() and basis.nearest_gain:
        reason = found("intercept_unchecked", **basis.size("direct"))
        return Ruling("unknown", reason, found("settled_by_weak_treatments"))
    if basis.shows("direct_benefit") or basis.shows("direct_harm"):
        beyond = max(chances["direct_benefit"], chances["direct_harm"])
        return Ruling("no", found("intercept_beyond_margin", p_beyond=beyond, **numbers))
    if not basis.shows("necessity"):
        reason = found("intercept_open", p_necessity=chances["necessity"], **numbers)
        return Ruling("unknown", reason, found("settled_by_weak_treatments"))
    if chances["direct_varies"] >= 0.5:
        return Ruling("unknown", found("direct_effects_scatter", margin=basis.margin, **basis.size("direct_sd")))
    return Ruling("yes", found("intercept_within_margin", p_necessity=chances["necessity"], **numbers))


def sufficiency(basis: CurveBasis) -> Ruling:
    """Whether a large gain on the surrogate brings more than a negligible benefit on the endpoint."""
    chances = basis.chances
    numbers = {"margin": basis.margin, "gain": basis.draws.large_gain} | basis.size("slope")
    if basis.shows("sufficiency"):
        return Ruling("yes", found("slope_positive", p_sufficiency=chances["sufficiency"], **numbers))
    if basis.shows("hurts"):
        return Ruling("no", found("slope_negative", p_beyond=chances["hurts"], **numbers))
    if basis.shows("idle"):
        return Ruling("no", found("slope_negligible", p_beyond=chances["idle"], **numbers))
    reason = found("slope_open", p_sufficiency=chances["sufficiency"], **numbers)
    return Ruling("unknown", reason, found("settled_by_varied_trials"))


def unanswered(reason: Finding) -> Decision:
    """A decision in which all three answers are unknown for one reason."""
    return Decision("undetermined", reason, dict.fromkeys(QUESTIONS, Ruling("unknown", reason)))


def _prediction(basis: CurveBasis, insufficient: bool) -> Ruling:
    if basis.trial_level is None:
        return Ruling("unknown", found("no_trial_level", too_few=False))
    return prediction(basis.trial_level, insufficient)


def decide(basis: CurveBasis) -> Decision:
    """The conclusion, by the first rule that applies."""
    meta = basis.curve.trial_level
    if not meta.converged:
        return unanswered(found("not_converged"))
    if all(basis.signs_of_reversal):
        return unanswered(found("direction_reversed"))
    paradox = found("paradox_on_average") if basis.shows("paradox") else None
    if not basis.curve.estimable:
        reason = found("slope_not_estimable", n_trials=len(meta.effects))
        answers = unanswered(reason).answers | {"prediction": _prediction(basis, insufficient=False)}
        return Decision("paradox" if paradox else "undetermined", paradox or reason, answers)
    first, second = necessity(basis), sufficiency(basis)
    third = _prediction(basis, insufficient=second.answer == "no")
    answers = dict(zip(QUESTIONS, (first, second, third), strict=True))
    if paradox:
        return Decision("paradox", paradox, answers)
    if first.answer == "no":
        return Decision("invalid", found("necessity_refuted", monotone=False), answers)
    if second.reason.code == "slope_negative":
        return Decision("paradox", found("offset_refuted", monotone=False), answers)
    if second.answer == "no":
        return Decision("invalid", found("slope_refuted"), answers)
    if third.reason.code == "correlation_low":
        return Decision("invalid", found("effects_do_not_predict", opposed=False), answers)
    if second.answer == "yes":
        supported = first.answer == "yes" and third.answer != "no"
        return Decision("inconclusive", found("curve_supports") if supported else found("curve_rises"), answers)
    unknown = tuple(question for question in QUESTIONS[:2] if answers[question].answer == "unknown")
    return Decision("inconclusive", found("questions_open", questions=unknown), answers)


def in_doubt(basis: CurveBasis) -> tuple[str, ...]:
    """The causal answers, or else the conclusion, that another seed could change."""
    lenient, strict = (decide(dataclasses.replace(basis, clearance=CLEARANCE + side)) for side in (-3, 3))
    changed = tuple(name for name in QUESTIONS[:2] if lenient.answers[name].answer != strict.answers[name].answer)
    return changed or ("conclusion",) * (lenient.conclusion != strict.conclusion)
