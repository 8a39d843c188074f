"""A receiver's own acquisition: from a GRI, a phase code and past samples to a hand-over."""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from hil.analysis.acquisition.track import RADIANS_PER_US
from hil.analysis.estimation.shape import LEAD, OMEGA, PROFILE
from hil.analysis.frontend.arrays import median, power
from hil.analysis.frontend.blocks import SAMPLE_US, Array
from hil.analysis.frontend.noise import PULSE, noise_power
from hil.analysis.measurement import MAX_CLOCK_OFFSET
from hil.analysis.record import record
from hil.analysis.tracking import thresholds
from hil.analysis.tracking.discriminators import (
    SLOT_US,
    Readings,
    Schedule,
    Template,
    correlate,
    scatter,
)
from hil.analysis.tracking.pulse import Profile, ShapeFitter
from hil.analysis.tracking.samples import Samples
from hil.analysis.tracking.timing import Handover, tied_period_us
from waveforms.pulse import GRI_STEP_US, PHASE_CODES, Code

MAX_GROUPS = 64  # in one search
SAME_STATION_US = 9_000.0  # the stations of a chain are at least 9900 µs apart
_OFFSETS = 2e-6 * np.pi * np.linspace(-250, 250, 9)  # rad/µs, half a group's resolution apart
_STEP = 4  # samples between the delays that are tried
_STEP_US = _STEP * SAMPLE_US
_CANDIDATES = 4
_WHOLE_PULSE_GAIN = 15  # a pulse's energy over that at the tracking point
_GUARD = 300  # samples before a pulse, in which its ground wave is looked for


@record
class Span:
    """The past groups in which a station is looked for."""

    gri_us: int
    code: Code
    start_us: float
    groups: int
    near_us: float | None  # any group's start, to within SAME_STATION_US; None for anywhere
    tuning: float = 0.0  # see `Timing`
    period_us: float | None = None  # where an earlier lock has shown it

    def allows(self, clock_offset: float, std_us: float) -> bool:
        """Whether a station with this period may be the one. A known period excludes other GRIs."""
        reach_us = GRI_STEP_US / 2 if self.period_us else MAX_CLOCK_OFFSET * self.gri_us
        away_us = self.gri_us * (1 + clock_offset) - (self.period_us or self.gri_us)
        return abs(away_us) <= reach_us + thresholds.CHANGE_SIGMAS * std_us


@record
class _Found:
    schedule: Schedule
    variance: Array  # of each group's mean reading
    period_std_us: float  # by the envelope
    moved_us: float  # the period, from the envelope's to the carrier's
    turn_std: float  # of the carrier's phase, a group

    def is_precise(self, wide: bool) -> bool:
        envelope = self.period_std_us < thresholds.ACQUIRED_DRIFT_US or not wide
        return envelope and self.turn_std < thresholds.ACQUIRED_TURN


def acquire(samples: Samples, span: Span, fitter: ShapeFitter) -> Handover | None:
    """None until the station stands out and, where the band allows, its cycle can be told."""
    standard = Template(fitter.pulses[0])
    # A weak station, or one under a close sky wave, gets no better than the longest span.
    patient = span.groups < MAX_GROUPS
    for candidate in _candidates(samples, span):
        if not (found := _refined(samples, candidate, standard, span)):
            continue
        if patient and not found.is_precise(fitter.wide):
            return None
        schedule = first_path(samples, found.schedule, found.variance)
        ground = fitter.learn(_profile(samples, schedule))
        if patient and fitter.wide and ground.std_us > thresholds.ACQUIRED_STD_US:
            return None
        schedule = replace(
            schedule, start_us=schedule.start_us + ground.delay_us, phase=0 * schedule.phase
        )
        if found := _refined(samples, schedule, ground.template, span):
            schedule = found.schedule
            return Handover(
                float(schedule.start_us[-1 - schedule.group[-1] % 2]),
                span.gri_us * (1 + schedule.clock_offset),
                max(found.period_std_us, found.moved_us),
                schedule.carrier_offset,
                ground.template,
                _WHOLE_PULSE_GAIN * len(schedule.group) ** 3 / 12,
            )
    return None


