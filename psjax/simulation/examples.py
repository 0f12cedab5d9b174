"""Simulated example data sets: tables of counts, patient-level records and trial-level effects."""

import numpy as np
import scipy.special
from jaxtyping import Float

from psjax.core.errors import check_choice
from psjax.data.effects import TrialEffects
from psjax.data.origin import recorded
from psjax.data.patients import Patients
from psjax.data.trials import Trials
from psjax.model.params import Params
from psjax.model.strata import HELPED, STRATA, SURROGATE
from psjax.model.table.likelihood import cell_probabilities
from psjax.simulation.curves.examples import WHOLE_EXAMPLES
from psjax.simulation.one_trial import ONE_TRIAL_EXAMPLES, with_truth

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
_CLASSES = {"Class A": 14, "Class B": 10, "Class C": 9, "Class D": 5, "Class E": 10, "Class F": 1}
_WITHOUT_SLOPE = "Class E"


@recorded
def example_trials(kind: str | None = None) -> Trials:
    """Simulated trials that resemble an adjuvant cancer meta-analysis. Their notes give the true effects.

    Read s as disease-free at three years and y as alive at five.

    Args:
        kind: What the surrogate is, in 20 trials of 4,000 to 8,000 patients that differ in prognosis. "valid":
            treatment acts only through it. "useless": it predicts the endpoint, but changing it changes nothing.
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


@recorded
def example_patients(kind: str | None = None) -> Patients:
    """Simulated patients: by default one trial of 4,000 with non-compliance, covariates and some missing endpoints.

    Read z as invited to a programme of rehabilitation, s as took part, and y as walking unaided a year later. The
    covariates are `age` and `stage`. Nobody defies the invitation, and it acts only by making some take part. The
    notes give the true effect.

    Args:
        kind: Instead, 20 trials whose surrogate is whole and valid. "progression" has the months to progression and
            to death. "marker" has a skewed biomarker, `ldl`, and the growth of arterial `plaque`; lower is better.
            Or one trial: in "intercurrent", s is discontinuing treatment; in "survivors", s is being alive, and only
            survivors have a `quality` of life.

    >>> list(example_patients().to_frame().columns)
    ['trial', 'z', 's', 'y', 'count', 'age', 'stage']
    """
    if kind is not None:
        check_choice("kind", kind, kinds := WHOLE_EXAMPLES | ONE_TRIAL_EXAMPLES)
        return kinds[kind](np.random.RandomState(2016))
    rng, n = np.random.RandomState(2016), 4000
    age, stage, z = np.rint(rng.normal(66, 9, n)), rng.choice(3, n, p=[0.35, 0.4, 0.25]), rng.randint(2, size=n)
    older = (age - 66) / 10
    shares = scipy.special.softmax([-0.9 - 0.6 * older, 0.5 - 0.3 * stage, 0.5 * older + 0.2 * stage - 0.4], axis=0)
    stratum = (rng.uniform(size=n) > shares.cumsum(axis=0)[:-1]).sum(axis=0)
    log_odds = np.array([[1.4, 0.3, 0.0], [1.4, 1.1, 0.0]])[..., None] - 0.6 * older - 0.6 * stage
    risks = scipy.special.expit(log_odds)
    y = np.where(rng.uniform(size=n) < risks[z, stratum, np.arange(n)], 1.0, 0.0)
    s = np.array(SURROGATE)[z, stratum]
    y[rng.uniform(size=n) < scipy.special.expit(-1.6 + 0.6 * older - 1.2 * s)] = np.nan
    columns = {"z": z, "s": s, "y": y, "age": age, "stage": np.array(["I", "II", "III"])[stage]}
    read = Patients.from_frame(columns, trial=False, covariates="age + C(stage)")
    truth = np.average(risks[1, HELPED] - risks[0, HELPED], weights=shares[HELPED])
    return with_truth(read, f"True effects: always 0, helped {truth:.3f}, never 0")


@recorded
def example_effects(kind: str | None = None) -> TrialEffects:
    """Simulated hazard ratios for progression-free and overall survival. The notes give the true line.

    Args:
        kind: None for 24 trials with one line. "classes" for 49 in six drug classes, without their within-trial
            correlation: one class has no slope, and one has a single trial.

    >>> example_effects().outcome_scale, len(example_effects("classes").group_names)
    ('log_hazard_ratio', 6)
    """
    check_choice("kind", kind or "classes", ("classes",))
    groups = [name for name, size in _CLASSES.items() for _ in range(size)] if kind else None
    rng, n_trials, within = np.random.RandomState(2016), len(groups or range(24)), 0.6
    x = rng.normal(-0.35, 0.3, n_trials)
    y = np.where(np.array(groups, object) == _WITHOUT_SLOPE, 0, 0.6) * x + rng.normal(0, 0.04, n_trials)
    deaths = rng.uniform(250, 1200, n_trials)
    x_se, y_se = 2 / np.sqrt(1.4 * deaths), 2 / np.sqrt(deaths)
    first, second = rng.standard_normal((2, n_trials))
    slope = f"slope 0.6{f' (0 for {_WITHOUT_SLOPE})' * bool(kind)}"
    return TrialEffects(
        x + x_se * first,
        y + y_se * (within * first + np.sqrt(1 - within**2) * second),
        x_se,
        y_se,
        None if kind else within,
        [f"sim-{number:02}" for number in range(1, n_trials + 1)],
        surrogate_scale="log_hazard_ratio",
        outcome_scale="log_hazard_ratio",
        surrogate_name="progression-free survival",
        outcome_name="overall survival",
        notes=[f"Simulated data, not real trials. True line: intercept 0, {slope}, residual spread 0.04."],
        groups=groups,
    )


def _world(kind: str, rng: np.random.RandomState) -> tuple[Params, Float[np.ndarray, " trial"]]:
    """Draw the true parameters and arm sizes of 20 example trials whose surrogate is of the given kind."""
    check_choice("kind", kind, _KINDS)
    control, moved, worsened, prognosis = rng.uniform(size=(4, _N_TRIALS))
    control = 0.15 + 0.65 * control
    harmed = (0.3 + 0.2 * worsened if kind == "paradox" else 0.04 * worsened) * np.minimum(control, 1 - control)
    helped = harmed + 0.7 * moved * (1 - control - harmed)
    pi = np.stack([control - harmed, helped, 1 - control - helped, harmed], axis=1)
    shift = control - 0.475 + 0.8 * (prognosis - 0.5)
    delta = scipy.special.expit(scipy.special.logit(_KINDS[kind]) + shift[:, None, None])
    return Params(pi, delta), 100 * rng.randint(20, 41, _N_TRIALS)
