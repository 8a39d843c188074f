"""The capture's noise and steady carriers, from the time in which the station is silent."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.fft import ifft, next_fast_len
from scipy.ndimage import maximum_filter1d, uniform_filter1d

from drivers.base import Samples, Source
from hil.acceptance.measure.estimate import Floats, Integers
from hil.acceptance.measure.groups import DATA, LEAD_US, TAIL_US, Groups
from hil.acceptance.measure.looks import FALSE_ALARM
from hil.acceptance.measure.windows import Form, cut
from waveforms import pulse
from waveforms.pulse import CARRIER_HZ

WINDOW_US = LEAD_US + TAIL_US
_GAP_FROM_US = 10_200.0
_TAIL_US = (560.0, 880.0)  # stands in for the gap between groups, in a capture without one
_MAX_WINDOWS, _MAX_SAMPLES = 256, 1 << 24
_CARRIERS_APART_HZ = 1.5e3  # nearer than this, a line is another's sidelobe
_IMPULSE_HZ = (150e3, 500e3)  # above the pulses' band, and within that of their readings
_FLOOR_HZ = 40e3  # the noise floor is a median over this width


@dataclass(frozen=True)
class Noise:
    """Stationary noise of any colour, by the lines of one pulse's window; see `window_lines`."""

    frequencies_hz: Floats
    power: Floats  # the mean of |line|², as measured
    variance: Floats  # the same, smoothed where few windows were measured
    steady: Floats  # the part of it that is carriers standing out of the noise
    carrier_of: Integers  # the number of the carrier that is nearest to each line
    impulses: float  # see `_impulses`
    windows: float  # how many windows' worth of samples were measured
    dof: float  # behind any `sigma`
    filtered: bool  # it falls away on both sides of the carrier, as behind a band-pass filter
    from_tails: bool  # the capture shows too little of the time between groups
    padding: float  # the transform's length, in windows

    def sigma(self, gain: Floats) -> float:
        """Of the RF signal, or of one quadrature of its envelope, behind a filter."""
        return math.sqrt(self.padding * self.variance[: len(gain)] @ gain**2 / 2)

    def carriers(self, gain: Floats) -> float:
        """The steady carriers' peak behind a filter; averaging need not reduce it.

        It is the sum of their amplitudes, which the harmonics of a train of spikes do reach.
        """
        powers = np.bincount(self.carrier_of[: len(gain)], self.steady[: len(gain)] * gain**2)
        return float(np.sqrt(self.padding * powers).sum())

    @property
    def matched_sigma(self) -> float:
        """Of one pulse's amplitude, from the matched filter."""
        spacing_mhz = (self.frequencies_hz[1] - self.frequencies_hz[0]) * 1e-6
        shape = np.abs(pulse.spectrum(self.frequencies_hz - CARRIER_HZ)) * spacing_mhz
        return self.sigma(shape / np.sum(shape**2))


def transform_size(form: Form) -> int:
    """Twice a pulse's window, so that filters do not wrap and the spectrum is finely sampled."""
    return int(next_fast_len(2 * form.count(WINDOW_US), real=True))


def window_lines(form: Form, windows: Samples) -> Samples:
    return form.lines(windows, transform_size(form))


