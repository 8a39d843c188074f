"""The standard pulse and the phase codes. Times are µs; amplitudes are relative to the peak.

At RF a pulse that starts at T is e(t − T − ECD)·sin(2π·fc·(t − T)). As complex baseband z, with
RF = Re(z·exp(j2π·fc·t)), it is e(t − T − ECD)·(−j)·exp(−j2π·fc·T): a late pulse lags in phase.
"""

from typing import Literal

import numpy as np
from numpy.typing import ArrayLike, NDArray

Code = Literal["master", "secondary"]

CARRIER_HZ = 100_000.0
CYCLE_US = 10.0
PEAK_US = 65.0
SZC_US = 30.0
PULSE_WIDTH_US = 320.0
MIN_GRI_US = 40_000
MAX_GRI_US = 99_990
GRI_STEP_US = 10

# Start of each pulse in its group; the last is the master's ninth pulse.
SLOTS_US = np.array([0.0, 1000, 2000, 3000, 4000, 5000, 6000, 7000, 9000])

_SIGNS = {"master": ("++--+-+-+", "+--+++++-"), "secondary": ("+++++--+", "+-+-++--")}
# PHASE_CODES[code][group % 2, slot]; even groups carry code A.
PHASE_CODES: dict[str, NDArray[np.float64]] = {
    code: np.array([[1.0 if sign == "+" else -1.0 for sign in row] for row in rows])
    for code, rows in _SIGNS.items()
}

# SNR: a carrier as large as the envelope at 25 µs, over the noise in 20 kHz (both rms).
SNR_POINT_US = 25.0
SNR_BANDWIDTH_HZ = 20_000.0


def envelope(t_us: ArrayLike) -> NDArray[np.float64]:
    """e(t) = (t/65)²·exp(2 − 2t/65) for t ≥ 0, else 0."""
    x = np.maximum(np.asarray(t_us, dtype=np.float64), 0.0) / PEAK_US
    return np.asarray(x * x * np.exp(2.0 - 2.0 * x))


def spectrum(offset_hz: ArrayLike) -> NDArray[np.complex128]:
    """Fourier transform of the envelope, in µs: 2·e²/65² / (2/65 + j2πf)³."""
    s = 2.0 / PEAK_US + 2j * np.pi * np.asarray(offset_hz, dtype=np.float64) * 1e-6
    return np.asarray(2.0 * np.e**2 / PEAK_US**2 / s**3)


def noise_density(peak: float, snr_db: float) -> float:
    """Complex-baseband noise power per Hz that gives a pulse of this peak this SNR.

    N0 = (peak·e(25))² / (SNR·20 kHz). Complex samples at rate R then have variance N0·R, and
    real RF samples N0·R/4.
    """
    return float((peak * envelope(SNR_POINT_US)) ** 2 / (10 ** (snr_db / 10) * SNR_BANDWIDTH_HZ))


def to_gri_us(gri: float) -> int:
    """A GRI in µs, given in µs (46400) or as its designator (4640)."""
    gri_us = gri * GRI_STEP_US if gri < 10_000 else gri
    if not MIN_GRI_US <= gri_us <= MAX_GRI_US or gri_us % GRI_STEP_US:
        raise ValueError(
            f"{gri:g} is not a GRI: give 40000 to 99990 µs in steps of 10, "
            "or a designator from 4000 to 9999"
        )
    return int(gri_us)
