"""Each pulse after its peak: the carrier's frequency, and what is left after 500 µs."""

import math
from dataclasses import replace
from itertools import pairwise

import numpy as np

from drivers.base import Samples
from hil.acceptance.measure.aligned import ENVELOPE_SMOOTHING_US, Aligned
from hil.acceptance.measure.converter import Bias
from hil.acceptance.measure.estimate import Estimate, Floats, greatest, unknown
from hil.acceptance.measure.noise import Noise
from hil.acceptance.measure.worst import Readings, Timeline, extremes, largest
from waveforms.pulse import CARRIER_HZ

TRAILING_US = 500.0
SMOOTHING_US = 10.0

_SLOW_SMOOTHING_US = 25.0
_SMOOTHING_LOSS = 0.025  # of an echo of the standard pulse
_LEAST_TAIL_US = 800.0  # a capture that ends sooner cannot pass the trailing edge
# Where the carrier's phase is read, and the smoothing there. The later points are weaker, and more
# smoothing keeps a spur outside the band from turning them.
_PHASE_US = {60.0: ENVELOPE_SMOOTHING_US, 80.0: ENVELOPE_SMOOTHING_US} | dict.fromkeys(
    (120.0, 160.0, 200.0), 12.0
)
_LASTING = 0.1  # of the peak
_HZ_PER_TILT = 300.0  # a gain that slopes across the band turns the phase as the envelope bends
_WIDEBAND = "what lies off the carrier may be the lab's, so capture the time between groups too"


def trailing_edge(
    aligned: Aligned, amplitudes: Floats, noise: Noise, bias: Bias, timeline: Timeline
) -> Estimate:
    """The largest current from 500 µs to the next pulse, over each pulse's own peak.

    The limit is far below the noise of a wide band. The interval therefore always covers the
    envelope smoothed over 25 µs; less smoothing counts wherever it stands out of the noise.
    """
    end_us = np.minimum(aligned.end_us, 1000 - bias.guard_us)[..., None]
    last_us, mean = float(np.nanmax(end_us)), float(np.nanmean(amplitudes))

    found: list[Estimate] = []

    def readings(values: Samples, t_us: Floats, gain: Floats, scale: Floats) -> Readings:
        parts = np.stack([values.real, values.imag], -1) if np.iscomplexobj(values) else values
        bound = (bias.rounding + noise.carriers(gain)) / mean
        names = [f"at {t:.0f} µs" for t in t_us]
        known = max((estimate.value for estimate in found), default=0.0)
        return Readings(parts, noise.sigma(gain) * scale, bound, names, covers="none", known=known)

    for smoothing_us, first_us, step_us in (
        (_SLOW_SMOOTHING_US, TRAILING_US + 50, 20.0),
        (SMOOTHING_US, TRAILING_US, 10.0),
    ):
        t_us = np.arange(first_us, 1000, step_us)
        scale = np.where(t_us + 2 * smoothing_us <= end_us, 1 / amplitudes[..., None], np.nan)
        scale = scale.astype(np.float32)
        own = readings(
            aligned.envelope(t_us, smoothing_us) * scale, t_us, aligned.narrow(smoothing_us), scale
        )
        found.append(largest(replace(own, covers="mean" if found else "places"), timeline))
    if math.isnan(found[0].value):
        return unknown("the capture ends before the pulse's tail; record 1 ms after the pulse")

    # Short peaks and ringing off the carrier, in each place's mean.
    in_step = timeline.in_step * math.sqrt(aligned.counts.max())  # a mean does not reduce it
    interference = max(timeline.interference, in_step)
    places = replace(timeline, parity=np.arange(2), start_s=None, interference=interference)
    sizes = np.array([np.nansum(amplitudes[timeline.parity == p], axis=0) for p in (0, 1)])
    scale = np.where(aligned.counts, aligned.counts / np.maximum(sizes, 1e-30), np.nan)[..., None]
    for gain, step_us in ((aligned.narrow(3.0), 3.0), (aligned.wide, 0.7)):
        t_us = np.arange(TRAILING_US, last_us - 2 * step_us, step_us)
        means = aligned.place_means(t_us, gain) * scale
        noise_scale = scale / np.sqrt(np.maximum(aligned.counts, 1))[..., None]
        own = readings(means.real if step_us < 1 else means, t_us, gain, noise_scale)
        bound = own.bound + bias.stray_code / mean
        found.append(largest(replace(own, bound=bound), places))

    worst = greatest(*found)
    worst = worst.spanning(worst.low * (1 - _SMOOTHING_LOSS), worst.high * (1 + _SMOOTHING_LOSS))
    if noise.from_tails and found[-1].high > 2 * found[1].value:
        worst = worst.spanning(0.0, worst.high).advising(_WIDEBAND)
    if np.nanmax(aligned.end_us) < _LEAST_TAIL_US:
        worst = replace(worst, incomplete="the capture ends within the tail; record 1 ms or more")
    return worst


def late_frequency_khz(
    aligned: Aligned, amplitudes: Floats, noise: Noise, bias: Bias, timeline: Timeline
) -> Estimate:
    """The carrier's frequency from 60 µs on, over each 20 to 40 µs while the pulse lasts."""
    fine_us = np.arange(0.0, 280, 2)
    size = np.abs(aligned.mean(fine_us, aligned.narrow(3.0)))
    points, sigmas, bounds, centres_us = [], [], [], []
    for t_us, smoothing_us in _PHASE_US.items():
        gain = aligned.narrow(smoothing_us)
        points.append(aligned.envelope(np.array([t_us]), smoothing_us)[..., 0])
        sigmas.append(noise.sigma(gain))
        bounds.append(noise.carriers(gain) + bias.rounding / 2)
        # Smoothing weights the phase towards where the envelope is larger.
        weights = size * np.exp(-(((fine_us - t_us) / smoothing_us) ** 2) / 2)
        centres_us.append(weights @ fine_us / weights.sum())
    envelope = np.stack(points, axis=-1)
    lasting = np.abs(envelope) > _LASTING * amplitudes[..., None]
    scale = 1 / np.where(lasting, np.abs(envelope), np.nan)
    khz = 1e3 / (2 * np.pi * np.diff(centres_us))
    offsets_khz = np.angle(envelope[..., 1:] * envelope[..., :-1].conj()) * khz
    sigma = np.hypot((scale * sigmas)[..., 1:], (scale * sigmas)[..., :-1]) * khz
    bound = ((scale * bounds)[..., 1:] + (scale * bounds)[..., :-1]) * khz
    bound += 1e-3 * (1 + _HZ_PER_TILT * bias.flatness + CARRIER_HZ * bias.clock)
    names = [f"{a:.0f} to {b:.0f} µs" for a, b in pairwise(_PHASE_US)]
    found = extremes(Readings(offsets_khz, sigma, bound, names), timeline)
    if math.isnan(found.value):
        return unknown("the pulse is over by 80 µs")
    return found.changed(
        lambda e: replace(
            e, value=CARRIER_HZ / 1e3 + e.value, uncertainty=e.uncertainty + 0.005 * abs(e.value)
        )
    )
