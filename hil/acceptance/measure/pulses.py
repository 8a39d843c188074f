"""Measures one station's pulses, giving a value for each limit that depends only on them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from drivers.base import Source
from hil.acceptance.limits import Limit, Limits
from hil.acceptance.measure.aligned import Aligned, align, undisturbed
from hil.acceptance.measure.converter import Band, Bias, band_of
from hil.acceptance.measure.detections import (
    MAX_NOISE,
    Detections,
    by_class,
    detect_pulses,
    usual_amplitude,
)
from hil.acceptance.measure.estimate import Estimate, Floats, greatest, plain, unknown
from hil.acceptance.measure.groups import DATA, EDGE_SMOOTHING_US, EDGE_US, RADIANS_PER_US, Groups
from hil.acceptance.measure.leading_edge import (
    CROSSINGS_US,
    SZC,
    LeadingEdges,
    cycles_early_us,
    measure_edges,
)
from hil.acceptance.measure.noise import Noise, measure_noise
from hil.acceptance.measure.shape import SHARP, judge_shape
from hil.acceptance.measure.spectrum import Shares, energy_shares
from hil.acceptance.measure.strays import Strays, account
from hil.acceptance.measure.tail import late_frequency_khz, trailing_edge
from hil.acceptance.measure.timing import Timing, judge_timing, measure_timing
from hil.acceptance.measure.uniformity import Series, compare_shapes, compare_times
from hil.acceptance.measure.worst import UNSEEN, Timeline
from hil.config.accept import AcceptSettings
from waveforms.pulse import CARRIER_HZ, CYCLE_US, SZC_US, envelope

# How far a capture must reach each side of the carrier.
GROUP_REACH_HZ = 20e3
SHAPE_REACH_HZ = 55e3
_ECD_REACH_HZ = 40e3

_SHAPE = (
    "ecd", *SHARP, "late_carrier", "trailing_edge", "stray_emission", "pulse_ecd",
    "energy_within", "energy_below", "energy_above",
)  # fmt: skip
_UNIFORMITY = (
    "pulse_amplitude", "group_amplitude", "pulse_ecd", "pulse_timing", "negative_pulse_offset",
)  # fmt: skip
_FILTERED = (
    "the capture is too narrow: its noise shows a band-pass filter about the carrier; take the "
    "filter out, or say --bandwidth if the receiver has none so narrow"
)
_CLIPPED = "the capture is clipped; lower the gain or raise the scope's range"
_UNTIED = (
    "the carrier's phase in these complex samples is not tied to sample time; capture real RF, "
    "or say --phase-referenced if the mixer had phase 0 at sample 0"
)
_NARROW = (
    "a band this narrow may attenuate a sharp fault, so capture real RF at 1 MS/s or more, "
    "unfiltered"
)
_CLOCK = (
    "without two groups in a row the receiver's clock limits this, so say how good it is with "
    "--clock-uncertainty"
)
_COARSE = (
    "the converter's steps are too coarse for so little noise, so use more bits, or a range that "
    "the pulse fills"
)
_NEGLIGIBLE = 5e-4  # of the peak


class Unmeasurable(Exception):
    """The capture cannot show single pulses. The message says why, and what to change."""


@dataclass(frozen=True)
class PulseAnalysis:
    groups: Groups
    detected: Detections
    timeline: Timeline
    timing: Timing
    aligned: Aligned
    edges: LeadingEdges
    shares: Shares
    series: Series
    extra_pulses_us: list[float]  # from pulse 1
    szc_us: Floats  # (groups,): pulse 1's standard zero crossing, from sample 0 of its segment
    szc_error: Estimate  # their common uncertainty in µs; unknown where the cycle is
    values: dict[str, Estimate]  # by the key of the limit

    @property
    def amplitude(self) -> float:
        """Of the mean pulse, in the capture's unit."""
        return math.exp(self.edges.shapes[0].mean[0])


def too_narrow(reach_hz: float, needed_hz: float) -> str:
    return (
        f"the capture is too narrow: ±{max(reach_hz, 0) / 1e3:.3g} kHz about the carrier, "
        f"where this needs ±{needed_hz / 1e3:g}; capture real RF at 1 MS/s or more, unfiltered"
    )


