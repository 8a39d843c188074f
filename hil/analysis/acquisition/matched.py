"""Matched-filter outputs at every 50 µs, which the search works on."""

import numpy as np

from hil.analysis import thresholds
from hil.analysis.frontend.arrays import power, quantile
from hil.analysis.frontend.blocks import MARGIN, SAMPLE_US, Array
from hil.analysis.frontend.noise import PULSE, PULSE_ENERGY
from waveforms.pulse import SLOTS_US

STEP_US = 50.0
SLOT_STEPS = np.round(SLOTS_US[:8] / STEP_US).astype(np.intp)
_DECIMATION = round(STEP_US / SAMPLE_US)


def matched(x: Array) -> Array:
    """Amplitude of a standard pulse starting at each step of a block, margins left out."""
    taps = np.zeros((80, 8), np.complex64)
    for k in range(8):
        taps[k * _DECIMATION :][:40, k] = PULSE / PULSE_ENERGY
    count = (len(x) - 2 * MARGIN) // _DECIMATION
    rows = x[MARGIN : MARGIN + (count // 8 + 2) * 40].reshape(-1, 40)
    halves = rows @ np.hstack(np.split(taps, 2))
    return np.asarray((halves[:-1, :8] + halves[1:, 8:]).reshape(-1)[:count])


def is_noise(outputs: Array, noise: float) -> bool:
    """Whether no more outputs stand out than noise of this power accounts for."""
    peaks = np.count_nonzero(power(outputs) > thresholds.PEAK_SNR * noise)
    return bool(peaks < thresholds.RESIDUAL_PEAKS * np.exp(-thresholds.PEAK_SNR) * len(outputs))


def blank_and_limit(residual: Array, model: Array, noise: float) -> Array:
    """Suppress the residual under strong known pulses, and impulses: both cause false detections.

    Until a station is known, the strongest pulses keep their size, so that they are found first.
    """
    known = np.convolve(power(model), np.ones(5, np.float32), "same")
    error = thresholds.MODEL_ERROR * known
    blanked = (error > noise) & (power(residual) < error)
    residual = residual * (~blanked / (1 + known / np.float32(thresholds.BLANKING_SNR * noise)))
    size = np.abs(residual)
    usual = quantile(size[::7], 0.9 if known.any() else 0.99)
    ceiling = max(usual, thresholds.LIMITER_SIGMAS * noise**0.5)
    return np.asarray(residual * (ceiling / np.maximum(size, ceiling)), np.complex64)
