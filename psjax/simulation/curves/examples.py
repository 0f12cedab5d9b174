"""Simulated example trials with a whole surrogate, through which treatment has all of its effect."""

from collections.abc import Callable
from typing import Any

import numpy as np

from psjax.data.cohort import records_of
from psjax.data.patients import Patients, patients_of
from psjax.reading.endpoints.continuous import Continuous
from psjax.reading.endpoints.survival import Survival

_N_TRIALS = 20


def _assigned(rng: np.random.RandomState, fewest: int, most: int) -> tuple[np.ndarray, np.ndarray]:
    trial = np.arange(_N_TRIALS).repeat(10 * rng.randint(fewest // 10, most // 10 + 1, _N_TRIALS))
    return trial, np.arange(len(trial)) % 2


def _read(trial: np.ndarray, columns: dict[str, np.ndarray], truth: str, **variables: Any) -> Patients:
    labels = np.array([f"sim-{number + 1:02}" for number in range(_N_TRIALS)])
    read = Patients.from_frame({"trial": labels[trial], **columns}, **variables)
    notes = [f"Simulated data, not real patients. {truth}"]
    return patients_of(records_of(read), read.labels, notes, None, read.endpoint, read.surrogate)


def _marker(rng: np.random.RandomState) -> Patients:
    trial, z = _assigned(rng, 400, 1200)
    lifestyle, lowered = rng.normal(size=len(z)), rng.uniform(0, 0.45, _N_TRIALS)
    ldl = np.exp(rng.normal(1.25, 0.1, _N_TRIALS)[trial] + 0.15 * lifestyle + 0.15 * rng.normal(size=len(z)))
    ldl *= 1 - z * lowered[trial] * rng.uniform(0.5, 1.5, len(z))
    plaque = 6 * (ldl - 3) + 3 * lifestyle + rng.normal(0, 3, _N_TRIALS)[trial] + rng.normal(0, 10, len(z))
    truth = "The true curve has a direct effect of 0 and a slope of 6. Lifestyle confounds the slope within trials."
    variables = {"surrogate": Continuous("ldl", better="lower"), "outcome": Continuous("plaque", better="lower")}
    return _read(trial, {"z": z, "ldl": ldl.round(2), "plaque": plaque.round(1)}, truth, **variables)


def _progression(rng: np.random.RandomState) -> Patients:
    trial, z = _assigned(rng, 400, 1200)
    frailty = np.exp(rng.normal(0, 0.1, _N_TRIALS))[trial] * rng.gamma(3, 1 / 3, len(z))
    hazard_ratio = np.exp(rng.uniform(-1.1, 0.15, _N_TRIALS))[trial] ** z
    progression, other_death, after = rng.exponential(size=(3, len(z))) / (frailty * [[0.12], [0.01], [0.09]])
    progression /= hazard_ratio
    death = np.where(other_death < progression, other_death, progression + after)
    first, end = np.minimum(progression, death), rng.uniform(24, 60, len(z))
    columns = {"z": z, "progressed": first <= end, "died": death <= end}
    columns |= {name: np.ceil(100 * np.minimum(time, end)) / 100 for name, time in (("pfs", first), ("os", death))}
    variables = {"surrogate": Survival("pfs", event="progressed"), "outcome": Survival("os", event="died")}
    return _read(trial, columns, "Treatment does nothing but delay progression. Times are in months.", **variables)


WHOLE_EXAMPLES: dict[str, Callable[[np.random.RandomState], Patients]] = {
    "progression": _progression,
    "marker": _marker,
}