def measure_pulses(
    source: Source, groups: Groups, rounding: float, settings: AcceptSettings, limits: Limits
) -> PulseAnalysis:
    """`rounding`: see `converter.rounding_error`."""
    grid, instrument, info = groups.grid, settings.instrument, source.info
    band = band_of(info)
    if band.reach_hz < GROUP_REACH_HZ:
        raise Unmeasurable(too_narrow(band.reach_hz, SHAPE_REACH_HZ))
    tied = info.phase_referenced or not info.is_complex
    noise = _usable_noise(source, groups)
    detected = detect_pulses(groups, noise, tied, settings.eurofix)
    if not undisturbed(detected)[:, :8].any():
        raise Unmeasurable("no group is clear of other stations' pulses; capture for longer")
    timing = measure_timing(grid, detected, instrument.clock_ppm, limits.high("pulse_jitter"))
    bias = Bias(band, rounding, 10 ** (instrument.flatness_db / 20) - 1, timing.clock_bound)

    phase_us = settings.phase_us if tied else 0.0
    late_us = phase_us + CYCLE_US * round((detected.envelope_us - phase_us) / CYCLE_US)
    aligned = align(source, groups, detected, timing.clock, late_us, phase_us)
    if early_us := cycles_early_us(aligned):
        late_us += early_us
        aligned = align(source, groups, detected, timing.clock, late_us, phase_us)

    timeline = Timeline(grid.number % 2, grid.captured_s, grid.gri_us * 1e-6, noise.dof)
    start_us = grid.places_us[:, :DATA] + detected.lag_us + late_us - detected.drift_us[:, None]
    strays = account(source, groups, detected, start_us, noise, bias, timeline)
    timeline = strays.timeline

    # The envelope at its peak has little noise, and scales each pulse's readings.
    sizes = np.abs(aligned.envelope(np.array([70.0]), 12.0))[..., 0].astype(float)
    edges = measure_edges(aligned, sizes, noise, bias, settings.peak)
    shape = edges.shapes[0]
    sizes *= math.exp(shape.mean[0]) / np.nanmean(sizes)
    shares = energy_shares(aligned, noise, bias, timeline, strays.energy)
    steady = rounding / 2 + math.sqrt(2) * noise.carriers(aligned.narrow(EDGE_SMOOTHING_US))
    steady_ns = 1e3 * steady / (detected.amplitude * float(envelope(EDGE_US)) * RADIANS_PER_US)
    times, timing_ns = compare_times(
        edges, timing, grid.code, timeline, limits.table["negative_pulse_offset"] is not None
    )
    tail = trailing_edge(aligned, sizes, noise, bias, timeline)
    values = {
        **judge_shape(edges, timeline, bias, settings),
        **compare_shapes(edges.shapes, timeline),
        **judge_timing(grid, timing, timeline, steady_ns),
        **times,
        **shares.values,
        "late_carrier": late_frequency_khz(aligned, sizes, noise, bias, timeline),
        "trailing_edge": replace(greatest(tail, strays.in_tails), incomplete=tail.incomplete),
        "stray_emission": _emission(strays, limits.table["stray_emission"]),
    }
    szc_us, values["szc"] = _first_crossings(detected, timing, edges, timeline)

    for applies, keys, advice in (
        (math.isnan(timing.clock_sigma), ("pulse_timing", "negative_pulse_offset"), _CLOCK),
        (rounding > _NEGLIGIBLE * detected.amplitude, values, _COARSE),
        (strays.cause, values, f"{strays.cause} between the pulses: find its source"),
        (band.sharpness < 0.95, SHARP, _NARROW),
    ):
        values |= {key: values[key].advising(advice) for key in keys if applies}
    if not (aligned.counts > 0)[:, detected.slots].all() or not groups.clear[:, :8].any(0).all():
        values |= {
            key: replace(values[key], incomplete=UNSEEN) for key in (*_UNIFORMITY, "pulse_spacing")
        }
    is_filtered = noise.filtered and noise.matched_sigma > 1e-5 * detected.amplitude
    if is_filtered and not instrument.bandwidth_hz:
        values |= dict.fromkeys((*_SHAPE, "szc"), unknown(_FILTERED))
    values |= _unsupported(values, band, tied)
    if any(fault.kind == "clipping" for fault in source.faults):
        values |= dict.fromkeys((*_SHAPE, *_UNIFORMITY, "szc"), unknown(_CLIPPED))
    series = Series(shape.ecd_us.values[..., 0], np.exp(shape.amplitude.values[..., 0]), timing_ns)
    return PulseAnalysis(
        groups, detected, timeline, timing, aligned, edges, shares, series,
        strays.extra_pulses_us, szc_us + late_us, values.pop("szc"), values,
    )  # fmt: skip


