"""`TrialEffects`: each trial's estimated effects on the surrogate and on the endpoint."""

import dataclasses
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int
from numpy.typing import ArrayLike

from psjax.core.display import Block, Result, interval, listing, number
from psjax.core.errors import DataError, DataWarning, check_choice, check_type, warn
from psjax.data import limits
from psjax.data.controls import checked_controls, covariances
from psjax.data.notes import as_warning
from psjax.data.quoting import quoted, quoted_list
from psjax.data.trials import as_labels

ROLES = ("surrogate", "outcome")
RATIOS = ("ratio", "hazard_ratio", "odds_ratio", "risk_ratio")
SCALES = ("difference", *(f"log_{name}" for name in RATIOS))
WIDEST = (-0.95, 0.95)
"""The range of a within-trial correlation of which nothing is known."""
Z = 1.959963984540054
ByTrial = Float[np.ndarray, " trial"]
NOUNS = {"surrogate": "the surrogate", "outcome": "the endpoint"}
_LARGEST = 1e100  # so that a square, and a product of two, can be held


class Axis(NamedTuple):
    """The surrogate or the endpoint: its name, the scale of treatment effects on it, and which way is better."""

    role: str
    name: str | None
    scale: str
    better: str

    @property
    def is_ratio(self) -> bool:
        """Whether the treatment effects are log ratios, rather than differences."""
        return self.scale != "difference"

    @property
    def sign(self) -> int:
        """The sign of a beneficial treatment effect: 1 if higher is better, and otherwise -1."""
        return 1 if self.better == "higher" else -1

    @property
    def noun(self) -> str:
        """The variable's name for a sentence, by default "the surrogate" or "the endpoint"."""
        return self.name or NOUNS[self.role]

    @property
    def measure(self) -> str:
        """The name of the effect measure as it is displayed, such as "hazard ratio"."""
        return self.scale.removeprefix("log_").replace("_", " ")

    def shown(self, values: Any) -> Any:
        """Treatment effects on the scale of display: log ratios are exponentiated, and differences unchanged."""
        with np.errstate(over="ignore"):
            return np.exp(values) if self.is_ratio else values

    def describe(self) -> str:
        """A sentence that names the effect measure and the direction of benefit, to print above results."""
        side = f"{'over' if self.sign > 0 else 'under'} {int(self.is_ratio)}"
        return f"Effects on {self.noun} are {self.measure}s, and one {side} is taken to be a benefit."


