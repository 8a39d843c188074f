"""Measures the station under test: a value, or a reason for none, for every check."""

import math
from dataclasses import dataclass, field

import numpy as np

from drivers.base import Source
from hil.acceptance import presence, reference
from hil.acceptance.blanking import examine_blanking, other_rate
from hil.acceptance.limits import CHECKS, Limits
from hil.acceptance.measure.estimate import Estimate, Mask, unknown
from hil.acceptance.measure.groups import Groups, cut_groups
from hil.acceptance.measure.pulses import PulseAnalysis, Unmeasurable, measure_pulses
from hil.acceptance.service import cri_percent, read_ninth_pulse, valid_frames_percent
from hil.acceptance.single_pulse import UNKNOWN_GRI_US
from hil.acceptance.tracks import Track, choose, grid_of, master_of
from hil.analysis.measurement import Measurement
from hil.config.accept import AcceptSettings, DualRate, neighbour_gri_us
from hil.result import StationResult


@dataclass
class Findings:
    station: StationResult
    pulses: PulseAnalysis | None  # None where the capture cannot show single pulses
    values: dict[str, Estimate]  # by the key of the limit
    cri: dict[str, Estimate] = field(default_factory=dict)  # by neighbour
    not_asked: dict[str, str] = field(default_factory=dict)  # key: how to ask for it


@dataclass(frozen=True)
class Evidence:
    """A capture, and what the first passes over it found. Lists go by segment."""

    source: Source
    rounding: float  # see `converter.rounding_error`
    measurement: Measurement
    tracks: list[list[Track]]
    pps_edge_us: Estimate  # from sample 0


def examine(evidence: Evidence, settings: AcceptSettings, limits: Limits) -> Findings | None:
    """None if the station is not among the tracks."""
    measurement = evidence.measurement
    chosen = _in_every_segment(evidence.tracks, settings)
    if not chosen:
        return None
    station = _pooled(next(iter(chosen.values())).station, measurement)
    groups = _cut(evidence, chosen, settings)
    try:
        pulses = measure_pulses(evidence.source, groups, evidence.rounding, settings, limits)
    except Unmeasurable as reason:
        findings = Findings(station, None, dict.fromkeys(CHECKS, unknown(str(reason))))
        findings.values |= presence.by_average(groups, settings)
    else:
        findings = Findings(station, pulses, dict(pulses.values))
        read_ninth_pulse(station, pulses)
        findings.values |= _counts(pulses, chosen, evidence, settings)
        if settings.pps:
            offset = reference.pps_offset_ns(pulses, evidence.pps_edge_us, settings)
            findings.values["pps_offset"] = offset
        if settings.emission_delay_us:
            delay = _emission_delay(pulses, chosen, evidence, settings, limits)
            findings.values["emission_delay"] = delay
    if settings.gri_us:
        findings.values["gri"] = _gri(findings, chosen, settings)
    frames = findings.values["eurofix_frames"] = valid_frames_percent(station, findings.pulses)
    findings.cri = {
        name: cri_percent(station, neighbour_gri_us(name), measurement)
        for name in settings.neighbours
    }
    asked = {
        "gri": (
            settings.gri_us,
            "no GRI was given (--gri)"
            + f"; the station sends {station.gri_us} µs" * (station.gri_us != UNKNOWN_GRI_US),
        ),
        "blanking": (settings.dual_rate, "no second rate was given (--dual-rate)"),
        "emission_delay": (
            settings.emission_delay_us,
            "no emission delay was given (--emission-delay)",
        ),
        "eurofix_frames": (
            settings.eurofix or frames.value > 0,
            f"not asked for (--eurofix); {frames.remark}",
        ),
        "pps_offset": (settings.pps, "no reference was given (--pps or --pps-channel)"),
        "cri": (settings.neighbours, "no neighbour was named (--neighbour)"),
    }
    findings.not_asked |= {key: how for key, (given, how) in asked.items() if not given}
    return findings


def _in_every_segment(tracks: list[list[Track]], settings: AcceptSettings) -> dict[int, Track]:
    chosen = {
        segment: track for segment, own in enumerate(tracks) if (track := choose(own, settings))
    }
    if not chosen:
        return {}
    best = max(
        chosen.values(), key=lambda t: t.station.amplitude * math.sqrt(len(t.number))
    ).station
    same = settings.model_copy(update={"gri_us": best.gri_us, "code": best.code})
    chosen = {segment: track for segment, own in enumerate(tracks) if (track := choose(own, same))}
    return {
        segment: track
        for segment, track in chosen.items()
        if (track.station.gri_us, track.station.code) == (best.gri_us, best.code)
    }


def _cut(evidence: Evidence, chosen: dict[int, Track], settings: AcceptSettings) -> Groups:
    grid = grid_of(chosen, evidence.tracks, evidence.measurement)
    return cut_groups(evidence.source, grid, integrate=settings.probe == "derivative")


