"""Simulated trials to try the package on."""

import numpy as np
import scipy.special
from jaxtyping import Float

from psjax.data.trials import Trials
from psjax.errors import check_choice
from psjax.model.likelihood import cell_probabilities
from psjax.model.params import Params
from psjax.model.strata import STRATA

EXAMPLE_PARAMS = Params(
    pi=[
        [0.52, 0.16, 0.26, 0.06],
        [0.38, 0.30, 0.24, 0.08],
        [0.66, 0.10, 0.18, 0.06],
        [0.45, 0.12, 0.33, 0.10],
        [0.58, 0.24, 0.14, 0.04],
        [0.34, 0.22, 0.26, 0.18],
        [0.70, 0.14, 0.08, 0.08],
        [0.30, 0.20, 0.46, 0.04],
        [0.50, 0.18, 0.12, 0.20],
        [0.42, 0.34, 0.12, 0.12],
    ],
    delta=[[0.93, 0.06, 0.18, 0.65], [0.93, 0.80, 0.18, 0.05]],
)
EXAMPLE_ARM_SIZES = (450, 300, 700, 400, 550, 350, 800, 500, 600, 350)

# P(Y = 1) under control and treatment, by stratum, in a trial of middling prognosis.
_KINDS = {
    "valid": [[0.90, 0.25, 0.15, 0.70], [0.90, 0.80, 0.15, 0.25]],
    "useless": [[0.90, 0.50, 0.15, 0.55], [0.90, 0.50, 0.15, 0.55]],
    "direct": [[0.75, 0.25, 0.15, 0.60], [0.87, 0.80, 0.27, 0.35]],
    "paradox": [[0.90, 0.40, 0.15, 0.90], [0.90, 0.55, 0.15, 0.15]],
}
_N_TRIALS = 20


def example_trials(kind: str | None = None) -> Trials:
    """Simulated trials that resemble an adjuvant cancer meta-analysis. Their notes give the true effects.

    Read s as disease-free at three years and y as alive at five.

    Args:
        kind: What the surrogate is, in 20 trials of 4,000 to 8,000 patients that differ in prognosis. "valid":
            treatment acts only through it. "useless": it foretells the endpoint, but changing it changes nothing.
            "direct": treatment also acts by another route. "paradox": treatment improves it, and worsens the endpoint.
            With no kind, there are ten trials with 10,000 patients in all, from the paper's non-monotone model.
            P(Y = 1) under control and treatment is then 0.93 and 0.93 in `always`, 0.06 and 0.80 in `helped`, 0.18
            and 0.18 in `never`, and 0.65 and 0.05 in `harmed`; `helped` is 10-34% of a trial and `harmed` 4-20%.

    >>> example_trials().counts.shape, len(example_trials(kind="useless"))
    ((10, 2, 2, 2), 20)
    """
    # The legacy generator's stream is frozen, so the examples are the same under every NumPy.
    rng = np.random.RandomState(2016)
    params, arms = (EXAMPLE_PARAMS, np.array(EXAMPLE_ARM_SIZES)) if kind is None else _world(kind, rng)
    cells = np.asarray(cell_probabilities(params)).reshape(-1, 2, 4)
    counts = [[rng.multinomial(n, arm) for arm in trial] for n, trial in zip(arms, cells, strict=True)]
    truth = np.average(np.broadcast_to(params.ace, params.pi.shape), axis=0, weights=arms[:, None] * params.pi)
    effects = ", ".join(f"{name} {f'{value:.2f}' if value else 0}" for name, value in zip(STRATA, truth, strict=True))
    labels = [f"sim-{number:02}" for number in range(1, len(counts) + 1)]
    note = f"Simulated data, not real patients. True effects: {effects}."
    return Trials(np.reshape(counts, (-1, 2, 2, 2)), labels, notes=[note])


def _world(kind: str, rng: np.random.RandomState) -> tuple[Params, Float[np.ndarray, "trial"]]:
    """The parameters, and the patients in each arm."""
    check_choice("kind", kind, _KINDS)
    control, moved, worsened, prognosis = rng.uniform(size=(4, _N_TRIALS))
    control = 0.15 + 0.65 * control
    harmed = (0.3 + 0.2 * worsened if kind == "paradox" else 0.04 * worsened) * np.minimum(control, 1 - control)
    helped = harmed + 0.7 * moved * (1 - control - harmed)
    pi = np.stack([control - harmed, helped, 1 - control - helped, harmed], axis=1)
    shift = control - 0.475 + 0.8 * (prognosis - 0.5)
    delta = scipy.special.expit(scipy.special.logit(_KINDS[kind]) + shift[:, None, None])
    return Params(pi, delta), 100 * rng.randint(20, 41, _N_TRIALS)
