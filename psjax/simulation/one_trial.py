"""Example trials for a principal stratum estimand: one with an intercurrent event, and one with deaths."""

import numpy as np
import scipy.special

from psjax.data.cohort import records_of
from psjax.data.patients import Patients, patients_of
from psjax.reading.endpoints.continuous import Continuous


def with_truth(read: Patients, truth: str) -> Patients:
    """Simulated patients whose first note says that they are simulated, and gives the truth in place of the coding."""
    notes = [f"Simulated data, not real patients. {truth}.", *read.notes[1:]]
    return patients_of(records_of(read), read.labels, notes, read.design, read.endpoint, truncated=read.truncated)


def intercurrent(rng: np.random.RandomState) -> Patients:
    """A trial of a drug for diabetes that makes more patients discontinue, and works only in those who do not."""
    n = 1500
    age, baseline, z = np.rint(rng.normal(58, 10, n)), rng.normal(8.3, 0.9, n).round(1), rng.randint(2, size=n)
    frailty, chance = 0.5 * (age - 58) / 10 + 0.6 * (baseline - 8.3), rng.uniform(size=n)
    stops = np.array([chance < scipy.special.expit(frailty + shift) for shift in (-2.0, -1.1)])
    s = stops[z, np.arange(n)]
    change = -0.3 * (baseline - 8.3) + 0.015 * (age - 58) + 0.4 * s - 0.6 * z * ~s + rng.normal(0, 0.8, n)
    columns = {"z": z, "s": 1 * s, "hba1c_change": change.round(1), "age": age, "baseline": baseline}
    outcome = Continuous("hba1c_change", better="lower")
    return with_truth(
        Patients.from_frame(columns, trial=False, outcome=outcome, covariates="age + baseline"),
        "True effect: never -0.6",
    )


def survivors(rng: np.random.RandomState) -> Patients:
    """A trial of a treatment that saves frail patients, whose poor quality of life then hides its benefit."""
    n = 2000
    age, baseline, z = np.rint(rng.normal(68, 9, n)), np.rint(rng.normal(55, 12, n)), rng.randint(2, size=n)
    fitness, chance = 0.07 * (baseline - 55) - 0.06 * (age - 68), rng.uniform(size=n)
    alive = chance < scipy.special.expit(fitness + 0.5 + 0.9 * z)
    quality = np.rint(55 + 0.8 * (baseline - 55) - 0.5 * (age - 68) + 3 * z + rng.normal(0, 8, n))
    columns = {"z": z, "s": 1 * alive, "quality": np.where(alive, quality, np.nan), "age": age, "baseline": baseline}
    read = Patients.from_frame(
        columns, trial=False, outcome=Continuous("quality"), covariates="age + baseline", truncated=True
    )
    return with_truth(read, "True effect: always 3")


ONE_TRIAL_EXAMPLES = {"intercurrent": intercurrent, "survivors": survivors}
