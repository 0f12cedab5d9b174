"""The vocabularies of an intercurrent event and of survivors."""

from psjax.report.words.settings import SURROGATE, Setting


class _Intercurrent(Setting):
    """The sentences that differ where S is an intercurrent event, and the question is about one stratum."""

    @property
    def question(self) -> str:
        return (
            f"What is the effect of {self.treatment} on {self.quantity}, in patients who would {self.have} "
            f"{self.members[self.stratum]}?"
        )

    def patients(self, *strata: str) -> str:
        if self.plurals:
            return super().patients(*strata)
        return f"patients who would {self.have} {' or '.join(map(self.members.__getitem__, strata))}"


class _Survivors(_Intercurrent):
    """The sentences that differ where the endpoint exists only in survivors."""

    @property
    def have(self) -> str:
        return super().have if "surrogate" in self.given else "survive"

    @property
    def surrogate(self) -> str:
        return self.positive

    @property
    def event(self) -> str:
        return f"failing to {self.have}" if "surrogate" in self.given else "death"


_WHEN = SURROGATE.members
INTERCURRENT = _Intercurrent(
    names={stratum: f"event {when}" for stratum, when in _WHEN.items()},
    rates="rates of the event",
    title="Principal stratum estimand for an intercurrent event",
    role="intercurrent event",
    positive_role="the intercurrent event",
    members=_WHEN,
)
SURVIVORS = _Survivors(
    names={"always": "always-survivor", "helped": "protected", "never": "never-survivor", "harmed": "harmed"},
    plurals={
        "always": "always-survivors",
        "helped": "protected patients",
        "never": "never-survivors",
        "harmed": "harmed patients",
    },
    rates="survival rates",
    title="Survivor average causal effect",
    role="survival status",
    positive_role="survival",
    members=_WHEN,
)
