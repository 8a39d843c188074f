"""What the channel adds to the signal. Each function changes its frames in place."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from drivers.base import Samples, StreamInfo
from drivers.sim.channel_settings import Atmospherics
from waveforms.pulse import SNR_BANDWIDTH_HZ
from waveforms.resample import Mixer


def add_noise(
    frames: Iterable[Samples], info: StreamInfo, density: float, rng: np.random.Generator
) -> Iterator[Samples]:
    """White Gaussian noise of variance N0·R in complex samples, and N0·R/4 in real ones."""
    sigma = math.sqrt(density * info.rate_hz / (2 if info.is_complex else 4))
    for frame in frames:
        parts = frame.view(np.float32)
        noise = rng.standard_normal(len(parts), dtype=np.float32)
        noise *= np.float32(sigma)
        parts += noise
        yield frame


def add_tone(
    frames: Iterable[Samples], info: StreamInfo, frequency_hz: float, amplitude: float
) -> Iterator[Samples]:
    """amplitude·cos(2πft), unless it lies outside the receiver's band."""
    offset_hz = frequency_hz - info.center_hz
    mixer = Mixer(info.rate_hz, offset_hz)
    for frame in frames:
        if abs(offset_hz) < info.rate_hz / 2:
            tone = mixer.process(np.full(len(frame), amplitude, np.complex64))
            frame += tone if info.is_complex else tone.real
        yield frame


def add_atmospherics(
    frames: Iterable[Samples],
    info: StreamInfo,
    settings: Atmospherics,
    peak: float,
    rng: np.random.Generator,
) -> Iterator[Samples]:
    """Poisson impulses with a flat spectrum: one sample of a·R/B peaks at a in a band B wide."""
    size = peak * info.rate_hz / SNR_BANDWIDTH_HZ
    for frame in frames:
        strokes = rng.poisson(settings.rate_per_s * len(frame) / info.rate_hz)
        sizes = size * 10 ** (rng.normal(settings.level_db, settings.spread_db, strokes) / 20)
        if info.is_complex:
            impulses = sizes * np.exp(2j * np.pi * rng.random(strokes))
        else:
            impulses = sizes * rng.choice([-0.5, 0.5], strokes)
        np.add.at(
            frame, rng.integers(max(len(frame), 1), size=strokes), impulses.astype(frame.dtype)
        )
        yield frame
