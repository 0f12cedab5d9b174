"""The one place that chooses a model's hierarchy."""

from psjax.model.families.family import BINARY
from psjax.model.families.outcome import Outcome
from psjax.model.hierarchies.hierarchy import Hierarchy
from psjax.model.hierarchies.paper import Paper
from psjax.model.hierarchies.random_effects import RandomEffects
from psjax.model.spec import Model


def hierarchy_of(model: Model, outcome: Outcome = BINARY.outcome) -> Hierarchy:
    """The distribution of trials that a model assumes, for the outcome of an endpoint's family."""
    return (RandomEffects if model.random_effects else Paper)(model.structure, outcome)
