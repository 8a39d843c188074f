"""The account of everything but the station's pulses: bursts and carriers, over the whole band.

It covers all time from 500 µs after one pulse to the start of the next. A burst near the carrier
that keeps its place among the groups is the station's. Any other burst, or a steady carrier, may
be the lab's: it can prevent a pass, but not fail the station. Other stations that were found are
left out.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.ndimage import label, maximum_filter1d
from scipy.special import bdtrc

from drivers.base import Samples, Source
from hil.acceptance.measure.aligned import band_weights
from hil.acceptance.measure.converter import Bias
from hil.acceptance.measure.detections import Detections
from hil.acceptance.measure.estimate import (
    Z95,
    Estimate,
    Floats,
    Integers,
    Mask,
    Sensitivity,
    between,
    greatest,
    unknown,
)
from hil.acceptance.measure.frames import (
    FRAME_GAIN,
    LOWEST_HZ,
    MIN_FRAMES,
    NEAR_CARRIER_HZ,
    Frames,
    PowerSums,
    frame_gain,
    read_frames,
    stands_out,
)
from hil.acceptance.measure.groups import Groups
from hil.acceptance.measure.layout import FRAME_US, Layout, lay_out
from hil.acceptance.measure.looks import FALSE_ALARM, MISS_SIGMAS, rms_bound
from hil.acceptance.measure.noise import Noise
from hil.acceptance.measure.worst import Readings, Timeline, largest
from waveforms.pulse import CARRIER_HZ, PEAK_US

_LEAST = 5e-4  # of the peak: a smaller burst matters to no check
_EXTRA_PULSE = 0.1  # of the peak
_ANOTHER_GROUP = 6  # this many bursts in every group are a station that was not found
_NEIGHBOURS = 9  # frames that one burst may reach
_SHORT = "the capture is too short to show the time between groups; capture for longer"


@dataclass(frozen=True)
class Strays:
    """Sizes are over the peak."""

    between_pulses: Estimate
    sustained: Estimate  # the largest that is steady or recurs, of those that stand out of noise
    in_tails: Estimate  # off the carrier, from 500 µs to the next pulse
    extra_pulses_us: list[float]  # from pulse 1
    energy: Floats  # see `spectrum.energy_shares`
    timeline: Timeline  # with what the lab's bursts can do to a reading
    cause: str = ""  # what may be the lab's, and widens other intervals


def account(
    source: Source,
    groups: Groups,
    detected: Detections,
    start_us: Floats,
    noise: Noise,
    bias: Bias,
    timeline: Timeline,
) -> Strays:
    """`start_us` is (groups, 9): where the pulses start, or NaN."""
    grid, peak = groups.grid, detected.amplitude
    layout = lay_out(groups, detected, start_us, bias.guard_us)
    seen, in_tail = layout.seen, layout.in_tail
    if not seen.any():
        return Strays(unknown(_SHORT), Estimate(0.0), Estimate(0.0), [], np.zeros(2), timeline)
    least = _LEAST * peak + bias.stray_code
    frames = read_frames(source, groups, layout, noise, least)

    bursts = frames.burst > 0
    random = bursts & ~_recurring(bursts, seen)
    sizes, sizes_hz = _recurring_sizes(frames, bursts & ~random & ~in_tail, in_tail, least)
    sigma = max(noise.matched_sigma, 1e-30)
    in_step = float(sizes[_is_the_labs(sizes, sizes_hz, layout)].max(initial=0)) / sigma
    interference = max(float(frames.burst[random].max(initial=0)) / sigma, in_step, noise.impulses)

    in_tails = _burst(frames, bursts & in_tail, peak, timeline, layout)
    if interference:
        in_tails = in_tails.spanning(0.0, in_tails.high)
    gain = frame_gain(noise.frequencies_hz - CARRIER_HZ)
    own, extras_us = _on_the_carrier(
        np.where(random, np.nan, frames.carrier / np.float32(peak)),
        layout,
        noise.sigma(gain) / peak,
        (bias.rounding + noise.carriers(gain)) / peak,
        replace(timeline, interference=in_step, in_step=in_step),
    )
    other = _burst(frames, bursts & ~in_tail, peak, timeline, layout)
    other = other.spanning(0.0, other.high)
    radiated = (noise.frequencies_hz > LOWEST_HZ).astype(float)
    steady_hz = noise.frequencies_hz[np.argmax(noise.steady * radiated)]
    steady = between(0.0, noise.carriers(radiated) / peak)
    steady = steady.noting(
        f"a steady carrier at {steady_hz / 1e3:.0f} kHz" * (steady.high > _LEAST)
    )
    at = int(sizes.argmax())
    remark = f"a burst near {sizes_hz[at] / 1e3:.0f} kHz recurs {_place(layout.offsets_us[at])}"
    hint = ", and may be the lab's" * bool(in_step)
    recurring = between(0.0, sizes[at] / peak, f"{remark}{hint}")

    sustained = greatest(own, steady, recurring)
    by_power = _by_power(frames, layout, timeline).scaled(1 / (FRAME_GAIN * peak))
    found = greatest(by_power, own, other, sustained)
    # The bound on power sees a sustained emission too, but cannot name it.
    if by_power.high < 2 * sustained.high and other.high < 2 * sustained.high:
        found = replace(found, remark=sustained.remark, place=sustained.place)
    if not seen.any(axis=1).sum() > 1 or grid.spans_us.sum() < 2 * grid.gri_us:
        found = replace(found, incomplete=_SHORT) if seen[:, ~in_tail].any() else unknown(_SHORT)

    pulses = max(int(detected.present.sum()), 1)
    steady_energy = band_weights(noise.frequencies_hz) @ (noise.steady * radiated) * noise.padding
    energy = steady_energy * grid.gri_us / detected.slots.sum() + frames.energy / pulses
    timeline = replace(timeline, interference=interference, in_step=in_step)
    causes = {
        "interference in step with the groups, as from a scope's calibrator, lies": in_step,
        "a burst or an impulse lies": interference,
        f"{steady.remark} lies": steady.remark,
    }
    cause = next((text for text, applies in causes.items() if applies), "")
    return Strays(found, sustained, in_tails, extras_us, energy[:2], timeline, cause)


def _on_the_carrier(
    carrier: Samples, layout: Layout, sigma: float, bound: float, timeline: Timeline
) -> tuple[Estimate, list[float]]:
    """What stands out in step with the station's carrier, and where it amounts to extra pulses."""
    own, offsets_us = carrier[:, None, ~layout.in_tail], layout.offsets_us[~layout.in_tail]
    names = [_place(us) for us in offsets_us]
    parts = own[..., None].view(np.float32)
    readings = Readings(parts, sigma, bound, names, covers="none")
    found = largest(readings, timeline)
    if not found.low > 0:
        return Estimate(0.0), []
    found = found.understated(FRAME_GAIN)
    sizes = np.nan_to_num(np.fmax.reduce(np.abs(own[:, 0]), axis=0))
    runs, count = label(sizes > found.low / 2)
    if count >= _ANOTHER_GROUP:
        remark = "it may be another station of the chain"
        return found.spanning(0.0, found.high).noting(remark), []
    tops = [np.argmax(sizes * (runs == run + 1)) for run in range(count)]
    extras_us = [round(offsets_us[top] + FRAME_US / 2 - PEAK_US - 15, -2) for top in tops]
    return found, extras_us * (found.low > _EXTRA_PULSE)


