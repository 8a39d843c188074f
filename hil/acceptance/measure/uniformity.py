"""How alike the pulses of a group are, and how alike the groups."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hil.acceptance.measure.detections import mean, signs
from hil.acceptance.measure.estimate import Z95, Estimate, Floats, either, greatest, unknown
from hil.acceptance.measure.groups import DATA, PLACES_US
from hil.acceptance.measure.leading_edge import CROSSINGS_US, SZC, LeadingEdges, Shape
from hil.acceptance.measure.timing import FLOOR_NS, Timing, from_first_pulse
from hil.acceptance.measure.worst import Readings, Timeline, extremes, largest
from waveforms.pulse import Code

# Of a difference in ECD; empirical. On a distorted pulse the fit's gain changes where another half
# cycle becomes the largest, and the receiver's own ECD moves that point.
_ECD_GAIN_ERROR = 0.035


@dataclass(frozen=True)
class Series:
    """(groups, 9): each pulse's readings, with their noise, for the report."""

    ecd_us: Floats
    amplitude: Floats  # in the capture's unit
    timing_ns: Floats  # of the standard zero crossing, from pulse 1's


def compare_shapes(shapes: list[Shape], timeline: Timeline) -> dict[str, Estimate]:
    """By the key of the limit. Amplitude goes by the first definition of the peak."""
    ecd = either(*(largest(_from_group_mean(shape.ecd_us), timeline) for shape in shapes))
    return {
        "pulse_amplitude": _spread_in_groups(shapes[0].amplitude, timeline),
        "group_amplitude": _spread_of_groups(shapes[0].amplitude, timeline),
        "pulse_ecd": ecd.widened(_ECD_GAIN_ERROR * ecd.value),
    }


def _percent(log_ratio: Estimate) -> Estimate:
    """(largest − smallest) / largest."""
    low, high = (-100 * math.expm1(-end) for end in (log_ratio.low, log_ratio.high))
    return replace(log_ratio.spanning(low, high, 100.0), lowest=None)


def _spread_in_groups(amplitude: Readings, timeline: Timeline) -> Estimate:
    """Each pulse against each other one, so that the weaker of a pair is the place named."""
    values, sigma = amplitude.values, np.asarray(amplitude.sigma)
    ratios = values.transpose(0, 2, 1) - values + np.where(np.eye(DATA), np.nan, 0)
    readings = Readings(
        ratios,
        np.hypot(sigma, sigma.transpose(0, 2, 1)),
        math.sqrt(2) * np.asarray(amplitude.bound),
        [f"against pulse {n + 1}" for n in range(DATA)],
        pooled=False,
    )
    found = extremes(readings, timeline)
    return _percent(found.spanning(max(found.low, 0.0), found.high))


def _spread_of_groups(amplitude: Readings, timeline: Timeline) -> Estimate:
    """Each group's level is the mean of its pulses', each against that pulse's usual level."""
    values = amplitude.values[..., 0]
    count = np.sum(~np.isnan(values), axis=1)
    if np.count_nonzero(count) < 2:
        return unknown("the capture is too short; record at least two groups")
    levels = mean(values - mean(values, axis=0), axis=1)
    sigma = np.sqrt(np.nansum(np.asarray(amplitude.sigma) ** 2, axis=(1, 2))) / np.maximum(count, 1)
    readings = Readings(levels[:, None, None], sigma[:, None, None], amplitude.bound)
    high, low = extremes(readings, timeline).extremes
    named = high if high.value > -1.2 * low.value else low
    found = named.spanning(max(high.low - low.high, 0.0), high.high - low.low)
    if (up := high.sensitivity) and (down := low.sensitivity):
        worse = up if up.confined > down.confined else down
        found = replace(found, sensitivity=replace(worse, noise=up.noise + down.noise))
    which = "strongest" if named is high else "weakest"
    return _percent(replace(found, remark=f"{which}: {found.remark}" * bool(found.remark)))


def _from_group_mean(readings: Readings) -> Readings:
    count = np.sum(~np.isnan(readings.values), axis=1, keepdims=True)
    values = readings.values - mean(readings.values, axis=1)[:, None]
    return replace(readings, values=np.where(count > 1, values, np.nan), pooled=False)


