"""The spectrogram of the time between pulses.

It is read in one pass. What is kept is the carrier and any burst in each frame, and sums of the
power at each frequency, which show an emission of any phase that is too weak for a single frame.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import next_fast_len
from scipy.ndimage import gaussian_filter1d
from scipy.special import fdtri

from drivers.base import Samples, Source
from hil.acceptance.measure.aligned import band_weights
from hil.acceptance.measure.estimate import Floats, Integers, Mask
from hil.acceptance.measure.groups import Groups
from hil.acceptance.measure.layout import FRAME_US, Layout
from hil.acceptance.measure.looks import FALSE_ALARM, MISS_SIGMAS, rms_bound, tenth
from hil.acceptance.measure.noise import WINDOW_US, Noise
from hil.acceptance.measure.windows import cut, phasors
from waveforms.pulse import CARRIER_HZ

FRAME_GAIN = 0.63  # for a standard pulse that falls between two frames and between two lines
LOWEST_HZ = 10e3  # no antenna's current lies below this
NEAR_CARRIER_HZ = 25e3  # within a tail, `tail.trailing_edge` reads this band better
MIN_FRAMES = 16  # for a median of them

_MEDIAN_FRAMES = 1000
_BLOCK_US = 2000.0


class PowerSums:
    """Sums of amplitude² by frame and frequency: over the A groups, the B groups, and each run.

    A run is so long that any tenth of the capture holds a whole one.
    """

    def __init__(self, seen: Mask, sigma: Floats) -> None:
        self.frames = np.flatnonzero(seen.any(axis=0))  # the arrays go by these
        self.sigma = sigma.astype(np.float32)  # (lines,): of the noise in one quadrature
        count, size = seen.sum(axis=0)[self.frames], (len(self.frames), len(sigma))
        self.by_kind = np.zeros((2, *size), np.float32)  # without the frames that hold a burst
        self.counts = np.zeros((2, len(count)), np.int64)
        self.run_length = np.array([(tenth(n) + 1) // 2 for n in count], np.int64)
        self.runs = int(np.sum(count // self.run_length))
        # Each frame's strongest run: a bound on its rms, its sum, its line, and its last group.
        self.run_bound, self.run_sum = np.zeros((2, len(count)))
        self.run_line, self.run_end = np.zeros((2, len(count)), np.int64)
        self._run, self._filled = np.zeros(size, np.float32), np.zeros(len(count), np.int64)

    def add(self, group: int, kind: int, frames: Integers, power: Samples, burst: Mask) -> None:
        at = np.searchsorted(self.frames, frames)
        self.by_kind[kind, at] += power * ~burst[:, None]
        self.counts[kind, at] += ~burst
        self._run[at] += power
        self._filled[at] += 1
        at = at[self._filled[at] == self.run_length[at]]
        sums, length = self._run[at], self.run_length[at, None].astype(np.float32)
        self._run[at], self._filled[at] = 0, 0
        bounds = rms_bound(sums, length, 2, self.sigma, MISS_SIGMAS)
        lines = bounds.argmax(axis=1)
        rows = np.flatnonzero(bounds.max(axis=1) > self.run_bound[at])
        at, best = at[rows], (rows, lines[rows])
        self.run_bound[at], self.run_sum[at] = bounds[best], sums[best]
        self.run_line[at], self.run_end[at] = best[1], group


@dataclass(frozen=True)
class Frames:
    """Arrays are (groups, frames), unless said otherwise."""

    carrier: Samples  # the complex envelope, against the group's carrier; NaN where not seen
    burst: Samples  # the peak of whatever stands out of the noise, or 0
    least: Samples  # a lower bound of that peak
    burst_hz: Samples
    energy: Floats  # Σ amplitude² of the bursts outside the tails: below, above, all
    frequencies_hz: Floats  # (lines,)
    threshold: Floats  # (lines,): the amplitude at which a burst stands out
    sums: PowerSums


def frame_gain(offset_hz: Floats) -> Floats:
    """Of a frame's Hann window."""
    x = offset_hz * 1e-6 * FRAME_US
    return np.asarray(np.sinc(x) + (np.sinc(x - 1) + np.sinc(x + 1)) / 2)


def stands_out(count: Integers | int, looks: float, noise_dof: float) -> Floats:
    """The mean power of `count` frames, over that of the noise, that no look is likely to reach."""
    return np.asarray(fdtri(2 * count, noise_dof, 1 - max(FALSE_ALARM / max(looks, 1), 1e-15)))