def _refined(
    samples: Samples, candidate: Schedule, template: Template, span: Span
) -> _Found | None:
    """Its time and frequencies, if a station with this GRI and code is there."""
    gri_us = span.gri_us
    rough, std_us = _by_envelope(samples, candidate, template, gri_us)
    if not span.allows(rough.clock_offset, std_us):
        return None
    r = correlate(rough.windows(samples), rough, template)
    schedule = _by_carrier(rough, r.whole, _variance(r, template), gri_us, std_us, span.tuning)
    r = correlate(schedule.windows(samples), schedule, template)
    variance = _variance(r, template)
    if not (is_steady(r.whole, variance) and has_code(r.whole, variance)):
        return None
    moved_us = abs(schedule.clock_offset - rough.clock_offset) * gri_us
    return _Found(
        schedule, variance, std_us, moved_us, math.sqrt(_rate_variance(r.whole, variance))
    )


def _limited(x: Array) -> Array:
    """Matched-filter outputs, each scaled by the largest near it: pulses keep their shape."""
    outputs = sliding_window_view(x, len(PULSE))[::_STEP] @ PULSE.astype(np.complex64)
    largest = power(outputs)
    least = thresholds.LIMITER_SIGMAS**2 * noise_power(largest) + 1e-8 * largest.max() + 1e-30
    for reach in (1, 3, 8):
        largest = np.maximum(largest, np.maximum(np.roll(largest, reach), np.roll(largest, -reach)))
    return np.asarray(outputs / np.sqrt(np.maximum(largest, least)))


