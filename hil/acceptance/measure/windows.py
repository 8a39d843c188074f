"""Cuts windows out of a stream in bounded memory, and turns them into spectral lines."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import fft, fftfreq, rfft, rfftfreq

from drivers.base import Samples, Source, StreamInfo
from hil.acceptance.measure.estimate import Floats, Integers
from hil.analysis.frontend.arrays import phasor
from hil.analysis.frontend.blocks import segments
from waveforms.pulse import CARRIER_HZ
from waveforms.resample import Resampler

_WORK_RATE_HZ = 1.6e6  # at least, after decimation
_INTEGRATED_FROM_HZ = 20e3  # below this lies next to nothing of the pulse
_BATCH_SAMPLES = 1 << 18


@dataclass(frozen=True)
class Form:
    """The samples that are measured: the capture's own, unless `decimated`."""

    rate_hz: float
    center_hz: float
    is_complex: bool
    integrate: bool  # the samples are the current's derivative
    decimation: int = 1

    @classmethod
    def of(cls, info: StreamInfo, integrate: bool) -> "Form":
        return cls(info.rate_hz, info.center_hz, info.is_complex, integrate)

    def decimated(self) -> "Form":
        by = max(int(self.rate_hz / (_WORK_RATE_HZ + 3 * abs(self.center_hz))), 1)
        return replace(self, rate_hz=self.rate_hz / by, decimation=by)

    @property
    def step_us(self) -> float:
        return 1e6 / self.rate_hz

    def count(self, span_us: float) -> int:
        return math.ceil(span_us / self.step_us)

    def frequencies_hz(self, size: int) -> Floats:
        spacing = 1 / self.rate_hz
        every = fftfreq(size, spacing) if self.is_complex else rfftfreq(size, spacing)
        return np.asarray(np.sort(every[every + self.center_hz > 0]) + self.center_hz)

    def lines(self, samples: Samples, size: int) -> Samples:
        """c along the last axis, such that RF(t) = Re Σ c·exp(j2πft) at `frequencies_hz`."""
        f_hz = self.frequencies_hz(size)
        gain = np.full(len(f_hz), (1 if self.is_complex else 2) / size)
        if self.is_complex:
            lines = np.fft.fftshift(fft(samples, size), axes=-1)[..., -len(f_hz) :]
            # A mixer's image of real RF, unless filtered out, may fold into the top of the band.
            if CARRIER_HZ + self.center_hz < 0.65 * self.rate_hz:
                gain *= np.clip((0.42 - (f_hz - self.center_hz) / self.rate_hz) / 0.07, 0, 1)
        else:
            lines = rfft(samples, size)[..., 1:]
        if self.integrate:  # except for the 90°, which `AcceptSettings.phase_us` holds
            gain *= CARRIER_HZ / np.maximum(f_hz, _INTEGRATED_FROM_HZ)
        return np.asarray(lines * gain.astype(np.float32))


def phasors(turns: Floats) -> Samples:
    """exp(j2π·turns), in single precision."""
    return phasor(2 * np.pi * np.asarray(turns, float))


def cut(
    source: Source, form: Form, segment: Integers, start_us: Floats, size: int
) -> Iterator[tuple[Integers, Samples, Floats]]:
    """Batches of windows: their indices, their samples, and the time of each first sample.

    A window is zero outside its segment. A mixer's phase is counted from the window's start.
    """
    first = np.floor(start_us / form.step_us).astype(np.int64)
    batch = max(_BATCH_SAMPLES // size, 1)
    for number, blocks in enumerate(segments(source)):
        waiting = np.flatnonzero(segment == number)
        if not len(waiting):
            continue
        waiting = waiting[np.argsort(first[waiting], kind="stable")]
        starts = first[waiting]
        origin = min(int(starts[0]), 0)
        held = np.zeros(-origin, np.complex64 if form.is_complex else np.float32)
        for samples in _padded(blocks, form, int(starts[-1]) + size):
            held = np.concatenate([held, samples])
            ready = int(np.searchsorted(starts, origin + len(held) - size, "right"))
            for low in range(0, ready, batch):
                rows = waiting[low : min(low + batch, ready)]
                windows = sliding_window_view(held, size)[first[rows] - origin]
                first_us = np.asarray(first[rows] * form.step_us, np.float64)
                if form.is_complex:
                    windows *= phasors(form.center_hz * 1e-6 * first_us)[:, None]
                yield rows, windows, first_us
            waiting, starts = waiting[ready:], starts[ready:]
            if not len(waiting):
                break
            done = min(int(starts[0]) - origin, len(held))
            held, origin = held[done:], origin + done


def _padded(blocks: Iterable[Samples], form: Form, count: int) -> Iterator[Samples]:
    """One segment at the form's rate, followed by zeros up to `count` samples."""
    resampler = None
    if form.decimation > 1:
        resampler = Resampler(form.decimation, 1, cutoff_hz=0.5, passband_hz=0.36)
    for block in blocks:
        samples = resampler.process(block) if resampler else block
        count -= len(samples)
        yield samples
    if resampler:
        yield resampler.flush()
    yield np.zeros(max(count, 0), np.float32)