def read_frames(
    source: Source, groups: Groups, layout: Layout, noise: Noise, least: float
) -> Frames:
    """A burst under `least` is ignored."""
    reader, seen = _Reader(source, groups, layout), layout.seen
    f_hz = reader.frequencies_hz
    level = np.minimum(reader.level(noise, noise.variance), reader.usual_level())
    threshold = np.sqrt(level * stands_out(1, seen.sum() * len(f_hz), noise.dof))
    floor = reader.level(noise, np.maximum(noise.variance - noise.steady, 0))
    sums = PowerSums(seen, np.sqrt(floor / 2))

    carrier = np.full(seen.shape, np.nan, np.complex64)
    burst, lower, burst_hz = np.zeros((3, *seen.shape), np.float32)
    energy = np.zeros(3)
    for rows, columns, own, lines in reader.read(seen):
        carrier[rows, columns] = own
        strong = lines * (lines > threshold)
        # The lines of a tone, or of a pulse at the frame's middle, add up to about twice its peak.
        hit = np.flatnonzero(strong.sum(axis=1) / 2 > least)
        strong, at = strong[hit], (rows[hit], columns[hit])
        strongest = strong.argmax(axis=1)
        lower[at] = strong.max(axis=1) - threshold[strongest]
        burst[at] = np.maximum(strong.sum(axis=1) * reader.mean_taper, strong.max(axis=1))
        burst_hz[at] = f_hz[strongest]
        # Frames overlap by half, and the square of a Hann window has a mean of 3/8.
        squares = np.sum(strong[~layout.in_tail[at[1]]] ** 2, axis=0) * reader.mean_taper**2
        energy += band_weights(f_hz) @ squares * FRAME_US / 2 * 8 / 3
        for row in np.unique(rows):
            frames, kind = columns[rows == row], groups.grid.number[row] % 2
            sums.add(row, kind, frames, lines[rows == row] ** 2, burst[row, frames] > 0)
    return Frames(carrier, burst, lower, burst_hz, energy, f_hz, threshold, sums)


class _Reader:
    def __init__(self, source: Source, groups: Groups, layout: Layout) -> None:
        self._source, self._layout, self._form = source, layout, groups.form
        self._segment, size = groups.grid.segment, groups.form.count(FRAME_US)
        self._points = next_fast_len(size, real=True)
        self._taper = np.hanning(size + 2)[1:-1].astype(np.float32)
        self.mean_taper = float(self._taper.sum()) / self._points
        every_hz = self._form.frequencies_hz(self._points)
        self.frequencies_hz = every_hz[every_hz >= LOWEST_HZ]

    def read(self, wanted: Mask) -> Iterator[tuple[Integers, Integers, Samples, Samples]]:
        """Batches of groups and frames, with the carrier's envelope and each line's amplitude."""
        form, layout, taper, f_hz = self._form, self._layout, self._taper, self.frequencies_hz
        turns = (form.center_hz - CARRIER_HZ) / form.rate_hz * np.arange(len(taper), dtype=float)
        to_carrier = phasors(turns) * np.float32((1 if form.is_complex else 2) / taper.sum())
        near = np.abs(f_hz - CARRIER_HZ) <= NEAR_CARRIER_HZ
        for row, column, windows, first_us in self._cut(wanted):
            windows *= taper
            rotation = phasors((layout.carrier_us[row] - first_us) * CARRIER_HZ * 1e-6)
            lines = np.abs(form.lines(windows, self._points)[:, -len(f_hz) :]) / self.mean_taper
            lines[np.ix_(layout.in_tail[column], near)] = 0
            yield row, column, windows @ to_carrier * rotation, lines

    def _cut(self, wanted: Mask) -> Iterator[tuple[Integers, Integers, Samples, Floats]]:
        """As `cut`, which is given blocks of frames, since a long capture has very many."""
        form, layout, size = self._form, self._layout, len(self._taper)
        starts, block_of = np.unique(layout.offsets_us // _BLOCK_US, return_inverse=True)
        first_frames = np.searchsorted(block_of, np.arange(len(starts)))
        rows, blocks = np.nonzero(np.logical_or.reduceat(wanted, first_frames, axis=1))
        from_us = layout.group_us[rows] + starts[blocks] * _BLOCK_US
        for some, samples, first_us in cut(
            self._source, form, self._segment[rows], from_us, form.count(_BLOCK_US) + size + 1
        ):
            block, column = np.nonzero(wanted[rows[some]] & (block_of == blocks[some, None]))
            row = rows[some][block]
            later_us = layout.group_us[row] + layout.offsets_us[column] - first_us[block]
            later = np.maximum(later_us // form.step_us, 0).astype(np.int64)
            windows = sliding_window_view(samples, size, axis=1)[block, later]
            if form.is_complex:
                windows *= phasors(form.center_hz / form.rate_hz * later.astype(float))[:, None]
            yield row, column, windows, first_us[block] + later * form.step_us

    def level(self, noise: Noise, variance: Floats) -> Floats:
        """The mean amplitude² in a frame's lines, from that in the lines of a pulse's window."""
        spacing_hz, taper = noise.frequencies_hz[1] - noise.frequencies_hz[0], self._taper
        smooth = gaussian_filter1d(variance, 0.7e6 / FRAME_US / spacing_hz)
        level = np.interp(self.frequencies_hz, noise.frequencies_hz, smooth)
        level *= float(taper @ taper / taper.sum() ** 2) * noise.padding**2
        if not self._form.is_complex:  # the last lines are nearly real: noise in one quadrature
            level[-2:] *= 2
        return np.asarray(level * self._form.count(WINDOW_US))

    def usual_level(self) -> Floats | float:
        """At least `level`, by the median of the first frames. Frequent bursts do not raise it."""
        wanted = self._layout.seen & ~self._layout.in_tail
        wanted = wanted if wanted.sum() >= MIN_FRAMES else self._layout.seen
        wanted = wanted & (np.cumsum(wanted).reshape(wanted.shape) <= _MEDIAN_FRAMES)
        if (count := int(wanted.sum())) < MIN_FRAMES:
            return math.inf
        lines = np.concatenate([lines for *_, lines in self.read(wanted)])
        level = np.median(lines, axis=0) ** 2 / math.log(2) * math.exp(6 / math.sqrt(count))
        if not self._form.is_complex:
            level[-2:] *= 3
        return np.where(level > 0, level, np.inf)
