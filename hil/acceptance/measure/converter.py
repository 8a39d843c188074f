"""Limits of the receiver's converter: bandwidth and quantisation."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri

from drivers.base import Samples, Source, StreamInfo
from hil.acceptance.measure.estimate import Floats
from waveforms.pulse import CARRIER_HZ

USABLE = 0.4  # of the sample rate, each side of the centre: an anti-alias filter takes the rest
FLATNESS_HZ = 20e3  # an instrument's flatness is stated this far each side of the carrier
_DITHER_SAMPLES = 1 << 21


@dataclass(frozen=True)
class Band:
    """The radio frequencies that a capture holds."""

    low_hz: float
    high_hz: float

    @property
    def reach_hz(self) -> float:
        """From the carrier to the nearer edge."""
        return min(CARRIER_HZ - self.low_hz, self.high_hz - CARRIER_HZ)

    @property
    def sharpness(self) -> float:
        """The gain of this band for the sharpest fault."""
        f_hz = np.linspace(self.low_hz, min(self.high_hz, 1e6), 200)
        return min(float(fault_spectrum(f_hz).mean() * np.ptp(f_hz) / CARRIER_HZ), 1.0)


def fault_spectrum(f_hz: Floats) -> Floats:
    """Of the sharpest fault that is allowed for: one cycle of carrier under a cos² window.

    Its integral over frequency, in units of the carrier's, is the fault's peak of 1.
    """
    x = np.stack([f_hz - CARRIER_HZ, f_hz + CARRIER_HZ]) / CARRIER_HZ
    return np.asarray((np.sinc(x) / 2 + np.sinc(x - 1) / 4 + np.sinc(x + 1) / 4).sum(axis=0))


def band_of(info: StreamInfo) -> Band:
    low, high = info.center_hz - USABLE * info.rate_hz, info.center_hz + USABLE * info.rate_hz
    if info.bandwidth_hz:
        middle = info.center_hz if info.is_complex else CARRIER_HZ
        low = max(low, middle - info.bandwidth_hz / 2)
        high = min(high, middle + info.bandwidth_hz / 2)
    return Band(max(low, 0.0), high)


@dataclass(frozen=True)
class Bias:
    """The receiver's errors that averaging does not reduce."""

    band: Band
    rounding: float  # see `rounding_error`; in the capture's unit
    flatness: float  # its greatest relative change of gain within `FLATNESS_HZ`
    clock: float  # 95 % half-width of the relative error left in a time interval

    @property
    def stray_code(self) -> float:
        """With too little dither, single samples are a whole step off, far more than their σ."""
        return 4 * self.rounding

    @property
    def guard_us(self) -> float:
        """How long before a pulse the edge of the band may ring."""
        return max(15.0, 4e6 / (self.band.high_hz - CARRIER_HZ))


def rounding_error(source: Source) -> float:
    """The most that quantisation leaves after averaging, by the samples as converted."""
    info = source.info
    head: list[Samples] = []
    for block in source.blocks() if info.step else ():
        head.append(block.samples.real)
        if sum(map(len, head)) >= _DITHER_SAMPLES:
            break
    if not info.step or not head:
        return 0.0
    dither = _dither(np.concatenate(head), info.step, info.rate_hz)
    return info.step / 2 * math.exp(-2 * (math.pi * dither) ** 2)


def _dither(values: Samples, step: float, rate_hz: float) -> float:
    """The noise ahead of the converter, in steps, from how often it leaves the commonest code.

    The variance would mislead: a quiet input on a code boundary also has a large one.
    """
    size = min(max(round(100e-6 * rate_hz), 16), len(values))
    pieces = values[: len(values) // size * size].reshape(-1, size)
    spread = pieces.std(axis=1)
    quiet = pieces[spread <= 1.3 * np.quantile(spread, 0.3) + 0.2 * step]
    quiet = quiet - np.sort(quiet, axis=1)[:, size // 2, None]  # hum dithers no single pulse
    if quiet.std() > 2 * step:
        return float(quiet.std() / step)
    codes = np.round(quiet / step)
    return float(1 / (ndtri(np.mean(codes <= 0)) - ndtri(np.mean(codes < 0))))
