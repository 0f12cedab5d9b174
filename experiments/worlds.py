"""Simulated sets of trials whose truth is known. They are drawn by hand, and from none of psjax's priors."""

import zlib
from typing import NamedTuple

import numpy as np
from scipy.special import expit, logit

import psjax as ps

# P(Y = 1) under control and treatment in always, helped, never and harmed, in a trial of middling prognosis.
OUTCOMES = {
    "valid": [[0.80, 0.30, 0.25, 0.70], [0.80, 0.75, 0.25, 0.30]],
    "useless": [[0.80, 0.50, 0.25, 0.55], [0.80, 0.50, 0.25, 0.55]],
    "direct": [[0.70, 0.30, 0.25, 0.65], [0.80, 0.75, 0.35, 0.35]],
    "paradox": [[0.80, 0.40, 0.25, 0.85], [0.80, 0.55, 0.25, 0.20]],
}


class World(NamedTuple):
    """`prognosis` is a standard deviation of the log-odds. `flaw` names a way in which the model is broken."""

    kind: str
    trials: int
    size: int
    prognosis: float = 0.4
    moves_little: bool = False
    flaw: str = ""

    def __str__(self):
        extras = [
            *["no spread in prognosis"] * (not self.prognosis),
            *["S moves little"] * self.moves_little,
            *[self.flaw] * bool(self.flaw),
        ]
        return ", ".join([self.kind, f"{self.trials} of {self.size:,}", *extras])


def shares(world, rng, shape):
    """Control rates run from 20% to 70%. Treatment then moves a part of those without S = 1, and of those with it."""
    control = rng.uniform(0.2, 0.7, shape)
    if world.kind == "paradox":
        harmed = rng.uniform(0.25, 0.55, shape) * np.minimum(control, 1 - control)
        helped = harmed + rng.uniform(0.05, 0.45, shape) * (1 - control - harmed)
    else:
        harmed = rng.uniform(0, 0.06, shape) * control
        helped = rng.uniform(*((0.03, 0.15) if world.moves_little else (0.05, 0.6)), shape) * (1 - control)
    return np.stack([control - harmed, helped, 1 - control - helped, harmed], axis=-1)


def first_trial(helped):
    return np.arange(helped.shape[-1]) == 0


def in_stratum(stratum, values):
    return values[..., None] * (np.arange(4) == stratum)


def second_class(helped, rng):
    """Whether each trial's drug is of a second class, which is more likely the more it moves S."""
    return rng.random(helped.shape) < expit(10 * (helped - 0.18))


def everywhere(effect):
    """A direct effect that is the same in every stratum."""
    return lambda helped, rng: effect(helped, rng)[..., None]


# What each flaw adds to the log-odds of the treated, by trial and stratum, given the trials' shares of `helped`.
# Those shares average 0.18, and run from about 0.02 to 0.45.
DIRECT_EFFECTS = {
    "heavy tails": everywhere(lambda helped, rng: 0.1 * rng.standard_t(3, helped.shape)),
    "one outlier": everywhere(lambda helped, rng: 1.2 * first_trial(helped)),
    "one harmful outlier": everywhere(lambda helped, rng: -1.2 * first_trial(helped)),
    "tied": everywhere(lambda helped, rng: 2 * helped),
    "weakly tied": everywhere(lambda helped, rng: helped),
    "strongly tied": everywhere(lambda helped, rng: 4 * helped),
    "tied about zero": everywhere(lambda helped, rng: 2 * (helped - 0.18)),
    "curved": everywhere(lambda helped, rng: 7 * helped**2),
    "two classes": everywhere(lambda helped, rng: 0.5 * second_class(helped, rng)),
    "direct in never": lambda helped, rng: in_stratum(2, np.full(helped.shape, -0.5)),
    "tied in never": lambda helped, rng: in_stratum(2, 2 * helped),
    "tied harm in never": lambda helped, rng: in_stratum(2, -2 * helped),
    "tied in always": lambda helped, rng: in_stratum(0, 2 * helped),
}


def outcomes(world, pi, rng):
    shape, control, helped = pi.shape[:-1], pi[..., 0] + pi[..., 3], pi[..., 1]
    noise = rng.standard_t(3, shape) / np.sqrt(3) if world.flaw == "heavy tails" else rng.uniform(-1, 1, shape) * 3**0.5
    prognosis = world.prognosis * (0.6 * (control - 0.45) / 0.144 + 0.8 * noise)  # partly tied to the control rate
    if world.flaw == "sicker patients":  # got the stronger treatments
        prognosis -= 3 * (helped - 0.18)
    log_odds = logit(OUTCOMES[world.kind]) + prognosis[..., None, None]
    if world.kind != "useless":  # the surrogate is worth more with some treatments than with others
        log_odds[..., 1, 1] += rng.uniform(-0.2, 0.2, shape)
    if world.flaw in DIRECT_EFFECTS:
        log_odds[..., 1, :] += DIRECT_EFFECTS[world.flaw](helped, rng)
    return expit(log_odds)


def simulate(world, replicates, seed):
    """Tables of counts, and the true effect in all the patients of each stratum. Sizes vary by half either way."""
    rng = np.random.default_rng([seed, zlib.crc32(str(world).encode())])
    shape = (replicates, world.trials)
    pi, arms = shares(world, rng, shape), np.rint(rng.uniform(0.5, 1.5, shape) * world.size / 2).astype(int)
    params = ps.Params(pi, outcomes(world, pi, rng))
    cells = ps.cell_probabilities(params)
    counts = rng.multinomial(arms[..., None], cells.reshape(*shape, 2, 4)).reshape(cells.shape)
    return counts.astype(float), np.average(params.ace, axis=1, weights=arms[..., None] * pi)
