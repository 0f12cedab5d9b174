"""Rank-normalised split R-hat and the bulk and tail effective sample sizes, for any number of quantities at once.

These are the diagnostics of Vehtari, Gelman, Simpson, Carpenter and Buerkner (2021), Bayesian
Analysis 16, 667-718, and are tested against ArviZ's. ArviZ takes one quantity at a time, which
would cost far more than the sampling in a simulation study.
"""

import functools
from typing import Any

import numpy as np
import scipy.fft
import scipy.special
import xarray as xr
from jaxtyping import Float, Int

MAX_R_HAT = 1.01
MIN_ESS = 400

# xarray imports Dask, if it is installed, for its first dataset. SciPy's FFT looks for Dask on every call, and
# fails on a module that another thread has half imported. So that first dataset is made before any thread starts.
xr.Dataset({"value": ("row", np.zeros(1))}, {"row": np.arange(1)}).mean()


def diagnose(
    draws: Float[np.ndarray, "*quantity chain draw"],
) -> tuple[Float[np.ndarray, "*quantity"], Float[np.ndarray, "*quantity"]]:
    """The bulk effective sample size and R-hat. A constant has all its draws, and an R-hat of 1."""
    *shape, chains, length = draws.shape
    half = length // 2
    whole = draws.reshape(-1, chains, length)
    split = np.stack([whole[..., :half], whole[..., length - half :]], axis=2).reshape(len(whole), -1)
    order = _flat_order(split)
    ordered = split.ravel()[order].reshape(split.shape)
    with np.errstate(invalid="ignore"):
        median = (ordered[:, (split.shape[1] - 1) // 2] + ordered[:, split.shape[1] // 2]) / 2
        distances = np.abs(ordered - median[:, None])
    outward = _flat_order(distances, "stable")  # they fall and then rise, so this only merges two runs
    scores = _normal_scores(ordered.ravel(), order, split.shape[1])
    folded = _normal_scores(distances.ravel()[outward], order[outward], split.shape[1])
    scores, folded = (values.reshape(len(whole), 2 * chains, half) for values in (scores, folded))
    with np.errstate(divide="ignore", invalid="ignore"):
        ess, r_hat = _effective_size(scores), np.fmax(_r_hat(scores), _r_hat(folded))
    constant, broken = ordered[:, 0] == ordered[:, -1], ~np.isfinite(whole).all(axis=(1, 2))
    ess, r_hat = np.where(constant, chains * length, ess), np.where(constant, 1, r_hat)
    return np.where(broken, 0, ess).reshape(shape), np.where(broken, np.inf, r_hat).reshape(shape)


def tail_size(draws: Float[np.ndarray, "*quantity chain draw"]) -> Float[np.ndarray, "*quantity"]:
    """The tail effective sample size: the lesser of those of the 5% and 95% quantiles. A constant has all its draws."""
    *shape, chains, length = draws.shape
    half = length // 2
    whole = draws.reshape(-1, chains, length)
    split = np.concatenate([whole[..., :half], whole[..., length - half :]], axis=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        below = split <= np.quantile(whole, [0.05, 0.95], axis=(1, 2))[..., None, None]
        sizes = _effective_size(below.reshape(-1, 2 * chains, half).astype(np.float32)).reshape(2, -1)
    sizes = np.where(below.all(axis=(2, 3)) | ~below.any(axis=(2, 3)), chains * length, sizes).min(axis=0)
    return np.where(np.isfinite(whole).all(axis=(1, 2)), sizes, 0).reshape(shape)


@functools.lru_cache(maxsize=8)
def _score_table(size: int) -> Float[np.ndarray, " half_rank"]:
    return scipy.special.ndtri((np.arange(2 * size - 1) / 2 + 5 / 8) / (size + 1 / 4)).astype(np.float32)


def _flat_order(values: Float[np.ndarray, "quantity draw"], kind: Any = None) -> Int[np.ndarray, " place"]:
    """The indices that sort each row of an array, counted along the flattened array."""
    return (np.argsort(values, axis=1, kind=kind) + values.shape[1] * np.arange(len(values))[:, None]).ravel()


def _normal_scores(ordered: Float[np.ndarray, " place"], order: Int[np.ndarray, " place"], size: int) -> np.ndarray:
    """Replaces each draw by the normal quantile of its rank within its quantity. Ties share their mean rank.

    `ordered` holds each quantity's `size` draws, sorted, one quantity after another. `order` says where each came from.
    """
    table, tied = _score_table(size), ordered[1:] == ordered[:-1]
    tied[size - 1 :: size] = False
    by_rank = np.tile(table[::2], len(ordered) // size)
    first, last = np.flatnonzero(np.diff(tied, prepend=False, append=False)).reshape(-1, 2).T
    members = np.flatnonzero(np.append(tied, False) | np.append(False, tied))
    by_rank[members] = table[first % size + last % size].repeat(last - first + 1)
    scores = np.empty_like(by_rank)
    scores[order] = by_rank
    return scores


def _r_hat(scores: Float[np.ndarray, "quantity chain draw"]) -> Float[np.ndarray, " quantity"]:
    length = scores.shape[-1]
    within, between = scores.var(axis=-1, ddof=1).mean(axis=-1), scores.mean(axis=-1).var(axis=-1, ddof=1)
    return np.sqrt((length - 1) / length + (between / within).astype(float))


def _effective_size(scores: Float[np.ndarray, "quantity chain draw"]) -> Float[np.ndarray, " quantity"]:
    """The effective sample size of some chains, by Geyer's initial monotone sequence of paired autocorrelations."""
    _, chains, length = scores.shape
    means, padded = scores.mean(axis=-1, keepdims=True), scipy.fft.next_fast_len(2 * length, real=True)
    spectrum = scipy.fft.rfft(scores - means, padded)
    power = (spectrum.real**2 + spectrum.imag**2).mean(axis=1)
    covariance = scipy.fft.irfft(power, padded)[:, :length].astype(float) / length
    variance = covariance[:, :1] + means.var(axis=1, ddof=1)
    correlation = 1 - (covariance[:, :1] * length / (length - 1) - covariance) / variance
    correlation[:, 0] = 1
    n_pairs = max((length - 1) // 2, 1)
    even = correlation[:, : 2 * n_pairs : 2]
    pairs = even + correlation[:, 1 : 2 * n_pairs : 2]
    used = np.logical_and.accumulate(pairs > 0, axis=1)
    used[:, -1] = False
    following = np.take_along_axis(even, used.sum(axis=1, keepdims=True), axis=1)[:, 0]
    time = 2 * (np.minimum.accumulate(pairs, axis=1) * used).sum(axis=1) - 1 + np.maximum(following, 0)
    return chains * length / np.maximum(time, 1 / np.log10(chains * length))