def _emission(strays: Strays, limit: Limit | None) -> Estimate:
    found, sustained = strays.between_pulses, strays.sustained
    if not limit or limit.sustained is None or sustained.high <= limit.sustained:
        return found
    size = f"a sustained emission of up to {sustained.high:.2g} is over {limit.sustained:g}"
    return replace(found, incomplete=f"{size}: {sustained.remark}; find its source")


def _unsupported(values: dict[str, Estimate], band: Band, tied: bool) -> dict[str, Estimate]:
    """What replaces the values that this band, or a mixer of unknown phase, cannot support."""
    found: dict[str, Estimate] = {}
    if band.low_hz > 0 and band.high_hz < 2 * CARRIER_HZ:
        # Half cycles that are high and low by turns differ only at 0 and 200 kHz.
        reason = too_narrow(band.reach_hz, CARRIER_HZ)
        found |= {key: replace(values[key], incomplete=reason) for key in (*SHARP, "pulse_timing")}
    if not tied:
        found |= dict.fromkeys(("ecd", "szc"), unknown(_UNTIED))
    if band.reach_hz < SHAPE_REACH_HZ:
        reason = too_narrow(band.reach_hz, SHAPE_REACH_HZ)
        found |= dict.fromkeys((*_SHAPE, "szc"), unknown(reason))
        if tied and band.reach_hz >= _ECD_REACH_HZ:  # enough to show a gross error
            found["ecd"] = replace(values["ecd"], incomplete=reason)
    return found


def _usable_noise(source: Source, groups: Groups) -> Noise:
    noise, amplitude = measure_noise(source, groups), usual_amplitude(groups)
    if noise is None or not amplitude:
        raise Unmeasurable(
            "no pulse is captured whole and clear of others; record from 0.1 ms before a "
            "pulse to 0.9 ms after it, or for longer"
        )
    if noise.matched_sigma > MAX_NOISE * amplitude:
        short_db = math.ceil(20 * math.log10(noise.matched_sigma / (MAX_NOISE * amplitude)))
        raise Unmeasurable(
            f"the capture is too noisy to measure single pulses; raise the SNR by {short_db} dB "
            "or more, as by taking the station's monitor output"
        )
    return noise


def _first_crossings(
    detected: Detections, timing: Timing, edges: LeadingEdges, timeline: Timeline
) -> tuple[Floats, Estimate]:
    """Each group's time, plus the mean offset from it of pulse 1's standard zero crossing."""
    own = edges.crossings_ns(np.eye(len(CROSSINGS_US))[None, SZC])
    first_us = (timing.pulse_ns + own.values[..., 0])[:, 0] * 1e-3
    parity, seen = timeline.parity, ~np.isnan(first_us)
    szc_us = timing.group_us - detected.drift_us + by_class(first_us, parity)[parity] + SZC_US
    if not seen.any():
        return szc_us, unknown("pulse 1 was not captured undisturbed; capture for longer")
    ecd = edges.shapes[0].ecd_us
    if abs(edges.shapes[0].mean[1]) + 2 * np.nanmean(ecd.sigma) / math.sqrt(seen.sum() * 8) > 4.5:
        return szc_us, unknown("with this ECD the carrier cycle cannot be told; see --polarity")
    sigma, bound = (float(np.asarray(a)[seen, 0].mean()) for a in (own.sigma, own.bound))
    return szc_us, plain(0.0, sigma / math.sqrt(max(seen.sum() // 2, 1)), bound).scaled(1e-3)
