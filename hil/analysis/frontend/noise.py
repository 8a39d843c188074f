"""The matched filter for the standard pulse, and the noise level at its output."""

import numpy as np

from hil.analysis import thresholds
from hil.analysis.frontend.arrays import power, quantile, windows
from hil.analysis.frontend.blocks import MARGIN, SAMPLE_US, Array
from waveforms.pulse import envelope

PULSE = envelope(np.arange(40) * SAMPLE_US)
PULSE_ENERGY = float(PULSE @ PULSE)


def noise_power(powers: Array) -> float:
    """Mean of exponentially distributed powers, from a low quantile that pulses hardly move."""
    share = thresholds.NOISE_QUANTILE
    return quantile(powers, share) / -float(np.log1p(-share))


def noise_floor(x: Array, residual: Array, peak: float) -> float:
    """Power per sample of white noise as dense as that near the carrier.

    Fitting a pulse removes some noise too, so places where nothing was subtracted are preferred.
    """
    first = np.arange(MARGIN, len(x) - MARGIN, 13 + len(x) // 30_000)
    untouched = first[x[first + 7] == residual[first + 7]]
    first = untouched if len(untouched) > len(first) / 10 else first
    outputs = windows(residual, first, 24) @ PULSE[:24].astype(np.complex64)
    least = thresholds.DYNAMIC_RANGE * peak**2 * PULSE_ENERGY + 1e-30
    return max(noise_power(power(outputs)) / PULSE_ENERGY, least)
