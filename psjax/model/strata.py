"""The four principal strata, and the observed groups they fall into."""

STRATA = ("always", "helped", "never", "harmed")
ALWAYS, HELPED, NEVER, HARMED = range(4)
CONTROL, TREATED = range(2)

SURROGATE = ((1, 0, 0, 1), (1, 1, 0, 0))
"""S(z) for each stratum, as `SURROGATE[z][stratum]`."""

UNMOVED = (ALWAYS, NEVER)
"""The strata whose surrogate does not depend on treatment."""


def compatible(z: int, s: int, n_strata: int = 4) -> tuple[int, ...]:
    """The strata that show S = s under Z = z: the paper's O(z, s)."""
    return tuple(u for u in range(n_strata) if SURROGATE[z][u] == s)
