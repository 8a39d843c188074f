"""Finds where a station changes: a step in time or phase, a fade, an outage."""

import numpy as np

from hil.analysis import thresholds
from hil.analysis.frontend.arrays import power
from hil.analysis.frontend.blocks import Array

MAX_RUNS = 16


def change_points(by_lag: Array, weight: Array, variance: float) -> Array:
    """Edges of the runs of groups over which one delay and one complex amplitude hold.

    `by_lag` is each group's matched-filter output. A run of groups explains
    max over lags of |Σw·y|²/Σw; a cut is made while it explains more than noise could.
    """
    total = np.zeros((len(weight) + 1, by_lag.shape[1]), complex)
    weights = np.zeros(len(total))
    total[1:], weights[1:] = np.cumsum(by_lag * weight[:, None], axis=0), np.cumsum(weight)

    def explained(low: slice | int, high: slice | int) -> Array:
        most = power(total[high] - total[low]).max(axis=-1)
        return np.asarray(most / (weights[high] - weights[low] + 1e-12))

    def best_cut(low: int, high: int) -> tuple[float, int, int, int]:
        if high - low < 4:
            return 0.0, low, low, high
        cuts = slice(low + 2, high - 1)
        gain = explained(low, cuts) + explained(cuts, high) - explained(low, high)
        return float(gain.max()), low, low + 2 + int(gain.argmax()), high

    energy = float((weight @ power(by_lag)).max() / weights[-1])
    needed = thresholds.CHANGE_SNR * variance + thresholds.CHANGE_SHARE * energy
    runs = [best_cut(0, len(by_lag))]
    while len(by_lag) >= 8 and len(runs) < MAX_RUNS and max(runs)[0] > needed:
        runs.sort()
        _, low, cut, high = runs.pop()
        runs += [best_cut(low, cut), best_cut(cut, high)]
    return np.array(sorted([0, *(run[3] for run in runs)]))