def _pooled(station: StationResult, measurement: Measurement) -> StationResult:
    matching = [
        s for s in measurement.stations if (s.gri_us, s.code) == (station.gri_us, station.code)
    ]
    return min(
        matching,
        key=lambda s: (s.arrival_us != station.arrival_us, abs(s.amplitude - station.amplitude)),
        default=station,
    )


def _gri(findings: Findings, chosen: dict[int, Track], settings: AcceptSettings) -> Estimate:
    station, timing = findings.station, findings.pulses and findings.pulses.timing
    if timing and not math.isnan(timing.clock_sigma):
        return reference.gri_error_us(station.gri_us, timing.clock, timing.clock_sigma, settings)
    periods = max(int(track.present.any(axis=1).sum()) for track in chosen.values()) - 1
    if periods < 1:
        return unknown("the capture is too short; record at least two groups without a break")
    # The analysis knows the rate as well as its arrival at the two ends of the capture.
    sigma = 2 * station.arrival_uncertainty_us / (periods * station.gri_us)
    return reference.gri_error_us(station.gri_us, 1 + station.clock_ppm * 1e-6, sigma, settings)


def _counts(
    pulses: PulseAnalysis, chosen: dict[int, Track], evidence: Evidence, settings: AcceptSettings
) -> dict[str, Estimate]:
    tracks, measurement = evidence.tracks, evidence.measurement
    values = {
        "phase_code": presence.phase_code_errors(pulses, settings),
        "pulse_count": presence.pulse_count_errors(pulses, settings),
    }
    gri_us = pulses.groups.grid.gri_us
    due, missing = presence.missing_pulses(pulses, settings)
    blanked = np.zeros_like(due)
    if settings.dual_rate:
        blanked, values["blanking"] = _blanking(chosen, tracks, settings.dual_rate)
    share = presence.missing_percent(due & ~blanked, missing & ~blanked)
    if (
        missing.any()
        and settings.dual_rate
        and not blanked.any()
        and math.isnan(values["blanking"].value)
    ):
        share = unknown(f"{share.remark}, which may be blanking: {values['blanking'].remark}")
    elif missing.any() and not settings.dual_rate:
        for other_us in {s.gri_us for s in measurement.stations} - {gri_us}:
            if not np.any(missing & ~_blanking(chosen, tracks, DualRate(gri_us=other_us))[0]):
                share = unknown(
                    f"{share.remark}, all where GRI {other_us} is on the air; if that is the "
                    f"station's other rate, say --dual-rate {other_us}"
                )
    silent = [
        index + 1
        for index, segment in enumerate(measurement.segments)
        if index not in chosen and segment.duration_s * 1e6 > 4 * gri_us
    ]
    if silent and not share.value > 0:
        share = unknown(
            f"the station was not found in segment {silent[0]} of the capture; capture again"
        )
    return values | {"missing_pulses": share}


def _blanking(
    chosen: dict[int, Track], tracks: list[list[Track]], rule: DualRate
) -> tuple[Mask, Estimate]:
    found = {
        segment: examine_blanking(own, other, rule)
        for segment, own in chosen.items()
        if (other := other_rate(own, tracks[segment], rule.gri_us))
    }
    blanked = np.concatenate(
        [
            found[segment].blanked if segment in found else np.zeros_like(own.present)
            for segment, own in chosen.items()
        ]
    )
    clashes, errors = (
        sum(getattr(b, name) for b in found.values()) for name in ("clashes", "errors")
    )
    if not found:
        return blanked, unknown(
            f"GRI {rule.gri_us} is not in the capture; capture both rates together"
        )
    if not clashes:
        return blanked, unknown("the two rates' groups never met; capture for longer")
    return blanked, Estimate(errors, 0.0, f"both rates sent in {errors} of {clashes} clashes")


def _emission_delay(
    pulses: PulseAnalysis,
    chosen: dict[int, Track],
    evidence: Evidence,
    settings: AcceptSettings,
    limits: Limits,
) -> Estimate:
    masters = {
        segment: found
        for segment, own in chosen.items()
        if (found := master_of(own, evidence.tracks[segment]))
    }
    if not masters and settings.pps:
        offset = reference.pps_offset_ns(pulses, evidence.pps_edge_us, settings)
        return offset.noting("against the master's due time, by the PPS")
    if not masters:
        return unknown(
            "the chain's master is not in the capture; add its signal, or use a 1 PPS (--pps)"
        )
    try:
        groups = _cut(evidence, masters, settings)
        master = measure_pulses(evidence.source, groups, evidence.rounding, settings, limits)
    except Unmeasurable as reason:
        return unknown(f"for the master, {reason}")
    return reference.emission_delay_error_ns(pulses, master, settings)
