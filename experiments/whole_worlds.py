"""Simulated trials with a whole surrogate. None is drawn from a model that psjax fits.

A design's trials are fixed: their effects on the surrogate are evenly spaced, and their prognoses are shuffled once.
"""

import dataclasses
import functools

import numpy as np
import pandas as pd

import psjax as ps

DESIGNS = {"12 trials of 1,000": (12, 1000), "60 centres of 20": (60, 20)}
HORIZON = 3.0


def spaced(n_trials, low, high, shuffled=False):
    values = np.linspace(low, high, n_trials)
    return np.random.default_rng(0).permutation(values) if shuffled else values


def layout(n_trials, size):
    return np.repeat(np.arange(n_trials), size), np.arange(n_trials * size) % 2


@dataclasses.dataclass(frozen=True)
class Marker:
    """A lognormal marker and a skewed score. A hidden factor raises both, and patients differ in their gain.

    The direct effect of a trial is `direct`, plus `dose` times its gain, plus an amount of its own.
    """

    slope: float
    direct: float = 0.0
    dose: float = 0.0
    direct_sd: float = 0.03
    at = None

    def frame(self, n_trials, size, rng):
        trial, z = layout(n_trials, size)
        hidden, gain = rng.normal(size=len(z)), spaced(n_trials, 0, 2)
        s = spaced(n_trials, -1, 1, True)[trial] + np.exp(0.4 * hidden + 0.4 * rng.normal(size=len(z)))
        s += z * gain[trial] * rng.gamma(4, 1 / 4, len(z))
        direct = self.direct + self.dose * gain + self.direct_sd * rng.normal(size=n_trials)
        y = (
            self.slope * s
            + 0.8 * hidden
            + rng.gamma(2, 0.5, len(z))
            + z * direct[trial]
            + rng.normal(size=n_trials)[trial]
        )
        return pd.DataFrame({"trial": trial, "z": z, "s": s, "y": y})

    def patients(self, n_trials, size, rng):
        frame = self.frame(n_trials, size, rng)
        return ps.Patients.from_frame(frame, surrogate=ps.Continuous("s"), outcome=ps.Continuous("y"))

    def line(self, n_trials):
        return {"direct": self.direct, "slope": self.slope}


@dataclasses.dataclass(frozen=True)
class IllnessDeath:
    """Progression and death, with a shared gamma frailty. Treatment changes the hazard of progression alone.

    Progression multiplies the hazard of death by `after_progression`. At 1 it is a prognostic but useless surrogate.
    """

    after_progression: float
    before_progression: float
    at = HORIZON

    def times(self, prognosis, log_ratio, rng):
        n = len(log_ratio)
        frailty = prognosis * rng.gamma(2, 1 / 2, n)
        progression = (rng.exponential(size=n) / (0.8 * frailty * np.exp(log_ratio))) ** (1 / 1.3)
        direct_death, later = rng.exponential(size=(2, n)) / (self.before_progression * frailty)
        death = np.where(direct_death < progression, direct_death, progression + later / self.after_progression)
        return np.minimum(progression, death), death

    def trials(self, n_trials):
        return np.exp(spaced(n_trials, -0.2, 0.2, True)), spaced(n_trials, 0.2, -1.8)

    def frame(self, n_trials, size, rng):
        (trial, z), (prognosis, log_ratio) = layout(n_trials, size), self.trials(n_trials)
        pfs, death = self.times(prognosis[trial], z * log_ratio[trial], rng)
        end = rng.uniform(2, 7, len(z))
        columns = {
            "pfs": np.minimum(pfs, end),
            "progressed": pfs <= end,
            "os": np.minimum(death, end),
            "died": death <= end,
        }
        return pd.DataFrame({"trial": trial, "z": z, **columns})

    def patients(self, n_trials, size, rng):
        times = {"surrogate": ps.Survival("pfs", event="progressed"), "outcome": ps.Survival("os", event="died")}
        return ps.Patients.from_frame(self.frame(n_trials, size, rng), **times)

    @functools.cache  # noqa: B019
    def line(self, n_trials):
        """The least-squares line through the trials' true differences in restricted means."""
        if self.after_progression == 1:
            return {"direct": 0.0, "slope": 0.0}
        effects = []
        for trial, (prognosis, log_ratio) in enumerate(zip(*self.trials(n_trials), strict=True)):
            arms = (
                self.times(prognosis, np.full(400_000, z * log_ratio), np.random.default_rng(trial)) for z in (0, 1)
            )
            control, treated = (np.minimum(times, HORIZON).mean(axis=1) for times in arms)
            effects.append(treated - control)
        slope, direct = np.polyfit(*np.transpose(effects), 1)
        return {"direct": direct, "slope": slope}


WORLDS = {
    "Marker, valid": Marker(0.5),
    "Marker, useless": Marker(0.0),
    "Marker, with a direct effect": Marker(0.5, direct=0.4),
    "Marker, useless, with direct effects that follow the dose": Marker(0.0, dose=0.5),
    "Progression, valid": IllnessDeath(8.0, 0.08),
    "Progression, useless": IllnessDeath(1.0, 0.3),
}