def compare_times(
    edges: LeadingEdges, timing: Timing, code: Code, timeline: Timeline, negative_offset: bool
) -> tuple[dict[str, Estimate], Floats]:
    """The standard zero crossings: values by the key of the limit, and `Series.timing_ns`.

    `negative_offset`: the pulses coded "−" may share an offset in time.
    """
    own = edges.crossings_ns(np.eye(len(CROSSINGS_US))[None, SZC], common=False)
    sigma, bound = (np.asarray(a)[..., 0] for a in (own.sigma, own.bound))
    carrier_ns, times_ns = timing.pulse_ns, timing.pulse_ns + own.values[..., 0]
    negative = np.where(np.isnan(times_ns), np.nan, signs(code)[timeline.parity] < 0)

    # Least squares in each group. A clock error moves each pulse in proportion to its place.
    weights = negative - mean(negative, axis=1)[:, None]
    norm = np.nansum(weights**2, axis=1, keepdims=True)
    weights = weights / np.where(norm > 0, norm, np.nan)
    clock_ns = PLACES_US[:DATA] * 1e3 * timing.clock_bound

    def by_group(values: Floats) -> Floats:
        return np.where(norm > 0, np.nansum(values, axis=1, keepdims=True), np.nan)[..., None]

    offsets = Readings(
        by_group(weights * times_ns),
        np.sqrt(by_group((weights * sigma) ** 2)),
        np.hypot(by_group(weights * clock_ns), by_group(np.abs(weights) * bound) / 2) + FLOOR_NS,
        jitter=timing.allowed_ns,
    )
    if negative_offset and (norm > 0).any():
        carrier_ns = carrier_ns - negative * np.nanmean(offsets.values)
        clock_ns = clock_ns - negative * np.nanmean(by_group(weights * clock_ns))
    errors = from_first_pulse(
        carrier_ns + own.values[..., 0], sigma, bound + FLOOR_NS, clock_ns, timing.allowed_ns
    )
    found = largest(errors, timeline)

    # Readings with less noise bound a brief fault more tightly. They are not the crossing itself,
    # so they can prevent a pass but not fail the station.
    brief = largest(_by_cycles(carrier_ns, edges, timing), timeline)
    if (wide := found.sensitivity) and (matched := brief.sensitivity):
        confined = brief.high + matched.confined - found.high
        found = replace(found, sensitivity=replace(matched, noise=wide.noise, confined=confined))
    if brief.span_s:
        found = greatest(found, brief.spanning(0.0, brief.high))
    values = {"pulse_timing": found, "negative_pulse_offset": extremes(offsets, timeline)}
    return values, errors.values[..., 0]


def _by_cycles(carrier_ns: Floats, edges: LeadingEdges, timing: Timing) -> Readings:
    """Times from the first pulse by the carrier, plus `LeadingEdges.cycle_ns` of the two pulses.

    The features take that from neither, one or the other pulse of this group, and otherwise its
    mean over the capture. A reading then holds the noise of at most one crossing.
    """
    carrier = from_first_pulse(carrier_ns, timing.sigma_ns, 0.0, 0.0, timing.allowed_ns)
    first = int(np.argmax(~np.isnan(carrier_ns).all(axis=0)))
    usual_ns, count = mean(edges.cycle_ns, axis=0), np.sum(~np.isnan(edges.cycle_ns), axis=0)
    change_ns, own = edges.cycle_ns - usual_ns, edges.cycle_sigma_ns
    changes = np.broadcast_arrays(0.0, change_ns, -change_ns[:, first, None])
    sigmas = np.broadcast_arrays(timing.sigma_ns, own, own[:, first, None])
    return replace(
        carrier,
        values=carrier.values + (usual_ns - usual_ns[first])[:, None] + np.stack(changes, axis=-1),
        sigma=np.hypot(np.stack(sigmas, axis=-1), timing.sigma_ns),
        bound=(Z95 * math.sqrt(2) * mean(own, axis=0) / np.sqrt(np.maximum(count, 1)))[:, None],
        features=[*carrier.features] * 3,
    )
