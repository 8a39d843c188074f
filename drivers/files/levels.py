"""The quantisation step and the clipping level of samples whose file states neither."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_LEVELS = 2**16
MIN_LEVELS = 5


def infer_levels(blocks: Iterable[NDArray[Any]]) -> tuple[float | None, float | None]:
    """The step, if the values lie on a grid, and the magnitude at which they pile up, if any."""
    levels: NDArray[Any] = np.empty(0)
    counts: NDArray[Any] = np.empty(0)
    complete = True
    for block in blocks:
        new, new_counts = np.unique(block[np.isfinite(block)], return_counts=True)
        levels, place = np.unique(np.concatenate([levels, new]), return_inverse=True)
        counts = np.bincount(place, np.concatenate([counts, new_counts]))
        if len(levels) > MAX_LEVELS:  # no grid; only the extremes still matter
            complete, ends = False, np.r_[:MIN_LEVELS, -MIN_LEVELS:0]
            levels, counts = levels[ends], counts[ends]
    if len(levels) < MIN_LEVELS:
        return None, None
    return _step(levels) if complete else None, _rail(levels, counts)


def _step(levels: NDArray[np.float64]) -> float | None:
    spacings = np.diff(levels)
    smallest = spacings.min()
    near = spacings[spacings < 8.5 * smallest]  # printed digits blur the count in a wider one
    step = near[near < 1.5 * smallest].mean()
    multiples = np.round(near / step)
    on_grid = np.abs(near / step - multiples).max() < 0.25
    if not on_grid or len(near) < len(spacings) / 2 or np.ptp(levels) > step * 2**24:
        return None
    return float(f"{near.sum() / multiples.sum():.6g}")


def _rail(levels: NDArray[np.float64], counts: NDArray[Any]) -> float | None:
    """The crest of a sine visits its top level at most 2.4 times as often as the next one."""
    ends = ((-levels[0], counts[:MIN_LEVELS]), (levels[-1], counts[::-1][:MIN_LEVELS]))
    rails = [level for level, n in ends if level > 0 and n[0] >= max(16, 6 * n[1:].max())]
    return float(min(rails)) if rails else None
