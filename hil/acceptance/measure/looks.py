"""Sums of readings over sets of places and windows of time, and the statistics of many of them."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.special import chdtri

from hil.acceptance.measure.estimate import Floats, Integers

FALSE_ALARM = 1e-3  # that noise makes any look of one quantity stand out
MISS_SIGMAS = 3.0  # noise lowers a reading by more about once in 1000
_UNLUCKY = 0.15  # how often noise may exceed `largest_noise`


def time_windows(groups: int, shortest: int) -> list[tuple[Integers, Integers]]:
    """For each length, the whole capture first: the first rows, and the rows after the last."""
    found = [(np.array([0]), np.array([groups]))]
    for length in [2**power for power in reversed(range(groups.bit_length()))]:
        if shortest <= length < groups:
            first = np.append(np.arange(0, groups - length, max(length // 2, 1)), groups - length)
            found.append((first, first + length))
    return found


def window_sums(
    cells: Floats, parity: Integers, pooled: bool, windows: list[tuple[Integers, Integers]]
) -> Iterator[Floats]:
    """For each length: (windows, A or B or both, places and then all of them, ...)."""
    if pooled and cells.shape[1] > 1:
        cells = np.concatenate([cells, cells.sum(axis=1, keepdims=True)], axis=1)
    running = np.zeros((len(cells) + 1, 3, *cells.shape[1:]))
    running[np.arange(len(cells)) + 1, parity] = running[1:, 2] = cells
    np.cumsum(running, axis=0, out=running)
    for first, last in windows:
        yield running[last] - running[first]


def confined_sums(cells: Floats, parity: Integers, pooled: bool, groups: int) -> Floats:
    """The sums over each place, each kind of group, and each tenth of these `groups`."""
    share = tenth(groups) / groups
    whole = next(window_sums(cells, parity, pooled, time_windows(len(cells), len(cells))))
    sums = np.vstack([a.reshape(-1, a.shape[-1]) for a in (whole, _runs(cells, pooled, share))])
    return np.asarray(sums[sums[:, -1] > 0.5])


def _runs(cells: Floats, pooled: bool, share: float) -> Floats:
    """The sums of every run of this share of the readings. The last component counts them."""
    columns = cells.reshape(len(cells) * (cells.shape[1] if pooled else 1), -1, cells.shape[-1])
    is_read, each = columns[..., -1] > 0, np.arange(columns.shape[1])
    running = np.zeros((len(columns) + 1, *columns.shape[1:]))
    np.cumsum(columns[np.argsort(~is_read, axis=0, kind="stable"), each], axis=0, out=running[1:])
    count = is_read.sum(axis=0)
    length = np.clip(np.round(count * share).astype(np.int64), np.minimum(count, 1), None)
    first = np.minimum(np.arange(len(columns))[:, None], count - length)
    return np.asarray(running[first + length, each] - running[first, each])


def tenth(groups: int) -> int:
    """The fewest whole groups that a tenth of the capture holds; at least one."""
    return max(groups // 10, 1)


def largest_noise(parts: int, looks: float) -> float:
    """The length, in σ, that the largest of so many noise vectors seldom exceeds."""
    return math.sqrt(chdtri(parts, _UNLUCKY / looks))


def rms_bound(
    squares: NDArray[Any], count: NDArray[Any], parts: int, sigma: Any, sigmas: float
) -> Floats:
    """A bound on a signal's rms, from the squares of `count` vectors of it and noise of `sigma`.

    The root of a noncentral χ² of k degrees of freedom is nearly normal about √(λ + k − 1), with a
    standard deviation of at most 1.
    """
    signal = (np.sqrt(np.maximum(squares, 0)) + sigmas * sigma) ** 2 - (
        parts * count - 1
    ) * sigma**2
    return np.asarray(np.sqrt(np.maximum(signal, 0) / count))