@dataclasses.dataclass(frozen=True, init=False, repr=False, eq=False)
class TrialEffects(Result):
    """Each trial's estimated effects of treatment, for `trial_level`. Ratios are held as their logs.

    Args:
        surrogate, outcome: The estimates. Two comparisons with one control arm are not independent, and need
            `control_id`.
        surrogate_se, outcome_se: Their standard errors, for each trial or one for all.
        correlation: The estimates' within-trial correlation, for each trial or one for all. None or NaN if unknown.
        labels: A name for each trial. By default "1", "2", ...
        correlation_range: Where an unknown correlation lies. Trials that lack one are taken to share it.
        surrogate_scale, outcome_scale: "difference", "log_hazard_ratio", "log_odds_ratio", "log_risk_ratio" or
            "log_ratio". Logs are shown as ratios. By default "difference", with a warning if they look like ratios.
        surrogate_better, outcome_better: "higher" or "lower". By default "lower" for a ratio, and otherwise "higher".
        surrogate_name, outcome_name: What to call them in text and figures.
        notes: Statements about the data, to print with every result.
        checked: Whether the scales are known to be right, so that logs near 1 are not taken for ratios.
        patients: The number of patients in each trial, if the conventional regression is to be weighted by size.
        control_id: For each comparison, a name for its control arm, if some of them share one.
        control_covariance: With `control_id`, the control arm's part of each comparison's 2 by 2 covariance. That is
            the covariance between any two comparisons that share the arm, so it must be the same for them.

    >>> effects = TrialEffects(surrogate=[0.1, 0.0], outcome=[0.04, -0.01], surrogate_se=0.03, outcome_se=0.02)
    >>> effects.unknown.tolist()
    [True, True]
    """

    surrogate: ByTrial
    outcome: ByTrial
    surrogate_se: ByTrial
    outcome_se: ByTrial
    correlation: ByTrial
    labels: tuple[str, ...]
    correlation_range: tuple[float, float]
    surrogate_scale: str
    outcome_scale: str
    surrogate_better: str | None
    outcome_better: str | None
    surrogate_name: str | None
    outcome_name: str | None
    notes: tuple[str, ...]
    checked: bool
    patients: ByTrial | None
    control_id: tuple[str, ...] | None
    control_covariance: Float[np.ndarray, "trial 2 2"] | None

    def __init__(
        self,
        surrogate: ArrayLike,
        outcome: ArrayLike,
        surrogate_se: ArrayLike,
        outcome_se: ArrayLike,
        correlation: ArrayLike | None = None,
        labels: Iterable[object] | None = None,
        *,
        correlation_range: Sequence[float] = WIDEST,
        surrogate_scale: str | None = None,
        outcome_scale: str | None = None,
        surrogate_better: str | None = None,
        outcome_better: str | None = None,
        surrogate_name: str | None = None,
        outcome_name: str | None = None,
        notes: Iterable[str] = (),
        checked: bool = False,
        patients: ArrayLike | None = None,
        control_id: Iterable[object] | None = None,
        control_covariance: ArrayLike | None = None,
    ) -> None:
        arguments = dict(locals())
        estimates = _as_numbers("surrogate", surrogate)
        if estimates.ndim != 1 or not len(estimates):
            raise DataError(f"surrogate has the shape {estimates.shape}. Pass a list with one estimate for each trial.")
        limits.check_trial_count(len(estimates))
        names = as_labels(labels, len(estimates))
        fields: dict[str, Any] = {"labels": names, "correlation_range": as_range(correlation_range)}
        all_notes = [notes] if isinstance(notes, str) else list(map(str, notes))
        for role in ROLES:
            fields[role] = _column(role, arguments[role], names, -_LARGEST, _LARGEST, "a finite estimate")
            error = f"{role}_se"
            fields[error] = _column(error, arguments[error], names, 1 / _LARGEST, _LARGEST, "a standard error above 0")
            fields |= _axis_fields(role, arguments)
            doubt = f"The effects on {NOUNS[role]} are all positive and near 1, as ratios would be."
            certain = checked or arguments[f"{role}_scale"] == "difference" or any(doubt in note for note in all_notes)
            if not certain and look_like_ratios(fields[role]):
                all_notes.append(as_warning(doubt))
                remedy = 'If they are ratios, pass their logs, with a scale such as "log_ratio", or use read_effects.'
                warn(f"{doubt} {remedy}", DataWarning)
        within = np.nan if correlation is None else correlation
        fields["correlation"] = _column("correlation", within, names, -1, 1, "a correlation from -1 to 1")
        wanted = "a number of patients above 0"
        fields["patients"] = None if patients is None else _column("patients", patients, names, 1e-9, _LARGEST, wanted)
        fields["control_id"], fields["control_covariance"] = checked_controls(control_id, control_covariance, fields)
        vars(self).update(fields, notes=tuple(all_notes), checked=bool(checked))
        self.__post_init__()

    def __len__(self) -> int:
        return len(self.labels)

    @property
    def unknown(self) -> Bool[np.ndarray, " trial"]:
        """A mask of the trials in which the correlation of the two effect estimates is unknown."""
        return np.isnan(self.correlation)

    @property
    def controls(self) -> Int[np.ndarray, " trial"]:
        """The number of each comparison's control arm, counted from 0. Comparisons that share one have the same."""
        return pd.factorize(np.array(self.control_id or self.labels, object))[0]

    def covariance(self) -> Float[np.ndarray, "estimate estimate"]:
        """The covariance matrix of all the estimates: for each comparison in turn, the surrogate's and the endpoint's.

        It is the `V` of metafor's `rma.mv`. An unknown correlation gives NaN.
        """
        blocks, each = np.zeros((len(self), len(self), 2, 2)), np.arange(len(self))
        if self.control_covariance is not None:
            blocks += np.equal.outer(self.controls, self.controls)[..., None, None] * self.control_covariance
        blocks[each, each] = covariances(self.surrogate_se, self.outcome_se, self.correlation)
        return blocks.swapaxes(1, 2).reshape(2 * len(self), -1)

    @property
    def axes(self) -> tuple[Axis, Axis]:
        """The `name`, `scale` and `better` of the surrogate, and of the endpoint."""
        return self._axis("surrogate"), self._axis("outcome")

    def _axis(self, role: str) -> Axis:
        name, scale, better = (getattr(self, f"{role}_{part}") for part in Axis._fields[1:])
        return Axis(role, name, scale, better or ("higher" if scale == "difference" else "lower"))

    def to_frame(self) -> pd.DataFrame:
        """The effects as one row a trial: trial, surrogate, surrogate_se, outcome, outcome_se and correlation.

        For a ratio the names begin with log_, so that `read_effects` knows the table again. If comparisons share a
        control arm, there is also its `control_id`.
        """
        columns: dict[str, Any] = {"trial": self.labels}
        for axis in self.axes:
            for name in (axis.role, f"{axis.role}_se"):
                columns["log_" * axis.is_ratio + name] = getattr(self, name)
        columns["correlation"] = self.correlation
        return pd.DataFrame(columns | ({"control_id": self.control_id} if self.control_id else {}))

    def outline(self) -> dict[str, Any]:
        """The arguments that rebuild these `TrialEffects`, as plain values. An unknown correlation is None."""
        values = {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}
        values |= {name: array.tolist() for name, array in values.items() if isinstance(array, np.ndarray)}
        return values | {"correlation": [None if np.isnan(rho) else rho for rho in values["correlation"]]}

    def describe(self) -> list[str]:
        """Sentences to print above results: the number of trials, the effect measures and the data's notes."""
        size = f"{len(self):,} trial{'s' * (len(self) != 1)}, by their estimated effects."
        if self.control_id:
            n_trials = len(set(self.control_id))
            size = (
                f"{len(self):,} comparisons in {n_trials:,} trial{'s' * (n_trials != 1)}, by their estimated effects."
            )
        return [size, *(axis.describe() for axis in self.axes), *self.notes]

    def _blocks(self) -> list[Block]:
        cells = {
            NOUNS[axis.role].removeprefix("the "): [interval(*row) for row in shown_intervals(self, axis).to_numpy()]
            for axis in self.axes
        }
        cells["correlation"] = ["unknown" if np.isnan(rho) else number(rho, 2) for rho in self.correlation]
        return [
            *self.describe(),
            "Each trial's effects with 95% intervals, and the correlation of the two estimates:",
            pd.DataFrame(cells, pd.Index(self.labels, name="trial")),
        ]


