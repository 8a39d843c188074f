"""Finds continuous-wave interferers, so that they neither hide stations nor pass for them."""

from functools import lru_cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hil.analysis import thresholds
from hil.analysis.frontend.arrays import fft, power
from hil.analysis.frontend.blocks import MARGIN, RATE_HZ, Array, Block, read_only
from waveforms.resample import Mixer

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
    cycles = [(band * _BAND + bands[band].argmax()) / _FFT_SIZE for band in chosen]
    return [float(((each + 0.5) % 1 - 0.5) * RATE_HZ) for each in cycles]


def _tone(x: Array, offset_hz: float, captured: slice) -> Array:
    """The tone near this offset, as it drifts through the captured part of x."""
    inside = x[captured]
    edges = np.linspace(0, len(inside), max(len(inside) // _MEAN_SAMPLES, 2) + 1).astype(np.intp)
    for refine in (True, False):
        mixed = Mixer(RATE_HZ, -offset_hz).process(inside)
        means = np.add.reduceat(mixed, edges[:-1]) / np.diff(edges)
        if refine:
            fine = 256 * len(means)
            rate_hz = RATE_HZ * len(means) / len(inside)
            offset_hz += np.fft.fftfreq(fine, 1 / rate_hz)[np.abs(np.fft.fft(means, fine)).argmax()]
    window = np.hanning(2 * _SMOOTH + 1)
    smooth = (np.convolve(means, window) / np.convolve(np.ones(len(means)), window).clip(1e-9))[
        _SMOOTH:-_SMOOTH
    ]
    tone = np.zeros_like(x)
    tone[captured] = Mixer(RATE_HZ, offset_hz).process(np.repeat(smooth, np.diff(edges)))
    return tone


def remove_tones(block: Block, model: Array, offsets_hz: list[float]) -> Array:
    """The block less the stations' `model` and less the tones, which are measured in the rest."""
    residual = block.samples - model
    captured = slice(max(block.captured.start, 0), block.captured.stop)
    for offset_hz in offsets_hz:
        residual -= _tone(residual, offset_hz, captured)
    return read_only(residual)