def _candidates(samples: Samples, span: Span) -> Iterator[Schedule]:
    """The best delays by the groups' summed power, over all clock and carrier offsets.

    The last GRI of the span only completes the groups that begin before it.
    """
    gri_us, count = span.gri_us, span.groups - 1
    first = int(span.start_us / SAMPLE_US)
    limited = _limited(samples.span(first, first + int(span.groups * gri_us / SAMPLE_US)))
    pulses = sliding_window_view(limited, 7 * 100 // _STEP + 1)[:, :: 100 // _STEP]
    codes = PHASE_CODES[span.code][:, None, :8] * np.exp(-1j * _OFFSETS[:, None] * SLOT_US[:8])
    powers = power(codes.astype(np.complex64) @ np.ascontiguousarray(pulses.T))
    powers /= 8 * power(limited).mean() + 1e-30

    delays, group = int(gri_us / _STEP_US), np.arange(count)
    reach = math.ceil(MAX_CLOCK_OFFSET * count * gri_us / _STEP_US - 0.5)
    periods_us = gri_us + np.arange(-reach, reach + 1) * _STEP_US / count
    sums = np.zeros((len(periods_us), 2, len(_OFFSETS), delays), np.float32)
    for total, period_us in zip(sums, periods_us, strict=True):
        for g, at in enumerate(np.round(group * period_us / _STEP_US).astype(int)):
            total += powers[:: -1 if g % 2 else 1, :, at : at + delays]
    cells = sums.reshape(-1, delays)
    score = cells.max(axis=0)
    start_us = first * SAMPLE_US + np.arange(delays) * _STEP_US
    if span.near_us is not None:
        score *= (start_us - span.near_us + SAME_STATION_US) % gri_us < 2 * SAME_STATION_US
    # The sum of so many exponential powers, by Wilson and Hilferty.
    least = count * (1 - 1 / (9 * count) + thresholds.SEARCH_SIGMAS / (3 * count**0.5)) ** 3
    for _ in range(_CANDIDATES):
        at = int(score.argmax())
        if score[at] < least:
            return
        score[max(at - 8, 0) : at + 9] = 0
        rate, parity, offset = np.unravel_index(cells[:, at].argmax(), sums.shape[:3])
        clock_offset = periods_us[rate] / gri_us - 1
        starts_us = start_us[at] + group * periods_us[rate]
        yield Schedule(
            span.code, group + parity, starts_us, 0.0 * group, _OFFSETS[offset], clock_offset
        )


def _variance(r: Readings, template: Template) -> Array:
    """Of each group's mean reading of the whole pulse."""
    variance = np.maximum(scatter(r.whole), scatter(r.slope) / template.slope_noise)
    return np.asarray(np.maximum(variance, median(variance) + 1e-60) / 8)


def _by_envelope(
    samples: Samples, schedule: Schedule, template: Template, gri_us: int
) -> tuple[Schedule, float]:
    """Fit a line to the envelopes. Also returns the slope's std."""
    line = np.vander(schedule.group - schedule.group.mean(), 2)
    for _ in range(4):
        r = correlate(schedule.windows(samples), schedule, template)
        mean, noise = r.whole.mean(axis=1), scatter(r.slope)
        noise = np.maximum(noise, median(noise) + 1e-60) / 8  # of the mean slope
        total = float(np.sum(power(mean) / noise)) + 1e-30
        signal = max(1 - len(mean) / template.slope_noise / total, 0.3)  # its share of the power
        inverse = np.linalg.pinv((line.T * power(mean) / noise) @ line) / signal
        late = (r.slope.mean(axis=1) * mean.conj()).real
        move_us = inverse @ (late / noise @ line)
        moves_us = line @ move_us
        scale = min(1, _STEP_US / (np.abs(moves_us).max() + 1e-9))
        schedule = replace(
            schedule,
            start_us=schedule.start_us + scale * moves_us,
            clock_offset=schedule.clock_offset + scale * move_us[0] / gri_us,
        )
    # Interference that a group's own scatter does not show adds to the scatter among groups.
    excess = np.sum(late**2 / (noise * power(mean) + 1e-300)) / (len(mean) - 2)
    std_us = math.sqrt(inverse[0, 0] / signal * max(excess, 1 / 2)) + 1e-6
    return schedule, std_us


def _by_carrier(
    schedule: Schedule, whole: Array, variance: Array, gri_us: int, std_us: float, tuning: float
) -> Schedule:
    """The carrier offset: finely from group to group, and among its aliases from pulse to pulse.

    An alias that agrees with the envelopes' period is preferred, and then gives the period.
    """
    weighted = whole / (8 * variance[:, None] * np.sum(1 / variance) ** 0.5)  # so sums are SNRs
    period_us, size = gri_us * (1 + schedule.clock_offset), 8 * len(weighted)
    reach = int(size * (_OFFSETS[1] - _OFFSETS[0]) * 2 * period_us / (2 * np.pi))
    centre = round(size * schedule.carrier_offset * period_us / (2 * np.pi))
    bins = centre + np.arange(-reach, reach + 1)
    offsets = 2 * np.pi * bins / size / period_us
    within = np.exp(-1j * (offsets - schedule.carrier_offset)[:, None] * SLOT_US[:8])
    sums = power((np.fft.fft(weighted, size, axis=0)[bins % size] * within).sum(axis=1))
    aliases = np.flatnonzero((bins - bins[sums.argmax()]) % size == 0)
    peak = power(np.fft.fft(weighted @ within[sums.argmax()], size))
    top = int(peak.argmax())
    low, high = peak[top - 1], peak[(top + 1) % size]
    fine = top + (high - low) / (2 * (2 * peak[top] - low - high) + 1e-60)
    fine = math.remainder(fine - bins[aliases[0]], size)
    offsets = offsets[aliases] + 2 * np.pi * fine / size / period_us
    tied_us = tied_period_us(gri_us, offsets, tuning)
    agrees = np.abs(tied_us - period_us) < thresholds.CHANGE_SIGMAS * std_us
    best = int((sums[aliases] + agrees * thresholds.CHANGE_SIGMAS**2 / 2).argmax())
    turn = offsets[best] * period_us
    if agrees[best]:
        period_us = (RADIANS_PER_US * gri_us + tuning - turn) / RADIANS_PER_US
    count = schedule.group - schedule.group.mean()
    start_us = schedule.start_us.mean() + count * period_us
    return Schedule(
        schedule.code,
        schedule.group,
        start_us,
        turn * count,
        turn / period_us,
        period_us / gri_us - 1,
    )


def is_steady(whole: Array, variance: Array) -> bool:
    """Whether it stands out in the groups taken together, and shows in most of them."""
    means, weight = whole.mean(axis=1), 1 / variance
    mean = weight @ means / weight.sum()
    doubt = thresholds.LIMITER_SIGMAS * math.sqrt(variance.min())
    seen = (means * mean.conjugate()).real > abs(mean) * (abs(mean) / 2 - doubt)
    return bool(
        power(mean) * weight.sum() > 2 * thresholds.LOCK_SNR and seen.mean() > thresholds.SEEN_SHARE
    )


def _rate_variance(whole: Array, variance: Array) -> float:
    """Of the carrier's turn in a group, rad², by how the groups' phases scatter."""
    means, weight = whole.mean(axis=1), 1 / variance
    mean, x = weight @ means / weight.sum(), np.arange(len(means))
    spread = weight @ (x - weight @ x / weight.sum()) ** 2
    return float(weight @ (means / mean).imag ** 2 / (len(means) - 2) / spread)


def _by_code(rows: Array, variance: Array) -> Array:
    """The weighted means of every other group."""
    return np.array([np.average(rows[k::2], 0, 1 / variance[k::2]) for k in (0, 1)])


def has_code(whole: Array, variance: Array) -> bool:
    """Whether the 16 pulses of two groups all add up, which another code or delay does not give."""
    slots = _by_code(whole, variance).ravel()
    noise = (
        sum(8 / np.sum(1 / variance[k::2]) for k in (0, 1)) / 2
        if len(whole) > MAX_GROUPS / 2
        else 0
    )
    noise = min(noise, median(power(np.diff(slots))) / 2)
    return bool(power(slots.mean()) > thresholds.SLOT_COHERENCE * (power(slots).mean() - noise))


def _mean_pulses(schedule: Schedule, windows: Array) -> Array:
    return np.asarray((schedule.wipe[:, None, :8] / 8 @ windows[:, :8])[:, 0])


def first_path(samples: Samples, schedule: Schedule, variance: Array) -> Schedule:
    """Move to the earliest path. The A and B codes together cancel those 1 ms apart."""
    rows = _mean_pulses(schedule, schedule.windows(samples, LEAD - _GUARD, _GUARD + len(PULSE)))
    mean = _by_code(rows, variance).sum(axis=0)
    found = power(np.correlate(mean, PULSE))
    least = max(
        thresholds.FIRST_PATH_SHARE**2 * found[-1], thresholds.LOCK_SNR * noise_power(found)
    )
    peaks = (found[1:-1] > least) & (found[1:-1] >= np.maximum(found[:-2], found[2:]))
    early_us = SAMPLE_US * (_GUARD - 1 - peaks.argmax()) if peaks.any() else 0.0
    return replace(schedule, start_us=schedule.start_us - early_us)


def _profile(samples: Samples, schedule: Schedule) -> Profile:
    windows = schedule.windows(samples, 0, PROFILE)
    rows = _mean_pulses(schedule, windows)
    variance = (power(windows[:, :8]).mean(axis=(1, 2)) - power(rows).mean(axis=1)) / 7
    advance = np.exp(1j * OMEGA * SAMPLE_US * schedule.place[1][:, None])
    floor = 1e-6 * float(power(rows).mean())
    return Profile.of(np.fft.fft(rows) * advance, np.maximum(variance, floor))
