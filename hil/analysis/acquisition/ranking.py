"""Ranks all GRIs at once: a signal that repeats every 2·GRI shows in its autocorrelation."""

import numpy as np

from hil.analysis import thresholds
from hil.analysis.acquisition.matched import STEP_US
from hil.analysis.frontend.arrays import batches, fft, median, phasor, power
from hil.analysis.frontend.blocks import Array
from waveforms.pulse import GRI_STEP_US, MAX_GRI_US, MIN_GRI_US

GRIS_US = np.arange(MIN_GRI_US, MAX_GRI_US + 1, GRI_STEP_US)


def autocorrelation(m: Array) -> Array:
    """At lags 0 to len(m), the last being 0."""
    size = min(n for n in (2**k * f for k in range(32) for f in (4, 5, 6)) if n >= 2 * len(m))
    lines = power(fft(m, size)).reshape(64, -1)
    # A chain has thousands of spectral lines; a few faint carriers must not outweigh them.
    ceiling = thresholds.LINE_LIMIT * np.array([[median(b[::8])] for b in lines], np.float32)
    correlation = np.fft.ihfft(np.minimum(lines, ceiling).ravel())[: len(m) + 1]
    correlation[-1] = 0
    return correlation.astype(np.complex64)


def sums(correlation: Array, periods_us: Array) -> tuple[Array, Array, float]:
    """For each ascending period, the largest Σₖ Re(R(2k·period)·e^(−jφk)) over φ, and its φ.

    Each sum is scaled so that noise gives all of them one standard deviation, also returned.
    """
    length, steps = len(correlation) - 1, 2 * periods_us / STEP_US
    k = np.arange(1, max(int(0.8 * length / steps[0]), 1) + 1)
    angles = np.linspace(-np.pi, np.pi, 2 * len(k) + 8, endpoint=False)
    waves = phasor(k[:, None] * angles)
    basis = np.stack([waves.real, waves.imag], axis=1).reshape(-1, len(angles))
    largest, best, some = np.empty(len(steps)), np.empty(len(steps), np.intp), []
    for rows in batches(len(steps)):
        lag = (steps[rows, None] * k[: int(length / steps[rows][0]) + 1] + 0.5).astype(np.intp)
        np.minimum(lag, length, out=lag)
        values = correlation.take(lag).view(np.float32) @ basis[: 2 * lag.shape[1]]
        spread = np.sqrt(length * lag.shape[1] - lag.sum(axis=1) + 1.0)
        best[rows] = values.argmax(axis=1)
        largest[rows] = values[np.arange(len(values)), best[rows]] / spread
        some.append(np.abs(values[::16]) / spread[::16, None])
    return largest, angles[best], median(np.concatenate(some)) / 0.6745 + 1e-30


def rank_gris(correlation: Array, clock_offset: float) -> tuple[Array, Array]:
    """Each GRI's best sum in standard deviations, and its φ."""
    largest, angles, std = sums(correlation, GRIS_US * (1 + clock_offset))
    return largest / std, angles
