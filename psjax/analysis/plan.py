"""`Plan`: the steps, the rules and the vocabulary of one kind of analysis."""

import dataclasses
import pkgutil
from collections.abc import Callable, Iterable
from typing import Any

from psjax.analysis.caveats import about_data
from psjax.analysis.evidence import Evidence, Options
from psjax.analysis.findings import Decision, Finding, Judgement, Level
from psjax.analysis.plans import PAPER_SETTINGS, SETTINGS
from psjax.analysis.store import Bars, Steps, Store
from psjax.core.errors import quietly
from psjax.core.frozen import Once

Rule = Callable[[Evidence], Iterable[Finding]]
"""Gives any number of findings. A rule may read `evidence.decision`, and computes only the evidence that it reads."""


@dataclasses.dataclass(frozen=True)
class Plan:
    """One kind of analysis.

    Attributes:
        vocabulary: The dotted name of its `Setting` in `report/`, which this layer cannot import.
        steps: From the data and the options, how to compute each part of the evidence.
        decide: The conclusion, its reason, and the answers to any questions.
        findings: The rules for what follows the headline in the full report, in order.
        caveats: The rules for what limits the conclusion, the most serious first. Doubts about the data
            themselves go before these in every plan.
        add_remedies: Gives the decision with what would settle each open question.
        level: The level of evidence for the surrogate, if the plan judges one.
    """

    vocabulary: str
    steps: Callable[[Any, Options], Steps]
    decide: Callable[[Evidence], Decision]
    findings: tuple[Rule, ...]
    caveats: tuple[Rule, ...]
    add_remedies: Callable[[Evidence, Decision], Decision] = lambda evidence, decision: decision
    level: Callable[[Evidence], Level] = lambda evidence: Level()

    def gather(self, data: Any, options: Options, bars: Bars, *, full: bool) -> Evidence:
        """Computes the evidence that the short answer rests on or, if `full`, all of it."""
        store = Store(self.steps(data, options), bars=bars)
        store.compute(everything=full)
        return Evidence(data, options, store)

    def judge(self, evidence: Evidence) -> Judgement:
        """Applies the plan's rules. Findings that need evidence not yet computed are left until they are read."""
        decision = self.add_remedies(evidence, self.decide(evidence))
        decided = dataclasses.replace(evidence, decision=decision)

        def apply(rules: tuple[Rule, ...]) -> tuple[Finding, ...]:
            return tuple(dict.fromkeys(finding for rule in rules for finding in rule(decided)))

        def find() -> tuple[Finding, ...]:
            evidence.store.compute()
            with quietly():
                return apply(self.findings)

        caveats = apply((about_data, *self.caveats))
        findings = Once(find)
        if not evidence.store.waiting("later"):
            findings()
        return Judgement(
            decision.conclusion, decision.headline, findings, caveats, decision.answers, self.level(decided)
        )


def plan_for(options: Options) -> Plan:
    """The plan that `analyze` follows for counts or patients, given its `setting` and `model`."""
    return pkgutil.resolve_name((PAPER_SETTINGS if options.by_paper else SETTINGS)[options.setting])