def _by_kind(sums: PowerSums) -> tuple[Floats, Integers]:
    """(A or B or both, frames, lines) sums and their counts."""
    counts = np.vstack([sums.counts, sums.counts.sum(axis=0)])[..., None]
    return np.concatenate([sums.by_kind, sums.by_kind.sum(axis=0)[None]]), counts


def _by_power(frames: Frames, layout: Layout, timeline: Timeline) -> Estimate:
    """A bound on the amplitude in any frame at any frequency, in the capture's unit.

    As in `worst`, it covers the mean over each kind of group, and any run that stands out.
    """
    sums, groups = frames.sums, int(layout.seen.any(axis=1).sum())
    totals, counts = _by_kind(sums)
    high = float(rms_bound(totals, np.maximum(counts, 1), 2, sums.sigma, Z95).max())
    found, length, sigma = between(0.0, high), sums.run_length, sums.sigma[sums.run_line]
    ratio = stands_out(length, sums.runs * len(sums.sigma), timeline.noise_dof)
    bounds = rms_bound(sums.run_sum, length, 2, sigma, Z95)
    bounds *= sums.run_sum > ratio * 2 * sigma**2 * length
    if bounds.max() > high:
        at = int(bounds.argmax())
        hz, end = frames.frequencies_hz[sums.run_line[at]], sums.run_end[at]
        found = _located(between(0.0, bounds[at]), hz, end, sums.frames[at], timeline, layout)
    confined = float(sums.run_bound.max())
    sensitivity = Sensitivity(
        high, confined - found.high, confined,
        float(np.max(frames.threshold + MISS_SIGMAS * sums.sigma)),
        groups, timeline.group_s, 2 * int(length.max()) - 1,
    )  # fmt: skip
    return replace(found, sensitivity=sensitivity)


