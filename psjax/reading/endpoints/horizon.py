"""The default horizon of a restricted mean time, for patients whose surrogate is whole."""

import dataclasses
import math
from typing import Any

import numpy as np

from psjax.data.cohort import Records
from psjax.model.families.survival import Curves

_EVENTS = 0.75  # the share of the events that have happened by the horizon
_FOLLOWED = 0.9  # the share of the patients whose trial must be followed until then in both arms


def with_default_times(rows: Records, surrogate: Any, endpoint: Any) -> tuple[Any, Any]:
    """Both families, with any time summarised by its restricted mean. Two times share the endpoint's horizon."""
    shared = None
    if endpoint and endpoint.timed:
        endpoint = endpoint if endpoint.chosen else _restricted(endpoint, _horizon(rows.known(), endpoint))
        shared = endpoint.at
    if surrogate.timed:
        alone = shared is None or shared > surrogate.end
        surrogate = _restricted(surrogate, _horizon(rows.of("surrogate").known(), surrogate) if alone else shared)
    return surrogate, endpoint


def _restricted(family: Curves, horizon: Any) -> Curves:
    return dataclasses.replace(family, at=horizon, scale="rmst")


def _horizon(rows: Records, family: Curves) -> float:
    """The time by which most events had happened, or sooner if many trials end before then, to two digits."""
    time = rows.amounts[:, 0]
    events = (rows.y == 1) & (time > 0)
    last_seen, last_censored = np.full((2, rows.trial.max() + 1, 2), -np.inf)
    np.maximum.at(last_seen, (rows.trial, rows.z), time)
    np.maximum.at(last_censored, (rows.trial, rows.z), np.where(rows.y == 0, time, -np.inf))
    # An arm whose last patient had an event has a curve that is known for ever.
    ends = np.where((last_censored == last_seen) & (last_seen > 0), last_seen, family.end).min(axis=1)
    candidates = [family.end, _quantile(ends[rows.trial], rows.weight, 1 - _FOLLOWED)]
    candidates += [_quantile(time[events], rows.weight[events], _EVENTS)] if events.any() else []
    horizon = min(candidates)
    step = 10.0 ** (math.floor(math.log10(horizon)) - 1)
    return float(f"{math.floor(horizon / step + 1e-9) * step:.2g}")


def _quantile(values: np.ndarray, weights: np.ndarray, share: float) -> float:
    return float(np.quantile(values, share, weights=weights, method="inverted_cdf"))