def shown_intervals(effects: TrialEffects, axis: Axis) -> pd.DataFrame:
    """Each trial's effect `estimate` with its 95% `lower` and `upper` confidence limits; ratios are not logged."""
    ends = getattr(effects, axis.role)[:, None] + np.outer(getattr(effects, f"{axis.role}_se"), [0, -Z, Z])
    return pd.DataFrame(axis.shown(ends), columns=["estimate", "lower", "upper"])


def look_like_ratios(estimates: ByTrial) -> bool:
    """Whether effect estimates look like unlogged ratios: three or more, all positive, with a median near 1."""
    return bool(len(estimates) > 2 and (estimates > 0).all() and 0.55 <= np.median(estimates) <= 1.6)


def as_range(given: Any) -> tuple[float, float]:
    """The range given for a correlation as (low, high), or an error unless -1 <= low < high <= 1."""
    try:
        low, high = map(float, given)
    except (TypeError, ValueError):
        low = high = np.nan
    if not -1 <= low < high <= 1:
        raise DataError(
            f"The range of the correlation is {given!r}. Pass its lowest and highest value, from -1 to 1, such as "
            "0 and 0.8. For one value, pass it as the correlation."
        )
    return low, high


def check_effects(effects: object) -> None:
    """Raise an error unless the argument is a `TrialEffects`."""
    remedy = "Make it with TrialEffects or read_effects, or from Trials or Patients with trial_effects(data)."
    check_type("effects", effects, TrialEffects, remedy)


def _axis_fields(role: str, arguments: dict[str, Any]) -> dict[str, str | None]:
    scale, better, name = (arguments[f"{role}_{part}"] for part in ("scale", "better", "name"))
    if isinstance(scale, str) and scale in RATIOS:
        raise DataError(
            f'{role}_scale is "{scale}", but TrialEffects holds logs. Pass the logs of the ratios with "log_{scale}", '
            "or use read_effects, which takes the ratios."
        )
    check_choice(f"{role}_scale", scale := "difference" if scale is None else scale, SCALES)
    if better is not None:
        check_choice(f"{role}_better", better, ("higher", "lower"))
    return {f"{role}_scale": scale, f"{role}_better": better, f"{role}_name": None if name is None else str(name)}


def _as_numbers(name: str, given: ArrayLike) -> Float[np.ndarray, "..."]:
    try:
        if np.iscomplexobj(given) or np.ma.is_masked(given):
            raise TypeError("complex or masked values")
        return np.array(given, dtype=np.float64)
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(
            f"{name} must be numbers ({error}). For a table, or cells such as {quoted('0.78 (0.65-0.94)')}, use "
            "read_effects."
        ) from None


def _column(name: str, given: ArrayLike, labels: Sequence[str], low: float, high: float, wanted: str) -> ByTrial:
    values = _as_numbers(name, given)
    if values.shape != (len(labels),) and (values.ndim or name in ROLES):
        pair = name == "correlation" and values.shape == (2,)
        remedy = "For a range, pass correlation_range=" if pair else "Pass one value for each trial"
        raise DataError(f"{name} has the shape {values.shape}, and there are {len(labels)} trials. {remedy}.")
    values = np.broadcast_to(values, len(labels)) + 0.0
    bad = ~((low <= values) & (values <= high)) & ~(np.isnan(values) & (name == "correlation"))
    if bad.any():
        trials = quoted_list(np.array(labels)[bad], 3)
        raise DataError(
            f"{name} is {listing(map('{:g}'.format, values[bad]), 3)} in trial {trials}. Pass {wanted}, or leave the "
            "trial out."
        )
    return values
