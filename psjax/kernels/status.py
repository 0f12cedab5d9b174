"""What a kernel says in place of an exception or a warning."""

import enum

import jax.numpy as jnp
from jaxtyping import Array, ArrayLike, Bool, Int


class Status(enum.IntEnum):
    """The `status` of a kernel's result. Where several apply it is the highest, which is the most serious.

    >>> Status(3).name, Status(3).message[:42]
    ('NOT_IDENTIFIED', 'Too few trials have both arms to identify ')
    """

    OK = 0
    DIVERGED = 1
    NOT_CONVERGED = 2
    NOT_IDENTIFIED = 3
    NO_MAXIMUM = 4
    INVALID_MODEL = 5
    INVALID_COUNTS = 6

    @property
    def message(self) -> str:
        """A sentence that gives the cause of this status, and what to try."""
        return _MESSAGES[self]


_MESSAGES = {
    Status.OK: "Nothing went wrong.",
    Status.DIVERGED: "Some draws diverged, so the chain may have missed part of the posterior. Raise warmup. With "
    "a prior concentration under 0.25, use 64-bit mode: in float32 the smallest shares overflow.",
    Status.NOT_CONVERGED: "The optimiser stopped short of a maximum, or the chain did not move. Raise starts or "
    "warmup, or use float64.",
    Status.NOT_IDENTIFIED: "Too few trials have both arms to identify the model, so a maximum is arbitrary and a "
    "posterior reflects the prior. Add trials, or assume more (monotone=True or exclusion=True).",
    Status.NO_MAXIMUM: "With random_effects=True or sigma > 0 there is no maximum-likelihood estimate. Use sample.",
    Status.INVALID_MODEL: "sigma or a number of the prior is out of range, or a traced sigma was put into a model "
    "with sigma = 0. Make the model with Model(sigma=...) inside the traced function.",
    Status.INVALID_COUNTS: "A count is negative or not finite, or a patient has a value that S or Y cannot take. If "
    "simulate made the data, its parameters were out of range.",
}


def worst(conditions: dict[Status, Bool[ArrayLike, ""]]) -> Int[Array, ""]:
    """The most serious of a kernel's status codes whose condition holds."""
    return jnp.stack([jnp.where(holds, int(status), 0) for status, holds in conditions.items()]).max().astype("int32")