def _recurring(bursts: Mask, seen: Mask) -> Mask:
    """The frames that hold a burst in more groups than chance would give, and their neighbours."""
    rate = np.sum(bursts & ~np.roll(bursts, 2, axis=0)) / max(seen.sum(), 1)
    counts = bursts.sum(axis=0)
    chance = bdtrc(counts - 1, np.maximum(seen.sum(axis=0), 1), rate)
    recurring = (counts > 1) & (chance < FALSE_ALARM / len(counts))
    return np.asarray(maximum_filter1d(recurring, _NEIGHBOURS))


def _recurring_sizes(
    frames: Frames, recurs: Mask, in_tail: Mask, least: float
) -> tuple[Floats, Floats]:
    """By frame: the peak and frequency of what recurs there, or 0.

    That is a burst, or else a mean power that stands out of the other frames' at its frequency.
    """
    sums, burst = frames.sums, frames.burst * recurs
    sizes = burst.max(axis=0).astype(float)
    sizes_hz = frames.burst_hz[burst.argmax(axis=0), np.arange(len(sizes))].astype(float)
    for totals, counts in zip(*_by_kind(sums), strict=True):
        silent = (counts[:, 0] > 0) & ~in_tail[sums.frames]
        if silent.sum() < MIN_FRAMES:
            continue
        counts = np.maximum(counts, 1)
        # The median of a sum of n powers of noise is n − 1/3 times their mean.
        usual = np.median((totals / (counts - 1 / 3))[silent], axis=0)
        usual[-2:] *= 2  # these lines of real samples have fewer degrees of freedom
        limit = usual * stands_out(counts, 3 * totals.size, silent.sum() * counts.max() / 2)
        power = np.where(totals / counts > limit, totals / counts - usual, 0.0)
        size = np.sqrt(power.max(axis=1)) / FRAME_GAIN
        found = (size > least) & (sizes[sums.frames] == 0)
        sizes[sums.frames[found]] = size[found]
        sizes_hz[sums.frames[found]] = frames.frequencies_hz[power.argmax(axis=1)[found]]
    return sizes, sizes_hz


def _is_the_labs(sizes: Floats, sizes_hz: Floats, layout: Layout) -> Mask:
    """The frames in which something recurs that is strongest off the carrier, away from pulses.

    It may also lie on the pulses, where it cannot be seen.
    """
    near_pulse = maximum_filter1d(layout.in_tail, _NEIGHBOURS)
    near_pulse[-2:] = True
    is_top = sizes >= maximum_filter1d(sizes, _NEIGHBOURS)
    return np.asarray(is_top & ~near_pulse & (np.abs(sizes_hz - CARRIER_HZ) > NEAR_CARRIER_HZ))


def _burst(
    frames: Frames, counted: Mask, peak: float, timeline: Timeline, layout: Layout
) -> Estimate:
    """The largest of these bursts."""
    if not counted.any():
        return Estimate(0.0)
    row, column = at = np.unravel_index(np.argmax(frames.burst * counted), counted.shape)
    found = between(frames.least[counted].max() / peak, frames.burst[at] / peak)
    return _located(found, frames.burst_hz[at], int(row), int(column), timeline, layout)


def _located(
    found: Estimate, hz: float, group: int, frame: int, timeline: Timeline, layout: Layout
) -> Estimate:
    assert timeline.start_s is not None
    at_s = float(timeline.start_s[group] + layout.offsets_us[frame] * 1e-6)
    place = _place(layout.offsets_us[frame])
    remark = f"a burst near {hz / 1e3:.0f} kHz at {at_s:.3f} s, {place}"
    return replace(found, remark=remark, place=place, span_s=(at_s, at_s + FRAME_US * 1e-6))


def _place(offset_us: float) -> str:
    return f"{round(offset_us + FRAME_US / 2, -1):.0f} µs after the start of pulse 1"
