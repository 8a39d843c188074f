"""Finds continuous-wave interferers, so that they neither hide stations nor pass for them."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hil.analysis import thresholds
from hil.analysis.frontend.arrays import fft, phasor, power
from hil.analysis.frontend.blocks import MARGIN, RATE_HZ, Array, Block, read_only

MAX_TONES = 8
_FFT_SIZE = 1 << 16
_BAND = 32  # bins, about 50 Hz: each band holds a few of a chain's spectral lines
_MEAN_SAMPLES = 2_500
_SMOOTH = 40  # means, one second: the notch is about 1 Hz wide


@lru_cache(1)
def _hann(size: int) -> Array:
    return np.asarray(np.sin(np.linspace(0, np.pi, size, dtype=np.float32)) ** 2)


def find_tones(x: Array) -> list[float]:
    """Offsets in Hz of lines far above their neighbours; a chain's lines come as an even comb."""
    x = x[MARGIN:-MARGIN][:_FFT_SIZE]
    bands = power(fft(x * _hann(len(x)), _FFT_SIZE)).reshape(-1, _BAND)
    top = bands.max(axis=1)
    around = sliding_window_view(np.pad(top, 20, "wrap"), 41)
    tone = (top >= np.maximum(around[:, 19], around[:, 21])) & (top > 1e-6 * top.max())
    tone[tone] = top[tone] > thresholds.TONE_PROMINENCE * np.sort(around[tone])[:, 33]
    chosen = sorted(np.flatnonzero(tone), key=lambda band: -top[band])[:MAX_TONES]
    frequency_hz = np.fft.fftfreq(_FFT_SIZE, 1 / RATE_HZ)
    return [float(frequency_hz[band * _BAND + bands[band].argmax()]) for band in chosen]


def _tone(rows: Array, counts: Array, offset_hz: float) -> Array:
    """The tone near this offset, as it drifts through rows that hold `counts` samples each."""
    width = rows.shape[1]
    for refine in (True, False):
        step = 2 * np.pi * offset_hz / RATE_HZ
        within = phasor(step * np.arange(width))
        across = phasor(step * width * np.arange(len(rows)))
        means = rows @ within.conj() * across.conj() / counts
        if refine:
            fine = 256 * len(means)
            lines = np.abs(fft(means.astype(np.complex64), fine))
            offset_hz += np.fft.fftfreq(fine, width / RATE_HZ)[lines.argmax()]
    window = np.hanning(2 * _SMOOTH + 1)
    smooth = np.convolve(means, window) / np.convolve(np.ones(len(means)), window).clip(1e-9)
    return np.outer((smooth[_SMOOTH:-_SMOOTH] * across).astype(np.complex64), within)


def remove_tones(block: Block, model: Array, offsets_hz: list[float]) -> Array:
    """The block less the stations' `model` and less the tones, which are measured in the rest."""
    residual = block.samples - model
    inside = residual[max(block.captured.start, 0) : block.captured.stop]
    width = -(-len(inside) // max(len(inside) // _MEAN_SAMPLES, 2))
    counts = np.minimum(np.arange(len(inside), 0, -width), width)
    for offset_hz in offsets_hz:
        rows = np.pad(inside, (0, -len(inside) % width)).reshape(-1, width)
        inside -= _tone(rows, counts, offset_hz).ravel()[: len(inside)]
    return read_only(residual)