def measure_noise(source: Source, groups: Groups) -> Noise | None:
    """None if the capture holds no silence."""
    form, grid = groups.form, groups.grid
    gap_us = np.arange(_GAP_FROM_US, grid.gri_us - WINDOW_US - 200, WINDOW_US)
    starts_us, span_us = grid.start_us[:, None] + gap_us, WINDOW_US
    silent = grid.holds(starts_us, starts_us + span_us + 20)
    silent &= grid.is_clear(starts_us, starts_us + span_us)
    if in_tails := silent.sum() < 3:
        starts_us, span_us = grid.places_us[:, :DATA] + _TAIL_US[0], _TAIL_US[1] - _TAIL_US[0]
        silent = grid.holds(starts_us, starts_us + span_us) & groups.clear[:, :DATA]
    if not silent.any():
        return None
    size = form.count(span_us)
    most = min(_MAX_WINDOWS, max(_MAX_SAMPLES // size, 8), int(silent.sum()))
    chosen = np.linspace(0, silent.sum() - 1, most).astype(np.intp)
    segment = grid.segment[np.nonzero(silent)[0][chosen]]
    windows = np.concatenate(
        [batch for _, batch, _ in cut(source, form, segment, starts_us[silent][chosen], size)]
    )
    impulses = 0.0 if in_tails else _impulses(form, windows)
    # Leave out windows that hold a burst.
    energy = windows.var(axis=1)
    usual = np.median(energy)
    spread = max(np.median(np.abs(energy - usual)), usual / math.sqrt(size))
    windows = windows[energy <= usual + 7 * spread]

    f_hz = form.frequencies_hz(transform_size(form))
    count = len(windows) * size / form.count(WINDOW_US)
    power = np.zeros(len(f_hz))
    for batch in np.array_split(windows, min(math.ceil(windows.size / (1 << 18)), len(windows))):
        power += np.sum(np.abs(window_lines(form, batch)).astype(float) ** 2, axis=0) / count
    spacing_hz = f_hz[1] - f_hz[0]
    floor = _running_median(power, round(_FLOOR_HZ / spacing_hz))
    excess = np.where(power > floor * (3 + 25 / len(windows)), power - floor, 0.0)
    # What a tail holds near the carrier is the station's, and the trailing edge judges it.
    steady = excess * (np.abs(f_hz - CARRIER_HZ) > 20e3 if in_tails else 1)
    width = max(round(128 / count), 1)
    variance = np.maximum(uniform_filter1d(power - excess, width), 0) + steady
    padding = transform_size(form) / form.count(WINDOW_US)
    dof = 2 * count * max(11, width / padding)  # the narrowest filter weighs about 11 lines
    power = power - excess + steady
    reach = 2 * round(_CARRIERS_APART_HZ / spacing_hz) + 1
    tops = np.flatnonzero((steady > 0) & (steady == maximum_filter1d(steady, reach)))
    carrier_of = np.searchsorted((tops[1:] + tops[:-1]) / 2, np.arange(len(f_hz)))
    filtered = _is_filtered(form, windows)
    return Noise(
        f_hz,
        power,
        variance,
        steady,
        carrier_of,
        impulses,
        count,
        dof,
        filtered,
        bool(in_tails),
        padding,
    )


def _impulses(form: Form, windows: Samples) -> float:
    """How far an impulse may move a reading, in σ; 0 if no peak is too high for Gaussian noise."""
    f_hz = form.frequencies_hz(size := next_fast_len(windows.shape[1], real=True))
    used = (f_hz > _IMPULSE_HZ[0]) & (f_hz < _IMPULSE_HZ[1])
    if used.sum() < 16:
        return 0.0
    batches = np.array_split(windows, min(math.ceil(windows.size / (1 << 18)), len(windows)))
    power = np.abs(np.concatenate([ifft(form.lines(b, size)[:, used]) for b in batches])) ** 2
    power = power[:, len(power[0]) // 8 : -len(power[0]) // 8]  # a window's ends ring
    crest = float(power.max()) / max(float(power.mean()), 1e-30)
    # A wider band shows more of an impulse, and the largest need not be among these.
    return 2 * math.sqrt(2 * crest) * (crest > math.log(power.size / FALSE_ALARM))


def _running_median(values: Floats, width: int) -> Floats:
    width = min(width, len(values))
    first = np.append(np.arange(0, len(values) - width, max(width // 8, 1)), len(values) - width)
    medians = np.median(values[first[:, None] + np.arange(width)], axis=1)
    return np.asarray(np.interp(np.arange(len(values)), first + width / 2, medians))


def _is_filtered(form: Form, windows: Samples) -> bool:
    size = windows.shape[1]
    lines = form.lines(windows[:16] * np.hanning(size).astype(np.float32), size)
    power = np.mean(np.abs(lines) ** 2, axis=0)
    offset_hz = form.frequencies_hz(size) - CARRIER_HZ
    below, middle, above = (power[np.abs(offset_hz - at_hz) < 8e3] for at_hz in (-47e3, 0, 47e3))
    if not (len(below) and len(above)) or len(windows) * len(middle) < 30:
        return False
    return bool(max(np.median(below), np.median(above)) < 0.1 * np.median(middle))
